//! The followed life's media, as either scheme's FEC needs it.

use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use super::buffers::Buffers;
use super::history::History;
use crate::rtp::classifier::{Binding, Clock};
use crate::rtp::wire;

/// No FEC comes longer than this before the packets that it protects.
pub(super) const LONGEST_OVERTAKING: Duration = Duration::from_secs(1);

/// A packet further from a gap than this says nothing of what the gap held.
const FURTHEST_NEIGHBOUR: i64 = 512;

pub(super) struct Stream {
    pub(super) buffers: Buffers,
    pub(super) history: History,
    pub(super) max_packet_size: usize,
    /// That of the newest packet.
    pub(super) ssrc: u32,
    /// As the last FEC packet found it.
    pub(super) clock: Option<Clock>,
    /// How long after the first packet that it protects FEC has come, at the latest of late.
    pub(super) fec_delay: Option<Duration>,
}

impl Stream {
    pub(super) fn new(buffers: Buffers, history: History, max_packet_size: usize) -> Self {
        Self { buffers, history, max_packet_size, ssrc: 0, clock: None, fec_delay: None }
    }

    pub(super) fn is_near(&self, first: i64, last: i64) -> bool {
        let History { end, .. } = self.history;
        first >= end - self.history.size() && last < end + self.history.size() / 2
    }

    pub(super) fn missing(&self, numbers: Range<i64>) -> impl Iterator<Item = i64> {
        let is_whole = self.history.surely_holds(numbers.start, numbers.end - 1);
        let doubtful = if is_whole { 0..0 } else { numbers };
        doubtful.filter(|&number| self.history.held(number).is_none())
    }

    #[inline]
    pub(super) fn note_fec_delay(&mut self, first: i64, now: Duration) {
        if let Some(place) = self.history.place(first) {
            let fading = self.fec_delay.map(|delay| delay - delay / 256);
            self.fec_delay = fading.max(Some(now.saturating_sub(place.timing.seen_at)));
        }
    }

    /// The clock against which to check the packets that this FEC rebuilds, up to `last`, if any.
    pub(super) fn clock_for(&self, binding: &Binding, last: i64) -> Option<Clock> {
        binding.clock.or(self.clock).filter(|_| binding.is_in_doubt || last >= self.history.end)
    }

    /// The gap in which these missing packets lie.
    pub(super) fn gap_around(&self, missing: RangeInclusive<i64>) -> Gap {
        let neighbour = |number| {
            let held = self.history.held(number)?;
            let ssrc = wire::ssrc(self.buffers.get(held.buffer));
            Some(Neighbour { number, ssrc, timestamp: held.protected.timestamp() })
        };
        let (first, last) = missing.into_inner();
        let first = first.min(self.history.end);
        Gap {
            before: (first - FURTHEST_NEIGHBOUR..first).rev().find_map(neighbour),
            after: (last + 1..self.history.end.min(last + FURTHEST_NEIGHBOUR)).find_map(neighbour),
        }
    }
}

/// A media packet has come.
pub(super) struct Arrival {
    /// Its number, and those before it that it has shown to be missing.
    pub(super) news: RangeInclusive<i64>,
    pub(super) is_newest: bool,
    pub(super) at: Duration,
}

impl Arrival {
    /// Whether it shows that FEC came before its `last` packet was sent, and so is not this life's.
    pub(super) fn disowns(&self, last: i64, fec_at: Duration) -> bool {
        self.is_newest
            && last >= *self.news.end()
            && self.at.saturating_sub(fec_at) > LONGEST_OVERTAKING
    }
}

#[derive(Clone, Copy)]
pub(super) struct Neighbour {
    number: i64,
    pub(super) ssrc: u32,
    timestamp: u32,
}

/// The packets on either side of missing ones, against which a rebuilt packet is checked.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    pub(super) before: Option<Neighbour>,
    pub(super) after: Option<Neighbour>,
}

impl Gap {
    /// Whether its packet of this number can have had this timestamp. One that is rebuilt from
    /// the packets of two lives seldom has such a one.
    pub(super) fn allows(self, number: i64, timestamp: u32, clock: Clock) -> bool {
        match (self.before, self.after) {
            (Some(before), Some(after)) => clock.spans(
                before.timestamp,
                timestamp,
                after.timestamp,
                after.number - before.number,
            ),
            (Some(before), None) => {
                clock.leads(before.timestamp, timestamp, number - before.number)
            }
            (None, Some(after)) => {
                clock.loose().leads(timestamp, after.timestamp, after.number - number)
            }
            (None, None) => false,
        }
    }
}
