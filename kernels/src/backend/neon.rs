//! 16 bytes at a time on AArch64, multiplying by two `tbl` look-ups.
//!
//! The module is compiled only for targets whose baseline has NEON.

use core::arch::aarch64::*;

use super::partial;
use super::tables::NIBBLES;
use crate::gf256::REDUCTION;
use crate::vector::{Job, Vector};

#[derive(Clone, Copy)]
pub(crate) struct Neon(uint8x16_t);

impl Vector for Neon {
    const BYTES: usize = 16;
    const MANY_REGISTERS: bool = true;

    type Factor = [uint8x16_t; 2];
    type Operand = [uint8x16_t; 2];

    #[inline(never)]
    unsafe fn enter<J: Job>(job: J) {
        // SAFETY: the target has NEON, and the caller vouches for the job.
        unsafe { job.run::<Self>() }
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: the target has NEON.
        Self(unsafe { vdupq_n_u8(0) })
    }

    #[inline(always)]
    unsafe fn factor(coefficient: u8) -> Self::Factor {
        let tables = &NIBBLES[usize::from(coefficient)];
        // SAFETY: the target has NEON, and each table is 16 bytes long.
        unsafe { [vld1q_u8(tables.low.as_ptr()), vld1q_u8(tables.high.as_ptr())] }
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the target has NEON, and the caller vouches for 16 readable bytes.
        Self(unsafe { vld1q_u8(from) })
    }

    #[inline(always)]
    unsafe fn load_partial(from: *const u8, len: usize) -> Self {
        // SAFETY: the conditions are the caller's own, and the two words are 16 bytes.
        unsafe { Self::load(partial::load(from, len).as_ptr().cast()) }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: the target has NEON, and the caller vouches for 16 writable bytes.
        unsafe { vst1q_u8(to, self.0) }
    }

    #[inline(always)]
    unsafe fn store_partial(self, to: *mut u8, len: usize) {
        let mut ends = [0u64; 2];
        // SAFETY: the two words are 16 bytes, and the other conditions are the caller's own.
        unsafe {
            self.store(ends.as_mut_ptr().cast());
            partial::store(ends, to, len);
        }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        // SAFETY: the target has NEON.
        Self(unsafe { veorq_u8(self.0, other.0) })
    }

    #[inline(always)]
    fn double(self) -> Self {
        // SAFETY: the target has NEON.
        unsafe {
            let overflows = vcltzq_s8(vreinterpretq_s8_u8(self.0));
            Self(veorq_u8(vaddq_u8(self.0, self.0), vandq_u8(overflows, vdupq_n_u8(REDUCTION))))
        }
    }

    #[inline(always)]
    fn operand(self) -> Self::Operand {
        // SAFETY: the target has NEON.
        unsafe { [vandq_u8(self.0, vdupq_n_u8(0x0F)), vshrq_n_u8::<4>(self.0)] }
    }

    #[inline(always)]
    fn add_product(self, [low, high]: Self::Operand, tables: Self::Factor) -> Self {
        // SAFETY: the target has NEON.
        unsafe { self.xor(Self(vqtbl1q_u8(tables[0], low))).xor(Self(vqtbl1q_u8(tables[1], high))) }
    }
}
