//! What a benchmark case is.

use std::time::{Duration, Instant};

use fecund::Engine;

/// Does a case's work once, checks the output, and returns the time that the work alone took.
///
/// The argument seeds whatever changes from run to run, such as the loss pattern, so that all
/// contenders face the same ones.
pub type Contender = Box<dyn FnMut(u64) -> Duration>;

/// Ours and the peers, set up on the same data.
pub struct Field {
    /// The bytes of source data that one run handles.
    pub bytes: u64,
    /// fecund.
    pub ours: Contender,
    /// What it is compared with, by name.
    pub peers: Vec<(&'static str, Contender)>,
}

/// A named job.
pub struct Case {
    /// Such as `raptorq/decode-10/1000`.
    pub name: String,
    /// Whether it runs only when asked for by name, being slow or one of a long series.
    pub on_request: bool,
    set_up: Box<dyn Fn(&Engine) -> Field>,
}

impl Case {
    pub(crate) fn new(name: String, set_up: impl Fn(&Engine) -> Field + 'static) -> Self {
        Self { name, on_request: false, set_up: Box::new(set_up) }
    }

    pub(crate) fn only_on_request(self) -> Self {
        Self { on_request: true, ..self }
    }

    /// Makes the data and the contenders. `engine` has the kernel to measure, and one thread.
    pub fn set_up(&self, engine: &Engine) -> Field {
        (self.set_up)(engine)
    }
}

/// Never inlined, so that a profile can tell the work from its preparation.
#[inline(never)]
pub(crate) fn timed<R>(work: impl FnOnce() -> R) -> (Duration, R) {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    (start.elapsed(), result)
}

/// How often [`timed_repeatedly`] does work on `bytes`.
pub(crate) fn repeats(bytes: usize) -> usize {
    (200_000 / bytes).max(1)
}

/// The time of one go at work on `bytes`, repeated if need be to outlast reading the clock.
pub(crate) fn timed_repeatedly<R>(bytes: usize, mut work: impl FnMut() -> R) -> (Duration, R) {
    let repeats = repeats(bytes) as u32;
    let (time, result) = timed(|| {
        (1..repeats).for_each(|_| drop(std::hint::black_box(work())));
        work()
    });
    (time / repeats, result)
}
