//! Recovers what iterative decoding can, at a cost in proportion to what is new since last time.

use fecund_kernels::{Bank, Slot, Symbols};

use super::parts::part_size;
use super::recovery;
use super::store::{Allowance, Store};
use crate::engine::Engine;
use crate::error::Result;
use crate::plan::Fetch;
use crate::schemes::{BlockParams, Frontier, ParityCode};

#[derive(Default)]
pub(super) struct Peeling {
    frontier: Frontier,
    is_started: bool,
    /// Source symbols that arrived since the last call.
    fresh_sources: Vec<u32>,
    /// How many entries of the store's list the frontier knows.
    entries_seen: usize,
    /// The source symbols that the last call completed.
    pub(super) recovered: Vec<u32>,
}

impl Peeling {
    /// The next call starts afresh from what the store has.
    pub(super) fn restart(&mut self) {
        self.is_started = false;
    }

    pub(super) fn note_source(&mut self, esi: u32) {
        if self.is_started {
            self.fresh_sources.push(esi);
        }
    }

    pub(super) fn run(
        &mut self,
        engine: &Engine,
        params: &BlockParams,
        code: &ParityCode,
        store: &mut Store,
        allowance: Allowance,
    ) -> Result<()> {
        store.allocate_block(allowance)?;
        store.fill_block();
        store.empty_gaps();
        let division = params.shape().division;
        if !std::mem::replace(&mut self.is_started, true) {
            self.frontier.reset(code);
            self.entries_seen = 0;
            self.fresh_sources.clear();
            self.fresh_sources.extend((0..params.source_symbols()).filter(|&esi| store.has(esi)));
        }
        for esi in self.fresh_sources.drain(..) {
            self.frontier.receive(code, esi, Slot::new(Bank::Source, esi * division));
        }
        for (esi, slot) in recovery::listed(&store.list_esis, division, self.entries_seen) {
            self.frontier.receive(code, esi, slot);
        }

        let derived = self.frontier.advance(code, store.list_esis.len() as u32 * division);
        store
            .add_derived(derived.div_ceil(division) as usize, allowance)
            .inspect_err(|_| self.is_started = false)?;
        self.entries_seen = store.list_esis.len();
        engine.with_scratch(|scratch| {
            scratch
                .planner
                .plan
                .reset(params.source_symbols() * division, store.list_esis.len() as u32 * division);
            self.frontier.plan(code, &mut scratch.planner);
            if scratch.planner.plan.work().operations > 0 {
                let list = Symbols::exclusive(&mut store.list, part_size(params));
                recovery::run(engine, params, scratch, &mut store.block, list, Fetch::default());
            }
        });
        for (esi, is_whole) in self.frontier.touched_sources(code) {
            if is_whole && !store.has(esi) {
                store.mark_placed(esi);
                self.recovered.push(esi);
            }
        }
        Ok(())
    }
}
