//! Cuts a plan's run into strips of byte columns, and finds the memory for each.

use core::ptr;

use crate::backend::kernel::Kernel;
use crate::backend::lanes::LINE;
use crate::backend::vector::{Job, Vector};
use crate::plan::interpreter::{Stage, WIDEST_TILE};
use crate::plan::operations::Plan;
use crate::plan::slot::Bank;
use crate::plan::strip::{Externals, Strip};
use crate::plan::symbols::{Places, Symbols};
use crate::plan::table::PaddedStrip;
use crate::plan::workspace::{Workspace, aligned};
use crate::routines::fft;

/// How to walk over the columns. The choice affects only speed and scratch memory.
#[derive(Clone, Copy, Debug, Default)]
pub struct Strips<'a> {
    /// The widest strip wanted, in bytes. Each scratch slot takes about this much. A plan with
    /// XORs gets no more than fits the registers.
    pub width: usize,
    /// How XORs prefetch the caller's symbols.
    pub externals: Lookahead,
    /// How many scratch slots ahead they prefetch into the second-level cache. Zero for none.
    pub scratch_ahead: usize,
    /// Whether a dense plan has to fetch its first source symbols from memory.
    pub is_cold: bool,
    /// The source block of the next run, to be fetched during this one.
    pub upcoming: &'a [u8],
}

/// How many symbols ahead of their use to prefetch. Zero for none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lookahead {
    /// Into the first-level cache.
    pub near: usize,
    /// Into the second-level cache, which can wait for many more lines from memory at once.
    pub far: usize,
}

impl Kernel {
    /// Runs `plan` on the given columns of its two buffers.
    ///
    /// # Panics
    /// If the widths differ, a buffer has fewer symbols than the plan was written for, or the
    /// plan writes to a symbol that is shared.
    #[doc(hidden)]
    #[inline]
    pub fn run(
        self,
        plan: &Plan,
        source: Symbols<'_>,
        repair: Symbols<'_>,
        workspace: &mut Workspace,
        strips: Strips<'_>,
    ) {
        self.run_checked(&mut Run { plan, buffers: [source, repair], workspace, strips });
    }

    fn run_checked(self, run: &mut Run<'_>) {
        let plan = run.plan;
        let buffers = &run.buffers;
        assert_eq!(buffers[0].width, buffers[1].width, "unequal widths");
        for (bank, symbols) in [Bank::Source, Bank::Repair].into_iter().zip(buffers) {
            assert!(symbols.count >= plan.symbols(bank), "too few symbols");
            let may_write = || match symbols.places {
                Places::Even { is_writable, .. } => is_writable,
                Places::Listed(_) => plan.written.iter().all(|slot| {
                    slot.bank_number() != bank as usize || symbols.place(slot.index()).is_writable
                }),
            };
            assert!(!plan.writes(bank) || may_write(), "writes a shared buffer");
        }
        // SAFETY: the buffers were checked against the plan above.
        unsafe { self.dispatch(run) }
    }
}

/// Needs buffers that have passed the checks of [`Kernel::run`].
struct Run<'a> {
    plan: &'a Plan,
    buffers: [Symbols<'a>; 2],
    workspace: &'a mut Workspace,
    strips: Strips<'a>,
}

/// The lengths of the strips that are still to come.
struct Cutter {
    columns: usize,
    strips: usize,
    /// What the length of every strip but the last is a multiple of: a power of two.
    unit: usize,
}

impl Cutter {
    /// Strips are made even, in whole cache lines where they are that wide.
    #[inline(always)]
    fn new(columns: usize, widest: usize, vector: usize) -> Self {
        let unit = if widest >= 64 { 64 } else { vector };
        let strips = if columns <= widest { 1 } else { columns.div_ceil(widest & !(unit - 1)) };
        Self { columns, strips, unit }
    }

    /// No later one is longer.
    #[inline(always)]
    fn next_len(&self) -> usize {
        if self.strips <= 1 {
            return self.columns;
        }
        ((self.columns.div_ceil(self.strips) + self.unit - 1) & !(self.unit - 1)).min(self.columns)
    }
}

impl Job for &mut Run<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Run { plan, buffers: [source, repair], workspace, strips } = self;
        let most_vectors = if plan.has_sparse_ops { WIDEST_TILE } else { 1 << 16 };
        // A transform's rows are whole lines, and its words may not be cut.
        let unit = if plan.moves.is_empty() { V::BYTES } else { LINE };
        let widest = ((strips.width / V::BYTES).min(most_vectors) * V::BYTES).max(unit);
        let mut cutter = Cutter::new(source.width, widest, V::BYTES);
        let stride = (cutter.next_len() + unit - 1) & !(unit - 1);

        let even = source.even_start().zip(repair.even_start());
        let prelude_lacks_some = plan.prelude.as_ref().is_some_and(|prelude| {
            !plan.absent.is_empty() || prelude.symbols(Bank::Source) > plan.symbols(Bank::Source)
        });
        let table = &mut workspace.table;
        let has_table = even.is_none() || prelude_lacks_some;
        let mut padded = 0;
        if has_table {
            table.fill(plan, source, repair);
            padded = 1 + table.short_symbols();
        }
        let bytes = |symbols: usize| symbols.checked_mul(stride).expect("too much scratch memory");
        let scratch_bytes = bytes(plan.symbols(Bank::Scratch)).saturating_add(63) & !63;
        let is_crowded = fft::are_crowded::<V>(source.count + repair.count, source.size)
            && plan.work().transforms > 0;
        let squares = if is_crowded { fft::SQUARE_PITCH } else { 0 };
        let spare_bytes = bytes(plan.spare.max(squares)).saturating_add(plan.table_bytes);
        let total = scratch_bytes.saturating_add(spare_bytes).saturating_add(bytes(padded));
        let scratch = aligned(&mut workspace.bytes, total);
        let spare = scratch.wrapping_add(scratch_bytes);
        let padding = spare.wrapping_add(spare_bytes);
        if has_table {
            // SAFETY: `padded` is at least one, so the workspace has a stride of bytes there.
            unsafe { padding.write_bytes(0, stride) };
        }
        let lines_per_op = match strips.upcoming.len() {
            len if len == 0 || plan.is_dense() => 0,
            len => (len / 64).div_ceil((plan.work().operations * cutter.strips).max(1)),
        };
        let prefetched = core::cell::Cell::new(0);

        let mut column = 0;
        while cutter.columns > 0 {
            let len = cutter.next_len();
            (cutter.columns, cutter.strips) = (cutter.columns - len, cutter.strips - 1);
            let padded_strip = PaddedStrip { column, len, padding, stride };
            if has_table {
                // SAFETY: the strip lies within the width, no strip is longer than the stride,
                // and the padding was laid out above.
                unsafe { table.open(plan, padded_strip) };
            }
            let externals = match even {
                Some((start, other)) => Externals::even([start, other], [source.size, repair.size]),
                None => Externals::listed(table.banks()),
            };
            let (lens, shortest) = if has_table { table.lens() } else { (ptr::null(), usize::MAX) };
            let strip = Strip {
                lens,
                whole: shortest.saturating_sub(column).min(len),
                externals,
                column,
                len,
                is_last: cutter.columns == 0,
                scratch,
                stride,
                spare,
                is_crowded,
                strips,
                prefetched: &prefetched,
                lines_per_op,
            };
            // SAFETY: the strip lies within the width and fits the stride. The workspace has the
            // scratch slots and the spare memory of the plan, which cover those of its
            // prelude, and the table has the prelude's source symbols if the buffer lacks any.
            unsafe {
                if let Some(prelude) = &plan.prelude {
                    let externals = match has_table {
                        true => Externals::listed([table.prelude_bank(), ptr::null()]),
                        false => externals,
                    };
                    for stage in (0..prelude.stages_backwards().count()).rev() {
                        let stage = prelude.stages_backwards().nth(stage).unwrap_or(prelude);
                        Stage(stage, &Strip { externals, ..strip }).run::<V>();
                    }
                }
                Stage(plan, &strip).run::<V>();
                if has_table {
                    table.close(padded_strip);
                }
            }
            column += len;
        }
    }
}
