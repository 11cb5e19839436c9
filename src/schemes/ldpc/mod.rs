//! LDPC-Staircase and LDPC-Triangle (RFC 5170).

pub(super) mod matrix;
mod objects;

use std::sync::Arc;

use super::parity::{MAX_SEED, MAX_SYMBOLS, ParityCode, failure_of_staircase_like};
use super::{
    Advice, BlockParams, Code, Construction, Definition, Facts, Setting, SettingRange, Shape,
};
use crate::error::{Error, Result, check_range};

const N1: SettingRange = SettingRange::number(Setting::N1, 3, 10, 3);
pub(super) const MATRIX_SEED: SettingRange =
    SettingRange::number(Setting::MatrixSeed, 1, MAX_SEED, 1);

/// What RFC 6816 section 7.1 evaluates for receivers that use Gaussian elimination.
const STRONG_N1: u32 = 7;

pub(super) struct Ldpc {
    pub(super) is_triangle: bool,
}

const STAIRCASE: Facts = Facts {
    name: "ldpc-staircase",
    number: 2,
    encoding_id: Some(3),
    max_source_symbols: MAX_SYMBOLS,
    objects: &objects::Rfc5170,
    is_sparse: true,
    settings: &[N1, MATRIX_SEED, SettingRange::number(Setting::Group, 1, 31, 1)],
    ..Facts::USUAL
};

const TRIANGLE: Facts =
    Facts { name: "ldpc-triangle", number: 3, encoding_id: Some(4), ..STAIRCASE };

/// Checks that a matrix of `rows` exists, and returns about how many entries it has.
pub(super) fn check_matrix(code: &Code, k: u32, rows: u32, is_triangle: bool) -> Result<u64> {
    let n1 = code.value(Setting::N1);
    if (1..n1).contains(&rows) {
        // The RFC's pseudocode would look for a free row for ever.
        return Err(Error::invalid(
            "repair symbols (n - k)",
            format!("is {rows}, but must be 0, or at least N1 = {n1}"),
        ));
    }
    let k = u64::from(k);
    let rows = u64::from(rows);
    let per_row = if is_triangle { 2 + u64::from((rows + 1).ilog2()) * 2 / 3 } else { 2 };
    Ok((k * u64::from(n1)).max(2 * rows) + per_row * rows)
}

/// If nearly every row has an even number of source symbols, as at low rates, the repair
/// symbols cannot tell a block from its complement: then one source packet has to arrive.
pub(super) fn failure(code: &Code, k: u32, p: u32, extras: u32, received: u32) -> f64 {
    let n1 = code.value(Setting::N1);
    let group = code.get(Setting::Group).unwrap_or(1);
    let rows = (p - extras).max(1);
    let entries = (n1 * k).max(2 * rows);
    let odd_rows =
        if (entries / rows).is_multiple_of(2) { entries % rows } else { rows - entries % rows };
    let no_source = (1.0 - f64::from(received) / f64::from(k + p)).powf(k.div_ceil(group).into());
    let is_blind = k > 1 && odd_rows + extras < 64 * group;
    failure_of_staircase_like(k, p, extras, n1, received) + if is_blind { no_source } else { 0.0 }
}

/// With only N1 rows, each column would have an entry in every row.
pub(super) fn usable_repair(code: &Code, k: u32, p: u32) -> u32 {
    if p == 0 { 0 } else { p.max(code.value(Setting::N1) + u32::from(k > 1)) }
}

pub(super) fn with_strong_n1(code: &Code) -> Code {
    let strong = || code.clone().with(Setting::N1, STRONG_N1).ok();
    strong().filter(|_| !code.is_given(Setting::N1)).unwrap_or_else(|| code.clone())
}

impl Definition for Ldpc {
    fn facts(&self) -> &'static Facts {
        if self.is_triangle { &TRIANGLE } else { &STAIRCASE }
    }

    fn shape(&self, code: &Code, k: u32, p: u32) -> Result<Shape> {
        check_range("repair symbols (n - k)", p, 0_u8, MAX_SYMBOLS - k)?;
        Ok(Shape::flat(k, k + p, check_matrix(code, k, p, self.is_triangle)?))
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        let [n1, seed] =
            [Setting::N1, Setting::MatrixSeed].map(|setting| params.code().value(setting));
        let (matrix, order) = matrix::build(
            params.source_symbols(),
            params.repair_symbols(),
            n1,
            seed,
            self.is_triangle,
        );
        Arc::new(ParityCode::new(params, matrix, order))
    }
}

impl Advice for Ldpc {
    fn failure(&self, code: &Code, k: u32, p: u32, received: u32) -> f64 {
        failure(code, k, p, 0, received)
    }

    fn usable_repair(&self, code: &Code, k: u32, p: u32) -> u32 {
        usable_repair(code, k, p)
    }

    fn is_degenerate(&self, code: &Code, k: u32, p: u32) -> bool {
        k > 1 && p == code.value(Setting::N1)
    }

    /// Section 5.3, as far as the packet size divides.
    fn usual_group(&self, _code: &Code, length: u64, packet_size: usize) -> Option<u32> {
        let group = match length.div_ceil(packet_size.max(1) as u64) {
            4000.. => 1,
            1000.. => 4,
            500.. => 8,
            _ => 16,
        };
        // Symbols of under four bytes would waste too much of a packet that G does not divide.
        [16, 8, 4, 1]
            .into_iter()
            .find(|&size| size == 1 || (size <= group && 4 * size as usize <= packet_size))
    }

    fn stronger_codes(&self, code: &Code) -> Vec<Code> {
        vec![with_strong_n1(code)]
    }
}
