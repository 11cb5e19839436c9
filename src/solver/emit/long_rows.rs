//! Sums the long rows of a large system a part at a time, while their terms are still in cache.
//!
//! RaptorQ's LDPC rows have a third of all terms and are used last. Summed only then, each term
//! would come from memory.

use std::ops::Range;

use fecund_kernels::{Plan, Slot};

use crate::solver::System;
use crate::solver::core::Core;
use crate::solver::peel::Order;

/// The pivots that are computed between two partial sums of a row.
const STRETCH: usize = 4096;

/// With fewer stretches, the shared cache holds them all.
const LEAST_STRETCHES: usize = 4;

/// Each partial sum loads and stores the total, which pays with this many terms in each.
const LEAST_TERMS: usize = 4;

struct LongRow {
    row: u32,
    /// The unknown that it gives, unless it is one of the core's.
    pivot: Option<u32>,
    terms: Range<usize>,
    /// How many of the terms are in the sum.
    summed: usize,
    sum: Slot,
    /// Whether the pass has still to ask for it.
    is_expected: bool,
}

#[derive(Default)]
pub(super) struct LongRows {
    least_length: usize,
    /// Ascending.
    rows: Vec<LongRow>,
    /// Each row's unknowns, in the order of their stretches.
    terms: Vec<u32>,
    /// For each unknown, the stretch that computes it. That is the first for an inactive one.
    stretches: Vec<u16>,
    places: Vec<usize>,
}

impl LongRows {
    /// Returns the most partial sums that a pass will have.
    pub(super) fn find(
        &mut self,
        system: &System,
        order: &Order,
        core: &Core,
        plan: &mut Plan,
    ) -> usize {
        let stretches = order.pivots.len().div_ceil(STRETCH);
        self.rows.clear();
        self.terms.clear();
        self.least_length = usize::MAX;
        if !(LEAST_STRETCHES..=u16::MAX.into()).contains(&stretches) || system.is_weighted() {
            return 0;
        }
        self.least_length = LEAST_TERMS * stretches;
        let lengths = (0..system.rows.len() as u32).map(|row| system.rows.unknowns(row).len());
        self.terms.reserve(lengths.filter(|&length| length >= self.least_length).sum());
        self.stretches.clear();
        self.stretches.resize(system.unknowns(), 0);
        for (stretch, pivots) in (0..).zip(order.pivots.chunks(STRETCH)) {
            for pivot in pivots {
                self.stretches[pivot.unknown as usize] = stretch;
            }
        }
        let pivots = order.pivots.iter().map(|pivot| (pivot.row, Some(pivot.unknown)));
        for (row, pivot) in pivots.chain(core.bound.iter().map(|&(_, row)| (row, None))) {
            let unknowns = system.rows.unknowns(row);
            if unknowns.len() >= self.least_length {
                let terms = self.push_sorted(unknowns, stretches);
                let sum = plan.scratch();
                self.rows.push(LongRow { row, pivot, terms, summed: 0, sum, is_expected: false });
            }
        }
        self.rows.sort_unstable_by_key(|long| long.row);
        self.rows.len() * stretches
    }

    /// A counting sort by stretch.
    fn push_sorted(&mut self, unknowns: &[u32], stretches: usize) -> Range<usize> {
        let stretch_of = |unknown: u32| usize::from(self.stretches[unknown as usize]);
        self.places.clear();
        self.places.resize(stretches, 0);
        for &unknown in unknowns {
            self.places[stretch_of(unknown)] += 1;
        }
        let start = self.terms.len();
        let mut end = self.terms.len();
        for place in &mut self.places {
            end += std::mem::replace(place, end);
        }
        self.terms.resize(end, 0);
        for &unknown in unknowns {
            let place = &mut self.places[stretch_of(unknown)];
            self.terms[*place] = unknown;
            *place += 1;
        }
        start..end
    }

    /// Starts a pass that will ask for the rows whose pivots `is_needed` accepts.
    pub(super) fn expect(&mut self, is_needed: impl Fn(Option<u32>) -> bool) {
        for long in &mut self.rows {
            (long.summed, long.is_expected) = (0, is_needed(long.pivot));
        }
    }

    /// Writes the partial sums that are due before the pivot at `position`.
    #[inline]
    pub(super) fn catch_up(&mut self, position: usize, values: &[Slot], plan: &mut Plan) {
        if position.is_multiple_of(STRETCH) {
            self.write_partial_sums(position / STRETCH, values, plan);
        }
    }

    fn write_partial_sums(&mut self, stretches: usize, values: &[Slot], plan: &mut Plan) {
        let is_computed =
            |unknown: &&u32| usize::from(self.stretches[**unknown as usize]) < stretches;
        for long in self.rows.iter_mut().filter(|long| long.is_expected) {
            let rest = &self.terms[long.terms.clone()][long.summed..];
            let count = rest.iter().take_while(is_computed).count();
            if count > 0 {
                let so_far = &[long.sum][..usize::from(long.summed > 0)];
                plan.xor_picked(long.sum, so_far, values, &rest[..count]);
                long.summed += count;
            }
        }
    }

    /// If a row of `length` unknowns has a sum, that and the unknowns which are not in it.
    #[inline]
    pub(super) fn take(&mut self, row: u32, length: usize) -> Option<(Slot, &[u32])> {
        if length < self.least_length {
            return None;
        }
        let index = self.rows.binary_search_by_key(&row, |long| long.row).ok()?;
        let long = &mut self.rows[index];
        let has_sum = std::mem::take(&mut long.is_expected) && long.summed > 0;
        has_sum.then(|| (long.sum, &self.terms[long.terms.clone()][long.summed..]))
    }
}
