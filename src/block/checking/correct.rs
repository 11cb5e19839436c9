//! Finds the bad symbols by the method of Metzner and Kapturowski, which suits any linear code with
//! long symbols.
//!
//! Each of S surplus symbols gives a check, whose failure is a vector of T bytes. If `t` symbols have
//! errors that are independent, those vectors have rank `t`, so `S - t` combinations of checks hold.
//! No bad symbol has a share in any of them. Sixteen random ones stand for them all.
//!
//! The symbols with no share are left out, and the rest must decode and agree. Each of those has a
//! share in a check that holds among them, so each is confirmed by others. A good symbol with no
//! share is one that the other good ones cannot do without, and decoding then fails, as it should:
//! nothing tells it from a bad one.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::evidence::{Evidence, Standing};
use super::trial::{self, ForEach, Trial};
use super::{CONTRADICTION, not_checking};
use crate::block::BlockDecoder;
use crate::block::parts::part_size;
use crate::error::{Error, Result, check_limit};
use crate::schemes::BlockParams;
use crate::solver::{Stall, cancel_rows};

/// A correction must be less likely than 2 to the minus this to fit random errors by chance.
const SAFETY_BITS: u64 = 32;

const UNCONFIRMED: Error = Error::NotEnough { lacking: 1 };

impl BlockDecoder {
    /// Like [`decode`](Self::decode), but finds the bad symbols and leaves them out.
    /// [`bad_symbols`](Self::bad_symbols) then names them. The decoder must be
    /// [checking](Self::set_checking).
    ///
    /// It returns a block only if the other symbols all agree with it, and each of those is
    /// confirmed by others. That takes K + 1 good symbols with Reed-Solomon, about K + 3 with
    /// RaptorQ, and far more with a sparse code. The errors must be independent as vectors of T
    /// bytes, as random ones are while they are fewer than T. One bit that is flipped in several
    /// symbols is not. `rs-leopard` checks, but cannot find bad symbols.
    ///
    /// With little surplus, errors that are not independent can look exactly like fewer errors in
    /// another block, which it then returns. So accept a block only if [`check`](Self::check) then
    /// counts enough symbols that confirm it: six for Reed-Solomon and RaptorQ.
    ///
    /// It gives [`Error::Contradiction`] if it cannot tell which symbols are bad, and
    /// [`Error::NotEnough`] if they are too few to decode or to confirm one another. After either it
    /// can be given more. It always decodes by maximum likelihood, within
    /// [`Limits::solver_work`](crate::Limits), and needs memory for a second copy of the symbols.
    pub fn correct(&mut self) -> Result<&[u8]> {
        self.correct_beside(0)?;
        Ok(&self.store.block)
    }

    /// `elsewhere` is the memory that counts against the same limit.
    pub(crate) fn correct_beside(&mut self, elsewhere: u64) -> Result<()> {
        let evidence = self.evidence.as_ref().ok_or_else(not_checking)?;
        if let Some(failure) = &evidence.failure {
            return Err(failure.clone());
        } else if self.lacking() > 0 {
            return Err(Error::NotEnough { lacking: self.lacking().into() });
        }
        if evidence.standing == Standing::Confirmed {
            match self.verify(elsewhere) {
                Err(Error::Contradiction { .. }) => {}
                outcome => return outcome,
            }
        }
        if !trial::is_possible(&self.params, self.construction()) {
            // In a Reed-Solomon code, any surplus symbol depends on all others.
            self.decode_on(None, None)?;
            self.verify(elsewhere)?;
            return if self.confirmations() > 0 { Ok(()) } else { Err(UNCONFIRMED) };
        }
        self.correct_by_trial(elsewhere)
    }

    fn correct_by_trial(&mut self, elsewhere: u64) -> Result<()> {
        let elsewhere = elsewhere + self.intermediates_memory();
        let construction = self.shared_construction().clone();
        let Self { engine, params, store, schedule, .. } = self;
        let evidence = self.evidence.as_mut().ok_or_else(not_checking)?;
        evidence.computed = None;
        // A copy of the block, and for each entry what the block gives, a residual and some weights.
        let symbols = u64::from(params.source_symbols()) + 2 * evidence.entries.len() as u64;
        let each = params.repair_symbol_size() as u64 + 32 * u64::from(params.shape().division);
        let held = elsewhere + store.memory() + evidence.memory();
        check_limit("memory", held + symbols * each, engine.limits().memory)?;

        let budget = schedule.budget(engine.limits().solver_work, true);
        let outcome = engine.with_scratch(|scratch| {
            scratch.planner.budget = budget;
            let outcome =
                Trial::new(engine, params, &*construction, evidence, &store.block, scratch)
                    .map_err(Failure::Stalled)
                    .and_then(|trial| judge(trial, params, evidence));
            schedule.spend(budget.0 - scratch.planner.budget.0);
            outcome
        });
        let failure = match outcome {
            Ok(Verdict { block, is_trusted, is_bad_entry }) => {
                let size = params.symbol_size();
                let differs = |esi: u32| {
                    store.source_symbol(esi) != Some(&block[esi as usize * size..][..size])
                };
                let left_out = (0..params.source_symbols())
                    .filter(|&esi| evidence.is_in_place(esi) && !is_trusted.in_place[esi as usize]);
                let bad_in_place = Vec::from_iter(left_out.filter(|&esi| differs(esi)));
                evidence.acquit(&bad_in_place, &is_bad_entry);
                store.block = block;
                store.mark_whole();
                if !evidence.bad.is_empty() {
                    self.take_intermediates();
                }
                return Ok(());
            }
            Err(Failure::Stalled(stall)) => engine.explain(stall, schedule.spent),
            Err(Failure::Unconfirmed) if evidence.standing != Standing::Contradicted => UNCONFIRMED,
            Err(Failure::Unconfirmed | Failure::Contradicted) => {
                evidence.standing = Standing::Contradicted;
                CONTRADICTION
            }
        };
        evidence.failure = Some(failure.clone());
        Err(failure)
    }
}

struct Verdict {
    block: Vec<u8>,
    is_trusted: ForEach<bool>,
    is_bad_entry: Vec<bool>,
}

enum Failure {
    Stalled(Stall),
    /// All symbols agree, but one of them could be bad and not show.
    Unconfirmed,
    Contradicted,
}

impl From<Stall> for Failure {
    fn from(stall: Stall) -> Self {
        Self::Stalled(stall)
    }
}

fn judge(
    mut trial: Trial<'_>,
    params: &BlockParams,
    evidence: &Evidence,
) -> Result<Verdict, Failure> {
    let mut is_trusted = ForEach {
        in_place: (0..params.source_symbols()).map(|esi| evidence.is_in_place(esi)).collect(),
        entries: vec![true; evidence.entries.len()],
    };
    trial.run(&is_trusted)?;
    let mut weights = random_weights(params, &is_trusted);
    let errors = cancel_residuals(&mut trial, params, evidence, &mut weights)?;
    let left_out = distrust_idle(&trial.shares(weights), params, evidence, &mut is_trusted);
    if errors == 0 && left_out > 0 {
        return Err(Failure::Unconfirmed);
    } else if errors > 0 {
        if left_out == 0 || could_fit_by_chance(errors, params, evidence) {
            return Err(Failure::Contradicted);
        }
        if !trial.is_all_source(&is_trusted) {
            match trial.run(&is_trusted) {
                Err(Stall::Deficient(_)) => return Err(Failure::Contradicted),
                outcome => outcome?,
            }
        }
        // A symbol that is left out for one bad part takes the checks of its other parts with it.
        if params.shape().division > 1 {
            let shares = trial.shares(random_weights(params, &is_trusted));
            if distrust_idle(&shares, params, evidence, &mut is_trusted) > 0 {
                return Err(Failure::Contradicted);
            }
        }
    }
    let entries = 0..evidence.entries.len();
    let is_bad_entry = Vec::from_iter(entries.map(|at| evidence.symbol(at) != trial.expected(at)));
    if is_bad_entry.iter().zip(&is_trusted.entries).any(|(&is_bad, &trusted)| is_bad && trusted) {
        return Err(Failure::Contradicted);
    }
    let block = trial.into_block().ok_or(Failure::Contradicted)?;
    Ok(Verdict { block, is_trusted, is_bad_entry })
}

/// A weight for the check of each part of each trusted entry, and zero for the others.
fn random_weights(params: &BlockParams, is_trusted: &ForEach<bool>) -> Vec<u128> {
    let division = params.shape().division as usize;
    let random = |number: usize| u128::from(FixedState::default().hash_one(number as u64));
    let weight = |part: usize| match is_trusted.entries[part / division] {
        true => random(2 * part) << 64 | random(2 * part + 1),
        false => 0,
    };
    (0..is_trusted.entries.len() * division).map(weight).collect()
}

/// Changes the weights so that the sum of the checks holds, and returns the rank of the residuals.
fn cancel_residuals(
    trial: &mut Trial<'_>,
    params: &BlockParams,
    evidence: &Evidence,
    weights: &mut [u128],
) -> Result<usize, Stall> {
    let size = part_size(params);
    let kernel = trial.planner().kernel;
    let parts = || {
        let of_entry = |at| evidence.symbol(at).chunks(size).zip(trial.expected(at).chunks(size));
        (0..evidence.entries.len()).flat_map(of_entry).enumerate()
    };
    let failed = Vec::from_iter(parts().filter(|(_, (came, expected))| came != expected));
    let mut residuals = vec![0; failed.len() * size];
    for (residual, &(_, (came, expected))) in residuals.chunks_mut(size).zip(&failed) {
        kernel.xor(residual, &[came, expected]);
    }
    let failed = Vec::from_iter(failed.iter().map(|&(part, _)| part));
    let mut theirs = Vec::from_iter(failed.iter().map(|&part| weights[part]));
    // More checks may fail than there are surplus symbols, since decoding need not use the precode.
    let surplus = surplus_parts(params, evidence);
    let budget = &mut trial.planner().budget;
    let rank = cancel_rows(&mut residuals, size, surplus, &mut theirs, kernel, budget)?;
    for (part, weight) in failed.into_iter().zip(theirs) {
        weights[part] = weight;
    }
    Ok(rank)
}

/// Stops trusting each symbol that has a part with no share, and returns how many those are.
fn distrust_idle(
    shares: &ForEach<u128>,
    params: &BlockParams,
    evidence: &Evidence,
    is_trusted: &mut ForEach<bool>,
) -> usize {
    let division = params.shape().division as usize;
    // The last parts of a short source symbol may be nothing but padding, which cannot be bad.
    let source_parts = params.symbol_size().div_ceil(part_size(params));
    let in_place = shares.in_place.chunks(division).map(|shares| &shares[..source_parts]);
    let entries = shares.entries.chunks(division).zip(&evidence.entries).map(|(shares, entry)| {
        if entry.esi < params.source_symbols() { &shares[..source_parts] } else { shares }
    });
    let trust = is_trusted.in_place.iter_mut().chain(&mut is_trusted.entries);
    let mut count = 0;
    for (shares, is_trusted) in in_place.chain(entries).zip(trust) {
        if *is_trusted && shares.contains(&0) {
            *is_trusted = false;
            count += 1;
        }
    }
    count
}

/// The number of independent checks, in evidence that decodes.
fn surplus_parts(params: &BlockParams, evidence: &Evidence) -> usize {
    let symbols = evidence.count().saturating_sub(params.source_symbols() as usize);
    symbols * params.shape().division as usize
}

/// Residuals of `w` bytes have no higher rank than `w`, however many symbols are bad. So at that
/// rank there may be more, and some `w` of the symbols may explain them all by chance. Each check
/// that is to spare makes that 256 times less likely for each byte.
fn could_fit_by_chance(rank: usize, params: &BlockParams, evidence: &Evidence) -> bool {
    let width = part_size(params) as u64;
    let division = u64::from(params.shape().division);
    let parts = evidence.count() as u64 * division;
    let spare = surplus_parts(params, evidence).saturating_sub(rank) as u64;
    let choices_bits = width * u64::from(parts.ilog2() + 1);
    rank as u64 == width && 8 * width * spare < choices_bits + SAFETY_BITS
}
