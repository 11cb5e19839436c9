//! Raptor on one block a call, beside the `raptor-code` crate and our own RaptorQ.

use fecund::{BlockParams, Engine, Scheme};

use super::{SYMBOL_SIZE, raptorq};
use crate::peers::raptor;
use crate::pool::Warmth;
use crate::workload::{Arrival, Block};
use crate::{Case, Field};

const SIZES: [u32; 6] = [16, 64, 256, 1000, 4000, 8192];

/// With this many symbols beyond K, about one block in a hundred fails.
const SURPLUS: u32 = 10;

const OUR_RAPTORQ: &str = "our raptorq";

fn params(k: u32, repair: u32) -> BlockParams {
    BlockParams::new(Scheme::Raptor, k, repair, SYMBOL_SIZE).unwrap()
}

fn encode(engine: &Engine, k: u32) -> Field {
    let block = Block::new(params(k, k.div_ceil(10)), Warmth::Cold);
    let successor = raptorq::block(k, k.div_ceil(10), SYMBOL_SIZE, Warmth::Cold);
    let peers = vec![raptor::encoder(&block), (OUR_RAPTORQ, successor.encoder(engine))];
    Field { bytes: block.source().len() as u64, ours: block.encoder(engine), peers }
}

/// RaptorQ gets the two surplus symbols that it has in its own cases.
fn decode(engine: &Engine, k: u32, lost: u32) -> Field {
    let block = Block::new(params(k, lost + lost / 8 + 2 * SURPLUS), Warmth::Cold);
    let arrival = Arrival::Losing { lost, repair: lost + SURPLUS };
    let (successor, its_arrival) = raptorq::losing(k, lost, SYMBOL_SIZE, Warmth::Cold);
    let peers = vec![
        raptor::decoder(&block, arrival),
        (OUR_RAPTORQ, successor.decoder(engine, its_arrival)),
    ];
    Field { bytes: block.source().len() as u64, ours: block.decoder(engine, arrival), peers }
}

type Job = fn(&Engine, u32) -> Field;

pub(super) fn cases() -> Vec<Case> {
    let jobs: [(&str, Job); 4] = [
        ("encode", encode),
        ("decode-10", |engine, k| decode(engine, k, k.div_ceil(10))),
        ("decode-2", |engine, k| decode(engine, k, k.div_ceil(50))),
        ("decode-all", |engine, k| decode(engine, k, k)),
    ];
    let case = |(name, job): (&str, Job), k| {
        Case::new(format!("raptor/{name}/{k}"), move |engine| job(engine, k))
    };
    jobs.into_iter().flat_map(|job| SIZES.map(|k| case(job, k))).collect()
}
