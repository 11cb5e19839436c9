//! The `cu-fec` crate. It codes symbols only, so its caller frames each datagram.

use std::rc::Rc;

use cu_fec::{
    DensityThreshold, EncodingSymbolId, Field, RepairParameters, RepairPayloadId, RlcConfig,
    RlcDecoder, RlcEncoder,
};

use super::window::{DATAGRAM, PACE, Packet, SYMBOL_SIZE, Stream, WINDOW};
use crate::Contender;
use crate::case::timed;

const NAME: &str = "cu-fec";

/// The RFC's advice for a decoder.
const HELD: usize = 2 * WINDOW;

fn config(window: usize) -> RlcConfig {
    RlcConfig::new(SYMBOL_SIZE, window, Field::Gf256).unwrap()
}

fn framed(datagram: &[u8]) -> [u8; SYMBOL_SIZE] {
    let mut symbol = [0; SYMBOL_SIZE];
    symbol[1..3].copy_from_slice(&(DATAGRAM as u16).to_be_bytes());
    symbol[3..].copy_from_slice(datagram);
    symbol
}

pub(crate) fn sender(stream: &Rc<Stream>) -> (&'static str, Contender) {
    let stream = stream.clone();
    let contender = move |_| {
        let mut encoder =
            RlcEncoder::<SYMBOL_SIZE, WINDOW>::new(config(WINDOW), EncodingSymbolId::new(0))
                .unwrap();
        let (first, rest) = stream.next_datagrams().split_at(WINDOW * DATAGRAM);
        first.chunks(DATAGRAM).for_each(|datagram| _ = encoder.push_source(&framed(datagram)));
        let mut repair = [0; SYMBOL_SIZE];
        let (time, ()) = timed(|| {
            for (key, run) in rest.chunks(PACE * DATAGRAM).enumerate() {
                run.chunks(DATAGRAM)
                    .for_each(|datagram| _ = encoder.push_source(&framed(datagram)));
                let parameters = RepairParameters::new(key as u16, DensityThreshold::FULL);
                encoder.encode_repair(parameters, &mut repair).unwrap();
                assert_eq!(repair.last_chunk(), Some(&stream.repair_ends[key]));
            }
        });
        time
    };
    (NAME, Box::new(contender))
}

/// It only rebuilds the symbols, and is not asked to find them.
pub(crate) fn receiver(stream: &Rc<Stream>) -> (&'static str, Contender) {
    let stream = stream.clone();
    let contender = move |seed| {
        let mut decoder =
            RlcDecoder::<SYMBOL_SIZE, HELD, WINDOW>::new(config(HELD), WINDOW).unwrap();
        let packets = stream.next_arrivals(seed);
        let mut recovered = 0;
        let mut take = |packet: &Packet<'_>| match *packet {
            Packet::Source(packet) => {
                let (datagram, &esi) = packet.split_last_chunk().unwrap();
                let esi = EncodingSymbolId::new(u32::from_be_bytes(esi));
                recovered += decoder.receive_source(esi, &framed(datagram)).unwrap().recovered();
            }
            Packet::Repair(packet) => {
                let id = RepairPayloadId::try_from(&packet[..8]).unwrap();
                recovered += decoder.receive_repair(id, &packet[8..]).unwrap().recovered();
            }
        };
        packets[..WINDOW].iter().for_each(&mut take);
        let (time, ()) = timed(|| packets[WINDOW..].iter().for_each(take));
        let is_right =
            |(esi, symbol): (EncodingSymbolId, &[u8])| symbol[3..] == *stream.datagram(esi.get());
        assert!(recovered > 0 && decoder.known_symbols().all(is_right));
        time
    };
    (NAME, Box::new(contender))
}
