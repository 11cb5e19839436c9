//! A few sums over many rows of a table, for a caller that sums nearly the same rows again and again.
//!
//! With so few outputs for each load, the speed is that of the caches. So a tile is as wide as the
//! registers allow and stays in them for all the rows, and the caller can turn around at each call.
//! A call then begins with what the last one left in the first-level cache.

use crate::backend::kernel::Kernel;
use crate::backend::vector::{Job, Vector};
use crate::routines::tile::Tile;

/// Some rows of a table.
#[derive(Clone, Copy, Debug)]
pub struct Rows<'a> {
    /// The table. Row `i` begins at `i · stride`.
    pub table: &'a [u8],
    /// The distance between two rows.
    pub stride: usize,
    /// The rows that are meant.
    pub numbers: &'a [u32],
    /// Whether to read the rows, and their columns, from the last to the first.
    pub is_backwards: bool,
}

impl Kernel {
    /// Adds `Σ coefficients[o][r] · rows[r]` to each `outputs[o]`. There are at most four outputs.
    ///
    /// # Panics
    /// If the outputs' lengths differ, the table ends before that many bytes of a row, or an output
    /// has not one coefficient for each row.
    #[doc(hidden)]
    pub fn add_row_sums<const G: usize>(
        self,
        outputs: [&mut [u8]; G],
        rows: Rows<'_>,
        coefficients: [&[u8]; G],
    ) {
        const { assert!(G >= 1 && G <= 4) };
        let len = outputs[0].len();
        assert!(outputs.iter().all(|output| output.len() == len), "unequal lengths");
        assert!(coefficients.iter().all(|row| row.len() == rows.numbers.len()), "unequal counts");
        if len == 0 || rows.numbers.is_empty() {
            return;
        }
        let highest = rows.numbers.iter().fold(0, |highest, &number| number.max(highest));
        let end = (highest as usize).checked_mul(rows.stride).and_then(|at| at.checked_add(len));
        assert!(end.is_some_and(|end| end <= rows.table.len()), "no such row");
        let outputs = outputs.map(<[u8]>::as_mut_ptr);
        // SAFETY: the lengths, the counts and the rows were checked above.
        unsafe { self.dispatch(RowSums { outputs, rows, coefficients, len }) }
    }
}

/// Needs `len` bytes, at least one, at each output and in each row, and for each output a
/// coefficient for each row.
struct RowSums<'a, const G: usize> {
    outputs: [*mut u8; G],
    rows: Rows<'a>,
    coefficients: [&'a [u8]; G],
    len: usize,
}

impl<const G: usize> RowSums<'_, G> {
    /// The most vectors in a tile whose sums fit in the registers.
    const fn widest<V: Vector>() -> usize {
        match (V::MANY_REGISTERS, G) {
            (true, 1 | 2) if V::CHEAP_PRODUCT => 11,
            (true, _) if V::CHEAP_PRODUCT => 5,
            (true, 1 | 2) => 8,
            (true, _) | (false, 1 | 2) => 4,
            (false, _) => 2,
        }
    }

    /// The address of a row's byte `at`, and its factors. `step` counts in the order of reading.
    #[inline(always)]
    unsafe fn term<V: Vector>(&self, step: usize, at: usize) -> (*const u8, [V::Factor; G]) {
        let Rows { table, stride, numbers, is_backwards } = self.rows;
        let index = if is_backwards { numbers.len() - 1 - step } else { step };
        // SAFETY: the caller keeps `step` below the number of rows, and `at` within a row.
        unsafe {
            let mut factors = [V::factor(0); G];
            for (factor, own) in factors.iter_mut().zip(self.coefficients) {
                *factor = V::factor(*own.get_unchecked(index));
            }
            (table.as_ptr().add(*numbers.get_unchecked(index) as usize * stride + at), factors)
        }
    }

    /// Computes bytes `at..at + len`, `len` being a length for a tile of `W`.
    #[inline(always)]
    unsafe fn tile<V: Vector, const W: usize>(&self, at: usize, len: usize) {
        let count = self.rows.numbers.len();
        // SAFETY: the caller keeps `at + len` within `self.len`, and every step is below `count`.
        unsafe {
            let mut sums = [Tile::<V, W>::zero(); G];
            for (sum, output) in sums.iter_mut().zip(self.outputs) {
                *sum = Tile::load(output.add(at), len);
            }
            // Two rows at a time, for one three-way XOR in place of two.
            let pairs = if V::CHEAP_PRODUCT && V::MANY_REGISTERS { count / 2 } else { 0 };
            for pair in 0..pairs {
                let (first, first_factors) = self.term::<V>(2 * pair, at);
                let (second, second_factors) = self.term::<V>(2 * pair + 1, at);
                for i in 0..W {
                    let operands = [
                        Tile::<V, W>::load_vector(first, i, len).operand(),
                        Tile::<V, W>::load_vector(second, i, len).operand(),
                    ];
                    for (output, sum) in sums.iter_mut().enumerate() {
                        let factors = [first_factors[output], second_factors[output]];
                        sum.0[i] = sum.0[i].add_two_products(operands, factors);
                    }
                }
            }
            for step in 2 * pairs..count {
                let (row, factors) = self.term::<V>(step, at);
                for i in 0..W {
                    let operand = Tile::<V, W>::load_vector(row, i, len).operand();
                    for (sum, factor) in sums.iter_mut().zip(factors) {
                        sum.0[i] = sum.0[i].add_product(operand, factor);
                    }
                }
            }
            for (sum, output) in sums.iter().zip(self.outputs) {
                sum.store(output.add(at), len);
            }
        }
    }
}

impl<const G: usize> Job for RowSums<'_, G> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let vectors = self.len.div_ceil(V::BYTES);
        let tiles = vectors.div_ceil(Self::widest::<V>());
        // The tiles are about equally wide, since a narrow one runs slowly.
        let narrow = vectors / tiles;
        let wider = vectors % tiles;
        for step in 0..tiles {
            let index = if self.rows.is_backwards { tiles - 1 - step } else { step };
            let at = (index * narrow + index.min(wider)) * V::BYTES;
            let width = narrow + usize::from(index < wider);
            let len = (width * V::BYTES).min(self.len - at);
            macro_rules! by_width {
                ($($width:literal)*) => {$(
                    if const { $width <= Self::widest::<V>() } && width == $width {
                        // SAFETY: the tile ends within `self.len`, and only its last vector is short.
                        unsafe { self.tile::<V, $width>(at, len) };
                    }
                )*};
            }
            by_width!(1 2 3 4 5 6 7 8 9 10 11);
        }
    }
}
