//! The one solver: equations on symbol IDs in, a plan out.
//!
//! 1. [`peel`] orders the unknowns so that each follows from one row and earlier unknowns. Where
//!    no such row is left it declares an unknown *inactive*, to be found later.
//! 2. [`core`] restates the unused rows over the inactive unknowns alone, and eliminates that
//!    small dense system. The whole system has full rank exactly when this one has.
//! 3. [`emit`] writes the plan: one pass over the original rows with the inactive unknowns taken
//!    as zero, the dense core, and a second pass with their values.
//!
//! A system that serves block after block is [`presolved`] instead.

mod blocks;
mod budget;
mod core;
mod dense;
mod dependencies;
mod emit;
mod gauss;
mod losses;
mod peel;
mod planner;
mod presolved;
mod system;
// Its crate for property tests needs a system.
#[cfg(all(test, not(target_family = "wasm")))]
mod tests;

pub(crate) use budget::{Budget, Stall};
pub(crate) use dependencies::cancel_rows;
use fecund_kernels::{Kernel, Plan};
use gauss::Gauss;
pub(crate) use losses::Losses;
pub(crate) use planner::Planner;
pub(crate) use presolved::{Erasures, Presolved, Solved};
pub(crate) use system::{Recurrence, System};

/// The solver's buffers, reused from one system to the next.
#[derive(Default)]
pub(crate) struct Solver {
    peeler: peel::Peeler,
    core: core::Core,
    emitter: emit::Emitter,
    probe: presolved::Probe,
    nearly_binary: presolved::NearlyBinary,
    sums: presolved::Sums,
}

impl Solver {
    /// The memory of those buffers that are not in proportion to the system.
    pub(crate) fn bytes(&self) -> usize {
        self.core.bytes() + self.probe.bytes() + self.nearly_binary.bytes()
    }

    /// Succeeds exactly when `system` determines all its unknowns, budget permitting.
    pub(crate) fn solve(
        &mut self,
        system: &mut System,
        kernel: Kernel,
        budget: &mut Budget,
    ) -> Result<(), Stall> {
        self.peeler.peel(system, budget)?;
        let targets = core::cheaper_targets(system, &self.peeler.order, kernel);
        self.core.eliminate(system, &self.peeler.order, targets, kernel, budget)
    }

    /// After [`solve`](Self::solve), appends to `plan` what the wanted symbols depend on.
    pub(crate) fn emit(&mut self, system: &System, plan: &mut Plan) {
        self.emitter.emit(system, &self.peeler.order, &self.core, plan);
    }
}
