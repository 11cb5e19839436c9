//! Finds repair symbols that add nothing to the others, so that a decoder which keeps failing
//! need not keep them.
//!
//! A set of symbols adds nothing if the rank is the same without it. Later symbols cannot change
//! that. The solver is asked about ever smaller sets, which works for every code.

use std::collections::VecDeque;

use fecund_kernels::Slot;

use super::store::ENTRY_BYTES;
use crate::engine::Inventory;
use crate::plan::cost::Purpose;
use crate::schemes::{BlockParams, Construction};
use crate::solver::{Losses, Planner, Stall};

/// The symbols beyond K that a decoder holds before it looks for useless ones. They take about as
/// much memory as a quarter of the block and the matrix, so searches are rare.
pub(super) fn slack(params: &BlockParams) -> usize {
    let in_matrix =
        2 * params.shape().matrix_entries as usize / (params.symbol_size() + ENTRY_BYTES);
    16 + params.source_symbols() as usize / 4 + in_matrix
}

pub(super) struct Thinning<'a> {
    pub(super) params: &'a BlockParams,
    pub(super) construction: &'a dyn Construction,
    pub(super) planner: &'a mut Planner,
}

impl Thinning<'_> {
    /// The ESIs of useless repair symbols: at least `enough`, if the planner's budget lasts.
    pub(super) fn find_useless(&mut self, symbols: &Inventory, enough: usize) -> Vec<u32> {
        self.planner.purpose = Purpose::Outcome;
        let mut useless = Vec::new();
        let mut kept = Vec::new();
        // A layer must stay decodable without those above it, so it is thinned before they join.
        for (layers, layer) in (1..).zip(self.params.layers()) {
            let missing = symbols.missing.partition_point(|&esi| esi < layer.source.end);
            let lower = kept.len();
            kept.extend(symbols.received.iter().filter(|(esi, _)| layer.repair.contains(esi)));
            let losses = Losses {
                missing: &symbols.missing[..missing],
                received: &[],
                layers,
                intermediates: None,
            };
            if self.thin(losses, &mut kept, lower, &mut useless, enough).is_err() {
                break;
            }
        }
        useless
    }

    /// Moves symbols from `kept[first..]` to `useless`.
    fn thin(
        &mut self,
        losses: Losses<'_>,
        kept: &mut Vec<(u32, Slot)>,
        first: usize,
        useless: &mut Vec<u32>,
        enough: usize,
    ) -> Result<(), Stall> {
        let lacking = self.lacking(Losses { received: kept, ..losses })?;
        let division = self.params.shape().division as usize;
        let fewest = losses.missing.len().saturating_sub(lacking as usize / division);
        // The earliest symbols usually have the whole rank between them.
        let all = kept.clone();
        let middle = losses.missing.len().clamp(first, kept.len());
        let mut sets = VecDeque::from([middle..all.len(), first..middle]);
        let mut is_kept = vec![true; all.len()];
        let mut others = Vec::new();
        while useless.len() < enough
            && let Some(set) = sets.pop_front()
        {
            others.clear();
            others.extend(
                (0..all.len()).filter(|at| is_kept[*at] && !set.contains(at)).map(|at| all[at]),
            );
            self.planner.budget.spend(all.len() as u64)?;
            if others.len() >= fewest
                && self.lacking(Losses { received: &others, ..losses })? == lacking
            {
                useless.extend(all[set.clone()].iter().map(|&(esi, _)| esi));
                is_kept[set].fill(false);
                std::mem::swap(kept, &mut others);
            } else if set.len() > 1 {
                let middle = set.start.midpoint(set.end);
                sets.extend([middle..set.end, set.start..middle]);
            }
        }
        Ok(())
    }

    /// Exactly how far the rank is from full.
    fn lacking(&mut self, losses: Losses<'_>) -> Result<u32, Stall> {
        if losses.missing.is_empty() {
            return Ok(0);
        }
        match self.construction.plan_recovery(losses, self.planner) {
            Ok(()) => Ok(0),
            Err(Stall::Deficient(lacking)) => Ok(lacking),
            Err(stall) => Err(stall),
        }
    }
}
