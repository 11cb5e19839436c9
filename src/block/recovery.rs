//! Plans and runs the recovery of missing source symbols in a caller's or a decoder's block.

use fecund_kernels::{Bank, Program, Slot, Symbols};

use super::store::DERIVED;
use super::{pad_symbols, part_size};
use crate::engine::{Memory, Scratch};
use crate::plan::Fetch;
use crate::schemes::{Construction, Losses};
use crate::solver::Stall;
use crate::{BlockParams, Engine};

/// The repair symbols of a list from entry `first` on, with their slots.
pub(super) fn listed(
    esis: &[u32],
    division: u32,
    first: usize,
) -> impl Iterator<Item = (u32, Slot)> {
    let entries = (first as u32..).zip(&esis[first..]).filter(|(_, esi)| **esi != DERIVED);
    entries.map(move |(entry, &esi)| (esi, Slot::new(Bank::Repair, entry * division)))
}

fn is_parked(slot: Slot) -> bool {
    slot.bank_number() == Bank::Source as usize
}

/// Copies each strip of the parked symbols away, before anything is written in their places.
fn move_parked_to_scratch(received: &mut [(u32, Slot)], division: u32, plan: &mut Program) {
    for (_, slot) in received.iter_mut().filter(|(_, slot)| is_parked(*slot)) {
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

/// One attempt. The scratch holds the missing source ESIs.
pub(crate) struct Recovery<'a> {
    pub(crate) engine: &'a Engine,
    pub(crate) params: &'a BlockParams,
    pub(crate) scratch: &'a mut Scratch,
}

impl Recovery<'_> {
    /// Starts a plan, with the repair symbols `esis` one after another in the repair bank.
    pub(crate) fn begin(&mut self, esis: &[u32]) {
        let Scratch { planner, received, .. } = self.scratch;
        let division = self.params.shape().division;
        planner.symbol_size = part_size(self.params);
        planner.plan.reset(self.params.source_symbols() * division, esis.len() as u32 * division);
        received.clear();
        received.extend(listed(esis, division, 0));
    }

    /// Adds a repair symbol that sits in the place of a missing one. Such symbols come last.
    pub(crate) fn add_parked(&mut self, place: u32, esi: u32) {
        let slot = Slot::new(Bank::Source, place * self.params.shape().division);
        self.scratch.received.push((esi, slot));
    }

    /// Plans the lowest `layers` layers, and leaves only their symbols in the scratch's lists.
    pub(crate) fn plan(
        &mut self,
        construction: &dyn Construction,
        layers: usize,
    ) -> Result<(), Stall> {
        let Scratch { planner, missing, received, .. } = self.scratch;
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
        let has_parked = received.last().is_some_and(|&(_, slot)| is_parked(slot));
        if has_parked && !construction.reads_first(Losses { missing, received, layers }, planner) {
            move_parked_to_scratch(received, self.params.shape().division, &mut planner.plan);
        }
        let outcome = construction.plan_recovery(Losses { missing, received, layers }, planner);
        self.engine.count_growth(self.params, planner);
        outcome.map_err(|stall| match stall {
            Stall::Deficient(parts) => {
                Stall::Deficient(parts.div_ceil(self.params.shape().division))
            }
            other => other,
        })
    }

    /// Runs the plan, which writes the symbols that the scratch lists as missing.
    pub(crate) fn run(&mut self, block: &mut [u8], repair: Symbols<'_>, fetch: Fetch<'_>) {
        let Scratch { planner, memory: Memory { workspace, padded }, missing, .. } = self.scratch;
        let (size, padded_size) = (self.params.symbol_size(), self.params.repair_symbol_size());
        let run = |block| {
            self.engine.run(
                &planner.plan,
                Symbols::exclusive(block, part_size(self.params)),
                repair,
                workspace,
                fetch,
            )
        };
        if size == padded_size {
            return run(block);
        }
        pad_symbols(self.params, block, padded);
        run(padded);
        for &esi in &*missing {
            block[esi as usize * size..][..size]
                .copy_from_slice(&padded[esi as usize * padded_size..][..size]);
        }
    }
}
