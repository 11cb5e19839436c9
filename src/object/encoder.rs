//! Turns an object into packets.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fecund_kernels::Program;

use super::interleave::{Computed, Interleaved, Run};
use super::layout::Layout;
use super::outgoing::{Packet, RepairSource};
use super::{Oti, PayloadId};
use crate::block::{BlockEncoder, Job};
use crate::engine::{Engine, WantedSymbols};
use crate::error::{Error, Result, check_length, check_limit, check_range};
use crate::plan::{Fetch, cost};
use crate::schemes::BlockParams;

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
    state: State,
}

/// All that does not depend on the type of the data.
struct State {
    engine: Engine,
    oti: Oti,
    blocks: Range<u32>,
    len: usize,
    /// For the large and the small blocks.
    kinds: [Option<Kind>; 2],
    /// The repair symbols last computed, each block's at a multiple of `repair_stride`.
    repair: Vec<u8>,
    repair_stride: usize,
    /// Each block's encoder for single symbols, loaded at first use.
    loaded: OnceLock<Vec<OnceLock<Result<Box<BlockEncoder>>>>>,
}

struct Kind {
    encoder: BlockEncoder,
    layout: Layout,
    /// The positions in the sending order of the repair symbols last computed.
    positions: Range<u32>,
    /// The packets that they make up.
    packets: Range<u32>,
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
        let mut kinds = [None, None];
        for block in [blocks.start, blocks.end.wrapping_sub(1)]
            .into_iter()
            .filter(|block| blocks.contains(block))
        {
            let (params, positions, packets) = (oti.block(block)?, 0..0, 0..0);
            let (encoder, layout) = (BlockEncoder::new(engine, params)?, Layout::new(params));
            kinds[oti.kind_of(block)] = Some(Kind { encoder, layout, positions, packets });
        }
        let (engine, oti, loaded) = (engine.clone(), oti.clone(), OnceLock::new());
        Ok(Self {
            data,
            state: State {
                engine,
                oti,
                blocks,
                len,
                kinds,
                repair: Vec::new(),
                repair_stride: 0,
                loaded,
            },
        })
    }

    /// The object's parameters.
    pub fn oti(&self) -> &Oti {
        &self.state.oti
    }

    /// Gives the data back.
    pub fn into_data(self) -> D {
        self.data
    }

    /// The source packets, and then as many repair packets as the OTI says.
    pub fn packets(&mut self) -> Result<impl Iterator<Item = Packet<'_>>> {
        self.state.compute(self.data.as_ref(), 0..u32::MAX, true)?;
        Ok(self.source_packets().chain(self.computed_packets()))
    }

    /// The source packets alone, which take no computing.
    pub fn source_packets(&self) -> impl Iterator<Item = Packet<'_>> {
        self.state.interleave(self.data.as_ref(), false)
    }

    /// Each block's repair packets with these numbers, counting from 0, as far as the code has
    /// them. RaptorQ has millions, so senders with disjoint ranges never repeat one another.
    pub fn repair_packets(
        &mut self,
        numbers: Range<u32>,
    ) -> Result<impl Iterator<Item = Packet<'_>>> {
        self.compute_repair(numbers, false)?;
        Ok(self.computed_packets())
    }

    /// With `as_declared`, no block gets more repair than the OTI says.
    pub(crate) fn compute_repair(&mut self, numbers: Range<u32>, as_declared: bool) -> Result<()> {
        self.state.compute(self.data.as_ref(), numbers, as_declared)
    }

    pub(crate) fn computed_packets(&self) -> impl Iterator<Item = Packet<'_>> {
        self.state.interleave(self.data.as_ref(), true)
    }

    /// The packet with any ID, on demand. Any number of threads may call this at once.
    ///
    /// A block's first repair packet takes about as long as encoding it, and keeps about its size
    /// in memory. Further ones take little.
    pub fn packet(&self, id: PayloadId) -> Result<Packet<'_>> {
        let State { blocks, oti, .. } = &self.state;
        let params = oti.block(id.block)?;
        if !blocks.contains(&id.block) {
            return Err(Error::invalid("source block number", "is not one of this encoder's"));
        }
        params.size_of(id.esi)?;
        let data = self.state.block_bytes(self.data.as_ref(), id.block)?;
        let mut repair = RepairSource::None;
        if id.esi >= params.source_symbols() {
            repair = RepairSource::Loaded(self.state.load(id.block, data)?);
        }
        let end = if id.esi < params.source_symbols() {
            params.source_symbols()
        } else {
            params.end_of_flow(id.esi)
        };
        Ok(self.state.packet(id, end - id.esi, data, repair))
    }
}

impl Kind {
    fn params(&self) -> &BlockParams {
        self.encoder.params()
    }

    fn wanted(&self) -> WantedSymbols {
        WantedSymbols::Positions { first: self.positions.start, count: self.positions.len() as u32 }
    }

    fn repair_bytes(&self) -> usize {
        self.positions.len().saturating_mul(self.params().repair_symbol_size())
    }

    fn select(&mut self, oti: &Oti, numbers: &Range<u32>, as_declared: bool) {
        let params = self.params();
        let total = if as_declared { params.repair_symbols() } else { params.repair_capacity() };
        let packets = total.div_ceil(oti.group);
        self.packets =
            numbers.start.min(packets)..numbers.end.clamp(numbers.start, u32::MAX).min(packets);
        self.positions =
            total.min(self.packets.start * oti.group)..total.min(self.packets.end * oti.group);
        // A last packet with more symbols than are left wraps round to the first ones.
        let left = self.packets.clone().next_back().map(|last| total - last * oti.group);
        if left.is_some_and(|left| oti.symbols_in_packet(left) > left) {
            self.positions.start = 0;
        }
    }
}

impl State {
    fn kind(&self, block: u32) -> &Kind {
        self.kinds[self.oti.kind_of(block)]
            .as_ref()
            .expect("the first and the last block cover both kinds")
    }

    fn block_bytes<'a>(&self, data: &'a [u8], block: u32) -> Result<&'a [u8]> {
        check_length("object", data.len(), self.len)?;
        let (range, origin) = (self.oti.block_range(block), self.oti.offset(self.blocks.start));
        Ok(&data[(range.start - origin) as usize..(range.end - origin) as usize])
    }

    fn compute(&mut self, data: &[u8], numbers: Range<u32>, as_declared: bool) -> Result<()> {
        let outcome = self.try_compute(data, numbers, as_declared);
        if outcome.is_err() {
            self.kinds.iter_mut().flatten().for_each(|kind| kind.packets = 0..0);
        }
        outcome
    }

    fn try_compute(&mut self, data: &[u8], numbers: Range<u32>, as_declared: bool) -> Result<()> {
        self.kinds
            .iter_mut()
            .flatten()
            .for_each(|kind| kind.select(&self.oti, &numbers, as_declared));
        self.repair_stride = self.kinds.iter().flatten().map(Kind::repair_bytes).max().unwrap_or(0);
        let bytes = self.repair_stride.saturating_mul(self.blocks.len());
        check_limit("memory", bytes as u64, self.engine.limits().memory.min(isize::MAX as u64))?;
        if bytes == 0 {
            return Ok(());
        }
        let mut plans = [None, None];
        for (plan, kind) in plans.iter_mut().zip(&self.kinds) {
            let kind = kind.as_ref().filter(|kind| !kind.positions.is_empty());
            *plan = kind.map(|kind| kind.encoder.prepare(kind.wanted())).transpose()?;
        }
        let work =
            plans.iter().flatten().map(|plan| cost::bytes_loaded(plan, self.oti.symbol_size()));
        let work = work.max().unwrap_or(0);
        let mut repair = std::mem::take(&mut self.repair);
        if repair.len() < bytes {
            repair = fecund_kernels::zeroed(bytes);
        }
        let length = self.engine.row_length(self.blocks.len(), work);
        let rows = self
            .blocks
            .clone()
            .step_by(length)
            .zip(repair[..bytes].chunks_mut(length * self.repair_stride));
        let outcome = self.engine.for_each_block(
            rows.len(),
            work * length as u64,
            rows,
            |engine, (first, outputs)| self.encode_row(engine, &plans, data, first, outputs),
        );
        self.repair = repair;
        outcome
    }

    /// Encodes blocks from `first` on, as many as `outputs` has room for.
    fn encode_row(
        &self,
        engine: &Engine,
        plans: &[Option<Arc<Program>>; 2],
        data: &[u8],
        first: u32,
        outputs: &mut [u8],
    ) -> Result<()> {
        let end = first + (outputs.len() / self.repair_stride) as u32;
        let mut next = self.block_bytes(data, first)?;
        for (block, output) in (first..).zip(outputs.chunks_exact_mut(self.repair_stride)) {
            let (kind, bytes) = (self.kind(block), next);
            next = if block + 1 < end { self.block_bytes(data, block + 1)? } else { &[] };
            let Some(plan) = &plans[self.oti.kind_of(block)] else { continue };
            let (source, output) =
                (&kind.layout.to_symbols(bytes), &mut output[..kind.repair_bytes()]);
            let fetch = Fetch::in_row(plan, block == first, next, bytes.len());
            kind.encoder.run(engine, plan, Job { source, output, fetch });
        }
        Ok(())
    }

    fn load(&self, block: u32, bytes: &[u8]) -> Result<&BlockEncoder> {
        let loaded =
            self.loaded.get_or_init(|| self.blocks.clone().map(|_| OnceLock::new()).collect());
        let encoder = loaded[(block - self.blocks.start) as usize].get_or_init(|| {
            // Callers wait here, perhaps on the very threads that the engine would ask for help.
            let mut encoder =
                BlockEncoder::new(&self.engine.on_one_thread(), self.kind(block).params())?;
            encoder.load_padded(&self.kind(block).layout.to_symbols(bytes))?;
            Ok(Box::new(encoder))
        });
        encoder.as_deref().map_err(Error::clone)
    }

    /// The source or the computed repair packets.
    fn interleave<'a>(&'a self, data: &'a [u8], is_repair: bool) -> Interleaved<'a> {
        let mut runs = [None, None];
        let (mut block, mut rest) = (self.blocks.start, data);
        // The caller's type could give another slice each time.
        let kinds = self.kinds.iter().zip(&self.oti.kinds).filter(|_| data.len() == self.len);
        let mut end = 0;
        for (run, (kind, all)) in runs.iter_mut().zip(kinds) {
            end += all.as_ref().map_or(0, |&(_, count)| count);
            let Some(kind) = kind else { continue };
            let (blocks, params) = (block..end.min(self.blocks.end), kind.params());
            let bytes;
            (bytes, rest) = rest.split_at(rest.len().min(blocks.len() * params.block_size()));
            block = blocks.end;
            let numbers = if is_repair {
                kind.packets.clone()
            } else {
                0..params.source_symbols().div_ceil(self.oti.group)
            };
            let first_repair = (blocks.start - self.blocks.start) as usize * self.repair_stride;
            let repair = self.repair.get(first_repair..).filter(|_| is_repair);
            *run = (!numbers.is_empty()).then(|| Run {
                model: self.packet(
                    PayloadId { block: blocks.start, esi: 0 },
                    1,
                    bytes,
                    RepairSource::None,
                ),
                blocks,
                numbers,
                repair: repair.map(|symbols| Computed {
                    symbols,
                    stride: self.repair_stride,
                    positions: kind.positions.clone(),
                }),
            });
        }
        Interleaved::new(runs)
    }

    /// `left` is the number of symbols from the packet's first to the last of its kind.
    fn packet<'a>(
        &'a self,
        id: PayloadId,
        left: u32,
        bytes: &'a [u8],
        repair: RepairSource<'a>,
    ) -> Packet<'a> {
        let symbols = self.oti.symbols_in_packet(left);
        let Kind { encoder, layout, .. } = self.kind(id.block);
        Packet { oti: &self.oti, encoder, layout, id, symbols, bytes, repair, omitted: 0 }
    }
}

impl<D> fmt::Debug for ObjectEncoder<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ObjectEncoder")
            .field("oti", &self.state.oti)
            .field("blocks", &self.state.blocks)
            .finish_non_exhaustive()
    }
}
