//! The products of many differences of points at once, by the Walsh-Hadamard transform.

use multiversion::multiversion;

use super::field::{Field, PERIOD};

/// The transform of the logarithms of the least subspace that has all of a code's points, divided
/// by their number.
pub(super) struct Spectrum(Vec<i16>);

/// The value of least magnitude that is equal modulo the period. 65,536 of those sum within an `i32`.
#[inline(always)]
fn centred(value: i32) -> i32 {
    // 2^16 is one modulo the period.
    let folded = (value >> 16) + (value & PERIOD);
    folded - if folded > PERIOD / 2 { PERIOD } else { 0 }
}

impl Spectrum {
    pub(super) fn new(field: Field, highest_point: u16) -> Self {
        let len = (usize::from(highest_point) + 1).next_power_of_two().max(2);
        let mut logs: Vec<_> = (0..len).map(|point| centred(field.log(point as u16))).collect();
        hadamard(&mut logs, &mut vec![0; len]);
        let inverse_of_len = ((1 << 16) / len) as i32;
        Self(logs.iter().map(|&log| centred(centred(log) * inverse_of_len) as i16).collect())
    }

    /// The number of points.
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Replaces each point's exponent by the logarithm of the product of `(point + other)` to the
    /// power of the other's exponent, over all others. The exponents are from -1 to 1.
    pub(super) fn convolve(&self, exponents: &mut Vec<i32>, spare: &mut Vec<i32>) {
        spare.resize(self.len(), 0);
        hadamard(exponents, spare);
        multiply(exponents, &self.0);
        hadamard(exponents, spare);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn multiply(values: &mut [i32], factors: &[i16]) {
    for (value, &factor) in values.iter_mut().zip(factors) {
        *value = centred(*value * i32::from(factor));
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn hadamard(values: &mut Vec<i32>, spare: &mut Vec<i32>) {
    for _ in 0..values.len().ilog2() {
        let (sums, differences) = spare.split_at_mut(values.len() / 2);
        for ((sum, difference), &[a, b]) in
            sums.iter_mut().zip(differences).zip(values.as_chunks().0)
        {
            *sum = a + b;
            *difference = a - b;
        }
        std::mem::swap(values, spare);
    }
}
