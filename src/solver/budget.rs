//! The bound on a solver's work, and the two ways in which solving can stop short.

/// Why there is no plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stall {
    /// At least this many more equations are needed.
    Deficient(u32),
    /// Going on would take this many steps, which is more than the budget.
    OverBudget(u64),
}

/// Solver steps that may still be spent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget(pub(crate) u64);

impl Budget {
    pub(crate) const UNLIMITED: Self = Self(u64::MAX);

    pub(crate) fn spend(&mut self, steps: u64) -> Result<(), Stall> {
        self.0 = self.0.checked_sub(steps).ok_or(Stall::OverBudget(steps))?;
        Ok(())
    }
}
