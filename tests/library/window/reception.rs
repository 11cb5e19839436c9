//! Feedback, limits and malformed packets.

use std::panic::{RefUnwindSafe, UnwindSafe};

use fecund::window::{Arrival, Decoder, Encoder, Format, Reception, Span};
use fecund::{Channel, Engine, Limits};

use super::{Receiver, encoder, reception, repair_packet, source_packet};
use crate::common::{bytes, refusal};

/// The window grows through an outage, far past any size that the decoder has seen.
#[test]
fn a_sender_that_follows_reports_gets_everything_through() {
    let mut encoder = encoder(16, 4095);
    let mut receiver = Receiver::new(16, Reception::default());
    let mut channel = Channel::bursty(0.2, 3.0, 1).unwrap();
    let mut sent = Vec::new();
    let mut repair = 0;
    for number in 0..3000 {
        sent.push(bytes(number % 40, number as u64));
        let packet = source_packet(&mut encoder, &sent[number]);
        if !channel.loses_next() && !(1000..1400).contains(&number) || number == 2999 {
            receiver.source(&packet);
        }
        while number % 500 == 499 && receiver.decoder.lacking() > 0 {
            repair += receiver.decoder.lacking();
            for packet in encoder.repair(receiver.decoder.lacking() as usize).unwrap() {
                receiver.repair(packet);
            }
        }
        if let Some(unsettled) = receiver.decoder.unsettled() {
            encoder.drop_before(unsettled.esi).unwrap();
        }
    }
    assert_eq!(encoder.window().symbols, 0);
    sent.sort();
    receiver.log.datagrams.sort();
    assert!(receiver.log.datagrams == sent && receiver.log.lost.is_empty());
    assert!(repair < 2200, "{repair}");
}

#[test]
fn a_symbol_is_given_up_when_the_window_has_left_it_behind() {
    let mut encoder = encoder(8, 4);
    let mut receiver = Receiver::new(8, reception(|own| own.patience = 10));
    receiver.source(&source_packet(&mut encoder, b"a"));
    let held_up = [b"b", b"c"].map(|datagram| source_packet(&mut encoder, datagram));
    while receiver.log.lost.is_empty() {
        receiver.source(&source_packet(&mut encoder, b"d"));
        if encoder.window().esi > 2 {
            receiver.repair(&repair_packet(&mut encoder));
        }
    }
    assert_eq!(encoder.window().esi, 2 + 10);
    assert_eq!(receiver.log.lost, [Span { esi: 1, symbols: 1 }]);
    assert_eq!(receiver.decoder.lacking(), 1);
    assert_eq!(held_up.map(|packet| receiver.source(&packet)), [Arrival::Late, Arrival::New]);
}

#[test]
fn malformed_packets_are_refused_and_the_stream_goes_on() {
    let reception = reception(|own| (own.max_window, own.max_datagram_size) = (4, 9));
    let mut encoder = encoder(8, 4);
    let mut receiver = Receiver::new(8, reception);
    encoder.push(0, b"a").unwrap();
    let good = repair_packet(&mut encoder);
    let decoder = &mut receiver.decoder;
    for len in [0, 3, 14] {
        assert!(decoder.push_source(0, &vec![9; len], |_| panic!()).is_err());
    }
    for len in [0, 7, 8, 15, 17, 23] {
        assert!(
            refusal(decoder.push_repair(&good.repeat(2)[..len], |_| panic!()))
                .contains("repair packet")
        );
    }
    for symbols in [0, 5] {
        let packet = [&good[..3], &[symbols], &good[4..]].concat();
        assert!(refusal(decoder.push_repair(&packet, |_| panic!())).contains("window"));
    }
    assert_eq!((decoder.counters().refused, decoder.unsettled()), (11, None));
    receiver.repair(&good);
    assert_eq!(receiver.log.datagrams, [b"a"]);
}

#[test]
fn bad_settings_are_refused() {
    let new = |size, reception| refusal(Decoder::new(&Engine::new(), Format::new(size), reception));
    assert!(new(0, Reception::default()).contains("symbol size"));
    assert!(new(1, reception(|own| own.max_window = 4096)).contains("max window"));
    assert!(new(1, reception(|own| own.max_datagram_size = 65_536)).contains("datagram size"));
    assert!(new(1, reception(|own| own.patience = usize::MAX)).contains("patience"));
    assert!(new(1, reception(|own| own.max_gap = u32::MAX)).contains("max gap"));
}

#[test]
fn a_packet_that_needs_too_much_is_refused_by_the_name_of_the_limit() {
    let mut limits = Limits::default();
    limits.memory = 1 << 20;
    limits.solver_work = 1 << 16;
    let engine = Engine::new().with_limits(limits);
    let mut decoder = Decoder::new(&engine, Format::new(8), Reception::default()).unwrap();
    let packet = |window: u16, symbols: usize| {
        [&[0, 1][..], &(0xF000 | window).to_be_bytes(), &vec![0; 4 + 8 * symbols]].concat()
    };
    assert!(refusal(decoder.push_repair(&packet(4095, 1), |_| {})).contains("memory"));
    assert!(refusal(decoder.push_repair(&packet(500, 400), |_| {})).contains("solver_work"));
    assert_eq!(decoder.push_repair(&packet(500, 2), |_| {}), Ok(Arrival::New));
    assert_eq!(decoder.lacking(), 498);
}

#[test]
fn the_coders_have_the_auto_traits() {
    fn check<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    check::<Encoder>();
    check::<Decoder>();
}
