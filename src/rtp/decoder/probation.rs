//! Packets that do not fit the stream, kept until it is clear whether they begin a new one.

use super::Counters;
use super::buffers::{Buffer, Buffers};
use crate::rtp::wire::Media;

/// So many packets in a row from the past are a sender that went back, not a slow path.
pub(super) const LONGEST_PROBATION: usize = 32;

/// How far apart the first packets of a new stream may be numbered.
const NEAR: u16 = 64;

/// Why a packet does not fit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Misfit {
    Duplicate,
    Late,
    /// Another SSRC, a far sequence number, or other contents under a known one.
    Alien,
}

impl Misfit {
    pub(super) fn count(self, counters: &mut Counters) {
        *if self == Self::Duplicate { &mut counters.duplicates } else { &mut counters.late } += 1;
    }
}

pub(super) struct Probation {
    pub(super) packets: Vec<(Buffer, Misfit)>,
    /// The SSRC and the sequence number of the last.
    last: (u32, u16),
    /// Packets of the old stream since then.
    interruptions: usize,
}

impl Probation {
    pub(super) fn new() -> Self {
        Self { packets: Vec::with_capacity(LONGEST_PROBATION), last: (0, 0), interruptions: 0 }
    }

    /// Keeps a packet, and returns whether the kept ones are now taken for a new stream.
    pub(super) fn add(
        &mut self,
        media: &Media<'_>,
        misfit: Misfit,
        buffers: &mut Buffers,
        counters: &mut Counters,
    ) -> bool {
        let distance = (media.sequence.wrapping_sub(self.last.1) as i16).unsigned_abs();
        if media.ssrc != self.last.0 || distance > NEAR {
            self.dismiss(buffers, counters);
        } else if distance == 0 && !self.packets.is_empty() {
            counters.duplicates += 1;
            return false;
        }
        (self.last, self.interruptions) = ((media.ssrc, media.sequence), 0);
        self.packets.push((buffers.store(0, media.bytes), misfit));
        let aliens = self.packets.iter().filter(|(_, misfit)| *misfit == Misfit::Alien).count();
        aliens >= 2 || self.packets.len() == LONGEST_PROBATION
    }

    /// Notes that the old stream goes on. Its last packets may mingle with a new one's first.
    #[inline]
    pub(super) fn interrupt(&mut self, buffers: &mut Buffers, counters: &mut Counters) {
        if let Some(&(_, misfit)) = self.packets.last() {
            self.interruptions += 1;
            if misfit != Misfit::Alien || self.interruptions > usize::from(NEAR) {
                self.dismiss(buffers, counters);
            }
        }
    }

    pub(super) fn dismiss(&mut self, buffers: &mut Buffers, counters: &mut Counters) {
        for (buffer, misfit) in self.packets.drain(..) {
            buffers.free(buffer);
            misfit.count(counters);
        }
    }
}
