//! The engine and its options.

use std::collections::HashMap;
use std::sync::LazyLock;

use pyo3::prelude::*;

use crate::arguments::Whole;
use crate::errors::Result;

/// What coders share: a kernel, threads, limits and a cache of plans.
///
/// The default has one thread, and `threads=0` means one for each core. The names of the limits are
/// `block_bytes`, `memory`, `encoder_memory`, `matrix_entries`, `open_blocks` and `solver_work`.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct Engine(fecund::Engine);

#[pymethods]
impl Engine {
    #[new]
    #[pyo3(signature = (*, threads=None, kernel=None, cache_bytes=None, limits=None))]
    fn new(
        threads: Option<Whole<usize>>,
        kernel: Option<&str>,
        cache_bytes: Option<Whole<usize>>,
        limits: Option<HashMap<String, Whole<u64>>>,
    ) -> Result<Self> {
        let mut caps = fecund::Limits::default();
        for (name, Whole(value)) in limits.unwrap_or_default() {
            caps.set(&name, value)?;
        }
        let kernel = kernel.map_or(Ok(fecund::Kernel::best()), str::parse)?;
        let mut engine = fecund::Engine::new().with_limits(caps).with_kernel(kernel);
        if let Some(Whole(bytes)) = cache_bytes {
            engine = engine.with_cache_bytes(bytes);
        }
        Ok(Self(engine.with_threads(threads.map_or(1, |threads| threads.0))?))
    }

    #[getter]
    fn threads(&self) -> usize {
        self.0.threads()
    }

    #[getter]
    fn kernel(&self) -> &'static str {
        self.0.kernel().name()
    }

    /// The hits, misses and bytes of the cache of plans.
    fn cache_stats(&self) -> CacheStats {
        let fecund::CacheStats { hits, misses, bytes, .. } = self.0.cache_stats();
        CacheStats { hits, misses, bytes }
    }
}

/// The look-ups in a cache that found their entry, those that did not, and the entries' memory.
#[pyclass(frozen, get_all, module = "fecund")]
#[derive(Debug)]
pub(crate) struct CacheStats {
    hits: u64,
    misses: u64,
    bytes: u64,
}

#[pymethods]
impl CacheStats {
    fn __repr__(&self) -> String {
        format!("<{self:?}>")
    }
}

/// The given engine, or else one that the whole process shares.
pub(crate) fn or_shared(engine: Option<&Engine>) -> &fecund::Engine {
    static SHARED: LazyLock<fecund::Engine> = LazyLock::new(fecund::Engine::new);
    engine.map_or_else(|| &*SHARED, |engine| &engine.0)
}

/// The kernels that this CPU can run, fastest first.
#[pyfunction]
pub(crate) fn kernels() -> Vec<&'static str> {
    fecund::Kernel::available().map(fecund::Kernel::name).collect()
}
