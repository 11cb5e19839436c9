//! A core that is given as a dense matrix, with no sparse system behind it.

use fecund_kernels::Kernel;

use super::lane::{LANE_BITS, LANE_WORDS, Lane};
use super::substitute::Columns;
use super::{ByteRow, ColumnParts, Core, Targets};
use crate::solver::Stall;

impl Core {
    /// Eliminates binary `rows` of `words` words each, on `wanted` unknowns that are the targets
    /// and then `others`. There are as many rows over GF(256) as others, at most 16, and `bytes`
    /// has each unknown's coefficients in those.
    pub(in crate::solver) fn eliminate_dense(
        &mut self,
        rows: &[u64],
        words: usize,
        bytes: impl Iterator<Item = u128>,
        [wanted, others]: [usize; 2],
        kernel: Kernel,
    ) -> Result<(), Stall> {
        let size = wanted + others;
        let count = rows.len() / words;
        self.targets = Targets::Outputs;
        self.layout = ColumnParts::new(size_of::<u128>(), count, wanted);
        let ColumnParts { equations, targets, end } = self.layout;
        self.rows.clear();
        self.rows.extend(0..count as u32);
        self.columns.clear();
        self.columns.resize(size * end, 0);
        for (index, (column, bytes)) in self.columns.chunks_exact_mut(end).zip(bytes).enumerate() {
            bytemuck::cast_slice_mut(&mut column[..equations])
                .copy_from_slice(&bytes.to_le_bytes());
            if index < wanted {
                column[targets + index / 64] = 1 << (index % 64);
            }
        }
        for lane in 0..size.div_ceil(LANE_BITS) {
            let rows =
                rows.chunks_exact(words).map(|row| Lane(row.as_chunks::<LANE_WORDS>().0[lane]));
            Columns { words: &mut self.columns[lane * LANE_BITS * end..], width: end }
                .enter(equations, rows);
        }
        self.eliminate_bits(count);
        self.byte_rows.clear();
        self.byte_rows.extend((0..others).map(|row| (ByteRow::Recurrence { index: 0, row }, row)));
        match self.free.len() - self.solve_free_columns(kernel) {
            0 => Ok(()),
            lacking => Err(Stall::Deficient(lacking as u32)),
        }
    }

    /// How many of a dense core's first binary rows include all that it uses.
    pub(in crate::solver) fn used_rows(&self) -> usize {
        self.bound.iter().map(|&(_, row)| row as usize + 1).max().unwrap_or(0)
    }

    /// The numbers of the rows over GF(256) that a dense core uses.
    pub(in crate::solver) fn used_byte_rows(&self) -> impl Iterator<Item = usize> {
        self.free_solution.chosen().iter().take(self.free.len()).map(|&row| row as usize)
    }
}
