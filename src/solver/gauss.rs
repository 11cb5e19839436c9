//! Gauss-Jordan elimination over GF(256).

use fecund_kernels::{Kernel, gf256};

/// A dense matrix whose rows are padded to whole vectors.
#[derive(Default)]
pub(crate) struct Gauss {
    entries: Vec<u8>,
    stride: usize,
    pivot_row: Vec<u8>,
    factors: Vec<u8>,
    /// For each row, its number before any swap.
    origins: Vec<u32>,
}

impl Gauss {
    /// Makes it a matrix of zeros.
    pub(crate) fn reset(&mut self, rows: usize, columns: usize) {
        self.stride = columns.max(1).next_multiple_of(32);
        self.entries.clear();
        self.entries.resize(rows * self.stride, 0);
        self.origins.clear();
        self.origins.extend(0..rows as u32);
    }

    #[inline]
    pub(crate) fn row(&self, row: usize) -> &[u8] {
        &self.entries[row * self.stride..][..self.stride]
    }

    #[inline]
    pub(crate) fn row_mut(&mut self, row: usize) -> &mut [u8] {
        &mut self.entries[row * self.stride..][..self.stride]
    }

    /// Solves the rows for the unknowns that the first `unknowns` columns stand for, in place,
    /// and returns the rank of those columns.
    ///
    /// If it is full, row `i` then gives unknown `i`: its first entries are the coefficients of
    /// the right-hand sides of the rows [`chosen`](Self::chosen), and its later entries are
    /// those of what the later columns stand for.
    pub(crate) fn invert(&mut self, unknowns: usize, kernel: Kernel) -> usize {
        let rows = self.origins.len();
        let stride = self.stride;
        self.pivot_row.resize(stride, 0);
        let mut rank = 0;
        for column in 0..unknowns {
            let Some(found) = (rank..rows).find(|&row| self.row(row)[column] != 0) else {
                continue;
            };
            if found != rank {
                let (upper, lower) = self.entries.split_at_mut(found * stride);
                upper[rank * stride..][..stride].swap_with_slice(&mut lower[..stride]);
                self.origins.swap(rank, found);
            }
            // The eliminated column is reused for the matching column of the inverse. Adding one
            // to the pivot entry leaves that column behind, so one rank-one update does it all.
            let inverse = gf256::inv(self.row(rank)[column]);
            self.factors.clear();
            let entries = self.entries.chunks_exact(stride).map(|row| row[column]);
            self.factors.extend(entries.map(|entry| gf256::mul(entry, inverse)));
            self.pivot_row.copy_from_slice(&self.entries[rank * stride..][..stride]);
            self.pivot_row[column] ^= 1;
            self.factors[rank] = inverse ^ 1;
            kernel.mul_add_rows(&mut self.entries, &self.pivot_row, &self.factors);
            self.row_mut(rank)[column] = inverse;
            rank += 1;
        }
        rank
    }

    /// The original numbers of the rows, those that became pivots first.
    pub(crate) fn chosen(&self) -> &[u32] {
        &self.origins
    }
}
