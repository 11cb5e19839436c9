//! Coding in the caller's own buffers: scattered packets, and several blocks in one call.

use fastrand::Rng;
use fecund::{BlockDecoder, BlockEncoder, BlockParams, Engine, Error, Kernel, Scheme};

use crate::common::{Sample, bytes, codes, params, refusal};

const UNTOUCHED: u8 = 0xEE;

/// Packets of unequal lengths, and the block that they make when padded.
fn ragged(params: &BlockParams, random: &mut Rng) -> (Vec<Vec<u8>>, Sample) {
    let size = params.symbol_size();
    let mut sample = Sample::new(params, random.u64(..));
    let least = random.usize(..=size);
    let packets = sample.source.chunks_mut(size).map(|symbol| {
        let len = [size, random.usize(least..=size), least / 2][random.usize(..7) / 3];
        symbol[len..].fill(0);
        symbol[..len].to_vec()
    });
    let packets = packets.collect();
    let encoder = BlockEncoder::new(&Engine::new(), params).unwrap();
    encoder.encode(&sample.source, sample.k(), &mut sample.repair).unwrap();
    (packets, sample)
}

fn holds(buffer: &[u8], symbol: &[u8]) -> bool {
    buffer.strip_prefix(symbol).is_some_and(|rest| rest.iter().all(|&byte| byte == UNTOUCHED))
}

/// Encodes and decodes scattered packets, and compares both with the contiguous calls.
fn check_scattered(engine: &Engine, params: &BlockParams, random: &mut Rng) {
    let (packets, sample) = ragged(params, random);
    let k = sample.k();
    let size = params.repair_symbol_size();
    let mut buffers = |count: usize| -> Vec<_> {
        (0..count).map(|_| vec![UNTOUCHED; size + random.usize(..3)]).collect()
    };
    let mut repair = buffers(params.repair_symbols() as usize);
    let mut rebuilt = buffers(k as usize);
    BlockEncoder::new(engine, params).unwrap().encode_scattered(&packets, k, &mut repair).unwrap();
    assert!(
        (k..).zip(&repair).all(|(esi, buffer)| holds(buffer, sample.symbol(esi))),
        "{params:?} on {engine:?}"
    );

    let loss = 0.6 * random.f64().powi(2);
    let mut esis: Vec<_> = (0..sample.n()).filter(|_| random.f64() > loss).collect();
    esis.extend_from_within(..esis.len() / 4);
    random.shuffle(&mut esis);
    let mut lost: Vec<_> = (0..k).filter(|esi| !esis.contains(esi) && random.f64() < 0.8).collect();
    random.shuffle(&mut lost);
    let received = esis.iter().map(|&esi| {
        (esi, packets.get(esi as usize).map_or_else(|| sample.symbol(esi), Vec::as_slice))
    });
    let outcome = BlockDecoder::new(engine, params)
        .unwrap()
        .decode_scattered(received, lost.iter().copied().zip(&mut rebuilt));
    if lost.is_empty() || sample.decodes(&mut sample.decoder(engine, esis)) {
        assert_eq!(outcome, Ok(()));
        assert!(
            lost.iter().zip(&rebuilt).all(|(&esi, buffer)| holds(buffer, sample.symbol(esi))),
            "{params:?} on {engine:?}"
        );
    } else {
        assert!(matches!(outcome, Err(Error::NotEnough { .. })), "{outcome:?}");
        assert!(rebuilt.iter().all(|buffer| holds(buffer, &[])));
    }
}

#[test]
fn scattered_packets_give_the_bytes_of_a_padded_block() {
    let mut random = Rng::with_seed(1);
    for kernel in Kernel::available() {
        let engine = Engine::new().with_kernel(kernel);
        for code in codes() {
            for (k, size) in [(1, 1), (9, 4100), (40, 63), (60, 1316), (400, 200)] {
                check_scattered(&engine, &params(&code, k, size), &mut random);
            }
        }
    }
}

#[test]
fn scattered_packets_of_a_large_block_are_shared_among_threads() {
    let engine = Engine::new().with_threads(3).unwrap();
    let mut random = Rng::with_seed(2);
    let large = BlockParams::new(Scheme::RaptorQ, 3000, 900, 1399).unwrap();
    for params in codes().iter().map(|code| params(code, 80, 65_531)).chain(vec![large; 3]) {
        check_scattered(&engine, &params, &mut random);
    }
}

#[test]
fn bad_scattered_arguments_are_named_and_change_nothing() {
    let sample = Sample::new(&BlockParams::new(Scheme::RsCauchy, 3, 2, 4).unwrap(), 3);
    let engine = Engine::new();
    let mut output = [[UNTOUCHED; 4]; 3];
    let encoder = BlockEncoder::new(&engine, &sample.params).unwrap();
    let decoder = sample.decoder(&engine, []);
    let source = || sample.source.chunks(4);
    for (outcome, message) in [
        (
            encoder.encode_scattered(source().take(2), 3, &mut output[..1]),
            "number of source symbols is 2",
        ),
        (
            encoder.encode_scattered(source().cycle(), 3, &mut output[..1]),
            "number of source symbols is 4",
        ),
        (
            encoder.encode_scattered(sample.source.chunks(5), 3, &mut output[..1]),
            "source symbol has 5 bytes",
        ),
        (encoder.encode_scattered(source(), 2, &mut output[..1]), "repair ESI is 2"),
        (encoder.encode_scattered(source(), 3, &mut output), "ESI is 5"),
        (
            encoder.encode_scattered(source(), 3, output.as_flattened_mut()[..7].chunks_mut(4)),
            "repair buffer has 3 bytes",
        ),
    ] {
        assert!(refusal(outcome.clone()).contains(message), "{outcome:?}");
    }
    let received = [1, 2, 3].map(|esi| (esi, sample.symbol(esi)));
    let with = |extra: (u32, &'static [u8])| received.into_iter().chain([extra]);
    for (outcome, message) in [
        (
            decoder.decode_scattered(with((4, &[0; 3])), (0..).zip(&mut output[..1])),
            "repair symbol has 3 bytes",
        ),
        (
            decoder.decode_scattered(with((1, &[0; 5])), (0..).zip(&mut output[..1])),
            "source symbol has 5 bytes",
        ),
        (decoder.decode_scattered(with((5, &[0; 4])), (0..).zip(&mut output[..1])), "ESI is 5"),
        (
            decoder.decode_scattered(received, (0..).zip(&mut output[..2])),
            "lost ESI 1 was received",
        ),
        (
            decoder.decode_scattered(received, [0, 0].into_iter().zip(&mut output)),
            "lost ESI 0 is given twice",
        ),
        (decoder.decode_scattered(received, (3..).zip(&mut output)), "lost ESI is 3"),
        (
            decoder.decode_scattered(received, [(0, &mut output[0][..3])]),
            "symbol buffer has 3 bytes",
        ),
        (
            decoder.decode_scattered(received[1..].iter().copied(), (0..).zip(&mut output[..1])),
            "at least 1 more",
        ),
    ] {
        assert!(refusal(outcome.clone()).contains(message), "{outcome:?}");
    }
    assert_eq!(output, [[UNTOUCHED; 4]; 3]);
    decoder.decode_scattered(with((1, &[0; 4])), [(0, &mut output[0])]).unwrap();
    assert_eq!(output[0], sample.symbol(0));
}

#[test]
fn several_blocks_in_one_call_equal_a_call_for_each() {
    let engines = [Engine::new(), Engine::new().with_threads(3).unwrap()];
    for (code, (k, size, count)) in
        codes().iter().flat_map(|code| [(code, (300, 37, 3)), (code, (50, 3001, 40))])
    {
        let samples: Vec<_> =
            (0..count).map(|seed| Sample::new(&params(code, k, size), seed)).collect();
        let sources: Vec<_> = samples.iter().map(|sample| &sample.source).collect();
        for engine in &engines {
            let encoder = BlockEncoder::new(engine, &samples[0].params).unwrap();
            let first = samples[0].k();
            let mut repairs = vec![vec![UNTOUCHED; samples[0].repair.len()]; sources.len()];
            assert!(
                refusal(encoder.encode_blocks(&sources[1..], first, &mut repairs))
                    .contains("number of repair buffers")
            );
            repairs[2].push(UNTOUCHED);
            assert!(
                refusal(encoder.encode_blocks(&sources, first, &mut repairs))
                    .contains("repair buffer has")
            );
            assert!(repairs.iter().all(|buffer| holds(buffer, &[])));
            repairs[2].pop();
            encoder.encode_blocks(&sources[..0], first, &mut repairs[..0]).unwrap();
            encoder.encode_blocks(&sources, first, &mut repairs).unwrap();
            assert!(
                repairs.iter().eq(samples.iter().map(|sample| &sample.repair)),
                "{code} on {engine:?}"
            );
        }
    }
}

#[test]
fn a_symbol_goes_to_the_start_of_a_larger_buffer() {
    for code in codes() {
        let sample = Sample::new(&params(&code, 20, 50), 4);
        let mut encoder = BlockEncoder::new(&Engine::new(), &sample.params).unwrap();
        encoder.load(&sample.source).unwrap();
        for esi in [0, sample.n() - 1] {
            let mut buffer = [UNTOUCHED; 1500];
            encoder.symbol(esi, &mut buffer).unwrap();
            assert!(holds(&buffer, sample.symbol(esi)), "{code}");
            assert!(
                refusal(encoder.symbol(esi, &mut buffer[..49]))
                    .contains("symbol buffer has 49 bytes")
            );
        }
    }
}

#[test]
fn a_buffer_of_any_length_and_content_can_hold_a_decoders_block() {
    let sample = Sample::new(&BlockParams::new(Scheme::RaptorQ, 30, 8, 300).unwrap(), 5);
    for len in [0, 450, 9000, 20_000] {
        let mut buffer = bytes(20_000, 6);
        buffer.truncate(len);
        let mut decoder =
            BlockDecoder::with_buffer(&Engine::new(), &sample.params, buffer).unwrap();
        sample.feed(&mut decoder, [1, 9, 3].into_iter().chain(5..28).chain(30..38));
        assert_eq!(decoder.source_symbol(1), Some(sample.symbol(1)));
        assert!(sample.decodes(&mut decoder));
    }
}
