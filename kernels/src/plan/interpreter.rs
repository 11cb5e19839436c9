//! Runs a plan's operations on one strip of byte columns.
//!
//! No operation mixes the columns of symbols, so a whole plan can run on a few hundred bytes of each
//! before it goes on to the next. Its temporaries are then that short, and stay in the caches.
//!
//! Most operations of a sparse plan are XORs of a handful of symbols. The strip is no wider than the
//! registers, so a sum stays in those, as a [`Tile`], and is stored once. There is one copy of the
//! loop for each width of tile, which leaves it no inner loop over the bytes.
//!
//! That loop mostly waits for memory. But the plan lists its slots in their order of use, so the
//! loop prefetches the symbol some entries ahead whenever it takes one. The caller's symbols have a
//! list of their own, `outer`, since they are the cold ones. All other slots are in `inner`. The
//! macros take the next slot of either list, and are not closures because those would be compiled
//! without the backend's instructions.
//!
//! Dense products are routines of their own, which [`Products`] calls. Nothing here checks a bound:
//! the plan has checked each slot as it was written.

use crate::backend::memory::{prefetch_far, prefetch_line};
use crate::backend::vector::{Job, Vector};
use crate::plan::operations::{Op, Plan};
use crate::plan::products::Products;
use crate::plan::run::{Lookahead, Strips};
use crate::plan::slot::{Bank, Slot};
use crate::plan::steps::Step;
use crate::plan::strip::Strip;
use crate::routines::tile::Tile;

/// The most vectors summed at once. With the constants of a doubling they fill 16 registers.
pub(crate) const WIDEST_TILE: usize = 12;

/// How many steps ahead a running sum prefetches its sources.
const HORNER_AHEAD: usize = 4;

/// One plan's own operations, on a strip that was made for it.
pub(crate) struct Stage<'a>(pub(crate) &'a Plan, pub(crate) &'a Strip<'a>);

impl Job for Stage<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Self(plan, strip) = self;
        if plan.is_dense() {
            if strip.strips.is_cold && plan.writes(Bank::Source) {
                // SAFETY: the strip was made for the plan.
                unsafe { prefetch_bases_and_outputs(plan, strip) };
            }
            let mut products = Products::of(plan);
            let mut slots = &plan.slots[..];
            for &op in &plan.ops {
                // SAFETY: a dense plan has only products, which take their slots in turn.
                unsafe {
                    V::enter(NextProduct { products: &mut products, op, slots: &mut slots, strip })
                };
            }
            return;
        }
        macro_rules! enter_with_width {
            ($($width:literal)*) => {
                match self.1.len.div_ceil(V::BYTES) {
                    $($width => V::enter(Tiled::<$width>(self)),)*
                    _ => V::enter(Tiled::<WIDEST_TILE>(self)),
                }
            };
        }
        // SAFETY: the strip's length suits the tile, and the rest is the caller's condition.
        unsafe { enter_with_width!(1 2 3 4 5 6 7 8 9 10 11) }
    }
}

/// A product prefetches only its sources. A decoder's other symbols are as cold as those.
///
/// # Safety
/// The strip was made for the plan.
#[inline(always)]
unsafe fn prefetch_bases_and_outputs(plan: &Plan, strip: &Strip<'_>) {
    for step in plan.steps_backwards() {
        let Step::Dot { operands, .. } = step else { continue };
        for &slot in operands.bases.iter().chain(operands.outputs).filter(|slot| !slot.is_scratch())
        {
            // SAFETY: the slot is the plan's, and is no scratch slot.
            let start = unsafe { strip.external(slot) };
            (0..strip.len).step_by(64).for_each(|line| prefetch_far(start.wrapping_add(line)));
        }
    }
}

/// Takes the first `count` of `slots`.
///
/// # Safety
/// There are that many.
#[inline(always)]
unsafe fn take<'a>(slots: &mut &'a [Slot], count: usize) -> &'a [Slot] {
    // SAFETY: the condition is the caller's own.
    let (first, rest) = unsafe { slots.split_at_unchecked(count) };
    *slots = rest;
    first
}

/// One product among a stage's other operations. A function of its own keeps their loop small.
struct NextProduct<'a, 'b> {
    products: &'b mut Products<'a>,
    op: Op,
    slots: &'b mut &'a [Slot],
    strip: &'a Strip<'a>,
}

impl Job for NextProduct<'_, '_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        // SAFETY: it is made only by a stage, for its next operation.
        *self.slots = unsafe { self.products.run::<V>(self.op, self.slots, self.strip) };
    }
}

/// A stage whose strip suits a tile of `W`.
struct Tiled<'a, const W: usize>(Stage<'a>);

impl<const W: usize> Job for Tiled<'_, W> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Stage(plan, shared) = self.0;
        // A copy, which the compiler knows that no store to a symbol changes.
        let strip = *shared;
        let len = shared.len;
        let mut outer = &plan.externals[..];
        let mut inner = &plan.slots[..];
        let mut products = Products::of(plan);
        let Strips { externals: Lookahead { near, far }, scratch_ahead, .. } = *strip.strips;
        // No list has a slot this far ahead.
        let [near, far] =
            [near, far].map(|distance| if distance == 0 { usize::MAX } else { distance });
        macro_rules! prefetch {
            ($prefetch:ident, $start:expr) => {{
                let start = $start;
                for line in 0..(W * V::BYTES).div_ceil(64) {
                    $prefetch(start.wrapping_add(64 * line));
                }
                start
            }};
        }
        // A caller's symbol may be misaligned, and so reach into one more line.
        macro_rules! prefetch_external {
            ($prefetch:ident, $slot:expr) => {
                $prefetch(prefetch!($prefetch, strip.external($slot)).wrapping_add(len - 1))
            };
        }
        macro_rules! next_external {
            () => {{
                if let Some(&slot) = outer.get(far) {
                    prefetch_external!(prefetch_far, slot);
                }
                if let Some(&slot) = outer.get(near) {
                    prefetch_external!(prefetch_line, slot);
                }
                take(&mut outer, 1)[0]
            }};
        }
        macro_rules! next_with_prefetch {
            () => {{
                if let Some(&slot) = inner.get(scratch_ahead) {
                    prefetch!(prefetch_far, strip.temporary(slot));
                }
                take(&mut inner, 1)[0]
            }};
        }
        macro_rules! next_slot {
            () => {
                if scratch_ahead == 0 { take(&mut inner, 1)[0] } else { next_with_prefetch!() }
            };
        }
        // No earlier operation looks ahead to the first symbols, so the strip before asks for them.
        let strips = [(strip.column == 0).then_some(0), (!strip.is_last).then_some(len)];
        for offset in strips.into_iter().flatten() {
            for &slot in outer.iter().take(strip.strips.externals.far) {
                // SAFETY: the slot is one of the plan's externals.
                let start = unsafe { strip.external(slot) }.wrapping_add(offset);
                prefetch!(prefetch_far, start);
                prefetch_far(start.wrapping_add(len - 1));
            }
        }
        for op in &plan.ops {
            if strip.lines_per_op > 0 {
                strip.read_upcoming();
            }
            match *op {
                // SAFETY: `Plan` holds these slots in these lists, each inside its bank, and
                // has recorded the output as written.
                Op::Xor { externals, temporaries, is_output_external } => unsafe {
                    let mut sum = Tile::<V, W>::zero();
                    for _ in 0..externals {
                        let slot = next_external!();
                        if strip.whole == len {
                            sum.add(strip.external(slot), len);
                        } else {
                            sum.add_padded(
                                strip.external(slot),
                                strip.available(slot),
                                strip.whole,
                                len,
                            );
                        }
                    }
                    if scratch_ahead == 0 {
                        for &slot in take(&mut inner, temporaries as usize) {
                            sum.add(strip.temporary(slot), len);
                        }
                    } else {
                        for _ in 0..temporaries {
                            sum.add(strip.temporary(next_with_prefetch!()), len);
                        }
                    }
                    let output = if is_output_external {
                        strip.external(next_external!())
                    } else {
                        strip.temporary(next_slot!())
                    };
                    sum.store(output, len);
                },
                // SAFETY: as above, for each step's source and sum.
                Op::Horner { steps, doubles } => unsafe {
                    let mut running = Tile::<V, W>::zero();
                    for _ in 0..steps {
                        // Its sources have waited long, and come in no order that the CPU can see.
                        if let Some(&slot) = inner.get(2 * HORNER_AHEAD) {
                            prefetch!(prefetch_line, strip.temporary(slot));
                        }
                        if doubles {
                            running.double();
                        }
                        running.add(strip.address(next_slot!()), len);
                        running.add_to(strip.address(take(&mut inner, 1)[0]), len);
                    }
                },
                // SAFETY: as above, for each step's source and output.
                Op::Scale { steps } => unsafe {
                    let pairs = take(&mut inner, 2 * steps as usize).as_chunks().0;
                    for (&[source, output], &factor) in
                        pairs.iter().zip(products.take_factors(pairs.len()))
                    {
                        let mut tile = Tile::<V, W>::load(strip.address(source), len);
                        let factor = V::factor(factor);
                        for vector in &mut tile.0 {
                            *vector = V::zero().add_product(vector.operand(), factor);
                        }
                        tile.store(strip.address(output), len);
                    }
                },
                Op::Dot { .. }
                | Op::BitDot { .. }
                | Op::MixedDot { .. }
                | Op::Cauchy { .. }
                | Op::Transform { .. } => {
                    // A copy, so that `inner` can stay in registers.
                    let mut slots = inner;
                    // SAFETY: this is the plan's next operation, and `slots` begin with its own.
                    unsafe {
                        V::enter(NextProduct {
                            products: &mut products,
                            op: *op,
                            slots: &mut slots,
                            strip: shared,
                        })
                    };
                    inner = slots;
                }
            }
        }
    }
}
