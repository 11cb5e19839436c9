//! One block of an object at a receiver, and the checking of the packets for it.

use std::collections::VecDeque;

use super::layout::Layout;
use super::{Oti, PayloadId};
use crate::block::{Aligned, BlockDecoder, Intake, Lent, Overlap};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::schemes::BlockParams;

/// How many packets ahead of the one being stored to prefetch, where the next ones are known.
const ARRIVALS_AHEAD: usize = 4;

/// The CPU follows a long packet by itself.
#[inline]
fn prefetch_packet(bytes: &[u8]) {
    fecund_kernels::prefetch_all(&bytes[..bytes.len().min(2048)]);
}

/// Passes the packets on, each a few turns after its bytes were asked for.
pub(super) fn prefetched<P: AsRef<[u8]>>(
    packets: impl Iterator<Item = P>,
) -> impl Iterator<Item = P> {
    // A packet with a destructor may be a buffer that the iterator needs back for the next one.
    let ahead = if std::mem::needs_drop::<P>() { 1 } else { ARRIVALS_AHEAD };
    let mut packets = packets.fuse();
    let mut waiting = VecDeque::with_capacity(ahead);
    std::iter::from_fn(move || {
        for packet in packets.by_ref().take(ahead - waiting.len()) {
            prefetch_packet(packet.as_ref());
            waiting.push_back(packet);
        }
        waiting.pop_front()
    })
}

/// A packet whose ID and length fit the object.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub(super) id: PayloadId,
    payload: &'a [u8],
    symbols: u32,
    symbol_size: usize,
    is_repair: bool,
}

impl<'a> Arrival<'a> {
    #[inline]
    pub(super) fn check(oti: &Oti, packet: &'a [u8]) -> Result<Self> {
        let id = oti.payload_id(packet)?;
        let params = oti.block(id.block)?;
        let payload = &packet[oti.payload_id_size()..];
        let symbol_size = params.symbol_size_of(id.esi)?;
        let is_single = payload.len() == symbol_size && oti.group == 1;
        let symbols =
            if is_single { 1 } else { count_symbols(oti, params, id, symbol_size, payload.len())? };
        Ok(Self { id, payload, symbols, symbol_size, is_repair: id.esi >= params.source_symbols() })
    }
}

/// The symbols in a payload of `len` bytes, of which the last may lack its padding.
fn count_symbols(
    oti: &Oti,
    params: &BlockParams,
    id: PayloadId,
    size: usize,
    len: usize,
) -> Result<u32> {
    let k = params.source_symbols();
    let count = oti.rules().symbols_received(params, oti.group, id.esi, len.div_ceil(size))?;
    let mut unpadded = None;
    if id.esi < k {
        let bytes = oti.block_range(id.block);
        let last = (id.esi + count - 1) % k;
        let last_size =
            Layout::new(params).unpadded_size((bytes.end - bytes.start) as usize, last as usize);
        unpadded = Some((count as usize - 1) * size + last_size);
    }
    if len == count as usize * size || Some(len) == unpadded {
        return Ok(count);
    }
    let header = oti.payload_id_size();
    Err(Error::Length {
        field: "packet",
        actual: header + len,
        expected: header + count as usize * size,
    })
}

pub(super) enum Contents {
    Open(Box<BlockDecoder>),
    /// Complete, in a decoder that checks and so keeps its symbols.
    Held {
        decoder: Box<BlockDecoder>,
        bytes: HeldBytes,
    },
    Decoded {
        bytes: Vec<u8>,
        /// For a relay, the computed intermediate symbols. Empty unless decoding gave them.
        computed: Aligned,
    },
    Released,
}

/// Where the bytes of a held block are.
pub(super) enum HeldBytes {
    /// They are the first so many of the decoder's block.
    Within(usize),
    /// With sub-blocks they are in another order. This copy is of the block as it was after that
    /// many corrections.
    Apart { bytes: Vec<u8>, corrections: usize },
}

impl HeldBytes {
    fn new(decoder: &BlockDecoder, len: usize) -> Self {
        let layout = Layout::new(decoder.params());
        if layout.is_plain() {
            return Self::Within(len);
        }
        let bytes = layout.gather(decoder.unchecked_block(), len);
        Self::Apart { bytes, corrections: decoder.corrections() }
    }
}

pub(super) struct Block {
    pub(super) contents: Contents,
    /// Source and repair symbols received.
    pub(super) received: [u32; 2],
    /// What checking had found when the block gave up its decoder.
    confirmed: u32,
    bad: Vec<u32>,
    /// The memory that is set aside for [`HeldBytes::Apart`], while it has a decoder.
    set_aside: u64,
}

impl Block {
    pub(super) fn new(decoder: BlockDecoder) -> Self {
        let needs_copy = decoder.is_checking() && !Layout::new(decoder.params()).is_plain();
        let set_aside = if needs_copy { decoder.params().block_size() as u64 } else { 0 };
        let contents = Contents::Open(Box::new(decoder));
        Self { contents, received: [0; 2], confirmed: 0, bad: Vec::new(), set_aside }
    }

    #[inline]
    pub(super) fn memory(&self) -> u64 {
        match &self.contents {
            Contents::Open(decoder) | Contents::Held { decoder, .. } => {
                decoder.memory() + self.set_aside
            }
            Contents::Decoded { bytes, computed } => bytes.len() as u64 + computed.memory(),
            Contents::Released => 0,
        }
    }

    #[inline]
    pub(super) fn decoder(&mut self) -> Option<&mut BlockDecoder> {
        if let Contents::Open(decoder) = &mut self.contents { Some(decoder) } else { None }
    }

    /// The decoder of a block that is checked, complete or not.
    #[inline]
    pub(super) fn checker(&mut self) -> Option<&mut BlockDecoder> {
        match &mut self.contents {
            Contents::Open(decoder) | Contents::Held { decoder, .. } if decoder.is_checking() => {
                Some(decoder)
            }
            _ => None,
        }
    }

    pub(super) fn confirmations(&self) -> u64 {
        match &self.contents {
            Contents::Held { decoder, .. } => decoder.confirmations(),
            _ => self.confirmed.into(),
        }
    }

    pub(super) fn bad_symbols(&self) -> Vec<u32> {
        match &self.contents {
            Contents::Held { decoder, .. } => decoder.bad_symbols(),
            _ => self.bad.clone(),
        }
    }

    pub(super) fn bytes(&self) -> Option<&[u8]> {
        match &self.contents {
            Contents::Held { decoder, bytes } => decoder.settled_block().map(|block| match bytes {
                HeldBytes::Within(len) => &block[..*len],
                HeldBytes::Apart { bytes, .. } => bytes,
            }),
            Contents::Decoded { bytes, .. } => Some(bytes),
            Contents::Open(_) | Contents::Released => None,
        }
    }

    /// Gives up the symbols of a held block, if it has passed its check.
    pub(super) fn end_checking(&mut self) {
        let Contents::Held { decoder, bytes } = &mut self.contents else { return };
        if decoder.settled_block().is_none() {
            return;
        }
        self.confirmed = decoder.confirmations() as u32;
        self.bad = decoder.bad_symbols();
        let bytes = match bytes {
            HeldBytes::Within(len) => {
                let mut block = decoder.take_block();
                block.truncate(*len);
                block
            }
            HeldBytes::Apart { bytes, .. } => std::mem::take(bytes),
        };
        self.contents = Contents::Decoded { bytes, computed: decoder.take_intermediates() };
    }

    pub(super) fn take_bytes(&mut self) -> Option<Vec<u8>> {
        self.end_checking();
        let Contents::Decoded { bytes, .. } = &mut self.contents else { return None };
        let bytes = std::mem::take(bytes);
        self.contents = Contents::Released;
        Some(bytes)
    }

    /// As [`BlockDecoder::store_if_usual`].
    #[inline(always)]
    pub(super) fn store_if_usual(&mut self, esi: u32, symbol: &[u8], lent: Lent<'_>) -> bool {
        let is_stored =
            self.decoder().is_some_and(|decoder| decoder.store_if_usual(esi, symbol, lent));
        self.received[0] = self.received[0].saturating_add(is_stored.into());
        is_stored
    }

    /// `elsewhere` is the memory of the other blocks.
    #[inline]
    pub(super) fn store(
        &mut self,
        oti: &Oti,
        arrival: Arrival<'_>,
        elsewhere: u64,
        mut lent: Lent<'_>,
    ) -> Result<Intake> {
        let Arrival { id, payload, symbols, symbol_size, is_repair } = arrival;
        let received = &mut self.received[usize::from(is_repair)];
        let (Contents::Open(decoder) | Contents::Held { decoder, .. }) = &mut self.contents else {
            *received = received.saturating_add(symbols);
            return Ok(Intake::Unneeded);
        };
        let mut intake = if decoder.is_complete() { Intake::Unneeded } else { Intake::Duplicate };
        let elsewhere = elsewhere + self.set_aside;
        let mut padded = Vec::new();
        for index in 0..symbols {
            let start = index as usize * symbol_size;
            let symbol = payload.get(start..start + symbol_size).unwrap_or_else(|| {
                padded.extend_from_slice(&payload[start..]);
                padded.resize(symbol_size, 0);
                &padded
            });
            let esi = oti.esi_in_packet(decoder.params(), id.esi, index, || decoder.construction());
            match decoder.store_beside(esi, symbol, elsewhere, lent.as_deref_mut())? {
                Intake::Accepted | Intake::Complete => intake = Intake::Accepted,
                Intake::Unneeded => {}
                Intake::Duplicate => continue,
            }
            *received = received.saturating_add(1);
        }
        Ok(intake)
    }

    /// Stores packets, and decodes with `engine`'s threads if there may be enough.
    pub(super) fn store_and_decode(
        &mut self,
        oti: &Oti,
        arrivals: &[Arrival<'_>],
        engine: &Engine,
    ) -> Result<()> {
        let store = |block: &mut Self, is_wanted: fn(&&Arrival<'_>) -> bool| {
            let mut wanted = arrivals.iter().filter(is_wanted);
            let mut later = wanted.clone().skip(ARRIVALS_AHEAD);
            wanted.try_for_each(|&arrival| {
                if let Some(later) = later.next() {
                    prefetch_packet(later.payload);
                }
                block.store(oti, arrival, 0, None).map(drop)
            })
        };
        let overlap = self
            .decoder()
            .filter(|decoder| decoder.gains_from_overlap(engine, arrivals.len()))
            .filter(|_| arrivals.iter().all(|arrival| arrival.symbols == 1))
            .map(|decoder| {
                Overlap::new(
                    decoder,
                    arrivals.iter().map(|arrival| (arrival.id.esi, arrival.payload)),
                )
            });
        if let Some(overlap) = overlap {
            overlap.decode_during(
                engine,
                self,
                |block| store(block, |arrival| !arrival.is_repair),
                Self::decoder,
            )?;
            store(self, |arrival| arrival.is_repair)?;
        } else {
            store(self, |_| true)?;
        }
        self.decoder().map_or(Ok(()), |decoder| decoder.decode_if_due(Some(engine), None).map(drop))
    }

    /// Replaces a decoder that has just finished by its bytes, or holds it if it checks, and returns
    /// whether it did. It also brings the bytes of a block that was corrected up to date.
    #[inline]
    pub(super) fn close_if_complete(&mut self, oti: &Oti, number: u32) -> bool {
        if let Contents::Held { decoder, bytes: held } = &mut self.contents
            && let HeldBytes::Apart { bytes, corrections } = held
            && *corrections != decoder.corrections()
        {
            let len = std::mem::take(bytes).len();
            *held = HeldBytes::new(decoder, len);
        }
        if !self.decoder().is_some_and(|decoder| decoder.is_complete()) {
            return false;
        }
        if let Contents::Open(mut decoder) =
            std::mem::replace(&mut self.contents, Contents::Released)
        {
            let layout = Layout::new(decoder.params());
            let range = oti.block_range(number);
            if decoder.is_checking() {
                decoder.free_decoding_memory();
                let bytes = HeldBytes::new(&decoder, (range.end - range.start) as usize);
                self.contents = Contents::Held { decoder, bytes };
                return true;
            }
            let computed = decoder.take_intermediates();
            self.contents = match decoder.into_block() {
                // It is in the caller's memory.
                Ok(symbols) if symbols.is_empty() => Contents::Released,
                Ok(symbols) => {
                    let bytes = layout.to_bytes(symbols, (range.end - range.start) as usize);
                    Contents::Decoded { bytes, computed }
                }
                Err(decoder) => Contents::Open(decoder),
            };
        }
        true
    }
}
