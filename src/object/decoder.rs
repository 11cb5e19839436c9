//! Collects an object's packets and rebuilds it.

use std::collections::btree_map::{BTreeMap, Entry};
use std::fmt;
use std::ops::Range;

use super::layout::Layout;
use crate::error::check_limit;
use crate::{BlockDecoder, BlockParams, Decoding, Engine, Error, Intake, Oti, PayloadId, Result};

/// The bytes that decoding loads for each byte of a block, roughly.
const LOADS_PER_BYTE: u64 = 16;

/// What a run of blocks that are alike has and lacks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockStatus {
    /// The numbers of the blocks.
    pub blocks: Range<u32>,
    /// The source symbols in each.
    pub source_symbols: u32,
    /// The source symbols that each has received.
    pub source_received: u32,
    /// The repair symbols that each has received. Once a block is complete, duplicates count too.
    pub repair_received: u32,
    /// How many more symbols each is known to need.
    pub lacking: u32,
    /// Whether they are decoded.
    pub complete: bool,
}

enum Contents {
    Open(Box<BlockDecoder>),
    Decoded(Vec<u8>),
    Released,
}

struct Block {
    contents: Contents,
    /// Source and repair symbols received.
    received: [u32; 2],
}

impl Block {
    fn memory(&self) -> u64 {
        match &self.contents {
            Contents::Open(decoder) => decoder.memory(),
            Contents::Decoded(bytes) => bytes.len() as u64,
            Contents::Released => 0,
        }
    }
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
    engine: Engine,
    oti: Oti,
    /// The blocks of which something has arrived.
    blocks: BTreeMap<u32, Block>,
    decoding: Decoding,
    complete: u32,
    memory: u64,
    /// The buffers of released blocks, for later ones.
    spare: Vec<Vec<u8>>,
    /// A last symbol with its padding restored.
    padded: Vec<u8>,
}

impl ObjectDecoder {
    /// A decoder for this object. Its memory grows with the packets that it is given.
    pub fn new(engine: &Engine, oti: &Oti) -> Result<Self> {
        oti.kinds().try_for_each(|(params, _)| engine.admit(params))?;
        let (blocks, decoding, spare, padded) = Default::default();
        Ok(Self {
            engine: engine.clone(),
            oti: oti.clone(),
            blocks,
            decoding,
            complete: 0,
            memory: 0,
            spare,
            padded,
        })
    }

    /// The object's parameters.
    pub fn oti(&self) -> &Oti {
        &self.oti
    }

    /// Chooses how missing symbols are recovered from now on.
    pub fn set_decoding(&mut self, decoding: Decoding) -> Result<()> {
        self.oti.kinds().try_for_each(|(params, _)| decoding.check(params))?;
        self.decoding = decoding;
        self.blocks.values_mut().try_for_each(|block| match &mut block.contents {
            Contents::Open(decoder) => decoder.set_decoding(decoding),
            _ => Ok(()),
        })
    }

    /// Takes a packet, and decodes its block if there may now be enough. See
    /// [`BlockDecoder::push`] for when it tries.
    pub fn push(&mut self, packet: &[u8]) -> Result<Intake> {
        self.take(packet, true)
    }

    /// Takes a packet without trying to decode. A malformed packet is refused whole.
    pub fn store(&mut self, packet: &[u8]) -> Result<Intake> {
        self.take(packet, false)
    }

    fn take(&mut self, packet: &[u8], eager: bool) -> Result<Intake> {
        let id = self.oti.payload_id(packet)?;
        let params = self.oti.block(id.block)?;
        let payload = &packet[self.oti.payload_id_size()..];
        let (count, size) = count_symbols(&self.oti, params, id, payload.len())?;
        let open_blocks = self.blocks.len() as u64 - u64::from(self.complete);
        let block = match self.blocks.entry(id.block) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                check_limit("open_blocks", open_blocks + 1, self.engine.limits().open_blocks)?;
                let mut decoder = BlockDecoder::with_buffer(
                    &self.engine,
                    params,
                    self.spare.pop().unwrap_or_default(),
                )?;
                decoder.set_decoding(self.decoding)?;
                self.memory += decoder.memory();
                entry
                    .insert(Block { contents: Contents::Open(Box::new(decoder)), received: [0; 2] })
            }
        };
        let received = &mut block.received[usize::from(id.esi >= params.source_symbols())];
        let Contents::Open(decoder) = &mut block.contents else {
            *received = received.saturating_add(count);
            return Ok(Intake::Unneeded);
        };

        let elsewhere = self.memory - decoder.memory();
        let mut intake = Intake::Duplicate;
        let mut outcome = (0..count).try_for_each(|index| {
            let mut symbol =
                &payload[index as usize * size..payload.len().min((index as usize + 1) * size)];
            if symbol.len() < size {
                self.padded.clear();
                self.padded.extend_from_slice(symbol);
                self.padded.resize(size, 0);
                symbol = &self.padded;
            }
            let esi = self.oti.esi_in_packet(params, id.esi, index, || decoder.construction());
            if let Intake::Accepted | Intake::Complete =
                decoder.store_beside(esi, symbol, elsewhere)?
            {
                *received += 1;
                intake = Intake::Accepted;
            }
            Ok(())
        });
        if eager && outcome.is_ok() {
            outcome = decoder.decode_if_due().map(drop);
        }
        if close_if_complete(&self.oti, id.block, block) {
            self.complete += 1;
            intake = Intake::Complete;
        }
        self.memory = elsewhere + block.memory();
        outcome.map(|()| intake)
    }

    /// Decodes every block that can be, and succeeds if that completes the object.
    /// After [`Error::NotEnough`], [`status`](Self::status) says what is lacking where.
    pub fn decode(&mut self) -> Result<()> {
        let ready: Vec<_> = self
            .blocks
            .values_mut()
            .filter_map(|block| match &mut block.contents {
                Contents::Open(decoder) if decoder.lacking() == 0 => Some(decoder),
                _ => None,
            })
            .collect();
        let work = ready
            .first()
            .map_or(0, |decoder| LOADS_PER_BYTE * decoder.params().block_size() as u64);
        let outcome =
            self.engine.for_each_block(ready.len(), work, ready.into_iter(), |engine, decoder| {
                match decoder.decode_on(Some(engine)) {
                    Err(Error::NotEnough { .. }) => Ok(()),
                    outcome => outcome,
                }
            });
        for (&number, block) in &mut self.blocks {
            self.complete += u32::from(close_if_complete(&self.oti, number, block));
        }
        self.memory = self.blocks.values().map(Block::memory).sum();
        outcome?;
        if self.is_complete() {
            return Ok(());
        }
        let lacking = self
            .status()
            .iter()
            .map(|run| run.blocks.len() as u64 * u64::from(run.lacking.max((!run.complete).into())))
            .sum();
        Err(Error::NotEnough { lacking })
    }

    /// Decodes what is left, and hands over the whole object, releasing every block.
    pub fn finish(&mut self) -> Result<Vec<u8>> {
        self.decode()?;
        if self.decoded_blocks().count() < self.blocks.len() {
            return Err(Error::invalid("object", "has blocks that were already released"));
        }
        let mut object = Vec::new();
        for block in self.blocks.values_mut() {
            match std::mem::replace(&mut block.contents, Contents::Released) {
                Contents::Decoded(bytes) if bytes.len() as u64 == self.oti.length() => {
                    object = bytes
                }
                Contents::Decoded(bytes) => {
                    if object.is_empty() {
                        object = vec![0; self.oti.length() as usize];
                        fecund_kernels::advise_huge_pages(&mut object);
                        object.clear();
                    }
                    object.extend_from_slice(&bytes);
                }
                _ => {}
            }
        }
        self.memory = 0;
        Ok(object)
    }

    /// Whether every block is decoded.
    pub fn is_complete(&self) -> bool {
        self.complete == self.oti.blocks()
    }

    /// The bytes of a block that is decoded and not released. [`Oti::block_range`] says where
    /// in the object they belong.
    pub fn block(&self, block: u32) -> Option<&[u8]> {
        match &self.blocks.get(&block)?.contents {
            Contents::Decoded(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// The number and the bytes of each block that is decoded and not released, in order.
    pub fn decoded_blocks(&self) -> impl Iterator<Item = (u32, &[u8])> {
        self.blocks.iter().filter_map(|(&number, block)| match &block.contents {
            Contents::Decoded(bytes) => Some((number, &bytes[..])),
            _ => None,
        })
    }

    /// [Peels](BlockDecoder::peel) one block, and returns the ESIs of the source symbols that this
    /// recovered. They are in the [open block](Self::open_block), unless they completed it.
    pub fn peel(&mut self, block: u32) -> Result<Vec<u32>> {
        Decoding::Iterative.check(self.oti.block(block)?)?;
        let Some(entry) = self.blocks.get_mut(&block) else { return Ok(Vec::new()) };
        let elsewhere = self.memory - entry.memory();
        let Contents::Open(decoder) = &mut entry.contents else { return Ok(Vec::new()) };
        let recovered = decoder.peel().map(<[u32]>::to_vec);
        self.complete += u32::from(close_if_complete(&self.oti, block, entry));
        self.memory = elsewhere + entry.memory();
        recovered
    }

    /// The decoder of a block that has symbols but is not complete, for what can be had of it.
    pub fn open_block(&self, block: u32) -> Option<&BlockDecoder> {
        match &self.blocks.get(&block)?.contents {
            Contents::Open(decoder) => Some(decoder),
            _ => None,
        }
    }

    /// Frees a decoded block's memory for later blocks. The block still counts as complete.
    pub fn release(&mut self, block: u32) {
        const MOST_SPARE: usize = 4;
        if let Some(buffer) = self.take_buffer(block)
            && self.spare.len() < MOST_SPARE
        {
            self.spare.push(buffer);
        }
    }

    pub(crate) fn take_buffer(&mut self, block: u32) -> Option<Vec<u8>> {
        self.block(block)?;
        let Contents::Decoded(bytes) =
            std::mem::replace(&mut self.blocks.get_mut(&block)?.contents, Contents::Released)
        else {
            return None;
        };
        self.memory -= bytes.len() as u64;
        Some(bytes)
    }

    /// Buffers in which to build blocks, which spares the system mapping fresh pages.
    #[cfg(feature = "container")]
    pub(crate) fn spare_buffers(&mut self) -> &mut Vec<Vec<u8>> {
        &mut self.spare
    }

    /// The bytes of symbols that it holds, as counted against [`Limits::memory`](crate::Limits).
    pub fn memory(&self) -> u64 {
        self.memory
    }

    /// What every block has and lacks, in order. Neighbours that are alike share an entry.
    pub fn status(&self) -> Vec<BlockStatus> {
        let mut runs: Vec<BlockStatus> = Vec::new();
        let mut add = |status: BlockStatus| match runs.last_mut() {
            _ if status.blocks.is_empty() => {}
            Some(last) if *last == BlockStatus { blocks: last.blocks.clone(), ..status } => {
                last.blocks.end = status.blocks.end
            }
            _ => runs.push(status),
        };
        let mut next = 0;
        for (params, count) in self.oti.kinds() {
            let (k, end) = (params.source_symbols(), next + count);
            let empty = |blocks| BlockStatus {
                blocks,
                source_symbols: k,
                source_received: 0,
                repair_received: 0,
                lacking: k,
                complete: false,
            };
            for (&number, Block { contents, received }) in self.blocks.range(next..end) {
                add(empty(next..number));
                next = number + 1;
                let (lacking, complete) = match contents {
                    Contents::Open(decoder) => (decoder.lacking(), false),
                    _ => (0, true),
                };
                add(BlockStatus {
                    source_received: received[0].min(k),
                    repair_received: received[1],
                    lacking,
                    complete,
                    ..empty(number..next)
                });
            }
            add(empty(next..end));
            next = end;
        }
        runs
    }
}

/// Checks a packet's length and ESIs, and returns the number and the size of its symbols.
#[inline]
fn count_symbols(
    oti: &Oti,
    params: &BlockParams,
    id: PayloadId,
    len: usize,
) -> Result<(u32, usize)> {
    let (k, size) = (params.source_symbols(), params.size_of(id.esi)?);
    let is_free = oti.code().scheme().facts().free_groups;
    if len == size && (is_free || oti.group == 1) {
        return Ok((1, size));
    }
    let mut count = if is_free { len.div_ceil(size).clamp(1, 1 << 24) as u32 } else { oti.group };
    let mut unpadded = None;
    if id.esi < k {
        if is_free {
            count = count.min(k - id.esi);
        }
        let bytes = oti.block_range(id.block);
        let last = (id.esi + count - 1) % k;
        let last_size =
            Layout::new(params).unpadded_size((bytes.end - bytes.start) as usize, last as usize);
        unpadded = Some((count as usize - 1) * size + last_size);
    } else if is_free {
        params.check_repair(id.esi, count.into())?;
    }
    if len == count as usize * size || Some(len) == unpadded {
        return Ok((count, size));
    }
    let header = oti.payload_id_size();
    Err(Error::Length {
        field: "packet",
        actual: header + len,
        expected: header + count as usize * size,
    })
}

/// Replaces a decoder that has just finished by its bytes.
#[inline]
fn close_if_complete(oti: &Oti, number: u32, block: &mut Block) -> bool {
    if !matches!(&block.contents, Contents::Open(decoder) if decoder.is_complete()) {
        return false;
    }
    if let Contents::Open(decoder) = std::mem::replace(&mut block.contents, Contents::Released) {
        let (layout, range) = (Layout::new(decoder.params()), oti.block_range(number));
        block.contents = match decoder.into_block() {
            Ok(symbols) => {
                Contents::Decoded(layout.to_bytes(symbols, (range.end - range.start) as usize))
            }
            Err(decoder) => Contents::Open(decoder),
        };
    }
    true
}

impl fmt::Debug for ObjectDecoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ObjectDecoder")
            .field("oti", &self.oti)
            .field("complete_blocks", &self.complete)
            .finish_non_exhaustive()
    }
}
