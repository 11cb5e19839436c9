//! Reed-Solomon. Decoding rebuilds P lost source symbols.

use fecund::{BlockParams, Engine, Scheme};

use crate::peers::reed_solomon as peers;
use crate::pool::Warmth;
use crate::workload::{Arrival, Block};
use crate::{Case, Field};

fn field(engine: &Engine, job: &str, params: BlockParams) -> Field {
    let (block, lost) = (Block::new(params.clone(), Warmth::Cold), params.repair_symbols());
    let own_encoder = || ("fecund-encode", block.encoder(engine));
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
    let case = |job: &'static str, (k, p, size)| {
        Case::new(format!("rs/{job}/{k}+{p}"), move |engine| {
            field(engine, job, BlockParams::new(Scheme::RsCauchy, k, p, size).unwrap())
        })
    };
    let shapes = [(10, 4, 65_536), (32, 8, 1280), (200, 40, 1280)];
    ["encode", "decode", "decode-in-place"]
        .into_iter()
        .flat_map(|job| shapes.map(|shape| case(job, shape)))
        .collect()
}
