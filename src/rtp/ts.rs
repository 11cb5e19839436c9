//! Wraps an MPEG transport stream that comes in plain UDP in RTP (RFC 2250 section 2).

use std::fmt;
use std::time::Duration;

use super::wire::{self, RTP_HEADER};

const TS_PACKET: usize = 188;
const SYNC: u8 = 0x47;
const PAYLOAD_TYPE: u8 = 33;

/// Seven fill an Ethernet frame.
const FULL: usize = RTP_HEADER + 7 * TS_PACKET;

/// After a pause this long, fewer than seven packets go out.
const PAUSE: Duration = Duration::from_millis(100);

/// After a silence this long, the next datagram need not be of the same stream.
const SILENCE: Duration = Duration::from_secs(1);

/// Wraps an MPEG transport stream in RTP, seven TS packets at a time, however its datagrams cut it.
pub struct TsWrapper {
    /// Room for the RTP header, and then the bytes that have not gone out.
    packet: Vec<u8>,
    heard_at: Option<Duration>,
    ssrc: u32,
    sequence: u16,
    skipped_bytes: u64,
}

impl TsWrapper {
    /// A wrapper whose stream has a random SSRC.
    pub fn new() -> Self {
        let ssrc = wire::random_ssrc();
        Self {
            packet: vec![0; RTP_HEADER],
            heard_at: None,
            ssrc,
            sequence: (ssrc >> 8) as u16,
            skipped_bytes: 0,
        }
    }

    /// The bytes of TS packets that were dropped, because a part of each was lost.
    pub fn skipped_bytes(&self) -> u64 {
        self.skipped_bytes
    }

    /// The bytes so far of a TS packet that the next datagram has to finish.
    fn unfinished(&self) -> usize {
        (self.packet.len() - RTP_HEADER) % TS_PACKET
    }

    /// Takes a datagram if it is a piece of a transport stream, and returns whether it is. It gives
    /// `send` the RTP packets that are full.
    pub fn push(&mut self, now: Duration, datagram: &[u8], mut send: impl FnMut(&[u8])) -> bool {
        let is_alive = self.heard_at.is_some_and(|at| now.saturating_sub(at) < SILENCE);
        let starts_at =
            |first: usize| datagram.iter().skip(first).step_by(TS_PACKET).all(|&byte| byte == SYNC);
        let mut rest = datagram;
        let expected = (TS_PACKET - self.unfinished()) % TS_PACKET;
        if !starts_at(expected)
            || !is_alive && (self.heard_at.is_none() || datagram.len() <= expected + TS_PACKET)
        {
            // A packet that starts elsewhere than at the datagram's start takes three to prove.
            let is_proven = |&first: &usize| {
                datagram.len() >= if first == 0 { TS_PACKET } else { first + 2 * TS_PACKET + 1 }
            };
            let Some(first) = (0..TS_PACKET).filter(is_proven).find(|&first| starts_at(first))
            else {
                return false;
            };
            if !is_alive && is_rtp_around(datagram, first) {
                return false;
            }
            self.skipped_bytes += (self.unfinished() + first) as u64;
            self.packet.truncate(self.packet.len() - self.unfinished());
            rest = &datagram[first..];
        }
        self.heard_at = Some(now);
        while !rest.is_empty() {
            let own;
            (own, rest) = rest.split_at(rest.len().min(FULL - self.packet.len()));
            self.packet.extend_from_slice(own);
            if self.packet.len() == FULL {
                self.flush(now, &mut send);
            }
        }
        true
    }

    /// Sends the whole TS packets that it has if the stream has paused. Call it at the
    /// [`deadline`](Self::deadline).
    pub fn poll(&mut self, now: Duration, send: impl FnMut(&[u8])) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.flush(now, send);
        }
    }

    /// When [`poll`](Self::poll) next has something to do.
    pub fn deadline(&self) -> Option<Duration> {
        self.heard_at
            .filter(|_| self.packet.len() >= RTP_HEADER + TS_PACKET)
            .map(|at| at.saturating_add(PAUSE))
    }

    /// Sends the whole TS packets that it has.
    pub fn flush(&mut self, now: Duration, mut send: impl FnMut(&[u8])) {
        let end = self.packet.len() - self.unfinished();
        if end > RTP_HEADER {
            let header =
                wire::header(PAYLOAD_TYPE, self.sequence, wire::timestamp_at(now), self.ssrc);
            self.packet[..RTP_HEADER].copy_from_slice(&header);
            send(&self.packet[..end]);
            self.sequence = self.sequence.wrapping_add(1);
            self.packet.drain(RTP_HEADER..end);
        }
    }
}

/// Whether it is an RTP packet whose payload the sync bytes from `first` on could lie in.
fn is_rtp_around(datagram: &[u8], first: usize) -> bool {
    let is_whole = (datagram.len() - first).is_multiple_of(TS_PACKET);
    let is_uniform = datagram[first..].iter().take(4).all(|&byte| byte == SYNC);
    datagram[0] >> 6 == 2 && (first >= RTP_HEADER && is_whole || is_uniform)
}

impl Default for TsWrapper {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for TsWrapper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TsWrapper").field("ssrc", &self.ssrc).finish_non_exhaustive()
    }
}
