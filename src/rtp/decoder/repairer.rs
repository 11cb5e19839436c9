//! Takes the packets that a tracker passes on, and their FEC, and puts out the repaired stream.

use std::ops::Range;
use std::time::Duration;

use super::blocks::Blocks;
use super::buffers::Buffers;
use super::history::{Held, History, Outlet};
use super::matrix::{Parities, SPARE_HISTORY};
use crate::error::Result;
use crate::rtp::Counters;
use crate::rtp::tracker::{Event, MAX_MISORDER};
use crate::rtp::wire::Media;

/// The media, as either scheme's FEC needs it.
pub(super) struct Stream {
    pub(super) buffers: Buffers,
    pub(super) history: History,
    pub(super) max_packet_size: usize,
    /// `None` before the first media packet.
    pub(super) ssrc: Option<u32>,
    /// Earlier numbers may have been used twice, so FEC over them could mix two streams.
    trusted_from: i64,
    /// How long after the first packet that it protects FEC has come, at the latest of late.
    pub(super) fec_delay: Option<Duration>,
}

impl Stream {
    pub(super) fn new(buffers: Buffers, history: History, max_packet_size: usize) -> Self {
        Self {
            buffers,
            history,
            max_packet_size,
            ssrc: None,
            trusted_from: i64::MIN,
            fec_delay: None,
        }
    }

    pub(super) fn is_near(&self, first: i64, last: i64) -> bool {
        let History { end, .. } = self.history;
        self.ssrc.is_some()
            && first >= end - self.history.size()
            && last < end + self.history.size() / 2
    }

    pub(super) fn can_use_fec_from(&self, first: i64) -> bool {
        first >= self.history.floor.max(self.trusted_from)
    }

    pub(super) fn missing(&self, numbers: Range<i64>) -> impl Iterator<Item = i64> {
        numbers.filter(|&number| self.history.held(number).is_none())
    }

    pub(super) fn note_fec_delay(&mut self, first: i64, now: Duration) {
        if let Some(place) = self.history.place(first) {
            let fading = self.fec_delay.map(|delay| delay - delay / 256);
            self.fec_delay = fading.max(Some(now.saturating_sub(place.timing.seen_at)));
        }
    }
}

pub(super) enum Fec {
    Matrix(Parities),
    RaptorQ(Blocks),
}

pub(super) struct Repairer {
    pub(super) stream: Stream,
    pub(super) fec: Fec,
    latency: Duration,
    /// The previous stream's next sequence number, and when the present one replaced it.
    previous: Option<(u16, Duration)>,
}

impl Repairer {
    pub(super) fn new(stream: Stream, fec: Fec, latency: Duration) -> Self {
        Self { stream, fec, latency, previous: None }
    }

    #[inline]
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
            Event::Fec { packet, at } => {
                _ = self
                    .check_fec(packet)
                    .map(|last| self.push_fec(at, packet, last, counters, deliver))
            }
            Event::Start { ssrc, number, at, is_restart } => {
                self.drain(at, counters, deliver);
                self.previous = is_restart.then_some((self.stream.history.end as u16, at));
                match &mut self.fec {
                    Fec::Matrix(parities) => parities.clear(&mut self.stream.buffers),
                    Fec::RaptorQ(blocks) => blocks.clear(),
                }
                self.stream.history.restart(number, at, &mut self.stream.buffers);
                self.stream.ssrc = Some(ssrc);
            }
            // If the sender went back by just one, its later packets fit, and no restart is seen.
            Event::Conflict => {
                self.stream.trusted_from = self.stream.history.end;
                if let Fec::Matrix(parities) = &mut self.fec {
                    parities.distrust(&mut self.stream.buffers);
                }
            }
        }
    }

    #[inline]
    fn push_media(
        &mut self,
        media: &Media<'_>,
        number: i64,
        at: Duration,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let Stream { history, buffers, .. } = &mut self.stream;
        let first_new = number.min(history.end);
        if history.place(number).is_some_and(|place| place.was_filled) {
            return counters.duplicates += 1;
        } else if !history.is_in_time(number) {
            return counters.late += 1;
        }
        history.extend_to(number, at, buffers, counters, deliver);
        history.fill(
            number,
            Held { buffer: buffers.store(0, media.bytes), protected: media.protected },
        );
        counters.received += 1;
        match &mut self.fec {
            Fec::Matrix(parities) if first_new <= parities.last_awaited => {
                parities.recover(at, |_| false, &mut self.stream, counters, deliver)
            }
            Fec::Matrix(_) => {}
            Fec::RaptorQ(blocks) => {
                blocks.note_media(first_new, at, &mut self.stream, counters, deliver)
            }
        }
    }

    /// Returns the sequence number of the last packet that it protects.
    pub(super) fn check_fec(&self, packet: &[u8]) -> Result<u16> {
        match &self.fec {
            Fec::Matrix(_) => Parities::check(packet, &self.stream),
            Fec::RaptorQ(blocks) => blocks.check(packet, &self.stream),
        }
    }

    /// How many packets may follow the last that a FEC packet protects before that comes.
    pub(super) fn reach(&self) -> i64 {
        let size = match &self.fec {
            Fec::Matrix(parities) => parities.matrix.map_or(0, |(columns, rows)| columns * rows),
            Fec::RaptorQ(blocks) => blocks.longest,
        };
        2 * i64::from(size) + SPARE_HISTORY
    }

    pub(super) fn push_fec(
        &mut self,
        now: Duration,
        packet: &[u8],
        last: u16,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        // FEC has no SSRC, so what could be a straggler from before a restart is not used.
        let is_straggler = self.previous.is_some_and(|(end, ended_at)| {
            let behind = i64::from(end.wrapping_sub(last) as i16);
            now.saturating_sub(ended_at) < self.latency
                && (-MAX_MISORDER..self.reach()).contains(&behind)
        });
        match &mut self.fec {
            _ if is_straggler => {}
            Fec::Matrix(parities) => {
                parities.push(now, packet, &mut self.stream, counters, deliver)
            }
            Fec::RaptorQ(blocks) => blocks.push(now, packet, &mut self.stream, counters, deliver),
        }
    }

    fn fec_deadline(&self) -> Option<Duration> {
        match &self.fec {
            Fec::Matrix(parities) => parities
                .overdue_since(&self.stream.history)
                .map(|since| since.saturating_add(self.latency)),
            Fec::RaptorQ(blocks) => blocks.deadline(),
        }
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        let gap =
            self.stream.history.waiting_since().map(|since| since.saturating_add(self.latency));
        gap.into_iter().chain(self.fec_deadline()).min()
    }

    #[inline]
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
    #[inline]
    fn give_up(
        &mut self,
        now: Duration,
        until: Duration,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let latency = self.latency;
        let is_over = |since: Duration| since.saturating_add(latency) <= until;
        if self.fec_deadline().is_some_and(|deadline| deadline <= until) {
            match &mut self.fec {
                Fec::Matrix(parities) => {
                    parities.recover(now, is_over, &mut self.stream, counters, deliver)
                }
                Fec::RaptorQ(blocks) => {
                    blocks.poll(now, until, &mut self.stream, counters, deliver)
                }
            }
        }
        self.stream.history.release(is_over, &mut self.stream.buffers, counters, deliver);
    }
}
