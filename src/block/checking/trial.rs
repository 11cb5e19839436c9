//! Decodes a copy of the block from some of the evidence, and says how all of it fits the result.
//!
//! An entry's *residual* is its sum with what the result gives for its ESI. Whatever the block, it
//! is a linear function of the symbols that vanishes if they are all good, so it is a *check*. The
//! plans for decoding and for encoding make up that function, and running both backwards gives each
//! symbol's *share* in a weighted sum of checks.
//!
//! Where a code divides its symbols, all of this is done for each part.

use fecund_kernels::{Bank, Plan, Slot, Symbols};

use super::evidence::Evidence;
use super::verify::plan_repair;
use crate::block::Recovery;
use crate::block::parts::part_size;
use crate::engine::{Engine, Scratch};
use crate::plan::{Fetch, cost};
use crate::schemes::{AnySymbols, BlockParams, Construction};
use crate::solver::{Losses, Planner, Stall};

/// About how many bytes a plan loads in one solver step.
const BYTES_PER_STEP: u64 = 16;

/// Something of each symbol of the evidence: one for each source ESI, whether or not a symbol is in
/// place there, and one for each entry.
pub(super) struct ForEach<T> {
    pub(super) in_place: Vec<T>,
    pub(super) entries: Vec<T>,
}

/// What a source symbol of the result was taken from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    InPlace,
    Entry(usize),
    Decoded,
}

pub(super) struct Trial<'a> {
    engine: &'a Engine,
    params: &'a BlockParams,
    construction: &'a dyn Construction,
    evidence: &'a Evidence,
    scratch: &'a mut Scratch,
    /// Its symbols are padded to the size of a repair symbol, so that all parts are alike.
    block: Vec<u8>,
    origins: Vec<Origin>,
    /// The different repair ESIs of the entries, ascending, and what the result gives for them.
    repair_esis: Vec<u32>,
    repair: Vec<u8>,
    decoding: Plan,
    encoding: Plan,
}

impl<'a> Trial<'a> {
    /// `placed` is the store's block. The work is taken from the budget of the scratch's planner.
    pub(super) fn new(
        engine: &'a Engine,
        params: &'a BlockParams,
        construction: &'a dyn Construction,
        evidence: &'a Evidence,
        placed: &[u8],
        scratch: &'a mut Scratch,
    ) -> Result<Self, Stall> {
        let k = params.source_symbols();
        let size = params.repair_symbol_size();
        let mut repair_esis = Vec::from_iter(evidence.entries.iter().map(|entry| entry.esi));
        repair_esis.retain(|&esi| esi >= k);
        repair_esis.sort_unstable();
        repair_esis.dedup();
        match construction.reed_solomon() {
            Some(code) => plan_dense_repair(code, k, &repair_esis, &mut scratch.planner),
            None => plan_repair(engine, params, construction, &repair_esis, &mut scratch.planner)?,
        }
        let mut block = Vec::with_capacity(k as usize * size);
        for (esi, symbol) in placed.chunks(params.symbol_size()).enumerate() {
            block.resize(esi * size, 0);
            block.extend_from_slice(symbol);
        }
        block.resize(k as usize * size, 0);
        Ok(Self {
            engine,
            params,
            construction,
            evidence,
            block,
            origins: Vec::new(),
            repair: vec![0; repair_esis.len() * size],
            repair_esis,
            decoding: Plan::default(),
            encoding: scratch.planner.plan.clone(),
            scratch,
        })
    }

    pub(super) fn planner(&mut self) -> &mut Planner {
        &mut self.scratch.planner
    }

    /// Decodes from the trusted symbols, and encodes the result. A symbol in place that has once
    /// been left out is gone from the copy, and must not be trusted again.
    pub(super) fn run(&mut self, is_trusted: &ForEach<bool>) -> Result<(), Stall> {
        self.plan_decoding(is_trusted)?;
        let Scratch { planner, memory, .. } = &mut *self.scratch;
        let size = part_size(self.params);
        // This also pays for running the plans backwards, on a weight of 16 bytes for each symbol.
        let bytes =
            [&self.decoding, &self.encoding].map(|plan| cost::bytes_loaded(plan, size + 64));
        planner.budget.spend((bytes[0] + bytes[1] + self.block.len() as u64) / BYTES_PER_STEP)?;
        let workspace = &mut memory.workspace;
        let fetch = Fetch::default();
        if self.origins.contains(&Origin::Decoded) {
            let block = Symbols::exclusive(&mut self.block, size);
            let entries = Symbols::shared(&self.evidence.bytes, size);
            self.engine.run(&self.decoding, block, entries, workspace, fetch);
        }
        if !self.repair.is_empty() {
            let block = Symbols::shared(&self.block, size);
            let repair = Symbols::exclusive(&mut self.repair, size);
            self.engine.run(&self.encoding, block, repair, workspace, fetch);
        }
        Ok(())
    }

    /// Whether the result is made of trusted source symbols alone, so that another run would give
    /// the same.
    pub(super) fn is_all_source(&self, is_trusted: &ForEach<bool>) -> bool {
        self.origins.iter().enumerate().all(|(esi, &origin)| match origin {
            Origin::InPlace => is_trusted.in_place[esi],
            Origin::Entry(entry) => is_trusted.entries[entry],
            Origin::Decoded => false,
        })
    }

    /// Takes one trusted copy of each ESI. The plan's repair bank is the entries.
    fn plan_decoding(&mut self, is_trusted: &ForEach<bool>) -> Result<(), Stall> {
        let engine = self.engine;
        let params = self.params;
        let k = params.source_symbols();
        let size = params.repair_symbol_size();
        let Scratch { planner, symbols, .. } = &mut *self.scratch;
        let mut recovery = Recovery { engine, params, planner, symbols };
        recovery.begin(&Vec::from_iter(self.evidence.entries.iter().map(|entry| entry.esi)), 0);
        let origin = |&is_trusted| if is_trusted { Origin::InPlace } else { Origin::Decoded };
        self.origins = is_trusted.in_place.iter().map(origin).collect();
        let mut is_taken = vec![false; self.repair_esis.len()];
        let mut entries = 0..;
        recovery.symbols.received.retain(|&(esi, _)| {
            let Some(entry) = entries.next().filter(|&entry| is_trusted.entries[entry]) else {
                return false;
            };
            if let Ok(index) = self.repair_esis.binary_search(&esi) {
                return !std::mem::replace(&mut is_taken[index], true);
            } else if self.origins[esi as usize] == Origin::Decoded {
                self.origins[esi as usize] = Origin::Entry(entry);
                self.block[esi as usize * size..][..size]
                    .copy_from_slice(self.evidence.symbol(entry));
            }
            false
        });
        recovery.symbols.missing.clear();
        let missing = (0..k).filter(|&esi| self.origins[esi as usize] == Origin::Decoded);
        recovery.symbols.missing.extend(missing);
        match self.construction.reed_solomon() {
            Some(code) => plan_dense_recovery(code, k, &mut recovery)?,
            None => recovery.plan(self.construction, params.layers().len(), None)?,
        }
        self.decoding.clone_from(&planner.plan);
        Ok(())
    }

    /// Where the result's symbol with an entry's ESI is, in the plan for encoding.
    fn slot_of(&self, entry: usize) -> Slot {
        let esi = self.evidence.entries[entry].esi;
        let division = self.params.shape().division;
        match self.repair_esis.binary_search(&esi) {
            Ok(index) => Slot::new(Bank::Repair, index as u32 * division),
            Err(_) => Slot::new(Bank::Source, esi * division),
        }
    }

    /// What the result gives for an entry's ESI.
    pub(super) fn expected(&self, entry: usize) -> &[u8] {
        let slot = self.slot_of(entry);
        let bank =
            if slot.bank_number() == Bank::Source as usize { &self.block } else { &self.repair };
        &bank[slot.index() * part_size(self.params)..][..self.params.repair_symbol_size()]
    }

    /// The share of each part of each symbol in the sum of the checks, each of which has a weight.
    pub(super) fn shares(&mut self, weights: Vec<u128>) -> ForEach<u128> {
        let division = self.params.shape().division as usize;
        let slots =
            Vec::from_iter((0..self.evidence.entries.len()).map(|entry| self.slot_of(entry)));
        let Planner { dense, kernel, .. } = &mut self.scratch.planner;
        let transposer = &mut dense.transposer;
        let kernel = *kernel;
        let parts = self.origins.len() * division;

        transposer.reset(&self.encoding);
        for (slot, weights) in slots.iter().zip(weights.chunks(division)) {
            for (part, weight) in (0..).zip(weights) {
                *transposer.weight(slot.offset(part)) ^= weight;
            }
        }
        let mut in_place = transposer.run(&self.encoding, kernel)[..parts].to_vec();

        transposer.reset(&self.decoding);
        for (part, &weight) in (0..).zip(&in_place) {
            *transposer.weight(Slot::new(Bank::Source, part)) = weight;
        }
        in_place.copy_from_slice(&transposer.run(&self.decoding, kernel)[..parts]);

        // An entry takes part in its own check, and in those of others as far as it was decoded from.
        let mut entries = weights;
        for (part, share) in (0..).zip(&mut entries) {
            *share ^= *transposer.weight(Slot::new(Bank::Repair, part));
        }
        for (part, share) in in_place.iter().enumerate() {
            if let Origin::Entry(entry) = self.origins[part / division] {
                entries[entry * division + part % division] ^= share;
            }
        }
        ForEach { in_place, entries }
    }

    /// The result, unless the padding of a symbol is not zero, as it is in every real block.
    pub(super) fn into_block(mut self) -> Option<Vec<u8>> {
        let size = self.params.symbol_size();
        let padded = self.params.repair_symbol_size();
        if size < padded {
            for esi in 0..self.origins.len() {
                if self.block[esi * padded..][size..padded].iter().any(|&byte| byte != 0) {
                    return None;
                }
                self.block.copy_within(esi * padded..esi * padded + size, esi * size);
            }
            self.block.truncate(self.params.block_size());
            self.block.shrink_to_fit();
        }
        Some(self.block)
    }
}

/// Whether [`Trial`] can work on this code. The plans of Reed-Solomon may have transforms, which
/// cannot be run backwards, so it multiplies by the matrix of such a code. That must be over GF(256).
pub(super) fn is_possible(params: &BlockParams, construction: &dyn Construction) -> bool {
    let first_repair = params.source_symbols();
    construction.reed_solomon().is_none_or(|code| {
        params.repair_symbols() > 0 && code.coefficient(first_repair, 0).is_some()
    })
}

fn fill_generator(
    code: &dyn AnySymbols,
    k: u32,
    esis: impl Iterator<Item = u32>,
    planner: &mut Planner,
) {
    let row = |esi| (0..k).filter_map(move |source| code.coefficient(esi, source));
    planner.dense.generator.clear();
    planner.dense.generator.extend(esis.flat_map(row));
}

fn plan_dense_repair(code: &dyn AnySymbols, k: u32, esis: &[u32], planner: &mut Planner) {
    planner.plan.reset(k, esis.len() as u32);
    fill_generator(code, k, esis.iter().copied(), planner);
    planner.dense.plan_repair(k as usize, &mut planner.plan);
}

fn plan_dense_recovery(
    code: &dyn AnySymbols,
    k: u32,
    recovery: &mut Recovery<'_>,
) -> Result<(), Stall> {
    let Recovery { planner, symbols, .. } = recovery;
    let missing = &symbols.missing[..];
    let received = &symbols.received[..missing.len().min(symbols.received.len())];
    if missing.is_empty() {
        return Ok(());
    }
    fill_generator(code, k, received.iter().map(|&(esi, _)| esi), planner);
    planner.dense.invert(k as usize, missing, planner.kernel)?;
    let losses = Losses { missing, received, layers: 1, intermediates: None };
    planner.dense.plan_recovery(k as usize, losses, &mut planner.plan);
    Ok(())
}
