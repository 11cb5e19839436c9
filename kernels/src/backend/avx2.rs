//! 32 bytes at a time, multiplying by two `vpshufb` look-ups or one `vgf2p8affineqb`.

use core::arch::x86_64::*;

use super::ssse3::Ssse3;
use super::tables::AFFINE;
use crate::backend::lanes::{LinearMap, Planes};
use crate::backend::vector::{Affine, AffineJob, Job, Vector};
use crate::gf256::REDUCTION;
use crate::routines::addresses::Addresses;
use crate::routines::bit_dot::BitDot;
use crate::routines::mixed_dot::MixedDot;

#[derive(Clone, Copy)]
pub(crate) struct Avx2<const GFNI: bool>(__m256i);

#[target_feature(enable = "avx2")]
#[inline(never)]
unsafe fn run_with_avx2<J: Job>(job: J) {
    // SAFETY: the caller vouches for the CPU and the job.
    unsafe { job.run::<Avx2<false>>() }
}

#[target_feature(enable = "avx2,gfni")]
#[inline(never)]
unsafe fn run_with_avx2_gfni<J: Job>(job: J) {
    // SAFETY: the caller vouches for the CPU and the job.
    unsafe { job.run::<Avx2<true>>() }
}

impl<const GFNI: bool> Vector for Avx2<GFNI> {
    const BYTES: usize = 32;
    const MANY_REGISTERS: bool = false;
    const CHEAP_PRODUCT: bool = GFNI;

    // With GFNI only the first of each pair is used.
    type Factor = [__m256i; 2];
    type Operand = [__m256i; 2];
    type Words = Planes<Self>;

    #[inline(always)]
    unsafe fn enter<J: Job>(job: J) {
        // SAFETY: the caller vouches for the CPU and the job.
        unsafe { if GFNI { run_with_avx2_gfni(job) } else { run_with_avx2(job) } }
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        Self(bytemuck::cast([0u8; 32]))
    }

    #[inline(always)]
    unsafe fn factor(coefficient: u8) -> Self::Factor {
        // SAFETY: the caller vouches for AVX2, which includes SSSE3.
        unsafe {
            if GFNI {
                return [_mm256_set1_epi64x(AFFINE[usize::from(coefficient)]); 2];
            }
            let [low, high] = Ssse3::factor(coefficient);
            [_mm256_broadcastsi128_si256(low), _mm256_broadcastsi128_si256(high)]
        }
    }

    #[inline(always)]
    unsafe fn linear(map: &'static LinearMap) -> Self::Factor {
        // SAFETY: the caller vouches for AVX2, which includes SSSE3.
        unsafe {
            if GFNI {
                return [_mm256_set1_epi64x(map.affine); 2];
            }
            let [low, high] = Ssse3::linear(map);
            [_mm256_broadcastsi128_si256(low), _mm256_broadcastsi128_si256(high)]
        }
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for AVX2 and 32 readable bytes.
        Self(unsafe { _mm256_loadu_si256(from.cast()) })
    }

    #[inline(always)]
    unsafe fn load_partial(from: *const u8, len: usize) -> Self {
        // SAFETY: the caller vouches for AVX2, and both arms read within the `len` bytes.
        Self(unsafe {
            if len >= 16 {
                _mm256_loadu2_m128i(from.add(len - 16).cast(), from.cast())
            } else {
                _mm256_zextsi128_si256(Ssse3::load_partial(from, len).0)
            }
        })
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: `self` exists, so the CPU has AVX2; the caller vouches for 32 writable bytes.
        unsafe { _mm256_storeu_si256(to.cast(), self.0) }
    }

    #[inline(always)]
    unsafe fn store_partial(self, to: *mut u8, len: usize) {
        // SAFETY: `self` exists, so the CPU has AVX2; both arms write within the `len` bytes.
        unsafe {
            if len >= 16 {
                _mm256_storeu2_m128i(to.add(len - 16).cast(), to.cast(), self.0);
            } else {
                Ssse3(_mm256_castsi256_si128(self.0)).store_partial(to, len);
            }
        }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        // SAFETY: `self` exists, so the CPU has AVX2.
        Self(unsafe { _mm256_xor_si256(self.0, other.0) })
    }

    #[inline(always)]
    fn double(self) -> Self {
        // SAFETY: `self` exists, so the CPU has AVX2, and GFNI where that is asked for.
        unsafe {
            if GFNI {
                return Self(_mm256_gf2p8affine_epi64_epi8::<0>(self.0, Self::factor(2)[0]));
            }
            let overflows = _mm256_cmpgt_epi8(_mm256_setzero_si256(), self.0);
            let reduction = _mm256_and_si256(overflows, _mm256_set1_epi8(REDUCTION as i8));
            Self(_mm256_xor_si256(_mm256_add_epi8(self.0, self.0), reduction))
        }
    }

    #[inline(always)]
    fn operand(self) -> Self::Operand {
        if GFNI {
            return [self.0; 2];
        }
        // SAFETY: `self` exists, so the CPU has AVX2.
        unsafe {
            let nibble = _mm256_set1_epi8(0x0F);
            let shifted = _mm256_srli_epi16::<4>(self.0);
            [_mm256_and_si256(self.0, nibble), _mm256_and_si256(shifted, nibble)]
        }
    }

    #[inline(always)]
    fn add_product(self, operand: Self::Operand, factor: Self::Factor) -> Self {
        // SAFETY: `self` exists, so the CPU has AVX2, and GFNI where that is asked for.
        unsafe {
            if GFNI {
                return self.xor(Self(_mm256_gf2p8affine_epi64_epi8::<0>(operand[0], factor[0])));
            }
            self.xor(Self(_mm256_shuffle_epi8(factor[0], operand[0])))
                .xor(Self(_mm256_shuffle_epi8(factor[1], operand[1])))
        }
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

impl<const GFNI: bool> Affine for Avx2<GFNI> {
    #[target_feature(enable = "avx2,gfni")]
    #[inline(never)]
    unsafe fn enter_affine<J: AffineJob>(job: J) {
        // SAFETY: the caller vouches for the CPU and the job.
        unsafe { job.run::<Self>() }
    }

    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        // SAFETY: the caller vouches for the CPU.
        Self(unsafe { _mm256_set1_epi64x(word as i64) })
    }

    #[inline(always)]
    fn interleave(self, other: Self) -> [Self; 2] {
        // SAFETY: `self` exists, so the CPU has the backend.
        unsafe {
            [
                Self(_mm256_unpacklo_epi8(self.0, other.0)),
                Self(_mm256_unpackhi_epi8(self.0, other.0)),
            ]
        }
    }

    #[inline(always)]
    unsafe fn affine(self, matrices: Self) -> Self {
        // SAFETY: the caller vouches for GFNI.
        Self(unsafe { _mm256_gf2p8affine_epi64_epi8::<0>(self.0, matrices.0) })
    }
}
