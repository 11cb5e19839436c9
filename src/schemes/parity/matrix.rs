//! A sparse matrix in compressed rows.

#[derive(Default)]
pub(crate) struct Matrix {
    /// Where each row ends.
    ends: Vec<u32>,
    columns: Vec<u32>,
    /// Empty if every entry is one.
    weights: Vec<u8>,
}

impl Matrix {
    /// Sorts `(row, column, weight)` entries into rows, keeping their order within each.
    pub(crate) fn from_entries(
        rows: u32,
        entries: impl Iterator<Item = (u32, u32, u8)> + Clone,
    ) -> Self {
        let mut ends = vec![0; rows as usize];
        let mut is_weighted = false;
        entries.clone().for_each(|(row, _, weight)| {
            ends[row as usize] += 1;
            is_weighted |= weight != 1;
        });
        // Each count becomes the row's start, and then its end as the row fills.
        let total =
            ends.iter_mut().fold(0, |start, end| start + std::mem::replace(end, start)) as usize;
        let mut columns = vec![0; total];
        let mut weights = vec![0; if is_weighted { total } else { 0 }];
        entries.for_each(|(row, column, weight)| {
            let position = ends[row as usize] as usize;
            ends[row as usize] += 1;
            columns[position] = column;
            if is_weighted {
                weights[position] = weight;
            }
        });
        Self { ends, columns, weights }
    }

    /// Puts each row of a binary matrix in ascending order.
    pub(crate) fn sort_binary_rows(&mut self) {
        for row in 0..self.rows() {
            let range = self.range(row);
            self.columns[range].sort_unstable();
        }
    }

    pub(crate) fn rows(&self) -> u32 {
        self.ends.len() as u32
    }

    #[inline]
    fn range(&self, row: u32) -> std::ops::Range<usize> {
        let start = row.checked_sub(1).map_or(0, |previous| self.ends[previous as usize]);
        start as usize..self.ends[row as usize] as usize
    }

    #[inline]
    pub(crate) fn row(&self, row: u32) -> &[u32] {
        &self.columns[self.range(row)]
    }

    /// Empty if the matrix is binary.
    #[inline]
    pub(crate) fn weights(&self, row: u32) -> &[u8] {
        self.weights.get(self.range(row)).unwrap_or_default()
    }

    /// A row's columns with their weights.
    pub(crate) fn row_entries(&self, row: u32) -> impl Iterator<Item = (u32, u8)> + Clone {
        let weights = self.weights(row).iter().copied().chain(std::iter::repeat(1));
        self.row(row).iter().copied().zip(weights)
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (u32, u32, u8)> + Clone {
        (0..self.rows()).flat_map(|row| {
            self.row_entries(row).map(move |(column, weight)| (row, column, weight))
        })
    }

    /// The rows of each of `columns` columns, without the weights.
    pub(crate) fn transposed(&self, columns: u32) -> Self {
        Self::from_entries(columns, self.entries().map(|(row, column, _)| (column, row, 1)))
    }

    pub(crate) fn bytes(&self) -> usize {
        4 * (self.ends.len() + self.columns.len()) + self.weights.len()
    }
}

/// The entries of a staircase of `rows` rows whose first column is `first` (RFC 5170 section 6.2).
pub(crate) fn staircase(first: u32, rows: u32) -> impl Iterator<Item = (u32, u32, u8)> + Clone {
    (0..rows).flat_map(move |row| {
        (row.saturating_sub(1)..=row).map(move |column| (row, first + column, 1))
    })
}
