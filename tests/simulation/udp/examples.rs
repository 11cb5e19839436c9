//! Ordinary histories, in which the output must be exactly right.

use std::time::Duration;

use fecund::Engine;
use fecund::window::Format;

use super::stream::{Packet, send};
use crate::program::udp::model::protector::{Kind, Protection};
use crate::program::udp::model::repairer::{Counters, Repairer};

type Timed = Vec<(Duration, Vec<u8>)>;

const IN_ORDER: Option<Duration> = Some(Duration::from_millis(200));

fn protection() -> Protection {
    Protection {
        format: Format::new(32),
        window: 64,
        repair: 0.25,
        pause: Duration::from_millis(50),
        largest_packet: 65_507,
        first_esi: 0,
        first_key: 0,
    }
}

/// One a millisecond, from `start` on.
fn datagrams(life: usize, start: u64, count: u64) -> Timed {
    let datagram = |index| {
        (
            Duration::from_millis(start + index),
            format!("life {life}, number {index:5}").into_bytes(),
        )
    };
    (0..count).map(datagram).collect()
}

fn protect(protection: Protection, life: usize, datagrams: &Timed) -> Vec<Packet> {
    send(&Engine::new(), protection, life, datagrams, true)
}

fn lose(mut packets: Vec<Packet>, is_lost: impl Fn(usize) -> bool) -> Vec<Packet> {
    packets.retain(|packet| !packet.id.is_some_and(|id| is_lost(id.index)));
    packets
}

fn repair(latency: Option<Duration>, packets: &[Packet]) -> (Timed, Counters) {
    let relay = Repairer::new(&Engine::new(), protection().format, latency).unwrap();
    super::receive(relay, &Vec::from_iter(packets.iter().map(|packet| (packet.time, packet))))
}

fn contents(datagrams: &[(Duration, Vec<u8>)]) -> Vec<String> {
    datagrams.iter().map(|(_, bytes)| String::from_utf8_lossy(bytes).into()).collect()
}

fn repair_packets(packets: &[Packet]) -> usize {
    packets.iter().filter(|packet| packet.kind == Kind::Repair).count()
}

#[test]
fn a_stream_without_loss_is_not_delayed() {
    let sent = datagrams(0, 0, 300);
    for latency in [None, IN_ORDER] {
        assert_eq!(repair(latency, &protect(protection(), 0, &sent)).0, sent);
    }
}

#[test]
fn the_repair_is_the_share_and_a_cover_for_each_pause() {
    let steady = datagrams(0, 0, 400);
    assert_eq!(repair_packets(&send(&Engine::new(), protection(), 0, &steady, false)), 100);
    assert_eq!(repair_packets(&protect(protection(), 0, &steady)), 100 + 16);
    let sparse = (0..10).flat_map(|index| datagrams(0, 1000 * index, 1)).collect();
    assert_eq!(repair_packets(&protect(protection(), 0, &sparse)), 10);
    assert_eq!(repair_packets(&protect(Protection { repair: 0.0, ..protection() }, 0, &steady)), 0);
}

#[test]
fn the_first_datagrams_and_the_last_before_a_pause_are_rebuilt() {
    let sent = [datagrams(0, 0, 101), datagrams(1, 5000, 1)].concat();
    let packets = lose(protect(protection(), 0, &sent), |index| !(2..95).contains(&index));
    let (output, counters) = repair(IN_ORDER, &packets);
    assert_eq!(contents(&output), contents(&sent));
    assert_eq!(
        (output[100].0, counters.recovered, counters.lost),
        (Duration::from_millis(150), 9, 0)
    );
}

#[test]
fn what_stays_lost_is_counted_and_waited_for_no_longer_than_the_latency() {
    let sent = datagrams(0, 0, 50);
    let mut packets = protect(protection(), 0, &sent);
    packets.retain(|packet| packet.id.is_some());
    let mut late = packets.remove(20);
    late.time = Duration::from_millis(500);
    packets.push(late);
    let (output, counters) = repair(IN_ORDER, &packets);
    assert_eq!((output.len(), output[20].0), (49, Duration::from_millis(221)));
    assert_eq!((counters.received, counters.lost, counters.late), (49, 1, 1));
    let (output, counters) = repair(None, &packets);
    assert_eq!((output.len(), counters.lost, counters.late), (50, 0, 0));
}

#[test]
fn every_loss_is_repaired_across_a_restart() {
    // The old life's length, the silence, and the new life's first ESI and key.
    for (count, silence, first_esi, first_key) in
        [(300, 1100, 0, 0), (3000, 0, 0, 0), (300, 0, 1 << 30, 0), (300, 0, u32::MAX - 99, 0)]
    {
        let old = datagrams(0, 0, count);
        let new = datagrams(1, count + silence, 500);
        let first =
            Protection { first_esi: if first_esi == 0 { 0 } else { 1 << 31 }, ..protection() };
        let mut packets = protect(first, 0, &old);
        packets.extend(protect(Protection { first_esi, first_key, ..protection() }, 1, &new));
        let (output, counters) = repair(IN_ORDER, &lose(packets, |index| index % 10 == 3));
        assert_eq!(contents(&output), contents(&[old, new].concat()), "{count} {silence}");
        assert_eq!(counters.restarts, 1);
    }
}

#[test]
fn a_quick_restart_withholds_nothing_and_repair_resumes_after_the_horizon() {
    for first_key in [0, 30_000] {
        let old = datagrams(0, 0, 200);
        let new = datagrams(1, 210, 2000);
        let mut packets = protect(protection(), 0, &old);
        let second = protect(Protection { first_key, ..protection() }, 1, &new);
        packets.extend(lose(second, |index| index > 1100 && index % 10 == 3));
        let (output, counters) = repair(IN_ORDER, &packets);
        assert_eq!(contents(&output), contents(&[old, new].concat()));
        assert_eq!(counters.restarts, 1);
    }
}

#[test]
fn a_restart_that_only_the_keys_show_invents_nothing() {
    let old = datagrams(0, 0, 20);
    let new = datagrams(1, 30, 40);
    let mut packets = protect(protection(), 0, &old);
    let mut second = protect(Protection { first_key: 30_000, ..protection() }, 1, &new);
    second.retain(|packet| packet.symbols.start > 20);
    packets.extend(second);
    let (output, counters) = repair(None, &packets);
    assert_eq!(contents(&output), contents(&[&old[..], &new[21..]].concat()));
    assert_eq!(counters.restarts, 1);
}

#[test]
fn the_same_datagrams_from_a_later_life_are_no_copies() {
    let old = datagrams(0, 0, 100);
    let new = datagrams(0, 1200, 100);
    let mut packets = protect(protection(), 0, &old);
    packets.extend(lose(protect(protection(), 1, &new), |index| index % 10 == 0));
    assert_eq!(contents(&repair(IN_ORDER, &packets).0), contents(&[old, new].concat()));
}

#[test]
fn a_restart_just_after_the_receiver_has_joined_withholds_nothing() {
    let old = datagrams(0, 0, 600);
    let new = datagrams(1, 610, 100);
    let mut packets = protect(protection(), 0, &old);
    packets.retain(|packet| packet.symbols.start >= 300);
    packets.extend(protect(protection(), 1, &new));
    let mut output = contents(&repair(IN_ORDER, &packets).0);
    output.sort();
    assert_eq!(output, contents(&[&old[300..], &new].concat()));
}

#[test]
fn a_restarted_receiver_does_not_rebuild_what_came_before_it() {
    let sent = datagrams(0, 0, 400);
    let mut packets = protect(Protection { repair: 2.0, ..protection() }, 0, &sent);
    packets.retain(|packet| packet.symbols.start >= 200);
    assert_eq!(contents(&repair(IN_ORDER, &packets).0), contents(&sent[200..]));
}

#[test]
fn a_stray_packet_costs_no_datagram() {
    let sent = datagrams(0, 0, 3000);
    let mut packets = protect(protection(), 0, &sent);
    let stray = Protection { first_esi: 1 << 30, ..protection() };
    let place = packets.partition_point(|packet| packet.time < Duration::from_millis(500));
    packets.insert(place, protect(stray, 1, &datagrams(1, 500, 1)).remove(0));
    let mut output = contents(&repair(IN_ORDER, &packets).0);
    output.retain(|datagram| datagram.starts_with("life 0"));
    assert_eq!(output, contents(&sent));
}

#[test]
fn a_multiple_of_the_symbol_size_invents_nothing() {
    let sent = datagrams(0, 0, 3000);
    let larger = Protection { format: Format::new(64), ..protection() };
    let packets = lose(protect(larger, 0, &sent), |index| index % 4 < 2);
    let (_, counters) = repair(None, &packets);
    assert_eq!((counters.received, counters.recovered), (1500, 0));
}

#[test]
fn a_sender_with_random_keys_is_repaired_and_does_not_seem_to_restart() {
    let sent = datagrams(0, 0, 400);
    let mut random = fastrand::Rng::with_seed(1);
    let sources = protect(Protection { repair: 0.0, ..protection() }, 0, &sent);
    let mut packets = Vec::new();
    for (index, source) in sources.into_iter().enumerate() {
        packets.push(source);
        if index % 4 == 3 {
            // A sender that begins at the window's start makes the same repair, with any key.
            let window = &sent[index.saturating_sub(7)..=index];
            let first_esi = index.saturating_sub(7) as u32;
            let anew =
                Protection { first_esi, first_key: random.u16(..), repair: 0.01, ..protection() };
            packets.extend(protect(anew, 0, &window.to_vec()).pop());
        }
    }
    let (output, counters) = repair(IN_ORDER, &lose(packets, |index| index % 10 == 3));
    assert_eq!((contents(&output), counters.restarts), (contents(&sent), 0));
}

#[test]
fn random_packets_cause_no_panic() {
    let engine = Engine::new();
    let mut random = fastrand::Rng::with_seed(1);
    for latency in [None, Some(Duration::ZERO), IN_ORDER] {
        let mut relay = Repairer::new(&engine, Format::new(4), latency).unwrap();
        let mut delivered = 0;
        for step in 0..20_000 {
            let byte = |_| [0, 0, 0, 0, 1, 255, random.u8(..)][random.usize(..7)];
            let bytes = Vec::from_iter((0..step % 21).map(byte));
            let now = Duration::from_millis(step);
            match random.bool() {
                true => relay.push_source(now, &bytes, |_| delivered += 1),
                false => _ = relay.push_repair(now, &bytes, |_| delivered += 1),
            }
        }
        relay.flush(|_| delivered += 1);
        let counters = relay.counters();
        assert!(counters.malformed > 0 && counters.received + counters.recovered == delivered);
    }
}
