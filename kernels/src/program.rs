//! A list of operations on numbered symbols, checked as it is written so that it can run unchecked.

use alloc::vec::Vec;

use crate::slot::{Bank, Slot};

/// An operation without its slots, which follow one another in [`Program::slots`].
#[derive(Clone, Copy, Debug)]
pub(crate) enum Op {
    /// Slots: the sources, then the output.
    Xor { sources: u32 },
    /// Slots: a source and a sum for each step.
    Horner { steps: u32 },
    /// Slots: the sources, the outputs, then the bases if there are any.
    Dot { sources: u32, outputs: u16, has_bases: bool },
}

/// An operation of a [`Program`], with the arguments of the method that wrote it.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Step<'a> {
    Xor { output: Slot, sources: &'a [Slot] },
    Horner { pairs: &'a [[Slot; 2]] },
    Dot { outputs: &'a [Slot], bases: &'a [Slot], sources: &'a [Slot], coefficients: &'a [u8] },
}

/// Operations on symbols, for [`Kernel::run`](crate::Kernel::run).
///
/// The methods that add an operation panic if a slot is outside its bank. A scratch slot holds
/// arbitrary bytes until the program writes it.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub(crate) ops: Vec<Op>,
    pub(crate) slots: Vec<Slot>,
    pub(crate) coefficients: Vec<u8>,
    /// Symbols in each bank. The fourth stays empty, which rejects [`Slot::NONE`].
    pub(crate) sizes: [u32; 4],
    pub(crate) written: [bool; 4],
    pub(crate) has_sparse_ops: bool,
    /// How many of `slots` belong to `ops`. A panic may leave unchecked ones after them.
    checked: usize,
}

impl Program {
    /// Empties the program, keeping its memory, for buffers of these numbers of symbols.
    pub fn reset(&mut self, source_symbols: u32, repair_symbols: u32) {
        self.ops.clear();
        self.slots.clear();
        self.coefficients.clear();
        self.sizes = [source_symbols, repair_symbols, 0, 0].map(|size| size.min(Slot::CAPACITY));
        self.written = [false; 4];
        self.has_sparse_ops = false;
        self.checked = 0;
    }

    /// Makes room for this many more operations and slots, so that growth wastes no memory.
    pub fn reserve(&mut self, operations: usize, slots: usize) {
        self.ops.reserve(operations);
        self.slots.reserve(slots);
    }

    /// Gives back the memory that the operations do not need.
    pub fn shrink_to_fit(&mut self) {
        self.ops.shrink_to_fit();
        self.slots.shrink_to_fit();
        self.coefficients.shrink_to_fit();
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
        let (sizes, room) = (&self.sizes, self.slots.spare_capacity_mut());
        let (mut kept, mut outside) = (0, 0);
        let mut put = |slot: Slot, keep: bool| {
            // SAFETY: `kept` grows by at most one a call, and there is room for all the calls.
            unsafe { room.get_unchecked_mut(kept) }.write(slot);
            kept += usize::from(keep);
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
        self.ops.push(Op::Xor { sources: count(kept - 1) });
        self.checked += kept;
        // SAFETY: `put` wrote the `kept` slots that follow the old length.
        unsafe { self.slots.set_len(self.checked) };
        self.written[output.bank_number()] = true;
        self.has_sparse_ops = true;
    }

    /// From `t = 0`, for each `[source, sum]`: `t = α·t + source`, then `sum += t`.
    pub fn horner(&mut self, pairs: &[[Slot; 2]]) {
        self.slots.truncate(self.checked);
        self.slots.extend_from_slice(pairs.as_flattened());
        for [_, sum] in pairs {
            self.written[sum.bank_number()] = true;
        }
        self.commit(Op::Horner { steps: count(pairs.len()) });
        self.has_sparse_ops = true;
    }

    /// `outputs[o] = bases[o] + Σ coefficients[s · outputs.len() + o] · sources[s]`.
    ///
    /// `bases` is empty for zeros. An output may be its own base, but is no other input.
    ///
    /// # Panics
    /// Also if the counts disagree, or there are more than 65,535 outputs.
    pub fn dot(&mut self, outputs: &[Slot], bases: &[Slot], sources: &[Slot], coefficients: &[u8]) {
        assert!(bases.is_empty() || bases.len() == outputs.len(), "one base for each output");
        assert_eq!(Some(coefficients.len()), sources.len().checked_mul(outputs.len()));
        let op = Op::Dot {
            sources: count(sources.len()),
            outputs: outputs.len().try_into().expect("too many outputs"),
            has_bases: !bases.is_empty(),
        };
        self.slots.truncate(self.checked);
        for slots in [sources, outputs, bases] {
            self.slots.extend_from_slice(slots);
        }
        for output in outputs {
            self.written[output.bank_number()] = true;
        }
        self.coefficients.reserve(coefficients.len());
        self.commit(op);
        self.coefficients.extend_from_slice(coefficients);
    }

    /// Adds `op` once the slots pushed for it are known to lie inside their banks.
    #[inline]
    fn commit(&mut self, op: Op) {
        let inside = |slot: &Slot| slot.index() < self.sizes[slot.bank_number()] as usize;
        assert!(self.slots[self.checked..].iter().all(inside), "slot outside its bank");
        self.ops.push(op);
        self.checked = self.slots.len();
    }

    /// The number of symbols in `bank`.
    pub fn symbols(&self, bank: Bank) -> usize {
        self.sizes[bank as usize] as usize
    }

    /// Whether an operation writes to `bank`.
    pub fn writes(&self, bank: Bank) -> bool {
        self.written[bank as usize]
    }

    /// The number of operations.
    pub fn operations(&self) -> usize {
        self.ops.len()
    }

    /// The number of symbols loaded or stored, not counting products.
    pub fn accesses(&self) -> usize {
        self.checked
    }

    /// The number of symbols multiplied by a coefficient.
    pub fn products(&self) -> usize {
        self.coefficients.len()
    }

    /// The bytes that the program itself occupies.
    pub fn capacity(&self) -> usize {
        self.ops.capacity() * size_of::<Op>()
            + self.slots.capacity() * size_of::<Slot>()
            + self.coefficients.capacity()
    }

    /// The operations from the last to the first, which is the order of the transposed program.
    pub fn steps_backwards(&self) -> impl Iterator<Item = Step<'_>> {
        let mut slots = &self.slots[..self.checked];
        let mut coefficients = &self.coefficients[..];
        self.ops.iter().rev().map(move |op| match *op {
            Op::Xor { sources } => {
                let output = take_last(&mut slots, 1)[0];
                Step::Xor { output, sources: take_last(&mut slots, sources as usize) }
            }
            Op::Horner { steps } => {
                Step::Horner { pairs: take_last(&mut slots, 2 * steps as usize).as_chunks().0 }
            }
            Op::Dot { sources, outputs, has_bases } => {
                let (sources, outputs) = (sources as usize, usize::from(outputs));
                Step::Dot {
                    coefficients: take_last(&mut coefficients, sources * outputs),
                    bases: take_last(&mut slots, if has_bases { outputs } else { 0 }),
                    outputs: take_last(&mut slots, outputs),
                    sources: take_last(&mut slots, sources),
                }
            }
        })
    }
}

#[inline]
fn count(len: usize) -> u32 {
    len.try_into().expect("too many slots in one operation")
}

#[inline]
fn take_last<'a, T>(items: &mut &'a [T], count: usize) -> &'a [T] {
    let (rest, last) = items.split_at(items.len() - count);
    *items = rest;
    last
}
