//! Hands a transform's symbols out to its loops, to be prefetched in their order of use.

use crate::dot::Addresses;

/// The most bytes that wait in the caches.
const WINDOW: usize = 256 << 10;

/// Symbols are counted in the order of use: the sources, the outputs, and then the next strip's.
pub(super) struct Lookahead<'a, A> {
    addresses: &'a A,
    sources: usize,
    symbols: usize,
    /// The first symbol that has not been asked for, and the first that never will be.
    asked: usize,
    end: usize,
    /// How many a loop takes, so that memory is busy all the time.
    share: usize,
    window: usize,
    batch: [*const u8; 8],
}

impl<'a, A: Addresses> Lookahead<'a, A> {
    /// `loops` is about how many loops along a row of `len` bytes there will be.
    #[inline(always)]
    pub(super) fn new(
        addresses: &'a A,
        [sources, outputs]: [usize; 2],
        loops: usize,
        len: usize,
    ) -> Self {
        let symbols = sources + outputs;
        let end = symbols + if addresses.has_successor() { sources } else { 0 };
        let window = (WINDOW / len.max(512)).clamp(8, symbols.max(8));
        Self {
            addresses,
            sources,
            symbols,
            asked: if addresses.has_predecessor() { sources.min(window) } else { 0 },
            end,
            share: symbols.div_ceil(loops.max(1)).min(8),
            window,
            batch: [core::ptr::null(); 8],
        }
    }

    /// Whether there is any to ask for, when `used` symbols have been used.
    #[inline(always)]
    pub(super) fn has_more(&self, used: usize) -> bool {
        self.asked < self.end.min(used + self.window)
    }

    /// A loop's share. It is more than that, up to `most`, if the next eight are not yet asked for.
    #[inline(always)]
    pub(super) fn take(&mut self, used: usize, most: usize) -> &[*const u8] {
        let first = self.asked.max(used);
        let wanted = (used + 8).saturating_sub(first).max(self.share).min(most).min(8);
        let count = wanted.min(self.end.min(used + self.window).saturating_sub(first));
        for (index, address) in (first..).zip(&mut self.batch[..count]) {
            *address = if index < self.sources {
                self.addresses.source(index)
            } else if index < self.symbols {
                self.addresses.output(index - self.sources)
            } else {
                self.addresses
                    .source_after(index - self.symbols)
                    .unwrap_or(self.addresses.source(0))
            };
        }
        self.asked = first + count;
        &self.batch[..count]
    }
}
