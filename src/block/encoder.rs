//! Makes the repair symbols of one block.

use std::fmt;
use std::sync::{Arc, OnceLock};

use fecund_kernels::{Bank, Kernel, Program, Symbols, zeroed};

use super::{pad_symbols, part_size};
use crate::engine::{Goal, Memory, Scratch};
use crate::error::check_length;
use crate::plan::Fetch;
use crate::schemes::Construction;
use crate::{BlockParams, Engine, Error, Result};

/// Makes the repair symbols of blocks of one size.
///
/// [`encode`](Self::encode) is the fastest way to the same run of repair symbols for block after
/// block. To serve any symbol of one block on demand, [`load`](Self::load) it and call
/// [`symbol`](Self::symbol), from any number of threads.
///
/// ```
/// use fecund::{BlockEncoder, BlockParams, Engine, Scheme};
///
/// let params = BlockParams::new(Scheme::RaptorQ, 100, 10, 1280)?;
/// let mut encoder = BlockEncoder::new(&Engine::new(), &params)?;
/// let (source, mut repair) = (vec![7; 100 * 1280], vec![0; 10 * 1280]);
/// encoder.encode(&source, 100, &mut repair)?; // ESIs 100 to 109
///
/// let mut symbol = [0; 1280];
/// encoder.load(&source)?;
/// encoder.symbol(101, &mut symbol)?;
/// assert_eq!(symbol, repair[1280..2560]);
/// # Ok::<(), fecund::Error>(())
/// ```
pub struct BlockEncoder {
    engine: Engine,
    params: BlockParams,
    construction: Arc<dyn Construction>,
    /// The first run that was asked for, which is usually the only one.
    usual_plan: OnceLock<(Goal, Arc<Program>)>,
    load_plan: Option<Arc<Program>>,
    kept_source: Vec<u8>,
    kept_computed: Vec<u8>,
}

impl BlockEncoder {
    /// An encoder for blocks with these parameters.
    pub fn new(engine: &Engine, params: &BlockParams) -> Result<Self> {
        engine.admit(params)?;
        Ok(Self {
            engine: engine.clone(),
            params: params.clone(),
            construction: engine.construction(params),
            usual_plan: OnceLock::new(),
            load_plan: None,
            kept_source: Vec::new(),
            kept_computed: Vec::new(),
        })
    }

    /// The parameters that it was made with.
    pub fn params(&self) -> &BlockParams {
        &self.params
    }

    /// Fills `repair` with repair symbols of `source` from `first_esi` on. Its length is a whole
    /// number of them.
    ///
    /// RaptorQ plans a new run of ESIs in a few percent of the time that it takes to compute.
    /// Other schemes plan each different run once, and the engine caches that.
    pub fn encode(&self, source: &[u8], first_esi: u32, repair: &mut [u8]) -> Result<()> {
        let size = self.params.repair_symbol_size();
        let count = repair.len() / size;
        check_length("repair buffer", repair.len(), repair.len().next_multiple_of(size))?;
        self.params.check_repair(first_esi, count as u64)?;
        self.encode_on(
            &self.engine,
            source,
            Goal::Esis { first: first_esi, count: count as u32 },
            repair,
        )
    }

    /// Plans `goal` now, so that several threads do not each do so.
    pub(crate) fn prepare(&self, goal: Goal) -> Result<Arc<Program>> {
        if let Some((_, plan)) = self.usual_plan.get().filter(|(usual, _)| *usual == goal) {
            return Ok(plan.clone());
        }
        let plan = self.engine.encoding_plan(&self.params, &*self.construction, goal)?;
        self.usual_plan.get_or_init(|| (goal, plan.clone()));
        Ok(plan)
    }

    pub(crate) fn encode_on(
        &self,
        engine: &Engine,
        source: &[u8],
        goal: Goal,
        repair: &mut [u8],
    ) -> Result<()> {
        check_length("source block", source.len(), self.params.block_size())?;
        if repair.is_empty() {
            return Ok(());
        }
        self.with_plan(engine, goal, |plan, memory| {
            run(engine, &self.params, plan, source, repair, memory)
        })
    }

    /// Calls `job` with the plan for `goal`, and the memory to run it with.
    #[inline]
    fn with_plan(
        &self,
        engine: &Engine,
        goal: Goal,
        job: impl FnOnce(&Program, &mut Memory),
    ) -> Result<()> {
        let prepared;
        let plan = match self.usual_plan.get() {
            Some((usual, plan)) if *usual == goal => plan,
            Some(_) if self.construction.plans_quickly() => {
                return engine.with_scratch(|scratch| {
                    scratch.planner.symbol_size = part_size(&self.params);
                    engine.plan_encoding(&self.params, &*self.construction, goal, scratch)?;
                    job(&scratch.planner.plan, &mut scratch.memory);
                    Ok(())
                });
            }
            _ => {
                prepared = self.prepare(goal)?;
                &prepared
            }
        };
        engine.with_scratch(|scratch| job(plan, &mut scratch.memory));
        Ok(())
    }

    /// Keeps what [`symbol`](Self::symbol) needs of `source`, in place of any earlier block.
    pub fn load(&mut self, source: &[u8]) -> Result<()> {
        check_length("source block", source.len(), self.params.block_size())?;
        let plan = match self.load_plan.take() {
            Some(plan) => plan,
            None => self.engine.encoding_plan(&self.params, &*self.construction, Goal::Kept)?,
        };
        let kept = self.construction.kept();
        if self.kept_computed.is_empty() {
            self.kept_computed = zeroed(kept.computed as usize * part_size(&self.params));
        }
        if kept.source {
            pad_symbols(&self.params, source, &mut self.kept_source);
        }
        self.engine.with_scratch(|Scratch { memory, .. }| {
            run(&self.engine, &self.params, &plan, source, &mut self.kept_computed, memory)
        });
        self.load_plan = Some(plan);
        Ok(())
    }

    /// Writes the loaded block's source or repair symbol with this ESI.
    pub fn symbol(&self, esi: u32, output: &mut [u8]) -> Result<()> {
        check_length("symbol buffer", output.len(), self.params.size_of(esi)?)?;
        if self.load_plan.is_none() {
            return Err(Error::invalid("encoder", "has no block loaded"));
        }
        let size = part_size(&self.params);
        for (part, output) in (0..).zip(output.chunks_mut(size)) {
            let len = output.len();
            let mut sum = Sum::new(self.engine.kernel().0, output);
            self.construction.terms(esi, part, &mut |slot, coefficient| {
                let is_source = slot.bank_number() == Bank::Source as usize;
                let bank = if is_source { &self.kept_source } else { &self.kept_computed };
                sum.add(&bank[slot.index() * size..][..len], coefficient);
            });
            sum.flush();
        }
        Ok(())
    }

    pub(crate) fn construction(&self) -> &dyn Construction {
        &*self.construction
    }
}

#[inline]
fn run(
    engine: &Engine,
    params: &BlockParams,
    plan: &Program,
    source: &[u8],
    output: &mut [u8],
    memory: &mut Memory,
) {
    let (size, Memory { workspace, padded }) = (part_size(params), memory);
    let mut source = source;
    if params.repair_symbol_size() != params.symbol_size() {
        pad_symbols(params, source, padded);
        source = padded;
    }
    engine.run(
        plan,
        Symbols::shared(source, size),
        Symbols::exclusive(output, size),
        workspace,
        Fetch::COLD,
    );
}

/// Sums terms a batch at a time, without allocating.
struct Sum<'a> {
    kernel: Kernel,
    output: &'a mut [u8],
    started: bool,
    sources: [&'a [u8]; 16],
    coefficients: [u8; 16],
    count: usize,
}

impl<'a> Sum<'a> {
    fn new(kernel: Kernel, output: &'a mut [u8]) -> Self {
        Self { kernel, output, started: false, sources: [&[]; 16], coefficients: [0; 16], count: 0 }
    }

    fn add(&mut self, source: &'a [u8], coefficient: u8) {
        if self.count == self.sources.len() {
            self.flush();
        }
        (self.sources[self.count], self.coefficients[self.count]) = (source, coefficient);
        self.count += 1;
    }

    fn flush(&mut self) {
        let count = std::mem::take(&mut self.count);
        let (sources, coefficients) = (&self.sources[..count], &self.coefficients[..count]);
        let is_binary = coefficients.iter().all(|&coefficient| coefficient == 1);
        match (std::mem::replace(&mut self.started, true), is_binary) {
            (false, true) => self.kernel.xor(self.output, sources),
            (true, true) => self.kernel.xor_add(self.output, sources),
            (started, false) => {
                if !started {
                    self.output.fill(0);
                }
                self.kernel.dot_add(&mut [self.output], sources, coefficients);
            }
        }
    }
}

impl fmt::Debug for BlockEncoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockEncoder").field("params", &self.params).finish_non_exhaustive()
    }
}
