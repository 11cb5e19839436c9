//! The manual's promise that only a new life's packets, and those after a jump in the numbers, are
//! held for longer than the latency.

use std::time::Duration;

use super::look_alikes::{LONGEST_HOLD, LookAlikes};
use super::simulation::Id;
use super::simulation::promises::{Breach, Excuses, PerPacket};

/// A step of up to so many numbers is never a jump.
const LONGEST_STEP: usize = 64;

/// Checks every packet that came long after the last change of run and the last jump.
pub(super) fn check(
    lengths: &[usize],
    history: &LookAlikes<'_>,
    output: &[(Duration, Option<Id>)],
    latency: Duration,
) -> Result<(), Breach> {
    let mut left_at = PerPacket::<Option<Duration>>::new(lengths);
    for &(time, id) in output {
        if let Some(id) = id {
            *left_at.get(id) = Some(time);
        }
    }
    let mut last_doubt = None;
    for pair in history.arrivals.windows(2) {
        let [(time_before, before), (time, id)] = [pair[0], pair[1]];
        // If a run's first packet was dropped as a stray, the relay sees it begin at the next.
        let follows_a_stray =
            left_at.get(before).is_none() && history.may_withhold(before, time_before);
        if follows_a_stray
            || history.run_of(before) != history.run_of(id)
            || before.index.abs_diff(id.index) > LONGEST_STEP
        {
            last_doubt = Some(time);
        }
        let is_ordinary = last_doubt.is_none_or(|doubt| time > doubt + LONGEST_HOLD);
        let held = left_at.get(id).map_or(Duration::ZERO, |left_at| left_at.saturating_sub(time));
        if is_ordinary && held > latency {
            return Err(Breach::HeldTooLong(id, held));
        }
    }
    Ok(())
}
