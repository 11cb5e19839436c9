//! What RFC 6330 says of objects, beyond the rules that it shares with RFC 5053.

use super::parameters::largest_padded_size;
use crate::error::{Result, check_range};
use crate::schemes::fountain::FountainRules;
use crate::schemes::objects::{Division, Fields};
use crate::schemes::{Code, Scheme, Setting};

/// Sections 3.3.2 and 3.3.3.
pub(super) const RULES: FountainRules = FountainRules {
    common: [("transfer length (F)", 40), ("reserved", 8), ("symbol size (T)", 16)],
    scheme_specific: [("source blocks (Z)", 8), ("sub-blocks (N)", 16), ("alignment (Al)", 8)],
};

/// What the crate `raptorq` 2 puts into section 4.3, in its `with_defaults`.
pub(crate) struct CrateDefaults {
    pub(crate) code: Code,
    pub(crate) symbol_size: usize,
    pub(crate) decoder_memory: u64,
}

impl CrateDefaults {
    pub(crate) fn new(mtu: u16) -> Self {
        let alignment = if usize::from(mtu) < SMALLEST_SUB_SYMBOL { 1 } else { 8 };
        let code = Code::new(Scheme::RaptorQ).with(Setting::Alignment, alignment.into());
        Self {
            code: code.expect("both alignments are in range"),
            symbol_size: (mtu - mtu % alignment).into(),
            decoder_memory: 10 << 20,
        }
    }
}

/// SS · Al of section 4.3.
const SMALLEST_SUB_SYMBOL: usize = 64;

/// Section 4.3: the blocks and sub-blocks for a receiver that decodes `memory` bytes at a time.
pub(super) fn fit_to_memory(fields: &mut Fields, memory: u64) -> Result<()> {
    let alignment = u64::from(fields.code.get(Setting::Alignment).unwrap_or(1));
    let size = fields.symbol_size as u64;
    let most_sub_blocks = (size / (SMALLEST_SUB_SYMBOL as u64).next_multiple_of(alignment)).max(1);
    let sub_symbol = |sub_blocks: u64| alignment * size.div_ceil(alignment * sub_blocks);
    let capacity =
        |sub_blocks: u64| largest_padded_size(memory / sub_symbol(sub_blocks)).map_or(0, u64::from);
    check_range("decoder memory (WS)", memory, 10 * sub_symbol(most_sub_blocks), u64::MAX)?;
    let symbols = fields.length.div_ceil(size);
    let blocks = symbols.div_ceil(capacity(most_sub_blocks)).max(1);
    check_range("source blocks (Z)", blocks, 1_u8, fields.code.scheme().max_blocks())?;
    let sub_blocks = (1..most_sub_blocks)
        .find(|&n| symbols.div_ceil(blocks) <= capacity(n))
        .unwrap_or(most_sub_blocks);
    fields.division = Division::Blocks(blocks as u32);
    fields.code = fields.code.clone().with(Setting::SubBlocks, sub_blocks as u32)?;
    Ok(())
}
