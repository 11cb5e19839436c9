//! Packets that are not of the stream: a restarted sender's, and damaged ones.

use fecund::window::{Arrival, Reception, Span};

use super::{Receiver, encoder, reception, repair_packet, source_packet};

/// All datagrams have one length, so a sum that mixed two lives would look like a datagram.
fn datagram(life: u8, number: u32) -> Vec<u8> {
    [&[life][..], &number.to_be_bytes()].concat()
}

fn receiver_after(datagrams: u32) -> Receiver {
    let mut encoder = encoder(8, 16);
    let mut receiver = Receiver::new(8, Reception::default());
    for number in 0..datagrams {
        receiver.source(&source_packet(&mut encoder, &datagram(1, number)));
        receiver.repair(&repair_packet(&mut encoder));
    }
    receiver.log.datagrams.clear();
    receiver
}

#[test]
fn a_restart_is_told_and_a_reset_follows_it() {
    for (old, expected) in [(10, Arrival::Conflict), (200, Arrival::Late), (1000, Arrival::Far)] {
        let mut encoder = encoder(8, 16);
        let mut receiver = receiver_after(old);
        encoder.push(0, &datagram(2, 0)).unwrap();
        let second = source_packet(&mut encoder, &datagram(2, 1));
        assert_eq!(receiver.source(&second), expected);
        assert!(receiver.log.datagrams.is_empty());

        receiver.decoder.reset(Some(0), |_| panic!("nothing is missing"));
        assert_eq!(receiver.decoder.unsettled(), None);
        assert_eq!(receiver.source(&second), Arrival::New);
        assert_eq!(receiver.repair(&repair_packet(&mut encoder)), Arrival::New);
        assert_eq!(receiver.log.datagrams, [datagram(2, 1), datagram(2, 0)]);
    }
}

#[test]
fn without_a_reset_two_lives_are_never_mixed() {
    let mut encoder = encoder(8, 16);
    let mut receiver = receiver_after(10);
    for number in 0..60 {
        let packet = source_packet(&mut encoder, &datagram(2, number));
        if number % 3 != 1 {
            receiver.source(&packet);
        }
        receiver.repair(&repair_packet(&mut encoder));
    }
    assert!(receiver.log.datagrams.iter().all(|own| (10..60).any(|n| *own == datagram(2, n))));
    assert!((30..60).all(|number| receiver.log.datagrams.contains(&datagram(2, number))));
}

#[test]
fn repair_that_is_not_needed_is_checked_in_every_byte() {
    for (verifies, expected) in [(true, Arrival::Conflict), (false, Arrival::Redundant)] {
        for byte in 8..108 {
            let reception = reception(|own| own.verifies_repair = verifies);
            let mut encoder = encoder(100, 4);
            let mut receiver = Receiver::new(100, reception);
            receiver.source(&source_packet(&mut encoder, b"a"));
            let mut packet = repair_packet(&mut encoder);
            assert_eq!(receiver.repair(&packet), Arrival::Redundant);
            packet[byte] ^= 1;
            assert_eq!(receiver.repair(&packet), expected);
            assert_eq!(receiver.decoder.counters().conflicts, u64::from(verifies));
        }
    }
}

#[test]
fn an_impossible_length_or_padding_is_not_delivered() {
    for byte in [8 + 1, 8 + 7] {
        let mut encoder = encoder(8, 4);
        let mut receiver = Receiver::new(8, Reception::default());
        let lost = source_packet(&mut encoder, b"a");
        receiver.source(&source_packet(&mut encoder, b"b"));
        let mut packet = repair_packet(&mut encoder);
        packet[byte] ^= 1;
        assert_eq!(receiver.repair(&packet), Arrival::Conflict);
        assert_eq!(receiver.source(&lost), Arrival::New);
        assert_eq!(receiver.log.datagrams, [b"b", b"a"]);
    }
}

#[test]
fn a_source_packet_that_belies_repair_is_still_delivered() {
    let mut encoder = encoder(8, 1);
    let mut receiver = Receiver::new(8, Reception::default());
    encoder.restart(5, 0);
    encoder.push(0, b"old").unwrap();
    receiver.repair_all(&mut encoder);
    assert_eq!(receiver.source(b"new\0\0\0\x05"), Arrival::NewInConflict);
    assert_eq!(receiver.source(b"new\0\0\0\x05"), Arrival::Redundant);
    assert_eq!(receiver.log.datagrams, [b"new"]);
}

#[test]
fn an_outage_is_followed_and_a_stray_is_not() {
    let mut receiver = receiver_after(10);
    let at = |esi: u32| [&b"x"[..], &esi.to_be_bytes()].concat();
    for stray in [10 + (1 << 20) + 1, 1 << 31, u32::MAX - 20_000] {
        assert_eq!(receiver.source(&at(stray)), Arrival::Far);
    }
    assert_eq!(receiver.decoder.unsettled(), Some(Span { esi: 10, symbols: 0 }));
    assert_eq!(receiver.source(&at(10 + (1 << 20))), Arrival::New);
    receiver.flush();
    assert_eq!(receiver.log.lost[0].esi, 10);
    let counters = receiver.decoder.counters();
    assert_eq!((counters.far, counters.lost_symbols, counters.received), (3, 1 << 20, 11));
}
