//! A relay's way from received symbols to a loaded encoder, beside decoding and then loading.

use fecund::{BlockDecoder, BlockEncoder, BlockParams, Engine, Scheme};

use super::SYMBOL_SIZE;
use crate::case::timed;
use crate::pool::Warmth;
use crate::workload::{Arrival, Block};
use crate::{Case, Contender, Field};

fn relay(engine: &Engine, scheme: Scheme, k: u32) -> Field {
    let block = Block::new(BlockParams::new(scheme, k, k / 4, SYMBOL_SIZE).unwrap(), Warmth::Cold);
    let arrival = Arrival::Losing { lost: k / 10, repair: k / 5 };
    let contender = |mut decoder: BlockDecoder,
                     finish: fn(&mut BlockDecoder, &Engine) -> BlockEncoder|
     -> Contender {
        let block = block.clone();
        let engine = engine.clone();
        Box::new(move |seed| {
            let esis = block.pattern(arrival, seed);
            let turn = block.next();
            let mut last = [0; SYMBOL_SIZE];
            let (time, encoder) = timed(|| {
                decoder.reset();
                for &esi in &esis {
                    decoder.store(esi, turn.symbol(esi)).unwrap();
                }
                finish(&mut decoder, &engine)
            });
            encoder.symbol(k + k / 4 - 1, &mut last).unwrap();
            assert!(block.repair().ends_with(&last));
            time
        })
    };
    let ours = contender(BlockDecoder::for_relay(engine, &block.params).unwrap(), |decoder, _| {
        decoder.take_encoder().unwrap()
    });
    let in_two_steps =
        contender(BlockDecoder::new(engine, &block.params).unwrap(), |decoder, engine| {
            let mut encoder = BlockEncoder::new(engine, decoder.params()).unwrap();
            encoder.load(decoder.decode().unwrap()).unwrap();
            encoder
        });
    Field {
        bytes: block.source().len() as u64,
        ours,
        peers: vec![("decode, then load", in_two_steps)],
    }
}

pub(super) fn cases() -> Vec<Case> {
    let blocks = [
        (Scheme::RaptorQ, 200),
        (Scheme::RaptorQ, 1200),
        (Scheme::RaptorQ, 10_000),
        (Scheme::Raptor, 1200),
        (Scheme::SLdpc, 3200),
        (Scheme::RsCauchy, 200),
    ];
    let case = |(scheme, k)| {
        Case::new(format!("relay/{scheme}/{k}"), move |engine| relay(engine, scheme, k))
    };
    blocks.map(case).map(Case::only_on_request).into()
}
