//! The product of a dense binary matrix with symbols.

#[cfg(target_arch = "x86_64")]
pub(crate) mod affine;
mod tables;

pub(crate) use tables::TABLE_BYTES;

use crate::backend::vector::{Job, Vector};
use crate::routines::addresses::Addresses;

/// `output[o] = base[o] + Σ source[s]`, over the sources that the matrix names, on `len` bytes.
///
/// Running it needs the blocks that [`Plan::bit_dot`](crate::Plan::bit_dot) describes, and
/// `len` accessible bytes at each address, or as many as are available. `spare` must have
/// [`TABLE_BYTES`]. With GFNI it must have `len` rounded up to whole vectors for each source, their
/// number rounded up to a multiple of eight.
pub(crate) struct BitDot<'a, A> {
    pub(crate) addresses: A,
    pub(crate) sources: usize,
    pub(crate) outputs: usize,
    pub(crate) blocks: &'a [u64],
    pub(crate) spare: *mut u8,
    pub(crate) len: usize,
}

impl<A: Addresses> Job for BitDot<'_, A> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        // SAFETY: the conditions are the caller's own.
        unsafe { V::bit_dot(&self) }
    }
}
