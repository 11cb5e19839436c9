//! Scalar arithmetic in the field of x^8 + x^4 + x^3 + x^2 + 1, with α = 2 (RFC 6330 section 5.7).

/// What x^8 reduces to.
pub(crate) const REDUCTION: u8 = 0x1D;

/// Two periods of α^i, so that the sum of two logarithms needs no reduction.
static EXP: [u8; 512] = {
    let mut table = [1; 512];
    let mut i = 1;
    while i < 512 {
        table[i] = double(table[i - 1]);
        i += 1;
    }
    table
};

static LOG: [u8; 256] = {
    let mut table = [0; 256];
    let mut i = 0;
    while i < 255 {
        table[EXP[i] as usize] = i as u8;
        i += 1;
    }
    table
};

/// α · `a`.
#[inline]
pub const fn double(a: u8) -> u8 {
    (a << 1) ^ ((a >> 7) * REDUCTION)
}

/// α raised to `power`.
#[inline]
pub const fn exp(power: u32) -> u8 {
    EXP[(power % 255) as usize]
}

/// The power of α that equals `a`. Zero has none, and gives 0.
#[inline]
pub const fn log(a: u8) -> u32 {
    LOG[a as usize] as u32
}

/// `a` · `b`.
#[inline]
pub const fn mul(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { EXP[(log(a) + log(b)) as usize] }
}

/// 1 / `a`. Zero has no inverse, and gives 0.
#[inline]
pub const fn inv(a: u8) -> u8 {
    if a == 0 { 0 } else { EXP[255 - log(a) as usize] }
}
