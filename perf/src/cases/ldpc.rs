//! The sparse codes: LDPC-Staircase beside memcpy, and the others beside LDPC-Staircase.

use std::rc::Rc;

use fecund::{BlockParams, Code, Engine};

use super::SYMBOL_SIZE;
use crate::pool::Warmth;
use crate::workload::{Arrival, Block};
use crate::{Case, Contender, Field, peers};

fn block(code: &str, k: u32, repair: u32, size: usize) -> Rc<Block> {
    Block::new(
        BlockParams::new(code.parse::<Code>().unwrap(), k, repair, size).unwrap(),
        Warmth::Cold,
    )
}

/// Encodes, or decodes with a tenth of all symbols lost.
fn contender(engine: &Engine, block: &Rc<Block>, job: &str) -> Contender {
    let k = block.params.source_symbols();
    let p = block.params.repair_symbols();
    if job == "encode" {
        block.encoder(engine)
    } else {
        block.decoder(engine, Arrival::Losing { lost: k / 10, repair: p - p / 10 })
    }
}

fn beside_memcpy(block: &Rc<Block>, ours: Contender) -> Field {
    Field { bytes: block.source().len() as u64, ours, peers: vec![peers::memcpy(block)] }
}

pub(super) fn cases() -> Vec<Case> {
    let staircase = |k, size| block("ldpc-staircase n1=7", k, k / 2, size);
    let mut cases = Vec::new();
    for (job, k, size) in [
        ("encode", 1000, SYMBOL_SIZE),
        ("decode-10", 1000, SYMBOL_SIZE),
        ("decode-10", 500_000, 64),
    ] {
        cases.push(Case::new(format!("ldpc/{job}/{k}"), move |engine| {
            let block = staircase(k, size);
            beside_memcpy(&block, contender(engine, &block, job))
        }));
    }
    for (k, surplus, size) in [(1000, 15, SYMBOL_SIZE), (50_000, 500, 64)] {
        cases.push(Case::new(format!("ldpc/decode-k+{surplus}/{k}"), move |engine| {
            let block = staircase(k, size);
            beside_memcpy(&block, block.decoder(engine, Arrival::Any(k + surplus)))
        }));
    }
    // Each staircase has the same sizes, and as many entries: 7 a column, or 4 on average.
    for (code, twin, k, repair) in [
        ("s-ldpc", "ldpc-staircase n1=7", 1600, 800),
        ("ff-ldgm heavy-share=64", "ldpc-staircase n1=4", 2000, 1000),
    ] {
        for job in ["encode", "decode-10"] {
            cases.push(Case::new(
                format!("{}/{job}/{k}", code.parse::<Code>().unwrap().scheme()),
                move |engine| {
                    let [own, twin] = [code, twin].map(|code| block(code, k, repair, SYMBOL_SIZE));
                    let peers = vec![("fecund-staircase", contender(engine, &twin, job))];
                    Field {
                        bytes: own.source().len() as u64,
                        ours: contender(engine, &own, job),
                        peers,
                    }
                },
            ));
        }
    }
    cases
}
