//! Watches whether the sender has our symbol size.
//!
//! A repair packet may have several symbols. So one symbol of a multiple of our size is well
//! formed, and would rebuild datagrams that nobody sent.
//!
//! | from | when | to |
//! | --- | --- | --- |
//! | any | repair of another length comes, with one symbol or with several | `Proved` or `Assumed` |
//! | `Assumed` | the sender seems to restart, or a packet ends in what looks like padding | `Suspect` |
//! | `Assumed`, `Suspect` | a whole packet agrees with the datagrams | `Proved` |

use super::REPAIR_HEADER;

#[derive(Clone, Copy, PartialEq)]
enum Trust {
    Assumed,
    Suspect,
    Proved,
}

pub(super) struct Fit {
    symbol_size: usize,
    /// The bytes after the header of the latest repair packet.
    length: usize,
    trust: Trust,
}

impl Fit {
    pub(super) fn new(symbol_size: usize) -> Self {
        Self { symbol_size, length: symbol_size, trust: Trust::Proved }
    }

    /// The packet is well formed.
    pub(super) fn see(&mut self, packet: &[u8]) {
        let (header, symbols) = packet.split_at(REPAIR_HEADER);
        if symbols.len() != self.length {
            self.length = symbols.len();
            let is_one = self.length == self.symbol_size;
            self.trust = if is_one { Trust::Proved } else { Trust::Assumed };
        }
        // At a lower density, a true symbol may be a sum of nothing.
        let is_dense = header[2] >> 4 == 0xF;
        let mut last = symbols.iter().rev().take(self.symbol_size);
        if self.trust == Trust::Assumed && is_dense && last.all(|&byte| byte == 0) {
            self.trust = Trust::Suspect;
        }
    }

    pub(super) fn doubt(&mut self) {
        if self.trust == Trust::Assumed {
            self.trust = Trust::Suspect;
        }
    }

    pub(super) fn prove(&mut self) {
        self.trust = Trust::Proved;
    }

    /// The symbol size that the sender seems to have, if it is not ours.
    pub(super) fn other_size(&self) -> Option<usize> {
        (self.trust == Trust::Suspect).then_some(self.length)
    }
}
