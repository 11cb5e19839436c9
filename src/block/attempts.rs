//! When it is worth trying to decode again, and how much solver work is left for it.

use crate::solver::{Budget, Stall};

#[derive(Clone, Copy)]
pub(super) struct Attempts {
    /// With fewer symbols than this, decoding is known to fail.
    least: usize,
    /// The count of symbols at which a decoder tries again unasked.
    due: usize,
    failures: u32,
    pub(super) spent: u64,
}

impl Attempts {
    pub(super) fn new(source_symbols: u32) -> Self {
        Self { least: source_symbols as usize, due: source_symbols as usize, failures: 0, spent: 0 }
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

    /// Waits for the symbols known to be lacking, and ever longer as failures mount: `n`
    /// useless symbols then cause about `8·log2(n)` attempts.
    pub(super) fn record(&mut self, stall: Stall, count: usize) {
        self.failures += 1;
        let patience = 1 << (self.failures / 8).saturating_sub(1).min(24);
        match stall {
            Stall::Deficient(lacking) => {
                self.least = count + lacking as usize;
                self.due = self.least.max(count + patience);
            }
            // More symbols make the dense core smaller.
            Stall::OverBudget(_) => self.due = count + patience.max(count / 128),
        }
    }
}
