//! What a packet is: a payload ID, and the symbols that the ID implies.

use super::Oti;
use crate::error::{Error, Result};
use crate::schemes::{BlockParams, Construction};

/// The FEC Payload ID with which a packet begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PayloadId {
    /// The source block number.
    pub block: u32,
    /// The encoding symbol ID of the packet's first symbol.
    pub esi: u32,
}

/// From the block number and the ESI.
impl From<(u32, u32)> for PayloadId {
    fn from((block, esi): (u32, u32)) -> Self {
        Self { block, esi }
    }
}

impl Oti {
    /// The bytes in a payload ID.
    #[inline]
    pub(crate) fn payload_id_size(&self) -> usize {
        ((self.id_bits[0] + self.id_bits[1]) / 8) as usize
    }

    /// The bytes in the longest packet that our encoder makes, payload ID included.
    pub fn max_packet_size(&self) -> usize {
        let symbol_size = self.kinds().map(|(params, _)| params.repair_symbol_size()).max();
        self.payload_id_size() + self.group as usize * symbol_size.unwrap_or(0)
    }

    /// Reads the ID at the start of a packet, without checking it against the object.
    #[inline]
    pub fn payload_id(&self, packet: &[u8]) -> Result<PayloadId> {
        let size = self.payload_id_size();
        let Some(bytes) = packet.get(..size) else {
            return Err(Error::Length {
                field: "packet",
                actual: packet.len(),
                expected: self.max_packet_size(),
            });
        };
        let value = match <[u8; 4]>::try_from(bytes) {
            Ok(usual) => u32::from_be_bytes(usual).into(),
            Err(_) => bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)),
        };
        let esi_bits = self.id_bits[1];
        Ok(PayloadId {
            block: (value >> esi_bits) as u32,
            esi: (value & ((1 << esi_bits) - 1)) as u32,
        })
    }

    /// The payload ID is their end.
    #[inline]
    pub(super) fn payload_id_bytes(&self, id: PayloadId) -> [u8; 8] {
        (u64::from(id.block) << self.id_bits[1] | u64::from(id.esi)).to_be_bytes()
    }

    /// `left` is the number of symbols from the packet's first to the last of its kind.
    #[inline]
    pub(super) fn symbols_in_packet(&self, left: u32) -> u32 {
        if left >= self.group {
            self.group
        } else {
            self.rules().symbols_in_last_packet(self.group, left)
        }
    }

    /// The ESI of symbol `index` of a packet that begins with `first`.
    #[inline]
    pub(super) fn esi_in_packet<'a>(
        &self,
        params: &BlockParams,
        first: u32,
        index: u32,
        construction: impl Fn() -> &'a dyn Construction,
    ) -> u32 {
        if index == 0 {
            first
        } else {
            self.rules().esi_in_packet(params, first, index, &construction)
        }
    }
}
