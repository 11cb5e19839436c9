//! Runs a plan backwards, to learn the coefficients with which it combines its inputs.
//!
//! Seed some of the plan's results with weights, and every symbol that it reads ends up with its
//! coefficient in the weighted sum. Each byte of a `u128` carries one such question.

use fecund_kernels::{Bank, Kernel, Operands, Plan, Slot, Step};

/// Multiplies each of 16 field elements by α.
#[inline]
pub(crate) fn double_bytes(bytes: u128) -> u128 {
    let double = |half: u64| {
        let overflows = half & 0x8080_8080_8080_8080;
        ((half ^ overflows) << 1) ^ ((overflows >> 7) * 0x1D)
    };
    u128::from(double((bytes >> 64) as u64)) << 64 | u128::from(double(bytes as u64))
}

/// Adds `coefficients[i] · weight` to each `sums[i]`.
#[inline]
pub(crate) fn spread(kernel: Kernel, sums: &mut [u128], weight: u128, coefficients: &[u8]) {
    kernel.mul_add_rows(bytemuck::cast_slice_mut(sums), &weight.to_ne_bytes(), coefficients);
}

/// The same for a binary matrix in blocks of 8 × 8, with a weight for each row.
fn spread_bits(sums: &mut [u128], weights: &[u128], blocks: &[u64]) {
    /// Picks one column of a block. The multiplication then gathers its bits in the top byte.
    const COLUMN: u64 = 0x0101_0101_0101_0101;
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let blocks_in_row = sums.len().div_ceil(8).max(1);
    for (weights, blocks) in weights.chunks(8).zip(blocks.chunks(blocks_in_row)) {
        // Every sum of the first four weights, and of the last four.
        let [low, high] = [0, 4].map(|first| {
            let mut table = [0; 16];
            for bits in 1..16_usize {
                let weight = weights.get(first + bits.trailing_zeros() as usize);
                table[bits] = table[bits & (bits - 1)] ^ weight.unwrap_or(&0);
            }
            table
        });
        for (sums, block) in sums.chunks_mut(8).zip(blocks) {
            for (column, sum) in sums.iter_mut().enumerate() {
                let rows = ((block >> column & COLUMN).wrapping_mul(GATHER) >> 56) as usize;
                *sum ^= low[rows & 15] ^ high[rows >> 4];
            }
        }
    }
}

#[derive(Default)]
pub(crate) struct Transposer {
    /// The banks one after another.
    weights: Vec<u128>,
    starts: [usize; 4],
    /// The weights of one product's outputs, and what they hand on to its sources.
    outputs: Vec<u128>,
    products: Vec<u128>,
}

impl Transposer {
    /// How many questions one run answers.
    pub(crate) const LANES: usize = 16;

    pub(crate) fn reset(&mut self, plan: &Plan) {
        // A prelude also has the source symbols that are padding.
        let [source, repair, scratch] = [Bank::Source, Bank::Repair, Bank::Scratch].map(|bank| {
            plan.stages_backwards().map(|stage| stage.symbols(bank)).max().unwrap_or(0)
        });
        self.starts = [0, source, source + repair, 0];
        self.weights.clear();
        self.weights.resize(source + repair + scratch, 0);
    }

    /// Adds the final value of `slot` to the sum that `lane` asks about.
    pub(crate) fn seed(&mut self, slot: Slot, lane: usize) {
        *self.weight(slot) ^= 1 << (8 * lane);
    }

    /// Before a run, the coefficients of a slot's final value. After it, those of its first value.
    #[inline]
    pub(crate) fn weight(&mut self, slot: Slot) -> &mut u128 {
        &mut self.weights[self.starts[slot.bank_number()] + slot.index()]
    }

    /// The coefficients of each source symbol, lane 0 in the lowest byte. Those of the symbols
    /// that a prelude takes for zeros mean nothing.
    pub(crate) fn run(&mut self, plan: &Plan, kernel: Kernel) -> &[u128] {
        for step in plan.stages_backwards().flat_map(Plan::steps_backwards) {
            let weights = &mut self.weights[..];
            let starts = self.starts;
            let at = |slot: Slot| starts[slot.bank_number()] + slot.index();
            match step {
                Step::Xor { output, sources } => {
                    let weight = std::mem::take(&mut weights[at(output)]);
                    for sources in sources {
                        for &source in sources {
                            weights[at(source)] ^= weight;
                        }
                    }
                }
                Step::Horner { pairs, doubles } => {
                    let mut running = 0;
                    for &[source, sum] in pairs.iter().rev() {
                        running = if doubles { double_bytes(running) } else { running };
                        running ^= weights[at(sum)];
                        weights[at(source)] ^= running;
                    }
                }
                Step::Dot { operands, rows } => self.run_product(operands, |sums, outputs| {
                    for (&weight, row) in outputs.iter().zip(rows.chunks(sums.len().max(1))) {
                        spread(kernel, sums, weight, row);
                    }
                }),
                Step::BitDot { operands, blocks } => {
                    self.run_product(operands, |sums, outputs| spread_bits(sums, outputs, blocks))
                }
                Step::MixedDot { operands, weighted, weights: columns, blocks } => self
                    .run_product(operands, |sums, outputs| {
                        let mut row = Vec::new();
                        for (output, &weight) in outputs[..weighted].iter().enumerate() {
                            row.clear();
                            row.extend(columns.iter().map(|column| column[output]));
                            spread(kernel, sums, weight, &row);
                        }
                        spread_bits(sums, &outputs[weighted..], blocks);
                    }),
                _ => unreachable!("only the fast plans of Reed-Solomon have other operations"),
            }
        }
        &self.weights[..self.starts[Bank::Repair as usize]]
    }

    /// `multiply` adds to each source's sum what the weights of the outputs give it.
    fn run_product(&mut self, operands: Operands<'_>, multiply: impl FnOnce(&mut [u128], &[u128])) {
        // An output may be an input too, so all are taken before any is handed on.
        self.outputs.clear();
        for &output in operands.outputs {
            let weight = std::mem::take(self.weight(output));
            self.outputs.push(weight);
        }
        self.products.clear();
        self.products.resize(operands.sources.len(), 0);
        multiply(&mut self.products, &self.outputs);
        let bases = operands.bases.iter().zip(&self.outputs);
        for (slot, weight) in bases.chain(operands.sources.iter().zip(&self.products)) {
            self.weights[self.starts[slot.bank_number()] + slot.index()] ^= weight;
        }
    }
}
