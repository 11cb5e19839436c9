//! 16 bytes at a time, multiplying by two `pshufb` look-ups.

use core::arch::x86_64::*;

use super::partial;
use super::tables::NIBBLES;
use crate::backend::lanes::{LinearMap, Planes};
use crate::backend::vector::{Job, Vector};
use crate::gf256::REDUCTION;

#[derive(Clone, Copy)]
pub(crate) struct Ssse3(pub(super) __m128i);

#[target_feature(enable = "ssse3")]
#[inline(never)]
unsafe fn run_with_ssse3<J: Job>(job: J) {
    // SAFETY: the caller vouches for the CPU and the job.
    unsafe { job.run::<Ssse3>() }
}

impl Vector for Ssse3 {
    const BYTES: usize = 16;
    const MANY_REGISTERS: bool = false;

    type Factor = [__m128i; 2];
    type Operand = [__m128i; 2];
    type Words = Planes<Self>;

    #[inline(always)]
    unsafe fn enter<J: Job>(job: J) {
        // SAFETY: the caller vouches for the CPU and the job.
        unsafe { run_with_ssse3(job) }
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        Self(bytemuck::cast([0u8; 16]))
    }

    #[inline(always)]
    unsafe fn factor(coefficient: u8) -> Self::Factor {
        let tables = &NIBBLES[usize::from(coefficient)];
        [bytemuck::cast(tables.low), bytemuck::cast(tables.high)]
    }

    #[inline(always)]
    unsafe fn linear(map: &'static LinearMap) -> Self::Factor {
        bytemuck::cast(map.nibbles)
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for 16 readable bytes.
        Self(unsafe { _mm_loadu_si128(from.cast()) })
    }

    #[inline(always)]
    unsafe fn load_partial(from: *const u8, len: usize) -> Self {
        // SAFETY: the conditions are the caller's own.
        Self(bytemuck::cast(unsafe { partial::load(from, len) }))
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: the caller vouches for 16 writable bytes.
        unsafe { _mm_storeu_si128(to.cast(), self.0) }
    }

    #[inline(always)]
    unsafe fn store_partial(self, to: *mut u8, len: usize) {
        // SAFETY: the conditions are the caller's own.
        unsafe { partial::store(bytemuck::cast(self.0), to, len) }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        // SAFETY: every x86-64 CPU has SSE2.
        Self(unsafe { _mm_xor_si128(self.0, other.0) })
    }

    #[inline(always)]
    fn double(self) -> Self {
        // SAFETY: every x86-64 CPU has SSE2.
        unsafe {
            let overflows = _mm_cmpgt_epi8(_mm_setzero_si128(), self.0);
            let reduction = _mm_and_si128(overflows, _mm_set1_epi8(REDUCTION as i8));
            Self(_mm_xor_si128(_mm_add_epi8(self.0, self.0), reduction))
        }
    }

    #[inline(always)]
    fn operand(self) -> Self::Operand {
        // SAFETY: every x86-64 CPU has SSE2.
        unsafe {
            let nibble = _mm_set1_epi8(0x0F);
            [_mm_and_si128(self.0, nibble), _mm_and_si128(_mm_srli_epi16::<4>(self.0), nibble)]
        }
    }

    #[inline(always)]
    fn add_product(self, [low, high]: Self::Operand, tables: Self::Factor) -> Self {
        // SAFETY: `self` exists, so the CPU has SSSE3.
        unsafe {
            self.xor(Self(_mm_shuffle_epi8(tables[0], low)))
                .xor(Self(_mm_shuffle_epi8(tables[1], high)))
        }
    }
}
