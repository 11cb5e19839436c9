//! Restarts and changes of SSRC, one kind at a time. `histories.rs` mixes them.

use fecund::rtp::{RaptorQBlocks, RaptorQFormat};

use super::relays::Scheme;
use super::*;

/// Builds a stream of 300 packets a second.
struct Camera {
    media: Timed<Vec<u8>>,
    random: Rng,
    now: Duration,
    interval: Duration,
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
}

impl Camera {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let ssrc = random.u32(..);
        let sequence = random.u16(..);
        let timestamp = random.u32(..);
        let interval = Duration::from_secs(1) / 300;
        Self { media: Vec::new(), random, now: Duration::ZERO, interval, ssrc, sequence, timestamp }
    }

    fn send(&mut self, count: usize) -> &mut Self {
        for _ in 0..count {
            self.now += self.interval;
            self.timestamp =
                self.timestamp.wrapping_add((self.interval.as_secs_f64() * 90_000.0) as u32);
            let packet = [
                &[0x80, 33][..],
                &self.sequence.to_be_bytes(),
                &self.timestamp.to_be_bytes(),
                &self.ssrc.to_be_bytes(),
                &self.random.u128(..).to_be_bytes(),
            ];
            self.media.push((self.now, packet.concat()));
            self.sequence = self.sequence.wrapping_add(1);
        }
        self
    }

    /// It keeps its SSRC, and takes a new random timestamp.
    fn restart(&mut self, pause: usize, sequence: u16) -> &mut Self {
        self.now += ms(pause);
        self.sequence = sequence;
        self.timestamp = self.random.u32(..);
        self
    }

    fn rename(&mut self) -> &mut Self {
        self.ssrc = self.random.u32(..);
        self
    }
}

fn raptorq(packets: u32, repair: u32) -> Scheme {
    let mut format = RaptorQFormat::default();
    format.symbol_size = 32;
    Scheme::RaptorQ(RaptorQBlocks::new(packets, repair), format)
}

fn schemes() -> [Scheme; 4] {
    [
        Scheme::Matrix(matrix(5, 5)),
        Scheme::Matrix(matrix(10, 4)),
        raptorq(100, 20),
        raptorq(100, 100),
    ]
}

/// The stream through `protect`, and through an encoder alone.
fn wires(scheme: Scheme, media: &Timed<Vec<u8>>) -> [Timed<Wire>; 2] {
    let engine = Engine::new();
    [scheme.protect(&engine, media), scheme.encode(&engine, media.clone(), Duration::MAX)]
}

fn losing(mut wire: Timed<Wire>, lost: &[&[u8]]) -> Timed<Wire> {
    wire.retain(
        |(_, packet)| !matches!(packet, Wire::Media(packet) if lost.contains(&&packet[..])),
    );
    wire
}

#[track_caller]
fn expect(scheme: Scheme, latency: usize, wire: &Timed<Wire>, media: &Timed<Vec<u8>>) -> Counters {
    let (output, counters) = relay(scheme.decoder(&Engine::new(), Window::new(ms(latency))), wire);
    assert!(packets(&output) == packets(media), "{scheme:?}, {latency} ms: {counters:?}");
    counters
}

/// With no loss, the input comes out whatever the FEC and the latency.
#[track_caller]
fn expect_the_input(media: &Timed<Vec<u8>>, restarts: u64) {
    for scheme in schemes() {
        for wire in wires(scheme, media) {
            for latency in [0, 20, 200, 1000, 10_000] {
                let counters = expect(scheme, latency, &wire, media);
                assert_eq!((counters.restarts, counters.lost), (restarts, 0), "{scheme:?}");
            }
        }
    }
}

#[test]
fn the_repair_of_an_old_life_invents_no_packet_when_the_new_one_reaches_its_numbers() {
    for (seed, length) in (0..).zip([690, 605, 799, 50]) {
        expect_the_input(
            &Camera::new(seed).restart(0, 0).send(length).restart(0, 0).send(1500).media,
            1,
        );
    }
}

#[test]
fn the_repair_of_an_old_life_does_not_put_the_new_one_behind() {
    for (seed, first) in (0..).zip([2000, 150, 4000]) {
        expect_the_input(
            &Camera::new(seed).restart(0, first).send(602).restart(0, 0).send(1500).media,
            1,
        );
    }
}

#[test]
fn a_life_in_the_gap_between_two_others_is_not_late() {
    for (seed, pause) in (0..).zip([2000, 300, 5000]) {
        let mut camera = Camera::new(seed);
        camera
            .restart(0, 0)
            .send(500)
            .restart(pause, 2500)
            .send(500)
            .restart(pause, 600)
            .send(1200);
        expect_the_input(&camera.media, 2);
    }
}

#[test]
fn a_sender_that_always_begins_with_the_same_numbers_and_timestamps_is_followed() {
    let mut camera = Camera::new(1);
    for (pause, length) in [(0, 690), (0, 400), (50, 900), (3000, 350)] {
        camera.restart(pause, 0).timestamp = 0;
        camera.send(length);
    }
    expect_the_input(&camera.media, 3);
}

#[test]
fn quick_restarts_among_copies_lose_nothing() {
    for (seed, middle) in (0..).zip([2, 7, 30, 70, 150]) {
        let mut camera = Camera::new(seed);
        camera.send(300).restart(0, 9).rename().send(middle).restart(0, 9).rename().send(500);
        for scheme in schemes() {
            let [_, mut wire] = wires(scheme, &camera.media);
            let copy = |(time, packet): &(_, Wire)| {
                (*time + ms(camera.random.usize(..400)), packet.clone())
            };
            let copies = Vec::from_iter(wire.iter().map(copy));
            wire = merged([wire, copies]);
            for latency in [0, 50, 1000] {
                expect(scheme, latency, &wire, &camera.media);
            }
        }
    }
}

/// Shrunk from the history of seed 589,780. The followed life has shown no clock yet, and three
/// restarts with one SSRC and the same numbers overtake each other.
#[test]
fn a_life_of_one_packet_takes_no_packet_of_another_clock() {
    let mut camera = Camera::new(6);
    camera.send(1).rename();
    for _ in 0..3 {
        camera.restart(0, 0).send(4);
    }
    // Each is the life of a packet, and its place in that life.
    for arrivals in [
        // The other life has shown its clock before the lone packet comes.
        [(1, 0), (1, 2), (1, 3), (0, 0), (1, 1), (0, 1), (0, 2), (2, 0), (2, 1), (2, 2), (2, 3)],
        // It does so only afterwards.
        [(1, 0), (0, 0), (1, 0), (1, 2), (1, 3), (1, 1), (0, 1), (0, 2), (2, 0), (2, 1), (2, 2)],
        // The lone packet's neighbour is of a life that has not been seen.
        [(0, 0), (0, 1), (0, 2), (0, 3), (1, 0), (2, 2), (1, 1), (1, 3), (2, 0), (2, 1), (2, 3)],
    ] {
        let places = [0].into_iter().chain(arrivals.map(|(life, index)| 1 + 4 * life + index));
        let input =
            places.enumerate().map(|(turn, place)| (ms(turn), camera.media[place].1.clone()));
        let (output, _) = relay(decoder(130), &unprotected(&input.collect()));
        let sent = packets(&camera.media);
        let place_of = |packet| sent.iter().position(|&own| own == packet).unwrap();
        let places = Vec::from_iter(packets(&output).into_iter().skip(1).map(place_of));
        let lives = Vec::from_iter(places.chunk_by(|a, b| (a - 1) / 4 == (b - 1) / 4));
        assert!(lives.len() == 3 && lives.iter().all(|life| life.is_sorted()), "{places:?}");
    }
}

#[test]
fn a_surge_of_rate_in_an_outage_costs_only_the_outage() {
    for (seed, surge) in (0..).zip([5, 10, 30, 100]) {
        let mut camera = Camera::new(seed);
        camera.send(600).interval /= surge;
        let start = camera.now;
        camera.send(4000);
        let is_lost = |time: Duration| (start..start + ms(70)).contains(&time);
        camera.media.retain(|&(time, _)| !is_lost(time));
        // Stragglers from before the outage come after it.
        let mut wire = unprotected(&camera.media);
        for (time, _) in &mut wire[590..595] {
            *time += ms(120);
        }
        expect(schemes()[0], 200, &merged([wire]), &camera.media);
    }
}

#[test]
fn every_lone_loss_is_repaired_while_a_camera_changes_its_ssrc() {
    // The changes fall on every place in a row, and at both ends of a matrix and a block.
    let lengths = [600, 601, 599, 602, 611, 587, 600];
    let mut camera = Camera::new(1);
    let changes = lengths.map(|length| camera.send(length).rename().media.len());
    camera.send(300);
    for scheme in schemes() {
        for wire in wires(scheme, &camera.media) {
            for distance in (-30..30).chain([-99, 99]) {
                let lost =
                    changes.map(|first| &camera.media[first.wrapping_add_signed(distance)].1[..]);
                let counters = expect(scheme, 1000, &losing(wire.clone(), &lost), &camera.media);
                assert_eq!(counters.recovered, 7);
            }
        }
    }
}

#[test]
fn a_packet_whose_ssrc_the_fec_does_not_tell_is_left_out() {
    let mut camera = Camera::new(2);
    camera.send(302).rename().send(300);
    let [_, mut wire] = wires(schemes()[0], &camera.media);
    for (_, packet) in &mut wire {
        if let Wire::Fec(_, fec) = packet {
            fec[4..8].fill(0);
        }
    }
    for (index, is_repaired) in [(300, true), (301, false), (302, false), (303, true)] {
        let mut expected = camera.media.clone();
        if !is_repaired {
            expected.remove(index);
        }
        expect(schemes()[0], 500, &losing(wire.clone(), &[&camera.media[index].1]), &expected);
    }
}

#[test]
fn a_clock_that_is_set_costs_no_repair_and_no_time() {
    let mut camera = Camera::new(3);
    camera.restart(0, 0).send(602).restart(0, 602).send(600);
    for scheme in schemes() {
        let [wire, _] = wires(scheme, &camera.media);
        let (output, _) = relay(scheme.decoder(&Engine::new(), Window::new(ms(1000))), &wire);
        assert!(output[400..] == camera.media[400..]);
        for index in (590..600).chain(603..610) {
            expect(scheme, 1000, &losing(wire.clone(), &[&camera.media[index].1]), &camera.media);
        }
    }
}

#[test]
fn losses_on_both_sides_of_a_restart_are_repaired() {
    for (seed, first) in (0..).zip([0, 30_000]) {
        let mut camera = Camera::new(seed);
        camera.restart(0, 0).send(1000).restart(0, first).send(600);
        let lost = [900, 997, 1000, 1004, 1100].map(|index| &camera.media[index].1[..]);
        for scheme in schemes() {
            for wire in wires(scheme, &camera.media) {
                expect(scheme, 1000, &losing(wire, &lost), &camera.media);
            }
        }
    }
}

#[test]
fn the_fec_of_a_source_that_is_not_chosen_rebuilds_nothing() {
    let [mut chosen, mut other] = [4, 5].map(Camera::new);
    chosen.restart(0, 0).send(900);
    other.restart(0, 0).timestamp = chosen.timestamp;
    other.send(900);
    let lost = Vec::from_iter(packets(&chosen.media).into_iter().skip(50).step_by(41));
    let scheme = Scheme::Matrix(matrix(4, 4));
    let [[_, own], [_, foreign]] = [&chosen, &other].map(|camera| wires(scheme, &camera.media));
    let mut window = Window::new(ms(500));
    window.ssrc = Some(chosen.ssrc);
    let (output, _) =
        relay(scheme.decoder(&Engine::new(), window), &merged([foreign, losing(own, &lost)]));
    let sent = packets(&chosen.media);
    assert!(
        output.len() >= 900 - lost.len() && packets(&output).iter().all(|own| sent.contains(own))
    );
}
