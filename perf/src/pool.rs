//! Copies of some bytes that are handed out in turn, so that each is cold when its turn comes.

use std::cell::Cell;
use std::ops::Range;

/// A cold pool is this many times the last-level cache.
const CACHES: usize = 6;

/// Assumed where the system does not say.
const USUAL_CACHE: usize = 32 << 20;

/// Where `malloc` starts a large buffer within a page. No symbol is then aligned by luck.
const MALLOC_OFFSET: usize = 16;

/// Whether a contender finds its data in the CPU's caches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Warmth {
    Cold,
    Warm,
}

/// The bytes that it takes to push anything out of the caches.
pub(crate) fn cold_bytes() -> usize {
    let size = |index| {
        let path = format!("/sys/devices/system/cpu/cpu0/cache/index{index}/size");
        std::fs::read_to_string(path).ok()?.trim().strip_suffix('K')?.parse::<usize>().ok()
    };
    CACHES * (0..5).filter_map(size).max().map_or(USUAL_CACHE, |size| (size << 10).max(USUAL_CACHE))
}

impl Warmth {
    /// How many copies of `len` bytes a pool has.
    pub(crate) fn copies(self, len: usize) -> usize {
        if self == Self::Cold { cold_bytes().div_ceil(len).max(2) } else { 1 }
    }
}

pub(crate) struct Pool {
    bytes: Vec<u8>,
    start: usize,
    len: usize,
    copies: usize,
    turn: Cell<usize>,
}

impl Pool {
    pub(crate) fn new(original: &[u8], copies: usize) -> Self {
        let mut bytes = Vec::<u8>::with_capacity(4096 + copies * original.len());
        let start = MALLOC_OFFSET.wrapping_sub(bytes.as_ptr().addr()) % 4096;
        bytes.resize(start, 0);
        (0..copies).for_each(|_| bytes.extend_from_slice(original));
        Self { bytes, start, len: original.len(), copies, turn: Cell::new(0) }
    }

    /// The number of the copy that has waited longest.
    pub(crate) fn next_turn(&self) -> usize {
        let turn = self.turn.get();
        self.turn.set(if turn + 1 == self.copies { 0 } else { turn + 1 });
        turn
    }

    pub(crate) fn next(&self) -> &[u8] {
        self.copy(self.next_turn())
    }

    pub(crate) fn next_mut(&mut self) -> &mut [u8] {
        self.copy_mut(self.next_turn())
    }

    fn range(&self, copy: usize) -> Range<usize> {
        self.start + copy * self.len..self.start + (copy + 1) * self.len
    }

    pub(crate) fn copy(&self, copy: usize) -> &[u8] {
        &self.bytes[self.range(copy)]
    }

    pub(crate) fn copy_mut(&mut self, copy: usize) -> &mut [u8] {
        let range = self.range(copy);
        &mut self.bytes[range]
    }
}
