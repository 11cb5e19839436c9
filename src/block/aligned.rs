//! Bytes that start a cache line, so that no vector of a symbol of whole lines straddles two.

use std::ops::{Deref, DerefMut};

const LINE: usize = 64;

#[derive(Default)]
pub(crate) struct Aligned {
    /// Its last bytes are the ones that count.
    buffer: Vec<u8>,
    start: usize,
}

impl Aligned {
    /// The memory that this many bytes take.
    pub(super) fn memory_for(len: u64) -> u64 {
        if len == 0 { 0 } else { len + LINE as u64 }
    }

    pub(super) fn zeroed(len: usize) -> Self {
        let mut buffer = fecund_kernels::zeroed(Self::memory_for(len as u64) as usize);
        let start = (buffer.as_ptr().addr().wrapping_neg() % LINE).min(buffer.len());
        buffer.truncate(start + len);
        Self { buffer, start }
    }

    pub(crate) fn memory(&self) -> u64 {
        self.buffer.capacity() as u64
    }
}

impl Deref for Aligned {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.buffer[self.start..]
    }
}

impl DerefMut for Aligned {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[self.start..]
    }
}
