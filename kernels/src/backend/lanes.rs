//! Vectors of either field, so that a transform is written once for both.
//!
//! A *line* of 64 bytes holds 64 elements of GF(256), or 32 *words* of GF(2^16): first their low
//! bytes, then their high bytes.

use crate::backend::vector::Vector;
use crate::gf65536::{self, Basis};

pub(crate) const LINE: usize = 64;

/// Some of a line's elements, in registers. The unsafe methods need the backend, and the line.
pub(crate) trait Lanes: Copy {
    /// The parts of a line, and the bytes from the start of one to that of the next.
    const PARTS: usize;
    const PITCH: usize;

    type Factor: Copy;

    unsafe fn factor(element: u16) -> Self::Factor;
    unsafe fn zero() -> Self;
    unsafe fn load(from: *const u8) -> Self;
    unsafe fn store(self, to: *mut u8);
    fn xor(self, other: Self) -> Self;

    /// `self + other · factor`.
    fn add_product(self, other: Self, factor: &Self::Factor) -> Self;
}

/// Lanes of words, whose factors can be any map that is linear over GF(2).
pub(crate) trait Words<V: Vector>: Lanes {
    /// Entry `[i][j]` is what byte `j` goes through to enter byte `i`. It needs the backend.
    unsafe fn matrix(entries: [[V::Factor; 2]; 2]) -> Self::Factor;

    /// The product with a matrix that takes nothing from the low byte to the high.
    fn triangular_product(self, matrix: &Self::Factor) -> Self;
}

/// # Safety
/// The CPU has the backend.
#[inline(always)]
pub(crate) unsafe fn word_factor<V: Vector>(element: u16) -> [[V::Factor; 2]; 2] {
    let [[a, b], [c, d]] = gf65536::matrix(element);
    // SAFETY: the condition is the caller's own.
    unsafe { [[V::factor(a), V::factor(b)], [V::factor(c), V::factor(d)]] }
}

/// A map of bytes that is linear over GF(2), in the form of each backend.
#[allow(dead_code, reason = "a build has only some of the backends")]
pub(crate) struct LinearMap {
    /// The images of the low nibbles, and those of the high.
    pub(crate) nibbles: [[u8; 16]; 2],
    /// The bit matrix of `gf2p8affineqb`.
    pub(crate) affine: i64,
    /// The image of each bit, repeated in every byte.
    pub(crate) images: [u64; 8],
}

impl LinearMap {
    /// The four maps of bytes that make up the map of words with these images of bits.
    pub(crate) const fn quarters(images: &Basis) -> [[Self; 2]; 2] {
        [
            [Self::quarter(images, 0, 0), Self::quarter(images, 0, 1)],
            [Self::quarter(images, 1, 0), Self::quarter(images, 1, 1)],
        ]
    }

    const fn quarter(images: &Basis, to_byte: usize, from_byte: usize) -> Self {
        let mut map = Self { nibbles: [[0; 16]; 2], affine: 0, images: [0; 8] };
        let mut bit = 0;
        while bit < 8 {
            let image = images[8 * from_byte + bit].to_le_bytes()[to_byte];
            map.images[bit] = u64::from_ne_bytes([image; 8]);
            let mut i = 0;
            while i < 16 {
                map.nibbles[bit / 4][i] ^= (i >> (bit % 4) & 1) as u8 * image;
                if i < 8 {
                    map.affine |= ((image >> i & 1) as i64) << (8 * (7 - i) + bit);
                }
                i += 1;
            }
            bit += 1;
        }
        map
    }
}

/// Bytes, or words whose factors are all below 256.
#[derive(Clone, Copy)]
pub(crate) struct Bytes<V>(V);

impl<V: Vector> Lanes for Bytes<V> {
    const PARTS: usize = LINE / V::BYTES;
    const PITCH: usize = V::BYTES;

    type Factor = V::Factor;

    #[inline(always)]
    unsafe fn factor(element: u16) -> Self::Factor {
        // SAFETY: the caller vouches for the CPU.
        unsafe { V::factor(element as u8) }
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: the caller vouches for the CPU.
        Self(unsafe { V::zero() })
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for the CPU and the line.
        Self(unsafe { V::load(from) })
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
    fn add_product(self, other: Self, factor: &Self::Factor) -> Self {
        Self(self.0.add_product(other.0.operand(), *factor))
    }
}

/// Words in two vectors of up to half a line each.
#[derive(Clone, Copy)]
pub(crate) struct Planes<V> {
    low: V,
    high: V,
}

impl<V: Vector> Lanes for Planes<V> {
    const PARTS: usize = LINE / 2 / V::BYTES;
    const PITCH: usize = V::BYTES;

    type Factor = [[V::Factor; 2]; 2];

    #[inline(always)]
    unsafe fn factor(element: u16) -> Self::Factor {
        // SAFETY: the caller vouches for the CPU.
        unsafe { word_factor::<V>(element) }
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { Self { low: V::zero(), high: V::zero() } }
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for the CPU and the line, in whose first half a part begins.
        unsafe { Self { low: V::load(from), high: V::load(from.add(LINE / 2)) } }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: as for `load`.
        unsafe {
            self.low.store(to);
            self.high.store(to.add(LINE / 2));
        }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        Self { low: self.low.xor(other.low), high: self.high.xor(other.high) }
    }

    #[inline(always)]
    fn add_product(self, other: Self, factor: &Self::Factor) -> Self {
        let operands = [other.low.operand(), other.high.operand()];
        Self {
            low: self.low.add_two_products(operands, factor[0]),
            high: self.high.add_two_products(operands, factor[1]),
        }
    }
}

impl<V: Vector> Words<V> for Planes<V> {
    #[inline(always)]
    unsafe fn matrix(entries: [[V::Factor; 2]; 2]) -> Self::Factor {
        entries
    }

    #[inline(always)]
    fn triangular_product(self, matrix: &Self::Factor) -> Self {
        let zero = self.low.xor(self.low);
        let operands = [self.low.operand(), self.high.operand()];
        Self {
            low: zero.add_two_products(operands, matrix[0]),
            high: zero.add_product(operands[1], matrix[1][1]),
        }
    }
}
