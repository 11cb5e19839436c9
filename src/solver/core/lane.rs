//! The piece of a column that is worked on at one time.

use std::ops::BitXorAssign;

use multiversion::multiversion;

pub(super) const LANE_WORDS: usize = 4;
pub(super) const LANE_BITS: usize = 64 * LANE_WORDS;

pub(super) type Words = [u64; LANE_WORDS];

/// Aligned, so that none straddles two cache lines.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(align(32))]
pub(super) struct Lane(pub(super) Words);

impl Lane {
    pub(super) const ZERO: Self = Self([0; LANE_WORDS]);

    #[inline(always)]
    pub(super) fn sum(lanes: &[Self], indexes: &[u32]) -> Self {
        let mut sum = Self::ZERO;
        for &index in indexes {
            sum ^= lanes[index as usize];
        }
        sum
    }

    #[inline(always)]
    pub(super) fn bytes_mut(&mut self) -> &mut [u8] {
        bytemuck::bytes_of_mut(&mut self.0)
    }
}

impl BitXorAssign for Lane {
    #[inline(always)]
    fn bitxor_assign(&mut self, other: Self) {
        self.0 = xor(self.0, other.0);
    }
}

#[inline(always)]
pub(super) fn xor(a: Words, b: Words) -> Words {
    [a[0] ^ b[0], a[1] ^ b[1], a[2] ^ b[2], a[3] ^ b[3]]
}

/// Transposes each square of 64 × 64 bits, by swapping ever smaller corners.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn transpose(rows: &mut [Lane; 64]) {
    for side in [32, 16, 8, 4, 2, 1] {
        let low_bits = u64::MAX / ((1 << side) + 1);
        for square in rows.chunks_exact_mut(2 * side) {
            let (upper, lower) = square.split_at_mut(side);
            for (upper, lower) in upper.iter_mut().zip(lower) {
                let change =
                    xor(upper.0.map(|word| word >> side), lower.0).map(|word| word & low_bits);
                *lower ^= Lane(change);
                *upper ^= Lane(change.map(|word| word << side));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_square_is_transposed() {
        let mut random = fastrand::Rng::with_seed(1);
        let before = [(); 64].map(|()| Lane([(); LANE_WORDS].map(|()| random.u64(..))));
        let mut after = before;
        transpose(&mut after);
        for (row, column) in (0..64).flat_map(|row| (0..64).map(move |column| (row, column))) {
            let bits = |lane: Lane, bit: usize| lane.0.map(|word| word >> bit & 1);
            assert_eq!(bits(before[row], column), bits(after[column], row));
        }
    }
}
