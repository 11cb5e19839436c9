//! The RTP header (RFC 3550 section 5.1) and the FEC header (SMPTE 2022-1, RFC 6015 section 4.2).

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use super::Flow;
use crate::error::{Error, Result};

pub(super) const RTP_HEADER: usize = 12;
pub(super) const FEC_HEADERS: usize = RTP_HEADER + 16;

/// What fits in a UDP datagram once it has a FEC header too.
pub(super) const MAX_MEDIA_SIZE: usize = 65_507 - (FEC_HEADERS - RTP_HEADER);

/// P, X, CC and M, in a header's first two bytes.
pub(super) const FLAG_FIELDS: [u16; 4] = [0x2000, 0x1000, 0x0F00, 0x0080];
const ALL_FLAGS: u16 = 0x3F80;

const VERSION_2: u8 = 0x80;
const FEC_PAYLOAD_TYPE: u8 = 96;

/// Multiplying by it spreads a number's bits. It is 2⁶⁴ divided by the golden ratio.
const MIXER: u64 = 0x9E37_79B9_7F4A_7C15;

pub(super) fn check_header<'a, const N: usize>(
    field: &'static str,
    packet: &'a [u8],
) -> Result<&'a [u8; N]> {
    let header: &[u8; N] =
        packet.first_chunk().ok_or(Error::Length { field, actual: packet.len(), expected: N })?;
    crate::error::check_range("RTP version", header[0] >> 6, 2_u8, 2_u8)?;
    Ok(header)
}

/// The header fields that parity protects: the first two bytes without the version, the length
/// after the fixed header, and the timestamp.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Protected(u64);

impl std::ops::BitXorAssign for Protected {
    fn bitxor_assign(&mut self, other: Self) {
        self.0 ^= other.0;
    }
}

impl Protected {
    pub(super) fn length(self) -> usize {
        usize::from((self.0 >> 32) as u16)
    }

    pub(super) fn timestamp(self) -> u32 {
        self.0 as u32
    }

    /// The bits of the [`FLAG_FIELDS`].
    #[inline]
    pub(super) fn flags(self) -> u16 {
        (self.0 >> 48) as u16 & ALL_FLAGS
    }

    pub(super) fn with_flags(self, flags: u16) -> Self {
        Self(self.0 ^ u64::from(self.flags() ^ flags) << 48)
    }

    pub(super) fn media_header(self, sequence: u16, ssrc: u32) -> [u8; RTP_HEADER] {
        let [flags, kind, _, _, t0, t1, t2, t3] = self.0.to_be_bytes();
        let [s0, s1] = sequence.to_be_bytes();
        let [c0, c1, c2, c3] = ssrc.to_be_bytes();
        [VERSION_2 | flags, kind, s0, s1, t0, t1, t2, t3, c0, c1, c2, c3]
    }
}

#[derive(Clone, Copy)]
pub(super) struct Media<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) sequence: u16,
    pub(super) ssrc: u32,
    pub(super) protected: Protected,
}

impl<'a> Media<'a> {
    #[inline]
    pub(super) fn parse(bytes: &'a [u8], max_size: usize) -> Result<Self> {
        let &[flags, kind, s0, s1, t0, t1, t2, t3, c0, c1, c2, c3] =
            check_header("RTP packet", bytes)?;
        crate::error::check_range(
            "RTP packet size",
            bytes.len() as u64,
            RTP_HEADER as u64,
            max_size as u64,
        )?;
        let [l0, l1] = ((bytes.len() - RTP_HEADER) as u16).to_be_bytes();
        let protected = Protected(u64::from_be_bytes([flags & 0x3F, kind, l0, l1, t0, t1, t2, t3]));
        Ok(Self {
            bytes,
            sequence: u16::from_be_bytes([s0, s1]),
            ssrc: u32::from_be_bytes([c0, c1, c2, c3]),
            protected,
        })
    }

    /// All that follows the fixed header, CSRCs, extension and padding included.
    #[inline]
    pub(super) fn body(&self) -> &'a [u8] {
        &self.bytes[RTP_HEADER..]
    }

    pub(super) fn timestamp(&self) -> u32 {
        self.protected.timestamp()
    }

    /// Tells a duplicate from a restarted sender's packet of the same number, nearly always.
    #[inline]
    pub(super) fn fingerprint(&self) -> u64 {
        let word =
            |at: usize| self.bytes[at..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
        let last = self.bytes.len() - 8;
        self.protected.0
            ^ u64::from(self.ssrc).wrapping_mul(MIXER)
            ^ word(last.min(RTP_HEADER)).rotate_left(11)
            ^ word(last / 2).rotate_left(29)
            ^ word(last).rotate_left(47)
    }
}

/// A FEC packet protects `count` packets, from `base` on, `offset` apart.
#[derive(Clone, Copy)]
pub(super) struct FecHeader {
    pub(super) flow: Flow,
    pub(super) base: u16,
    pub(super) offset: u8,
    pub(super) count: u8,
    pub(super) protected: Protected,
}

impl FecHeader {
    #[inline(always)]
    pub(super) fn parse(packet: &[u8]) -> Result<(Self, &[u8])> {
        let header: &[u8; FEC_HEADERS] = check_header("FEC packet", packet)?;
        let [.., b0, b1, l0, l1, kind, m0, m1, m2, t0, t1, t2, t3, bits, offset, count, _] =
            *header;
        let flow = if bits & 0x40 == 0 { Flow::Column } else { Flow::Row };
        let faults = [
            (kind & 0x80 == 0, "has no E bit"),
            (m0 | m1 | m2 != 0, "has a mask"),
            (bits & 0x80 != 0, "has the N bit"),
            (bits & 0x38 != 0, "has another type than XOR"),
            (offset == 0 || count == 0, "has an offset or NA of 0"),
            (flow == Flow::Row && offset != 1, "is of a row, but has another offset than 1"),
        ];
        if let Some(&(_, fault)) = faults.iter().find(|(is_faulty, _)| *is_faulty) {
            return Err(Error::invalid("FEC header", fault));
        }
        // The marker and the flags are protected in the FEC packet's own RTP header.
        let protected = Protected(u64::from_be_bytes([
            header[0] & 0x3F,
            header[1] & 0x80 | kind & 0x7F,
            l0,
            l1,
            t0,
            t1,
            t2,
            t3,
        ]));
        Ok((
            Self { flow, base: u16::from_be_bytes([b0, b1]), offset, count, protected },
            &packet[FEC_HEADERS..],
        ))
    }

    pub(super) fn to_bytes(self, sequence: u16, timestamp: u32) -> [u8; FEC_HEADERS] {
        let [flags, kind, l0, l1, t0, t1, t2, t3] = self.protected.0.to_be_bytes();
        let [s0, s1] = sequence.to_be_bytes();
        let [n0, n1, n2, n3] = timestamp.to_be_bytes();
        let [b0, b1] = self.base.to_be_bytes();
        let direction = if self.flow == Flow::Row { 0x40 } else { 0 };
        #[rustfmt::skip]
        let bytes = [
            VERSION_2 | flags, kind & 0x80 | FEC_PAYLOAD_TYPE, s0, s1, n0, n1, n2, n3, 0, 0, 0, 0,
            b0, b1, l0, l1, 0x80 | kind, 0, 0, 0, t0, t1, t2, t3, direction, self.offset, self.count, 0,
        ];
        bytes
    }
}

/// The place at which a sender took a new SSRC.
///
/// Parity does not cover the SSRC, so a packet that is lost just there could have had either. Our
/// FEC packets around that place therefore tell of it in their own timestamp, which recovery does not
/// use: 15 of its bits are a hash of the two SSRCs, and its low 16 are the sequence number.
#[derive(Clone, Copy)]
pub(super) struct SsrcChange {
    pub(super) from: u32,
    pub(super) to: u32,
    /// The number of the first packet with the new SSRC.
    pub(super) first: i64,
}

impl SsrcChange {
    /// Its top bit puts it far from `timestamp`, so that it is never taken for one of the media's.
    pub(super) fn to_stamp(self, timestamp: u32) -> u32 {
        let stamp = self.low_bits();
        let is_near = (stamp.wrapping_sub(timestamp) as i32).unsigned_abs() < 1 << 30;
        stamp | u32::from(is_near) << 31
    }

    fn low_bits(self) -> u32 {
        let pair = u64::from(self.from) << 32 | u64::from(self.to);
        let hash = ((pair ^ pair >> 29).wrapping_mul(MIXER) >> 49) as u32;
        hash << 16 | u32::from(self.first as u16)
    }

    /// `None` if the stamp does not tell of a change between these two. It lies near `reference`.
    pub(super) fn from_stamp(stamp: u32, from: u32, to: u32, reference: i64) -> Option<Self> {
        let change = Self { from, to, first: extend(stamp as u16, reference) };
        (change.low_bits() == stamp & u32::MAX >> 1).then_some(change)
    }
}

/// The timestamp of a packet that is known to be RTP.
#[inline]
pub(super) fn timestamp(packet: &[u8]) -> u32 {
    u32::from_be_bytes([packet[4], packet[5], packet[6], packet[7]])
}

/// The SSRC of a packet that is known to be RTP.
#[inline]
pub(super) fn ssrc(packet: &[u8]) -> u32 {
    u32::from_be_bytes([packet[8], packet[9], packet[10], packet[11]])
}

/// Whether it is one or more whole RTCP packets (RFC 3550 appendix A.2, RFC 5761 section 4).
#[inline]
pub(super) fn is_rtcp(packet: &[u8]) -> bool {
    matches!(packet, [_, 192..=223, ..]) && has_rtcp_lengths(packet)
}

fn has_rtcp_lengths(mut packet: &[u8]) -> bool {
    // Of an encrypted one only the first header can be read, which is a report's (RFC 3711 section 3.4).
    if let &[first @ 0x80..=0x9F, kind @ (200 | 201), 0, words, ..] = packet
        && words == 6 * (first & 0x1F) + if kind == 200 { 6 } else { 1 }
        && packet.len() >= 4 + 4 * usize::from(words)
    {
        return true;
    }
    while let &[0x80..=0xBF, 192..=223, high, low, ..] = packet {
        match packet.get(4 + 4 * usize::from(u16::from_be_bytes([high, low]))..) {
            Some([]) => return true,
            Some(rest) => packet = rest,
            None => break,
        }
    }
    false
}

/// What an RTP packet carries, without its CSRCs, header extension and padding. `None` if it is not
/// RTP, or is too short for those.
pub fn payload(packet: &[u8]) -> Option<&[u8]> {
    let flags = check_header::<RTP_HEADER>("RTP packet", packet).ok()?[0];
    let mut rest = packet.get(RTP_HEADER + 4 * usize::from(flags & 0x0F)..)?;
    if flags & 0x10 != 0 {
        let &[_, _, high, low] = rest.first_chunk()?;
        rest = rest.get(4 + 4 * usize::from(u16::from_be_bytes([high, low]))..)?;
    }
    let padding = if flags & 0x20 != 0 { *rest.last()? } else { 0 };
    rest.get(..rest.len().checked_sub(padding.into())?)
}

/// A fixed header with no flags. `kind` is the marker and the payload type.
pub(super) fn header(kind: u8, sequence: u16, timestamp: u32, ssrc: u32) -> [u8; RTP_HEADER] {
    Protected(u64::from(kind) << 48 | u64::from(timestamp)).media_header(sequence, ssrc)
}

/// The time on the 90 kHz clock of MPEG and of our repair packets.
pub(super) fn timestamp_at(now: Duration) -> u32 {
    (now.as_micros() * 9 / 100) as u32
}

pub(super) fn random_ssrc() -> u32 {
    RandomState::new().hash_one(()) as u32
}

/// The number nearest to `reference` that is `sequence` in its low 16 bits.
#[inline]
pub(super) fn extend(sequence: u16, reference: i64) -> i64 {
    reference + i64::from(sequence.wrapping_sub(reference as u16) as i16)
}
