//! What is known of one life, which is what a sender sends between two restarts.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use fecund::window::Span;

use super::{Position, REPAIR_HEADER};

/// A packet that is further than this many symbols from a life is not of it.
pub(super) const LONGEST_GAP: u32 = 1 << 20;

/// The floor rises in steps of this time, so that it takes little memory at any rate.
const FLOOR_STEP: Duration = Duration::from_millis(10);

/// The most separate runs of symbols that are remembered.
const MOST_RUNS: usize = 1 << 16;

/// What a repair packet says of itself (RFC 8681 section 4.1.3).
#[derive(Clone, Copy)]
pub(super) struct RepairId {
    pub(super) key: u16,
    pub(super) window: Span,
}

impl RepairId {
    /// `None` if the packet is malformed.
    pub(super) fn read(packet: &[u8], symbol_size: usize) -> Option<Self> {
        let (&header, symbols) = packet.split_first_chunk::<REPAIR_HEADER>()?;
        let word = u64::from_be_bytes(header);
        let window = Span { esi: word as u32, symbols: (word >> 32) as u32 & 0xFFF };
        let has_whole_symbols = !symbols.is_empty() && symbols.len().is_multiple_of(symbol_size);
        (has_whole_symbols && window.symbols > 0)
            .then_some(Self { key: (word >> 48) as u16, window })
    }
}

/// What shows whether a life can have sent a packet.
#[derive(Clone, Copy)]
pub(super) enum Packet {
    Source(Span),
    Repair(RepairId),
}

impl Packet {
    /// The ESI that the sender had reached when it sent the packet.
    pub(super) fn esi(self) -> u32 {
        match self {
            Self::Source(span) => span.esi,
            Self::Repair(id) => id.window.end(),
        }
    }
}

/// RFC 8681 lets a sender count its keys or choose them at random.
#[derive(Clone, Copy)]
enum Keys {
    Unseen,
    /// `steps` keys in a row have closely followed the one before.
    Unknown {
        last: RepairId,
        steps: u8,
    },
    Counted {
        last: RepairId,
    },
}

impl Keys {
    /// Random keys take so many such steps in a row once in a billion packets.
    const CLOSE: u16 = 32;
    const STEPS: u8 = 3;

    fn after(self, id: RepairId) -> Self {
        match self {
            // Most senders count, so the first step is enough. That errs in one life of 1,000.
            Self::Unseen => Self::Unknown { last: id, steps: Self::STEPS - 1 },
            Self::Unknown { last, steps } => match key_distance(last, id) {
                0 => self,
                1..=Self::CLOSE if steps + 1 == Self::STEPS => Self::Counted { last: id },
                1..=Self::CLOSE => Self::Unknown { last: id, steps: steps + 1 },
                _ => Self::Unknown { last: id, steps: 0 },
            },
            Self::Counted { .. } => Self::Counted { last: id },
        }
    }

    /// Counted keys move with the window. The factors allow for the most repair that `protect`
    /// sends: for one window that stands still, and for each symbol by which it moves.
    fn allow(self, id: RepairId) -> bool {
        let Self::Counted { last } = self else { return true };
        let moved = (id.window.end().wrapping_sub(last.window.end()) as i32).unsigned_abs();
        let window = id.window.symbols.max(last.window.symbols);
        u64::from(key_distance(last, id)) <= 256 + 10 * u64::from(window) + 16 * u64::from(moved)
    }
}

fn key_distance(one: RepairId, other: RepairId) -> u16 {
    (one.key.wrapping_sub(other.key) as i16).unsigned_abs()
}

pub(super) struct Life {
    /// Counts the lives before it.
    pub(super) number: u64,
    pub(super) first_heard: Duration,
    pub(super) last_heard: Duration,
    /// The oldest symbol that its first packet named.
    pub(super) start: Position,
    /// After the newest symbol that a packet has named.
    pub(super) end: Position,
    /// What the life sent before this can no longer be on its way.
    floor: Position,
    /// When the floor rises, and to where.
    rises: VecDeque<(Duration, Position)>,
    /// The start and the end of each run of symbols whose datagrams have come.
    runs: BTreeMap<Position, Position>,
    keys: Keys,
}

impl Life {
    pub(super) fn new(number: u64, now: Duration, first: Packet) -> Self {
        let end = Position::from(first.esi());
        let start = match first {
            Packet::Source(_) => end,
            Packet::Repair(id) => end - Position::from(id.window.symbols),
        };
        Self {
            number,
            first_heard: now,
            last_heard: now,
            start,
            end,
            floor: end - Position::from(LONGEST_GAP),
            rises: VecDeque::new(),
            runs: BTreeMap::new(),
            keys: Keys::Unseen,
        }
    }

    pub(super) fn position(&self, esi: u32) -> Position {
        self.end + Position::from(esi.wrapping_sub(self.end as u32) as i32)
    }

    pub(super) fn positions(&self, span: Span) -> Range<Position> {
        let start = self.position(span.esi);
        start..start + Position::from(span.symbols)
    }

    /// The packet is no copy of one that has come.
    pub(super) fn can_have_sent(&self, packet: Packet) -> bool {
        let reach = self.floor..self.end + Position::from(LONGEST_GAP);
        reach.contains(&self.position(packet.esi()))
            && match packet {
                Packet::Source(span) => !self.has_any(self.positions(span)),
                Packet::Repair(id) => self.keys.allow(id),
            }
    }

    fn has_any(&self, symbols: Range<Position>) -> bool {
        self.runs.range(..symbols.end).next_back().is_some_and(|(_, &end)| end > symbols.start)
    }

    /// Takes note of a packet that no other life can have sent.
    pub(super) fn hear(&mut self, now: Duration, horizon: Duration, packet: Packet) {
        let end = match packet {
            Packet::Source(span) => {
                let symbols = self.positions(span);
                self.add_run(symbols.clone());
                symbols.end
            }
            Packet::Repair(id) => {
                self.keys = self.keys.after(id);
                self.position(id.window.end())
            }
        };
        self.last_heard = now;
        self.end = self.end.max(end);
        match self.rises.back_mut() {
            Some((time, floor)) if *time >= now + horizon => *floor = self.end,
            _ => self.rises.push_back((now + horizon + FLOOR_STEP, self.end)),
        }
    }

    fn add_run(&mut self, symbols: Range<Position>) {
        let end = self.runs.remove(&symbols.end).unwrap_or(symbols.end);
        match self.runs.range_mut(..symbols.start).next_back() {
            Some((_, before)) if *before == symbols.start => *before = end,
            _ => {
                self.runs.insert(symbols.start, end);
            }
        }
        if self.runs.len() > MOST_RUNS {
            self.runs.pop_first();
        }
    }

    pub(super) fn age(&mut self, now: Duration) {
        while let Some(&(time, floor)) = self.rises.front()
            && time <= now
        {
            self.rises.pop_front();
            self.floor = floor;
            while self.runs.first_key_value().is_some_and(|(_, &end)| end <= floor) {
                self.runs.pop_first();
            }
        }
    }
}
