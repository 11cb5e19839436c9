//! Makes the repair symbols of one block.

use std::fmt;
use std::sync::{Arc, OnceLock};

use fecund_kernels::{Kernel, Plan, Symbols};

use super::parts::{self, part_size};
use super::{Loaded, Pipeline, scattered};
use crate::engine::{Engine, Memory, Scratch, WantedSymbols};
use crate::error::{Error, Result, check_length, check_range};
use crate::plan::Fetch;
use crate::plan::cost::{self, Purpose};
use crate::schemes::{BlockParams, Construction};
use crate::solver::Planner;

/// One block's buffers.
pub(crate) struct Job<'a> {
    /// It may end early, and the rest is then zeros.
    pub(crate) source: &'a [u8],
    pub(crate) output: &'a mut [u8],
    pub(crate) fetch: Fetch<'a>,
}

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
    pub(super) engine: Engine,
    params: BlockParams,
    construction: Arc<dyn Construction>,
    /// The plan of the first run that was asked for, which is usually the only one.
    usual_plan: OnceLock<(WantedSymbols, Arc<Plan>)>,
    /// That of the intermediate symbols, if it is slow to make.
    load_plan: OnceLock<(WantedSymbols, Arc<Plan>)>,
    pub(super) loaded: Loaded,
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
            load_plan: OnceLock::new(),
            loaded: Loaded::default(),
        })
    }

    /// The parameters that it was made with.
    #[inline]
    pub fn params(&self) -> &BlockParams {
        &self.params
    }

    /// Fills `repair` with repair symbols of `source` from `first_esi` on. Its length is a whole
    /// number of them.
    ///
    /// RaptorQ plans a new run of ESIs in a small share of the time that it takes to compute.
    /// Other schemes plan each different run once, and the engine caches that.
    pub fn encode(&self, source: &[u8], first_esi: u32, repair: &mut [u8]) -> Result<()> {
        let wanted = self.check_buffers(source, first_esi, repair)?;
        if repair.is_empty() {
            return Ok(());
        }
        let job = Job { source, output: repair, fetch: Fetch::COLD };
        self.engine.with_scratch(|Scratch { planner, esis, memory, .. }| {
            self.with_plan(wanted, planner, esis, |plan| {
                self.run_in(&self.engine, plan, job, memory)
            })
        })
    }

    /// Checks the buffers of one block.
    #[inline]
    fn check_buffers(&self, source: &[u8], first_esi: u32, repair: &[u8]) -> Result<WantedSymbols> {
        let wanted = self.check_repair(first_esi, repair)?;
        check_length("source block", source.len(), self.params.block_size())?;
        Ok(wanted)
    }

    #[inline]
    fn check_repair(&self, first_esi: u32, repair: &[u8]) -> Result<WantedSymbols> {
        let size = self.params.repair_symbol_size();
        let count = repair.len() / size;
        check_length("repair buffer", repair.len(), repair.len().next_multiple_of(size))?;
        self.params.check_repair(first_esi, count as u64)?;
        Ok(WantedSymbols::Esis { first: first_esi, count: count as u32 })
    }

    /// Like [`encode`](Self::encode) for each of several blocks, into repair buffers of one length.
    ///
    /// This is faster than a call for each, because a block is fetched from memory while the one
    /// before it is computed, and because the engine's threads share the blocks out. After an
    /// error in the arguments no buffer has changed.
    ///
    /// ```
    /// use fecund::{BlockEncoder, BlockParams, Engine, Scheme};
    ///
    /// let params = BlockParams::new(Scheme::RaptorQ, 100, 10, 1280)?;
    /// let (blocks, mut repair) = (vec![vec![7; 100 * 1280]; 3], vec![vec![0; 10 * 1280]; 3]);
    /// BlockEncoder::new(&Engine::new(), &params)?.encode_blocks(&blocks, 100, &mut repair)?;
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn encode_blocks(
        &self,
        sources: &[impl AsRef<[u8]> + Sync],
        first_esi: u32,
        repairs: &mut [impl AsMut<[u8]> + Send],
    ) -> Result<()> {
        let count = sources.len() as u64;
        check_range("number of repair buffers", repairs.len() as u64, count, count)?;
        let Some((source, repair)) = sources.first().zip(repairs.first_mut()) else {
            return Ok(());
        };
        let len = repair.as_mut().len();
        let wanted = self.check_buffers(source.as_ref(), first_esi, repair.as_mut())?;
        let check = |source: &[u8], repair: &[u8]| {
            check_length("source block", source.len(), self.params.block_size())?;
            check_length("repair buffer", repair.len(), len)
        };
        sources
            .iter()
            .zip(&mut *repairs)
            .try_for_each(|(source, repair)| check(source.as_ref(), repair.as_mut()))?;
        if len == 0 {
            return Ok(());
        }
        let plan = &*self.prepare(wanted, Purpose::Reuse)?;
        let work = cost::bytes_loaded(plan, self.params.symbol_size());
        let length = self.engine.row_length(sources.len(), work);
        let rows = sources.chunks(length).zip(repairs.chunks_mut(length));
        self.engine.for_each_block(
            rows.len(),
            work * length as u64,
            rows,
            |engine, (sources, repairs)| {
                for (index, (source, repair)) in sources.iter().zip(repairs).enumerate() {
                    let source = source.as_ref();
                    let output = repair.as_mut();
                    // The caller's types could give other slices this time.
                    check(source, output)?;
                    let next = sources.get(index + 1).map_or(&[][..], AsRef::as_ref);
                    let fetch = Fetch::in_row(plan, index == 0, next, source.len());
                    self.run(engine, plan, Job { source, output, fetch });
                }
                Ok(())
            },
        )
    }

    /// Like [`encode`](Self::encode), on symbols that lie in buffers of their own.
    ///
    /// `source` gives the K source symbols in order. One that is shorter than T counts as padded
    /// with zeros. A repair symbol is written to the start of each buffer in `repair`, which may
    /// be longer than that. After an error no buffer has changed.
    ///
    /// ```
    /// use fecund::{BlockDecoder, BlockEncoder, BlockParams, Engine, Scheme};
    ///
    /// let (engine, params) = (Engine::new(), BlockParams::new(Scheme::RsCauchy, 3, 1, 5)?);
    /// let (packets, mut repair) = (["one", "three", "six"], [[0; 5]]);
    /// BlockEncoder::new(&engine, &params)?.encode_scattered(&packets, 3, &mut repair)?;
    ///
    /// let (received, mut lost) = ([(2, &b"six"[..]), (1, b"three"), (3, &repair[0])], [0; 5]);
    /// BlockDecoder::new(&engine, &params)?.decode_scattered(received, [(0, &mut lost)])?;
    /// assert_eq!(&lost, b"one\0\0");
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn encode_scattered<'s, 'r, S, R>(
        &self,
        source: impl IntoIterator<Item = &'s S>,
        first_esi: u32,
        repair: impl IntoIterator<Item = &'r mut R>,
    ) -> Result<()>
    where
        S: AsRef<[u8]> + ?Sized + 's,
        R: AsMut<[u8]> + ?Sized + 'r,
    {
        let engine = &self.engine;
        let params = &self.params;
        engine.with_scratch(|Scratch { planner, esis, memory, .. }| {
            let Memory { workspace, lists: [sources, repairs] } = memory;
            let sources =
                scattered::list_source(params, source.into_iter().map(S::as_ref), sources)?;
            let (repairs, count) = scattered::list_repair(
                params,
                first_esi,
                repair.into_iter().map(R::as_mut),
                repairs,
            )?;
            if count == 0 {
                return Ok(());
            }
            self.with_plan(WantedSymbols::Esis { first: first_esi, count }, planner, esis, |plan| {
                engine.run(plan, sources, repairs, workspace, Fetch::COLD)
            })
        })
    }

    /// Plans the `wanted` symbols now, so that several threads do not each do so.
    pub(crate) fn prepare(&self, wanted: WantedSymbols, purpose: Purpose) -> Result<Arc<Plan>> {
        if let Some((_, plan)) = self.usual_plan.get().filter(|(usual, _)| *usual == wanted) {
            return Ok(plan.clone());
        }
        let plan = self.engine.with_scratch(|Scratch { planner, esis, .. }| {
            planner.purpose = purpose;
            self.engine.encoding_plan(&self.params, &*self.construction, wanted, planner, esis)
        })?;
        self.usual_plan.get_or_init(|| (wanted, plan.clone()));
        Ok(plan)
    }

    /// Runs a [prepared](Self::prepare) plan, with this engine's threads.
    #[inline]
    pub(crate) fn run(&self, engine: &Engine, plan: &Plan, job: Job<'_>) {
        engine.with_scratch(|scratch| self.run_in(engine, plan, job, &mut scratch.memory));
    }

    #[inline]
    pub(super) fn run_in(&self, engine: &Engine, plan: &Plan, job: Job<'_>, memory: &mut Memory) {
        let Memory { workspace, lists: [list, _] } = memory;
        let source = parts::of_block(&self.params, job.source, list);
        let output = Symbols::exclusive(job.output, part_size(&self.params));
        engine.run(plan, source, output, workspace, job.fetch);
    }

    /// Calls `job` with the plan for `wanted`.
    #[inline]
    pub(super) fn with_plan<R>(
        &self,
        wanted: WantedSymbols,
        planner: &mut Planner,
        esis: &mut Vec<u32>,
        job: impl FnOnce(&Plan) -> R,
    ) -> Result<R> {
        let engine = &self.engine;
        let params = &self.params;
        let construction = &*self.construction;
        let is_load = wanted == WantedSymbols::Intermediates;
        let kept = if is_load { &self.load_plan } else { &self.usual_plan };
        let prepared;
        Ok(job(match kept.get() {
            Some((usual, plan)) if *usual == wanted => plan,
            earlier if construction.plans_quickly() && (is_load || earlier.is_some()) => {
                planner.purpose = Purpose::Run { columns: part_size(params) };
                engine.plan_encoding(params, construction, wanted, planner, esis)?;
                &planner.plan
            }
            _ => {
                prepared = engine.encoding_plan(params, construction, wanted, planner, esis)?;
                kept.get_or_init(|| (wanted, prepared.clone()));
                &prepared
            }
        }))
    }

    /// Keeps what [`symbol`](Self::symbol) needs of `source`, in place of any earlier block.
    /// `source` may end before the block does, and the rest then counts as zeros.
    ///
    /// For RaptorQ and Raptor that is a little more than the block's size. For an LDPC code it is
    /// the block and all its repair. [`Limits::encoder_memory`](crate::Limits) bounds it.
    pub fn load(&mut self, source: &[u8]) -> Result<()> {
        let size = self.params.block_size();
        check_length("source block", source.len().max(size), size)?;
        self.engine.limits().check_encoder_total(self.loaded_bytes()?)?;
        let mut loaded = std::mem::take(&mut self.loaded);
        let outcome = self.load_into(&mut loaded, source);
        self.loaded = loaded;
        outcome
    }

    /// Writes the loaded block's source or repair symbol with this ESI to the start of `output`.
    /// The rest of a longer buffer is left as it is.
    pub fn symbol(&self, esi: u32, output: &mut [u8]) -> Result<()> {
        let len = self.params.symbol_size_of(esi)?;
        check_length("symbol buffer", output.len().min(len), len)?;
        let mut pipeline = Pipeline::new(self.kernel());
        self.make_symbol(self.loaded()?, esi, &mut output[..len], &mut pipeline);
        Ok(())
    }

    /// Fills `repair` with the loaded block's repair symbols from `first_esi` on. Its length is a
    /// whole number of them.
    ///
    /// This is faster than a call of [`symbol`](Self::symbol) for each, because what one symbol
    /// needs is fetched from memory while the one before it is summed.
    pub fn repair_symbols(&self, first_esi: u32, repair: &mut [u8]) -> Result<()> {
        self.check_repair(first_esi, repair)?;
        let loaded = self.loaded()?;
        let mut pipeline = Pipeline::new(self.kernel());
        for (index, output) in (0..).zip(repair.chunks_mut(self.params.repair_symbol_size())) {
            self.make_symbol(loaded, first_esi + index, output, &mut pipeline);
        }
        Ok(())
    }

    fn loaded(&self) -> Result<&Loaded> {
        if self.loaded.is_empty() {
            return Err(Error::invalid("encoder", "has no block loaded"));
        }
        Ok(&self.loaded)
    }

    /// The bytes that dropping it would free: the loaded block and its own plans. What it shares with the
    /// [engine's cache](Engine::cache_stats) or with other coders is left out.
    pub fn memory(&self) -> u64 {
        /// The size of an `Arc`'s allocation and of what that points to, if no one else holds it.
        fn unshared<T: ?Sized>(value: &Arc<T>, more: usize) -> usize {
            let counts = 2 * size_of::<usize>();
            usize::from(Arc::strong_count(value) == 1) * (counts + size_of_val(&**value) + more)
        }
        let plans = [&self.usual_plan, &self.load_plan].into_iter().filter_map(OnceLock::get);
        let plans: usize = plans.map(|(_, plan)| unshared(plan, plan.capacity())).sum();
        self.loaded.memory()
            + (plans + unshared(&self.construction, self.construction.unshared_bytes())) as u64
    }

    #[inline]
    pub(crate) fn kernel(&self) -> Kernel {
        self.engine.kernel().0
    }

    #[inline]
    pub(crate) fn construction(&self) -> &dyn Construction {
        &*self.construction
    }
}

impl fmt::Debug for BlockEncoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockEncoder").field("params", &self.params).finish_non_exhaustive()
    }
}
