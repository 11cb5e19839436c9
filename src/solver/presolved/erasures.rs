//! Recovers lost source symbols from sums of unknowns, without solving the system again.
//!
//! The presolved plan runs with the lost symbols as zeros. What a received sum differs by from the
//! one that this gives is linear in the lost symbols, and that leaves a small dense system.
//!
//! It is binary but for the few free columns, which therefore count as unknowns too. Its rows come
//! from the [probe](super::probe).

use fecund_kernels::{Bank, Kernel, Plan, Slot};

use super::Presolved;
use super::probe::{BitRows, Subjects};
use crate::plan::Transposer;
use crate::solver::core::Core;
use crate::solver::{Solver, Stall, System};

/// What is lost, and what was received in its place.
#[derive(Clone, Copy)]
pub(crate) struct Erasures<'a> {
    /// The lost source symbols.
    pub(crate) lost: &'a [u32],
    /// Its wanted sums are the received ones, each with the slot that holds it.
    pub(crate) received: &'a System,
}

impl Presolved {
    /// Works out what recovery and the nearly binary plans need. Returns whether that was new.
    pub(crate) fn prepare_coefficients(&self, solver: &mut Solver, kernel: Kernel) -> bool {
        let is_new = self.free_coefficients.get().is_none();
        self.free_coefficients(&mut solver.probe.transposer, kernel);
        is_new
    }

    pub(super) fn free_coefficients(&self, transposer: &mut Transposer, kernel: Kernel) -> &[u128] {
        self.free_coefficients.get_or_init(|| {
            transposer.reset(&self.whole);
            self.free_columns
                .iter()
                .enumerate()
                .for_each(|(lane, &column)| transposer.seed(column, lane));
            transposer.run(&self.whole, kernel).to_vec()
        })
    }
}

impl Erasures<'_> {
    /// Eliminates the small dense system, given its binary rows.
    pub(super) fn eliminate(
        self,
        presolved: &Presolved,
        BitRows { bits, words }: BitRows<'_>,
        coefficients: &[u128],
        core: &mut Core,
        kernel: Kernel,
    ) -> Result<(), Stall> {
        // Byte row `f` relates free column `f` to its sum of the lost symbols.
        let free = presolved.free_columns.len();
        let bytes = self.lost.iter().map(|&source| coefficients[source as usize]);
        let bytes = bytes.chain((0..free).map(|column| 1 << (8 * column)));
        core.eliminate_dense(bits, words, bytes, [self.lost.len(), free], kernel)
    }
}

impl Solver {
    /// Plans the lost symbols into their places in the source bank, in an empty plan. The plan
    /// reads every received symbol before it writes any of those. At most 16 columns may be free.
    pub(crate) fn recover(
        &mut self,
        presolved: &Presolved,
        erasures: Erasures<'_>,
        kernel: Kernel,
        plan: &mut Plan,
    ) -> Result<(), Stall> {
        let Erasures { lost, received } = erasures;
        let coefficients = presolved.free_coefficients(&mut self.probe.transposer, kernel);
        presolved.find_columns(&received.outputs, &mut self.sums);
        let subjects = Subjects { lost, others: &[] };
        let rows = self.probe.run(presolved, subjects, &received.outputs, &mut self.sums, kernel);
        erasures.eliminate(presolved, rows, coefficients, &mut self.core, kernel)?;

        // If the binary rows are enough, they give the free columns whole, and not their changes.
        if self.core.free.is_empty() {
            presolved.begin_binary(lost, plan);
            presolved.free_columns.iter().for_each(|&column| plan.xor(column, &[]));
        } else {
            plan.begin_with(presolved.whole.clone(), lost);
        }
        let used = self.core.used_rows();
        let first = Slot::new(Bank::Scratch, plan.symbols(Bank::Scratch) as u32);
        (0..used).for_each(|_| _ = plan.scratch());
        let outputs = (0..)
            .zip(&received.output_slots[..used])
            .map(|(row, &known)| (first.offset(row), Some(known)));
        presolved.write_sums(&received.outputs, outputs, &mut self.sums, plan);
        let places = lost.iter().map(|&source| Slot::new(Bank::Source, source));
        self.emitter.emit_dense(&self.core, &self.sums.outputs, &[], places, plan);
        Ok(())
    }
}
