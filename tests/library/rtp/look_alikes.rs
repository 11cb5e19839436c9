//! The histories that look like others on the wire, as the manual lists them.

use std::time::Duration;

use super::simulation::Id;
use super::simulation::promises::Excuses;
use super::{Timed, ms, number};

/// The manual's limit on holding a packet, unless the latency is longer.
pub(super) const LONGEST_HOLD: Duration = Duration::from_secs(2);

/// A *run* is packets with one SSRC and one clock.
pub(super) struct LookAlikes<'a> {
    /// The first packet of each run.
    pub(super) runs: &'a [Id],
    /// Without the copies.
    pub(super) arrivals: &'a [(Duration, Id)],
}

impl LookAlikes<'_> {
    pub(super) fn run_of(&self, id: Id) -> usize {
        self.runs.partition_point(|&first| first <= id) - 1
    }

    /// When two of its packets had come, after the last of any earlier run and before the first of
    /// any later one.
    fn shown_at(&self, run: usize) -> Option<Duration> {
        let last_earlier = self.arrivals.iter().rposition(|&(_, id)| self.run_of(id) < run);
        let first_later = self.arrivals.iter().position(|&(_, id)| self.run_of(id) > run);
        let places =
            last_earlier.map_or(0, |place| place + 1)..first_later.unwrap_or(self.arrivals.len());
        self.arrivals.get(places)?.get(1).map(|&(time, _)| time)
    }

    /// Whether a restart with the same SSRC looks like one run, so that no promise can be kept.
    pub(super) fn hides_a_restart(&self, lives: &[Timed<Vec<u8>>]) -> bool {
        self.arrivals.windows(2).enumerate().any(|(place, pair)| {
            let [(earlier_at, earlier), (at, id)] = [pair[0], pair[1]];
            let [before, own] = [earlier, id].map(|id| &lives[id.life][id.index].1);
            let step = number(&own[2..]).wrapping_sub(number(&before[2..])) as i16;
            // One packet shows no clock.
            let is_at_the_start = place == 0 && step.unsigned_abs() <= 3000;
            // It looks as if the sender had set its clock, but the numbers of the two overlap.
            let overlaps = id.index > 0 || earlier.index + 1 < lives[earlier.life].len();
            let seems_to_go_on = step == 1 && earlier.life != id.life && overlaps;
            (is_at_the_start || seems_to_go_on)
                && before[8..12] == own[8..12]
                && at - earlier_at <= ms(100)
                && self.run_of(earlier) != self.run_of(id)
                && self.arrivals[..place]
                    .iter()
                    .all(|&(_, old)| self.run_of(old) != self.run_of(id))
        })
    }

    /// Whether the later of two runs began to arrive before the earlier did.
    fn are_swapped(&self, run: usize, other: usize) -> bool {
        let first_place = |run| self.arrivals.iter().position(|&(_, id)| self.run_of(id) == run);
        let places = first_place(run.min(other)).zip(first_place(run.max(other)));
        places.is_some_and(|(earlier, later)| earlier > later)
    }
}

impl Excuses for LookAlikes<'_> {
    fn may_withhold(&self, id: Id, arrival: Duration) -> bool {
        let run = self.run_of(id);
        self.shown_at(run).is_none_or(|shown_at| arrival + LONGEST_HOLD <= shown_at)
            || (0..self.runs.len()).any(|other| self.are_swapped(run, other))
    }

    fn may_swap(&self, id: Id, other: Id) -> bool {
        let run = self.run_of(id);
        let other = self.run_of(other);
        let is_hidden = |run| self.shown_at(run).is_none();
        run != other && (is_hidden(run) || is_hidden(other) || self.are_swapped(run, other))
    }
}
