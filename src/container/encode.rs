//! Writes a packet file from a stream of unknown length.

use std::io::{self, Read, Write};
use std::ops::{ControlFlow, Range};

use super::record::{self, Description, Identity, Link, MAX_PACKET_SIZE};
use super::writer::Writer;
use super::{Error, LARGE_SEGMENT_SIZE, USUAL_SEGMENT_SIZE};
use crate::engine::Engine;
use crate::error::check_range;
use crate::object::{ObjectEncoder, Oti, OtiBuilder, USUAL_PAYLOAD_SIZE, payload_size_for};

/// The most repair that is held at one time, unless one packet for each block is more.
const REPAIR_BATCH: u64 = 16 << 20;

/// What an [`Encoder`] wrote.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The bytes of data.
    pub data_bytes: u64,
    /// The bytes of the packet file.
    pub file_bytes: u64,
    /// The source packets.
    pub source_packets: u64,
    /// The repair packets.
    pub repair_packets: u64,
}

/// Writes packet files.
#[derive(Clone, Debug)]
#[must_use]
pub struct Encoder {
    engine: Engine,
    choices: OtiBuilder,
    first_repair: u32,
    repair_only: bool,
    code_repair: Option<u32>,
}

/// A segment whose first batch of repair is computed.
struct Encoded {
    encoder: ObjectEncoder<Vec<u8>>,
    description: Vec<u8>,
    /// The numbers of the repair packets that are not computed yet.
    remaining: Range<u32>,
    /// For an empty segment, how many records say that it is.
    empty_records: u32,
}

impl Encoder {
    /// An encoder that applies `choices` to each segment. The length given there is not used.
    pub fn new(engine: &Engine, choices: OtiBuilder) -> Self {
        Self {
            engine: engine.clone(),
            choices,
            first_repair: 0,
            repair_only: false,
            code_repair: None,
        }
    }

    /// Starts each block's repair at this packet rather than at 0, so that files made with
    /// different starts add up.
    pub fn with_first_repair(self, first_repair: u32) -> Self {
        Self { first_repair, ..self }
    }

    /// Leaves out the source packets.
    pub fn with_repair_only(self, repair_only: bool) -> Self {
        Self { repair_only, ..self }
    }

    /// The repair symbols that the code has in all, of which this file gets only some. Files of a
    /// code that depends on that number, such as LDPC, add up only if they agree on it.
    pub fn with_total_repair(self, symbols: u32) -> Self {
        Self { code_repair: Some(symbols), ..self }
    }

    /// Reads `input` to its end and writes its packet file.
    pub fn encode(
        &self,
        mut input: impl Read + Send,
        output: impl Write + Send,
    ) -> Result<Summary, Error> {
        let size = self.choices.piece_length(USUAL_SEGMENT_SIZE)?;
        if let Some(symbol_size) = self.choices.symbol_size {
            // Refused only later, it would first have a huge segment read.
            check_range("packet size", symbol_size as u64, 0_u8, MAX_PACKET_SIZE as u64)?;
        }
        let mut read = |buffer| {
            read_piece(&mut input, size, buffer).map_err(|source| Error::Read { input: 0, source })
        };
        let (scheduler, mut writer) = (self.engine.scheduler(), Writer::new(output));
        let (mut data, mut link, mut hasher) =
            (read(Vec::new())?, Link::default(), blake3::Hasher::new());
        hasher.update(&data);
        let (mut unwritten, mut spare) = (None, Vec::new());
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
                let next = if data.len() as u64 == size { read(buffer)? } else { Vec::new() };
                if (next.len() as u64) < size.div_ceil(2) {
                    return Ok::<_, Error>(ControlFlow::Break(next));
                }
                let identity = Identity { link, digest: record::digest(&hasher), is_last: false };
                link = record::link_to(&identity.digest);
                let current = std::mem::replace(&mut data, next);
                let hash = || _ = hasher.update(&data);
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
                    let digest = record::digest(hasher.update(&tail));
                    data.reserve_exact(tail.len());
                    data.extend(tail);
                    let identity = Identity { link, digest, is_last: true };
                    self.write(self.start(segment, identity, data)?, &mut writer)?;
                    writer.flush()?;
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
        data: Vec<u8>,
    ) -> crate::error::Result<Encoded> {
        let mut choices = self.choices.clone().length(data.len().max(1) as u64);
        if choices.has_no_size() {
            // Files of one code add up only if they agree on this, so it must not change.
            let length = if segment == 0 { data.len() as u64 } else { u64::MAX };
            choices = choices.payload_size(payload_size_for(length, USUAL_PAYLOAD_SIZE));
        }
        // The segments' shares of the allowed failure rate add up to one, however many follow.
        let number = f64::from(segment) + 1.0;
        choices.failure_rate /= if identity.is_last { number } else { number * (number + 1.0) };
        let (mut oti, remaining) = self.select_repair(&choices)?;
        let mut empty_records = 0;
        if data.is_empty() {
            empty_records = (1 + remaining.len() as u32).min(1 << 16);
            oti = choices.length(0).repair(crate::object::Repair::Symbols(0)).build()?;
        }
        check_range("packet size", oti.max_packet_size() as u64, 0_u8, MAX_PACKET_SIZE as u64)?;
        let encoder = ObjectEncoder::new(&self.engine, &oti, data)?;
        let description = Description { segment, identity, oti }.to_bytes();
        let mut encoded = Encoded { encoder, description, remaining, empty_records };
        encoded.compute_batch()?;
        Ok(encoded)
    }

    /// The OTI, and the numbers of the repair packets to write.
    fn select_repair(&self, choices: &OtiBuilder) -> crate::error::Result<(Oti, Range<u32>)> {
        let oti = choices.build()?;
        let end = self.first_repair.saturating_add(oti.repair_packets());
        let oti = match self.code_repair {
            Some(symbols) => oti.with_repair(symbols)?,
            None if self.first_repair == 0 => oti,
            None => {
                let longer = oti.with_repair(end.saturating_mul(oti.symbols_per_packet()))?;
                if longer.widened() != oti.widened() {
                    let problem = format!(
                        "needs the total repair too, since that shapes the code in {}",
                        oti.code().scheme()
                    );
                    return Err(crate::error::Error::invalid("first repair", problem));
                }
                longer
            }
        };
        check_range("end of the repair packets", end, 0_u8, oti.repair_packets())?;
        Ok((oti, self.first_repair..end))
    }

    /// Writes a segment's records, and returns its buffer.
    fn write(
        &self,
        mut encoded: Encoded,
        writer: &mut Writer<impl Write>,
    ) -> Result<Vec<u8>, Error> {
        writer.summary.data_bytes += encoded.encoder.oti().length();
        for _ in 0..encoded.empty_records {
            writer.write(&encoded.description, None)?;
        }
        if !self.repair_only {
            encoded
                .encoder
                .source_packets()
                .try_for_each(|packet| writer.write(&encoded.description, Some(packet)))?;
        }
        loop {
            encoded
                .encoder
                .computed_packets()
                .try_for_each(|packet| writer.write(&encoded.description, Some(packet)))?;
            if encoded.remaining.is_empty() {
                return Ok(encoded.encoder.into_data());
            }
            encoded.compute_batch()?;
        }
    }
}

impl Encoded {
    fn compute_batch(&mut self) -> crate::error::Result<()> {
        let oti = self.encoder.oti();
        let round = u64::from(oti.blocks()) * oti.max_packet_size() as u64;
        // Tiny packets are counted as larger, for the plan's sake.
        let packets = REPAIR_BATCH
            .checked_div(round.max(256 * u64::from(oti.blocks())))
            .map_or(u32::MAX, |packets| packets.max(1) as u32);
        let batch = self.remaining.start
            ..self.remaining.end.min(self.remaining.start.saturating_add(packets));
        self.remaining.start = batch.end;
        self.encoder.compute_repair(batch, true)
    }
}

/// Reads up to `size` bytes, into the memory of `data` if it has any.
fn read_piece(input: &mut impl Read, size: u64, mut data: Vec<u8>) -> io::Result<Vec<u8>> {
    const GROWTH: usize = 1 << 18;
    let size = usize::try_from(size).unwrap_or(usize::MAX);
    if data.is_empty() {
        // Untouched pages cost nothing, so a short input does not pay for this.
        data = vec![0; size.min(4 * USUAL_SEGMENT_SIZE as usize)];
        fecund_kernels::advise_huge_pages(&mut data[GROWTH.min(size)..]);
    }
    let mut filled = 0;
    while filled < size {
        if filled == data.len() {
            data.resize(size.min(filled + GROWTH), 0);
        }
        match input.read(&mut data[filled..]) {
            Ok(0) => break,
            Ok(read) => filled += read,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    data.truncate(filled);
    Ok(data)
}
