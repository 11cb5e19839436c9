//! Loads and stores of fewer than 16 bytes, for instruction sets without byte masks.
//!
//! The first and the last few bytes move as two overlapping pieces. All arithmetic is bytewise,
//! so a byte that sits in two lanes gets the same result in both.

/// # Safety
/// `0 < len < 16`, and `len` bytes at `from` are readable.
#[inline(always)]
pub(super) unsafe fn load(from: *const u8, len: usize) -> [u64; 2] {
    // SAFETY: each arm's piece is no longer than `len`.
    unsafe {
        match len {
            8.. => load_ends::<8>(from, len),
            4.. => load_ends::<4>(from, len),
            2.. => load_ends::<2>(from, len),
            _ => load_ends::<1>(from, len),
        }
    }
}

/// # Safety
/// `0 < len < 16`, and `len` bytes at `to` are writable.
#[inline(always)]
pub(super) unsafe fn store(ends: [u64; 2], to: *mut u8, len: usize) {
    // SAFETY: each arm's piece is no longer than `len`.
    unsafe {
        match len {
            8.. => store_ends::<8>(ends, to, len),
            4.. => store_ends::<4>(ends, to, len),
            2.. => store_ends::<2>(ends, to, len),
            _ => store_ends::<1>(ends, to, len),
        }
    }
}

#[inline(always)]
unsafe fn load_ends<const PIECE: usize>(from: *const u8, len: usize) -> [u64; 2] {
    let mut ends = [[0u8; 8]; 2];
    // SAFETY: the caller has `PIECE <= len`, so both pieces lie within the readable bytes.
    unsafe {
        from.copy_to_nonoverlapping(ends[0].as_mut_ptr(), PIECE);
        from.add(len - PIECE).copy_to_nonoverlapping(ends[1].as_mut_ptr(), PIECE);
    }
    bytemuck::cast(ends)
}

#[inline(always)]
unsafe fn store_ends<const PIECE: usize>(ends: [u64; 2], to: *mut u8, len: usize) {
    let ends: [[u8; 8]; 2] = bytemuck::cast(ends);
    // SAFETY: the caller has `PIECE <= len`, so both pieces lie within the writable bytes.
    unsafe {
        to.copy_from_nonoverlapping(ends[0].as_ptr(), PIECE);
        to.add(len - PIECE).copy_from_nonoverlapping(ends[1].as_ptr(), PIECE);
    }
}
