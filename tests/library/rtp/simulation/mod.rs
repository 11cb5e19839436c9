//! Seeded histories of a sender and a link, and the promises that a pair of relays must keep in
//! them. Nothing here knows a protocol.

pub(crate) mod history;
pub(crate) mod link;
pub(crate) mod promises;

use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;

/// A packet by its place in what the sender sent, which is also the order in which it must come out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Id {
    pub(crate) life: usize,
    pub(crate) index: usize,
}

/// A number whose logarithm is uniform, so that every order of magnitude is as likely.
pub(crate) fn any_scale(random: &mut Rng, range: RangeInclusive<f64>) -> f64 {
    range.start() * (range.end() / range.start()).powf(random.f64())
}

pub(crate) fn any_time(random: &mut Rng, milliseconds: RangeInclusive<f64>) -> Duration {
    Duration::from_secs_f64(any_scale(random, milliseconds) / 1000.0)
}

pub(crate) fn one_in(random: &mut Rng, count: u32) -> bool {
    random.u32(..count) == 0
}
