//! Each coefficient in the forms that the vector instructions take. Both tables stay in L1, so a
//! plan holds one byte for a coefficient and needs no expansion step.

use crate::gf256::mul;

/// Products of one coefficient with every low nibble and every high nibble.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(super) struct Nibbles {
    pub(super) low: [u8; 16],
    pub(super) high: [u8; 16],
}

pub(super) static NIBBLES: [Nibbles; 256] = {
    let mut table = [Nibbles { low: [0; 16], high: [0; 16] }; 256];
    let mut i = 0;
    while i < 256 * 16 {
        let coefficient = i / 16;
        let nibble = i % 16;
        table[coefficient].low[nibble] = mul(coefficient as u8, nibble as u8);
        table[coefficient].high[nibble] = mul(coefficient as u8, (nibble as u8) << 4);
        i += 1;
    }
    table
};

/// Multiplication by each coefficient as the bit matrix of `gf2p8affineqb`: byte `7 - i` selects
/// the input bits whose parity is output bit `i`. (`gf2p8mulb` is tied to the AES field.)
#[cfg(target_arch = "x86_64")]
pub(super) static AFFINE: [i64; 256] = {
    let mut table = [0; 256];
    let mut i = 0;
    while i < 256 * 64 {
        let coefficient = i / 64;
        let output_bit = i / 8 % 8;
        let input_bit = i % 8;
        let entry = (mul(coefficient as u8, 1 << input_bit) >> output_bit) & 1;
        table[coefficient] |= (entry as i64) << (8 * (7 - output_bit) + input_bit);
        i += 1;
    }
    table
};

/// For each byte of a coefficient's entry in [`AFFINE`], the bit matrix that makes it from the
/// coefficient.
#[cfg(target_arch = "x86_64")]
pub(crate) const BYTES_OF_AFFINE: [u64; 8] = {
    let mut matrices = [0; 8];
    let mut i = 0;
    while i < 8 * 64 {
        let byte = i / 64;
        let output_bit = i / 8 % 8;
        let input_bit = i % 8;
        let entry = (AFFINE[1 << input_bit] as u64 >> (8 * byte + output_bit)) & 1;
        matrices[byte] |= entry << (8 * (7 - output_bit) + input_bit);
        i += 1;
    }
    matrices
};
