//! A scaled Cauchy matrix, by its points and by its rows.

use fecund_kernels::gf256;

/// A symbol's `x` or `y`, and the logarithm of its `v` or `u`.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub(super) value: u8,
    pub(super) log_scale: u32,
}

/// The logarithm of the product of `value + other`, over the others that differ from it.
pub(super) fn log_of_differences(value: u8, others: &[u8]) -> u32 {
    others.iter().map(|&other| gf256::log(value ^ other)).sum()
}

pub(super) fn negated(log: u32) -> u32 {
    255 - log % 255
}

fn entry(a: Point, b: Point) -> u8 {
    gf256::exp(a.log_scale + b.log_scale + 255 - gf256::log(a.value ^ b.value))
}

pub(super) struct Generator {
    pub(super) k: usize,
    /// By ESI.
    pub(super) points: Vec<Point>,
    pub(super) rows: Vec<u8>,
}

impl Generator {
    pub(super) fn new(k: usize, points: Vec<Point>) -> Self {
        let (source, repair) = points.split_at(k);
        let rows = repair.iter().flat_map(|&y| source.iter().map(move |&x| entry(x, y))).collect();
        Self { k, points, rows }
    }

    pub(super) fn row(&self, esi: u32) -> &[u8] {
        &self.rows[(esi as usize - self.k) * self.k..][..self.k]
    }
}
