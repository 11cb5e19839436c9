//! Verifies decoded segments and writes them, while later ones are being collected.

use std::io::{BufWriter, Write};

use super::decode::Destination;
use super::open_segments::Encoding;
use super::record::{self, Digest};
use super::{Error, LARGE_SEGMENT_SIZE};
use crate::engine::Scheduler;

/// The bytes of each block of a segment.
type Blocks = Vec<Vec<u8>>;

struct Unverified {
    segment: u32,
    digest: Digest,
    blocks: Blocks,
}

pub(super) struct Sink<W> {
    output: W,
    hasher: blake3::Hasher,
    unverified: Option<Unverified>,
    unwritten: Blocks,
    /// The segment that comes next, unless one was incomplete or missing.
    next: Option<u64>,
}

impl<W: Write + Send> Sink<W> {
    pub(super) fn new(output: W) -> Self {
        let (hasher, unverified, unwritten) = Default::default();
        Self { output, hasher, unverified, unwritten, next: Some(0) }
    }

    /// Leaves only one segment, verified and unwritten.
    fn catch_up(&mut self) -> Result<(), Error> {
        write(&mut self.output, &std::mem::take(&mut self.unwritten))?;
        if let Some(segment) = self.unverified.take() {
            self.unwritten = verify(&mut self.hasher, segment)?;
        }
        Ok(())
    }

    /// Writes the rest, and returns the hash of all segments so far if none was lacking.
    pub(super) fn finish(mut self) -> Result<Option<[u8; 32]>, Error> {
        self.catch_up()?;
        write(&mut self.output, &self.unwritten)?;
        Ok(self.next.map(|_| self.hasher.finalize().into()))
    }
}

impl<W: Write + Send> Destination for Sink<W> {
    /// Nothing from the first incomplete segment on is kept.
    fn push(&mut self, segment: u32, mut encoding: Encoding) -> Result<(), Error> {
        let follows = self.next == Some(segment.into()) && encoding.decoder.is_complete();
        self.next = follows.then_some(u64::from(segment) + 1);
        if !follows {
            return Ok(());
        }
        let numbers = 0..encoding.decoder.oti().blocks();
        let blocks = numbers.filter_map(|block| encoding.decoder.take_buffer(block)).collect();
        self.unverified = Some(Unverified { segment, digest: encoding.identity.digest, blocks });
        Ok(())
    }

    /// Verifies one segment and writes the one before it while `own` runs.
    fn work_beside<R>(
        &mut self,
        scheduler: &Scheduler,
        own: impl FnOnce() -> Result<R, Error>,
    ) -> Result<(R, Blocks), Error> {
        let bytes: usize =
            self.unverified.iter().flat_map(|segment| &segment.blocks).map(Vec::len).sum();
        let is_large = bytes as u64 > LARGE_SEGMENT_SIZE;
        if is_large {
            self.catch_up()?;
        }
        let Self { output, hasher, unverified, unwritten, .. } = self;
        let verifying = unverified.take().map(|segment| || verify(hasher, segment));
        let writing = (!unwritten.is_empty()).then_some(|| write(output, unwritten));
        let ((outcome, verified), written) =
            scheduler.join(|| scheduler.join(own, verifying), writing);
        written.transpose()?;
        let spare = std::mem::replace(unwritten, verified.transpose()?.unwrap_or_default());
        // A large segment is one block, and the next has begun before its buffer is free.
        Ok((outcome?, if is_large { Vec::new() } else { spare }))
    }
}

fn verify(hasher: &mut blake3::Hasher, unverified: Unverified) -> Result<Blocks, Error> {
    let Unverified { segment, digest, blocks } = unverified;
    for block in &blocks {
        hasher.update(block);
    }
    if record::digest(hasher) == digest {
        Ok(blocks)
    } else {
        Err(Error::DigestMismatch { segment })
    }
}

fn write(output: impl Write, blocks: &Blocks) -> Result<(), Error> {
    let mut output = BufWriter::with_capacity(1 << 16, output);
    blocks
        .iter()
        .try_for_each(|block| output.write_all(block))
        .and_then(|()| output.flush())
        .map_err(Error::Write)
}
