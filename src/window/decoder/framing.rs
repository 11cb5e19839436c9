//! Finds the datagrams among solved symbols.
//!
//! A solved symbol does not say whether a datagram begins with it, and the middle of one datagram
//! can look just like a whole other one: a symbol of zeros reads as an empty datagram. So a start
//! has to be proved. A source packet proves its own and the next one's, and the length at a proved
//! start proves the next. Neither end of a repair packet's window proves anything, since a sender
//! may move both by single symbols.
//!
//! Behind a start whose length is missing, the next one may be anywhere within the longest
//! datagram. The search follows all those readings at once, and drops each as its length or its
//! padding turns out impossible. A position is a start if no reading steps over it. Where every
//! datagram fits one symbol, that is every position.

use std::ops::Range;

use super::history::{History, Position};
use crate::window::Format;
use crate::window::wire::{DATAGRAM_HEADER, is_zero};

/// The symbols at a proved start are no datagram, so some packet was false.
pub(super) struct Contradiction;

/// A datagram, as its header describes it.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub(super) start: Position,
    pub(super) end: Position,
    pub(super) flow: u8,
    length: usize,
}

pub(super) struct Framing {
    format: Format,
    max_size: usize,
    /// The symbols of the longest datagram.
    longest: u64,
    /// For each position of the gap being searched, whether a possible datagram ends before it.
    may_start: Vec<bool>,
    /// The whole datagrams of the last search, in order.
    pub(super) found: Vec<Found>,
    /// Joins a datagram of several symbols.
    joined: Vec<u8>,
}

impl Framing {
    pub(super) fn new(format: Format, max_size: usize) -> Self {
        let longest = format.symbols_for(max_size) as u64;
        let (may_start, found, joined) = Default::default();
        Self { format, max_size, longest, may_start, found, joined }
    }

    pub(super) fn memory(&self) -> usize {
        let found = self.found.capacity() * size_of::<Found>();
        self.may_start.capacity() + found + self.joined.capacity()
    }

    /// Lists the datagrams that are whole after a change to the `changed` symbols. It does not
    /// look before `oldest`.
    pub(super) fn search(
        &mut self,
        history: &mut History,
        oldest: Position,
        changed: Range<Position>,
    ) -> Result<(), Contradiction> {
        // No search needs more room than this, so a rare long gap allocates nothing.
        let held = (history.end() - history.first()) as usize;
        self.may_start.clear();
        self.may_start.reserve(held);
        self.found.clear();
        self.found.reserve(held);

        let mut start = changed.start.max(oldest);
        while start > oldest && start < changed.end && !history.at(start).is_start {
            start -= 1;
        }
        while start < changed.end {
            let next = (start + 1..history.end()).find(|&next| history.at(next).is_start);
            let gap = start..next.unwrap_or(history.end());
            start = gap.end;
            if !history.at(gap.start).symbol.is_delivered() {
                self.search_gap(history, gap, next.or(history.next_start))?;
            }
        }
        Ok(())
    }

    /// No start is proved after the gap's first position and before `next_start`.
    fn search_gap(
        &mut self,
        history: &mut History,
        gap: Range<Position>,
        next_start: Option<Position>,
    ) -> Result<(), Contradiction> {
        self.may_start.clear();
        self.may_start.resize((gap.end - gap.start) as usize, false);
        // Up to here, any position may be a start.
        let mut unknown_until = match history.at(gap.start).is_start {
            true => gap.start,
            false => gap.start + self.longest - 1,
        };
        // No possible datagram ends after this.
        let mut reach = unknown_until;
        for (index, start) in gap.clone().enumerate() {
            if start > unknown_until && !self.may_start[index] {
                continue;
            }
            let is_proved = start >= reach;
            if is_proved {
                history.mark_start(start);
            }
            let Some(datagram) = self.read_header(history, start) else {
                unknown_until = start + self.longest;
                reach = reach.max(unknown_until);
                continue;
            };
            if !self.is_possible(history, datagram, next_start) {
                if is_proved {
                    return Err(Contradiction);
                }
                continue;
            }
            reach = reach.max(datagram.end);
            if datagram.end < gap.end {
                self.may_start[(datagram.end - gap.start) as usize] = true;
            }
            if is_proved {
                history.mark_start(datagram.end);
                if (start..datagram.end).all(|position| history.bytes(position).is_some()) {
                    self.found.push(datagram);
                }
            }
        }
        Ok(())
    }

    /// The header spans several symbols if they have fewer than three bytes. The flow ID is read
    /// only for a whole datagram, so the length is enough here.
    fn read_header(&self, history: &History, start: Position) -> Option<Found> {
        let size = self.format.symbol_size;
        let byte = |at: usize| Some(history.bytes(start + (at / size) as u64)?[at % size]);
        let length = u16::from_be_bytes([byte(1)?, byte(2)?]).into();
        let end = start + self.format.symbols_for(length) as u64;
        Some(Found { start, end, flow: byte(0).unwrap_or(0), length })
    }

    fn is_possible(&self, history: &History, found: Found, next_start: Option<Position>) -> bool {
        let used = (DATAGRAM_HEADER + found.length - 1) % self.format.symbol_size + 1;
        found.length <= self.max_size
            && next_start.is_none_or(|next| found.end <= next)
            && history.bytes(found.end - 1).is_none_or(|last| is_zero(&last[used..]))
    }

    /// The bytes of a whole datagram.
    pub(super) fn bytes<'a>(&'a mut self, history: &'a History, found: Found) -> &'a [u8] {
        let framed = match history.bytes(found.start) {
            Some(only) if found.end == found.start + 1 => only,
            _ => {
                self.joined.clear();
                let size = (found.end - found.start) as usize * self.format.symbol_size;
                self.joined.reserve_exact(size);
                for symbol in (found.start..found.end).filter_map(|at| history.bytes(at)) {
                    self.joined.extend_from_slice(symbol);
                }
                &self.joined
            }
        };
        &framed[DATAGRAM_HEADER..][..found.length]
    }
}
