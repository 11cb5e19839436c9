//! With GFNI, one instruction applies a whole 8 × 8 block of the matrix.
//!
//! For that, eight sources are first transposed, so that each byte holds the same bit of the same
//! column of all eight. The result has one column of eight outputs in each eight bytes.

use super::BitDot;
use crate::dot::Addresses;
use crate::memory::prefetch_line;
use crate::tile::Tile;
use crate::vector::Affine;

/// Byte `j` picks bit `7 - j`, which is the order in which a matrix wants its rows.
const PICK_BITS: u64 = 0x0102_0408_1020_4080;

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

impl<A: Addresses> BitDot<'_, A> {
    /// # Safety
    /// The CPU has `V`'s backend and GFNI, and the conditions stated on the type hold.
    #[inline(always)]
    pub(crate) unsafe fn by_affine<V: Affine>(&self) {
        // SAFETY: the conditions are the caller's own, and each call has its groups of outputs.
        unsafe {
            self.transpose_sources::<V>();
            let (groups, mut done) = (self.outputs.div_ceil(8), 0);
            while V::MANY_REGISTERS && groups - done >= 2 {
                self.sum_groups::<V, 2>(done);
                done += 2;
            }
            for group in done..groups {
                self.sum_groups::<V, 1>(group);
            }
        }
    }

    /// Where one vector's worth of columns of a group of sources is kept: eight vectors.
    #[inline(always)]
    fn transposed<V: Affine>(&self, at: usize, group: usize) -> *mut u8 {
        self.spare.wrapping_add(8 * (at * self.sources.div_ceil(8) + group * V::BYTES))
    }

    #[inline(always)]
    unsafe fn transpose_sources<V: Affine>(&self) {
        for group in 0..self.sources.div_ceil(8) {
            let mut sources = [core::ptr::null(); 8];
            // The instruction takes a matrix's bytes from the last to the first.
            for (source, index) in sources.iter_mut().rev().zip(8 * group..self.sources) {
                *source = self.addresses.source(index);
            }
            for at in (0..self.len).step_by(V::BYTES) {
                let len = (self.len - at).min(V::BYTES);
                // SAFETY: `at + len` lies within the symbols, and `spare` has a vector for each
                // source of a whole group at each such `at`.
                unsafe {
                    let mut vectors = [V::zero(); 8];
                    for (vector, source) in vectors.iter_mut().zip(sources) {
                        if !source.is_null() {
                            *vector = Tile::<V, 1>::load_vector(source.add(at), 0, len);
                        }
                    }
                    for (i, vector) in shuffle(vectors, 3).into_iter().enumerate() {
                        let place = self.transposed::<V>(at, group).add(i * V::BYTES);
                        V::splat(PICK_BITS).affine(vector).store(place);
                    }
                }
            }
        }
    }

    /// Computes `G` groups of eight outputs, from group `first` on. The last may be short.
    #[inline(always)]
    unsafe fn sum_groups<V: Affine, const G: usize>(&self, first: usize) {
        let groups = self.sources.div_ceil(8);
        let blocks = &self.blocks[first * groups..][..G * groups];
        let mut places = [[(core::ptr::null_mut(), core::ptr::null()); 8]; G];
        for (place, output) in places.as_flattened_mut().iter_mut().zip(8 * first..self.outputs) {
            *place = (self.addresses.output(output), self.addresses.base(output));
        }
        for at in (0..self.len).step_by(V::BYTES) {
            let len = (self.len - at).min(V::BYTES);
            for &(output, _) in places.as_flattened() {
                prefetch_line(output.wrapping_add(at + len - 1));
            }
            // SAFETY: `at + len` lies within the symbols, `transpose_sources` has filled what is
            // loaded, and `blocks` has `G` rows of `groups`.
            unsafe {
                let mut sums = [[V::zero(); 8]; G];
                macro_rules! rows {
                    ($group:expr) => {{
                        let mut rows = [V::zero(); G];
                        for (g, row) in rows.iter_mut().enumerate() {
                            *row = V::splat(*blocks.get_unchecked(g * groups + $group));
                        }
                        rows
                    }};
                }
                // Two groups at a time, for one three-way XOR in place of two.
                let pairs = if V::MANY_REGISTERS { groups / 2 } else { 0 };
                for group in (0..pairs).map(|pair| 2 * pair) {
                    let (rows, place) =
                        ([rows!(group), rows!(group + 1)], self.transposed::<V>(at, group));
                    for i in 0..8 {
                        let bits = [
                            V::load(place.add(i * V::BYTES)),
                            V::load(place.add((8 + i) * V::BYTES)),
                        ];
                        for (g, sums) in sums.iter_mut().enumerate() {
                            sums[i] = sums[i]
                                .xor3(rows[0][g].affine(bits[0]), rows[1][g].affine(bits[1]));
                        }
                    }
                }
                for group in 2 * pairs..groups {
                    let (rows, place) = (rows!(group), self.transposed::<V>(at, group));
                    for i in 0..8 {
                        let bits = V::load(place.add(i * V::BYTES));
                        for (sums, row) in sums.iter_mut().zip(rows) {
                            sums[i] = sums[i].xor(row.affine(bits));
                        }
                    }
                }
                for g in 0..G {
                    let sums = shuffle(sums[g], 4);
                    for i in 0..8 {
                        let ((output, base), mut sum) = (places[g][i], Tile([sums[i]]));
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
}
