//! Runs a program's operations on one strip of byte columns.

use core::cell::Cell;
use core::ptr;

use crate::bit_dot::BitDot;
use crate::dot::{Addresses, Dot};
use crate::memory::{prefetch_far, prefetch_line};
use crate::program::{Op, Program};
use crate::run::{Lookahead, Strips};
use crate::slot::{Bank, Slot};
use crate::steps::Operands;
use crate::table::Origin;
use crate::tile::Tile;
use crate::vector::{Job, Vector};

/// The most vectors summed at once. With the constants of a doubling they fill 16 registers.
pub(crate) const WIDEST_TILE: usize = 12;

/// Where the symbols of the caller's two banks begin.
#[derive(Clone, Copy)]
pub(crate) struct Externals {
    is_listed: bool,
    /// For each bank, its first symbol or its list of origins.
    starts: [*const u8; 2],
    strides: [usize; 2],
}

impl Externals {
    #[inline(always)]
    pub(crate) fn even(starts: [*mut u8; 2], strides: [usize; 2]) -> Self {
        Self { is_listed: false, starts: starts.map(<*mut u8>::cast_const), strides }
    }

    #[inline(always)]
    pub(crate) fn listed(origins: [*const Origin; 2]) -> Self {
        let (starts, strides) = (origins.map(<*const Origin>::cast), [size_of::<Origin>(); 2]);
        Self { is_listed: true, starts, strides }
    }
}

/// `len` bytes of every symbol from `column` on, all accessible as the program needs.
#[derive(Clone, Copy)]
pub(crate) struct Strip<'a> {
    pub(crate) externals: Externals,
    pub(crate) column: usize,
    pub(crate) len: usize,
    /// The bytes that every source symbol has. If that is less than `len`, `lens` has the columns
    /// of each.
    pub(crate) whole: usize,
    pub(crate) lens: *const u32,
    pub(crate) is_last: bool,
    pub(crate) scratch: *mut u8,
    /// The distance between scratch slots: whole vectors, and at least `len`.
    pub(crate) stride: usize,
    /// The working memory of products.
    pub(crate) spare: *mut u8,
    pub(crate) strips: &'a Strips<'a>,
    /// The bytes of the next block that have been prefetched, and the lines that an operation adds.
    pub(crate) prefetched: &'a Cell<usize>,
    pub(crate) lines_per_op: usize,
}

impl Strip<'_> {
    #[inline(always)]
    fn temporary(&self, slot: Slot) -> *mut u8 {
        // The stride is whole vectors, so this is the index times that, without a shift.
        let first = self.scratch.wrapping_sub(Bank::Scratch as usize * (self.stride / 4));
        first.wrapping_add(slot.code().wrapping_mul(self.stride / 4))
    }

    /// # Safety
    /// `slot` is one of the program's, and lies in one of the caller's banks.
    #[inline(always)]
    unsafe fn external(&self, slot: Slot) -> *mut u8 {
        let Externals { is_listed, starts, strides } = &self.externals;
        let bank = slot.bank_number() & 1;
        let entry = starts[bank].wrapping_add(slot.index().wrapping_mul(strides[bank]));
        // SAFETY: a list has an origin for each of the program's symbols.
        let origin =
            if *is_listed { unsafe { entry.cast::<Origin>().read().0 } } else { entry.cast_mut() };
        origin.wrapping_add(self.column)
    }

    /// # Safety
    /// `slot` is one of the program's.
    #[inline(always)]
    unsafe fn address(&self, slot: Slot) -> *mut u8 {
        // SAFETY: the condition is the caller's own.
        if slot.is_scratch() { self.temporary(slot) } else { unsafe { self.external(slot) } }
    }

    /// The bytes that can be read of a symbol, if fewer than `len`.
    ///
    /// # Safety
    /// `slot` is one of the program's, and `whole` is less than `len`.
    #[inline(always)]
    unsafe fn available(&self, slot: Slot) -> usize {
        if slot.bank_number() != Bank::Source as usize {
            return self.len;
        }
        // SAFETY: `lens` then has an entry for each source symbol.
        (unsafe { self.lens.add(slot.index()).read() } as usize).saturating_sub(self.column)
    }

    #[inline(always)]
    fn read_upcoming(&self) {
        let (upcoming, first) = (self.strips.upcoming, self.prefetched.get());
        let end = upcoming.len().min(first + 64 * self.lines_per_op);
        (first..end)
            .step_by(64)
            .for_each(|line| prefetch_far(upcoming.as_ptr().wrapping_add(line)));
        self.prefetched.set(end);
    }
}

/// One program's own operations, on a strip that was made for it.
pub(crate) struct Stage<'a>(pub(crate) &'a Program, pub(crate) &'a Strip<'a>);

impl Job for Stage<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        macro_rules! enter_with_width {
            ($($width:literal)*) => {
                match self.1.len.div_ceil(V::BYTES) {
                    $($width => V::enter(Tiled::<$width>(self)),)*
                    // Any longer strip is for a dense program, which never uses the tile.
                    _ => V::enter(Tiled::<WIDEST_TILE>(self)),
                }
            };
        }
        // SAFETY: the strip's length suits the tile, and the rest is the caller's condition.
        unsafe { enter_with_width!(1 2 3 4 5 6 7 8 9 10 11) }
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

#[inline(always)]
fn take_operands<'a>(
    slots: &mut &'a [Slot],
    sources: u32,
    outputs: u32,
    has_bases: bool,
) -> Operands<'a> {
    let (own, rest) = slots.split_at(Operands::count(sources, outputs, has_bases));
    *slots = rest;
    Operands::split(own, sources, outputs)
}

/// A stage whose strip suits a tile of `W`, unless its program is dense.
struct Tiled<'a, const W: usize>(Stage<'a>);

impl<const W: usize> Job for Tiled<'_, W> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Stage(program, shared) = self.0;
        // A copy, which the compiler knows that no store to a symbol changes.
        let (strip, len) = (*shared, shared.len);
        let (mut outer, mut inner) = (&program.externals[..], &program.slots[..]);
        let (mut coefficients, mut blocks) = (&program.coefficients[..], &program.bit_blocks[..]);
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
        for &slot in outer.iter().take(strip.strips.externals.far) {
            // SAFETY: the slot is one of the program's externals.
            unsafe { prefetch_external!(prefetch_far, slot) };
        }
        for op in &program.ops {
            if strip.lines_per_op > 0 {
                strip.read_upcoming();
            }
            match *op {
                // SAFETY: `Program` holds these slots in these lists, each inside its bank, and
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
                Op::Horner { steps } => unsafe {
                    let mut running = Tile::<V, W>::zero();
                    for _ in 0..steps {
                        running.double();
                        running.add(strip.address(next_slot!()), len);
                        running.add_to(strip.address(take(&mut inner, 1)[0]), len);
                    }
                },
                Op::Dot { sources, outputs, has_bases } => {
                    let operands = take_operands(&mut inner, sources, outputs, has_bases);
                    let (rows, later) = coefficients.split_at(operands.coefficients());
                    let is_first = coefficients.len() == program.coefficients.len();
                    let addresses = OnStrip { strip: shared, operands, program, is_first };
                    let (sources, outputs) = (sources as usize, outputs as usize);
                    let pitches = [1, sources];
                    // SAFETY: as above, and `rows` has a coefficient for each source and output.
                    unsafe {
                        V::enter(Dot {
                            addresses,
                            sources,
                            outputs,
                            coefficients: rows,
                            pitches,
                            len,
                        })
                    };
                    coefficients = later;
                }
                Op::BitDot { sources, outputs, has_bases } => {
                    let operands = take_operands(&mut inner, sources, outputs, has_bases);
                    let (own, later) = blocks.split_at(operands.bit_blocks());
                    let addresses = OnStrip { strip: shared, operands, program, is_first: false };
                    let (sources, outputs, spare) =
                        (sources as usize, outputs as usize, strip.spare);
                    // SAFETY: as above. `own` is the whole matrix, and `Program` has counted the
                    // spare memory.
                    unsafe {
                        V::enter(BitDot { addresses, sources, outputs, blocks: own, spare, len })
                    };
                    blocks = later;
                }
            }
        }
    }
}

/// The operands of one of `program`'s products.
struct OnStrip<'a> {
    strip: &'a Strip<'a>,
    operands: Operands<'a>,
    program: &'a Program,
    /// Whether it is the program's first product, which in a dense one reads the source symbols.
    is_first: bool,
}

impl OnStrip<'_> {
    #[inline(always)]
    fn address(&self, slot: Slot) -> *mut u8 {
        // SAFETY: every slot of `operands` is the program's.
        unsafe { self.strip.address(slot) }
    }
}

impl Addresses for OnStrip<'_> {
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
        if self.operands.outputs[index].is_scratch() || index >= self.program.spare {
            return self.output(index);
        }
        self.strip.spare.wrapping_add(index * self.strip.stride)
    }

    #[inline(always)]
    fn is_cold(&self) -> bool {
        self.is_first
            && self.program.is_dense()
            && self.strip.strips.is_cold
            && self.strip.column == 0
    }

    #[inline(always)]
    fn source_after(&self, index: usize) -> Option<*const u8> {
        let (strip, slot) = (self.strip, self.operands.sources[index]);
        if !self.is_first || !self.program.is_dense() {
            return None;
        } else if !strip.is_last {
            return Some(self.source(index).wrapping_add(strip.len));
        }
        let is_source = slot.bank_number() == Bank::Source as usize;
        let offset = slot.index().checked_mul(strip.column + strip.len).filter(|_| is_source)?;
        strip.strips.upcoming.get(offset).map(ptr::from_ref)
    }
}
