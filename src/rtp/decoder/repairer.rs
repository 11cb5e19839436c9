//! Takes the packets that a classifier passes on, and puts out the repaired stream.

use std::time::Duration;

use super::blocks::Blocks;
use super::buffers::Buffers;
use super::history::{Held, Outlet};
use super::matrix::Parities;
use super::stream::{Arrival, Stream};
use crate::error::Result;
use crate::rtp::Counters;
use crate::rtp::classifier::{Binding, Cover, Event};
use crate::rtp::wire::Media;

pub(super) enum Fec {
    Matrix(Parities),
    RaptorQ(Blocks),
}

impl Fec {
    /// How long after a sender's last media its FEC may come, before any has been seen to.
    pub(super) fn horizon(&self) -> Duration {
        match self {
            // It comes with the media, but perhaps by a slower path.
            Self::Matrix(_) => Duration::from_millis(500),
            // By default a block also stays open for 400 ms, and its repair takes as long again.
            Self::RaptorQ(_) => Duration::from_millis(1300),
        }
    }
}

pub(super) struct Repairer {
    pub(super) stream: Stream,
    pub(super) fec: Fec,
    latency: Duration,
}

impl Repairer {
    pub(super) fn new(stream: Stream, fec: Fec, latency: Duration) -> Self {
        Self { stream, fec, latency }
    }

    #[inline(always)]
    pub(super) fn take(
        &mut self,
        event: Event<'_>,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        match event {
            Event::Media { media, number, at } => {
                self.push_media(media, number, at, counters, deliver)
            }
            Event::Fec { packet, binding } => self.push_fec(packet, binding, counters, deliver),
            Event::Start { number, resumed_from, at } => {
                self.start(number, resumed_from, at, counters, deliver)
            }
        }
    }

    #[cold]
    fn start(
        &mut self,
        number: i64,
        resumed_from: Option<i64>,
        at: Duration,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        self.drain(at, counters, deliver);
        self.stream.clock = None;
        match &mut self.fec {
            Fec::Matrix(parities) => parities.clear(&mut self.stream.buffers),
            Fec::RaptorQ(blocks) => blocks.clear(),
        }
        self.stream.history.restart(number, resumed_from, at, &mut self.stream.buffers);
    }

    #[inline]
    fn push_fec(
        &mut self,
        packet: &[u8],
        binding: &Binding,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        self.stream.clock = binding.clock;
        match &mut self.fec {
            Fec::Matrix(parities) => {
                parities.push(packet, binding, &mut self.stream, counters, deliver)
            }
            Fec::RaptorQ(blocks) => {
                blocks.push(packet, binding, &mut self.stream, counters, deliver)
            }
        }
    }

    #[inline(never)]
    fn push_media(
        &mut self,
        media: &Media<'_>,
        number: i64,
        at: Duration,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let Stream { history, buffers, ssrc, .. } = &mut self.stream;
        let is_newest = number >= history.end;
        // These have come, or have been shown to be missing.
        let news = number.min(history.end)..=number;
        history.note_arrival(number, at);
        let store = |buffers: &mut Buffers| Held {
            buffer: buffers.store(0, media.bytes),
            protected: media.protected,
        };
        if history.has_room_at_the_end(number) {
            history.append(store(buffers), at);
        } else if history.place(number).is_some_and(|place| place.was_filled) {
            counters.duplicates += 1;
            return;
        } else if !history.is_in_time(number) {
            counters.late += 1;
            return;
        } else {
            history.extend_to(number, at, buffers, counters, deliver);
            history.fill(number, store(buffers));
        }
        counters.received += 1;
        if is_newest {
            *ssrc = media.ssrc;
        }
        let arrival = Arrival { news, is_newest, at };
        match &mut self.fec {
            Fec::Matrix(parities) => {
                parities.note_media(media, arrival, &mut self.stream, counters, deliver)
            }
            Fec::RaptorQ(blocks) => blocks.note_media(arrival, &mut self.stream, counters, deliver),
        }
    }

    /// Checks a FEC packet that has just come, and returns what it says of itself.
    #[inline]
    pub(super) fn check_fec(&self, now: Duration, packet: &[u8]) -> Result<Cover> {
        match &self.fec {
            Fec::Matrix(_) => Parities::check(now, packet, &self.stream),
            Fec::RaptorQ(blocks) => blocks.check(now, packet, &self.stream),
        }
    }

    fn fec_deadline(&self) -> Option<Duration> {
        match &self.fec {
            Fec::Matrix(parities) => parities.deadline(),
            Fec::RaptorQ(blocks) => blocks.deadline(&self.stream.history),
        }
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        let gap =
            self.stream.history.waiting_since().map(|since| since.saturating_add(self.latency));
        gap.into_iter().chain(self.fec_deadline()).min()
    }

    #[inline(always)]
    pub(super) fn poll(
        &mut self,
        now: Duration,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        self.give_up(now, now, counters, deliver);
    }

    /// Recovers and delivers all that it can without waiting.
    pub(super) fn drain(
        &mut self,
        now: Duration,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        self.give_up(now, Duration::MAX, counters, deliver);
    }

    /// Ends the waits that are over by `until`.
    #[inline(always)]
    fn give_up(
        &mut self,
        now: Duration,
        until: Duration,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let latency = self.latency;
        let is_over = |since: Duration| since.saturating_add(latency) <= until;
        match &mut self.fec {
            Fec::Matrix(parities) => {
                if parities.deadline().is_some_and(|deadline| deadline <= until) {
                    parities.recover(now, Some(until), &mut self.stream, counters, deliver);
                }
            }
            Fec::RaptorQ(blocks) => blocks.poll(now, until, &mut self.stream, counters, deliver),
        }
        self.stream.history.release(is_over, &mut self.stream.buffers, counters, deliver);
    }
}
