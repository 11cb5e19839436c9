//! The blocks of an object at a sender, and those of them that are prepared for packets on demand.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::interleave::Selection;
use super::layout::Layout;
use super::outgoing::{Origin, Packet};
use super::{Oti, PayloadId};
use crate::block::{BlockEncoder, Loaded};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::schemes::BlockParams;

/// What the blocks of one size have in common.
pub(super) struct Kind {
    /// It has one thread. Callers wait for a block that is being prepared, perhaps on the very
    /// threads that the engine would ask for help.
    pub(super) encoder: BlockEncoder,
    pub(super) layout: Layout,
}

impl Kind {
    #[inline]
    pub(super) fn params(&self) -> &BlockParams {
        self.encoder.params()
    }
}

#[derive(Default)]
struct Prepared {
    symbols: OnceLock<Loaded>,
    /// Held while the symbols are made, so that other threads wait and do not make them too.
    making: Mutex<()>,
}

pub(super) struct Blocks {
    pub(super) engine: Engine,
    pub(super) oti: Oti,
    pub(super) numbers: Range<u32>,
    /// For the large and the small blocks.
    pub(super) kinds: [Option<Kind>; 2],
    /// One for each block, from the first that is prepared on.
    prepared: OnceLock<Box<[Prepared]>>,
    prepared_bytes: AtomicU64,
}

impl Blocks {
    pub(super) fn new(engine: &Engine, oti: &Oti, numbers: Range<u32>) -> Result<Self> {
        let mut kinds = [None, None];
        for block in numbers.clone().next().into_iter().chain(numbers.clone().next_back()) {
            if let kind @ None = &mut kinds[oti.kind_of(block)] {
                let params = oti.block(block)?;
                let encoder = BlockEncoder::new(&engine.on_one_thread(), params)?;
                *kind = Some(Kind { encoder, layout: Layout::new(params) });
            }
        }
        let (prepared, prepared_bytes) = Default::default();
        Ok(Self {
            engine: engine.clone(),
            oti: oti.clone(),
            numbers,
            kinds,
            prepared,
            prepared_bytes,
        })
    }

    /// That of a block which is known to be one of these.
    #[inline]
    pub(super) fn kind(&self, block: u32) -> &Kind {
        let kind = &self.kinds[self.oti.kind_of(block)];
        kind.as_ref().expect("the first and the last block cover both kinds")
    }

    pub(super) fn check(&self, block: u32) -> Result<&Kind> {
        if !self.numbers.contains(&block) {
            self.oti.block(block)?;
            return Err(Error::invalid("source block number", "is not one of this encoder's"));
        }
        Ok(self.kind(block))
    }

    /// A block's part of `data`, which is the bytes of all these blocks.
    pub(super) fn bytes_of<'a>(&self, data: &'a [u8], block: u32) -> &'a [u8] {
        let range = self.oti.block_range(block);
        let origin = self.oti.offset(self.numbers.start);
        &data[(range.start - origin) as usize..(range.end - origin) as usize]
    }

    /// The repair packets with these numbers. With `as_declared`, no more than the OTI says.
    pub(super) fn select(&self, numbers: Range<u32>, as_declared: bool) -> [Selection; 2] {
        self.kinds.each_ref().map(|kind| match kind {
            Some(kind) => Selection::new(&self.oti, kind, &numbers, as_declared),
            None => Selection::default(),
        })
    }

    fn index(&self, block: u32) -> Option<usize> {
        self.numbers.contains(&block).then(|| (block - self.numbers.start) as usize)
    }

    #[inline]
    pub(super) fn prepared(&self, block: u32) -> Option<&Loaded> {
        self.prepared.get()?[self.index(block)?].symbols.get()
    }

    /// The memory that keeping track of prepared blocks takes.
    pub(super) fn table_bytes(&self) -> u64 {
        self.numbers.len() as u64 * size_of::<Prepared>() as u64
    }

    /// The memory of the prepared blocks, with their table.
    pub(super) fn prepared_memory(&self) -> u64 {
        self.prepared.get().map_or(0, |_| self.table_bytes()) + self.prepared_bytes.load(Relaxed)
    }

    /// Has `make` prepare a block, unless it is prepared. `elsewhere` counts against the same limit.
    pub(super) fn prepare(
        &self,
        block: u32,
        elsewhere: u64,
        make: impl FnOnce(&Kind) -> Result<Loaded>,
    ) -> Result<&Loaded> {
        let kind = self.check(block)?;
        let elsewhere = elsewhere + self.table_bytes();
        if self.prepared.get().is_none() {
            self.engine.limits().check_encoder_total(elsewhere)?;
        }
        let all = self
            .prepared
            .get_or_init(|| self.numbers.clone().map(|_| Prepared::default()).collect());
        let Prepared { symbols, making } = &all[(block - self.numbers.start) as usize];
        if let Some(symbols) = symbols.get() {
            return Ok(symbols);
        }
        let _making = making.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(symbols) = symbols.get() {
            return Ok(symbols);
        }
        let bytes = kind.encoder.loaded_bytes()?;
        let total = elsewhere + self.prepared_bytes.fetch_add(bytes, Relaxed) + bytes;
        match self.engine.limits().check_encoder_total(total).and_then(|()| make(kind)) {
            Ok(made) => Ok(symbols.get_or_init(|| made)),
            Err(error) => {
                self.prepared_bytes.fetch_sub(bytes, Relaxed);
                Err(error)
            }
        }
    }

    /// The same from `data`, which is the bytes of all these blocks.
    pub(super) fn prepare_from(&self, data: &[u8], block: u32, elsewhere: u64) -> Result<&Loaded> {
        self.prepare(block, elsewhere, |Kind { encoder, layout }| {
            let mut loaded = Loaded::default();
            encoder.load_into(&mut loaded, &layout.to_symbols(self.bytes_of(data, block)))?;
            Ok(loaded)
        })
    }

    pub(super) fn unload(&mut self, block: u32) {
        if let Some(index) = self.index(block)
            && let Some(all) = self.prepared.get_mut()
            && let Some(symbols) = all[index].symbols.take()
        {
            *self.prepared_bytes.get_mut() -= symbols.memory();
        }
    }

    /// The same blocks, which take all that is prepared away from these.
    pub(super) fn take_prepared(&mut self) -> Result<Self> {
        let mut taken = Self::new(&self.engine, &self.oti, self.numbers.clone())?;
        taken.prepared = std::mem::take(&mut self.prepared);
        taken.prepared_bytes = std::mem::take(&mut self.prepared_bytes);
        Ok(taken)
    }

    pub(super) fn memory(&self) -> u64 {
        let kinds: u64 = self.kinds.iter().flatten().map(|kind| kind.encoder.memory()).sum();
        kinds + self.prepared_memory()
    }

    /// The packet with any ID. `origin` finds its symbols, given whether they are source symbols.
    #[inline]
    pub(super) fn packet<'a>(
        &'a self,
        id: PayloadId,
        origin: impl FnOnce(bool) -> Result<Origin<'a>>,
    ) -> Result<Packet<'a>> {
        let kind = self.check(id.block)?;
        let params = kind.params();
        let k = kind.params().source_symbols();
        params.symbol_size_of(id.esi)?;
        let end = if id.esi < k { k } else { params.end_of_flow(id.esi) };
        Ok(Packet::new(&self.oti, kind, id, end - id.esi, origin(id.esi < k)?))
    }
}
