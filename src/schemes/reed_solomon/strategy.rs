//! The ways to multiply by the generator, of which the cost model picks one for each job.

use fecund_kernels::{Bank, Slot};

use super::karatsuba::Splitter;
use super::matrix::Generator;
use crate::plan::cost::{self, Multiplication, Purpose};
use crate::schemes::{Construction, Intermediates};
use crate::solver::{Losses, Planner, Stall};

impl Generator {
    fn encode(&self, how: Multiplication, esis: &[u32], planner: &mut Planner) {
        match how {
            Multiplication::Plain => {
                planner.dense.generator.clear();
                esis.iter()
                    .for_each(|&esi| planner.dense.generator.extend_from_slice(self.row(esi)));
                planner.dense.plan_repair(self.k, &mut planner.plan);
            }
            Multiplication::Split { levels } => {
                planner.with_buffers(|splitter: &mut Splitter, planner| {
                    splitter.plan_repair(self, esis, levels, &mut planner.plan)
                })
            }
            Multiplication::Transform => self.encoding(esis).write_transform(&mut planner.plan),
        }
    }

    fn recover(&self, by_transform: bool, losses: Losses<'_>, planner: &mut Planner) {
        if by_transform {
            self.recovery(losses).write_transform(&mut planner.plan);
        } else {
            self.recovery(losses).write_plain(&mut planner.dense.generator, &mut planner.plan);
        }
    }
}

impl Construction for Generator {
    fn bytes(&self) -> usize {
        self.rows.len() + size_of_val(&self.points[..])
    }

    fn plan_repair(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        let is_run = esis.windows(2).all(|pair| pair[0] + 1 == pair[1]);
        self.encode(
            cost::cauchy_encoding(planner.kernel, self.k, esis.len(), is_run),
            esis,
            planner,
        );
        Ok(())
    }

    fn intermediates(&self) -> Intermediates {
        Intermediates { source: true, computed: 0 }
    }

    fn plan_intermediates(&self, _planner: &mut Planner) -> Result<(), Stall> {
        Ok(())
    }

    fn terms(&self, esi: u32, _part: u32, term: &mut dyn FnMut(Slot, u8)) {
        (0..)
            .zip(self.row(esi))
            .for_each(|(source, &coefficient)| term(Slot::new(Bank::Source, source), coefficient));
    }

    fn plan_recovery(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall> {
        if planner.purpose == Purpose::Outcome {
            return Ok(());
        }
        let lost = losses.missing.len();
        let by_transform =
            cost::recovers_by_transform(planner.kernel, self.k, lost, planner.purpose);
        self.recover(by_transform, losses, planner);
        Ok(())
    }

    fn repair_at(&self, position: u32) -> u32 {
        self.k as u32 + position
    }
}

#[cfg(test)]
mod tests {
    use fecund_kernels::{Kernel, Symbols, Workspace};

    use super::super::{MAX_SYMBOLS, ReedSolomon};
    use super::*;
    use crate::plan::execute;

    /// Every strategy against the plain product, on a run of the repair symbols.
    fn check(
        form: &ReedSolomon,
        [k, p]: [u32; 2],
        size: usize,
        planner: &mut Planner,
        random: &mut fastrand::Rng,
    ) {
        let (code, first) = (form.generator(k, p), random.u32(..4) / 3 * random.u32(..p));
        let (esis, mut workspace) = (Vec::from_iter(k + first..k + p), Workspace::default());
        let mut source: Vec<u8> = (0..k as usize * size).map(|_| random.u8(..)).collect();
        let mut run = |planner: &Planner, block: &mut [u8], repair: &mut [u8]| {
            let (block, repair) =
                (Symbols::exclusive(block, size), Symbols::exclusive(repair, size));
            execute(
                planner.kernel,
                &planner.plan,
                block,
                repair,
                &mut workspace,
                Default::default(),
            );
        };
        let split = Multiplication::Split { levels: 1 + random.u32(..4) };
        let [mut repair, second, third] = [Multiplication::Plain, split, Multiplication::Transform]
            .map(|how| {
                let mut repair = vec![0xEE; esis.len() * size];
                planner.plan.reset(k, esis.len() as u32);
                code.encode(how, &esis, planner);
                run(planner, &mut source, &mut repair);
                repair
            });
        assert!(
            repair == second && repair == third,
            "{k} + {p} from {first}, {split:?} on {}",
            planner.kernel
        );

        let mut missing = Vec::from_iter(0..k);
        let mut received: Vec<_> =
            (0..).zip(&esis).map(|(i, &esi)| (esi, Slot::new(Bank::Repair, i))).collect();
        random.shuffle(&mut missing);
        random.shuffle(&mut received);
        let most = k.min(esis.len() as u32);
        missing.truncate(most.min(1 + random.u32(..2 * most)) as usize);
        missing.sort_unstable();
        let losses =
            Losses { missing: &missing, received: &received, layers: 1, intermediates: None };
        for by_transform in [false, true] {
            planner.plan.reset(k, esis.len() as u32);
            code.recover(by_transform, losses, planner);
            let mut block = source.clone();
            missing.iter().for_each(|&esi| block[esi as usize * size..][..size].fill(0xEE));
            run(planner, &mut block, &mut repair);
            assert!(block == source, "{k} + {p} without {missing:?} on {}", planner.kernel);
        }
    }

    fn check_every_shape(form: &ReedSolomon) {
        let (mut planner, mut random) = (Planner::default(), fastrand::Rng::with_seed(1));
        for shape in (1..MAX_SYMBOLS).flat_map(|k| (1..=MAX_SYMBOLS - k).map(move |p| [k, p])) {
            check(form, shape, 3, &mut planner, &mut random);
        }
    }

    #[test]
    fn every_strategy_agrees_at_every_cauchy_shape() {
        check_every_shape(&ReedSolomon::Cauchy);
    }

    #[test]
    fn every_strategy_agrees_at_every_vandermonde_shape() {
        check_every_shape(&ReedSolomon::Vandermonde);
    }

    #[test]
    fn every_strategy_agrees_on_every_kernel() {
        let mut random = fastrand::Rng::with_seed(2);
        for (kernel, round) in
            Kernel::available().flat_map(|kernel| (0..30).map(move |round| (kernel, round)))
        {
            let (form, k) = (
                &[ReedSolomon::Cauchy, ReedSolomon::Vandermonde][round % 2],
                1 + random.u32(..254),
            );
            let (shape, size) = ([k, 1 + random.u32(..MAX_SYMBOLS - k)], 1 + random.usize(..900));
            let mut planner = Planner::default();
            planner.kernel = kernel;
            check(form, shape, size, &mut planner, &mut random);
        }
    }
}
