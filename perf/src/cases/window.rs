//! Sliding-window codes, with a window of 64 symbols of 1,400 bytes and 25% repair. That takes as
//! many products as Reed-Solomon with 64 + 16 symbols.

use std::hint::black_box;
use std::rc::Rc;
use std::time::Duration;

use fecund::window::{Decoder, Encoder, Event, Format, Reception};
use fecund::{BlockParams, Engine, Scheme};

use crate::case::timed;
use crate::peers::window::{DATAGRAM, DATAGRAMS, PACE, Packet, SYMBOL_SIZE, Stream, WINDOW};
use crate::pool::Warmth;
use crate::workload::Block;
use crate::{Case, Contender, Field};

const BYTES: u64 = (DATAGRAMS * SYMBOL_SIZE) as u64;

/// Encodes as many blocks as have the stream's bytes.
fn reed_solomon(engine: &Engine, warmth: Warmth) -> Contender {
    let k = WINDOW as u32;
    let p = (WINDOW / PACE) as u32;
    let params = BlockParams::new(Scheme::RsCauchy, k, p, SYMBOL_SIZE).unwrap();
    let mut encode = Block::new(params, warmth).encoder(engine);
    Box::new(move |seed| (0..DATAGRAMS / WINDOW).map(|_| encode(seed)).sum())
}

fn encoder(engine: &Engine) -> Encoder {
    Encoder::new(engine, Format::new(SYMBOL_SIZE), WINDOW).unwrap()
}

/// Times only the calls for repair. The `runs` of datagrams between two calls come in turn, and
/// each call makes `packets` packets.
fn making_repair(engine: &Engine, runs: &'static [usize], packets: usize) -> Field {
    let stream = Stream::new(runs, packets);
    let mut encoder = encoder(engine);
    let ours = move |_| {
        let mut datagrams = stream.next_datagrams().chunks(DATAGRAM);
        encoder.restart(0, 0);
        datagrams.by_ref().take(WINDOW).for_each(|datagram| _ = encoder.push(0, datagram));
        let mut total = Duration::ZERO;
        for (&run, expected) in runs.iter().cycle().zip(stream.repair.chunks(packets)) {
            datagrams.by_ref().take(run).for_each(|datagram| _ = encoder.push(0, datagram));
            let (time, made) = timed(|| encoder.repair(packets));
            assert!(made.unwrap().eq(expected));
            total += time;
        }
        total
    };
    let peers = vec![
        ("fecund-rs", reed_solomon(engine, Warmth::Cold)),
        ("fecund-rs-warm", reed_solomon(engine, Warmth::Warm)),
    ];
    Field { bytes: BYTES, ours: Box::new(ours), peers }
}

/// Times all that a sender does. It checks the ends of the repair packets.
fn sender(engine: &Engine, stream: &Rc<Stream>) -> Contender {
    let stream = stream.clone();
    let mut encoder = encoder(engine);
    Box::new(move |_| {
        let (first, rest) = stream.next_datagrams().split_at(WINDOW * DATAGRAM);
        encoder.restart(0, 0);
        first.chunks(DATAGRAM).for_each(|datagram| _ = encoder.push(0, datagram));
        let (time, ()) = timed(|| {
            for (run, expected) in rest.chunks(PACE * DATAGRAM).zip(&stream.repair_ends) {
                run.chunks(DATAGRAM).for_each(|datagram| _ = black_box(encoder.push(0, datagram)));
                let packet = encoder.repair(1).unwrap().next().unwrap();
                assert_eq!(packet.last_chunk(), Some(expected));
            }
        });
        time
    })
}

/// Loses 5% of all packets. It compares each rebuilt datagram.
fn receiver(engine: &Engine, stream: &Rc<Stream>, verifies_repair: bool) -> Contender {
    let mut reception = Reception::default();
    reception.verifies_repair = verifies_repair;
    let mut decoder = Decoder::new(engine, Format::new(SYMBOL_SIZE), reception).unwrap();
    let stream = stream.clone();
    Box::new(move |seed| {
        let packets = stream.next_arrivals(seed);
        let before = decoder.counters().recovered;
        let check = |event: Event<'_>| match event {
            Event::Datagram(datagram) if datagram.is_recovered => {
                assert!(datagram.bytes == stream.datagram(datagram.span.esi));
            }
            _ => _ = black_box(event),
        };
        let mut take = |packet: &Packet<'_>| match *packet {
            Packet::Source(packet) => _ = decoder.push_source(0, packet, check).unwrap(),
            Packet::Repair(packet) => _ = decoder.push_repair(packet, check).unwrap(),
        };
        packets[..WINDOW].iter().for_each(&mut take);
        let (time, ()) = timed(|| packets[WINDOW..].iter().for_each(take));
        decoder.reset(Some(0), |_| {});
        assert!(decoder.counters().recovered > before);
        time
    })
}

fn encoding(engine: &Engine) -> Field {
    let stream = Rc::new(Stream::new(&[PACE], 1));
    let peers = vec![
        ("fecund-rs", reed_solomon(engine, Warmth::Cold)),
        #[cfg(feature = "cu-fec")]
        crate::peers::cu_fec::sender(&stream),
    ];
    Field { bytes: BYTES, ours: sender(engine, &stream), peers }
}

fn decoding(engine: &Engine, verifies_repair: bool) -> Field {
    let stream = Rc::new(Stream::new(&[PACE], 1));
    let peers = vec![
        ("fecund-encode", sender(engine, &stream)),
        #[cfg(feature = "cu-fec")]
        crate::peers::cu_fec::receiver(&stream),
    ];
    Field { bytes: BYTES, ours: receiver(engine, &stream, verifies_repair), peers }
}

pub(super) fn cases() -> Vec<Case> {
    let name = |job| format!("window/{job}/{WINDOW}");
    vec![
        Case::new(name("repair-16"), |engine| making_repair(engine, &[16 * PACE], 16)),
        Case::new(name("repair-1"), |engine| making_repair(engine, &[PACE], 1)),
        Case::new(name("repair-uneven"), |engine| making_repair(engine, &[3, 6, 2, 5], 1)),
        Case::new(name("encode"), encoding),
        Case::new(name("decode-5"), |engine| decoding(engine, true)),
        Case::new(name("decode-5-unverified"), |engine| decoding(engine, false)),
    ]
}
