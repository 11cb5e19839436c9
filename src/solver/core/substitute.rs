//! Restates rows on the inactive unknowns, by substituting the pivots.
//!
//! Binary rows go forwards: each unknown carries one bit for each inactive unknown, however many
//! rows there are. Rows over GF(256) go backwards: each unknown carries its coefficients in those
//! rows, so a dense one costs one byte an unknown. Both fill the columns one lane at a time, so
//! memory does not grow with their width.

use fecund_kernels::{Kernel, gf256};
use multiversion::multiversion;

use super::lane::{LANE_BITS, LANE_WORDS, Lane, transpose};
use super::{ColumnParts, Core, Targets};
use crate::plan::double_bytes;
use crate::solver::peel::{Order, Pivot};
use crate::solver::system::Rows;
use crate::solver::{Recurrence, System};

impl Core {
    pub(super) fn substitute(&mut self, system: &System, order: &Order, kernel: Kernel) {
        let ColumnParts { equations, targets, end } = self.layout;
        self.columns.clear();
        self.columns.resize(order.inactive.len() * end, 0);
        for first in (0..equations).step_by(LANE_WORDS) {
            self.fill_bytes(system, order, first, kernel);
        }
        if !system.is_weighted() {
            for first in (0..order.inactive.len()).step_by(LANE_BITS) {
                self.fill_bits(system, order, first);
            }
        }
        if self.targets == Targets::Inactive {
            for (i, column) in self.columns.chunks_exact_mut(end).enumerate() {
                column[targets + i / 64] |= 1 << (i % 64);
            }
        }
    }

    fn clear_lanes(&mut self, system: &System) {
        self.lanes.clear();
        self.lanes.resize(system.unknowns(), Lane::ZERO);
    }

    /// Fills in the bits of as many columns as a lane has bits, from column `first` on.
    fn fill_bits(&mut self, system: &System, order: &Order, first: usize) {
        let ColumnParts { equations, targets, end } = self.layout;
        self.clear_lanes(system);
        for (bit, &unknown) in order.inactive[first..].iter().take(LANE_BITS).enumerate() {
            self.lanes[unknown as usize].0[bit / 64] = 1 << (bit % 64);
        }
        carry_forwards(&mut self.lanes, &system.rows, &order.pivots);
        let mut columns = Columns { words: &mut self.columns[first * end..], width: end };
        let rows = self.rows.iter().map(|&row| system.rows.unknowns(row));
        columns.enter(equations, rows.map(|unknowns| Lane::sum(&self.lanes, unknowns)));
        if self.targets == Targets::Outputs {
            let rows = (0..system.outputs.len() as u32).map(|row| system.outputs.unknowns(row));
            columns.enter(targets, rows.map(|unknowns| Lane::sum(&self.lanes, unknowns)));
        }
    }

    /// Fills in one lane of every column's bytes, from word `first` on.
    fn fill_bytes(&mut self, system: &System, order: &Order, first: usize, kernel: Kernel) {
        self.clear_lanes(system);
        for word in first..self.layout.equations.min(first + LANE_WORDS) {
            self.seed_word(system, word);
        }
        if system.is_weighted() {
            carry_backwards_weighted(&mut self.lanes, system, &order.pivots, kernel);
        } else {
            carry_backwards(&mut self.lanes, &system.rows, &order.pivots);
        }
        for (column, &unknown) in
            self.columns.chunks_exact_mut(self.layout.end).zip(&order.inactive)
        {
            column[first..first + LANE_WORDS].copy_from_slice(&self.lanes[unknown as usize].0);
        }
    }

    /// Enters the byte rows that one word of a column stands for.
    fn seed_word(&mut self, system: &System, word: usize) {
        let lanes = &mut self.lanes[..];
        let within = word % LANE_WORDS;
        if let Some(group) = word.checked_sub(2 * system.recurrences.len()) {
            for (byte, &row) in self.rows[8 * group..].iter().take(8).enumerate() {
                for (&unknown, &weight) in
                    system.rows.unknowns(row).iter().zip(system.weights(row).0)
                {
                    lanes[unknown as usize].bytes_mut()[8 * within + byte] = weight;
                }
            }
        } else if word.is_multiple_of(2) {
            seed_recurrence(lanes, 8 * within, &system.recurrences[word / 2]);
        }
    }
}

/// The columns from the one that a lane's first bit stands for.
pub(super) struct Columns<'a> {
    pub(super) words: &'a mut [u64],
    pub(super) width: usize,
}

impl Columns<'_> {
    /// Gives each row a bit in every column, from word `first` on.
    pub(super) fn enter(&mut self, first: usize, mut rows: impl ExactSizeIterator<Item = Lane>) {
        for word in first..first + rows.len().div_ceil(64) {
            let mut sums = [Lane::ZERO; 64];
            sums.iter_mut().zip(&mut rows).for_each(|(sum, row)| *sum = row);
            transpose(&mut sums);
            for (bit, column) in self.words.chunks_exact_mut(self.width).take(LANE_BITS).enumerate()
            {
                column[word] = sums[bit % 64].0[bit / 64];
            }
        }
    }
}

/// Writes each unknown's coefficients in the recurrence's rows at byte `offset` of its lane.
fn seed_recurrence(lanes: &mut [Lane], offset: usize, recurrence: &Recurrence) {
    let put = |lane: &mut Lane, bytes: u128| {
        lane.bytes_mut()[offset..offset + 16].copy_from_slice(&bytes.to_le_bytes());
    };
    const UNITS: [u128; 16] = {
        let mut units = [0; 16];
        let mut row = 0;
        while row < 16 {
            units[row] = 1 << (8 * row);
            row += 1;
        }
        units
    };
    let first = recurrence.first as usize;
    let last = recurrence.last();
    let mut column = 0;
    for (row, &unit) in UNITS.iter().enumerate().take(recurrence.rows) {
        put(&mut lanes[last + 1 + row], unit);
        column |= unit * u128::from(recurrence.last_weights[row]);
    }
    put(&mut lanes[last], column);
    for (lane, &[a, b]) in lanes[first..last].iter_mut().zip(&*recurrence.taps).rev() {
        column = if recurrence.doubles { double_bytes(column) } else { column };
        column ^= UNITS[usize::from(a % 16)] ^ UNITS[usize::from(b % 16)];
        put(lane, column);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn carry_forwards(lanes: &mut [Lane], rows: &Rows, pivots: &[Pivot]) {
    for pivot in rows.reading_ahead(pivots.iter(), |pivot| pivot.row) {
        // The pivot's own lane is among the terms, and is still zero.
        lanes[pivot.unknown as usize] = Lane::sum(lanes, rows.unknowns(pivot.row));
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn carry_backwards(lanes: &mut [Lane], rows: &Rows, pivots: &[Pivot]) {
    for pivot in rows.reading_ahead(pivots.iter().rev(), |pivot| pivot.row) {
        let lane = lanes[pivot.unknown as usize];
        for &unknown in rows.unknowns(pivot.row) {
            lanes[unknown as usize] ^= lane;
        }
    }
}

fn carry_backwards_weighted(lanes: &mut [Lane], system: &System, pivots: &[Pivot], kernel: Kernel) {
    for pivot in pivots.iter().rev() {
        let mut lane = lanes[pivot.unknown as usize];
        if lane == Lane::ZERO {
            continue;
        }
        let inverse = gf256::inv(system.weight(pivot.row, pivot.unknown));
        for (&unknown, &weight) in
            system.rows.unknowns(pivot.row).iter().zip(system.weights(pivot.row).0)
        {
            let sum = &mut lanes[unknown as usize];
            match gf256::mul(weight, inverse) {
                0 => {}
                1 => *sum ^= lane,
                factor => kernel.mul_add(sum.bytes_mut(), lane.bytes_mut(), factor),
            }
        }
    }
}
