//! Codes that are given by a sparse parity-check matrix.
//!
//! The matrix's columns are its *variables*: the source symbols, then one parity symbol for each
//! row. Each row, or *check*, sums to zero. A check may also have *extra* symbols (GLDPC).

mod checks;
mod failure;
mod frontier;
mod matrix;
mod prng;

use std::sync::OnceLock;

use checks::Buffers;
pub(super) use checks::{Extra, extra_coefficient};
pub(super) use failure::failure_of_staircase_like;
use fecund_kernels::{Bank, Slot};
pub(crate) use frontier::Frontier;
pub(super) use matrix::{Matrix, staircase};
pub(super) use prng::{MAX_SEED, Order, Prng};

use super::{BlockParams, Construction, Intermediates, Layer};
use crate::solver::{Losses, Planner, Stall, System};

/// Codes here have ESIs of 20 bits.
pub(super) const MAX_SYMBOLS: u32 = 1 << 20;

pub(crate) struct ParityCode {
    pub(super) matrix: Matrix,
    /// Empty for the natural order. Positions past its end are in the natural order too.
    order: Order,
    /// The repair symbols after those that are variables.
    extras: Vec<Extra>,
    layers: Vec<Layer>,
    source_symbols: u32,
    division: u32,
    /// The checks of each variable, for peeling symbol by symbol.
    columns: OnceLock<Matrix>,
}

/// What a part of a symbol is to the matrix.
enum Role {
    Variable(u32),
    Extra(Extra),
}

impl ParityCode {
    /// A matrix may have more rows than the block has repair symbols: the rest is never sent.
    pub(super) fn new(params: &BlockParams, matrix: Matrix, order: Order) -> Self {
        let layers = params.layers().to_vec();
        let division = params.shape().division;
        let source_symbols = params.source_symbols();
        Self {
            matrix,
            order,
            extras: Vec::new(),
            layers,
            source_symbols,
            division,
            columns: OnceLock::new(),
        }
    }

    /// Each row's own parity variable must be its last entry.
    pub(super) fn with_extras(self, extras: Vec<Extra>) -> Self {
        Self { extras, ..self }
    }

    fn source_variables(&self) -> u32 {
        self.source_symbols * self.division
    }

    fn variables(&self) -> u32 {
        self.source_variables() + self.matrix.rows()
    }

    #[inline]
    fn role(&self, esi: u32, part: u32) -> Role {
        if esi >= self.variables() {
            return Role::Extra(self.extras[(esi - self.variables()) as usize]);
        } else if self.division == 1 || esi < self.source_symbols {
            return Role::Variable(esi * self.division + part);
        }
        // Repair symbol p of a layer carries its parity variables p, p + P, p + 2P, and so on.
        let flow =
            &self.layers[self.layers.partition_point(|layer| layer.repair.end <= esi)].repair;
        Role::Variable(flow.start * self.division + (esi - flow.start) + part * flow.len() as u32)
    }

    /// Starts a table of where the variables are, with the source symbols in their bank.
    fn place_source(&self, buffers: &mut Buffers) {
        buffers.places.clear();
        buffers
            .places
            .extend((0..self.source_variables()).map(|variable| Slot::new(Bank::Source, variable)));
        buffers.places.resize(self.variables() as usize, Slot::NONE);
        buffers.extras.clear();
    }

    /// Enters the first `rows` checks, with the variables that have no place as unknowns.
    fn describe(&self, rows: u32, buffers: &mut Buffers, system: &mut System) {
        buffers.numbers.clear();
        let mut unknowns = 0;
        buffers.numbers.extend(
            buffers.places[..(self.source_variables() + rows) as usize].iter().map(|&place| {
                let number = unknowns;
                unknowns += u32::from(place == Slot::NONE);
                number
            }),
        );
        system.reset(unknowns as usize);
        buffers.extras.sort_unstable_by_key(|&(extra, _)| extra);
        let mut extras = &buffers.extras[..];
        for check in 0..rows {
            let own = extras.iter().take_while(|(extra, _)| extra.check == check).count();
            let locate = |variable: u32| {
                (buffers.places[variable as usize], buffers.numbers[variable as usize])
            };
            buffers.row.enter(&self.matrix, check, locate, &extras[..own], system);
            extras = &extras[own..];
        }
    }

    /// Solves for the parity variables that `buffers.destinations` has a place for.
    fn plan_parity(&self, buffers: &mut Buffers, planner: &mut Planner) -> Result<(), Stall> {
        self.describe(self.matrix.rows(), buffers, &mut planner.system);
        for (unknown, &destination) in
            (0..).zip(&buffers.destinations).filter(|(_, destination)| **destination != Slot::NONE)
        {
            planner.system.want_unknown(unknown, destination);
        }
        planner.solve()
    }

    fn encode(
        &self,
        esis: &[u32],
        buffers: &mut Buffers,
        planner: &mut Planner,
    ) -> Result<(), Stall> {
        let first_parity = self.source_variables();
        self.place_source(buffers);
        buffers.destinations.clear();
        buffers.destinations.resize(self.matrix.rows() as usize, Slot::NONE);
        let mut extras = Vec::new();
        let parts =
            esis.iter().flat_map(|&esi| (0..self.division).map(move |part| self.role(esi, part)));
        for (index, role) in (0..).zip(parts) {
            match role {
                Role::Variable(variable) => {
                    buffers.destinations[(variable - first_parity) as usize] =
                        Slot::new(Bank::Repair, index)
                }
                Role::Extra(extra) => extras.push((extra, Slot::new(Bank::Repair, index))),
            }
        }
        extras.sort_unstable_by_key(|&(extra, _)| extra);
        let by_check = || extras.chunk_by(|a, b| a.0.check == b.0.check);
        for &input in by_check().flat_map(|extras| checks::inputs(&self.matrix, extras[0].0.check))
        {
            if input >= first_parity
                && buffers.destinations[(input - first_parity) as usize] == Slot::NONE
            {
                buffers.destinations[(input - first_parity) as usize] = planner.plan.scratch();
            }
        }
        self.plan_parity(buffers, planner)?;
        let Buffers { places, destinations, row, .. } = buffers;
        places[first_parity as usize..].copy_from_slice(destinations);
        by_check()
            .for_each(|extras| row.plan_extras(&self.matrix, places, extras, &mut planner.plan));
        Ok(())
    }

    fn recover(
        &self,
        losses: Losses<'_>,
        buffers: &mut Buffers,
        planner: &mut Planner,
    ) -> Result<(), Stall> {
        self.place_source(buffers);
        let missing = || {
            losses.missing.iter().flat_map(|&esi| esi * self.division..(esi + 1) * self.division)
        };
        missing().for_each(|variable| buffers.places[variable as usize] = Slot::NONE);
        for &(esi, slot) in losses.received {
            for part in 0..self.division {
                match self.role(esi, part) {
                    Role::Variable(variable) => {
                        buffers.places[variable as usize] = slot.offset(part)
                    }
                    Role::Extra(extra) => buffers.extras.push((extra, slot)),
                }
            }
        }
        // The lower layers' checks come first, and name no variable of the layers above.
        let upper = self.layers.get(losses.layers);
        self.describe(
            upper.map_or(self.matrix.rows(), |layer| {
                (layer.repair.start - self.source_symbols) * self.division
            }),
            buffers,
            &mut planner.system,
        );
        for (unknown, variable) in (0..).zip(missing()) {
            planner.system.want_unknown(unknown, Slot::new(Bank::Source, variable));
        }
        if let Some(first) = losses.intermediates {
            for (row, variable) in
                (0..).zip(self.source_variables() as usize..self.variables() as usize)
            {
                match buffers.places[variable] {
                    Slot::NONE => {
                        planner.system.want_unknown(buffers.numbers[variable], first.offset(row))
                    }
                    received => planner.plan.xor(first.offset(row), &[received]),
                }
            }
        }
        planner.solve()
    }
}

impl Construction for ParityCode {
    fn bytes(&self) -> usize {
        2 * self.matrix.bytes() + 8 * (self.order.symbol_at.len() + self.extras.len())
    }

    fn unshared_bytes(&self) -> usize {
        // The cache counts on the columns being made, but only a decoder makes them.
        let lacking = if self.columns.get().is_some() { 0 } else { self.matrix.bytes() };
        self.bytes() - lacking + size_of_val(&self.layers[..])
    }

    fn plan_repair(&self, esis: &[u32], planner: &mut Planner) -> Result<(), Stall> {
        planner.with_buffers(|buffers, planner| self.encode(esis, buffers, planner))
    }

    fn intermediates(&self) -> Intermediates {
        Intermediates { source: true, computed: self.matrix.rows() }
    }

    fn plan_intermediates(&self, planner: &mut Planner) -> Result<(), Stall> {
        planner.with_buffers(|buffers, planner| {
            self.place_source(buffers);
            buffers.destinations.clear();
            buffers
                .destinations
                .extend((0..self.matrix.rows()).map(|row| Slot::new(Bank::Repair, row)));
            self.plan_parity(buffers, planner)
        })
    }

    fn terms(&self, esi: u32, part: u32, term: &mut dyn FnMut(Slot, u8)) {
        let slot_of = |variable: u32| match variable.checked_sub(self.source_variables()) {
            None => Slot::new(Bank::Source, variable),
            Some(row) => Slot::new(Bank::Repair, row),
        };
        match self.role(esi, part) {
            Role::Variable(variable) => term(slot_of(variable), 1),
            Role::Extra(extra) if extra.exists(&self.matrix) => {
                for (position, &input) in
                    checks::inputs(&self.matrix, extra.check).iter().enumerate()
                {
                    term(slot_of(input), extra_coefficient(position, extra.number));
                }
            }
            Role::Extra(_) => {}
        }
    }

    fn plan_recovery(&self, losses: Losses<'_>, planner: &mut Planner) -> Result<(), Stall> {
        planner.with_buffers(|buffers, planner| self.recover(losses, buffers, planner))
    }

    fn repair_at(&self, position: u32) -> u32 {
        self.source_symbols
            + self.order.symbol_at.get(position as usize).map_or(position, |&symbol| symbol)
    }

    fn position_of(&self, esi: u32) -> u32 {
        let symbol = esi - self.source_symbols;
        self.order.position_of.get(symbol as usize).map_or(symbol, |&position| position)
    }

    fn graph(&self) -> Option<&ParityCode> {
        Some(self)
    }
}
