//! Restates rows on the inactive unknowns, by substituting the pivots from the last to the first.
//!
//! Going backwards, each unknown carries its coefficients in the rows, rather than each row its
//! coefficients in the unknowns. That makes a dense row over GF(256) cost one byte an unknown.
//! The lines are filled one lane at a time, so memory does not grow with their width.

use fecund_kernels::{Kernel, gf256};
use multiversion::multiversion;

use super::{Core, Layout, Targets};
use crate::plan::double_bytes;
use crate::solver::peel::{Order, Pivot};
use crate::solver::system::Rows;
use crate::solver::{Recurrence, System};

pub(super) const LANE_WORDS: usize = 4;
pub(super) type Lane = [u64; LANE_WORDS];

#[inline(always)]
pub(super) fn xor(a: Lane, b: Lane) -> Lane {
    [a[0] ^ b[0], a[1] ^ b[1], a[2] ^ b[2], a[3] ^ b[3]]
}

impl Core {
    pub(super) fn substitute(&mut self, system: &System, order: &Order, kernel: Kernel) {
        let Layout { targets, end, .. } = self.layout;
        self.lines.clear();
        self.lines.resize(order.inactive.len() * end, 0);
        let seeded = if self.targets == Targets::Outputs {
            targets + system.outputs.len().div_ceil(64)
        } else {
            targets
        };
        for first in (0..seeded).step_by(LANE_WORDS) {
            self.lanes.clear();
            self.lanes.resize(system.unknowns(), [0; LANE_WORDS]);
            for word in first..seeded.min(first + LANE_WORDS) {
                self.seed_word(system, word);
            }
            if system.is_weighted() {
                propagate_weighted(&mut self.lanes, system, &order.pivots, kernel);
            } else {
                propagate(&mut self.lanes, &system.rows, &order.pivots);
            }
            for (line, &unknown) in self.lines.chunks_exact_mut(end).zip(&order.inactive) {
                line[first..first + LANE_WORDS].copy_from_slice(&self.lanes[unknown as usize]);
            }
        }
        if self.targets == Targets::Inactive {
            for (i, line) in self.lines.chunks_exact_mut(end).enumerate() {
                line[targets + i / 64] |= 1 << (i % 64);
            }
        }
    }

    /// Enters the rows that one word of a line stands for.
    fn seed_word(&mut self, system: &System, word: usize) {
        let Layout { equations, targets, .. } = self.layout;
        let (lanes, within) = (&mut self.lanes[..], word % LANE_WORDS);
        let recurrence_words = 2 * system.recurrences.len();
        let mut set_bit = |unknowns: &[u32], bit: usize| {
            for &unknown in unknowns {
                lanes[unknown as usize][within] ^= 1 << bit;
            }
        };
        if word >= targets {
            for (bit, row) in (64 * (word - targets)..system.outputs.len()).take(64).enumerate() {
                set_bit(system.outputs.unknowns(row as u32), bit);
            }
        } else if word >= equations {
            for (bit, &row) in self.rows[64 * (word - equations)..].iter().take(64).enumerate() {
                set_bit(system.rows.unknowns(row), bit);
            }
        } else if word >= recurrence_words {
            for (byte, &row) in
                self.rows[8 * (word - recurrence_words)..].iter().take(8).enumerate()
            {
                for (&unknown, &weight) in
                    system.rows.unknowns(row).iter().zip(system.weights(row).0)
                {
                    bytemuck::bytes_of_mut(&mut lanes[unknown as usize][within])[byte] = weight;
                }
            }
        } else if word.is_multiple_of(2) {
            seed_recurrence(lanes, 8 * within, &system.recurrences[word / 2]);
        }
    }
}

/// Writes each unknown's coefficients in the recurrence's rows at byte `offset` of its lane.
fn seed_recurrence(lanes: &mut [Lane], offset: usize, recurrence: &Recurrence) {
    let put = |lane: &mut Lane, bytes: u128| {
        bytemuck::bytes_of_mut(lane)[offset..offset + 16].copy_from_slice(&bytes.to_le_bytes());
    };
    const UNITS: [u128; 16] = {
        let (mut units, mut row) = ([0; 16], 0);
        while row < 16 {
            units[row] = 1 << (8 * row);
            row += 1;
        }
        units
    };
    let (first, last) = (recurrence.first as usize, recurrence.last());
    let mut column = 0;
    for (row, &unit) in UNITS.iter().enumerate().take(recurrence.rows) {
        put(&mut lanes[last + 1 + row], unit);
        column |= unit * u128::from(gf256::exp(row as u32));
    }
    put(&mut lanes[last], column);
    for (lane, &[a, b]) in lanes[first..last].iter_mut().zip(&*recurrence.taps).rev() {
        column = double_bytes(column) ^ UNITS[usize::from(a % 16)] ^ UNITS[usize::from(b % 16)];
        put(lane, column);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn propagate(lanes: &mut [Lane], rows: &Rows, pivots: &[Pivot]) {
    for pivot in pivots.iter().rev() {
        let lane = lanes[pivot.unknown as usize];
        for &unknown in rows.unknowns(pivot.row) {
            lanes[unknown as usize] = xor(lanes[unknown as usize], lane);
        }
    }
}

fn propagate_weighted(lanes: &mut [Lane], system: &System, pivots: &[Pivot], kernel: Kernel) {
    for pivot in pivots.iter().rev() {
        let lane = lanes[pivot.unknown as usize];
        if lane == [0; LANE_WORDS] {
            continue;
        }
        let inverse = gf256::inv(system.weight(pivot.row, pivot.unknown));
        for (&unknown, &weight) in
            system.rows.unknowns(pivot.row).iter().zip(system.weights(pivot.row).0)
        {
            let sum = &mut lanes[unknown as usize];
            match gf256::mul(weight, inverse) {
                0 => {}
                1 => *sum = xor(*sum, lane),
                factor => {
                    kernel.mul_add(bytemuck::bytes_of_mut(sum), bytemuck::bytes_of(&lane), factor)
                }
            }
        }
    }
}
