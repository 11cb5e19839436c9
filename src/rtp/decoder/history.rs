//! The packets of one run of sequence numbers: those that wait for a gap before them, and
//! those already delivered that FEC may still need.

use std::time::Duration;

use super::buffers::{Buffer, Buffers};
use super::pacer::Timing;
use crate::rtp::Counters;
use crate::rtp::wire::Protected;

/// Takes the packets that are in order.
pub(super) trait Outlet: FnMut(&[u8], Timing) {}

impl<F: FnMut(&[u8], Timing)> Outlet for F {}

#[derive(Clone, Copy)]
pub(super) struct Held {
    pub(super) buffer: Buffer,
    pub(super) protected: Protected,
}

/// It fills one cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct HistoryPlace {
    /// The extended sequence number that it was last used for.
    number: i64,
    pub(super) held: Option<Held>,
    /// Whether the packet has come or been rebuilt. That outlives its bytes.
    pub(super) was_filled: bool,
    pub(super) timing: Timing,
}

const UNUSED: HistoryPlace = HistoryPlace {
    number: i64::MIN,
    held: None,
    was_filled: false,
    timing: Timing { seen_at: Duration::ZERO, expected_at: Duration::ZERO },
};

pub(super) struct History {
    places: Vec<HistoryPlace>,
    /// The next number to deliver or give up.
    pub(super) next: i64,
    /// One past the highest number seen.
    pub(super) end: i64,
    /// No bytes are kept before this number.
    pub(super) floor: i64,
    /// Every packet from this number to the end came in its turn.
    unbroken_from: i64,
    /// How many delivered packets to keep.
    pub(super) horizon: i64,
    /// While nothing has been delivered, when the first packet came: earlier ones may follow.
    pub(super) started_at: Option<Duration>,
}

impl History {
    /// `size` is a power of two.
    pub(super) fn new(size: usize) -> Self {
        Self {
            places: vec![UNUSED; size],
            next: 0,
            end: 0,
            floor: 0,
            unbroken_from: 0,
            horizon: 0,
            started_at: None,
        }
    }

    pub(super) fn size(&self) -> i64 {
        self.places.len() as i64
    }

    /// Forgets everything. Nothing before `floor` is taken, since it may have been delivered.
    pub(super) fn restart(
        &mut self,
        first: i64,
        floor: Option<i64>,
        now: Duration,
        buffers: &mut Buffers,
    ) {
        self.forget_before(self.end, buffers);
        self.places.fill(UNUSED);
        self.horizon = self.size() / 2;
        self.floor = (first - self.horizon).max(floor.unwrap_or(i64::MIN));
        (self.next, self.end) = (first, first);
        self.unbroken_from = first;
        self.started_at = Some(now);
    }

    #[inline]
    fn index(&self, number: i64) -> usize {
        number as usize & (self.places.len() - 1)
    }

    #[inline]
    pub(super) fn place(&self, number: i64) -> Option<&HistoryPlace> {
        Some(&self.places[self.index(number)]).filter(|place| place.number == number)
    }

    #[inline]
    pub(super) fn held(&self, number: i64) -> Option<Held> {
        self.place(number)?.held
    }

    /// Whether it is known, without a look at each, that all of these packets are held.
    #[inline]
    pub(super) fn surely_holds(&self, first: i64, last: i64) -> bool {
        first >= self.unbroken_from.max(self.floor) && last < self.end
    }

    /// Whether the packet would still be delivered.
    #[inline]
    pub(super) fn is_in_time(&self, number: i64) -> bool {
        number >= if self.started_at.is_some() { self.floor } else { self.next }
    }

    /// Makes room for a number past the end, giving up on the oldest gaps if it must.
    pub(super) fn extend_to(
        &mut self,
        number: i64,
        now: Duration,
        buffers: &mut Buffers,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        // Missing packets would have come evenly between their neighbours.
        let before = self.place(self.end - 1).map_or(now, |place| place.timing.seen_at);
        let step = if number > self.end {
            now.saturating_sub(before) / (number + 1 - self.end) as u32
        } else {
            Duration::ZERO
        };
        while self.end <= number {
            if self.end - self.floor >= self.size() {
                if self.next == self.floor {
                    self.pass_one(buffers, counters, deliver);
                }
                self.forget_before(self.floor + 1, buffers);
            }
            let index = self.index(self.end);
            self.places[index] = HistoryPlace {
                number: self.end,
                timing: Timing {
                    seen_at: now,
                    expected_at: now - step * (number - self.end) as u32,
                },
                ..UNUSED
            };
            self.end += 1;
            self.unbroken_from = self.end;
        }
    }

    /// Whether [`append`](Self::append) can take the packet with this number.
    #[inline]
    pub(super) fn has_room_at_the_end(&self, number: i64) -> bool {
        number == self.end && self.end - self.floor < self.size()
    }

    /// Does what [`extend_to`](Self::extend_to) and [`fill`](Self::fill) do, in one step.
    #[inline]
    pub(super) fn append(&mut self, held: Held, at: Duration) {
        let index = self.index(self.end);
        let timing = Timing { seen_at: at, expected_at: at };
        self.places[index] =
            HistoryPlace { number: self.end, held: Some(held), was_filled: true, timing };
        self.end += 1;
    }

    /// Stores a packet that is absent, with a number from the floor to just before the end.
    #[inline]
    pub(super) fn fill(&mut self, number: i64, held: Held) {
        if let Some(at) = self.started_at {
            while self.next > number {
                self.next -= 1;
                let index = self.index(self.next);
                self.places[index] = HistoryPlace {
                    number: self.next,
                    timing: Timing { seen_at: at, expected_at: at },
                    ..UNUSED
                };
            }
        }
        let index = self.index(number);
        self.places[index] =
            HistoryPlace { number, held: Some(held), was_filled: true, ..self.places[index] };
    }

    /// A packet that was held elsewhere came before some that are here. The waits for the gaps before
    /// it count from then, so that it is not kept for longer than the latency.
    #[inline]
    pub(super) fn note_arrival(&mut self, number: i64, at: Duration) {
        for earlier in (self.next..self.end.min(number + 1)).rev() {
            let index = self.index(earlier);
            let timing = &mut self.places[index].timing;
            if timing.seen_at <= at {
                return;
            }
            timing.seen_at = at;
            timing.expected_at = timing.expected_at.min(at);
        }
        self.started_at = self.started_at.map(|since| since.min(at));
    }

    /// When the wait for the next packet began, if there is one.
    pub(super) fn waiting_since(&self) -> Option<Duration> {
        self.started_at.or_else(|| self.place(self.next).map(|place| place.timing.seen_at))
    }

    /// Delivers what is in order, giving up each wait for which `is_over` holds.
    #[inline(always)]
    pub(super) fn release(
        &mut self,
        is_over: impl Fn(Duration) -> bool,
        buffers: &mut Buffers,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        if self
            .started_at
            .is_some_and(|since| !is_over(since) && self.end - self.next <= self.size() / 2)
        {
            return;
        }
        while self.next < self.end {
            let place = &self.places[self.index(self.next)];
            if place.held.is_none() && !is_over(place.timing.seen_at) {
                break;
            }
            self.pass_one(buffers, counters, deliver);
        }
        self.forget_before(self.next - self.horizon, buffers);
    }

    #[inline(always)]
    fn pass_one(&mut self, buffers: &Buffers, counters: &mut Counters, deliver: &mut impl Outlet) {
        let place = &self.places[self.index(self.next)];
        match &place.held {
            Some(held) => deliver(buffers.get(held.buffer), place.timing),
            None => counters.lost += 1,
        }
        self.next += 1;
        self.started_at = None;
    }

    #[inline]
    fn forget_before(&mut self, number: i64, buffers: &mut Buffers) {
        while self.floor < number {
            let index = self.index(self.floor);
            if self.places[index].number == self.floor
                && let Some(held) = self.places[index].held.take()
            {
                buffers.free(held.buffer);
            }
            self.floor += 1;
        }
    }
}
