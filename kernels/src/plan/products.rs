//! Runs a plan's dense products on one strip.

use core::ptr;

use crate::backend::vector::{Job, Vector};
use crate::plan::operations::{Op, Plan};
use crate::plan::slot::{Bank, Slot};
use crate::plan::steps::Operands;
use crate::plan::strip::Strip;
use crate::routines::addresses::Addresses;
use crate::routines::bit_dot::BitDot;
use crate::routines::dot::Dot;
use crate::routines::fft::Cauchy;
use crate::routines::mixed_dot::{MOST_WEIGHTED_ROWS, MixedDot};
use crate::routines::transform::{Move, Outline, Transform};

/// The matrices of the products that a plan has yet to run.
pub(crate) struct Products<'a> {
    plan: &'a Plan,
    coefficients: &'a [u8],
    blocks: &'a [u64],
    moves: &'a [Move],
    outlines: &'a [Outline],
    scales: &'a [u16],
}

impl<'a> Products<'a> {
    #[inline(always)]
    pub(crate) fn of(plan: &'a Plan) -> Self {
        Self {
            plan,
            coefficients: &plan.coefficients,
            blocks: &plan.bit_blocks,
            moves: &plan.moves,
            outlines: &plan.outlines,
            scales: &plan.scales,
        }
    }

    /// The coefficients of the plan's next operation, which has this many.
    #[inline(always)]
    pub(crate) fn take_factors(&mut self, count: usize) -> &'a [u8] {
        let factors;
        (factors, self.coefficients) = self.coefficients.split_at(count);
        factors
    }

    #[inline(always)]
    fn take_blocks(&mut self, count: usize) -> &'a [u64] {
        let blocks;
        (blocks, self.blocks) = self.blocks.split_at(count);
        blocks
    }

    /// Runs `op` if it is a product, and returns the slots after its own.
    ///
    /// # Safety
    /// The CPU has `V`'s backend, and the strip was made for the plan. `op` is its next
    /// operation, and `slots` are its slots from that one's on.
    #[inline(always)]
    pub(crate) unsafe fn run<V: Vector>(
        &mut self,
        op: Op,
        slots: &'a [Slot],
        strip: &Strip<'_>,
    ) -> &'a [Slot] {
        let Some((sources, outputs, has_bases)) = op.product_shape() else { return slots };
        let (own, later) = slots.split_at(Operands::count(sources, outputs, has_bases));
        let operands = Operands::split(own, sources, outputs);
        let plan = self.plan;
        let is_first = plan.is_dense() && slots.len() == plan.slots.len();
        let addresses = &OnStrip { strip, operands, partial_sums: plan.spare, is_first };
        let sources = sources as usize;
        let outputs = outputs as usize;
        let len = strip.len;
        let spare = strip.spare;
        // SAFETY: `Plan` has checked the slots, holds each product's whole matrix in turn, and
        // has counted its spare memory.
        unsafe {
            match op {
                Op::Dot { .. } => {
                    let coefficients = self.take_factors(operands.coefficients());
                    let pitches = [1, sources];
                    Dot { addresses, sources, outputs, coefficients, pitches, len }.run::<V>();
                }
                Op::BitDot { .. } => {
                    let blocks = self.take_blocks(operands.bit_blocks());
                    V::enter(BitDot { addresses, sources, outputs, blocks, spare, len });
                }
                Op::MixedDot { weighted, .. } => {
                    let [first, others] = operands.split_outputs(weighted.into());
                    V::enter(MixedDot {
                        addresses: &OnStrip { operands: first, ..*addresses },
                        binary_addresses: &OnStrip { operands: others, ..*addresses },
                        sources,
                        weighted: first.outputs.len(),
                        binary: others.outputs.len(),
                        weights: self.take_factors(MOST_WEIGHTED_ROWS * sources).as_chunks().0,
                        blocks: self.take_blocks(others.bit_blocks()),
                        spare,
                        len,
                    });
                }
                Op::Cauchy { .. } => {
                    let points = self.take_factors(2 * (sources + outputs)).as_chunks().0;
                    let is_crowded = strip.is_crowded;
                    V::enter(Cauchy {
                        addresses,
                        sources,
                        points,
                        squares: spare,
                        is_crowded,
                        len,
                    });
                }
                Op::Transform { .. } => {
                    let (moves, scales);
                    let Outline { count, may_work_in_outputs } = self.outlines[0];
                    self.outlines = &self.outlines[1..];
                    (moves, self.moves) = self.moves.split_at(count);
                    (scales, self.scales) = self.scales.split_at(sources + outputs);
                    let visits = plan.row_visits;
                    // A decoder's gaps are as cold as the symbols around them.
                    let has_cold_outputs = plan.writes(Bank::Source);
                    V::enter(Transform {
                        addresses,
                        sources,
                        scales,
                        moves,
                        visits,
                        has_cold_outputs,
                        may_work_in_outputs: may_work_in_outputs && !strip.externals.is_listed(),
                        spare,
                        directory: spare.add(plan.spare * strip.stride).cast(),
                        len,
                    });
                }
                Op::Xor { .. } | Op::Horner { .. } | Op::Scale { .. } => {}
            }
        }
        later
    }
}

/// The operands of a product.
struct OnStrip<'a> {
    strip: &'a Strip<'a>,
    operands: Operands<'a>,
    /// How many partial sums the strip's spare memory holds.
    partial_sums: usize,
    /// Whether it is the first product of a dense plan, which reads the source symbols.
    is_first: bool,
}

impl OnStrip<'_> {
    #[inline(always)]
    fn address(&self, slot: Slot) -> *mut u8 {
        // SAFETY: every slot of `operands` is the plan's.
        unsafe { self.strip.address(slot) }
    }
}

impl Addresses for &OnStrip<'_> {
    #[inline(always)]
    fn source(&self, index: usize) -> *const u8 {
        self.address(self.operands.sources[index])
    }

    #[inline(always)]
    fn output(&self, index: usize) -> *mut u8 {
        self.address(self.operands.outputs[index])
    }

    #[inline(always)]
    fn base(&self, index: usize) -> *const u8 {
        self.operands.bases.get(index).map_or(ptr::null(), |&slot| self.address(slot))
    }

    #[inline(always)]
    fn list_sources(&self, first: usize, addresses: &mut [*mut u8]) {
        // SAFETY: every slot of `operands` is the plan's.
        unsafe { self.strip.look_up(&self.operands.sources[first..][..addresses.len()], addresses) }
    }

    #[inline(always)]
    fn list_outputs(&self, first: usize, addresses: &mut [*mut u8]) {
        // SAFETY: every slot of `operands` is the plan's.
        unsafe { self.strip.look_up(&self.operands.outputs[first..][..addresses.len()], addresses) }
    }

    #[inline(always)]
    fn has_short_sources(&self) -> bool {
        self.strip.whole != self.strip.len
    }

    #[inline(always)]
    fn available(&self, index: usize) -> usize {
        if !self.has_short_sources() {
            return usize::MAX;
        }
        // SAFETY: the slot is the plan's, and the other condition was just checked.
        unsafe { self.strip.available(self.operands.sources[index]) }
    }

    #[inline(always)]
    fn partial_sum(&self, index: usize) -> *mut u8 {
        if self.operands.outputs[index].is_scratch() || index >= self.partial_sums {
            return self.output(index);
        }
        self.strip.spare.wrapping_add(index * self.strip.stride)
    }

    #[inline(always)]
    fn is_cold(&self) -> bool {
        self.is_first && self.strip.strips.is_cold && self.strip.column == 0
    }

    #[inline(always)]
    fn has_predecessor(&self) -> bool {
        self.is_first && self.strip.column > 0
    }

    #[inline(always)]
    fn has_successor(&self) -> bool {
        self.is_first && !(self.strip.is_last && self.strip.strips.upcoming.is_empty())
    }

    #[inline(always)]
    fn source_after(&self, index: usize) -> Option<*const u8> {
        let strip = self.strip;
        let slot = self.operands.sources[index];
        if !strip.is_last {
            return Some(self.source(index).wrapping_add(strip.len));
        }
        let offset = slot.index().wrapping_mul(strip.column + strip.len);
        strip
            .strips
            .upcoming
            .get(offset)
            .filter(|_| slot.bank_number() == Bank::Source as usize)
            .map(ptr::from_ref)
    }
}
