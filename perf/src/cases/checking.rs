//! Checking and correcting a block, beside a plain decode of good symbols.

use std::rc::Rc;

use fecund::{BlockDecoder, BlockParams, Engine, Scheme};

use super::SYMBOL_SIZE;
use crate::case::timed;
use crate::pool::Warmth;
use crate::workload::{Arrival, Block};
use crate::{Case, Contender, Field};

fn block(scheme: Scheme, k: u32, repair: u32) -> Rc<Block> {
    Block::new(BlockParams::new(scheme, k, repair, SYMBOL_SIZE).unwrap(), Warmth::Cold)
}

fn checker(engine: &Engine, block: &Block) -> BlockDecoder {
    let mut decoder = BlockDecoder::new(engine, &block.params).unwrap();
    decoder.set_checking(true).unwrap();
    decoder
}

/// A tenth of the source symbols is lost, and `surplus` more repair symbols come than make up for it.
fn check(engine: &Engine, scheme: Scheme, k: u32, surplus: u32) -> Field {
    let block = block(scheme, k, k / 10 + surplus);
    let arrival = Arrival::Losing { lost: k / 10, repair: k / 10 + surplus };
    let mut plain = block.decoder(engine, arrival);
    let mut encoder = self::block(scheme, k, surplus).encoder(engine);
    let peers: Vec<(_, Contender)> = vec![
        ("plain decode", block.decoder(engine, arrival)),
        (
            "plain decode, and encoding the surplus",
            Box::new(move |seed| plain(seed) + encoder(seed)),
        ),
    ];
    let bytes = block.source().len() as u64;
    let mut decoder = checker(engine, &block);
    let ours = Box::new(move |seed| {
        let esis = block.pattern(arrival, seed);
        let turn = block.next();
        let (time, confirmed) = timed(|| {
            decoder.reset();
            for &esi in &esis {
                decoder.store(esi, turn.symbol(esi)).unwrap();
            }
            decoder.check()
        });
        assert!(confirmed == Ok(surplus.into()) && decoder.decode().unwrap() == block.source());
        time
    });
    Field { bytes, ours, peers }
}

/// `bad` random symbols lie among K + 4 good ones, and `lost` source symbols are not among either.
/// The plain decode gets the same ESIs, with their right bytes.
fn correct(engine: &Engine, scheme: Scheme, k: u32, lost: u32, bad: u32) -> Field {
    let repair = lost + bad + 4;
    let block = block(scheme, k, repair);
    let arrival = Arrival::Losing { lost, repair };
    let peers = vec![("plain decode", block.decoder(engine, arrival))];
    let bytes = block.source().len() as u64;
    let mut decoder = checker(engine, &block);
    let mut noise = vec![0; bad as usize * SYMBOL_SIZE];
    let ours = Box::new(move |seed| {
        let esis = block.pattern(arrival, seed);
        let turn = block.next();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bad_esis = random.choose_multiple(esis.iter().copied(), bad as usize);
        bad_esis.sort_unstable();
        random.fill(&mut noise);
        let symbols = Vec::from_iter(esis.iter().map(|&esi| match bad_esis.binary_search(&esi) {
            Ok(index) => (esi, &noise[index * SYMBOL_SIZE..][..SYMBOL_SIZE]),
            Err(_) => (esi, turn.symbol(esi)),
        }));
        let (time, outcome) = timed(|| {
            decoder.reset();
            for &(esi, symbol) in &symbols {
                decoder.store(esi, symbol).unwrap();
            }
            decoder.correct().map(drop)
        });
        assert!(outcome.is_ok() && decoder.bad_symbols() == bad_esis);
        assert!(decoder.decode().unwrap() == block.source());
        time
    });
    Field { bytes, ours, peers }
}

pub(super) fn cases() -> Vec<Case> {
    let checks = [(Scheme::RaptorQ, 1000, 100), (Scheme::RsCauchy, 200, 20)];
    let checks = checks.map(|(scheme, k, surplus)| {
        Case::new(format!("check/{scheme}/{k}"), move |engine| check(engine, scheme, k, surplus))
    });
    let corrections = [
        (Scheme::RaptorQ, 1000, 10, 100),
        (Scheme::RaptorQ, 1000, 100, 100),
        (Scheme::RaptorQ, 10_000, 10, 100),
        (Scheme::RsCauchy, 200, 10, 20),
    ];
    let corrections = corrections.map(|(scheme, k, percent_lost, bad)| {
        Case::new(format!("correct-{percent_lost}/{scheme}/{k}"), move |engine| {
            correct(engine, scheme, k, k * percent_lost / 100, bad)
        })
    });
    checks.into_iter().chain(corrections).map(Case::only_on_request).collect()
}
