//! Brings bits into the blocks of 8 × 8 that a binary product takes.

use multiversion::multiversion;

/// Transposes 8 × 8 bits, a row in each byte, by swapping ever larger corners.
#[inline]
pub(super) fn transpose_bits(mut block: u64) -> u64 {
    for (shift, corners) in
        [(7, 0x00AA_00AA_00AA_00AA), (14, 0x0000_CCCC_0000_CCCC), (28, 0x0000_0000_F0F0_F0F0)]
    {
        let change = (block ^ block >> shift) & corners;
        block ^= change ^ change << shift;
    }
    block
}

/// Transposes the 8 × 8 bytes in one word of eight rows, by swapping ever smaller corners.
#[inline(always)]
pub(super) fn transpose_bytes(rows: &[&[u64]; 8], word: usize) -> [u64; 8] {
    let mut rows: [_; 8] = std::array::from_fn(|row| rows[row][word]);
    for (side, corners) in
        [(4, 0x0000_0000_FFFF_FFFF), (2, 0x0000_FFFF_0000_FFFF), (1, 0x00FF_00FF_00FF_00FF)]
    {
        for upper in [0, 1, 2, 3].map(|pair| pair / side * 2 * side + pair % side) {
            let change = (rows[upper] >> (8 * side) ^ rows[upper + side]) & corners;
            rows[upper] ^= change << (8 * side);
            rows[upper + side] ^= change;
        }
    }
    rows
}

/// Fills `blocks` with `columns` bits of each row, from word `first` on. `rows` has `words` words
/// for each.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn cut(rows: &[u64], words: usize, first: usize, columns: usize, blocks: &mut Vec<u64>) {
    let groups = columns.div_ceil(8);
    blocks.clear();
    blocks.reserve(groups * (rows.len() / words).div_ceil(8) + 8);
    for eight in rows.chunks(8 * words) {
        // Bits past the last row are ignored, so any row will do there.
        let last = eight.len() - words;
        let eight: [_; 8] = std::array::from_fn(|row| {
            &eight[last.min(row * words) + first..][..groups.div_ceil(8)]
        });
        let end = blocks.len() + groups;
        for word in 0..groups.div_ceil(8) {
            blocks.extend_from_slice(&transpose_bytes(&eight, word));
        }
        blocks.truncate(end);
    }
}
