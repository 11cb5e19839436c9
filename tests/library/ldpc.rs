//! RFC 5170, against a transcription of its pseudocode on a dense matrix.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use fecund::{
    BlockParams, Code, Decoding, Engine, Intake, ObjectDecoder, Oti, Repair, Scheme, Setting,
};

use crate::common::{Sample, bytes, code, codes, params, refusal};

pub(crate) struct Literal {
    pub(crate) rows: Vec<BTreeSet<usize>>,
    pub(crate) txseq_to_id: Vec<usize>,
}

impl Literal {
    pub(crate) fn new(k: usize, m: usize, n1: usize, mut seed: u64, triangle: bool) -> Self {
        let mut rand = |bound: usize| {
            seed = seed * 16807 % 0x7FFF_FFFF;
            (bound as f64 * seed as f64 / 2147483647.0) as usize
        };
        let mut rows = vec![BTreeSet::new(); m];
        let (mut u, mut t): (Vec<_>, _) = ((0..n1 * k).map(|h| h % m).collect(), 0);
        for j in (0..k).flat_map(|j| vec![j; n1]) {
            if u[t..].iter().any(|&row| !rows[row].contains(&j)) {
                let i = std::iter::repeat_with(|| t + rand(n1 * k - t))
                    .find(|&i| rows[u[i]].insert(j))
                    .unwrap();
                u[i] = u[t];
                t += 1;
            } else {
                while !rows[rand(m)].insert(j) {}
            }
        }
        for row in &mut rows {
            while row.len() < 2.min(k) {
                row.insert(rand(k));
            }
        }
        for (i, row) in rows.iter_mut().enumerate() {
            row.extend([k + i, k + i.saturating_sub(1)]);
            let mut j = i.saturating_sub(1);
            let mut l = 0;
            while triangle && l < j {
                j = rand(j);
                row.insert(k + j);
                l += 1;
            }
        }
        let (mut id_to_txseq, mut txseq_to_id): (Vec<_>, Vec<_>) =
            ((0..m).collect(), (0..m).collect());
        for i in 0..m {
            let other = rand(m);
            id_to_txseq.swap(i, other);
            txseq_to_id[id_to_txseq[i]] = i;
            txseq_to_id[id_to_txseq[other]] = other;
        }
        Self { rows, txseq_to_id }
    }
}

fn ldpc(triangle: bool, n1: u32, seed: u32) -> Code {
    code(
        if triangle { Scheme::LdpcTriangle } else { Scheme::LdpcStaircase },
        &[(Setting::N1, n1), (Setting::MatrixSeed, seed)],
    )
}

#[test]
fn every_check_of_the_pseudocodes_matrix_holds() {
    let mut random = Rng::with_seed(1);
    for trial in 0..1500 {
        let n1 = random.u32(3..=10);
        let seed = random.u32(1..=0x7FFF_FFFE);
        let triangle = random.bool();
        let k = random.u32(1..[4, 40, 300][trial % 3]);
        let m = n1 + random.u32(..[3, 20, 300][trial / 3 % 3]);
        let sample = Sample::new(&BlockParams::new(ldpc(triangle, n1, seed), k, m, 8).unwrap(), 1);
        for row in Literal::new(k as usize, m as usize, n1 as usize, seed.into(), triangle).rows {
            let sum = row.iter().fold(0, |sum, &esi| {
                sum ^ u64::from_le_bytes(sample.symbol(esi as u32).try_into().unwrap())
            });
            assert_eq!(sum, 0, "{:?}", sample.params);
        }
    }
}

#[test]
fn the_largest_code_builds_and_decodes() {
    for triangle in [false, true] {
        let sample = Sample::new(
            &BlockParams::new(ldpc(triangle, 3, 1), 700_000, (1 << 20) - 700_000, 2).unwrap(),
            2,
        );
        assert!(sample.decodes(
            &mut sample.decoder(&Engine::new(), (0..sample.n()).filter(|esi| esi % 13 != 0))
        ));
    }
    assert!(
        refusal(BlockParams::new(Scheme::LdpcStaircase, 700_000, (1 << 20) - 699_999, 2))
            .contains("repair symbols")
    );
}

#[test]
fn parameters_on_which_the_pseudocode_never_ends_are_refused_or_avoided() {
    assert!(refusal(BlockParams::new(ldpc(false, 5, 1), 100, 4, 8)).contains("at least N1 = 5"));
    let bare = Sample::new(&BlockParams::new(ldpc(false, 5, 1), 10, 0, 8).unwrap(), 1);
    assert!(bare.decodes(&mut bare.decoder(&Engine::new(), 0..10)));
    for (length, repair) in (1..200)
        .flat_map(|length| [Repair::Symbols(1), Repair::Ratio(0.01)].map(|repair| (length, repair)))
    {
        let oti = Oti::builder(ldpc(true, 10, 1), length)
            .symbol_size(2)
            .block_symbols(7)
            .repair(repair)
            .build()
            .unwrap();
        assert!((0..oti.blocks()).all(|block| oti.block(block).unwrap().repair_symbols() >= 10));
    }
}

#[test]
fn groups_hold_the_symbols_of_section_5_6() {
    let k = 47;
    let m = 38;
    let data = bytes(47 * 4, 3);
    for (group, triangle) in (1..=31).map(|group| (group, group % 2 == 0)) {
        let code = ldpc(triangle, 4, 9).with(Setting::Group, group as u32).unwrap();
        let oti = Oti::builder(&code, data.len() as u64)
            .symbol_size(4)
            .repair(Repair::Symbols(m as u32))
            .build()
            .unwrap();
        let sample = Sample::new(oti.block(0).unwrap(), 3);
        let order = Literal::new(k, m, 4, 9, triangle).txseq_to_id;
        let source = (0..k.div_ceil(group))
            .map(|packet| (0..group).map(|i| (packet * group + i) % k).collect::<Vec<_>>());
        let repair = (0..m.div_ceil(group))
            .map(|packet| (0..group).map(|i| k + order[(packet * group + i) % m]).collect());
        let expected: Vec<Vec<u8>> = source
            .chain(repair)
            .map(|esis| {
                let symbols = esis.iter().flat_map(|&esi| sample.symbol(esi as u32).to_vec());
                (esis[0] as u32).to_be_bytes().into_iter().chain(symbols).collect()
            })
            .collect();
        assert!(fecund::encode(&oti, &data).unwrap() == expected, "G = {group}");
        let received =
            Oti::from_standard_bytes(code.scheme(), &oti.to_standard_bytes().unwrap()).unwrap();
        assert!(fecund::decode(&received, &expected[1..]) == Ok(data.clone()), "G = {group}");
    }
}

#[test]
fn small_objects_get_the_groups_of_section_5_3() {
    for (packets, group) in
        [(1, 16), (499, 16), (500, 8), (999, 8), (1000, 4), (3999, 4), (4000, 1)]
    {
        let oti = Oti::builder(Scheme::LdpcStaircase, packets * 1024)
            .payload_size(1024)
            .repair(Repair::Ratio(0.5))
            .build()
            .unwrap();
        assert_eq!((oti.symbols_per_packet(), oti.symbol_size()), (group, 1024 / group as usize));
    }
}

fn ext_fti(
    length: u64,
    size: u16,
    n1m3_and_group: u8,
    largest: u64,
    max_n: u64,
    seed: u32,
) -> Vec<u8> {
    let limits = (largest << 20 | max_n).to_be_bytes();
    [
        &length.to_be_bytes()[2..],
        &size.to_be_bytes(),
        &[n1m3_and_group],
        &limits[3..],
        &seed.to_be_bytes(),
    ]
    .concat()
}

#[test]
fn a_foreign_oti_gives_the_blocks_of_rfc_5052_and_the_n_algorithm() {
    let bytes = ext_fti(1_000_000, 100, 2 << 5 | 3, 3000, 4501, 0x0102_0304);
    let oti = Oti::from_standard_bytes(Scheme::LdpcTriangle, &bytes).unwrap();
    assert_eq!(oti.to_standard_bytes().unwrap(), bytes);
    assert_eq!(oti.code().to_string(), "ldpc-triangle group=3 n1=5 matrix-seed=16909060");
    let oti =
        Oti::from_standard_bytes(Scheme::LdpcTriangle, &ext_fti(1_000_101, 100, 1, 3000, 4501, 1))
            .unwrap();
    let sizes: Vec<_> = (0..oti.blocks())
        .map(|block| oti.block(block).unwrap())
        .map(|block| (block.source_symbols(), block.repair_symbols()))
        .collect();
    assert_eq!(sizes, [(2501, 1251), (2501, 1251), (2500, 1250), (2500, 1250)]);
    let id = oti.payload_id(&[0x00, 0x31, 0x23, 0x45]).unwrap();
    assert_eq!((id.block, id.esi), (3, 0x12345));
}

#[test]
fn a_bad_oti_names_its_field() {
    for (bytes, field) in [
        (ext_fti(1000, 0, 1, 10, 20, 1), "symbol size (E) is 0"),
        (ext_fti(1000, 8, 0, 10, 20, 1), "group is 0"),
        (ext_fti(1000, 8, 1, 0, 20, 1), "(B) is 0"),
        (ext_fti(1000, 8, 1, 10, 9, 1), "max_n is 9"),
        (ext_fti(1000, 8, 1, 10, 12, 1), "at least N1"),
        (ext_fti(1000, 8, 1, 10, 20, 0), "matrix-seed is 0"),
        (ext_fti(1000, 8, 1, 10, 20, 0x7FFF_FFFF), "matrix-seed is 2147483647"),
        (ext_fti((1 << 40) - 1, 8, 1, 10, 20, 1), "source blocks"),
    ] {
        let message = refusal(Oti::from_standard_bytes(Scheme::LdpcStaircase, &bytes));
        assert!(message.contains(field), "{message}");
    }
}

#[test]
fn the_oti_goes_through_fdt_attributes() {
    let oti = Oti::from_standard_bytes(
        Scheme::LdpcStaircase,
        &ext_fti(123_456, 64, 4 << 5 | 2, 1000, 1500, 0x0102_0304),
    )
    .unwrap();
    let attributes: BTreeMap<_, _> = oti.to_fdt_attributes().unwrap().into_iter().collect();
    for (name, value) in [
        ("FEC-Encoding-ID", "3"),
        ("Transfer-length", "123456"),
        ("Encoding-Symbol-Length", "64"),
        ("Maximum-Source-Block-Length", "1000"),
        ("Max-Number-of-Encoding-Symbols", "1500"),
        ("Scheme-Specific-Info", "AQIDBII="),
    ] {
        assert_eq!(attributes[&*format!("FEC-OTI-{name}")], value);
    }
    let read = |changed: &str, value| {
        Oti::from_fdt_attributes(|name| {
            if name == changed { value } else { attributes.get(name).map(String::as_str) }
        })
    };
    assert_eq!(read("Transfer-Length", None), Ok(oti));
    assert!(refusal(read("FEC-OTI-Scheme-Specific-Info", Some("!!"))).contains("base64"));
    assert!(
        refusal(read("FEC-OTI-Encoding-Symbol-Length", None)).contains("Symbol-Length is missing")
    );
    assert!(
        refusal(read("FEC-OTI-Maximum-Source-Block-Length", Some("-1"))).contains("whole number")
    );
}

#[test]
fn peeling_yields_each_symbol_exactly_when_the_trivial_algorithm_does() {
    let mut random = Rng::with_seed(4);
    for triangle in [false, true].repeat(10) {
        let sample = Sample::new(&BlockParams::new(ldpc(triangle, 3, 7), 120, 60, 9).unwrap(), 4);
        let rows = Literal::new(120, 60, 3, 7, triangle).rows;
        let mut known = BTreeSet::new();
        let (mut esis, mut decoder): (Vec<_>, _) =
            ((0..180).collect(), sample.decoder(&Engine::new(), []));
        random.shuffle(&mut esis);
        for esi in esis {
            sample.feed(&mut decoder, [esi]);
            known.insert(esi as usize);
            let mut expected = Vec::new();
            while let Some(row) = rows.iter().find(|row| row.difference(&known).count() == 1) {
                let solved = *row.difference(&known).next().unwrap();
                known.insert(solved);
                expected.extend((solved < 120).then_some(solved as u32));
            }
            let mut recovered = decoder.peel().unwrap().to_vec();
            recovered.sort();
            expected.sort();
            assert_eq!(recovered, expected);
            assert!(
                recovered.iter().all(|&esi| decoder.source_symbol(esi) == Some(sample.symbol(esi)))
            );
        }
        assert!(decoder.is_complete());
    }
}

#[test]
fn peeling_and_maximum_likelihood_mix_freely_for_every_sparse_code() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(5);
    for code in codes() {
        let sample = Sample::new(&params(&code, 60, 10), 5);
        let [mut plain, mut mixed, mut iterative] = [(); 3].map(|()| sample.decoder(&engine, []));
        if iterative.set_decoding(Decoding::Iterative).is_err() {
            assert!(refusal(mixed.peel()).contains("no iterative decoder"));
            assert!(code.scheme().name().starts_with('r'));
            continue;
        }
        let mut is_ever_weaker = false;
        for _ in 0..200 {
            let mut esis: Vec<_> = (0..sample.n()).collect();
            random.shuffle(&mut esis);
            for decoder in [&mut plain, &mut mixed, &mut iterative] {
                decoder.reset();
            }
            for esi in esis {
                for decoder in [&mut plain, &mut mixed, &mut iterative] {
                    sample.feed(decoder, [esi]);
                }
                if random.bool() {
                    mixed.peel().unwrap();
                }
                let verdicts =
                    [&mut plain, &mut mixed, &mut iterative].map(|decoder| sample.decodes(decoder));
                assert!(
                    verdicts[0] == verdicts[1] && verdicts[0] >= verdicts[2],
                    "{code}: {verdicts:?}"
                );
                is_ever_weaker |= verdicts[0] != verdicts[2];
            }
            assert!(iterative.is_complete());
        }
        assert!(is_ever_weaker || code.scheme().name() == "smpte2022-1", "{code}");
    }
}

#[test]
fn an_object_decoder_peels_and_decodes_iteratively() {
    let data = bytes(3000 * 8, 6);
    let oti = Oti::builder(Scheme::LdpcStaircase, 24_000)
        .symbol_size(8)
        .block_symbols(1000)
        .repair(Repair::Ratio(0.5))
        .build()
        .unwrap();
    let packets = fecund::encode(&oti, &data).unwrap();
    let mut decoder = ObjectDecoder::new(&Engine::new(), &oti).unwrap();
    decoder.set_decoding(Decoding::Iterative).unwrap();
    packets[600..3000]
        .iter()
        .chain(&packets[3000..3540])
        .for_each(|packet| _ = decoder.store(packet).unwrap());
    let early = decoder.peel(0).unwrap();
    assert!(!early.is_empty());
    assert!(early.iter().all(|&esi| decoder.open_block(0).unwrap().source_symbol(esi)
        == Some(&data[esi as usize * 8..][..8])));
    assert_eq!(
        packets[3540..]
            .iter()
            .filter(|packet| decoder.push(packet) == Ok(Intake::Complete))
            .count(),
        3
    );
    assert!(decoder.finish() == Ok(data));
}

#[test]
fn encodings_of_different_codes_are_not_added_up() {
    let encoder = |repair| {
        fecund::container::Encoder::new(
            &Engine::new(),
            Oti::builder(Scheme::LdpcStaircase, 0).symbol_size(10).repair(Repair::Symbols(repair)),
        )
    };
    let data = bytes(1000, 7);
    let mut files = [vec![], vec![], vec![]];
    assert!(
        encoder(150)
            .with_first_repair(150)
            .encode(&data[..], Vec::new())
            .unwrap_err()
            .to_string()
            .contains("total repair")
    );
    // N1 = 3 leaves the repair symbols alone a little short of full rank, so one file has source too.
    encoder(150).with_total_repair(300).encode(&data[..], &mut files[0]).unwrap();
    encoder(150)
        .with_total_repair(300)
        .with_first_repair(150)
        .with_repair_only(true)
        .encode(&data[..], &mut files[1])
        .unwrap();
    encoder(90).with_repair_only(true).encode(&data[..], &mut files[2]).unwrap();
    let record = files[0].len() / 250;
    let decode = |other: usize| {
        fecund::container::decode(
            &Engine::new(),
            [&files[0][80 * record..130 * record], &files[other][..]],
            Vec::new(),
        )
    };
    assert!(decode(1).is_ok() && decode(2).is_err());
}
