//! Chosen cases for the decoder of one block.

use fastrand::Rng;
use fecund::{BlockDecoder, Engine, Error, Intake, Kernel, Limits};

use super::{checker, is_contradiction, is_not_enough, sample, some_symbols, spoil, symbols};
use crate::common::refusal;

#[test]
fn random_symbols_are_found_with_little_to_spare() {
    let mut random = Rng::with_seed(1);
    for (code, spare) in [("raptorq", 2), ("rs-cauchy", 1), ("rs-backblaze", 1), ("raptor", 24)] {
        let engine = Engine::new();
        let sample = sample(code, 100, 100, 64);
        for count in [1, 10, 50].repeat(20) {
            let mut symbols = some_symbols(&sample, 100 + spare + count, &mut random);
            let bad = spoil(&mut symbols, count, &mut random);
            let mut decoder = checker(&engine, &sample.params, &symbols);
            assert!(decoder.correct().unwrap() == sample.source, "{code}");
            assert_eq!((decoder.bad_symbols(), decoder.check()), (bad, Ok(spare as u64)));
        }
    }
}

/// The sizes and losses are those at which the planner chooses each of its strategies.
#[test]
fn every_kind_of_plan_is_run_backwards() {
    let mut random = Rng::with_seed(2);
    for (code, k) in
        [("raptorq", 11), ("raptorq", 300), ("raptorq", 1000), ("raptorq", 5000), ("raptor", 700)]
    {
        for size in [128, 1280] {
            let sample = sample(code, k, k + 140, size);
            for kernel in Kernel::available() {
                let engine = Engine::new().with_kernel(kernel);
                for (lost, count) in [(0, 1), (2, 2), (k / 20, 10), (k / 4, 100), (k, 30)] {
                    let spare = if code == "raptor" { 30 } else { 5 };
                    let mut symbols = symbols(&sample, lost..k + lost + count + spare);
                    let bad = spoil(&mut symbols, count as usize, &mut random);
                    let mut decoder = checker(&engine, &sample.params, &symbols);
                    assert!(decoder.correct().unwrap() == sample.source, "{code} {k} {lost}");
                    assert_eq!(decoder.bad_symbols(), bad);
                }
            }
        }
    }
}

#[test]
fn errors_that_depend_on_one_another_are_a_contradiction() {
    let mut random = Rng::with_seed(3);
    for code in ["raptorq", "rs-vandermonde", "ldpc-staircase n1=7", "raptor"] {
        let engine = Engine::new();
        let sample = sample(code, 100, 100, 64);
        for _ in 0..20 {
            let mut symbols = some_symbols(&sample, 170, &mut random);
            symbols[..4].iter_mut().for_each(|(_, bytes)| bytes[9] ^= 4);
            let mut decoder = checker(&engine, &sample.params, &symbols);
            assert!(is_contradiction(decoder.correct()), "{code}");
            assert!(is_contradiction(decoder.decode()) && decoder.bad_symbols().is_empty());
        }
    }
}

/// The counts are those that the manual says to ask for.
#[test]
fn dependent_errors_pass_only_while_few_symbols_confirm_the_block() {
    let mut random = Rng::with_seed(6);
    for (code, enough) in [("raptorq", 6), ("rs-cauchy", 6), ("raptor", 40), ("s-ldpc", 40)] {
        let engine = Engine::new();
        let sample = sample(code, 100, 60, 16);
        let mut passes = 0;
        for _ in 0..30 {
            let mut symbols = some_symbols(&sample, 104 + enough, &mut random);
            symbols[..4].iter_mut().for_each(|(_, bytes)| bytes[9] ^= 4);
            let mut decoder = checker(&engine, &sample.params, &[]);
            for (esi, bytes) in &symbols {
                decoder.store(*esi, bytes).unwrap();
                if decoder.correct().is_ok() {
                    assert!(decoder.check().unwrap() < enough as u64, "{code}");
                    passes += 1;
                }
            }
        }
        assert!(passes > 0, "{code}");
    }
}

#[test]
fn a_whole_source_is_kept_only_if_none_of_it_is_bad() {
    for code in ["raptorq", "rs-cauchy", "ff-ldgm division=2"] {
        let engine = Engine::new();
        let sample = sample(code, 20, 60, 64);
        // Symbol 0 comes after it was decoded, and so has no place in the block.
        for bad_esis in [[78, 79], [0, 79], [1, 79]] {
            let mut symbols = symbols(&sample, 0..80);
            for (place, esi) in bad_esis.into_iter().enumerate() {
                symbols[esi as usize].1[place] ^= 1;
            }
            let mut decoder = checker(&engine, &sample.params, &symbols[1..]);
            assert!(is_contradiction(decoder.decode()));
            decoder.store(0, &symbols[0].1).unwrap();
            assert!(decoder.correct().unwrap() == sample.source, "{code} {bad_esis:?}");
            assert_eq!((decoder.bad_symbols(), decoder.check()), (bad_esis.to_vec(), Ok(58)));
        }
    }
}

#[test]
fn symbols_after_completion_are_checked() {
    for code in ["raptorq", "rs-isal", "rs-leopard", "gldpc", "ff-ldgm division=3"] {
        for bad_esi in [0, 41, 42, 59] {
            let engine = Engine::new();
            let sample = sample(code, 20, 40, 16);
            let mut decoder = checker(&engine, &sample.params, &symbols(&sample, 1..40));
            assert_eq!(decoder.check(), Ok(19));
            for esi in 40..bad_esi {
                assert_eq!(decoder.push(esi, sample.symbol(esi)), Ok(Intake::Unneeded));
                assert_eq!(decoder.push(esi, sample.symbol(esi)), Ok(Intake::Unneeded));
                assert_eq!(decoder.check(), Ok(u64::from(esi) - 20));
            }
            let mut bad = sample.symbol(bad_esi).to_vec();
            *bad.last_mut().unwrap() ^= 0x80;
            assert!(is_contradiction(decoder.push(bad_esi, &bad)), "{code} {bad_esi}");
            assert!(is_contradiction(decoder.take_encoder()));
            let mut decoder = decoder.into_block().unwrap_err();
            if code == "rs-leopard" {
                assert!(is_contradiction(decoder.correct()));
            } else {
                assert!(decoder.correct().unwrap() == sample.source);
                assert_eq!(decoder.bad_symbols(), [bad_esi]);
                assert_eq!(decoder.into_block().unwrap(), sample.source);
            }
        }
    }
}

#[test]
fn either_copy_of_an_esi_may_be_the_good_one() {
    let engine = Engine::new();
    let sample = sample("rs-cauchy", 20, 4, 16);
    for (esi, is_good_first) in [(3, true), (3, false), (21, true), (21, false)] {
        let mut copies = [sample.symbol(esi), &[0xEE; 16]];
        copies.rotate_left(usize::from(!is_good_first));
        let mut decoder = checker(&engine, &sample.params, &[]);
        assert_eq!(decoder.push(esi, copies[0]), Ok(Intake::Accepted));
        assert_eq!(decoder.push(esi, copies[0]), Ok(Intake::Duplicate));
        assert!(is_contradiction(decoder.push(esi, copies[1])));
        assert!(is_contradiction(decoder.check()) && is_not_enough(decoder.correct()));

        // With the good copy there are only K + 1 good symbols.
        sample.feed(&mut decoder, (1..22).filter(|&other| other != esi));
        assert!(decoder.correct().unwrap() == sample.source);
        assert_eq!((decoder.bad_symbols(), decoder.check()), (vec![esi], Ok(1)));
        assert_eq!(decoder.push(esi, sample.symbol(esi)), Ok(Intake::Unneeded));
        assert!(is_contradiction(decoder.push(esi, &[0xEE; 16])));
        assert!(decoder.correct().unwrap() == sample.source);
    }
}

#[test]
fn a_failed_correction_succeeds_with_more_symbols() {
    let engine = Engine::new();
    let sample = sample("rs-cauchy", 20, 10, 16);
    let mut first = symbols(&sample, 0..20);
    let bad = spoil(&mut first, 3, &mut Rng::with_seed(4));
    let mut decoder = checker(&engine, &sample.params, &first);
    assert_eq!(decoder.check(), Ok(0));
    assert!(is_not_enough(decoder.correct()));
    for esi in 20..24 {
        assert!(decoder.correct().is_err());
        assert!(is_contradiction(decoder.push(esi, sample.symbol(esi))));
    }
    assert!(decoder.correct().unwrap() == sample.source);
    assert_eq!(decoder.bad_symbols(), bad);

    decoder.reset();
    sample.feed(&mut decoder, 8..30);
    assert_eq!((decoder.check(), decoder.bad_symbols()), (Ok(2), vec![]));
}

#[test]
fn a_symbol_that_no_check_depends_on_passes_a_check_but_not_a_correction() {
    // Of the sums of two columns and two rows, only that of the first column comes.
    let sample = sample("smpte2022-1 columns=2 rows=2", 4, 4, 16);
    let mut symbols = symbols(&sample, 0..5);
    symbols[1].1[0] ^= 1;
    let mut decoder = checker(&Engine::new(), &sample.params, &symbols);
    assert_eq!(decoder.check(), Ok(1));
    assert!(is_not_enough(decoder.correct()));
}

#[test]
fn short_symbols_are_corrected_given_more_to_spare() {
    let engine = Engine::new();
    let sample = sample("rs-cauchy", 100, 20, 1);
    let mut symbols = symbols(&sample, 0..106);
    symbols[7].1[0] ^= 0x55;
    assert!(is_contradiction(checker(&engine, &sample.params, &symbols[..102]).correct()));
    assert!(checker(&engine, &sample.params, &symbols).correct().unwrap() == sample.source);
}

#[test]
fn a_lower_layer_is_checked_by_itself() {
    let engine = Engine::new();
    let sample = sample("raptorq-la layers=10,30", 40, 0, 16);
    let mut encoder = fecund::BlockEncoder::new(&engine, &sample.params).unwrap();
    encoder.load(&sample.source).unwrap();
    let mut symbols = symbols(&sample, 2..14);
    for esi in sample.params.layers()[0].repair.clone().take(6) {
        symbols.push((esi, vec![0; 16]));
        encoder.symbol(esi, &mut symbols.last_mut().unwrap().1).unwrap();
    }
    let mut decoder = checker(&engine, &sample.params, &symbols);
    assert_eq!(decoder.decode_layers().unwrap(), &sample.source[..160]);
    symbols[0].1[0] ^= 1;
    assert!(is_contradiction(checker(&engine, &sample.params, &symbols).decode_layers()));
}

#[test]
fn symbols_that_a_failing_decoder_drops_are_still_checked() {
    // The repair of the base layer says nothing of the layer above, so most of it adds nothing.
    let engine = Engine::new();
    let sample = sample("raptorq-la layers=10,10", 20, 0, 256);
    let mut encoder = fecund::BlockEncoder::new(&engine, &sample.params).unwrap();
    encoder.load(&sample.source).unwrap();
    let mut decoder = checker(&engine, &sample.params, &[]);
    let mut symbol = [0; 256];
    let base = sample.params.layers()[0].repair.start;
    for esi in base..base + 200 {
        encoder.symbol(esi, &mut symbol).unwrap();
        symbol[0] ^= u8::from(esi == base + 30);
        decoder.push(esi, &symbol).unwrap();
    }
    sample.feed(&mut decoder, 10..20);
    assert!(is_contradiction(decoder.check()));
    // The surplus confirms only the base layer.
    assert!(is_contradiction(decoder.correct()));
    for esi in 20..24 {
        encoder.symbol(esi, &mut symbol).unwrap();
        decoder.store(esi, &symbol).unwrap();
    }
    assert!(decoder.correct().unwrap() == sample.source);
    assert_eq!(decoder.bad_symbols(), [base + 30]);
}

#[test]
fn a_relay_serves_the_corrected_block() {
    let engine = Engine::new();
    let sample = sample("raptorq", 50, 30, 32);
    let mut decoder = BlockDecoder::for_relay(&engine, &sample.params).unwrap();
    decoder.set_checking(true).unwrap();
    decoder.store(0, &[0xEE; 32]).unwrap();
    sample.feed(&mut decoder, 10..70);
    assert!(is_contradiction(decoder.take_encoder()));
    decoder.correct().unwrap();
    let mut symbol = [0; 32];
    decoder.take_encoder().unwrap().symbol(79, &mut symbol).unwrap();
    assert_eq!(symbol, sample.symbol(79));
}

#[test]
fn the_solvers_limit_bounds_a_correction() {
    for code in ["raptorq", "rs-cauchy", "ldpc-staircase n1=7"] {
        let sample = sample(code, 100, 150, 4096);
        let mut symbols = symbols(&sample, 0..250);
        spoil(&mut symbols, 50, &mut Rng::with_seed(5));
        let mut limits = Limits::default();
        limits.solver_work = 1_000_000;
        let mut decoder = checker(&Engine::new().with_limits(limits), &sample.params, &symbols);
        assert!(is_contradiction(decoder.check()));
        assert!(matches!(decoder.correct(), Err(Error::Limit { limit: "solver_work", .. })));
    }
}

#[test]
fn checking_is_asked_for_first_and_is_never_skipped() {
    let engine = Engine::new();
    let sample = sample("raptorq", 4, 4, 4);
    let mut plain = sample.decoder(&engine, 0..8);
    assert!(refusal(plain.check()).contains("does not check"));
    assert!(refusal(plain.correct()).contains("does not check"));
    assert!(refusal(plain.set_checking(true)).contains("empty"));

    let mut decoder = checker(&engine, &sample.params, &symbols(&sample, 0..1));
    assert!(refusal(decoder.set_checking(false)).contains("empty"));
    assert!(refusal(decoder.decode_in_place(&mut [0; 16], &[], &[], &[])).contains("checks"));
    assert!(refusal(decoder.decode_scattered([(0, "a")], [(1, &mut [0; 4])])).contains("checks"));
}

#[test]
fn errors_are_found_wherever_they_lie_in_long_symbols() {
    let engine = Engine::new();
    let sample = sample("raptorq", 30, 50, 10_000);
    for places in [[0, 1, 2], [0, 1, 9999], [5000, 4095, 4096]] {
        let mut symbols = symbols(&sample, 30..70);
        for ((_, bytes), place) in symbols.iter_mut().zip(places) {
            bytes[place] ^= 1;
        }
        let mut decoder = checker(&engine, &sample.params, &symbols);
        assert!(decoder.correct().unwrap() == sample.source);
        assert_eq!(decoder.bad_symbols(), [30, 31, 32]);
    }
}
