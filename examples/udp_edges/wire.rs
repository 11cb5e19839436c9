//! What the client and the edges say to each other.

use fecund::Oti;

pub(crate) const SEGMENT_SIZE: usize = 1_000_000;
pub(crate) const PACKETS_IN_A_BATCH: u32 = 16;

/// Asks for one batch of a segment's packets.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) segment: u32,
    pub(crate) batch: u32,
}

impl Request {
    pub(crate) fn to_bytes(self) -> [u8; 8] {
        (u64::from(self.segment) << 32 | u64::from(self.batch)).to_be_bytes()
    }

    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let both = u64::from_be_bytes(bytes.try_into().ok()?);
        Some(Self { segment: (both >> 32) as u32, batch: both as u32 })
    }
}

/// What comes before the packet in each reply.
pub(crate) struct Label {
    pub(crate) segment: u32,
    pub(crate) is_last: bool,
    pub(crate) oti: Oti,
}

impl Label {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let oti = self.oti.to_bytes();
        [&self.segment.to_be_bytes()[..], &[self.is_last.into(), oti.len() as u8], &oti].concat()
    }

    /// Returns the packet too.
    pub(crate) fn parse(reply: &[u8]) -> Option<(Self, &[u8])> {
        let (&segment, rest) = reply.split_first_chunk()?;
        let (&[is_last, oti_len], rest) = rest.split_first_chunk()?;
        let (oti, packet) = rest.split_at_checked(oti_len.into())?;
        let segment = u32::from_be_bytes(segment);
        let oti = Oti::from_bytes(oti).ok()?;
        Some((Self { segment, is_last: is_last != 0, oti }, packet))
    }
}
