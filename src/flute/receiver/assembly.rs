//! Puts one object together in a file, each piece being written as soon as it is whole.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use md5::{Digest, Md5};

use super::gauge::Gauge;
use super::pieces::{self, Piece};
use crate::block::{Intake, most_memory};
use crate::engine::Engine;
use crate::flute::Error;
use crate::flute::coding::Coding;
use crate::flute::small_block::narrow_packet;
use crate::object::{BlockStatus, ObjectDecoder};

/// What the record of one stretch or one block takes, roughly.
const BOOKKEEPING: u64 = 64;

/// What the code's matrices take. The first mebibyte is free, since small ones are shared.
fn matrix_bytes(coding: &Coding) -> u64 {
    let Some(oti) = coding.oti() else { return 0 };
    let entries: u64 = oti.kinds().map(|(params, _)| params.shape().matrix_entries).sum();
    entries.saturating_mul(8).saturating_sub(1 << 20)
}

/// Makes an empty file.
pub(super) type Create<F> = dyn FnMut() -> io::Result<F> + Send;

pub(super) struct Assembly<F> {
    engine: Engine,
    pub(super) coding: Coding,
    /// For an object that may have no MD5 to be checked against.
    pub(super) gauge: Option<Gauge>,
    /// `None` without a code.
    decoder: Option<Box<ObjectDecoder>>,
    released_blocks: u64,
    matrix_bytes: u64,
    /// Made at the first write, so that a file of one block needs none while it waits.
    file: Option<F>,
    /// The start and the end of each stretch that is written, past `hashed`. None touches another.
    stretches: BTreeMap<u64, u64>,
    pub(super) written: u64,
    /// The file is whole and hashed up to here.
    hashed: u64,
    md5: Md5,
}

impl<F> Assembly<F> {
    pub(super) fn memory(&self) -> u64 {
        self.decoder.as_ref().map_or(0, |decoder| decoder.memory())
            + self.matrix_bytes
            + self.gauge.as_ref().map_or(0, Gauge::bytes)
            + BOOKKEEPING * (self.stretches.len() as u64 + self.released_blocks)
    }

    pub(super) fn is_complete(&self) -> bool {
        self.hashed == self.coding.length()
    }

    pub(super) fn status(&self) -> Vec<BlockStatus> {
        self.decoder.as_ref().map_or(Vec::new(), |decoder| decoder.status())
    }

    /// The stretches that are not written, ascending.
    fn unwritten(&self) -> impl Iterator<Item = Range<u64>> {
        let ends = [self.hashed].into_iter().chain(self.stretches.values().copied());
        let starts = self.stretches.keys().copied().chain([self.coding.length()]);
        ends.zip(starts).map(|(end, start)| end..start).filter(|hole| !hole.is_empty())
    }

    fn incomplete_blocks(&self) -> impl Iterator<Item = u32> + use<F> {
        self.status().into_iter().filter(|run| !run.complete).flat_map(|run| run.blocks)
    }

    /// The bytes that have neither come nor been recovered, ascending.
    pub(super) fn missing_ranges(&self) -> Vec<Range<u64>> {
        let Some(decoder) = &self.decoder else { return self.unwritten().collect() };
        let mut missing: Vec<Range<u64>> = Vec::new();
        for run in self.status().into_iter().filter(|run| !run.complete) {
            let ranges = if run.source_received == 0 {
                let [first, last] = [run.blocks.start, run.blocks.end - 1];
                let whole =
                    decoder.oti().block_range(first).start..decoder.oti().block_range(last).end;
                Vec::from([whole])
            } else {
                run.blocks.flat_map(|block| pieces::missing_in_block(decoder, block)).collect()
            };
            for bytes in ranges {
                match missing.last_mut() {
                    Some(last) if last.end == bytes.start => last.end = bytes.end,
                    _ => missing.push(bytes),
                }
            }
        }
        missing
    }

    /// The block and the symbols of each piece that would complete the object.
    pub(super) fn symbols_to_fetch(&self) -> Box<dyn Iterator<Item = (u32, Range<u64>)> + '_> {
        match (&self.decoder, &self.coding) {
            (Some(decoder), _) => Box::new(self.incomplete_blocks().flat_map(move |block| {
                let params = decoder.oti().block(block).into_iter();
                let runs =
                    params.flat_map(move |own| pieces::symbols_to_fetch(decoder, block, own));
                runs.map(move |symbols| (block, symbols))
            })),
            (None, Coding::None(code)) => Box::new(self.unwritten().flat_map(move |hole| {
                let longest = pieces::LONGEST_PIECE / code.symbol_size;
                let end = hole.end.div_ceil(code.symbol_size);
                let starts = (hole.start / code.symbol_size..end).step_by(longest as usize);
                starts.map(move |start| (0, start..end.min(start + longest)))
            })),
            (None, _) => Box::new(std::iter::empty()),
        }
    }
}

impl<F: Read + Write + Seek> Assembly<F> {
    /// The decoder opens no more blocks than can be completed within `memory`.
    pub(super) fn new(engine: &Engine, coding: Coding, memory: u64) -> Result<Self, Error> {
        let matrix_bytes = matrix_bytes(&coding);
        let decoder = match coding.oti() {
            None => None,
            Some(oti) => {
                let mut limits = *engine.limits();
                let block_size = oti.block(0).map_or(1, |params| params.block_size() as u64);
                let needed = matrix_bytes.saturating_add(block_size + block_size / 4);
                crate::error::check_limit("buffered_bytes", needed, memory)?;
                let memory = memory - matrix_bytes;
                limits.memory = limits.memory.min(memory);
                limits.open_blocks =
                    limits.open_blocks.min((memory / most_memory(block_size)).max(1));
                Some(Box::new(ObjectDecoder::new(&engine.clone().with_limits(limits), oti)?))
            }
        };
        Ok(Self {
            engine: engine.clone(),
            coding,
            gauge: None,
            decoder,
            released_blocks: 0,
            matrix_bytes,
            file: None,
            stretches: BTreeMap::new(),
            written: 0,
            hashed: 0,
            md5: Md5::new(),
        })
    }

    pub(super) fn push(&mut self, packet: &[u8], create: &mut Create<F>) -> Result<(), Error> {
        if let Some(gauge) = &mut self.gauge {
            gauge.note_packet(packet);
        }
        match &self.coding {
            _ if self.is_complete() => Ok(()),
            Coding::None(code) => {
                let (first, bytes) = code.locate(packet)?;
                let size = code.symbol_size;
                (first..)
                    .zip(bytes.chunks(size as usize))
                    .try_for_each(|(symbol, bytes)| self.write(symbol * size, bytes, create))
            }
            Coding::Fec(_) => self.push_coded(packet, create),
            Coding::SmallBlock(oti) => self.push_coded(&narrow_packet(oti, packet)?, create),
        }
    }

    /// Takes the bytes of a piece's ranges, which have the right length.
    pub(super) fn supply(
        &mut self,
        piece: &Piece,
        bytes: &[u8],
        create: &mut Create<F>,
    ) -> Result<(), Error> {
        match &*piece.coding {
            Coding::None(code) => {
                let symbols = piece.symbols.clone().zip(bytes.chunks(code.symbol_size as usize));
                for (symbol, bytes) in symbols {
                    self.write(symbol * code.symbol_size, bytes, create)?;
                }
                Ok(())
            }
            Coding::Fec(oti) | Coding::SmallBlock(oti) => {
                let symbols = piece.to_symbols(bytes, oti.symbol_size());
                for packet in pieces::packets(oti, piece.block, piece.symbols.start, &symbols) {
                    self.push_coded(&packet, create)?;
                }
                Ok(())
            }
        }
    }

    fn push_coded(&mut self, packet: &[u8], create: &mut Create<F>) -> Result<(), Error> {
        let Some(decoder) = &mut self.decoder else { return Ok(()) };
        if decoder.push(packet)? != Intake::Complete {
            return Ok(());
        }
        let block = decoder.oti().payload_id(packet)?.block;
        self.write_blocks([block], create)
    }

    /// Tries the blocks that were waiting for a few more symbols.
    pub(super) fn decode(&mut self, create: &mut Create<F>) -> Result<(), Error> {
        let Some(decoder) = &mut self.decoder else { return Ok(()) };
        let outcome = decoder.decode();
        let blocks: Vec<_> = decoder.decoded_blocks().map(|(block, _)| block).collect();
        self.write_blocks(blocks, create)?;
        match outcome {
            Err(crate::error::Error::NotEnough { .. }) => Ok(()),
            outcome => Ok(outcome?),
        }
    }

    fn write_blocks(
        &mut self,
        blocks: impl IntoIterator<Item = u32>,
        create: &mut Create<F>,
    ) -> Result<(), Error> {
        let Some(mut decoder) = self.decoder.take() else { return Ok(()) };
        let outcome = blocks.into_iter().try_for_each(|block| {
            let bytes = decoder.block(block).unwrap_or_default();
            self.write(decoder.oti().block_range(block).start, bytes, create)?;
            if let Some(gauge) = &mut self.gauge {
                gauge.note_block(&self.engine, block, bytes);
            }
            decoder.release(block);
            self.released_blocks += 1;
            Ok(())
        });
        self.decoder = Some(decoder);
        outcome
    }

    /// Writes a symbol or a block, unless it was written before.
    fn write(&mut self, start: u64, bytes: &[u8], create: &mut Create<F>) -> Result<(), Error> {
        let before = self.stretches.range(..=start).next_back().map(|(&start, &end)| (start, end));
        if start < self.hashed || before.is_some_and(|(_, end)| start < end) {
            return Ok(());
        }
        let file = self.file.take().map_or_else(create, Ok)?;
        let file = self.file.insert(file);
        file.seek(SeekFrom::Start(start))?;
        file.write_all(bytes)?;
        self.written += bytes.len() as u64;
        let own_end = start + bytes.len() as u64;
        let end = self.stretches.remove(&own_end).unwrap_or(own_end);
        if start > self.hashed {
            self.stretches.insert(
                before.filter(|&(_, end)| end == start).map_or(start, |(start, _)| start),
                end,
            );
            return Ok(());
        }
        // What came early is read back, now that the hash has reached it.
        self.md5.update(bytes);
        self.hashed = own_end;
        let mut buffer = vec![0; (end - own_end).min(1 << 17) as usize];
        while self.hashed < end {
            let len = (end - self.hashed).min(buffer.len() as u64) as usize;
            file.read_exact(&mut buffer[..len])?;
            self.md5.update(&buffer[..len]);
            self.hashed += len as u64;
        }
        Ok(())
    }

    /// The complete file, at its start, and its MD5.
    pub(super) fn finish(self, create: &mut Create<F>) -> io::Result<(F, [u8; 16])> {
        let mut file = self.file.map_or_else(create, Ok)?;
        file.flush()?;
        file.rewind()?;
        Ok((file, self.md5.finalize().into()))
    }
}
