//! The ways to encode and to decode a block, of which the cost model picks one for each job.

use std::sync::Arc;

use fecund_kernels::{Bank, Slot};

use super::Parameters;
use super::equations::Equations;
use super::extended::Extended;
use crate::plan::cost;
use crate::schemes::{Construction, Intermediates, Layer};
use crate::solver::{Erasures, Losses, Planner, Presolved, Stall};

/// A block of one size. Its source symbols are the first of the extended block's.
pub(crate) struct Fountain<P> {
    extended: Arc<Extended<P>>,
    source_symbols: u32,
    /// The construction that this one was shortened from.
    padded: Option<Arc<Self>>,
}

fn in_repair_bank(esis: &[u32]) -> impl Iterator<Item = (u32, Slot)> {
    (0..).zip(esis).map(|(index, &esi)| (esi, Slot::new(Bank::Repair, index)))
}

impl<P: Parameters> Fountain<P> {
    pub(crate) fn new(layers: &[Layer]) -> Self {
        let extended = Arc::new(Extended::new(layers));
        Self { source_symbols: extended.equations.source_symbols() as u32, extended, padded: None }
    }

    fn equations(&self) -> &Equations<P> {
        &self.extended.equations
    }

    fn padding(&self) -> u32 {
        self.equations().source_symbols() as u32 - self.source_symbols
    }

    /// The ESI that a symbol has in the extended block.
    #[inline]
    fn extend(&self, esi: u32) -> u32 {
        if esi < self.source_symbols { esi } else { esi + self.padding() }
    }

    fn estimates(&self, planner: &Planner) -> cost::Fountain {
        cost::Fountain {
            kernel: planner.kernel,
            purpose: planner.purpose,
            source_symbols: self.source_symbols as usize,
            unknowns: self.equations().intermediate_symbols() as usize,
            dense_rows: self.equations().dense_rows(),
            usual_overhead: P::USUAL_OVERHEAD,
            is_layered: self.equations().layers().len() > 1,
            keeps_inverse: self.extended.keeps_inverse(),
        }
    }

    /// Reads each source symbol once, into every repair symbol.
    fn encode_densely(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        let k = self.source_symbols as usize;
        self.extended.fill_generator(k, esis.iter().map(|&esi| self.extend(esi)), planner)?;
        planner.dense.plan_repair(k, &mut planner.plan);
        Ok(())
    }

    /// Asks the planner's system for these symbols alone, each in its slot.
    fn want_symbols(&self, symbols: impl Iterator<Item = (u32, Slot)>, planner: &mut Planner) {
        planner.system.reset(0);
        for (esi, slot) in symbols {
            self.equations().row(self.extend(esi), &mut planner.unknowns);
            planner.system.want_sum(&planner.unknowns, slot);
        }
    }

    /// The presolved system of a block without layers, with the coefficients of its free columns.
    fn presolved_with_coefficients(&self, planner: &mut Planner) -> Result<&Presolved, Stall> {
        let presolved = self.extended.presolved(1, planner)?;
        planner.has_grown |= presolved.prepare_coefficients(&mut planner.solver, planner.kernel);
        Ok(presolved)
    }

    /// Reads each source symbol once, into the free columns and a binary sum for each repair symbol.
    fn encode_nearly_binary(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        let presolved = self.presolved_with_coefficients(planner)?;
        self.want_symbols(in_repair_bank(esis), planner);
        let Planner { plan, solver, system, kernel, .. } = planner;
        solver.sum_nearly_binary(presolved, system, *kernel, plan);
        Ok(())
    }

    /// Completes each repair symbol from the first pass and the core.
    fn encode_in_one_pass(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        let layers = esis.iter().map(|&esi| self.equations().layers_of(self.extend(esi))).max();
        let presolved = self.extended.presolved(layers.unwrap_or(1), planner)?;
        self.want_symbols(in_repair_bank(esis), planner);
        presolved.plan(&planner.system, &mut planner.solver, &mut planner.plan);
        Ok(())
    }

    /// Computes the intermediate symbols, and sums those.
    fn encode_in_two_passes(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        let solved = self.extended.solved(planner)?;
        planner.plan.begin_with(solved.plan.clone(), &[]);
        for (i, &esi) in (0..).zip(esis) {
            self.equations().row(self.extend(esi), &mut planner.unknowns);
            planner.plan.xor_picked(
                Slot::new(Bank::Repair, i),
                &[],
                &solved.values,
                &planner.unknowns,
            );
        }
        Ok(())
    }

    /// Completes each intermediate symbol from the first pass and the core.
    fn load_in_one_pass(&self, planner: &mut Planner) -> Result<(), Stall> {
        let presolved = self.extended.presolved(self.equations().layers().len(), planner)?;
        presolved.plan_unknowns(&mut planner.solver, &mut planner.plan);
        Ok(())
    }

    fn load_in_two_passes(&self, planner: &mut Planner) -> Result<(), Stall> {
        let solved = self.extended.solved(planner)?;
        planner.plan.begin_with(solved.plan.clone(), &[]);
        for (symbol, &value) in (0..).zip(&solved.values) {
            planner.plan.xor(Slot::new(Bank::Repair, symbol), &[value]);
        }
        Ok(())
    }

    /// Inverts the generator's columns of the lost symbols.
    fn recover_densely(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall> {
        let k = self.source_symbols as usize;
        planner
            .budget
            .spend(self.estimates(planner).generator_steps(losses.received.len()) as u64)?;
        let esis = losses.received.iter().map(|&(esi, _)| self.extend(esi));
        self.extended.fill_generator(k, esis, planner)?;
        planner.dense.invert(k, losses.missing, planner.kernel)?;
        planner.dense.plan_recovery(k, losses, &mut planner.plan);
        Ok(())
    }

    /// Takes the symbols that arrived out of the repair symbols, and solves for what is left.
    fn recover_nearly_binary(
        &self,
        losses: Losses<'_>,
        planner: &mut Planner,
    ) -> Result<(), Stall> {
        let estimates = self.estimates(planner);
        let lost = losses.missing;
        let matrix = estimates.nearly_binary_steps(losses.received.len());
        planner.budget.spend((matrix + estimates.erasure_steps(lost.len())) as u64)?;
        let presolved = self.presolved_with_coefficients(planner)?;
        self.want_symbols(losses.received.iter().copied(), planner);
        let Planner { plan, solver, system, kernel, .. } = planner;
        solver.recover_nearly_binary(presolved, Erasures { lost, received: system }, *kernel, plan)
    }

    /// Encodes what arrived, and solves for what the lost symbols would have added.
    fn recover_by_encoding(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall> {
        let estimates = self.estimates(planner);
        let lost = losses.missing;
        let matrix = estimates.probe_steps(lost.len());
        planner.budget.spend((matrix + estimates.erasure_steps(lost.len())) as u64)?;
        let presolved = self.presolved_with_coefficients(planner)?;
        self.want_symbols(losses.received.iter().copied(), planner);
        let Planner { plan, solver, system, kernel, .. } = planner;
        solver.recover(presolved, Erasures { lost, received: system }, *kernel, plan)
    }

    /// Solves the equations of the symbols that arrived.
    fn recover_by_solving(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall> {
        self.extended.describe_losses(self.source_symbols, losses, planner);
        let Planner { system, unknowns, .. } = planner;
        for &(esi, slot) in losses.received {
            let peelable = self.equations().row(self.extend(esi), unknowns);
            system.push_row(unknowns, peelable, &[slot]);
        }
        // As sums they are copied out last. The passes run faster in scratch than in a cold buffer.
        if let Some(first) = losses.intermediates {
            (0..self.equations().intermediate_symbols())
                .for_each(|symbol| system.want_sum(&[symbol], first.offset(symbol)));
        }
        planner.solve()
    }

    fn attempts(
        &self,
        losses: Losses<'_>,
        planner: &Planner,
    ) -> impl Iterator<Item = cost::Attempt> + use<P> {
        self.estimates(planner).attempts(cost::Damage {
            lost: losses.missing.len(),
            received: losses.received.len(),
            wants_intermediates: losses.intermediates.is_some(),
            is_first: self.extended.is_new(),
        })
    }
}

impl<P: Parameters> Construction for Fountain<P> {
    fn bytes(&self) -> usize {
        self.extended.bytes()
    }

    fn unshared_bytes(&self) -> usize {
        match &self.padded {
            Some(padded) if Arc::strong_count(padded) > 1 => 0,
            Some(_) => size_of::<Self>() + self.bytes(),
            None => self.bytes(),
        }
    }

    fn shortened(self: Arc<Self>, source_symbols: u32) -> Option<Arc<dyn Construction>> {
        Some(Arc::new(Self { extended: self.extended.clone(), source_symbols, padded: Some(self) }))
    }

    fn plans_quickly(&self) -> bool {
        true
    }

    fn plan_repair(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        match self.estimates(planner).encoding(esis.len()) {
            cost::Encoding::Dense => self.encode_densely(esis, planner),
            cost::Encoding::NearlyBinary => self.encode_nearly_binary(esis, planner),
            cost::Encoding::OnePass => self.encode_in_one_pass(esis, planner),
            cost::Encoding::TwoPasses => self.encode_in_two_passes(esis, planner),
        }
    }

    fn intermediates(&self) -> Intermediates {
        Intermediates { source: false, computed: self.equations().intermediate_symbols() }
    }

    fn plan_intermediates(&self, planner: &mut Planner) -> Result<(), Stall> {
        match self.estimates(planner).loading() {
            cost::Loading::OnePass => self.load_in_one_pass(planner),
            cost::Loading::TwoPasses => self.load_in_two_passes(planner),
        }
    }

    fn terms(&self, esi: u32, _part: u32, term: &mut dyn FnMut(Slot, u8)) {
        let esi = self.extend(esi);
        self.equations().for_each_term(esi, |symbol| term(Slot::new(Bank::Repair, symbol), 1));
    }

    fn plan_recovery(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall> {
        let mut outcome = Ok(());
        for cost::Attempt { how, symbols } in self.attempts(losses, planner) {
            let losses = Losses { received: &losses.received[..symbols], ..losses };
            outcome = match how {
                cost::Recovery::Dense => self.recover_densely(losses, planner),
                cost::Recovery::NearlyBinary => self.recover_nearly_binary(losses, planner),
                cost::Recovery::ByEncoding => self.recover_by_encoding(losses, planner),
                cost::Recovery::BySolvingOnce => self.recover_by_solving(losses, planner),
                cost::Recovery::BySolving => {
                    self.extended.keep_rows(planner);
                    self.recover_by_solving(losses, planner)
                }
            };
            if !matches!(outcome, Err(Stall::Deficient(_))) {
                break;
            }
        }
        self.extended.note_decoding();
        outcome
    }

    fn reads_first(&self, losses: Losses<'_>, planner: &Planner) -> bool {
        // The other plans sum the source symbols last, from scratch slots alone.
        self.attempts(losses, planner).all(|attempt| attempt.how != cost::Recovery::Dense)
    }

    fn repair_at(&self, position: u32) -> u32 {
        if self.equations().layers().len() == 1 {
            return self.source_symbols + position;
        }
        // Each layer in turn, from the top, takes its share of the positions that are left.
        let mut position = u64::from(position);
        for layer in self.equations().layers().rev() {
            let share = |positions: u64| {
                positions * layer.source.len() as u64 / u64::from(layer.source.end)
            };
            if share(position + 1) > share(position) {
                return layer.repair.start - self.padding() + share(position) as u32;
            }
            position -= share(position);
        }
        unreachable!("the base layer takes every position that is left")
    }
}

#[cfg(test)]
pub(crate) mod tests;
