//! Presents the caller's bytes to a plan, which sees the parts of symbols as its own symbols.
//!
//! Most codes have one part in a symbol. Where a code has several and T is no multiple of their
//! number, the last part is short, and counts as padded with zeros.

use fecund_kernels::{Listing, SymbolList, Symbols};

use crate::schemes::BlockParams;

/// The size of what the code treats as a symbol.
#[inline]
pub(super) fn part_size(params: &BlockParams) -> usize {
    match params.shape().division {
        1 => params.symbol_size(),
        division => params.symbol_size().div_ceil(division as usize),
    }
}

/// Whether the parts of a block's symbols follow one another at even distances.
#[inline]
pub(super) fn is_even(params: &BlockParams) -> bool {
    params.repair_symbol_size() == params.symbol_size()
}

/// A source block for reading. `block` may end early, and the rest is then zeros.
#[inline]
pub(super) fn of_block<'a>(
    params: &BlockParams,
    block: &'a [u8],
    list: &'a mut SymbolList,
) -> Symbols<'a> {
    if is_even(params) {
        let count = params.source_symbols() * params.shape().division;
        return Symbols::padded(block, part_size(params), count as usize);
    }
    let mut parts = Parts::new(params, params.source_symbols(), list);
    (0..).zip(block.chunks(params.symbol_size())).for_each(|(esi, symbol)| parts.set(esi, symbol));
    parts.finish()
}

/// A source block for reading and writing. It may end within its last symbol.
#[inline]
pub(super) fn of_block_mut<'a>(
    params: &BlockParams,
    block: &'a mut [u8],
    list: &'a mut SymbolList,
) -> Symbols<'a> {
    if is_even(params) {
        let count = params.source_symbols() * params.shape().division;
        return Symbols::padded_mut(block, part_size(params), count as usize);
    }
    let mut parts = Parts::new(params, params.source_symbols(), list);
    for (esi, symbol) in (0..).zip(block.chunks_mut(params.symbol_size())) {
        parts.set_mut(esi, symbol);
    }
    parts.finish()
}

/// A list of the parts of symbols that lie anywhere.
pub(super) struct Parts<'a> {
    listing: Listing<'a>,
    division: usize,
    size: usize,
}

impl<'a> Parts<'a> {
    /// Starts with `count` empty symbols. Others can be set one after another, past those.
    #[inline]
    pub(super) fn new(params: &BlockParams, count: u32, list: &'a mut SymbolList) -> Self {
        let division = params.shape().division as usize;
        let size = part_size(params);
        Self { listing: list.begin(count as usize * division, size), division, size }
    }

    #[inline]
    pub(super) fn set(&mut self, symbol: u32, bytes: &'a [u8]) {
        for part in 0..self.division {
            let rest = bytes.get(part * self.size..).unwrap_or_default();
            self.listing.set(symbol as usize * self.division + part, rest);
        }
    }

    #[inline]
    pub(super) fn set_mut(&mut self, symbol: u32, mut bytes: &'a mut [u8]) {
        for part in 0..self.division {
            let own;
            (own, bytes) = bytes.split_at_mut(self.size.min(bytes.len()));
            self.listing.set_mut(symbol as usize * self.division + part, own);
        }
    }

    #[inline]
    pub(super) fn finish(self) -> Symbols<'a> {
        self.listing.finish()
    }
}
