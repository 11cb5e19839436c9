//! A list of operations on numbered symbols, checked as it is written so that it can run unchecked.

use alloc::sync::Arc;
use alloc::vec::Vec;

use crate::plan::slot::{Bank, Slot};
use crate::plan::steps::Operands;
use crate::routines::bit_dot::TABLE_BYTES;
use crate::routines::fft::SQUARE_BYTES;
use crate::routines::mixed_dot::{MOST_WEIGHTED_ROWS, PANEL_BYTES};
use crate::routines::transform::{Move, Needs, Outline, leaves_rows_as_outputs};

/// A product with more outputs sums them in their own places.
const MOST_PARTIAL_SUMS: usize = 256;

/// An operation without its slots, which follow one another in the plan's two lists.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Op {
    /// Takes this many sources from each list, and then the output from one of them.
    Xor { externals: u32, temporaries: u32, is_output_external: bool },
    /// Slots: a source and a sum for each step.
    Horner { steps: u32, doubles: bool },
    /// Slots: a source and an output for each step, which has a coefficient.
    Scale { steps: u32 },
    /// Slots: the sources, the outputs, then the bases if there are any.
    Dot { sources: u32, outputs: u32, has_bases: bool },
    /// Slots: as for `Dot`.
    BitDot { sources: u32, outputs: u32, has_bases: bool },
    /// Slots: as for `Dot`, with the `weighted` outputs first. Coefficients: each source's weights.
    MixedDot { sources: u32, outputs: u32, weighted: u8, has_bases: bool },
    /// Slots: the sources, then the outputs. Coefficients: a point and a scale for each.
    Cauchy { sources: u32, outputs: u32 },
    /// Slots: the sources, then the outputs. Each has a scale.
    Transform { sources: u32, outputs: u32 },
}

// The plan of a large sparse block has hundreds of thousands of them.
const _: () = assert!(size_of::<Op>() == 12);

/// Operations on symbols, for [`Kernel::run`](crate::Kernel::run).
///
/// The methods that add an operation panic if a slot is outside its bank. A scratch slot holds
/// arbitrary bytes until the plan writes it.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub(crate) ops: Vec<Op>,
    /// The slots of XORs that lie in the caller's buffers. Apart from the rest, they can be
    /// prefetched in their order of use, and a scratch slot's address is one multiplication.
    pub(crate) externals: Vec<Slot>,
    /// All other slots.
    pub(crate) slots: Vec<Slot>,
    pub(crate) coefficients: Vec<u8>,
    pub(crate) bit_blocks: Vec<u64>,
    pub(crate) moves: Vec<Move>,
    /// One for each transform.
    pub(crate) outlines: Vec<Outline>,
    pub(crate) scales: Vec<u16>,
    /// The rows that the moves go over, in all.
    pub(crate) row_visits: usize,
    /// Symbols in each bank. The fourth stays empty, which rejects [`Slot::NONE`].
    pub(crate) sizes: [u32; 4],
    /// The outputs that lie in the caller's buffers.
    pub(crate) written: Vec<Slot>,
    written_banks: [bool; 4],
    pub(crate) prelude: Option<Arc<Plan>>,
    /// The source symbols that the prelude reads as zeros.
    pub(crate) absent: Vec<u32>,
    pub(crate) has_sparse_ops: bool,
    /// Whether the source bank is read other than by an XOR or as a source of a product. Only
    /// those can read a short symbol where it lies.
    pub(crate) needs_whole_sources: bool,
    /// The number of Cauchy products.
    pub(crate) transforms: usize,
    /// The most symbols of working memory that one product needs.
    pub(crate) spare: usize,
    /// The most bytes that one needs besides, whatever the width of a strip.
    pub(crate) table_bytes: usize,
    /// How many of `slots` belong to `ops`. A panic may leave unchecked ones after them.
    pub(crate) checked: usize,
}

/// How much a plan does, its prelude included.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    /// Operations.
    pub operations: usize,
    /// Symbols loaded or stored.
    pub accesses: usize,
    /// Those of the accesses that XORs make to the caller's buffers.
    pub externals: usize,
    /// Symbols multiplied by a coefficient.
    pub products: usize,
    /// Entries of binary matrices.
    pub bits: usize,
    /// Cauchy products.
    pub transforms: usize,
    /// Rows that moves go over.
    pub row_visits: usize,
}

impl Plan {
    /// Empties the plan, keeping its memory, for buffers of these numbers of symbols.
    pub fn reset(&mut self, source_symbols: u32, repair_symbols: u32) {
        self.ops.clear();
        self.externals.clear();
        self.slots.clear();
        self.coefficients.clear();
        self.bit_blocks.clear();
        self.moves.clear();
        self.outlines.clear();
        self.scales.clear();
        self.row_visits = 0;
        self.sizes = [source_symbols, repair_symbols, 0, 0].map(|size| size.min(Slot::CAPACITY));
        self.written.clear();
        self.written_banks = [false; 4];
        self.prelude = None;
        self.absent.clear();
        (self.has_sparse_ops, self.needs_whole_sources) = (false, false);
        self.transforms = 0;
        self.spare = 0;
        self.checked = 0;
        self.table_bytes = 0;
    }

    /// Makes room for one more product of up to so many symbols, coefficients and moves.
    pub fn reserve_product(&mut self, symbols: usize, coefficients: usize, moves: usize) {
        self.ops.reserve(1);
        self.slots.reserve(symbols);
        self.written.reserve(symbols);
        self.coefficients.reserve(coefficients);
        self.moves.reserve(moves);
        self.outlines.reserve(1);
        self.scales.reserve(symbols);
    }

    /// Has `prelude` run first on each strip, so that its scratch slots are this plan's too.
    ///
    /// The prelude reads zeros for the `absent` source symbols, and for any past this plan's.
    ///
    /// # Panics
    /// If this plan is not empty, or the prelude writes to a buffer or has a repair bank.
    pub fn begin_with(&mut self, prelude: Arc<Self>, absent: &[u32]) {
        assert!(self.ops.is_empty() && self.symbols(Bank::Scratch) == 0, "not empty");
        assert!(prelude.moves.is_empty(), "no prelude");
        assert!(prelude.written.is_empty() && prelude.symbols(Bank::Repair) == 0, "no prelude");
        // All the stages of a prelude see one source bank.
        let is_alike = |earlier: &Self| earlier.sizes[0] == prelude.sizes[0];
        assert!(prelude.absent.is_empty() && prelude.prelude.as_deref().is_none_or(is_alike));
        self.absent.clear();
        self.absent.extend_from_slice(absent);
        self.sizes[Bank::Scratch as usize] = prelude.sizes[Bank::Scratch as usize];
        self.has_sparse_ops = prelude.has_sparse_ops;
        self.spare = prelude.spare;
        self.table_bytes = prelude.table_bytes;
        self.needs_whole_sources = prelude.needs_whole_sources;
        self.prelude = Some(prelude);
    }

    /// Empties the plan if it has a prelude, so that it no longer holds on to that.
    #[inline]
    pub fn forget_prelude(&mut self) {
        if self.prelude.is_some() {
            self.reset(0, 0);
        }
    }

    /// Makes room for this many more operations and slots, so that growth wastes no memory.
    pub fn reserve(&mut self, operations: usize, externals: usize, temporaries: usize) {
        self.ops.reserve(operations);
        self.externals.reserve(externals);
        self.slots.reserve(temporaries);
    }

    /// Gives back the memory that the operations do not need.
    pub fn shrink_to_fit(&mut self) {
        self.ops.shrink_to_fit();
        self.externals.shrink_to_fit();
        self.slots.shrink_to_fit();
        self.coefficients.shrink_to_fit();
        self.bit_blocks.shrink_to_fit();
        self.moves.shrink_to_fit();
        self.outlines.shrink_to_fit();
        self.scales.shrink_to_fit();
        self.written.shrink_to_fit();
    }

    /// A new scratch slot.
    #[inline]
    pub fn scratch(&mut self) -> Slot {
        let size = &mut self.sizes[Bank::Scratch as usize];
        assert!(*size < Slot::CAPACITY, "too many scratch slots");
        *size += 1;
        Slot::new(Bank::Scratch, *size - 1)
    }

    /// `output = sources[0] + sources[1] + …`. The output may be among the sources.
    #[inline]
    pub fn xor(&mut self, output: Slot, sources: &[Slot]) {
        self.xor_picked(output, sources, &[], &[]);
    }

    /// Like [`xor`](Self::xor), also adding `table[pick]` for each pick unless it is
    /// [`Slot::NONE`]. Planners spend much of their time here, so it has no branch on the slots.
    #[inline]
    pub fn xor_picked(&mut self, output: Slot, sources: &[Slot], table: &[Slot], picks: &[u32]) {
        self.slots.truncate(self.checked);
        self.slots.reserve(sources.len() + picks.len() + 1);
        self.externals.reserve(sources.len() + picks.len() + 1);
        let sizes = &self.sizes;
        let near = self.slots.spare_capacity_mut();
        let far = self.externals.spare_capacity_mut();
        let mut temporaries = 0;
        let mut externals = 0;
        let mut outside = 0;
        let mut put = |slot: Slot, keep: bool| {
            // SAFETY: each count grows by at most one a call, and there is room for all the calls.
            unsafe {
                near.get_unchecked_mut(temporaries).write(slot);
                far.get_unchecked_mut(externals).write(slot);
            }
            temporaries += usize::from(slot.is_scratch());
            externals += usize::from(slot.bank_number() < Bank::Scratch as usize);
            outside |= u8::from(keep & (slot.index() >= sizes[slot.bank_number()] as usize));
        };
        for &source in sources {
            put(source, true);
        }
        for &pick in picks {
            let source = table[pick as usize];
            put(source, source != Slot::NONE);
        }
        put(output, true);
        assert!(outside == 0, "slot outside its bank");
        self.note_output(output);
        self.ops.push(Op::Xor {
            externals: count(externals - usize::from(!output.is_scratch())),
            temporaries: count(temporaries - usize::from(output.is_scratch())),
            is_output_external: !output.is_scratch(),
        });
        self.checked += temporaries;
        // SAFETY: `put` wrote that many slots after each old length.
        unsafe {
            self.slots.set_len(self.checked);
            self.externals.set_len(self.externals.len() + externals);
        }
        self.has_sparse_ops = true;
    }

    /// From `t = 0`, for each `[source, sum]`: `t = α·t + source`, then `sum += t`.
    /// Without `doubles`, 1 takes the place of α.
    pub fn horner(&mut self, pairs: &[[Slot; 2]], doubles: bool) {
        self.push_pairs(pairs);
        self.commit(Op::Horner { steps: count(pairs.len()), doubles });
    }

    /// For each `[source, output]` and its factor: `output = factor · source`.
    ///
    /// # Panics
    /// Also if the counts disagree.
    pub fn scale(&mut self, pairs: &[[Slot; 2]], factors: &[u8]) {
        assert_eq!(pairs.len(), factors.len());
        self.push_pairs(pairs);
        self.coefficients.reserve(factors.len());
        self.commit(Op::Scale { steps: count(pairs.len()) });
        self.coefficients.extend_from_slice(factors);
    }

    fn push_pairs(&mut self, pairs: &[[Slot; 2]]) {
        self.push_slots(&[pairs.as_flattened()]);
        for &[_, output] in pairs {
            self.note_output(output);
        }
        self.needs_whole_sources |= pairs.iter().any(|&[source, _]| is_source(source));
        self.has_sparse_ops = true;
    }

    /// `outputs[o] = bases[o] + Σ rows[o · sources.len() + s] · sources[s]`.
    ///
    /// `bases` is empty for zeros. An output may be its own base. It may be another input only if
    /// there are at most [`MOST_OUTPUTS_IN_PLACE`](crate::MOST_OUTPUTS_IN_PLACE).
    ///
    /// # Panics
    /// Also if the counts disagree.
    pub fn dot(&mut self, outputs: &[Slot], bases: &[Slot], sources: &[Slot], rows: &[u8]) {
        assert_eq!(Some(rows.len()), sources.len().checked_mul(outputs.len()));
        let (sources, outputs, has_bases) = self.push_operands(outputs, bases, sources);
        self.coefficients.reserve(rows.len());
        self.commit(Op::Dot { sources, outputs, has_bases });
        self.coefficients.extend_from_slice(rows);
        self.spare = self.spare.max((outputs as usize).min(MOST_PARTIAL_SUMS));
    }

    /// Like [`dot`](Self::dot), with a binary matrix in blocks of 8 × 8, a row of blocks after
    /// another. Bit `s` of a block's byte `o`, counting from the lowest, says whether its output
    /// `o` has its source `s`. Bits past the last source or output are ignored.
    pub fn bit_dot(&mut self, outputs: &[Slot], bases: &[Slot], sources: &[Slot], blocks: &[u64]) {
        let expected = sources.len().div_ceil(8).checked_mul(outputs.len().div_ceil(8));
        assert_eq!(Some(blocks.len()), expected);
        let (sources, outputs, has_bases) = self.push_operands(outputs, bases, sources);
        self.bit_blocks.reserve(blocks.len());
        self.spare = self.spare.max((sources as usize).next_multiple_of(8));
        self.table_bytes = self.table_bytes.max(TABLE_BYTES);
        self.commit(Op::BitDot { sources, outputs, has_bases });
        self.bit_blocks.extend_from_slice(blocks);
    }

    /// A [`dot`](Self::dot) into the first `weighted` outputs and a [`bit_dot`](Self::bit_dot) into
    /// the others, which reads the sources once. `weights[s][o]` is a coefficient of the first.
    pub fn mixed_dot(
        &mut self,
        Operands { sources, outputs, bases }: Operands<'_>,
        weighted: usize,
        weights: &[[u8; MOST_WEIGHTED_ROWS]],
        blocks: &[u64],
    ) {
        assert!(weighted <= outputs.len().min(MOST_WEIGHTED_ROWS), "too many weighted rows");
        assert_eq!(weights.len(), sources.len());
        let binary_groups = (outputs.len() - weighted).div_ceil(8);
        assert_eq!(Some(blocks.len()), sources.len().div_ceil(8).checked_mul(binary_groups));
        let (sources, outputs, has_bases) = self.push_operands(outputs, bases, sources);
        self.coefficients.reserve(size_of_val(weights));
        self.bit_blocks.reserve(blocks.len());
        self.spare = self.spare.max(outputs as usize + 8);
        self.table_bytes = self.table_bytes.max(TABLE_BYTES).max(PANEL_BYTES);
        self.commit(Op::MixedDot { sources, outputs, weighted: weighted as u8, has_bases });
        self.coefficients.extend_from_slice(weights.as_flattened());
        self.bit_blocks.extend_from_slice(blocks);
    }

    /// `outputs[o] = u[o] · Σ v[s] · sources[s] / (x[s] + y[o])`, in a time that hardly depends on
    /// the counts. `points` has `[x, v]` for each source, and then `[y, u]` for each output.
    ///
    /// # Panics
    /// Also if the counts disagree, or two of the points are equal.
    pub fn cauchy(&mut self, outputs: &[Slot], sources: &[Slot], points: &[[u8; 2]]) {
        assert_eq!(points.len(), sources.len() + outputs.len());
        let mut is_taken = [false; 256];
        let mut take = |point: u8| !core::mem::replace(&mut is_taken[usize::from(point)], true);
        assert!(points.iter().all(|&[point, _]| take(point)), "two equal points");
        let (sources, outputs, _) = self.push_operands(outputs, &[], sources);
        self.coefficients.reserve(2 * points.len());
        self.transforms += 1;
        self.table_bytes = self.table_bytes.max(SQUARE_BYTES);
        self.commit(Op::Cauchy { sources, outputs });
        self.coefficients.extend_from_slice(points.as_flattened());
    }

    /// Runs `moves`, which read the sources and write the outputs in turn. `scales` has a factor
    /// for each source, and then for each output. A row holds arbitrary bytes until it is written.
    ///
    /// # Panics
    /// Also if the counts disagree, or a move is malformed.
    pub fn transform(
        &mut self,
        outputs: &[Slot],
        sources: &[Slot],
        scales: &[u16],
        moves: &[Move],
    ) {
        let needs = Needs::of(moves);
        assert_eq!([needs.sources, needs.outputs], [sources.len(), outputs.len()]);
        assert_eq!(scales.len(), sources.len() + outputs.len());
        let may_work_in_outputs = !outputs.iter().copied().any(is_source)
            && sources.iter().copied().all(is_source)
            && leaves_rows_as_outputs(moves, outputs.len());
        let (sources, outputs, _) = self.push_operands(outputs, &[], sources);
        self.moves.reserve(moves.len());
        self.outlines.reserve(1);
        self.scales.reserve(scales.len());
        self.spare = self.spare.max(needs.rows + 1);
        self.table_bytes = self.table_bytes.max(needs.directory_bytes());
        self.row_visits = self.row_visits.saturating_add(needs.visits);
        self.commit(Op::Transform { sources, outputs });
        self.moves.extend_from_slice(moves);
        self.outlines.push(Outline { count: moves.len(), may_work_in_outputs });
        self.scales.extend_from_slice(scales);
    }

    #[inline]
    fn push_operands(
        &mut self,
        outputs: &[Slot],
        bases: &[Slot],
        sources: &[Slot],
    ) -> (u32, u32, bool) {
        assert!(bases.is_empty() || bases.len() == outputs.len(), "one base for each output");
        self.push_slots(&[sources, outputs, bases]);
        for &output in outputs {
            self.note_output(output);
        }
        // An output is writable, and a short symbol that is writable always gets a buffer.
        let is_foreign = |(base, output): (&Slot, &Slot)| base != output && is_source(*base);
        self.needs_whole_sources |= bases.iter().zip(outputs).any(is_foreign);
        (count(sources.len()), count(outputs.len()), !bases.is_empty())
    }

    /// Adds slots for an operation that is yet to be committed.
    #[inline]
    fn push_slots(&mut self, lists: &[&[Slot]]) {
        self.slots.truncate(self.checked);
        for slots in lists {
            self.slots.extend_from_slice(slots);
        }
        let [source, repair, scratch, _] = self.sizes;
        // Comparisons rather than a look-up, so that the loop vectorises.
        let is_inside = |slot: &Slot| {
            let bank = slot.bank_number() as u32;
            let index = slot.index() as u32;
            (bank == 0) & (index < source)
                | (bank == 1) & (index < repair)
                | (bank == 2) & (index < scratch)
        };
        let all = self.slots[self.checked..].iter().fold(true, |all, slot| all & is_inside(slot));
        assert!(all, "slot outside its bank");
    }

    #[inline]
    fn note_output(&mut self, output: Slot) {
        if !output.is_scratch() {
            self.written.push(output);
            self.written_banks[output.bank_number()] = true;
        }
    }

    #[inline]
    fn commit(&mut self, op: Op) {
        self.ops.push(op);
        self.checked = self.slots.len();
    }

    /// The number of symbols in `bank`.
    #[inline]
    pub fn symbols(&self, bank: Bank) -> usize {
        self.sizes[bank as usize] as usize
    }

    /// The most symbols of working memory that one of its products needs, besides scratch slots.
    #[inline]
    pub fn spare_symbols(&self) -> usize {
        self.spare
    }

    /// Whether an operation writes to this one of the caller's buffers.
    #[inline]
    pub fn writes(&self, bank: Bank) -> bool {
        self.written_banks[bank as usize]
    }

    /// Whether it has only products, and no sums of a few symbols.
    #[inline]
    pub fn is_dense(&self) -> bool {
        !self.has_sparse_ops
    }

    /// This plan, then its prelude, then that one's.
    #[inline]
    pub fn stages_backwards(&self) -> impl Iterator<Item = &Self> {
        core::iter::successors(Some(self), |stage| stage.prelude.as_deref())
    }

    /// How much it does.
    #[inline]
    pub fn work(&self) -> Work {
        self.stages_backwards().fold(Work::default(), |work, stage| Work {
            operations: work.operations + stage.ops.len(),
            accesses: work.accesses + stage.checked + stage.externals.len(),
            externals: work.externals + stage.externals.len(),
            products: work.products + stage.coefficients.len(),
            transforms: work.transforms + stage.transforms,
            row_visits: work.row_visits + stage.row_visits,
            bits: work.bits + 64 * stage.bit_blocks.len(),
        })
    }

    /// The bytes that the plan itself occupies, without its prelude.
    pub fn capacity(&self) -> usize {
        let slots = [&self.externals, &self.slots, &self.written].map(Vec::capacity);
        self.ops.capacity() * size_of::<Op>()
            + (slots.iter().sum::<usize>() + self.absent.capacity()) * size_of::<Slot>()
            + self.coefficients.capacity()
            + self.moves.capacity() * size_of::<Move>()
            + self.outlines.capacity() * size_of::<Outline>()
            + self.scales.capacity() * size_of::<u16>()
            + self.bit_blocks.capacity() * size_of::<u64>()
    }
}

#[inline]
fn count(len: usize) -> u32 {
    len.try_into().expect("too many slots in one operation")
}

#[inline]
fn is_source(slot: Slot) -> bool {
    slot.bank_number() == Bank::Source as usize
}
