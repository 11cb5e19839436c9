//! Reed-Solomon codes: the Cauchy form of ISO/IEC 23008-10 clause 6, and the Vandermonde form of
//! RFC 5510.
//!
//! In both, source symbol `i` enters repair symbol `j` with the coefficient
//! `u[j] · v[i] / (x[i] + y[j])`. Any K symbols give the others through a matrix of the same form,
//! so a decoder needs no elimination.

mod karatsuba;
mod matrix;
mod objects;
mod product;
mod strategy;

use std::sync::Arc;

use fecund_kernels::gf256;

use self::matrix::{Generator, Point, log_of_differences, negated};
use super::{Advice, BlockParams, Code, Construction, Definition, Facts, Shape};
use crate::error::{Result, check_range};

const MAX_SYMBOLS: u32 = 255;

pub(super) enum ReedSolomon {
    Cauchy,
    Vandermonde,
}

const CAUCHY: Facts = Facts {
    name: "rs-cauchy",
    number: 5,
    code_point: Some(1),
    max_source_symbols: MAX_SYMBOLS,
    max_symbol_size: 1 << 30,
    max_blocks: 1 << 24,
    block_bits: 24,
    esi_bits: 8,
    ..Facts::USUAL
};

const VANDERMONDE: Facts = Facts {
    name: "rs-vandermonde",
    number: 6,
    encoding_id: Some(5),
    code_point: None,
    objects: &objects::Rfc5510,
    ..CAUCHY
};

impl Definition for ReedSolomon {
    fn facts(&self) -> &'static Facts {
        match self {
            Self::Cauchy => &CAUCHY,
            Self::Vandermonde => &VANDERMONDE,
        }
    }

    fn shape(&self, _code: &Code, k: u32, p: u32) -> Result<Shape> {
        check_range("repair symbols (K + P is at most 255)", p, 0_u8, MAX_SYMBOLS - k)?;
        Ok(Shape::flat(k, k + p, (k * p).into()))
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        Arc::new(self.generator(params.source_symbols(), params.repair_symbols()))
    }

    fn widest_repair(&self, _code: &Code, k: u32, _p: u32) -> u32 {
        MAX_SYMBOLS - k
    }
}

impl Advice for ReedSolomon {
    fn failure(&self, _code: &Code, _k: u32, _p: u32, _received: u32) -> f64 {
        0.0
    }

    fn usual_source_symbols(&self, _code: &Code) -> u32 {
        200
    }

    /// K + P is at most 255, so a smaller block leaves room for more repair.
    fn smaller_block(&self, k: u32) -> Option<u32> {
        (k > 1).then(|| k - k.div_ceil(32))
    }
}

impl ReedSolomon {
    fn generator(&self, k: u32, p: u32) -> Generator {
        match self {
            Self::Cauchy => {
                let powers = (0..k).map(|i| 254 - i).chain(0..p);
                let points = powers.map(|power| Point { value: gf256::exp(power), log_scale: 0 });
                Generator::new(k as usize, points.collect())
            }
            Self::Vandermonde => {
                // Symbol j is the source polynomial's value at 0, 1, α, α², …, as in OpenFEC and
                // not at α^j as the RFC has it. The scales are those of Lagrange's formula.
                let values: Vec<u8> =
                    [0].into_iter().chain((0..k + p - 1).map(gf256::exp)).collect();
                let points = (0..).zip(&values).map(|(esi, &value)| {
                    let log = log_of_differences(value, &values[..k as usize]);
                    Point { value, log_scale: if esi < k { negated(log) } else { log % 255 } }
                });
                Generator::new(k as usize, points.collect())
            }
        }
    }
}
