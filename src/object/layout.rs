//! Where a block's symbols lie in the object (RFC 6330 section 4.4.1.2).
//!
//! With one sub-block, symbol `m` is the block's `m`-th piece of T bytes. With several, it is the
//! `m`-th sub-symbol of each. The last block is filled up with zeros.

use std::borrow::Cow;

use crate::schemes::objects::partition;
use crate::schemes::{BlockParams, Setting};

/// A run of a symbol's bytes that is contiguous in the block.
#[derive(Clone, Copy)]
struct Piece {
    in_symbol: usize,
    in_block: usize,
    len: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Layout {
    symbols: usize,
    symbol_size: usize,
    /// The two sizes of sub-symbol with their counts.
    sub_symbols: [(usize, usize); 2],
}

impl Layout {
    pub(super) fn new(params: &BlockParams) -> Self {
        let setting = |setting| params.code().get(setting).unwrap_or(1) as usize;
        let alignment = setting(Setting::Alignment);
        let symbol_size = params.symbol_size();
        let sub_symbols =
            partition((symbol_size / alignment) as u64, setting(Setting::SubBlocks) as u64);
        let sub_symbols =
            sub_symbols.map(|(size, count)| (size as usize * alignment, count as usize));
        Self { symbols: params.source_symbols() as usize, symbol_size, sub_symbols }
    }

    /// Whether there is one sub-block.
    #[inline]
    pub(super) fn is_plain(&self) -> bool {
        self.sub_symbols[1].0 == self.symbol_size
    }

    fn pieces(&self, symbol: usize) -> impl Iterator<Item = Piece> + use<> {
        let sizes =
            self.sub_symbols.into_iter().flat_map(|(size, count)| std::iter::repeat_n(size, count));
        let symbols = self.symbols;
        let mut next = 0;
        sizes.map(move |len| {
            let in_symbol = next;
            next += len;
            Piece { in_symbol, in_block: in_symbol * symbols + symbol * len, len }
        })
    }

    /// Each run of a symbol's bytes, with its place in the block.
    #[cfg(feature = "container")]
    pub(super) fn scatter<'a>(
        &self,
        symbol: usize,
        bytes: &'a [u8],
    ) -> impl Iterator<Item = (usize, &'a [u8])> + use<'a> {
        self.pieces(symbol).map(|piece| (piece.in_block, &bytes[piece.in_symbol..][..piece.len]))
    }

    /// Copies a symbol out of the block's bytes. `output` may stop short of the symbol's end.
    #[inline]
    pub(super) fn read_symbol(&self, bytes: &[u8], symbol: usize, output: &mut [u8]) {
        if self.is_plain()
            && let Some(whole) =
                bytes.get(symbol * self.symbol_size..symbol * self.symbol_size + output.len())
        {
            return output.copy_from_slice(whole);
        }
        let wanted = output.len();
        for piece in self.pieces(symbol).take_while(|piece| piece.in_symbol < wanted) {
            let output = &mut output[piece.in_symbol..wanted.min(piece.in_symbol + piece.len)];
            let available = bytes.get(piece.in_block..).unwrap_or_default();
            let (data, padding) = output.split_at_mut(output.len().min(available.len()));
            data.copy_from_slice(&available[..data.len()]);
            padding.fill(0);
        }
    }

    /// The size of a symbol without the padding at its end, in a block of `len` bytes.
    pub(super) fn unpadded_size(&self, len: usize, symbol: usize) -> usize {
        let with_data = self.pieces(symbol).filter(|piece| piece.in_block < len);
        with_data.last().map_or(0, |piece| piece.in_symbol + piece.len.min(len - piece.in_block))
    }

    /// The block's symbols, one after another. The zeros at their end may be left off.
    pub(super) fn to_symbols<'a>(self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        if self.is_plain() {
            return Cow::Borrowed(bytes);
        }
        let mut symbols = fecund_kernels::zeroed(self.symbols * self.symbol_size);
        for (symbol, output) in symbols.chunks_exact_mut(self.symbol_size).enumerate() {
            self.read_symbol(bytes, symbol, output);
        }
        Cow::Owned(symbols)
    }

    /// The same, in the same buffer if that can be.
    pub(super) fn into_symbols(self, bytes: Vec<u8>) -> Vec<u8> {
        if self.is_plain() { bytes } else { self.to_symbols(&bytes).into_owned() }
    }

    /// The inverse of [`to_symbols`](Self::to_symbols), for a block of `len` bytes.
    pub(super) fn to_bytes(self, mut symbols: Vec<u8>, len: usize) -> Vec<u8> {
        if !self.is_plain() {
            return self.gather(&symbols, len);
        }
        symbols.truncate(len);
        symbols
    }

    /// The same, always in a new buffer.
    pub(super) fn gather(self, symbols: &[u8], len: usize) -> Vec<u8> {
        let mut bytes = vec![0; symbols.len()];
        for (index, symbol) in symbols.chunks_exact(self.symbol_size).enumerate() {
            for piece in self.pieces(index) {
                bytes[piece.in_block..][..piece.len]
                    .copy_from_slice(&symbol[piece.in_symbol..][..piece.len]);
            }
        }
        bytes.truncate(len);
        bytes
    }
}
