//! Wraps an MPEG transport stream that comes in plain UDP in RTP (RFC 2250 section 2).

use std::fmt;
use std::time::Duration;

use super::wire::{self, RTP_HEADER};

const SYNC: u8 = 0x47;
const PAYLOAD_TYPE: u8 = 33;

/// Seven fill an Ethernet frame.
const PACKETS_TOGETHER: usize = 7;

/// The size of a stream's packets, and where each has its sync byte.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Framing {
    size: usize,
    sync_at: usize,
}

const PLAIN: Framing = Framing { size: 188, sync_at: 0 };

/// DVB and ISDB put 16 bytes after each packet and ATSC puts 20. Blu-ray puts a time before it.
const USUAL: [Framing; 4] = [
    PLAIN,
    Framing { size: 204, sync_at: 0 },
    Framing { size: 208, sync_at: 0 },
    Framing { size: 192, sync_at: 4 },
];

/// Packets of any other size up to this are recognised in a datagram that starts with several.
const LARGEST_PACKET: usize = 256;

impl Framing {
    /// Whether every sync byte is in its place, if a packet starts `first` bytes into the datagram.
    /// A negative number is in the datagram before.
    fn fits(self, datagram: &[u8], first: isize) -> bool {
        let sync = (first + self.sync_at as isize).rem_euclid(self.size as isize) as usize;
        datagram.iter().skip(sync).step_by(self.size).all(|&byte| byte == SYNC)
    }

    /// Whether the datagram is one or more whole packets.
    fn fills(self, datagram: &[u8]) -> bool {
        !datagram.is_empty() && datagram.len().is_multiple_of(self.size) && self.fits(datagram, 0)
    }

    /// Where the first whole packet starts. Unless the datagram starts with a sync byte, that
    /// takes three packets to prove.
    fn find_start(self, datagram: &[u8]) -> Option<usize> {
        let is_proven = |&first: &usize| match first + self.sync_at {
            0 => datagram.len() >= self.size,
            sync => datagram.len() > sync + 2 * self.size,
        };
        (0..self.size).filter(is_proven).find(|&first| self.fits(datagram, first as isize))
    }

    /// The framing of a datagram that does not go on from the last, and its first whole packet.
    fn of(datagram: &[u8], expected: Self) -> Option<(Self, usize)> {
        let mut usual = [expected].into_iter().chain(USUAL);
        // An RTP packet's timestamp can have one sync byte in the place of Blu-ray's.
        let is_whole = |framing: &Self| {
            framing.fills(datagram) && (datagram.len() > 2 * framing.size || !may_be_rtp(datagram))
        };
        let mut others = (PLAIN.size..=LARGEST_PACKET.min(datagram.len() / 2))
            .map(|size| Self { size, sync_at: 0 });
        // So many sizes are tried that it takes three sync bytes to prove one.
        let starts =
            |framing: &Self| datagram.len() > 2 * framing.size && framing.fits(datagram, 0);
        let at_the_start = |framing| (framing, 0);
        let whole = usual.clone().chain(others.clone()).find(is_whole).map(at_the_start);
        whole
            .or_else(|| usual.find_map(|framing| Some((framing, framing.find_start(datagram)?))))
            .or_else(|| others.find(starts).map(at_the_start))
    }
}

/// After a pause this long, fewer than seven packets go out.
const PAUSE: Duration = Duration::from_millis(100);

/// After a silence this long, the next datagram need not be of the same stream.
const SILENCE: Duration = Duration::from_secs(1);

/// Wraps an MPEG transport stream in RTP, seven TS packets at a time, however its datagrams cut it.
///
/// The packets may have 188 bytes, or 192, 204 or 208 as broadcast systems and discs extend them.
/// They are carried unchanged.
pub struct TsWrapper {
    /// Room for the RTP header, and then the bytes that have not gone out.
    packet: Vec<u8>,
    framing: Framing,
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
            framing: PLAIN,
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
        (self.packet.len() - RTP_HEADER) % self.framing.size
    }

    /// Takes a datagram if it is a piece of a transport stream, and returns whether it is. It gives
    /// `send` the RTP packets that are full.
    pub fn push(&mut self, now: Duration, datagram: &[u8], mut send: impl FnMut(&[u8])) -> bool {
        let is_alive = self.heard_at.is_some_and(|at| now.saturating_sub(at) < SILENCE);
        let size = self.framing.size;
        let unfinished = self.unfinished();
        // After a silence, one sync byte in the right place is too little to go by.
        let is_believed = is_alive
            || self.heard_at.is_some() && datagram.len() > (size - unfinished) % size + size;
        let mut rest = datagram;
        if !is_believed || !self.framing.fits(datagram, -(unfinished as isize)) {
            let Some((framing, first)) = Framing::of(datagram, self.framing) else { return false };
            if !is_alive && is_rtp_around(datagram, framing, first) {
                return false;
            }
            self.skipped_bytes += (unfinished + first) as u64;
            self.packet.truncate(self.packet.len() - unfinished);
            if framing != self.framing {
                self.flush(now, &mut send);
                self.framing = framing;
            }
            rest = &datagram[first..];
        }
        self.heard_at = Some(now);
        let full = RTP_HEADER + PACKETS_TOGETHER * self.framing.size;
        while !rest.is_empty() {
            let piece;
            (piece, rest) = rest.split_at(rest.len().min(full - self.packet.len()));
            self.packet.extend_from_slice(piece);
            if self.packet.len() == full {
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
            .filter(|_| self.packet.len() >= RTP_HEADER + self.framing.size)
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

fn may_be_rtp(datagram: &[u8]) -> bool {
    datagram.first().is_some_and(|byte| byte >> 6 == 2)
}

/// Whether it is an RTP packet whose payload the packets from `first` on could lie in.
fn is_rtp_around(datagram: &[u8], framing: Framing, first: usize) -> bool {
    let is_whole = (datagram.len() - first).is_multiple_of(framing.size);
    let is_uniform = datagram[first + framing.sync_at..].iter().take(4).all(|&byte| byte == SYNC);
    may_be_rtp(datagram) && (first >= RTP_HEADER && is_whole || is_uniform)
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
