//! Fetches cold packets ahead of their being copied.

use crate::backend::memory::prefetch_far;

/// Follows the addresses of the packets that a decoder is given.
///
/// They often lie one after another: in a block, a ring of buffers or the heap. The CPU's own
/// prefetcher loses such a run at each page, and at each gap that a lost packet leaves.
#[derive(Clone, Copy, Debug, Default)]
pub struct Follower {
    /// The addresses at which the run began, at which its last packet ended, and up to which it has
    /// been asked for.
    start: usize,
    end: usize,
    fetched: usize,
}

impl Follower {
    /// A packet further on than this begins a new run.
    const WIDEST_GAP: usize = 8 << 10;

    /// How far to look beyond a packet. A run that is shorter is expected to double.
    const FURTHEST: usize = 6 << 10;

    /// The CPU follows a longer packet by itself.
    const LONGEST: usize = 16 << 10;

    /// Asks for `packet`, and for what is likely to be the next ones.
    #[inline]
    pub fn follow(&mut self, packet: &[u8]) {
        if packet.len() > Self::LONGEST {
            return;
        }
        let own = packet.as_ptr().addr();
        if own.wrapping_sub(self.end) > Self::WIDEST_GAP {
            self.start = own;
            self.fetched = 0;
        }
        self.end = own + packet.len();
        let wanted = self.end.saturating_add(own.wrapping_sub(self.start).min(Self::FURTHEST));
        let mut line = self.fetched.max(own & !63);
        while line < wanted {
            prefetch_far(packet.as_ptr().with_addr(line));
            line = line.saturating_add(64);
        }
        self.fetched = line;
    }
}
