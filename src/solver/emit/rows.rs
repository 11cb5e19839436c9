//! Writes the operations that sum one sparse row.

use fecund_kernels::{Plan, Slot, gf256};

use super::long_rows::LongRows;
use crate::solver::System;

/// Which of a row's terms to sum.
#[derive(Clone, Copy)]
pub(super) enum Terms {
    All,
    Knowns,
    /// The unknowns, and a slot that already holds the sum of the knowns.
    UnknownsAnd(Slot),
}

#[derive(Default)]
pub(super) struct RowWriter {
    pub(super) long: LongRows,
    units: Vec<Slot>,
    scaled: Vec<Slot>,
    coefficients: Vec<u8>,
}

impl RowWriter {
    /// Sums a whole row into a new scratch slot.
    pub(super) fn write_sum(
        &mut self,
        system: &System,
        row: u32,
        values: &[Slot],
        plan: &mut Plan,
    ) -> Slot {
        let slot = plan.scratch();
        self.write(system, row, Terms::All, None, values, slot, plan);
        slot
    }

    /// Sums `terms` into `output`, divided by the coefficient of `pivot`, which has no value.
    #[inline]
    #[expect(clippy::too_many_arguments)]
    pub(super) fn write(
        &mut self,
        system: &System,
        row: u32,
        terms: Terms,
        pivot: Option<u32>,
        values: &[Slot],
        output: Slot,
        plan: &mut Plan,
    ) {
        let (unknowns, knowns) = match &terms {
            Terms::All => (system.rows.unknowns(row), system.rows.knowns(row)),
            Terms::Knowns => (&[][..], system.rows.knowns(row)),
            Terms::UnknownsAnd(sum) => (system.rows.unknowns(row), std::slice::from_ref(sum)),
        };
        if let Some((sum, rest)) = self.long.take(row, unknowns.len()) {
            self.units.clear();
            self.units.push(sum);
            self.units.extend_from_slice(knowns);
            return plan.xor_picked(output, &self.units, values, rest);
        }
        if !system.is_weighted() {
            return plan.xor_picked(output, knowns, values, unknowns);
        }
        let (unknown_weights, known_weights) = system.weights(row);
        let known_weights =
            if matches!(terms, Terms::UnknownsAnd(_)) { &[1] } else { known_weights };
        let slots = unknowns.iter().map(|&unknown| values[unknown as usize]);
        let terms = slots.zip(unknown_weights).chain(knowns.iter().copied().zip(known_weights));
        let scale = pivot.map_or(1, |pivot| gf256::inv(system.weight(row, pivot)));
        self.write_weighted(terms, scale, output, plan);
    }

    /// Terms with a coefficient of one are XORed first, so that they cost at most one product.
    fn write_weighted<'a>(
        &mut self,
        terms: impl Iterator<Item = (Slot, &'a u8)>,
        scale: u8,
        output: Slot,
        plan: &mut Plan,
    ) {
        self.units.clear();
        self.scaled.clear();
        self.coefficients.clear();
        for (slot, &weight) in terms.filter(|&(slot, &weight)| slot != Slot::NONE && weight != 0) {
            if weight == 1 {
                self.units.push(slot);
            } else {
                self.scaled.push(slot);
                self.coefficients.push(gf256::mul(weight, scale));
            }
        }
        if scale == 1 && self.scaled.is_empty() {
            return plan.xor(output, &self.units);
        }
        if self.units.len() > 1 {
            let sum = if scale == 1 { output } else { plan.scratch() };
            plan.xor(sum, &self.units);
            self.units.clear();
            self.units.push(sum);
        }
        if scale != 1
            && let Some(sum) = self.units.pop()
        {
            self.scaled.push(sum);
            self.coefficients.push(scale);
        }
        plan.dot(&[output], &self.units, &self.scaled, &self.coefficients);
    }
}
