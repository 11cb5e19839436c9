//! The product with a Cauchy matrix, by the additive FFT of Lin, Chung and Han.
//!
//! Let `f` be the polynomial that has the value `w[i]` at each source's point `x[i]`, and zero at
//! every other element of the field. The product of `y + a` over all 256 elements `a` has the
//! derivative 1, so Lagrange's formula gives `f'(y) = Σ w[i] / (x[i] + y)` wherever `f(y) = 0`. The
//! product is thus an inverse FFT of 256 points, a derivative, and an FFT.
//!
//! Elements are numbered by their coordinates in a Cantor basis, in which the derivative takes
//! only XORs. The 256 values are a square of 16 × 16, so that each is in a register for four of a
//! transform's eight layers: first by rows, then by columns, then by rows again.
//!
//! A square holds one vector of each symbol. Most symbols go through one square, which stays in the
//! first-level cache. A strip of [crowded](are_crowded) ones has a square for each of its vectors
//! instead, and the passes by rows go along the whole strip. That reads and writes up to 16 symbols
//! at a time, in order.

use crate::backend::memory::{fetch, prefetch_far, prefetch_line};
use crate::backend::vector::{Job, Vector};
use crate::gf256::mul;
use crate::routines::addresses::Addresses;
use crate::routines::tile::Tile;
use crate::routines::unrolled::unrolled;

/// The square, for the widest vector.
pub(crate) const SQUARE_BYTES: usize = 256 * 64;

/// The vectors from one square to the next. The gap spreads a row of each over the cache's sets.
pub(crate) const SQUARE_PITCH: usize = 256 + 16;

/// Whether so many symbols of this size are *crowded*. Those that lie whole pages apart share a
/// few sets of each cache, and push each other out if a little of each is fetched at a time. Only
/// with cheap products does that cost more than a square for each vector does.
#[inline(always)]
pub(crate) fn are_crowded<V: Vector>(symbols: usize, size: usize) -> bool {
    let least_size = if symbols >= 192 { 8 << 10 } else { 512 << 10 };
    V::CHEAP_PRODUCT && size.is_multiple_of(4096) && size >= least_size
}

/// The bytes of a symbol that are prefetched together. Memory is slow to deliver fewer.
const CHUNK: usize = 512;

/// Each element by its number. Bit `i` of the number stands for `β[i]`, where `β[0] = 1` and
/// `β[i]² + β[i] = β[i - 1]`.
const ELEMENTS: [u8; 256] = {
    let mut elements = [0; 256];
    let mut number = 2;
    elements[1] = 1;
    while number < 256 {
        let lowest = 1 << usize::trailing_zeros(number);
        elements[number] = elements[number - lowest] ^ elements[lowest];
        while number == lowest
            && mul(elements[number], elements[number] ^ 1) != elements[number / 2]
        {
            elements[number] += 1;
        }
        number += 1;
    }
    elements
};

static NUMBERS: [u8; 256] = {
    let mut numbers = [0; 256];
    let mut number = 0;
    while number < 256 {
        numbers[ELEMENTS[number] as usize] = number as u8;
        number += 1;
    }
    numbers
};

/// Four layers of a transform, on the 16 values from number `16 · row` on.
///
/// A butterfly at distance `d`, in a group that begins at number `n`, multiplies by element `n / d`.
/// `FIRST` says that `row` is zero, so that the factors of zero are known to the compiler.
#[inline(always)]
unsafe fn transform<V: Vector, const INVERSE: bool, const FIRST: bool>(
    values: &mut [V; 16],
    row: u8,
) {
    let first = 16 * usize::from(row % 16);
    unrolled!(step in 0 1 2 3 => {
        let distance = if INVERSE { 1 << step } else { 8 >> step };
        unrolled!(low => if low & distance == 0 {
            let high = low | distance;
            let group = low & !(2 * distance - 1);
            if INVERSE {
                values[high] = values[high].xor(values[low]);
            }
            if !FIRST || group > 0 {
                // SAFETY: the caller vouches for the CPU.
                let factor = unsafe { V::factor(ELEMENTS[first / distance + group / distance]) };
                values[low] = values[low].add_product(values[high].operand(), factor);
            }
            if !INVERSE {
                values[high] = values[high].xor(values[low]);
            }
        })
    });
}

/// A symbol of the product, at its point.
#[derive(Clone, Copy)]
struct Entry {
    /// Null if there is none.
    address: *mut u8,
    available: u32,
    scale: u8,
}

/// `output[o] = u[o] · Σ v[s] · source[s] / (x[s] + y[o])`, on `len` bytes. `points` has `[x, v]`
/// for each source and then `[y, u]` for each output.
///
/// Running it needs `len` accessible bytes at each address, or as many as are available, and
/// [`SQUARE_BYTES`] at `squares`. With `is_crowded`, that has [`SQUARE_PITCH`] vectors for each of `len`.
pub(crate) struct Cauchy<'a, A> {
    pub(crate) addresses: A,
    pub(crate) sources: usize,
    pub(crate) points: &'a [[u8; 2]],
    pub(crate) squares: *mut u8,
    pub(crate) is_crowded: bool,
    pub(crate) len: usize,
}

struct Square {
    sources: [[Entry; 16]; 16],
    outputs: [[Entry; 16]; 16],
    values: *mut u8,
}

impl<A: Addresses> Job for Cauchy<'_, A> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Self { addresses, sources, points, len, .. } = &self;
        let none = [[Entry { address: core::ptr::null_mut(), available: 0, scale: 0 }; 16]; 16];
        let mut square = Square { sources: none, outputs: none, values: self.squares };
        // What to prefetch: each symbol in this product, and each source in the one that follows.
        let mut own = [core::ptr::null(); 256];
        let mut after = [core::ptr::null(); 256];
        let mut whole = *len;
        let mut is_scaled = false;
        for (index, &[point, scale]) in points.iter().enumerate().take(256) {
            let (entries, address, available) = match index.checked_sub(*sources) {
                None => (
                    &mut square.sources,
                    addresses.source(index).cast_mut(),
                    addresses.available(index).min(*len),
                ),
                Some(output) => (&mut square.outputs, addresses.output(output), *len),
            };
            entries.as_flattened_mut()[usize::from(NUMBERS[usize::from(point)])] =
                Entry { address, available: available as u32, scale };
            whole = whole.min(available);
            is_scaled |= scale != 1;
            own[index] = address.cast_const();
            after[index] = address.cast_const();
            if index < *sources && addresses.has_successor() {
                after[index] = addresses.source_after(index).unwrap_or(address);
            }
            if index < *sources && addresses.is_cold() {
                // SAFETY: the source has that many readable bytes.
                unsafe { fetch(address, available.min(CHUNK)) };
            }
        }
        let count = points.len().min(256);
        let share = count.div_ceil(CHUNK / V::BYTES);
        let along = if self.is_crowded && V::CHEAP_PRODUCT { whole - whole % V::BYTES } else { 0 };
        if along > 0 {
            // SAFETY: every symbol has those bytes, and there is a square for each of their vectors.
            unsafe { V::enter(Along { square: &square, len: along }) };
        }
        for at in (along..*len).step_by(V::BYTES) {
            // Each column prefetches the next chunk of a share of the symbols, a row at a time.
            let next = at / CHUNK * CHUNK + CHUNK;
            let first = count.min(at % CHUNK / V::BYTES * share);
            let (symbols, offset) = if next < *len { (&own, next) } else { (&after, 0) };
            let ahead = Ahead { symbols: &symbols[first..count.min(first + share)], offset };
            let column = Column { square: &square, ahead, at, len: (len - at).min(V::BYTES) };
            // SAFETY: the column lies within `len`, and is a tail unless every source has all of it.
            unsafe {
                // In WebAssembly, a third copy of the transform is not worth its download.
                match (at + V::BYTES > whole, is_scaled || cfg!(target_family = "wasm")) {
                    (true, _) => V::enter(Pass::<true, true>(&column)),
                    (false, true) => V::enter(Pass::<false, true>(&column)),
                    (false, false) => V::enter(Pass::<false, false>(&column)),
                }
            }
        }
    }
}

struct Ahead<'a> {
    symbols: &'a [*const u8],
    offset: usize,
}

impl Ahead<'_> {
    /// Takes turn `turn` of 32.
    #[inline(always)]
    fn prefetch(&self, turn: usize) {
        if let Some(symbol) = self.symbols.get(turn) {
            for line in 0..=CHUNK / 64 {
                prefetch_far(symbol.wrapping_add(self.offset + 64 * line));
            }
        }
    }
}

/// One vector of each symbol: `len` bytes from `at` on.
struct Column<'a> {
    square: &'a Square,
    ahead: Ahead<'a>,
    at: usize,
    len: usize,
}

/// Unless `TAIL` is set the column is a whole vector of every symbol, and unless `SCALED` is set
/// every scale is one.
struct Pass<'a, const TAIL: bool, const SCALED: bool>(&'a Column<'a>);

impl<const TAIL: bool, const SCALED: bool> Job for Pass<'_, TAIL, SCALED> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let &Column { square, ref ahead, at, len } = self.0;
        align_stack(at);
        let piece = Piece::<TAIL, SCALED> { values: square.values, at, len };
        // SAFETY: the square has 256 vectors, and each symbol has the column as far as it is read.
        unsafe {
            for (row, entries) in square.sources.iter().enumerate() {
                ahead.prefetch(2 * row);
                piece.read_row::<V>(row, entries);
            }
            for column in 0..16 {
                ahead.prefetch(2 * column + 1);
                piece.turn_column::<V>(column);
            }
            for (row, entries) in square.outputs.iter().enumerate() {
                if !is_empty(entries) {
                    piece.write_row::<V>(row, entries);
                }
            }
        }
    }
}

/// The first `len` bytes of crowded symbols, which are whole vectors of each.
struct Along<'a> {
    square: &'a Square,
    len: usize,
}

impl Job for Along<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Self { square: Square { sources, outputs, values }, len } = self;
        align_stack(len);
        let pieces = (0..len).step_by(V::BYTES).map(|at| Piece::<false, true> {
            values: values.wrapping_add(at * SQUARE_PITCH),
            at,
            len: V::BYTES,
        });
        // SAFETY: each piece has a square of its own, and every symbol has its bytes.
        unsafe {
            for (row, entries) in sources.iter().enumerate() {
                let (next, count) = addresses_of(sources.get(row + 1).unwrap_or(entries));
                for piece in pieces.clone() {
                    for address in &next[..if piece.at % 64 == 0 { count } else { 0 }] {
                        prefetch_line(address.wrapping_add(piece.at));
                    }
                    piece.read_row::<V>(row, entries);
                }
            }
            for piece in pieces.clone() {
                for column in 0..16 {
                    piece.turn_column::<V>(column);
                }
            }
            for (row, entries) in outputs.iter().enumerate().filter(|(_, row)| !is_empty(row)) {
                for piece in pieces.clone() {
                    piece.write_row::<V>(row, entries);
                }
            }
        }
    }
}

#[inline(always)]
fn is_empty(row: &[Entry; 16]) -> bool {
    row.iter().all(|entry| entry.address.is_null())
}

/// Those of a row's symbols, and how many they are.
#[inline(always)]
fn addresses_of(row: &[Entry; 16]) -> ([*mut u8; 16], usize) {
    let mut addresses = [core::ptr::null_mut(); 16];
    let mut count = 0;
    for entry in row {
        addresses[count % 16] = entry.address;
        count += usize::from(!entry.address.is_null());
    }
    (addresses, count)
}

/// With 16 registers some values wait on the stack. This has that aligned for them.
#[inline(always)]
fn align_stack(any: usize) {
    #[repr(align(64))]
    struct Aligned;
    core::hint::black_box(&(Aligned, any));
}

/// The square of the `len` bytes from `at` on, with `TAIL` and `SCALED` as for a [`Pass`]. Its
/// methods need the backend, 256 vectors at `values`, and those bytes of each symbol.
#[derive(Clone, Copy)]
struct Piece<const TAIL: bool, const SCALED: bool> {
    values: *mut u8,
    at: usize,
    len: usize,
}

impl<const TAIL: bool, const SCALED: bool> Piece<TAIL, SCALED> {
    #[inline(always)]
    fn place<V: Vector>(self, row: usize, column: usize) -> *mut u8 {
        self.values.wrapping_add((16 * row + column) * V::BYTES)
    }

    #[inline(always)]
    unsafe fn scaled<V: Vector>(value: V, entry: &Entry) -> V {
        if !SCALED {
            return value;
        }
        // SAFETY: the caller vouches for the CPU.
        unsafe { V::zero().add_product(value.operand(), V::factor(entry.scale)) }
    }

    /// Scales a row's sources, and undoes their lowest four layers.
    #[inline(always)]
    unsafe fn read_row<V: Vector>(self, row: usize, entries: &[Entry; 16]) {
        // SAFETY: no more is read of a source than it has.
        unsafe {
            let mut values = [V::zero(); 16];
            unrolled!(i => if !entries[i].address.is_null() {
                let from = entries[i].address.wrapping_add(self.at);
                let available = (entries[i].available as usize).saturating_sub(self.at);
                let value = if TAIL { V::load_padded(from, available, self.len) } else { V::load(from) };
                values[i] = Self::scaled(value, &entries[i]);
            });
            transform::<V, true, false>(&mut values, row as u8);
            unrolled!(i => values[i].store(self.place::<V>(row, i)));
        }
    }

    /// Undoes the highest four layers of a column, takes the derivative, and does them again. The
    /// columns must be taken in order.
    #[inline(always)]
    unsafe fn turn_column<V: Vector>(self, column: usize) {
        // SAFETY: every place is in the square.
        unsafe {
            let mut values = [V::zero(); 16];
            unrolled!(i => values[i] = V::load(self.place::<V>(i, column)));
            transform::<V, true, true>(&mut values, 0);
            // The derivative's terms from the high four bits of a coefficient's number.
            unrolled!(i => {
                values[i] = V::zero();
                unrolled!(bit in 1 2 4 8 => if i & bit == 0 {
                    values[i] = values[i].xor(values[i | bit]);
                });
            });
            transform::<V, false, true>(&mut values, 0);
            // Those from the low four commute with the two transforms, which then cancel. They
            // come from later columns, which are still as the rows left them.
            for bit in [1, 2, 4, 8] {
                if column & bit == 0 {
                    unrolled!(i => values[i] = values[i].xor(V::load(self.place::<V>(i, column | bit))));
                }
            }
            unrolled!(i => values[i].store(self.place::<V>(i, column)));
        }
    }

    /// Does a row's lowest four layers, and scales its outputs.
    #[inline(always)]
    unsafe fn write_row<V: Vector>(self, row: usize, entries: &[Entry; 16]) {
        let len = if TAIL { self.len } else { V::BYTES };
        // SAFETY: every place is in the square, and each output has the piece's bytes.
        unsafe {
            let mut values = [V::zero(); 16];
            unrolled!(i => values[i] = V::load(self.place::<V>(row, i)));
            transform::<V, false, false>(&mut values, row as u8);
            unrolled!(i => if !entries[i].address.is_null() {
                Tile([Self::scaled(values[i], &entries[i])]).store(entries[i].address.add(self.at), len);
            });
        }
    }
}
