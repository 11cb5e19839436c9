//! Monte Carlo measurement of a code's overhead, on symbol IDs alone, with the real decoders.
//!
//! ```
//! use fecund::{BlockParams, Engine, Scheme, simulate::Simulation};
//!
//! let params = BlockParams::new(Scheme::RaptorQ, 100, 50, 1)?;
//! let outcome = Simulation::new(&params).trials(200).run(&Engine::new())?;
//! assert!(outcome.overhead().unwrap().value < 0.1);
//! # Ok::<(), fecund::Error>(())
//! ```

mod outcome;
// They need threads.
#[cfg(all(test, not(target_family = "wasm")))]
mod tests;
mod trial;

use std::sync::{Mutex, PoisonError};

pub use outcome::{Estimate, Outcome};
use trial::Trial;

use crate::analysis::Channel;
use crate::analysis::random::Random;
use crate::block::Decoding;
use crate::engine::Engine;
use crate::error::{Result, check_range};
use crate::schemes::BlockParams;

/// Trials that a thread takes at a time.
const BATCH: u64 = 16;

/// Sends a block again and again, and notes after how many symbols it decodes.
#[derive(Clone, Debug)]
#[must_use]
pub struct Simulation {
    params: BlockParams,
    trials: u64,
    seed: u64,
    channel: Option<Channel>,
    decoding: Decoding,
}

impl Simulation {
    /// 1,000 trials with seed 1, in each of which all the block's source and repair symbols
    /// arrive in random order at a maximum-likelihood decoder.
    pub fn new(params: &BlockParams) -> Self {
        let decoding = Decoding::MaximumLikelihood;
        Self { params: params.clone(), trials: 1000, seed: 1, channel: None, decoding }
    }

    /// The number of trials.
    pub fn trials(self, trials: u64) -> Self {
        Self { trials, ..self }
    }

    /// The outcome depends on the seed, and not on the number of threads.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sends the symbols in a sender's order through a channel, whose own seed is not used.
    pub fn channel(self, channel: Channel) -> Self {
        Self { channel: Some(channel), ..self }
    }

    /// The kind of decoder.
    pub fn decoding(self, decoding: Decoding) -> Self {
        Self { decoding, ..self }
    }

    /// Runs the trials, on the engine's threads.
    pub fn run(&self, engine: &Engine) -> Result<Outcome> {
        self.run_with_progress(engine, |_| {})
    }

    /// Like [`run`](Self::run), calling `progress` with each count of newly finished trials.
    pub fn run_with_progress(
        &self,
        engine: &Engine,
        progress: impl Fn(u64) + Sync,
    ) -> Result<Outcome> {
        check_range("trials", self.trials, 1_u8, 1_u64 << 40)?;
        self.decoding.check(&self.params)?;
        engine.admit(&self.params)?;
        let construction = engine.construction(&self.params);
        let outcome = Mutex::new(Outcome::new(self.params.source_symbols()));
        let batch =
            BATCH.min(self.trials.div_ceil(4 * engine.threads() as u64)).max(self.trials >> 12);
        let batches = (0..self.trials)
            .step_by(batch as usize)
            .map(|first| first..self.trials.min(first + batch));
        engine.scheduler().try_for_each(engine.threads(), batches, |numbers| {
            let mut trial = Trial::new(self, engine, &*construction);
            let mut own = Outcome::new(self.params.source_symbols());
            for number in numbers.clone() {
                own.record(trial.run(Random::new(Random::new(self.seed).next() ^ number).next())?);
            }
            outcome.lock().unwrap_or_else(PoisonError::into_inner).merge(&own);
            progress(numbers.end - numbers.start);
            Ok(())
        })?;
        Ok(outcome.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}
