//! Runs a program over one strip of byte columns at a time.

use core::ptr;

use crate::dot::{Addresses, Dot};
use crate::kernel::Kernel;
use crate::memory::{Workspace, prefetch_line};
use crate::program::{Op, Program};
use crate::slot::{Bank, Slot};
use crate::symbols::Symbols;
use crate::tile::Tile;
use crate::vector::{Job, Vector};

/// The most vectors summed at once. With the constants of a doubling they fill 16 registers.
const WIDEST_TILE: usize = 12;

/// The strip of a program that has only products, which loop over their columns themselves.
const DENSE_STRIP: usize = 2048;

/// How many slots ahead a prefetch looks.
const LOOKAHEAD: usize = 32;

/// How to walk over the columns. The choice affects only speed and scratch memory.
#[derive(Clone, Copy, Debug)]
pub struct Strips {
    /// The widest strip wanted, in bytes. Each scratch slot takes about this much.
    pub width: usize,
    /// Whether to prefetch symbols ahead of their use, which pays once they outgrow the cache.
    pub prefetch: bool,
    /// Whether to prefetch the source's next strip during each one, in case the source is cold.
    pub read_ahead: bool,
}

impl Kernel {
    /// Runs `program` on the given columns of its two buffers.
    ///
    /// # Panics
    /// If the widths differ, a buffer has fewer symbols than the program was written for, or the
    /// program writes to a buffer that is shared.
    #[doc(hidden)]
    pub fn run(
        self,
        program: &Program,
        source: Symbols<'_>,
        repair: Symbols<'_>,
        workspace: &mut Workspace,
        strips: Strips,
    ) {
        assert_eq!(source.width, repair.width, "unequal widths");
        for (bank, symbols) in [(Bank::Source, &source), (Bank::Repair, &repair)] {
            assert!(symbols.count >= program.symbols(bank), "too few symbols");
            assert!(symbols.writable || !program.writes(bank), "writes a shared buffer");
        }
        // SAFETY: the buffers were checked against the program above.
        unsafe { self.dispatch(Run { program, source, repair, workspace, strips }) }
    }
}

/// Needs buffers that have passed the checks of [`Kernel::run`].
struct Run<'a> {
    program: &'a Program,
    source: Symbols<'a>,
    repair: Symbols<'a>,
    workspace: &'a mut Workspace,
    strips: Strips,
}

impl Job for Run<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Self { program, source, repair, workspace, strips } = self;
        let mut vectors_left = source.width.div_ceil(V::BYTES);
        if vectors_left == 0 {
            return;
        }
        let widest = if program.has_sparse_ops {
            (strips.width / V::BYTES).clamp(1, WIDEST_TILE)
        } else {
            DENSE_STRIP / V::BYTES
        };
        // Strips are made even, in whole cache lines where they are that wide.
        let line = if widest * V::BYTES >= 64 { 64 / V::BYTES } else { 1 };
        let mut strips_left = vectors_left.div_ceil(widest / line * line);
        let share =
            |left: usize, strips: usize| left.div_ceil(strips).next_multiple_of(line).min(left);
        let stride = share(vectors_left, strips_left) * V::BYTES;
        let scratch = workspace.reserve(stride.saturating_mul(program.symbols(Bank::Scratch)));

        let mut at = 0;
        while vectors_left > 0 {
            let vectors = share(vectors_left, strips_left);
            let strip = Strip {
                program,
                starts: [
                    source.start.wrapping_add(at),
                    repair.start.wrapping_add(at),
                    scratch,
                    ptr::null_mut(),
                ],
                strides: [source.stride, repair.stride, stride, 0],
                len: (vectors * V::BYTES).min(source.width - at),
                prefetch: strips.prefetch,
                // A product reads ahead by itself.
                read_ahead: if strips.read_ahead && program.has_sparse_ops && vectors < vectors_left
                {
                    program.symbols(Bank::Source)
                } else {
                    0
                },
            };
            debug_assert!(strip.len <= stride);
            macro_rules! enter_with_width {
                ($($width:literal)*) => {
                    match vectors {
                        $($width => V::enter(Tiled::<$width>(&strip)),)*
                        // Only a program without sparse operations, which never uses the tile.
                        _ => V::enter(Tiled::<WIDEST_TILE>(&strip)),
                    }
                };
            }
            // SAFETY: the strip lies within the width. No share is larger than the first, so it
            // fits the scratch stride, and its length suits a tile of `vectors`.
            unsafe { enter_with_width!(1 2 3 4 5 6 7 8 9 10 11) }
            at += strip.len;
            vectors_left -= vectors;
            strips_left -= 1;
        }
    }
}

/// `len` bytes of every symbol, all accessible as the program needs.
struct Strip<'a> {
    program: &'a Program,
    starts: [*mut u8; 4],
    strides: [usize; 4],
    len: usize,
    prefetch: bool,
    /// How many source symbols have a next strip to prefetch.
    read_ahead: usize,
}

impl Strip<'_> {
    #[inline(always)]
    fn address(&self, slot: Slot) -> *mut u8 {
        let bank = slot.bank_number();
        self.starts[bank].wrapping_add(slot.index().wrapping_mul(self.strides[bank]))
    }

    /// The address of the program's slot number `position`, which must be one of its operations'.
    #[inline(always)]
    unsafe fn fetch<V: Vector, const W: usize>(&self, slots: &[Slot], position: usize) -> *mut u8 {
        if self.prefetch
            && let Some(&ahead) = slots.get(position + LOOKAHEAD)
        {
            Tile::<V, W>::prefetch(self.address(ahead));
            prefetch_line(self.address(ahead).wrapping_add(self.len - 1));
        }
        // SAFETY: the caller vouches for the position.
        self.address(unsafe { *slots.get_unchecked(position) })
    }
}

/// A strip whose length suits a tile of `W`, unless its program has no sparse operation.
struct Tiled<'a, const W: usize>(&'a Strip<'a>);

impl<const W: usize> Job for Tiled<'_, W> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let strip = Strip { ..*self.0 };
        let (slots, len) = (&strip.program.slots[..], strip.len);
        let mut coefficients = &strip.program.coefficients[..];
        let (mut next, mut unread) = (0, 0..strip.read_ahead);
        let reads_per_op = strip.read_ahead.div_ceil(strip.program.ops.len().max(1));
        for op in &strip.program.ops {
            for symbol in unread.by_ref().take(reads_per_op) {
                let source = Bank::Source as usize;
                // From the last byte, so that a misaligned strip's last line is among those asked for.
                let offset = symbol * strip.strides[source] + len + 63;
                Tile::<V, W>::prefetch(strip.starts[source].wrapping_add(offset));
            }
            match *op {
                // SAFETY: `Program` holds these slots, each inside its bank, and has recorded the
                // output's bank as written.
                Op::Xor { sources } => unsafe {
                    let output = next + sources as usize;
                    let mut sum = Tile::<V, W>::zero();
                    for source in next..output {
                        sum.add(strip.fetch::<V, W>(slots, source), len);
                    }
                    sum.store(strip.fetch::<V, W>(slots, output), len);
                    next = output + 1;
                },
                // SAFETY: as above, for each step's source and sum.
                Op::Horner { steps } => unsafe {
                    let mut running = Tile::<V, W>::zero();
                    for _ in 0..steps {
                        running.double();
                        running.add(strip.fetch::<V, W>(slots, next), len);
                        running.add_to(strip.address(*slots.get_unchecked(next + 1)), len);
                        next += 2;
                    }
                },
                Op::Dot { sources, outputs, has_bases } => {
                    let (sources, outputs) = (sources as usize, usize::from(outputs));
                    let used = sources + outputs * (1 + usize::from(has_bases));
                    let (source_slots, rest) = slots[next..next + used].split_at(sources);
                    let (output_slots, base_slots) = rest.split_at(outputs);
                    let (own, later) = coefficients.split_at(sources * outputs);
                    let addresses =
                        DotSlots { strip: self.0, source_slots, output_slots, base_slots };
                    // SAFETY: as above, and `own` has a coefficient for each source and output.
                    unsafe {
                        V::enter(Dot { addresses, sources, outputs, coefficients: own, len })
                    };
                    coefficients = later;
                    next += used;
                }
            }
        }
    }
}

struct DotSlots<'a> {
    strip: &'a Strip<'a>,
    source_slots: &'a [Slot],
    output_slots: &'a [Slot],
    base_slots: &'a [Slot],
}

impl Addresses for DotSlots<'_> {
    #[inline(always)]
    fn source(&self, index: usize) -> *const u8 {
        self.strip.address(self.source_slots[index])
    }

    #[inline(always)]
    fn output(&self, index: usize) -> *mut u8 {
        self.strip.address(self.output_slots[index])
    }

    #[inline(always)]
    fn base(&self, index: usize) -> *const u8 {
        self.base_slots.get(index).map_or(ptr::null(), |&slot| self.strip.address(slot))
    }
}
