//! What a scheme builds for one block size, and the tools it plans with.

use std::sync::Arc;

use fecund_kernels::{Kernel, Program, Slot};

use super::dense::Dense;
use super::parity::{self, ParityCode};
use super::reed_solomon::Splitter;
use crate::plan::cost;
use crate::solver::{Budget, Solver, Stall, System};

/// The symbols from which a loaded encoder makes any other.
#[derive(Clone, Copy)]
pub(crate) struct Kept {
    /// Whether the source symbols are among them, in [`Bank::Source`](fecund_kernels::Bank).
    pub(crate) source: bool,
    /// How many are computed, into [`Bank::Repair`](fecund_kernels::Bank).
    pub(crate) computed: u32,
}

/// What a decoder has and lacks.
#[derive(Clone, Copy)]
pub(crate) struct Losses<'a> {
    /// The source ESIs that are not in the source bank, ascending.
    pub(crate) missing: &'a [u32],
    /// The repair symbols at hand, all different, and no fewer than are missing.
    pub(crate) received: &'a [(u32, Slot)],
    /// How many layers to recover. The two lists have nothing of the layers above.
    pub(crate) layers: usize,
}

/// A code for one block size. Source symbol `i` is always slot `i` of the source bank.
///
/// Where a code divides its symbols, slots count the parts, and a symbol's slot is its first part's.
pub(crate) trait Construction: Send + Sync {
    /// The memory that it holds. Planning may add to that, and then sets [`Planner::has_grown`].
    fn bytes(&self) -> usize;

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

    fn kept(&self) -> Kept;

    fn plan_kept(&self, planner: &mut Planner) -> Result<(), Stall>;

    /// Lists the kept symbols and the coefficients that sum to one part of a symbol.
    fn terms(&self, esi: u32, part: u32, term: &mut dyn FnMut(Slot, u8));

    /// Plans the missing source symbols into their slots.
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
}

/// A plan under way, and buffers that are reused from one plan to the next.
pub(crate) struct Planner {
    pub(crate) plan: Program,
    pub(crate) kernel: Kernel,
    pub(crate) budget: Budget,
    /// The size of the symbols that the plan is for, to weigh planning against running.
    pub(crate) symbol_size: usize,
    /// Only the outcome is wanted, so the plan may be left unwritten.
    pub(crate) outcome_only: bool,
    /// Whether a construction has kept something new.
    pub(crate) has_grown: bool,
    pub(super) system: System,
    pub(super) solver: Solver,
    pub(super) dense: Dense,
    pub(super) parity: parity::Buffers,
    pub(super) splitter: Splitter,
    pub(super) unknowns: Vec<u32>,
}

impl Default for Planner {
    fn default() -> Self {
        Self {
            plan: Program::default(),
            kernel: Kernel::best(),
            budget: Budget::UNLIMITED,
            symbol_size: usize::MAX,
            outcome_only: false,
            has_grown: false,
            system: System::default(),
            solver: Solver::default(),
            dense: Dense::default(),
            parity: parity::Buffers::default(),
            splitter: Splitter::default(),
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

    /// Solves the system and appends the result to the plan.
    pub(super) fn solve(&mut self) -> Result<(), Stall> {
        self.system.step_cost = self.cost_of_steps(1.0);
        self.solver.solve(&mut self.system, self.kernel, &mut self.budget)?;
        if !self.outcome_only {
            self.solver.emit(&self.system, &mut self.plan);
        }
        Ok(())
    }

    /// The cost of `steps` solver steps, in the units of [`cost`].
    pub(super) fn cost_of_steps(&self, steps: f64) -> f64 {
        cost::of_steps(steps, self.symbol_size)
    }
}
