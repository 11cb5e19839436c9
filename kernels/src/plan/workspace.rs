//! Scratch memory for plans.

use aligned_vec::{AVec, ConstAlign};

use crate::backend::memory::advise;
use crate::plan::table::Table;

/// The memory of a run. It grows to what a plan needs and is then reused.
#[derive(Debug)]
pub struct Workspace {
    pub(crate) bytes: Aligned,
    pub(crate) table: Table,
}

type Aligned = AVec<u8, ConstAlign<64>>;

impl Default for Workspace {
    fn default() -> Self {
        Self { bytes: AVec::new(64), table: Table::default() }
    }
}

impl Workspace {
    /// The bytes that it holds on to.
    pub fn capacity(&self) -> usize {
        self.bytes.capacity() + self.table.capacity()
    }

    /// Makes room for a run on so many of the caller's symbols, with so many bytes of scratch.
    pub fn reserve(&mut self, symbols: usize, bytes: usize) {
        aligned(&mut self.bytes, bytes);
        self.table.reserve(symbols);
    }
}

/// At least `len` bytes of any value, from the start of a cache line.
#[inline]
pub(crate) fn aligned(bytes: &mut Aligned, len: usize) -> *mut u8 {
    if bytes.len() < len {
        grow(bytes, len);
    }
    bytes.as_mut_ptr()
}

#[cold]
fn grow(bytes: &mut Aligned, len: usize) {
    // The old bytes are freed first. The slack absorbs the small differences between the plans of
    // successive blocks.
    *bytes = AVec::new(64);
    let len = len.saturating_add((len / 16).min(1 << 18));
    bytes.reserve_exact(len);
    advise(bytes.as_mut_ptr(), len);
    bytes.resize(len, 0);
}
