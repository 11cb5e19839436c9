//! What is left of a file that cannot be rebuilt.

use fecund::container::Salvage;
use fecund::{Code, Setting};

use super::*;

/// Checks that the output is the data, but for zeros in exactly the gaps.
#[track_caller]
fn salvage(inputs: &[&[u8]], data: &[u8]) -> Salvage {
    let mut output = Vec::new();
    let outcome = container::salvage(&Engine::new(), inputs.iter().copied(), &mut output).unwrap();
    let mut expected = data[..outcome.length as usize].to_vec();
    outcome.gaps.iter().for_each(|gap| expected[gap.start as usize..gap.end as usize].fill(0));
    assert!(output == expected);
    assert_eq!(outcome.report.has_end, output.len() == data.len());
    outcome
}

fn lost_bytes(outcome: &Salvage) -> u64 {
    outcome.gaps.iter().map(|gap| gap.end - gap.start).sum()
}

#[test]
fn every_code_gives_at_least_the_source_packets_that_came() {
    let data = bytes(50_001, 1);
    let in_sub_blocks = Code::new(Scheme::RaptorQ).with(Setting::SubBlocks, 3).unwrap();
    for code in codes().into_iter().chain([in_sub_blocks]) {
        let file = encode(Oti::builder(&code, 0).symbol_size(120), &data);
        let whole = salvage(&[&file], &data);
        assert_eq!(
            (whole.verified, whole.report.blake3),
            (50_001, Some(blake3::hash(&data).into()))
        );

        let outcome = salvage(
            &[&records(&file).into_iter().step_by(3).take(200).collect::<Vec<_>>().concat()],
            &data,
        );
        let runs = outcome.report.segments[0].blocks.iter();
        let came: u64 =
            runs.map(|run| run.blocks.len() as u64 * u64::from(run.source_received)).sum();
        assert!((1..=50_001 - (came - 1) * 120).contains(&lost_bytes(&outcome)), "{code}");
        assert_eq!((outcome.verified, outcome.report.blake3), (0, None));
    }
}

#[test]
fn single_checks_rebuild_what_they_can_in_a_block_that_fails() {
    let data = bytes(10_000, 2);
    let choices = Oti::builder(Scheme::Smpte2022, 0).symbol_size(100).repair(Repair::Symbols(20));
    let file = encode(choices, &data);
    // Nothing makes up for the corners of a rectangle. Symbol 55 is alone in its row.
    let kept = (0..).zip(records(&file)).filter(|(index, _)| ![0, 1, 10, 11, 55].contains(index));
    let outcome =
        salvage(&[&kept.flat_map(|(_, record)| record.to_vec()).collect::<Vec<_>>()], &data);
    assert_eq!(outcome.gaps, [0..200, 1000..1200]);
}

#[test]
fn segments_keep_their_places_whichever_are_lost() {
    let data = bytes(4 * 68_000 + 500, 3);
    let other = bytes(4 * 68_000 + 500, 4);
    let file = encode(small_segments(), &data);
    let other = encode(small_segments(), &other);
    for lost in 0..15_u32 {
        let is_lost = |segment: u8| lost >> segment & 1 == 1;
        let kept: Vec<_> =
            records(&file).into_iter().filter(|record| !is_lost(record[14])).collect();
        if lost == 7 {
            let outcome = container::salvage(&Engine::new(), [&kept.concat()[..]], io::sink());
            assert!(outcome.unwrap().is_place_guessed);
            continue;
        }
        let inputs = [&kept.concat()[..], &other];
        let outcome = salvage(&inputs[..if is_lost(0) { 1 } else { 2 }], &data);
        let written = (0..4).rev().skip_while(|&segment| is_lost(segment));
        assert_eq!(
            lost_bytes(&outcome),
            68_000 * written.filter(|&own| is_lost(own)).count() as u64
        );
        let verified = if lost == 0 { data.len() as u32 } else { 68_000 * lost.trailing_zeros() };
        assert_eq!((outcome.verified, outcome.is_place_guessed), (verified.into(), false));
    }
}

#[test]
fn a_forged_packet_leaves_its_segment_unverified() {
    let data = bytes(2 * 68_000, 5);
    let file = encode(small_segments(), &data);
    let mut records: Vec<_> = records(&file).into_iter().map(<[u8]>::to_vec).collect();
    records[1700] = resealed(&records[1700], |body| *body.last_mut().unwrap() ^= 1);
    let outcome = container::salvage(&Engine::new(), [&records.concat()[..]], io::sink()).unwrap();
    assert_eq!((outcome.verified, outcome.length, outcome.report.blake3), (68_000, 136_000, None));
}

#[test]
fn one_record_cannot_ask_for_endless_zeros() {
    let file = encode(choices(), b"data");
    let far = resealed(records(&file)[0], |body| body[11] = 0xFF);
    let outcome = container::salvage(&Engine::new(), [&far[..]], io::sink());
    assert!(matches!(outcome, Err(Error::Invalid(fecund::Error::Limit { .. }))));
}
