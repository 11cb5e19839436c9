//! What coders allocate on honest input.

use std::time::Duration;

use allocation_counter::measure;
use fastrand::Rng;
use fecund::{
    BlockDecoder, BlockEncoder, BlockParams, Code, Engine, Intake, ObjectDecoder, ObjectEncoder,
    Oti, PayloadId, Repair, Scheme, Setting, rtp,
};

use crate::common::{Sample, bytes, code, codes, params};

#[test]
fn warm_block_coders_allocate_nothing() {
    let large = |code: &Code| if code.get(Setting::RateAdaptive) == Some(1) { 500 } else { 1500 };
    for (code, k) in codes().iter().flat_map(|code| [(code, 20), (code, large(code))]) {
        let engine = Engine::new();
        let sample = Sample::new(&params(code, k, 40), 1);
        let mut random = Rng::with_seed(1);
        let mut encoder = BlockEncoder::new(&engine, &sample.params).unwrap();
        let mut decoder = sample.decoder(&engine, []);
        let mut repair = sample.repair.clone();
        let mut symbol = sample.symbol(sample.k()).to_vec();
        let mut decoded = 0;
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
        let engine = Engine::new();
        let sample = Sample::new(&params(code, k, 40), 1);
        let mut random = Rng::with_seed(1);
        let encoder = BlockEncoder::new(&engine, &sample.params).unwrap();
        let decoder = sample.decoder(&engine, []);
        let mut output = vec![vec![0; 64]; sample.n() as usize];
        let mut is_lost = vec![false; sample.n() as usize];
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
        let encoder = BlockEncoder::new(&Engine::new(), &sample.params).unwrap();
        let mut repair = sample.repair.clone();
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
        let mut encoder = BlockEncoder::new(engine, &params).unwrap();
        let mut block = vec![0; k as usize];
        encoder.encode(&block, k, &mut [0]).unwrap();
        encoder.load(&block).unwrap();
        let missing = Vec::from_iter(0..k.min(30));
        let esis = Vec::from_iter(k..k + 34);
        BlockDecoder::new(engine, &params)
            .unwrap()
            .decode_in_place(&mut block, &missing, &esis, &[0; 34])
            .unwrap();
    };
    // A twin without a cache shows what the scratch memory comes to.
    let sizes = padded_sizes();
    let twin = Engine::new().with_cache_bytes(0);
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
            let oti = choices.repair(Repair::Symbols(24)).build().unwrap();
            let data = bytes(64 * k as usize, k);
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
        let sample = Sample::new(&BlockParams::new(scheme, 24, 8, 2).unwrap(), 4);
        let mut random = Rng::with_seed(4);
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
    let engine = Engine::new();
    let mut random = Rng::with_seed(8);
    let mut packet = bytes(1328, 8);
    let mut encoder = rtp::Encoder::new(&engine, rtp::Matrix::new(10, 10).unwrap());
    let mut decoder =
        rtp::Decoder::new(&engine, rtp::Window::new(Duration::from_millis(300))).unwrap();
    let mut stream = |numbers: std::ops::Range<u64>| {
        for number in numbers {
            let now = Duration::from_millis(number);
            let len = if number < 400 { 1328 } else { random.usize(12..=1328) };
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
fn a_raptorq_stream_decoder_is_bounded_whatever_repair_declares() {
    let mut window = rtp::Window::new(Duration::from_secs(1000));
    window.packets = 4096;
    let engine = Engine::new();
    let mut random = Rng::with_seed(9);
    let mut packet = bytes(19 + 1408, 9);
    let mut decoder = rtp::Decoder::raptorq(&engine, window, Default::default()).unwrap();
    packet[..4].copy_from_slice(&[0x80, 97, 0, 0]);
    decoder.push_media(Duration::ZERO, &packet[..100], |_| {}).unwrap();
    let used = measure(|| {
        for index in 0..60_000 {
            // A few blocks that fill up, and then ever new ones.
            let (first, symbols) = if index < 20_000 {
                (index as u16 % 2, 2000)
            } else {
                (random.u16(..2000), random.u16(..) >> random.u8(..8))
            };
            packet[12..16].copy_from_slice(&[first.to_be_bytes(), symbols.to_be_bytes()].concat());
            random.fill(&mut packet[16..19]);
            _ = decoder.push_fec(Duration::from_millis(index), &packet, |_| {});
        }
    });
    assert!(decoder.counters().fec > 30_000 && decoder.counters().recovered == 0);
    assert!(used.bytes_max < 3 * 4096 * 2048, "{used:?}");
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
    let data = vec![0; 20 * 20_000];
    let choices = Oti::builder(Scheme::RaptorQ, 20 * 20_000);
    let oti = choices.symbol_size(1).block_symbols(20_000).build().unwrap();
    let encoder = ObjectEncoder::new(&Engine::new().with_cache_bytes(0), &oti, &data).unwrap();
    let load = |block| _ = encoder.packet(PayloadId { block, esi: 20_000 }).unwrap();
    let [first, others] =
        [0..1, 1..20].map(|blocks| measure(|| blocks.for_each(load)).bytes_current);
    // Each block keeps its symbols and a plan that copies them out, but no system of its own.
    assert!(others < 19 * 20_000 * 40, "{first} and {others}");
}

#[cfg(feature = "container")]
#[test]
fn a_packet_file_of_large_segments_holds_two_at_a_time() {
    use fecund::container::{Encoder, decode};
    const SEGMENT: u64 = 1130 * 60_000;
    let data = bytes(4 * SEGMENT as usize, 11);
    let engine = Engine::new();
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

#[test]
fn a_relay_neither_copies_its_block_nor_solves_it_again() {
    for code in codes() {
        let sample = Sample::new(&params(&code, 100, 1281), 12);
        let mut decoder = BlockDecoder::for_relay(&Engine::new(), &sample.params).unwrap();
        sample.feed(&mut decoder, 1..sample.n());
        assert!(sample.decodes(&mut decoder));
        let handover = measure(|| drop(decoder.take_encoder().unwrap()));
        assert!(handover.bytes_total < 1281, "{code}: {handover:?}");
    }
}
