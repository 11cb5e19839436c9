//! When it is worth trying to decode again, and how much solver work is left for it.

use super::thinning::slack;
use crate::schemes::BlockParams;
use crate::solver::{Budget, Stall};

#[derive(Clone, Copy)]
pub(super) struct Schedule {
    /// With fewer symbols than this, decoding is known to fail.
    least: usize,
    /// The count of symbols at which a decoder tries again unasked.
    due: usize,
    failures: u32,
    /// The count of symbols at which a failure has the decoder look for useless ones.
    crowded: usize,
    pub(super) spent: u64,
}

impl Schedule {
    pub(super) fn new(params: &BlockParams) -> Self {
        let k = params.source_symbols() as usize;
        Self { least: k, due: k, failures: 0, crowded: k + slack(params), spent: 0 }
    }

    pub(super) fn lacking(&self, count: usize) -> usize {
        self.least.saturating_sub(count)
    }

    pub(super) fn spend(&mut self, steps: u64) {
        self.spent += steps;
    }

    pub(super) fn is_untried(&self) -> bool {
        self.spent == 0 && self.failures == 0
    }

    #[inline]
    pub(super) fn is_due(&self, count: usize) -> bool {
        count >= self.due
    }

    /// An attempt that nobody asked for leaves most of the budget for later ones.
    pub(super) fn budget(&self, limit: u64, asked: bool) -> Budget {
        let left = limit.saturating_sub(self.spent);
        Budget(if asked { left } else { left / 8 })
    }

    /// How many of `count` symbols to get rid of, if it is crowded.
    pub(super) fn excess(&self, params: &BlockParams, count: usize) -> Option<usize> {
        (count >= self.crowded)
            .then(|| count - params.source_symbols() as usize - slack(params) / 4)
    }

    /// Dropped symbols pay for the work of finding them, so that no flood of them leaves too little
    /// for those that come later. If few were found, the next search waits longer.
    pub(super) fn note_thinning(&mut self, params: &BlockParams, dropped: usize, left: usize) {
        let steps_per_symbol = 4096 + 64 * params.symbol_size() as u64;
        self.spent = self.spent.saturating_sub(dropped as u64 * steps_per_symbol);
        let k = params.source_symbols() as usize;
        self.crowded = k + slack(params).max(2 * left.saturating_sub(k));
    }

    /// Waits for the symbols known to be lacking, and ever longer as failures mount, but not
    /// past the point where it is crowded.
    pub(super) fn record(&mut self, stall: Stall, count: usize) {
        self.failures += 1;
        let patience = 1 << (self.failures / 8).saturating_sub(1).min(24);
        match stall {
            Stall::Deficient(lacking) => {
                self.least = count + lacking as usize;
                self.due = self.least.max((count + patience).min(self.crowded));
            }
            // More symbols make the dense core smaller.
            Stall::OverBudget(_) => self.due = count + patience.max(count / 128),
        }
    }
}
