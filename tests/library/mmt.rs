//! Code points, Reed-Solomon, S-LDPC and the 2022-1 block code.

use fastrand::Rng;
use fecund::{BlockEncoder, BlockParams, Engine, Oti, Repair, Scheme, Setting};
use fecund_kernels::gf256::{exp, inv, mul};

use crate::common::{Sample, bytes, code, refusal};
use crate::simulate::{run, simulation};

const REED_SOLOMON: [Scheme; 2] = [Scheme::RsCauchy, Scheme::RsVandermonde];

#[test]
fn schemes_are_found_by_name_and_number() {
    let by_point: Vec<_> =
        (1..=6).map(|point| Scheme::from_code_point(point).unwrap().name()).collect();
    assert_eq!(
        by_point,
        ["rs-cauchy", "s-ldpc", "raptorq", "raptorq-la", "ff-ldgm", "smpte2022-1"]
    );
    let by_id: Vec<_> = (3..=6).map(|id| Scheme::from_encoding_id(id).unwrap().name()).collect();
    assert_eq!(by_id, ["ldpc-staircase", "ldpc-triangle", "rs-vandermonde", "raptorq"]);
    for reserved in [0, 7, 255] {
        assert!(refusal(Scheme::from_code_point(reserved)).contains("reserved"));
        assert!(refusal(Scheme::from_encoding_id(reserved)).contains("FEC Encoding ID"));
    }
    assert!(
        Scheme::ALL.len() == 14
            && Scheme::ALL.iter().all(|&scheme| scheme.name().parse() == Ok(scheme))
    );
}

#[test]
fn the_cauchy_example() {
    let params = BlockParams::new(Scheme::RsCauchy, 4, 4, 1).unwrap();
    let mut repair = [0; 4];
    BlockEncoder::new(&Engine::new(), &params)
        .unwrap()
        .encode(&[1, 2, 3, 4], 4, &mut repair)
        .unwrap();
    assert_eq!(repair, [0xCC, 0xCE, 0x83, 0x20]);
}

#[test]
fn reed_solomon_follows_its_definition_for_every_k() {
    for k in 1..=255 {
        let p = 255 - k;
        let source = bytes(k as usize, 1);
        let cauchy = (0..p).map(|j| {
            (0..k).zip(&source).fold(0, |sum, (i, &s)| sum ^ mul(s, inv(exp(254 - i) ^ exp(j))))
        });
        assert!(
            cauchy.eq(Sample::new(&BlockParams::new(Scheme::RsCauchy, k, p, 1).unwrap(), 1).repair),
            "K = {k}"
        );

        // The symbols are the values of one polynomial of degree below K.
        let value_at = |x: u8| source.iter().fold(0, |sum, &coefficient| mul(sum, x) ^ coefficient);
        let values: Vec<_> = [0].into_iter().chain((0..254).map(exp)).map(value_at).collect();
        let params = BlockParams::new(Scheme::RsVandermonde, k, p, 1).unwrap();
        let mut repair = vec![0; p as usize];
        BlockEncoder::new(&Engine::new(), &params)
            .unwrap()
            .encode(&values[..k as usize], k, &mut repair)
            .unwrap();
        assert_eq!(repair, values[k as usize..], "K = {k}");
    }
    assert!(refusal(BlockParams::new(Scheme::RsCauchy, 200, 56, 1)).contains("at most 255"));
}

#[test]
fn any_k_symbols_of_a_small_code_decode() {
    let engine = Engine::new();
    for (scheme, n) in
        REED_SOLOMON.into_iter().flat_map(|scheme| (1..=14).map(move |n| (scheme, n)))
    {
        let samples: Vec<_> = (1..=n)
            .map(|k| Sample::new(&BlockParams::new(scheme, k, n - k, 3).unwrap(), 2))
            .collect();
        for subset in 1_u32..1 << n {
            let sample = &samples[subset.count_ones() as usize - 1];
            assert!(sample.decodes(
                &mut sample.decoder(&engine, (0..n).filter(|esi| subset >> esi & 1 == 1))
            ));
        }
    }
}

#[test]
fn any_k_symbols_of_every_larger_code_decode() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(3);
    for (k, p) in (1..255).flat_map(|k| (1..=255 - k).map(move |p| (k, p))) {
        let scheme =
            if k + p == 255 || (k + p) % 8 == 0 { &REED_SOLOMON[..] } else { &REED_SOLOMON[..1] };
        for &scheme in scheme {
            let sample = Sample::new(&BlockParams::new(scheme, k, p, 1).unwrap(), 3);
            let esis = random.choose_multiple(0..k + p, k as usize);
            assert!(sample.decodes(&mut sample.decoder(&engine, esis)));
        }
    }
}

#[test]
fn reed_solomon_has_the_wire_formats_of_rfc_5510() {
    let oti = Oti::builder(Scheme::RsVandermonde, 0x01_2345)
        .symbol_size(0x100)
        .block_symbols(73)
        .repair(Repair::Symbols(7))
        .build()
        .unwrap();
    let wire = [0, 0, 0, 1, 0x23, 0x45, 1, 0, 73, 80];
    assert_eq!(oti.to_standard_bytes().unwrap(), wire);
    assert_eq!(Oti::from_standard_bytes(Scheme::RsVandermonde, &wire).as_ref(), Ok(&oti));
    let attributes = oti.to_fdt_attributes().unwrap();
    assert_eq!(
        Oti::from_fdt_attributes(|name| attributes
            .iter()
            .find(|pair| pair.0 == name)
            .map(|pair| &*pair.1))
        .as_ref(),
        Ok(&oti)
    );
    assert_eq!(
        fecund::encode(&oti, &bytes(0x01_2345, 4)).unwrap().last().unwrap()[..4],
        [0, 0, 3, 79]
    );
    for (tail, field) in [([0, 9], "(B) is 0"), ([9, 8], "max_n is 8")] {
        assert!(
            refusal(Oti::from_standard_bytes(Scheme::RsVandermonde, &[&wire[..8], &tail].concat()))
                .contains(field)
        );
    }
    assert!(
        refusal(Oti::builder(Scheme::RsCauchy, 9).build().unwrap().to_standard_bytes())
            .contains("no standard OTI")
    );
}

#[test]
fn reed_solomon_blocks_shrink_to_make_room_for_repair() {
    let choices = Oti::builder(Scheme::RsCauchy, 10_000_000).repair(Repair::Ratio(1.0));
    let params = choices.build().unwrap().block(0).unwrap().clone();
    assert!(
        (120..=127).contains(&params.source_symbols())
            && params.repair_symbols() == params.source_symbols()
    );
    assert!(refusal(choices.block_symbols(200).build()).contains("at most 255"));
}

#[test]
fn s_ldpc_overheads_are_those_of_a_literal_implementation() {
    for (k, p, expected) in [(400, 40, 1.7), (1600, 160, 1.7), (6400, 640, 2.2), (1000, 100, 2.9)] {
        let overhead = run(simulation(Scheme::SLdpc, k, p).trials(600)).overhead().unwrap();
        assert!((overhead.value - expected).abs() < 0.5, "{k} + {p}: {overhead:?}");
    }
}

#[test]
fn s_ldpc_decodes_at_every_scale_and_split() {
    for k in [1, 200, 201, 400, 401, 800, 801, 1600, 1601, 3200, 3201, 6400] {
        for p in [k / 4 + 20, k + 1, 3 * k + 7] {
            let sample = Sample::new(&BlockParams::new(Scheme::SLdpc, k, p.max(20), 4).unwrap(), 5);
            assert!(
                sample.decodes(
                    &mut sample
                        .decoder(&Engine::new(), (0..sample.n()).filter(|esi| esi % 23 != 0))
                ),
                "{k} + {p}"
            );
        }
    }
}

#[test]
fn smpte_repair_is_the_columns_and_then_the_rows() {
    for (columns, rows, k) in [(5, 4, 20), (1, 4, 4), (20, 5, 93), (255, 255, 65_025)] {
        let code = code(Scheme::Smpte2022, &[(Setting::Columns, columns), (Setting::Rows, rows)]);
        let sample = Sample::new(&BlockParams::new(&code, k, columns + rows, 1).unwrap(), 6);
        let mut expected = vec![0; (columns + rows) as usize];
        for (esi, byte) in (0..).zip(&sample.source) {
            expected[(esi % columns) as usize] ^= byte;
            expected[(columns + esi / columns) as usize] ^= byte;
        }
        assert_eq!(sample.repair, expected);

        let columns_only = code.with(Setting::ColumnsOnly, 1).unwrap();
        let oti = Oti::builder(&columns_only, k.into()).symbol_size(1).build().unwrap();
        let sample = Sample::new(oti.block(0).unwrap(), 6);
        assert_eq!(sample.repair, expected[..columns as usize]);
        assert!(
            sample.decodes(&mut sample.decoder(
                &Engine::new(),
                (0..sample.n()).filter(|esi| !(2..2 + columns).contains(esi))
            )),
            "a burst of L"
        );
    }
    assert!(refusal(BlockParams::new(Scheme::Smpte2022, 101, 20, 1)).contains("columns × rows"));
}

#[test]
fn smpte_meets_a_small_expected_loss_and_refuses_a_large_one() {
    let choices =
        |loss| Oti::builder(Scheme::Smpte2022, 100_000).repair(Repair::ExpectedLoss(loss)).build();
    assert!(choices(0.001).unwrap().block(0).unwrap().repair_symbols() <= 20);
    assert!(refusal(choices(0.1)).contains("expected loss of 10%"));
    let oti =
        Oti::builder(Scheme::Smpte2022, 1_000_000).repair(Repair::Ratio(0.5)).build().unwrap();
    assert_eq!(oti.code().to_string(), "smpte2022-1 columns=4 rows=4");
}
