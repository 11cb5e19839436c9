//! The repair packet (RFC 6681 section 8.1.3), and a media packet's form in a block (section 5).

use super::RaptorQFormat;
use crate::error::{Error, Result, check_length, check_range};
use crate::rtp::payload;
use crate::rtp::wire::{Media, RTP_HEADER};

/// The flow ID and the length that come before each packet in a block.
pub(in crate::rtp) const UNIT_HEADER: usize = 3;

/// What fits in a UDP datagram beside the two headers.
pub(super) const LARGEST_UNIT: usize = 65_507 - RTP_HEADER - 7;

/// Appends a packet, padded to `unit` bytes. Its length is given without the fixed header (section
/// 8.2.4).
pub(in crate::rtp) fn write_unit(packet: &[u8], flow_id: u8, unit: usize, block: &mut Vec<u8>) {
    let [high, low] = ((packet.len() - RTP_HEADER) as u16).to_be_bytes();
    let end = block.len() + unit;
    block.extend([flow_id, high, low]);
    block.extend_from_slice(packet);
    block.resize(end, 0);
}

/// The inverse of [`write_unit`]. `None` if it cannot have written these bytes.
pub(in crate::rtp) fn read_unit(unit: &[u8], flow_id: u8) -> Option<Media<'_>> {
    let (&[high, low], rest) = unit.strip_prefix(&[flow_id])?.split_first_chunk()?;
    let (packet, padding) =
        rest.split_at_checked(RTP_HEADER + usize::from(u16::from_be_bytes([high, low])))?;
    Media::parse(packet, usize::MAX).ok().filter(|_| padding.iter().all(|&byte| byte == 0))
}

pub(in crate::rtp) struct Repair<'a> {
    pub(in crate::rtp) first_sequence: u16,
    /// The media packets in its block, at least one.
    pub(in crate::rtp) packets: u16,
    pub(in crate::rtp) first_esi: u32,
    /// As many bytes as each media packet takes in the block.
    pub(in crate::rtp) symbols: &'a [u8],
}

impl<'a> Repair<'a> {
    pub(in crate::rtp) fn parse(packet: &'a [u8], format: &RaptorQFormat) -> Result<Self> {
        let (id, symbols) = payload(packet)
            .and_then(|payload| payload.split_at_checked(4 + format.esi_bytes()))
            .ok_or_else(|| Error::invalid("repair packet", "is not RTP, or has no payload ID"))?;
        let number =
            |bytes: &[u8]| bytes.iter().fold(0, |number, &byte| number << 8 | u32::from(byte));
        let block_symbols = number(&id[2..4]);
        let first_esi = number(&id[4..]);
        let per_packet = symbols.len().div_ceil(format.symbol_size).max(1);
        check_length(
            "repair payload (whole symbols of T bytes)",
            symbols.len(),
            per_packet * format.symbol_size,
        )?;
        let per_packet = per_packet as u32;
        check_range(
            "source block length",
            block_symbols,
            per_packet,
            format.most_received_symbols(),
        )?;
        if !block_symbols.is_multiple_of(per_packet) {
            return Err(Error::invalid("source block length", "is not a whole number of packets"));
        }
        check_range(
            "repair ESI",
            first_esi,
            format.coded_symbols(block_symbols),
            (1 << 24) - per_packet,
        )?;
        let first_sequence = number(&id[..2]) as u16;
        let packets = (block_symbols / per_packet) as u16;
        Ok(Self { first_sequence, packets, first_esi, symbols })
    }

    /// The payload ID, in the first of the bytes.
    pub(super) fn payload_id(&self, format: &RaptorQFormat) -> ([u8; 8], usize) {
        let block_symbols =
            u64::from(self.packets) * (self.symbols.len() / format.symbol_size) as u64;
        let esi = u64::from(self.first_esi) << (32 - 8 * format.esi_bytes());
        let id = u64::from(self.first_sequence) << 48 | block_symbols << 32 | esi;
        (id.to_be_bytes(), 4 + format.esi_bytes())
    }
}
