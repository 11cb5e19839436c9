//! Where datagrams begin among rebuilt symbols.

use fecund::window::{Reception, Span};

use super::{Receiver, encoder, reception, source_packet};
use crate::common::bytes;

#[test]
fn datagrams_of_every_length_are_rebuilt_from_repair_alone() {
    for size in [1, 2, 3, 4, 9, 64] {
        let mut encoder = encoder(size, 80);
        let mut receiver = Receiver::new(size, Reception::default());
        let sent = Vec::from_iter((0..70).map(|length| bytes(length, 1)));
        for datagram in &sent {
            encoder.push(0, datagram).unwrap();
            receiver.repair_all(&mut encoder);
        }
        assert_eq!(receiver.log.datagrams, sent);
    }
}

#[test]
fn the_largest_datagram_is_rebuilt_in_the_largest_symbols_and_window() {
    for (size, window) in [(65_535, 2), (1400, 64), (1400, 4095)] {
        let mut encoder = encoder(size, window);
        let mut receiver = Receiver::new(size, Reception::default());
        while (encoder.window().symbols as usize) < window {
            receiver.source(&source_packet(&mut encoder, b"before"));
        }
        let datagram = bytes(65_535, 1);
        encoder.push(0, &datagram).unwrap();
        for packet in encoder.repair(49).unwrap() {
            receiver.repair(packet);
        }
        assert!(
            receiver.log.datagrams.len() == window + 1
                && receiver.log.datagrams[window] == datagram
        );
    }
}

#[test]
fn a_datagram_longer_than_all_that_is_held_passes_and_spoils_nothing() {
    let mut encoder = encoder(1, 50);
    let mut receiver = Receiver::new(1, Reception::default());
    let sent = [vec![1], bytes(65_535, 1), vec![2]];
    receiver.source(&source_packet(&mut encoder, &sent[0]));
    receiver.source(&source_packet(&mut encoder, &sent[1]));
    encoder.push(0, &sent[2]).unwrap();
    receiver.repair_all(&mut encoder);
    receiver.flush();
    assert!(receiver.log.datagrams == sent && receiver.log.lost.is_empty());
}

/// Each later symbol of this datagram reads as an empty datagram.
const ZEROS: [u8; 29] = [0; 29];

#[test]
fn the_tail_of_a_datagram_is_not_taken_for_one() {
    for has_joined_late in [true, false] {
        let mut encoder = encoder(8, 3);
        let mut receiver = Receiver::new(8, Reception::default());
        let first = source_packet(&mut encoder, b"first");
        if !has_joined_late {
            receiver.source(&first);
            receiver.log.datagrams.clear();
        }
        encoder.push(0, &ZEROS).unwrap();
        receiver.repair_all(&mut encoder);
        receiver.source(&source_packet(&mut encoder, b"last"));
        receiver.flush();
        assert_eq!(receiver.log.datagrams, [b"last"]);
        let lost =
            if has_joined_late { Span { esi: 2, symbols: 3 } } else { Span { esi: 1, symbols: 4 } };
        assert_eq!(receiver.log.lost, [lost]);
    }
}

#[test]
fn a_late_source_packet_shows_where_rebuilt_datagrams_begin() {
    let mut encoder = encoder(8, 2);
    let mut receiver = Receiver::new(8, Reception::default());
    let packets = [b"a", b"b", b"c", b"d"].map(|datagram| source_packet(&mut encoder, datagram));
    receiver.repair_all(&mut encoder);
    assert!(receiver.log.datagrams.is_empty());
    receiver.source(&packets[1]);
    assert_eq!(receiver.log.datagrams, [b"b", b"c", b"d"]);
}

/// A datagram of unknown length may have begun just before the first symbol that is rebuilt.
#[test]
fn a_start_is_certain_once_no_earlier_datagram_can_reach_over_it() {
    for (max_size, doubtful) in [(5, 0), (13, 1), (29, 3), (797, 99)] {
        let reception = reception(|own| (own.first_esi, own.max_datagram_size) = (None, max_size));
        let mut encoder = encoder(8, 2);
        let mut receiver = Receiver::new(8, reception);
        for number in 0..120 {
            encoder.push(0, &[number]).unwrap();
            receiver.repair_all(&mut encoder);
        }
        assert_eq!(receiver.log.datagrams, Vec::from_iter((doubtful..120).map(|number| [number])));
    }
}

#[test]
fn esi_0_is_no_start_in_a_stream_that_is_seen_to_wrap() {
    for is_seen_first in [true, false] {
        let mut encoder = encoder(8, 3);
        let mut receiver = Receiver::new(8, Reception::default());
        encoder.restart(u32::MAX - 2, 0);
        let before = source_packet(&mut encoder, b"x");
        encoder.push(0, &[0; 37]).unwrap();
        assert_eq!(encoder.window().esi, 0);
        if !is_seen_first {
            receiver.repair(&super::repair_packet(&mut encoder));
        }
        receiver.source(&before);
        receiver.repair_all(&mut encoder);
        assert_eq!(receiver.log.datagrams, [b"x"]);
    }
}
