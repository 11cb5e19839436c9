//! Writes the product of the core's dense binary matrix with symbols.
//!
//! By the method of the Four Russians: inputs are taken a few at a time, each combination of
//! them that some target needs is summed once, and a target then reads one symbol for each group.

use fecund_kernels::{Program, Slot};

use crate::plan::cost::OPERATION;
use crate::solver::core::Core;

/// Groups whose combinations exist at one time, which bounds the scratch memory.
const BATCH: usize = 16;

/// With larger groups, a batch's combinations would outgrow a core's own cache.
const LARGEST_GROUP: usize = 7;

/// Bit `i` of the index in byte `i` of the entry.
static SPREAD: [u64; 256] = {
    let (mut table, mut i) = ([0; 256], 0);
    while i < 256 * 8 {
        table[i / 8] |= (((i / 8) >> (i % 8) & 1) as u64) << (8 * (i % 8));
        i += 1;
    }
    table
};

fn cost_with_groups_of(size: usize, inputs: usize, targets: usize) -> f64 {
    let (patterns, targets) = (1_usize << size, targets as f64);
    let combinations = (patterns - size - 1) as f64;
    let reads = targets * (1.0 - 1.0 / patterns as f64 + (OPERATION + 1.0) / BATCH as f64);
    inputs.div_ceil(size) as f64 * (combinations * (OPERATION + 1.0) + reads)
}

fn best_group_size(inputs: usize, targets: usize) -> usize {
    let cost = |size: &usize| cost_with_groups_of(*size, inputs, targets);
    (1..=LARGEST_GROUP).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(1)
}

/// The cost of a product with a random matrix of this shape.
pub(in crate::solver) fn product_cost(inputs: usize, targets: usize) -> f64 {
    cost_with_groups_of(best_group_size(inputs, targets), inputs, targets)
}

/// The most operations and slots that such a product adds to a plan.
pub(super) fn product_size(inputs: usize, targets: usize) -> [usize; 2] {
    let size = best_group_size(inputs, targets);
    let groups = inputs.div_ceil(size);
    let (combinations, sums) = (groups << size, groups.div_ceil(BATCH) * targets);
    [combinations + sums, 3 * combinations + 2 * sums + groups * targets]
}

#[derive(Default)]
pub(super) struct Product {
    /// For each group of the batch and each target, a byte with the inputs that it needs.
    patterns: Vec<u64>,
    /// For each group of the batch and each pattern, where its sum is.
    combinations: Vec<Slot>,
    /// Scratch slots for combinations, which every batch uses again.
    pool: Vec<Slot>,
    pool_used: usize,
}

impl Product {
    /// Sets each target to its sum of `inputs`, or with `add` adds the sum to it.
    pub(super) fn write(
        &mut self,
        core: &Core,
        inputs: &[Slot],
        targets: &[Slot],
        mut add: bool,
        plan: &mut Program,
    ) {
        let size = best_group_size(inputs.len(), targets.len());
        let words = targets.len().div_ceil(8);
        self.pool.clear();
        for (batch, inputs) in inputs.chunks(size * BATCH).enumerate() {
            let groups = inputs.len().div_ceil(size);
            self.pool_used = 0;
            self.patterns.clear();
            self.patterns.resize(groups * words, 0);
            self.combinations.clear();
            self.combinations.resize(groups << size, Slot::NONE);
            for (i, &input) in inputs.iter().enumerate() {
                let (group, member) = (i / size, i % size);
                self.combinations[(group << size) + (1 << member)] = input;
                let bits = core.target_bits(batch * size * BATCH + i);
                for (word, patterns) in
                    self.patterns[group * words..][..words].iter_mut().enumerate()
                {
                    *patterns |=
                        SPREAD[usize::from((bits[word / 8] >> (8 * (word % 8))) as u8)] << member;
                }
            }
            let pattern = |patterns: &[u64], group: usize, target: usize| {
                usize::from((patterns[group * words + target / 8] >> (8 * (target % 8))) as u8)
            };
            for group in 0..groups {
                for target in 0..targets.len() {
                    self.combine(group << size, pattern(&self.patterns, group, target), plan);
                }
            }
            let mut picks = [0; BATCH];
            for (target, &slot) in targets.iter().enumerate() {
                for (group, pick) in picks[..groups].iter_mut().enumerate() {
                    *pick = ((group << size) + pattern(&self.patterns, group, target)) as u32;
                }
                plan.xor_picked(
                    slot,
                    &[slot][..usize::from(add)],
                    &self.combinations,
                    &picks[..groups],
                );
            }
            add = true;
        }
    }

    /// Makes sure that the group whose combinations begin at `table` has the sum for `pattern`.
    #[inline]
    fn combine(&mut self, table: usize, pattern: usize, plan: &mut Program) {
        if (pattern != 0) & (self.combinations[table + pattern] == Slot::NONE) {
            self.write_combination(table, pattern, plan);
        }
    }

    fn write_combination(&mut self, table: usize, pattern: usize, plan: &mut Program) {
        let rest = pattern & (pattern - 1);
        self.combine(table, rest, plan);
        if self.pool_used == self.pool.len() {
            self.pool.push(plan.scratch());
        }
        let slot = self.pool[self.pool_used];
        self.pool_used += 1;
        plan.xor(
            slot,
            &[self.combinations[table + rest], self.combinations[table + (pattern ^ rest)]],
        );
        self.combinations[table + pattern] = slot;
    }
}
