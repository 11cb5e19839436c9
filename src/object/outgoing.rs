//! A packet on its way out of an encoder.

use std::borrow::Cow;
use std::fmt;

use super::blocks::Kind;
use super::{Oti, PayloadId};
use crate::block::{Loaded, Pipeline};
use crate::error::{Error, Result, check_length};

/// Where a packet's symbols come from.
#[derive(Clone, Copy)]
pub(super) enum Origin<'a> {
    /// The block's bytes of the object.
    Data(&'a [u8]),
    /// The block's computed repair symbols, and the index of the packet's first among them.
    Computed { symbols: &'a [u8], first: u32 },
    /// They are summed as the packet is written.
    Prepared(&'a Loaded),
}

/// A packet that is ready to be sent: a header, which is its payload ID, and then its symbols.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    oti: &'a Oti,
    kind: &'a Kind,
    origin: Origin<'a>,
    id: PayloadId,
    /// The header is at its end.
    header: [u8; 8],
    symbols: u32,
    payload_size: usize,
}

impl<'a> Packet<'a> {
    /// `left` is the number of symbols from the packet's first to the last of its kind.
    #[inline]
    pub(super) fn new(
        oti: &'a Oti,
        kind: &'a Kind,
        id: PayloadId,
        left: u32,
        origin: Origin<'a>,
    ) -> Self {
        let header = oti.payload_id_bytes(id);
        let symbols = oti.symbols_in_packet(left);
        let mut packet = Self { oti, kind, origin, id, header, symbols, payload_size: 0 };
        packet.payload_size = symbols as usize * packet.symbol_size();
        packet
    }

    /// The payload ID.
    #[inline]
    pub fn id(&self) -> PayloadId {
        self.id
    }

    /// Whether it carries source symbols rather than repair symbols.
    #[inline]
    pub fn is_source(&self) -> bool {
        self.id.esi < self.kind.params().source_symbols()
    }

    /// The same packet without the zeros that fill up the object's last symbol. The standards
    /// allow that, but not every receiver does.
    #[must_use]
    pub fn without_padding(mut self) -> Self {
        if self.is_source() {
            let block = self.oti.block_range(self.id.block);
            let last = self.symbols - 1;
            let len = (block.end - block.start) as usize;
            let unpadded = self.kind.layout.unpadded_size(len, self.esi(last) as usize);
            self.payload_size = last as usize * self.symbol_size() + unpadded;
        }
        self
    }

    /// The bytes in the packet.
    #[inline]
    pub fn size(&self) -> usize {
        self.oti.payload_id_size() + self.payload_size
    }

    /// The packet's first bytes, which are its payload ID.
    #[inline]
    pub fn header(&self) -> &[u8] {
        &self.header[8 - self.oti.payload_id_size()..]
    }

    /// The rest of its bytes. With the [header](Self::header) it makes the two slices for a call
    /// such as `sendmsg`, so that nothing is copied.
    ///
    /// It borrows the object's data or the computed repair wherever the symbols lie there as they
    /// go on the wire. They do not for a padded last symbol, for sub-blocks, and for symbols that
    /// are summed on demand. [`write_all`](Self::write_all) makes those without allocating.
    ///
    /// ```
    /// use std::io::{IoSlice, Write};
    ///
    /// use fecund::{Engine, ObjectEncoder, Oti, Scheme};
    ///
    /// let data = vec![7; 100_000];
    /// let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).build()?;
    /// let (mut encoder, mut socket) = (ObjectEncoder::new(&Engine::new(), &oti, &data)?, Vec::new());
    /// for packet in encoder.packets()? {
    ///     let payload = packet.payload();
    ///     let sent = socket.write_vectored(&[IoSlice::new(packet.header()), IoSlice::new(&payload)])?;
    ///     assert_eq!(sent, packet.size());
    /// }
    /// # Ok::<(), std::io::Error>(())
    /// ```
    #[inline]
    pub fn payload(&self) -> Cow<'a, [u8]> {
        if let Some(payload) = self.payload_in_memory() {
            return Cow::Borrowed(payload);
        }
        let mut payload = vec![0; self.payload_size];
        self.assemble_alone(&mut payload);
        Cow::Owned(payload)
    }

    #[inline]
    fn symbol_size(&self) -> usize {
        let params = self.kind.params();
        if self.is_source() { params.symbol_size() } else { params.repair_symbol_size() }
    }

    fn esi(&self, index: u32) -> u32 {
        let construction = || self.kind.encoder.construction();
        self.oti.esi_in_packet(self.kind.params(), self.id.esi, index, construction)
    }

    #[inline]
    fn pipeline<'b>(&self) -> Pipeline<'b> {
        Pipeline::new(self.kind.encoder.kernel())
    }

    /// The packet's symbols, if they lie in memory as they go on the wire.
    #[inline]
    fn payload_in_memory(&self) -> Option<&'a [u8]> {
        let (symbols, first) = match self.origin {
            Origin::Data(bytes) if self.kind.layout.is_plain() => (bytes, self.id.esi),
            Origin::Computed { symbols, first } => (symbols, first),
            Origin::Prepared(loaded) if self.is_source() => (loaded.source(), self.id.esi),
            _ => return None,
        };
        symbols.get(first as usize * self.symbol_size()..)?.get(..self.payload_size)
    }

    /// The same, for copying. The object's next packets follow it, so those are prefetched.
    #[inline]
    fn payload_to_copy(&self) -> Option<&'a [u8]> {
        const AHEAD: usize = 4096;
        let payload = self.payload_in_memory()?;
        for line in (0..payload.len().min(AHEAD)).step_by(64) {
            fecund_kernels::prefetch(payload, AHEAD + line);
        }
        Some(payload)
    }

    /// Writes the payload a symbol at a time. It is whole once the pipeline is dropped.
    fn assemble<'b>(&self, payload: &'b mut [u8], pipeline: &mut Pipeline<'b>)
    where
        'a: 'b,
    {
        let size = self.symbol_size();
        for (index, output) in (0..).zip(payload.chunks_mut(size)) {
            match self.origin {
                Origin::Data(bytes) => {
                    self.kind.layout.read_symbol(bytes, self.esi(index) as usize, output);
                }
                Origin::Computed { symbols, first } => {
                    // A last packet may wrap round to the first symbols.
                    let start = (first + index) as usize * size % symbols.len();
                    output.copy_from_slice(&symbols[start..][..size]);
                }
                Origin::Prepared(loaded) => {
                    self.kind.encoder.make_symbol(loaded, self.esi(index), output, pipeline);
                }
            }
        }
    }

    /// Writes the header to a buffer of the packet's size, and returns the rest.
    #[inline]
    fn write_header<'b>(&self, output: &'b mut [u8]) -> &'b mut [u8] {
        let (header, payload) = output.split_at_mut(self.oti.payload_id_size());
        // The usual size is one move, and not a call.
        match <&mut [u8; 4]>::try_from(&mut *header) {
            Ok(usual) => usual.copy_from_slice(&self.header[4..]),
            Err(_) => header.copy_from_slice(self.header()),
        }
        payload
    }

    /// Writes the packet to the start of `output`, and returns its size.
    #[inline]
    pub fn write_to(&self, output: &mut [u8]) -> Result<usize> {
        let len = self.size();
        check_length("packet buffer", output.len().min(len), len)?;
        let payload = self.write_header(&mut output[..len]);
        match self.payload_to_copy() {
            Some(symbols) => self.kind.encoder.kernel().copy(payload, symbols),
            None => self.assemble_alone(payload),
        }
        Ok(len)
    }

    #[inline(never)]
    fn assemble_alone(&self, payload: &mut [u8]) {
        self.assemble(payload, &mut self.pipeline());
    }

    /// Writes packets back to back from the start of `output`, and returns their size together.
    ///
    /// That is the form in which segmentation offload takes them, as long as no packet but the last
    /// is shorter than the first. All of an object's packets have one size, unless they were
    /// [trimmed](Self::without_padding) or the code groups or divides its symbols.
    ///
    /// What a packet on demand needs is fetched from memory while the one before it is summed, so
    /// this is faster than a call of [`write_to`](Self::write_to) for each. If `output` is too
    /// short, the packets that fit are written and the result is an error.
    ///
    /// ```
    /// use fecund::{Engine, ObjectEncoder, Oti, Packet, Scheme};
    ///
    /// let data = vec![7; 100_000];
    /// let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).build()?;
    /// let mut encoder = ObjectEncoder::new(&Engine::new(), &oti, &data)?;
    /// let (mut packets, mut burst) = (encoder.packets()?, vec![0; 40 * oti.max_packet_size()]);
    /// while let len @ 1.. = Packet::write_all(packets.by_ref().take(40), &mut burst)? {
    ///     assert_eq!(len % oti.max_packet_size(), 0); // `burst[..len]` goes out in one call.
    /// }
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn write_all(packets: impl IntoIterator<Item = Self>, output: &mut [u8]) -> Result<usize> {
        Self::try_write_all(packets.into_iter().map(Ok), output)
    }

    pub(super) fn try_write_all(
        packets: impl Iterator<Item = Result<Self>>,
        output: &mut [u8],
    ) -> Result<usize> {
        let room = output.len();
        let mut rest = output;
        let mut pipeline = None;
        for packet in packets {
            let packet = packet?;
            let expected = room - rest.len() + packet.size();
            let too_short = Error::Length { field: "packet buffer", actual: room, expected };
            let own;
            (own, rest) = rest.split_at_mut_checked(packet.size()).ok_or(too_short)?;
            let payload = packet.write_header(own);
            match packet.payload_to_copy() {
                Some(symbols) => packet.kind.encoder.kernel().copy(payload, symbols),
                None => packet.assemble(payload, pipeline.get_or_insert_with(|| packet.pipeline())),
            }
        }
        Ok(room - rest.len())
    }

    /// The packet's bytes.
    #[inline]
    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.size());
        self.append_to(&mut bytes);
        bytes
    }

    /// Writes the packet to an empty vector.
    #[inline]
    pub(super) fn append_to(&self, bytes: &mut Vec<u8>) {
        match <[u8; 4]>::try_from(self.header()) {
            Ok(usual) => bytes.extend_from_slice(&usual),
            Err(_) => bytes.extend_from_slice(self.header()),
        }
        match self.payload_to_copy() {
            Some(symbols) => self.kind.encoder.kernel().append(bytes, symbols),
            None => {
                bytes.resize(self.size(), 0);
                self.assemble_alone(&mut bytes[self.oti.payload_id_size()..]);
            }
        }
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
