//! Reorders the pivots of a plan that will run many times.
//!
//! Rows of one length are put next to each other, so that the CPU predicts where their loops end.
//! Among those the one that became ready last goes first, while its terms are in the nearest cache.

use crate::solver::System;
use crate::solver::peel::{Peeler, Pivot};

/// Longer rows share the last stack. A misprediction is small beside their sums.
const STACKS: usize = 8;

#[derive(Clone, Copy, Default)]
struct Waiting {
    unknown: u32,
    /// The row's terms that are pivots and have no place in the order yet, its own included. Zero
    /// for a row that gives no pivot.
    terms: u32,
    stack: u8,
}

#[derive(Default)]
pub(in crate::solver) struct Sorter {
    rows: Vec<Waiting>,
    /// The rows that could come next, by their length.
    ready: [Vec<u32>; STACKS],
}

impl Sorter {
    pub(super) fn sort(&mut self, system: &System, peeler: &mut Peeler) {
        let mut pivots = std::mem::take(&mut peeler.order.pivots);
        self.rows.clear();
        self.rows.resize(system.rows.len(), Waiting::default());
        for &Pivot { row, unknown } in &pivots {
            let terms = system.peelable_unknowns(row).len() as u32;
            self.rows[row as usize] = Waiting { unknown, terms, stack: 0 };
        }
        for &row in peeler.order.inactive.iter().flat_map(|&unknown| peeler.rows_of(unknown)) {
            let terms = &mut self.rows[row as usize].terms;
            *terms = terms.saturating_sub(1);
        }
        for pivot in pivots.drain(..) {
            let waiting = &mut self.rows[pivot.row as usize];
            waiting.stack = (waiting.terms as usize - 1).min(STACKS - 1) as u8;
            if waiting.terms == 1 {
                self.ready[0].push(pivot.row);
            }
        }
        let fullest = |ready: &[Vec<u32>]| (0..STACKS).max_by_key(|&stack| ready[stack].len());
        while let Some(stack) = fullest(&self.ready).filter(|&stack| !self.ready[stack].is_empty())
        {
            while let Some(row) = self.ready[stack].pop() {
                let unknown = self.rows[row as usize].unknown;
                pivots.push(Pivot { row, unknown });
                for &other in peeler.rows_of(unknown) {
                    let waiting = &mut self.rows[other as usize];
                    waiting.terms = waiting.terms.saturating_sub(1);
                    if waiting.terms == 1 {
                        self.ready[usize::from(waiting.stack)].push(other);
                    }
                }
            }
        }
        peeler.order.pivots = pivots;
    }
}
