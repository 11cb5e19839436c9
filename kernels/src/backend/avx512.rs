//! 64 bytes at a time with masked tails, multiplying by `vpshufb` or `vgf2p8affineqb`.

use core::arch::x86_64::*;

use super::ssse3::Ssse3;
use super::tables::AFFINE;
use crate::backend::lanes::{LINE, Lanes, LinearMap, Words, word_factor};
use crate::backend::vector::{Affine, AffineJob, Job, Vector};
use crate::gf256::REDUCTION;
use crate::routines::addresses::Addresses;
use crate::routines::bit_dot::BitDot;
use crate::routines::mixed_dot::MixedDot;

#[derive(Clone, Copy)]
pub(crate) struct Avx512<const GFNI: bool>(__m512i);

/// The truth table of `a ^ b ^ c`, for `vpternlog`.
const XOR_OF_THREE: i32 = 0x96;

#[target_feature(enable = "avx512f,avx512bw")]
#[inline(never)]
unsafe fn run_with_avx512<J: Job>(job: J) {
    // SAFETY: the caller vouches for the CPU and the job.
    unsafe { job.run::<Avx512<false>>() }
}

#[target_feature(enable = "avx512f,avx512bw,gfni")]
#[inline(never)]
unsafe fn run_with_avx512_gfni<J: Job>(job: J) {
    // SAFETY: the caller vouches for the CPU and the job.
    unsafe { job.run::<Avx512<true>>() }
}

impl<const GFNI: bool> Vector for Avx512<GFNI> {
    const BYTES: usize = 64;
    const MANY_REGISTERS: bool = true;
    const CHEAP_PRODUCT: bool = GFNI;

    // With GFNI only the first of each pair is used.
    type Factor = [__m512i; 2];
    type Operand = [__m512i; 2];
    type Words = Line<GFNI>;

    #[inline(always)]
    unsafe fn enter<J: Job>(job: J) {
        // SAFETY: the caller vouches for the CPU and the job.
        unsafe { if GFNI { run_with_avx512_gfni(job) } else { run_with_avx512(job) } }
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: the caller vouches for AVX-512.
        Self(unsafe { _mm512_setzero_si512() })
    }

    #[inline(always)]
    unsafe fn factor(coefficient: u8) -> Self::Factor {
        // SAFETY: the caller vouches for AVX-512, which includes SSSE3.
        unsafe {
            if GFNI {
                return [_mm512_set1_epi64(AFFINE[usize::from(coefficient)]); 2];
            }
            let [low, high] = Ssse3::factor(coefficient);
            [_mm512_broadcast_i32x4(low), _mm512_broadcast_i32x4(high)]
        }
    }

    #[inline(always)]
    unsafe fn linear(map: &'static LinearMap) -> Self::Factor {
        // SAFETY: the caller vouches for AVX-512, which includes SSSE3.
        unsafe {
            if GFNI {
                return [_mm512_set1_epi64(map.affine); 2];
            }
            let [low, high] = Ssse3::linear(map);
            [_mm512_broadcast_i32x4(low), _mm512_broadcast_i32x4(high)]
        }
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for AVX-512 and 64 readable bytes.
        Self(unsafe { _mm512_loadu_si512(from.cast()) })
    }

    #[inline(always)]
    unsafe fn load_partial(from: *const u8, len: usize) -> Self {
        // SAFETY: the caller vouches for AVX-512BW and `len` bytes; masked lanes are not read.
        Self(unsafe { _mm512_maskz_loadu_epi8((1 << len) - 1, from.cast()) })
    }

    #[inline(always)]
    unsafe fn load_padded(from: *const u8, available: usize, len: usize) -> Self {
        let mask = u64::MAX.unbounded_shr((64 - available.min(len)) as u32);
        // SAFETY: the caller vouches for AVX-512BW and for the bytes of the mask.
        Self(unsafe { _mm512_maskz_loadu_epi8(mask, from.cast()) })
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: `self` exists, so the CPU has AVX-512; the caller vouches for 64 writable bytes.
        unsafe { _mm512_storeu_si512(to.cast(), self.0) }
    }

    #[inline(always)]
    unsafe fn store_partial(self, to: *mut u8, len: usize) {
        // SAFETY: `self` exists, so the CPU has AVX-512BW; only `len` lanes are written.
        unsafe { _mm512_mask_storeu_epi8(to.cast(), (1 << len) - 1, self.0) }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        // SAFETY: `self` exists, so the CPU has AVX-512.
        Self(unsafe { _mm512_xor_si512(self.0, other.0) })
    }

    #[inline(always)]
    fn xor3(self, second: Self, third: Self) -> Self {
        // SAFETY: `self` exists, so the CPU has AVX-512.
        Self(unsafe { _mm512_ternarylogic_epi64::<XOR_OF_THREE>(self.0, second.0, third.0) })
    }

    #[inline(always)]
    fn double(self) -> Self {
        // SAFETY: `self` exists, so the CPU has AVX-512BW, and GFNI where that is asked for.
        unsafe {
            if GFNI {
                return Self(_mm512_gf2p8affine_epi64_epi8::<0>(self.0, Self::factor(2)[0]));
            }
            // The shuffle gives zero where the top bit is set, so the two reductions cancel
            // exactly where none is due.
            let reduction = _mm512_set1_epi8(REDUCTION as i8);
            let cancel = _mm512_shuffle_epi8(reduction, self.0);
            let shifted = _mm512_add_epi8(self.0, self.0);
            Self(_mm512_ternarylogic_epi64::<XOR_OF_THREE>(shifted, reduction, cancel))
        }
    }

    #[inline(always)]
    fn operand(self) -> Self::Operand {
        if GFNI {
            return [self.0; 2];
        }
        // SAFETY: `self` exists, so the CPU has AVX-512BW.
        unsafe {
            let nibble = _mm512_set1_epi8(0x0F);
            let shifted = _mm512_srli_epi16::<4>(self.0);
            [_mm512_and_si512(self.0, nibble), _mm512_and_si512(shifted, nibble)]
        }
    }

    #[inline(always)]
    fn add_product(self, operand: Self::Operand, factor: Self::Factor) -> Self {
        // SAFETY: `self` exists, so the CPU has AVX-512BW, and GFNI where that is asked for.
        unsafe {
            if GFNI {
                return self.xor(Self(_mm512_gf2p8affine_epi64_epi8::<0>(operand[0], factor[0])));
            }
            let low = _mm512_shuffle_epi8(factor[0], operand[0]);
            let high = _mm512_shuffle_epi8(factor[1], operand[1]);
            Self(_mm512_ternarylogic_epi64::<XOR_OF_THREE>(self.0, low, high))
        }
    }

    #[inline(always)]
    fn add_two_products(self, [a, b]: [Self::Operand; 2], [f, g]: [Self::Factor; 2]) -> Self {
        if !GFNI {
            return self.add_product(a, f).add_product(b, g);
        }
        // SAFETY: `self` exists, so the CPU has GFNI.
        unsafe { self.xor3(Self(a[0]).affine(Self(f[0])), Self(b[0]).affine(Self(g[0]))) }
    }

    #[inline(always)]
    unsafe fn bit_dot<A: Addresses>(product: &BitDot<'_, A>) {
        // SAFETY: the conditions are the caller's own, and this backend has GFNI where it says so.
        unsafe { if GFNI { product.by_affine::<Self>() } else { product.by_tables::<Self>() } }
    }

    #[inline(always)]
    unsafe fn mixed_dot<A: Addresses + Copy>(product: &MixedDot<'_, A>) {
        // SAFETY: as above.
        unsafe { if GFNI { product.by_affine::<Self>() } else { product.in_turn::<Self>() } }
    }
}

impl<const GFNI: bool> Affine for Avx512<GFNI> {
    #[target_feature(enable = "avx512f,avx512bw,gfni")]
    #[inline(never)]
    unsafe fn enter_affine<J: AffineJob>(job: J) {
        // SAFETY: the caller vouches for the CPU and the job.
        unsafe { job.run::<Self>() }
    }

    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        // SAFETY: the caller vouches for the CPU.
        Self(unsafe { _mm512_set1_epi64(word as i64) })
    }

    #[inline(always)]
    fn interleave(self, other: Self) -> [Self; 2] {
        // SAFETY: `self` exists, so the CPU has the backend.
        unsafe {
            [
                Self(_mm512_unpacklo_epi8(self.0, other.0)),
                Self(_mm512_unpackhi_epi8(self.0, other.0)),
            ]
        }
    }

    #[inline(always)]
    unsafe fn affine(self, matrices: Self) -> Self {
        // SAFETY: the caller vouches for GFNI.
        Self(unsafe { _mm512_gf2p8affine_epi64_epi8::<0>(self.0, matrices.0) })
    }
}

/// A whole line of words. A product multiplies the line, and the line with its halves swapped, by
/// factors that differ between the halves.
#[derive(Clone, Copy)]
pub(crate) struct Line<const GFNI: bool>(Avx512<GFNI>);

impl<const GFNI: bool> Lanes for Line<GFNI> {
    const PARTS: usize = 1;
    const PITCH: usize = LINE;

    type Factor = [[__m512i; 2]; 2];

    #[inline(always)]
    unsafe fn factor(element: u16) -> Self::Factor {
        // SAFETY: the caller vouches for the CPU.
        unsafe { Self::matrix(word_factor::<Avx512<GFNI>>(element)) }
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: the caller vouches for the CPU.
        Self(unsafe { Avx512::zero() })
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for the CPU and the line.
        Self(unsafe { Avx512::load(from) })
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: the caller vouches for the line.
        unsafe { self.0.store(to) }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        Self(self.0.xor(other.0))
    }

    #[inline(always)]
    fn add_product(self, Self(other): Self, factor: &Self::Factor) -> Self {
        // SAFETY: `self` exists, so the CPU has AVX-512.
        let swapped =
            Avx512::<GFNI>(unsafe { _mm512_shuffle_i64x2::<0b01_00_11_10>(other.0, other.0) });
        Self(self.0.add_two_products([other.operand(), swapped.operand()], *factor))
    }
}

impl<const GFNI: bool> Words<Avx512<GFNI>> for Line<GFNI> {
    #[inline(always)]
    unsafe fn matrix([[a, b], [c, d]]: [[[__m512i; 2]; 2]; 2]) -> Self::Factor {
        const HIGH: u8 = 0xF0;
        // SAFETY: the caller vouches for AVX-512.
        unsafe {
            [
                [
                    _mm512_mask_blend_epi64(HIGH, a[0], d[0]),
                    _mm512_mask_blend_epi64(HIGH, a[1], d[1]),
                ],
                [
                    _mm512_mask_blend_epi64(HIGH, b[0], c[0]),
                    _mm512_mask_blend_epi64(HIGH, b[1], c[1]),
                ],
            ]
        }
    }

    #[inline(always)]
    fn triangular_product(self, matrix: &Self::Factor) -> Self {
        self.xor(self).add_product(self, matrix)
    }
}
