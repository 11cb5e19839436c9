//! Decides when to send repair.
//!
//! | from | when | to |
//! | --- | --- | --- |
//! | `Covered` | a datagram comes | `Flowing` |
//! | `Flowing` | none has come for the pause, or the relay stops. It sends more repair | `Covered` |

use std::time::Duration;

use fecund::Engine;
use fecund::window::{Encoder, Format};

use super::{FLOW, SOURCE_TRAILER};

/// The most repair symbols for each source symbol.
pub(crate) const MOST_REPAIR: f64 = 4.0;

/// Keeps rounding from putting off a symbol that is due.
const HAIR: f64 = 1e-9;

/// Repair is made this many packets at a time, which bounds its memory.
const BATCH: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Protection {
    pub(crate) format: Format,
    pub(crate) window: usize,
    /// The repair symbols for each source symbol.
    pub(crate) repair: f64,
    pub(crate) pause: Duration,
    /// The most bytes that the link takes in a datagram.
    pub(crate) largest_packet: usize,
    pub(crate) first_esi: u32,
    /// A random one lets a receiver tell this life's repair from an earlier life's.
    pub(crate) first_key: u16,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Source,
    Repair,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub(crate) received: u64,
    pub(crate) repair: u64,
    pub(crate) unprotected: u64,
    pub(crate) too_long: u64,
}

#[derive(Clone, Copy)]
enum Traffic {
    Covered,
    Flowing {
        last_arrival: Duration,
        last_symbols: usize,
        /// Those since the last pause that are still in the window.
        symbols: usize,
    },
}

pub(crate) struct Protector {
    protection: Protection,
    encoder: Encoder,
    traffic: Traffic,
    /// The part of a repair symbol that is due.
    owed: f64,
    counters: Counters,
}

impl Protector {
    pub(crate) fn new(engine: &Engine, protection: Protection) -> fecund::Result<Self> {
        let mut encoder = Encoder::new(engine, protection.format, protection.window)?;
        encoder.restart(protection.first_esi, protection.first_key);
        let counters = Counters::default();
        Ok(Self { protection, encoder, traffic: Traffic::Covered, owed: 0.0, counters })
    }

    pub(crate) fn push(
        &mut self,
        now: Duration,
        datagram: &[u8],
        mut send: impl FnMut(Kind, &[u8]),
    ) {
        let Protection { format, window, repair, largest_packet, .. } = self.protection;
        let symbols = format.symbols_for(datagram.len());
        let has_room_for_trailer = datagram.len() + SOURCE_TRAILER <= largest_packet;
        self.counters.received += 1;
        let can_be_carried = has_room_for_trailer || symbols <= window;
        let Some(Ok(packet)) = can_be_carried.then(|| self.encoder.push(FLOW, datagram)) else {
            self.counters.too_long += 1;
            return;
        };
        if has_room_for_trailer {
            send(Kind::Source, packet);
        } else {
            // The receiver takes it for lost, and rebuilds it.
            self.send_repair(enough_for(symbols), &mut send);
        }
        self.counters.unprotected += u64::from(symbols > window);

        let covered = symbols.min(window);
        self.owed += repair * covered as f64;
        let due = (self.owed + HAIR).floor();
        self.owed -= due;
        self.send_repair(due as usize, &mut send);

        let earlier = match self.traffic {
            Traffic::Covered => 0,
            Traffic::Flowing { symbols, .. } => symbols,
        };
        self.traffic = Traffic::Flowing {
            last_arrival: now,
            last_symbols: covered,
            symbols: window.min(earlier + covered),
        };
    }

    /// When [`poll`](Self::poll) next has something to do.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        match self.traffic {
            Traffic::Covered => None,
            Traffic::Flowing { last_arrival, .. } => Some(last_arrival + self.protection.pause),
        }
    }

    pub(crate) fn poll(&mut self, now: Duration, send: impl FnMut(Kind, &[u8])) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.flush(send);
        }
    }

    /// Covers the last datagrams, which lack the repair that later traffic would have brought.
    pub(crate) fn flush(&mut self, mut send: impl FnMut(Kind, &[u8])) {
        let traffic = std::mem::replace(&mut self.traffic, Traffic::Covered);
        let Traffic::Flowing { last_symbols, symbols, .. } = traffic else { return };
        if self.protection.repair > 0.0 {
            let share = (self.protection.repair * symbols as f64 - HAIR).ceil() as usize;
            self.owed = 0.0;
            self.send_repair(share.max(enough_for(last_symbols)), &mut send);
        }
    }

    pub(crate) fn counters(&self) -> Counters {
        self.counters
    }

    fn send_repair(&mut self, mut packets: usize, send: &mut impl FnMut(Kind, &[u8])) {
        while packets > 0 {
            let count = packets.min(BATCH);
            packets -= count;
            let Ok(batch) = self.encoder.repair(count) else {
                self.counters.unprotected += 1;
                return;
            };
            for packet in batch {
                self.counters.repair += 1;
                send(Kind::Repair, packet);
            }
        }
    }
}

/// The repair symbols that rebuild so many source symbols. Several random equations are dependent
/// once in 256 times, and each spare one divides that by 256.
fn enough_for(symbols: usize) -> usize {
    if symbols == 1 { 1 } else { symbols + 2 }
}
