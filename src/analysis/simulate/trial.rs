//! One trial: an order of arrival, and the shortest start of it that decodes.

use fecund_kernels::{Bank, Slot};
use foldhash::HashMap;

use super::Simulation;
use crate::analysis::Channel;
use crate::analysis::attempt::attempt;
use crate::analysis::random::Random;
use crate::block::Decoding;
use crate::engine::Engine;
use crate::error::Result;
use crate::schemes::{Construction, Frontier};
use crate::solver::Stall;

pub(super) struct Trial<'a> {
    simulation: &'a Simulation,
    engine: &'a Engine,
    construction: &'a dyn Construction,
    random: Random,
    channel: Option<Channel>,
    /// The ESIs that have arrived. They are drawn only as needed, since there may be millions.
    arrived: Vec<u32>,
    sent: u32,
    /// The entries of a Fisher-Yates shuffle that are not in their first place.
    displaced: HashMap<u32, u32>,
    has_source: Vec<bool>,
    repair: Vec<u32>,
    frontier: Frontier,
}

impl<'a> Trial<'a> {
    pub(super) fn new(
        simulation: &'a Simulation,
        engine: &'a Engine,
        construction: &'a dyn Construction,
    ) -> Self {
        let (arrived, displaced, has_source, repair, frontier) = Default::default();
        let random = Random::new(0);
        let channel = None;
        Self {
            simulation,
            engine,
            construction,
            random,
            channel,
            arrived,
            sent: 0,
            displaced,
            has_source,
            repair,
            frontier,
        }
    }

    /// The number of symbols after which the block decodes, if it ever does.
    pub(super) fn run(&mut self, seed: u64) -> Result<Option<usize>> {
        self.random = Random::new(seed);
        self.channel = self.simulation.channel.as_ref().map(|channel| channel.reseeded(seed));
        self.arrived.clear();
        self.displaced.clear();
        self.sent = 0;
        match self.simulation.decoding {
            Decoding::Iterative => Ok(self.peel()),
            Decoding::MaximumLikelihood => self.search(),
        }
    }

    /// Waits for `count` symbols, and returns how many of them come.
    fn await_symbols(&mut self, count: usize) -> usize {
        let params = &self.simulation.params;
        let k = params.source_symbols();
        let n = params.source_symbols() + params.repair_symbols();
        while self.arrived.len() < count && self.sent < n {
            let position = match &mut self.channel {
                Some(channel) => (!channel.loses_next()).then_some(self.sent),
                None => {
                    let first = self.displaced.remove(&self.sent).unwrap_or(self.sent);
                    let pick = self.sent + self.random.below(n - self.sent);
                    Some(if pick == self.sent {
                        first
                    } else {
                        self.displaced.insert(pick, first).unwrap_or(pick)
                    })
                }
            };
            self.sent += 1;
            self.arrived.extend(position.map(|position| {
                if position < k { position } else { self.construction.repair_at(position - k) }
            }));
        }
        count.min(self.arrived.len())
    }

    fn peel(&mut self) -> Option<usize> {
        let code = self.construction.graph()?;
        self.frontier.reset(code);
        let mut count = 0;
        while !self.frontier.is_complete() {
            count += 1;
            if self.await_symbols(count) < count {
                return None;
            }
            self.frontier.receive(code, self.arrived[count - 1], Slot::new(Bank::Repair, 0));
            self.frontier.advance(code, 0);
        }
        Some(count)
    }

    /// A failure says how many more symbols are needed at least, which is usually the answer.
    /// Where it is not, strides double until one succeeds, and bisection does the rest.
    fn search(&mut self) -> Result<Option<usize>> {
        let mut least = self.simulation.params.source_symbols() as usize;
        let mut enough = None;
        let mut failures = 0_u32;
        while enough != Some(least) {
            let stride = (1 << failures.saturating_sub(2).min(24)) - 1;
            let count =
                self.await_symbols(enough.map_or(least + stride, |enough| least.midpoint(enough)));
            if count < least {
                return Ok(None);
            }
            match self.attempt(count) {
                Ok(()) => enough = Some(count),
                Err(Stall::Deficient(lacking)) => {
                    (least, failures) = (count + lacking as usize, failures + 1)
                }
                Err(stall) => return Err(self.engine.explain(stall, 0)),
            }
        }
        Ok(enough)
    }

    fn attempt(&mut self, count: usize) -> Result<(), Stall> {
        let engine = self.engine;
        let params = &self.simulation.params;
        self.has_source.clear();
        self.has_source.resize(params.source_symbols() as usize, false);
        self.repair.clear();
        for &esi in &self.arrived[..count] {
            match self.has_source.get_mut(esi as usize) {
                Some(has) => *has = true,
                None => self.repair.push(esi),
            }
        }
        let missing = (0..).zip(&self.has_source).filter(|(_, has)| !**has).map(|(esi, _)| esi);
        attempt(engine, params, self.construction, missing, &self.repair)
    }
}
