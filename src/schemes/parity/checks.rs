//! Turns one check, with any extra symbols that it has, into equations or operations.

use fecund_kernels::{Plan, Slot, gf256};

use super::Matrix;
use crate::solver::System;

/// A Reed-Solomon symbol over the inputs of one check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Extra {
    pub(crate) check: u32,
    /// From 1. Number 0 would be the check's parity symbol.
    pub(crate) number: u8,
}

impl Extra {
    /// GF(256) has room for 255 inputs and extra symbols together. One past that is all zeros.
    pub(super) fn exists(self, matrix: &Matrix) -> bool {
        inputs(matrix, self.check).len() + usize::from(self.number) <= 255
    }
}

/// A check's variables other than its own parity symbol.
pub(super) fn inputs(matrix: &Matrix, check: u32) -> &[u32] {
    matrix.row(check).split_last().map_or(&[], |(_, inputs)| inputs)
}

/// A Cauchy matrix, scaled so that the row of number 0 is all ones.
pub(crate) fn extra_coefficient(input: usize, number: u8) -> u8 {
    let x = 255 - input as u8;
    gf256::mul(x, gf256::inv(x ^ number))
}

#[derive(Default)]
pub(super) struct Buffers {
    /// Where each variable is, or [`Slot::NONE`] if it is unknown.
    pub(super) places: Vec<Slot>,
    /// For each unknown variable, its number in the system.
    pub(super) numbers: Vec<u32>,
    /// Where each parity variable is wanted.
    pub(super) destinations: Vec<Slot>,
    pub(super) extras: Vec<(Extra, Slot)>,
    pub(super) row: Row,
}

#[derive(Default)]
pub(super) struct Row {
    unknowns: Vec<u32>,
    knowns: Vec<Slot>,
    /// The row's positions, those of the unknowns first.
    positions: Vec<usize>,
    weights: Vec<u8>,
}

impl Row {
    /// Adds a check to the system, unless it has no unknown. `locate` gives a variable's place,
    /// and its number if that is [`Slot::NONE`].
    #[inline]
    pub(super) fn enter(
        &mut self,
        matrix: &Matrix,
        check: u32,
        locate: impl Fn(u32) -> (Slot, u32),
        extras: &[(Extra, Slot)],
        system: &mut System,
    ) {
        let variables = matrix.row(check);
        let weights = matrix.weights(check);
        if self.knowns.len() < variables.len() + extras.len() {
            self.unknowns.resize(variables.len() + extras.len(), 0);
            self.knowns.resize(variables.len() + extras.len(), Slot::NONE);
        }
        // Written to both lists and kept in one, since a branch here would be unpredictable.
        let unknowns = &mut self.unknowns[..];
        let knowns = &mut self.knowns[..];
        let mut open = 0;
        for (position, &variable) in variables.iter().enumerate() {
            let (place, number) = locate(variable);
            unknowns[open] = number;
            knowns[position - open] = place;
            open += usize::from(place == Slot::NONE);
        }
        let unknowns = &unknowns[..open];
        let known = variables.len() - open;
        if open == 0 {
            return;
        }
        // Any `open` of a check's equations determine its unknowns, so more add nothing.
        let extras = extras.iter().filter(|(extra, _)| extra.exists(matrix)).take(open - 1);
        let group = extras.clone().count();
        if group == 0 && weights.iter().all(|&weight| weight == 1) {
            return system.push_row(unknowns, open, &knowns[..known]);
        }

        self.positions.clear();
        for is_open in [true, false] {
            self.positions.extend(
                (0..variables.len())
                    .filter(|&at| (locate(variables[at]).0 == Slot::NONE) == is_open),
            );
        }
        self.weights.clear();
        self.weights
            .extend(self.positions.iter().map(|&at| weights.get(at).map_or(1, |&weight| weight)));
        self.weights.extend((0..group).map(|_| 0));
        for (index, &(extra, place)) in extras.enumerate() {
            knowns[known + index] = place;
            let weight = |&at: &usize| {
                if at + 1 == variables.len() { 0 } else { extra_coefficient(at, extra.number) }
            };
            self.weights.extend(self.positions.iter().map(weight));
            self.weights.extend((0..group).map(|other| u8::from(other == index)));
        }
        system.push_group(unknowns, &knowns[..known + group], &self.weights);
    }

    /// Computes extra symbols of one check into their slots, from one load of each input.
    pub(super) fn plan_extras(
        &mut self,
        matrix: &Matrix,
        places: &[Slot],
        extras: &[(Extra, Slot)],
        plan: &mut Plan,
    ) {
        let inputs = inputs(matrix, extras[0].0.check);
        let slots = inputs
            .iter()
            .map(|&input| places[input as usize])
            .chain(extras.iter().map(|&(_, slot)| slot));
        self.knowns.clear();
        self.knowns.extend(slots);
        self.weights.clear();
        for &(extra, _) in extras {
            let exists = extra.exists(matrix);
            let weight = |input| if exists { extra_coefficient(input, extra.number) } else { 0 };
            self.weights.extend((0..inputs.len()).map(weight));
        }
        let (sources, outputs) = self.knowns.split_at(inputs.len());
        plan.dot(outputs, &[], sources, &self.weights);
        self.knowns.clear();
    }
}
