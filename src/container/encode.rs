//! Writes a packet file from a stream of unknown length.

use std::io::{Read, Write};
use std::ops::{ControlFlow, Range};

use super::layout::FileLayout;
use super::piece::Piece;
use super::protection::Protection;
use super::record::{self, Description, DigestPrefix, Identity};
use super::writer::Writer;
use super::{Error, LARGE_SEGMENT_SIZE, Summary};
use crate::engine::Engine;
use crate::object::{ObjectEncoder, Oti, OtiBuilder};

/// The most repair that is held at one time, unless one packet for each block is more.
const REPAIR_BATCH: u64 = 16 << 20;

/// Writes packet files.
#[derive(Clone, Debug)]
#[must_use]
pub struct Encoder {
    engine: Engine,
    protection: Protection,
}

/// A segment whose first batch of repair is computed.
struct Encoded {
    encoder: ObjectEncoder<Piece>,
    description: Vec<u8>,
    layout: FileLayout,
    /// The numbers of the repair packets that were last computed.
    batch: Range<u32>,
}

impl Encoder {
    /// An encoder that applies `choices` to each segment. The length given there is not used.
    pub fn new(engine: &Engine, choices: OtiBuilder) -> Self {
        let protection = Protection {
            choices,
            first_repair: 0,
            repair_only: false,
            total_repair: None,
            hole: 0,
        };
        Self { engine: engine.clone(), protection }
    }

    /// Starts each block's repair at this packet rather than at 0, so that files made with
    /// different starts add up.
    pub fn with_first_repair(mut self, first_repair: u32) -> Self {
        self.protection.first_repair = first_repair;
        self
    }

    /// Leaves out the source packets.
    pub fn with_repair_only(mut self, repair_only: bool) -> Self {
        self.protection.repair_only = repair_only;
        self
    }

    /// The repair symbols that the code has in all, of which this file gets only some. Files of a
    /// code that depends on that number, such as LDPC, add up only if they agree on it.
    pub fn with_total_repair(mut self, symbols: u32) -> Self {
        self.protection.total_repair = Some(symbols);
        self
    }

    /// Adds repair until the file survives one hole of this many bytes, anywhere in it. If the
    /// choices name an expected loss, the repair for that comes on top.
    ///
    /// For a hole of more than 8 MiB, segments are four times its size, up to 512 MiB. Such a file
    /// adds up only with others that were made for the same hole.
    pub fn with_expected_burst(mut self, bytes: u64) -> Self {
        self.protection.hole = bytes;
        self
    }

    /// The bytes in each segment but the last. A tail of less than half as many joins the segment
    /// before it.
    pub fn segment_length(&self) -> Result<u64, Error> {
        Ok(self.protection.segment_length()?)
    }

    /// The parameters that it gives to a file's segment with this number and length.
    pub fn segment_oti(&self, number: u32, length: u64, is_last: bool) -> Result<Oti, Error> {
        Ok(self.protection.layout(&self.engine, number, length, is_last)?.oti)
    }

    /// Reads `input` to its end and writes its packet file.
    pub fn encode(
        &self,
        mut input: impl Read + Send,
        output: impl Write + Send,
    ) -> Result<Summary, Error> {
        let size = self.segment_length()?;
        let mut read = |piece: Piece| {
            piece.refill(&mut input, size).map_err(|source| Error::Read { input: 0, source })
        };
        let scheduler = self.engine.scheduler();
        let mut writer = Writer::new(output);
        let mut data = read(Piece::default())?;
        let mut link = DigestPrefix::default();
        let mut hasher = blake3::Hasher::new();
        hasher.update(data.as_ref());
        let mut unwritten = None;
        let mut spare = Piece::default();
        // One segment is coded while the next is hashed and the one before is written.
        for segment in 0..=u32::MAX {
            if size > LARGE_SEGMENT_SIZE
                && let Some(encoded) = unwritten.take()
            {
                spare = self.write(encoded, &mut writer)?;
            }
            let buffer = std::mem::take(&mut spare);
            let write = unwritten.take().map(|encoded| || self.write(encoded, &mut writer));
            let read_and_encode = || {
                let next = if data.len() == size { read(buffer)? } else { Piece::default() };
                if next.len() < size.div_ceil(2) {
                    return Ok::<_, Error>(ControlFlow::Break(next));
                }
                let identity = Identity { link, digest: record::digest(&hasher), is_last: false };
                link = record::link_to(&identity.digest);
                let current = std::mem::replace(&mut data, next);
                let hash = || _ = hasher.update(data.as_ref());
                let (encoded, _) =
                    scheduler.join(|| self.start(segment, identity, current), Some(hash));
                Ok(ControlFlow::Continue(encoded?))
            };
            let (outcome, written) = scheduler.join(read_and_encode, write);
            spare = written.transpose()?.unwrap_or_default();
            match outcome? {
                ControlFlow::Continue(encoded) => unwritten = Some(encoded),
                ControlFlow::Break(tail) => {
                    // A short tail joins the segment before it, and shares its protection against bursts.
                    drop(spare);
                    let digest = record::digest(hasher.update(tail.as_ref()));
                    data.append(tail);
                    let identity = Identity { link, digest, is_last: true };
                    self.write(self.start(segment, identity, data)?, &mut writer)?;
                    writer.flush()?;
                    writer.summary.least_hole = self.protection.hole;
                    return Ok(writer.summary);
                }
            }
        }
        Err(crate::error::Error::invalid("input", "has more than 2^32 segments; use larger blocks")
            .into())
    }

    fn start(
        &self,
        segment: u32,
        identity: Identity,
        data: Piece,
    ) -> crate::error::Result<Encoded> {
        let layout = self.protection.layout(&self.engine, segment, data.len(), identity.is_last)?;
        let encoder = ObjectEncoder::new(&self.engine, &layout.oti, data)?;
        let description = Description { segment, identity, oti: layout.oti.clone() }.to_bytes();
        let mut encoded = Encoded { encoder, description, layout, batch: 0..0 };
        encoded.compute_batch(encoded.layout.repair.start)?;
        Ok(encoded)
    }

    /// Writes a segment's records, and returns its buffer.
    fn write(&self, mut encoded: Encoded, writer: &mut Writer<impl Write>) -> Result<Piece, Error> {
        writer.summary.add_segment(&encoded.layout);
        for _ in 0..=encoded.layout.repeats {
            encoded.write_once(writer)?;
        }
        Ok(encoded.encoder.into_data())
    }
}

impl Encoded {
    fn write_once(&mut self, writer: &mut Writer<impl Write>) -> Result<(), Error> {
        if self.layout.oti.length() == 0 {
            return writer.write(&self.description, None);
        } else if self.layout.has_source {
            let mut packets = self.encoder.source_packets();
            packets.try_for_each(|packet| writer.write(&self.description, Some(packet)))?;
        }
        let mut next = self.layout.repair.start;
        while next < self.layout.repair.end {
            if self.batch.start != next {
                self.compute_batch(next)?;
            }
            let mut packets = self.encoder.computed_packets();
            packets.try_for_each(|packet| writer.write(&self.description, Some(packet)))?;
            next = self.batch.end;
        }
        Ok(())
    }

    fn compute_batch(&mut self, first: u32) -> crate::error::Result<()> {
        let oti = self.encoder.oti();
        let round = u64::from(oti.blocks()) * oti.max_packet_size() as u64;
        // Tiny packets are counted as larger, for the plan's sake.
        let packets = REPAIR_BATCH
            .checked_div(round.max(256 * u64::from(oti.blocks())))
            .map_or(u32::MAX, |packets| packets.max(1) as u32);
        self.batch = first..self.layout.repair.end.min(first.saturating_add(packets));
        self.encoder.compute_repair(self.batch.clone(), true)
    }
}
