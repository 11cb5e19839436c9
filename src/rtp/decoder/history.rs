//! The packets of one run of sequence numbers: those that wait for a gap before them, and
//! those already delivered that FEC may still need.

use std::time::Duration;

use super::Counters;
use super::buffers::{Buffer, Buffers};
use crate::rtp::wire::Protected;

#[derive(Clone, Copy)]
pub(super) struct Held {
    pub(super) buffer: Buffer,
    pub(super) protected: Protected,
}

#[derive(Clone, Copy)]
pub(super) struct Place {
    /// The extended sequence number that it was last used for.
    number: i64,
    pub(super) held: Option<Held>,
    /// Outlives the bytes. `None` if the packet has not come.
    pub(super) fingerprint: Option<u64>,
    /// When a later packet showed that this one was missing.
    missed_at: Duration,
}

const UNUSED: Place =
    Place { number: i64::MIN, held: None, fingerprint: None, missed_at: Duration::ZERO };

pub(super) struct History {
    places: Vec<Place>,
    /// The next number to deliver or give up.
    pub(super) next: i64,
    /// One past the highest number seen.
    pub(super) end: i64,
    /// No bytes are kept before this number.
    pub(super) floor: i64,
    /// How many delivered packets to keep.
    pub(super) horizon: i64,
    /// While nothing has been delivered, when the first packet came: earlier ones may follow.
    pub(super) started_at: Option<Duration>,
}

impl History {
    /// `size` is a power of two.
    pub(super) fn new(size: usize) -> Self {
        Self { places: vec![UNUSED; size], next: 0, end: 0, floor: 0, horizon: 0, started_at: None }
    }

    pub(super) fn size(&self) -> i64 {
        self.places.len() as i64
    }

    /// Forgets everything. The new run's numbers are above all the old ones.
    pub(super) fn restart(&mut self, sequence: u16, now: Duration, buffers: &mut Buffers) {
        self.forget_before(self.end, buffers);
        let first = (self.end | 0xFFFF) + 1 + 0x1_0000 + i64::from(sequence);
        self.horizon = self.size() / 2;
        (self.next, self.end, self.floor, self.started_at) =
            (first, first, first - self.horizon, Some(now));
    }

    #[inline]
    fn index(&self, number: i64) -> usize {
        number as usize & (self.places.len() - 1)
    }

    #[inline]
    pub(super) fn place(&self, number: i64) -> Option<&Place> {
        Some(&self.places[self.index(number)]).filter(|place| place.number == number)
    }

    #[inline]
    pub(super) fn held(&self, number: i64) -> Option<Held> {
        self.place(number)?.held
    }

    /// Whether the packet would still be delivered.
    #[inline]
    pub(super) fn is_in_time(&self, number: i64) -> bool {
        number >= if self.started_at.is_some() { self.floor } else { self.next }
    }

    /// Makes room for a number past the end, giving up on the oldest gaps if it must.
    #[inline]
    pub(super) fn extend_to(
        &mut self,
        number: i64,
        now: Duration,
        buffers: &mut Buffers,
        counters: &mut Counters,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        while self.end <= number {
            if self.end - self.floor >= self.size() {
                if self.next == self.floor {
                    self.pass_one(buffers, counters, deliver);
                }
                self.forget_before(self.floor + 1, buffers);
            }
            let index = self.index(self.end);
            self.places[index] = Place { number: self.end, missed_at: now, ..UNUSED };
            self.end += 1;
        }
    }

    /// Stores a packet that is absent, with a number from the floor to just before the end.
    #[inline]
    pub(super) fn fill(&mut self, number: i64, held: Held, fingerprint: u64) {
        if let Some(missed_at) = self.started_at {
            while self.next > number {
                self.next -= 1;
                let index = self.index(self.next);
                self.places[index] = Place { number: self.next, missed_at, ..UNUSED };
            }
        }
        let index = self.index(number);
        self.places[index] =
            Place { number, held: Some(held), fingerprint: Some(fingerprint), ..UNUSED };
    }

    /// When the wait for the next packet began, if there is one.
    pub(super) fn waiting_since(&self) -> Option<Duration> {
        self.started_at.or_else(|| self.place(self.next).map(|place| place.missed_at))
    }

    /// Delivers what is in order, giving up each wait for which `is_over` holds.
    #[inline]
    pub(super) fn release(
        &mut self,
        is_over: impl Fn(Duration) -> bool,
        buffers: &mut Buffers,
        counters: &mut Counters,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        if self
            .started_at
            .is_some_and(|since| !is_over(since) && self.end - self.next <= self.horizon)
        {
            return;
        }
        while self
            .place(self.next)
            .is_some_and(|place| place.held.is_some() || is_over(place.missed_at))
        {
            self.pass_one(buffers, counters, deliver);
        }
        self.forget_before(self.next - self.horizon, buffers);
    }

    #[inline]
    fn pass_one(
        &mut self,
        buffers: &Buffers,
        counters: &mut Counters,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        match self.held(self.next) {
            Some(held) => deliver(buffers.get(held.buffer)),
            None => counters.lost += 1,
        }
        (self.next, self.started_at) = (self.next + 1, None);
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
