//! Finds combinations of long rows over GF(256) that come to zero.

use fecund_kernels::{Kernel, gf256};

use super::{Budget, Stall};
use crate::plan::spread;

/// About how many bytes a kernel multiplies and adds in one solver step.
const BYTES_PER_STEP: usize = 16;

/// Changes the `weights` of as few rows as can be, so that the weighted rows sum to zero in each of
/// the 16 lanes. Random weights thus become random solutions. Returns the rank of the rows.
///
/// `rows` has one row of `width` bytes for each weight, and is used up.
pub(crate) fn cancel_rows(
    rows: &mut [u8],
    width: usize,
    weights: &mut [u128],
    kernel: Kernel,
    budget: &mut Budget,
) -> Result<usize, Stall> {
    let mut origins = Vec::from_iter(0..weights.len());
    let (mut pivots, mut factors) = (Vec::new(), Vec::new());
    for column in 0..width {
        let rank = pivots.len();
        let open = &mut rows[rank * width..];
        if open.is_empty() {
            break;
        }
        budget.spend((weights.len() - rank) as u64)?;
        let Some(found) = open.chunks_exact(width).position(|row| row[column] != 0) else {
            continue;
        };
        budget.spend((open.len() / BYTES_PER_STEP) as u64)?;
        let (pivot, others) = open.split_at_mut(width);
        if found > 0 {
            pivot.swap_with_slice(&mut others[(found - 1) * width..][..width]);
            origins.swap(rank, rank + found);
        }
        let inverse = gf256::inv(pivot[column]);
        factors.clear();
        factors.extend(others.chunks_exact(width).map(|row| gf256::mul(row[column], inverse)));
        // As in `Gauss::invert`, the column is reused. It says from now on how much of the pivot's
        // original row each of the others has taken up.
        pivot[column] ^= 1;
        kernel.mul_add_rows(others, pivot, &factors);
        pivots.push(column);
    }

    // Each row that is left is now zero, as the sum of its original and of the pivots' originals.
    let rank = pivots.len();
    let mut sums = vec![0; rank];
    for (row, &origin) in rows.chunks_exact(width).zip(&origins).skip(rank) {
        factors.clear();
        factors.extend(pivots.iter().map(|&column| row[column]));
        spread(kernel, &mut sums, weights[origin], &factors);
    }
    for (&origin, sum) in origins.iter().zip(sums) {
        weights[origin] = sum;
    }
    Ok(rank)
}
