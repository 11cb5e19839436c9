//! Passes datagrams on, and rebuilds the lost ones.
//!
//! A datagram that arrives is true whatever its life, so it is passed on unless it is a copy or
//! has missed its turn. A sum over two lives would give a datagram that nobody sent, so the decoder
//! gets only packets that the current life alone can have sent.

use std::time::Duration;

use fecund::Engine;
use fecund::window::{Arrival, Decoder, Event, Format, Reception, Span};

use super::fit::Fit;
use super::life::{LONGEST_GAP, Packet, RepairId};
use super::lives::{Lives, Origin};
use super::order::{Order, Place, Slot};
use super::recent::Recent;
use super::{FLOW, Position, SOURCE_TRAILER};

/// The link is taken to delay no packet for longer than this, or than the latency if that is longer.
pub(crate) const LEAST_HORIZON: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub(crate) received: u64,
    pub(crate) recovered: u64,
    /// In symbols, since nothing tells how many datagrams a gap held.
    pub(crate) lost: u64,
    pub(crate) late: u64,
    pub(crate) duplicates: u64,
    pub(crate) malformed: u64,
    pub(crate) repair: u64,
    pub(crate) doubtful_repair: u64,
    pub(crate) restarts: u64,
}

/// A datagram from the decoder.
struct Rebuilt {
    span: Span,
    bytes: Vec<u8>,
}

/// What the decoder made of a packet.
enum Decoded {
    Fits(Vec<Rebuilt>),
    /// The packets in the decoder cannot all be of one life.
    Contradicts,
    Refused(fecund::Error),
}

pub(crate) struct Repairer {
    format: Format,
    is_ordered: bool,
    horizon: Duration,
    decoder: Decoder,
    fit: Fit,
    /// `None` before the first packet.
    lives: Option<Lives>,
    /// Where the relay joined a life that was under way. A relay that ran before this one may have
    /// passed on the earlier datagrams, so they are not rebuilt.
    joined_at: Option<Position>,
    recent: Recent,
    order: Order,
    counters: Counters,
}

impl Repairer {
    /// Without a latency, each datagram is passed on at once.
    pub(crate) fn new(
        engine: &Engine,
        format: Format,
        latency: Option<Duration>,
    ) -> fecund::Result<Self> {
        let horizon = latency.unwrap_or_default().max(LEAST_HORIZON);
        let mut reception = Reception::default();
        reception.max_gap = LONGEST_GAP;
        Ok(Self {
            format,
            is_ordered: latency.is_some(),
            horizon,
            decoder: Decoder::new(engine, format, reception)?,
            fit: Fit::new(format.symbol_size),
            lives: None,
            joined_at: None,
            recent: Recent::new(horizon),
            order: Order::new(latency.unwrap_or(horizon)),
            counters: Counters::default(),
        })
    }

    pub(crate) fn push_source(
        &mut self,
        now: Duration,
        bytes: &[u8],
        mut deliver: impl FnMut(&[u8]),
    ) {
        let Some((datagram, &trailer)) = bytes.split_last_chunk::<SOURCE_TRAILER>() else {
            self.counters.malformed += 1;
            return;
        };
        let symbols = self.format.symbols_for(datagram.len()) as u32;
        let span = Span { esi: u32::from_be_bytes(trailer), symbols };
        let digest = self.recent.digest(span.esi, datagram);
        if self.recent.has(digest, now) {
            self.counters.duplicates += 1;
            return;
        }
        self.recent.insert(digest, now);

        let packet = Packet::Source(span);
        let mut lives = self.take_lives(now, packet);
        let mut origin = self.origin(&mut lives, now, packet);
        let mut rebuilt = Vec::new();
        if origin == Origin::Current && !lives.may_begin_another(now, span.esi) {
            match self.decode(packet, bytes) {
                Decoded::Fits(datagrams) => rebuilt = datagrams,
                Decoded::Contradicts => origin = self.restart(&mut lives, now, packet),
                Decoded::Refused(_) => self.counters.malformed += 1,
            }
        }
        let life = match origin {
            Origin::Current => {
                lives.hear(now, packet);
                &lives.current
            }
            Origin::Doubtful { likeliest } => lives.get(likeliest),
        };
        let start = Place { life: life.number, position: life.position(span.esi) };
        let is_sure = origin == Origin::Current && !self.order.is_before_first(start);
        let slot = Slot { start, symbols, is_sure, is_rebuilt: false };

        // With no latency to wait out, the earlier datagrams must be in line first.
        let (before, after): (Vec<_>, Vec<_>) =
            rebuilt.into_iter().partition(|own| life.position(own.span.esi) < start.position);
        self.pass_on_rebuilt(&mut lives, now, before, &mut deliver);
        self.counters.received += u64::from(self.pass_on(now, slot, datagram, &mut deliver));
        self.pass_on_rebuilt(&mut lives, now, after, &mut deliver);
        self.lives = Some(lives);
    }

    /// The error says why the packet was counted as malformed.
    pub(crate) fn push_repair(
        &mut self,
        now: Duration,
        bytes: &[u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> fecund::Result<()> {
        let Some(id) = RepairId::read(bytes, self.format.symbol_size) else {
            // It must not pass for a restart. The decoder refuses it too, and says why.
            self.counters.malformed += 1;
            return self.decoder.push_repair(bytes, |_| {}).map(drop);
        };
        self.fit.see(bytes);
        let packet = Packet::Repair(id);
        let mut lives = self.take_lives(now, packet);
        if id.window.esi == 0 {
            // The life is younger than its window, so what is missing was more likely lost.
            self.joined_at = None;
        }
        let mut outcome = Ok(());
        if self.origin(&mut lives, now, packet) == Origin::Current {
            match self.decode(packet, bytes) {
                Decoded::Fits(rebuilt) => {
                    lives.hear(now, packet);
                    self.pass_on_rebuilt(&mut lives, now, rebuilt, &mut deliver);
                }
                Decoded::Contradicts => {
                    self.restart(&mut lives, now, packet);
                    self.counters.doubtful_repair += 1;
                }
                Decoded::Refused(error) => outcome = Err(error),
            }
        } else {
            self.counters.doubtful_repair += 1;
        }
        self.counters.repair += u64::from(outcome.is_ok());
        self.counters.malformed += u64::from(outcome.is_err());
        self.lives = Some(lives);
        outcome
    }

    /// When [`poll`](Self::poll) next has something to do.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.order.deadline()
    }

    pub(crate) fn poll(&mut self, now: Duration, mut deliver: impl FnMut(&[u8])) {
        self.order.poll(now, &mut deliver);
    }

    /// Passes on all that waits, for the end of the stream.
    pub(crate) fn flush(&mut self, mut deliver: impl FnMut(&[u8])) {
        if let Some(Lives { current, .. }) = &self.lives {
            self.order.flush(Place { life: current.number, position: current.end }, &mut deliver);
        }
    }

    pub(crate) fn counters(&self) -> Counters {
        Counters { lost: self.order.lost, ..self.counters }
    }

    /// The sender's symbol size, if it seems to be a multiple of ours. Nothing is rebuilt then.
    pub(crate) fn other_symbol_size(&self) -> Option<usize> {
        self.fit.other_size()
    }

    /// The caller puts them back.
    fn take_lives(&mut self, now: Duration, packet: Packet) -> Lives {
        self.lives.take().unwrap_or_else(|| {
            self.joined_at = Some(packet.esi().into());
            Lives::new(now, self.horizon, packet)
        })
    }

    /// Follows a restart, if the packet shows one.
    fn origin(&mut self, lives: &mut Lives, now: Duration, packet: Packet) -> Origin {
        lives.origin(now, packet).unwrap_or_else(|| self.restart(lives, now, packet))
    }

    /// Returns the packet's origin after the restart.
    fn restart(&mut self, lives: &mut Lives, now: Duration, packet: Packet) -> Origin {
        self.counters.restarts += 1;
        self.fit.doubt();
        self.joined_at = None;
        self.decoder.reset(Some(0), |_| {});
        lives.restart(now, packet);
        lives.origin(now, packet).unwrap_or(Origin::Current)
    }

    fn decode(&mut self, packet: Packet, bytes: &[u8]) -> Decoded {
        let mut rebuilt = Vec::new();
        let mut has_other_flow = false;
        let report = |event: Event<'_>| {
            if let Event::Datagram(datagram) = event
                && datagram.is_recovered
            {
                has_other_flow |= datagram.flow != FLOW;
                rebuilt.push(Rebuilt { span: datagram.span, bytes: datagram.bytes.to_vec() });
            }
        };
        let arrival = match packet {
            Packet::Source(_) => self.decoder.push_source(FLOW, bytes, report),
            Packet::Repair(_) => self.decoder.push_repair(bytes, report),
        };
        match arrival {
            Err(error) => Decoded::Refused(error),
            Ok(Arrival::Conflict | Arrival::NewInConflict) => Decoded::Contradicts,
            Ok(_) if has_other_flow => Decoded::Contradicts,
            Ok(Arrival::Redundant) if matches!(packet, Packet::Repair(_)) => {
                self.fit.prove();
                Decoded::Fits(rebuilt)
            }
            Ok(_) if self.fit.other_size().is_some() => Decoded::Fits(Vec::new()),
            Ok(_) => Decoded::Fits(rebuilt),
        }
    }

    fn pass_on_rebuilt(
        &mut self,
        lives: &mut Lives,
        now: Duration,
        rebuilt: Vec<Rebuilt>,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        for Rebuilt { span, bytes } in rebuilt {
            let life = &lives.current;
            let start = Place { life: life.number, position: life.position(span.esi) };
            let digest = self.recent.digest(span.esi, &bytes);
            // The decoder lacks the datagrams that were passed on while their life was in doubt.
            if self.recent.has(digest, life.first_heard) || Some(start.position) < self.joined_at {
                continue;
            }
            self.recent.insert(digest, now);
            lives.hear(now, Packet::Source(span));
            let slot = Slot { start, symbols: span.symbols, is_sure: true, is_rebuilt: true };
            self.counters.recovered += u64::from(self.pass_on(now, slot, &bytes, deliver));
        }
    }

    /// Returns whether the datagram was in time.
    fn pass_on(
        &mut self,
        now: Duration,
        slot: Slot,
        datagram: &[u8],
        deliver: &mut impl FnMut(&[u8]),
    ) -> bool {
        let is_late = self.order.is_late(slot);
        if !self.is_ordered {
            deliver(datagram);
        } else if is_late {
            self.counters.late += 1;
            return false;
        }
        if !is_late {
            self.order.push(now, slot, self.is_ordered.then_some(datagram), deliver);
        }
        true
    }
}
