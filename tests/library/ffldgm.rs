//! FireFort-LDGM. No other implementation is known, so its matrix is read back from the encoder
//! and checked for the properties that the standard aims at.

use std::collections::BTreeSet;

use fecund::{BlockEncoder, BlockParams, Code, Decoding, Engine, Scheme, Setting};

use crate::common::{Sample, code, refusal};
use crate::simulate::{run, simulation};

fn ff(settings: &[(Setting, u32)]) -> Code {
    code(Scheme::FfLdgm, settings)
}

/// G', from the repair of unit vectors with the staircase undone.
fn matrix(code: &Code, k: usize, p: usize) -> Vec<Vec<u8>> {
    let mut identity = vec![0; k * k];
    let mut repair = vec![0; p * k];
    identity.iter_mut().step_by(k + 1).for_each(|entry| *entry = 1);
    let params = BlockParams::new(code, k as u32, p as u32, k).unwrap();
    BlockEncoder::new(&Engine::new(), &params)
        .unwrap()
        .encode(&identity, k as u32, &mut repair)
        .unwrap();
    let entry = |row: usize, column: usize| {
        repair[row * k + column] ^ row.checked_sub(1).map_or(0, |above| repair[above * k + column])
    };
    (0..p).map(|row| (0..k).map(|column| entry(row, column)).collect()).collect()
}

fn columns(matrix: &[Vec<u8>]) -> Vec<Vec<usize>> {
    (0..matrix[0].len())
        .map(|column| (0..matrix.len()).filter(|&row| matrix[row][column] != 0).collect())
        .collect()
}

/// The shortest cycle of H, staircase included, or 8 if it has none shorter.
fn girth(matrix: &[Vec<u8>]) -> usize {
    let columns: Vec<_> = columns(matrix)
        .into_iter()
        .chain((1..matrix.len()).map(|row| vec![row - 1, row]))
        .collect();
    let mut links = vec![std::collections::BTreeMap::new(); matrix.len()];
    for (column, rows) in columns.iter().enumerate() {
        for (&a, &b) in
            rows.iter().flat_map(|a| rows.iter().map(move |b| (a, b))).filter(|(a, b)| a != b)
        {
            if links[a].insert(b, column).is_some() {
                return 4;
            }
        }
    }
    let closes_triangle = |a: usize| {
        links[a]
            .iter()
            .any(|(&b, ab)| links[b].iter().any(|(c, bc)| ab != bc && links[a].contains_key(c)))
    };
    if (0..matrix.len()).any(closes_triangle) { 6 } else { 8 }
}

#[test]
fn columns_have_two_weights_and_the_heavy_ones_are_evenly_spread() {
    for (n1, n2, share) in [(3, 7, 48), (4, 9, 128), (5, 4, 1), (3, 7, 0), (3, 7, 255)] {
        let matrix = matrix(
            &ff(&[(Setting::N1, n1), (Setting::N2, n2), (Setting::HeavyShare, share)]),
            1000,
            500,
        );
        let weights: Vec<_> = columns(&matrix).iter().map(|rows| rows.len() as u32).collect();
        let heavy: Vec<_> = (0..1000).filter(|&column| weights[column] == n2).collect();
        assert_eq!(heavy.len() as u32, 1000 * share / 255);
        assert_eq!(weights.iter().filter(|&&weight| weight == n1).count(), 1000 - heavy.len());
        let gaps: BTreeSet<_> = heavy.windows(2).map(|pair| pair[1] - pair[0]).collect();
        assert!(
            gaps.last().zip(gaps.first()).is_none_or(|(widest, narrowest)| widest - narrowest <= 1)
        );

        let row_weights: BTreeSet<_> =
            matrix[1..].iter().map(|row| row.iter().filter(|&&entry| entry != 0).count()).collect();
        assert!(row_weights.last().unwrap() - row_weights.first().unwrap() <= 2, "{row_weights:?}");
    }
}

#[test]
fn the_girth_reaches_its_target_where_there_is_room() {
    let girth_at = |level, share, k, p| {
        girth(&matrix(&ff(&[(Setting::GirthLevel, level), (Setting::HeavyShare, share)]), k, p))
    };
    assert_eq!([0, 1, 2].map(|level| girth_at(level, 48, 2000, 1000)), [4, 4, 6]);
    assert_eq!([2, 3].map(|level| girth_at(level, 0, 1000, 500)), [6, 8]);
    assert_eq!(girth_at(3, 48, 500, 7), 4, "it falls back where there is none");
}

#[test]
fn the_lowest_entries_of_each_column_are_from_gf_256() {
    let [binary, field] =
        [0, 2].map(|entries| matrix(&ff(&[(Setting::FieldEntries, entries)]), 600, 300));
    assert_eq!(columns(&binary), columns(&field));
    let mut values = BTreeSet::new();
    for (column, rows) in columns(&field).iter().enumerate() {
        let (upper, lowest) = rows.split_at(rows.len() - 2);
        assert!(upper.iter().all(|&row| field[row][column] == 1));
        values.extend(lowest.iter().map(|&row| field[row][column]));
    }
    assert!(values.len() > 245);
}

#[test]
fn rate_adaptive_matrices_are_sums_and_halves_of_the_mother() {
    for entries in [0, 3] {
        let mother = matrix(&ff(&[(Setting::FieldEntries, entries)]), 512, 16);
        let adaptive = ff(&[
            (Setting::FieldEntries, entries),
            (Setting::RateAdaptive, 1),
            (Setting::MotherColumns, 9),
            (Setting::MotherRows, 4),
        ]);
        let sum = |rows: &[usize]| {
            (0..300)
                .map(|column| rows.iter().fold(0, |sum, &row| sum ^ mother[row][column]))
                .collect::<Vec<_>>()
        };
        // 16 rows become 8, and those become 5 as 0+1, 2+3, 4+5, 6, 7.
        assert_eq!(
            matrix(&adaptive, 300, 5),
            [&[0, 1, 2, 3][..], &[4, 5, 6, 7], &[8, 9, 10, 11], &[12, 13], &[14, 15]].map(sum)
        );
        let half = |row: usize, parity: usize| {
            let mut seen = 0;
            sum(&[row])
                .into_iter()
                .map(|entry| {
                    seen += usize::from(entry != 0);
                    if seen % 2 != parity { entry } else { 0 }
                })
                .collect::<Vec<_>>()
        };
        let expected: Vec<_> = (0..2)
            .map(|row| sum(&[row]))
            .chain((4..32).map(|row| half(row / 2, row % 2)))
            .collect();
        assert_eq!(matrix(&adaptive, 300, 30), expected);
        assert!(
            refusal(BlockParams::new(adaptive, 513, 30, 1)).contains("mother matrix's columns")
        );
    }
}

#[test]
fn divided_symbols_are_padded_and_their_repair_interleaved() {
    let divided =
        Sample::new(&BlockParams::new(ff(&[(Setting::Division, 3)]), 20, 10, 8).unwrap(), 1);
    assert_eq!(divided.params.repair_symbol_size(), 9);
    let parts: Vec<_> =
        divided.source.chunks(8).flat_map(|symbol| [symbol, &[0]].concat()).collect();
    let mut repair = vec![0; 30 * 3];
    BlockEncoder::new(&Engine::new(), &BlockParams::new(ff(&[]), 60, 30, 3).unwrap())
        .unwrap()
        .encode(&parts, 60, &mut repair)
        .unwrap();
    for p in 0..10 {
        assert_eq!(
            divided.symbol(20 + p as u32),
            [p, p + 10, p + 20].map(|part| &repair[3 * part..][..3]).concat()
        );
    }
}

#[test]
fn a_layers_rows_cover_the_layers_below_and_share_one_staircase() {
    let layered = ff(&[])
        .with_list(Setting::Layers, &[100, 200])
        .unwrap()
        .with_list(Setting::LayerRepair, &[70, 30])
        .unwrap();
    let lower = matrix(&ff(&[]), 100, 70).into_iter().map(|row| [row, vec![0; 200]].concat());
    assert_eq!(
        matrix(&layered, 300, 100),
        lower.chain(matrix(&ff(&[]), 300, 30)).collect::<Vec<_>>()
    );
    assert!(refusal(BlockParams::new(layered, 300, 99, 1)).contains("layer-repair"));
}

#[test]
fn the_parameter_field_has_the_standards_layout() {
    assert_eq!(ff(&[]).to_ff_ldgm_field().unwrap(), [0, 3, 48, 0, 0, 0x36, 2, 0]);
    let code = Code::from_ff_ldgm_field([1, 255, 7, 3, 9, 0xF0, 0xFD, 0xAA]).unwrap();
    assert_eq!(
        code.to_string(),
        "ff-ldgm n1=4 n2=259 heavy-share=7 division=4 field-entries=9 girth-level=1 rate-adaptive=1 mother-columns=24 mother-rows=4"
    );
    assert_eq!(code.to_ff_ldgm_field().unwrap(), [1, 255, 7, 3, 9, 0xF0, 5, 0]);
    assert!(Code::new(Scheme::RaptorQ).to_ff_ldgm_field().is_err());
}

#[test]
fn a_matrix_too_costly_to_grow_is_refused_with_its_parameters() {
    assert!(BlockParams::new(ff(&[]), 65_536, 32_768, 1).is_ok());
    for (settings, k, p) in [
        (&[][..], 250_000, 125_000),
        (&[(Setting::GirthLevel, 3)], 60_000, 600),
        (&[(Setting::N1, 258)], 20_000, 300),
    ] {
        assert!(refusal(BlockParams::new(ff(settings), k, p, 1)).contains("edge growth"));
    }
    assert!(
        refusal(BlockParams::new(
            ff(&[(Setting::RateAdaptive, 1), (Setting::MotherColumns, 24)]),
            10,
            10,
            1
        ))
        .contains("mother")
    );
    assert!(refusal(BlockParams::new(ff(&[]), 100, 6, 1)).contains("column weight of 7"));
}

#[test]
fn iterative_decoding_needs_fewer_symbols_than_ldpc_staircase() {
    let [own, staircase] = [Scheme::FfLdgm, Scheme::LdpcStaircase].map(|scheme| {
        run(simulation(scheme, 2000, 1000).decoding(Decoding::Iterative).trials(500))
            .overhead()
            .unwrap()
    });
    assert!(own.high < staircase.low, "{own:?} against {staircase:?}");
}
