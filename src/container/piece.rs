//! A segment's data, as it is read from a stream.

use std::io::{self, Read};

use super::USUAL_SEGMENT_SIZE;

const CACHE_LINE: usize = 64;

/// The data starts on a cache line. A large allocation starts 16 bytes into a page, and some AMD
/// CPUs take four times as long to copy there from the start of a page, as a read does.
#[derive(Default)]
pub(super) struct Piece {
    buffer: Vec<u8>,
    start: usize,
}

impl Piece {
    /// Reads up to `size` bytes in place of those that it has.
    pub(super) fn refill(mut self, input: &mut impl Read, size: u64) -> io::Result<Self> {
        const GROWTH: usize = 1 << 18;
        let size = usize::try_from(size).unwrap_or(usize::MAX).min(isize::MAX as usize);
        let buffer = &mut self.buffer;
        if buffer.is_empty() {
            // Untouched pages cost nothing, so a short input does not pay for this.
            *buffer = vec![0; CACHE_LINE + size.min(4 * USUAL_SEGMENT_SIZE as usize)];
            fecund_kernels::advise_huge_pages(&mut buffer[GROWTH.min(size)..]);
            self.start = buffer.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        }
        let mut filled = self.start;
        let end = self.start + size;
        while filled < end {
            if filled == buffer.len() {
                buffer.resize(end.min(filled + GROWTH), 0);
            }
            let room = filled..end.min(buffer.len());
            match input.read(&mut buffer[room]) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        buffer.truncate(filled);
        Ok(self)
    }

    pub(super) fn len(&self) -> u64 {
        self.as_ref().len() as u64
    }

    pub(super) fn append(&mut self, tail: Self) {
        self.buffer.reserve_exact(tail.as_ref().len());
        self.buffer.extend_from_slice(tail.as_ref());
    }
}

impl AsRef<[u8]> for Piece {
    fn as_ref(&self) -> &[u8] {
        &self.buffer[self.start..]
    }
}
