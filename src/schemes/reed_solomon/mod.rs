//! Reed-Solomon codes: the Cauchy form of ISO/IEC 23008-10 clause 6, the Vandermonde form of
//! RFC 5510, and the forms of three families of libraries.
//!
//! In all of them, source symbol `i` enters repair symbol `j` with the coefficient
//! `u[j] · v[i] / (x[i] + y[j])`. Any K symbols give the others through a matrix of the same form,
//! so a decoder needs no elimination.

mod convolution;
mod cosets;
mod field;
mod karatsuba;
mod leopard;
mod matrix;
mod objects;
mod product;
mod strategy;

use std::sync::Arc;

use fecund_kernels::gf256;

pub(super) use self::leopard::Leopard;
use self::matrix::{Generator, Spacing};
use super::{Advice, BlockParams, Code, Construction, Definition, Facts, Shape};
use crate::error::{Result, check_range};

/// The forms over GF(256).
pub(super) enum ReedSolomon {
    Cauchy,
    Vandermonde,
    Backblaze,
    Isal,
}

const CAUCHY: Facts = Facts {
    name: "rs-cauchy",
    number: 5,
    code_point: Some(1),
    max_source_symbols: 255,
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

const BACKBLAZE: Facts =
    Facts { name: "rs-backblaze", number: 12, code_point: None, max_source_symbols: 256, ..CAUCHY };

const ISAL: Facts = Facts { name: "rs-isal", number: 13, ..BACKBLAZE };

impl Definition for ReedSolomon {
    fn facts(&self) -> &'static Facts {
        match self {
            Self::Cauchy => &CAUCHY,
            Self::Vandermonde => &VANDERMONDE,
            Self::Backblaze => &BACKBLAZE,
            Self::Isal => &ISAL,
        }
    }

    fn shape(&self, _code: &Code, k: u32, p: u32) -> Result<Shape> {
        let field = match self {
            Self::Cauchy | Self::Vandermonde => "repair symbols (K + P is at most 255)",
            Self::Backblaze | Self::Isal => "repair symbols (K + P is at most 256)",
        };
        check_range(field, p, 0_u8, self.most_symbols() - k)?;
        Ok(Shape::flat(k, k + p, (k * p).into()))
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        Arc::new(self.generator(params.source_symbols(), params.repair_symbols()))
    }

    fn most_shards_beside(&self, count: u32) -> Option<u32> {
        Some(self.most_symbols() - count)
    }

    fn widest_repair(&self, _code: &Code, k: u32, _p: u32) -> u32 {
        self.most_symbols() - k
    }
}

impl Advice for ReedSolomon {
    fn failure(&self, _code: &Code, _k: u32, _p: u32, _received: u32) -> f64 {
        0.0
    }

    fn usual_source_symbols(&self, _code: &Code) -> u32 {
        200
    }

    /// K + P is bounded, so a smaller block leaves room for more repair.
    fn smaller_block(&self, k: u32) -> Option<u32> {
        (k > 1).then(|| k - k.div_ceil(32))
    }
}

impl ReedSolomon {
    /// The most that K + P can be.
    fn most_symbols(&self) -> u32 {
        self.facts().max_source_symbols
    }

    fn generator(&self, k: u32, p: u32) -> Generator {
        let numbers = || Vec::from_iter((0..k + p).map(|point| point as u8));
        match self {
            Self::Cauchy => {
                let powers = (0..k).map(|i| 254 - i).chain(0..p).map(gf256::exp);
                Generator::unscaled(Spacing::Powers, k as usize, &Vec::from_iter(powers))
            }
            Self::Vandermonde => {
                // Symbol j is the source polynomial's value at 0, 1, α, α², …, as in OpenFEC and
                // not at α^j as the RFC has it.
                let values = [0].into_iter().chain((0..k + p - 1).map(gf256::exp));
                Generator::interpolating(Spacing::Powers, k as usize, &Vec::from_iter(values))
            }
            Self::Backblaze => {
                Generator::interpolating(Spacing::Consecutive, k as usize, &numbers())
            }
            Self::Isal => Generator::unscaled(Spacing::Consecutive, k as usize, &numbers()),
        }
    }
}
