//! The stretch of the stream that a decoder holds.

use std::collections::VecDeque;
use std::ops::Range;

use crate::window::Span;
use crate::window::store::{Buffer, Store};

/// An ESI that does not wrap. Its low 32 bits are the ESI.
pub(super) type Position = u64;

pub(super) fn span_of(positions: Range<Position>) -> Span {
    Span { esi: positions.start as u32, symbols: (positions.end - positions.start) as u32 }
}

/// What is known of a source symbol. The decoder's first comment has the transitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Symbol {
    Missing,
    /// It is the oldest unknown of an equation, and the buffer has that equation's sum.
    Leading(Buffer),
    /// Its bytes are known, but its datagram has not been delivered.
    Solved(Buffer),
    Delivered(Buffer),
}

impl Symbol {
    #[inline]
    pub(super) fn buffer(self) -> Option<Buffer> {
        match self {
            Self::Missing => None,
            Self::Leading(buffer) | Self::Solved(buffer) | Self::Delivered(buffer) => Some(buffer),
        }
    }

    #[inline]
    pub(super) fn is_delivered(self) -> bool {
        matches!(self, Self::Delivered(_))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) symbol: Symbol,
    /// Whether a datagram is known to begin with it.
    pub(super) is_start: bool,
}

const UNKNOWN: Entry = Entry { symbol: Symbol::Missing, is_start: false };

/// An entry for each position from the oldest that is held to the newest that a packet has named.
pub(super) struct History {
    pub(super) store: Store,
    /// The most entries.
    pub(super) capacity: usize,
    entries: VecDeque<Entry>,
    first: Position,
    /// Where a datagram is known to begin, at or past the end of the entries.
    pub(super) next_start: Option<Position>,
}

impl History {
    pub(super) fn new(store: Store, capacity: usize) -> Self {
        Self { store, capacity, entries: VecDeque::new(), first: 0, next_start: None }
    }

    pub(super) fn memory(&self) -> usize {
        self.store.memory() + self.entries.capacity() * size_of::<Entry>()
    }

    #[inline]
    pub(super) fn first(&self) -> Position {
        self.first
    }

    #[inline]
    pub(super) fn end(&self) -> Position {
        self.first + self.entries.len() as u64
    }

    #[inline]
    pub(super) fn at(&self, position: Position) -> Entry {
        self.entries[(position - self.first) as usize]
    }

    #[inline]
    pub(super) fn at_mut(&mut self, position: Position) -> &mut Entry {
        &mut self.entries[(position - self.first) as usize]
    }

    /// The symbols at those of `positions` that are held.
    #[inline]
    pub(super) fn symbols(&self, positions: Range<Position>) -> impl Iterator<Item = Symbol> {
        let index = |at: Position| (at.clamp(self.first, self.end()) - self.first) as usize;
        self.entries.range(index(positions.start)..index(positions.end)).map(|entry| entry.symbol)
    }

    /// A symbol's bytes, if it is held and they are known.
    #[inline]
    pub(super) fn bytes(&self, position: Position) -> Option<&[u8]> {
        match self.symbols(position..position + 1).next()? {
            Symbol::Solved(buffer) | Symbol::Delivered(buffer) => Some(self.store.get(buffer)),
            Symbol::Missing | Symbol::Leading(_) => None,
        }
    }

    /// Gives a symbol's buffer, which is a new one if it had none. The caller sets its state.
    #[inline]
    pub(super) fn buffer_for(&mut self, position: Position) -> Buffer {
        let own = self.at(position).symbol.buffer();
        own.unwrap_or_else(|| self.store.take(self.capacity))
    }

    /// Makes every symbol missing that has not been delivered.
    pub(super) fn forget_undelivered(&mut self) {
        for entry in self.entries.iter_mut().filter(|entry| !entry.symbol.is_delivered()) {
            if let Some(buffer) = std::mem::replace(entry, UNKNOWN).symbol.buffer() {
                self.store.release(buffer);
            }
        }
        self.next_start = None;
    }

    /// Forgets the starts from `position` up to the next datagram that has been delivered.
    pub(super) fn forget_starts_from(&mut self, position: Position) {
        for entry in self.entries.iter_mut().skip((position - self.first) as usize) {
            if entry.symbol.is_delivered() {
                return;
            }
            entry.is_start = false;
        }
        self.next_start = None;
    }

    #[inline]
    pub(super) fn mark_start(&mut self, position: Position) {
        if position < self.end() {
            self.at_mut(position).is_start = true;
        } else {
            self.next_start = Some(position);
        }
    }

    /// Adds what entries it takes to have one for each of `positions`.
    #[inline]
    pub(super) fn cover(&mut self, positions: Range<Position>) {
        while self.first > positions.start {
            self.entries.push_front(UNKNOWN);
            self.first -= 1;
        }
        while self.end() < positions.end {
            self.entries.push_back(UNKNOWN);
        }
        if let Some(start) = self.next_start.take_if(|start| *start < positions.end) {
            self.mark_start(start);
        }
    }

    /// Drops all before `floor`, which may be past the end, and gives `lose` each run of positions
    /// that was not delivered.
    #[inline]
    pub(super) fn drop_before(&mut self, floor: Position, mut lose: impl FnMut(Range<Position>)) {
        if floor <= self.first {
            return;
        }
        let mut lost_from = self.first;
        while self.first < floor
            && let Some(Entry { symbol, .. }) = self.entries.pop_front()
        {
            if let Some(buffer) = symbol.buffer() {
                self.store.release(buffer);
            }
            if symbol.is_delivered() {
                if lost_from < self.first {
                    lose(lost_from..self.first);
                }
                lost_from = self.first + 1;
            }
            self.first += 1;
        }
        self.first = floor;
        self.next_start.take_if(|start| *start < floor);
        if lost_from < floor {
            lose(lost_from..floor);
        }
    }

    /// Puts a history that has no entries at the place of a new stream.
    pub(super) fn begin_at(&mut self, position: Position) {
        self.first = position;
        self.next_start = None;
    }
}
