//! A borrowed array of symbols that can be cut into independent byte columns.

use core::marker::PhantomData;

/// The same byte columns of every symbol in a buffer.
///
/// Programs treat each column alone, so the two halves of a [split](Self::split_at) can run on
/// different threads although their bytes interleave in memory.
#[derive(Debug)]
pub struct Symbols<'a> {
    pub(crate) start: *mut u8,
    pub(crate) stride: usize,
    pub(crate) count: usize,
    pub(crate) width: usize,
    pub(crate) writable: bool,
    borrow: PhantomData<&'a mut [u8]>,
}

// SAFETY: a value stands for a shared or an exclusive borrow of plain bytes, and the two halves
// of a split have no byte in common.
unsafe impl Send for Symbols<'_> {}

impl<'a> Symbols<'a> {
    /// The whole symbols in `bytes`, for reading.
    pub fn shared(bytes: &'a [u8], symbol_size: usize) -> Self {
        Self::new(bytes.as_ptr().cast_mut(), bytes.len(), symbol_size, false)
    }

    /// The whole symbols in `bytes`, for reading and writing.
    pub fn exclusive(bytes: &'a mut [u8], symbol_size: usize) -> Self {
        Self::new(bytes.as_mut_ptr(), bytes.len(), symbol_size, true)
    }

    fn new(start: *mut u8, len: usize, size: usize, writable: bool) -> Self {
        let count = len.checked_div(size).unwrap_or(0);
        Self { start, stride: size, count, width: size, writable, borrow: PhantomData }
    }

    /// The number of byte columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The columns before `column`, and the rest.
    ///
    /// # Panics
    /// If `column` is past the width.
    pub fn split_at(self, column: usize) -> (Self, Self) {
        assert!(column <= self.width, "column past the width");
        let start = self.start.wrapping_add(column);
        (Self { width: column, ..self }, Self { start, width: self.width - column, ..self })
    }
}
