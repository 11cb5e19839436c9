//! The order in which an object's packets are sent: packet after packet, each from every block
//! that has it, so that a burst of losses is spread over all blocks.

use std::ops::Range;

use super::PayloadId;
use super::outgoing::{Packet, RepairSource};

/// Consecutive blocks of one size.
pub(super) struct Run<'a> {
    /// What its packets have in common, with the bytes of all its blocks.
    pub(super) model: Packet<'a>,
    pub(super) blocks: Range<u32>,
    /// The packets that each block has. Not empty.
    pub(super) numbers: Range<u32>,
    /// `None` for source packets.
    pub(super) repair: Option<Computed<'a>>,
}

/// The repair symbols of a run's blocks.
pub(super) struct Computed<'a> {
    /// Each block's begin at a multiple of `stride`.
    pub(super) symbols: &'a [u8],
    pub(super) stride: usize,
    /// Their positions in the sending order.
    pub(super) positions: Range<u32>,
}

impl<'a> Run<'a> {
    #[inline]
    fn packet(&self, number: u32, block: u32) -> Packet<'a> {
        let Packet { oti, encoder, bytes, .. } = self.model;
        let (params, index, first) =
            (encoder.params(), (block - self.blocks.start) as usize, number * oti.group);
        let bytes = &bytes[index * params.block_size()..];
        let bytes = &bytes[..bytes.len().min(params.block_size())];
        let (esi, end, repair) = match &self.repair {
            None => (first, params.source_symbols(), RepairSource::None),
            Some(Computed { symbols, stride, positions }) => {
                let symbols =
                    &symbols[index * stride..][..positions.len() * params.repair_symbol_size()];
                let repair =
                    RepairSource::Computed { symbols, first: (first - positions.start) as usize };
                (encoder.construction().repair_at(first), positions.end, repair)
            }
        };
        Packet {
            id: PayloadId { block, esi },
            symbols: oti.symbols_in_packet(end - first),
            bytes,
            repair,
            ..self.model
        }
    }
}

pub(super) struct Interleaved<'a> {
    runs: [Option<Run<'a>>; 2],
    /// The next packet is the first that exists from this number and block on.
    number: u32,
    block: u32,
    left: usize,
}

impl<'a> Interleaved<'a> {
    pub(super) fn new(runs: [Option<Run<'a>>; 2]) -> Self {
        let number = runs.iter().flatten().map(|run| run.numbers.start).min().unwrap_or(0);
        let left = runs.iter().flatten().map(|run| run.numbers.len() * run.blocks.len()).sum();
        Self { runs, number, block: 0, left }
    }
}

impl<'a> Iterator for Interleaved<'a> {
    type Item = Packet<'a>;

    #[inline]
    fn next(&mut self) -> Option<Packet<'a>> {
        self.left = self.left.checked_sub(1)?;
        loop {
            for run in self.runs.iter().flatten() {
                if self.block < run.blocks.end && run.numbers.contains(&self.number) {
                    self.block = self.block.max(run.blocks.start) + 1;
                    return Some(run.packet(self.number, self.block - 1));
                }
            }
            (self.number, self.block) = (self.number + 1, 0);
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}
