//! Hands a decoded block over to an encoder, for a relay that makes new repair symbols.

use super::store::Store;
use super::{Aligned, BlockDecoder, BlockEncoder};
use crate::engine::Engine;
use crate::error::Result;
use crate::schemes::BlockParams;

impl BlockDecoder {
    /// A decoder whose blocks are to go to [`take_encoder`](Self::take_encoder).
    ///
    /// While it decodes, it works out and keeps all that an encoder needs. That takes longer than
    /// decoding alone and up to twice the memory, but the block is then solved only once.
    pub fn for_relay(engine: &Engine, params: &BlockParams) -> Result<Self> {
        let mut decoder = Self::new(engine, params)?;
        decoder.keep_intermediates();
        Ok(decoder)
    }

    pub(crate) fn keep_intermediates(&mut self) {
        self.intermediates = Some(Aligned::default());
    }

    /// If they would take more than `bytes`, decoding leaves them for the encoder to compute.
    #[inline]
    pub(crate) fn limit_intermediates(&mut self, bytes: u64) {
        self.room_for_intermediates = bytes;
    }

    #[inline]
    pub(super) fn intermediates_memory(&self) -> u64 {
        self.intermediates.as_ref().map_or(0, Aligned::memory)
    }

    /// Empty unless decoding gave them.
    pub(crate) fn take_intermediates(&mut self) -> Aligned {
        self.intermediates.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Moves a complete block out. The decoder must be reset before it takes another symbol.
    pub(crate) fn take_block(&mut self) -> Vec<u8> {
        let empty = Store::new(&self.params, self.engine.kernel().0, Vec::new());
        std::mem::replace(&mut self.store, empty).block
    }

    /// Decodes the block if it is not decoded yet, and moves it into an encoder that has it
    /// [loaded](BlockEncoder::load). No symbol is copied, and the encoder keeps no more than
    /// one that was loaded from the block.
    ///
    /// The decoder is then empty and ready for another block. After an error it keeps its symbols.
    ///
    /// ```
    /// use fecund::{BlockDecoder, BlockEncoder, BlockParams, Engine, Intake, Scheme};
    ///
    /// let (engine, params) = (Engine::new(), BlockParams::new(Scheme::RaptorQ, 3, 0, 4)?);
    /// let mut origin = BlockEncoder::new(&engine, &params)?;
    /// origin.load(b"one two six ")?;
    ///
    /// let (mut decoder, mut symbol) = (BlockDecoder::for_relay(&engine, &params)?, [0; 4]);
    /// for esi in 100.. {
    ///     origin.symbol(esi, &mut symbol)?;
    ///     if decoder.push(esi, &symbol)? == Intake::Complete {
    ///         break;
    ///     }
    /// }
    /// let (relay, mut fresh) = (decoder.take_encoder()?, [0; 4]);
    /// relay.symbol(5000, &mut fresh)?;
    /// origin.symbol(5000, &mut symbol)?;
    /// assert_eq!(fresh, symbol);
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn take_encoder(&mut self) -> Result<BlockEncoder> {
        self.decode()?;
        let mut encoder = BlockEncoder::new(&self.engine, &self.params)?;
        self.engine.limits().check_encoder_total(encoder.loaded_bytes()?)?;
        let mut computed = self.take_intermediates();
        if computed.is_empty() {
            encoder.compute_intermediates(&mut computed, &self.store.block)?;
        }
        let block = self.take_block();
        encoder.loaded = encoder.adopt(|| block, computed);
        self.reset();
        Ok(encoder)
    }
}
