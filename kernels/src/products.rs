//! Runs a program's dense products on one strip.

use core::ptr;

use crate::bit_dot::BitDot;
use crate::dot::{Addresses, Dot};
use crate::fft::Cauchy;
use crate::program::{Op, Program};
use crate::slot::{Bank, Slot};
use crate::steps::Operands;
use crate::strip::Strip;
use crate::vector::{Job, Vector};

/// The matrices of the products that a program has yet to run.
pub(crate) struct Products<'a> {
    program: &'a Program,
    coefficients: &'a [u8],
    blocks: &'a [u64],
}

impl<'a> Products<'a> {
    #[inline(always)]
    pub(crate) fn of(program: &'a Program) -> Self {
        Self { program, coefficients: &program.coefficients, blocks: &program.bit_blocks }
    }

    /// The factors of the program's next operation, which scales this many symbols.
    #[inline(always)]
    pub(crate) fn take_factors(&mut self, count: usize) -> &'a [u8] {
        let factors;
        (factors, self.coefficients) = self.coefficients.split_at(count);
        factors
    }

    /// Runs `op` if it is a product, and returns the slots after its own.
    ///
    /// # Safety
    /// The CPU has `V`'s backend, and the strip was made for the program. `op` is its next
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
        let (operands, program) = (Operands::split(own, sources, outputs), self.program);
        let is_first = program.is_dense() && slots.len() == program.slots.len();
        let addresses = &OnStrip { strip, operands, partial_sums: program.spare, is_first };
        let (sources, outputs, len) = (sources as usize, outputs as usize, strip.len);
        if let Op::Dot { .. } = op {
            let coefficients;
            (coefficients, self.coefficients) = self.coefficients.split_at(operands.coefficients());
            // SAFETY: `Program` has checked the slots, and there is a coefficient for each source
            // and output.
            unsafe {
                Dot { addresses, sources, outputs, coefficients, pitches: [1, sources], len }
                    .run::<V>()
            };
        } else if let Op::Cauchy { .. } = op {
            let points;
            (points, self.coefficients) = self.coefficients.split_at(2 * (sources + outputs));
            let (points, square) = (points.as_chunks().0, strip.spare);
            // SAFETY: as above, and a program with such a product has the square in its spare memory.
            unsafe { V::enter(Cauchy { addresses, sources, points, square, len }) };
        } else {
            let blocks;
            (blocks, self.blocks) = self.blocks.split_at(operands.bit_blocks());
            // SAFETY: as above. `blocks` is the whole matrix, and `Program` has counted the spare
            // memory.
            unsafe {
                V::enter(BitDot { addresses, sources, outputs, blocks, spare: strip.spare, len })
            };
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
    /// Whether it is the first product of a dense program, which reads the source symbols.
    is_first: bool,
}

impl OnStrip<'_> {
    #[inline(always)]
    fn address(&self, slot: Slot) -> *mut u8 {
        // SAFETY: every slot of `operands` is the program's.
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
    fn available(&self, index: usize) -> usize {
        if self.strip.whole == self.strip.len {
            return usize::MAX;
        }
        // SAFETY: the slot is the program's, and the other condition was just checked.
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
    fn has_successor(&self) -> bool {
        self.is_first && !(self.strip.is_last && self.strip.strips.upcoming.is_empty())
    }

    #[inline(always)]
    fn source_after(&self, index: usize) -> Option<*const u8> {
        let (strip, slot) = (self.strip, self.operands.sources[index]);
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
