//! What an encoder keeps of a block, to make any of its symbols on demand.

use fecund_kernels::Bank;

use super::parts::part_size;
use super::{Aligned, BlockEncoder, Job, Pipeline};
use crate::engine::{Scratch, WantedSymbols};
use crate::error::{Result, check_limit};
use crate::plan::Fetch;
use crate::schemes::{BlockParams, Construction};

/// A block's intermediate symbols. Both parts are empty until it is filled.
#[derive(Default)]
pub(crate) struct Loaded {
    /// The source symbols, if the code's other symbols are sums of those.
    source: Vec<u8>,
    computed: Aligned,
}

impl Loaded {
    pub(super) fn is_empty(&self) -> bool {
        self.source.is_empty() && self.computed.is_empty()
    }

    /// The source symbols, or nothing if the code does not keep them.
    #[inline]
    pub(crate) fn source(&self) -> &[u8] {
        &self.source
    }

    pub(crate) fn memory(&self) -> u64 {
        self.source.capacity() as u64 + self.computed.memory()
    }
}

impl BlockEncoder {
    fn computed_bytes(&self) -> u64 {
        u64::from(self.construction().intermediates().computed) * part_size(self.params()) as u64
    }

    /// The memory that a loaded block takes, if the limit on one request allows that.
    pub(crate) fn loaded_bytes(&self) -> Result<u64> {
        // An LDPC code keeps all its repair, which may be far more than the block.
        let computed = Aligned::memory_for(self.computed_bytes());
        self.engine.limits().check_encoder_request(self.computed_bytes())?;
        check_limit("memory", computed, isize::MAX as u64)?;
        let keeps_source = self.construction().intermediates().source;
        Ok(computed + u64::from(keeps_source) * self.params().block_size() as u64)
    }

    /// Fills `loaded` from `source`, which may end early. After an error it is as it was.
    pub(crate) fn load_into(&self, loaded: &mut Loaded, source: &[u8]) -> Result<()> {
        self.compute_intermediates(&mut loaded.computed, source)?;
        if self.construction().intermediates().source {
            loaded.source.clear();
            loaded.source.reserve_exact(self.params().block_size());
            loaded.source.extend_from_slice(source);
            loaded.source.resize(self.params().block_size(), 0);
        }
        Ok(())
    }

    /// Takes a decoder's buffers over. The source symbols are asked for only if the code needs them.
    pub(crate) fn adopt(&self, source: impl FnOnce() -> Vec<u8>, computed: Aligned) -> Loaded {
        if !self.construction().intermediates().source {
            return Loaded { source: Vec::new(), computed };
        }
        let mut source = source();
        source.resize(self.params().block_size(), 0);
        source.shrink_to_fit();
        Loaded { source, computed }
    }

    /// `computed` is empty, or has the size of the computed intermediate symbols.
    pub(crate) fn compute_intermediates(
        &self,
        computed: &mut Aligned,
        source: &[u8],
    ) -> Result<()> {
        let bytes = self.computed_bytes();
        if bytes == 0 {
            return Ok(());
        }
        self.engine.with_scratch(|Scratch { planner, esis, memory, .. }| {
            self.with_plan(WantedSymbols::Intermediates, planner, esis, |plan| {
                if computed.is_empty() {
                    *computed = Aligned::zeroed(bytes as usize);
                }
                let job = Job { source, output: computed, fetch: Fetch::COLD };
                self.run_in(&self.engine, plan, job, memory);
            })
        })
    }

    /// Has `pipeline` write a symbol of a loaded block. `output` may stop short of the symbol's end.
    #[inline]
    pub(crate) fn make_symbol<'a>(
        &self,
        loaded: &'a Loaded,
        esi: u32,
        output: &'a mut [u8],
        pipeline: &mut Pipeline<'a>,
    ) {
        let params = self.params();
        if esi < params.source_symbols() && !loaded.source.is_empty() {
            let symbol = &loaded.source[esi as usize * params.symbol_size()..];
            return pipeline.push(output, |sum| sum.add(symbol, 1));
        }
        let banks = [&loaded.source[..], &loaded.computed];
        sum_terms(params, self.construction(), banks, esi, output, pipeline);
    }
}

/// Has `pipeline` sum a symbol from the source symbols and the computed intermediate symbols.
#[inline]
pub(super) fn sum_terms<'a>(
    params: &BlockParams,
    construction: &dyn Construction,
    [source, computed]: [&'a [u8]; 2],
    esi: u32,
    output: &'a mut [u8],
    pipeline: &mut Pipeline<'a>,
) {
    let size = part_size(params);
    for (part, output) in (0..).zip(output.chunks_mut(size)) {
        pipeline.push(output, |sum| {
            construction.terms(esi, part, &mut |slot, coefficient| {
                let is_source = slot.bank_number() == Bank::Source as usize;
                let bank = if is_source { source } else { computed };
                sum.add(&bank[slot.index() * size..], coefficient);
            });
        });
    }
}
