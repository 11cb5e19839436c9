//! Plans that are one Cauchy product, which the kernels compute by an additive FFT.
//!
//! Every symbol is, but for its scale, the value of one polynomial at its point. By Lagrange's
//! formula any K of them give any other through a scaled Cauchy matrix, so decoding is the same
//! product as encoding, with other scales.

use std::sync::LazyLock;

use fecund_kernels::{Bank, Program, Slot, gf256};
use multiversion::multiversion;

use super::matrix::Generator;
use crate::schemes::Losses;

/// The operands of the product: the sources, and then the outputs.
struct Operands {
    slots: [Slot; 256],
    points: [[u8; 2]; 256],
    count: usize,
}

impl Operands {
    fn new() -> Self {
        Self { slots: [Slot::NONE; 256], points: [[0; 2]; 256], count: 0 }
    }

    #[inline]
    fn push(&mut self, slot: Slot, point: u8, log_scale: i32) {
        self.slots[self.count] = slot;
        self.points[self.count] = [point, gf256::exp(log_scale.rem_euclid(255) as u32)];
        self.count += 1;
    }

    fn write(&self, sources: usize, plan: &mut Program) {
        let (sources, outputs) = self.slots[..self.count].split_at(sources);
        plan.cauchy(outputs, sources, &self.points[..self.count]);
    }
}

/// The Walsh-Hadamard transform. Twice over it multiplies by 256, which is one modulo 255.
#[multiversion(targets("x86_64+avx2"))]
fn hadamard(values: &mut [i32; 256]) {
    for _ in 0..8 {
        let before = *values;
        let (sums, differences) = values.split_at_mut(128);
        for ((sum, difference), &[a, b]) in
            sums.iter_mut().zip(differences).zip(before.as_chunks().0)
        {
            (*sum, *difference) = (a + b, a - b);
        }
    }
}

/// Replaces each element's exponent by the logarithm of the product of `(element + other)` to the
/// power of the other's exponent, over all others. The exponents are from -1 to 1.
fn convolve_with_logarithms(exponents: &mut [i32; 256]) {
    static LOGARITHMS: LazyLock<[i32; 256]> = LazyLock::new(|| {
        let mut logarithms = std::array::from_fn(|element| gf256::log(element as u8) as i32);
        hadamard(&mut logarithms);
        logarithms.map(|value| value % 255)
    });
    hadamard(exponents);
    exponents.iter_mut().zip(&*LOGARITHMS).for_each(|(value, factor)| *value *= factor);
    hadamard(exponents);
}

impl Generator {
    pub(super) fn encode_by_transform(&self, esis: &[u32], plan: &mut Program) {
        let sources = (0..self.k as u32).map(|esi| (Slot::new(Bank::Source, esi), esi));
        let outputs = (0..).zip(esis).map(|(index, &esi)| (Slot::new(Bank::Repair, index), esi));
        let mut operands = Operands::new();
        for (slot, esi) in sources.chain(outputs) {
            let point = self.points[esi as usize];
            operands.push(slot, point.value, point.log_scale as i32);
        }
        operands.write(self.k, plan);
    }

    pub(super) fn recover_by_transform(&self, losses: Losses<'_>, plan: &mut Program) {
        let (missing, used) = (losses.missing, &losses.received[..losses.missing.len()]);
        let point = |esi: u32| {
            (self.points[esi as usize].value, self.points[esi as usize].log_scale as i32)
        };
        // What each scale changes by, when the lost symbols' points give way to the repair symbols'.
        let mut changes = [0; 256];
        missing.iter().for_each(|&esi| changes[usize::from(point(esi).0)] = 1);
        used.iter().for_each(|&(esi, _)| changes[usize::from(point(esi).0)] = -1);
        convolve_with_logarithms(&mut changes);

        let (mut operands, mut next) = (Operands::new(), 0);
        for end in missing.iter().copied().chain([self.k as u32]) {
            for (esi, (x, scale)) in (next..end).map(|esi| (esi, point(esi))) {
                operands.push(Slot::new(Bank::Source, esi), x, changes[usize::from(x)] + scale);
            }
            next = end + 1;
        }
        for (slot, (y, scale)) in used.iter().map(|&(esi, slot)| (slot, point(esi))) {
            operands.push(slot, y, changes[usize::from(y)] - scale);
        }
        for (esi, (x, scale)) in missing.iter().map(|&esi| (esi, point(esi))) {
            operands.push(Slot::new(Bank::Source, esi), x, -changes[usize::from(x)] - scale);
        }
        operands.write(self.k, plan);
    }
}
