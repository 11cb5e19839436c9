//! Plain Rust in a shape that compilers vectorise: a product is a sum of masked doublings.

use super::partial;
use crate::backend::lanes::{LinearMap, Planes};
use crate::backend::vector::{Job, Vector};
use crate::gf256;

#[derive(Clone, Copy)]
pub(crate) struct Portable([u64; 2]);

/// The lowest bit of every byte.
const ONES: u64 = u64::MAX / 255;

/// Each coefficient times each power of two, repeated in every byte.
static DOUBLINGS: [[u64; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut i = 0;
    while i < 256 * 8 {
        table[i / 8][i % 8] = gf256::mul((i / 8) as u8, 1 << (i % 8)) as u64 * ONES;
        i += 1;
    }
    table
};

/// 0xFF in each byte of `word` that has `bit` set.
#[inline(always)]
fn byte_mask(word: u64, bit: usize) -> u64 {
    let ones = (word >> bit) & ONES;
    (ones << 8).wrapping_sub(ones)
}

impl Vector for Portable {
    const BYTES: usize = 16;
    const MANY_REGISTERS: bool = false;

    type Factor = &'static [u64; 8];
    type Operand = [[u64; 2]; 8];
    type Words = Planes<Self>;

    #[inline(never)]
    unsafe fn enter<J: Job>(job: J) {
        // SAFETY: this backend needs nothing of the CPU, and the caller vouches for the job.
        unsafe { job.run::<Self>() }
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        Self([0; 2])
    }

    #[inline(always)]
    unsafe fn factor(coefficient: u8) -> Self::Factor {
        &DOUBLINGS[usize::from(coefficient)]
    }

    #[inline(always)]
    unsafe fn linear(map: &'static LinearMap) -> Self::Factor {
        &map.images
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for 16 readable bytes.
        Self(unsafe { from.cast::<[u64; 2]>().read_unaligned() })
    }

    #[inline(always)]
    unsafe fn load_partial(from: *const u8, len: usize) -> Self {
        // SAFETY: the conditions are the caller's own.
        Self(unsafe { partial::load(from, len) })
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: the caller vouches for 16 writable bytes.
        unsafe { to.cast::<[u64; 2]>().write_unaligned(self.0) }
    }

    #[inline(always)]
    unsafe fn store_partial(self, to: *mut u8, len: usize) {
        // SAFETY: the conditions are the caller's own.
        unsafe { partial::store(self.0, to, len) }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        Self([self.0[0] ^ other.0[0], self.0[1] ^ other.0[1]])
    }

    #[inline(always)]
    fn double(self) -> Self {
        let reduction = u64::from(gf256::REDUCTION) * ONES;
        Self(self.0.map(|word| ((word << 1) & !ONES) ^ (byte_mask(word, 7) & reduction)))
    }

    #[inline(always)]
    fn operand(self) -> Self::Operand {
        core::array::from_fn(|bit| self.0.map(|word| byte_mask(word, bit)))
    }

    #[inline(always)]
    fn add_product(mut self, masks: Self::Operand, doublings: Self::Factor) -> Self {
        for (mask, doubling) in masks.iter().zip(doublings) {
            self = self.xor(Self([mask[0] & doubling, mask[1] & doubling]));
        }
        self
    }
}
