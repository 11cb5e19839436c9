//! Finds the binary coefficients of sums of unknowns, by running the binary part of the presolved
//! plan on symbols that have one bit for each symbol of interest.

use fecund_kernels::{Bank, Kernel, Plan, Slot, SymbolList, Symbols, Workspace};

use super::{Presolved, Sums};
use crate::plan::{Fetch, Transposer, execute};
use crate::solver::system::Rows;

/// The symbols that get a bit in each row, in this order. The free columns come after `lost`.
#[derive(Clone, Copy)]
pub(super) struct Subjects<'a> {
    pub(super) lost: &'a [u32],
    /// Other source symbols, whose bits start a new word.
    pub(super) others: &'a [Slot],
}

impl Subjects<'_> {
    /// The word of a row in which the bits of the others begin.
    pub(super) fn word_of_others(self, presolved: &Presolved) -> usize {
        (self.lost.len() + presolved.free_columns.len()).div_ceil(64)
    }
}

/// A binary matrix, a row after a row.
#[derive(Clone, Copy)]
pub(super) struct BitRows<'a> {
    pub(super) bits: &'a [u64],
    /// The words in a row, which are a multiple of eight.
    pub(super) words: usize,
}

/// The run that finds the rows.
#[derive(Default)]
pub(in crate::solver) struct Probe {
    plan: Plan,
    sources: SymbolList,
    /// A run of zeros for each bit of a byte, with that bit set in its middle byte. Every symbol of
    /// one bit is a piece of one of those.
    units: Vec<u8>,
    /// One bit for each free column, and then the rows.
    results: Vec<u64>,
    workspace: Workspace,
    pub(super) transposer: Transposer,
}

impl Probe {
    pub(in crate::solver) fn bytes(&self) -> usize {
        self.plan.capacity()
            + self.sources.capacity()
            + 8 * self.results.capacity()
            + self.workspace.capacity()
    }

    /// Returns a row for each of the `wanted` sums, whose columns `sums` has.
    pub(super) fn run(
        &mut self,
        presolved: &Presolved,
        subjects: Subjects<'_>,
        wanted: &Rows,
        sums: &mut Sums,
        kernel: Kernel,
    ) -> BitRows<'_> {
        let free = presolved.free_columns.len();
        let rows = wanted.len();
        let Subjects { lost, others } = subjects;
        let first_word = subjects.word_of_others(presolved);
        let words = (first_word + others.len().div_ceil(64)).next_multiple_of(8);
        let width = 8 * words;
        self.units.clear();
        self.units.resize(8 * 2 * width, 0);
        (0..8).for_each(|bit| self.units[(2 * bit + 1) * width] = 1 << bit);
        let unit = |index: usize| &self.units[(2 * (index % 8) + 1) * width - index / 8..][..width];
        self.results.clear();
        self.results.resize((free + rows) * words, 0);
        let results: &mut [u8] = bytemuck::cast_slice_mut(&mut self.results);

        self.plan.reset(presolved.sources() as u32, (free + rows) as u32);
        presolved.begin_binary(&[], &mut self.plan);
        for (index, &column) in presolved.free_columns.iter().enumerate() {
            results[index * width..][..width].copy_from_slice(unit(lost.len() + index));
            self.plan.xor(column, &[Slot::new(Bank::Repair, index as u32)]);
        }
        let outputs = (free..free + rows).map(|row| (Slot::new(Bank::Repair, row as u32), None));
        presolved.write_sums(wanted, outputs, sums, &mut self.plan);

        let mut sources = self.sources.repeating(&self.units[..width], presolved.sources());
        for (bit, &source) in lost.iter().enumerate() {
            sources.set(source as usize, unit(bit));
        }
        for (bit, source) in (64 * first_word..).zip(others) {
            sources.set(source.index(), unit(bit));
        }
        let sources = sources.finish();
        let results = Symbols::exclusive(results, width);
        execute(kernel, &self.plan, sources, results, &mut self.workspace, Fetch::default());
        self.plan.reset(0, 0);
        self.results.iter_mut().for_each(|word| *word = u64::from_le(*word));
        BitRows { bits: &self.results[free * words..], words }
    }
}
