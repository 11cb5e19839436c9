//! The product of a matrix that is binary but for its first few rows, which reads each source once.

#[cfg(target_arch = "x86_64")]
mod affine;

use crate::backend::vector::{Job, Vector};
use crate::routines::addresses::Addresses;
use crate::routines::bit_dot::BitDot;
use crate::routines::dot::Dot;

/// The most rows over GF(256).
pub const MOST_WEIGHTED_ROWS: usize = 16;

/// The most sources that are worked on at one time.
const PANEL: usize = 128;

/// A vector and the factors of each source of a panel.
pub(crate) const PANEL_BYTES: usize = PANEL * (64 + 8 * MOST_WEIGHTED_ROWS);

/// A [`Dot`] into `weighted` outputs and a [`BitDot`] of the same sources into `binary` others, on
/// `len` bytes.
///
/// Running it needs what those two need, with an entry of `weights` for each source. `spare` must
/// have [`PANEL_BYTES`] and also `len`, rounded up to whole vectors, for each output and 8 more.
pub(crate) struct MixedDot<'a, A> {
    pub(crate) addresses: A,
    pub(crate) binary_addresses: A,
    pub(crate) sources: usize,
    pub(crate) weighted: usize,
    pub(crate) binary: usize,
    pub(crate) weights: &'a [[u8; MOST_WEIGHTED_ROWS]],
    pub(crate) blocks: &'a [u64],
    pub(crate) spare: *mut u8,
    pub(crate) len: usize,
}

impl<A: Addresses + Copy> Job for MixedDot<'_, A> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        // SAFETY: the conditions are the caller's own.
        unsafe { V::mixed_dot(&self) }
    }
}

impl<A: Addresses + Copy> MixedDot<'_, A> {
    /// For a backend that gains nothing from doing both products at once.
    ///
    /// # Safety
    /// The CPU has `V`'s backend, and the conditions stated on the type hold.
    #[inline(always)]
    pub(crate) unsafe fn in_turn<V: Vector>(&self) {
        let Self { addresses, sources, weighted, blocks, spare, len, .. } = *self;
        let coefficients = self.weights.as_flattened();
        let pitches = [MOST_WEIGHTED_ROWS, 1];
        // SAFETY: the conditions are the caller's own. Tables take no memory for each source.
        unsafe {
            V::enter(Dot { addresses, sources, outputs: weighted, coefficients, pitches, len });
            let addresses = self.binary_addresses;
            V::enter(BitDot { addresses, sources, outputs: self.binary, blocks, spare, len });
        }
    }
}
