//! 16 bytes at a time on AArch64, multiplying by two `tbl` look-ups. With SHA3, one `eor3`
//! does two XORs.
//!
//! The module is compiled only for targets whose baseline has NEON.

use core::arch::aarch64::*;

use super::partial;
use super::tables::NIBBLES;
use crate::backend::lanes::{LinearMap, Planes};
use crate::backend::vector::{Job, Vector};
use crate::gf256::REDUCTION;

#[derive(Clone, Copy)]
pub(crate) struct Neon<const SHA3: bool>(uint8x16_t);

#[target_feature(enable = "sha3")]
#[inline(never)]
unsafe fn run_with_neon_sha3<J: Job>(job: J) {
    // SAFETY: the caller vouches for the CPU and the job.
    unsafe { job.run::<Neon<true>>() }
}

#[inline(never)]
unsafe fn run_with_neon<J: Job>(job: J) {
    // SAFETY: the target has NEON, and the caller vouches for the job.
    unsafe { job.run::<Neon<false>>() }
}

impl<const SHA3: bool> Vector for Neon<SHA3> {
    const BYTES: usize = 16;
    const MANY_REGISTERS: bool = true;

    type Factor = [uint8x16_t; 2];
    type Operand = [uint8x16_t; 2];
    type Words = Planes<Self>;

    #[inline(always)]
    unsafe fn enter<J: Job>(job: J) {
        // SAFETY: the caller vouches for the CPU and the job.
        unsafe { if SHA3 { run_with_neon_sha3(job) } else { run_with_neon(job) } }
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
    unsafe fn linear(map: &'static LinearMap) -> Self::Factor {
        // SAFETY: the target has NEON, and each table is 16 bytes long.
        unsafe { [vld1q_u8(map.nibbles[0].as_ptr()), vld1q_u8(map.nibbles[1].as_ptr())] }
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
        if !SHA3 {
            // SAFETY: the target has NEON.
            return unsafe {
                self.xor3(Self(vqtbl1q_u8(tables[0], low)), Self(vqtbl1q_u8(tables[1], high)))
            };
        }
        let mut sum = self.0;
        // Kept together, since the compiler would start every look-up first and run out of registers.
        // SAFETY: `self` exists, so the CPU has SHA3. Only the registers named are touched.
        unsafe {
            core::arch::asm!(
                ".arch_extension sha3",
                "tbl {a:v}.16b, {{{low_table:v}.16b}}, {low:v}.16b",
                "tbl {b:v}.16b, {{{high_table:v}.16b}}, {high:v}.16b",
                "eor3 {sum:v}.16b, {sum:v}.16b, {a:v}.16b, {b:v}.16b",
                sum = inout(vreg) sum,
                a = out(vreg) _,
                b = out(vreg) _,
                low = in(vreg) low,
                high = in(vreg) high,
                low_table = in(vreg) tables[0],
                high_table = in(vreg) tables[1],
                options(pure, nomem, nostack, preserves_flags),
            );
        }
        Self(sum)
    }
}
