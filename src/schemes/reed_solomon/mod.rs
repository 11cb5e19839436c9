//! Reed-Solomon codes: the Cauchy form of ISO/IEC 23008-10 clause 6, and the Vandermonde form of
//! RFC 5510.
//!
//! In both, source symbol `i` enters repair symbol `j` with the coefficient
//! `u[j] · v[i] / (x[i] + y[j])`. Every square part of such a matrix has an inverse of the same
//! form, so a decoder needs no elimination.

use std::sync::Arc;

use fecund_kernels::{Bank, Slot, gf256};

use super::{Construction, Definition, Facts, Kept, Losses, Planner, Shape};
use crate::error::check_range;
use crate::solver::Stall;
use crate::{BlockParams, Code, Result};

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
    shrinks_for_repair: true,
    ..Facts::USUAL
};

const VANDERMONDE: Facts =
    Facts { name: "rs-vandermonde", number: 6, encoding_id: Some(5), code_point: None, ..CAUCHY };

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
        let (k, p) = (params.source_symbols(), params.repair_symbols());
        Arc::new(match self {
            Self::Cauchy => {
                let powers = (0..k).map(|i| 254 - i).chain(0..p);
                Generator::new(
                    k as usize,
                    powers.map(|power| Point { value: gf256::exp(power), log_scale: 0 }).collect(),
                )
            }
            Self::Vandermonde => {
                // Symbol j is the source polynomial's value at 0, 1, α, α², …, as in OpenFEC and
                // not at α^j as the RFC has it. The scales are those of Lagrange's formula.
                let values: Vec<u8> =
                    [0].into_iter().chain((0..k + p - 1).map(gf256::exp)).collect();
                let points = (0..).zip(&values).map(|(esi, &value)| {
                    let log = log_of_differences(value, &values[..k as usize]);
                    Point { value, log_scale: if esi < k { negated(log) } else { log } }
                });
                Generator::new(k as usize, points.collect())
            }
        })
    }

    fn usual_source_symbols(&self, _code: &Code) -> u32 {
        200
    }

    fn failure(&self, _code: &Code, _k: u32, _p: u32, _received: u32) -> f64 {
        0.0
    }

    fn widest_repair(&self, _code: &Code, k: u32, _p: u32) -> u32 {
        MAX_SYMBOLS - k
    }
}

/// A symbol's `x` or `y`, and the logarithm of its `v` or `u`.
#[derive(Clone, Copy)]
struct Point {
    value: u8,
    log_scale: u32,
}

/// The logarithm of the product of `value + other`, over the others that differ from it.
fn log_of_differences(value: u8, others: &[u8]) -> u32 {
    others.iter().map(|&other| gf256::log(value ^ other)).sum()
}

fn negated(log: u32) -> u32 {
    255 - log % 255
}

fn entry(a: Point, b: Point) -> u8 {
    gf256::exp(a.log_scale + b.log_scale + 255 - gf256::log(a.value ^ b.value))
}

struct Generator {
    k: usize,
    /// By ESI.
    points: Vec<Point>,
    rows: Vec<u8>,
}

impl Generator {
    fn new(k: usize, points: Vec<Point>) -> Self {
        let (source, repair) = points.split_at(k);
        let rows = repair.iter().flat_map(|&y| source.iter().map(move |&x| entry(x, y))).collect();
        Self { k, points, rows }
    }

    fn row(&self, esi: u32) -> &[u8] {
        &self.rows[(esi as usize - self.k) * self.k..][..self.k]
    }
}

impl Construction for Generator {
    fn bytes(&self) -> usize {
        self.rows.len() + size_of_val(&self.points[..])
    }

    fn plan_repair(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        planner.dense.generator.clear();
        planner.dense.generator.extend(esis.iter().flat_map(|&esi| self.row(esi)));
        planner.dense.plan_repair(self.k, &mut planner.plan);
        Ok(())
    }

    fn kept(&self) -> Kept {
        Kept { source: true, computed: 0 }
    }

    fn plan_kept(&self, _planner: &mut Planner) -> Result<(), Stall> {
        Ok(())
    }

    fn terms(&self, esi: u32, _part: u32, term: &mut dyn FnMut(Slot, u8)) {
        if (esi as usize) < self.k {
            return term(Slot::new(Bank::Source, esi), 1);
        }
        (0..)
            .zip(self.row(esi))
            .for_each(|(source, &coefficient)| term(Slot::new(Bank::Source, source), coefficient));
    }

    fn plan_recovery(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall> {
        if planner.outcome_only {
            return Ok(());
        }
        // The lost symbols' points, then those of as many repair symbols.
        let (lost, used) = (losses.missing.len(), &losses.received[..losses.missing.len()]);
        let esis = || {
            losses
                .missing
                .iter()
                .chain(used.iter().map(|(esi, _)| esi))
                .map(|&esi| self.points[esi as usize])
        };
        let (mut values, mut logs) = ([0; MAX_SYMBOLS as usize], [0; MAX_SYMBOLS as usize]);
        values.iter_mut().zip(esis()).for_each(|(value, point)| *value = point.value);
        let (xs, ys) = values[..2 * lost].split_at(lost);
        for (index, (log, point)) in logs.iter_mut().zip(esis()).enumerate() {
            let (own, opposite) = if index < lost { (xs, ys) } else { (ys, xs) };
            let divisor = log_of_differences(point.value, own) + point.log_scale;
            *log = ((log_of_differences(point.value, opposite) + negated(divisor)) % 255) as u8;
        }
        let point = |index: usize| Point { value: values[index], log_scale: logs[index].into() };
        let rows = used.iter().map(|&(esi, slot)| (slot, self.row(esi)));
        let inverse = |missing, row| entry(point(missing), point(lost + row));
        planner.dense.product.plan_recovery(
            self.k,
            losses.missing,
            rows,
            inverse,
            &mut planner.plan,
        );
        Ok(())
    }

    fn repair_at(&self, position: u32) -> u32 {
        self.k as u32 + position
    }
}
