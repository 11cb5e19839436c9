//! Tells whether packets fit the length that a file was given, where no MD5 can show that it is whole.
//!
//! A packet does not fit if it lies past the end of its block, or has data where padding should be.
//! With a code that is not enough, since the source symbols past a length that is too short have the
//! ESIs of repair symbols. So each finished block leaves a *sketch* of a few bytes for each source
//! symbol and for its first repair symbols, with which later packets must agree.

use std::collections::BTreeMap;

use super::pieces::{self, Stripe};
use crate::block::BlockEncoder;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::flute::coding::Coding;
use crate::flute::lct::Header;
use crate::flute::no_code::NoCode;
use crate::flute::small_block::narrow_packet;
use crate::object::Oti;
use crate::schemes::{BlockParams, Setting};

/// The repair symbols of each block that are sketched. One of them that arrives is enough.
const SKETCHED_REPAIR: u32 = 64;

/// The later blocks of a larger file leave no sketches.
const MOST_SKETCHES: usize = 1 << 17;

type Sketch = [u8; 8];

#[derive(Clone, Copy, PartialEq)]
enum Fit {
    Fits,
    /// It has the last symbol, and that is shorter than the others. A longer file has no such packet.
    Ends,
    Misfits,
}

#[derive(Clone)]
pub(super) struct Gauge {
    coding: Coding,
    /// Whether the length is that of the packets' own EXT_FTI, and not just the FDT's.
    pub(super) has_fti: bool,
    has_seen_end: bool,
    pub(super) has_seen_misfit: bool,
    /// By their blocks, and then by their ESIs.
    sketches: BTreeMap<u32, Vec<Sketch>>,
    sketch_count: usize,
}

impl Gauge {
    pub(super) fn new(coding: Coding, has_fti: bool) -> Self {
        Self {
            coding,
            has_fti,
            has_seen_end: false,
            has_seen_misfit: false,
            sketches: BTreeMap::new(),
            sketch_count: 0,
        }
    }

    pub(super) fn length(&self) -> u64 {
        self.coding.length()
    }

    /// The memory that it takes, roughly.
    pub(super) fn bytes(&self) -> u64 {
        (512 + 64 * self.sketches.len() + size_of::<Sketch>() * self.sketch_count) as u64
    }

    /// Whether a packet has shown where the file ends.
    pub(super) fn is_borne_out(&self) -> bool {
        self.has_fti || self.has_seen_end
    }

    /// Takes a packet of a file that is under way.
    pub(super) fn note_packet(&mut self, packet: &[u8]) {
        match self.fit(packet) {
            Fit::Fits => {}
            Fit::Ends => self.has_seen_end = true,
            Fit::Misfits => self.has_seen_misfit = true,
        }
    }

    /// Whether a packet that comes after the file shows its length to be wrong.
    pub(super) fn is_belied_by(&self, header: &Header<'_>, packet: &[u8]) -> bool {
        match header.fti.map(|fti| Coding::from_fti(header.codepoint, fti)) {
            // Two EXT_FTIs that differ are those of two files, which have had one TOI.
            Some(Ok(coding)) if coding != self.coding => {
                !self.has_fti && coding.length() != self.length()
            }
            Some(Err(_)) => false,
            _ => header.codepoint == self.coding.encoding_id() && self.fit(packet) == Fit::Misfits,
        }
    }

    /// Takes a block that has been decoded, in the order of the file.
    pub(super) fn note_block(&mut self, engine: &Engine, block: u32, bytes: &[u8]) {
        let Some(oti) = self.coding.oti() else { return };
        if !self.has_fti
            && self.sketch_count < MOST_SKETCHES
            && let Ok(sketches) = sketch_block(engine, oti, block, bytes)
        {
            self.sketch_count += sketches.len();
            self.sketches.insert(block, sketches);
        }
    }

    /// A packet that is merely too short says nothing of the length.
    fn fit(&self, packet: &[u8]) -> Fit {
        match &self.coding {
            Coding::None(code) => fit_without_code(*code, packet),
            Coding::Fec(oti) => self.fit_with_code(oti, packet),
            Coding::SmallBlock(oti) => match narrow_packet(oti, packet) {
                Ok(packet) => self.fit_with_code(oti, &packet),
                Err(Error::Length { .. }) => Fit::Fits,
                Err(_) => Fit::Misfits,
            },
        }
    }

    fn fit_with_code(&self, oti: &Oti, packet: &[u8]) -> Fit {
        let payload = packet.get(oti.payload_id_size()..).filter(|payload| !payload.is_empty());
        let (Ok(id), Some(payload)) = (oti.payload_id(packet), payload) else { return Fit::Fits };
        let params =
            oti.block(id.block).ok().filter(|params| params.symbol_size_of(id.esi).is_ok());
        let Some(params) = params else { return Fit::Misfits };
        let k = params.source_symbols();
        let size = oti.symbol_size();
        // The source symbols of an LDPC packet wrap round, and its repair symbols are in an order
        // that only the matrix tells (RFC 5170 section 5.6).
        let is_rateless = oti.code().scheme().is_rateless();
        let wraps = !is_rateless && id.esi < k;
        let known = if wraps {
            oti.symbols_per_packet() as usize
        } else if is_rateless {
            usize::MAX
        } else {
            1
        };
        let esis = (id.esi..).map(|esi| if wraps { esi % k } else { esi });
        let sketches = self.sketches.get(&id.block);
        let mut fit = Fit::Fits;
        for (esi, symbol) in esis.zip(payload.chunks(size).take(known)) {
            let expected = sketches.and_then(|sketches| sketches.get(esi as usize));
            if id.esi < k && esi >= k {
                // A packet never has both source and repair symbols.
                fit = if is_padding(symbol) { fit } else { Fit::Misfits };
            } else if symbol.len() == size && expected.is_some_and(|&known| known != sketch(symbol))
            {
                fit = Fit::Misfits;
            } else if esi < k && id.block + 1 == oti.blocks() {
                let symbols = u64::from(esi)..u64::from(esi) + 1;
                fit = fit_in_stripes(&pieces::stripes(oti, id.block, &symbols), symbol);
            }
            if fit == Fit::Misfits {
                break;
            }
        }
        fit
    }
}

fn is_padding(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

/// For `bytes` of which the file has `data`, and which have `padded` bytes with their padding.
fn fit_in_room(bytes: &[u8], data: usize, padded: usize) -> Fit {
    match bytes.get(data..) {
        Some([]) if data < padded => Fit::Ends,
        None | Some([]) => Fit::Fits,
        Some(rest) if bytes.len() == padded && is_padding(rest) => Fit::Fits,
        Some(_) => Fit::Misfits,
    }
}

fn fit_without_code(code: NoCode, packet: &[u8]) -> Fit {
    let Some((&id, payload)) =
        packet.split_first_chunk().filter(|(_, payload)| !payload.is_empty())
    else {
        return Fit::Fits;
    };
    let Ok(symbols) = code.rest_of_block(id) else { return Fit::Misfits };
    let start = symbols.start * code.symbol_size;
    let padded = (symbols.end - symbols.start) * code.symbol_size;
    let size = |bytes: u64| usize::try_from(bytes).unwrap_or(usize::MAX);
    fit_in_room(payload, size(padded.min(code.length - start)), size(padded))
}

/// For a source symbol, which has a stripe in each sub-block.
fn fit_in_stripes(stripes: &[Stripe], symbol: &[u8]) -> Fit {
    let data = |stripe: &Stripe| (stripe.bytes.end - stripe.bytes.start) as usize;
    if let [stripe] = stripes {
        return fit_in_room(symbol, data(stripe), stripe.width);
    }
    let is_clean = |stripe: &Stripe| {
        let end = symbol.len().min(stripe.in_symbol + stripe.width);
        symbol.get(stripe.in_symbol + data(stripe)..end).is_none_or(is_padding)
    };
    if stripes.iter().all(is_clean) { Fit::Fits } else { Fit::Misfits }
}

/// The sum over GF(256) of a symbol's words, word `i` being multiplied by α^i. That is linear, as
/// the codes are, so the sketches of a block's source symbols encode to those of its repair.
fn sketch(symbol: &[u8]) -> Sketch {
    const HIGH_BITS: u64 = 0x8080_8080_8080_8080;
    let mut sum = 0_u64;
    for part in symbol.chunks(size_of::<Sketch>()).rev() {
        let mut word = Sketch::default();
        word[..part.len()].copy_from_slice(part);
        let doubled = ((sum & !HIGH_BITS) << 1) ^ (((sum & HIGH_BITS) >> 7) * 0x1D);
        sum = doubled ^ u64::from_le_bytes(word);
    }
    sum.to_le_bytes()
}

fn sketch_block(engine: &Engine, oti: &Oti, block: u32, bytes: &[u8]) -> Result<Vec<Sketch>> {
    let params = oti.block(block)?;
    let k = params.source_symbols();
    let start = oti.block_range(block).start;
    let stripes = pieces::stripes(oti, block, &(0..k.into()));
    let mut symbol = vec![0; oti.symbol_size()];
    let mut sketches = Vec::new();
    for esi in 0..k as usize {
        symbol.fill(0);
        for Stripe { bytes: range, in_symbol, width } in &stripes {
            let sub_block = &bytes[(range.start - start) as usize..(range.end - start) as usize];
            let part = sub_block.chunks(*width).nth(esi).unwrap_or_default();
            symbol[*in_symbol..][..part.len()].copy_from_slice(part);
        }
        sketches.push(sketch(&symbol));
    }

    // How a block is cut into symbols does not change its code.
    let mut code = params.code().clone();
    for setting in [Setting::SubBlocks, Setting::Alignment] {
        if code.get(setting).is_some() {
            code = code.with(setting, 1)?;
        }
    }
    let narrow = BlockParams::new(code, k, params.repair_symbols(), size_of::<Sketch>())?;
    let count = SKETCHED_REPAIR.min(narrow.end_of_flow(k) - k);
    let mut repair = vec![Sketch::default(); count as usize];
    let encoder = BlockEncoder::new(engine, &narrow)?;
    encoder.encode(sketches.as_flattened(), k, repair.as_flattened_mut())?;
    sketches.extend(repair);
    Ok(sketches)
}
