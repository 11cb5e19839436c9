//! The two kinds of packet, and how a datagram lies in symbols (RFC 8681 sections 3.2 and 4.1).

use fecund_kernels::Kernel;

use crate::error::{Error, Result, check_range};

/// The flow ID and the length, which go before a datagram in its symbols but are never sent.
pub(super) const DATAGRAM_HEADER: usize = 3;
pub(super) const MAX_DATAGRAM_SIZE: usize = u16::MAX as usize;
pub(super) const REPAIR_HEADER: usize = 8;
/// The header has twelve bits for it.
pub(super) const MAX_WINDOW: usize = 4095;
/// The density threshold at which no coefficient is zero.
pub(super) const FULL_DENSITY: u8 = 15;

const SOURCE_TRAILER: usize = 4;

/// Consecutive source symbols. Their ESIs wrap from 2^32 - 1 to 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Span {
    /// The ESI of the first.
    pub esi: u32,
    /// How many they are.
    pub symbols: u32,
}

impl Span {
    /// The ESI after the last.
    pub fn end(self) -> u32 {
        self.esi.wrapping_add(self.symbols)
    }
}

/// A datagram with its flow ID and length before it and zeros after it: the RFC's ADUI.
#[derive(Clone, Copy)]
pub(super) struct Framed<'a> {
    header: [u8; DATAGRAM_HEADER],
    datagram: &'a [u8],
}

impl<'a> Framed<'a> {
    pub(super) fn new(flow: u8, datagram: &'a [u8], max_size: usize) -> Result<Self> {
        check_range("datagram size", datagram.len() as u64, 0_u8, max_size as u64)?;
        let [high, low] = (datagram.len() as u16).to_be_bytes();
        Ok(Self { header: [flow, high, low], datagram })
    }

    /// What the symbol with this index holds of the header, and then of the datagram.
    #[inline]
    fn parts(&self, index: usize, size: usize) -> (&[u8], &[u8]) {
        let start = index * size;
        let end = (index + 1) * size;
        let in_datagram = |at: usize| at.saturating_sub(DATAGRAM_HEADER).min(self.datagram.len());
        (
            &self.header[start.min(DATAGRAM_HEADER)..end.min(DATAGRAM_HEADER)],
            &self.datagram[in_datagram(start)..in_datagram(end)],
        )
    }

    #[inline]
    pub(super) fn write_symbol(&self, kernel: Kernel, index: usize, symbol: &mut [u8]) {
        let (header, body) = self.parts(index, symbol.len());
        let (own_header, rest) = symbol.split_at_mut(header.len());
        let (own_body, padding) = rest.split_at_mut(body.len());
        own_header.copy_from_slice(header);
        kernel.copy(own_body, body);
        padding.fill(0);
    }

    pub(super) fn has_symbol(&self, index: usize, symbol: &[u8]) -> bool {
        let (header, body) = self.parts(index, symbol.len());
        let padding = symbol.strip_prefix(header).and_then(|rest| rest.strip_prefix(body));
        padding.is_some_and(is_zero)
    }
}

pub(super) fn is_zero(bytes: &[u8]) -> bool {
    // Without an early exit, the loop is vectorised.
    bytes.iter().fold(0, |sum, byte| sum | byte) == 0
}

/// A source packet's datagram, and the ESI of its first symbol.
pub(super) fn parse_source(packet: &[u8]) -> Result<(&[u8], u32)> {
    let Some((datagram, &trailer)) = packet.split_last_chunk::<SOURCE_TRAILER>() else {
        let actual = packet.len();
        let expected = SOURCE_TRAILER;
        return Err(Error::Length { field: "source packet", actual, expected });
    };
    Ok((datagram, u32::from_be_bytes(trailer)))
}

/// The Repair FEC Payload ID.
#[derive(Clone, Copy)]
pub(super) struct RepairHeader {
    /// Seeds the coefficients of the packet's first symbol. Each further symbol has the next key.
    pub(super) key: u16,
    pub(super) density: u8,
    pub(super) window: Span,
}

impl RepairHeader {
    pub(super) fn to_bytes(self) -> [u8; REPAIR_HEADER] {
        let word = u64::from(self.key) << 48
            | u64::from(self.density) << 44
            | u64::from(self.window.symbols) << 32
            | u64::from(self.window.esi);
        word.to_be_bytes()
    }

    /// Splits a packet into its header and one or more whole symbols.
    pub(super) fn parse(packet: &[u8], symbol_size: usize) -> Result<(Self, &[u8])> {
        let count = (packet.len().saturating_sub(REPAIR_HEADER) / symbol_size).max(1);
        let actual = packet.len();
        let expected = REPAIR_HEADER + count * symbol_size;
        let Some((&header, symbols)) = packet.split_first_chunk().filter(|_| actual == expected)
        else {
            return Err(Error::Length { field: "repair packet", actual, expected });
        };
        let word = u64::from_be_bytes(header);
        let window = Span { esi: word as u32, symbols: (word >> 32) as u32 & 0xFFF };
        Ok((Self { key: (word >> 48) as u16, density: (word >> 44) as u8 & 0xF, window }, symbols))
    }
}
