//! Turns an object into packets.

use std::fmt;
use std::ops::Range;

use super::blocks::Blocks;
use super::interleave::{Interleaved, Supply};
use super::outgoing::{Origin, Packet};
use super::repair::Computed;
use super::{Oti, PayloadId, PreparedEncoder};
use crate::block::Loaded;
use crate::engine::Engine;
use crate::error::{Result, check_length, check_range};
use crate::plan::cost;

/// Turns an object into packets, encoding its blocks in parallel if the engine has threads.
///
/// `D` is the object's bytes, borrowed or owned. Packets come with the blocks interleaved, so
/// that a burst of losses is spread over all of them.
///
/// ```
/// use fecund::{Engine, ObjectEncoder, Oti, Scheme};
///
/// let data = vec![7; 100_000];
/// let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).build()?;
/// let mut encoder = ObjectEncoder::new(&Engine::new(), &oti, &data)?;
/// let mut datagram = [0; 1500];
/// for packet in encoder.packets()? {
///     let len = packet.write_to(&mut datagram)?;
///     assert_eq!(len, 4 + 1280);
/// }
/// assert_eq!(encoder.repair_packets(1000..1005)?.count(), 5); // more, never sent before
/// # Ok::<(), fecund::Error>(())
/// ```
pub struct ObjectEncoder<D> {
    data: D,
    len: usize,
    blocks: Blocks,
    computed: Computed,
}

impl<D: AsRef<[u8]>> ObjectEncoder<D> {
    /// An encoder for the whole object. Nothing is computed yet.
    pub fn new(engine: &Engine, oti: &Oti, data: D) -> Result<Self> {
        Self::for_blocks(engine, oti, 0..oti.blocks(), data)
    }

    /// An encoder for some blocks of an object too large to hold. `data` is their bytes, from
    /// the start of the first's [range](Oti::block_range) to the end of the last's.
    pub fn for_blocks(engine: &Engine, oti: &Oti, blocks: Range<u32>, data: D) -> Result<Self> {
        check_range("end of the blocks", blocks.end, blocks.start.min(oti.blocks()), oti.blocks())?;
        check_range("first block", blocks.start, 0_u8, blocks.end)?;
        let len = data.as_ref().len();
        check_length(
            "object",
            len,
            (oti.offset(blocks.end) - oti.offset(blocks.start)).try_into().unwrap_or(usize::MAX),
        )?;
        Ok(Self {
            data,
            len,
            blocks: Blocks::new(engine, oti, blocks)?,
            computed: Computed::default(),
        })
    }

    /// The object's parameters.
    pub fn oti(&self) -> &Oti {
        &self.blocks.oti
    }

    /// Gives the data back.
    pub fn into_data(self) -> D {
        self.data
    }

    /// The caller's type could give another slice each time.
    fn checked(data: &D, len: usize) -> Result<&[u8]> {
        let data = data.as_ref();
        check_length("object", data.len(), len).map(|()| data)
    }

    /// The source packets, and then as many repair packets as the OTI says.
    pub fn packets(&mut self) -> Result<impl Iterator<Item = Packet<'_>>> {
        self.compute_repair(0..u32::MAX, true)?;
        Ok(self.source_packets().chain(self.computed_packets()))
    }

    /// The source packets alone, which take no computing.
    pub fn source_packets(&self) -> impl Iterator<Item = Packet<'_>> {
        let data = Self::checked(&self.data, self.len);
        let packets =
            Interleaved::new(&self.blocks, Supply::Data(data.clone().unwrap_or_default()), None);
        if data.is_ok() { packets } else { packets.emptied() }
    }

    /// Each block's repair packets with these numbers, counting from 0, as far as the code has
    /// them. RaptorQ has millions, so senders with disjoint ranges never repeat one another.
    ///
    /// The encoder keeps their memory for the next call. An empty range frees it.
    pub fn repair_packets(
        &mut self,
        numbers: Range<u32>,
    ) -> Result<impl Iterator<Item = Packet<'_>>> {
        self.compute_repair(numbers, false)?;
        Ok(self.computed_packets())
    }

    /// With `as_declared`, no block gets more repair than the OTI says.
    pub(crate) fn compute_repair(&mut self, numbers: Range<u32>, as_declared: bool) -> Result<()> {
        let data = Self::checked(&self.data, self.len)?;
        self.computed.compute(&self.blocks, data, self.blocks.select(numbers, as_declared))
    }

    pub(crate) fn computed_packets(&self) -> impl Iterator<Item = Packet<'_>> {
        self.computed.packets(&self.blocks)
    }

    /// The packet with any ID, on demand. Any number of threads may call this at once.
    ///
    /// A block's first repair packet [prepares](Self::prepare) the block. Further ones take little.
    pub fn packet(&self, id: PayloadId) -> Result<Packet<'_>> {
        self.blocks.packet(id, |is_source| match self.blocks.prepared(id.block) {
            _ if is_source => Ok(Origin::Data(self.bytes_of(id.block)?)),
            Some(symbols) => Ok(Origin::Prepared(symbols)),
            None => Ok(Origin::Prepared(self.load(id.block)?)),
        })
    }

    /// Writes the [packets](Self::packet) with these IDs back to back, as [`Packet::write_all`]
    /// does. This is the fastest way to a run of repair packets on demand.
    ///
    /// ```
    /// use fecund::{Engine, ObjectEncoder, Oti, Scheme};
    ///
    /// let data = vec![7; 100_000];
    /// let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).build()?;
    /// let (encoder, mut burst) = (ObjectEncoder::new(&Engine::new(), &oti, &data)?, [0; 65_000]);
    /// let len = encoder.write_packets((5000..5016).map(|esi| (0, esi)), &mut burst)?;
    /// assert_eq!(len, 16 * oti.max_packet_size());
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn write_packets(
        &self,
        ids: impl IntoIterator<Item = impl Into<PayloadId>>,
        output: &mut [u8],
    ) -> Result<usize> {
        Packet::try_write_all(ids.into_iter().map(|id| self.packet(id.into())), output)
    }

    /// Makes a block ready for repair packets on demand, unless it is so already.
    ///
    /// That takes about as long as encoding the block, so an async server calls this where it may
    /// block. A prepared block of RaptorQ or Raptor takes the memory of its data and of 20 to a
    /// few hundred symbols more. One of another code takes a copy of its data, and for an LDPC
    /// code all its repair too.
    pub fn prepare(&self, block: u32) -> Result<()> {
        self.load(block).map(drop)
    }

    /// Whether a block is [prepared](Self::prepare). This never waits.
    pub fn is_prepared(&self, block: u32) -> bool {
        self.blocks.prepared(block).is_some()
    }

    /// Frees the memory of a [prepared](Self::prepare) block. It can be prepared again.
    pub fn unload(&mut self, block: u32) {
        self.blocks.unload(block);
    }

    /// [Prepares](Self::prepare) every block, on the engine's threads, and moves them all to an
    /// encoder that does without the data.
    ///
    /// This one is left with nothing but its data, so drop it or
    /// [take the data back](Self::into_data).
    pub fn take_prepared(&mut self) -> Result<PreparedEncoder> {
        let blocks = &self.blocks;
        let data = Self::checked(&self.data, self.len)?;
        self.computed = Computed::default();
        let work = cost::bytes_to_decode(self.len as u64) / blocks.numbers.len().max(1) as u64;
        blocks.engine.for_each_block(
            blocks.numbers.len(),
            work,
            blocks.numbers.clone(),
            |_, block| blocks.prepare_from(data, block, 0).map(drop),
        )?;
        Ok(PreparedEncoder::new(self.blocks.take_prepared()?))
    }

    /// The bytes that dropping it would free: computed repair, prepared blocks and its own plans. The data
    /// is left out, and so is what it shares with the [engine's cache](Engine::cache_stats).
    pub fn memory(&self) -> u64 {
        self.blocks.memory() + self.computed.memory()
    }

    fn bytes_of(&self, block: u32) -> Result<&[u8]> {
        Ok(self.blocks.bytes_of(Self::checked(&self.data, self.len)?, block))
    }

    fn load(&self, block: u32) -> Result<&Loaded> {
        self.blocks.prepare_from(
            Self::checked(&self.data, self.len)?,
            block,
            self.computed.memory(),
        )
    }
}

impl<D> fmt::Debug for ObjectEncoder<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ObjectEncoder")
            .field("oti", &self.blocks.oti)
            .field("blocks", &self.blocks.numbers)
            .finish_non_exhaustive()
    }
}
