//! Writes the product of the core's dense binary matrix with symbols.

use fecund_kernels::{Program, Slot};

use crate::solver::core::Core;

/// Transposes 8 × 8 bits, a row in each byte, by swapping ever larger corners.
#[inline]
fn transpose(mut block: u64) -> u64 {
    for (shift, corners) in
        [(7, 0x00AA_00AA_00AA_00AA), (14, 0x0000_CCCC_0000_CCCC), (28, 0x0000_0000_F0F0_F0F0)]
    {
        let change = (block ^ block >> shift) & corners;
        block ^= change ^ change << shift;
    }
    block
}

#[derive(Default)]
pub(super) struct Product {
    blocks: Vec<u64>,
}

impl Product {
    /// Sets each target to its sum of `inputs`, or with `add` adds the sum to it.
    pub(super) fn write(
        &mut self,
        core: &Core,
        inputs: &[Slot],
        targets: &[Slot],
        add: bool,
        plan: &mut Program,
    ) {
        let groups = inputs.len().div_ceil(8);
        self.blocks.clear();
        self.blocks.resize(groups * targets.len().div_ceil(8), 0);
        for group in 0..groups {
            // Bits past the last input are ignored, so any column will do there.
            let columns: [_; 8] =
                std::array::from_fn(|i| core.target_bits((8 * group + i).min(inputs.len() - 1)));
            for (row, block) in self.blocks.iter_mut().skip(group).step_by(groups).enumerate() {
                let bytes = columns.map(|bits| (bits[row / 8] >> (8 * (row % 8))) as u8);
                *block = transpose(u64::from_le_bytes(bytes));
            }
        }
        plan.bit_dot(targets, if add { targets } else { &[] }, inputs, &self.blocks);
    }
}
