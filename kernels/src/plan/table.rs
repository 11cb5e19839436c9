//! The address of each symbol, for a run whose buffers are not plain arrays of whole symbols.
//!
//! Most operations read a short source symbol where it lies, and need its length for that. Any
//! other short symbol is copied to a padded buffer for the strip in which it ends, and is a shared
//! run of zeros after that.

use alloc::vec::Vec;

use crate::plan::operations::Plan;
use crate::plan::slot::Bank;
use crate::plan::symbols::{Place, Symbols};

/// Where a symbol's first column would be, if all its columns lay around the current strip.
#[derive(Clone, Copy, Debug)]
#[repr(transparent)]
pub(crate) struct Origin(pub(crate) *mut u8);

// SAFETY: it is only an address, which is followed only during the run that stored it.
unsafe impl Send for Origin {}

#[derive(Debug, Default)]
pub(crate) struct Table {
    /// The source bank, the repair bank, and the source bank as the prelude sees it.
    origins: Vec<Origin>,
    starts: [usize; 3],
    /// The short symbols that need a buffer or the zeros, by their index in `origins`.
    short: Vec<(usize, Place)>,
    /// The columns that each source symbol has, or `u32::MAX` if its origin has them all.
    lens: Vec<u32>,
    shortest: u32,
}

/// One strip, and the memory that stands in for short symbols.
#[derive(Clone, Copy)]
pub(crate) struct PaddedStrip {
    pub(crate) column: usize,
    pub(crate) len: usize,
    /// `stride` bytes of zeros, then as many for each short symbol.
    pub(crate) padding: *mut u8,
    pub(crate) stride: usize,
}

impl Table {
    pub(crate) fn capacity(&self) -> usize {
        self.origins.capacity() * size_of::<Origin>()
            + self.lens.capacity() * size_of::<u32>()
            + self.short.capacity() * size_of::<(usize, Place)>()
    }

    pub(crate) fn reserve(&mut self, symbols: usize) {
        self.origins.reserve(symbols.saturating_sub(self.origins.len()));
        self.lens.reserve(symbols.saturating_sub(self.lens.len()));
        self.short.reserve(symbols.saturating_sub(self.short.len()));
    }

    /// Enters the symbols that `plan` has of the two buffers.
    pub(crate) fn fill(&mut self, plan: &Plan, source: &Symbols<'_>, repair: &Symbols<'_>) {
        self.origins.clear();
        self.short.clear();
        self.lens.clear();
        self.shortest = u32::MAX;
        for (bank, symbols) in [(Bank::Source, source), (Bank::Repair, repair)] {
            let first = self.origins.len();
            let count = plan.symbols(bank);
            self.starts[bank as usize] = first;
            if let Some(start) = symbols.even_start() {
                let origins = (0..count).map(|index| start.wrapping_add(index * symbols.size));
                self.origins.extend(origins.map(Origin));
                continue;
            }
            let is_read_in_place = bank == Bank::Source && !plan.needs_whole_sources;
            if is_read_in_place {
                let of_prelude = plan.prelude.as_ref().map_or(0, |prelude| prelude.symbols(bank));
                self.lens.resize(count.max(of_prelude), u32::MAX);
            }
            self.origins.extend((0..count).map(|index| {
                let place = symbols.place(index);
                if place.len as usize == symbols.width {
                } else if is_read_in_place && !place.is_writable && place.len > 0 {
                    self.lens[index] = place.len;
                    self.shortest = self.shortest.min(place.len);
                } else {
                    self.short.push((first + index, place));
                }
                Origin(place.start)
            }));
        }
        self.starts[2] = self.origins.len();
    }

    /// The number of symbols that may need a buffer.
    pub(crate) fn short_symbols(&self) -> usize {
        self.short.len()
    }

    /// The columns that each source symbol has at its origin, and the least of those.
    pub(crate) fn lens(&self) -> (*const u32, usize) {
        (self.lens.as_ptr(), self.shortest as usize)
    }

    /// The origins of the source bank and the repair bank.
    pub(crate) fn banks(&self) -> [*const Origin; 2] {
        [0, 1].map(|bank| self.origins[self.starts[bank]..].as_ptr())
    }

    pub(crate) fn prelude_bank(&self) -> *const Origin {
        self.origins[self.starts[2]..].as_ptr()
    }

    /// The short symbols that need a buffer for this strip, each with its buffer and its bytes.
    fn buffered(
        short: &[(usize, Place)],
        strip: PaddedStrip,
    ) -> impl Iterator<Item = (usize, Place, *mut u8, usize)> {
        let ending = short.iter().filter(move |(_, place)| {
            let len = place.len as usize;
            len < strip.column + strip.len && (len > strip.column || place.is_writable)
        });
        (1..).zip(ending).map(move |(number, &(index, place))| {
            let buffer = strip.padding.wrapping_add(number * strip.stride);
            (index, place, buffer, (place.len as usize).saturating_sub(strip.column))
        })
    }

    /// Makes the strip's columns of every symbol accessible. Strips come from left to right.
    ///
    /// # Safety
    /// The buffers given to [`fill`](Self::fill) are still borrowed, the strip lies within their
    /// width, and its padding is as [`PaddedStrip`] describes, with `len <= stride`.
    pub(crate) unsafe fn open(&mut self, plan: &Plan, strip: PaddedStrip) {
        let zeros = Origin(strip.padding.wrapping_sub(strip.column));
        for &(index, place) in &self.short {
            if place.len as usize <= strip.column {
                self.origins[index] = zeros;
            }
        }
        for (index, place, buffer, len) in Self::buffered(&self.short, strip) {
            // SAFETY: the symbol has `len` bytes from this column on, and the buffer has more.
            unsafe {
                if len > 0 {
                    buffer.copy_from_nonoverlapping(place.start.add(strip.column), len);
                }
                buffer.add(len).write_bytes(0, strip.len - len);
            }
            self.origins[index] = Origin(buffer.wrapping_sub(strip.column));
        }

        let Some(prelude) = &plan.prelude else { return };
        let first = self.starts[2];
        let count = prelude.symbols(Bank::Source);
        let given = count.min(self.starts[1]);
        if strip.column == 0 || !self.short.is_empty() {
            self.origins.truncate(first);
            self.origins.extend_from_within(..given);
        }
        self.origins.truncate(first + given);
        self.origins.resize(first + count, zeros);
        for &index in &plan.absent {
            if let Some(origin) = self.origins[first..].get_mut(index as usize) {
                *origin = zeros;
            }
        }
    }

    /// Copies what was written to the buffers of short symbols back to those.
    ///
    /// # Safety
    /// As for [`open`](Self::open), which was last called with this strip.
    pub(crate) unsafe fn close(&self, strip: PaddedStrip) {
        for (_, place, buffer, len) in Self::buffered(&self.short, strip) {
            if place.is_writable && len > 0 {
                // SAFETY: as in `open`, and the symbol is writable.
                unsafe { place.start.add(strip.column).copy_from_nonoverlapping(buffer, len) };
            }
        }
    }
}
