//! Raptor (RFC 5053).

mod objects;
mod parameters;
mod table;

use std::sync::Arc;

use self::parameters::{LEAST_SOURCE_SYMBOLS, Parameters};
use super::fountain::{self, Fountain};
use super::objects::Fields;
use super::{
    Advice, BlockParams, Code, Construction, Definition, Facts, Layer, Setting, SettingRange, Shape,
};
use crate::error::{Result, check_range};

/// Kmax (section 5.1.2).
const MAX_SOURCE_SYMBOLS: u32 = 8192;

/// ESIs have 16 bits (section 3.1).
const ESI_BITS: u32 = 16;

/// The average number of intermediate symbols in a row, with the LDPC rows' share.
const ENTRIES_PER_SYMBOL: u64 = 8;

pub(super) struct Raptor;

const FACTS: Facts = Facts {
    name: "raptor",
    number: 11,
    encoding_id: Some(1),
    max_source_symbols: MAX_SOURCE_SYMBOLS,
    max_blocks: 65_535,
    block_bits: 16,
    esi_bits: ESI_BITS,
    objects: &objects::RULES,
    is_rateless: true,
    settings: &[
        SettingRange::number(Setting::Group, 1, 65_535, 1),
        SettingRange::number(Setting::SubBlocks, 1, objects::MAX_SUB_BLOCKS, 1),
        SettingRange::optional(Setting::Alignment, 1, 255),
    ],
    ..Facts::USUAL
};

impl Definition for Raptor {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn shape(&self, code: &Code, k: u32, p: u32) -> Result<Shape> {
        check_range("repair symbols", p, 0_u8, self.widest_repair(code, k, p))?;
        Ok(Shape::flat(k, 1 << ESI_BITS, ENTRIES_PER_SYMBOL * u64::from(k)))
    }

    fn padded_size(&self, k: u32) -> Option<u32> {
        Some(k.max(LEAST_SOURCE_SYMBOLS))
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        // A padded block's ISIs go past the last ESI.
        let k = params.source_symbols();
        Arc::new(Fountain::<Parameters>::new(&[Layer { source: 0..k, repair: k..2 << ESI_BITS }]))
    }

    fn widest_repair(&self, _code: &Code, k: u32, _p: u32) -> u32 {
        (1 << ESI_BITS) - k
    }
}

impl Advice for Raptor {
    /// The RFC gives no bound, so this lies above what the simulator measures. Each surplus symbol
    /// about halves the chance while few source symbols are lost, and helps less as more are.
    fn failure(&self, _code: &Code, k: u32, p: u32, received: u32) -> f64 {
        let lost = f64::from(k) * (1.0 - f64::from(received) / f64::from(k + p));
        let factor = 0.6 + 0.35 * (lost / f64::from(MAX_SOURCE_SYMBOLS)).sqrt();
        factor.powf(f64::from(received - k) - lost / 800.0).min(1.0)
    }

    fn usual_source_symbols(&self, _code: &Code) -> u32 {
        MAX_SOURCE_SYMBOLS
    }

    fn usual_group(&self, code: &Code, length: u64, packet_size: usize) -> Option<u32> {
        Some(objects::usual_group(code, length, packet_size))
    }

    fn symbol_size_unit(&self, code: &Code, size: usize) -> usize {
        fountain::alignment(code, size)
    }

    fn code_for_symbol_size(&self, code: Code, size: usize) -> Result<Code> {
        fountain::with_alignment(code, size)
    }

    fn fit_to_memory(&self, fields: &mut Fields, memory: u64) -> Result<()> {
        objects::fit_to_memory(fields, memory)
    }
}

#[test]
fn every_strategy_gives_the_same_bytes_and_the_same_verdict() {
    fountain::check_every_strategy::<Parameters>(super::Scheme::Raptor);
}

#[test]
fn every_strategy_agrees_on_every_kernel() {
    fountain::check_every_kernel::<Parameters>(super::Scheme::Raptor);
}
