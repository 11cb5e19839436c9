//! What RFC 5053 says of objects, beyond the rules that it shares with RFC 6330.

use super::MAX_SOURCE_SYMBOLS;
use crate::error::{Result, check_range};
use crate::schemes::fountain::{FountainRules, alignment};
use crate::schemes::objects::Fields;
use crate::schemes::{Code, Setting};

/// Sections 3.2.2 and 3.2.3.
pub(super) const RULES: FountainRules = FountainRules {
    common: [("transfer length (F)", 48), ("reserved", 16), ("symbol size (T)", 16)],
    scheme_specific: [("source blocks (Z)", 16), ("sub-blocks (N)", 8), ("alignment (Al)", 8)],
};

pub(super) const MAX_SUB_BLOCKS: u32 = 255;

/// Kmin and Gmax, as section 4.2 recommends them.
const FEWEST_SYMBOLS: u64 = 1024;
const LARGEST_GROUP: u64 = 10;

/// G of section 4.2. A small object gets small symbols, since the overhead is counted in symbols.
pub(super) fn usual_group(code: &Code, length: u64, packet_size: usize) -> u32 {
    let units = (packet_size / alignment(code, packet_size)) as u64;
    let for_enough_symbols =
        (packet_size as u64).saturating_mul(FEWEST_SYMBOLS).div_ceil(length.max(1));
    for_enough_symbols.min(units).clamp(1, LARGEST_GROUP) as u32
}

/// N of section 4.2, for sub-blocks of about `memory` bytes (W). Z is already the RFC's.
pub(super) fn fit_to_memory(fields: &mut Fields, memory: u64) -> Result<()> {
    check_range("decoder memory (W)", memory, 1_u8, u64::MAX)?;
    let symbols = fields.symbols().max(1);
    let size = fields.symbol_size as u64;
    let block_size = symbols.div_ceil(symbols.div_ceil(MAX_SOURCE_SYMBOLS.into())) * size;
    let units = size / u64::from(fields.code.get(Setting::Alignment).unwrap_or(1));
    let sub_blocks = block_size.div_ceil(memory).min(units).clamp(1, MAX_SUB_BLOCKS.into());
    fields.code = fields.code.clone().with(Setting::SubBlocks, sub_blocks as u32)?;
    Ok(())
}
