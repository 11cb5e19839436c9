//! What coders allocate, by a counting allocator, and the limits on what strangers can cost.

#[allow(dead_code)]
#[path = "library/common.rs"]
mod common;

use std::time::Duration;

use allocation_counter::measure;
use common::{Sample, bytes, code, codes, fixed_source_symbols, params, refusal};
use fastrand::Rng;
use fecund::{
    BlockDecoder, BlockEncoder, BlockParams, Code, Engine, Error, Intake, Limits, ObjectDecoder,
    ObjectEncoder, Oti, PayloadId, Repair, Scheme, Setting, rtp,
};

fn engine_with(change: impl FnOnce(&mut Limits)) -> Engine {
    let mut limits = Limits::default();
    change(&mut limits);
    Engine::new().with_limits(limits)
}

#[test]
fn warm_block_coders_allocate_nothing() {
    let large = |code: &Code| if code.get(Setting::RateAdaptive) == Some(1) { 500 } else { 1500 };
    for (code, k) in codes().iter().flat_map(|code| [(code, 20), (code, large(code))]) {
        let (engine, sample, mut random) =
            (Engine::new(), Sample::new(&params(code, k, 40), 1), Rng::with_seed(1));
        let (mut encoder, mut decoder) =
            (BlockEncoder::new(&engine, &sample.params).unwrap(), sample.decoder(&engine, []));
        let (mut repair, mut symbol, mut decoded) =
            (sample.repair.clone(), sample.symbol(sample.k()).to_vec(), 0);
        // A new loss pattern for each block. Buffers grow until they have seen the largest.
        let mut blocks = |count| {
            for _ in 0..count {
                encoder.encode(&sample.source, sample.k(), &mut repair).unwrap();
                encoder.load(&sample.source).unwrap();
                encoder.symbol(sample.n() - 1, &mut symbol).unwrap();
                decoder.reset();
                let loss = 0.2 * random.f64().powi(3);
                sample.feed(&mut decoder, (0..sample.n()).filter(|_| random.f64() > loss));
                decoded += u32::from(sample.decodes(&mut decoder));
            }
        };
        blocks(500);
        assert_eq!(measure(|| blocks(20)).count_total, 0, "{code}, K = {k}");
        assert!(decoded > 400);
    }
}

#[test]
fn warm_coders_of_scattered_packets_allocate_nothing() {
    for (code, k) in codes().iter().flat_map(|code| [(code, 20), (code, 400)]) {
        let (engine, sample, mut random) =
            (Engine::new(), Sample::new(&params(code, k, 40), 1), Rng::with_seed(1));
        let (encoder, decoder) =
            (BlockEncoder::new(&engine, &sample.params).unwrap(), sample.decoder(&engine, []));
        let (mut output, mut is_lost) =
            (vec![vec![0; 64]; sample.n() as usize], vec![false; sample.n() as usize]);
        let mut decoded = 0;
        let mut blocks = |count| {
            for _ in 0..count {
                let short = |esi: u32| {
                    &sample.symbol(esi)[..if esi < sample.k() {
                        esi as usize % 41
                    } else {
                        sample.symbol(esi).len()
                    }]
                };
                encoder
                    .encode_scattered(
                        (0..sample.k()).map(short),
                        sample.k(),
                        &mut output[sample.k() as usize..],
                    )
                    .unwrap();
                let loss = 0.2 * random.f64().powi(3);
                is_lost.fill_with(|| random.f64() < loss);
                let received = (0..sample.n())
                    .filter(|&esi| !is_lost[esi as usize])
                    .map(|esi| (esi, short(esi)));
                let lost = (0..sample.k()).filter(|&esi| is_lost[esi as usize]).zip(&mut output);
                decoded += u32::from(decoder.decode_scattered(received, lost).is_ok());
            }
        };
        blocks(500);
        assert_eq!(measure(|| blocks(20)).count_total, 0, "{code}, K = {k}");
        assert!(decoded > 400);
    }
}

#[test]
fn new_runs_of_raptorq_esis_allocate_nothing() {
    for (k, count) in [(16, 2), (1200, 3), (1200, 120), (1200, 3000)] {
        let sample = Sample::new(&BlockParams::new(Scheme::RaptorQ, k, count, 256).unwrap(), 1);
        let (encoder, mut repair) =
            (BlockEncoder::new(&Engine::new(), &sample.params).unwrap(), sample.repair.clone());
        let mut runs = |numbers: std::ops::Range<u32>| {
            numbers.for_each(|run| {
                encoder.encode(&sample.source, k + run * count, &mut repair).unwrap()
            })
        };
        runs(0..200);
        assert_eq!(measure(|| runs(200..210)).count_total, 0, "K = {k}, {count}");
    }
}

/// The K' of RFC 6330.
fn padded_sizes() -> Vec<u32> {
    let mut sizes: Vec<_> = (1..=56_403).map(raptorq::extended_source_block_symbols).collect();
    sizes.dedup();
    sizes
}

#[test]
fn the_cache_holds_its_limit_when_every_padded_size_is_used() {
    const LIMIT: i64 = 24 << 20;
    let engine = Engine::new().with_cache_bytes(LIMIT as usize);
    // All that a size can keep: the inverse, both plans, and what a decoder adds.
    let use_size = |engine: &Engine, k: u32| {
        let params = BlockParams::new(Scheme::RaptorQ, k, 0, 1).unwrap();
        let (mut encoder, mut block) =
            (BlockEncoder::new(engine, &params).unwrap(), vec![0; k as usize]);
        encoder.encode(&block, k, &mut [0]).unwrap();
        encoder.load(&block).unwrap();
        let (missing, esis) = (Vec::from_iter(0..k.min(30)), Vec::from_iter(k..k + 34));
        BlockDecoder::new(engine, &params)
            .unwrap()
            .decode_in_place(&mut block, &missing, &esis, &[0; 34])
            .unwrap();
    };
    // A twin without a cache shows what the scratch memory comes to.
    let (sizes, twin) = (padded_sizes(), Engine::new().with_cache_bytes(0));
    assert_eq!(sizes.len(), 477);
    let (mut cached, mut most) = (0, 0);
    for k in sizes.into_iter().rev() {
        cached += measure(|| use_size(&engine, k)).bytes_current;
        cached -= measure(|| use_size(&twin, k)).bytes_current;
        most = cached.max(most);
    }
    assert!((LIMIT * 3 / 4..LIMIT + LIMIT / 50).contains(&most), "{most}");
}

#[test]
fn one_call_coding_keeps_a_bounded_amount() {
    let mut held = 0;
    for k in padded_sizes().into_iter().step_by(7).map(u64::from) {
        held += measure(|| {
            let choices = Oti::builder(Scheme::RaptorQ, 64 * k).symbol_size(64).blocks(1);
            let (oti, data) =
                (choices.repair(Repair::Symbols(24)).build().unwrap(), bytes(64 * k as usize, k));
            assert!(
                fecund::decode(&oti, &fecund::encode(&oti, &data).unwrap()[20..]).unwrap() == data
            );
        })
        .bytes_current;
        assert!(held < (16 + 8 + 1) << 20, "K = {k}: {held}");
    }
}

#[test]
fn a_large_block_decodes_in_half_its_size_again() {
    for (k, lost) in [
        (20_000, 1),
        (20_000, 2000),
        (20_000, 20_000),
        (24_000, 1000),
        (28_000, 400),
        (50_000, 800),
        (50_000, 5000),
        (50_000, 50_000),
        (56_403, 56_403),
    ] {
        let sample = Sample::new(&BlockParams::new(Scheme::RaptorQ, k, lost + 2, 1280).unwrap(), 2);
        // The second block of a size may be decoded in another way.
        let peak = measure(|| {
            let engine = Engine::new();
            (0..2).for_each(|_| {
                assert!(sample.decodes(&mut sample.decoder(&engine, lost..sample.n())))
            })
        })
        .bytes_max;
        assert!(
            peak < sample.source.len() as u64 * 3 / 2 + (16 << 20),
            "K = {k}, {lost} lost: {peak}"
        );
    }
}

#[test]
fn a_huge_ldpc_block_decodes_in_under_four_times_its_size() {
    let sample = Sample::new(
        &BlockParams::new(code(Scheme::LdpcStaircase, &[(Setting::N1, 7)]), 500_000, 250_000, 64)
            .unwrap(),
        3,
    );
    let mut random = Rng::with_seed(3);
    let arrivals = (0..sample.n()).filter(|_| random.f64() > 0.1);
    let peak = measure(|| assert!(sample.decodes(&mut sample.decoder(&Engine::new(), arrivals))))
        .bytes_max;
    assert!(peak < 4 * sample.source.len() as u64, "{peak}");
}

#[test]
fn a_million_loss_patterns_leave_one_reed_solomon_coder_flat() {
    for scheme in [Scheme::RsCauchy, Scheme::RsVandermonde] {
        let (sample, mut random) =
            (Sample::new(&BlockParams::new(scheme, 24, 8, 2).unwrap(), 4), Rng::with_seed(4));
        let (mut decoder, mut esis): (_, Vec<_>) =
            (sample.decoder(&Engine::new(), []), (0..32).collect());
        let held = measure(|| {
            for _ in 0..1_000_000 {
                random.shuffle(&mut esis);
                decoder.reset();
                sample.feed(&mut decoder, esis[..24].iter().copied());
                assert!(sample.decodes(&mut decoder));
            }
        });
        assert!(held.bytes_max < 50_000 && held.count_total < 200, "{held:?}");
    }
}

#[test]
fn memory_follows_what_was_received() {
    let engine = Engine::new();
    for code in codes() {
        let small = Sample::new(&params(&code, 4, 1000), 5);
        let many = measure(|| {
            drop((0..10_000).map(|_| small.decoder(&engine, [0, small.k()])).collect::<Vec<_>>())
        });
        assert!(many.bytes_max < 10_000 * 8 * 2000, "{code}: {many:?}");

        let oti = Oti::builder(&code, 64 << 20)
            .symbol_size(60_000 / code.get(Setting::Group).unwrap_or(1) as usize)
            .build()
            .unwrap();
        let packet = vec![0; oti.max_packet_size()];
        let declared = measure(|| {
            let mut decoder = ObjectDecoder::new(&engine, &oti).unwrap();
            assert_eq!(decoder.push(&packet), Ok(Intake::Accepted));
            assert!(decoder.decode().is_err());
        });
        assert!(declared.bytes_max < 3 * 60_000, "{code}: {declared:?}");

        let mut decoder = small.decoder(&engine, [small.k()]);
        let repeats = measure(|| {
            (0..1_000_000).for_each(|_| {
                assert_eq!(decoder.push(small.k(), small.symbol(small.k())), Ok(Intake::Duplicate))
            })
        });
        assert_eq!(repeats.count_total, 0);
    }
}

#[test]
fn a_refused_oti_allocates_next_to_nothing() {
    let huge = [&[0xDB, 0x75, 0xD1, 0x89, 0x53, 0][..], &[0xFF, 0xFF, 255, 0, 1, 1]].concat();
    let cost = measure(|| {
        let oti = Oti::from_standard_bytes(Scheme::RaptorQ, &huge).unwrap();
        assert!(refusal(ObjectDecoder::new(&Engine::new(), &oti)).contains("block_bytes limit"));
    });
    assert!(cost.bytes_max < 20_000, "{cost:?}");
}

#[test]
fn each_limit_refuses_by_name_and_leaves_the_decoder_usable() {
    for code in codes() {
        let k = fixed_source_symbols(&code).unwrap_or(50);
        let data = bytes(4 * 100 * k as usize, 6);
        let oti = Oti::builder(&code, data.len() as u64)
            .symbol_size(100)
            .block_symbols(k)
            .build()
            .unwrap();
        assert!(
            refusal(ObjectDecoder::new(&engine_with(|limits| limits.block_bytes = 999), &oti))
                .contains("block_bytes limit is 999")
        );
        assert!(
            refusal(ObjectDecoder::new(&engine_with(|limits| limits.matrix_entries = 9), &oti))
                .contains("matrix_entries")
        );

        let packets = fecund::encode(&oti, &data).unwrap();
        let memory = 250 * u64::from(k);
        for (engine, name) in [
            (engine_with(|limits| limits.open_blocks = 2), "open_blocks"),
            (engine_with(|limits| limits.memory = memory), "memory"),
        ] {
            let (mut decoder, mut rebuilt, mut refusals) =
                (ObjectDecoder::new(&engine, &oti).unwrap(), vec![0; data.len()], 0);
            for packet in packets.iter().cycle().take(4 * packets.len()) {
                match decoder.push(packet) {
                    Ok(Intake::Complete) => {
                        let block = oti.payload_id(packet).unwrap().block;
                        rebuilt[oti.block_range(block).start as usize..][..100 * k as usize]
                            .copy_from_slice(decoder.block(block).unwrap());
                        decoder.release(block);
                    }
                    Ok(_) => {}
                    Err(error) => {
                        refusals +=
                            u32::from(matches!(error, Error::Limit { limit, .. } if limit == name))
                    }
                }
                assert!(decoder.memory() <= engine.limits().memory);
            }
            assert!(refusals > 0 && rebuilt == data, "{code}: {name}");
        }
    }
}

/// Each repair ESI of a RaptorQ block, with its coefficients on the source symbols.
fn encoded_units(k: u32, esis: std::ops::Range<u32>) -> impl Iterator<Item = (u32, Vec<u8>)> {
    let (params, mut identity) =
        (BlockParams::new(Scheme::RaptorQ, k, 0, k as usize).unwrap(), vec![0; (k * k) as usize]);
    identity.iter_mut().step_by(k as usize + 1).for_each(|entry| *entry = 1);
    let mut encoder = BlockEncoder::new(&Engine::new(), &params).unwrap();
    encoder.load(&identity).unwrap();
    esis.map(move |esi| {
        let mut row = vec![0; k as usize];
        encoder.symbol(esi, &mut row).unwrap();
        (esi, row)
    })
}

#[test]
fn a_stream_of_useless_symbols_causes_few_solves() {
    // Every symbol that leaves out source symbol 0 is useless once the others are known.
    let useless: Vec<_> = encoded_units(26, 26..2_000_000)
        .filter(|(_, row)| row[0] == 0)
        .map(|(esi, _)| esi)
        .collect();
    assert!(useless.len() > 5000);
    let params = BlockParams::new(Scheme::RaptorQ, 26, 0, 1).unwrap();
    let engine = engine_with(|limits| limits.solver_work = 400_000_000);
    let mut decoder = BlockDecoder::new(&engine, &params).unwrap();
    for esi in (1..26).chain(useless.iter().copied()) {
        assert_eq!(decoder.push(esi, &[0]), Ok(Intake::Accepted));
    }
    assert_eq!(decoder.push(0, &[0]), Ok(Intake::Complete));

    let mut decoder = BlockDecoder::new(&engine, &params).unwrap();
    let mut errors = (1..26)
        .chain(useless)
        .filter_map(|esi| decoder.store(esi, &[0]).and_then(|_| decoder.decode().map(drop)).err());
    assert!(
        errors.any(|error| matches!(error, Error::Limit { limit: "solver_work", .. })),
        "a caller who insists on a solve for each symbol is stopped"
    );
}

/// The LT degree of an ISI (RFC 6330 section 5.3.5.4) is 30 when this holds.
fn has_the_highest_degree(isi: u32, systematic_index: u32) -> bool {
    let y = (10267 * (systematic_index + 1))
        .wrapping_add(isi.wrapping_mul((53591 + systematic_index * 997) | 1));
    raptorq_random(y) % (1 << 20) >= 1_017_662
}

fn raptorq_random(y: u32) -> u32 {
    static TABLES: std::sync::LazyLock<Vec<u32>> = std::sync::LazyLock::new(|| {
        let source = include_str!("../src/schemes/fountain/random.rs");
        let body = source.split_once("RANDOM: [[u32; 256]; 4] =").unwrap().1;
        body.split(|c: char| !c.is_ascii_digit())
            .filter_map(|word| word.parse().ok())
            .take(1024)
            .collect()
    });
    y.to_le_bytes()
        .iter()
        .zip(TABLES.chunks(256))
        .fold(0, |sum, (&byte, table)| sum ^ table[usize::from(byte)])
}

#[test]
fn symbols_chosen_to_inflate_inactivation_are_refused_and_honest_ones_still_decode() {
    let (k, systematic_index) = (56_403, 471);
    let mut decoder =
        BlockDecoder::new(&Engine::new(), &BlockParams::new(Scheme::RaptorQ, k, 0, 1).unwrap())
            .unwrap();
    for esi in
        (k..).filter(|&isi| has_the_highest_degree(isi, systematic_index)).take(k as usize + 5)
    {
        decoder.store(esi, &[0]).unwrap();
    }
    let cost = measure(|| assert!(refusal(decoder.decode()).contains("solver_work limit")));
    assert!(cost.bytes_max < 64 << 20, "{cost:?}");
    (0..k - 100).for_each(|esi| _ = decoder.store(esi, &[0]).unwrap());
    assert!(decoder.decode().is_ok());
}

#[test]
fn solver_work_is_limited_for_every_code_that_solves() {
    for code in codes().into_iter().filter(|code| !code.scheme().name().starts_with("rs-")) {
        let sample = Sample::new(&params(&code, 50, 8), 7);
        let mut decoder =
            sample.decoder(&engine_with(|limits| limits.solver_work = 10), 1..sample.n());
        assert!(refusal(decoder.decode()).contains("solver_work limit is 10"), "{code}");
        sample.feed(&mut decoder, [0]);
        assert!(sample.decodes(&mut decoder));
    }
}

#[test]
fn the_cache_stays_within_its_bytes() {
    let engine = Engine::new().with_cache_bytes(1 << 20);
    let held = measure(|| {
        for k in 100..400 {
            let oti = Oti::builder(Scheme::RaptorQ, k)
                .symbol_size(1)
                .repair(Repair::Symbols(3))
                .build()
                .unwrap();
            BlockEncoder::new(&engine, oti.block(0).unwrap())
                .unwrap()
                .encode(&vec![0; k as usize], k as u32, &mut [0; 3])
                .unwrap();
        }
    });
    assert!(held.bytes_current < 3 << 19, "{held:?}");
}

#[test]
fn rtp_coders_allocate_nothing_for_a_packet() {
    let (engine, mut random, mut packet) = (Engine::new(), Rng::with_seed(8), bytes(1328, 8));
    let mut encoder = rtp::Encoder::new(&engine, rtp::Matrix::new(10, 10).unwrap());
    let mut decoder =
        rtp::Decoder::new(&engine, rtp::Window::new(Duration::from_millis(300))).unwrap();
    let mut stream = |numbers: std::ops::Range<u64>| {
        for number in numbers {
            let (now, len) = (
                Duration::from_millis(number),
                if number < 400 { 1328 } else { random.usize(12..=1328) },
            );
            packet[..4].copy_from_slice(&(0x8021_0000 | number as u32 & 0xFFFF).to_be_bytes());
            if random.f64() > 0.1 {
                decoder.push_media(now, &packet[..len], |_| {}).unwrap();
            }
            encoder
                .push(&packet[..len], |_, fec| decoder.push_fec(now, fec, |_| {}).unwrap())
                .unwrap();
        }
    };
    stream(0..400);
    assert_eq!(measure(|| stream(400..100_000)).count_total, 0);
    assert!(decoder.counters().recovered > 5000 && decoder.counters().lost > 0);
}

#[test]
fn open_blocks_share_a_matrix_that_the_cache_cannot_hold() {
    let code = code(Scheme::LdpcStaircase, &[(Setting::Group, 2)]);
    let choices = Oti::builder(code, 40 * 20_000).symbol_size(1).block_symbols(20_000);
    let oti = choices.repair(Repair::Symbols(1000)).build().unwrap();
    let [one, forty] = [1, 40].map(|blocks: u32| {
        let mut decoder = ObjectDecoder::new(&Engine::new().with_cache_bytes(0), &oti).unwrap();
        let packet = |block: u32| [&(block << 20 | 20_000).to_be_bytes()[..], &[0; 2]].concat();
        measure(|| (0..blocks).for_each(|block| _ = decoder.push(&packet(block)).unwrap()))
            .bytes_current
    });
    assert!(forty < 2 * one, "{one} and {forty}");
}

#[test]
fn raptorq_blocks_share_a_solved_system_that_the_cache_cannot_hold() {
    let (data, choices) = (vec![0; 20 * 20_000], Oti::builder(Scheme::RaptorQ, 20 * 20_000));
    let oti = choices.symbol_size(1).block_symbols(20_000).build().unwrap();
    let encoder = ObjectEncoder::new(&Engine::new().with_cache_bytes(0), &oti, &data).unwrap();
    let load = |block| _ = encoder.packet(PayloadId { block, esi: 20_000 }).unwrap();
    let [first, others] =
        [0..1, 1..20].map(|blocks| measure(|| blocks.for_each(load)).bytes_current);
    // Each block keeps its symbols and a plan that copies them out, but no system of its own.
    assert!(others < 19 * 20_000 * 40, "{first} and {others}");
}

#[test]
fn peeling_and_edge_growth_count_against_the_limits() {
    let oti = Oti::builder(Scheme::LdpcStaircase, 300_000)
        .symbol_size(100)
        .block_symbols(1000)
        .build()
        .unwrap();
    let mut decoder =
        ObjectDecoder::new(&engine_with(|limits| limits.memory = 250_000), &oti).unwrap();
    for packet in &fecund::encode(&oti, &bytes(300_000, 9)).unwrap()[..3] {
        decoder.store(packet).unwrap();
    }
    assert!((0..3).any(|block| decoder.peel(block).is_err()) && decoder.memory() <= 250_000);

    let heavy = code(Scheme::FfLdgm, &[(Setting::N2, 259), (Setting::HeavyShare, 16)]);
    let params = BlockParams::new(heavy, 32_768, 16_384, 1).unwrap();
    assert!(refusal(BlockDecoder::new(&Engine::new(), &params)).contains("matrix_entries"));
}

/// As the limit counts them.
fn matrix_entries(params: &BlockParams) -> u64 {
    match BlockDecoder::new(&engine_with(|limits| limits.matrix_entries = 0), params) {
        Err(Error::Limit { needed, .. }) => needed,
        _ => unreachable!("every matrix has entries"),
    }
}

/// The peak of an attempt on symbols of one byte, less what the docs allow for the matrix.
fn peak_beyond_the_entries(params: &BlockParams, received: usize) -> (u64, fecund::Result<()>) {
    let (sample, mut outcome) = (Sample::new(params, 10), Ok(()));
    let esis = Rng::with_seed(10).choose_multiple(0..sample.n(), received);
    let mut decoder = sample.decoder(&Engine::new(), esis);
    let peak = measure(|| outcome = decoder.decode().map(|block| assert!(block == sample.source)))
        .bytes_max;
    (peak.saturating_sub(60 * matrix_entries(params)), outcome)
}

#[test]
fn an_attempt_takes_60_bytes_for_each_entry_of_the_matrix() {
    for code in codes() {
        let k = if code.get(Setting::RateAdaptive) == Some(1) { 500 } else { 10_000 };
        let params = params(&code, k, 1);
        for share in [0.1, 0.3, 0.9] {
            let received =
                f64::from(params.source_symbols()) + share * f64::from(params.repair_symbols());
            let (peak, outcome) = peak_beyond_the_entries(&params, received as usize);
            assert!(
                peak < 1 << 20 && (outcome.is_ok() || share < 0.9),
                "{code}, {share}: {peak}, {outcome:?}"
            );
        }
    }
    let mostly_repair = BlockParams::new(Scheme::LdpcStaircase, 10, 500_000, 1).unwrap();
    assert_eq!(peak_beyond_the_entries(&mostly_repair, 100).0, 0);
}

#[test]
fn the_largest_core_that_is_admitted_takes_100_megabytes_more() {
    let [admitted, refused] = [92_000, 100_000].map(|k| {
        let params =
            BlockParams::new(code(Scheme::LdpcStaircase, &[(Setting::N1, 10)]), k, k / 2, 1);
        peak_beyond_the_entries(&params.unwrap(), k as usize + 300)
    });
    assert!(admitted.0 < 100_000_000 && admitted.1.is_ok(), "{admitted:?}");
    assert!(refusal(refused.1).contains("solver_work"));
}

#[cfg(feature = "container")]
#[test]
fn a_packet_file_of_large_segments_holds_two_at_a_time() {
    use fecund::container::{Encoder, decode};
    const SEGMENT: u64 = 1130 * 60_000;
    let (data, engine) = (bytes(4 * SEGMENT as usize, 11), Engine::new());
    let choices = Oti::builder(Scheme::RaptorQ, 0).symbol_size(60_000).block_symbols(1130);
    let encoder = Encoder::new(&engine, choices.repair(Repair::Symbols(2)));
    let [mut file, mut rebuilt] = [(); 2].map(|()| Vec::with_capacity(5 * SEGMENT as usize));
    let encoding = measure(|| _ = encoder.encode(&data[..], &mut file).unwrap());
    let decoding = measure(|| _ = decode(&engine, [&file[1..]], &mut rebuilt).unwrap());
    assert!(rebuilt == data);
    assert!(
        encoding.bytes_max.max(decoding.bytes_max) < SEGMENT * 5 / 2,
        "{encoding:?} {decoding:?}"
    );
}
