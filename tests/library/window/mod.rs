//! The sliding-window codes of RFC 8681.

mod conflicts;
mod encoding;
mod framing;
mod histories;
mod literal;
mod reception;

use fecund::Engine;
use fecund::window::{Arrival, Decoder, Encoder, Event, Format, Reception, Span};

fn encoder(symbol_size: usize, window: usize) -> Encoder {
    Encoder::new(&Engine::new(), Format::new(symbol_size), window).unwrap()
}

fn source_packet(encoder: &mut Encoder, datagram: &[u8]) -> Vec<u8> {
    encoder.push(0, datagram).unwrap().to_vec()
}

fn repair_packet(encoder: &mut Encoder) -> Vec<u8> {
    encoder.repair(1).unwrap().next().unwrap().to_vec()
}

fn reception(change: impl FnOnce(&mut Reception)) -> Reception {
    let mut reception = Reception::default();
    change(&mut reception);
    reception
}

/// What a decoder has reported.
#[derive(Default)]
struct Log {
    datagrams: Vec<Vec<u8>>,
    lost: Vec<Span>,
}

impl Log {
    fn note(&mut self, event: Event<'_>) {
        match event {
            Event::Datagram(datagram) => self.datagrams.push(datagram.bytes.to_vec()),
            Event::Lost(span) => self.lost.push(span),
            _ => unreachable!(),
        }
    }
}

/// A decoder of flow 0 with its log.
struct Receiver {
    decoder: Decoder,
    log: Log,
}

impl Receiver {
    fn new(symbol_size: usize, reception: Reception) -> Self {
        let decoder = Decoder::new(&Engine::new(), Format::new(symbol_size), reception).unwrap();
        Self { decoder, log: Log::default() }
    }

    fn source(&mut self, packet: &[u8]) -> Arrival {
        self.decoder.push_source(0, packet, |event| self.log.note(event)).unwrap()
    }

    fn repair(&mut self, packet: &[u8]) -> Arrival {
        self.decoder.push_repair(packet, |event| self.log.note(event)).unwrap()
    }

    /// Gives it more than enough repair for the encoder's whole window.
    fn repair_all(&mut self, encoder: &mut Encoder) {
        for packet in encoder.repair(encoder.window().symbols as usize + 2).unwrap() {
            self.repair(packet);
        }
    }

    fn flush(&mut self) {
        self.decoder.flush(|event| self.log.note(event));
    }
}
