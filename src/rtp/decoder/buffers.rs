//! Packet buffers in one allocation.

use std::num::NonZeroU32;

/// A buffer that is in use, and the length of what it holds.
#[derive(Clone, Copy)]
pub(super) struct Buffer {
    /// It counts from 1, so that an `Option` of a buffer takes no more room.
    number: NonZeroU32,
    pub(super) len: u32,
}

/// The buffer freed last is the next one used, so a steady stream stays in cache, and the pages
/// of buffers that are never needed are never touched.
pub(super) struct Buffers {
    bytes: Vec<u8>,
    stride: usize,
    free: Vec<NonZeroU32>,
}

impl Buffers {
    pub(super) fn new(count: usize, size: usize) -> Self {
        // An odd number of cache lines keeps the buffers from competing for the same sets.
        let stride = 64 * (size.div_ceil(64) | 1);
        let free = (1..=count as u32).rev().filter_map(NonZeroU32::new).collect();
        Self { bytes: vec![0; count * stride], stride, free }
    }

    /// Copies `bytes` to `offset` of a free buffer.
    #[inline]
    pub(super) fn store(&mut self, offset: usize, bytes: &[u8]) -> Buffer {
        let number = self.free.pop().expect("there is a buffer for each place that can hold one");
        let buffer = Buffer { number, len: (offset + bytes.len()) as u32 };
        self.get_mut(buffer)[offset..].copy_from_slice(bytes);
        buffer
    }

    #[inline]
    pub(super) fn free(&mut self, buffer: Buffer) {
        self.free.push(buffer.number);
    }

    #[inline]
    fn range(&self, buffer: Buffer) -> std::ops::Range<usize> {
        let start = (buffer.number.get() - 1) as usize * self.stride;
        start..start + buffer.len as usize
    }

    #[inline]
    pub(super) fn get(&self, buffer: Buffer) -> &[u8] {
        &self.bytes[self.range(buffer)]
    }

    #[inline]
    pub(super) fn get_mut(&mut self, buffer: Buffer) -> &mut [u8] {
        let range = self.range(buffer);
        &mut self.bytes[range]
    }

    /// Two different buffers.
    pub(super) fn pair(&mut self, written: Buffer, read: Buffer) -> [&mut [u8]; 2] {
        let ranges = [self.range(written), self.range(read)];
        self.bytes.get_disjoint_mut(ranges).expect("buffers do not overlap")
    }
}
