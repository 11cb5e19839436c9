//! Layer-aware RaptorQ (ISO/IEC 23008-10 clause 8.3).
//!
//! The standard gives each layer a repair flow of its own. Here the flows share one block: the
//! top layer's repair ESIs begin at K, the next layer's at 2^24 + K, and so on downwards.

use std::sync::Arc;

use super::parameters::Parameters;
use super::{ENTRIES_PER_SYMBOL, FLOW_BITS, MAX_SOURCE_SYMBOLS, failure_with_surplus};
use crate::error::{Result, check_range};
use crate::schemes::fountain::Fountain;
use crate::schemes::params::layer_sources;
use crate::schemes::{
    Advice, BlockParams, Code, Construction, Definition, Facts, Layer, Setting, SettingRange, Shape,
};

pub(in crate::schemes) struct Layered;

const FACTS: Facts = Facts {
    name: "raptorq-la",
    number: 8,
    code_point: Some(4),
    max_source_symbols: 1 << 20,
    max_blocks: 1 << 16,
    block_bits: 16,
    esi_bits: 32,
    is_rateless: true,
    settings: &[SettingRange::list(Setting::Layers, 1, MAX_SOURCE_SYMBOLS)],
    ..Facts::USUAL
};

impl Definition for Layered {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn shape(&self, code: &Code, k: u32, p: u32) -> Result<Shape> {
        check_range("repair symbols", p, 0_u8, self.widest_repair(code, k, p))?;
        let sources = layer_sources(code, k)?;
        check_range("source symbols (K) in a layer", sources[0].end, 1_u8, MAX_SOURCE_SYMBOLS)?;
        // A layer's rows name the intermediate symbols of all below it. Padding makes ten at least.
        let rows = (1..).zip(&sources).map(|(layers, source)| layers * source.len().max(10) as u64);
        let matrix_entries = ENTRIES_PER_SYMBOL * rows.sum::<u64>();
        let flows = (0..sources.len() as u32)
            .rev()
            .map(|depth| (depth << FLOW_BITS) + k..(depth + 1) << FLOW_BITS);
        let layers = sources
            .into_iter()
            .zip(flows)
            .map(|(source, repair)| Layer { source, repair })
            .collect();
        Ok(Shape { layers, division: 1, matrix_entries })
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        Arc::new(Fountain::<Parameters>::new(params.layers()))
    }

    fn widest_repair(&self, _code: &Code, k: u32, _p: u32) -> u32 {
        (1 << FLOW_BITS) - k
    }
}

impl Advice for Layered {
    fn failure(&self, _code: &Code, k: u32, _p: u32, received: u32) -> f64 {
        failure_with_surplus(received - k)
    }
}
