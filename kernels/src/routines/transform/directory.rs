//! The addresses of a transform's symbols. They are looked up once for each strip, and handed out
//! twice: to be prefetched, and to be used.

use crate::routines::addresses::Addresses;

/// The most bytes that wait in the caches.
const WINDOW: usize = 256 << 10;

/// What a transform has, on one strip of `len` bytes.
pub(super) struct Shape {
    pub(super) sources: usize,
    pub(super) outputs: usize,
    pub(super) has_cold_outputs: bool,
    /// About how many loops along a row there will be.
    pub(super) loops: usize,
    pub(super) len: usize,
}

pub(super) struct Directory<'a> {
    pub(super) sources: &'a [*mut u8],
    pub(super) outputs: &'a [*mut u8],
    /// What to prefetch, in order: the sources, any cold outputs, and the next strip's sources.
    queue: &'a [*mut u8],
    cold_outputs: usize,
    /// The first of the queue that has not been asked for.
    asked: usize,
    /// How many a loop takes, so that memory is busy all the time.
    share: usize,
    /// How far the queue may run ahead of the symbols in use.
    window: usize,
}

impl<'a> Directory<'a> {
    /// `room` has two entries for each source, and one for each output.
    #[inline(always)]
    pub(super) fn new(addresses: &impl Addresses, shape: Shape, room: &'a mut [*mut u8]) -> Self {
        let Shape { sources, outputs, has_cold_outputs, loops, len } = shape;
        let cold_outputs = if has_cold_outputs { outputs } else { 0 };
        let symbols = sources + cold_outputs;
        let window = (WINDOW / len.max(512)).clamp(8, symbols.max(8));
        let next = if addresses.has_successor() { sources.min(window) } else { 0 };
        let first_output = if has_cold_outputs { sources } else { sources + next };

        addresses.list_sources(0, &mut room[..sources]);
        addresses.list_outputs(0, &mut room[first_output..][..outputs]);
        for index in 0..next {
            room[symbols + index] =
                addresses.source_after(index).map_or(room[0], <*const u8>::cast_mut);
        }
        Self {
            sources: &room[..sources],
            outputs: &room[first_output..][..outputs],
            queue: &room[..symbols + next],
            cold_outputs,
            asked: if addresses.has_predecessor() { sources.min(window) } else { 0 },
            share: symbols.div_ceil(loops.max(1)).min(8),
            window,
        }
    }

    /// How much of the queue is behind a transform that has read and written so many symbols.
    #[inline(always)]
    pub(super) fn used(&self, read: usize, written: usize) -> usize {
        read + written.min(self.cold_outputs)
    }

    /// Whether there is any to prefetch.
    #[inline(always)]
    pub(super) fn has_more(&self, used: usize) -> bool {
        self.asked < self.queue.len().min(used + self.window)
    }

    /// A loop's share. It is more than that, up to `most`, if the next eight are not yet asked for.
    #[inline(always)]
    pub(super) fn take(&mut self, used: usize, most: usize) -> &'a [*mut u8] {
        let first = self.asked.max(used);
        let wanted = (used + 8).saturating_sub(first).max(self.share).min(most);
        self.asked = (first + wanted).min(used + self.window).min(self.queue.len());
        &self.queue[first..self.asked]
    }
}
