//! The numbers that describe an object, before any check.

use crate::schemes::Code;

/// The numbers from which all else about an object follows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Fields {
    pub(crate) code: Code,
    pub(crate) length: u64,
    pub(crate) symbol_size: usize,
    pub(crate) division: Division,
    /// Repair symbols for a block of the largest size allowed.
    pub(crate) repair: u32,
}

/// How an object is cut into source blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Division {
    /// Into this many blocks, Z (RFC 6330 section 4.4.1.2).
    Blocks(u32),
    /// Into as few blocks as have at most this many symbols, B (RFC 5052 section 9.1).
    Largest(u32),
}

impl Fields {
    /// The source symbols of the whole object, Kt. The symbol size must not be zero.
    pub(crate) fn symbols(&self) -> u64 {
        self.length.div_ceil(self.symbol_size as u64)
    }

    /// The number of blocks, of fields that have been checked.
    pub(crate) fn blocks(&self) -> u64 {
        match self.division {
            Division::Blocks(blocks) => self.symbols().min(blocks.into()),
            Division::Largest(largest) => self.symbols().div_ceil(largest.into()),
        }
    }

    /// The most source symbols that a block may have, of fields that have been checked.
    pub(crate) fn largest_block(&self) -> u64 {
        match self.division {
            Division::Blocks(blocks) => self.symbols().div_ceil(blocks.into()).max(1),
            Division::Largest(largest) => largest.into(),
        }
    }
}

/// `Partition[I, J]` of RFC 6330 section 4.4.1.2: sizes with their counts, the larger first.
pub(crate) fn partition(total: u64, pieces: u64) -> [(u64, u64); 2] {
    let small = total / pieces;
    let large_count = total % pieces;
    [(small + 1, large_count), (small, pieces - large_count)]
}
