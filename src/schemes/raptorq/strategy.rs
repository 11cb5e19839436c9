//! Chooses, for each job, between solving the sparse system and applying dense generator rows.

use fecund_kernels::{Bank, Slot};

use super::equations::Equations;
use super::generator::Generator;
use crate::Layer;
use crate::plan::cost;
use crate::schemes::{Construction, Kept, Losses, Planner};
use crate::solver::Stall;

/// What a sparse plan costs to run, and the solver steps to make it, for each intermediate symbol.
const SPARSE_COST: f64 = 30.0;
const SPARSE_STEPS: f64 = 250.0;

/// The share of that cost which is left when few symbols are wanted, and no second pass is needed.
const ONE_PASS: f64 = 0.55;

pub(super) struct RaptorQ {
    equations: Equations,
    generator: Generator,
}

impl RaptorQ {
    pub(super) fn new(layers: &[Layer]) -> Self {
        Self { equations: Equations::new(layers), generator: Generator::default() }
    }

    fn sparse_cost(&self, outputs: usize) -> f64 {
        SPARSE_COST * f64::from(self.equations.intermediate_symbols()) + 8.0 * outputs as f64
    }

    fn dense_cost(&self, outputs: usize, planner: &Planner) -> f64 {
        outputs as f64
            * self.equations.source_symbols() as f64
            * cost::product(planner.kernel, outputs)
    }

    fn plan_repair_densely(&self, esis: &[u32], planner: &mut Planner) {
        self.generator.fill(&self.equations, esis.iter().copied(), planner);
        planner.dense.plan_repair(self.equations.source_symbols(), &mut planner.plan);
    }

    fn plan_repair_sparsely(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        self.equations.describe_repair(esis, planner);
        planner.solve()
    }

    /// Uses the first `rows` received symbols.
    fn recover_densely(
        &self,
        losses: Losses<'_>,
        rows: usize,
        planner: &mut Planner,
    ) -> Result<(), Stall> {
        let k = self.equations.source_symbols();
        planner.budget.spend(Generator::steps(&self.equations, rows) as u64)?;
        self.generator.fill(
            &self.equations,
            losses.received[..rows].iter().map(|&(esi, _)| esi),
            planner,
        );
        planner.dense.invert(k, losses.missing, planner.kernel)?;
        planner.dense.plan_recovery(k, losses, &mut planner.plan);
        Ok(())
    }

    /// Uses the first `rows` received symbols.
    fn recover_sparsely(
        &self,
        losses: Losses<'_>,
        rows: usize,
        planner: &mut Planner,
    ) -> Result<(), Stall> {
        self.equations
            .describe_recovery(Losses { received: &losses.received[..rows], ..losses }, planner);
        planner.solve()
    }

    fn prefers_dense_recovery(&self, losses: Losses<'_>, planner: &Planner) -> bool {
        let lost = losses.missing.len();
        let dense_steps = Generator::steps(&self.equations, lost)
            + (lost as f64).powi(2) * (8.0 + lost as f64 / 16.0);
        let sparse_steps = SPARSE_STEPS * f64::from(self.equations.intermediate_symbols());
        self.equations.layers().len() == 1
            && !planner.outcome_only
            && self.dense_cost(lost, planner) + planner.cost_of_steps(dense_steps)
                < ONE_PASS * self.sparse_cost(lost) + planner.cost_of_steps(sparse_steps)
    }
}

impl Construction for RaptorQ {
    fn bytes(&self) -> usize {
        self.equations.bytes() + Generator::bytes(&self.equations)
    }

    fn plan_repair(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        // The plan is cached, so only its running time counts. Near the crossing, measure it.
        let is_dense_possible =
            self.equations.layers().len() == 1 && esis.len() <= usize::from(u16::MAX);
        let dense_cost =
            if is_dense_possible { self.dense_cost(esis.len(), planner) } else { f64::INFINITY };
        if dense_cost > 0.5 * self.sparse_cost(esis.len()) {
            self.plan_repair_sparsely(esis, planner)?;
            if cost::of_program(planner.kernel, &planner.plan) <= dense_cost {
                return Ok(());
            }
            planner.plan.reset(self.equations.source_symbols() as u32, esis.len() as u32);
        }
        self.plan_repair_densely(esis, planner);
        Ok(())
    }

    fn kept(&self) -> Kept {
        Kept { source: false, computed: self.equations.intermediate_symbols() }
    }

    fn plan_kept(&self, planner: &mut Planner) -> Result<(), Stall> {
        self.equations.describe_intermediate(&mut planner.system);
        planner.solve()
    }

    fn terms(&self, esi: u32, _part: u32, term: &mut dyn FnMut(Slot, u8)) {
        self.equations.for_each_term(esi, |symbol| term(Slot::new(Bank::Repair, symbol), 1));
    }

    fn plan_recovery(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall> {
        // A few surplus symbols nearly always do, so the rest is looked at only if they fail.
        let (lost, all) = (losses.missing.len(), losses.received.len());
        let is_final = |outcome, rows| rows == all || !matches!(outcome, Err(Stall::Deficient(_)));
        if self.prefers_dense_recovery(losses, planner) {
            for rows in [lost, all.min(lost + 8)] {
                let outcome = self.recover_densely(losses, rows, planner);
                if is_final(outcome, rows) {
                    return outcome;
                }
            }
        }
        let rows = all.min(lost + 32 + self.equations.source_symbols() / 8);
        let outcome = self.recover_sparsely(losses, rows, planner);
        if is_final(outcome, rows) { outcome } else { self.recover_sparsely(losses, all, planner) }
    }

    fn reads_first(&self, losses: Losses<'_>, planner: &Planner) -> bool {
        // The sparse plan sums the source symbols last, from intermediate ones alone.
        !self.prefers_dense_recovery(losses, planner)
    }

    fn repair_at(&self, position: u32) -> u32 {
        // Each layer in turn, from the top, takes its share of the positions that are left.
        let mut position = u64::from(position);
        for layer in self.equations.layers().rev() {
            let share = |positions: u64| {
                positions * layer.source.len() as u64 / u64::from(layer.source.end)
            };
            if share(position + 1) > share(position) {
                return layer.repair.start + share(position) as u32;
            }
            position -= share(position);
        }
        unreachable!("the base layer takes every position that is left")
    }
}

#[cfg(test)]
mod tests {
    use fecund_kernels::{Program, Symbols, Workspace};

    use super::*;
    use crate::plan::execute;
    use crate::random::Random;

    const SIZE: usize = 5;

    fn run(plan: &Program, block: &mut [u8], repair: &mut [u8]) {
        let (block, repair) = (Symbols::exclusive(block, SIZE), Symbols::exclusive(repair, SIZE));
        execute(
            Default::default(),
            plan,
            block,
            repair,
            &mut Workspace::default(),
            Default::default(),
        );
    }

    #[test]
    fn both_strategies_give_the_same_bytes_and_the_same_verdict() {
        let mut random = Random::new(1);
        let mut failures = 0;
        for (k, lost, trials) in [
            (1, 1, 300),
            (10, 10, 600),
            (11, 3, 600),
            (100, 40, 50),
            (1100, 17, 3),
            (1101, 35, 3),
            (9000, 2, 2),
        ] {
            let code = RaptorQ::new(&[Layer { source: 0..k, repair: k..1 << 24 }]);
            let mut source: Vec<u8> = (0..k as usize * SIZE).map(|_| random.next() as u8).collect();
            let mut planner = Planner::default();
            for _ in 0..trials {
                let esis: Vec<u32> =
                    (0..lost).map(|i| k + 100_000 * i + random.below(100_000)).collect();
                let [mut dense, mut sparse] = [(); 2].map(|()| vec![0; esis.len() * SIZE]);
                planner.plan.reset(k, lost);
                code.plan_repair_densely(&esis, &mut planner);
                run(&planner.plan, &mut source, &mut dense);
                planner.plan.reset(k, lost);
                code.plan_repair_sparsely(&esis, &mut planner).unwrap();
                run(&planner.plan, &mut source, &mut sparse);
                assert_eq!(dense, sparse);

                let mut missing: Vec<u32> = (0..k).collect();
                random.shuffle(&mut missing);
                missing.truncate(lost as usize);
                missing.sort();
                let received: Vec<_> =
                    (0..).zip(&esis).map(|(i, &esi)| (esi, Slot::new(Bank::Repair, i))).collect();
                let losses = Losses { missing: &missing, received: &received, layers: 1 };
                let outcomes =
                    [RaptorQ::recover_densely, RaptorQ::recover_sparsely].map(|recover| {
                        planner.plan.reset(k, lost);
                        recover(&code, losses, esis.len(), &mut planner)?;
                        let mut block = source.clone();
                        missing
                            .iter()
                            .for_each(|&esi| block[esi as usize * SIZE..][..SIZE].fill(0xEE));
                        run(&planner.plan, &mut block, &mut dense);
                        assert_eq!(block, source);
                        Ok::<_, Stall>(())
                    });
                assert_eq!(outcomes[0], outcomes[1]);
                failures += usize::from(outcomes[0].is_err());
            }
        }
        assert!(failures > 0, "no trial was rank-deficient");
    }
}
