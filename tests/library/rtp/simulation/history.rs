//! When a sender sends: its rate changes, its pauses and its restarts.

use std::time::Duration;

use fastrand::Rng;

use super::{any_scale, any_time, one_in};

/// The times of the packets that a sender sends between two restarts.
pub(crate) type Life = Vec<Duration>;

/// One to six lives, some of them very short.
pub(crate) fn lives(random: &mut Rng) -> Vec<Life> {
    let count = if one_in(random, 5) { 1 } else { random.usize(2..=6) };
    let usual_rate = any_scale(random, 30.0..=10_000.0);
    // Video comes in frames, whose packets are sent all at once.
    let frame =
        if one_in(random, 3) { random.usize(2..=20).min(usual_rate as usize / 10) } else { 1 };
    let mut now = Duration::ZERO;
    let life = |_| {
        let packets = any_scale(random, 4.0..=2400.0 / count as f64) as usize;
        let mut rate = usual_rate;
        let mut times = Vec::with_capacity(packets);
        for index in 0..packets {
            if one_in(random, 300) {
                rate = usual_rate * any_scale(random, 0.3..=30.0);
            }
            if one_in(random, 1000) {
                now += any_time(random, 20.0..=4000.0);
            }
            if index % frame == 0 {
                now += Duration::from_secs_f64(frame as f64 / rate);
            }
            times.push(now);
        }
        if !one_in(random, 3) {
            now += any_time(random, 5.0..=5000.0);
        }
        times
    };
    (0..count).map(life).collect()
}
