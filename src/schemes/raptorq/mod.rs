//! RaptorQ (RFC 6330).

mod layered;
mod objects;
mod parameters;
mod tables;

use std::sync::Arc;

pub(super) use layered::Layered;
pub(crate) use objects::CrateDefaults;

use self::parameters::Parameters;
use super::fountain::{self, Fountain};
use super::objects::Fields;
use super::{
    Advice, BlockParams, Code, Construction, Definition, Facts, Layer, Setting, SettingRange, Shape,
};
use crate::error::{Result, check_range};

const MAX_SOURCE_SYMBOLS: u32 = 56_403;

/// ESIs have 24 bits (section 3.2).
const FLOW_BITS: u32 = 24;

/// The average number of intermediate symbols in a row, with the LDPC rows' share.
const ENTRIES_PER_SYMBOL: u64 = 11;

pub(super) struct Plain;

const FACTS: Facts = Facts {
    name: "raptorq",
    number: 1,
    encoding_id: Some(6),
    code_point: Some(3),
    max_source_symbols: MAX_SOURCE_SYMBOLS,
    max_blocks: 255,
    block_bits: 8,
    esi_bits: FLOW_BITS,
    objects: &objects::RULES,
    is_rateless: true,
    settings: &[
        SettingRange::number(Setting::Group, 1, 65_535, 1),
        SettingRange::number(Setting::SubBlocks, 1, 65_535, 1),
        SettingRange::optional(Setting::Alignment, 1, 255),
    ],
    ..Facts::USUAL
};

impl Definition for Plain {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn shape(&self, code: &Code, k: u32, p: u32) -> Result<Shape> {
        check_range("repair symbols", p, 0_u8, self.widest_repair(code, k, p))?;
        Ok(Shape::flat(k, 1 << FLOW_BITS, ENTRIES_PER_SYMBOL * u64::from(k)))
    }

    fn padded_size(&self, k: u32) -> Option<u32> {
        Some(parameters::padded_size(k))
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        // A padded block's ISIs go past the last ESI (section 5.3.1).
        let k = params.source_symbols();
        Arc::new(Fountain::<Parameters>::new(&[Layer { source: 0..k, repair: k..2 << FLOW_BITS }]))
    }

    fn widest_repair(&self, _code: &Code, k: u32, _p: u32) -> u32 {
        (1 << FLOW_BITS) - k
    }
}

impl Advice for Plain {
    fn failure(&self, _code: &Code, k: u32, _p: u32, received: u32) -> f64 {
        failure_with_surplus(received - k)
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

/// Section 5.8 promises a factor of 100 for each of the first symbols. Past those, 10 is assumed.
fn failure_with_surplus(surplus: u32) -> f64 {
    let surplus = surplus.min(300) as i32;
    0.1_f64.powi(2 + surplus + surplus.min(2))
}

#[test]
fn every_strategy_gives_the_same_bytes_and_the_same_verdict() {
    fountain::check_every_strategy::<Parameters>(super::Scheme::RaptorQ);
}

#[test]
fn every_strategy_agrees_on_every_kernel() {
    fountain::check_every_kernel::<Parameters>(super::Scheme::RaptorQ);
}
