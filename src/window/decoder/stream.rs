//! Places each packet in the stream, and decides which symbols are still held and trusted.

use std::ops::Range;

use super::history::{Position, span_of};
use super::{Arrival, Decoder, Event, Report};
use crate::window::Span;

/// Where a stream stands once its first packet has come.
#[derive(Clone, Copy)]
pub(super) struct Stream {
    /// Nothing before this is taken. It is before the history until something is dropped.
    floor: Position,
    /// Nothing is rebuilt from the symbols before this, since they were held in a conflict.
    trusted_from: Position,
    /// A start for which there is only the word of [`Reception::first_esi`].
    assumed_start: Option<Position>,
}

impl Decoder {
    /// The positions of a packet's symbols, or why it is of no use.
    #[inline]
    pub(super) fn locate(&mut self, span: Span) -> Result<Range<Position>, Arrival> {
        let Stream { floor, .. } = match self.stream {
            Some(stream) => stream,
            None => self.join(span),
        };
        let end = self.history.end();
        let ahead = span.esi.wrapping_sub(end as u32) as i32;
        let start = end.wrapping_add_signed(ahead.into());
        // The decoder remembers no window's size, but holds a few of them.
        let a_little = (end - self.history.first()).max(self.reception.patience as u64);
        if start > end + u64::from(self.reception.max_gap) || start + a_little < floor {
            Err(Arrival::Far)
        } else if start < floor {
            Err(Arrival::Late)
        } else {
            Ok(start..start + u64::from(span.symbols))
        }
    }

    /// Begins a stream at its first packet.
    #[cold]
    fn join(&mut self, span: Span) -> Stream {
        // That leaves room below for any packet's position.
        let start = (1 << 40) + u64::from(span.esi);
        let since_first = self.reception.first_esi.map(|first| span.esi.wrapping_sub(first));
        let room = (self.history.capacity as u64).saturating_sub(span.symbols.into());
        let assumed_start =
            since_first.map(u64::from).filter(|&since| since <= room).map(|since| start - since);
        self.history.begin_at(start);
        *self.stream.insert(Stream { floor: start - room, trusted_from: 0, assumed_start })
    }

    /// Makes the history cover a packet's symbols, or as many of the last ones as it has room for.
    #[inline]
    pub(super) fn admit(&mut self, positions: Range<Position>, report: Report<'_>) {
        let floor = positions.end - self.history.capacity as u64;
        self.raise_floor(floor.min(positions.start), report);
        if floor > positions.start {
            // These are about to be delivered, and so are not lost.
            self.history.drop_before(floor, |_| {});
            self.raise_floor(floor, report);
        }
        self.history.cover(positions.start.max(floor)..positions.end);
        self.settle_assumed_start(positions.start);
    }

    /// Takes the stream's first ESI for a start when a packet names it, unless one names an earlier
    /// symbol. That shows a stream that is wrapping, so what followed from the start goes too.
    #[inline]
    fn settle_assumed_start(&mut self, named: Position) {
        let Some(stream) = &mut self.stream else { return };
        let Some(assumed) = stream.assumed_start else { return };
        if assumed < stream.floor {
            stream.assumed_start = None;
        } else if named == assumed {
            self.history.mark_start(assumed);
        } else if named < assumed {
            stream.assumed_start = None;
            self.history.forget_starts_from(assumed);
        }
    }

    /// Gives up what is missing before `floor`.
    #[inline]
    pub(super) fn raise_floor(&mut self, floor: Position, report: Report<'_>) {
        let Some(stream) = self.stream.as_mut().filter(|stream| stream.floor < floor) else {
            return;
        };
        stream.floor = floor;
        self.history.drop_before(floor, |lost| {
            self.counters.lost_symbols += lost.end - lost.start;
            report(Event::Lost(span_of(lost)));
        });
        self.system.drop_before(floor);
    }

    #[inline]
    pub(super) fn trusted_from(&self) -> Position {
        self.stream.map_or(0, |stream| stream.trusted_from)
    }

    /// Forgets all that repair has shown, and keeps later repair away from the symbols held now.
    /// They may be from before the sender restarted, and a sum that mixed the two streams would
    /// give a datagram that nobody sent.
    #[cold]
    pub(super) fn distrust(&mut self) {
        self.system.clear();
        self.history.forget_undelivered();
        if let Some(stream) = &mut self.stream {
            stream.trusted_from = self.history.end();
            stream.assumed_start = None;
        }
    }
}
