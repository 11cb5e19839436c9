//! The small trait over which every algorithm is written once.

use crate::backend::lanes::{LinearMap, Words};
use crate::routines::addresses::Addresses;
use crate::routines::bit_dot::BitDot;
use crate::routines::mixed_dot::MixedDot;

/// A SIMD register of field elements.
///
/// A value exists only if the CPU has the backend's instructions: whatever makes a value is
/// `unsafe` and asks for that, so whatever takes one is safe.
pub(crate) trait Vector: Copy {
    /// Bytes in one vector.
    const BYTES: usize;
    /// Whether there are 32 registers rather than 16, which decides how far loops are unrolled.
    const MANY_REGISTERS: bool;
    /// Whether a product is one instruction that needs no temporary registers.
    const CHEAP_PRODUCT: bool = false;

    /// A coefficient, ready to multiply by.
    type Factor: Copy;
    /// A vector, ready to be multiplied by several factors.
    type Operand: Copy;
    /// How it holds elements of GF(2^16).
    type Words: Words<Self>;

    /// Runs `job` in a function compiled for this backend's instructions.
    ///
    /// # Safety
    /// The CPU has the backend, and the job's own conditions hold.
    unsafe fn enter<J: Job>(job: J);

    /// # Safety
    /// The CPU has the backend.
    unsafe fn zero() -> Self;

    /// # Safety
    /// The CPU has the backend.
    unsafe fn factor(coefficient: u8) -> Self::Factor;

    /// A factor that applies any linear map, in place of a product.
    ///
    /// # Safety
    /// The CPU has the backend.
    unsafe fn linear(map: &'static LinearMap) -> Self::Factor;

    /// # Safety
    /// The CPU has the backend, and `BYTES` bytes at `from` are readable.
    unsafe fn load(from: *const u8) -> Self;

    /// Loads `len` bytes, into lanes that only [`Vector::store_partial`] needs to know.
    ///
    /// # Safety
    /// The CPU has the backend, `0 < len < BYTES`, and `len` bytes at `from` are readable.
    unsafe fn load_partial(from: *const u8, len: usize) -> Self;

    /// Loads `len` bytes as [`Vector::load`] or [`Vector::load_partial`] would, but with zeros in
    /// place of those past the first `available`.
    ///
    /// # Safety
    /// The CPU has the backend, `0 < len <= BYTES`, and the lesser of `available` and `len` bytes
    /// at `from` are readable.
    // A copy in every unrolled tail would add to a WebAssembly module's download.
    #[cfg_attr(target_family = "wasm", inline(never))]
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    unsafe fn load_padded(mut from: *const u8, available: usize, len: usize) -> Self {
        let mut padded = [0; 64];
        // SAFETY: only bytes that the caller vouches for are read, and no vector is over 64 bytes.
        unsafe {
            if available == 0 {
                return Self::zero();
            } else if available < len {
                padded.as_mut_ptr().copy_from_nonoverlapping(from, available);
                from = padded.as_ptr();
            }
            if len < Self::BYTES { Self::load_partial(from, len) } else { Self::load(from) }
        }
    }

    /// # Safety
    /// `BYTES` bytes at `to` are writable.
    unsafe fn store(self, to: *mut u8);

    /// # Safety
    /// `0 < len < BYTES`, and `len` bytes at `to` are writable.
    unsafe fn store_partial(self, to: *mut u8, len: usize);

    fn xor(self, other: Self) -> Self;

    /// One instruction where the CPU has it.
    #[inline(always)]
    fn xor3(self, second: Self, third: Self) -> Self {
        self.xor(second).xor(third)
    }

    /// Multiplies by α.
    fn double(self) -> Self;

    fn operand(self) -> Self::Operand;

    /// `self + operand · factor`.
    fn add_product(self, operand: Self::Operand, factor: Self::Factor) -> Self;

    /// `self + operands[0] · factors[0] + operands[1] · factors[1]`.
    #[inline(always)]
    fn add_two_products(self, operands: [Self::Operand; 2], factors: [Self::Factor; 2]) -> Self {
        self.add_product(operands[0], factors[0]).add_product(operands[1], factors[1])
    }

    /// Multiplies symbols by a binary matrix, in the way that suits the backend.
    ///
    /// # Safety
    /// The CPU has the backend, and the conditions stated on the product's type hold.
    #[inline(always)]
    unsafe fn bit_dot<A: Addresses>(product: &BitDot<'_, A>) {
        // SAFETY: the conditions are the caller's own.
        unsafe { product.by_tables::<Self>() }
    }

    /// The same for a matrix with a few rows over GF(256).
    ///
    /// # Safety
    /// As for [`Vector::bit_dot`].
    #[inline(always)]
    unsafe fn mixed_dot<A: Addresses + Copy>(product: &MixedDot<'_, A>) {
        // SAFETY: the conditions are the caller's own.
        unsafe { product.in_turn::<Self>() }
    }
}

/// A vector of a CPU with GFNI. Its methods need that, besides the backend.
#[cfg(target_arch = "x86_64")]
pub(crate) trait Affine: Vector {
    /// Like [`Vector::enter`]. A loop in a function of its own has the registers to itself.
    unsafe fn enter_affine<J: AffineJob>(job: J);

    /// `word` in every eight bytes.
    unsafe fn splat(word: u64) -> Self;

    /// In each 16 bytes, the bytes of the two in turn: first their lower halves, then their upper.
    fn interleave(self, other: Self) -> [Self; 2];

    /// Bit `i` of a result byte is the parity of that byte of `self` ANDed with byte `7 - i` of
    /// the eight bytes of `matrices` around it.
    unsafe fn affine(self, matrices: Self) -> Self;
}

/// Work that can run on any backend.
///
/// `run` and all that it calls are `#[inline(always)]`, so that they are compiled inside
/// [`Vector::enter`] with its instructions. For the same reason they keep vectors out of closures.
pub(crate) trait Job {
    /// # Safety
    /// The CPU has `V`'s backend, and the conditions stated on the job's type hold.
    unsafe fn run<V: Vector>(self);
}

/// The same for work that needs GFNI.
#[cfg(target_arch = "x86_64")]
pub(crate) trait AffineJob {
    /// # Safety
    /// The CPU has `V`'s backend and GFNI, and the conditions stated on the job's type hold.
    unsafe fn run<V: Affine>(self);
}
