//! Holds an object's blocks against their surplus symbols, and finds those that are bad.

use super::incoming::Block;
use super::{ObjectDecoder, PayloadId};
use crate::block::{BlockDecoder, not_checking, too_late_to_check};
use crate::error::{Error, Result};

/// Says in a contradiction which block it is of.
pub(super) fn in_block(error: Error, number: u32) -> Error {
    match error {
        Error::Contradiction { .. } => Error::Contradiction { block: Some(number) },
        other => other,
    }
}

/// Of the errors of several blocks, the caller gets the first of the gravest.
fn gravity(outcome: &Result<()>) -> u8 {
    match outcome {
        Ok(()) => 0,
        Err(Error::NotEnough { .. }) => 1,
        Err(Error::Contradiction { .. }) => 3,
        Err(_) => 2,
    }
}

impl ObjectDecoder {
    /// Has the decoder check each block, as [`BlockDecoder::set_checking`] says. It must be new or
    /// [reset](Self::reset), and the choice outlasts a reset.
    ///
    /// [`push`](Self::push), [`decode`](Self::decode) and the calls that finish the object then give
    /// [`Error::Contradiction`], with the number of the block. A block is not
    /// [handed out](Self::block) while a symbol contradicts it or has yet to be checked. Its symbols
    /// are kept until it is [released](Self::release), and those that come after that are not checked.
    ///
    /// ```
    /// use fecund::{Engine, Error, ObjectDecoder, Oti, Scheme};
    ///
    /// let data = vec![7; 100_000];
    /// let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).build()?;
    /// let mut packets = fecund::encode(&oti, &data)?;
    /// packets[5][100] ^= 1;
    ///
    /// let mut decoder = ObjectDecoder::new(&Engine::new(), &oti)?;
    /// decoder.set_checking(true)?;
    /// decoder.store_all(&packets)?;
    /// assert!(matches!(decoder.finish(), Err(Error::Contradiction { .. })));
    /// decoder.correct()?;
    /// assert_eq!(decoder.bad_symbols(), [(0, 5).into()]);
    /// assert_eq!(decoder.finish()?, data);
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn set_checking(&mut self, is_checking: bool) -> Result<()> {
        if is_checking != self.is_checking && !self.blocks.is_empty() {
            return Err(too_late_to_check());
        }
        self.is_checking = is_checking;
        Ok(())
    }

    /// Decodes, and returns how many symbols confirm the object. That is the sum of what
    /// [`BlockDecoder::check`] gives for the blocks, and [`status`](Self::status) has it for each.
    pub fn check(&mut self) -> Result<u64> {
        if !self.is_checking {
            return Err(not_checking());
        }
        self.decode()?;
        Ok(self.blocks.values().map(Block::confirmations).sum())
    }

    /// [Corrects](BlockDecoder::correct) every block that can be, and succeeds if that completes
    /// the object. Even after an error, [`bad_symbols`](Self::bad_symbols) has what it found in the
    /// other blocks. A block that was released is taken as it was.
    pub fn correct(&mut self) -> Result<()> {
        if !self.is_checking {
            return Err(not_checking());
        }
        match self.for_each_checker(BlockDecoder::correct_beside) {
            Ok(()) if self.is_complete() => Ok(()),
            Ok(()) | Err(Error::NotEnough { .. }) => {
                Err(Error::NotEnough { lacking: self.shortfall().max(1) })
            }
            Err(error) => Err(error),
        }
    }

    /// The block number and the ESI of each bad symbol that [`correct`](Self::correct) has found,
    /// ascending. Where a packet has several symbols, the ESI need not be that of its first.
    pub fn bad_symbols(&self) -> Vec<PayloadId> {
        let mut ids = Vec::new();
        for (&block, entry) in &self.blocks {
            ids.extend(entry.bad_symbols().into_iter().map(|esi| PayloadId { block, esi }));
        }
        ids
    }

    /// Stores first, so that each block is checked once against all its packets.
    pub(super) fn push_all_checked(&mut self, packets: &[impl AsRef<[u8]>]) -> Result<()> {
        let stored = packets.iter().map(|packet| self.store(packet.as_ref()).map(drop));
        let stored = stored.fold(Ok(()), Result::and);
        match self.decode() {
            Ok(()) | Err(Error::NotEnough { .. }) => stored,
            Err(error) => Err(error),
        }
    }

    /// Does a job on each block that still has its symbols, whether or not it fails on others. The
    /// job is told the memory of all else.
    pub(super) fn for_each_checker(
        &mut self,
        job: impl Fn(&mut BlockDecoder, u64) -> Result<()>,
    ) -> Result<()> {
        let mut worst = Ok(());
        for (&number, block) in &mut self.blocks {
            let Some(decoder) = block.checker() else { continue };
            let elsewhere = self.memory - decoder.memory();
            let outcome = job(decoder, elsewhere).map_err(|error| in_block(error, number));
            self.memory = elsewhere + decoder.memory();
            if gravity(&outcome) > gravity(&worst) {
                worst = outcome;
            }
        }
        self.close_complete_blocks();
        worst
    }
}
