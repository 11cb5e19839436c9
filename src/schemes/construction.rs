//! What a scheme builds for one block size.

use std::sync::Arc;

use fecund_kernels::Slot;

use super::parity::ParityCode;
use crate::solver::{Losses, Planner, Stall};

/// The intermediate symbols: those that a loaded encoder keeps, and sums to make any other.
#[derive(Clone, Copy)]
pub(crate) struct Intermediates {
    /// Whether the source symbols are among them, in [`Bank::Source`](fecund_kernels::Bank).
    pub(crate) source: bool,
    /// How many are computed, into [`Bank::Repair`](fecund_kernels::Bank).
    pub(crate) computed: u32,
}

/// A code for one block size. Source symbol `i` is always slot `i` of the source bank.
///
/// Where a code divides its symbols, slots count the parts, and a symbol's slot is its first part's.
pub(crate) trait Construction: Send + Sync {
    /// The memory that it holds. Planning may add to that, and then sets [`Planner::has_grown`].
    fn bytes(&self) -> usize;

    /// What dropping it would free, besides its own fields.
    fn unshared_bytes(&self) -> usize {
        self.bytes()
    }

    /// For a scheme that [pads its blocks](super::Definition::padded_size), the code of a block of
    /// `source_symbols` that is padded to this one's size. It keeps this one alive, so that
    /// the engine finds that for other blocks even if the cache has dropped it.
    fn shortened(self: Arc<Self>, _source_symbols: u32) -> Option<Arc<dyn Construction>> {
        None
    }

    /// Whether planning repair takes so little that its plans are not worth caching.
    fn plans_quickly(&self) -> bool {
        false
    }

    /// Plans repair symbol `esis[i]` into slot `i` of the repair bank.
    fn plan_repair(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall>;

    fn intermediates(&self) -> Intermediates;

    /// Plans the computed intermediate symbols into the repair bank.
    fn plan_intermediates(&self, planner: &mut Planner) -> Result<(), Stall>;

    /// Lists the intermediate symbols and the coefficients that sum to one part of a symbol that
    /// is no intermediate symbol itself. A code that divides its symbols lists no source symbol.
    fn terms(&self, esi: u32, part: u32, term: &mut dyn FnMut(Slot, u8));

    /// Plans the missing source symbols into their slots, and any intermediate symbols wanted.
    fn plan_recovery(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall>;

    /// Whether that plan will read every received symbol before it writes any source symbol.
    fn reads_first(&self, _losses: Losses<'_>, _planner: &Planner) -> bool {
        false
    }

    /// The repair ESI that a sender sends at `position`, counting from 0.
    fn repair_at(&self, position: u32) -> u32;

    /// The inverse of [`repair_at`](Self::repair_at), for codes that put several symbols in a packet.
    fn position_of(&self, esi: u32) -> u32 {
        esi - self.repair_at(0)
    }

    /// The parity-check matrix, for a scheme that is sparse.
    fn graph(&self) -> Option<&ParityCode> {
        None
    }

    /// What a Reed-Solomon code can do besides.
    fn reed_solomon(&self) -> Option<&dyn AnySymbols> {
        None
    }
}

/// A code in which any K symbols give any other.
pub(crate) trait AnySymbols {
    /// Plans just the `wanted` source and repair symbols, at least one, into their slots. They are
    /// ascending, and none of them is at hand. There is a repair symbol for each that is missing.
    fn plan_symbols(&self, losses: Losses<'_>, wanted: &[(u32, Slot)], planner: &mut Planner);

    /// What a source symbol is multiplied by to enter a repair symbol, for a code over GF(256).
    fn coefficient(&self, repair: u32, source: u32) -> Option<u8>;
}
