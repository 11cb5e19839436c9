//! RaptorQ on a gibibyte of different blocks, none of them in cache, as an edge server sees.

use std::rc::Rc;
use std::time::Duration;

use fecund::{BlockDecoder, BlockEncoder, BlockParams, Engine};

use super::SYMBOL_SIZE;
use super::raptorq::losing;
use crate::case::timed;
use crate::peers::raptorq as peer;
use crate::workload::random_bytes;
use crate::{Case, Contender, Field};

const LENGTH: usize = 1 << 30;

/// A run takes the next blocks that make up this much, so each is cold when its turn comes again.
const RUN: usize = 12_800_000;

struct Stream {
    params: BlockParams,
    source: Vec<u8>,
    repair: Vec<u8>,
    cursor: std::cell::Cell<usize>,
}

impl Stream {
    fn new(params: &BlockParams) -> Rc<Self> {
        let (source, encoder) =
            (random_bytes(LENGTH), BlockEncoder::new(&Engine::new(), params).unwrap());
        let size = params.repair_symbols() as usize * SYMBOL_SIZE;
        let mut repair = vec![0; LENGTH / params.block_size() * size];
        for (source, repair) in source.chunks(params.block_size()).zip(repair.chunks_mut(size)) {
            encoder.encode(source, params.source_symbols(), repair).unwrap();
        }
        Rc::new(Self { params: params.clone(), source, repair, cursor: 0.into() })
    }

    /// Does `work` on each block of the next run, given its source, its repair and a seed.
    fn contender(
        self: &Rc<Self>,
        mut work: impl FnMut(&[u8], &[u8], u64) -> Duration + 'static,
    ) -> Contender {
        let stream = self.clone();
        let (size, repair_size) =
            (self.params.block_size(), self.params.repair_symbols() as usize * SYMBOL_SIZE);
        Box::new(move |seed| {
            let work_on_next = |index| {
                let block = stream.cursor.replace((stream.cursor.get() + 1) % (LENGTH / size));
                work(
                    &stream.source[block * size..][..size],
                    &stream.repair[block * repair_size..][..repair_size],
                    seed << 8 | index as u64,
                )
            };
            (0..RUN / size).map(work_on_next).sum()
        })
    }
}

fn encode(engine: &Engine, k: u32) -> Field {
    let params = BlockParams::new(fecund::Scheme::RaptorQ, k, k / 10, SYMBOL_SIZE).unwrap();
    let (stream, encoder, peer) = (
        Stream::new(&params),
        BlockEncoder::new(engine, &params).unwrap(),
        peer::Encoder::new(&params),
    );
    let (mut repair, mut copy) =
        (vec![0; k as usize / 10 * SYMBOL_SIZE], vec![0; params.block_size()]);
    let ours = stream.contender(move |source, expected, _| {
        let (time, outcome) = timed(|| encoder.encode(source, k, &mut repair));
        assert!(outcome.is_ok() && repair == expected);
        time
    });
    let theirs = stream.contender(move |source, expected, _| {
        let (time, packets) = timed(|| peer.encode(source));
        peer::assert_same(&packets, expected);
        time
    });
    let memcpy = stream.contender(move |source, _, _| {
        timed(|| std::hint::black_box(&mut copy).copy_from_slice(source)).0
    });
    Field { bytes: RUN as u64, ours, peers: vec![(peer::NAME, theirs), ("memcpy", memcpy)] }
}

fn symbol<'a>(source: &'a [u8], repair: &'a [u8], esi: u32) -> &'a [u8] {
    let start = esi as usize * SYMBOL_SIZE;
    &start.checked_sub(source.len()).map_or_else(|| &source[start..], |start| &repair[start..])
        [..SYMBOL_SIZE]
}

/// Here the crate's copy of each packet counts, since it is what brings the cold data in.
fn decode(engine: &Engine, k: u32) -> Field {
    let (block, arrival) = losing(k, k / 10, SYMBOL_SIZE);
    let (stream, mut decoder, patterns) = (
        Stream::new(&block.params),
        BlockDecoder::new(engine, &block.params).unwrap(),
        block.clone(),
    );
    let ours = stream.contender(move |source, repair, seed| {
        let esis = patterns.pattern(arrival, seed);
        let (time, is_decoded) = timed(|| {
            decoder.reset();
            esis.iter()
                .for_each(|&esi| _ = decoder.store(esi, symbol(source, repair, esi)).unwrap());
            decoder.decode().is_ok()
        });
        assert!(!is_decoded || decoder.decode() == Ok(source));
        time
    });
    let theirs = stream.contender(move |source, repair, seed| {
        let esis = block.pattern(arrival, seed);
        let (time, decoded) = timed(|| {
            peer::decode(
                &block.params,
                esis.iter().map(|&esi| peer::packet(esi, symbol(source, repair, esi))).collect(),
            )
        });
        assert!(decoded.is_none_or(|decoded| decoded == source));
        time
    });
    Field { bytes: RUN as u64, ours, peers: vec![(peer::NAME, theirs)] }
}

pub(super) fn cases() -> Vec<Case> {
    let encoders = [100, 1000]
        .map(|k| Case::new(format!("stream/encode/{k}"), move |engine| encode(engine, k)));
    let decoders = [100, 1000]
        .map(|k| Case::new(format!("stream/decode-10/{k}"), move |engine| decode(engine, k)));
    encoders.into_iter().chain(decoders).collect()
}
