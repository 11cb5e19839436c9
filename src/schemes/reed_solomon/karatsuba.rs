//! Encoding by Karatsuba's splitting, for blocks that are too small for the FFT.
//!
//! Where the points are consecutive powers of α, `1 / (x + y)` is `1 / y` times an entry that
//! depends only on the difference of the two powers: a Toeplitz matrix. Split into its even and odd
//! rows and columns, that has two equal quarters, so three products of half the size do for four.

use fecund_kernels::{Bank, Plan, Slot, gf256};

use super::matrix::Generator;

/// A Toeplitz matrix, whose entry in row `r` and column `c` is `diagonals[r + columns - 1 - c]`,
/// with the symbols that it multiplies. An input of [`Slot::NONE`] is zero.
#[derive(Default)]
struct Toeplitz {
    diagonals: Vec<u8>,
    inputs: Vec<Slot>,
}

impl Toeplitz {
    /// Zero outside the matrix, where rows and columns are only padding.
    fn entry(&self, row: usize, column: usize) -> u8 {
        let index = (row + self.inputs.len() - 1).checked_sub(column);
        index.and_then(|index| self.diagonals.get(index).copied()).unwrap_or(0)
    }
}

/// Scratch slots that are free to be used again, so that few are in the cache at one time.
#[derive(Default)]
pub(super) struct Splitter {
    free: Vec<Slot>,
}

impl Splitter {
    fn slot(&mut self, plan: &mut Plan) -> Slot {
        self.free.pop().unwrap_or_else(|| plan.scratch())
    }

    /// `esis` are consecutive, and there is at least one.
    pub(super) fn plan_repair(
        &mut self,
        code: &Generator,
        esis: &[u32],
        levels: u32,
        plan: &mut Plan,
    ) {
        self.free.clear();
        // The source symbols by ascending power. The Vandermonde form has one more, at zero.
        let mut sources: Vec<_> =
            (0..).zip(&code.points[..code.k]).filter(|(_, x)| x.value != 0).collect();
        sources.sort_unstable_by_key(|(_, x)| gf256::log(x.value as u8));
        let mut inputs: Vec<_> =
            sources.iter().map(|&(esi, _)| Slot::new(Bank::Source, esi)).collect();
        let scales: Vec<_> = sources.iter().map(|(_, x)| gf256::exp(x.log_scale.into())).collect();
        if scales.iter().any(|&scale| scale != 1) {
            // A copy, since only an XOR prefetches its sources and reads short ones in place.
            for input in &mut inputs {
                let source = std::mem::replace(input, plan.scratch());
                plan.xor(*input, &[source]);
            }
            plan.scale(&Vec::from_iter(inputs.iter().map(|&input| [input; 2])), &scales);
        }
        let outputs: Vec<_> =
            (0..esis.len() as u32).map(|index| Slot::new(Bank::Repair, index)).collect();
        let sums: Vec<_> = outputs.iter().map(|_| plan.scratch()).collect();
        if let Some((_, last)) = sources.last() {
            let first = 255 + gf256::log(last.value as u8)
                - gf256::log(code.points[esis[0] as usize].value as u8);
            let diagonals = (0..(inputs.len() + outputs.len() - 1) as u32)
                .map(|index| gf256::inv(1 ^ gf256::exp(255 + first - index)));
            self.multiply(
                &Toeplitz { diagonals: diagonals.collect(), inputs },
                &[],
                &sums,
                levels,
                plan,
            );
        }
        let repair = || esis.iter().map(|&esi| code.points[esi as usize]);
        if !sources.is_empty() {
            let pairs: Vec<_> =
                sums.iter().zip(&outputs).map(|(&sum, &output)| [sum, output]).collect();
            plan.scale(
                &pairs,
                &Vec::from_iter(
                    repair().map(|y| {
                        gf256::exp(255 + u32::from(y.log_scale) - gf256::log(y.value as u8))
                    }),
                ),
            );
        }
        if sources.len() < code.k {
            let bases = if sources.is_empty() { &[][..] } else { &outputs };
            let column = esis.iter().map(|&esi| code.row(esi)[0]);
            plan.dot(&outputs, bases, &[Slot::new(Bank::Source, 0)], &column.collect::<Vec<_>>());
        }
    }

    /// `outputs = bases + matrix · inputs`, where `bases` is empty for zeros.
    fn multiply(
        &mut self,
        matrix: &Toeplitz,
        bases: &[Slot],
        outputs: &[Slot],
        levels: u32,
        plan: &mut Plan,
    ) {
        let rows = outputs.len();
        let columns = matrix.inputs.len();
        if levels == 0 || rows < 2 || columns < 2 {
            let present = || (0..columns).filter(|&column| matrix.inputs[column] != Slot::NONE);
            let sources: Vec<_> = present().map(|column| matrix.inputs[column]).collect();
            let entries =
                (0..rows).flat_map(|row| present().map(move |column| matrix.entry(row, column)));
            return plan.dot(outputs, bases, &sources, &entries.collect::<Vec<_>>());
        }
        let half_rows = rows.div_ceil(2);
        let half_columns = columns.div_ceil(2);
        let half = |slots: &[Slot], parity: usize| -> Vec<Slot> {
            slots.iter().copied().skip(parity).step_by(2).collect()
        };
        // The quarter with these parities of row and column, plus the two equal ones if it differs.
        let quarter = |[row, column]: [usize; 2], mut inputs: Vec<Slot>| {
            let diagonals = (0..half_rows + half_columns - 1).map(|index| {
                let r = index.saturating_sub(half_columns - 1);
                let c = (half_columns - 1).saturating_sub(index);
                let other =
                    if row == column { 0 } else { matrix.entry(2 * r + row, 2 * c + column) };
                matrix.entry(2 * r, 2 * c) ^ other
            });
            inputs.resize(half_columns, Slot::NONE);
            Toeplitz { diagonals: diagonals.collect(), inputs }
        };

        let mut temporaries = Vec::new();
        let pair_sums = matrix.inputs.chunks(2).map(|pair| match *pair {
            [a, b] if a != Slot::NONE && b != Slot::NONE => {
                let sum = self.slot(plan);
                plan.xor(sum, &[a, b]);
                temporaries.push(sum);
                sum
            }
            _ => pair.iter().copied().find(|&slot| slot != Slot::NONE).unwrap_or(Slot::NONE),
        });
        let shared = quarter([0, 0], pair_sums.collect());
        let even = half(outputs, 0);
        let odd = half(outputs, 1);
        // The shared product goes to the even rows, so the odd ones take their copy first.
        let common: Vec<_> = if bases.is_empty() {
            even.clone()
        } else {
            even.iter().map(|_| self.slot(plan)).collect()
        };
        self.multiply(&shared, &[], &common, levels - 1, plan);
        self.free.append(&mut temporaries);
        let mut starts = [even.clone(), common[..odd.len()].to_vec()];
        if !bases.is_empty() {
            for (row, (&output, &base)) in outputs.iter().zip(bases).enumerate() {
                plan.xor(output, &[base, common[row / 2]]);
            }
            self.free.extend(common);
            starts[1].clone_from(&odd);
        }
        self.multiply(
            &quarter([1, 0], half(&matrix.inputs, 0)),
            &starts[1],
            &odd,
            levels - 1,
            plan,
        );
        self.multiply(
            &quarter([0, 1], half(&matrix.inputs, 1)),
            &starts[0],
            &even,
            levels - 1,
            plan,
        );
    }
}
