//! GLDPC, against the construction as `docs/gldpc.md` states it.

use std::collections::BTreeSet;

use fastrand::Rng;
use fecund::{BlockParams, Code, Decoding, Engine, Scheme, Setting};
use fecund_kernels::gf256::{inv, mul};

use crate::common::{RankOracle, Sample, code, refusal};
use crate::ldpc::Literal;

const K: usize = 60;

fn gldpc(settings: &[(Setting, u32)]) -> Code {
    code(Scheme::Gldpc, &[&[(Setting::N1, 3)], settings].concat())
}

fn sample(code: &Code, repair: usize) -> Sample {
    Sample::new(&BlockParams::new(code, K as u32, repair as u32, 6).unwrap(), 1)
}

/// The rank and the number of each extra symbol of the uniform distribution, up to a level.
fn uniform(levels: usize, literal: &Literal) -> Vec<(usize, usize)> {
    let rank = |&check: &usize| literal.txseq_to_id.iter().position(|&own| own == check).unwrap();
    let (mut queue, mut counts, mut extras): (Vec<_>, _, _) =
        ((0..K).collect(), [0; K], Vec::new());
    for level in 1..=levels {
        let taken: Vec<_> =
            queue.chunks(4).skip(level / 2).step_by(level + 1).flatten().copied().collect();
        queue.retain(|check| !taken.contains(check));
        for rank in taken.iter().map(rank).collect::<BTreeSet<_>>() {
            extras.extend((counts[rank] + 1..=level).map(|number| (rank, number)));
            counts[rank] = level;
        }
        queue.extend(taken);
    }
    extras
}

fn regular(levels: usize) -> Vec<(usize, usize)> {
    (0..levels * K).map(|index| (index % K, 1 + index / K)).collect()
}

#[test]
fn extra_symbols_are_the_documented_sums() {
    let given: Vec<_> = (15..K)
        .map(|rank| (rank, 1))
        .chain((15..K).map(|rank| (rank, 2)))
        .chain((45..K).map(|rank| (rank, 3)))
        .collect();
    for triangle in [false, true] {
        let base = gldpc(&[(Setting::Triangle, triangle.into())]);
        let literal = Literal::new(K, K, 3, 1, triangle);
        for (code, extras) in [
            (base.clone(), uniform(9, &literal)),
            (base.clone().with(Setting::Regular, 1).unwrap(), regular(4)),
            (base.with_list(Setting::Distribution, &[1, 0, 2, 1]).unwrap(), given.clone()),
        ] {
            let sample = sample(&code, K + extras.len());
            for (esi, (rank, number)) in (2 * K as u32..).zip(extras) {
                let check = literal.txseq_to_id[rank];
                let mut expected = [0; 6];
                for (x, &input) in (0..=255).rev().zip(literal.rows[check].range(..K + check)) {
                    let coefficient = mul(x, inv(x ^ number as u8));
                    expected
                        .iter_mut()
                        .zip(sample.symbol(input as u32))
                        .for_each(|(sum, &byte)| *sum ^= mul(byte, coefficient));
                }
                assert_eq!(sample.symbol(esi), expected, "{code}, ESI {esi}");
            }
        }
    }
}

#[test]
fn asking_for_more_never_changes_a_symbol() {
    for code in [gldpc(&[]), gldpc(&[(Setting::Regular, 1)]), gldpc(&[(Setting::BaseRepair, 30)])] {
        let most = sample(&code, 3000);
        for repair in [60, 61, 89, 90, 150, 777, 2999] {
            assert!(most.repair.starts_with(&sample(&code, repair).repair), "{code}, {repair}");
        }
    }
    assert!(
        sample(&gldpc(&[(Setting::BaseRepair, 30)]), 99)
            .repair
            .starts_with(&sample(&gldpc(&[(Setting::BaseRepair, 30)]), 7).repair)
    );
    assert!(refusal(BlockParams::new(gldpc(&[]), 60, 60 * 230, 6)).contains("repair symbols"));
    assert!(
        refusal(BlockParams::new(
            gldpc(&[]).with_list(Setting::Distribution, &[0, 0]).unwrap(),
            60,
            90,
            6
        ))
        .contains("distribution")
    );
}

#[test]
fn a_plain_rfc_5170_receiver_uses_the_base_symbols() {
    for (triangle, scheme) in [(0, Scheme::LdpcStaircase), (1, Scheme::LdpcTriangle)] {
        let shared = [(Setting::N1, 5), (Setting::MatrixSeed, 77)];
        let extended = sample(
            &gldpc(&shared)
                .with(Setting::Triangle, triangle)
                .unwrap()
                .with(Setting::BaseRepair, 40)
                .unwrap(),
            200,
        );
        let mut receiver = sample(&code(scheme, &shared), 40).decoder(&Engine::new(), []);
        extended.feed(&mut receiver, 20..100);
        assert!(extended.decodes(&mut receiver));
    }
}

#[test]
fn both_decoders_succeed_exactly_when_they_should() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(2);
    let literal = Literal::new(K, K, 3, 1, false);
    let extras = uniform(6, &literal);
    let sample = sample(&gldpc(&[]), K + extras.len());
    let oracle = RankOracle::new(&sample.params);
    let mut outcomes = BTreeSet::new();
    for _ in 0..1000 {
        let mut esis: Vec<_> = (0..sample.n()).collect();
        random.shuffle(&mut esis);
        esis.truncate(K + random.usize(..25));
        let likeliest = sample.decodes(&mut sample.decoder(&engine, esis.clone()));
        assert_eq!(likeliest, oracle.is_full_rank(&esis));

        // The paper's decoder: a check with e extra symbols fills in up to e + 1 unknowns.
        let (mut known, mut capacity): (BTreeSet<_>, _) =
            (esis.iter().map(|&esi| esi as usize).collect(), [1; K]);
        known
            .range(2 * K..)
            .for_each(|esi| capacity[literal.txseq_to_id[extras[esi - 2 * K].0]] += 1);
        while let Some(check) = (0..K).find(|&check| {
            (1..=capacity[check]).contains(&literal.rows[check].difference(&known).count())
        }) {
            known.extend(&literal.rows[check]);
        }
        let mut decoder = sample.decoder(&engine, esis);
        decoder.set_decoding(Decoding::Iterative).unwrap();
        assert_eq!(sample.decodes(&mut decoder), known.range(..K).count() == K);
        assert!((0..K as u32).all(|esi| decoder.source_symbol(esi)
            == known.contains(&(esi as usize)).then(|| sample.symbol(esi))));
        outcomes.insert((likeliest, decoder.is_complete()));
    }
    assert_eq!(outcomes.len(), 3);
}
