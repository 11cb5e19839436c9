//! RaptorQ for a single sequenced flow (RFC 6681 section 8), in RFC 6682's RTP payload format.

mod encoder;
mod sdp;
pub(super) mod wire;

pub use encoder::{RaptorQBlocks, RaptorQEncoder};

use crate::error::{Result, check_range};
use crate::schemes::{BlockParams, Scheme};

/// The largest K′ that is less than 56,403 (RFC 6681 sections 6.2.1.2 and 7.4).
const LARGEST_KMAX: u32 = 55_843;

/// What both ends of a stream with RaptorQ repair must agree on.
///
/// The default is what GStreamer's `raptorqenc` sends by default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct RaptorQFormat {
    /// The bytes in a symbol, T. A repair packet has as many symbols as its block's longest media
    /// packet needs, with three bytes more. Default: 1,408.
    pub symbol_size: usize,
    /// The most symbols in a block, Kmax. RFC 6681 allows only the block sizes K′ of RFC 6330, and
    /// not the largest. Default: 55,843, the most that it allows.
    pub max_block_symbols: u32,
    /// Whether each block is padded to Kmax symbols, as RFC 6681 section 7.4 has it. By default a
    /// block is coded at its own length, as GStreamer does it.
    pub is_padded: bool,
    /// Whether ESIs have 16 bits (payload ID format A). By default they have 24 (format B).
    pub has_short_esis: bool,
    /// The number by which the blocks name the media's flow (RFC 6681 section 5). Default: 0.
    pub flow_id: u8,
}

impl Default for RaptorQFormat {
    fn default() -> Self {
        Self {
            symbol_size: 1408,
            max_block_symbols: LARGEST_KMAX,
            is_padded: false,
            has_short_esis: false,
            flow_id: 0,
        }
    }
}

impl RaptorQFormat {
    /// Sets Kmax to the least value that the RFC allows and that holds this many packets of 1,400
    /// bytes.
    #[must_use]
    pub fn with_room_for(self, packets: u32) -> Self {
        let per_packet = (wire::UNIT_HEADER + 1400).div_ceil(self.symbol_size.max(1)) as u32;
        let symbols = packets.saturating_mul(per_packet).clamp(1, LARGEST_KMAX);
        Self {
            max_block_symbols: Scheme::RaptorQ.definition().padded_size(symbols).unwrap_or(symbols),
            ..self
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        check_range("symbol size (T)", self.symbol_size as u64, 1_u8, wire::LARGEST_UNIT as u64)?;
        check_range("Kmax", self.max_block_symbols, 1_u8, Scheme::RaptorQ.max_source_symbols())
    }

    /// The code of a block with this many symbols of media. Its repair ESIs follow its K.
    pub(super) fn block(&self, symbols: u32) -> Result<BlockParams> {
        BlockParams::new(Scheme::RaptorQ, self.coded_symbols(symbols), 0, self.symbol_size)
    }

    /// A sender that was given no Kmax may go up to RaptorQ's own limit.
    fn most_received_symbols(&self) -> u32 {
        let has_no_limit = !self.is_padded && self.max_block_symbols == LARGEST_KMAX;
        if has_no_limit { Scheme::RaptorQ.max_source_symbols() } else { self.max_block_symbols }
    }

    fn coded_symbols(&self, symbols: u32) -> u32 {
        if self.is_padded { self.max_block_symbols } else { symbols }
    }

    fn esi_bytes(&self) -> usize {
        if self.has_short_esis { 2 } else { 3 }
    }
}
