//! Compares the evidence with what the decoded block gives for the same ESIs.

use std::sync::{Arc, OnceLock};

use fecund_kernels::Symbols;

use super::CONTRADICTION;
use super::evidence::{Evidence, Standing};
use crate::block::loaded::sum_terms;
use crate::block::parts::{self, part_size};
use crate::block::{Aligned, BlockDecoder, BlockEncoder, Pipeline};
use crate::engine::{Engine, Memory, Scratch};
use crate::error::{Result, check_limit};
use crate::plan::Fetch;
use crate::plan::cost::Purpose;
use crate::schemes::{BlockParams, Construction};
use crate::solver::{Budget, Planner, Stall};

/// A batch of symbols to compare takes as much memory as the block, or else this much.
const LEAST_BATCH: usize = 4 << 20;

/// Leaves in the planner a plan for these repair symbols, which are ascending.
pub(super) fn plan_repair(
    engine: &Engine,
    params: &BlockParams,
    construction: &dyn Construction,
    esis: &[u32],
    planner: &mut Planner,
) -> Result<(), Stall> {
    let division = params.shape().division;
    planner.purpose = Purpose::Run { columns: part_size(params) };
    planner.plan.reset(params.source_symbols() * division, esis.len() as u32 * division);
    if esis.is_empty() {
        return Ok(());
    }
    let outcome = construction.plan_repair(esis, planner);
    engine.count_growth(params, planner);
    outcome
}

impl BlockDecoder {
    /// Reports a contradiction if one is known, or else checks a complete block against all that it
    /// has not met yet. `elsewhere` is the memory that counts against the same limit.
    #[inline]
    pub(crate) fn verify(&mut self, elsewhere: u64) -> Result<()> {
        if !self.is_checking() {
            return Ok(());
        }
        let layers = if self.is_complete() { self.params.layers().len() } else { 0 };
        self.verify_layers(layers, elsewhere)
    }

    /// The same for the lowest `layers` layers, which are decoded.
    pub(in crate::block) fn verify_layers(&mut self, layers: usize, elsewhere: u64) -> Result<()> {
        let elsewhere = elsewhere + self.intermediates_memory();
        let Some(evidence) = &mut self.evidence else { return Ok(()) };
        if evidence.standing == Standing::Contradicted {
            return Err(CONTRADICTION);
        } else if layers == 0 || evidence.checked == evidence.entries.len() {
            return Ok(());
        }
        let engine = &self.engine;
        let params = &self.params;
        let mut verifier = Verifier {
            engine,
            params,
            construction: &self.construction,
            block: &self.store.block,
            evidence,
            elsewhere: elsewhere + self.store.memory(),
        };
        if !verifier.all_agree(layers)? {
            evidence.standing = Standing::Contradicted;
            return Err(CONTRADICTION);
        }
        if layers == params.layers().len() {
            evidence.checked = evidence.entries.len();
        }
        Ok(())
    }
}

struct Verifier<'a> {
    engine: &'a Engine,
    params: &'a BlockParams,
    construction: &'a OnceLock<Arc<dyn Construction>>,
    block: &'a [u8],
    evidence: &'a mut Evidence,
    /// All memory but the evidence's.
    elsewhere: u64,
}

impl<'a> Verifier<'a> {
    fn construction(&self) -> &'a dyn Construction {
        &**self.construction.get_or_init(|| self.engine.construction(self.params))
    }

    fn memory(&self) -> u64 {
        self.elsewhere + self.evidence.memory()
    }

    fn all_agree(&mut self, layers: usize) -> Result<bool> {
        let is_whole_block = layers == self.params.layers().len();
        let layers = &self.params.layers()[..layers];
        let size = self.params.symbol_size();
        let mut repair = Vec::new();
        for index in self.evidence.checked..self.evidence.entries.len() {
            let entry = self.evidence.entries[index];
            if entry.agrees {
                continue;
            } else if layers.iter().any(|layer| layer.repair.contains(&entry.esi)) {
                repair.push(entry.esi);
            } else if layers.iter().any(|layer| layer.source.contains(&entry.esi)) {
                let decoded = &self.block[entry.esi as usize * size..][..size];
                if !self.evidence.symbol(index).starts_with(decoded) {
                    return Ok(false);
                }
            }
        }
        if repair.is_empty() {
            return Ok(true);
        }
        // A second check is likely to be one of many, and each would work out the intermediate
        // symbols anew. A code that has none is faster with a plan, unless the symbol comes singly.
        if is_whole_block
            && self.evidence.has_been_verified
            && (repair.len() == 1 || self.construction().intermediates().computed > 0)
        {
            self.load_if_there_is_room();
        }
        let size = self.params.repair_symbol_size();
        let limit = self.engine.limits().memory;
        check_limit("memory", self.memory() + size as u64, limit)?;
        let room = (limit - self.memory()).min(self.params.block_size().max(LEAST_BATCH) as u64);
        let batch = (room as usize / size).clamp(1, repair.len());
        let mut expected = vec![0; batch * size];
        repair.sort_unstable();
        for batch in repair.chunks(batch) {
            let expected = &mut expected[..batch.len() * size];
            self.encode(batch, expected)?;
            for (&esi, expected) in batch.iter().zip(expected.chunks(size)) {
                // A second one would have been a contradiction.
                let index = self.evidence.entry_of(esi);
                if self.evidence.symbol(index) != expected {
                    return Ok(false);
                }
                self.evidence.entries[index].agrees = true;
            }
        }
        self.evidence.has_been_verified = true;
        Ok(true)
    }

    /// Keeps the intermediate symbols, of which every other is a short sum. That only saves time, so
    /// it leaves half of the memory limit to what is necessary, and may fail.
    fn load_if_there_is_room(&mut self) {
        let computed = u64::from(self.construction().intermediates().computed);
        let bytes = Aligned::memory_for(computed * part_size(self.params) as u64);
        let has_room = self.memory() + bytes <= self.engine.limits().memory / 2;
        if self.evidence.computed.is_none() && has_room && bytes <= isize::MAX as u64 {
            let mut computed = Aligned::default();
            let outcome = BlockEncoder::new(self.engine, self.params)
                .and_then(|encoder| encoder.compute_intermediates(&mut computed, self.block));
            self.evidence.computed = outcome.is_ok().then_some(computed);
        }
    }

    fn encode(&self, esis: &[u32], output: &mut [u8]) -> Result<()> {
        let engine = self.engine;
        let params = self.params;
        let construction = self.construction();
        if let Some(computed) = &self.evidence.computed {
            let mut pipeline = Pipeline::new(engine.kernel().0);
            for (&esi, output) in esis.iter().zip(output.chunks_mut(params.repair_symbol_size())) {
                sum_terms(params, construction, [self.block, computed], esi, output, &mut pipeline);
            }
            return Ok(());
        }
        engine.with_scratch(|Scratch { planner, memory, .. }| {
            planner.budget = Budget(engine.limits().solver_work);
            plan_repair(engine, params, construction, esis, planner)
                .map_err(|stall| engine.explain(stall, 0))?;
            let Memory { workspace, lists: [list, _] } = memory;
            let block = parts::of_block(params, self.block, list);
            let output = Symbols::exclusive(output, part_size(params));
            engine.run(&planner.plan, block, output, workspace, Fetch::default());
            Ok(())
        })
    }
}
