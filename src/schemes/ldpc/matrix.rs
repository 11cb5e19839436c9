//! The parity-check matrices of RFC 5170 sections 6.2 and 7.2.

use crate::schemes::parity::{Matrix, Order, Prng, staircase};

/// The matrix of `rows` checks on `k` source symbols, and the order of its repair symbols.
/// Each row's own parity symbol is its last entry. `rows` is 0, or at least `n1`.
pub(crate) fn build(k: u32, rows: u32, n1: u32, seed: u32, is_triangle: bool) -> (Matrix, Order) {
    if rows == 0 {
        return Default::default();
    }
    let mut prng = Prng::new(seed);
    let column_rows = spread_columns(k, rows, n1 as usize, &mut prng);
    let mut others = fill_light_rows(&column_rows, k, rows, n1, &mut prng);
    if is_triangle {
        others.extend(triangle(k, rows, &mut prng));
    }
    let columns = (0..).zip(column_rows.chunks_exact(n1 as usize));
    let left = columns.flat_map(|(column, rows)| rows.iter().map(move |&row| (row, column)));
    let entries = left.chain(others.iter().copied()).map(|(row, column)| (row, column, 1));
    let mut matrix = Matrix::from_entries(rows, entries.chain(staircase(k, rows)));
    matrix.sort_binary_rows();
    (matrix, Order::shuffled(rows, &mut prng))
}

/// The `n1` rows of each column in turn, drawn from a pool that has every row about equally often.
fn spread_columns(k: u32, rows: u32, n1: usize, prng: &mut Prng) -> Vec<u32> {
    let total = k as usize * n1;
    let mut pool: Vec<u32> = (0..rows).cycle().take(total).collect();
    // The RFC scans the pool for a row that the column lacks. Counting is the same, in constant time.
    let mut copies_left: Vec<u32> =
        (0..rows).map(|row| (total as u32 + rows - 1 - row) / rows).collect();
    let mut chosen = Vec::with_capacity(total);
    let mut used = 0;
    for _ in 0..k {
        let start = chosen.len();
        let mut unusable = 0;
        for _ in 0..n1 {
            let column = &chosen[start..];
            let left = (total - used) as u32;
            let row = if left > unusable {
                let at = draw_until(
                    || used + prng.below(left) as usize,
                    |&at| !column.contains(&pool[at]),
                );
                let row = pool[at];
                pool[at] = pool[used];
                used += 1;
                copies_left[row as usize] -= 1;
                row
            } else {
                draw_until(|| prng.below(rows), |row| !column.contains(row))
            };
            unusable += copies_left[row as usize];
            chosen.push(row);
        }
    }
    chosen
}

fn draw_until<T>(mut draw: impl FnMut() -> T, is_good: impl Fn(&T) -> bool) -> T {
    loop {
        let drawn = draw();
        if is_good(&drawn) {
            return drawn;
        }
    }
}

/// The entries that bring every row up to two source symbols. With `k = 1` there is no second
/// column and the RFC's loop never ends, so one is enough, as in OpenFEC.
fn fill_light_rows(
    column_rows: &[u32],
    k: u32,
    rows: u32,
    n1: u32,
    prng: &mut Prng,
) -> Vec<(u32, u32)> {
    let mut degrees = vec![(0_u8, 0); rows as usize];
    for (column, rows) in (0..).zip(column_rows.chunks_exact(n1 as usize)) {
        for &row in rows {
            degrees[row as usize] = (degrees[row as usize].0.saturating_add(1), column);
        }
    }
    let mut added = Vec::new();
    for (row, (degree, mut only)) in (0..).zip(degrees) {
        if degree == 0 {
            only = prng.below(k);
            added.push((row, only));
        }
        if degree <= 1 && k > 1 {
            added.push((row, draw_until(|| prng.below(k), |&column| column != only)));
        }
    }
    added
}

/// The entries below the staircase.
fn triangle(k: u32, rows: u32, prng: &mut Prng) -> Vec<(u32, u32)> {
    let mut entries = Vec::new();
    for row in 1..rows {
        let mut column = row - 1;
        let mut added = 0;
        while added < column {
            column = prng.below(column);
            entries.push((row, k + column));
            added += 1;
        }
    }
    entries
}
