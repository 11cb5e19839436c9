//! The data and the loss patterns that contenders share.

use std::rc::Rc;

use fecund::{BlockDecoder, BlockEncoder, BlockParams, Engine, Kernel};

use crate::Contender;
use crate::case::{timed, timed_repeatedly};
use crate::pool::{Pool, Warmth};

pub(crate) fn random_bytes(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(len as u64).fill(&mut bytes);
    bytes
}

/// Which symbols reach a decoder.
#[derive(Clone, Copy)]
pub(crate) enum Arrival {
    /// All source symbols but `lost`, then this many repair symbols.
    Losing { lost: u32, repair: u32 },
    /// This many of all the symbols.
    Any(u32),
}

/// Up to this many bytes times repair symbols, the slowest kernel makes the expected bytes, so that
/// a fast one is not its own judge. Past it, only the peers confirm them.
const MOST_PORTABLE_WORK: usize = 1 << 31;

/// One block with its repair symbols, and the copies of them that contenders work on.
pub(crate) struct Block {
    pub(crate) params: BlockParams,
    pub(crate) warmth: Warmth,
    /// The source symbols, then the repair symbols. Outputs are checked against these.
    symbols: Vec<u8>,
    sources: Pool,
    repairs: Pool,
}

/// One copy of a block's symbols.
#[derive(Clone, Copy)]
pub(crate) struct Turn<'a> {
    pub(crate) source: &'a [u8],
    pub(crate) repair: &'a [u8],
    size: usize,
}

impl<'a> Turn<'a> {
    pub(crate) fn symbol(self, esi: u32) -> &'a [u8] {
        let start = esi as usize * self.size;
        match start.checked_sub(self.source.len()) {
            None => &self.source[start..][..self.size],
            Some(start) => &self.repair[start..][..self.size],
        }
    }
}

impl Block {
    pub(crate) fn new(params: BlockParams, warmth: Warmth) -> Rc<Self> {
        let repair_symbols = params.repair_symbols() as usize;
        let mut symbols = random_bytes(params.block_size() + repair_symbols * params.symbol_size());
        let (source, repair) = symbols.split_at_mut(params.block_size());
        let is_quick = source.len() * repair_symbols.min(32) <= MOST_PORTABLE_WORK;
        let kernel = Kernel::available().last().filter(|_| is_quick).unwrap_or_default();
        BlockEncoder::new(&Engine::new().with_kernel(kernel), &params)
            .unwrap()
            .encode(source, params.source_symbols(), repair)
            .unwrap();
        let copies = warmth.copies(source.len());
        let sources = Pool::new(source, copies);
        let repairs = Pool::new(repair, copies);
        Rc::new(Self { params, warmth, symbols, sources, repairs })
    }

    /// The copy that has waited longest, whichever contender had it last.
    pub(crate) fn next(&self) -> Turn<'_> {
        let turn = self.sources.next_turn();
        let size = self.params.symbol_size();
        Turn { source: self.sources.copy(turn), repair: self.repairs.copy(turn), size }
    }

    pub(crate) fn source(&self) -> &[u8] {
        &self.symbols[..self.params.block_size()]
    }

    pub(crate) fn repair(&self) -> &[u8] {
        &self.symbols[self.params.block_size()..]
    }

    pub(crate) fn symbol(&self, esi: u32) -> &[u8] {
        &self.symbols[esi as usize * self.params.symbol_size()..][..self.params.symbol_size()]
    }

    /// The ESIs that arrive in one run, ascending.
    pub(crate) fn pattern(&self, arrival: Arrival, seed: u64) -> Vec<u32> {
        let k = self.params.source_symbols();
        let p = self.params.repair_symbols();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut choose = |from: std::ops::Range<u32>, mut wanted: u32| {
            let end = from.end;
            let keep = |esi: &u32| {
                random.u32(..end - esi) < wanted && {
                    wanted -= 1;
                    true
                }
            };
            from.filter(keep).collect::<Vec<_>>()
        };
        match arrival {
            Arrival::Losing { lost, repair } => {
                [choose(0..k, k - lost), choose(k..k + p, repair)].concat()
            }
            Arrival::Any(count) => choose(0..k + p, count),
        }
    }

    pub(crate) fn encoder(self: &Rc<Self>, engine: &Engine) -> Contender {
        let block = self.clone();
        let encoder = BlockEncoder::new(engine, &self.params).unwrap();
        let mut repair = vec![0; self.repair().len()];
        Box::new(move |_| {
            repair.fill(0);
            let len = block.params.block_size();
            let k = block.params.source_symbols();
            let (time, outcome) =
                timed_repeatedly(len, || encoder.encode(block.next().source, k, &mut repair));
            assert!(outcome.is_ok() && repair == block.repair());
            time
        })
    }

    /// Buffers for the repair symbols or as many others, which are as cold as a block's holes.
    pub(crate) fn cold_outputs(&self) -> Pool {
        Pool::new(&vec![0; self.repair().len()], self.warmth.copies(self.source().len()))
    }

    /// Encodes into [`cold_outputs`](Self::cold_outputs).
    pub(crate) fn cold_encoder(self: &Rc<Self>, engine: &Engine) -> Contender {
        let block = self.clone();
        let encoder = BlockEncoder::new(engine, &self.params).unwrap();
        let mut outputs = self.cold_outputs();
        Box::new(move |_| {
            let source = block.next().source;
            let repair = outputs.next_mut();
            let (time, outcome) =
                timed(|| encoder.encode(source, block.params.source_symbols(), repair));
            assert!(outcome.is_ok() && repair == block.repair());
            repair.fill(0);
            time
        })
    }

    /// Rebuilds `lost` source symbols where the caller has the block, from all its repair symbols.
    pub(crate) fn in_place_decoder(self: &Rc<Self>, engine: &Engine, lost: u32) -> Contender {
        let block = self.clone();
        let decoder = BlockDecoder::new(engine, &self.params).unwrap();
        let k = self.params.source_symbols();
        let size = self.params.symbol_size();
        let copies = self.warmth.copies(self.params.block_size());
        // A copy is damaged a whole turn before it is mended, so that the holes are cold too.
        let damage = move |block: &Block, copy: &mut [u8], seed| {
            let missing = block.missing(lost, seed);
            for &esi in &missing {
                copy[esi as usize * size..][..size].fill(0);
            }
            missing
        };
        let mut pool = Pool::new(self.source(), copies);
        let mut holes: Vec<_> =
            (0..copies).map(|copy| damage(self, pool.copy_mut(copy), copy as u64)).collect();
        let repair_esis: Vec<_> = (k..k + self.params.repair_symbols()).collect();
        Box::new(move |seed| {
            let turn = pool.next_turn();
            let damaged = pool.copy_mut(turn);
            let missing = holes[turn].clone();
            let repair = block.next().repair;
            let (time, outcome) =
                timed(|| decoder.decode_in_place(damaged, &missing, &repair_esis, repair));
            assert!(outcome.is_ok() && damaged == block.source());
            holes[turn] = damage(&block, damaged, seed);
            time
        })
    }

    /// The source ESIs that one run loses, ascending.
    pub(crate) fn missing(&self, lost: u32, seed: u64) -> Vec<u32> {
        let arrived = self.pattern(Arrival::Losing { lost, repair: 0 }, seed);
        (0..self.params.source_symbols())
            .filter(|esi| arrived.binary_search(esi).is_err())
            .collect()
    }

    /// Takes the symbols one by one, plans and rebuilds the block. A pattern that does not
    /// determine the block is replaced.
    pub(crate) fn decoder(self: &Rc<Self>, engine: &Engine, arrival: Arrival) -> Contender {
        let block = self.clone();
        let mut decoder = BlockDecoder::new(engine, &self.params).unwrap();
        Box::new(move |seed| {
            let mut attempts = (0..20).filter_map(|attempt| {
                let esis = block.pattern(arrival, seed + (attempt << 40));
                let turn = block.next();
                let (time, is_decoded) = timed(|| {
                    decoder.reset();
                    for &esi in &esis {
                        decoder.store(esi, turn.symbol(esi)).unwrap();
                    }
                    decoder.decode().is_ok()
                });
                assert!(!is_decoded || decoder.decode().unwrap() == block.source());
                is_decoded.then_some(time)
            });
            attempts.next().expect("the case's patterns do not decode")
        })
    }
}
