//! What coders share: the kernel, the threads, the limits, the plan cache and scratch memory.

mod cache;
mod kernel;
mod limits;
mod plans;
mod pool;
mod scheduler;
mod scratch;

use std::fmt;
use std::sync::{Arc, Mutex};

use fecund_kernels::{Plan, Symbols, Workspace};

use self::cache::Cache;
pub use self::cache::CacheStats;
pub use self::kernel::Kernel;
pub use self::limits::Limits;
pub(crate) use self::plans::WantedSymbols;
use self::plans::{Cached, InUse, Key};
use self::pool::Pool;
pub(crate) use self::scheduler::Scheduler;
pub(crate) use self::scratch::{Inventory, Memory, Mention, Scratch};
use crate::error::{Error, Result, check_limit};
use crate::plan::{Fetch, NARROWEST, cost, cut, execute};
use crate::schemes::BlockParams;
use crate::solver::Stall;

const DEFAULT_CACHE_BYTES: usize = 64 << 20;

/// What coders share: a kernel, threads, limits, a cache of plans and scratch memory.
///
/// Make one and hand it to every coder, on any number of threads. Clones are cheap and share the
/// cache. A new engine uses the best kernel of the CPU and starts no thread.
///
/// ```
/// let engine = fecund::Engine::new().with_threads(0)?; // every core
/// println!("{} on {} threads", engine.kernel(), engine.threads());
/// # Ok::<(), fecund::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine {
    kernel: fecund_kernels::Kernel,
    limits: Limits,
    scheduler: Scheduler,
    shared: Arc<Shared>,
}

struct Shared {
    cache: Cache<Key, Cached>,
    in_use: Mutex<InUse>,
    scratch: Pool<Scratch>,
    /// For the threads that help with one block's strips.
    workspaces: Pool<Workspace>,
}

impl Shared {
    fn new(cache_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            cache: Cache::new(cache_bytes),
            in_use: Mutex::default(),
            scratch: Pool::default(),
            workspaces: Pool::default(),
        })
    }
}

impl Engine {
    /// An engine with the best kernel, one thread, the default limits and a 64 MiB cache.
    pub fn new() -> Self {
        let (kernel, limits, scheduler) = Default::default();
        Self { kernel, limits, scheduler, shared: Shared::new(DEFAULT_CACHE_BYTES) }
    }

    /// Forces a kernel. The bytes are the same with any.
    #[must_use]
    pub fn with_kernel(self, kernel: Kernel) -> Self {
        Self { kernel: kernel.0, ..self }
    }

    /// Lets large jobs use `threads` threads, the caller's included. Zero means one a core.
    pub fn with_threads(self, threads: usize) -> Result<Self> {
        Ok(Self { scheduler: Scheduler::with_threads(threads)?, ..self })
    }

    /// Lets large jobs use the rayon pool from which they are called, or else the global one.
    #[must_use]
    pub fn with_current_rayon_pool(self) -> Self {
        Self { scheduler: Scheduler::CallersPool, ..self }
    }

    /// Replaces the default limits.
    #[must_use]
    pub fn with_limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Starts a new, empty cache that keeps up to `bytes` of matrices and plans.
    #[must_use]
    pub fn with_cache_bytes(self, bytes: usize) -> Self {
        Self { shared: Shared::new(bytes), ..self }
    }

    /// The kernel in use.
    pub fn kernel(&self) -> Kernel {
        Kernel(self.kernel)
    }

    /// The most threads that code one job.
    pub fn threads(&self) -> usize {
        self.scheduler.threads()
    }

    /// The limits in force.
    #[inline]
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The hits, misses and bytes of the cache, which its clones share.
    pub fn cache_stats(&self) -> CacheStats {
        self.shared.cache.stats()
    }

    pub(crate) fn scheduler(&self) -> &Scheduler {
        &self.scheduler
    }

    /// The same engine, for a job that already has a thread of its own.
    pub(crate) fn on_one_thread(&self) -> Self {
        Self { scheduler: Scheduler::OneThread, ..self.clone() }
    }

    /// How many of `count` blocks, which each load about `bytes`, a thread takes in a row. Within a
    /// row each block fetches the next, and several rows a thread even out their speeds.
    pub(crate) fn row_length(&self, count: usize, bytes: u64) -> usize {
        const ROWS_PER_THREAD: usize = 8;
        match self.scheduler.threads_for(bytes.saturating_mul(count as u64)) {
            1 => count.max(1),
            threads => (count / (threads * ROWS_PER_THREAD)).max(1),
        }
    }

    /// Runs a job for each of `count` blocks that each load about `bytes`. A job is given the
    /// engine to run on, which has the threads only if there are too few blocks to keep them busy.
    pub(crate) fn for_each_block<J>(
        &self,
        count: usize,
        bytes: u64,
        jobs: impl Iterator<Item = J> + Send,
        work: impl Fn(&Self, J) -> Result<()> + Sync,
    ) -> Result<()> {
        let threads = self.scheduler.threads_for(bytes.saturating_mul(count as u64));
        let inner =
            if count >= threads && self.threads() > 1 { &self.on_one_thread() } else { self };
        self.scheduler.try_for_each(threads.min(count), jobs, |job| work(inner, job))
    }

    pub(crate) fn admit(&self, params: &BlockParams) -> Result<()> {
        check_limit("block_bytes", params.block_size() as u64, self.limits.block_bytes)?;
        check_limit("matrix_entries", params.shape().matrix_entries, self.limits.matrix_entries)
    }

    /// The error for a stall that came after `spent` solver steps.
    pub(crate) fn explain(&self, stall: Stall, spent: u64) -> Error {
        let allowed = self.limits.solver_work;
        match stall {
            Stall::Deficient(lacking) => Error::NotEnough { lacking: lacking.into() },
            Stall::OverBudget(steps) => {
                let needed = spent.saturating_add(steps).max(allowed.saturating_add(1));
                Error::Limit { limit: "solver_work", needed, allowed }
            }
        }
    }

    /// Runs a plan, giving each thread some of the byte columns if the job is large.
    #[inline]
    pub(crate) fn run(
        &self,
        plan: &Plan,
        source: Symbols<'_>,
        repair: Symbols<'_>,
        workspace: &mut Workspace,
        fetch: Fetch<'_>,
    ) {
        let width = source.width();
        let bytes = cost::bytes_loaded(plan, width);
        let threads = self.scheduler.threads_for(bytes).min(width / NARROWEST);
        if threads <= 1 {
            return execute(self.kernel, plan, source, repair, workspace, fetch);
        }
        let (strips, pieces) = cut(plan, source, repair, threads);
        let own = Mutex::new(workspace);
        let caller = std::thread::current().id();
        self.scheduler.for_each(threads, pieces, |(source, repair)| {
            let run = |workspace: &mut Workspace| {
                self.kernel.run(plan, source, repair, workspace, strips)
            };
            match (std::thread::current().id() == caller).then(|| own.try_lock()) {
                Some(Ok(mut own)) => run(&mut own),
                _ => self.shared.workspaces.with(run),
            }
        });
    }
}

impl Default for Engine {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kernel, limits, scheduler, .. } = self;
        f.debug_struct("Engine")
            .field("kernel", kernel)
            .field("limits", limits)
            .field("scheduler", scheduler)
            .finish_non_exhaustive()
    }
}
