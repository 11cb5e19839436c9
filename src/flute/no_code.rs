//! The Compact No-Code scheme (RFC 5445 section 3): the source symbols alone.

use std::ops::Range;

use super::lct::number;
use crate::error::{Error, Result, check_length, check_range};

/// Its FEC Encoding ID.
pub(super) const NO_CODE: u8 = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct NoCode {
    pub(super) length: u64,
    pub(super) symbol_size: u64,
    pub(super) largest_block: u64,
}

impl NoCode {
    pub(super) fn new(length: u64, symbol_size: u64, largest_block: u64) -> Result<Self> {
        check_range("symbol size (E)", symbol_size, 1_u8, u16::MAX)?;
        check_range("source symbols in a block (B)", largest_block, 1_u8, u32::MAX)?;
        check_range(
            "transfer length (L)",
            length,
            0_u8,
            (symbol_size * largest_block.min(1 << 16)) << 16,
        )?;
        Ok(Self { length, symbol_size, largest_block })
    }

    pub(super) fn from_fti(fti: &[u8]) -> Result<Self> {
        check_length("EXT_FTI", fti.len(), 14)?;
        let [length, symbol_size, largest_block] =
            [0..6, 8..10, 10..14].map(|range| number(&fti[range]) as u64);
        Self::new(length, symbol_size, largest_block)
    }

    pub(super) fn to_fti(self) -> Vec<u8> {
        [
            &self.length.to_be_bytes()[2..],
            &(self.symbol_size as u32).to_be_bytes(),
            &(self.largest_block as u32).to_be_bytes(),
        ]
        .concat()
    }

    pub(super) fn symbols(self) -> u64 {
        self.length.div_ceil(self.symbol_size)
    }

    /// RFC 5052 section 9.1.
    fn blocks(self) -> u64 {
        self.symbols().div_ceil(self.largest_block).max(1)
    }

    fn first_symbol(self, block: u64) -> u64 {
        let blocks = self.blocks();
        block * (self.symbols() / blocks) + block.min(self.symbols() % blocks)
    }

    /// The payload ID and the length of each symbol, in the order of the object.
    pub(super) fn packets(self) -> impl Iterator<Item = ([u8; 4], usize)> {
        (0..self.blocks()).flat_map(move |block| {
            let first = self.first_symbol(block);
            (first..self.first_symbol(block + 1)).map(move |symbol| {
                let len = self.symbol_size.min(self.length - symbol * self.symbol_size);
                (((block << 16 | (symbol - first)) as u32).to_be_bytes(), len as usize)
            })
        })
    }

    /// The numbers in the object of the symbols from a payload ID's to the end of its block.
    pub(super) fn rest_of_block(self, [b0, b1, e0, e1]: [u8; 4]) -> Result<Range<u64>> {
        let block = u64::from(u16::from_be_bytes([b0, b1]));
        let esi = u64::from(u16::from_be_bytes([e0, e1]));
        check_range("source block number", block, 0_u8, self.blocks() - 1)?;
        let symbols = self.first_symbol(block)..self.first_symbol(block + 1);
        check_range("ESI", esi, 0_u8, (symbols.end - symbols.start).max(1) - 1)?;
        Ok(symbols.start + esi..symbols.end)
    }

    /// The number in the object of a packet's first symbol, and its bytes without padding.
    pub(super) fn locate(self, packet: &[u8]) -> Result<(u64, &[u8])> {
        let wrong_length = |expected: u64| Error::Length {
            field: "packet",
            actual: packet.len(),
            expected: 4 + expected as usize,
        };
        let (&id, payload) = packet.split_first_chunk().ok_or(wrong_length(self.symbol_size))?;
        let Range { start: first, end } = self.rest_of_block(id)?;
        let count =
            (payload.len() as u64).div_ceil(self.symbol_size).clamp(1, (end - first).max(1));
        let unpadded = (count * self.symbol_size).min(self.length - first * self.symbol_size);
        if ![unpadded, count * self.symbol_size].contains(&(payload.len() as u64)) {
            return Err(wrong_length(unpadded));
        }
        Ok((first, &payload[..unpadded as usize]))
    }
}
