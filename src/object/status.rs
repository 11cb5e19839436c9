//! What an object's blocks have and lack at a receiver.

use std::ops::Range;

use super::ObjectDecoder;
use super::incoming::{Block, Contents};

/// What a run of blocks that are alike has and lacks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct BlockStatus {
    /// The numbers of the blocks.
    pub blocks: Range<u32>,
    /// The source symbols in each.
    pub source_symbols: u32,
    /// The source symbols that each has received.
    pub source_received: u32,
    /// The repair symbols that each has received. Once a block is complete, duplicates count too.
    pub repair_received: u32,
    /// How many more symbols each is known to need.
    pub lacking: u32,
    /// Whether they are decoded.
    pub complete: bool,
    /// The symbols that confirm each, as far as they have been [checked](ObjectDecoder::check).
    pub confirmed: u32,
}

impl ObjectDecoder {
    /// What every block has and lacks, in order. Neighbours that are alike share an entry.
    pub fn status(&self) -> Vec<BlockStatus> {
        let mut runs: Vec<BlockStatus> = Vec::new();
        let mut add = |status: BlockStatus| match runs.last_mut() {
            _ if status.blocks.is_empty() => {}
            Some(last) if *last == BlockStatus { blocks: last.blocks.clone(), ..status } => {
                last.blocks.end = status.blocks.end
            }
            _ => runs.push(status),
        };
        let mut next = 0;
        for (params, count) in self.oti.kinds() {
            let k = params.source_symbols();
            let end = next + count;
            let empty = |blocks| BlockStatus {
                blocks,
                source_symbols: k,
                source_received: 0,
                repair_received: 0,
                lacking: k,
                complete: false,
                confirmed: 0,
            };
            for (&number, block) in self.blocks.range(next..end) {
                let Block { contents, received, .. } = block;
                add(empty(next..number));
                next = number + 1;
                let (lacking, complete) = match contents {
                    Contents::Open(decoder) => (decoder.lacking(), false),
                    _ => (0, true),
                };
                add(BlockStatus {
                    source_received: received[0].min(k),
                    repair_received: received[1],
                    lacking,
                    complete,
                    confirmed: block.confirmations() as u32,
                    ..empty(number..next)
                });
            }
            add(empty(next..end));
            next = end;
        }
        runs
    }
}
