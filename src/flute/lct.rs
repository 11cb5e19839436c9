//! The LCT header (RFC 5651 section 5.1), with the extensions of ALC and FLUTE.

use super::Profile;
use super::coding::check_encoding_id;
use crate::error::{Error, Result, check_range};

const EXT_NOP: u8 = 0;
const EXT_FTI: u8 = 64;
/// The two sizes of ROUTE's extension for an object's length (RFC 9223 section 2.2).
const EXT_TOL: [u8; 2] = [67, 194];
const EXT_FDT: u8 = 192;
const EXT_CENC: u8 = 193;

/// How the extension that marks a run begins. Every other receiver must ignore an EXT_NOP (RFC 5651
/// section 5.2.1), and being in each packet it survives any loss.
const RUN_PREFIX: [u8; 3] = [EXT_NOP, 2, b'f'];

/// The bit of the first byte that ROUTE sets in each source packet (RFC 9223 section 2.1).
const SOURCE_PACKET: u8 = 2;

const CLOSE_SESSION: u8 = 2;
const CLOSE_OBJECT: u8 = 1;

/// Instance IDs have 20 bits, and wrap.
pub(super) const INSTANCE_MASK: u32 = 0xF_FFFF;

/// The TOI of FDT instances.
pub(super) const FDT_TOI: u128 = 0;

/// Tells one run of our sender from its others with the same TSI.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub(super) run: u32,
    /// Whether a receiver may take the TOIs to count from 1 until an FDT says otherwise. Receivers
    /// of version 0.1 always do so, and see only such marks.
    pub(super) counts_from_one: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Header<'a> {
    pub(super) tsi: u64,
    pub(super) toi: u128,
    /// The FEC Encoding ID (RFC 6726 section 5).
    pub(super) codepoint: u8,
    /// The encoded OTI, perhaps with padding.
    pub(super) fti: Option<&'a [u8]>,
    pub(super) fdt_instance: Option<u32>,
    /// The content encoding of an FDT instance.
    pub(super) cenc: u8,
    pub(super) mark: Option<Mark>,
    pub(super) closes_session: bool,
    pub(super) closes_object: bool,
}

/// A big-endian one.
pub(super) fn number(bytes: &[u8]) -> u128 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u128::from(byte))
}

impl<'a> Header<'a> {
    /// The header, and the FEC payload ID with the symbols.
    pub(super) fn parse(datagram: &'a [u8]) -> Result<(Self, &'a [u8])> {
        let too_short =
            |expected| Error::Length { field: "LCT packet", actual: datagram.len(), expected };
        let &[first, flags, words, codepoint] = datagram.first_chunk().ok_or(too_short(8))?;
        check_range("LCT version", first >> 4, 1_u8, 1_u8)?;
        let (header, payload) = datagram
            .split_at_checked(4 * usize::from(words))
            .ok_or(too_short(4 * usize::from(words)))?;
        let mut rest = header;
        let mut take = |len: u8| {
            rest.split_off(..usize::from(len))
                .ok_or_else(|| Error::invalid("LCT header", "is shorter than its fields"))
        };
        let half_word = 2 * (flags >> 4 & 1);
        take(4 + 4 * (1 + (first >> 2 & 3)))?;
        let tsi = number(take(4 * (flags >> 7) + half_word)?) as u64;
        let toi = number(take(4 * (flags >> 5 & 3) + half_word)?);
        // RFC 3451, on which FLUTE version 1 rests, has two optional times where later headers have zero bits.
        take(4 * (flags & 0x0C).count_ones() as u8)?;

        let mut parsed = Self {
            tsi,
            toi,
            codepoint,
            closes_session: flags & CLOSE_SESSION != 0,
            closes_object: flags & CLOSE_OBJECT != 0,
            ..Self::default()
        };
        let mut has_route_length = false;
        while let [kind, words, ..] = *rest {
            let len = if kind < 128 { 4 * usize::from(words) } else { 4 };
            let extension = rest.split_off(..len).filter(|_| len > 0).ok_or_else(|| {
                Error::invalid("LCT header extension", "has an impossible length")
            })?;
            match kind {
                EXT_FTI => parsed.fti = Some(&extension[2..]),
                EXT_FDT => {
                    check_range("FLUTE version", extension[1] >> 4, 1_u8, 2_u8)?;
                    parsed.fdt_instance = Some(number(extension) as u32 & INSTANCE_MASK);
                }
                EXT_NOP if extension.starts_with(&RUN_PREFIX) && b"cs".contains(&extension[3]) => {
                    let run = number(extension) as u32;
                    parsed.mark = Some(Mark { run, counts_from_one: extension[3] == b'c' });
                }
                EXT_CENC => parsed.cenc = extension[1],
                _ => has_route_length |= EXT_TOL.contains(&kind),
            }
        }
        if !payload.is_empty() && parsed.is_route(first & SOURCE_PACKET != 0, has_route_length) {
            let problem = "looks like ROUTE (RFC 9223, ATSC 3.0), which is not implemented; have \
                           the sender use FLUTE";
            return Err(Error::invalid("packet", problem));
        }
        Ok((parsed, payload))
    }

    /// ROUTE has the same header, but its codepoint is a kind of media and not a FEC scheme.
    fn is_route(&self, is_source_packet: bool, has_route_length: bool) -> bool {
        let is_unlike_flute =
            || self.toi == FDT_TOI || check_encoding_id(self.codepoint.into()).is_err();
        self.fdt_instance.is_none()
            && self.mark.is_none()
            && ((has_route_length && (is_source_packet || self.fti.is_none()))
                || (is_source_packet && is_unlike_flute()))
    }

    /// Without congestion control.
    pub(super) fn to_bytes(self, profile: Profile) -> Vec<u8> {
        let (flags, width) = if profile.highest_id() == u32::MAX { (0xA0, 4) } else { (0x10, 2) };
        let flags = flags
            | (u8::from(self.closes_session) * CLOSE_SESSION)
            | (u8::from(self.closes_object) * CLOSE_OBJECT);
        let mut bytes = vec![0x10, flags, 0, self.codepoint, 0, 0, 0, 0];
        for id in [self.tsi as u32, self.toi as u32] {
            bytes.extend(&id.to_be_bytes()[4 - width..]);
        }
        if let Some(instance) = self.fdt_instance {
            let version = profile.flute_version();
            bytes.extend((u32::from(EXT_FDT) << 24 | version << 20 | instance).to_be_bytes());
        }
        if let Some(fti) = self.fti {
            bytes.extend([EXT_FTI, (2 + fti.len()).div_ceil(4) as u8].iter().chain(fti));
            bytes.resize(bytes.len().next_multiple_of(4), 0);
        }
        if let Some(mark) = self.mark {
            bytes.extend(RUN_PREFIX);
            bytes.push(if mark.counts_from_one { b'c' } else { b's' });
            bytes.extend(mark.run.to_be_bytes());
        }
        bytes[2] = (bytes.len() / 4) as u8;
        bytes
    }
}
