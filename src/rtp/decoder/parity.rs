//! FEC packets that cannot be used yet, and recovery from them (RFC 6015 section 6.3).

use std::time::Duration;

use fecund_kernels::Kernel;

use super::buffers::{Buffer, Buffers};
use super::history::{Held, History};
use super::stream::LONGEST_OVERTAKING;
use crate::rtp::classifier::Binding;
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

    /// The next packet, from `end` on, whose arrival can make their parity usable or overdue: the
    /// last but one of them, the one just before the last, or the last.
    #[inline]
    pub(super) fn next_turn(self, end: i64) -> Option<i64> {
        let last = self.last();
        [last - self.offset, last - 1, last].into_iter().find(|&number| number >= end)
    }

    fn numbers(self) -> impl Iterator<Item = i64> {
        (0..self.count).map(move |index| self.first + index * self.offset)
    }

    /// The first two that are absent.
    #[inline]
    pub(super) fn absent(self, history: &History) -> [Option<i64>; 2] {
        if history.surely_holds(self.first, self.last()) {
            return [None; 2];
        }
        let mut absent = self.numbers().filter(|&number| history.held(number).is_none());
        [absent.next(), absent.next()]
    }

    /// The sum of `fec` and the headers of those that are present.
    pub(super) fn header_sum(self, mut fec: Protected, history: &History) -> Protected {
        for held in self.numbers().filter_map(|number| history.held(number)) {
            fec ^= held.protected;
        }
        fec
    }
}

pub(super) struct Parity {
    pub(super) members: Members,
    pub(super) protected: Protected,
    /// The payload, after room for an RTP header: the packet is recovered in place.
    pub(super) buffer: Buffer,
    /// Nothing changes for this parity until one of these arrives.
    pub(super) absent: [Option<i64>; 2],
    pub(super) binding: Binding,
    /// Its one absent packet's header cannot be known from what has come so far.
    pub(super) is_stuck: bool,
}

impl Parity {
    /// When its one absent packet counts as lost, if that is past the end of the stream. FEC may
    /// overtake media, so the packet is waited for.
    pub(super) fn overdue_at(&self, history: &History, patience: Duration) -> Option<Duration> {
        let [Some(number), None] = self.absent else { return None };
        // To rebuild a packet is to give up those before it, so they get all the time they may need.
        let wait = if number == history.end { patience } else { patience.max(LONGEST_OVERTAKING) };
        // A parity that lies wholly beyond the end is not believed.
        let is_awaited =
            number >= history.end && (history.floor..=history.end).contains(&self.members.first);
        (is_awaited && !self.is_stuck).then(|| self.binding.at.saturating_add(wait))
    }

    /// Turns its buffer into the one absent packet, which has this header. `None` if the packets
    /// cannot be those that the parity was made from.
    pub(super) fn recover(
        &self,
        header: Header,
        history: &History,
        buffers: &mut Buffers,
        kernel: Kernel,
    ) -> Option<Held> {
        for held in self.members.numbers().filter_map(|member| history.held(member)) {
            let [sum, member] = buffers.pair(self.buffer, held.buffer);
            kernel.xor_add(sum.get_mut(RTP_HEADER..member.len())?, &[&member[RTP_HEADER..]]);
        }
        let Header { protected, number, ssrc } = header;
        let mut buffer = self.buffer;
        let (packet, padding) =
            buffers.get_mut(buffer).split_at_mut_checked(RTP_HEADER + protected.length())?;
        packet[..RTP_HEADER].copy_from_slice(&protected.media_header(number as u16, ssrc));
        buffer.len = packet.len() as u32;
        padding.iter().all(|&byte| byte == 0).then_some(Held { buffer, protected })
    }
}

/// That of a packet that is to be rebuilt.
#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) protected: Protected,
    pub(super) number: i64,
    pub(super) ssrc: u32,
}
