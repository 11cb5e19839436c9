//! Collects an object's packets and rebuilds it.

use std::collections::BTreeMap;
use std::fmt;

use fecund_kernels::Follower;

use super::Oti;
use super::checking::in_block;
use super::incoming::{Arrival, Block, Contents, prefetched};
use crate::block::{BlockDecoder, Decoding, Intake, Lent, most_memory};
use crate::engine::Engine;
use crate::error::{Error, Result, check_length, check_limit};
use crate::plan::cost;

/// What a decoder keeps of the blocks that it completes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Keeping {
    Data,
    /// For a relay.
    DataAndIntermediates,
    /// They are built in the caller's memory, which is lent at each call.
    Nothing,
}

/// The object's part of a caller's buffer.
#[inline]
pub(super) fn object_in<'a>(buffer: &'a mut [u8], oti: &Oti) -> Result<&'a mut [u8]> {
    let len = oti.length().try_into().unwrap_or(usize::MAX);
    check_length("object buffer", buffer.len().min(len), len)?;
    Ok(&mut buffer[..len])
}

/// Rebuilds an object from its packets, taken in any order.
///
/// [`push`](Self::push) decodes each block as soon as it can. [`store`](Self::store) leaves that
/// to [`decode`](Self::decode), which works on all blocks in parallel. A large object can be
/// written out and [released](Self::release) block by block.
///
/// ```
/// use fecund::{Engine, ObjectDecoder, Oti, Scheme};
///
/// let data = vec![7; 100_000];
/// let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).build()?;
/// let mut decoder = ObjectDecoder::new(&Engine::new(), &oti)?;
/// assert!(decoder.push(b"junk").is_err());
/// for packet in &fecund::encode(&oti, &data)?[5..] {
///     decoder.push(packet)?;
/// }
/// assert_eq!(decoder.finish()?, data);
/// # Ok::<(), fecund::Error>(())
/// ```
pub struct ObjectDecoder {
    pub(super) engine: Engine,
    pub(super) oti: Oti,
    /// The blocks of which something has arrived.
    pub(super) blocks: BTreeMap<u32, Block>,
    follower: Follower,
    decoding: Decoding,
    pub(super) keeping: Keeping,
    pub(super) is_checking: bool,
    complete: u32,
    pub(super) memory: u64,
    /// The buffers of released blocks, for later ones.
    spare: Vec<Vec<u8>>,
}

impl ObjectDecoder {
    /// A decoder for this object. Its memory grows with the packets that it is given.
    pub fn new(engine: &Engine, oti: &Oti) -> Result<Self> {
        oti.kinds().try_for_each(|(params, _)| engine.admit(params))?;
        let (blocks, decoding, spare) = Default::default();
        Ok(Self {
            engine: engine.clone(),
            oti: oti.clone(),
            blocks,
            decoding,
            follower: Follower::default(),
            keeping: Keeping::Data,
            is_checking: false,
            complete: 0,
            memory: 0,
            spare,
        })
    }

    /// The object's parameters.
    #[inline]
    pub fn oti(&self) -> &Oti {
        &self.oti
    }

    /// Chooses how missing symbols are recovered from now on.
    pub fn set_decoding(&mut self, decoding: Decoding) -> Result<()> {
        self.oti.kinds().try_for_each(|(params, _)| decoding.check(params))?;
        self.decoding = decoding;
        self.blocks
            .values_mut()
            .filter_map(Block::decoder)
            .try_for_each(|decoder| decoder.set_decoding(decoding))
    }

    /// Forgets every packet and keeps the decoded blocks' memory, ready for another object with
    /// the same parameters.
    pub fn reset(&mut self) {
        self.spare.extend(self.blocks.values_mut().filter_map(Block::take_bytes));
        self.blocks.clear();
        (self.complete, self.memory) = (0, 0);
    }

    /// Takes a packet, and decodes its block if there may now be enough. Like [`BlockDecoder::push`] it
    /// waits between many failed attempts, so call [`finish`](Self::finish) when no more will come.
    ///
    /// [`Intake::Complete`] means that the packet's **block** is complete. An object may have many
    /// blocks, so a loop must stop at [`is_complete`](Self::is_complete) instead:
    ///
    /// ```
    /// use fecund::{Engine, Intake, ObjectDecoder, Oti, Scheme};
    ///
    /// let data = vec![7; 100_000];
    /// let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).blocks(3).build()?;
    /// let (mut decoder, mut blocks) = (ObjectDecoder::new(&Engine::new(), &oti)?, 0);
    /// for packet in fecund::encode(&oti, &data)? {
    ///     if decoder.push(&packet)? == Intake::Complete {
    ///         blocks += 1; // One more block is ready. The others may not be.
    ///     }
    ///     if decoder.is_complete() {
    ///         break;
    ///     }
    /// }
    /// assert_eq!((blocks, decoder.finish()?), (3, data));
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn push(&mut self, packet: &[u8]) -> Result<Intake> {
        self.take(packet, true, None)
    }

    /// Takes a packet without trying to decode. A malformed packet is refused whole.
    pub fn store(&mut self, packet: &[u8]) -> Result<Intake> {
        self.take(packet, false, None)
    }

    /// [Stores](Self::store) many packets. Malformed ones are passed over like lost ones, and the
    /// result is their number. It stops at the first packet that a limit refuses.
    pub fn store_all(
        &mut self,
        packets: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Result<u64> {
        let mut malformed = 0;
        for packet in prefetched(packets.into_iter()) {
            match self.store(packet.as_ref()) {
                Ok(_) => {}
                Err(error @ Error::Limit { .. }) => return Err(error),
                Err(_) => malformed += 1,
            }
        }
        Ok(malformed)
    }

    /// `object` is the caller's memory for the whole object, if it keeps nothing itself.
    #[inline]
    pub(super) fn take(
        &mut self,
        packet: &[u8],
        eager: bool,
        mut object: Lent<'_>,
    ) -> Result<Intake> {
        self.follower.follow(packet);
        let id = self.oti.payload_id(packet)?;
        if self.oti.group == 1
            && let Some(block) = self.blocks.get_mut(&id.block)
        {
            let lent =
                object.as_deref_mut().map(|object| &mut object[self.oti.block_span(id.block)]);
            if block.store_if_usual(id.esi, &packet[self.oti.payload_id_size()..], lent) {
                return Ok(Intake::Accepted);
            }
        }
        self.take_any(packet, eager, object)
    }

    #[inline(never)]
    fn take_any(&mut self, packet: &[u8], eager: bool, object: Lent<'_>) -> Result<Intake> {
        let arrival = Arrival::check(&self.oti, packet)?;
        let number = arrival.id.block;
        let block = match self.blocks.get_mut(&number) {
            Some(block) => block,
            None => {
                let block = self.open(number)?;
                self.blocks.entry(number).or_insert(block)
            }
        };
        let elsewhere = self.memory - block.memory();
        let mut lent = object.map(|object| &mut object[self.oti.block_span(number)]);
        let mut outcome = block.store(&self.oti, arrival, elsewhere, lent.as_deref_mut());
        let held = elsewhere + block.memory();
        if let (true, Ok(intake), Some(decoder)) = (eager, &outcome, block.decoder()) {
            decoder.limit_intermediates(self.engine.limits().memory.saturating_sub(held));
            outcome = decoder.decode_if_due(None, lent).map(|_| *intake);
        }
        if block.close_if_complete(&self.oti, number) {
            self.complete += 1;
            outcome = Ok(Intake::Complete);
        }
        self.memory = elsewhere + block.memory();
        if let (true, Ok(intake), Some(decoder)) = (eager, &outcome, block.checker()) {
            let elsewhere = self.memory - decoder.memory();
            outcome = decoder
                .verify(elsewhere)
                .map(|()| *intake)
                .map_err(|error| in_block(error, number));
            self.memory = elsewhere + decoder.memory();
        }
        outcome
    }

    #[cold]
    fn open(&mut self, number: u32) -> Result<Block> {
        let params = self.oti.block(number)?;
        let limits = self.engine.limits();
        check_limit(
            "open_blocks",
            self.blocks.len() as u64 - u64::from(self.complete) + 1,
            limits.open_blocks,
        )?;
        if self.keeping == Keeping::Nothing {
            return BlockDecoder::for_lent_block(&self.engine, params).map(Block::new);
        }
        // A decoder that checks may set as much again aside.
        let needed = params.block_size() as u64 * (1 + u64::from(self.is_checking));
        let buffer = self.spare.pop().filter(|_| self.memory + needed <= limits.memory);
        let mut decoder =
            BlockDecoder::with_buffer(&self.engine, params, buffer.unwrap_or_default())?;
        decoder.set_decoding(self.decoding)?;
        if self.keeping == Keeping::DataAndIntermediates {
            decoder.keep_intermediates();
        }
        decoder.set_checking(self.is_checking)?;
        let block = Block::new(decoder);
        if self.is_checking {
            check_limit("memory", self.memory + block.memory(), limits.memory)?;
        }
        self.memory += block.memory();
        Ok(block)
    }

    /// Takes many packets and decodes their blocks where there may be enough, a block on each of
    /// the engine's threads. Each block is decoded while its symbols are still in cache. A large
    /// block that has the threads to itself is planned while its symbols are copied in.
    ///
    /// A packet that is refused costs no other. The result is then one of the errors.
    pub fn push_all(&mut self, packets: &[impl AsRef<[u8]> + Sync]) -> Result<()> {
        if self.is_checking {
            return self.push_all_checked(packets);
        }
        let mut outcome = Ok(());
        let mut by_block = BTreeMap::<u32, Vec<_>>::new();
        for (index, packet) in packets.iter().enumerate() {
            // No other thread can help with this part, and each header is a cache miss.
            if let Some(later) = packets.get(index + 8) {
                fecund_kernels::prefetch(later.as_ref(), 0);
            }
            match Arrival::check(&self.oti, packet.as_ref()) {
                Ok(arrival) => by_block.entry(arrival.id.block).or_default().push(arrival),
                Err(error) => outcome = Err(error),
            }
        }
        let Some(block_size) =
            self.oti.kinds().next().map(|(params, _)| params.block_size() as u64)
        else {
            return outcome;
        };
        let bytes: u64 = packets.iter().map(|packet| packet.as_ref().len() as u64 + 32).sum();
        let most = most_memory(block_size)
            .saturating_mul(by_block.len() as u64)
            .saturating_add(2 * (self.memory + bytes));
        if most > self.engine.limits().memory {
            // Threads could not share the limit fairly.
            return packets
                .iter()
                .map(|packet| self.push(packet.as_ref()).map(drop))
                .fold(Ok(()), Result::and);
        }
        for &number in by_block.keys() {
            if !self.blocks.contains_key(&number) {
                outcome = self
                    .open(number)
                    .map(|block| _ = self.blocks.insert(number, block))
                    .and(outcome);
            }
        }
        let jobs = self
            .blocks
            .iter_mut()
            .filter_map(|(number, block)| Some((block, by_block.get(number)?)));
        let work = cost::bytes_to_decode(bytes) / by_block.len().max(1) as u64;
        let room_for_each = (self.engine.limits().memory - most) / by_block.len().max(1) as u64;
        let stored =
            self.engine.for_each_block(by_block.len(), work, jobs, |engine, (block, arrivals)| {
                if let Some(decoder) = block.decoder() {
                    decoder.limit_intermediates(room_for_each);
                }
                block.store_and_decode(&self.oti, arrivals, engine)
            });
        self.close_complete_blocks();
        stored.and(outcome)
    }

    pub(super) fn close_complete_blocks(&mut self) {
        for (&number, block) in &mut self.blocks {
            self.complete += u32::from(block.close_if_complete(&self.oti, number));
        }
        self.memory = self.blocks.values().map(Block::memory).sum();
    }

    /// Decodes every block that can be, and succeeds if that completes the object.
    /// After [`Error::NotEnough`], [`status`](Self::status) says what is lacking where.
    pub fn decode(&mut self) -> Result<()> {
        self.decode_in(None)
    }

    /// `object` is as for [`take`](Self::take).
    pub(super) fn decode_in(&mut self, mut object: Lent<'_>) -> Result<()> {
        let mut ready = Vec::new();
        for (&number, block) in self.blocks.iter_mut().rev() {
            if let Some(decoder) = block.decoder().filter(|decoder| decoder.lacking() == 0) {
                let span = self.oti.block_span(number);
                let lent = object.as_mut().and_then(|object| object.split_off_mut(span.start..));
                ready.push((decoder, lent.map(|from_block| &mut from_block[..span.len()])));
            }
        }
        let work = ready
            .last()
            .map_or(0, |(decoder, _)| cost::bytes_to_decode(decoder.params().block_size() as u64));
        let count = ready.len();
        let jobs = ready.into_iter().rev();
        let room = self.engine.limits().memory.saturating_sub(self.memory);
        let outcome = self.engine.for_each_block(count, work, jobs, |engine, (decoder, lent)| {
            decoder.limit_intermediates(room / count as u64);
            match decoder.decode_on(Some(engine), lent) {
                Err(Error::NotEnough { .. }) => Ok(()),
                outcome => outcome,
            }
        });
        self.close_complete_blocks();
        if self.is_checking {
            self.for_each_checker(BlockDecoder::verify)?;
        }
        outcome?;
        if self.is_complete() {
            return Ok(());
        }
        Err(Error::NotEnough { lacking: self.shortfall() })
    }

    /// How many more symbols are known to be needed, over all blocks. Zero means that
    /// [decoding](Self::decode) is worth a try.
    pub fn lacking(&self) -> u64 {
        self.status().iter().map(|run| run.blocks.len() as u64 * u64::from(run.lacking)).sum()
    }

    /// The ESIs of a block's source symbols that are not at hand, ascending.
    pub fn missing(&self, block: u32) -> Result<Vec<u32>> {
        let all = 0..self.oti.block(block)?.source_symbols();
        Ok(match self.blocks.get(&block).map(|block| &block.contents) {
            None => all.collect(),
            Some(Contents::Open(decoder)) => decoder.missing().collect(),
            Some(_) => Vec::new(),
        })
    }

    /// No fewer further symbols can complete the object, once decoding has been tried.
    pub(crate) fn shortfall(&self) -> u64 {
        self.status()
            .iter()
            .map(|run| run.blocks.len() as u64 * u64::from(run.lacking.max((!run.complete).into())))
            .sum()
    }

    /// Decodes what is left, and hands over the whole object, releasing every block.
    pub fn finish(&mut self) -> Result<Vec<u8>> {
        self.decode_whole()?;
        self.memory = 0;
        let mut blocks = self.blocks.values_mut().filter_map(Block::take_bytes);
        if self.oti.blocks() <= 1 {
            return Ok(blocks.next().unwrap_or_default());
        }
        let mut object = Vec::with_capacity(self.oti.length() as usize);
        fecund_kernels::advise_huge_pages(object.spare_capacity_mut());
        blocks.for_each(|bytes| object.extend_from_slice(&bytes));
        Ok(object)
    }

    /// Decodes what is left, and copies the whole object to the start of `buffer`. The decoder keeps
    /// its blocks. The rest of a longer buffer is left as it is, and so is all of it after an error.
    pub fn finish_into(&mut self, buffer: &mut [u8]) -> Result<()> {
        let object = object_in(buffer, &self.oti)?;
        self.decode_whole()?;
        for (number, bytes) in self.decoded_blocks() {
            object[self.oti.block_span(number)].copy_from_slice(bytes);
        }
        Ok(())
    }

    /// Succeeds if it then holds every block.
    pub(super) fn decode_whole(&mut self) -> Result<()> {
        self.decode()?;
        if self.decoded_blocks().count() < self.blocks.len() {
            return Err(Error::invalid("object", "has blocks that were already released"));
        }
        Ok(())
    }

    /// Whether every block is decoded.
    #[inline]
    pub fn is_complete(&self) -> bool {
        self.complete == self.oti.blocks()
    }

    /// The bytes of a block that is decoded and not released. [`Oti::block_range`] says where
    /// in the object they belong. A decoder that [checks](Self::set_checking) withholds a block
    /// that has not passed.
    pub fn block(&self, block: u32) -> Option<&[u8]> {
        self.blocks.get(&block)?.bytes()
    }

    /// The number and the bytes of each block that is decoded and not released, in order.
    pub fn decoded_blocks(&self) -> impl Iterator<Item = (u32, &[u8])> {
        self.blocks.iter().filter_map(|(&number, block)| Some((number, block.bytes()?)))
    }

    /// [Peels](BlockDecoder::peel) one block, and returns the ESIs of the source symbols that this
    /// recovered. They are in the [open block](Self::open_block), unless they completed it.
    pub fn peel(&mut self, block: u32) -> Result<Vec<u32>> {
        Decoding::Iterative.check(self.oti.block(block)?)?;
        let Some(entry) = self.blocks.get_mut(&block) else { return Ok(Vec::new()) };
        let elsewhere = self.memory - entry.memory();
        let recovered = entry
            .decoder()
            .map_or(Ok(Vec::new()), |decoder| decoder.peel_beside(elsewhere).map(<[u32]>::to_vec));
        self.complete += u32::from(entry.close_if_complete(&self.oti, block));
        self.memory = elsewhere + entry.memory();
        recovered
    }

    /// The decoder of a block that has symbols but is not complete, for what can be had of it.
    pub fn open_block(&self, block: u32) -> Option<&BlockDecoder> {
        if let Contents::Open(decoder) = &self.blocks.get(&block)?.contents {
            Some(decoder)
        } else {
            None
        }
    }

    /// Frees a decoded block's memory for later blocks. The block still counts as complete.
    /// Nothing happens unless [`block`](Self::block) gives it.
    pub fn release(&mut self, block: u32) {
        const MOST_SPARE: usize = 4;
        if let Some(buffer) = self.take_buffer(block)
            && self.spare.len() < MOST_SPARE
        {
            self.spare.push(buffer);
        }
    }

    pub(crate) fn take_buffer(&mut self, block: u32) -> Option<Vec<u8>> {
        let block = self.blocks.get_mut(&block)?;
        let memory = block.memory();
        block.take_bytes().inspect(|_| self.memory -= memory)
    }

    /// Buffers in which to build blocks, which spares the system mapping fresh pages.
    #[cfg(feature = "container")]
    pub(crate) fn spare_buffers(&mut self) -> &mut Vec<Vec<u8>> {
        &mut self.spare
    }

    /// Takes the object apart, and visits each stretch of it that arrived or can be recovered, in
    /// order, with its place.
    #[cfg(feature = "container")]
    pub(crate) fn into_remains<E>(
        self,
        mut visit: impl FnMut(u64, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        for (number, mut block) in self.blocks {
            let std::ops::Range { start, end } = self.oti.block_range(number);
            let pieces = match &mut block.contents {
                Contents::Open(decoder) => super::remains::remains(decoder, (end - start) as usize),
                Contents::Decoded { bytes, .. } => vec![(0, &bytes[..])],
                // The `.fec` file has checksums of its own, so its decoder holds no block.
                Contents::Held { .. } | Contents::Released => Vec::new(),
            };
            pieces.into_iter().try_for_each(|(place, bytes)| visit(start + place as u64, bytes))?;
        }
        Ok(())
    }

    /// The bytes of symbols that it holds, as counted against [`Limits::memory`](crate::Limits).
    pub fn memory(&self) -> u64 {
        self.memory
    }
}

impl fmt::Debug for ObjectDecoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ObjectDecoder")
            .field("oti", &self.oti)
            .field("complete_blocks", &self.complete)
            .finish_non_exhaustive()
    }
}
