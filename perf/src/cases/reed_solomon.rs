//! Reed-Solomon. Decoding rebuilds P lost source symbols, unless the case names a percentage.

use std::rc::Rc;

use fecund::{BlockParams, Engine, Limits, Scheme, ShardCoder};

use super::SYMBOL_SIZE;
use crate::case::timed;
use crate::peers::reed_solomon as peers;
use crate::pool::Warmth;
use crate::workload::{Arrival, Block};
use crate::{Case, Contender, Field};

fn field(engine: &Engine, job: &str, params: BlockParams) -> Field {
    let block = Block::new(params.clone(), Warmth::Cold);
    let lost = params.repair_symbols();
    let own_encoder = || ("fecund-encode", block.cold_encoder(engine));
    let (ours, peers) = match job {
        "encode" => (
            block.encoder(engine),
            vec![
                peers::rusty_encoder(&block),
                peers::simd_encoder(&block),
                #[cfg(feature = "isal")]
                crate::peers::isal::encoder(&block),
            ],
        ),
        // These peers read the symbols where the caller has them, and so does ours.
        "decode-in-place" => (
            block.in_place_decoder(engine, lost),
            vec![
                own_encoder(),
                peers::rusty_decoder(&block),
                #[cfg(feature = "isal")]
                crate::peers::isal::decoder(&block),
            ],
        ),
        _ => (
            block.decoder(engine, Arrival::Losing { lost, repair: lost }),
            vec![
                own_encoder(),
                peers::simd_decoder(&block, lost),
                #[cfg(feature = "isal")]
                crate::peers::isal::copying_decoder(&block),
            ],
        ),
    };
    Field { bytes: block.source().len() as u64, ours, peers }
}

/// `percent` of the source symbols are lost, or it encodes.
fn leopard_field(engine: &Engine, params: BlockParams, percent: Option<u32>) -> Field {
    let block = Block::new(params, Warmth::Cold);
    let engine = &engine.clone().with_limits(Limits::NONE);
    let (ours, peer) =
        match percent.map(|percent| (block.params.source_symbols() * percent).div_ceil(100)) {
            None => (block.encoder(engine), peers::simd_encoder(&block)),
            Some(lost) => (
                block.decoder(engine, Arrival::Losing { lost, repair: lost }),
                peers::simd_decoder(&block, lost),
            ),
        };
    Field { bytes: block.source().len() as u64, ours, peers: vec![peer] }
}

/// Rebuilds the first `wanted` of 18 lost shards.
fn rebuilder(engine: &Engine, block: &Rc<Block>, wanted: usize) -> Contender {
    let (block, (k, p, size)) = (block.clone(), peers::sizes(block));
    let coder = ShardCoder::new(engine, block.params.code().scheme(), k, p).unwrap();
    let mut rebuilt = vec![0; wanted * size];
    Box::new(move |seed| {
        let missing = block.missing(18, seed);
        let turn = block.next();
        let present = (0..(k + p) as u32).filter(|esi| !missing.contains(esi));
        let present = Vec::from_iter(present.map(|esi| (esi as usize, turn.symbol(esi))));
        let outputs = missing.iter().map(|&esi| esi as usize).zip(rebuilt.chunks_mut(size));
        let (time, outcome) = timed(|| coder.rebuild(present.iter().copied(), outputs));
        assert!(
            outcome.is_ok()
                && rebuilt
                    .chunks(size)
                    .zip(&missing)
                    .all(|(shard, &esi)| shard == block.symbol(esi))
        );
        time
    })
}

fn updater(engine: &Engine, k: usize, size: usize) -> Contender {
    let coder = ShardCoder::new(engine, Scheme::RsBackblaze, k, 4).unwrap();
    let mut data = vec![vec![0; size]; k];
    let mut parity = vec![vec![0; size]; 4];
    Box::new(move |seed| {
        let new = vec![seed as u8; size];
        let (time, outcome) = timed(|| coder.update(0, &data[0], &new, &mut parity));
        data[0] = new;
        assert!(outcome.is_ok() && coder.verify(&data, &parity).unwrap());
        time
    })
}

fn name(group: &str, job: &str, (k, p, size): (u32, u32, usize)) -> String {
    let kib = if size % 1024 == 0 { format!("{}k", size / 1024) } else { size.to_string() };
    format!("{group}/{job}/{k}+{p}x{kib}")
}

fn leopard_cases() -> impl Iterator<Item = Case> {
    let sizes = [64, 1 << 10, 1 << 13, 1 << 16];
    let shapes =
        [128, 1024, 8192, 32_768].into_iter().flat_map(move |k| sizes.map(|size| (k, k, size)));
    // The pools of larger blocks would take many gigabytes.
    shapes.filter(|&(k, _, size)| k as usize * size <= 1 << 29).flat_map(|shape @ (k, p, size)| {
        [("encode", None), ("decode-1", Some(1)), ("decode-10", Some(10))].map(|(job, percent)| {
            let set_up = move |engine: &Engine| {
                leopard_field(
                    engine,
                    BlockParams::new(Scheme::RsLeopard, k, p, size).unwrap(),
                    percent,
                )
            };
            Case::new(name("leopard", job, shape), set_up).only_on_request()
        })
    })
}

fn shard_cases() -> impl Iterator<Item = Case> {
    let rebuilding = [("one-of-18-cold", Warmth::Cold), ("one-of-18-warm", Warmth::Warm)].map(
        |(job, warmth)| {
            Case::new(name("shards", job, (100, 20, 1 << 13)), move |engine| {
                let block = Block::new(
                    BlockParams::new(Scheme::RsBackblaze, 100, 20, 1 << 13).unwrap(),
                    warmth,
                );
                let peers = vec![("fecund-all-18", rebuilder(engine, &block, 18))];
                Field {
                    bytes: block.source().len() as u64,
                    ours: rebuilder(engine, &block, 1),
                    peers,
                }
            })
        },
    );
    let updating = Case::new(name("shards", "update", (200, 4, 1 << 10)), |engine| Field {
        bytes: 1 << 10,
        ours: updater(engine, 200, 1 << 10),
        peers: vec![("fecund-4+4", updater(engine, 4, 1 << 10))],
    });
    rebuilding.into_iter().chain([updating]).map(Case::only_on_request)
}

pub(super) fn cases() -> Vec<Case> {
    let case = |group: &str, scheme, job: &'static str, shape @ (k, p, size): (u32, u32, usize)| {
        Case::new(name(group, job, shape), move |engine| {
            field(engine, job, BlockParams::new(scheme, k, p, size).unwrap())
        })
    };
    let shapes = [
        (4, 2, 1 << 20),
        (12, 4, 1 << 18),
        (10, 4, SYMBOL_SIZE),
        (32, 32, SYMBOL_SIZE),
        (64, 16, SYMBOL_SIZE),
        (223, 32, SYMBOL_SIZE),
        (170, 85, SYMBOL_SIZE),
        (128, 127, 1 << 16),
    ];
    let mut cases: Vec<_> = ["encode", "decode-in-place", "decode"]
        .into_iter()
        .flat_map(|job| shapes.map(|shape| case("rs", Scheme::RsCauchy, job, shape)))
        .collect();
    let counts = [
        (4, 2),
        (8, 4),
        (12, 4),
        (16, 16),
        (32, 8),
        (32, 32),
        (64, 16),
        (48, 48),
        (64, 32),
        (64, 64),
        (128, 16),
        (100, 50),
        (200, 16),
        (223, 32),
        (170, 85),
        (128, 127),
    ];
    for (job, size) in ["encode", "decode-in-place"]
        .into_iter()
        .flat_map(|job| [1 << 10, 1 << 13, 1 << 16, 1 << 20].map(|size| (job, size)))
    {
        for (group, scheme) in [
            ("rs-grid", Scheme::RsCauchy),
            ("vandermonde-grid", Scheme::RsVandermonde),
            ("backblaze-grid", Scheme::RsBackblaze),
            ("isal-grid", Scheme::RsIsal),
        ] {
            cases.extend(
                counts.map(|(k, p)| case(group, scheme, job, (k, p, size)).only_on_request()),
            );
        }
    }
    cases.extend(leopard_cases().chain(shard_cases()));
    cases
}
