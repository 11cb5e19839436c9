//! 16 bytes at a time in WebAssembly, multiplying by two `swizzle` look-ups.
//!
//! A module cannot ask at run time what its engine has, so this is compiled only for targets that
//! are built with `simd128`.

use core::arch::wasm32::*;

use super::partial;
use super::tables::NIBBLES;
use crate::backend::lanes::{LinearMap, Planes};
use crate::backend::vector::{Job, Vector};
use crate::gf256::REDUCTION;

#[derive(Clone, Copy)]
pub(crate) struct Simd128(v128);

#[inline(never)]
unsafe fn run_with_simd128<J: Job>(job: J) {
    // SAFETY: the target has SIMD, and the caller vouches for the job.
    unsafe { job.run::<Simd128>() }
}

impl Vector for Simd128 {
    const BYTES: usize = 16;
    /// The engine may be on x86, which has 16.
    const MANY_REGISTERS: bool = false;

    type Factor = [v128; 2];
    type Operand = [v128; 2];
    type Words = Planes<Self>;

    #[inline(always)]
    unsafe fn enter<J: Job>(job: J) {
        // SAFETY: the caller vouches for the job.
        unsafe { run_with_simd128(job) }
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        Self(u8x16_splat(0))
    }

    #[inline(always)]
    unsafe fn factor(coefficient: u8) -> Self::Factor {
        let tables = &NIBBLES[usize::from(coefficient)];
        // SAFETY: each table is 16 bytes long.
        unsafe { [v128_load(tables.low.as_ptr().cast()), v128_load(tables.high.as_ptr().cast())] }
    }

    #[inline(always)]
    unsafe fn linear(map: &'static LinearMap) -> Self::Factor {
        // SAFETY: each table is 16 bytes long.
        unsafe { [Self::load(map.nibbles[0].as_ptr()).0, Self::load(map.nibbles[1].as_ptr()).0] }
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for 16 readable bytes, which need no alignment.
        Self(unsafe { v128_load(from.cast()) })
    }

    // Copies of the two partial accesses in every unrolled tail would add to a module's download.
    #[inline(never)]
    unsafe fn load_partial(from: *const u8, len: usize) -> Self {
        // SAFETY: the conditions are the caller's own.
        let [first, last] = unsafe { partial::load(from, len) };
        Self(u64x2(first, last))
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: the caller vouches for 16 writable bytes, which need no alignment.
        unsafe { v128_store(to.cast(), self.0) }
    }

    #[inline(never)]
    unsafe fn store_partial(self, to: *mut u8, len: usize) {
        let ends = [u64x2_extract_lane::<0>(self.0), u64x2_extract_lane::<1>(self.0)];
        // SAFETY: the conditions are the caller's own.
        unsafe { partial::store(ends, to, len) }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        Self(v128_xor(self.0, other.0))
    }

    #[inline(always)]
    fn double(self) -> Self {
        let overflows = i8x16_lt(self.0, i8x16_splat(0));
        Self(v128_xor(u8x16_add(self.0, self.0), v128_and(overflows, u8x16_splat(REDUCTION))))
    }

    #[inline(always)]
    fn operand(self) -> Self::Operand {
        // x86 has no shift of bytes, so an engine there would need several instructions for one.
        let nibble = u8x16_splat(0x0F);
        [v128_and(self.0, nibble), v128_and(u16x8_shr(self.0, 4), nibble)]
    }

    #[inline(always)]
    fn add_product(self, [low, high]: Self::Operand, tables: Self::Factor) -> Self {
        self.xor3(Self(u8x16_swizzle(tables[0], low)), Self(u8x16_swizzle(tables[1], high)))
    }
}
