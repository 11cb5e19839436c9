//! A link of one or two paths that lose, delay, reorder and copy packets.

use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use super::{any_scale, any_time, one_in};

#[derive(Debug, Default)]
struct Path {
    delay: Duration,
    /// The share of packets that is delayed further, and by how much at most.
    reordered: f64,
    jitter: Duration,
    /// The share of packets at which a burst of losses starts, and its mean length.
    loss: f64,
    burst: f64,
    /// The share of packets that comes twice, and how much later at most.
    copied: f64,
    copy_delay: Duration,
    outages: Vec<Range<Duration>>,
}

impl Path {
    /// Each kind of fault is in some paths and not in others. Outages begin at one of `moments`.
    fn new(random: &mut Rng, moments: &[Duration]) -> Self {
        let mut path = Self { burst: 1.0, ..Self::default() };
        if !one_in(random, 4) {
            path.burst = if random.bool() { 1.0 } else { any_scale(random, 2.0..=20.0) };
            path.loss = any_scale(random, 0.003..=0.2) / path.burst;
        }
        if random.bool() {
            path.reordered = any_scale(random, 0.01..=1.0);
            path.jitter = any_time(random, 0.1..=60.0);
        }
        if one_in(random, 3) {
            path.copied = any_scale(random, 0.01..=1.0);
            path.copy_delay = any_time(random, 0.1..=300.0);
        }
        while one_in(random, 3) {
            let length = any_time(random, 5.0..=3000.0);
            let start =
                moments[random.usize(..moments.len())].saturating_sub(length.mul_f64(random.f64()));
            path.outages.push(start..start + length);
        }
        path
    }

    fn carry<P: Copy>(
        &self,
        random: &mut Rng,
        sent: &[(Duration, P)],
        arrivals: &mut Vec<(Duration, P)>,
    ) {
        let mut is_in_burst = false;
        for &(time, packet) in sent {
            is_in_burst =
                random.f64() < if is_in_burst { 1.0 - 1.0 / self.burst } else { self.loss };
            if is_in_burst || self.outages.iter().any(|outage| outage.contains(&time)) {
                continue;
            }
            let mut arrival = time + self.delay;
            if random.f64() < self.reordered {
                arrival += self.jitter.mul_f64(random.f64());
            }
            arrivals.push((arrival, packet));
            if random.f64() < self.copied {
                arrivals.push((arrival + self.copy_delay.mul_f64(random.f64()), packet));
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct Link(Vec<Path>);

impl Link {
    /// A link whose outages each take in one of these moments. No packet takes it a second.
    pub(crate) fn new(random: &mut Rng, moments: &[Duration]) -> Self {
        let mut paths = vec![Path::new(random, moments)];
        if one_in(random, 6) {
            paths.push(Path { delay: any_time(random, 1.0..=450.0), ..Path::new(random, moments) });
        }
        Self(paths)
    }

    /// What comes out at the far end, in the order in which it does.
    pub(crate) fn carry<P: Copy>(
        &self,
        random: &mut Rng,
        sent: &[(Duration, P)],
    ) -> Vec<(Duration, P)> {
        let mut arrivals = Vec::with_capacity(sent.len());
        for path in &self.0 {
            path.carry(random, sent, &mut arrivals);
        }
        arrivals.sort_by_key(|&(time, _)| time);
        arrivals
    }
}
