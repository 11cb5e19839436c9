//! Collects the symbols of one block and rebuilds it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use fecund_kernels::{Follower, Symbols};

use super::checking::Evidence;
use super::parts::part_size;
use super::peeling::Peeling;
use super::recovery::{self, Recovery};
use super::scattered::Sorter;
use super::schedule::Schedule;
use super::store::{Allowance, Lent, Store};
use super::{Aligned, Decoding, Intake};
use crate::engine::{Engine, Scratch};
use crate::error::{Error, Result, check_length, check_range};
use crate::plan::Fetch;
use crate::schemes::{BlockParams, Construction};
use crate::solver::Stall;

/// Rebuilds a block from its symbols, taken in any order.
///
/// [`push`](Self::push) decodes as soon as it can. If the symbols are all at hand, it is faster
/// to [`store`](Self::store) them and call [`decode`](Self::decode) once. An error never costs
/// the symbols already taken. A decoder that fails with many more than K symbols drops those that
/// add nothing to the others.
///
/// ```
/// use fecund::{BlockDecoder, BlockEncoder, BlockParams, Engine, Intake, Scheme};
///
/// let (engine, params) = (Engine::new(), BlockParams::new(Scheme::RaptorQ, 3, 1, 4)?);
/// let mut repair = [0; 4];
/// BlockEncoder::new(&engine, &params)?.encode(b"one two six ", 3, &mut repair)?;
///
/// let mut decoder = BlockDecoder::new(&engine, &params)?;
/// decoder.push(2, b"six ")?;
/// decoder.push(0, b"one ")?;
/// assert_eq!(decoder.push(3, &repair)?, Intake::Complete);
/// assert_eq!(decoder.decode()?, b"one two six ");
/// # Ok::<(), fecund::Error>(())
/// ```
pub struct BlockDecoder {
    pub(super) engine: Engine,
    pub(super) params: BlockParams,
    /// Built only when needed, so that a declared size alone costs nothing.
    pub(super) construction: OnceLock<Arc<dyn Construction>>,
    pub(super) store: Store,
    follower: Follower,
    pub(super) schedule: Schedule,
    pub(super) decoding: Decoding,
    pub(super) peeling: Option<Box<Peeling>>,
    /// Only a decoder that checks has it.
    pub(super) evidence: Option<Box<Evidence>>,
    /// For a relay, the block's computed intermediate symbols. Empty until decoding gives them.
    pub(super) intermediates: Option<Aligned>,
    /// The most memory that those may take beside the other blocks of an object.
    pub(super) room_for_intermediates: u64,
}

impl BlockDecoder {
    /// A decoder for blocks with these parameters. Its memory grows with what it is given.
    pub fn new(engine: &Engine, params: &BlockParams) -> Result<Self> {
        Self::with_buffer(engine, params, Vec::new())
    }

    /// Like [`new`](Self::new), but builds the block in `buffer` if it has the capacity.
    /// [`into_block`](Self::into_block) gives it back.
    pub fn with_buffer(engine: &Engine, params: &BlockParams, buffer: Vec<u8>) -> Result<Self> {
        engine.admit(params)?;
        Ok(Self {
            engine: engine.clone(),
            params: params.clone(),
            construction: OnceLock::new(),
            store: Store::new(params, engine.kernel().0, buffer),
            follower: Follower::default(),
            schedule: Schedule::new(params),
            decoding: Decoding::default(),
            peeling: None,
            evidence: None,
            intermediates: None,
            room_for_intermediates: u64::MAX,
        })
    }

    /// A decoder that builds the block in memory which is lent to it at each call. Only the calls
    /// that take that memory may store or decode, and only by maximum likelihood.
    pub(crate) fn for_lent_block(engine: &Engine, params: &BlockParams) -> Result<Self> {
        let mut decoder = Self::new(engine, params)?;
        decoder.store.borrow_block();
        Ok(decoder)
    }

    /// The parameters that it was made with.
    #[inline]
    pub fn params(&self) -> &BlockParams {
        &self.params
    }

    /// Chooses how [`push`](Self::push) and [`decode`](Self::decode) recover symbols from now on.
    pub fn set_decoding(&mut self, decoding: Decoding) -> Result<()> {
        decoding.check(&self.params)?;
        self.decoding = decoding;
        Ok(())
    }

    /// Forgets every symbol and keeps the memory, ready for another block.
    pub fn reset(&mut self) {
        self.store.clear();
        self.take_intermediates();
        self.peeling.iter_mut().for_each(|peeling| peeling.restart());
        self.schedule = Schedule::new(&self.params);
        if let Some(evidence) = &mut self.evidence {
            **evidence = Evidence::new(&self.params);
        }
    }

    /// Takes a symbol, and decodes if there may now be enough.
    ///
    /// After many failed attempts it waits for several symbols between one and the next, so call
    /// [`decode`](Self::decode) when no more will come.
    #[inline]
    pub fn push(&mut self, esi: u32, symbol: &[u8]) -> Result<Intake> {
        let intake = match self.store(esi, symbol)? {
            Intake::Accepted if self.decode_if_due(None, None)? => Intake::Complete,
            intake => intake,
        };
        self.verify(0)?;
        Ok(intake)
    }

    /// Takes a symbol without trying to decode.
    #[inline]
    pub fn store(&mut self, esi: u32, symbol: &[u8]) -> Result<Intake> {
        self.follower.follow(symbol);
        if self.store_if_usual(esi, symbol, None) {
            return Ok(Intake::Accepted);
        }
        self.store_beside(esi, symbol, 0, None)
    }

    /// Stores a source symbol if that allocates nothing and calls for no decoding, as with most.
    ///
    /// A cold packet takes long to arrive. The fewer instructions follow it, the sooner the CPU
    /// reaches the next one and waits for both at once.
    #[inline(always)]
    pub(crate) fn store_if_usual(&mut self, esi: u32, symbol: &[u8], lent: Lent<'_>) -> bool {
        let is_usual = symbol.len() == self.params.symbol_size()
            && self.store.has_room_for(esi)
            && self.peeling.is_none()
            && self.evidence.is_none()
            && !self.schedule.is_due(self.store.count() + 1);
        if is_usual {
            self.store.place_source(esi, symbol, lent);
        }
        is_usual
    }

    /// `elsewhere` is the memory that counts against the same limit.
    #[inline]
    pub(crate) fn store_beside(
        &mut self,
        esi: u32,
        symbol: &[u8],
        elsewhere: u64,
        lent: Lent<'_>,
    ) -> Result<Intake> {
        check_length("symbol", symbol.len(), self.params.symbol_size_of(esi)?)?;
        if self.is_checking() {
            return self.store_as_evidence(esi, symbol, elsewhere);
        } else if self.is_complete() {
            return Ok(Intake::Unneeded);
        } else if self.store.has(esi) {
            return Ok(Intake::Duplicate);
        }
        self.store.put(esi, symbol, self.allowance(elsewhere), lent)?;
        if let Some(peeling) = self.peeling.as_mut().filter(|_| esi < self.params.source_symbols())
        {
            peeling.note_source(esi);
        }
        Ok(if self.is_complete() { Intake::Complete } else { Intake::Accepted })
    }

    #[inline]
    pub(super) fn allowance(&self, elsewhere: u64) -> Allowance {
        let elsewhere = elsewhere + self.evidence_memory();
        Allowance { elsewhere, limit: self.engine.limits().memory }
    }

    /// Recovers all that iterative decoding can from the symbols so far, and returns the ESIs of
    /// the [source symbols](Self::source_symbol) that this call recovered.
    ///
    /// It may be called after every symbol: the calls together take linear time. The first one
    /// allocates the whole block. RaptorQ and Reed-Solomon have no such decoding, and give an error.
    pub fn peel(&mut self) -> Result<&[u32]> {
        self.peel_beside(0)
    }

    pub(crate) fn peel_beside(&mut self, elsewhere: u64) -> Result<&[u32]> {
        Decoding::Iterative.check(&self.params)?;
        let allowance = self.allowance(elsewhere);
        let peeling = self.peeling.get_or_insert_default();
        peeling.recovered.clear();
        let construction = self.construction.get_or_init(|| self.engine.construction(&self.params));
        if let Some(code) = construction.graph().filter(|_| !self.store.is_whole()) {
            peeling.run(&self.engine, &self.params, code, &mut self.store, allowance)?;
        }
        Ok(&peeling.recovered)
    }

    /// Returns whether the block is now complete.
    #[inline]
    pub(crate) fn decode_if_due(
        &mut self,
        engine: Option<&Engine>,
        lent: Lent<'_>,
    ) -> Result<bool> {
        if self.is_complete() || !self.schedule.is_due(self.store.count()) {
            return Ok(self.is_complete());
        }
        if self.decoding == Decoding::Iterative {
            self.peel()?;
            return Ok(self.is_complete());
        }
        let k = self.params.source_symbols() as usize;
        match self.attempt(engine, self.params.layers().len(), false, lent) {
            // With less surplus than this, further symbols may still bring the work within the limit.
            Err(stall @ Stall::OverBudget(_)) if self.store.count() > k + k / 4 => {
                Err(self.explain(stall))
            }
            outcome => Ok(outcome.is_ok()),
        }
    }

    /// The block, decoded now if it was not yet.
    ///
    /// Succeeds exactly when the symbols determine the block. After [`Error::NotEnough`] it can be
    /// given more.
    pub fn decode(&mut self) -> Result<&[u8]> {
        let outcome = self.decode_on(None, None);
        // Two copies of an ESI can contradict each other before there are enough symbols.
        self.verify(0)?;
        outcome?;
        Ok(&self.store.block)
    }

    /// Decodes with another engine's threads, if one is given.
    pub(crate) fn decode_on(&mut self, engine: Option<&Engine>, lent: Lent<'_>) -> Result<()> {
        match self.lacking() {
            _ if self.is_complete() => Ok(()),
            0 if self.decoding == Decoding::Iterative => {
                self.peel()?;
                if self.is_complete() { Ok(()) } else { Err(Error::NotEnough { lacking: 1 }) }
            }
            0 => self
                .attempt(engine, self.params.layers().len(), true, lent)
                .map_err(|stall| self.explain(stall)),
            lacking => Err(Error::NotEnough { lacking: lacking.into() }),
        }
    }

    /// Decodes as many [layers](BlockParams::layers) as it can, from the base layer up, and
    /// returns their bytes. Of a code that is not layered that is the whole block or nothing.
    pub fn decode_layers(&mut self) -> Result<&[u8]> {
        let layers = self.recover_layers()?;
        self.verify_layers(layers, 0)?;
        let end = self.params.layers()[..layers].last().map_or(0, |layer| layer.source.end);
        Ok(&self.store.block[..end as usize * self.params.symbol_size()])
    }

    /// Returns how many layers are then complete.
    fn recover_layers(&mut self) -> Result<usize> {
        match self.decode_on(None, None) {
            Err(Error::NotEnough { .. }) => {}
            outcome => return outcome.map(|()| self.params.layers().len()),
        }
        if self.decoding == Decoding::Iterative {
            self.peel()?;
            let first_missing = self.missing().next().unwrap_or(u32::MAX);
            let layers = self.params.layers();
            return Ok(layers.partition_point(|layer| layer.source.end <= first_missing));
        }
        self.peeling.iter_mut().for_each(|peeling| peeling.restart());
        for layers in (1..self.params.layers().len()).rev() {
            if self.store.count() < self.params.layers()[layers - 1].source.end as usize {
                continue;
            }
            self.store.allocate_block(self.allowance(0))?;
            self.store.empty_gaps();
            match self.attempt(None, layers, true, None) {
                Ok(()) => return Ok(layers),
                Err(Stall::Deficient(_)) => {}
                Err(stall) => return Err(self.explain(stall)),
            }
        }
        Ok(0)
    }

    fn explain(&self, stall: Stall) -> Error {
        self.engine.explain(stall, self.schedule.spent)
    }

    /// Rebuilds the `missing` source symbols of a block in the caller's own buffer, copying nothing.
    ///
    /// `missing` is ascending. `repair` holds the symbols `repair_esis`, one after another. The
    /// decoder's own symbols play no part, and on an error `block` is unchanged. A decoder that
    /// [checks](Self::set_checking) refuses this call.
    pub fn decode_in_place(
        &self,
        block: &mut [u8],
        missing: &[u32],
        repair_esis: &[u32],
        repair: &[u8],
    ) -> Result<()> {
        self.refuse_if_checking()?;
        let engine = &self.engine;
        let params = &self.params;
        check_length("block", block.len(), params.block_size())?;
        check_length(
            "repair buffer",
            repair.len(),
            repair_esis.len().saturating_mul(params.repair_symbol_size()),
        )?;
        if !missing.is_sorted_by(|a, b| a < b) {
            return Err(Error::invalid("missing ESIs", "must be ascending, each given once"));
        }
        check_range(
            "missing ESI",
            missing.last().copied().unwrap_or(0),
            0_u8,
            params.source_symbols() - 1,
        )?;
        repair_esis.iter().try_for_each(|&esi| params.check_repair(esi, 1))?;
        recovery::check_repair_count(params, repair_esis.len())?;
        engine.with_scratch(|scratch| {
            let Scratch { planner, symbols, .. } = scratch;
            symbols.missing.clear();
            symbols.missing.extend_from_slice(missing);
            Recovery { engine, params, planner, symbols }.plan_once(
                self.construction(),
                repair_esis,
                engine.limits().solver_work,
            )?;
            if !missing.is_empty() {
                let repair = Symbols::shared(repair, part_size(params));
                recovery::run(engine, params, scratch, block, repair, Fetch::COLD);
            }
            Ok(())
        })
    }

    /// Rebuilds lost source symbols from packets that stay in the caller's own buffers.
    ///
    /// `received` gives symbols with their ESIs, in any order. A source symbol that is shorter
    /// than T counts as padded with zeros, and of two with one ESI the first counts. Each entry of
    /// `lost` names a source symbol that was not received, and has a buffer to whose start all its
    /// T bytes are written. Lost symbols that are of no interest may be left out.
    ///
    /// The decoder's own symbols play no part, and after an error no buffer has changed. A decoder that
    /// [checks](Self::set_checking) refuses this call.
    /// [`BlockEncoder::encode_scattered`](crate::BlockEncoder::encode_scattered) has an example.
    pub fn decode_scattered<'s, 'l, S, L>(
        &self,
        received: impl IntoIterator<Item = (u32, &'s S)>,
        lost: impl IntoIterator<Item = (u32, &'l mut L)>,
    ) -> Result<()>
    where
        S: AsRef<[u8]> + ?Sized + 's,
        L: AsMut<[u8]> + ?Sized + 'l,
    {
        self.refuse_if_checking()?;
        let engine = &self.engine;
        let params = &self.params;
        engine.with_scratch(|Scratch { planner, memory, esis, mentions, symbols }| {
            let mut sorter = Sorter::new(params, &mut memory.lists, mentions, esis);
            received
                .into_iter()
                .try_for_each(|(esi, symbol)| sorter.receive(esi, symbol.as_ref()))?;
            let mut is_any_wanted = false;
            for (esi, buffer) in lost {
                sorter.want(esi, buffer.as_mut())?;
                is_any_wanted = true;
            }
            if is_any_wanted {
                let ([source, repair], esis) = sorter.finish(&mut symbols.missing);
                Recovery { engine, params, planner, symbols }.plan_once(
                    self.construction(),
                    esis,
                    engine.limits().solver_work,
                )?;
                engine.run(&planner.plan, source, repair, &mut memory.workspace, Fetch::COLD);
            }
            Ok(())
        })
    }

    /// Whether every source symbol is at hand.
    #[inline]
    pub fn is_complete(&self) -> bool {
        self.store.is_whole()
    }

    /// How many more symbols are known to be needed. Zero means that decoding is worth a try.
    pub fn lacking(&self) -> u32 {
        if self.is_complete() { 0 } else { self.schedule.lacking(self.store.count()) as u32 }
    }

    /// A source symbol that was received or recovered, even if the block as a whole has failed.
    /// It is not [checked](Self::set_checking).
    pub fn source_symbol(&self, esi: u32) -> Option<&[u8]> {
        self.store.source_symbol(esi)
    }

    /// The ESIs of the source symbols that are not at hand, ascending.
    pub fn missing(&self) -> impl Iterator<Item = u32> {
        (0..self.params.source_symbols()).filter(|&esi| !self.store.has(esi))
    }

    /// The block without a copy if it [is complete](Self::is_complete), or else the decoder back.
    /// It does not try to [`decode`](Self::decode). A block that fails its
    /// [check](Self::set_checking) is not given.
    pub fn into_block(mut self) -> Result<Vec<u8>, Box<Self>> {
        if self.is_complete() && self.verify(0).is_ok() {
            Ok(self.store.block)
        } else {
            Err(Box::new(self))
        }
    }

    pub(crate) fn construction(&self) -> &dyn Construction {
        &**self.shared_construction()
    }

    pub(super) fn shared_construction(&self) -> &Arc<dyn Construction> {
        self.construction.get_or_init(|| self.engine.construction(&self.params))
    }

    #[inline]
    pub(crate) fn memory(&self) -> u64 {
        self.store.memory() + self.evidence_memory() + self.intermediates_memory()
    }

    #[inline]
    fn evidence_memory(&self) -> u64 {
        self.evidence.as_ref().map_or(0, |evidence| evidence.memory())
    }
}

impl fmt::Debug for BlockDecoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockDecoder")
            .field("params", &self.params)
            .field("symbols", &self.store.count())
            .finish_non_exhaustive()
    }
}
