//! Finds combinations of long rows over GF(256) that come to zero.

use fecund_kernels::{Kernel, gf256};

use super::{Budget, Stall};
use crate::plan::{Transposer, spread};

/// About how many bytes a kernel multiplies and adds in one solver step.
const BYTES_PER_STEP: usize = 16;

/// Each makes it 256 times less likely that random rows lose rank in their first columns.
const SPARE_COLUMNS: usize = 8;

/// Changes the `weights` of as few rows as can be, so that the weighted rows sum to zero in each of
/// the 16 lanes. Random weights thus become random solutions. Returns the rank of the rows.
///
/// `rows` has one row of `width` bytes for each weight, and is used up. Their rank is known to be at
/// most `most_rank`.
pub(crate) fn cancel_rows(
    rows: &mut [u8],
    width: usize,
    most_rank: usize,
    weights: &mut [u128],
    kernel: Kernel,
    budget: &mut Budget,
) -> Result<usize, Stall> {
    // A few more columns than the rank have all of it, unless the rows are mostly zeros.
    let narrow = (most_rank + SPARE_COLUMNS).next_multiple_of(32);
    if 4 * narrow <= width {
        let mut starts = Vec::with_capacity(weights.len() * narrow);
        for row in rows.chunks_exact(width) {
            starts.extend_from_slice(&row[..narrow]);
        }
        let rank = eliminate(&mut starts, narrow, weights, kernel, budget)?;
        budget.spend((rows.len() * Transposer::LANES / BYTES_PER_STEP) as u64)?;
        if is_cancelled(rows, width, weights, kernel) {
            return Ok(rank);
        }
    }
    // Weights that cancel the first columns are still random among those that may cancel all.
    eliminate(rows, width, weights, kernel, budget)
}

/// Whether the weighted rows sum to zero in every lane.
fn is_cancelled(rows: &[u8], width: usize, weights: &[u128], kernel: Kernel) -> bool {
    const STRIP: usize = 4096;
    let mut sums = vec![0; Transposer::LANES * STRIP.min(width)];
    (0..width).step_by(STRIP).all(|start| {
        let len = STRIP.min(width - start);
        let sources = Vec::from_iter(rows.chunks_exact(width).map(|row| &row[start..][..len]));
        let mut outputs = Vec::from_iter(sums.chunks_exact_mut(len).take(Transposer::LANES));
        kernel.dot_add(&mut outputs, &sources, bytemuck::cast_slice(weights));
        sums.iter().all(|&byte| byte == 0)
    })
}

/// Does the job of [`cancel_rows`] on all the columns.
fn eliminate(
    rows: &mut [u8],
    width: usize,
    weights: &mut [u128],
    kernel: Kernel,
    budget: &mut Budget,
) -> Result<usize, Stall> {
    let mut origins = Vec::from_iter(0..weights.len());
    let mut pivots = Vec::new();
    let mut factors = Vec::new();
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
