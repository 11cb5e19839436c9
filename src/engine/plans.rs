//! Constructions and encoding plans, from the cache where it has them.

use std::sync::{Arc, MutexGuard, PoisonError, Weak};

use fecund_kernels::{Kernel, Plan};
use foldhash::HashMap;

use super::{Engine, Shared};
use crate::error::Result;
use crate::plan::cost::Purpose;
use crate::schemes::{BlockParams, Code, Construction, Scheme};
use crate::solver::{Budget, Planner};

/// A construction this large is shared among its users even if the cache has no room for it.
const LEAST_TRACKED_BYTES: usize = 64 << 10;

pub(super) type InUse = HashMap<Key, Weak<dyn Construction>>;

/// What an encoding plan computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum WantedSymbols {
    /// The symbols that a loaded encoder keeps.
    Intermediates,
    /// Repair symbols with consecutive ESIs.
    Esis { first: u32, count: u32 },
    /// Repair symbols at consecutive positions of the sending order.
    Positions { first: u32, count: u32 },
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Key {
    /// The construction of all blocks that are padded to this size.
    Padded(Scheme, u32),
    Exact {
        code: Code,
        source_symbols: u32,
        repair_symbols: u32,
        /// `None` for the construction itself. The kernel decides which plan is fastest.
        plan: Option<(WantedSymbols, Kernel)>,
    },
}

impl Key {
    fn exact(params: &BlockParams, plan: Option<(WantedSymbols, Kernel)>) -> Self {
        let code = params.code().clone();
        let source_symbols = params.source_symbols();
        let repair_symbols = if code.scheme().is_rateless() { 0 } else { params.repair_symbols() };
        Self::Exact { code, source_symbols, repair_symbols, plan }
    }

    fn of_construction(params: &BlockParams) -> Self {
        let scheme = params.code().scheme();
        match scheme.definition().padded_size(params.source_symbols()) {
            Some(size) => Self::Padded(scheme, size),
            None => Self::exact(params, None),
        }
    }
}

#[derive(Clone)]
pub(super) enum Cached {
    Construction(Arc<dyn Construction>),
    Plan(Arc<Plan>),
}

impl Shared {
    fn in_use(&self) -> MutexGuard<'_, InUse> {
        self.in_use.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Engine {
    pub(crate) fn construction(&self, params: &BlockParams) -> Arc<dyn Construction> {
        let key = Key::of_construction(params);
        let Key::Padded(scheme, size) = key else { return self.cached(key, || params.clone()) };
        let padded = self.cached(key, || {
            BlockParams::new(scheme, size, 0, 1).expect("a scheme pads to a size that it has")
        });
        padded.clone().shortened(params.source_symbols()).unwrap_or(padded)
    }

    fn cached(&self, key: Key, params: impl FnOnce() -> BlockParams) -> Arc<dyn Construction> {
        if let Some(Cached::Construction(construction)) = self.shared.cache.get(&key) {
            return construction;
        }
        if let Some(construction) = self.shared.in_use().get(&key).and_then(Weak::upgrade) {
            return construction;
        }
        let params = &params();
        let definition = params.code().scheme().definition();
        let parent = definition.parent(params).map(|parent| self.construction(&parent));
        let construction = definition.build(params, parent.as_deref());
        if construction.bytes() >= LEAST_TRACKED_BYTES {
            let mut in_use = self.shared.in_use();
            in_use.retain(|_, construction| construction.strong_count() > 0);
            in_use.insert(key.clone(), Arc::downgrade(&construction));
        }
        self.shared.cache.insert(
            key,
            Cached::Construction(construction.clone()),
            construction.bytes(),
        );
        construction
    }

    /// Has the cache count what planning has added to a block's construction.
    pub(crate) fn count_growth(&self, params: &BlockParams, planner: &mut Planner) {
        if std::mem::take(&mut planner.has_grown) {
            self.shared.cache.recount(&Key::of_construction(params), |cached| match cached {
                Cached::Construction(construction) => construction.bytes(),
                Cached::Plan(plan) => plan.capacity(),
            });
        }
    }

    /// A plan that is run many times. One that is slow to make is cached.
    pub(crate) fn encoding_plan(
        &self,
        params: &BlockParams,
        construction: &dyn Construction,
        wanted: WantedSymbols,
        planner: &mut Planner,
        esis: &mut Vec<u32>,
    ) -> Result<Arc<Plan>> {
        if !construction.plans_quickly() {
            // It goes into the cache, for whoever asks next.
            planner.purpose = Purpose::Reuse;
        }
        let mut make = || {
            self.plan_encoding(params, construction, wanted, planner, esis)?;
            Ok(Arc::new(planner.plan.clone()))
        };
        if construction.plans_quickly() {
            return make();
        }
        let key = Key::exact(params, Some((wanted, self.kernel)));
        if let Some(Cached::Plan(plan)) = self.shared.cache.get(&key) {
            return Ok(plan);
        }
        let plan = make()?;
        self.shared.cache.insert(key, Cached::Plan(plan.clone()), plan.capacity());
        Ok(plan)
    }

    /// Leaves the plan for `wanted` in the planner.
    pub(crate) fn plan_encoding(
        &self,
        params: &BlockParams,
        construction: &dyn Construction,
        wanted: WantedSymbols,
        planner: &mut Planner,
        esis: &mut Vec<u32>,
    ) -> Result<()> {
        let division = params.shape().division;
        let k = params.source_symbols();
        planner.budget = Budget(self.limits.solver_work);
        esis.clear();
        match wanted {
            WantedSymbols::Intermediates => {}
            WantedSymbols::Esis { first, count } => esis.extend((0..count).map(|i| first + i)),
            WantedSymbols::Positions { first, count } => {
                esis.extend((0..count).map(|i| construction.repair_at(first + i)))
            }
        }
        let outcome = if wanted == WantedSymbols::Intermediates {
            planner.plan.reset(k * division, construction.intermediates().computed);
            construction.plan_intermediates(planner)
        } else {
            planner.plan.reset(k * division, esis.len() as u32 * division);
            construction.plan_repair(esis, planner)
        };
        self.count_growth(params, planner);
        outcome.map_err(|stall| self.explain(stall, 0))
    }
}
