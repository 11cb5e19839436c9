//! Writes the product of the core's dense binary matrix with symbols.

use fecund_kernels::{Plan, Slot};

use crate::solver::blocks::{transpose_bits, transpose_bytes};
use crate::solver::core::Core;

#[derive(Default)]
pub(super) struct CoreProduct {
    blocks: Vec<u64>,
}

impl CoreProduct {
    /// Sets each target to its sum of `inputs`, or with `add` adds the sum to it.
    pub(super) fn write(
        &mut self,
        core: &Core,
        inputs: &[Slot],
        targets: &[Slot],
        add: bool,
        plan: &mut Plan,
    ) {
        let groups = inputs.len().div_ceil(8);
        self.blocks.clear();
        self.blocks.resize(groups * targets.len().div_ceil(8), 0);
        for group in 0..groups {
            // Bits past the last input are ignored, so any column will do there.
            let columns: [_; 8] =
                std::array::from_fn(|i| core.target_bits((8 * group + i).min(inputs.len() - 1)));
            let mut blocks = self.blocks.iter_mut().skip(group).step_by(groups);
            for word in 0..targets.len().div_ceil(64) {
                let eight = transpose_bytes(&columns, word);
                for (bits, block) in eight.map(transpose_bits).into_iter().zip(&mut blocks) {
                    *block = bits;
                }
            }
        }
        plan.bit_dot(targets, if add { targets } else { &[] }, inputs, &self.blocks);
    }
}
