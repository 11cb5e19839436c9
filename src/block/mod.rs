//! The encoder and the decoder of one source block.

mod attempts;
mod decoder;
mod encoder;
mod recovery;
mod store;

pub use decoder::{BlockDecoder, Intake};
pub use encoder::BlockEncoder;

use crate::BlockParams;

/// Copies a block into `padded`, each symbol filled with zeros to the size of a repair symbol.
fn pad_symbols(params: &BlockParams, block: &[u8], padded: &mut Vec<u8>) {
    padded.clear();
    if params.repair_symbol_size() == params.symbol_size() {
        return padded.extend_from_slice(block);
    }
    for symbol in block.chunks_exact(params.symbol_size()) {
        padded.extend_from_slice(symbol);
        padded.resize(padded.len() + params.repair_symbol_size() - symbol.len(), 0);
    }
}

/// The size of what the code treats as a symbol.
#[inline]
fn part_size(params: &BlockParams) -> usize {
    match params.shape().division {
        1 => params.symbol_size(),
        division => params.symbol_size().div_ceil(division as usize),
    }
}
