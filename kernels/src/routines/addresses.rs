//! How a routine learns where its symbols are.

/// Where the symbols of a product are.
pub(crate) trait Addresses {
    fn source(&self, index: usize) -> *const u8;
    fn output(&self, index: usize) -> *mut u8;
    /// What the output's sum starts from, or null for zero.
    fn base(&self, index: usize) -> *const u8;

    /// Fills `addresses` with those of the sources from `first` on.
    #[inline(always)]
    fn list_sources(&self, first: usize, addresses: &mut [*mut u8]) {
        for (index, address) in (first..).zip(addresses) {
            *address = self.source(index).cast_mut();
        }
    }

    /// The same for the outputs.
    #[inline(always)]
    fn list_outputs(&self, first: usize, addresses: &mut [*mut u8]) {
        for (index, address) in (first..).zip(addresses) {
            *address = self.output(index);
        }
    }

    /// Whether any source may end before the product's length.
    fn has_short_sources(&self) -> bool;

    /// Where a source ends, if that is before the product's length. The rest counts as zeros.
    fn available(&self, _index: usize) -> usize {
        usize::MAX
    }

    /// Where the output's sum waits between two sweeps. Aligned memory is faster for that.
    fn partial_sum(&self, index: usize) -> *mut u8 {
        self.output(index)
    }

    /// Whether nothing has prefetched the first sources.
    fn is_cold(&self) -> bool {
        false
    }

    /// Whether a product of the same shape came before, and has prefetched for this one.
    fn has_predecessor(&self) -> bool {
        false
    }

    /// Whether a product of the same shape comes next.
    fn has_successor(&self) -> bool {
        false
    }

    /// What takes a source's place in that product. It is only prefetched.
    fn source_after(&self, _index: usize) -> Option<*const u8> {
        None
    }
}
