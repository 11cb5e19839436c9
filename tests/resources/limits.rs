//! The limits on what parameters and symbols from strangers can cost.

use allocation_counter::measure;
use fastrand::Rng;
use fecund::{
    BlockDecoder, BlockParams, Engine, Error, Intake, Limits, ObjectDecoder, Oti, Scheme, Setting,
};

use crate::common::{Sample, bytes, code, codes, fixed_source_symbols, params, refusal};

pub(crate) fn engine_with(change: impl FnOnce(&mut Limits)) -> Engine {
    let mut limits = Limits::default();
    change(&mut limits);
    Engine::new().with_limits(limits)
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
            let mut decoder = ObjectDecoder::new(&engine, &oti).unwrap();
            let mut rebuilt = vec![0; data.len()];
            let mut refusals = 0;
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

/// The LT degree of an ISI (RFC 6330 section 5.3.5.4) is 30 when this holds.
fn has_the_highest_degree(isi: u32, systematic_index: u32) -> bool {
    let y = (10267 * (systematic_index + 1))
        .wrapping_add(isi.wrapping_mul((53591 + systematic_index * 997) | 1));
    raptorq_random(y) % (1 << 20) >= 1_017_662
}

fn raptorq_random(y: u32) -> u32 {
    static TABLES: std::sync::LazyLock<Vec<u32>> = std::sync::LazyLock::new(|| {
        let source = include_str!("../../src/schemes/fountain/random.rs");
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
    let k = 56_403;
    let systematic_index = 471;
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
    let sample = Sample::new(params, 10);
    let mut outcome = Ok(());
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

#[test]
fn a_checking_decoder_stays_within_its_memory() {
    const LIMIT: u64 = 2 << 20;
    let mut limits = Limits::default();
    limits.memory = LIMIT;
    let engine = Engine::new().with_limits(limits);
    for code in ["raptorq", "raptorq sub-blocks=2"] {
        let choices = Oti::builder(code.parse::<fecund::Code>().unwrap(), 100 << 10);
        let oti = choices.symbol_size(1024).build().unwrap();
        let packet = |esi: u32, byte: u8| [&esi.to_be_bytes()[..], &[byte; 1024]].concat();
        let mut decoder = ObjectDecoder::new(&engine, &oti).unwrap();
        decoder.set_checking(true).unwrap();

        // Neither one symbol many times, nor many symbols with one ESI, take more than a few.
        for round in 0..100_000 {
            decoder.store(&packet(7, 0)).unwrap();
            let mut copy = packet(200, 0);
            copy[4 + round % 1024] = 1;
            decoder.store(&copy).unwrap();
        }
        assert!(decoder.memory() < 250_000, "{}", decoder.memory());
        decoder.store_all((0..110).map(|esi| packet(esi, 0))).unwrap();
        decoder.correct().unwrap();

        // Symbols after completion are kept until the limit refuses them.
        let peak = measure(|| {
            let refused = (1000..5000).find_map(|esi| decoder.push(&packet(esi, 0)).err());
            assert!(matches!(refused, Some(Error::Limit { limit: "memory", .. })));
            assert!((LIMIT * 9 / 10..=LIMIT).contains(&decoder.memory()));
            _ = decoder.push(&packet(7, 1));
            assert!(matches!(decoder.correct(), Err(Error::Limit { limit: "memory", .. })));
        });
        // The counter takes a buffer that grows for two.
        assert!(peak.bytes_max < 2 * LIMIT + LIMIT / 4, "{}", peak.bytes_max);
    }
}
