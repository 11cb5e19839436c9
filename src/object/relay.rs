//! Hands a decoded object over to an encoder, for a relay that makes new packets.

use super::blocks::{Blocks, Kind};
use super::decoder::Keeping;
use super::incoming::{Block, Contents};
use super::{ObjectDecoder, Oti, PreparedEncoder};
use crate::engine::Engine;
use crate::error::Result;
use crate::plan::cost;

impl ObjectDecoder {
    /// A decoder whose object is to go to [`take_encoder`](Self::take_encoder).
    ///
    /// While it decodes a block, it works out and keeps all that an encoder needs. That takes longer
    /// than decoding alone and about twice the memory, but each block is then solved only once.
    pub fn for_relay(engine: &Engine, oti: &Oti) -> Result<Self> {
        let mut decoder = Self::new(engine, oti)?;
        decoder.keeping = Keeping::DataAndIntermediates;
        Ok(decoder)
    }

    /// Decodes what is left, and moves the whole object into an encoder, releasing every block.
    /// The encoder makes the same packet for any ID as the origin's does.
    ///
    /// After an error the decoder keeps its symbols.
    ///
    /// ```
    /// use fecund::{Engine, ObjectDecoder, ObjectEncoder, Oti, Scheme};
    ///
    /// let (engine, data) = (Engine::new(), vec![7; 100_000]);
    /// let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).build()?;
    /// let origin = ObjectEncoder::new(&engine, &oti, &data)?;
    ///
    /// let (mut decoder, mut esi) = (ObjectDecoder::for_relay(&engine, &oti)?, 1000);
    /// while !decoder.is_complete() {
    ///     decoder.push(&origin.packet((0, esi).into())?.to_vec())?;
    ///     esi += 1;
    /// }
    /// let (relay, id) = (decoder.take_encoder()?, (0, 5000).into());
    /// assert_eq!(relay.packet(id)?.to_vec(), origin.packet(id)?.to_vec());
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn take_encoder(&mut self) -> Result<PreparedEncoder> {
        self.decode_whole()?;
        let blocks = Blocks::new(&self.engine, &self.oti, 0..self.oti.blocks())?;
        let sizes = blocks.numbers.clone().map(|block| blocks.kind(block).encoder.loaded_bytes());
        self.engine
            .limits()
            .check_encoder_total(sizes.sum::<Result<u64>>()? + blocks.table_bytes())?;
        self.blocks.values_mut().for_each(Block::end_checking);
        let outcome = self.complete_intermediates(&blocks);
        if outcome.is_err() {
            self.close_complete_blocks();
        }
        outcome?;

        // Nothing can fail from here on.
        self.memory = 0;
        for (&number, block) in &mut self.blocks {
            let contents = std::mem::replace(&mut block.contents, Contents::Released);
            if let Contents::Decoded { bytes, computed } = contents {
                blocks.prepare(number, 0, |Kind { encoder, layout }| {
                    Ok(encoder.adopt(|| layout.into_symbols(bytes), computed))
                })?;
            }
        }
        Ok(PreparedEncoder::new(blocks))
    }

    /// Computes them for the blocks that did not get them from decoding, such as those with no loss.
    fn complete_intermediates(&mut self, blocks: &Blocks) -> Result<()> {
        let work = cost::bytes_to_decode(self.oti.length()) / self.blocks.len().max(1) as u64;
        let count = self.blocks.len();
        let jobs = self.blocks.iter_mut();
        self.engine.for_each_block(count, work, jobs, |_, (&number, block)| {
            let Kind { encoder, layout } = blocks.kind(number);
            match &mut block.contents {
                Contents::Decoded { bytes, computed } if computed.is_empty() => {
                    encoder.compute_intermediates(computed, &layout.to_symbols(bytes))
                }
                _ => Ok(()),
            }
        })
    }
}
