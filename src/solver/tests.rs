//! The solver against plain Gaussian elimination, on random systems of every kind it takes.

use std::collections::BTreeSet;

use fecund_kernels::{Bank, Kernel, Plan, Slot, Strips, Symbols, Workspace, gf256};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const SYMBOL: usize = 3;
type Value = [u8; SYMBOL];

fn rank(mut rows: Vec<Vec<u8>>, columns: usize) -> usize {
    let mut rank = 0;
    for column in 0..columns {
        let Some(found) = (rank..rows.len()).find(|&row| rows[row][column] != 0) else { continue };
        rows.swap(rank, found);
        let pivot = rows[rank].clone();
        for row in &mut rows[rank + 1..] {
            let factor = gf256::mul(row[column], gf256::inv(pivot[column]));
            for (entry, &above) in row.iter_mut().zip(&pivot) {
                *entry ^= gf256::mul(above, factor);
            }
        }
        rank += 1;
    }
    rank
}

fn combine(terms: impl IntoIterator<Item = (Value, u8)>) -> Value {
    terms.into_iter().fold([0; SYMBOL], |sum, (value, weight)| {
        std::array::from_fn(|i| sum[i] ^ gf256::mul(value[i], weight))
    })
}

/// A system made to fit a secret solution, beside the same rows as a dense matrix.
struct Puzzle {
    random: fastrand::Rng,
    system: System,
    solution: Vec<Value>,
    knowns: Vec<Value>,
    dense: Vec<Vec<u8>>,
    expected: Vec<Value>,
}

impl Puzzle {
    fn new(seed: u64, unknowns: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let solution = (0..unknowns).map(|_| [0; SYMBOL].map(|_| random.u8(..))).collect();
        let mut system = System::default();
        system.reset(unknowns);
        Self { random, system, solution, knowns: vec![], dense: vec![], expected: vec![] }
    }

    fn pick(&mut self, most: usize) -> Vec<u32> {
        let mut all: Vec<u32> = (0..self.solution.len() as u32).collect();
        self.random.shuffle(&mut all);
        all.truncate(1 + self.random.usize(..most));
        all.sort();
        all
    }

    fn known(&mut self, value: Value) -> Slot {
        self.knowns.push(value);
        Slot::new(Bank::Source, self.knowns.len() as u32 - 1)
    }

    /// Records a row, and returns its value at the solution.
    fn record(&mut self, unknowns: &[u32], weights: &[u8]) -> Value {
        let mut row = vec![0; self.solution.len()];
        for (&unknown, &weight) in unknowns.iter().zip(weights) {
            row[unknown as usize] = weight;
        }
        let value = combine(self.solution.iter().copied().zip(row.iter().copied()));
        self.dense.push(row);
        value
    }

    fn add_binary_row(&mut self, degree: usize, first_inactive: u32) {
        let unknowns = self.pick(degree);
        let mut value = self.record(&unknowns, &vec![1; unknowns.len()]);
        let mut knowns = vec![];
        for _ in 0..self.random.u32(..5) {
            let part = [0; SYMBOL].map(|_| self.random.u8(..));
            value = combine([(value, 1), (part, 1)]);
            knowns.push(self.known(part));
        }
        knowns.push(self.known(value));
        self.system.push_row(&unknowns, unknowns.partition_point(|&u| u < first_inactive), &knowns);
    }

    /// Rows of a Cauchy matrix, each with a known of its own that has a coefficient too.
    fn add_group(&mut self, degree: usize, size: usize) {
        let unknowns = self.pick(degree);
        let shift = self.random.u8(..100);
        let mut knowns = vec![];
        let mut weights = vec![];
        for row in 0..size {
            let own: Vec<u8> = (0..unknowns.len() as u8)
                .map(|i| gf256::inv((128 + i) ^ (shift + row as u8)))
                .collect();
            let scale = 1 + self.random.u8(..3);
            let value = combine([(self.record(&unknowns, &own), gf256::inv(scale))]);
            knowns.push(self.known(value));
            weights.extend(
                own.into_iter().chain((0..size).map(|other| if other == row { scale } else { 0 })),
            );
        }
        self.system.push_group(&unknowns, &knowns, &weights);
    }

    /// Comes before any other row, because it changes the solution to fit.
    fn add_recurrence(&mut self, first: usize, len: usize, rows: usize) {
        let mut tap = || {
            let a = self.random.u32(..rows as u32);
            [a as u8, ((a + 1 + self.random.u32(..rows as u32 - 1)) % rows as u32) as u8]
        };
        let taps: Vec<[u8; 2]> = (0..len - rows - 1).map(|_| tap()).collect();
        let doubles = self.random.bool();
        let last_weights = [0; 16].map(|_| self.random.u8(..));
        let unknowns: Vec<u32> = (first as u32..).take(len).collect();
        for (row, &last_weight) in last_weights[..rows].iter().enumerate() {
            let mut weights = vec![0; len];
            for j in 0..=taps.len() {
                let factor =
                    taps.get(j).map_or(last_weight, |tap| tap.contains(&(row as u8)).into());
                for (i, weight) in weights[..=j].iter_mut().enumerate() {
                    *weight ^= gf256::mul(factor, gf256::exp((j - i) as u32 * u32::from(doubles)));
                }
            }
            self.solution[first + len - rows + row] = self.record(&unknowns, &weights);
            self.dense.last_mut().unwrap()[first + len - rows + row] = 1;
        }
        self.system.push_recurrence(Recurrence {
            first: first as u32,
            taps: taps.into(),
            rows,
            doubles,
            last_weights,
        });
    }

    fn want(&mut self, destinations: bool, sums: usize) {
        for unknown in if destinations { self.pick(self.solution.len()) } else { vec![] } {
            self.system.want_unknown(unknown, Slot::new(Bank::Repair, self.expected.len() as u32));
            self.expected.push(self.solution[unknown as usize]);
        }
        for _ in 0..sums {
            let unknowns = self.pick(6);
            self.system.want_sum(&unknowns, Slot::new(Bank::Repair, self.expected.len() as u32));
            self.expected.push(combine(unknowns.iter().map(|&u| (self.solution[u as usize], 1))));
        }
    }

    /// Returns whether the system had full rank.
    fn check(mut self) -> bool {
        let lacking =
            self.solution.len() - rank(std::mem::take(&mut self.dense), self.solution.len());
        self.check_lacking(lacking)
    }

    fn check_lacking(mut self, lacking: usize) -> bool {
        let mut solver = Solver::default();
        let outcome = solver.solve(&mut self.system, Kernel::best(), &mut { Budget::UNLIMITED });
        if lacking > 0 {
            assert_eq!(outcome, Err(Stall::Deficient(lacking as u32)));
            return false;
        }
        assert_eq!(outcome, Ok(()));
        let mut plan = Plan::default();
        plan.reset(self.knowns.len() as u32, self.expected.len() as u32);
        solver.emit(&self.system, &mut plan);
        // The second run finds the first one's leavings in the scratch slots and the results.
        let mut results = vec![[0xEE; SYMBOL]; self.expected.len()];
        let mut workspace = Workspace::default();
        for _ in 0..2 {
            let source = Symbols::shared(self.knowns.as_flattened(), SYMBOL);
            let repair = Symbols::exclusive(results.as_flattened_mut(), SYMBOL);
            Kernel::best().run(
                &plan,
                source,
                repair,
                &mut workspace,
                Strips { width: 64, ..Strips::default() },
            );
            assert_eq!(results, self.expected);
        }
        true
    }
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Binary,
    Recurrences,
    Weighted,
}

fn puzzle(
    kind: Kind,
    seed: u64,
    unknowns: usize,
    degree: usize,
    surplus: isize,
    destinations: bool,
    sums: usize,
) -> Puzzle {
    let mut puzzle = Puzzle::new(seed, unknowns);
    let mut first_inactive = unknowns as u32;
    if matches!(kind, Kind::Recurrences) && unknowns >= 12 {
        let parts = 1 + (unknowns / 60).min(2);
        let rows = (2 + seed as usize % 15).min(unknowns / 4);
        for part in 0..parts {
            puzzle.add_recurrence(part * (unknowns / parts), unknowns / parts, rows);
        }
        first_inactive -= puzzle.random.u32(..unknowns as u32 / 3);
        puzzle.system.inactivate(first_inactive..unknowns as u32);
    }
    while puzzle.dense.len() < unknowns.saturating_add_signed(surplus) {
        match (kind, puzzle.random.usize(..5)) {
            (Kind::Weighted, size @ 1..) => puzzle.add_group(degree, size),
            _ => puzzle.add_binary_row(degree, first_inactive),
        }
    }
    puzzle.want(destinations, sums);
    puzzle
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn succeeds_exactly_when_the_rank_is_full(
        kind in prop::sample::select(&[Kind::Binary, Kind::Recurrences, Kind::Weighted]),
        seed: u64,
        unknowns in prop_oneof![1..30_usize, 1..150_usize],
        degree in 1..24_usize,
        surplus in prop_oneof![-2..4_isize, 0..200_isize],
        destinations: bool,
        sums in prop_oneof![0..4_usize, 0..200_usize],
    ) {
        puzzle(kind, seed, unknowns, degree, surplus, destinations, sums).check();
    }
}

#[test]
fn large_cores_of_every_kind() {
    for kind in [Kind::Binary, Kind::Recurrences, Kind::Weighted] {
        assert!(puzzle(kind, 7, 600, 100, 60, true, 10).check());
        assert!(puzzle(kind, 8, 600, 100, 60, false, 300).check());
        assert!(!puzzle(kind, 9, 600, 100, -1, false, 1).check());
    }
}

/// The rank is full by construction: row `i` has unknown `i` and earlier ones. Then the rows of the
/// first, inactive unknowns take in the sum of many later rows, which makes them long.
#[test]
fn long_rows_of_a_large_system_are_summed_in_every_pass() {
    const UNKNOWNS: u32 = 20_000;
    const INACTIVE: u32 = 30;
    for (destinations, sums) in [(true, 0), (false, 20), (false, 400)] {
        let mut puzzle = Puzzle::new(1, UNKNOWNS as usize);
        let mut rows: Vec<BTreeSet<u32>> = vec![];
        for own in 0..UNKNOWNS {
            let terms = if own % 100 == 0 { 300 } else { 3 };
            let earlier = (0..terms).filter(|_| own > 0).map(|_| puzzle.random.u32(..own));
            rows.push(earlier.chain([own]).collect());
        }
        for own in 0..INACTIVE as usize {
            for _ in 0..50 {
                rows[own] = &rows[own]
                    ^ &rows[(INACTIVE + puzzle.random.u32(..UNKNOWNS - INACTIVE)) as usize];
            }
        }
        puzzle.system.inactivate(0..INACTIVE);
        for row in rows {
            let unknowns: Vec<u32> = row.into_iter().rev().collect();
            let value = combine(unknowns.iter().map(|&u| (puzzle.solution[u as usize], 1)));
            let known = puzzle.known(value);
            puzzle.system.push_row(
                &unknowns,
                unknowns.partition_point(|&u| u >= INACTIVE),
                &[known],
            );
        }
        puzzle.want(destinations, sums);
        assert!(puzzle.check_lacking(0));
    }
}

#[test]
fn a_needed_row_is_found_among_many_useless_ones() {
    let mut puzzle = Puzzle::new(1, 3);
    for row in 0..1000 {
        let unknowns: &[u32] = if row == 998 {
            &[0, 1, 2]
        } else if row % 2 == 0 {
            &[0, 1]
        } else {
            &[1, 2]
        };
        let value = puzzle.record(unknowns, &[1; 3]);
        let known = puzzle.known(value);
        puzzle.system.push_row(unknowns, unknowns.len(), &[known]);
    }
    puzzle.want(true, 2);
    assert!(puzzle.check());
}

#[test]
fn a_core_past_the_budget_is_refused() {
    let mut system = puzzle(Kind::Weighted, 7, 600, 100, 15, true, 0).system;
    let outcome = Solver::default().solve(&mut system, Kernel::best(), &mut Budget(2_000_000));
    assert!(matches!(outcome, Err(Stall::OverBudget(_))), "{outcome:?}");
}
