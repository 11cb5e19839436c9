//! Reed-Solomon over GF(2^16), as Leopard defines it and `reed-solomon-simd` 3 extends it.
//!
//! The smaller of the two kinds of symbol has the first `2^m` points, padded, and the other kind
//! follows. The library multiplies by FFTs with no weights between its cosets, so in a Cauchy matrix
//! the other kind has the scale `s[m]` of its point.

use std::sync::Arc;

use super::field::{Field, Log};
use super::matrix::{Generator, Point, Spacing};
use crate::error::{Result, check_range};
use crate::schemes::{Advice, BlockParams, Code, Construction, Definition, Facts, Shape};

const POINTS: u32 = 1 << 16;

pub(in crate::schemes) struct Leopard;

const FACTS: Facts = Facts {
    name: "rs-leopard",
    number: 14,
    max_source_symbols: POINTS - 1,
    max_symbol_size: 1 << 30,
    symbol_unit: 2,
    max_blocks: 1 << 16,
    block_bits: 16,
    esi_bits: 16,
    ..Facts::USUAL
};

/// The smaller count, rounded up to a power of two, and the larger one have a point each.
fn most_repair(k: u32) -> u32 {
    if k <= POINTS / 2 { POINTS - k.next_power_of_two() } else { 1 << (POINTS - k).ilog2() }
}

impl Definition for Leopard {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn shape(&self, _code: &Code, k: u32, p: u32) -> Result<Shape> {
        check_range("repair symbols (for this K)", p, 0_u8, most_repair(k))?;
        // It has no matrix, but as many butterflies for each symbol.
        Ok(Shape::flat(k, k + p, u64::from((k + p) * (k + p).ilog2())))
    }

    fn most_shards_beside(&self, count: u32) -> Option<u32> {
        Some(most_repair(count))
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        Arc::new(generator(params.source_symbols(), params.repair_symbols()))
    }
}

impl Advice for Leopard {
    fn failure(&self, _code: &Code, _k: u32, _p: u32, _received: u32) -> f64 {
        0.0
    }

    fn smaller_block(&self, k: u32) -> Option<u32> {
        (k > 1).then_some(k / 2)
    }

    fn symbol_size_unit(&self, _code: &Code, _size: usize) -> usize {
        FACTS.symbol_unit
    }
}

pub(super) fn generator(k: u32, p: u32) -> Generator {
    let source_room = k.next_power_of_two();
    let repair_room = p.next_power_of_two();
    // The library's "high rate". Where the two rooms are equal, it puts the larger count first.
    let is_repair_first = if source_room == repair_room { k <= p } else { k > p };
    let room = source_room.min(repair_room);
    let points = |count: u32, is_first: bool| {
        (0..count).map(move |index| {
            let point = if is_first { index } else { room + index };
            Point { value: point as u16, log_scale: Field::Words.log((point / room) as u16) as Log }
        })
    };
    let points = points(k, !is_repair_first).chain(points(p, is_repair_first));
    Generator::new(Field::Words, Spacing::Consecutive, k as usize, points.collect())
}
