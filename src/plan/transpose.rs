//! Runs a plan backwards, to learn the coefficients with which it combines the source symbols.
//!
//! Seed some of the plan's results with weights, and every source symbol ends up with its
//! coefficient in the weighted sum. Each byte of a `u128` carries one such question.

use fecund_kernels::{Bank, Kernel, Operands, Program, Slot, Step};

/// Multiplies each of 16 field elements by α.
#[inline]
pub(crate) fn double_bytes(bytes: u128) -> u128 {
    let double = |half: u64| {
        let overflows = half & 0x8080_8080_8080_8080;
        ((half ^ overflows) << 1) ^ ((overflows >> 7) * 0x1D)
    };
    u128::from(double((bytes >> 64) as u64)) << 64 | u128::from(double(bytes as u64))
}

#[derive(Default)]
pub(crate) struct Transposer {
    /// The banks one after another.
    weights: Vec<u128>,
    starts: [usize; 4],
    products: Vec<u128>,
}

impl Transposer {
    /// How many questions one run answers.
    pub(crate) const LANES: usize = 16;

    pub(crate) fn reset(&mut self, plan: &Program) {
        let [source, repair, scratch] =
            [Bank::Source, Bank::Repair, Bank::Scratch].map(|bank| plan.symbols(bank));
        self.starts = [0, source, source + repair, 0];
        self.weights.clear();
        self.weights.resize(source + repair + scratch, 0);
    }

    /// Adds the final value of `slot` to the sum that `lane` asks about.
    pub(crate) fn seed(&mut self, slot: Slot, lane: usize) {
        self.weights[self.starts[slot.bank_number()] + slot.index()] ^= 1 << (8 * lane);
    }

    /// The coefficients of each source symbol, lane 0 in the lowest byte.
    pub(crate) fn run(&mut self, plan: &Program, kernel: Kernel) -> &[u128] {
        let (weights, starts) = (&mut self.weights[..], self.starts);
        let at = |slot: Slot| starts[slot.bank_number()] + slot.index();
        for step in plan.stages_backwards().flat_map(Program::steps_backwards) {
            match step {
                Step::Xor { output, sources } => {
                    let weight = std::mem::take(&mut weights[at(output)]);
                    for sources in sources {
                        sources.iter().for_each(|&source| weights[at(source)] ^= weight);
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
                Step::Dot { operands: Operands { sources, outputs, bases }, rows } => {
                    self.products.clear();
                    self.products.resize(sources.len(), 0);
                    for (o, &output) in outputs.iter().enumerate() {
                        let weight = std::mem::take(&mut weights[at(output)]);
                        if let Some(&base) = bases.get(o) {
                            weights[at(base)] ^= weight;
                        }
                        let products = bytemuck::cast_slice_mut(&mut self.products);
                        let row = &rows[o * sources.len()..][..sources.len()];
                        kernel.mul_add_rows(products, &weight.to_ne_bytes(), row);
                    }
                    for (&source, product) in sources.iter().zip(&self.products) {
                        weights[at(source)] ^= product;
                    }
                }
                Step::Scale { .. }
                | Step::BitDot { .. }
                | Step::MixedDot { .. }
                | Step::Cauchy { .. }
                | Step::Transform { .. } => {
                    unreachable!("a presolved plan has no such operation")
                }
            }
        }
        &self.weights[..starts[Bank::Repair as usize]]
    }
}
