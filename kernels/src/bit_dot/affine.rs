//! With GFNI, one instruction applies a whole 8 × 8 block of the matrix.
//!
//! For that, a *group* of eight sources is first *packed*: transposed, so that each byte holds the
//! same bit of the same column of all eight. The sums have one column of eight outputs in each
//! eight bytes, and are transposed back at the end.

use core::ptr;

use super::BitDot;
use crate::dot::Addresses;
use crate::memory::{prefetch_far, prefetch_line};
use crate::tile::Tile;
use crate::vector::{Affine, Vector};

/// Byte `j` picks bit `7 - j`, which is the order in which a matrix wants its rows.
const PICK_BITS: u64 = 0x0102_0408_1020_4080;

/// The packed sources that exist at one time, which should stay in the first-level cache.
const PACKED_BYTES: usize = 24 << 10;

/// In each 16 bytes of eight vectors, a byte's place has seven bits: three for its vector, and
/// four for its position. This rotates those bits by `rounds`, so seven rounds change nothing.
#[inline(always)]
fn shuffle<V: Affine>(mut vectors: [V; 8], rounds: usize) -> [V; 8] {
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

/// One vector of columns of `G` groups of eight outputs, in the packed form.
pub(crate) struct Sums<V, const G: usize>(pub(crate) [[V; 8]; G]);

impl<V: Affine, const G: usize> Sums<V, G> {
    /// # Safety
    /// The CPU has the backend.
    #[inline(always)]
    pub(crate) unsafe fn zero() -> Self {
        // SAFETY: the condition is the caller's own.
        Self([[unsafe { V::zero() }; 8]; G])
    }

    /// Adds `groups` packed groups of sources. Group `g` of the outputs has its blocks for those
    /// from `blocks + g · pitch` on. `meanwhile` is called for every two groups.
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
        mut meanwhile: impl FnMut(),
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
                meanwhile();
            }
            for group in 2 * pairs..groups {
                let rows = Self::rows(blocks.add(group), pitch);
                for i in 0..8 {
                    let bits = V::load(packed.add((8 * group + i) * V::BYTES));
                    for (sums, row) in self.0.iter_mut().zip(rows) {
                        sums[i] = sums[i].xor(row.affine(bits));
                    }
                }
                if group % 2 == 1 {
                    meanwhile();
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
    /// `0 < len <= BYTES`, and those bytes are accessible at every address that is not null.
    #[inline(always)]
    pub(crate) unsafe fn finish(self, targets: &[[Target; 8]; G], at: usize, len: usize) {
        for g in 0..G {
            let sums = shuffle(self.0[g], 4);
            for i in 0..8 {
                let (Target { output, base }, mut sum) = (targets[g][i], Tile([sums[i]]));
                // SAFETY: the conditions are the caller's own.
                unsafe {
                    if !base.is_null() {
                        sum.add(base.add(at), len);
                    }
                    if !output.is_null() {
                        sum.store(output.add(at), len);
                    }
                }
            }
        }
    }
}

/// Where an output goes, and what it starts from. Both are null past the last output.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    output: *mut u8,
    base: *const u8,
}

impl Target {
    /// Those of the outputs from `first` on, as far as they lie before `end`.
    #[inline(always)]
    pub(crate) fn groups<const G: usize>(
        addresses: &impl Addresses,
        first: usize,
        end: usize,
    ) -> [[Self; 8]; G] {
        let mut targets = [[Self { output: ptr::null_mut(), base: ptr::null() }; 8]; G];
        for (target, index) in targets.as_flattened_mut().iter_mut().zip(first..end) {
            *target = Self { output: addresses.output(index), base: addresses.base(index) };
        }
        targets
    }

    #[inline(always)]
    pub(crate) fn prefetch(self, column: usize) {
        if !self.output.is_null() {
            prefetch_far(self.output.wrapping_add(column));
        }
        if !self.base.is_null() && self.base != self.output {
            prefetch_far(self.base.wrapping_add(column));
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
            let end = self.len.min(start + width);
            let (groups, mut done) = (self.outputs.div_ceil(8), 0);
            // SAFETY: the conditions are the caller's own, and each call has its groups of outputs.
            unsafe {
                self.pack_sources::<V>(start, end);
                while V::MANY_REGISTERS && groups - done >= 2 {
                    self.sum_groups::<V, 2>(done, start, end);
                    done += 2;
                }
                for group in done..groups {
                    self.sum_groups::<V, 1>(group, start, end);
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

    /// Computes `G` groups of eight outputs, from group `first` on. The last may be short.
    #[inline(always)]
    unsafe fn sum_groups<V: Affine, const G: usize>(&self, first: usize, start: usize, end: usize) {
        let groups = self.sources.div_ceil(8);
        let blocks = self.blocks[first * groups..][..G * groups].as_ptr();
        let targets = Target::groups::<G>(&self.addresses, 8 * first, self.outputs);
        let upcoming = Target::groups::<G>(&self.addresses, 8 * (first + G), self.outputs);
        for at in (start..end).step_by(V::BYTES) {
            let len = (end - at).min(V::BYTES);
            for (target, upcoming) in targets.as_flattened().iter().zip(upcoming.as_flattened()) {
                prefetch_line(target.output.wrapping_add(at + len - 1));
                upcoming.prefetch(at + len - 1);
            }
            // SAFETY: `at + len` lies within the symbols, `pack_sources` has filled what is
            // loaded, and `blocks` has `G` rows of `groups`.
            unsafe {
                let mut sums = Sums::<V, G>::zero();
                sums.add(self.packed(at - start), groups, blocks, groups, || {});
                sums.finish(&targets, at, len);
            }
        }
    }
}
