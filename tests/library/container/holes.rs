//! What a file promises to survive, against what it does.

use super::*;

fn encode_and_promise(encoder: Encoder, data: &[u8]) -> (Vec<u8>, usize) {
    let mut file = Vec::new();
    let summary = encoder.encode(data, &mut file).unwrap();
    (file, summary.longest_hole(&Engine::new()).unwrap() as usize)
}

/// Whether a hole is survived from the last byte of each `step`-th record, and at both ends.
fn survives_everywhere(file: &[u8], hole: usize, step: usize, data: &[u8]) -> bool {
    let ends = records(file).into_iter().scan(0, |end, record| {
        *end += record.len();
        Some(*end - 1)
    });
    let engine = Engine::new();
    let last = file.len() - hole;
    ends.step_by(step).filter(|&start| start < last).chain([0, last]).all(|start| {
        let damaged = file[..start].chain(&[0][..]).chain(&file[start + hole..]);
        let mut rebuilt = Vec::new();
        container::decode(&engine, [damaged], &mut rebuilt).is_ok() && rebuilt == data
    })
}

#[test]
fn every_code_survives_the_hole_that_it_promises() {
    let mut promises = 0;
    for code in codes() {
        for length in [3000, 31_000] {
            let data = bytes(length, 1);
            let choices = Oti::builder(&code, 0).payload_size(128);
            let (file, hole) = encode_and_promise(Encoder::new(&Engine::new(), choices), &data);
            assert!(hole == 0 || survives_everywhere(&file, hole, 1, &data), "{code}, {length}");
            promises += usize::from(hole > 0);
        }
    }
    assert!(promises > 2 * Scheme::ALL.len());
}

#[test]
fn the_promise_of_reed_solomon_is_exact_for_even_and_uneven_blocks() {
    for length in [1000, 3000, 3100, 3200, 3250] {
        let data = bytes(length, 2);
        let choices = Oti::builder(Scheme::RsCauchy, 0).symbol_size(100).block_symbols(11);
        let encoder = Encoder::new(&Engine::new(), choices.repair(Repair::Symbols(3)));
        let (file, hole) = encode_and_promise(encoder, &data);
        assert!(survives_everywhere(&file, hole, 1, &data), "{length}");
        assert!(!survives_everywhere(&file, hole + 1, 1, &data), "{length}");
    }
}

#[test]
fn every_code_and_size_can_be_made_to_survive_a_hole() {
    for code in codes() {
        for length in [0, 1, 5000, 60_000] {
            let data = bytes(length, 3);
            let choices = Oti::builder(&code, 0).payload_size(128);
            let encoder = Encoder::new(&Engine::new(), choices).with_expected_burst(20_000);
            let (file, hole) = encode_and_promise(encoder, &data);
            assert!(
                hole >= 20_000 && survives_everywhere(&file, hole, 7, &data),
                "{code}, {length}"
            );
        }
    }
}

#[test]
fn a_hole_may_span_segments_and_come_with_the_expected_loss() {
    let data = bytes(300_000, 4);
    let choices = small_segments().repair(Repair::ExpectedLoss(0.05));
    let encoder = Encoder::new(&Engine::new(), choices).with_expected_burst(90_000);
    let file = encode_with(encoder, &data);
    for start in (0..file.len() - 90_000).step_by(50_000) {
        let cut = [&file[..start], &file[start + 90_000..]].concat();
        let mut lossy = Vec::new();
        let mut channel = Channel::independent(0.05, start as u64).unwrap();
        container::lose(&cut[..], &mut lossy, &mut channel).unwrap();
        assert!(assert_rebuilds(&[&lossy], &data).segments.len() > 3);
    }
}

#[test]
fn repair_alone_promises_only_what_it_can_keep() {
    let data = bytes(10_000, 5);
    let engine = Engine::new();
    let encoder = Encoder::new(&engine, choices()).with_repair_only(true);
    let summary = encoder.encode(&data[..], io::sink()).unwrap();
    assert_eq!((summary.longest_hole(&engine), summary.tolerated_loss()), (None, None));
    let (file, hole) = encode_and_promise(encoder.with_expected_burst(3000), &data);
    assert!((3000..5000).contains(&hole) && survives_everywhere(&file, hole, 1, &data));
}

#[test]
fn the_tolerated_loss_is_the_one_that_the_repair_was_chosen_for() {
    for loss in [0.01, 0.1, 0.4] {
        let oti = choices().length(1_000_000).repair(Repair::ExpectedLoss(loss)).build().unwrap();
        assert!((loss - 1e-6..loss + 0.001).contains(&oti.tolerated_loss()));
    }
}
