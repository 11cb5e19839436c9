//! RaptorQ on one block a call.

use std::rc::Rc;

use fecund::{BlockEncoder, BlockParams, Engine, Scheme};

use super::SYMBOL_SIZE;
use crate::case::timed;
use crate::peers::{self, raptorq};
use crate::pool::Warmth;
use crate::workload::{Arrival, Block};
use crate::{Case, Field};

type Job = fn(&Engine, u32, Warmth) -> Field;

pub(super) const SIZES: [u32; 6] = [16, 64, 256, 1200, 5000, 30_000];

/// Sizes in between, which would show a cliff where one strategy takes over from another.
pub(super) const SWEEP: [u32; 20] = [
    10, 22, 32, 45, 90, 130, 180, 350, 500, 700, 900, 1600, 2200, 3300, 7500, 11_000, 15_000,
    22_000, 42_000, 56_403,
];

pub(super) fn block(k: u32, repair: u32, symbol_size: usize, warmth: Warmth) -> Rc<Block> {
    Block::new(BlockParams::new(Scheme::RaptorQ, k, repair, symbol_size).unwrap(), warmth)
}

/// A block and K + 2 of its symbols. The repair symbols that arrive vary too.
pub(super) fn losing(k: u32, lost: u32, size: usize, warmth: Warmth) -> (Rc<Block>, Arrival) {
    (block(k, lost + lost / 8 + 4, size, warmth), Arrival::Losing { lost, repair: lost + 2 })
}

fn encode(engine: &Engine, k: u32, warmth: Warmth) -> Field {
    let block = block(k, k.div_ceil(10), SYMBOL_SIZE, warmth);
    let peers = vec![raptorq::encoder(&block, false), peers::read(&block)];
    Field { bytes: block.source().len() as u64, ours: block.encoder(engine), peers }
}

/// The first block of its size: no plan is cached and no scratch memory is mapped.
fn encode_first(engine: &Engine, k: u32, warmth: Warmth) -> Field {
    let block = block(k, k.div_ceil(10), SYMBOL_SIZE, warmth);
    let engine = engine.clone();
    let bytes = block.source().len() as u64;
    let peers = vec![raptorq::encoder(&block, true)];
    let ours = move |_| {
        let (time, repair) = timed(|| {
            let mut repair = vec![0; block.repair().len()];
            let encoder =
                BlockEncoder::new(&Engine::new().with_kernel(engine.kernel()), &block.params);
            encoder.unwrap().encode(block.next().source, k, &mut repair).unwrap();
            repair
        });
        assert!(repair == block.repair());
        time
    };
    Field { bytes, ours: Box::new(ours), peers }
}

fn decode(engine: &Engine, k: u32, lost: u32, size: usize, warmth: Warmth) -> Field {
    let (block, arrival) = losing(k, lost, size, warmth);
    let peers = vec![raptorq::decoder(&block, arrival)];
    Field { bytes: block.source().len() as u64, ours: block.decoder(engine, arrival), peers }
}

pub(super) fn cases() -> Vec<Case> {
    let jobs: [(&str, Job); 7] = [
        ("encode", encode),
        ("decode-10", |engine, k, warmth| decode(engine, k, k.div_ceil(10), SYMBOL_SIZE, warmth)),
        ("decode-2", |engine, k, warmth| decode(engine, k, k.div_ceil(50), SYMBOL_SIZE, warmth)),
        ("decode-one", |engine, k, warmth| decode(engine, k, 1, SYMBOL_SIZE, warmth)),
        ("decode-50", |engine, k, warmth| decode(engine, k, k / 2, SYMBOL_SIZE, warmth)),
        ("decode-all", |engine, k, warmth| decode(engine, k, k, SYMBOL_SIZE, warmth)),
        ("encode-first", encode_first),
    ];
    let series = |group: &str, jobs: &[(&str, Job)], sizes: &[u32], warmth: Warmth| -> Vec<Case> {
        let case = |&(name, job): &(&str, Job), k: u32| {
            Case::new(format!("{group}/{name}/{k}"), move |engine| job(engine, k, warmth))
        };
        jobs.iter().flat_map(|job| sizes.iter().map(move |&k| case(job, k))).collect()
    };
    let mut cases = series("raptorq", &jobs, &SIZES, Warmth::Cold);
    cases.push(Case::new("raptorq/decode-10-of-64-bytes/2000".into(), |engine| {
        decode(engine, 2000, 200, 64, Warmth::Cold)
    }));

    let mut extras = series("warm", &jobs[..2], &SIZES, Warmth::Warm);
    extras.extend(series("sweep", &jobs[..3], &SWEEP, Warmth::Cold));
    extras.extend(series("between", &jobs[..2], &[200, 300, 450, 600, 800], Warmth::Cold));
    extras.extend(series("between", &jobs[4..5], &[600, 2500], Warmth::Cold));
    for k in [100, 1000, 10_000] {
        let losses = [1, 2, 3, 5, 8, 12, 16, 25, 40, 70, 100, 200, 400, 700, 1000, 2000, 10_000];
        extras.extend(losses.into_iter().filter(|&lost| lost <= k).map(|lost| {
            Case::new(format!("sweep/lost-of-{k}/{lost}"), move |engine| {
                decode(engine, k, lost, SYMBOL_SIZE, Warmth::Cold)
            })
        }));
    }
    cases.extend(extras.into_iter().map(Case::only_on_request));
    cases
}
