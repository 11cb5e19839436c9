//! Plans and runs the recovery of missing source symbols in a caller's or a decoder's block.

use fecund_kernels::{Bank, Plan, Slot, Symbols};

use super::parts::{self, part_size};
use super::store::DERIVED;
use crate::engine::{Engine, Inventory, Memory, Scratch};
use crate::error::{Result, check_range};
use crate::plan::Fetch;
use crate::plan::cost::Purpose;
use crate::schemes::{BlockParams, Construction};
use crate::solver::{Budget, Losses, Planner, Stall};

/// The repair symbols of a list from entry `first` on, with their slots.
pub(super) fn listed(
    esis: &[u32],
    division: u32,
    first: usize,
) -> impl Iterator<Item = (u32, Slot)> {
    let entries = (first as u32..).zip(&esis[first..]).filter(|(_, esi)| **esi != DERIVED);
    entries.map(move |(entry, &esi)| (esi, Slot::new(Bank::Repair, entry * division)))
}

fn is_in_gap(slot: Slot) -> bool {
    slot.bank_number() == Bank::Source as usize
}

/// Copies each strip of the repair symbols in gaps away, before anything is written there.
fn move_from_gaps_to_scratch(received: &mut [(u32, Slot)], division: u32, plan: &mut Plan) {
    for (_, slot) in received.iter_mut().filter(|(_, slot)| is_in_gap(*slot)) {
        let place = *slot;
        for part in 0..division {
            let copy = plan.scratch();
            plan.xor(copy, &[place.offset(part)]);
            if part == 0 {
                *slot = copy;
            }
        }
    }
}

/// A plan's slots can number only so many repair symbols.
#[inline]
pub(super) fn check_repair_count(params: &BlockParams, count: usize) -> Result<()> {
    check_range("repair symbols", count as u64, 0_u8, (1 << 29) / params.shape().division)
}

/// One attempt. The inventory holds the missing source ESIs.
pub(crate) struct Recovery<'a> {
    pub(crate) engine: &'a Engine,
    pub(crate) params: &'a BlockParams,
    pub(crate) planner: &'a mut Planner,
    pub(crate) symbols: &'a mut Inventory,
}

impl Recovery<'_> {
    /// Starts a plan, with the repair symbols `esis` one after another in the repair bank.
    /// `more` further slots follow them.
    pub(crate) fn begin(&mut self, esis: &[u32], more: u32) {
        let division = self.params.shape().division;
        let k = self.params.source_symbols();
        self.planner.purpose = Purpose::Run { columns: part_size(self.params) };
        self.planner.plan.reset(k * division, esis.len() as u32 * division + more);
        self.symbols.received.clear();
        self.symbols.received.extend(listed(esis, division, 0));
    }

    /// Plans the whole block from a caller's repair symbols, which may repeat, in one attempt.
    pub(super) fn plan_once(
        &mut self,
        construction: &dyn Construction,
        esis: &[u32],
        most_steps: u64,
    ) -> Result<()> {
        self.planner.budget = Budget(most_steps);
        self.begin(esis, 0);
        self.symbols.received.sort_unstable_by_key(|&(esi, slot)| (esi, slot.index()));
        self.symbols.received.dedup_by_key(|&mut (esi, _)| esi);
        self.plan(construction, self.params.layers().len(), None)
            .map_err(|stall| self.engine.explain(stall, 0))
    }

    /// Adds a repair symbol that sits in the place of a missing one. Such symbols come last.
    pub(crate) fn add_from_gap(&mut self, place: u32, esi: u32) {
        let slot = Slot::new(Bank::Source, place * self.params.shape().division);
        self.symbols.received.push((esi, slot));
    }

    /// Plans the lowest `layers` layers, and leaves only their symbols in the inventory.
    pub(crate) fn plan(
        &mut self,
        construction: &dyn Construction,
        layers: usize,
        intermediates: Option<Slot>,
    ) -> Result<(), Stall> {
        let planner = &mut *self.planner;
        let Inventory { missing, received } = &mut *self.symbols;
        if layers < self.params.layers().len() {
            let wanted = &self.params.layers()[..layers];
            missing.retain(|&esi| esi < wanted[layers - 1].source.end);
            received.retain(|(esi, _)| wanted.iter().any(|layer| layer.repair.contains(esi)));
        }
        if missing.is_empty() {
            return Ok(());
        } else if received.len() < missing.len() {
            return Err(Stall::Deficient((missing.len() - received.len()) as u32));
        }
        if construction.reed_solomon().is_some() {
            // Any will do, and a check then knows which were used.
            received.truncate(missing.len());
        }
        let uses_gaps = received.last().is_some_and(|&(_, slot)| is_in_gap(slot));
        if uses_gaps
            && !construction
                .reads_first(Losses { missing, received, layers, intermediates }, planner)
        {
            move_from_gaps_to_scratch(received, self.params.shape().division, &mut planner.plan);
        }
        let outcome = construction
            .plan_recovery(Losses { missing, received, layers, intermediates }, planner);
        self.engine.count_growth(self.params, planner);
        outcome.map_err(|stall| match stall {
            Stall::Deficient(parts) => {
                Stall::Deficient(parts.div_ceil(self.params.shape().division))
            }
            other => other,
        })
    }
}

/// Runs a plan that writes the missing symbols of a contiguous block.
pub(super) fn run(
    engine: &Engine,
    params: &BlockParams,
    scratch: &mut Scratch,
    block: &mut [u8],
    repair: Symbols<'_>,
    fetch: Fetch<'_>,
) {
    let Memory { workspace, lists: [list, _] } = &mut scratch.memory;
    let block = parts::of_block_mut(params, block, list);
    engine.run(&scratch.planner.plan, block, repair, workspace, fetch);
}
