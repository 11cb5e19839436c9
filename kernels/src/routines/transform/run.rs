//! Runs a transform's moves on one strip.
//!
//! The loops take only whole lines. The end of a symbol that is no whole line, and all that a short
//! source lacks, is *staged*: copied between the symbol and its row, and worked on there.

use core::{array, ptr, slice};

use super::directory::{Directory, Shape};
use super::loops::{Butterflies, Combine, Convert, Differentiate, Multiply, Rows, Run, Turn};
use super::{Factors, Move, ones};
use crate::backend::lanes::LINE;
use crate::backend::vector::{Job, Vector};
use crate::routines::addresses::Addresses;
use crate::routines::tile::Tile;

/// Rows shorter than this are not worth a loop each, just to prefetch.
const LEAST_PREFETCHING_ROW: usize = 512;

/// Moves on `len` bytes of each symbol. `scales` has the sources' and then the outputs'.
///
/// Running it needs `len` accessible bytes at each address, or as many as are available, and the
/// symbols that the moves [need](super::Needs). `spare` has their rows and one more, each of `len`
/// bytes rounded up to whole lines. `directory` has the room that they need for addresses.
pub(crate) struct Transform<'a, A> {
    pub(crate) addresses: A,
    pub(crate) sources: usize,
    pub(crate) scales: &'a [u16],
    pub(crate) moves: &'a [Move],
    pub(crate) visits: usize,
    /// Whether to prefetch the outputs. That costs a tenth if they are in cache already.
    pub(crate) has_cold_outputs: bool,
    /// Needs moves that [allow it](super::leaves_rows_as_outputs), and outputs in one buffer.
    pub(crate) may_work_in_outputs: bool,
    pub(crate) spare: *mut u8,
    pub(crate) directory: *mut *mut u8,
    pub(crate) len: usize,
}

impl<A: Addresses> Job for Transform<'_, A> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Self { ref addresses, sources, has_cold_outputs, len, .. } = self;
        let outputs = self.scales.len() - sources;
        let shape = Shape { sources, outputs, has_cold_outputs, loops: self.visits / 8, len };
        // SAFETY: the directory has that room, which nothing else uses. The moves have their needs.
        unsafe {
            let room = slice::from_raw_parts_mut(self.directory, 2 * sources + outputs);
            let directory = Directory::new(addresses, shape, room);
            let works_in_outputs = self.may_work_in_outputs && lie_as_rows(directory.outputs, len);
            let mut state = State {
                transform: &self,
                borrowed: if works_in_outputs { directory.outputs } else { &[] },
                directory,
                has_zeros: false,
                pitch: len.next_multiple_of(LINE),
                read: 0,
                written: 0,
            };
            for step in self.moves {
                state.run::<V>(step);
            }
        }
    }
}

/// Whether symbols of `len` bytes are whole lines, one after another. Working in them then saves
/// the caches a block of scratch.
#[inline(always)]
fn lie_as_rows(symbols: &[*mut u8], len: usize) -> bool {
    let first = symbols.first().map_or(0, |first| first.addr());
    let strays =
        symbols.iter().enumerate().map(|(index, symbol)| symbol.addr() ^ (first + index * len));
    (first | len).is_multiple_of(LINE) && strays.fold(0, |all, stray| all | stray) == 0
}

/// A transform under way. Its methods need what the transform needs, and its own moves.
struct State<'a, A> {
    transform: &'a Transform<'a, A>,
    directory: Directory<'a>,
    /// The first rows, if those are the outputs themselves.
    borrowed: &'a [*mut u8],
    /// Whether the first row of the spare memory has been filled with zeros.
    has_zeros: bool,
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
    scales: [u16; 8],
    lens: [usize; 8],
    /// The bytes that need no staging.
    direct: usize,
}

impl Symbols {
    const NONE: Self = Self {
        rows: [ptr::null_mut(); 8],
        addresses: [ptr::null_mut(); 8],
        scales: [1; 8],
        lens: [0; 8],
        direct: 0,
    };

    /// The way between the symbols and their rows, for the direct bytes.
    #[inline(always)]
    fn passage<'a>(&'a self, reads: bool, factors: &'a Factors, ahead: &'a [*mut u8]) -> Rows<'a> {
        let Self { rows, addresses, scales, direct, .. } = self;
        let (from, to) = if reads { (addresses, rows) } else { (rows, addresses) };
        Rows { from, to, factors, scales, len: *direct, ahead }
    }

    /// Where the staged bytes of each row begin.
    #[inline(always)]
    fn staged(&self) -> [*mut u8; 8] {
        self.rows.map(|row| row.wrapping_add(self.direct))
    }
}

#[derive(Clone, Copy)]
enum Kind<'a> {
    Inverse,
    Forward,
    /// Forward, after inverse ones with these factors.
    After(&'a [u8; 7]),
}

impl<A: Addresses> State<'_, A> {
    #[inline(always)]
    fn row(&self, row: u32) -> *mut u8 {
        match self.borrowed.get(row as usize) {
            Some(&output) => output,
            None => self.transform.spare.wrapping_add((row as usize + 1) * self.pitch),
        }
    }

    #[inline(always)]
    fn used(&self) -> usize {
        self.directory.used(self.read, self.written)
    }

    /// A row of zeros.
    #[inline(always)]
    unsafe fn zeros(&mut self) -> *mut u8 {
        if !self.has_zeros {
            // SAFETY: the first row of the spare memory is for this.
            unsafe { self.transform.spare.write_bytes(0, self.pitch) };
            self.has_zeros = true;
        }
        self.transform.spare
    }

    #[inline(always)]
    unsafe fn run<V: Vector>(&mut self, step: &Move) {
        let pitch = self.pitch;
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
                    let from = self.row(from);
                    let to = self.row(to);
                    let base = if adds { to } else { self.zeros() };
                    let ahead = self.directory.take(self.used(), 8);
                    V::enter(Combine { from, base, to, factors, len: pitch, ahead });
                }
                Move::Differentiate { row, bits, ref slopes } => {
                    let start = self.row(row);
                    let len = pitch;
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
        let run = self.pitch << run_bits;
        let mut done = 0;
        let is_wide = factors.iter().fold(0, |all, factor| all | factor) > 255;
        while done < run {
            let start = self.row(row).wrapping_add(done);
            let used = self.used();
            let (len, ahead) =
                match self.pitch >= LEAST_PREFETCHING_ROW && self.directory.has_more(used) {
                    true => (self.pitch, self.directory.take(used, 8)),
                    false => (run - done, &[][..]),
                };
            let to: &[*mut u8; 8] = &array::from_fn(|i| start.wrapping_add(run.wrapping_mul(i)));
            let rows = &Rows { from: to, to, factors, scales: &[1; 8], len, ahead };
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

    /// Fills `symbols` with the next sources, or without `READS` with the next outputs.
    #[inline(always)]
    unsafe fn take<const READS: bool>(&mut self, row: u32, present: u8, symbols: &mut Symbols) {
        let Transform { ref addresses, sources, scales, len, .. } = *self.transform;
        let (places, scales) = match READS {
            true => (&self.directory.sources[self.read..], &scales[self.read..]),
            false => (&self.directory.outputs[self.written..], &scales[sources + self.written..]),
        };
        let first = self.row(row);
        let pitch = self.pitch;
        symbols.rows = array::from_fn(|i| first.wrapping_add(i * pitch));
        let mut count = 0;
        if present == u8::MAX {
            symbols.addresses.copy_from_slice(&places[..8]);
            symbols.scales.copy_from_slice(&scales[..8]);
            count = 8;
        } else {
            // SAFETY: the conditions are the caller's own.
            symbols.addresses = if READS { [unsafe { self.zeros() }; 8] } else { symbols.rows };
            for i in ones(present) {
                symbols.addresses[i] = places[count];
                symbols.scales[i] = scales[count];
                count += 1;
            }
        }
        symbols.lens = [len; 8];
        symbols.direct = len;
        if READS && addresses.has_short_sources() {
            for (source, i) in (self.read..).zip(ones(present)) {
                symbols.lens[i] = addresses.available(source).min(len);
                symbols.direct = symbols.direct.min(symbols.lens[i]);
            }
        }
        symbols.direct -= symbols.direct % LINE;
        *(if READS { &mut self.read } else { &mut self.written }) += count;
    }

    /// Three levels between the symbols and their rows, and on the staged bytes within the rows.
    #[inline(always)]
    unsafe fn edge<V: Vector, const READS: bool>(&mut self, symbols: &Symbols, factors: &Factors) {
        let direct = symbols.passage(READS, factors, self.directory.take(self.used(), 8));
        // SAFETY: every symbol has the direct bytes, and every row has the rest.
        unsafe {
            three_levels::<V, READS>(&direct);
            if direct.len < self.pitch {
                let to = &symbols.staged();
                let len = self.pitch - direct.len;
                three_levels::<V, READS>(&Rows { from: to, to, len, ahead: &[], ..direct });
            }
        }
    }

    #[inline(always)]
    unsafe fn read_bytes<V: Vector>(&mut self, row: u32, present: u8, factors: &Factors) {
        let mut symbols = Symbols::NONE;
        let len = self.transform.len;
        // SAFETY: no more is read of a source than is available, and a row has whole vectors.
        unsafe {
            self.take::<true>(row, present, &mut symbols);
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
        let mut symbols = Symbols::NONE;
        let len = self.transform.len;
        // SAFETY: an output has `len` bytes, and a row has whole vectors.
        unsafe {
            self.take::<false>(row, present, &mut symbols);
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
        let ahead = self.directory.take(self.used(), present.count_ones() as usize);
        let direct = symbols.passage(READS, &[0; 7], ahead);
        // SAFETY: every symbol has the direct bytes, and every row has the rest.
        unsafe {
            V::enter(Convert::<READS> { rows: &direct, present });
            if direct.len < self.pitch {
                let to = &symbols.staged();
                let len = self.pitch - direct.len;
                let rows = &Rows { from: to, to, len, ahead: &[], ..direct };
                V::enter(Convert::<READS> { rows, present });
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
        let mut symbols = Symbols::NONE;
        let (last, half) = self.last_line();
        // SAFETY: no more is read of a source than is available. If `half` is not zero, a row has a
        // whole line at `last`.
        unsafe {
            self.take::<true>(row, present, &mut symbols);
            let Symbols { rows, addresses, lens, direct, .. } = &symbols;
            for i in ones(!present) {
                rows[i].write_bytes(0, self.pitch);
            }
            for i in ones(if *direct < self.pitch { present } else { 0 }) {
                let from = addresses[i].wrapping_add(*direct);
                let staged = lens[i] - direct;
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
        let mut symbols = Symbols::NONE;
        let (last, half) = self.last_line();
        // SAFETY: an output has `last + 2 · half` bytes, and the rest is as for reading.
        unsafe {
            self.take::<false>(row, present, &mut symbols);
            self.convert::<V, false>(&symbols, present);
            for i in ones(if half > 0 { present } else { 0 }) {
                let from = symbols.rows[i].add(last);
                let to = symbols.addresses[i].add(last);
                to.copy_from(from, half);
                to.add(half).copy_from(from.add(LINE / 2), half);
            }
        }
    }
}

/// Does three levels on the way out, or with `READS` undoes them on the way in.
#[inline(always)]
unsafe fn three_levels<V: Vector, const READS: bool>(rows: &Rows<'_>) {
    // SAFETY: the caller vouches for the CPU and the rows.
    unsafe {
        match *rows.scales == [1; 8] {
            true => V::enter(Butterflies::<8, READS, false, false>(rows)),
            false => V::enter(Butterflies::<8, READS, true, false>(rows)),
        }
    }
}
