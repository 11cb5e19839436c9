//! The ways to multiply by the generator, of which the cost model picks one for each job.

use fecund_kernels::{Bank, MOST_OUTPUTS_IN_PLACE, Slot};

use super::cosets::{Transformer, occupancy};
use super::field::Field;
use super::karatsuba::Splitter;
use super::matrix::{Generator, Point, Spacing};
use super::product::CauchyProduct;
use crate::plan::cost::{Cauchy, Multiplication, Purpose};
use crate::schemes::{AnySymbols, Construction, Intermediates};
use crate::solver::{Losses, Planner, Stall};

/// Enough for about two thousand symbols. The plans of larger codes grow as they need to.
const MOST_RESERVED_MOVES: usize = 1 << 14;

#[derive(Default)]
struct Buffers {
    product: CauchyProduct,
    transformer: Transformer,
    splitter: Splitter,
}

fn in_repair_bank(esis: &[u32]) -> impl Iterator<Item = (u32, Slot)> {
    (0..).zip(esis).map(|(index, &esi)| (esi, Slot::new(Bank::Repair, index)))
}

impl Generator {
    fn choose(
        &self,
        product: &mut CauchyProduct,
        is_toeplitz: bool,
        planner: &Planner,
    ) -> Multiplication {
        let job = Cauchy {
            kernel: planner.kernel,
            purpose: planner.purpose,
            has_words: self.field == Field::Words,
            sources: self.k,
            outputs: product.outputs.len(),
        };
        if job.is_surely_plain() {
            Multiplication::Plain
        } else if self.spacing == Spacing::Powers {
            job.on_powers(is_toeplitz)
        } else {
            product.sort();
            job.on_consecutive(
                &occupancy(&product.inputs.points),
                &occupancy(&product.outputs.points),
            )
        }
    }

    fn multiply(&self, how: Multiplication, buffers: &mut Buffers, planner: &mut Planner) {
        let Buffers { product, transformer, .. } = buffers;
        let plan = &mut planner.plan;
        match how {
            Multiplication::Cosets { bits } => transformer.write(self.field, product, bits, plan),
            _ if self.field == Field::Words => transformer.write_plain(product, plan),
            Multiplication::WholeField => product.write_whole_field(plan),
            Multiplication::Plain | Multiplication::Split { .. } => {
                if product.outputs.len() > MOST_OUTPUTS_IN_PLACE {
                    product.move_from_gaps(plan);
                }
                product.write_plain(&mut planner.dense.generator, plan);
            }
        }
    }

    fn plan_product(
        &self,
        missing: &[u32],
        repair: &[(u32, Slot)],
        wanted: impl Iterator<Item = (u32, Slot)>,
        planner: &mut Planner,
    ) {
        planner.with_buffers(|buffers: &mut Buffers, planner| {
            buffers.product.set(self, missing, &repair[..missing.len()], wanted);
            let how = self.choose(&mut buffers.product, false, planner);
            self.multiply(how, buffers, planner);
        });
    }

    /// Makes room for any product of this code, so that a later pattern of loss allocates nothing.
    fn reserve(&self, planner: &mut Planner) {
        let symbols = self.points.len();
        let points = self.spectrum.len();
        // No strategy with more moves than this is the cheapest.
        let moves = (2 * points + 5 * symbols).min(MOST_RESERVED_MOVES);
        planner.plan.reserve_product(symbols, self.rows.len().max(2 * symbols), moves);
        planner.dense.generator.clear();
        planner.dense.generator.reserve(self.rows.len());
        planner.with_buffers(|buffers: &mut Buffers, _| {
            buffers.product.reserve(self);
            buffers.transformer.reserve(points, moves);
        });
    }

    /// Plans the computed intermediate symbols from `first` on: all the repair, for GF(2^16).
    fn plan_computed(&self, first: Slot, planner: &mut Planner) {
        let count = self.intermediates().computed;
        let wanted = (0..count).map(|index| (self.repair_at(index), first.offset(index)));
        self.plan_product(&[], &[], wanted, planner);
    }
}

impl Construction for Generator {
    fn bytes(&self) -> usize {
        self.rows.len() + self.points.len() * size_of::<Point>() + 2 * self.spectrum.len()
    }

    fn plan_repair(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        let is_run = esis.windows(2).all(|pair| pair[0] + 1 == pair[1]);
        planner.with_buffers(|buffers: &mut Buffers, planner| {
            buffers.product.set(self, &[], &[], in_repair_bank(esis));
            match self.choose(&mut buffers.product, is_run, planner) {
                Multiplication::Split { levels } => {
                    buffers.splitter.plan_repair(self, esis, levels, &mut planner.plan)
                }
                how => self.multiply(how, buffers, planner),
            }
        });
        Ok(())
    }

    /// One repair symbol over GF(2^16) costs nearly as much as all of them, so those are kept.
    fn intermediates(&self) -> Intermediates {
        let computed = if self.field == Field::Words { self.points.len() - self.k } else { 0 };
        Intermediates { source: true, computed: computed as u32 }
    }

    fn plan_intermediates(&self, planner: &mut Planner) -> Result<(), Stall> {
        self.plan_computed(Slot::new(Bank::Repair, 0), planner);
        Ok(())
    }

    fn terms(&self, esi: u32, _part: u32, term: &mut dyn FnMut(Slot, u8)) {
        if self.field == Field::Words {
            term(Slot::new(Bank::Repair, self.position_of(esi)), 1);
            return;
        }
        (0..)
            .zip(self.row(esi))
            .for_each(|(source, &coefficient)| term(Slot::new(Bank::Source, source), coefficient));
    }

    fn plan_recovery(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall> {
        if planner.purpose == Purpose::Outcome {
            return Ok(());
        }
        let wanted = losses.missing.iter().map(|&esi| (esi, Slot::new(Bank::Source, esi)));
        self.plan_product(losses.missing, losses.received, wanted, planner);
        if let Some(first) = losses.intermediates {
            self.plan_computed(first, planner);
        }
        Ok(())
    }

    fn reads_first(&self, _losses: Losses<'_>, _planner: &Planner) -> bool {
        true
    }

    fn repair_at(&self, position: u32) -> u32 {
        self.k as u32 + position
    }

    fn reed_solomon(&self) -> Option<&dyn AnySymbols> {
        Some(self)
    }
}

impl AnySymbols for Generator {
    fn plan_symbols(&self, losses: Losses<'_>, wanted: &[(u32, Slot)], planner: &mut Planner) {
        self.reserve(planner);
        self.plan_product(losses.missing, losses.received, wanted.iter().copied(), planner);
    }

    fn coefficient(&self, repair: u32, source: u32) -> Option<u8> {
        (self.field == Field::Bytes).then(|| self.row(repair)[source as usize])
    }
}

#[cfg(test)]
mod tests {
    use fecund_kernels::{Kernel, Symbols, Workspace};

    use super::super::{ReedSolomon, leopard};
    use super::*;
    use crate::plan::execute;

    const FORMS: [ReedSolomon; 4] =
        [ReedSolomon::Cauchy, ReedSolomon::Vandermonde, ReedSolomon::Backblaze, ReedSolomon::Isal];

    fn strategies(code: &Generator, random: &mut fastrand::Rng) -> Vec<Multiplication> {
        let cosets =
            Multiplication::Cosets { bits: random.u32(3..=code.spectrum.len().ilog2().max(3)) };
        match (code.field, code.spacing) {
            (Field::Words, _) => vec![Multiplication::Plain, cosets],
            (_, Spacing::Consecutive) => {
                vec![Multiplication::Plain, cosets, Multiplication::WholeField]
            }
            (_, Spacing::Powers) => {
                let split = Multiplication::Split { levels: random.u32(1..5) };
                vec![Multiplication::Plain, split, Multiplication::WholeField]
            }
        }
    }

    /// Every strategy against the plain product, on a run of the repair symbols.
    fn check(code: &Generator, size: usize, planner: &mut Planner, random: &mut fastrand::Rng) {
        let k = code.k as u32;
        let end = code.points.len() as u32;
        let esis = Vec::from_iter(k + random.u32(..4) / 3 * random.u32(..end - k)..end);
        let mut workspace = Workspace::default();
        let mut buffers = Buffers::default();
        let mut source: Vec<u8> = (0..code.k * size).map(|_| random.u8(..)).collect();
        let mut run = |planner: &Planner, block: &mut [u8], repair: &mut [u8]| {
            let block = Symbols::exclusive(block, size);
            let repair = Symbols::exclusive(repair, size);
            execute(
                planner.kernel,
                &planner.plan,
                block,
                repair,
                &mut workspace,
                Default::default(),
            );
        };
        let mut expected = None;
        for how in strategies(code, random) {
            let mut repair = vec![0xEE; esis.len() * size];
            planner.plan.reset(k, esis.len() as u32);
            buffers.product.set(code, &[], &[], in_repair_bank(&esis));
            match how {
                Multiplication::Split { levels } => {
                    buffers.splitter.plan_repair(code, &esis, levels, &mut planner.plan)
                }
                how => code.multiply(how, &mut buffers, planner),
            }
            run(planner, &mut source, &mut repair);
            let expected = expected.get_or_insert_with(|| repair.clone());
            assert!(repair == *expected, "{k} of {end}, {how:?} on {}", planner.kernel);
        }

        let mut missing = Vec::from_iter(0..k);
        let mut repair = expected.unwrap();
        let mut received = Vec::from_iter(in_repair_bank(&esis));
        random.shuffle(&mut missing);
        random.shuffle(&mut received);
        let most = k.min(esis.len() as u32);
        missing.truncate(most.min(1 + random.u32(..2 * most)) as usize);
        missing.sort_unstable();
        for how in strategies(code, random) {
            planner.plan.reset(k, esis.len() as u32);
            let wanted = missing.iter().map(|&esi| (esi, Slot::new(Bank::Source, esi)));
            buffers.product.set(code, &missing, &received[..missing.len()], wanted);
            if matches!(how, Multiplication::Cosets { .. }) {
                buffers.product.sort();
            }
            code.multiply(how, &mut buffers, planner);
            let mut block = source.clone();
            for &esi in &missing {
                block[esi as usize * size..][..size].fill(0xEE);
            }
            run(planner, &mut block, &mut repair);
            assert!(
                block == source,
                "{k} of {end} without {missing:?}, {how:?} on {}",
                planner.kernel
            );
        }
    }

    fn check_every_shape(form: &ReedSolomon) {
        let mut planner = Planner::default();
        let mut random = fastrand::Rng::with_seed(1);
        let most = form.most_symbols();
        for (k, p) in (1..most).flat_map(|k| (1..=most - k).map(move |p| (k, p))) {
            check(&form.generator(k, p), 3, &mut planner, &mut random);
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
    fn every_strategy_agrees_at_every_backblaze_shape() {
        check_every_shape(&ReedSolomon::Backblaze);
    }

    #[test]
    fn every_strategy_agrees_at_every_isal_shape() {
        check_every_shape(&ReedSolomon::Isal);
    }

    #[test]
    fn every_strategy_agrees_on_every_kernel() {
        let mut planner = Planner::default();
        let mut random = fastrand::Rng::with_seed(2);
        for kernel in Kernel::available() {
            planner.kernel = kernel;
            for form in FORMS.iter().cycle().take(60) {
                let k = random.u32(1..255);
                let code = form.generator(k, random.u32(1..=form.most_symbols() - k));
                check(&code, random.usize(1..900), &mut planner, &mut random);
            }
            for round in 0..30 {
                let [k, p] = [(); 2].map(|()| random.u32(1..4 << (round % 9)));
                check(
                    &leopard::generator(k, p),
                    2 * random.usize(1..100),
                    &mut planner,
                    &mut random,
                );
            }
        }
    }
}
