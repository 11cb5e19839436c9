//! The tools with which a code writes a plan.

use std::any::Any;

use fecund_kernels::{Kernel, Plan};

use super::dense::Dense;
use super::{Budget, Solver, Stall, System};
use crate::plan::cost::Purpose;

/// A plan under way, and buffers that are reused from one plan to the next.
pub(crate) struct Planner {
    pub(crate) plan: Plan,
    pub(crate) kernel: Kernel,
    pub(crate) budget: Budget,
    pub(crate) purpose: Purpose,
    /// Whether a construction has kept something new.
    pub(crate) has_grown: bool,
    pub(crate) system: System,
    pub(crate) solver: Solver,
    pub(crate) dense: Dense,
    pub(crate) unknowns: Vec<u32>,
    /// Those of each kind of code that it has planned for.
    buffers: Vec<Box<dyn Any + Send>>,
}

impl Default for Planner {
    fn default() -> Self {
        Self {
            plan: Plan::default(),
            kernel: Kernel::best(),
            budget: Budget::UNLIMITED,
            purpose: Purpose::Reuse,
            has_grown: false,
            system: System::default(),
            solver: Solver::default(),
            dense: Dense::default(),
            buffers: Vec::new(),
            unknowns: Vec::new(),
        }
    }
}

impl Planner {
    /// About how much memory its buffers have grown to.
    pub(crate) fn bytes(&self) -> usize {
        // Most other buffers are in proportion to the system or the plan.
        3 * self.system.bytes()
            + 2 * (self.plan.capacity() + self.dense.generator.capacity())
            + self.solver.bytes()
    }

    /// Lends a code its own buffers, which the planner keeps from one plan to the next.
    pub(crate) fn with_buffers<B: Any + Default + Send, R>(
        &mut self,
        job: impl FnOnce(&mut B, &mut Self) -> R,
    ) -> R {
        let found = self.buffers.iter().position(|buffers| buffers.is::<B>());
        let earlier = found.and_then(|index| self.buffers.swap_remove(index).downcast().ok());
        let mut buffers: Box<B> = earlier.unwrap_or_default();
        let result = job(&mut buffers, self);
        self.buffers.push(buffers);
        result
    }

    /// Solves the system and appends the result to the plan.
    pub(crate) fn solve(&mut self) -> Result<(), Stall> {
        self.system.purpose = self.purpose;
        self.solver.solve(&mut self.system, self.kernel, &mut self.budget)?;
        if self.purpose != Purpose::Outcome {
            self.solver.emit(&self.system, &mut self.plan);
        }
        Ok(())
    }
}
