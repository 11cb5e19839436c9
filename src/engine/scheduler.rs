//! Spreads independent jobs over threads: the blocks of an object, or the strips of one block.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result, check_range};
use crate::plan::cost::LEAST_SHARE;

/// Known at compile time, so that a module for a web page carries no code for threads.
const HAS_THREADS: bool = !cfg!(all(target_family = "wasm", not(target_feature = "atomics")));

#[derive(Clone, Debug, Default)]
pub(crate) enum Scheduler {
    #[default]
    OneThread,
    /// Helpers for the calling thread, which works too.
    Helpers(Arc<ThreadPool>),
    CallersPool,
}

impl Scheduler {
    /// Zero means one thread a core.
    pub(crate) fn with_threads(threads: usize) -> Result<Self> {
        check_range("threads", threads as u64, 0_u8, 1024_u16)?;
        let threads = match threads {
            0 => std::thread::available_parallelism().map_or(1, usize::from),
            given => given,
        };
        if threads == 1 {
            return Ok(Self::OneThread);
        }
        let builder = ThreadPoolBuilder::new()
            .num_threads(threads - 1)
            .thread_name(|i| format!("fecund-{i}"));
        let pool = builder
            .build()
            .map_err(|error| Error::invalid("threads", format!("could not be started: {error}")))?;
        Ok(Self::Helpers(Arc::new(pool)))
    }

    pub(crate) fn threads(&self) -> usize {
        match self {
            Self::OneThread => 1,
            Self::Helpers(pool) => pool.current_num_threads() + 1,
            Self::CallersPool if HAS_THREADS => rayon::current_num_threads(),
            Self::CallersPool => 1,
        }
    }

    /// How many threads are worth using on work that loads about `bytes`.
    #[inline]
    pub(crate) fn threads_for(&self, bytes: u64) -> usize {
        match bytes / LEAST_SHARE {
            _ if !HAS_THREADS => 1,
            0 | 1 => 1,
            shares => self.threads().min(shares.try_into().unwrap_or(usize::MAX)),
        }
    }

    /// Runs `work` on every job, on up to `threads` threads, each taking the next job when free.
    pub(crate) fn for_each<J>(
        &self,
        threads: usize,
        jobs: impl Iterator<Item = J> + Send,
        work: impl Fn(J) + Sync,
    ) {
        if !HAS_THREADS || threads <= 1 || matches!(self, Self::OneThread) {
            return jobs.for_each(work);
        }
        let jobs = Mutex::new(jobs);
        let next = || jobs.lock().unwrap_or_else(PoisonError::into_inner).next();
        let drain = || std::iter::from_fn(next).for_each(&work);
        match self {
            Self::Helpers(pool) => pool.in_place_scope(|scope| share(scope, threads, &drain)),
            _ => rayon::in_place_scope(|scope| share(scope, threads, &drain)),
        }
    }

    /// Runs two jobs that never wait, side by side if a thread is free.
    pub(crate) fn both<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        let (mut a, mut b) = (None, None);
        let jobs: [Box<dyn FnOnce() + Send>; 2] =
            [Box::new(|| a = Some(first())), Box::new(|| b = Some(second()))];
        self.for_each(2, jobs.into_iter(), |job| job());
        a.zip(b).expect("both jobs have run")
    }

    /// Runs two long jobs, side by side if there are threads. The other one may wait for a pipe,
    /// so it gets a thread of its own: whoever is at the pipe's far end may need the pool.
    #[cfg(feature = "container")]
    pub(crate) fn join<A, B: Send>(
        &self,
        own: impl FnOnce() -> A,
        mut other: Option<impl FnOnce() -> B + Send>,
    ) -> (A, Option<B>) {
        if self.threads() == 1 || other.is_none() {
            let result = other.map(|job| job());
            return (own(), result);
        }
        let mut result = None;
        let own_result = std::thread::scope(|scope| {
            let run = || result = other.take().map(|job| job());
            _ = std::thread::Builder::new().spawn_scoped(scope, run);
            own()
        });
        // The job is still there if no thread could be started.
        (own_result, result.or_else(|| other.map(|job| job())))
    }

    /// Like [`for_each`](Self::for_each), running every job and returning one of the errors.
    pub(crate) fn try_for_each<J>(
        &self,
        threads: usize,
        jobs: impl Iterator<Item = J> + Send,
        work: impl Fn(J) -> Result<()> + Sync,
    ) -> Result<()> {
        let outcome = Mutex::new(Ok(()));
        self.for_each(threads, jobs, |job| {
            if let Err(error) = work(job) {
                *outcome.lock().unwrap_or_else(PoisonError::into_inner) = Err(error);
            }
        });
        outcome.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

fn share<'a>(scope: &rayon::Scope<'a>, threads: usize, drain: &'a (impl Fn() + Sync)) {
    for _ in 1..threads {
        scope.spawn(|_| drain());
    }
    drain();
}
