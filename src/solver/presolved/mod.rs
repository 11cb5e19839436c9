//! A system that is solved once, and from which any sums of its unknowns are then planned cheaply.
//!
//! The costly part of a plan does not depend on what is wanted: it is the first pass and the
//! core's columns. Each unknown is its value from the first pass plus some of those columns, so a
//! sum of unknowns is one short XOR and one row of a binary product.

mod erasures;
mod nearly_binary;
mod probe;

use std::sync::{Arc, OnceLock};

pub(crate) use erasures::Erasures;
use fecund_kernels::{Bank, Kernel, Plan, Slot, prefetch_all};

pub(super) use self::nearly_binary::NearlyBinary;
pub(super) use self::probe::Probe;
use super::core::{Core, Targets};
use super::peel::Order;
use super::system::Rows;
use super::{Budget, Solver, Stall, System, blocks};
use crate::plan::Transposer;

pub(crate) struct Presolved {
    /// The first pass, and the columns that are sums of binary rows.
    binary: Arc<Plan>,
    /// After `binary`, the columns that need rows over GF(256).
    whole: Arc<Plan>,
    /// Each unknown's value from the first pass, or [`Slot::NONE`] if it is inactive.
    partial: Vec<Slot>,
    columns: Vec<Slot>,
    /// Those of the columns that `binary` leaves out.
    free_columns: Vec<Slot>,
    /// For each unknown, a bit for each column that its partial value lacks.
    lacking: Vec<u64>,
    /// For each source symbol, its coefficients in the free columns. Made at first use.
    free_coefficients: OnceLock<Vec<u128>>,
}

/// Every unknown of a system, solved into scratch slots.
pub(crate) struct Solved {
    pub(crate) plan: Arc<Plan>,
    pub(crate) values: Vec<Slot>,
}

impl Solver {
    /// Solves a binary system with no wanted symbols, whose knowns are in a source bank of
    /// `sources` symbols.
    pub(crate) fn presolve(
        &mut self,
        system: &mut System,
        sources: u32,
        kernel: Kernel,
        budget: &mut Budget,
    ) -> Result<Presolved, Stall> {
        self.solve_for_reuse(system, kernel, budget)?;
        let order = &self.peeler.order;
        let core = &self.core;
        let binary =
            finished(sources, None, |plan| self.emitter.emit_binary(system, order, core, plan));
        let whole = finished(sources, Some(&binary), |plan| {
            self.emitter.write_free_columns(system, core, plan)
        });
        let columns = self.emitter.column_values.clone();
        Ok(Presolved {
            binary,
            whole,
            partial: self.emitter.values.clone(),
            free_columns: core.free.iter().map(|&column| columns[column]).collect(),
            columns,
            lacking: lacking_columns(system, order, core),
            free_coefficients: OnceLock::new(),
        })
    }

    /// Solves such a system to the end, which pays if about as many sums are wanted as it has rows.
    pub(crate) fn solve_all(
        &mut self,
        system: &mut System,
        sources: u32,
        kernel: Kernel,
        budget: &mut Budget,
    ) -> Result<Solved, Stall> {
        self.solve_for_reuse(system, kernel, budget)?;
        let order = &self.peeler.order;
        let core = &self.core;
        let plan = finished(sources, None, |plan| self.emitter.emit_all(system, order, core, plan));
        Ok(Solved { plan, values: self.emitter.values.clone() })
    }

    fn solve_for_reuse(
        &mut self,
        system: &mut System,
        kernel: Kernel,
        budget: &mut Budget,
    ) -> Result<(), Stall> {
        self.peeler.peel(system, budget)?;
        self.core.eliminate(system, &self.peeler.order, Targets::Inactive, kernel, budget)
    }
}

fn finished(sources: u32, prelude: Option<&Arc<Plan>>, write: impl FnOnce(&mut Plan)) -> Arc<Plan> {
    let mut plan = Plan::default();
    plan.reset(sources, 0);
    if let Some(prelude) = prelude {
        plan.begin_with(prelude.clone(), &[]);
    }
    write(&mut plan);
    plan.shrink_to_fit();
    Arc::new(plan)
}

/// The core gives the columns of each inactive unknown, and a pivot has those of its row's terms.
fn lacking_columns(system: &System, order: &Order, core: &Core) -> Vec<u64> {
    let words = order.inactive.len().div_ceil(64).max(1);
    let mut lacking = vec![0; system.unknowns() * words + AT_ONCE];
    for column in 0..order.inactive.len() {
        let targets = core.target_bits(column);
        for (target, &unknown) in order.inactive.iter().enumerate() {
            let bit = targets[target / 64] >> (target % 64) & 1;
            lacking[unknown as usize * words + column / 64] |= bit << (column % 64);
        }
    }
    for pivot in &order.pivots {
        // The pivot's own bits are among the terms, and are still zero.
        for word in (0..words).step_by(AT_ONCE) {
            let sum = sum_of_words(&lacking, words, word, system.rows.unknowns(pivot.row));
            let own = &mut lacking[pivot.unknown as usize * words..][..words];
            own[word..].iter_mut().zip(sum).for_each(|(word, sum)| *word = sum);
        }
    }
    lacking
}

/// The words that are summed in one loop over a row, whose end is hard to predict. They may reach
/// into the next row of a table, so a table has this many more.
const AT_ONCE: usize = 4;

#[inline(always)]
fn sum_of_words(table: &[u64], words: usize, first: usize, picks: &[u32]) -> [u64; AT_ONCE] {
    let mut sum = [0; AT_ONCE];
    for &pick in picks {
        let addend = &table[pick as usize * words + first..][..AT_ONCE];
        sum = std::array::from_fn(|word| sum[word] ^ addend[word]);
    }
    sum
}

/// Fills `bits` with the sum of each row's entries of `lacking`.
fn sum_rows(lacking: &[u64], words: usize, rows: &Rows, bits: &mut Vec<u64>) {
    bits.resize(words * rows.len() + AT_ONCE, 0);
    for row in 0..rows.len() {
        let unknowns = rows.unknowns(row as u32);
        for word in (0..words).step_by(AT_ONCE) {
            let sum = sum_of_words(lacking, words, word, unknowns);
            bits[row * words + word..][..AT_ONCE].copy_from_slice(&sum);
        }
    }
}

/// The columns that some sums of unknowns lack, and where their values go.
#[derive(Default)]
pub(super) struct Sums {
    outputs: Vec<Slot>,
    bases: Vec<Slot>,
    /// A row for each sum, with a bit for each column.
    bits: Vec<u64>,
    /// As [`Plan::bit_dot`] takes them.
    blocks: Vec<u64>,
}

impl Presolved {
    pub(crate) fn bytes(&self) -> usize {
        let slots = self.partial.len() + self.columns.len() + self.free_columns.len();
        self.binary.capacity()
            + self.whole.capacity()
            + slots * size_of::<Slot>()
            + size_of_val(&self.lacking[..])
            + self.free_coefficients.get().map_or(0, |coefficients| size_of_val(&coefficients[..]))
    }

    /// Plans the sums that `wanted` asks for, in an empty plan.
    pub(crate) fn plan(&self, wanted: &System, solver: &mut Solver, plan: &mut Plan) {
        self.find_columns(&wanted.outputs, &mut solver.sums);
        plan.begin_with(self.whole.clone(), &[]);
        let outputs = wanted.output_slots.iter().map(|&slot| (slot, None));
        self.write_sums(&wanted.outputs, outputs, &mut solver.sums, plan);
    }

    /// Plans every unknown into the slot of its number in the repair bank, in an empty plan.
    pub(crate) fn plan_unknowns(&self, solver: &mut Solver, plan: &mut Plan) {
        let Sums { outputs, bases, blocks, .. } = &mut solver.sums;
        plan.begin_with(self.whole.clone(), &[]);
        let zeros = plan.scratch();
        plan.xor(zeros, &[]);
        outputs.clear();
        outputs
            .extend((0..self.partial.len() as u32).map(|unknown| Slot::new(Bank::Repair, unknown)));
        bases.clear();
        bases
            .extend(self.partial.iter().map(|&slot| if slot == Slot::NONE { zeros } else { slot }));
        let lacking = &self.lacking[..self.words() * self.partial.len()];
        blocks::cut(lacking, self.words(), 0, self.columns.len(), blocks);
        plan.bit_dot(outputs, bases, &self.columns, blocks);
    }

    fn find_columns(&self, rows: &Rows, sums: &mut Sums) {
        let words = self.words();
        // The tables have left the cache since the last block, and come fastest in order.
        let is_quicker_whole = size_of_val(&self.lacking[..]) <= 64 * rows.unknown_terms();
        if is_quicker_whole {
            prefetch_all(&self.lacking);
            prefetch_all(&self.partial);
        } else {
            for &unknown in rows.all_unknowns() {
                prefetch_all(&self.partial[unknown as usize..][..1]);
                prefetch_all(&self.lacking[unknown as usize * words..][..words]);
            }
        }
        sum_rows(&self.lacking, words, rows, &mut sums.bits);
        blocks::cut(
            &sums.bits[..words * rows.len()],
            words,
            0,
            self.columns.len(),
            &mut sums.blocks,
        );
    }

    /// Those of each unknown in `lacking`.
    fn words(&self) -> usize {
        self.columns.len().div_ceil(64).max(1)
    }

    /// After [`find_columns`](Self::find_columns), writes the first of the `rows`: one for each
    /// output, which comes with a known symbol to add, if any.
    fn write_sums(
        &self,
        rows: &Rows,
        outputs: impl Iterator<Item = (Slot, Option<Slot>)>,
        sums: &mut Sums,
        plan: &mut Plan,
    ) {
        sums.outputs.clear();
        for (row, (output, known)) in (0..).zip(outputs) {
            plan.xor_picked(output, known.as_slice(), &self.partial, rows.unknowns(row));
            sums.outputs.push(output);
        }
        let blocks = self.columns.len().div_ceil(8) * sums.outputs.len().div_ceil(8);
        plan.bit_dot(&sums.outputs, &sums.outputs, &self.columns, &sums.blocks[..blocks]);
    }

    /// Starts an empty plan with the binary part alone, leaving the free columns to be written.
    fn begin_binary(&self, absent: &[u32], plan: &mut Plan) {
        plan.begin_with(self.binary.clone(), absent);
        while plan.symbols(Bank::Scratch) < self.whole.symbols(Bank::Scratch) {
            plan.scratch();
        }
    }

    /// Has `transposer` find the coefficients of each source symbol in up to 16 sums, which
    /// `terms` lists by calling back with a sum's number and an unknown.
    pub(crate) fn coefficients<'a>(
        &self,
        terms: impl FnOnce(&mut dyn FnMut(usize, u32)),
        transposer: &'a mut Transposer,
        kernel: Kernel,
    ) -> &'a [u128] {
        let words = self.words();
        transposer.reset(&self.whole);
        terms(&mut |sum, unknown| {
            if self.partial[unknown as usize] != Slot::NONE {
                transposer.seed(self.partial[unknown as usize], sum);
            }
            let lacking = &self.lacking[unknown as usize * words..][..words];
            for (columns, mut bits) in self.columns.chunks(64).zip(lacking.iter().copied()) {
                while bits != 0 {
                    transposer.seed(columns[bits.trailing_zeros() as usize], sum);
                    bits &= bits - 1;
                }
            }
        });
        transposer.run(&self.whole, kernel)
    }

    fn sources(&self) -> usize {
        self.whole.symbols(Bank::Source)
    }
}

impl Solved {
    pub(crate) fn bytes(&self) -> usize {
        self.plan.capacity() + size_of_val(&self.values[..])
    }
}
