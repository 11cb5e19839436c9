//! A borrowed array of symbols that can be cut into independent byte columns.

use alloc::vec::Vec;
use core::marker::PhantomData;

use crate::backend::memory::{fetch, prefetch_far};

/// One symbol's bytes. Past `len` it reads as zeros, and what is written there is dropped.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) start: *mut u8,
    pub(crate) len: u32,
    pub(crate) is_writable: bool,
}

// SAFETY: a place is only an address. A `Symbols` holds the borrow that lets it be followed.
unsafe impl Send for Place {}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Places {
    /// One after another, in a buffer of `len` bytes that may end before the last of them does.
    Even {
        start: *mut u8,
        len: usize,
        is_writable: bool,
    },
    Listed(*const Place),
}

/// The same byte columns of every symbol in a buffer or a [list](SymbolList).
///
/// Plans treat each column alone, so the two halves of a [split](Self::split_at) can run on
/// different threads although their bytes interleave in memory.
#[derive(Debug)]
pub struct Symbols<'a> {
    pub(crate) places: Places,
    pub(crate) count: usize,
    /// The bytes in a whole symbol.
    pub(crate) size: usize,
    /// The first of the columns.
    pub(crate) column: usize,
    pub(crate) width: usize,
    borrow: PhantomData<&'a mut [u8]>,
}

// SAFETY: a value stands for shared or exclusive borrows of plain bytes, and the two halves of a
// split have no byte in common.
unsafe impl Send for Symbols<'_> {}

impl<'a> Symbols<'a> {
    /// The whole symbols in `bytes`, for reading.
    #[inline]
    pub fn shared(bytes: &'a [u8], symbol_size: usize) -> Self {
        Self::padded(bytes, symbol_size, bytes.len().checked_div(symbol_size).unwrap_or(0))
    }

    /// `count` symbols for reading, which are zeros from where `bytes` ends.
    #[inline]
    pub fn padded(bytes: &'a [u8], symbol_size: usize, count: usize) -> Self {
        let start = bytes.as_ptr().cast_mut();
        let len = bytes.len();
        Self::new(Places::Even { start, len, is_writable: false }, count, symbol_size)
    }

    /// The whole symbols in `bytes`, for reading and writing.
    #[inline]
    pub fn exclusive(bytes: &'a mut [u8], symbol_size: usize) -> Self {
        let count = bytes.len().checked_div(symbol_size).unwrap_or(0);
        Self::padded_mut(bytes, symbol_size, count)
    }

    /// `count` symbols for reading and writing. What is written past the end of `bytes` is dropped.
    #[inline]
    pub fn padded_mut(bytes: &'a mut [u8], symbol_size: usize, count: usize) -> Self {
        let start = bytes.as_mut_ptr();
        let len = bytes.len();
        Self::new(Places::Even { start, len, is_writable: true }, count, symbol_size)
    }

    #[inline]
    fn new(places: Places, count: usize, size: usize) -> Self {
        assert!(u32::try_from(size).is_ok(), "symbols too large");
        Self { places, count, size, column: 0, width: size, borrow: PhantomData }
    }

    /// The number of byte columns.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The columns before `column`, and the rest.
    ///
    /// # Panics
    /// If `column` is past the width.
    pub fn split_at(self, column: usize) -> (Self, Self) {
        assert!(column <= self.width, "column past the width");
        let rest = Self { column: self.column + column, width: self.width - column, ..self };
        (Self { width: column, ..self }, rest)
    }

    /// Where the columns of symbol 0 begin, if all symbols are whole and evenly spaced.
    #[inline]
    pub(crate) fn even_start(&self) -> Option<*mut u8> {
        match self.places {
            Places::Even { start, len, .. } if self.count.saturating_mul(self.size) <= len => {
                Some(start.wrapping_add(self.column))
            }
            _ => None,
        }
    }

    /// The part of a symbol that lies in these columns.
    #[inline]
    pub(crate) fn place(&self, index: usize) -> Place {
        assert!(index < self.count, "no such symbol");
        let (start, len, is_writable) = match self.places {
            Places::Even { start, len, is_writable } => {
                let offset = index.saturating_mul(self.size);
                (start.wrapping_add(offset), len.saturating_sub(offset), is_writable)
            }
            Places::Listed(list) => {
                // SAFETY: the list has `count` places, and is borrowed for as long as `self`.
                let place = unsafe { list.add(index).read() };
                (place.start, place.len as usize, place.is_writable)
            }
        };
        let len = len.saturating_sub(self.column).min(self.width) as u32;
        Place { start: start.wrapping_add(self.column), len, is_writable }
    }

    /// Has the CPU look up the pages of a contiguous buffer in the order of their addresses, which
    /// is quicker than in the order in which a plan asks for them.
    pub fn look_up_pages(&self) {
        if let Places::Even { start, len, .. } = self.places {
            (0..len).step_by(4096).for_each(|page| prefetch_far(start.wrapping_add(page)));
        }
    }

    /// Reads the symbols into the cache in the order of their addresses. Memory delivers them
    /// several times faster that way than in the order in which a plan asks for them.
    pub fn fetch(&self) {
        const SYMBOLS_AHEAD: usize = 3;
        if let Places::Even { start, len, .. } = self.places
            && self.width == self.size
        {
            // SAFETY: `self` borrows all `len` bytes.
            return unsafe { fetch(start, len.min(self.count.saturating_mul(self.size))) };
        }
        let mut end = core::ptr::null_mut::<u8>();
        for index in 0..self.count {
            let Place { start, len, .. } = self.place(index);
            // The CPU's own prefetcher needs a few lines to find each new run of addresses.
            if index + SYMBOLS_AHEAD < self.count && start.addr().wrapping_sub(end.addr()) > 256 {
                let later = self.place(index + SYMBOLS_AHEAD);
                for line in (0..later.len.min(4096) as usize).step_by(64) {
                    prefetch_far(later.start.wrapping_add(line));
                }
            }
            // SAFETY: `self` borrows the bytes of each of its places.
            unsafe { fetch(start, len as usize) };
            end = start.wrapping_add(len as usize);
        }
    }
}

/// Memory in which to list symbols that lie anywhere, reused from one list to the next.
#[derive(Debug, Default)]
pub struct SymbolList(Vec<Place>);

impl SymbolList {
    /// Starts a list of `count` symbols of `symbol_size` bytes, all of them empty for now.
    pub fn begin(&mut self, count: usize, symbol_size: usize) -> Listing<'_> {
        Listing { symbol_size, ..self.repeating(&[], count) }
    }

    /// Starts a list of `count` symbols, all of them `symbol` for now.
    pub fn repeating<'a>(&'a mut self, symbol: &'a [u8], count: usize) -> Listing<'a> {
        self.0.clear();
        let listing =
            Listing { places: &mut self.0, symbol_size: symbol.len(), borrow: PhantomData };
        let place = listing.place(symbol.as_ptr().cast_mut(), symbol.len(), false);
        listing.places.resize(count, place);
        listing
    }

    /// Makes room for a list of so many symbols.
    pub fn reserve(&mut self, count: usize) {
        self.0.clear();
        self.0.reserve(count);
    }

    /// The bytes that it holds on to.
    pub fn capacity(&self) -> usize {
        self.0.capacity() * size_of::<Place>()
    }
}

/// A list under way. A slice that is shorter than a symbol counts as padded with zeros, and of a
/// longer one only the start is used.
#[derive(Debug)]
pub struct Listing<'a> {
    places: &'a mut Vec<Place>,
    symbol_size: usize,
    borrow: PhantomData<&'a mut [u8]>,
}

impl<'a> Listing<'a> {
    #[inline]
    fn place(&self, start: *mut u8, len: usize, is_writable: bool) -> Place {
        Place { start, len: len.min(self.symbol_size) as u32, is_writable }
    }

    #[inline]
    fn put(&mut self, index: usize, place: Place) {
        if index == self.places.len() {
            return self.places.push(place);
        }
        self.places[index] = place;
    }

    /// Makes `bytes` symbol `index`, for reading. The index may be that of the list's end.
    #[inline]
    pub fn set(&mut self, index: usize, bytes: &'a [u8]) {
        self.put(index, self.place(bytes.as_ptr().cast_mut(), bytes.len(), false));
    }

    /// The same, for reading and writing.
    #[inline]
    pub fn set_mut(&mut self, index: usize, bytes: &'a mut [u8]) {
        self.put(index, self.place(bytes.as_mut_ptr(), bytes.len(), true));
    }

    /// The listed symbols.
    #[inline]
    pub fn finish(self) -> Symbols<'a> {
        Symbols::new(Places::Listed(self.places.as_ptr()), self.places.len(), self.symbol_size)
    }
}
