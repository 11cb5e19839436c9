//! Holds a decoded block against the symbols that it did not need, and finds those that are bad.
//!
//! The decoder works as ever, and beside it the [`evidence`] keeps every different symbol. To
//! [`verify`] is to encode those anew from the block, and to compare. If they differ, [`correct`]
//! works out from the differences which symbols are to blame.

mod correct;
mod evidence;
mod trial;
mod verify;

pub(super) use self::evidence::Evidence;
use self::evidence::Standing;
use super::recovery::check_repair_count;
use super::store::Allowance;
use super::{BlockDecoder, Intake};
use crate::error::{Error, Result};

/// Further copies of an ESI are not kept. It is known by then to have a bad one.
const MOST_COPIES: usize = 8;

const CONTRADICTION: Error = Error::Contradiction { block: None };

pub(crate) fn not_checking() -> Error {
    Error::invalid("decoder", "does not check: turn checking on before its first symbol")
}

pub(crate) fn too_late_to_check() -> Error {
    Error::invalid("checking", "can be turned on or off only while the decoder is empty")
}

impl BlockDecoder {
    /// Has the decoder hold its result against every symbol that it is given, also after the block
    /// is complete. It must be new or [reset](Self::reset), and the choice outlasts a reset.
    ///
    /// [`push`](Self::push), [`decode`](Self::decode) and [`check`](Self::check) then give
    /// [`Error::Contradiction`] if no block fits all the symbols, as when two copies of an ESI
    /// differ. The decoder keeps the symbols all the same, and goes on giving that error until
    /// [`correct`](Self::correct) succeeds. [`store`](Self::store) never gives it.
    ///
    /// Checking takes about as long as encoding the repair symbols that came. Those stay in memory,
    /// within [`Limits::memory`](crate::Limits). It finds faults, but does not authenticate: a
    /// sender who forges enough consistent symbols passes.
    ///
    /// ```
    /// use fecund::{BlockDecoder, BlockEncoder, BlockParams, Engine, Error, Scheme};
    ///
    /// let (engine, params) = (Engine::new(), BlockParams::new(Scheme::RsCauchy, 2, 2, 8)?);
    /// let mut repair = [0; 16];
    /// BlockEncoder::new(&engine, &params)?.encode(b"the truth is out", 2, &mut repair)?;
    ///
    /// let mut decoder = BlockDecoder::new(&engine, &params)?;
    /// decoder.set_checking(true)?;
    /// for (esi, symbol) in (0..).zip([b"the trut", b"h is off", &repair[..8], &repair[8..]]) {
    ///     decoder.store(esi, symbol)?;
    /// }
    /// assert!(matches!(decoder.check(), Err(Error::Contradiction { .. })));
    /// assert_eq!(decoder.correct()?, b"the truth is out");
    /// assert_eq!(decoder.bad_symbols(), [1]);
    /// assert_eq!(decoder.check()?, 1);
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn set_checking(&mut self, is_checking: bool) -> Result<()> {
        if is_checking == self.evidence.is_some() {
            return Ok(());
        } else if self.store.count() > 0 {
            return Err(too_late_to_check());
        }
        self.evidence = is_checking.then(|| Box::new(Evidence::new(&self.params)));
        Ok(())
    }

    /// Decodes, and returns how many symbols confirm the block: the different ones beyond K, all of
    /// which agree with it. The decoder must be [checking](Self::set_checking).
    ///
    /// With none, nothing was checked. With a few, a bad symbol goes unseen if none of them depends
    /// on it, which is common with a sparse code. [`correct`](Self::correct) rules that out.
    pub fn check(&mut self) -> Result<u64> {
        self.evidence.as_ref().ok_or_else(not_checking)?;
        self.decode()?;
        Ok(self.confirmations())
    }

    /// The ESIs of the bad symbols that [`correct`](Self::correct) has found in this block,
    /// ascending. Of an ESI that came in several copies, at least one copy was bad.
    pub fn bad_symbols(&self) -> Vec<u32> {
        self.evidence.as_ref().map_or(Vec::new(), |evidence| evidence.bad.clone())
    }

    pub(crate) fn is_checking(&self) -> bool {
        self.evidence.is_some()
    }

    /// The block, if it is complete and no symbol contradicts it or has yet to be checked.
    pub(crate) fn settled_block(&self) -> Option<&[u8]> {
        let is_settled = self.evidence.as_ref().is_none_or(|evidence| {
            evidence.standing != Standing::Contradicted
                && evidence.checked == evidence.entries.len()
        });
        (is_settled && self.is_complete()).then_some(&self.store.block)
    }

    /// A complete block, whatever speaks against it.
    pub(crate) fn unchecked_block(&self) -> &[u8] {
        &self.store.block
    }

    /// Frees what a complete block needs no longer, in a decoder that will not be reset.
    pub(crate) fn free_decoding_memory(&mut self) {
        self.store.free_list();
        self.peeling = None;
    }

    /// How many times correcting has replaced the block.
    pub(crate) fn corrections(&self) -> usize {
        self.evidence.as_ref().map_or(0, |evidence| evidence.corrections)
    }

    /// Zero unless the block is [settled](Self::settled_block).
    pub(crate) fn confirmations(&self) -> u64 {
        let evidence = self.evidence.as_ref().filter(|_| self.settled_block().is_some());
        let count = evidence.map_or(0, |evidence| evidence.count() as u64);
        count.saturating_sub(self.params.source_symbols().into())
    }

    /// For the calls that work on the caller's symbols, which would go unchecked.
    pub(super) fn refuse_if_checking(&self) -> Result<()> {
        if self.is_checking() {
            return Err(Error::invalid(
                "decoder",
                "checks, and so must be given the symbols to keep",
            ));
        }
        Ok(())
    }

    /// Adds a symbol of the right size to the evidence, and to the store if that can use it.
    pub(super) fn store_as_evidence(
        &mut self,
        esi: u32,
        symbol: &[u8],
        elsewhere: u64,
    ) -> Result<Intake> {
        let elsewhere = elsewhere + self.intermediates_memory();
        let Self { params, store, evidence, peeling, .. } = self;
        let evidence = evidence.as_mut().ok_or_else(not_checking)?;
        let was_complete = store.is_whole();
        if evidence.copies(esi, store).any(|copy| copy.starts_with(symbol)) {
            return Ok(if was_complete { Intake::Unneeded } else { Intake::Duplicate });
        }
        let copies = evidence.copies(esi, store).count();
        if copies > 0 {
            evidence.standing = Standing::Contradicted;
        }
        let limit = self.engine.limits().memory;
        let beside = |memory: u64| Allowance { elsewhere: elsewhere + memory, limit };
        let is_needed = copies == 0 && !was_complete && !store.has(esi);
        if is_needed && esi < params.source_symbols() {
            evidence.reserve_place(esi, beside(store.memory()))?;
            store.put(esi, symbol, beside(evidence.memory()), None)?;
            evidence.note_in_place(esi);
            if let Some(peeling) = peeling {
                peeling.note_source(esi);
            }
        } else if copies < MOST_COPIES {
            check_repair_count(params, evidence.entries.len() + 1)?;
            let reserved = evidence.reserve_entry(beside(store.memory()))?;
            if is_needed {
                store.put(esi, symbol, beside(evidence.memory() + reserved), None)?;
            }
            evidence.add(esi, symbol);
        }
        evidence.failure = None;
        Ok(match (was_complete, store.is_whole()) {
            (true, _) => Intake::Unneeded,
            (false, true) => Intake::Complete,
            (false, false) => Intake::Accepted,
        })
    }
}
