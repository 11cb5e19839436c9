//! What was found in a set of packet files.

use super::layout::FileLayout;
use crate::engine::Engine;
use crate::object::{BlockStatus, Oti};

/// What was found in a set of packet files.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// Each input, in the order given.
    pub inputs: Vec<InputReport>,
    /// Each segment of which a packet was found, in order. The others are wholly lost.
    pub segments: Vec<SegmentReport>,
    /// Whether the last of those is the file's last.
    pub has_end: bool,
    /// The BLAKE3 hash of the data, if all of it was rebuilt and verified.
    pub blake3: Option<[u8; 32]>,
    /// If some repair packets [repeat](InputReport::repeated_repair), the
    /// [first repair](super::Encoder::with_first_repair) with which a further file would add to them.
    pub next_repair: Option<u32>,
}

impl Report {
    /// About the longest further stretch of the file, in bytes, that may be damaged or missing. This
    /// is for a report of [`inspect`](super::inspect) on one file.
    ///
    /// `None` if the file cannot be rebuilt, or if it lacks packets of an LDPC code or a layered
    /// one, where it matters which.
    pub fn longest_hole(&self, engine: &Engine) -> Option<u64> {
        self.blake3?;
        let mut hole = u64::MAX;
        let mut previous = None;
        for segment in &self.segments {
            let oti = segment.oti.clone();
            let repair = segment.first_repair..segment.oti.repair_packets();
            let mut layout = FileLayout { oti, has_source: true, repair, repeats: 0 };
            layout.repeats = (segment.packets / layout.records().max(1)).saturating_sub(1);
            let lost = segment.blocks.iter().map(|run| segment.missing_in(run)).max().unwrap_or(0);
            let state = (layout, lost);
            if previous.as_ref() != Some(&state) {
                hole = state.0.longest_hole(engine, hole, lost)?;
            }
            previous = Some(state);
        }
        Some(hole)
    }
}

/// What one input held.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct InputReport {
    /// Intact packets of the file being rebuilt.
    pub packets: u64,
    /// Intact packets of other files, or of this one cut into other segments. None was used.
    pub foreign_packets: u64,
    /// Packets with a right checksum that this version cannot read.
    pub unreadable_packets: u64,
    /// Bytes that belong to no intact packet.
    pub damaged_bytes: u64,
    /// Those of its [`packets`](Self::packets) that have other parameters than the segment's
    /// [report](SegmentReport::oti) gives, and so cannot add to the packets that have those.
    pub mismatched_packets: u64,
    /// Repair packets that had come before, and so added nothing.
    pub repeated_repair: u64,
}

/// What one segment has and lacks.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SegmentReport {
    /// Its number, counting from 0.
    pub number: u32,
    /// Its parameters.
    pub oti: Oti,
    /// Its blocks.
    pub blocks: Vec<BlockStatus>,
    /// The intact packets of it in all inputs, repeats included.
    pub packets: u64,
    pub(super) first_repair: u32,
}

impl SegmentReport {
    /// The symbols that its parameters declare and no input has.
    pub fn missing_symbols(&self) -> u64 {
        self.blocks
            .iter()
            .map(|run| run.blocks.len() as u64 * u64::from(self.missing_in(run)))
            .sum()
    }

    fn missing_in(&self, run: &BlockStatus) -> u32 {
        let repair = self.oti.block(run.blocks.start).map_or(0, |params| params.repair_symbols());
        let repair = repair.saturating_sub(self.first_repair * self.oti.symbols_per_packet());
        run.source_symbols - run.source_received + repair.saturating_sub(run.repair_received)
    }
}
