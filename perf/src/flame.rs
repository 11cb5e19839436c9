//! Flamegraphs, from pprof's sampling profiler.

use std::fs::File;
use std::path::Path;

use anyhow::Context;

/// A profile that is being recorded.
pub struct Recording(pprof::ProfilerGuard<'static>);

impl Recording {
    /// Starts to sample every thread.
    pub fn start() -> anyhow::Result<Self> {
        // Unwinding from inside these libraries can deadlock.
        let builder = pprof::ProfilerGuardBuilder::default()
            .frequency(997)
            .blocklist(&["libgcc", "pthread", "vdso"]);
        Ok(Self(builder.build()?))
    }

    /// Stops, and writes the flamegraph as SVG.
    pub fn write(self, title: &str, path: &Path) -> anyhow::Result<()> {
        let mut options = pprof::flamegraph::Options::default();
        (options.title, options.min_width, options.deterministic) = (title.into(), 0.3, true);
        let file =
            File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(self.0.report().build()?.flamegraph_with_options(file, &mut options)?)
    }
}
