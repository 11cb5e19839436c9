//! GLDPC-Staircase (Cunche et al., "Low-rate coding using incremental redundancy for GLDPC
//! codes"): an RFC 5170 code whose checks each have extra Reed-Solomon symbols.

mod numbering;

use std::sync::Arc;

use numbering::Distribution;

use super::parity::{MAX_SYMBOLS, ParityCode};
use super::{
    Advice, BlockParams, Code, Construction, Definition, Facts, Setting, SettingRange, Shape, ldpc,
};
use crate::error::{Error, Result, check_range};

/// How many inputs a check may have beyond the average number of source symbols.
const DEGREE_MARGIN: u32 = 24;

pub(super) struct Gldpc;

const FACTS: Facts = Facts {
    name: "gldpc",
    number: 4,
    max_source_symbols: MAX_SYMBOLS,
    is_sparse: true,
    settings: &[
        // With the paper's 3, maximum likelihood needs 3 to 5% more than K; with 5, under 0.5%.
        SettingRange::number(Setting::N1, 3, 10, 5),
        ldpc::MATRIX_SEED,
        SettingRange::optional(Setting::BaseRepair, 3, MAX_SYMBOLS - 1),
        SettingRange::switch(Setting::Triangle),
        SettingRange::switch(Setting::Regular),
        SettingRange::list(Setting::Distribution, 0, 1_000_000),
    ],
    ..Facts::USUAL
};

fn distribution(code: &Code) -> Distribution<'_> {
    match code.list(Setting::Distribution) {
        [] if code.value(Setting::Regular) == 1 => Distribution::Regular,
        [] => Distribution::Uniform,
        shares => Distribution::Given(shares),
    }
}

/// The number of checks, M.
fn checks(code: &Code, k: u32, p: u32) -> u32 {
    let n1 = code.value(Setting::N1);
    code.get(Setting::BaseRepair).unwrap_or_else(|| match distribution(code) {
        // As many as make the distribution come to `p` repair symbols.
        Distribution::Given(shares) => {
            let symbols: u64 =
                (1..).zip(shares).map(|(symbols, &share)| symbols * u64::from(share)).sum();
            let total: u64 = shares.iter().map(|&share| u64::from(share)).sum();
            ((u64::from(p) * total).div_ceil(symbols.max(1)) as u32).max(n1).min(p)
        }
        // The paper's base rate of one half.
        _ => k.max(2 * n1).min(p),
    })
}

/// The most extra symbols of one check.
fn most_extras(code: &Code, k: u32, checks: u32) -> u32 {
    (255 - DEGREE_MARGIN).saturating_sub((code.value(Setting::N1) * k).div_ceil(checks.max(1)))
}

fn capacity(code: &Code, k: u32, checks: u32) -> u32 {
    checks.saturating_mul(1 + most_extras(code, k, checks)).min(MAX_SYMBOLS - k)
}

impl Definition for Gldpc {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn shape(&self, code: &Code, k: u32, p: u32) -> Result<Shape> {
        check_range("repair symbols", p, 0_u8, MAX_SYMBOLS - k)?;
        let checks = checks(code, k, p);
        check_range("base-repair", checks, 0_u8, MAX_SYMBOLS - k)?;
        let entries = ldpc::check_matrix(code, k, checks, code.value(Setting::Triangle) == 1)?;
        check_range("repair symbols", p, 0_u8, capacity(code, k, checks))?;
        if let Distribution::Given(shares) = distribution(code) {
            if code.value(Setting::Regular) == 1 || shares.iter().all(|&share| share == 0) {
                return Err(Error::invalid(
                    "distribution",
                    "needs a share above 0, and excludes the regular one",
                ));
            } else if p > checks {
                check_range(
                    "extra symbols of a check",
                    shares.len() as u64 - 1,
                    0_u8,
                    most_extras(code, k, checks),
                )?;
            }
        }
        Ok(Shape::flat(k, k + p, entries + u64::from(p)))
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        let code = params.code();
        let k = params.source_symbols();
        let p = params.repair_symbols();
        let [n1, seed, triangle] = [Setting::N1, Setting::MatrixSeed, Setting::Triangle]
            .map(|setting| code.value(setting));
        let checks = checks(code, k, p);
        let (matrix, mut order) = ldpc::matrix::build(k, checks, n1, seed, triangle == 1);
        let most = most_extras(code, k, checks) as u8;
        let extras =
            numbering::extras(distribution(code), &order, most, p.saturating_sub(checks) as usize);
        if p < checks {
            order = Default::default();
        }
        Arc::new(ParityCode::new(params, matrix, order).with_extras(extras))
    }

    fn widest_repair(&self, code: &Code, k: u32, p: u32) -> u32 {
        let own = checks(code, k, p);
        let widest = capacity(code, k, own);
        if checks(code, k, widest) == own { widest } else { p }
    }
}

impl Advice for Gldpc {
    fn failure(&self, code: &Code, k: u32, p: u32, received: u32) -> f64 {
        // The start of a staircase leaves some source symbols out.
        p.checked_sub(checks(code, k, p))
            .map_or(1.0, |extras| ldpc::failure(code, k, p, extras, received))
    }

    fn usable_repair(&self, code: &Code, k: u32, p: u32) -> u32 {
        ldpc::usable_repair(code, k, p)
    }

    fn is_degenerate(&self, code: &Code, k: u32, p: u32) -> bool {
        let n1 = code.value(Setting::N1);
        k > 1 && checks(code, k, p) == n1 && (2..=n1).contains(&p)
    }

    fn stronger_codes(&self, code: &Code) -> Vec<Code> {
        vec![ldpc::with_strong_n1(code)]
    }
}
