//! FireFort-LDGM (ISO/IEC 23008-10 clause 9). The published pseudocode cannot run as it stands;
//! `docs/conformance.md` lists the readings taken here.

mod field;
mod growth;
mod matrix;

use std::sync::Arc;

use matrix::Recipe;

use super::params::layer_sources;
use super::parity::{
    MAX_SYMBOLS, Matrix, Order, ParityCode, Prng, failure_of_staircase_like, staircase,
};
use super::{
    Advice, BlockParams, Code, Construction, Definition, Facts, Layer, Setting, SettingRange, Shape,
};
use crate::error::{Error, Result, check_range};

/// The most steps of edge growth, a few seconds' worth, for one block or one mother matrix.
const MAX_GROWTH_STEPS: u64 = 1 << 31;

/// Growth counts against the limit on matrix entries, at this many steps an entry.
const STEPS_PER_ENTRY: u64 = 128;

pub(super) struct FireFort;

const FACTS: Facts = Facts {
    name: "ff-ldgm",
    number: 9,
    code_point: Some(5),
    max_source_symbols: 1 << 18,
    is_sparse: true,
    settings: &[
        SettingRange::number(Setting::N1, 3, 258, 3),
        SettingRange::number(Setting::N2, 4, 259, 7),
        SettingRange::number(Setting::HeavyShare, 0, 255, 48),
        SettingRange::number(Setting::Division, 1, 256, 1),
        SettingRange::number(Setting::FieldEntries, 0, 255, 0),
        SettingRange::number(Setting::GirthLevel, 0, 3, 2),
        SettingRange::switch(Setting::RateAdaptive),
        SettingRange::number(Setting::MotherColumns, 9, 24, 12),
        SettingRange::number(Setting::MotherRows, 4, 19, 10),
        SettingRange::list(Setting::Layers, 1, 1 << 18),
        SettingRange::list(Setting::LayerRepair, 0, MAX_SYMBOLS),
    ],
    ..Facts::USUAL
};

/// The rows and columns of the mother matrix, in rate-adaptive mode.
fn mother_size(code: &Code) -> Option<(u32, u32)> {
    (code.value(Setting::RateAdaptive) == 1)
        .then(|| (1 << code.value(Setting::MotherRows), 1 << code.value(Setting::MotherColumns)))
}

/// Shares the repair out as given, or else in proportion to the layers' sizes.
fn layers(code: &Code, k: u32, p: u32) -> Result<Vec<Layer>> {
    let sources = layer_sources(code, k)?;
    let given = code.list(Setting::LayerRepair);
    let total: u32 = given.iter().sum();
    if !given.is_empty() && (given.len() != code.list(Setting::Layers).len().max(1) || total != p) {
        return Err(Error::invalid(
            "layer-repair",
            format!("must have a value for each layer, and add up to the {p} repair symbols"),
        ));
    }
    let mut start = k;
    let layers = sources.into_iter().enumerate().map(|(index, source)| {
        let end = match given.get(index) {
            Some(own) if source.end < k => start + own,
            _ => k + (u64::from(p) * u64::from(source.end) / u64::from(k)) as u32,
        };
        Layer { source, repair: std::mem::replace(&mut start, end)..end }
    });
    Ok(layers.collect())
}

/// The rows and columns of a layer's own matrix, which covers the layers below it too.
fn matrix_size(code: &Code, layer: &Layer) -> (u32, u32) {
    let division = code.value(Setting::Division);
    (layer.repair.len() as u32 * division, layer.source.end * division)
}

impl Definition for FireFort {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn shape(&self, code: &Code, k: u32, p: u32) -> Result<Shape> {
        let division = code.value(Setting::Division);
        let recipe = Recipe::new(code);
        check_range(
            "source symbols (K) times the division",
            k * division,
            1_u8,
            FACTS.max_source_symbols,
        )?;
        check_range("repair symbols", p, 0_u8, MAX_SYMBOLS / division - k)?;
        let layers = layers(code, k, p)?;
        let sizes =
            || layers.iter().map(|layer| matrix_size(code, layer)).filter(|&(rows, _)| rows > 0);
        let mut grown: Vec<_> = sizes().collect();
        if let Some(mother) = mother_size(code) {
            check_range(
                "mother matrix's columns",
                mother.1,
                k * division,
                FACTS.max_source_symbols,
            )?;
            grown = vec![mother];
        }
        let mut steps = 0_u64;
        let mut pairs = 0;
        for (rows, columns) in grown {
            if let Some(weight) = recipe.weights(columns).max().filter(|&weight| weight > rows) {
                return Err(Error::invalid(
                    "repair symbols",
                    format!("give a matrix {rows} rows, fewer than its column weight of {weight}"),
                ));
            }
            steps = steps.saturating_add(recipe.steps(rows, columns));
            pairs += recipe.pairs(columns);
        }
        check_range(
            "work of edge growth (in steps; use a smaller block or girth)",
            steps,
            0_u8,
            MAX_GROWTH_STEPS,
        )?;
        let mother_rows = mother_size(code).map_or(0, |(rows, _)| rows);
        let entries: u64 = sizes()
            .map(|(rows, columns)| recipe.entries(columns) + u64::from(4 * rows.max(mother_rows)))
            .sum();
        Ok(Shape {
            // Growth lists each pair of a column's entries, in a quarter of an entry's memory.
            matrix_entries: entries.max(steps / STEPS_PER_ENTRY).max(pairs / 4),
            layers,
            division,
        })
    }

    /// The mother matrix is the matrix of an ordinary block, so all rates share it.
    fn parent(&self, params: &BlockParams) -> Option<BlockParams> {
        let code = params.code();
        let (rows, columns) = mother_size(params.code())?;
        let inherited = [
            Setting::N1,
            Setting::N2,
            Setting::HeavyShare,
            Setting::FieldEntries,
            Setting::GirthLevel,
        ];
        let mother = inherited.into_iter().try_fold(Code::new(code.scheme()), |mother, setting| {
            mother.with(setting, code.value(setting))
        });
        Some(
            mother
                .and_then(|mother| BlockParams::new(mother, columns, rows, 1))
                .expect("the shape has checked the mother matrix"),
        )
    }

    fn build(
        &self,
        params: &BlockParams,
        parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        let code = params.code();
        let mut all_rows = Vec::new();
        for (rows, columns) in params
            .layers()
            .iter()
            .map(|layer| matrix_size(code, layer))
            .filter(|&(rows, _)| rows > 0)
        {
            all_rows.extend(match parent.and_then(Construction::graph) {
                Some(mother) => matrix::puncture(&mother.matrix, rows, columns),
                None => Recipe::new(code).grow(rows, columns),
            });
        }
        let rows = all_rows.len() as u32;
        let columns = params.source_symbols() * params.shape().division;
        let entries = (0..).zip(&all_rows).flat_map(|(row, entries)| {
            entries.iter().map(move |&(column, weight)| (row, column, weight))
        });
        let matrix = Matrix::from_entries(rows, entries.chain(staircase(columns, rows)));
        Arc::new(ParityCode::new(
            params,
            matrix,
            Order::shuffled(params.repair_symbols(), &mut Prng::new(1)),
        ))
    }
}

impl Advice for FireFort {
    fn failure(&self, code: &Code, k: u32, p: u32, received: u32) -> f64 {
        let lightest =
            Recipe::new(code).weights(k * code.value(Setting::Division)).min().unwrap_or(3);
        failure_of_staircase_like(k, p, 0, lightest, received)
    }

    fn usable_repair(&self, code: &Code, k: u32, p: u32) -> u32 {
        let given = code.list(Setting::LayerRepair);
        if !given.is_empty() {
            return p.max(given.iter().sum());
        } else if p == 0 || mother_size(code).is_some() {
            return p;
        }
        // Enough that the smallest layer's share exceeds the heavier column weight.
        let weight = code.value(Setting::N1).max(code.value(Setting::N2));
        let rows = (weight + u32::from(k > 1)).div_ceil(code.value(Setting::Division));
        let smallest = layer_sources(code, k)
            .ok()
            .and_then(|sources| sources.iter().map(|source| source.len() as u32).min());
        p.max(
            (u64::from(rows) * u64::from(k))
                .div_ceil(smallest.unwrap_or(k).max(1).into())
                .min(MAX_SYMBOLS.into()) as u32,
        )
    }

    fn is_degenerate(&self, code: &Code, k: u32, p: u32) -> bool {
        let is_full = |layer: &Layer| {
            let (rows, columns) = matrix_size(code, layer);
            columns > 1 && Recipe::new(code).weights(columns).all(|weight| weight == rows)
        };
        let is_grown_binary = mother_size(code).is_none() && code.value(Setting::FieldEntries) == 0;
        is_grown_binary && layers(code, k, p).is_ok_and(|layers| layers.iter().any(is_full))
    }

    fn usual_repair(&self, code: &Code) -> Option<u32> {
        Some(code.list(Setting::LayerRepair))
            .filter(|given| !given.is_empty())
            .map(|given| given.iter().sum())
    }

    fn usual_source_symbols(&self, code: &Code) -> u32 {
        mother_size(code).map_or(2048, |(_, columns)| columns.min(2048))
            / code.value(Setting::Division)
    }

    fn symbol_size_unit(&self, code: &Code, _size: usize) -> usize {
        code.value(Setting::Division) as usize
    }

    fn stronger_codes(&self, code: &Code) -> Vec<Code> {
        vec![super::ldpc::with_strong_n1(code)]
    }
}
