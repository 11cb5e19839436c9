//! Runs a transform's moves on one strip.
//!
//! The loops take only whole lines. The end of a symbol that is no whole line, and all that a short
//! source lacks, is *staged*: copied between the symbol and its row, and worked on there.

use core::array;

use super::lookahead::Lookahead;
use super::loops::{Butterflies, Combine, Convert, Differentiate, Multiply, Rows, Run, Turn};
use super::{Factors, Move};
use crate::dot::Addresses;
use crate::lanes::LINE;
use crate::tile::Tile;
use crate::vector::{Job, Vector};

/// Rows shorter than this are not worth a loop each, just to prefetch.
const LEAST_PREFETCHING_ROW: usize = 512;

/// Moves on `len` bytes of each symbol. `scales` has the sources' and then the outputs'.
///
/// Running it needs `len` accessible bytes at each address, or as many as are available, and the
/// symbols that the moves [need](super::Needs). `spare` has their rows and one more, each of `len`
/// bytes rounded up to whole lines.
pub(crate) struct Transform<'a, A> {
    pub(crate) addresses: A,
    pub(crate) sources: usize,
    pub(crate) scales: &'a [u16],
    pub(crate) moves: &'a [Move],
    pub(crate) visits: usize,
    /// How many of the outputs to prefetch. That costs a tenth if they are in cache already.
    pub(crate) cold_outputs: usize,
    pub(crate) spare: *mut u8,
    pub(crate) len: usize,
}

impl<A: Addresses> Job for Transform<'_, A> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Self { ref addresses, sources, len, .. } = self;
        let (pitch, counts) = (len.next_multiple_of(LINE), [sources, self.cold_outputs]);
        let mut state = State {
            transform: &self,
            lookahead: Lookahead::new(addresses, counts, self.visits / 8, len),
            pitch,
            read: 0,
            written: 0,
        };
        // SAFETY: the first row of the spare memory is for zeros, and the moves have their needs.
        unsafe {
            self.spare.write_bytes(0, pitch);
            for step in self.moves {
                state.run::<V>(step);
            }
        }
    }
}

/// A transform under way. Its methods need what the transform needs, and its own moves.
struct State<'a, A> {
    transform: &'a Transform<'a, A>,
    lookahead: Lookahead<'a, A>,
    /// The bytes in a row.
    pitch: usize,
    /// The sources and the outputs that are done.
    read: usize,
    written: usize,
}

/// The symbols of eight rows. A row without one has zeros for a source, and itself for an output.
struct Symbols {
    rows: [*mut u8; 8],
    addresses: [*mut u8; 8],
    lens: [usize; 8],
    scales: [u16; 8],
    /// The bytes that need no staging.
    direct: usize,
}

#[derive(Clone, Copy)]
enum Kind<'a> {
    Inverse,
    Forward,
    /// Forward, after inverse ones with these factors.
    After(&'a [u8; 7]),
}

/// The positions of the bits that are set.
#[inline(always)]
fn ones(mut bits: u8) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let position = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        position
    })
}

impl<A: Addresses> State<'_, A> {
    #[inline(always)]
    fn row(&self, row: u32) -> *mut u8 {
        self.transform.spare.wrapping_add((row as usize + 1) * self.pitch)
    }

    #[inline(always)]
    fn used(&self) -> usize {
        self.read + self.written.min(self.transform.cold_outputs)
    }

    #[inline(always)]
    unsafe fn run<V: Vector>(&mut self, step: &Move) {
        let (pitch, zeros) = (self.pitch, self.transform.spare);
        // SAFETY: every row of a move is in the spare memory.
        unsafe {
            match *step {
                Move::ReadBytes { row, present, ref factors } => {
                    self.read_bytes::<V>(row, present, factors)
                }
                Move::WriteBytes { row, present, ref factors } => {
                    self.write_bytes::<V>(row, present, factors)
                }
                Move::ReadWords { row, present } => self.read_words::<V>(row, present),
                Move::WriteWords { row, present } => self.write_words::<V>(row, present),
                Move::Butterflies { row, run_bits, levels, is_inverse, ref factors } => {
                    let kind = if is_inverse { Kind::Inverse } else { Kind::Forward };
                    self.butterflies::<V>(row, run_bits, levels, kind, factors)
                }
                Move::Turn { row, run_bits, levels, factors: [ref undone, done] } => self
                    .butterflies::<V>(
                        row,
                        run_bits,
                        levels,
                        Kind::After(undone),
                        &done.map(u16::from),
                    ),
                Move::Multiply { from, to, rows, factor, adds } => {
                    let run = Run { from: self.row(from), to: self.row(to), factor };
                    let len = rows as usize * pitch;
                    match adds {
                        true => V::enter(Multiply::<true> { run, len }),
                        false => V::enter(Multiply::<false> { run, len }),
                    }
                }
                Move::Combine { from, to, ref factors, adds } => {
                    let (from, to) = (self.row(from), self.row(to));
                    let base = if adds { to } else { zeros };
                    let ahead = self.lookahead.take(self.used(), 8);
                    V::enter(Combine { from, base, to, factors, len: pitch, ahead });
                }
                Move::Differentiate { row, bits, ref slopes } => {
                    let (start, len) = (self.row(row), pitch);
                    match *slopes == [1; 8] {
                        true => V::enter(Differentiate::<true> { start, bits, slopes, len }),
                        false => V::enter(Differentiate::<false> { start, bits, slopes, len }),
                    }
                }
                Move::Clear { row, rows } => self.row(row).write_bytes(0, rows as usize * pitch),
            }
        }
    }

    #[inline(always)]
    unsafe fn butterflies<V: Vector>(
        &mut self,
        row: u32,
        run_bits: u8,
        levels: u8,
        kind: Kind<'_>,
        factors: &Factors,
    ) {
        let (run, mut done) = (self.pitch << run_bits, 0);
        let is_wide = factors.iter().fold(0, |all, factor| all | factor) > 255;
        while done < run {
            let (start, used) = (self.row(row).wrapping_add(done), self.used());
            let (len, ahead) =
                match self.pitch >= LEAST_PREFETCHING_ROW && self.lookahead.has_more(used) {
                    true => (self.pitch, self.lookahead.take(used, 8)),
                    false => (run - done, &[][..]),
                };
            let to: [*mut u8; 8] = array::from_fn(|i| start.wrapping_add(run.wrapping_mul(i)));
            let from = to.map(<*mut u8>::cast_const);
            let rows = &Rows { from, to, factors, scales: &[1; 8], len, ahead };
            macro_rules! enter {
                ($rows:literal) => {
                    match (kind, is_wide) {
                        (Kind::After(undone), _) => V::enter(Turn::<$rows> { rows, undone }),
                        (Kind::Inverse, true) => {
                            V::enter(Butterflies::<$rows, true, false, true>(rows))
                        }
                        (Kind::Inverse, false) => {
                            V::enter(Butterflies::<$rows, true, false, false>(rows))
                        }
                        (Kind::Forward, true) => {
                            V::enter(Butterflies::<$rows, false, false, true>(rows))
                        }
                        (Kind::Forward, false) => {
                            V::enter(Butterflies::<$rows, false, false, false>(rows))
                        }
                    }
                };
            }
            // SAFETY: the loop uses one run for each of its rows, and stays within that.
            unsafe {
                match levels {
                    1 => enter!(2),
                    2 => enter!(4),
                    _ => enter!(8),
                }
            }
            done += len;
        }
    }

    /// Takes the next sources, or without `READS` the next outputs.
    #[inline(always)]
    fn take<const READS: bool>(&mut self, row: u32, present: u8) -> Symbols {
        let Transform { ref addresses, sources, scales, spare, len, .. } = *self.transform;
        let rows = array::from_fn(|i| self.row(row + i as u32));
        let mut symbols = Symbols {
            rows,
            addresses: if READS { [spare; 8] } else { rows },
            lens: [len; 8],
            scales: [1; 8],
            direct: len,
        };
        for i in ones(present) {
            if READS {
                symbols.addresses[i] = addresses.source(self.read).cast_mut();
                symbols.lens[i] = addresses.available(self.read).min(len);
                symbols.direct = symbols.direct.min(symbols.lens[i]);
                symbols.scales[i] = scales[self.read];
                self.read += 1;
            } else {
                symbols.addresses[i] = addresses.output(self.written);
                symbols.scales[i] = scales[sources + self.written];
                self.written += 1;
            }
        }
        symbols.direct -= symbols.direct % LINE;
        symbols
    }

    /// Three levels between the symbols and their rows, and on the staged bytes within the rows.
    #[inline(always)]
    unsafe fn edge<V: Vector, const READS: bool>(&mut self, symbols: &Symbols, factors: &Factors) {
        let Symbols { rows, addresses, ref scales, direct, .. } = *symbols;
        let (from, to) = if READS { (addresses, rows) } else { (rows, addresses) };
        let (from, ahead) = (from.map(<*mut u8>::cast_const), self.lookahead.take(self.used(), 8));
        let mut rows = Rows { from, to, factors, scales, len: direct, ahead };
        for is_staged in [false, true] {
            if is_staged {
                if direct == self.pitch {
                    return;
                }
                rows.to = symbols.rows.map(|row| row.wrapping_add(direct));
                rows.from = rows.to.map(<*mut u8>::cast_const);
                (rows.len, rows.ahead) = (self.pitch - direct, &[]);
            }
            // SAFETY: every symbol has the direct bytes, and every row has the rest.
            unsafe {
                match *scales == [1; 8] {
                    true => V::enter(Butterflies::<8, READS, false, false>(&rows)),
                    false => V::enter(Butterflies::<8, READS, true, false>(&rows)),
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn read_bytes<V: Vector>(&mut self, row: u32, present: u8, factors: &Factors) {
        let (symbols, len) = (self.take::<true>(row, present), self.transform.len);
        // SAFETY: no more is read of a source than is available, and a row has whole vectors.
        unsafe {
            for at in (symbols.direct..len).step_by(V::BYTES) {
                for i in 0..8 {
                    let from = symbols.addresses[i].wrapping_add(at);
                    V::load_padded(
                        from,
                        symbols.lens[i].saturating_sub(at),
                        V::BYTES.min(len - at),
                    )
                    .store(symbols.rows[i].add(at));
                }
            }
            self.edge::<V, true>(&symbols, factors);
        }
    }

    #[inline(always)]
    unsafe fn write_bytes<V: Vector>(&mut self, row: u32, present: u8, factors: &Factors) {
        let (symbols, len) = (self.take::<false>(row, present), self.transform.len);
        // SAFETY: an output has `len` bytes, and a row has whole vectors.
        unsafe {
            self.edge::<V, false>(&symbols, factors);
            for at in (symbols.direct..len).step_by(V::BYTES) {
                for i in ones(present) {
                    Tile([V::load(symbols.rows[i].add(at))])
                        .store(symbols.addresses[i].add(at), V::BYTES.min(len - at));
                }
            }
        }
    }

    /// Converts between the symbols and their rows, and the staged bytes within the rows.
    #[inline(always)]
    unsafe fn convert<V: Vector, const READS: bool>(&mut self, symbols: &Symbols, present: u8) {
        let Symbols { ref rows, ref addresses, ref scales, direct, .. } = *symbols;
        let (from, to) = if READS { (addresses, rows) } else { (rows, addresses) };
        let (mut runs, mut count) = ([Run { from: from[0], to: to[0], factor: 1 }; 8], 0);
        for i in ones(present) {
            runs[count] = Run { from: from[i], to: to[i], factor: scales[i] };
            count += 1;
        }
        let ahead = self.lookahead.take(self.used(), count);
        // SAFETY: every symbol has the direct bytes, and every row has the rest.
        unsafe {
            V::enter(Convert::<READS> { runs: &runs[..count], len: direct, ahead });
            if direct < self.pitch {
                for (run, i) in runs.iter_mut().zip(ones(present)) {
                    (run.from, run.to) = (rows[i].add(direct), rows[i].add(direct));
                }
                let len = self.pitch - direct;
                V::enter(Convert::<READS> { runs: &runs[..count], len, ahead: &[] });
            }
        }
    }

    /// Where a symbol's last line begins, and half the bytes that it has if it is not whole.
    #[inline(always)]
    fn last_line(&self) -> (usize, usize) {
        (self.transform.len / LINE * LINE, self.transform.len % LINE / 2)
    }

    #[inline(always)]
    unsafe fn read_words<V: Vector>(&mut self, row: u32, present: u8) {
        let (symbols, (last, half)) = (self.take::<true>(row, present), self.last_line());
        let Symbols { rows, addresses, lens, direct, .. } = &symbols;
        // SAFETY: no more is read of a source than is available. If `half` is not zero, a row has a
        // whole line at `last`.
        unsafe {
            for i in ones(!present) {
                rows[i].write_bytes(0, self.pitch);
            }
            for i in ones(if *direct < self.pitch { present } else { 0 }) {
                let (from, staged) = (addresses[i].wrapping_add(*direct), lens[i] - direct);
                rows[i].add(*direct).copy_from(from, staged);
                rows[i].add(lens[i]).write_bytes(0, self.pitch - lens[i]);
                if half > 0 {
                    rows[i].add(last + LINE / 2).copy_from(rows[i].add(last + half), half);
                }
            }
            self.convert::<V, true>(&symbols, present);
        }
    }

    #[inline(always)]
    unsafe fn write_words<V: Vector>(&mut self, row: u32, present: u8) {
        let (symbols, (last, half)) = (self.take::<false>(row, present), self.last_line());
        // SAFETY: an output has `last + 2 · half` bytes, and the rest is as for reading.
        unsafe {
            self.convert::<V, false>(&symbols, present);
            for i in ones(if half > 0 { present } else { 0 }) {
                let (from, to) = (symbols.rows[i].add(last), symbols.addresses[i].add(last));
                to.copy_from(from, half);
                to.add(half).copy_from(from.add(LINE / 2), half);
            }
        }
    }
}
