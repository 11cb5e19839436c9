//! Every code, on random symbols with random faults, against what plain linear algebra says.

use fastrand::Rng;
use fecund::{BlockDecoder, BlockEncoder, BlockParams, Code, Decoding, Engine, Error, Kernel};
use fecund::{Scheme, Setting};

use super::{Symbols, checker, is_contradiction, some_symbols, spoil};
use crate::common::{RankOracle, Sample, codes, params};

fn every_code() -> impl Iterator<Item = Code> {
    let more = ["raptorq-la layers=12,18", "ff-ldgm division=4"];
    codes().into_iter().chain(more.map(|code| code.parse().unwrap()))
}

/// Whether some block gives all the symbols, or `None` if they do not determine one.
fn is_consistent(engine: &Engine, params: &BlockParams, symbols: &Symbols) -> Option<bool> {
    let mut decoder = BlockDecoder::new(engine, params).unwrap();
    for (esi, bytes) in symbols {
        decoder.store(*esi, bytes).unwrap();
    }
    let mut encoder = BlockEncoder::new(engine, params).unwrap();
    encoder.load(decoder.decode().ok()?).unwrap();
    Some(symbols.iter().all(|(esi, bytes)| {
        let mut expected = vec![0; bytes.len()];
        encoder.symbol(*esi, &mut expected).unwrap();
        expected == *bytes
    }))
}

#[test]
fn a_check_fails_exactly_if_no_block_gives_all_the_symbols() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(1);
    for code in every_code() {
        let mut outcomes = [0; 2];
        for round in 0..150 {
            let sample = Sample::new(&params(&code, 30, random.usize(1..40)), round);
            let k = sample.k() as usize;
            let mut symbols = some_symbols(&sample, random.usize(k..k + 14), &mut random);
            if random.bool() {
                let bytes = &mut symbols[random.usize(..k)].1;
                let place = random.usize(..bytes.len());
                bytes[place] ^= 1 << random.u8(..8);
            }
            let expected = is_consistent(&engine, &sample.params, &symbols);

            // Symbols are pushed up to some point, and stored from there on.
            let mut decoder = checker(&engine, &sample.params, &[]);
            if random.bool() {
                _ = decoder.set_decoding(Decoding::Iterative);
            }
            let (pushed, stored) = symbols.split_at(random.usize(..2 * k).min(symbols.len()));
            for (esi, bytes) in pushed {
                let outcome = decoder.push(*esi, bytes);
                assert!(outcome.is_ok() || is_contradiction(outcome) && expected != Some(true));
            }
            for (esi, bytes) in stored {
                decoder.store(*esi, bytes).unwrap();
            }
            decoder.set_decoding(Decoding::MaximumLikelihood).unwrap();
            match (decoder.check(), expected) {
                (Ok(count), Some(true)) => assert_eq!(count as usize, symbols.len() - k),
                (Err(Error::Contradiction { .. }), Some(false)) => {}
                (Err(Error::NotEnough { .. }), None) => continue,
                (outcome, _) => panic!("{code}, round {round}: {outcome:?}, not {expected:?}"),
            }
            outcomes[usize::from(expected == Some(true))] += 1;
        }
        assert!(outcomes.iter().all(|&count| count > 0), "{code}: {outcomes:?}");
    }
}

#[test]
fn correcting_succeeds_exactly_if_the_good_symbols_confirm_one_another() {
    let kernels = Vec::from_iter(Kernel::available());
    let mut random = Rng::with_seed(2);
    for code in every_code().filter(|code| code.scheme() != Scheme::RsLeopard) {
        // The oracle's time goes with the cube of the number of parts.
        let division = code.get(Setting::Division).unwrap_or(1);
        let sample = Sample::new(&params(&code, 30 / division, 401), 1);
        let oracle = RankOracle::new(&sample.params);
        let k = sample.k();
        let n = sample.n();
        let mut outcomes = [0; 2];
        for round in 0..48 {
            let engine = Engine::new().with_kernel(kernels[round % kernels.len()]);
            let count = match round % 3 {
                0 => n.min(k + round as u32 / 6),
                1 => random.u32(k..=n),
                _ => n - random.u32(..3),
            };
            let mut symbols = some_symbols(&sample, count as usize, &mut random);
            let most = if round % 4 < 2 { (count - k + 1).min(20) } else { 2 };
            let bad = spoil(&mut symbols, random.usize(..=most as usize), &mut random);

            let good =
                Vec::from_iter(symbols.iter().map(|own| own.0).filter(|esi| !bad.contains(esi)));
            let without = |index: usize| [&good[..index], &good[index + 1..]].concat();
            let is_confirmed = (0..good.len()).all(|index| oracle.is_full_rank(&without(index)));

            let mut decoder = checker(&engine, &sample.params, &symbols);
            if random.bool() {
                _ = decoder.decode();
            }
            match decoder.correct() {
                Ok(block) => {
                    assert!(block == sample.source, "{code}, round {round}");
                    assert_eq!(decoder.bad_symbols(), bad, "{code}, round {round}");
                    assert_eq!(decoder.check(), Ok(good.len() as u64 - u64::from(k)));
                    // The parts of a divided symbol can be confirmed one by one.
                    assert!(is_confirmed || division > 1, "{code}");
                }
                Err(error) => {
                    assert!(!is_confirmed, "{code}, round {round}: {error}");
                    assert!(matches!(error, Error::Contradiction { .. } | Error::NotEnough { .. }));
                    assert!(decoder.bad_symbols().is_empty());
                }
            }
            outcomes[usize::from(is_confirmed)] += 1;
        }
        assert!(outcomes.iter().all(|&count| count > 0), "{code}: {outcomes:?}");
    }
}

#[test]
fn symbols_with_fewer_bytes_than_there_are_bad_ones_give_no_wrong_block() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(3);
    for code in every_code() {
        for size in 1..=5 {
            let sample = Sample::new(&params(&code, 30, size), 1);
            for _ in 0..40 {
                let count = sample.k() as usize + size + random.usize(1..6);
                let mut symbols = some_symbols(&sample, count, &mut random);
                spoil(&mut symbols, size + random.usize(2..6), &mut random);
                let mut decoder = checker(&engine, &sample.params, &symbols);
                assert!(
                    decoder.correct().ok().is_none_or(|block| block == sample.source),
                    "{code}"
                );
            }
        }
    }
}
