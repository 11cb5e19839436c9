//! Works out which bytes of a file complete its blocks, and turns those bytes into packets.

use std::ops::Range;

use super::report::FileId;
use crate::flute::coding::Coding;
use crate::object::{ObjectDecoder, Oti};
use crate::schemes::objects::partition;
use crate::schemes::{BlockParams, Setting};

/// A piece has about this many bytes at most.
pub(super) const LONGEST_PIECE: u64 = 4 << 20;

/// Some neighbouring source symbols that a file lacks, to be [fetched
/// elsewhere](super::Receiver::pieces_to_fetch).
#[derive(Clone, Debug)]
pub struct Piece {
    pub(super) file: FileId,
    pub(super) coding: Box<Coding>,
    pub(super) block: u32,
    /// Without a code they count from the start of the file, and otherwise from that of the block.
    pub(super) symbols: Range<u64>,
}

impl Piece {
    /// Where in the file its bytes are. It is one range unless the code has sub-blocks.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        let within_file = self.stripes().into_iter().map(|stripe| stripe.bytes);
        within_file.filter(|bytes| !bytes.is_empty()).collect()
    }

    fn stripes(&self) -> Vec<Stripe> {
        let length = self.coding.length();
        match &*self.coding {
            Coding::None(code) => {
                let size = code.symbol_size;
                let bytes = self.symbols.start * size..length.min(self.symbols.end * size);
                vec![Stripe { bytes, in_symbol: 0, width: size as usize }]
            }
            Coding::Fec(oti) | Coding::SmallBlock(oti) => stripes(oti, self.block, &self.symbols),
        }
    }

    /// Its symbols one after another with their padding, from the bytes of its ranges.
    pub(super) fn to_symbols(&self, mut bytes: &[u8], symbol_size: usize) -> Vec<u8> {
        let mut symbols = vec![0; (self.symbols.end - self.symbols.start) as usize * symbol_size];
        for stripe in self.stripes() {
            let len = (stripe.bytes.end - stripe.bytes.start) as usize;
            let own = bytes.split_off(..len).unwrap_or_default();
            for (symbol, part) in symbols.chunks_mut(symbol_size).zip(own.chunks(stripe.width)) {
                symbol[stripe.in_symbol..][..part.len()].copy_from_slice(part);
            }
        }
        symbols
    }
}

/// The bytes that neighbouring symbols have in one sub-block (RFC 6330 section 4.4.1.2).
pub(super) struct Stripe {
    /// In the file, and without padding.
    pub(super) bytes: Range<u64>,
    /// Where each symbol has its share of them, and how long that is.
    pub(super) in_symbol: usize,
    pub(super) width: usize,
}

pub(super) fn stripes(oti: &Oti, block: u32, symbols: &Range<u64>) -> Vec<Stripe> {
    let Ok(params) = oti.block(block) else { return Vec::new() };
    let setting = |setting| u64::from(params.code().get(setting).unwrap_or(1));
    let alignment = setting(Setting::Alignment);
    let sizes = partition(params.symbol_size() as u64 / alignment, setting(Setting::SubBlocks));
    let widths =
        sizes.into_iter().flat_map(|(units, count)| (0..count).map(move |_| units * alignment));
    let block = oti.block_range(block);
    let k = u64::from(params.source_symbols());
    let mut stripes = Vec::new();
    let mut in_symbol = 0;
    for width in widths {
        let offset = |symbol: u64| block.end.min(block.start + in_symbol * k + symbol * width);
        let bytes = offset(symbols.start)..offset(symbols.end);
        stripes.push(Stripe { bytes, in_symbol: in_symbol as usize, width: width as usize });
        in_symbol += width;
    }
    stripes
}

/// Ascending numbers as runs.
fn runs(numbers: impl IntoIterator<Item = u32>) -> Vec<Range<u64>> {
    let mut runs: Vec<Range<u64>> = Vec::new();
    for number in numbers.into_iter().map(u64::from) {
        match runs.last_mut() {
            Some(last) if last.end == number => last.end += 1,
            _ => runs.push(number..number + 1),
        }
    }
    runs
}

/// The bytes of an incomplete block whose source symbols have not come.
pub(super) fn missing_in_block(decoder: &ObjectDecoder, block: u32) -> Vec<Range<u64>> {
    let Some(open) = decoder.open_block(block) else {
        return vec![decoder.oti().block_range(block)];
    };
    let runs = runs(open.missing());
    let stripes = runs.iter().flat_map(|symbols| stripes(decoder.oti(), block, symbols));
    let mut missing =
        Vec::from_iter(stripes.map(|stripe| stripe.bytes).filter(|stripe| !stripe.is_empty()));
    missing.sort_unstable_by_key(|bytes| bytes.start);
    missing
}

/// How many symbols a packet must have. Only LDPC fixes that (RFC 5170 section 5.6).
pub(super) fn symbols_in_packet(oti: &Oti) -> u64 {
    if oti.code().scheme().is_rateless() { 1 } else { oti.symbols_per_packet().into() }
}

/// As many missing source symbols as an incomplete block is known to need, in the fewest runs.
pub(super) fn symbols_to_fetch(
    decoder: &ObjectDecoder,
    block: u32,
    params: &BlockParams,
) -> Vec<Range<u64>> {
    let k = params.source_symbols();
    let (mut missing, needed) = match decoder.open_block(block) {
        Some(open) => (runs(open.missing()), open.lacking().max(1)),
        None => (runs(0..k), k),
    };
    missing.sort_by_key(|run| std::cmp::Reverse(run.end - run.start));
    let group = symbols_in_packet(decoder.oti());
    let longest = (LONGEST_PIECE / params.symbol_size() as u64).max(1).next_multiple_of(group);
    let mut needed = u64::from(needed);
    let mut chosen = Vec::new();
    for mut run in missing {
        while needed > 0 && !run.is_empty() {
            let count = (run.end - run.start).min(needed).min(longest);
            let whole_packets = count.next_multiple_of(group).min(k.into());
            let start = run.start.min(u64::from(k) - whole_packets);
            chosen.push(start..start + whole_packets);
            run.start += count;
            needed -= count;
        }
    }
    chosen
}

/// Source packets with all of these symbols, which begin with the ESI `first`.
pub(super) fn packets(oti: &Oti, block: u32, first: u64, symbols: &[u8]) -> Vec<Vec<u8>> {
    let size = oti.symbol_size();
    let count = symbols.len() / size;
    let group = symbols_in_packet(oti) as usize;
    let packet = |index: usize| {
        // Only the symbols of a whole block can fall short of a packet, and then it wraps.
        let id = u64::from(block) << oti.code().scheme().facts().esi_bits | (first + index as u64);
        let mut packet = id.to_be_bytes()[8 - oti.payload_id_size()..].to_vec();
        for symbol in (index..index + group).map(|symbol| symbol % count) {
            packet.extend(&symbols[symbol * size..][..size]);
        }
        packet
    };
    (0..count).step_by(group).map(packet).collect()
}
