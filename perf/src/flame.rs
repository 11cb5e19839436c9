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
        options.title = title.into();
        options.min_width = 0.3;
        options.deterministic = true;
        let file =
            File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
        let mut report = self.0.report().build()?;
        // Making a case's input and checking its output are not what is measured.
        let is_timed = |frames: &pprof::Frames| {
            frames.frames.iter().flatten().any(|symbol| symbol.name().contains("timed"))
        };
        report.data.retain(|frames, _| is_timed(frames));
        Ok(report.flamegraph_with_options(file, &mut options)?)
    }
}
