//! The dense core: the rows that peeling left over, restated on the inactive unknowns alone.
//!
//! Peeling has expressed every other unknown by known symbols and the inactive unknowns. So once
//! those few are found, all are. Their system is small but dense, and is solved here by elimination
//! on coefficients alone. The result is a matrix, which the plan applies to the symbols in one product.
//!
//! The core has one column for each inactive unknown, and is stored column by column. Adding one
//! column to another is a change of variables, and it carries along all that a column holds:
//!
//! | part of a column | its entries are the unknown's coefficients in |
//! | --- | --- |
//! | bytes | the rows over GF(256) |
//! | equation bits | the binary rows |
//! | target bits | the results wanted from the core |
//!
//! After elimination on the equation bits, each new variable either *is* the right-hand side of
//! one binary row, or is free of them all. The few free ones come from the rows over GF(256), and
//! every target is an XOR of new variables.

mod bits;
mod dense;
mod lane;
mod substitute;

use fecund_kernels::Kernel;
use lane::{LANE_BITS, LANE_WORDS, Lane, Words};

use super::peel::Order;
use super::{Budget, Gauss, Recurrence, Stall, System};
use crate::plan::cost;

/// Leftover rows tried at first, beyond one for each inactive unknown.
const SPARE_ROWS: usize = 24;

/// The largest matrix from the core to the outputs. It is held three times over.
const MOST_OUTPUT_BITS: usize = 1 << 24;

/// Solver steps to substitute the pivots into one lane of the columns.
fn steps_for_a_lane(system: &System) -> u64 {
    let steps_per_term = if system.is_weighted() { 12 } else { 3 };
    steps_per_term * (system.rows.unknown_terms() + system.unknowns()) as u64
}

/// What the core computes.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub(super) enum Targets {
    /// The inactive unknowns, for a second pass.
    #[default]
    Inactive,
    /// What each wanted sum lacks after the first pass, so that no second one is needed.
    Outputs,
}

/// A row over GF(256).
#[derive(Clone, Copy)]
pub(super) enum ByteRow {
    Recurrence { index: usize, row: usize },
    Leftover(u32),
}

/// Where the parts of a column begin, in words.
#[derive(Clone, Copy, Default)]
struct ColumnParts {
    equations: usize,
    targets: usize,
    end: usize,
}

impl ColumnParts {
    fn new(bytes: usize, equation_bits: usize, target_bits: usize) -> Self {
        let equations = bytes.div_ceil(8);
        let targets = equations + equation_bits.div_ceil(64);
        let end = (targets + target_bits.div_ceil(64)).max(1).next_multiple_of(LANE_WORDS);
        Self { equations, targets, end }
    }
}

#[derive(Default)]
pub(super) struct Core {
    pub(super) targets: Targets,
    /// The leftover rows in use.
    rows: Vec<u32>,
    layout: ColumnParts,
    columns: Vec<u64>,
    lanes: Vec<Lane>,
    tables: Vec<Words>,
    /// Columns that equal a binary row's right-hand side, with that row.
    pub(super) bound: Vec<(usize, u32)>,
    pub(super) free: Vec<usize>,
    /// Each with the position of its byte in a column.
    byte_rows: Vec<(ByteRow, usize)>,
    /// A row for each free column, over the chosen byte rows and then the bound columns.
    pub(super) free_solution: Gauss,
}

impl Core {
    pub(super) fn eliminate(
        &mut self,
        system: &System,
        order: &Order,
        targets: Targets,
        kernel: Kernel,
        budget: &mut Budget,
    ) -> Result<(), Stall> {
        let size = order.inactive.len();
        self.bound.clear();
        self.free.clear();
        self.targets = targets;
        if size == 0 {
            return Ok(());
        }
        // Most surplus rows add nothing, so a sample is tried before all of them.
        let leftover = &order.leftover;
        let mut tried = size + SPARE_ROWS;
        loop {
            tried = tried.min(leftover.len());
            self.rows.clear();
            self.rows.extend(
                (0..tried)
                    .map(|i| leftover[(i as u64 * leftover.len() as u64 / tried as u64) as usize]),
            );
            self.lay_out(system, size);
            let lanes = self.layout.equations.div_ceil(LANE_WORDS) + size.div_ceil(LANE_BITS);
            let substitution = lanes as u64 * steps_for_a_lane(system);
            let elimination = system
                .elimination_steps(size)
                .saturating_mul(tried.div_ceil(size + SPARE_ROWS).max(1) as u64);
            budget.spend(substitution.saturating_add(elimination))?;

            self.substitute(system, order, kernel);
            self.eliminate_bits(if system.is_weighted() { 0 } else { tried });
            self.list_byte_rows(system);
            match self.free.len() - self.solve_free_columns(kernel) {
                0 => return Ok(()),
                lacking if tried == leftover.len() => return Err(Stall::Deficient(lacking as u32)),
                _ => tried *= 3,
            }
        }
    }

    fn lay_out(&mut self, system: &System, size: usize) {
        let (byte_rows, bit_rows) =
            if system.is_weighted() { (self.rows.len(), 0) } else { (0, self.rows.len()) };
        let target_bits =
            if self.targets == Targets::Outputs { system.outputs.len() } else { size };
        self.layout = ColumnParts::new(
            system.recurrences.len() * Recurrence::MAX_ROWS + byte_rows,
            bit_rows,
            target_bits,
        );
    }

    pub(super) fn bytes(&self) -> usize {
        // Its columns are held again, as a plan's coefficients or blocks and on their way there.
        2 * 8 * self.columns.capacity()
            + size_of::<Lane>() * (self.lanes.capacity() + self.tables.capacity())
    }

    fn column(&self, column: usize) -> &[u64] {
        &self.columns[column * self.layout.end..][..self.layout.end]
    }

    /// For each target, whether `column`'s variable is one of its terms.
    pub(super) fn target_bits(&self, column: usize) -> &[u64] {
        &self.column(column)[self.layout.targets..]
    }

    /// The byte rows whose right-hand sides the free columns need.
    pub(super) fn chosen_byte_rows(&self) -> impl Iterator<Item = ByteRow> {
        self.free_solution
            .chosen()
            .iter()
            .take(self.free.len())
            .map(|&row| self.byte_rows[row as usize].0)
    }

    fn list_byte_rows(&mut self, system: &System) {
        self.byte_rows.clear();
        for (index, recurrence) in system.recurrences.iter().enumerate() {
            let rows = (0..recurrence.rows).map(|row| ByteRow::Recurrence { index, row });
            self.byte_rows.extend(rows.zip(index * Recurrence::MAX_ROWS..));
        }
        if system.is_weighted() {
            let rows = self.rows.iter().map(|&row| ByteRow::Leftover(row));
            self.byte_rows.extend(rows.zip(system.recurrences.len() * Recurrence::MAX_ROWS..));
        }
    }

    /// Returns how many of the free columns the byte rows determine.
    fn solve_free_columns(&mut self, kernel: Kernel) -> usize {
        if self.free.is_empty() {
            return 0;
        }
        self.free_solution.reset(self.byte_rows.len(), self.free.len() + self.bound.len());
        let bytes: &[u8] = bytemuck::cast_slice(&self.columns);
        for (i, &(_, position)) in self.byte_rows.iter().enumerate() {
            let columns = self.free.iter().chain(self.bound.iter().map(|(column, _)| column));
            for (entry, column) in self.free_solution.row_mut(i).iter_mut().zip(columns) {
                *entry = bytes[8 * column * self.layout.end + position];
            }
        }
        self.free_solution.invert(self.free.len(), kernel)
    }
}

/// With few outputs, completing each from the core costs less than a second pass.
pub(super) fn cheaper_targets(system: &System, order: &Order, kernel: Kernel) -> Targets {
    if system.has_destinations || system.is_weighted() {
        return Targets::Inactive;
    }
    let size = order.inactive.len();
    if size.saturating_mul(system.outputs.len()) > MOST_OUTPUT_BITS {
        return Targets::Inactive;
    }
    let core =
        cost::Core { kernel, columns: size, unknowns: system.unknowns(), purpose: system.purpose };
    let second_pass = system.rows.unknown_terms() + 3 * order.pivots.len();
    if core.prefers_one_pass(system.outputs.len(), second_pass) {
        Targets::Outputs
    } else {
        Targets::Inactive
    }
}
