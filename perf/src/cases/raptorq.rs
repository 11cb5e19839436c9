//! RaptorQ on one block that is warm in cache, as far as it fits.

use std::rc::Rc;

use fecund::{BlockEncoder, BlockParams, Engine, Scheme};

use super::SYMBOL_SIZE;
use crate::case::timed;
use crate::peers::{self, raptorq};
use crate::workload::{Arrival, Block};
use crate::{Case, Field};

type Job = fn(&Engine, u32) -> Field;

const SIZES: [u32; 5] = [10, 100, 1000, 10_000, 50_000];

pub(super) fn block(k: u32, repair: u32, symbol_size: usize) -> Rc<Block> {
    Block::new(BlockParams::new(Scheme::RaptorQ, k, repair, symbol_size).unwrap())
}

/// A block and K + 2 of its symbols. The repair symbols that arrive vary too.
pub(super) fn losing(k: u32, lost: u32, symbol_size: usize) -> (Rc<Block>, Arrival) {
    (block(k, lost + lost / 8 + 4, symbol_size), Arrival::Losing { lost, repair: lost + 2 })
}

fn encode(engine: &Engine, k: u32) -> Field {
    let block = block(k, k.div_ceil(10), SYMBOL_SIZE);
    let peers = vec![raptorq::encoder(&block, false), peers::memcpy(&block)];
    Field { bytes: block.source().len() as u64, ours: block.encoder(engine), peers }
}

/// The first block of its size: no plan is cached and no scratch memory is mapped.
fn encode_first(engine: &Engine, k: u32) -> Field {
    let (block, engine) = (block(k, k.div_ceil(10), SYMBOL_SIZE), engine.clone());
    let (bytes, peers) = (block.source().len() as u64, vec![raptorq::encoder(&block, true)]);
    let ours = move |_| {
        let (time, repair) = timed(|| {
            let mut repair = vec![0; block.repair().len()];
            let encoder =
                BlockEncoder::new(&Engine::new().with_kernel(engine.kernel()), &block.params);
            encoder.unwrap().encode(block.source(), k, &mut repair).unwrap();
            repair
        });
        assert!(repair == block.repair());
        time
    };
    Field { bytes, ours: Box::new(ours), peers }
}

fn decode(engine: &Engine, k: u32, lost: u32) -> Field {
    let (block, arrival) = losing(k, lost, SYMBOL_SIZE);
    let peers = vec![raptorq::decoder(&block, arrival)];
    Field { bytes: block.source().len() as u64, ours: block.decoder(engine, arrival), peers }
}

pub(super) fn cases() -> Vec<Case> {
    let jobs: [(&str, Job); 5] = [
        ("encode", encode),
        ("decode-10", |engine, k| decode(engine, k, k / 10)),
        ("decode-one", |engine, k| decode(engine, k, 1)),
        ("decode-all", |engine, k| decode(engine, k, k)),
        ("encode-first", encode_first),
    ];
    let mut cases = Vec::new();
    for (name, job) in jobs {
        cases.extend(
            SIZES.map(|k| Case::new(format!("raptorq/{name}/{k}"), move |engine| job(engine, k))),
        );
    }
    // Sizes and losses in between, which would show a cliff where one strategy takes over from another.
    for k in [
        14, 20, 30, 45, 70, 150, 220, 330, 500, 750, 1100, 1500, 2200, 3300, 5000, 7500, 15_000,
        22_000, 33_000, 56_403,
    ] {
        for (name, job) in &jobs[..3] {
            let job = *job;
            cases.push(
                Case::new(format!("sweep/{name}/{k}"), move |engine| job(engine, k))
                    .only_on_request(),
            );
        }
    }
    for k in [100, 1000, 10_000] {
        for lost in
            [1, 2, 3, 5, 8, 12, 16, 20, 25, 32, 40, 50, 70, 100, 200, 400, 1000, 3000, 10_000]
                .into_iter()
                .filter(|&lost| lost <= k)
        {
            cases.push(
                Case::new(format!("sweep/lost-of-{k}/{lost}"), move |engine| {
                    decode(engine, k, lost)
                })
                .only_on_request(),
            );
        }
    }
    cases
}
