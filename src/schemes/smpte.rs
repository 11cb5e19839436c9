//! Row and column parity (SMPTE 2022-1, which ISO/IEC 23008-10 has as code point 6).
//!
//! Source symbols fill a matrix of L columns row by row. The repair symbols are the XOR of each
//! column, and then of each row. Places that a short block leaves empty count as zeros.

use std::sync::Arc;

use super::parity::{Matrix, Order, ParityCode};
use super::{
    Advice, BlockParams, Code, Construction, Definition, Facts, Setting, SettingRange, Shape,
};
use crate::error::{Result, check_range};

pub(super) struct RowsAndColumns;

const FACTS: Facts = Facts {
    name: "smpte2022-1",
    number: 10,
    code_point: Some(6),
    max_source_symbols: 255 * 255,
    max_blocks: 1 << 16,
    block_bits: 16,
    esi_bits: 16,
    is_sparse: true,
    settings: &[
        SettingRange::number(Setting::Columns, 1, 255, 10),
        SettingRange::number(Setting::Rows, 1, 255, 10),
        SettingRange::switch(Setting::ColumnsOnly),
    ],
    ..Facts::USUAL
};

fn size(code: &Code) -> (u32, u32) {
    (code.value(Setting::Columns), code.value(Setting::Rows))
}

fn all_repair(code: &Code) -> u32 {
    let (columns, rows) = size(code);
    if code.value(Setting::ColumnsOnly) == 1 { columns } else { columns + rows }
}

impl Definition for RowsAndColumns {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn shape(&self, code: &Code, k: u32, p: u32) -> Result<Shape> {
        let (columns, rows) = size(code);
        check_range("source symbols (K, at most columns × rows)", k, 1_u8, columns * rows)?;
        check_range("repair symbols (one for each column and row)", p, 0_u8, all_repair(code))?;
        Ok(Shape::flat(k, k + p, (2 * k + p).into()))
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        let k = params.source_symbols();
        let p = params.repair_symbols();
        let (columns, _) = size(params.code());
        let source = (0..k).flat_map(move |esi| {
            [esi % columns, columns + esi / columns].map(|check| (check, esi, 1))
        });
        let entries = source
            .filter(move |&(check, ..)| check < p)
            .chain((0..p).map(move |check| (check, k + check, 1)));
        Arc::new(ParityCode::new(params, Matrix::from_entries(p, entries), Order::default()))
    }

    fn widest_repair(&self, code: &Code, _k: u32, _p: u32) -> u32 {
        all_repair(code)
    }

    fn fixed_source_symbols(&self, code: &Code) -> Option<u32> {
        Some(size(code).0 * size(code).1)
    }
}

impl Advice for RowsAndColumns {
    /// Take each symbol as an edge between its row and its column, or for a repair symbol between
    /// its own line and a common ground. Decoding fails when the lost edges close a cycle.
    fn failure(&self, code: &Code, k: u32, p: u32, received: u32) -> f64 {
        let columns = size(code).0;
        let has_rows = p >= size(code).0 + k.div_ceil(size(code).0);
        let n = f64::from(k + p);
        let lost = f64::from(k + p - received);
        let all_lost = |edges: u32| {
            (0..edges)
                .map(|i| (lost - f64::from(i)).max(0.0) / (n - f64::from(i)).max(1.0))
                .product::<f64>()
        };
        let rows = f64::from(k.div_ceil(columns));
        let width = f64::from(columns.min(k));
        let pairs = |count: f64| count * (count - 1.0) / 2.0;
        if p < columns.min(k) {
            return 1.0;
        } else if !has_rows {
            return (width * pairs(rows + 1.0) * all_lost(2)).min(1.0);
        }
        let short =
            f64::from(k) * all_lost(3) + pairs(rows + 1.0) * pairs(width + 1.0) * all_lost(4);
        // Each further edge multiplies the count of cycles by less than the longer side.
        let growth = rows.max(width) * lost / n;
        if growth < 1.0 { (short / (1.0 - growth)).min(1.0) } else { 1.0 }
    }

    fn usable_repair(&self, code: &Code, _k: u32, p: u32) -> u32 {
        [0, size(code).0, all_repair(code)].into_iter().find(|&whole| whole >= p).unwrap_or(p)
    }

    fn usual_repair(&self, code: &Code) -> Option<u32> {
        Some(all_repair(code))
    }

    /// Ever smaller matrices, in whichever directions were left open.
    fn stronger_codes(&self, code: &Code) -> Vec<Code> {
        let open = [Setting::Columns, Setting::Rows]
            .into_iter()
            .filter(|&setting| !code.is_given(setting));
        let square =
            |side| open.clone().try_fold(code.clone(), |code, setting| code.with(setting, side));
        (1..=10).rev().filter_map(|side| square(side).ok()).collect()
    }
}
