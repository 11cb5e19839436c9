//! All that tells one fountain code from another.

use crate::solver::Recurrence;

/// The generators of a code, for one block size. Intermediate symbols are numbered from 0.
pub(crate) trait Parameters: Copy + Send + Sync + 'static {
    /// The symbols beyond K with which a block nearly always decodes.
    const USUAL_OVERHEAD: usize;

    /// The intermediate symbols at the end of each LDPC row that are inactive from the start.
    const INACTIVE_IN_LDPC_ROW: usize;

    /// For a block of this many source symbols.
    fn new(source_symbols: u32) -> Self;

    /// K', the source symbols with their padding.
    fn padded(&self) -> u32;

    /// L, the number of intermediate symbols.
    fn intermediate(&self) -> u32;

    /// The intermediate symbols from this one on are inactive from the start.
    fn first_inactive(&self) -> u32;

    /// The precode's sparse rows, each of which sums to zero.
    fn ldpc_rows(&self) -> Vec<Vec<u32>>;

    /// The precode's dense rows.
    fn recurrence(&self) -> Recurrence;

    /// The intermediate symbols that sum to the symbol with this ISI: those that take part in
    /// peeling, and those that are inactive from the start.
    fn terms(&self, isi: u32) -> (impl Iterator<Item = u32>, impl Iterator<Item = u32>);
}

/// `(a + b) % modulus`, for operands below the modulus.
#[inline]
pub(crate) fn step(a: u32, b: u32, modulus: u32) -> u32 {
    (a + b).min((a + b).wrapping_sub(modulus))
}

pub(crate) fn least_prime_from(least: u32) -> u32 {
    let is_prime =
        |number: u32| (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor));
    (least..u32::MAX).find(|&number| is_prime(number)).expect("primes are close together")
}
