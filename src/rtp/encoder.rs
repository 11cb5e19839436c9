//! Makes the FEC packets of a stream.

use std::collections::VecDeque;
use std::fmt;

use fecund_kernels::Kernel;

use super::classifier::{Event, Unclocked};
use super::queue::heap_size;
use super::wire::{FEC_HEADERS, FecHeader, MAX_MEDIA_SIZE, Media, Protected, SsrcChange};
use crate::engine::Engine;
use crate::error::{Result, check_range};

/// Where the parity starts in its buffer: after the headers, and aligned for the vector stores.
const PARITY_START: usize = FEC_HEADERS.next_multiple_of(32);

/// Which of the two FEC streams a packet belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Flow {
    /// Sent to the media port plus 2.
    Column,
    /// Sent to the media port plus 4.
    Row,
}

impl Flow {
    /// What to add to the media port: 2 or 4.
    pub fn port_offset(self) -> u16 {
        match self {
            Self::Column => 2,
            Self::Row => 4,
        }
    }
}

/// How packets are arranged: row by row, in L columns and D rows.
///
/// The standard asks every receiver to support L ≤ 20, 4 ≤ D ≤ 20 and L × D ≤ 100, with rows
/// from L = 4.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Matrix {
    columns: u8,
    rows: u8,
    columns_only: bool,
    staggered: bool,
}

impl Matrix {
    /// Protects both the columns and the rows, with all columns starting in the same row.
    pub fn new(columns: u32, rows: u32) -> Result<Self> {
        check_range("columns (L)", columns, 1_u8, u8::MAX)?;
        check_range("rows (D)", rows, 1_u8, u8::MAX)?;
        // A column's FEC must still be within half the sequence numbers of its first packet.
        check_range("columns × rows", columns * rows, 1_u8, 16_000_u16)?;
        Ok(Self { columns: columns as u8, rows: rows as u8, columns_only: false, staggered: false })
    }

    /// Sends no row FEC.
    #[must_use]
    pub fn columns_only(self, columns_only: bool) -> Self {
        Self { columns_only, ..self }
    }

    /// Starts the columns in different rows, so that each one's FEC can follow it at once.
    #[must_use]
    pub fn staggered(self, staggered: bool) -> Self {
        Self { staggered, ..self }
    }
}

/// Divides by L or D with a multiplication, which takes a quarter of the time of a division.
#[derive(Clone, Copy)]
struct Divisor {
    /// Just over 2⁴⁰ divided by it. The excess is too small to reach a quotient of 32 bits.
    reciprocal: u64,
}

impl Divisor {
    fn new(divisor: u8) -> Self {
        Self { reciprocal: (1 << 40) / u64::from(divisor) + 1 }
    }

    #[inline]
    fn divide(self, number: u32) -> u32 {
        ((u128::from(number) * u128::from(self.reciprocal)) >> 40) as u32
    }
}

/// The parity of one row or column so far.
#[derive(Clone, Default)]
struct Sum {
    /// The position of its first packet.
    start: Option<i64>,
    members: u8,
    protected: Protected,
    /// Room for the headers, then the parity of the bodies.
    packet: Vec<u8>,
    is_waiting: bool,
}

impl Sum {
    /// Returns the number of members, or 0 if a later row or column has taken this one's place.
    #[inline]
    fn add(&mut self, start: i64, media: &Media<'_>, kernel: Kernel) -> u8 {
        let body = media.body();
        if self.start < Some(start) {
            self.start = Some(start);
            self.members = 0;
            self.protected = Protected::default();
            self.packet.resize(PARITY_START, 0);
        } else if self.start > Some(start) {
            return 0;
        }
        let (shared, longer) = body.split_at(body.len().min(self.packet.len() - PARITY_START));
        if !shared.is_empty() {
            kernel.xor_add(&mut self.packet[PARITY_START..][..shared.len()], &[shared]);
        }
        if !longer.is_empty() {
            self.packet.extend_from_slice(longer);
        }
        self.protected ^= media.protected;
        self.members += 1;
        self.members
    }
}

/// Makes the FEC packets of an RTP stream.
///
/// A row's FEC follows its last packet at once. A column's follows between L and L × D packets
/// later, evenly spread. A row or column of which a packet never comes gets none.
///
/// It tells the stream from RTCP, strays and other sources as a [`Decoder`](super::Decoder) does,
/// and starts its matrix anew when the sender restarts. The caller still sends those other packets,
/// unless a [`Selector`](super::Selector) keeps them out.
pub struct Encoder {
    classifier: Unclocked,
    grid: Grid,
}

impl Encoder {
    /// An encoder that starts its matrix at the first packet.
    pub fn new(engine: &Engine, matrix: Matrix) -> Self {
        let grid = Grid {
            kernel: engine.kernel().0,
            matrix,
            by_columns: Divisor::new(matrix.columns),
            by_rows: Divisor::new(matrix.rows),
            origin: None,
            newest: 0,
            ssrc: 0,
            timestamp: 0,
            ssrc_change: None,
            row_sums: Vec::new(),
            column_sums: Vec::new(),
            waiting: VecDeque::new(),
            sequences: [0; 2],
        };
        Self { classifier: Unclocked::new(), grid }
    }

    /// The bytes of memory that it holds.
    pub fn memory(&self) -> u64 {
        let Grid { row_sums, column_sums, waiting, .. } = &self.grid;
        let parities: usize =
            row_sums.iter().chain(column_sums).map(|sum| heap_size(&sum.packet)).sum();
        let lists = heap_size(row_sums)
            + heap_size(column_sums)
            + waiting.capacity() * size_of::<(i64, usize)>();
        (self.classifier.memory() + parities + lists) as u64
    }

    /// Changes the matrix from the next packet on, after a [`flush`](Self::flush).
    pub fn set_matrix(&mut self, matrix: Matrix, send: impl FnMut(Flow, &[u8])) {
        self.flush(send);
        self.grid.matrix = matrix;
        self.grid.by_columns = Divisor::new(matrix.columns);
        self.grid.by_rows = Divisor::new(matrix.rows);
        self.grid.origin = None;
    }

    /// Takes a media packet, and gives `send` the FEC packets that are due after it. The media
    /// packet itself is the caller's to send. Fails only if it is neither RTP nor RTCP.
    pub fn push(&mut self, packet: &[u8], mut send: impl FnMut(Flow, &[u8])) -> Result<()> {
        if !self.classifier.is_rtcp(packet) {
            let media = Media::parse(packet, MAX_MEDIA_SIZE)?;
            self.classifier.push(&media, |event| self.grid.take(event, &mut send));
        }
        Ok(())
    }

    /// Sends the FEC of complete columns now, for the end of a stream or a pause in it.
    pub fn flush(&mut self, mut send: impl FnMut(Flow, &[u8])) {
        self.classifier.flush(|event| self.grid.take(event, &mut send));
        self.grid.flush(&mut send);
    }
}

/// The rows and columns of one life of the stream.
struct Grid {
    kernel: Kernel,
    matrix: Matrix,
    by_columns: Divisor,
    by_rows: Divisor,
    /// The number of the packet at position 0. `None` if the next packet is to be that.
    origin: Option<i64>,
    /// The highest position so far, with its packet's SSRC and timestamp.
    newest: i64,
    ssrc: u32,
    timestamp: u32,
    ssrc_change: Option<SsrcChange>,
    row_sums: Vec<Sum>,
    column_sums: Vec<Sum>,
    /// Complete columns: the position at which each is due, and its sum.
    waiting: VecDeque<(i64, usize)>,
    /// The next sequence number of each flow.
    sequences: [u16; 2],
}

impl Grid {
    #[inline]
    fn take(&mut self, event: Event<'_>, send: &mut impl FnMut(Flow, &[u8])) {
        match event {
            Event::Start { .. } => {
                self.flush(send);
                self.origin = None;
            }
            Event::Media { media, number, .. } => {
                // Positions stay within 32 bits, where division is fast.
                let origin = match self.origin {
                    Some(origin) if number - origin < u32::MAX.into() => origin,
                    _ => self.restart(media, number, send),
                };
                if number >= origin {
                    self.note_newest(media, number, number - origin);
                    self.add(media, number - origin, send);
                }
            }
            Event::Fec { .. } => {}
        }
    }

    #[inline]
    fn note_newest(&mut self, media: &Media<'_>, number: i64, position: i64) {
        if position <= self.newest {
            return;
        }
        if media.ssrc != self.ssrc {
            // After a gap, the place of the change is not known.
            let change = SsrcChange { from: self.ssrc, to: media.ssrc, first: number };
            self.ssrc_change = (position == self.newest + 1).then_some(change);
            self.ssrc = media.ssrc;
        }
        self.newest = position;
        self.timestamp = media.timestamp();
    }

    #[inline]
    fn add(&mut self, media: &Media<'_>, position: i64, send: &mut impl FnMut(Flow, &[u8])) {
        let columns = u32::from(self.matrix.columns);
        let rows = u32::from(self.matrix.rows);
        let row = self.by_columns.divide(position as u32);
        let column = position as u32 - row * columns;

        let first_row =
            if self.matrix.staggered { self.by_columns.divide(column * rows) } else { 0 };
        if let Some(own_row) = row.checked_sub(first_row) {
            let round = self.by_rows.divide(own_row);
            let start = position - i64::from((own_row - round * rows) * columns);
            let index = (round * columns + column) as usize & (self.column_sums.len() - 1);
            if self.column_sums[index].start < Some(start) {
                self.send_column(index, send);
            }
            if self.column_sums[index].add(start, media, self.kernel) == self.matrix.rows {
                let delay =
                    if self.matrix.staggered { columns } else { columns + column * (rows - 1) };
                self.column_sums[index].is_waiting = true;
                self.waiting.push_back((start + i64::from((rows - 1) * columns + delay), index));
            }
        }
        if !self.matrix.columns_only {
            let index = row as usize & (self.row_sums.len() - 1);
            if self.row_sums[index].add(position - i64::from(column), media, self.kernel)
                == self.matrix.columns
            {
                self.send(Flow::Row, index, send);
            }
        }
        while let Some(&(_, index)) = self.waiting.front().filter(|&&(due, _)| due <= self.newest) {
            self.waiting.pop_front();
            self.send_column(index, send);
        }
    }

    fn flush(&mut self, send: &mut impl FnMut(Flow, &[u8])) {
        while let Some((_, index)) = self.waiting.pop_front() {
            self.send_column(index, send);
        }
    }

    /// Starts the matrix at this packet, and returns its number.
    #[cold]
    fn restart(
        &mut self,
        media: &Media<'_>,
        number: i64,
        send: &mut impl FnMut(Flow, &[u8]),
    ) -> i64 {
        self.flush(send);
        let columns = usize::from(self.matrix.columns);
        // Sums are reused in turn, and last long enough for packets somewhat out of order.
        let reordering = Unclocked::REORDERING / 4;
        let rounds = 2 + reordering / (columns * usize::from(self.matrix.rows));
        for (sums, count) in [
            (&mut self.column_sums, rounds * columns),
            (&mut self.row_sums, 2 + reordering / columns),
        ] {
            sums.resize(count.next_power_of_two(), Sum::default());
            for sum in sums.iter_mut() {
                sum.start = None;
            }
        }
        self.origin = Some(number);
        self.newest = 0;
        self.ssrc = media.ssrc;
        self.timestamp = media.timestamp();
        self.ssrc_change = None;
        number
    }

    fn send_column(&mut self, index: usize, send: &mut impl FnMut(Flow, &[u8])) {
        if std::mem::take(&mut self.column_sums[index].is_waiting) {
            self.send(Flow::Column, index, send);
        }
    }

    fn send(&mut self, flow: Flow, index: usize, send: &mut impl FnMut(Flow, &[u8])) {
        let (sum, offset) = match flow {
            Flow::Column => (&mut self.column_sums[index], self.matrix.columns),
            Flow::Row => (&mut self.row_sums[index], 1),
        };
        let first = self.origin.unwrap_or(0) + sum.start.unwrap_or(0);
        let header = FecHeader {
            flow,
            base: first as u16,
            offset,
            count: sum.members,
            protected: sum.protected,
        };
        // No longer burst of losses than two rows can be repaired.
        let is_near =
            |change: &SsrcChange| first < change.first + 2 * i64::from(self.matrix.columns);
        let stamp = self
            .ssrc_change
            .filter(is_near)
            .map_or(self.timestamp, |change| change.to_stamp(self.timestamp));
        let sequence = &mut self.sequences[flow as usize];
        let packet = &mut sum.packet[PARITY_START - FEC_HEADERS..];
        packet[..FEC_HEADERS].copy_from_slice(&header.to_bytes(*sequence, stamp));
        *sequence = sequence.wrapping_add(1);
        send(flow, packet);
    }
}

impl fmt::Debug for Encoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Encoder").field("matrix", &self.grid.matrix).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::Divisor;

    #[test]
    fn a_divisor_gives_the_quotient_at_both_ends_of_the_range() {
        for divisor in 1..=u8::MAX {
            for number in (0..1000).chain(u32::MAX - 1000..=u32::MAX) {
                assert_eq!(Divisor::new(divisor).divide(number), number / u32::from(divisor));
            }
        }
    }
}
