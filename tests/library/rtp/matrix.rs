//! SMPTE 2022-1's rows and columns, and the decoder's order and timing.

use std::collections::BTreeSet;

use super::*;

/// The indices that a FEC packet protects, in a stream that starts at `first`.
fn members(fec: &[u8], first: u16) -> Vec<usize> {
    let base = usize::from((number(&fec[12..]) as u16).wrapping_sub(first));
    (0..usize::from(fec[26])).map(|j| base + j * usize::from(fec[25])).collect()
}

#[test]
fn fec_packets_are_those_of_rfc_6015_and_come_on_time() {
    for (columns, rows, staggered) in [
        (1, 4, false),
        (4, 4, true),
        (5, 20, false),
        (20, 5, false),
        (20, 5, true),
        (3, 1, false),
        (10, 10, true),
    ] {
        let media = stream(65_000, 1200, 7, 1);
        let mut sent = 0;
        let mut sequences = [0; 2];
        let size = (columns * rows) as usize;
        let mut column_times = Vec::new();
        for packet in protect(matrix(columns, rows).staggered(staggered), &media) {
            let Wire::Fec(flow, fec) = packet else {
                sent += 1;
                continue;
            };
            let members = members(&fec, 65_000);
            let mut sum = vec![0; 8];
            for packet in members.iter().map(|&index| &media[index]) {
                let bits = [
                    &packet[..2],
                    &packet[4..8],
                    &(packet.len() as u16 - 12).to_be_bytes(),
                    &packet[12..],
                ]
                .concat();
                sum.resize(sum.len().max(bits.len()), 0);
                sum.iter_mut().zip(bits).for_each(|(sum, byte)| *sum ^= byte);
            }
            let (direction, offset, count) =
                if flow == Flow::Row { (0x40, 1, columns) } else { (0, columns, rows) };
            let rtp = [0x80 | sum[0] & 0x3F, sum[1] & 0x80 | 96];
            let header = [
                &sum[6..8],
                &[0x80 | sum[1], 0, 0, 0],
                &sum[2..6],
                &[direction, offset as u8, count as u8, 0],
            ]
            .concat();
            assert_eq!(
                (&fec[..2], &fec[8..12], &fec[14..28], &fec[28..]),
                (&rtp[..], &[0; 4][..], &header[..], &sum[8..])
            );
            assert_eq!(number(&fec[2..]), sequences[flow as usize]);
            sequences[flow as usize] += 1;

            let delay = sent - 1 - members.last().unwrap();
            let allowed = if flow == Flow::Row { 0..=0 } else { columns as usize..=size };
            assert!(allowed.contains(&delay) || sent == media.len(), "{columns} x {rows}: {delay}");
            column_times.extend((flow == Flow::Column && sent < media.len()).then_some(sent));
        }
        assert_eq!(sequences[1], 1200 / columns as usize);
        assert!(sequences[0] + columns as usize >= 1200 / rows as usize);
        assert!(
            staggered || column_times.windows(2).all(|pair| pair[1] - pair[0] == rows as usize),
            "evenly spread"
        );
    }
}

#[test]
fn it_recovers_exactly_what_rows_and_columns_in_turn_can() {
    let mut random = Rng::with_seed(2);
    for trial in 0..300 {
        let first = random.u16(..);
        let loss = 0.25 * random.f64();
        let shape = matrix(random.u32(1..=12), random.u32(1..=12))
            .staggered(random.bool())
            .columns_only(trial % 5 == 0);
        let media = stream(first, 700, 0xABCD_0123, trial);
        let mut wire = protect(shape, &media);
        let start = wire.remove(0);
        wire.retain(|_| random.f64() > loss);
        for _ in 0..trial % 3 * 100 {
            let at = random.usize(..wire.len() - 20);
            let distance = random.usize(..20);
            if random.bool() {
                wire.swap(at, at + distance)
            } else {
                wire.insert(at + distance, wire[at].clone())
            }
        }
        wire.insert(0, start);

        let mut known = BTreeSet::new();
        let mut groups = Vec::new();
        for packet in &wire {
            match packet {
                Wire::Media(packet) => {
                    _ = known.insert(usize::from((number(&packet[2..]) as u16).wrapping_sub(first)))
                }
                Wire::Fec(_, fec) => groups.push(members(fec, first)),
            }
        }
        while let Some(group) = groups
            .iter()
            .find(|group| group.iter().filter(|index| !known.contains(index)).count() == 1)
        {
            known.extend(group.clone());
        }
        let (output, counters) = repair_with(decoder(100_000), &wire);
        assert!(
            output.iter().eq(known.iter().map(|&index| &media[index])),
            "trial {trial}: {shape:?}, {} of {}",
            output.len(),
            known.len()
        );
        assert_eq!(
            (counters.lost as usize, counters.restarts, counters.malformed),
            (known.last().unwrap() + 1 - known.len(), 0, 0)
        );
    }
}

#[test]
fn bursts_chains_the_wrap_and_both_ends_are_repaired() {
    let media = stream(65_536_u32.wrapping_sub(60) as u16, 200, 1, 3);
    let wire = protect(matrix(5, 5), &media);
    for lost in [
        &[31, 32, 33, 34, 35][..],
        &[25, 26, 31, 32, 37, 38, 43],
        &[59, 60, 61],
        &[0, 1],
        &[199],
        &[197, 198, 199],
    ] {
        let (output, counters) = repair(&without(&wire, lost));
        assert!(output == media, "{lost:?}");
        assert_eq!((counters.recovered, counters.lost), (lost.len() as u64, 0));
    }
    let (output, counters) = repair(&without(&wire, &[25, 26, 30, 31]));
    assert_eq!((output.len(), counters.lost), (196, 4), "a square cannot be");
}

#[test]
fn jumps_and_restarts_resynchronise_without_a_wrong_packet() {
    let before = stream(1000, 610, 0, 4);
    for (first, ssrc) in
        [(6610, 0), (40_000, 0), (900, 0), (1200, 0), (1000, 0), (1610, 9), (1500, 9), (65_500, 0)]
    {
        let after = stream(first, 800, ssrc, 5);
        let media = [&before[..], &after[..]].concat();
        let one_encoder = protect(matrix(5, 4), &media);
        let two_encoders = [protect(matrix(5, 4), &before), protect(matrix(5, 4), &after)].concat();
        for wire in [one_encoder, two_encoders] {
            let (output, counters) =
                repair_with(decoder(100), &without(&wire, &[300, 595, 1300, 1301]));
            assert!(output == media, "to {first}, SSRC {ssrc}: {counters:?}");
            assert_eq!((counters.restarts, counters.recovered, counters.lost), (1, 4, 0));
        }
    }
}

#[test]
fn strays_and_stragglers_cause_no_restart() {
    let media = stream(0, 3000, 1, 6);
    let mut wire: Vec<_> = media.iter().cloned().map(Wire::Media).collect();
    let delayed: Vec<_> = wire.drain(500..505).collect();
    wire.splice(2000..2000, delayed);
    wire.splice(2500..2500, media[100..110].iter().cloned().map(Wire::Media));
    wire.insert(1000, Wire::Media(stream(30_000, 1, 1, 7).remove(0)));
    wire.insert(1500, Wire::Media(stream(1500, 1, 2, 7).remove(0)));
    let (output, counters) = repair_with(decoder(50), &wire);
    assert!(output == [&media[..500], &media[505..]].concat());
    assert_eq!(
        (counters.restarts, counters.lost, counters.late, counters.duplicates),
        (0, 5, 7, 10)
    );
}

#[test]
fn the_encoder_protects_reordered_and_duplicated_input() {
    let media = stream(9, 1000, 1, 8);
    let mut random = Rng::with_seed(8);
    let mut disordered = media.clone();
    disordered[1..].chunks_mut(12).for_each(|chunk| random.shuffle(chunk));
    (1..9).for_each(|hundred| disordered.insert(100 * hundred, media[100 * hundred - 30].clone()));
    let bodies = |media: &[Vec<u8>]| -> BTreeSet<_> {
        protect(matrix(4, 5), media)
            .into_iter()
            .filter_map(|packet| {
                if let Wire::Fec(_, fec) = packet { Some(fec[12..].to_vec()) } else { None }
            })
            .collect()
    };
    assert!(bodies(&disordered) == bodies(&media));
}

#[test]
fn the_matrix_may_change() {
    let media = stream(0, 3000, 1, 9);
    let mut encoder = Encoder::new(&Engine::new(), matrix(4, 4));
    let mut wire = protect_with(&mut encoder, &media[..1000]);
    for (part, shape) in
        [(1000..2000, matrix(20, 5).columns_only(true)), (2000..3000, matrix(5, 10))]
    {
        encoder.set_matrix(shape, |_, _| unreachable!());
        wire.extend(protect_with(&mut encoder, &media[part]));
    }
    let lost: Vec<_> = (980..984).chain(1005..1025).chain(1980..2000).chain(2002..2007).collect();
    assert!(repair(&without(&wire, &lost)).0 == media);
}

#[test]
fn a_gap_is_given_up_exactly_on_time() {
    let media = stream(0, 10, 1, 10);
    let mut decoder = decoder(100);
    let ms = Duration::from_millis;
    let mut step = |now, index: Option<usize>| {
        let mut output = Vec::new();
        match index {
            Some(index) => decoder
                .push_media(ms(now), &media[index], |packet| output.push(number(&packet[2..])))
                .unwrap(),
            None => decoder.poll(ms(now), |packet| output.push(number(&packet[2..]))),
        }
        (output, decoder.deadline().map(|deadline| deadline.as_millis()))
    };
    assert_eq!(step(5, Some(1)), (vec![], Some(105)));
    assert_eq!(step(6, Some(0)), (vec![], Some(105)));
    assert_eq!(step(105, None), (vec![0, 1], None));
    assert_eq!(step(110, Some(2)), (vec![2], None));
    assert_eq!(step(120, Some(4)), (vec![], Some(220)));
    assert_eq!(step(150, Some(6)), (vec![], Some(220)));
    assert_eq!(step(219, None), (vec![], Some(220)));
    assert_eq!(step(220, None), (vec![4], Some(250)));
    assert_eq!(step(230, Some(3)), (vec![], Some(250)));
    assert_eq!(step(240, Some(5)), (vec![5, 6], None));
    assert_eq!((decoder.counters().lost, decoder.counters().late), (1, 1));
}

#[test]
fn a_full_window_gives_up_early_and_keeps_the_order() {
    let mut window = Window::new(Duration::MAX);
    window.packets = 256;
    let media = stream(0, 5000, 1, 11);
    let kept: Vec<_> = (0..5000)
        .filter(|index| index % 700 != 300 && !(2000..3000).contains(index))
        .map(|index| media[index].clone())
        .collect();
    let mut decoder = Decoder::new(&Engine::new(), window).unwrap();
    let mut output = Vec::new();
    for (index, packet) in kept.iter().enumerate() {
        decoder.push_media(Duration::ZERO, packet, |packet| output.push(packet.to_vec())).unwrap();
        assert!(index < output.len() + 256);
    }
    assert!(output == kept);
}

#[test]
fn malformed_fec_is_counted_and_ignored() {
    let media = stream(0, 100, 1, 12);
    let wire = without(&protect(matrix(5, 5), &media), &[12]);
    let at = wire
        .iter()
        .position(|packet| matches!(packet, Wire::Fec(Flow::Row, fec) if number(&fec[12..]) == 10))
        .unwrap();
    let Wire::Fec(_, good) = &wire[at] else { unreachable!() };
    let changed = |at: usize, value: u8| [&good[..at], &[value], &good[at + 1..]].concat();
    let mut bad: Vec<_> = (0..28).map(|len| good[..len].to_vec()).collect();
    bad.extend(
        [
            (0, 0x40),
            (16, 0),
            (18, 1),
            (24, 0xC0),
            (24, 0x48),
            (25, 0),
            (25, 2),
            (26, 0),
            (14, 0xFF),
        ]
        .map(|(at, value)| changed(at, value)),
    );
    bad.extend([
        good[..29].to_vec(),
        [&good[..], &[0; 3000]].concat(),
        [&good[..24], &[0, 255, 255, 0], &good[28..]].concat(),
    ]);
    let mut wire = wire.clone();
    wire.splice(
        at..at,
        bad.iter()
            .map(|fec| Wire::Fec(Flow::Row, fec.clone()))
            .chain([vec![], vec![0x80; 11], vec![0; 40]].map(Wire::Media)),
    );
    let (output, counters) = repair(&wire);
    assert!(output == media);
    assert_eq!(counters.malformed, bad.len() as u64 + 3);
}

#[test]
fn mangled_streams_never_panic() {
    let mut random = Rng::with_seed(13);
    for trial in 0..200 {
        let mut wire = protect(matrix(4, 4), &stream(random.u16(..), 1500, 1, trial));
        for _ in 0..400 {
            let at = random.usize(..wire.len());
            let (Wire::Media(packet) | Wire::Fec(_, packet)) = &mut wire[at];
            let byte = random.usize(..packet.len().min(28));
            packet[byte] = random.u8(..);
        }
        let mut window = Window::new(Duration::from_millis(random.u64(..2000)));
        window.packets = 256;
        assert!(repair_with(Decoder::new(&Engine::new(), window).unwrap(), &wire).0.len() > 1000);
        let mut encoder = Encoder::new(
            &Engine::new(),
            matrix(random.u32(1..30), random.u32(1..30)).staggered(random.bool()),
        );
        for Wire::Media(packet) | Wire::Fec(_, packet) in &wire {
            _ = encoder.push(packet, |_, _| {})
        }
    }
}

#[test]
fn a_sender_that_goes_back_by_one_never_causes_a_wrong_packet() {
    let runs = [(100, 10, 1), (109, 30, 2)].map(|(first, count, seed)| {
        let mut packets = stream(first, count, 7, seed);
        for packet in &mut packets {
            packet.resize(50, 0);
        }
        packets
    });
    let media = runs.concat();
    let (output, counters) = repair(&without(&protect(matrix(5, 5), &media), &[12, 22]));
    assert!(output.iter().all(|packet| media.contains(packet)));
    assert!(output.contains(&media[22]), "{counters:?}");
}

#[test]
fn a_much_larger_matrix_is_learnt_before_the_first_loss() {
    let media = stream(0, 3600, 7, 1);
    let mut encoder = Encoder::new(&Engine::new(), matrix(5, 5));
    let mut wire = protect_with(&mut encoder, &media[..2000]);
    encoder.set_matrix(matrix(20, 20).columns_only(true), |_, _| {});
    wire.extend(protect_with(&mut encoder, &media[2000..]));
    assert!(repair(&without(&wire, &[3181])).0 == media);
}

/// Which packets have a flag, and which bits of its own header the FEC leaves clear.
#[test]
fn flags_that_the_sender_does_not_protect_are_right_or_the_packet_is_left_out() {
    const EXTENSION: [u8; 8] = [0xBE, 0xDE, 0, 1, 1, 2, 3, 4];
    for (flag, every, is_repaired) in [
        ([0x10, 0], 1, true),
        ([0x02, 0], 1, true),
        ([0x20, 0], 1, true),
        ([0, 0x80], 1, true),
        ([0x10, 0], 3, false),
        ([0, 0x80], 7, false),
    ] {
        let mut media = Vec::from_iter(live(0, 0, 1000, 1).into_iter().map(|(_, packet)| packet));
        for (index, packet) in media.iter_mut().enumerate() {
            packet[0] = 0x80;
            if index % every == 0 {
                packet[0] |= flag[0];
                packet[1] |= flag[1];
                packet.splice(12..12, EXTENSION);
                packet.push(1);
            }
        }
        let lost = Vec::from_iter((2..1000).step_by(43));
        for shape in [matrix(5, 5), matrix(4, 5), matrix(5, 4), matrix(4, 4)] {
            let mut wire = without(&protect(shape, &media), &lost);
            assert!(repair(&wire).0 == media, "a sender that protects them");
            for packet in &mut wire {
                if let Wire::Fec(_, fec) = packet {
                    fec[0] = 0x80;
                    fec[1] &= 0x7F;
                }
            }
            let (output, _) = repair(&wire);
            assert!(
                output.iter().all(|own| *own == media[number(&own[2..])]),
                "{flag:?} {shape:?}"
            );
            assert!(!is_repaired || output == media, "{flag:?} {shape:?}");
        }
    }
}
