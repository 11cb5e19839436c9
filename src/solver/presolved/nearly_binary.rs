//! Plans that read each source symbol once and in order, and keep no intermediate symbol.
//!
//! Only the few free columns have coefficients over GF(256). Any sum of unknowns is an XOR of source
//! symbols and of free columns. So one product gives both the free columns and each sum's share of
//! the source, and with GFNI it does eight binary rows for the price of one other.

use fecund_kernels::{Bank, Kernel, MOST_WEIGHTED_ROWS, Operands, Plan, Slot};

use super::probe::Subjects;
use super::{Erasures, Presolved};
use crate::solver::losses::present;
use crate::solver::{Solver, Stall, System, blocks};

/// The operands of the product.
#[derive(Default)]
pub(in crate::solver) struct NearlyBinary {
    sources: Vec<Slot>,
    weights: Vec<[u8; MOST_WEIGHTED_ROWS]>,
    /// The free columns, and then the sums.
    outputs: Vec<Slot>,
    bases: Vec<Slot>,
    blocks: Vec<u64>,
}

impl NearlyBinary {
    pub(in crate::solver) fn bytes(&self) -> usize {
        size_of::<u64>() * self.blocks.capacity() + MOST_WEIGHTED_ROWS * self.weights.capacity()
    }

    /// Takes as sources all of the plan's that are not `lost`.
    fn choose_sources(&mut self, lost: &[u32], coefficients: &[u128], plan: &Plan) {
        self.sources.clear();
        self.weights.clear();
        for run in present(plan.symbols(Bank::Source), lost) {
            let own = &coefficients[run.start as usize..run.end as usize];
            self.weights.extend(own.iter().map(|weights| weights.to_le_bytes()));
            self.sources.extend(run.map(|esi| Slot::new(Bank::Source, esi)));
        }
    }

    fn write(&self, weighted: usize, plan: &mut Plan) {
        let Self { sources, weights, outputs, bases, blocks } = self;
        plan.mixed_dot(Operands { sources, outputs, bases }, weighted, weights, blocks);
    }
}

impl Solver {
    /// Plans the sums that `wanted` asks for, in an empty plan.
    pub(crate) fn sum_nearly_binary(
        &mut self,
        presolved: &Presolved,
        wanted: &System,
        kernel: Kernel,
        plan: &mut Plan,
    ) {
        let product = &mut self.nearly_binary;
        let free = presolved.free_columns.len();
        let coefficients = presolved.free_coefficients(&mut self.probe.transposer, kernel);
        product.choose_sources(&[], coefficients, plan);
        presolved.find_columns(&wanted.outputs, &mut self.sums);
        let subjects = Subjects { lost: &[], others: &product.sources };
        let rows = self.probe.run(presolved, subjects, &wanted.outputs, &mut self.sums, kernel);

        product.outputs.clear();
        product.outputs.extend((0..free + wanted.output_slots.len()).map(|_| plan.scratch()));
        product.bases.clear();
        let first = subjects.word_of_others(presolved);
        blocks::cut(rows.bits, rows.words, first, product.sources.len(), &mut product.blocks);
        product.write(free, plan);

        let (free_columns, sums) = product.outputs.split_at(free);
        blocks::cut(rows.bits, rows.words, 0, free, &mut product.blocks);
        plan.bit_dot(&wanted.output_slots, sums, free_columns, &product.blocks);
    }

    /// Like [`recover`](Self::recover). The product takes the present source symbols out of the
    /// received ones, and gives their share of the free columns.
    pub(crate) fn recover_nearly_binary(
        &mut self,
        presolved: &Presolved,
        erasures: Erasures<'_>,
        kernel: Kernel,
        plan: &mut Plan,
    ) -> Result<(), Stall> {
        let product = &mut self.nearly_binary;
        let Erasures { lost, received } = erasures;
        let coefficients = presolved.free_coefficients(&mut self.probe.transposer, kernel);
        product.choose_sources(lost, coefficients, plan);
        presolved.find_columns(&received.outputs, &mut self.sums);
        let subjects = Subjects { lost, others: &product.sources };
        let rows = self.probe.run(presolved, subjects, &received.outputs, &mut self.sums, kernel);
        erasures.eliminate(presolved, rows, coefficients, &mut self.core, kernel)?;

        // Each surplus symbol spares one row over GF(256).
        let weighted = self.core.used_byte_rows().max().map_or(0, |last| last + 1);
        let used = self.core.used_rows();
        product.outputs.clear();
        product.outputs.extend((0..weighted + used).map(|_| plan.scratch()));
        let zeros = plan.scratch();
        plan.dot(&[zeros], &[], &[], &[]);
        product.bases.clear();
        product.bases.resize(weighted, zeros);
        product.bases.extend_from_slice(&received.output_slots[..used]);
        let bits = &rows.bits[..used * rows.words];
        let first = subjects.word_of_others(presolved);
        blocks::cut(bits, rows.words, first, product.sources.len(), &mut product.blocks);
        product.write(weighted, plan);

        let (byte_rows, binary_rows) = product.outputs.split_at(weighted);
        let places = lost.iter().map(|&source| Slot::new(Bank::Source, source));
        self.emitter.emit_dense(&self.core, binary_rows, byte_rows, places, plan);
        Ok(())
    }
}
