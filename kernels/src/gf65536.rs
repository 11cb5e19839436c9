//! GF(2^16), as a field of degree two over GF(256).
//!
//! Leopard stores an element as its *number*: its coordinates in a Cantor basis. The kernels work
//! on `low + high · θ` instead, where `low` and `high` are the two bytes of an *element*, both in
//! [`gf256`], and `θ² = θ + γ`. A product is then four products of bytes, from the tables that the
//! kernels have anyway. By an element below 256, it is one such product for each byte.

use crate::gf256;

/// x^16 + x^5 + x^3 + x^2 + 1.
const MODULUS: u32 = 0x1002D;

/// Leopard's basis, as polynomials. `β[i]² + β[i] = β[i - 1]`, so the first eight span GF(256).
const CANTOR_BASIS: Basis = [
    0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012, 0x6C98, 0x10D8, 0x6A72, 0xB900,
    0xFDB8, 0xFB34, 0xFF38, 0x991E,
];

/// What each bit of a word stands for.
pub(crate) type Basis = [u16; 16];

/// The basis of elements, as polynomials: the powers of GF(256)'s α, then those times `θ = β[8]`.
const TOWER_BASIS: Basis = {
    let mut basis = [1; 16];
    let mut number = 2;
    loop {
        let alpha = combine(&CANTOR_BASIS, number);
        let mut i = 0;
        while i < 8 {
            basis[i + 1] = polynomial_product(basis[i], alpha);
            i += 1;
        }
        if basis[8] == combine(&basis, gf256::REDUCTION as u16) {
            break;
        }
        number += 1;
    }
    let mut i = 0;
    while i < 8 {
        basis[8 + i] = polynomial_product(basis[i], CANTOR_BASIS[8]);
        i += 1;
    }
    basis
};

/// The element of each bit of a number, and the number of each bit of an element.
pub(crate) const ELEMENTS_OF_BITS: Basis = restate(CANTOR_BASIS, TOWER_BASIS);
pub(crate) const NUMBERS_OF_BITS: Basis = restate(TOWER_BASIS, CANTOR_BASIS);

/// The element whose powers are all the others but zero: the polynomial x.
pub const GENERATOR: u16 = restate([2; 16], TOWER_BASIS)[0];

/// γ times each byte.
static TIMES_GAMMA: [u8; 256] = {
    let mut products = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        products[byte] = gf256::mul(ELEMENTS_OF_BITS[7] as u8, byte as u8);
        byte += 1;
    }
    products
};

const fn polynomial_product(a: u16, b: u16) -> u16 {
    let mut product = 0_u32;
    let mut bit = 16;
    while bit > 0 {
        bit -= 1;
        product = (product << 1) ^ ((product >> 15) * MODULUS) ^ ((b >> bit & 1) * a) as u32;
    }
    product as u16
}

const fn combine(basis: &Basis, coordinates: u16) -> u16 {
    let (mut sum, mut bit) = (0, 0);
    while bit < 16 {
        sum ^= (coordinates >> bit & 1) * basis[bit];
        bit += 1;
    }
    sum
}

/// The coordinates of each of `words` in `basis`, by Gauss-Jordan elimination.
const fn restate(mut words: Basis, basis: Basis) -> Basis {
    // Each row has a sum of basis vectors in its low half, and their coordinates in its high half.
    let mut rows = [0_u32; 16];
    let mut i = 0;
    while i < 16 {
        rows[i] = basis[i] as u32 | 1 << (16 + i);
        i += 1;
    }
    let mut bit = 0;
    while bit < 16 {
        let mut pivot = bit;
        while rows[pivot] >> bit & 1 == 0 {
            pivot += 1;
        }
        rows.swap(bit, pivot);
        let mut other = 0;
        while other < 16 {
            if other != bit && rows[other] >> bit & 1 == 1 {
                rows[other] ^= rows[bit];
            }
            other += 1;
        }
        bit += 1;
    }
    let mut inverse = [0; 16];
    let mut i = 0;
    while i < 16 {
        inverse[i] = (rows[i] >> 16) as u16;
        i += 1;
    }
    while i > 0 {
        i -= 1;
        words[i] = combine(&inverse, words[i]);
    }
    words
}

/// The element with this number.
#[inline]
pub fn element(number: u16) -> u16 {
    static BY_BYTE: [[u16; 256]; 2] = by_byte(&ELEMENTS_OF_BITS);
    BY_BYTE[0][usize::from(number & 255)] ^ BY_BYTE[1][usize::from(number >> 8)]
}

/// The number of this element.
#[inline]
pub fn number(element: u16) -> u16 {
    static BY_BYTE: [[u16; 256]; 2] = by_byte(&NUMBERS_OF_BITS);
    BY_BYTE[0][usize::from(element & 255)] ^ BY_BYTE[1][usize::from(element >> 8)]
}

const fn by_byte(basis: &Basis) -> [[u16; 256]; 2] {
    let mut tables = [[0; 256]; 2];
    let mut byte = 0;
    while byte < 256 {
        tables[0][byte] = combine(basis, byte as u16);
        tables[1][byte] = combine(basis, (byte as u16) << 8);
        byte += 1;
    }
    tables
}

/// The product with `factor`. Entry `[i][j]` is what byte `j` is multiplied by to enter byte `i`.
#[inline(always)]
pub(crate) fn matrix(factor: u16) -> [[u8; 2]; 2] {
    let [low, high] = factor.to_le_bytes();
    [[low, TIMES_GAMMA[usize::from(high)]], [high, low ^ high]]
}

/// The product of two elements.
#[inline]
pub fn mul(a: u16, b: u16) -> u16 {
    let [low, high] = a.to_le_bytes();
    u16::from_le_bytes(matrix(b).map(|row| gf256::mul(row[0], low) ^ gf256::mul(row[1], high)))
}
