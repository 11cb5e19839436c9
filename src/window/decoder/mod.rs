//! Takes packets, and delivers datagrams.
//!
//! `history` has an entry for each symbol that is held, `system` solves for the missing ones, and
//! `framing` finds the datagrams among those. `stream` moves the history along, and `sources` and
//! `repairs` take the packets. A symbol's states:
//!
//! | from | when | to |
//! | --- | --- | --- |
//! | `Missing` | it is the oldest unknown of a new equation | `Leading` |
//! | `Leading` | it is the only unknown left in its equation | `Solved` |
//! | `Solved` | its datagram is whole, and its start is proved | `Delivered` |
//! | `Missing`, `Leading`, `Solved` | its source packet arrives | `Delivered` |
//! | `Leading`, `Solved` | packets contradict each other | `Missing` |
//! | any but `Delivered` | the stream leaves it behind | reported as lost |
//!
//! A sender's window never moves back. So the decoder holds the symbols from a little before the
//! latest window that it has seen, and needs no setting for the window's size.

mod framing;
mod history;
mod reception;
mod repairs;
mod report;
mod sources;
mod stream;
mod system;

use std::fmt;
use std::ops::Range;

use framing::{Contradiction, Framing};
use history::{History, Position, Symbol, span_of};
pub use reception::Reception;
pub use report::{Arrival, Counters, Datagram, Event};
use stream::Stream;
use system::System;

use super::coefficients::Coefficients;
use super::store::Store;
use super::{Format, Span};
use crate::engine::{Engine, Limits};
use crate::error::{Result, check_limit};

/// The limit on memory is split evenly between the symbols, the equations, a datagram that is
/// being joined, and the old copy of whichever of those is growing.
const MEMORY_SHARES: u64 = 4;

/// More than the bytes that all the lists have for one symbol, when each has just doubled.
const BOOKKEEPING: u64 = 256;

/// The bytes that the kernels multiply in about one step of the limit on work.
const BYTES_PER_STEP: u64 = 16;

type Report<'a> = &'a mut dyn FnMut(Event<'_>);

/// Delivers the datagrams that arrive, and rebuilds those that do not.
///
/// Each call gives `report` its [events](Event). A datagram is delivered once, as soon as it has
/// arrived or the packets so far determine both its bytes and where it begins. So datagrams may
/// come out of order. From the oldest symbol that a packet has named, every symbol is sooner or
/// later in a datagram or reported as lost.
///
/// The decoder holds about three of the sender's windows, and allocates only when it has to hold
/// more than it ever has. [`Limits::memory`] caps all that it holds, and [`Limits::solver_work`]
/// the work for one packet. It cannot tell a forged or damaged packet from a true one.
pub struct Decoder {
    format: Format,
    reception: Reception,
    limits: Limits,
    stream: Option<Stream>,
    history: History,
    system: System,
    framing: Framing,
    coefficients: Coefficients,
    /// The coefficients of one repair symbol.
    row: Vec<u8>,
    counters: Counters,
}

impl Decoder {
    /// A decoder that joins the stream at the first packet that it is given.
    pub fn new(engine: &Engine, format: Format, reception: Reception) -> Result<Self> {
        format.check()?;
        reception.check()?;
        let mut limits = *engine.limits();
        limits.memory = limits.memory.min(isize::MAX as u64);
        check_limit("memory", Self::memory_for(format, 1), limits.memory)?;
        let wanted = reception.max_window + reception.kept_before(reception.max_window);
        let capacity = (limits.memory / Self::memory_for(format, 1)).min(wanted as u64) as usize;
        Ok(Self {
            format,
            reception,
            limits,
            stream: None,
            history: History::new(Store::new(engine.kernel().0, format.symbol_size), capacity),
            system: System::default(),
            framing: Framing::new(format, reception.max_datagram_size),
            coefficients: Coefficients::new(format.field),
            row: Vec::new(),
            counters: Counters::default(),
        })
    }

    /// The limit on memory that it takes to hold this many symbols.
    fn memory_for(format: Format, symbols: u64) -> u64 {
        symbols * MEMORY_SHARES * (Store::stride(format.symbol_size) as u64 + BOOKKEEPING)
    }

    /// Takes a source packet of the stream with this flow ID, and delivers its datagram.
    pub fn push_source(
        &mut self,
        flow: u8,
        packet: &[u8],
        mut report: impl FnMut(Event<'_>),
    ) -> Result<Arrival> {
        let arrival = self.take_source(flow, packet, &mut report);
        self.counters.duplicates += u64::from(matches!(arrival, Ok(Arrival::Redundant)));
        self.count(arrival)
    }

    /// Takes a repair packet.
    pub fn push_repair(
        &mut self,
        packet: &[u8],
        mut report: impl FnMut(Event<'_>),
    ) -> Result<Arrival> {
        let arrival = self.take_repair(packet, &mut report);
        self.counters.repair += u64::from(arrival.is_ok());
        self.count(arrival)
    }

    /// Gives up all that is missing, for the end of a stream. Packets that name any of the symbols
    /// so far are late from then on.
    pub fn flush(&mut self, mut report: impl FnMut(Event<'_>)) {
        if self.stream.is_some() {
            self.raise_floor(self.history.end(), &mut report);
        }
    }

    /// Flushes, and then joins whatever stream the next packet belongs to, with a new
    /// [`first_esi`](Reception::first_esi). It keeps its memory and its counters.
    pub fn reset(&mut self, first_esi: Option<u32>, report: impl FnMut(Event<'_>)) {
        self.flush(report);
        self.stream = None;
        self.reception.first_esi = first_esi;
    }

    /// The symbols from the oldest that is neither delivered nor given up to the newest that a
    /// packet has named, or `None` before the first packet. Its ESI is what to acknowledge, for
    /// [`Encoder::drop_before`](super::Encoder::drop_before).
    pub fn unsettled(&self) -> Option<Span> {
        let held = self.history.first()..self.history.end();
        let delivered = self.history.symbols(held.clone()).take_while(|s| s.is_delivered()).count();
        self.stream.map(|_| span_of(held.start + delivered as u64..held.end))
    }

    /// The fewest further symbols with which it could rebuild all that it has not given up.
    pub fn lacking(&self) -> u32 {
        let symbols = self.history.symbols(self.history.first()..self.history.end());
        symbols.filter(|&symbol| symbol == Symbol::Missing).count() as u32
    }

    /// What has happened so far.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// The bytes that it holds on the heap.
    pub fn memory(&self) -> u64 {
        let solving = self.system.memory() + self.coefficients.memory() + self.row.capacity();
        (self.history.memory() + self.framing.memory() + solving) as u64
    }

    #[inline]
    fn count(&mut self, arrival: Result<Arrival>) -> Result<Arrival> {
        match arrival {
            Ok(Arrival::New | Arrival::Redundant) => {}
            Ok(Arrival::Late) => self.counters.late += 1,
            Ok(Arrival::Far) => self.counters.far += 1,
            Ok(Arrival::Conflict | Arrival::NewInConflict) => self.counters.conflicts += 1,
            Err(_) => self.counters.refused += 1,
        }
        arrival
    }

    /// An upper estimate of the steps that it takes to enter `count` symbols. `width` is the size
    /// of their window, or zero for source symbols.
    fn work(&self, count: u64, width: u64) -> u64 {
        let equations = self.system.len() as u64 + count.min(width);
        let held = (self.history.end() - self.history.first()).max(width);
        let per_symbol = 4 + self.format.symbol_size as u64 / BYTES_PER_STEP;
        let per_equation = 2 * (per_symbol + held / BYTES_PER_STEP);
        count.saturating_mul(width * per_symbol + equations * per_equation)
    }

    /// Delivers the datagrams that a change to these symbols has completed, or none of them if
    /// any turns out to be impossible.
    fn deliver_solved(
        &mut self,
        changed: Range<Position>,
        report: Report<'_>,
    ) -> std::result::Result<(), Contradiction> {
        let oldest = self.history.first().max(self.trusted_from());
        self.framing.search(&mut self.history, oldest, changed).inspect_err(|_| self.distrust())?;
        for index in 0..self.framing.found.len() {
            let found = self.framing.found[index];
            for position in found.start..found.end {
                let buffer = self.history.buffer_for(position);
                self.history.at_mut(position).symbol = Symbol::Delivered(buffer);
            }
            self.counters.recovered += 1;
            report(Event::Datagram(Datagram {
                bytes: self.framing.bytes(&self.history, found),
                flow: found.flow,
                span: span_of(found.start..found.end),
                is_recovered: true,
            }));
        }
        Ok(())
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder")
            .field("format", &self.format)
            .field("reception", &self.reception)
            .field("counters", &self.counters)
            .finish_non_exhaustive()
    }
}
