//! FEC packets that cannot be used yet, and recovery from them (RFC 6015 section 6.3).

use std::time::Duration;

use fecund_kernels::Kernel;

use super::buffers::{Buffer, Buffers};
use super::history::{Held, History};
use crate::rtp::wire::{FecHeader, Protected, RTP_HEADER};

/// The packets that a FEC packet protects, by extended sequence number.
#[derive(Clone, Copy)]
pub(super) struct Members {
    pub(super) first: i64,
    offset: i64,
    count: i64,
}

impl Members {
    pub(super) fn new(header: &FecHeader, first: i64) -> Self {
        Self { first, offset: header.offset.into(), count: header.count.into() }
    }

    pub(super) fn last(self) -> i64 {
        self.first + (self.count - 1) * self.offset
    }

    fn numbers(self) -> impl Iterator<Item = i64> {
        (0..self.count).map(move |index| self.first + index * self.offset)
    }

    /// The first two that are absent.
    #[inline]
    pub(super) fn absent(self, history: &History) -> [Option<i64>; 2] {
        let mut absent = self.numbers().filter(|&number| history.held(number).is_none());
        [absent.next(), absent.next()]
    }
}

pub(super) struct Parity {
    pub(super) members: Members,
    pub(super) protected: Protected,
    /// The payload, after room for an RTP header: the packet is recovered in place.
    pub(super) buffer: Buffer,
    /// Nothing changes for this parity until one of these arrives.
    pub(super) absent: [Option<i64>; 2],
    pub(super) arrived_at: Duration,
}

impl Parity {
    /// Its one absent packet, if that is past the end of the stream. A parity that lies wholly
    /// beyond the end is not believed.
    pub(super) fn awaited_past(&self, history: &History) -> Option<i64> {
        let [Some(number), None] = self.absent else { return None };
        (number >= history.end && (history.floor..=history.end).contains(&self.members.first))
            .then_some(number)
    }

    /// Turns its buffer into the one absent packet. `None` if the packets cannot be those that
    /// the parity was made from.
    pub(super) fn recover(
        mut self,
        number: i64,
        ssrc: u32,
        history: &History,
        buffers: &mut Buffers,
        kernel: Kernel,
    ) -> Option<Held> {
        let is_long_enough =
            self.members.numbers().filter_map(|member| history.held(member)).all(|held| {
                let [sum, member] = buffers.pair(self.buffer, held.buffer);
                self.protected ^= held.protected;
                sum.get_mut(RTP_HEADER..member.len())
                    .map(|sum| kernel.xor_add(sum, &[&member[RTP_HEADER..]]))
                    .is_some()
            });
        let (packet, len) = (buffers.get_mut(self.buffer), RTP_HEADER + self.protected.length());
        if !is_long_enough
            || packet.get(len..).is_none_or(|padding| padding.iter().any(|&byte| byte != 0))
        {
            buffers.free(self.buffer);
            return None;
        }
        packet[..RTP_HEADER].copy_from_slice(&self.protected.media_header(number as u16, ssrc));
        self.buffer.len = len as u32;
        Some(Held { buffer: self.buffer, protected: self.protected })
    }
}
