//! The order in which an object's packets are sent: packet after packet, each from every block
//! that has it, so that a burst of losses is spread over all blocks.

use std::ops::Range;

use super::blocks::{Blocks, Kind};
use super::outgoing::{Origin, Packet};
use super::{Oti, PayloadId};

/// Which repair packets each block of one size gives.
#[derive(Clone, Default)]
pub(super) struct Selection {
    /// The positions of their symbols in the sending order.
    pub(super) positions: Range<u32>,
    packets: Range<u32>,
}

impl Selection {
    /// The packets with these numbers. With `as_declared`, there are no more than the OTI says.
    pub(super) fn new(oti: &Oti, kind: &Kind, numbers: &Range<u32>, as_declared: bool) -> Self {
        let params = kind.params();
        let total = if as_declared { params.repair_symbols() } else { params.repair_capacity() };
        let most = total.div_ceil(oti.group);
        let packets = numbers.start.min(most)..numbers.end.max(numbers.start).min(most);
        let mut positions =
            total.min(packets.start * oti.group)..total.min(packets.end * oti.group);
        // A last packet with more symbols than are left wraps round to the first ones.
        let left = packets.clone().next_back().map(|last| total - last * oti.group);
        if left.is_some_and(|left| oti.symbols_in_packet(left) > left) {
            positions.start = 0;
        }
        Self { positions, packets }
    }
}

/// Where the symbols of all of an encoder's blocks are.
#[derive(Clone, Copy)]
pub(super) enum Supply<'a> {
    /// Their bytes of the object.
    Data(&'a [u8]),
    /// Their selected repair symbols, each block's at a multiple of `stride`.
    Computed { symbols: &'a [u8], stride: usize },
    /// They are all prepared.
    Prepared,
}

/// Consecutive blocks of one size.
struct Run<'a> {
    kind: &'a Kind,
    blocks: Range<u32>,
    /// Where the first begins in the data.
    offset: usize,
    /// The packets that each block has. Not empty.
    numbers: Range<u32>,
    /// Those of the repair symbols, or `None` for source packets.
    positions: Option<Range<u32>>,
}

pub(super) struct Interleaved<'a> {
    blocks: &'a Blocks,
    supply: Supply<'a>,
    runs: [Option<Run<'a>>; 2],
    /// The next packet is the first that exists from this number and block on.
    number: u32,
    block: u32,
    left: usize,
}

impl<'a> Interleaved<'a> {
    /// The selected repair packets of the large and the small blocks, or else the source packets.
    pub(super) fn new(
        blocks: &'a Blocks,
        supply: Supply<'a>,
        repair: Option<&[Selection; 2]>,
    ) -> Self {
        let oti = &blocks.oti;
        let own = &blocks.numbers;
        let first_small =
            oti.kinds[0].as_ref().map_or(0, |&(_, count)| count).clamp(own.start, own.end);
        let runs = [(0, own.start..first_small), (1, first_small..own.end)].map(|(index, run)| {
            let kind = blocks.kinds[index].as_ref()?;
            let (numbers, positions) = match repair.map(|selections| selections[index].clone()) {
                Some(Selection { positions, packets }) => (packets, Some(positions)),
                None => (0..kind.params().source_symbols().div_ceil(oti.group), None),
            };
            let offset = (oti.offset(run.start) - oti.offset(own.start)) as usize;
            (!numbers.is_empty()).then_some(Run { kind, blocks: run, offset, numbers, positions })
        });
        let number = runs.iter().flatten().map(|run| run.numbers.start).min().unwrap_or(0);
        let left = runs.iter().flatten().map(|run| run.numbers.len() * run.blocks.len()).sum();
        Self { blocks, supply, runs, number, block: 0, left }
    }

    pub(super) fn emptied(self) -> Self {
        Self { left: 0, ..self }
    }

    #[inline(always)]
    fn packet(&self, run: &Run<'a>, block: u32) -> Packet<'a> {
        let oti = &self.blocks.oti;
        let params = run.kind.params();
        let first = self.number * oti.group;
        let (esi, all) = match &run.positions {
            None => (first, 0..params.source_symbols()),
            Some(positions) => {
                (run.kind.encoder.construction().repair_at(first), positions.clone())
            }
        };
        let origin = match self.supply {
            Supply::Data(data) => {
                let bytes =
                    &data[run.offset + (block - run.blocks.start) as usize * params.block_size()..];
                Origin::Data(&bytes[..bytes.len().min(params.block_size())])
            }
            Supply::Computed { symbols, stride } => {
                let symbols = &symbols[(block - self.blocks.numbers.start) as usize * stride..];
                let symbols = &symbols[..all.len() * params.repair_symbol_size()];
                Origin::Computed { symbols, first: first - all.start }
            }
            Supply::Prepared => {
                Origin::Prepared(self.blocks.prepared(block).expect("all blocks are prepared"))
            }
        };
        Packet::new(oti, run.kind, PayloadId { block, esi }, all.end - first, origin)
    }
}

impl<'a> Iterator for Interleaved<'a> {
    type Item = Packet<'a>;

    // A packet that is returned through memory is read back late, behind the copying of the last.
    #[inline(always)]
    fn next(&mut self) -> Option<Packet<'a>> {
        self.left = self.left.checked_sub(1)?;
        loop {
            for run in self.runs.iter().flatten() {
                if self.block < run.blocks.end && run.numbers.contains(&self.number) {
                    let block = self.block.max(run.blocks.start);
                    self.block = block + 1;
                    return Some(self.packet(run, block));
                }
            }
            self.number += 1;
            self.block = 0;
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}
