//! Progressive edge growth (ISO/IEC 23008-10 clause 9.2.4, Table 2).
//!
//! Each entry of a column goes to one of the lightest rows that close no cycle shorter than the
//! target girth, the staircase's columns included. Sets of rows are bit sets, so that finding
//! those takes a pass over words rather than over rows.

use std::collections::BTreeMap;

use crate::schemes::parity::Prng;

/// The steps that growth takes, about a nanosecond each, not counting restarts.
pub(super) fn steps(entries: u64, rows: u64, columns: u64, hops: u32) -> u64 {
    let reach_of_a_hop = entries
        .div_ceil(rows.max(1))
        .saturating_add(2)
        .saturating_mul(entries.div_ceil(columns.max(1)));
    let reach = reach_of_a_hop.saturating_pow(hops).min(reach_of_a_hop.saturating_mul(rows));
    entries.saturating_mul(reach.saturating_mul(2).saturating_add(64 + rows / 16))
}

struct RowSet(Vec<u64>);

impl RowSet {
    fn empty(rows: usize) -> Self {
        Self(vec![0; rows.div_ceil(64)])
    }

    /// Returns whether it was absent.
    #[inline]
    fn insert(&mut self, row: u32) -> bool {
        let word = &mut self.0[row as usize / 64];
        let bit = 1 << (row % 64);
        std::mem::replace(word, *word | bit) & bit == 0
    }

    fn remove(&mut self, row: u32) {
        self.0[row as usize / 64] &= !(1 << (row % 64));
    }

    fn without(&self, other: &Self) -> impl Iterator<Item = u64> {
        self.0.iter().zip(&other.0).map(|(mine, other)| mine & !other)
    }

    /// Row number `index`, in ascending order, of those that are not in `other`.
    fn nth_without(&self, other: &Self, mut index: u32) -> u32 {
        for (first, mut word) in (0..).step_by(64).zip(self.without(other)) {
            if index < word.count_ones() {
                (0..index).for_each(|_| word &= word - 1);
                return first + word.trailing_zeros();
            }
            index -= word.count_ones();
        }
        unreachable!("the index is below the count")
    }
}

pub(super) struct Growth {
    /// For each row, the rows with which it shares a column.
    neighbours: Vec<Vec<u32>>,
    weights: Vec<u32>,
    /// The rows of each weight, and how many they are.
    by_weight: BTreeMap<u32, (RowSet, u32)>,
    /// Rows that the column under way may not use.
    connected: RowSet,
    connected_count: usize,
}

impl Growth {
    /// Starts from the staircase.
    pub(super) fn new(rows: u32) -> Self {
        let neighbours = (0..rows)
            .map(|row| {
                [row.wrapping_sub(1), row + 1].into_iter().filter(|&other| other < rows).collect()
            })
            .collect();
        let weights = vec![0; rows as usize];
        let connected = RowSet::empty(rows as usize);
        let mut growth =
            Self { neighbours, weights, by_weight: BTreeMap::new(), connected, connected_count: 0 };
        (0..rows).for_each(|row| growth.set_weight(row, if row == 0 { 1 } else { 2 }));
        growth
    }

    fn set_weight(&mut self, row: u32, weight: u32) {
        let rows = self.weights.len();
        let old = std::mem::replace(&mut self.weights[row as usize], weight);
        if let Some((set, count)) = self.by_weight.get_mut(&old) {
            set.remove(row);
            *count -= 1;
            if *count == 0 {
                self.by_weight.remove(&old);
            }
        }
        let (set, count) = self.by_weight.entry(weight).or_insert_with(|| (RowSet::empty(rows), 0));
        set.insert(row);
        *count += 1;
    }

    /// Adds a column of `weight` rows, no two of them within `hops` columns of each other: a
    /// girth of `2·hops + 4`. If no row is left, the column starts again with one hop fewer.
    pub(super) fn add_column(&mut self, weight: u32, hops: u32, prng: &mut Prng) -> Vec<u32> {
        let attempt = |hops| self.try_column(weight, hops, prng);
        let column = (0..=hops)
            .rev()
            .find_map(attempt)
            .expect("a column is no heavier than the matrix is tall");
        for &row in &column {
            self.set_weight(row, self.weights[row as usize] + 1);
            if hops > 0 {
                self.neighbours[row as usize].extend(column.iter().filter(|&&other| other != row));
            }
        }
        column
    }

    fn try_column(&mut self, weight: u32, hops: u32, prng: &mut Prng) -> Option<Vec<u32>> {
        self.connected.0.fill(0);
        self.connected_count = 0;
        let mut column: Vec<u32> = Vec::with_capacity(weight as usize);
        for _ in 0..weight {
            if let Some(&previous) = column.last() {
                self.connect(previous, hops);
            }
            let count =
                |set: &RowSet| set.without(&self.connected).map(u64::count_ones).sum::<u32>();
            let (lightest, count) = self
                .by_weight
                .values()
                .map(|(set, _)| (set, count(set)))
                .find(|&(_, count)| count > 0)?;
            column.push(lightest.nth_without(&self.connected, prng.below(count)));
        }
        Some(column)
    }

    /// Marks every row within `hops`, at most two, of `row`.
    fn connect(&mut self, row: u32, hops: u32) {
        let Self { neighbours, connected, connected_count, weights, .. } = self;
        let mut mark = |rows: &[u32]| {
            *connected_count += rows.iter().filter(|&&row| connected.insert(row)).count();
            *connected_count < weights.len()
        };
        let near = &neighbours[row as usize];
        if mark(&[row]) && hops >= 1 && mark(near) && hops >= 2 {
            near.iter().all(|&other| mark(&neighbours[other as usize]));
        }
    }
}
