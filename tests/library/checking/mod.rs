//! Checking a result against the surplus symbols, and finding the bad ones.

mod blocks;
mod objects;
mod oracle;

use fastrand::Rng;
use fecund::{BlockDecoder, BlockParams, Engine, Error, Result};

use crate::common::Sample;

/// ESIs with their bytes, in the order in which they arrive.
type Symbols = Vec<(u32, Vec<u8>)>;

fn sample(code: &str, k: u32, repair: u32, size: usize) -> Sample {
    let code: fecund::Code = code.parse().unwrap();
    Sample::new(&BlockParams::new(code, k, repair, size).unwrap(), k.into())
}

fn symbols(sample: &Sample, esis: impl IntoIterator<Item = u32>) -> Symbols {
    esis.into_iter().map(|esi| (esi, sample.symbol(esi).to_vec())).collect()
}

/// `count` different symbols in a random order.
fn some_symbols(sample: &Sample, count: usize, random: &mut Rng) -> Symbols {
    let mut esis = Vec::from_iter(0..sample.n());
    random.shuffle(&mut esis);
    symbols(sample, esis.into_iter().take(count))
}

/// Gives `count` of the symbols other, random bytes, and returns their ESIs, ascending.
fn spoil(symbols: &mut Symbols, count: usize, random: &mut Rng) -> Vec<u32> {
    let mut spoilt = Vec::new();
    for index in random.choose_multiple(0..symbols.len(), count) {
        let (esi, bytes) = &mut symbols[index];
        let good = bytes.clone();
        while *bytes == good {
            random.fill(bytes);
        }
        spoilt.push(*esi);
    }
    spoilt.sort_unstable();
    spoilt
}

fn checker(engine: &Engine, params: &BlockParams, symbols: &[(u32, Vec<u8>)]) -> BlockDecoder {
    let mut decoder = BlockDecoder::new(engine, params).unwrap();
    decoder.set_checking(true).unwrap();
    for (esi, bytes) in symbols {
        decoder.store(*esi, bytes).unwrap();
    }
    decoder
}

fn is_contradiction<T>(outcome: Result<T>) -> bool {
    matches!(outcome, Err(Error::Contradiction { .. }))
}

fn is_not_enough<T>(outcome: Result<T>) -> bool {
    matches!(outcome, Err(Error::NotEnough { .. }))
}
