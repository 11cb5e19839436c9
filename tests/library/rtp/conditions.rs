//! What real networks do to a stream: strays, other sources, RTCP, two paths, outages, restarts.

use fecund::rtp::{Pacing, Selector};

use super::*;

fn paced(latency: usize, pacing: Pacing) -> Decoder {
    let mut window = Window::new(ms(latency));
    window.pacing = pacing;
    Decoder::new(&Engine::new(), window).unwrap()
}

fn select(ssrc: Option<u32>, input: &Timed<Vec<u8>>) -> (Timed<Vec<u8>>, Counters) {
    let mut selector = Selector::new(ssrc);
    (relays::select(&mut selector, input), selector.counters())
}

/// Checks that a selector and a decoder both make `expected` of `input`, and returns their counters.
#[track_caller]
fn both_give(input: &Timed<Vec<u8>>, expected: &Timed<Vec<u8>>) -> [Counters; 2] {
    [select(None, input), relay(decoder(400), &unprotected(input))].map(|(output, counters)| {
        assert!(
            packets(&output) == packets(expected),
            "{} of {}: {counters:?}",
            output.len(),
            expected.len()
        );
        counters
    })
}

fn protected(shape: Matrix, media: &Timed<Vec<u8>>, lost: &[usize]) -> Timed<Wire> {
    let mut encoder = Encoder::new(&Engine::new(), shape);
    let mut wire = Vec::new();
    for (index, (time, packet)) in media.iter().enumerate() {
        wire.extend((!lost.contains(&index)).then(|| (*time, Wire::Media(packet.clone()))));
        encoder
            .push(packet, |flow, fec| wire.push((*time, Wire::Fec(flow, fec.to_vec()))))
            .unwrap();
    }
    wire
}

fn most_in_10_ms(output: &Timed<Vec<u8>>) -> usize {
    let from = |start: usize| {
        output[start..].iter().take_while(|own| own.0 <= output[start].0 + ms(10)).count()
    };
    (0..output.len()).map(from).max().unwrap()
}

#[test]
fn catching_up_is_paced_only_when_asked_for() {
    for (interval, lost) in
        [(1000, 1500..1501), (100, 9000..9001), (2500, 600..640), (1000, 1000..1900)]
    {
        let mut media = live(0, 0, 12_000, 1);
        (0..)
            .zip(&mut media)
            .for_each(|(index, own)| own.0 = Duration::from_micros(index * interval));
        media.drain(lost);
        let wire = unprotected(&media);
        let usual = 10_000 / interval as usize;
        assert!(most_in_10_ms(&relay(decoder(400), &wire).0) > 30 * usual);

        let (output, _) = relay(paced(400, Pacing::CatchUp), &wire);
        assert!(packets(&output) == packets(&media));
        assert!(most_in_10_ms(&output) <= 4 * usual, "{interval}: {}", most_in_10_ms(&output));
        assert!(output.iter().zip(&media).all(|(out, own)| out.0 <= own.0 + ms(400)));
        assert!(
            interval == 100 || output.last().unwrap().0 == media.last().unwrap().0,
            "it has caught up"
        );
    }
}

#[test]
fn a_constant_delay_keeps_the_spacing_of_the_input() {
    let mut media = live(0, 65_000, 2000, 1);
    let mut random = Rng::with_seed(1);
    let mut now = Duration::ZERO;
    for (time, _) in &mut media {
        now += Duration::from_micros(random.u64(..2000));
        *time = now;
    }
    let square = [525, 526, 530, 531];
    let wire = protected(matrix(5, 5), &media, &[&square[..], &[900]].concat());
    let (output, counters) = relay(paced(400, Pacing::ConstantDelay), &wire);
    assert_eq!((counters.lost, counters.recovered), (4, 1));
    for (index, (left_at, packet)) in (0..2000).filter(|index| !square.contains(index)).zip(output)
    {
        assert!(packet == media[index].1);
        let neighbours = if index == 900 { 899..=901 } else { index..=index };
        assert!(
            (media[*neighbours.start()].0..=media[*neighbours.end()].0)
                .contains(&(left_at - ms(400)))
        );
    }
}

#[test]
fn strays_cost_no_packet_and_are_counted() {
    let media = live(0, 1000, 3000, 1);
    for (first, ssrc) in [(30_000, 1), (2700, 1), (4000, 1), (1800, 1), (200, 1), (2500, 2), (9, 2)]
    {
        for count in [1, 2, 3, 20] {
            let mut strays = live(1500, first, count, ssrc);
            for stray in &mut strays {
                stray.0 = ms(1500);
            }
            let input = merged([media.clone(), strays.clone()]);
            for counters in both_give(&input, &media) {
                assert_eq!(
                    (counters.strays, counters.restarts, counters.lost),
                    (count as u64, 0, 0)
                );
            }
            let wire =
                merged([protected(matrix(5, 5), &media, &[1510, 1600]), unprotected(&strays)]);
            assert!(
                count == 20 || packets(&relay(decoder(400), &wire).0) == packets(&media),
                "{first}"
            );
        }
    }
}

#[test]
fn a_second_source_is_kept_out_while_the_first_is_alive() {
    let first = live(0, 100, 3000, 1);
    for (sequence, ssrc) in [(40_000, 2), (600, 2), (40_000, 1)] {
        let input = merged([first.clone(), live(500, sequence, 2000, ssrc)]);
        assert!(
            both_give(&input, &first).iter().all(|own| (own.strays, own.restarts) == (2000, 0))
        );
    }
    let second = live(500, 40_000, 5000, 2);
    let input = merged([first.clone(), second.clone()]);
    for (output, counters) in [select(None, &input), relay(decoder(400), &unprotected(&input))] {
        let own = packets(&output);
        let others = packets(&second);
        assert!(own[..3000] == packets(&first) && others.ends_with(&own[3000..]));
        assert!(
            own.len() >= 5500 && counters.restarts == 1,
            "nothing is lost after the first ends"
        );
    }
    let mut window = Window::new(ms(400));
    window.ssrc = Some(2);
    let chosen = relay(Decoder::new(&Engine::new(), window).unwrap(), &unprotected(&input)).0;
    assert!(packets(&chosen) == packets(&second) && select(Some(2), &input).0 == second);
}

#[test]
fn the_fec_of_a_second_source_rebuilds_no_packet_of_the_first() {
    let first = live(0, 100, 3000, 1);
    let lost = Vec::from_iter((1000..2000).step_by(37));
    for sequence in [40_000, 600, 590, 610, 700, 1600, 400] {
        let mut flows = [first.clone(), live(500, sequence, 2000, 2)];
        flows.iter_mut().flatten().for_each(|(_, packet)| packet.resize(100, 0));
        let wire = merged([
            protected(matrix(5, 5), &flows[0], &lost),
            protected(matrix(5, 5), &flows[1], &[]),
        ]);
        let (output, counters) = relay(decoder(400), &wire);
        assert!(
            output.iter().all(|(_, own)| *own == flows[0][number(&own[2..]) - 100].1),
            "{sequence}"
        );
        assert!(
            counters.received == 3000 - lost.len() as u64
                && (sequence != 40_000 || counters.lost == 0)
        );
    }
}

#[test]
fn rtcp_among_the_media_changes_no_fec() {
    let mut media = live(0, 0, 600, 7);
    // With its marker, payload type 72 looks like a sender report, and its number like the length.
    media[6].1.resize(28, 0);
    media[6].1[..2].copy_from_slice(&[0x80, 200]);
    let report = [&[0x80, 200, 0, 6, 0, 0, 0, 7, 0, 0, 0, 7][..], &[1; 16]].concat();
    let reports = (0..30)
        .map(|index| (ms(15 + 19 * index), report.clone()))
        .chain([(ms(50), [&[0x80, 201, 0, 1, 0, 0, 0, 9][..], b"encrypted rest"].concat())]);
    let input = merged([media.clone(), reports.collect()]);
    assert!(
        both_give(&input, &media)
            .iter()
            .all(|own| (own.rtcp, own.strays, own.malformed) == (31, 0, 0))
    );
    let fec = |input| {
        Vec::from_iter(
            protected(matrix(5, 5), input, &[])
                .into_iter()
                .filter(|own| matches!(own.1, Wire::Fec(..))),
        )
    };
    assert!(fec(&input) == fec(&media) && fec(&media).len() > 230);
}

#[test]
fn two_paths_give_each_packet_once_and_fill_each_others_gaps() {
    let media = live(0, 65_000, 1500, 1);
    for lag in [0, 1, 50, 300, 390] {
        let slow: Timed<_> =
            media.iter().map(|(time, packet)| (*time + ms(lag), packet.clone())).collect();
        let input = merged([media.clone(), slow.clone()]);
        assert!(
            both_give(&input, &media).iter().all(|own| (own.duplicates, own.restarts) == (1500, 0))
        );

        let thinned = |path: &Timed<Vec<u8>>, is_kept: fn(usize) -> bool| {
            unprotected(
                &(0..1500)
                    .filter(|&index| is_kept(index))
                    .map(|index| path[index].clone())
                    .collect(),
            )
        };
        let fast = thinned(&media, |index| {
            index % 7 != 0 && !(600..1000).contains(&index) && index < 1400
        });
        let wire = merged([fast, thinned(&slow, |index| index % 7 != 1 || index >= 600)]);
        let (output, counters) = relay(decoder(400), &wire);
        assert!(packets(&output) == packets(&media), "{lag}: {counters:?}");
    }
}

#[test]
fn a_faster_path_that_comes_up_later_takes_the_lead() {
    let slow = live(300, 0, 3000, 1);
    let fast =
        slow[1000..].iter().map(|(time, packet)| (*time - ms(300), packet.clone())).collect();
    for end in [1000, 2000, 3000] {
        let input = merged([slow[..end].to_vec(), Vec::clone(&fast)]);
        assert!(both_give(&input, &slow).iter().all(|own| (own.strays, own.restarts) == (0, 0)));
    }
}

#[test]
fn an_outage_is_loss() {
    for lost in [100, 2999, 5000, 40_000, 70_000] {
        let mut media = live(0, 9, 4000 + lost, 1);
        media.drain(2000..2000 + lost);
        let [_, counters] = both_give(&media, &media);
        assert_eq!((counters.lost, counters.restarts), (lost as u64, 0));
    }
}

#[test]
fn a_restart_is_followed_with_nothing_lost() {
    let before = live(0, 1000, 2000, 1);
    for (first, ssrc) in [(1000, 1), (950, 1), (2990, 1), (8000, 1), (50_000, 1), (3000, 2), (7, 2)]
    {
        for (pause, count) in [(0, 1000), (100, 1000), (5000, 1000), (5000, 5)] {
            let media = [before.clone(), live(2000 + pause, first, count, ssrc)].concat();
            let counters = both_give(&media, &media);
            assert!(
                counters.iter().all(|own| (own.restarts, own.lost) == (1, 0)),
                "{first} {pause}: {counters:?}"
            );
        }
    }
}

#[test]
fn the_same_packets_are_duplicates_within_the_latency_and_a_restart_after_it() {
    let media = live(0, 0, 300, 1);
    let again = |pause: usize| {
        media.iter().map(|(time, packet)| (*time + ms(300 + pause), packet.clone())).collect()
    };
    both_give(&merged([media.clone(), again(0)]), &media);
    let twice = merged([media.clone(), again(2000)]);
    both_give(&twice, &twice);
}

#[test]
fn the_delay_of_the_fec_is_known() {
    let mut decoder = decoder(20);
    assert_eq!(decoder.fec_delay(), None);
    for (now, packet) in protected(matrix(10, 10), &live(0, 0, 1000, 1), &[]) {
        match packet {
            Wire::Media(packet) => decoder.push_media(now, &packet, |_| {}).unwrap(),
            Wire::Fec(_, packet) => decoder.push_fec(now, &packet, |_| {}).unwrap(),
        }
    }
    assert!((ms(160)..ms(200)).contains(&decoder.fec_delay().unwrap()));
}

#[test]
fn restarts_in_quick_succession_lose_nothing() {
    for middle in [8, 100, 200] {
        for ssrcs in [[2, 3, 4], [1, 1, 1]] {
            let runs = [
                live(0, 1000, 300, 1),
                live(300, 20_000, middle, ssrcs[0]),
                live(300 + middle, 40_000, 20, ssrcs[1]),
                live(320 + middle, 60_000, 1000, ssrcs[2]),
            ];
            let media = runs.concat();
            assert!(both_give(&media, &media).iter().all(|own| own.restarts == 3), "{middle}");
        }
    }
}

fn with_other_clock(mut media: Timed<Vec<u8>>) -> Timed<Vec<u8>> {
    for (_, packet) in &mut media {
        packet[4] ^= 0x40;
    }
    media
}

#[test]
fn a_second_source_just_ahead_is_told_by_its_timestamps() {
    let first = live(0, 1000, 1200, 1);
    for ahead in [2, 5, 50] {
        let input = merged([first.clone(), with_other_clock(live(100, 1100 + ahead, 600, 1))]);
        assert!(both_give(&input, &first).iter().all(|own| (own.strays, own.restarts) == (600, 0)));
    }
}

#[test]
fn a_stream_whose_clock_is_set_during_a_loss_goes_on() {
    for lost in [0, 1, 30] {
        let after = with_other_clock(live(500 + lost, 500 + lost as u16, 1000, 1));
        let media = [live(0, 0, 500, 1), after].concat();
        assert!(both_give(&media, &media).iter().all(|own| (own.strays, own.restarts) == (0, 0)));
    }
}
