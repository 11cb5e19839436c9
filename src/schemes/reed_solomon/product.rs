//! Encoding and decoding as one product with a scaled Cauchy matrix.
//!
//! Every symbol is, but for its scale, the value of one polynomial at its point. By Lagrange's
//! formula any K of them give any other through a scaled Cauchy matrix, so decoding is the same
//! product as encoding, with other scales.

use std::sync::LazyLock;

use fecund_kernels::{Bank, Program, Slot, gf256};
use multiversion::multiversion;

use super::matrix::{Generator, Point};
use crate::solver::Losses;

/// Up to this many pairs of points, summing logarithms is quicker than a convolution.
const FEW_PAIRS: usize = 800;

/// The symbols of a product with their points and scales: the sources, and then the outputs.
pub(super) struct Product {
    slots: [Slot; 256],
    values: [u8; 256],
    log_scales: [u8; 256],
    sources: usize,
    count: usize,
}

impl Product {
    #[inline]
    fn new(sources: usize) -> Self {
        Self { slots: [Slot::NONE; 256], values: [0; 256], log_scales: [0; 256], sources, count: 0 }
    }

    #[inline]
    fn push(&mut self, slot: Slot, value: u8, log_scale: i32) {
        (self.slots[self.count], self.values[self.count]) = (slot, value);
        self.log_scales[self.count] = log_scale.rem_euclid(255) as u8;
        self.count += 1;
    }

    /// Has the kernels multiply by an additive FFT.
    pub(super) fn write_transform(&self, plan: &mut Program) {
        let (sources, outputs) = self.slots[..self.count].split_at(self.sources);
        let mut points = [[0; 2]; 256];
        for (index, point) in points[..self.count].iter_mut().enumerate() {
            *point = [self.values[index], gf256::exp(self.log_scales[index].into())];
        }
        plan.cauchy(outputs, sources, &points[..self.count]);
    }

    /// Works out the matrix in `rows`, and has the kernels multiply by that.
    pub(super) fn write_plain(&self, rows: &mut Vec<u8>, plan: &mut Program) {
        /// Long enough for the sum of three logarithms, and a power of two for a cheap bound.
        static POWERS: [u8; 1024] = {
            let (mut powers, mut power) = ([0; 1024], 0);
            while power < 1024 {
                powers[power] = gf256::exp(power as u32);
                power += 1;
            }
            powers
        };
        let (sources, outputs) = self.slots[..self.count].split_at(self.sources);
        rows.clear();
        for output in self.sources..self.count {
            let (y, own) = (self.values[output], 255 + u32::from(self.log_scales[output]));
            let columns = self.values[..self.sources].iter().zip(&self.log_scales);
            rows.extend(columns.map(|(&x, &scale)| {
                POWERS[(own + u32::from(scale) - gf256::log(x ^ y)) as usize % 1024]
            }));
        }
        plan.dot(outputs, &[], sources, rows);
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
    pub(super) fn encoding(&self, esis: &[u32]) -> Product {
        let sources = (0..self.k as u32).map(|esi| (Slot::new(Bank::Source, esi), esi));
        let outputs = (0..).zip(esis).map(|(index, &esi)| (Slot::new(Bank::Repair, index), esi));
        let mut product = Product::new(self.k);
        for (slot, esi) in sources.chain(outputs) {
            let point = self.points[esi as usize];
            product.push(slot, point.value, point.log_scale as i32);
        }
        product
    }

    pub(super) fn recovery(&self, losses: Losses<'_>) -> Product {
        let (missing, used) = (losses.missing, &losses.received[..losses.missing.len()]);
        let point = |esi: u32| {
            (self.points[esi as usize].value, self.points[esi as usize].log_scale as i32)
        };
        // What each scale changes by, when the lost symbols' points give way to the repair symbols'.
        let mut changes = [0; 256];
        if 2 * missing.len() * (self.k + missing.len()) <= FEW_PAIRS {
            for (&lost, &(repair, _)) in missing.iter().zip(used) {
                let (gone, come) = (point(lost).0, point(repair).0);
                let others = used.iter().map(|&(esi, _)| &self.points[esi as usize]);
                for &Point { value, .. } in self.points[..self.k].iter().chain(others) {
                    changes[usize::from(value)] +=
                        gf256::log(value ^ gone) as i32 - gf256::log(value ^ come) as i32;
                }
            }
        } else {
            missing.iter().for_each(|&esi| changes[usize::from(point(esi).0)] = 1);
            used.iter().for_each(|&(esi, _)| changes[usize::from(point(esi).0)] = -1);
            convolve_with_logarithms(&mut changes);
        }

        let (mut product, mut next) = (Product::new(self.k), 0);
        for end in missing.iter().copied().chain([self.k as u32]) {
            for (esi, (x, scale)) in (next..end).map(|esi| (esi, point(esi))) {
                product.push(Slot::new(Bank::Source, esi), x, changes[usize::from(x)] + scale);
            }
            next = end + 1;
        }
        for (slot, (y, scale)) in used.iter().map(|&(esi, slot)| (slot, point(esi))) {
            product.push(slot, y, changes[usize::from(y)] - scale);
        }
        for (esi, (x, scale)) in missing.iter().map(|&esi| (esi, point(esi))) {
            product.push(Slot::new(Bank::Source, esi), x, -changes[usize::from(x)] - scale);
        }
        product
    }
}
