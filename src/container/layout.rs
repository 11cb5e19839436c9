//! The records that a segment is written as, and the longest hole that they survive.

use std::ops::Range;

use super::record;
use crate::analysis::burst::Sent;
use crate::engine::Engine;
use crate::object::Oti;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct FileLayout {
    pub(super) oti: Oti,
    pub(super) has_source: bool,
    /// The numbers of each block's repair packets.
    pub(super) repair: Range<u32>,
    /// How often all of that is written again. An empty segment is one record with no packet.
    pub(super) repeats: u64,
}

impl FileLayout {
    /// The packets of each kind of block, with the number of such blocks.
    fn kinds(&self) -> impl Iterator<Item = (Sent<'_>, u32)> {
        let group = self.oti.symbols_per_packet();
        self.oti.kinds().map(move |(params, count)| {
            let end = params.repair_symbols().div_ceil(group).min(self.repair.end);
            let source_packets =
                params.source_symbols().div_ceil(group) * u32::from(self.has_source);
            let repair_packets = self.repair.start.min(end)..end;
            (Sent { params, group, source_packets, repair_packets }, count)
        })
    }

    /// The bytes of a record that are not symbols.
    fn overhead(&self) -> u64 {
        let id = if self.oti.length() == 0 { 0 } else { self.oti.payload_id_size() };
        (record::overhead(&self.oti) + id) as u64
    }

    /// The records of one pass through the segment.
    pub(super) fn records(&self) -> u64 {
        let packets =
            self.kinds().map(|(sent, count)| u64::from(sent.packets()) * u64::from(count));
        packets.sum::<u64>().max((self.oti.length() == 0).into())
    }

    /// The bytes of one pass through the segment, at least.
    pub(super) fn bytes(&self) -> u64 {
        let symbols =
            self.kinds().map(|(sent, count)| u64::from(sent.symbols()) * u64::from(count));
        self.records() * self.overhead() + symbols.sum::<u64>() * self.oti.symbol_size() as u64
    }

    pub(super) fn largest_record(&self) -> u64 {
        let packet = if self.oti.length() == 0 { 0 } else { self.oti.max_packet_size() };
        (record::overhead(&self.oti) + packet) as u64
    }

    /// The place among the records of a block's packet `number`. The block is the `index`-th of its
    /// `kind`. Packets go round the blocks that have them, first the source and then the repair.
    fn place(kinds: &[(Sent<'_>, u32)], kind: usize, index: u32, number: u32) -> u64 {
        let repair_round = number.checked_sub(kinds[kind].0.source_packets);
        let before = kinds.iter().enumerate().map(|(other, (sent, count))| {
            let (earlier, round, rounds) = match repair_round {
                None => (0, number, sent.source_packets),
                Some(round) => (sent.source_packets, round, sent.repair_packets.len() as u32),
            };
            let whole = earlier + round.min(rounds) + u32::from(other < kind && round < rounds);
            u64::from(whole) * u64::from(*count)
        });
        before.sum::<u64>() + u64::from(index)
    }

    /// The longest hole that never touches more than `run` packets of one block of this kind.
    fn span(&self, kinds: &[(Sent<'_>, u32)], kind: usize, run: u32) -> u64 {
        let Sent { group, source_packets, .. } = kinds[kind].0;
        // Blocks of one kind keep their distances, and those change only where a kind runs out.
        let turns = kinds.iter().flat_map(|(other, _)| {
            [0, other.source_packets, source_packets + other.repair_packets.len() as u32]
        });
        let Some(last) = kinds[kind].0.packets().checked_sub(run + 1) else { return u64::MAX };
        let firsts = turns
            .flat_map(|turn| [turn.saturating_sub(1), turn])
            .flat_map(|turn| [turn.min(last), turn.saturating_sub(run).min(last)]);
        let records = firsts.map(|first| {
            Self::place(kinds, kind, 0, first + run) - Self::place(kinds, kind, 0, first)
        });
        let symbol = self.oti.symbol_size() as u64;
        let record = self.overhead() + u64::from(group) * symbol;
        // Each block's last source packet and last repair packet may hold a single symbol.
        let short = 2 * u64::from(self.oti.blocks()) * u64::from(group - 1) * symbol;
        (records.min().unwrap_or(0) * record + 1).saturating_sub(record + short)
    }

    /// The most packets of a block of this kind that a hole of `bytes` touches.
    fn run_within(&self, kinds: &[(Sent<'_>, u32)], kind: usize, bytes: u64) -> u32 {
        let mut low = 0;
        let mut high = kinds[kind].0.packets();
        while low < high {
            let middle = low.midpoint(high);
            if self.span(kinds, kind, middle) >= bytes { high = middle } else { low = middle + 1 }
        }
        low
    }

    /// The longest hole that leaves a copy of every record.
    fn hole_by_repeats(&self) -> u64 {
        (self.repeats.saturating_mul(self.bytes())).saturating_sub(self.largest_record() - 1)
    }

    /// Whether the code alone makes up for one hole of this size anywhere.
    pub(super) fn survives(&self, engine: &Engine, hole: u64) -> bool {
        let kinds: Vec<_> = self.kinds().collect();
        let survives =
            |kind: usize| kinds[kind].0.survives(engine, self.run_within(&kinds, kind, hole));
        !kinds.is_empty() && (0..kinds.len()).all(survives)
    }

    /// The longest hole of up to `most` bytes that it is known to survive anywhere, if each block
    /// lacks up to `lost` symbols already. `None` if not even that is known.
    pub(super) fn longest_hole(&self, engine: &Engine, most: u64, lost: u32) -> Option<u64> {
        let kinds = self.kinds().collect::<Vec<_>>();
        let mut hole = most;
        for (kind, (sent, _)) in kinds.iter().enumerate() {
            let lost = (lost == 0 || sent.counts_only()).then(|| lost.div_ceil(sent.group))?;
            let wanted = if self.repeats > 0 { 0 } else { self.run_within(&kinds, kind, hole) };
            let run = sent.longest_run(engine, wanted + lost)?.saturating_sub(lost);
            hole = hole.min(self.span(&kinds, kind, run));
        }
        let is_by_repeats = self.repeats > 0 || kinds.is_empty();
        Some(if is_by_repeats { most.min(self.hole_by_repeats()) } else { hole })
    }
}
