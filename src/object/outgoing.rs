//! A packet on its way out of an encoder.

use std::fmt;

use super::layout::Layout;
use super::{Oti, PayloadId};
use crate::block::BlockEncoder;
use crate::error::{Result, check_length};

#[derive(Clone, Copy)]
pub(super) enum RepairSource<'a> {
    /// It is a source packet.
    None,
    /// The block's computed symbols, and the index of the packet's first among them.
    Computed {
        symbols: &'a [u8],
        first: usize,
    },
    Loaded(&'a BlockEncoder),
}

/// A packet that is ready to be copied out: its payload ID, then its symbols.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    pub(super) oti: &'a Oti,
    pub(super) encoder: &'a BlockEncoder,
    pub(super) layout: &'a Layout,
    pub(super) id: PayloadId,
    pub(super) symbols: u32,
    /// The block's bytes of the object.
    pub(super) bytes: &'a [u8],
    pub(super) repair: RepairSource<'a>,
    /// Bytes of padding left off the end.
    pub(super) omitted: usize,
}

impl Packet<'_> {
    /// The payload ID.
    pub fn id(&self) -> PayloadId {
        self.id
    }

    /// Whether it carries source symbols rather than repair symbols.
    pub fn is_source(&self) -> bool {
        matches!(self.repair, RepairSource::None)
    }

    /// The same packet without the zeros that fill up the object's last symbol. The standards
    /// allow that, but not every receiver does.
    #[must_use]
    pub fn without_padding(mut self) -> Self {
        if self.is_source() {
            let last = self.esi(self.symbols - 1) as usize;
            self.omitted = self.symbol_size() - self.layout.unpadded_size(self.bytes.len(), last);
        }
        self
    }

    /// The bytes in the packet.
    #[inline]
    pub fn size(&self) -> usize {
        self.oti.payload_id_size() + self.symbols as usize * self.symbol_size() - self.omitted
    }

    fn symbol_size(&self) -> usize {
        if self.is_source() {
            self.encoder.params().symbol_size()
        } else {
            self.encoder.params().repair_symbol_size()
        }
    }

    fn esi(&self, index: u32) -> u32 {
        self.oti.esi_in_packet(self.encoder.params(), self.id.esi, index, || {
            self.encoder.construction()
        })
    }

    /// The packet's symbols, if they lie in memory as they go on the wire.
    #[inline]
    fn payload(&self) -> Option<&[u8]> {
        let (size, len) =
            (self.symbol_size(), self.symbols as usize * self.symbol_size() - self.omitted);
        match self.repair {
            RepairSource::None if self.layout.is_plain() => {
                self.bytes.get(self.id.esi as usize * size..)?.get(..len)
            }
            RepairSource::Computed { symbols, first } => symbols.get(first * size..)?.get(..len),
            _ => None,
        }
    }

    /// Writes the packet to the start of `output`, and returns its size.
    pub fn write_to(&self, output: &mut [u8]) -> Result<usize> {
        let (len, size) = (self.size(), self.symbol_size());
        check_length("packet buffer", output.len().min(len), len)?;
        let (id, payload) = output[..len].split_at_mut(self.oti.payload_id_size());
        self.oti.write_payload_id(self.id, id);
        if let Some(symbols) = self.payload() {
            self.encoder.kernel().copy(payload, symbols);
            return Ok(len);
        }
        for (index, output) in (0..).zip(payload.chunks_mut(size)) {
            match self.repair {
                RepairSource::None => {
                    self.layout.read_symbol(self.bytes, self.esi(index) as usize, output)
                }
                RepairSource::Computed { symbols, first } => {
                    let start = (first + index as usize) * size;
                    let start = if start < symbols.len() { start } else { start % symbols.len() };
                    output.copy_from_slice(&symbols[start..][..size]);
                }
                RepairSource::Loaded(encoder) => encoder.symbol(self.esi(index), output)?,
            }
        }
        Ok(len)
    }

    /// The packet's bytes.
    #[inline]
    pub fn to_vec(&self) -> Vec<u8> {
        if let Some(symbols) = self.payload() {
            let id_size = self.oti.payload_id_size();
            let mut bytes = Vec::with_capacity(id_size + symbols.len());
            bytes.resize(id_size, 0);
            self.oti.write_payload_id(self.id, &mut bytes);
            self.encoder.kernel().append(&mut bytes, symbols);
            return bytes;
        }
        let mut bytes = vec![0; self.size()];
        self.write_to(&mut bytes).expect("the ID was checked and the buffer fits");
        bytes
    }
}

impl From<Packet<'_>> for Vec<u8> {
    fn from(packet: Packet<'_>) -> Self {
        packet.to_vec()
    }
}

impl fmt::Debug for Packet<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Packet")
            .field("id", &self.id)
            .field("size", &self.size())
            .finish_non_exhaustive()
    }
}
