//! A receiver's choices.

use crate::error::{Result, check_range};
use crate::window::wire::{MAX_DATAGRAM_SIZE, MAX_WINDOW};

/// What a decoder may assume of the stream, and how long it waits. The defaults suit any sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Reception {
    /// The largest window that the sender may use. A repair packet with a larger one is an error.
    /// Default: 4,095 symbols, which is the most.
    pub max_window: usize,
    /// The largest datagram that the sender may send. A larger one is an error. The lower it is,
    /// the more often the decoder can tell where a datagram begins behind one that stays lost. If
    /// it is three bytes less than a symbol, it always can. Default: 65,535 bytes, the most.
    pub max_datagram_size: usize,
    /// A symbol is given up when the sender's window has left it behind by this many symbols, and
    /// by twice the window's size. Until then, it can still arrive late or be solved together with
    /// later ones. It is at most 32,768. Default: 128.
    pub patience: usize,
    /// The longest outage that the decoder follows, in symbols. A packet that is further ahead is
    /// [far](super::Arrival::Far). It is at most 2^30. Default: 2^20.
    pub max_gap: u32,
    /// The ESI of the sender's first datagram, with which the decoder can rebuild that one too. It
    /// is ignored once a packet names an earlier symbol. Give `None` to join a stream that may be
    /// wrapping around to this ESI just then. Default: 0, as RFC 8681 has it.
    pub first_esi: Option<u32>,
    /// Whether repair that is not needed is still compared with the symbols that it covers, to find
    /// a [conflict](super::Arrival::Conflict). That takes as long as it took to make. Default: yes.
    pub verifies_repair: bool,
}

impl Default for Reception {
    fn default() -> Self {
        Self {
            max_window: MAX_WINDOW,
            max_datagram_size: MAX_DATAGRAM_SIZE,
            patience: 128,
            max_gap: 1 << 20,
            first_esi: Some(0),
            verifies_repair: true,
        }
    }
}

impl Reception {
    pub(super) fn check(&self) -> Result<()> {
        check_range("max window", self.max_window as u64, 1_u8, MAX_WINDOW as u64)?;
        check_range("max datagram size", self.max_datagram_size as u64, 0_u8, u16::MAX)?;
        check_range("patience", self.patience as u64, 0_u8, 1_u16 << 15)?;
        check_range("max gap", self.max_gap, 0_u8, 1_u32 << 30)
    }

    /// The symbols that are kept before a window of this size.
    pub(super) fn kept_before(&self, window: usize) -> usize {
        self.patience.max(2 * window)
    }
}
