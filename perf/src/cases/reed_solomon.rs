//! Reed-Solomon. Decoding rebuilds P lost source symbols.

use fecund::{BlockParams, Engine, Scheme};

use super::SYMBOL_SIZE;
use crate::peers::reed_solomon as peers;
use crate::pool::Warmth;
use crate::workload::{Arrival, Block};
use crate::{Case, Field};

fn field(engine: &Engine, job: &str, params: BlockParams) -> Field {
    let (block, lost) = (Block::new(params.clone(), Warmth::Cold), params.repair_symbols());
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
            vec![own_encoder(), peers::simd_decoder(&block)],
        ),
    };
    Field { bytes: block.source().len() as u64, ours, peers }
}

pub(super) fn cases() -> Vec<Case> {
    let case = |group: &str, job: &'static str, (k, p, size): (u32, u32, usize)| {
        let kib = if size % 1024 == 0 { format!("{}k", size / 1024) } else { size.to_string() };
        Case::new(format!("{group}/{job}/{k}+{p}x{kib}"), move |engine| {
            field(engine, job, BlockParams::new(Scheme::RsCauchy, k, p, size).unwrap())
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
        .flat_map(|job| shapes.map(|shape| case("rs", job, shape)))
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
        cases.extend(counts.map(|(k, p)| case("rs-grid", job, (k, p, size)).only_on_request()));
    }
    cases
}
