//! Takes source packets.

use std::ops::Range;

use super::history::{Position, Symbol};
use super::{Arrival, Datagram, Decoder, Event, Report};
use crate::error::Result;
use crate::window::Span;
use crate::window::wire::{Framed, parse_source};

impl Decoder {
    pub(super) fn take_source(
        &mut self,
        flow: u8,
        packet: &[u8],
        report: Report<'_>,
    ) -> Result<Arrival> {
        let (bytes, esi) = parse_source(packet)?;
        let framed = Framed::new(flow, bytes, self.reception.max_datagram_size)?;
        let span = Span { esi, symbols: self.format.symbols_for(bytes.len()) as u32 };
        let own = match self.locate(span) {
            Ok(positions) => positions,
            Err(arrival) => return Ok(arrival),
        };
        if self.history.symbols(own.clone()).any(Symbol::is_delivered) {
            return Ok(self.compare_with_delivered(framed, own));
        }

        self.admit(own.clone(), report);
        let mut is_consistent = self.enter_source(framed, own.clone());
        self.counters.received += 1;
        report(Event::Datagram(Datagram { bytes, flow, span, is_recovered: false }));

        // Its two ends are starts, which may tell something of the symbols on either side.
        let around = (own.start - 1).max(self.history.first())..self.history.end().min(own.end + 1);
        if self.system.solved.is_some()
            || !self.history.symbols(around.clone()).all(Symbol::is_delivered)
        {
            let solved = self.system.solved.take().unwrap_or(around.clone());
            let changed = solved.start.min(around.start)..solved.end.max(around.end);
            is_consistent &= self.deliver_solved(changed, report).is_ok();
        }
        Ok(if is_consistent { Arrival::New } else { Arrival::NewInConflict })
    }

    fn compare_with_delivered(&mut self, framed: Framed<'_>, own: Range<Position>) -> Arrival {
        let is_same = |(index, position)| {
            self.history.bytes(position).is_some_and(|symbol| framed.has_symbol(index, symbol))
        };
        if own.clone().enumerate().all(is_same) && self.history.at(own.start).is_start {
            return Arrival::Redundant;
        }
        self.distrust();
        Arrival::Conflict
    }

    /// Stores a datagram's symbols, and says whether they agree with what repair had shown.
    #[inline]
    fn enter_source(&mut self, framed: Framed<'_>, own: Range<Position>) -> bool {
        let held = own.start.max(self.history.first())..own.end;
        // A datagram that has arrived is never refused, so here the equations have to go.
        if self.system.len() > 0 && self.work(held.end - held.start, 0) > self.limits.solver_work {
            self.distrust();
        }
        let kernel = self.history.store.kernel;
        let mut is_consistent = true;
        for position in held.clone() {
            let index = (position - own.start) as usize;
            let entry = self.history.at(position);
            is_consistent &= index == 0 || !entry.is_start;
            let write = |symbol: &mut [u8]| framed.write_symbol(kernel, index, symbol);
            if let Symbol::Solved(buffer) = entry.symbol {
                is_consistent &= framed.has_symbol(index, self.history.store.get(buffer));
                write(self.history.store.get_mut(buffer));
                self.history.at_mut(position).symbol = Symbol::Delivered(buffer);
            } else {
                self.system.add_source(&mut self.history, position, write);
            }
            self.history.at_mut(position).is_start = index == 0;
        }
        if !is_consistent {
            self.distrust();
        } else if own.start >= self.trusted_from() {
            self.history.mark_start(own.end);
        }
        is_consistent
    }
}
