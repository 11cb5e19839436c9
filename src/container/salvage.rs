//! Writes whatever is left of a file that cannot be rebuilt.

use std::io::{self, BufWriter, Read, Write};
use std::ops::Range;

use super::decode::{Destination, read_segments};
use super::open_segments::Encoding;
use super::{Error, Report, USUAL_SEGMENT_SIZE, record};
use crate::engine::Engine;
use crate::error::check_limit;
use crate::object::Oti;

/// Beyond the memory limit, the output may be this many times what arrived. Otherwise one forged
/// record could ask for zeros without end.
const MOST_GROWTH: u64 = 1024;

/// What [`salvage`] wrote.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Salvage {
    /// What was found. If it has a hash, the file is whole. If it has no end, the file went on
    /// beyond what was written.
    pub report: Report,
    /// The bytes written, zeros included.
    pub length: u64,
    /// How many of them, from the start, match the file's digests. A digest covers all data up to
    /// its segment's end, so the rest has passed only the checksums of its packets.
    pub verified: u64,
    /// The stretches that were written as zeros, in order.
    pub gaps: Vec<Range<u64>>,
    /// Whether only the last segment was found, so that the length of those before it is a guess.
    /// It is right unless the file was made with a block size or a hole of its own.
    pub is_place_guessed: bool,
}

/// Like [`decode`](super::decode), but where symbols are lacking it writes all that arrived or was
/// rebuilt at its place, and zeros elsewhere.
pub fn salvage(
    engine: &Engine,
    inputs: impl IntoIterator<Item = impl Read + Send>,
    output: impl Write + Send,
) -> Result<Salvage, Error> {
    let mut salvager = Salvager {
        output: BufWriter::with_capacity(1 << 16, output),
        hasher: blake3::Hasher::new(),
        outcome: Salvage::default(),
        next: 0,
        segment_length: None,
        longest: engine.limits().memory,
    };
    let report = read_segments(engine, inputs, &mut salvager, false)?;
    let Salvager { mut output, hasher, outcome, .. } = salvager;
    output.flush().map_err(Error::Write)?;
    let is_whole = report.has_end && outcome.verified == outcome.length;
    let blake3 = is_whole.then(|| hasher.finalize().into());
    Ok(Salvage { report: Report { blake3, ..report }, ..outcome })
}

struct Salvager<W: Write> {
    output: BufWriter<W>,
    hasher: blake3::Hasher,
    outcome: Salvage,
    /// The number of the segment after the last one written.
    next: u64,
    /// The length of every segment but the last, once one was seen.
    segment_length: Option<u64>,
    /// The most bytes that it may write.
    longest: u64,
}

impl<W: Write> Salvager<W> {
    /// Where a segment begins, after any that are wholly lost.
    fn place_of(&mut self, segment: u32, oti: &Oti, is_last: bool) -> u64 {
        if !is_last {
            self.segment_length = Some(oti.length());
        }
        let lost = u64::from(segment) - self.next;
        self.outcome.is_place_guessed = lost > 0 && self.segment_length.is_none();
        let each = self.segment_length.unwrap_or_else(|| {
            let usual = Oti::builder(oti.code(), 0).symbol_size(oti.symbol_size());
            usual.piece_length(USUAL_SEGMENT_SIZE).unwrap_or(USUAL_SEGMENT_SIZE)
        });
        self.outcome.length.saturating_add(lost.saturating_mul(each))
    }

    fn write_at(&mut self, place: u64, bytes: &[u8]) -> io::Result<()> {
        let Salvage { length, gaps, .. } = &mut self.outcome;
        if place > *length {
            io::copy(&mut io::repeat(0).take(place - *length), &mut self.output)?;
            match gaps.last_mut() {
                Some(last) if last.end == *length => last.end = place,
                _ => gaps.push(*length..place),
            }
        }
        if gaps.is_empty() {
            self.hasher.update(bytes);
        }
        *length = place + bytes.len() as u64;
        self.output.write_all(bytes)
    }
}

impl<W: Write> Destination for Salvager<W> {
    fn push(&mut self, segment: u32, encoding: Encoding) -> Result<(), Error> {
        let Encoding { identity, decoder, .. } = encoding;
        let start = self.place_of(segment, decoder.oti(), identity.is_last);
        let end = start.saturating_add(decoder.oti().length());
        self.longest = self.longest.saturating_add(decoder.memory().saturating_mul(MOST_GROWTH));
        check_limit("memory", end, self.longest)?;
        decoder
            .into_remains(|place, bytes| self.write_at(start + place, bytes))
            .and_then(|()| self.write_at(end, &[]))
            .map_err(Error::Write)?;
        self.next = u64::from(segment) + 1;
        if self.outcome.gaps.is_empty() && record::digest(&self.hasher) == identity.digest {
            self.outcome.verified = end;
        }
        Ok(())
    }
}
