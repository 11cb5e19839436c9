//! What a sender picks when it is not told. The picks travel in the OTI, so no receiver depends on
//! anything here, and a later release may pick better.

use super::objects::Fields;
use super::{Code, Setting};
use crate::error::{Error, Result};

/// A scheme's advice to senders. `k` and `p` count source and repair symbols.
pub(crate) trait Advice: Sync {
    /// An upper estimate of the chance that `received` random symbols, at least `k`, fall short.
    fn failure(&self, code: &Code, k: u32, p: u32, received: u32) -> f64;

    /// The same when the losses come in runs, which are `clumping` times as long as random ones.
    fn failure_in_bursts(&self, code: &Code, k: u32, p: u32, received: u32, clumping: f64) -> f64 {
        let of_random = self.failure(code, k, p, received);
        if !code.scheme().facts().is_sparse {
            // For a dense code, it matters little which symbols are lost.
            of_random
        } else if code.get(Setting::Columns).is_some() {
            // Neighbours share a row, so two runs are all but sure to close a cycle.
            if of_random > 0.0 { 1.0 } else { 0.0 }
        } else {
            // A run of lost repair merges its checks into one, as if the block were smaller.
            let shrunk = |count: u32| (f64::from(count) / clumping).ceil() as u32;
            let surplus = received - k;
            let lost = k + p - received;
            let surplus = (f64::from(surplus) / clumping) as u32;
            let k = shrunk(k);
            let p = surplus + shrunk(lost);
            self.failure(code, k, p, k + surplus).max(of_random)
        }
    }

    /// Whether its repair symbols may fall short without a source symbol, however many they are.
    /// That is so for the seeded matrices of RFC 5170, whose rows may all have even weights.
    fn may_need_source(&self, code: &Code, k: u32) -> bool {
        k > 1 && code.get(Setting::MatrixSeed).is_some()
    }

    /// The least count of at least `p` repair symbols for which the code exists, and is not
    /// [degenerate](Self::is_degenerate).
    fn usable_repair(&self, _code: &Code, _k: u32, p: u32) -> u32 {
        p
    }

    /// Whether every repair symbol covers every source symbol alike, so that together they make up
    /// for only one.
    fn is_degenerate(&self, _code: &Code, _k: u32, _p: u32) -> bool {
        false
    }

    /// The repair symbols of a block, if the settings imply a number.
    fn usual_repair(&self, _code: &Code) -> Option<u32> {
        None
    }

    /// A sender that has a failure rate to meet adds repair symbols this many at a time.
    fn repair_step(&self, _k: u32) -> u32 {
        1
    }

    /// The block size that a sender starts from.
    fn usual_source_symbols(&self, code: &Code) -> u32 {
        code.scheme().max_source_symbols().min(4096)
    }

    /// The block size to try if a block of `k` has no room for its repair symbols.
    fn smaller_block(&self, _k: u32) -> Option<u32> {
        None
    }

    /// The symbols to put in each packet of an object, where the scheme recommends a number.
    fn usual_group(&self, _code: &Code, _length: u64, _packet_size: usize) -> Option<u32> {
        None
    }

    /// What a symbol size of about `size`, derived from a packet size, is made a multiple of.
    fn symbol_size_unit(&self, _code: &Code, _size: usize) -> usize {
        1
    }

    /// Fills in the unset settings whose best value depends on the symbol size.
    fn code_for_symbol_size(&self, code: Code, _size: usize) -> Result<Code> {
        Ok(code)
    }

    /// Chooses the blocks for a receiver that can decode `memory` bytes at a time.
    fn fit_to_memory(&self, fields: &mut Fields, _memory: u64) -> Result<()> {
        let feature = "derivation from the decoder's memory";
        Err(Error::Unsupported { scheme: fields.code.scheme(), feature })
    }

    /// Values for unset settings to try in turn, when a failure rate must be met.
    fn stronger_codes(&self, code: &Code) -> Vec<Code> {
        vec![code.clone()]
    }
}
