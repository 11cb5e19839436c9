//! The list of cases.

mod raptorq;

use crate::Case;

/// The symbol size of every case that does not name another.
const SYMBOL_SIZE: usize = 1280;

/// Every case. None is set up yet.
pub fn all_cases() -> Vec<Case> {
    [raptorq::cases()].into_iter().flatten().collect()
}
