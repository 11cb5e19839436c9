//! Makes the FEC packets of a stream.

use std::collections::VecDeque;
use std::fmt;

use fecund_kernels::Kernel;

use super::queue::PacketQueue;
use super::wire::{FEC_HEADERS, FecHeader, MAX_MEDIA_SIZE, Media, Protected, extend, is_rtcp};
use crate::engine::Engine;
use crate::error::{Result, check_range};

/// How far behind the newest packet another may come and still be protected.
const REORDERING: i64 = 128;

/// So many packets in a row that fit only one another are a new stream.
const NEW_STREAM: usize = 8;

/// Why a packet has no position.
#[derive(Clone, Copy)]
enum Misfit {
    /// It is a copy, or from just before the first.
    Useless,
    Stray,
    /// The matrix has to start again at it.
    Restart,
}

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
            (self.start, self.members, self.protected) = (Some(start), 0, Protected::default());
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
/// It ignores RTCP and a few stray packets. A [`Selector`](super::Selector) in front of it also
/// keeps out a second source.
pub struct Encoder {
    kernel: Kernel,
    matrix: Matrix,
    /// The stream's SSRC, and the sequence number at position 0.
    origin: Option<(u32, u16)>,
    /// The highest position so far.
    newest: i64,
    timestamp: u32,
    /// The position and the fingerprint of recent packets.
    recent: Vec<(i64, u64)>,
    /// The last packets with their SSRCs and sequence numbers, if they fitted nowhere.
    strays: PacketQueue<(u32, u16)>,
    row_sums: Vec<Sum>,
    column_sums: Vec<Sum>,
    /// Complete columns: the position at which each is due, and its sum.
    waiting: VecDeque<(i64, usize)>,
    /// The next sequence number of each flow.
    sequences: [u16; 2],
}

impl Encoder {
    /// An encoder that starts its matrix at the first packet.
    pub fn new(engine: &Engine, matrix: Matrix) -> Self {
        let (row_sums, column_sums, waiting) = Default::default();
        let (kernel, recent) = (engine.kernel().0, vec![(0, 0); REORDERING as usize]);
        Self {
            kernel,
            matrix,
            origin: None,
            newest: 0,
            timestamp: 0,
            recent,
            strays: PacketQueue::new(),
            row_sums,
            column_sums,
            waiting,
            sequences: [0; 2],
        }
    }

    /// Changes the matrix from the next packet on, after a [`flush`](Self::flush).
    pub fn set_matrix(&mut self, matrix: Matrix, send: impl FnMut(Flow, &[u8])) {
        self.flush(send);
        (self.matrix, self.origin) = (matrix, None);
    }

    /// Takes a media packet, and gives `send` the FEC packets that are due after it. The media
    /// packet itself is the caller's to send. Fails only if it is neither RTP nor RTCP.
    pub fn push(&mut self, packet: &[u8], mut send: impl FnMut(Flow, &[u8])) -> Result<()> {
        let media = Media::parse(packet, MAX_MEDIA_SIZE);
        let position = media.as_ref().map_or(Err(Misfit::Useless), |media| self.locate(media));
        if is_rtcp(packet) && !position.is_ok_and(|position| (position - self.newest).abs() <= 3) {
            return Ok(());
        }
        let media = media?;
        let position = match position {
            Ok(position) => position,
            Err(Misfit::Useless) => return Ok(()),
            Err(Misfit::Stray) if self.origin.is_some() => {
                self.doubt(&media, &mut send);
                return Ok(());
            }
            Err(_) => self.restart(&media, &mut send),
        };
        self.strays.send_while(|_| true, &mut |_| {});
        self.add(&media, position, &mut send);
        Ok(())
    }

    #[inline]
    fn add(&mut self, media: &Media<'_>, position: i64, send: &mut impl FnMut(Flow, &[u8])) {
        self.recent[(position % REORDERING) as usize] = (position, media.fingerprint());
        self.newest = self.newest.max(position);
        self.timestamp = media.timestamp();
        let (columns, rows) = (u32::from(self.matrix.columns), u32::from(self.matrix.rows));
        let (row, column) = (position as u32 / columns, position as u32 % columns);

        let first_row = if self.matrix.staggered { column * rows / columns } else { 0 };
        if let Some(own_row) = row.checked_sub(first_row) {
            let (round, start) = (own_row / rows, position - i64::from(own_row % rows * columns));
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

    /// Sends the FEC of complete columns now, for the end of a stream or a pause in it.
    pub fn flush(&mut self, mut send: impl FnMut(Flow, &[u8])) {
        while let Some((_, index)) = self.waiting.pop_front() {
            self.send_column(index, &mut send);
        }
    }

    /// The packet's position in the stream, or why it has none.
    #[inline]
    fn locate(&self, media: &Media<'_>) -> Result<i64, Misfit> {
        let (_, first) =
            self.origin.filter(|&(ssrc, _)| ssrc == media.ssrc).ok_or(Misfit::Stray)?;
        let position = extend(media.sequence.wrapping_sub(first), self.newest);
        match self.recent[position.rem_euclid(REORDERING) as usize] {
            _ if (position - self.newest).abs() >= REORDERING => Err(Misfit::Stray),
            _ if position < 0 => Err(Misfit::Useless),
            (seen, fingerprint) if seen == position && fingerprint == media.fingerprint() => {
                Err(Misfit::Useless)
            }
            (seen, _) if seen == position => Err(Misfit::Restart),
            // Positions stay within 32 bits, where division is fast.
            _ if position >= u32::MAX.into() => Err(Misfit::Restart),
            _ => Ok(position),
        }
    }

    /// Keeps a packet that fits nowhere. Several in a row that follow one another are a new stream.
    #[cold]
    fn doubt(&mut self, media: &Media<'_>, send: &mut impl FnMut(Flow, &[u8])) {
        let follows = |(&(ssrc, sequence), _): (&(u32, u16), _)| {
            ssrc == media.ssrc
                && (1..REORDERING as u16).contains(&media.sequence.wrapping_sub(sequence))
        };
        if !self.strays.iter().next_back().is_some_and(follows) {
            self.strays.send_while(|_| true, &mut |_| {});
        }
        self.strays.push((media.ssrc, media.sequence), &[media.bytes]);
        if self.strays.len() == NEW_STREAM {
            let mut strays = std::mem::replace(&mut self.strays, PacketQueue::new());
            self.flush(&mut *send);
            self.origin = None;
            strays.send_while(|_| true, &mut |packet| {
                if let Ok(media) = Media::parse(packet, usize::MAX) {
                    let position =
                        self.locate(&media).unwrap_or_else(|_| self.restart(&media, send));
                    self.add(&media, position, send);
                }
            });
        }
    }

    #[cold]
    fn restart(&mut self, media: &Media<'_>, send: &mut impl FnMut(Flow, &[u8])) -> i64 {
        self.flush(send);
        let (columns, reordering) = (usize::from(self.matrix.columns), REORDERING as usize);
        // Sums are reused in turn, and last long enough for packets somewhat out of order.
        let rounds = 2 + reordering / 4 / (columns * usize::from(self.matrix.rows));
        for (sums, count) in [
            (&mut self.column_sums, rounds * columns),
            (&mut self.row_sums, 2 + reordering / 4 / columns),
        ] {
            sums.resize(count.next_power_of_two(), Sum::default());
            sums.iter_mut().for_each(|sum| sum.start = None);
        }
        self.recent.fill((-1, 0));
        (self.origin, self.newest) = (Some((media.ssrc, media.sequence)), 0);
        0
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
        let base =
            self.origin.map_or(0, |(_, first)| first).wrapping_add(sum.start.unwrap_or(0) as u16);
        let header = FecHeader { flow, base, offset, count: sum.members, protected: sum.protected };
        let sequence = &mut self.sequences[flow as usize];
        let packet = &mut sum.packet[PARITY_START - FEC_HEADERS..];
        packet[..FEC_HEADERS].copy_from_slice(&header.to_bytes(*sequence, self.timestamp));
        *sequence = sequence.wrapping_add(1);
        send(flow, packet);
    }
}

impl fmt::Debug for Encoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Encoder").field("matrix", &self.matrix).finish_non_exhaustive()
    }
}
