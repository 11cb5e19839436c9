//! Linear equations between unknown symbols, which are numbered, and known ones, which have slots.

use std::ops::Range;
use std::sync::Arc;

use fecund_kernels::{Slot, prefetch};

use crate::plan::cost::{self, Purpose};

/// Where a row's terms end. They begin where the previous row's end.
#[derive(Clone, Copy, Default)]
struct RowEnd {
    unknowns: u32,
    knowns: u32,
}

/// Sparse rows, each a sum of unknown and known symbols. No row names an unknown twice.
#[derive(Default)]
pub(crate) struct Rows {
    ends: Vec<RowEnd>,
    unknowns: Vec<u32>,
    knowns: Vec<Slot>,
}

impl Rows {
    fn clear(&mut self) {
        self.ends.clear();
        self.ends.push(RowEnd::default());
        self.unknowns.clear();
        self.knowns.clear();
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len() - 1
    }

    pub(super) fn unknown_terms(&self) -> usize {
        self.unknowns.len()
    }

    pub(super) fn all_unknowns(&self) -> &[u32] {
        &self.unknowns
    }

    pub(super) fn all_knowns(&self) -> &[Slot] {
        &self.knowns
    }

    pub(super) fn known_terms(&self) -> usize {
        self.knowns.len()
    }

    #[inline]
    fn push(&mut self, unknowns: &[u32], knowns: &[Slot]) {
        self.unknowns.extend_from_slice(unknowns);
        match knowns {
            &[only] => self.knowns.push(only),
            _ => self.knowns.extend_from_slice(knowns),
        }
        self.ends.push(RowEnd {
            unknowns: self.unknowns.len() as u32,
            knowns: self.knowns.len() as u32,
        });
    }

    #[inline]
    fn unknown_range(&self, row: u32) -> Range<usize> {
        self.ends[row as usize].unknowns as usize..self.ends[row as usize + 1].unknowns as usize
    }

    #[inline]
    fn known_range(&self, row: u32) -> Range<usize> {
        self.ends[row as usize].knowns as usize..self.ends[row as usize + 1].knowns as usize
    }

    #[inline]
    pub(super) fn unknowns(&self, row: u32) -> &[u32] {
        &self.unknowns[self.unknown_range(row)]
    }

    /// Passes on `items`, prefetching the row of each a few items before its turn.
    #[inline(always)]
    pub(super) fn reading_ahead<'a, T>(
        &'a self,
        items: impl Iterator<Item = T> + Clone + 'a,
        row_of: impl Fn(T) -> u32 + 'a,
    ) -> impl Iterator<Item = T> + 'a {
        const DISTANCE: usize = 8;
        // Fewer rows stay in cache.
        const LEAST_ROWS: usize = 4096;
        let skipped = if self.len() < LEAST_ROWS { usize::MAX } else { DISTANCE };
        let mut near = items.clone();
        let mut far = items.clone();
        _ = (near.nth(skipped), far.nth(skipped.saturating_mul(2)));
        items.inspect(move |_| {
            // Where a row's terms are has to arrive first.
            if let (Some(near), Some(far)) = (near.next(), far.next()) {
                prefetch(&self.ends, row_of(far) as usize);
                let start = self.ends[row_of(near) as usize];
                prefetch(&self.unknowns, start.unknowns as usize);
                prefetch(&self.unknowns, start.unknowns as usize + 8);
                prefetch(&self.knowns, start.knowns as usize);
            }
        })
    }

    #[inline]
    pub(super) fn knowns(&self, row: u32) -> &[Slot] {
        &self.knowns[self.known_range(row)]
    }
}

/// Up to 16 dense rows that one running sum gives, such as RaptorQ's HDPC relations (RFC 6330
/// section 5.3.3.3).
///
/// Let `t[j] = c·t[j-1] + x[first + j]` for `j` up to `taps.len()`. Row `h` sums every `t[j]`
/// whose taps name it, the last `t` times `last_weights[h]`, and the `h`-th unknown after those.
#[derive(Clone)]
pub(crate) struct Recurrence {
    pub(crate) first: u32,
    pub(crate) taps: Arc<[[u8; 2]]>,
    pub(crate) rows: usize,
    /// Whether `c` is α, and not 1.
    pub(crate) doubles: bool,
    pub(crate) last_weights: [u8; Self::MAX_ROWS],
}

impl Recurrence {
    pub(super) const MAX_ROWS: usize = 16;

    /// The unknown that enters the last `t`.
    pub(super) fn last(&self) -> usize {
        self.first as usize + self.taps.len()
    }
}

/// Equations that each sum to zero, and the symbols wanted from them.
#[derive(Default)]
pub(crate) struct System {
    pub(super) rows: Rows,
    /// For each row, how many of its first unknowns take part in peeling.
    pub(super) peelable: Vec<u32>,
    pub(super) recurrences: Vec<Recurrence>,
    pub(super) inactive_from_start: Vec<u32>,
    /// For each unknown, where its value is wanted, or [`Slot::NONE`].
    pub(super) destinations: Vec<Slot>,
    pub(super) has_destinations: bool,
    pub(super) outputs: Rows,
    pub(super) output_slots: Vec<Slot>,
    pub(super) purpose: Purpose,
    /// The rest is empty until a row has a coefficient other than one.
    unknown_weights: Vec<u8>,
    known_weights: Vec<u8>,
    /// For each row, the size of the group that it leads, or 0 if it follows.
    group_sizes: Vec<u8>,
}

impl System {
    pub(crate) fn reset(&mut self, unknowns: usize) {
        self.rows.clear();
        self.peelable.clear();
        self.recurrences.clear();
        self.inactive_from_start.clear();
        self.destinations.clear();
        self.destinations.resize(unknowns, Slot::NONE);
        self.has_destinations = false;
        self.outputs.clear();
        self.output_slots.clear();
        self.unknown_weights.clear();
        self.known_weights.clear();
        self.group_sizes.clear();
    }

    /// The memory that its rows hold.
    pub(crate) fn bytes(&self) -> usize {
        let words = |rows: &Rows| {
            3 * rows.ends.capacity() + rows.unknowns.capacity() + rows.knowns.capacity()
        };
        4 * (words(&self.rows) + words(&self.outputs) + self.destinations.capacity())
    }

    /// Makes room for this many unknowns in the rows, which spares the waste of a doubling.
    pub(crate) fn reserve_terms(&mut self, terms: usize, in_wanted_sums: usize) {
        self.outputs.unknowns.reserve(in_wanted_sums);
        self.rows.unknowns.reserve(terms);
    }

    /// Keeps unknowns out of peeling, because too many rows name them.
    pub(crate) fn inactivate(&mut self, unknowns: Range<u32>) {
        self.inactive_from_start.extend(unknowns);
    }

    /// Adds a binary row. Its unknowns after the first `peelable` are the inactivated ones.
    #[inline]
    pub(crate) fn push_row(&mut self, unknowns: &[u32], peelable: usize, knowns: &[Slot]) {
        self.rows.push(unknowns, knowns);
        self.peelable.push(peelable as u32);
        if self.is_weighted() {
            self.fill_unit_weights();
        }
    }

    /// Adds rows over the same symbols, of which the first `n` determine any `n` of the unknowns.
    ///
    /// `weights` has a row after a row, each with the unknowns' coefficients and then the knowns'.
    pub(crate) fn push_group(&mut self, unknowns: &[u32], knowns: &[Slot], weights: &[u8]) {
        self.fill_unit_weights();
        let rows = weights.chunks_exact(unknowns.len() + knowns.len());
        let mut size = rows.len() as u8;
        for weights in rows {
            self.rows.push(unknowns, knowns);
            self.peelable.push(if size > 0 { unknowns.len() as u32 } else { 0 });
            self.group_sizes.push(std::mem::take(&mut size));
            self.unknown_weights.extend_from_slice(&weights[..unknowns.len()]);
            self.known_weights.extend_from_slice(&weights[unknowns.len()..]);
        }
    }

    fn fill_unit_weights(&mut self) {
        self.unknown_weights.resize(self.rows.unknown_terms(), 1);
        self.known_weights.resize(self.rows.known_terms(), 1);
        self.group_sizes.resize(self.rows.len(), 1);
    }

    pub(crate) fn push_recurrence(&mut self, recurrence: Recurrence) {
        self.recurrences.push(recurrence);
    }

    /// Asks for the value of an unknown in `slot`.
    pub(crate) fn want_unknown(&mut self, unknown: u32, slot: Slot) {
        self.destinations[unknown as usize] = slot;
        self.has_destinations = true;
    }

    /// Asks for the XOR of some unknowns in `slot`.
    pub(crate) fn want_sum(&mut self, unknowns: &[u32], slot: Slot) {
        self.outputs.push(unknowns, &[]);
        self.output_slots.push(slot);
    }

    /// Solver steps to eliminate a core of `size` of its unknowns.
    pub(super) fn elimination_steps(&self, size: usize) -> u64 {
        cost::elimination_steps(
            size,
            self.recurrences.len() * Recurrence::MAX_ROWS,
            self.is_weighted(),
        )
    }

    pub(super) fn unknowns(&self) -> usize {
        self.destinations.len()
    }

    #[inline]
    pub(super) fn peelable_unknowns(&self, row: u32) -> &[u32] {
        &self.rows.unknowns(row)[..self.peelable[row as usize] as usize]
    }

    #[inline]
    pub(super) fn is_weighted(&self) -> bool {
        !self.group_sizes.is_empty()
    }

    #[inline]
    pub(super) fn group_size(&self, row: u32) -> u32 {
        self.group_sizes.get(row as usize).map_or(1, |&size| size.into())
    }

    /// Takes the rows that follow a group's leader out of each unknown's count of rows.
    pub(super) fn discount_followers(&self, counts: &mut [u32]) {
        for (row, _) in (0..).zip(&self.group_sizes).filter(|(_, size)| **size == 0) {
            for &unknown in self.rows.unknowns(row) {
                counts[unknown as usize] -= 1;
            }
        }
    }

    /// The coefficients of a weighted system's row: of its unknowns, and of its knowns.
    pub(super) fn weights(&self, row: u32) -> (&[u8], &[u8]) {
        (
            &self.unknown_weights[self.rows.unknown_range(row)],
            &self.known_weights[self.rows.known_range(row)],
        )
    }

    /// The coefficient of `unknown` in a weighted system's row.
    pub(super) fn weight(&self, row: u32, unknown: u32) -> u8 {
        let position = self.rows.unknowns(row).iter().position(|&other| other == unknown);
        position.map_or(0, |position| self.weights(row).0[position])
    }

    /// Adds `factor` times row `from` to row `to` of the same group.
    pub(super) fn add_row_multiple(&mut self, to: u32, from: u32, factor: u8) {
        for (weights, to, from) in [
            (&mut self.unknown_weights, self.rows.unknown_range(to), self.rows.unknown_range(from)),
            (&mut self.known_weights, self.rows.known_range(to), self.rows.known_range(from)),
        ] {
            for (to, from) in to.zip(from) {
                weights[to] ^= fecund_kernels::gf256::mul(weights[from], factor);
            }
        }
    }
}
