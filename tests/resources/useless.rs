//! Streams of symbols that follow from those which a decoder already has.

use std::ops::Range;

use allocation_counter::measure;
use fecund::{BlockDecoder, BlockEncoder, BlockParams, Code, Engine, Error, Intake, Scheme};

use crate::common::{bytes, refusal};
use crate::limits::engine_with;

fn loaded(params: &BlockParams, source: &[u8]) -> BlockEncoder {
    let mut encoder = BlockEncoder::new(&Engine::new(), params).unwrap();
    encoder.load(source).unwrap();
    encoder
}

/// Those of `esis` that cannot tell two blocks apart which differ in the source symbols `unseen`.
fn blind_to(params: &BlockParams, unseen: Range<u32>, esis: Range<u32>) -> Vec<u32> {
    let k = params.source_symbols();
    let p = params.repair_symbols();
    let difference = Vec::from_iter((0..k).map(|esi| u8::from(unseen.contains(&esi))));
    let encoder = loaded(&BlockParams::new(params.code(), k, p, 1).unwrap(), &difference);
    let mut symbol = [0];
    esis.filter(|&esi| encoder.symbol(esi, &mut symbol).is_ok() && symbol == [0]).collect()
}

/// Pushes a stream that cannot decode, and then source symbols until it does. Returns the most
/// memory that the decoder held, and how many source symbols it took.
fn flood(params: &BlockParams, stream: &[u32]) -> (u64, usize) {
    let source = bytes(params.block_size(), 1);
    let encoder = loaded(params, &source);
    let mut symbol = vec![0; params.symbol_size()];
    let engine = Engine::new();
    let mut sources = 0;
    let mut feed = |decoder: &mut BlockDecoder, esi| {
        encoder.symbol(esi, &mut symbol).unwrap();
        decoder.push(esi, &symbol).unwrap()
    };
    // The matrix and the solver's buffers are the engine's, so a first decoder has them made.
    let mut first = BlockDecoder::new(&engine, params).unwrap();
    stream
        .iter()
        .take(4 * params.source_symbols() as usize + 2000)
        .for_each(|&esi| _ = feed(&mut first, esi));
    let mut decoder = BlockDecoder::new(&engine, params).unwrap();
    let peak = measure(|| {
        for &esi in stream {
            assert_eq!(feed(&mut decoder, esi), Intake::Accepted);
        }
    });
    while decoder.decode().is_err() {
        feed(&mut decoder, sources);
        sources += 1;
    }
    assert!(decoder.decode().unwrap() == source);
    (peak.bytes_max, sources as usize)
}

#[test]
fn memory_stays_near_the_blocks_size_and_no_rank_is_lost() {
    for (code, k, p, unseen, esis, most_symbols) in [
        ("raptorq", 4, 0, 0..1, 4..1 << 24, 150),
        ("raptorq", 500, 0, 0..1, 500..1 << 22, 3000),
        ("raptorq-la layers=2,2", 4, 0, 0..1, 4..1 << 22, 150),
        ("raptor", 4, 0, 0..1, 4..1 << 16, 150),
        ("raptor", 1000, 0, 0..1, 1000..1 << 16, 6000),
        ("ldpc-staircase", 4, 20_000, 0..4, 4..20_004, 1200),
        ("ldpc-triangle", 4, 20_000, 0..1, 4..20_004, 3000),
        ("gldpc base-repair=9000", 4, 20_000, 0..4, 4..20_004, 1200),
        ("ff-ldgm", 4, 20_000, 0..1, 4..20_004, 1200),
        ("s-ldpc", 4, 2800, 0..1, 4..2804, 200),
    ] {
        let params = BlockParams::new(code.parse::<Code>().unwrap(), k, p, 1400).unwrap();
        let stream = blind_to(&params, unseen, esis);
        assert!(stream.len() as u64 > 3 * most_symbols, "{code}: {}", stream.len());
        let (peak, sources) = flood(&params, &stream);
        assert!(peak < most_symbols * 1400, "{code}, K = {k}: {peak}");
        // A decoder drops nothing before its first attempt, and needs no fewer source symbols.
        let mut whole = BlockDecoder::new(&Engine::new(), &params).unwrap();
        (0..sources as u32 - 1).chain(stream).for_each(|esi| _ = whole.store(esi, &[0; 1400]));
        assert!(whole.decode().is_err(), "{code}");
    }
}

#[test]
fn useful_symbols_among_the_useless_are_kept() {
    let params = BlockParams::new(Scheme::Raptor, 40, 0, 1400).unwrap();
    let hide = |unseen: u32| blind_to(&params, unseen..unseen + 1, 40..1 << 16);
    // Each stretch of the stream knows of one more source symbol than the stretch before it.
    let blind = Vec::from_iter((0..7).map(hide));
    let mut stream = Vec::new();
    for hidden in (1..=7).rev() {
        let is_blind = |esi: &u32| blind[..hidden].iter().all(|own| own.binary_search(esi).is_ok());
        let is_new =
            |esi: &u32| blind.get(hidden).is_none_or(|own| own.binary_search(esi).is_err());
        let old =
            (40..1 << 16).filter(|esi| blind.iter().all(|own| own.binary_search(esi).is_ok()));
        stream.extend((40..1 << 16).filter(is_blind).find(is_new).filter(|_| hidden < 7));
        stream.extend(old.skip(stream.len()).take(70));
    }
    assert!(stream.len() > 400);
    let (peak, sources) = flood(&params, &stream);
    assert!(peak < 300 * 1400 && sources == 1, "{peak}, {sources}");
}

#[test]
fn a_layer_keeps_the_symbols_that_decode_it_without_the_layers_above() {
    let code: Code = "raptorq-la layers=5,5".parse().unwrap();
    let params = BlockParams::new(code, 10, 0, 64).unwrap();
    let source = bytes(640, 2);
    let encoder = loaded(&params, &source);
    let mut symbol = [0; 64];
    let top = blind_to(&params, 9..10, 10..300_000);
    let base = &params.layers()[0].repair;
    let mut decoder = BlockDecoder::new(&Engine::new(), &params).unwrap();
    for esi in
        top[..500].iter().copied().chain(base.clone().take(6)).chain(top[500..].iter().copied())
    {
        encoder.symbol(esi, &mut symbol).unwrap();
        assert_eq!(decoder.push(esi, &symbol), Ok(Intake::Accepted));
    }
    assert!(refusal(decoder.decode()).contains("at least 1 more"));
    assert_eq!(decoder.decode_layers(), Ok(&source[..320]));
}

#[test]
fn useless_symbols_leave_enough_work_for_a_useful_one() {
    let params = BlockParams::new(Scheme::RaptorQ, 26, 0, 1).unwrap();
    let useless = blind_to(&params, 0..1, 26..2_000_000);
    assert!(useless.len() > 5000);
    let engine = engine_with(|limits| limits.solver_work = 20_000_000);
    let mut decoder = BlockDecoder::new(&engine, &params).unwrap();
    for esi in (1..26).chain(useless[1..].iter().copied()) {
        assert_eq!(decoder.push(esi, &[0]), Ok(Intake::Accepted));
    }
    decoder.store(2_000_000, &[0]).unwrap();
    assert_eq!(decoder.decode(), Ok(&[0; 26][..]));

    let mut decoder = BlockDecoder::new(&engine, &params).unwrap();
    let mut errors = (1..26)
        .chain(useless)
        .filter_map(|esi| decoder.store(esi, &[0]).and_then(|_| decoder.decode().map(drop)).err());
    assert!(
        errors.any(|error| matches!(error, Error::Limit { limit: "solver_work", .. })),
        "a caller who insists on a solve for each symbol is stopped"
    );
}
