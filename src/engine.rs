//! What coders share: the kernel, the threads, the limits, the plan cache and scratch memory.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use fecund_kernels::{Kernel, Program, Slot, SymbolList, Symbols, Workspace};
use foldhash::HashMap;

use crate::block::Mention;
use crate::error::check_limit;
use crate::plan::{Cache, Fetch, NARROWEST, cost, cut, execute};
use crate::pool::Pool;
use crate::scheduler::Scheduler;
use crate::schemes::{Construction, Planner};
use crate::solver::{Budget, Stall};
use crate::{BlockParams, Code, Error, Limits, Result, Scheme};

const DEFAULT_CACHE_BYTES: usize = 64 << 20;

/// A construction this large is shared among its users even if the cache has no room for it.
const LEAST_TRACKED_BYTES: usize = 64 << 10;

/// What coders share: a kernel, threads, limits, a cache of plans and scratch memory.
///
/// Make one and hand it to every coder. Clones are cheap and share the cache. A new engine uses
/// the best kernel of the CPU and starts no thread.
///
/// ```
/// let engine = fecund::Engine::new().with_threads(0)?; // every core
/// println!("{} on {} threads", engine.kernel(), engine.threads());
/// # Ok::<(), fecund::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine {
    kernel: Kernel,
    limits: Limits,
    scheduler: Scheduler,
    shared: Arc<Shared>,
}

type InUse = HashMap<Key, Weak<dyn Construction>>;

struct Shared {
    cache: Cache<Key, Cached>,
    in_use: Mutex<InUse>,
    scratch: Pool<Scratch>,
    /// For the threads that help with one block's strips.
    workspaces: Pool<Workspace>,
}

/// The memory for one job on one block.
#[derive(Default)]
pub(crate) struct Scratch {
    pub(crate) planner: Planner,
    pub(crate) memory: Memory,
    /// Those of the repair symbols that a caller asks for or gives.
    pub(crate) esis: Vec<u32>,
    pub(crate) mentions: Vec<Mention>,
    pub(crate) symbols: Inventory,
}

/// What a decoder has and lacks.
#[derive(Default)]
pub(crate) struct Inventory {
    pub(crate) missing: Vec<u32>,
    pub(crate) received: Vec<(u32, Slot)>,
}

/// The memory for running a plan.
#[derive(Default)]
pub(crate) struct Memory {
    pub(crate) workspace: Workspace,
    /// For the source and the repair symbols, if they are not in plain arrays.
    pub(crate) lists: [SymbolList; 2],
}

/// An encoding plan that is worth keeping.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Goal {
    /// The symbols that a loaded encoder keeps.
    Kept,
    /// Repair symbols with consecutive ESIs.
    Esis { first: u32, count: u32 },
    /// Repair symbols at consecutive positions of the sending order.
    Positions { first: u32, count: u32 },
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    /// The construction of all blocks that are padded to this size.
    Padded(Scheme, u32),
    Exact {
        code: Code,
        source_symbols: u32,
        repair_symbols: u32,
        /// `None` for the construction itself. The kernel decides which plan is fastest.
        plan: Option<(Goal, Kernel)>,
    },
}

impl Key {
    fn exact(params: &BlockParams, plan: Option<(Goal, Kernel)>) -> Self {
        let (code, source_symbols) = (params.code().clone(), params.source_symbols());
        let repair_symbols = if code.scheme().is_rateless() { 0 } else { params.repair_symbols() };
        Self::Exact { code, source_symbols, repair_symbols, plan }
    }

    fn of_construction(params: &BlockParams) -> Self {
        let scheme = params.code().scheme();
        match scheme.definition().padded_size(params.source_symbols()) {
            Some(size) => Self::Padded(scheme, size),
            None => Self::exact(params, None),
        }
    }
}

#[derive(Clone)]
enum Cached {
    Construction(Arc<dyn Construction>),
    Plan(Arc<Program>),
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

    fn in_use(&self) -> MutexGuard<'_, InUse> {
        self.in_use.lock().unwrap_or_else(PoisonError::into_inner)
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
    pub fn with_kernel(self, kernel: crate::Kernel) -> Self {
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
    pub fn kernel(&self) -> crate::Kernel {
        crate::Kernel(self.kernel)
    }

    /// The most threads that code one job.
    pub fn threads(&self) -> usize {
        self.scheduler.threads()
    }

    /// The limits in force.
    pub fn limits(&self) -> &Limits {
        &self.limits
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

    /// Lends scratch memory, its planner set up for this engine and with no limit on its work.
    #[inline]
    pub(crate) fn with_scratch<R>(&self, job: impl FnOnce(&mut Scratch) -> R) -> R {
        self.shared.scratch.with(|scratch| {
            scratch.planner.kernel = self.kernel;
            scratch.planner.budget = Budget::UNLIMITED;
            scratch.planner.outcome_only = false;
            scratch.planner.symbol_size = usize::MAX;
            let result = job(scratch);
            // The plan's prelude would outlive its place in the cache.
            scratch.planner.plan.forget_prelude();
            result
        })
    }

    /// Frees this thread's scratch memory if that has grown past about `most` bytes.
    pub(crate) fn trim_scratch(&self, most: usize) {
        self.shared.scratch.with(|scratch| {
            let Scratch { planner, memory, symbols, .. } = &*scratch;
            let lists: usize = memory.lists.iter().map(SymbolList::capacity).sum();
            let symbols = symbols.received.capacity() * size_of::<(u32, Slot)>();
            if planner.bytes() + memory.workspace.capacity() + lists + symbols > most {
                *scratch = Scratch::default();
            }
        });
    }

    pub(crate) fn construction(&self, params: &BlockParams) -> Arc<dyn Construction> {
        let key = Key::of_construction(params);
        let Key::Padded(scheme, size) = key else { return self.cached(key, || params.clone()) };
        let padded = self.cached(key, || {
            BlockParams::new(scheme, size, 0, 1).expect("a scheme pads to a size that it has")
        });
        padded.shortened(params.source_symbols()).unwrap_or(padded)
    }

    fn cached(&self, key: Key, params: impl FnOnce() -> BlockParams) -> Arc<dyn Construction> {
        if let Some(Cached::Construction(construction)) = self.shared.cache.get(&key) {
            return construction;
        }
        if let Some(construction) = self.shared.in_use().get(&key).and_then(Weak::upgrade) {
            return construction;
        }
        let params = &params();
        let definition = params.code().scheme().definition();
        let parent = definition.parent(params).map(|parent| self.construction(&parent));
        let construction = definition.build(params, parent.as_deref());
        if construction.bytes() >= LEAST_TRACKED_BYTES {
            let mut in_use = self.shared.in_use();
            in_use.retain(|_, construction| construction.strong_count() > 0);
            in_use.insert(key.clone(), Arc::downgrade(&construction));
        }
        self.shared.cache.insert(
            key,
            Cached::Construction(construction.clone()),
            construction.bytes(),
        );
        construction
    }

    /// Has the cache count what planning has added to a block's construction.
    pub(crate) fn count_growth(&self, params: &BlockParams, planner: &mut Planner) {
        if std::mem::take(&mut planner.has_grown) {
            self.shared.cache.recount(&Key::of_construction(params), |cached| match cached {
                Cached::Construction(construction) => construction.bytes(),
                Cached::Plan(plan) => plan.capacity(),
            });
        }
    }

    /// A plan that is run many times. One that is slow to make is cached.
    pub(crate) fn encoding_plan(
        &self,
        params: &BlockParams,
        construction: &dyn Construction,
        goal: Goal,
        planner: &mut Planner,
        esis: &mut Vec<u32>,
    ) -> Result<Arc<Program>> {
        let mut make = || {
            self.plan_encoding(params, construction, goal, planner, esis)?;
            Ok(Arc::new(planner.plan.clone()))
        };
        if construction.plans_quickly() {
            return make();
        }
        let key = Key::exact(params, Some((goal, self.kernel)));
        if let Some(Cached::Plan(plan)) = self.shared.cache.get(&key) {
            return Ok(plan);
        }
        let plan = make()?;
        self.shared.cache.insert(key, Cached::Plan(plan.clone()), plan.capacity());
        Ok(plan)
    }

    /// Leaves the plan for `goal` in the planner.
    pub(crate) fn plan_encoding(
        &self,
        params: &BlockParams,
        construction: &dyn Construction,
        goal: Goal,
        planner: &mut Planner,
        esis: &mut Vec<u32>,
    ) -> Result<()> {
        let (division, k) = (params.shape().division, params.source_symbols());
        planner.budget = Budget(self.limits.solver_work);
        esis.clear();
        match goal {
            Goal::Kept => {}
            Goal::Esis { first, count } => esis.extend((0..count).map(|i| first + i)),
            Goal::Positions { first, count } => {
                esis.extend((0..count).map(|i| construction.repair_at(first + i)))
            }
        }
        let outcome = if goal == Goal::Kept {
            planner.plan.reset(k * division, construction.kept().computed);
            construction.plan_kept(planner)
        } else {
            planner.plan.reset(k * division, esis.len() as u32 * division);
            construction.plan_repair(esis, planner)
        };
        self.count_growth(params, planner);
        outcome.map_err(|stall| self.explain(stall, 0))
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
        plan: &Program,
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
        let ((strips, pieces), own) = (cut(plan, source, repair, threads), Mutex::new(workspace));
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
