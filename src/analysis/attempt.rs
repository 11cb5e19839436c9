//! Whether a set of symbols decodes, judged by their IDs alone.

use crate::block::Recovery;
use crate::engine::{Engine, Scratch};
use crate::plan::cost::Purpose;
use crate::schemes::{BlockParams, Construction};
use crate::solver::{Budget, Stall};

/// `missing` are source ESIs, ascending, and `repair` the repair ESIs that are at hand.
pub(super) fn attempt(
    engine: &Engine,
    params: &BlockParams,
    construction: &dyn Construction,
    missing: impl Iterator<Item = u32>,
    repair: &[u32],
) -> Result<(), Stall> {
    engine.with_scratch(|Scratch { planner, symbols, .. }| {
        planner.budget = Budget(engine.limits().solver_work);
        symbols.missing.clear();
        symbols.missing.extend(missing);
        let mut recovery = Recovery { engine, params, planner, symbols };
        recovery.begin(repair, 0);
        recovery.planner.purpose = Purpose::Outcome;
        recovery.plan(construction, params.layers().len(), None)
    })
}
