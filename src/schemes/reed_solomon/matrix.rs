//! A scaled Cauchy matrix, by its points and by its rows.

use fecund_kernels::gf256;

use super::convolution::Spectrum;
use super::field::{Field, Log, reduced};

/// A symbol's `x` or `y`, and the logarithm of its `v` or `u`.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub(super) value: u16,
    pub(super) log_scale: Log,
}

/// How the points lie, which decides what can be faster than the plain product.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Spacing {
    /// Consecutive powers of α, all over the field.
    Powers,
    /// The source symbols' points are consecutive numbers, and so are the repair symbols'.
    Consecutive,
}

pub(super) struct Generator {
    pub(super) k: usize,
    pub(super) field: Field,
    pub(super) spacing: Spacing,
    /// By ESI.
    pub(super) points: Vec<Point>,
    /// Empty for GF(2^16).
    pub(super) rows: Vec<u8>,
    pub(super) spectrum: Spectrum,
}

impl Generator {
    pub(super) fn new(field: Field, spacing: Spacing, k: usize, points: Vec<Point>) -> Self {
        let (source, repair) = points.split_at(k);
        let entry = |x: Point, y: Point| {
            let logs = u32::from(x.log_scale) + u32::from(y.log_scale);
            gf256::exp(logs + 255 - gf256::log((x.value ^ y.value) as u8))
        };
        let rows = match field {
            Field::Bytes => {
                repair.iter().flat_map(|&y| source.iter().map(move |&x| entry(x, y))).collect()
            }
            Field::Words => Vec::new(),
        };
        let highest = points.iter().map(|point| point.value).max().unwrap_or(0);
        Self { k, field, spacing, points, rows, spectrum: Spectrum::new(field, highest) }
    }

    /// The code over GF(256) whose symbols are the values of one polynomial of a degree below `k`.
    /// Its scales are those of Lagrange's formula.
    pub(super) fn interpolating(spacing: Spacing, k: usize, values: &[u8]) -> Self {
        let points = values.iter().enumerate().map(|(esi, &value)| {
            let log: i32 = values[..k].iter().map(|&other| gf256::log(value ^ other) as i32).sum();
            let log = if esi < k { -log } else { log };
            Point { value: value.into(), log_scale: reduced(log) % 255 }
        });
        Self::new(Field::Bytes, spacing, k, points.collect())
    }

    /// The code over GF(256) with no scales.
    pub(super) fn unscaled(spacing: Spacing, k: usize, values: &[u8]) -> Self {
        let points = values.iter().map(|&value| Point { value: value.into(), log_scale: 0 });
        Self::new(Field::Bytes, spacing, k, points.collect())
    }

    pub(super) fn row(&self, esi: u32) -> &[u8] {
        &self.rows[(esi as usize - self.k) * self.k..][..self.k]
    }
}
