//! What was found in a set of packet files.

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
}
