//! The matrix G' of FireFort-LDGM (ISO/IEC 23008-10 clauses 9.2.4 and 9.2.5).

use std::collections::BTreeMap;

use super::growth::{self, Growth};
use crate::schemes::parity::{Matrix, Prng};
use crate::schemes::{Code, Setting};

const SEED: u32 = 0x600D_C0DE;

/// Each row's columns, ascending, with their weights.
pub(super) type Rows = Vec<Vec<(u32, u8)>>;

/// The settings that shape a grown matrix.
pub(super) struct Recipe {
    light_weight: u32,
    heavy_weight: u32,
    heavy_share: u32,
    field_entries: usize,
    hops: u32,
}

impl Recipe {
    pub(super) fn new(code: &Code) -> Self {
        Self {
            light_weight: code.value(Setting::N1),
            heavy_weight: code.value(Setting::N2),
            heavy_share: code.value(Setting::HeavyShare),
            field_entries: code.value(Setting::FieldEntries) as usize,
            // The target girth is 2·L + 2, and every matrix has a girth of 4.
            hops: code.value(Setting::GirthLevel).saturating_sub(1),
        }
    }

    fn heavy_columns(&self, columns: u32) -> u32 {
        (u64::from(columns) * u64::from(self.heavy_share) / 255) as u32
    }

    /// The weights that some of so many columns have.
    pub(super) fn weights(&self, columns: u32) -> impl Iterator<Item = u32> {
        let heavy = self.heavy_columns(columns);
        [(heavy < columns).then_some(self.light_weight), (heavy > 0).then_some(self.heavy_weight)]
            .into_iter()
            .flatten()
    }

    /// The pairs of entries that share a column.
    pub(super) fn pairs(&self, columns: u32) -> u64 {
        let heavy = self.heavy_columns(columns);
        u64::from(heavy) * u64::from(self.heavy_weight).pow(2)
            + u64::from(columns - heavy) * u64::from(self.light_weight).pow(2)
    }

    pub(super) fn entries(&self, columns: u32) -> u64 {
        let heavy = self.heavy_columns(columns);
        u64::from(columns - heavy) * u64::from(self.light_weight)
            + u64::from(heavy) * u64::from(self.heavy_weight)
    }

    pub(super) fn steps(&self, rows: u32, columns: u32) -> u64 {
        growth::steps(self.entries(columns), rows.into(), columns.into(), self.hops)
    }

    pub(super) fn grow(&self, rows: u32, columns: u32) -> Rows {
        let mut growth = Growth::new(rows);
        let mut prng = Prng::new(SEED);
        let light = columns - self.heavy_columns(columns);
        let weight = |column| if column < light { self.light_weight } else { self.heavy_weight };
        let mut grown: Vec<_> = (0..columns)
            .map(|column| growth.add_column(weight(column), self.hops, &mut prng))
            .collect();
        let mut matrix = vec![Vec::new(); rows as usize];
        for (column, source) in (0..).zip(spread(light, columns - light)) {
            let own = &mut grown[source as usize];
            own.sort_unstable();
            // Table 4: from the bottom, the first entries get random non-zero weights.
            for (index, &row) in own.iter().rev().enumerate() {
                let weight = if index < self.field_entries { 1 + prng.below(255) as u8 } else { 1 };
                matrix[row as usize].push((column, weight));
            }
        }
        matrix
    }
}

/// Table 3: for each column, which grown one it is. The heavy ones end up evenly spaced.
fn spread(light: u32, heavy: u32) -> Vec<u32> {
    let mut order = Vec::new();
    let mut next_light = 0;
    for placed in 0..=heavy {
        let light_left = light - next_light;
        let heavy_left = heavy - placed;
        let run = (light_left + heavy_left + 1) / (heavy_left + 1) - 1;
        order.extend(next_light..next_light + run);
        order.extend((heavy_left > 0).then_some(light + placed));
        next_light += run;
    }
    order
}

/// Cuts a mother matrix down, or splits it up, to the given size (clause 9.2.5).
pub(super) fn puncture(mother: &Matrix, rows: u32, columns: u32) -> Rows {
    let own = |row| mother.row_entries(row).filter(|&(column, _)| column < columns).collect();
    let mut matrix: Rows = (0..mother.rows()).map(own).collect();
    while matrix.len() < rows as usize {
        let halves =
            |row: &Vec<_>| [0, 1].map(|half| row.iter().copied().skip(half).step_by(2).collect());
        matrix = matrix.iter().flat_map(halves).collect();
    }
    while matrix.len() > rows as usize {
        let pairs = (matrix.len() - rows as usize).min(matrix.len() / 2);
        let sums: Rows = matrix[..2 * pairs].chunks(2).map(sum).collect();
        matrix.splice(..2 * pairs, sums);
    }
    matrix
}

fn sum(rows: &[Vec<(u32, u8)>]) -> Vec<(u32, u8)> {
    let mut sum = BTreeMap::<u32, u8>::new();
    rows.iter().flatten().for_each(|&(column, weight)| *sum.entry(column).or_default() ^= weight);
    sum.into_iter().filter(|&(_, weight)| weight != 0).collect()
}
