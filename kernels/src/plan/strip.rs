//! Where the symbols of one strip of byte columns are.

use core::cell::Cell;

use crate::backend::memory::prefetch_far;
use crate::plan::run::Strips;
use crate::plan::slot::{Bank, Slot};
use crate::plan::table::Origin;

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

    /// Whether the symbols may lie in different allocations.
    #[inline(always)]
    pub(crate) fn is_listed(&self) -> bool {
        self.is_listed
    }

    #[inline(always)]
    pub(crate) fn listed(origins: [*const Origin; 2]) -> Self {
        let starts = origins.map(<*const Origin>::cast);
        let strides = [size_of::<Origin>(); 2];
        Self { is_listed: true, starts, strides }
    }
}

/// `len` bytes of every symbol from `column` on, all accessible as the plan needs.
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
    /// Whether that is as large as a Cauchy product needs for crowded symbols.
    pub(crate) is_crowded: bool,
    pub(crate) strips: &'a Strips<'a>,
    /// The bytes of the next block that have been prefetched, and the lines that an operation adds.
    pub(crate) prefetched: &'a Cell<usize>,
    pub(crate) lines_per_op: usize,
}

impl Strip<'_> {
    #[inline(always)]
    pub(crate) fn temporary(&self, slot: Slot) -> *mut u8 {
        // The stride is whole vectors, so this is the index times that, without a shift.
        let first = self.scratch.wrapping_sub(Bank::Scratch as usize * (self.stride / 4));
        first.wrapping_add(slot.code().wrapping_mul(self.stride / 4))
    }

    /// # Safety
    /// `slot` is one of the plan's, and lies in one of the caller's banks.
    #[inline(always)]
    pub(crate) unsafe fn external(&self, slot: Slot) -> *mut u8 {
        let Externals { is_listed, starts, strides } = &self.externals;
        let bank = slot.bank_number() & 1;
        let entry = starts[bank].wrapping_add(slot.index().wrapping_mul(strides[bank]));
        if !is_listed {
            return entry.cast_mut().wrapping_add(self.column);
        }
        // SAFETY: a list has an origin for each of the plan's symbols.
        unsafe { entry.cast::<Origin>().read() }.0.wrapping_add(self.column)
    }

    /// # Safety
    /// `slot` is one of the plan's.
    #[inline(always)]
    pub(crate) unsafe fn address(&self, slot: Slot) -> *mut u8 {
        // SAFETY: the condition is the caller's own.
        if slot.is_scratch() { self.temporary(slot) } else { unsafe { self.external(slot) } }
    }

    /// The addresses of `slots`, each in a few instructions. `addresses` is as long.
    ///
    /// # Safety
    /// The slots are the plan's.
    #[inline(always)]
    pub(crate) unsafe fn look_up(&self, slots: &[Slot], addresses: &mut [*mut u8]) {
        let Externals { is_listed, starts: [source, repair], strides } = self.externals;
        let column = self.column;
        let scratch = self.scratch;
        let strides = [strides[0], strides[1], self.stride, self.stride];
        let offset = if is_listed { 0 } else { column };
        let [source, repair] = [source, repair].map(|start| start.cast_mut().wrapping_add(offset));
        let starts = [source, repair, scratch, scratch];
        for (address, slot) in addresses.iter_mut().zip(slots) {
            let bank = slot.bank_number();
            *address = starts[bank].wrapping_add(slot.index().wrapping_mul(strides[bank]));
            if is_listed && !slot.is_scratch() {
                // SAFETY: a list has an origin for each of the plan's symbols.
                *address = unsafe { address.cast::<Origin>().read() }.0.wrapping_add(column);
            }
        }
    }

    /// The bytes that can be read of a symbol, if fewer than `len`.
    ///
    /// # Safety
    /// `slot` is one of the plan's, and `whole` is less than `len`.
    #[inline(always)]
    pub(crate) unsafe fn available(&self, slot: Slot) -> usize {
        if slot.bank_number() != Bank::Source as usize {
            return self.len;
        }
        // SAFETY: `lens` then has an entry for each source symbol.
        (unsafe { self.lens.add(slot.index()).read() } as usize).saturating_sub(self.column)
    }

    #[inline(always)]
    pub(crate) fn read_upcoming(&self) {
        let upcoming = self.strips.upcoming;
        let first = self.prefetched.get();
        let end = upcoming.len().min(first + 64 * self.lines_per_op);
        (first..end)
            .step_by(64)
            .for_each(|line| prefetch_far(upcoming.as_ptr().wrapping_add(line)));
        self.prefetched.set(end);
    }
}
