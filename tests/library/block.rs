//! What holds for the block coders of every scheme.

use fastrand::Rng;
use fecund::{BlockDecoder, BlockEncoder, BlockParams, Engine, Error, Intake, Kernel, Scheme};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::common::{RankOracle, Sample, codes, params, refusal, usable_size};

#[test]
fn a_bad_symbol_is_refused_and_the_decoder_still_finishes() {
    for code in codes() {
        let sample = Sample::new(&params(&code, 20, 16), 1);
        let mut decoder = sample.decoder(&Engine::new(), 1..sample.k());
        for len in [0, 1, 15, 17, 32] {
            assert!(refusal(decoder.push(0, &vec![0; len])).contains("must have 16"), "{code}");
        }
        let end = sample.params.layers().iter().map(|layer| layer.repair.end).max().unwrap();
        for esi in [end, u32::MAX] {
            assert!(
                refusal(decoder.push(esi, sample.symbol(sample.k()))).contains("ESI"),
                "{code}"
            );
        }
        sample.feed(&mut decoder, sample.k()..sample.n());
        assert!(sample.decodes(&mut decoder), "{code}");
    }
}

#[test]
fn an_encoder_refuses_bad_arguments() {
    for code in codes() {
        let sample = Sample::new(&params(&code, 20, 12), 1);
        let k = sample.k();
        let source = &sample.source;
        let mut symbol = sample.symbol(sample.k()).to_vec();
        let mut encoder = BlockEncoder::new(&Engine::new(), &sample.params).unwrap();
        assert!(refusal(encoder.symbol(k, &mut symbol)).contains("no block loaded"));
        assert!(refusal(encoder.encode(&source[1..], k, &mut symbol)).contains("source block"));
        assert!(refusal(encoder.load(&[&source[..], &[0]].concat())).contains("source block"));
        assert!(refusal(encoder.encode(source, k, &mut symbol[1..])).contains("repair buffer"));
        for esi in [0, k - 1, u32::MAX] {
            assert!(refusal(encoder.encode(source, esi, &mut symbol)).contains("ESI"), "{code}");
        }
        let end = sample.params.layers().iter().map(|layer| layer.repair.end).max().unwrap();
        assert!(
            refusal(encoder.encode(source, end - 1, &mut symbol.repeat(2))).contains("ESI"),
            "{code}"
        );
        encoder.encode(source, k, &mut []).unwrap();
    }
}

#[test]
fn sizes_past_a_schemes_limits_are_refused_by_name() {
    for code in codes() {
        let scheme = code.scheme();
        let good = params(&code, 20, 16);
        let k = good.source_symbols();
        let p = good.repair_symbols();
        for k in [0, scheme.max_source_symbols() + 1, u32::MAX] {
            assert!(
                refusal(BlockParams::new(&code, k, p, 16)).contains("source symbols (K)"),
                "{code}"
            );
        }
        for size in [0, scheme.max_symbol_size() + 1, usize::MAX] {
            assert!(
                refusal(BlockParams::new(&code, k, p, size)).contains("symbol size (T)"),
                "{code}"
            );
        }
        assert!(
            refusal(BlockParams::new(&code, k, u32::MAX, 16)).contains("repair symbols"),
            "{code}"
        );
    }
}

#[test]
fn intake_says_what_became_of_each_symbol() {
    for code in codes() {
        let sample = Sample::new(&params(&code, 12, 8), 2);
        let mut decoder = BlockDecoder::new(&Engine::new(), &sample.params).unwrap();
        let mut push = |esi| decoder.push(esi, sample.symbol(esi)).unwrap();
        assert_eq!(
            [push(1), push(1), push(sample.k()), push(sample.k())],
            [Intake::Accepted, Intake::Duplicate].repeat(2)[..]
        );
        let rest: Vec<_> =
            (2..sample.k()).chain(sample.k() + 1..sample.n()).chain([0]).map(push).collect();
        let completing = rest.iter().position(|&intake| intake == Intake::Complete).unwrap();
        assert!(rest[..completing].iter().all(|&intake| intake == Intake::Accepted), "{code}");
        assert!(rest[completing + 1..].iter().all(|&intake| intake == Intake::Unneeded), "{code}");
        assert!(completing + 1 < rest.len(), "{code} needed the lost symbol");
        assert!(sample.decodes(&mut decoder));
    }
}

#[test]
fn exactly_k_random_symbols_decode_as_the_rank_says() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(3);
    for code in codes() {
        let sample = Sample::new(&params(&code, 16, 4), 3);
        let oracle = RankOracle::new(&sample.params);
        let mut decoder = sample.decoder(&engine, []);
        let (mut esis, mut outcomes): (Vec<_>, _) = ((0..sample.n()).collect(), [0; 2]);
        for trial in 0..12_000 {
            random.shuffle(&mut esis);
            // The last trials have a surplus, so that the weaker codes succeed too.
            let esis = &esis[..(sample.k() + if trial < 10_000 { 0 } else { random.u32(..8) })
                .min(sample.n()) as usize];
            decoder.reset();
            sample.feed(&mut decoder, esis.iter().copied());
            assert_eq!(sample.decodes(&mut decoder), oracle.is_full_rank(esis), "{code}: {esis:?}");
            outcomes[usize::from(decoder.is_complete())] += 1;
        }
        let is_mds = code.scheme().name().starts_with("rs-");
        assert!(outcomes[1] > 0 && (outcomes[0] == 0) == is_mds, "{code}: {outcomes:?}");
    }
}

#[test]
fn the_smallest_blocks_survive_losing_their_first_symbol() {
    for (code, k) in codes().into_iter().flat_map(|code| [1, 2, 3].map(|k| (code.clone(), k))) {
        let sample = Sample::new(&params(&code, k, 5), 4);
        assert!(
            sample.decodes(&mut sample.decoder(&Engine::new(), 1..sample.n())),
            "{code}, K = {k}"
        );
    }
}

#[test]
fn every_kernel_gives_the_same_bytes_at_every_symbol_size() {
    let engines: Vec<_> =
        Kernel::available().map(|kernel| Engine::new().with_kernel(kernel)).collect();
    for code in codes() {
        // The code treats each byte column alone, so one-byte symbols are an oracle for wider ones.
        let narrow = params(&code, 40, 1);
        let column_encoder = BlockEncoder::new(engines.last().unwrap(), &narrow).unwrap();
        let k = narrow.source_symbols();
        let p = narrow.repair_symbols();
        for size in (1..=257).chain([1316, 1317]).filter(|&size| usable_size(&code, size) == size) {
            let sample = Sample::new(&BlockParams::new(&code, k, p, size).unwrap(), size as u64);
            if narrow.repair_symbol_size() == 1 {
                let column = |bytes: &[u8]| {
                    bytes[size - 1..].iter().step_by(size).copied().collect::<Vec<_>>()
                };
                let mut expected = vec![0; p as usize];
                column_encoder.encode(&column(&sample.source), k, &mut expected).unwrap();
                assert_eq!(column(&sample.repair), expected, "{code}, T = {size}");
            }
            for engine in &engines {
                let offset = 1 + size % 63;
                let len = sample.repair.len();
                let source = [&vec![0; offset][..], &sample.source].concat();
                let mut output = vec![0xA5; len + 128];
                BlockEncoder::new(engine, &sample.params)
                    .unwrap()
                    .encode(&source[offset..], k, &mut output[offset..][..len])
                    .unwrap();
                assert!(
                    output[offset..][..len] == sample.repair,
                    "{code}, T = {size}, {}",
                    engine.kernel()
                );
                assert!(
                    output[..offset]
                        .iter()
                        .chain(&output[offset + len..])
                        .all(|&guard| guard == 0xA5)
                );
                assert!(sample.decodes(&mut sample.decoder(engine, 2..sample.n())), "{code}");
            }
        }
    }
}

#[test]
fn a_reset_leaves_no_trace() {
    for code in codes() {
        let [first, second] = [5, 6].map(|seed| Sample::new(&params(&code, 30, 16), seed));
        let mut decoder = first.decoder(&Engine::new(), (0..first.n()).step_by(3));
        _ = decoder.decode();
        decoder.reset();
        assert_eq!(decoder.missing().count() as u32, first.k());
        // Repair only, and then whatever source symbols a code of fixed rate still needs.
        second.feed(&mut decoder, second.k()..second.n());
        let needed = (0..second.k())
            .take_while(|&esi| {
                !second.decodes(&mut decoder) && {
                    second.feed(&mut decoder, [esi]);
                    true
                }
            })
            .count();
        assert!(second.decodes(&mut decoder));
        assert!(needed == 0 || code.scheme() != Scheme::RaptorQ);
    }
}

#[test]
fn a_block_that_fails_still_yields_what_arrived() {
    for code in codes() {
        let sample = Sample::new(&params(&code, 100, 8), 7);
        let is_lost = |esi: &u32| esi % 10 == 3;
        let lost: Vec<_> = (0..sample.k()).filter(is_lost).collect();
        let repair = sample.k()..sample.k() + lost.len() as u32 / 2;
        let mut decoder = sample.decoder(
            &Engine::new(),
            (0..sample.k()).filter(|esi| !is_lost(esi)).chain(repair.clone()),
        );
        let lacking = (lost.len() - repair.len()) as u64;
        assert!(
            matches!(decoder.decode(), Err(Error::NotEnough { lacking: reported, .. }) if reported == lacking)
        );
        assert_eq!(decoder.missing().collect::<Vec<_>>(), lost, "{code}");
        for esi in 0..sample.k() {
            assert_eq!(decoder.source_symbol(esi), (!is_lost(&esi)).then(|| sample.symbol(esi)));
        }
        assert_eq!(decoder.source_symbol(sample.k()), None);
        let mut decoder = *decoder.into_block().unwrap_err();
        sample.feed(&mut decoder, (repair.end..sample.n()).chain(lost.into_iter().skip(1)));
        assert!(sample.decodes(&mut decoder), "{code}");

        let early = sample.decoder(&Engine::new(), [sample.k(), 5]);
        assert_eq!(
            (early.source_symbol(5), early.source_symbol(4)),
            (Some(sample.symbol(5)), None)
        );
    }
}

#[test]
fn a_relay_makes_the_origins_symbols() {
    let engine = Engine::new();
    for code in codes() {
        let origin = Sample::new(&params(&code, 50, 31), 8);
        let mut decoder = origin.decoder(&engine, 1..origin.n() - 2);
        let mut relay = BlockEncoder::new(&engine, &origin.params).unwrap();
        relay.load(&vec![1; origin.source.len()]).unwrap();
        relay.load(decoder.decode().unwrap()).unwrap();
        for esi in 0..origin.n() {
            let mut symbol = vec![0xEE; origin.symbol(esi).len()];
            relay.symbol(esi, &mut symbol).unwrap();
            assert_eq!(symbol, origin.symbol(esi), "{code}, ESI {esi}");
        }
    }
}

#[test]
fn a_flipped_bit_changes_only_its_own_column() {
    for code in codes() {
        let sample = Sample::new(&params(&code, 30, 12), 9);
        let mut decoder = sample.decoder(&Engine::new(), 2..sample.n());
        let mut damaged = sample.symbol(1).to_vec();
        damaged[0] ^= 1;
        decoder.store(1, &damaged).unwrap();
        let block = decoder.decode().unwrap();
        assert!(block != sample.source);
        assert!(block[1..].iter().step_by(12).eq(sample.source[1..].iter().step_by(12)), "{code}");
    }
}

#[test]
fn decoding_in_place_matches_and_checks_its_lists() {
    for code in codes() {
        let sample = Sample::new(&params(&code, 30, 10), 10);
        let decoder = sample.decoder(&Engine::new(), []);
        let esis = (sample.k()..sample.n()).collect::<Vec<_>>();
        let mut block = sample.source.clone();
        block[10..30].fill(0xEE);
        let damaged = block.clone();
        let first = sample.symbol(sample.k());
        let mut attempt = |missing: &[u32], esis: &[u32], repair: &[u8]| {
            refusal(decoder.decode_in_place(&mut block, missing, esis, repair))
        };
        assert!(attempt(&[2, 1], &esis, &sample.repair).contains("ascending"));
        assert!(attempt(&[1, sample.k()], &esis, &sample.repair).contains("missing ESI"));
        assert!(attempt(&[1, 2], &esis[1..], &sample.repair).contains("repair buffer"));
        assert!(attempt(&[1, 2], &[0], first).contains("ESI"));
        assert!(attempt(&[1, 2], &[sample.k(); 2], &first.repeat(2)).contains("at least 1 more"));
        assert_eq!(block, damaged);
        decoder.decode_in_place(&mut block, &[1, 2], &esis, &sample.repair).unwrap();
        assert_eq!(block, sample.source, "{code}");
    }
}

#[test]
fn repair_in_the_gaps_of_a_large_block_survives_late_source_symbols() {
    let mut random = Rng::with_seed(11);
    for code in codes() {
        let sample = Sample::new(&params(&code, 250, 60_000), 11);
        let mut source: Vec<_> = (0..sample.k()).collect();
        random.shuffle(&mut source);
        let mut decoder =
            sample.decoder(&Engine::new(), (sample.k()..sample.n()).take(source.len() * 9 / 10));
        while !sample.decodes(&mut decoder) {
            sample.feed(&mut decoder, source.pop());
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_size_loss_order_and_duplicates(
        code in prop::sample::select(codes()),
        k in prop_oneof![1..20_u32, 1..90_u32],
        size in 1..100_usize,
        loss in 0.0..0.7,
        eager: bool,
        seed: u64,
    ) {
        let sample = Sample::new(&params(&code, k, size), seed);
        let mut random = Rng::with_seed(seed);
        let arrived: Vec<_> = (0..sample.n()).filter(|_| random.f64() >= loss).collect();
        let mut stream: Vec<_> = arrived.iter().flat_map(|&esi| vec![esi; 1 + random.usize(..5) / 3]).collect();
        random.shuffle(&mut stream);
        let mut decoder = sample.decoder(&Engine::new(), []);
        for esi in stream {
            let take = if eager { BlockDecoder::push } else { BlockDecoder::store };
            take(&mut decoder, esi, sample.symbol(esi)).unwrap();
        }
        prop_assert_eq!(sample.decodes(&mut decoder), RankOracle::new(&sample.params).is_full_rank(&arrived));
    }
}

#[test]
fn a_decoder_becomes_an_encoder_that_makes_the_origins_symbols() {
    let engine = Engine::new();
    // The largest block has repair symbols in its gaps.
    for (k, size, lost) in [(50, 31, 0), (50, 31, 1), (400, 64, 2), (90, 60_000, 80)] {
        for code in codes() {
            let params = params(&code, k, size);
            let decoders = [BlockDecoder::for_relay, BlockDecoder::new];
            for mut decoder in decoders.map(|new| new(&engine, &params).unwrap()) {
                for origin in [1, 2].map(|seed| Sample::new(&params, seed)) {
                    assert!(refusal(decoder.take_encoder()).contains("not enough"));
                    let mut esis = (lost.min(origin.k())..origin.n() - 1).chain(0..origin.k());
                    esis.find(|&esi| decoder.push(esi, origin.symbol(esi)) == Ok(Intake::Complete));
                    let mut relay = decoder.take_encoder().unwrap();
                    let mut symbol = vec![0; params.repair_symbol_size()];
                    for esi in 0..origin.n() {
                        relay.symbol(esi, &mut symbol).unwrap();
                        assert!(
                            symbol.starts_with(origin.symbol(esi)),
                            "{code}, K = {k}, ESI {esi}"
                        );
                    }
                    relay.load(&vec![0; origin.source.len()]).unwrap();
                    relay.symbol(0, &mut symbol).unwrap();
                    assert!(symbol[..size].iter().all(|&byte| byte == 0), "{code}");
                }
            }
        }
    }
}

#[test]
fn a_symbols_size_follows_from_its_esi() {
    let code: fecund::Code = "ff-ldgm division=3".parse().unwrap();
    let params = BlockParams::new(code, 20, 10, 16).unwrap();
    assert_eq!([19, 20, 29].map(|esi| params.symbol_size_of(esi)), [Ok(16), Ok(18), Ok(18)]);
    assert!(refusal(params.symbol_size_of(30)).contains("ESI is 30"));
}
