//! Plans a large block on one thread while another copies its source symbols in.
//!
//! A plan needs only the ESIs, which a caller who has all the symbols at hand knows in advance. The
//! repair symbols are then read where they lie.

use std::sync::Arc;

use super::parts::{self, Parts};
use super::recovery::Recovery;
use super::{BlockDecoder, Decoding};
use crate::engine::{Engine, Memory, Scratch};
use crate::error::Result;
use crate::plan::{Fetch, cost};
use crate::schemes::{BlockParams, Construction};

impl BlockDecoder {
    /// Whether an [`Overlap`] is worth a try with this many more symbols.
    pub(crate) fn gains_from_overlap(&self, engine: &Engine, coming: usize) -> bool {
        let bytes = cost::bytes_to_decode(self.params().block_size() as u64);
        engine.scheduler().threads_for(bytes) > 1
            && self.decoding == Decoding::MaximumLikelihood
            && self.schedule.is_untried()
            && self.store.has_only_source()
            && (1..=coming).contains(&(self.lacking() as usize))
    }
}

/// An attempt that is planned before its symbols are stored.
pub(crate) struct Overlap<'a> {
    params: BlockParams,
    construction: Arc<dyn Construction>,
    has_source: Vec<bool>,
    repair: Vec<(u32, &'a [u8])>,
    work: u64,
}

impl<'a> Overlap<'a> {
    /// `coming` has the ESI of every symbol to come, with the bytes of a repair symbol.
    pub(crate) fn new(
        decoder: &BlockDecoder,
        coming: impl Iterator<Item = (u32, &'a [u8])>,
    ) -> Self {
        let params = decoder.params().clone();
        let mut has_source: Vec<_> =
            (0..params.source_symbols()).map(|esi| decoder.store.has(esi)).collect();
        let mut repair = Vec::new();
        for (esi, symbol) in coming {
            match has_source.get_mut(esi as usize) {
                Some(has) => *has = true,
                None => repair.push((esi, symbol)),
            }
        }
        let work = decoder.schedule.budget(decoder.engine.limits().solver_work, false).0;
        Self {
            params,
            construction: decoder.shared_construction().clone(),
            has_source,
            repair,
            work,
        }
    }

    /// Has `store_source` put the source symbols into `holder`'s decoder, and completes the block if
    /// the repair symbols allow that. If they do not, storing them is left to the caller.
    pub(crate) fn decode_during<H: Send>(
        &self,
        engine: &Engine,
        holder: &mut H,
        store_source: impl FnOnce(&mut H) -> Result<()> + Send,
        decoder: impl FnOnce(&mut H) -> Option<&mut BlockDecoder>,
    ) -> Result<()> {
        let params = &self.params;
        engine.with_scratch(|Scratch { planner, memory, esis, symbols, .. }| {
            symbols.missing.clear();
            symbols
                .missing
                .extend((0..).zip(&self.has_source).filter(|(_, has)| !**has).map(|(esi, _)| esi));
            esis.clear();
            esis.extend(self.repair.iter().map(|&(esi, _)| esi));
            let plan = || {
                Recovery { engine, params, planner, symbols }.plan_once(
                    &*self.construction,
                    esis,
                    self.work,
                )
            };
            let (planned, stored) = engine.scheduler().both(plan, || store_source(holder));
            stored?;
            let Some(decoder) = decoder(holder).filter(|decoder| !decoder.is_complete()) else {
                return Ok(());
            };
            decoder.schedule.spend(self.work - planner.budget.0);
            if planned.is_ok() {
                decoder.store.allocate_block(decoder.allowance(0))?;
                let Memory { workspace, lists: [source, repair] } = memory;
                let mut repair = Parts::new(params, 0, repair);
                (0..).zip(&self.repair).for_each(|(index, (_, symbol))| repair.set(index, symbol));
                decoder.store.fill_block();
                let block = parts::of_block_mut(params, &mut decoder.store.block, source);
                engine.run(&planner.plan, block, repair.finish(), workspace, Fetch::default());
                decoder.store.mark_whole();
            }
            Ok(())
        })
    }
}
