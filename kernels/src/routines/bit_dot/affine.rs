//! With GFNI, one instruction applies a whole 8 × 8 block of the matrix.
//!
//! For that, a *group* of eight sources is first *packed*: transposed, so that each byte holds the
//! same bit of the same column of all eight. The sums have one column of eight outputs in each
//! eight bytes, and are transposed back at the end.

use core::ops::Range;
use core::ptr;

use super::BitDot;
use crate::backend::memory::prefetch_far;
use crate::backend::vector::{Affine, AffineJob, Vector};
use crate::routines::addresses::Addresses;
use crate::routines::tile::Tile;

/// Byte `j` picks bit `7 - j`, which is the order in which a matrix wants its rows.
const PICK_BITS: u64 = 0x0102_0408_1020_4080;

/// The packed sources that exist at one time, which should stay in the first-level cache.
const PACKED_BYTES: usize = 32 << 10;

/// In each 16 bytes of eight vectors, a byte's place has seven bits: three for its vector, and
/// four for its position. This rotates those bits by `rounds`, so seven rounds change nothing.
#[inline(always)]
pub(crate) fn shuffle<V: Affine>(mut vectors: [V; 8], rounds: usize) -> [V; 8] {
    for _ in 0..rounds {
        let before = vectors;
        for i in 0..4 {
            [vectors[2 * i], vectors[2 * i + 1]] = before[i].interleave(before[i + 4]);
        }
    }
    vectors
}

/// Packs one vector of each source of a group.
///
/// # Safety
/// The CPU has GFNI, and eight vectors at `to` are writable.
#[inline(always)]
pub(crate) unsafe fn pack<V: Affine>([a, b, c, d, e, f, g, h]: [V; 8], to: *mut u8) {
    // The instruction takes a matrix's bytes from the last to the first.
    for (i, vector) in shuffle([h, g, f, e, d, c, b, a], 3).into_iter().enumerate() {
        // SAFETY: the conditions are the caller's own.
        unsafe { V::splat(PICK_BITS).affine(vector).store(to.add(i * V::BYTES)) };
    }
}

/// Loads `len` bytes from column `at` of a source that has `available` bytes in all.
///
/// # Safety
/// The CPU has the backend, `0 < len <= BYTES`, and the source has that many readable bytes.
#[inline(always)]
pub(crate) unsafe fn load_source<V: Vector>(
    source: *const u8,
    available: usize,
    at: usize,
    len: usize,
) -> V {
    // SAFETY: nothing past `available` is read.
    unsafe { V::load_padded(source.wrapping_add(at), available.saturating_sub(at), len) }
}

/// One vector of columns of one or two groups of eight outputs, in the packed form.
pub(crate) struct Sums<V, const G: usize>([[V; 8]; G]);

impl<V: Affine, const G: usize> Sums<V, G> {
    /// # Safety
    /// The CPU has the backend.
    #[inline(always)]
    pub(crate) unsafe fn zero() -> Self {
        // SAFETY: the condition is the caller's own.
        Self([[unsafe { V::zero() }; 8]; G])
    }

    /// # Safety
    /// The CPU has the backend, and `8 · G` vectors at `from` are readable.
    #[inline(always)]
    pub(crate) unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the conditions are the caller's own.
        unsafe {
            let mut sums = Self::zero();
            for g in 0..G {
                for i in 0..8 {
                    sums.0[g][i] = V::load(from.add((8 * g + i) * V::BYTES));
                }
            }
            sums
        }
    }

    /// # Safety
    /// `8 · G` vectors at `to` are writable.
    #[inline(always)]
    pub(crate) unsafe fn store(self, to: *mut u8) {
        for g in 0..G {
            for i in 0..8 {
                // SAFETY: the condition is the caller's own.
                unsafe { self.0[g][i].store(to.add((8 * g + i) * V::BYTES)) };
            }
        }
    }

    /// Adds `groups` packed groups of sources. Group `g` of the outputs has its blocks for those
    /// from `blocks + g · pitch` on.
    ///
    /// # Safety
    /// The CPU has GFNI, and those blocks and packed vectors are readable.
    #[inline(always)]
    pub(crate) unsafe fn add(
        &mut self,
        packed: *const u8,
        groups: usize,
        blocks: *const u64,
        pitch: usize,
    ) {
        // SAFETY: the conditions are the caller's own.
        unsafe {
            // Two groups at a time, for one three-way XOR in place of two.
            let pairs = if V::MANY_REGISTERS { groups / 2 } else { 0 };
            for group in (0..pairs).map(|pair| 2 * pair) {
                let first = Self::rows(blocks.add(group), pitch);
                let second = Self::rows(blocks.add(group + 1), pitch);
                for i in 0..8 {
                    let bits = V::load(packed.add((8 * group + i) * V::BYTES));
                    let more_bits = V::load(packed.add((8 * group + 8 + i) * V::BYTES));
                    for (g, sums) in self.0.iter_mut().enumerate() {
                        sums[i] = sums[i].xor3(first[g].affine(bits), second[g].affine(more_bits));
                    }
                }
            }
            for group in 2 * pairs..groups {
                let rows = Self::rows(blocks.add(group), pitch);
                for i in 0..8 {
                    let bits = V::load(packed.add((8 * group + i) * V::BYTES));
                    for (sums, row) in self.0.iter_mut().zip(rows) {
                        sums[i] = sums[i].xor(row.affine(bits));
                    }
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn rows(blocks: *const u64, pitch: usize) -> [V; G] {
        // SAFETY: as for `add`, the only caller.
        unsafe {
            let mut rows = [V::zero(); G];
            for (g, row) in rows.iter_mut().enumerate() {
                *row = V::splat(blocks.add(g * pitch).read());
            }
            rows
        }
    }

    /// Adds the bases, and writes `len` bytes of each output from column `at` on.
    ///
    /// # Safety
    /// `0 < len <= BYTES`, and those bytes are accessible in each target.
    #[inline(always)]
    pub(crate) unsafe fn finish(self, targets: &[Targets; G], at: usize, len: usize) {
        // SAFETY: the conditions are the caller's own. A loop would keep the sums on the stack.
        unsafe {
            targets[0].write(shuffle(self.0[0], 4), at, len);
            if G == 2 {
                targets[G - 1].write(shuffle(self.0[G - 1], 4), at, len);
            }
        }
    }
}

/// Where a group of up to eight outputs goes, and what each starts from.
#[derive(Clone, Copy)]
pub(crate) struct Targets {
    count: usize,
    outputs: [*mut u8; 8],
    /// All null for zeros.
    bases: [*const u8; 8],
}

impl Targets {
    /// Those of the outputs from `first` on, as far as they lie before `end`.
    #[inline(always)]
    pub(crate) fn new(addresses: &impl Addresses, first: usize, end: usize) -> Self {
        let count = end.saturating_sub(first).min(8);
        let mut targets = Self { count, outputs: [ptr::null_mut(); 8], bases: [ptr::null(); 8] };
        for i in 0..count {
            targets.outputs[i] = addresses.output(first + i);
            targets.bases[i] = addresses.base(first + i);
        }
        targets
    }

    /// Asks for the cache lines that hold a column of the bases.
    #[inline(always)]
    pub(crate) fn prefetch_bases(&self, column: usize) {
        if self.count == 8 && !self.bases[0].is_null() {
            for base in self.bases {
                prefetch_far(base.wrapping_add(column));
            }
        }
    }

    #[inline(always)]
    unsafe fn write<V: Vector>(&self, mut sums: [V; 8], at: usize, len: usize) {
        let has_bases = !self.bases[0].is_null();
        // SAFETY: as for `finish`, the only caller.
        unsafe {
            if self.count == 8 && len == V::BYTES {
                if has_bases {
                    for (sum, base) in sums.iter_mut().zip(&self.bases) {
                        *sum = sum.xor(V::load(base.add(at)));
                    }
                }
                for (sum, output) in sums.iter().zip(&self.outputs) {
                    sum.store(output.add(at));
                }
                return;
            }
            for (i, &sum) in sums.iter().enumerate() {
                if i < self.count {
                    let mut sum = Tile([sum]);
                    if has_bases {
                        sum.add(self.bases[i].add(at), len);
                    }
                    sum.store(self.outputs[i].add(at), len);
                }
            }
        }
    }
}

impl<A: Addresses> BitDot<'_, A> {
    /// # Safety
    /// The CPU has `V`'s backend and GFNI, and the conditions stated on the type hold.
    #[inline(always)]
    pub(crate) unsafe fn by_affine<V: Affine>(&self) {
        let vectors = PACKED_BYTES / (self.sources.next_multiple_of(8).max(8) * V::BYTES);
        let pieces = self.len.div_ceil(vectors.max(4) * V::BYTES);
        let width = self.len.div_ceil(pieces).next_multiple_of(V::BYTES);
        for start in (0..self.len).step_by(width) {
            let columns = start..self.len.min(start + width);
            let groups = self.outputs.div_ceil(8);
            let paired = if V::MANY_REGISTERS { groups / 2 * 2 } else { 0 };
            // SAFETY: the conditions are the caller's own, and each call has its groups of outputs.
            unsafe {
                self.pack_sources::<V>(columns.start, columns.end);
                if paired > 0 {
                    V::enter_affine(SumGroups::<A, 2> {
                        product: self,
                        groups: 0..paired,
                        columns: columns.clone(),
                    });
                }
                if paired < groups {
                    V::enter_affine(SumGroups::<A, 1> {
                        product: self,
                        groups: paired..groups,
                        columns,
                    });
                }
            }
        }
    }

    /// Where the packed sources are for the columns that begin `offset` bytes into a piece.
    #[inline(always)]
    fn packed(&self, offset: usize) -> *mut u8 {
        self.spare.wrapping_add(offset * self.sources.next_multiple_of(8))
    }

    #[inline(always)]
    unsafe fn pack_sources<V: Affine>(&self, start: usize, end: usize) {
        for first in (0..self.sources).step_by(8) {
            // Even a load of no bytes is slow if its address is not mapped.
            let mut sources = [(self.spare.cast_const(), 0); 8];
            for (source, index) in sources.iter_mut().zip(first..self.sources) {
                *source = (self.addresses.source(index), self.addresses.available(index));
            }
            let whole = sources.iter().fold(end, |least, &(_, available)| least.min(available));
            for at in (start..end).step_by(V::BYTES) {
                let len = (end - at).min(V::BYTES);
                // SAFETY: `at + len` lies within the symbols, and `spare` has a vector for each
                // source of a whole group at each such `at`.
                unsafe {
                    let mut group = [V::zero(); 8];
                    if at + V::BYTES <= whole {
                        for i in 0..8 {
                            group[i] = V::load(sources[i].0.add(at));
                        }
                    } else {
                        for i in 0..8 {
                            group[i] = load_source(sources[i].0, sources[i].1, at, len);
                        }
                    }
                    pack(group, self.packed(at - start).add(first * V::BYTES));
                }
            }
        }
    }
}

/// Computes some groups of eight outputs, `G` at a time. The last may be short. Needs the sources
/// packed for the columns.
struct SumGroups<'a, A, const G: usize> {
    product: &'a BitDot<'a, A>,
    groups: Range<usize>,
    columns: Range<usize>,
}

impl<A: Addresses, const G: usize> AffineJob for SumGroups<'_, A, G> {
    #[inline(always)]
    unsafe fn run<V: Affine>(self) {
        let product = self.product;
        let Range { start, end } = self.columns.clone();
        let pitch = product.sources.div_ceil(8);
        for first in self.groups.clone().step_by(G) {
            let mut targets = [Targets::new(&product.addresses, 8 * first, product.outputs); G];
            if G == 2 {
                targets[G - 1] = Targets::new(&product.addresses, 8 * first + 8, product.outputs);
            }
            let blocks = product.blocks[first * pitch..][..G * pitch].as_ptr();
            for at in (start..end).step_by(V::BYTES) {
                let len = (end - at).min(V::BYTES);
                // SAFETY: `at + len` lies within the symbols, the sources are packed, and `blocks`
                // has `G` rows.
                unsafe {
                    let mut sums = Sums::<V, G>::zero();
                    sums.add(product.packed(at - start), pitch, blocks, pitch);
                    sums.finish(&targets, at, len);
                }
            }
        }
    }
}
