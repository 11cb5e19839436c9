//! Cold packets in buffers of their own, beside the same job on a contiguous block.

use std::rc::Rc;

use fecund::{BlockDecoder, BlockEncoder, BlockParams, Code, Engine};

use super::SYMBOL_SIZE;
use crate::case::{repeats, timed, timed_repeatedly};
use crate::pool::Warmth;
use crate::workload::Block;
use crate::{Case, Contender, Field};

/// How much shorter than T a packet may be. More would only spare reading it.
const MOST_SHORT: usize = 128;

/// The copies of a block, each symbol in an allocation of its own.
struct Packets {
    copies: Vec<Vec<Vec<u8>>>,
    turn: std::cell::Cell<usize>,
    /// Every symbol, padded.
    expected: Vec<u8>,
}

impl Packets {
    fn new(block: &Block, engine: &Engine) -> Self {
        let k = block.params.source_symbols();
        let mut random = fastrand::Rng::with_seed(1);
        let mut expected = [block.source(), block.repair()].concat();
        let (source, repair) = expected.split_at_mut(block.source().len());
        let mut packets = Vec::new();
        for symbol in source.chunks_mut(SYMBOL_SIZE) {
            let (data, padding) = symbol.split_at_mut(SYMBOL_SIZE - random.usize(..MOST_SHORT));
            padding.fill(0);
            packets.push(data.to_vec());
        }
        BlockEncoder::new(engine, &block.params).unwrap().encode(source, k, repair).unwrap();
        packets.extend(repair.chunks(SYMBOL_SIZE).map(<[u8]>::to_vec));
        let copies = vec![packets; Warmth::Cold.copies(source.len())];
        Self { copies, turn: 0.into(), expected }
    }

    fn next(&self) -> &[Vec<u8>] {
        &self.copies[self.turn.replace((self.turn.get() + 1) % self.copies.len())]
    }
}

fn encoder(block: &Rc<Block>, engine: &Engine) -> Contender {
    let packets = Packets::new(block, engine);
    let encoder = BlockEncoder::new(engine, &block.params).unwrap();
    let k = block.params.source_symbols();
    let len = block.source().len();
    let mut repair = vec![vec![0; SYMBOL_SIZE]; block.params.repair_symbols() as usize];
    Box::new(move |_| {
        for symbol in &mut repair {
            symbol.fill(0);
        }
        // The packets are cold, but a caller has just made its list of them.
        let blocks = (0..repeats(len)).map(|_| &packets.next()[..k as usize]);
        let slices: Vec<&[u8]> = blocks.flatten().map(Vec::as_slice).collect();
        let mut lists = slices.chunks(k as usize);
        let (time, outcome) = timed_repeatedly(len, || {
            encoder.encode_scattered(lists.next().unwrap(), k, &mut repair)
        });
        assert!(outcome.is_ok() && repair.iter().eq(packets.expected[len..].chunks(SYMBOL_SIZE)));
        time
    })
}

fn decoder(block: &Rc<Block>, engine: &Engine, lost: u32) -> Contender {
    let packets = Packets::new(block, engine);
    let decoder = BlockDecoder::new(engine, &block.params).unwrap();
    let block = block.clone();
    let mut rebuilt = vec![vec![0; SYMBOL_SIZE]; lost as usize];
    Box::new(move |seed| {
        let missing = block.missing(lost, seed);
        let copy = packets.next();
        let received: Vec<_> = (0..)
            .zip(copy)
            .filter(|(esi, _)| missing.binary_search(esi).is_err())
            .map(|(esi, packet)| (esi, &packet[..]))
            .collect();
        let (time, outcome) = timed(|| {
            decoder.decode_scattered(
                received.iter().copied(),
                missing.iter().copied().zip(&mut rebuilt),
            )
        });
        let expected = missing
            .iter()
            .map(|&esi| &packets.expected[esi as usize * SYMBOL_SIZE..][..SYMBOL_SIZE]);
        assert!(outcome.is_ok() && rebuilt.iter().eq(expected));
        time
    })
}

pub(super) fn cases() -> Vec<Case> {
    let shapes = [
        ("raptorq", 64, 10, 6),
        ("raptorq", 1200, 124, 120),
        ("ldpc-staircase n1=7", 1000, 500, 100),
        ("rs-cauchy", 10, 2, 2),
        ("rs-cauchy", 32, 8, 8),
    ];
    let mut cases = Vec::new();
    for (job, (code, k, p, lost)) in
        ["encode", "decode"].into_iter().flat_map(|job| shapes.map(|shape| (job, shape)))
    {
        let params = BlockParams::new(code.parse::<Code>().unwrap(), k, p, SYMBOL_SIZE).unwrap();
        cases.push(Case::new(
            format!("scattered/{job}/{}/{k}", params.code().scheme()),
            move |engine| {
                let block = Block::new(params.clone(), Warmth::Cold);
                let (ours, contiguous) = match job {
                    "encode" => (encoder(&block, engine), block.encoder(engine)),
                    _ => (decoder(&block, engine, lost), block.in_place_decoder(engine, lost)),
                };
                Field {
                    bytes: block.source().len() as u64,
                    ours,
                    peers: vec![("fecund-contiguous", contiguous)],
                }
            },
        ));
    }
    cases
}
