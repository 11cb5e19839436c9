//! One try at solving for a decoder's missing symbols, and what follows from its outcome.

use fecund_kernels::{Bank, Slot, Symbols};

use super::parts::{self, Parts, part_size};
use super::recovery::{self, Recovery};
use super::thinning::Thinning;
use super::{Aligned, BlockDecoder, Lent};
use crate::engine::{Engine, Inventory, Memory, Scratch};
use crate::plan::Fetch;
use crate::schemes::BlockParams;
use crate::solver::Stall;

/// The repair ESIs that a recovery is sure to agree with, since it had one equation for each unknown.
fn solved_exactly(params: &BlockParams, symbols: &Inventory) -> impl Iterator<Item = u32> {
    // The padding of a short part is cut off, and may have been solved as other than zeros.
    let is_exact = symbols.received.len() == symbols.missing.len() && parts::is_even(params);
    symbols.received.iter().filter(move |_| is_exact).map(|&(esi, _)| esi)
}

impl BlockDecoder {
    /// Recovers the lowest `layers` layers. `asked` says whether the caller has asked for that.
    pub(super) fn attempt(
        &mut self,
        engine: Option<&Engine>,
        layers: usize,
        asked: bool,
        lent: Lent<'_>,
    ) -> Result<(), Stall> {
        let held = self.memory();
        let Self { params, store, schedule, peeling, intermediates, evidence, .. } = self;
        let engine = engine.unwrap_or(&self.engine);
        let construction = &**self.construction.get_or_init(|| engine.construction(params));
        let is_whole_block = layers == params.layers().len();
        let limits = engine.limits();
        let computed = construction.intermediates().computed;
        let bytes = computed as usize * part_size(params);
        let room = limits.memory.saturating_sub(held).min(self.room_for_intermediates);
        let is_wanted = is_whole_block && (1..=room).contains(&Aligned::memory_for(bytes as u64));
        let intermediates = intermediates.as_mut().filter(|_| is_wanted);
        engine.with_scratch(|scratch| {
            let budget = schedule.budget(limits.solver_work, asked);
            scratch.planner.budget = budget;
            let Scratch { planner, symbols, .. } = scratch;
            symbols.missing.clear();
            store.list_missing(&mut symbols.missing);
            let mut recovery = Recovery { engine, params, planner, symbols };
            recovery.begin(&store.list_esis, if intermediates.is_some() { computed } else { 0 });
            for (place, esi) in store.repair_in_gaps() {
                recovery.add_from_gap(place, esi);
            }
            let after_list =
                Slot::new(Bank::Repair, store.list_esis.len() as u32 * params.shape().division);
            let outcome =
                recovery.plan(construction, layers, intermediates.is_some().then_some(after_list));
            schedule.spend(budget.0 - planner.budget.0);
            if is_whole_block && let Err(stall) = outcome {
                if let (Stall::Deficient(_), Some(excess)) =
                    (stall, schedule.excess(params, store.count()))
                {
                    let budget = schedule.budget(limits.solver_work, false);
                    planner.budget = budget;
                    let useless =
                        Thinning { params, construction, planner }.find_useless(symbols, excess);
                    store.forget(&useless);
                    if let Some(peeling) = peeling.as_mut() {
                        peeling.restart();
                    }
                    schedule.spend(budget.0 - planner.budget.0);
                    schedule.note_thinning(params, useless.len(), store.count());
                }
                schedule.record(stall, store.count());
            }
            outcome?;
            store.fill_block();
            if let Some(intermediates) = intermediates {
                *intermediates = Aligned::zeroed(bytes);
                let Memory { workspace, lists: [source, repair] } = &mut scratch.memory;
                let mut repair = Parts::new(params, 0, repair);
                let size = params.repair_symbol_size();
                (0..)
                    .zip(store.list.chunks(size))
                    .for_each(|(entry, symbol)| repair.set(entry, symbol));
                (store.list_esis.len() as u32..)
                    .zip(intermediates.chunks_mut(size))
                    .for_each(|(entry, symbol)| repair.set_mut(entry, symbol));
                let block = parts::of_block_mut(params, &mut store.block, source);
                engine.run(
                    &scratch.planner.plan,
                    block,
                    repair.finish(),
                    workspace,
                    Fetch::default(),
                );
            } else {
                let list = Symbols::shared(&store.list, part_size(params));
                let block = lent.unwrap_or(&mut store.block);
                recovery::run(engine, params, scratch, block, list, Fetch::default());
            }
            if let Some(evidence) = evidence {
                evidence.note_solved(solved_exactly(params, &scratch.symbols));
            }
            if is_whole_block {
                store.mark_whole();
            } else {
                scratch.symbols.missing.iter().for_each(|&esi| store.mark_placed(esi));
            }
            Ok(())
        })
    }
}
