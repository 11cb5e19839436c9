//! `protect` and `repair` as the program builds them from the library, on a simulated clock.

use std::time::Duration;

use fecund::Engine;
use fecund::rtp::{
    Decoder, Encoder, Matrix, RaptorQBlocks, RaptorQEncoder, RaptorQFormat, Selector, Window,
};

use super::{Timed, Wire};

/// After a pause this long, `protect` sends the FEC of complete columns.
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug)]
pub(super) enum Scheme {
    Matrix(Matrix),
    RaptorQ(RaptorQBlocks, RaptorQFormat),
}

impl Scheme {
    pub(super) fn decoder(self, engine: &Engine, window: Window) -> Decoder {
        match self {
            Self::Matrix(_) => Decoder::new(engine, window),
            Self::RaptorQ(_, format) => Decoder::raptorq(engine, window, format),
        }
        .unwrap()
    }

    /// What an encoder makes of a stream, with the stream itself. It does nothing after `end`.
    pub(super) fn encode(
        self,
        engine: &Engine,
        media: Timed<Vec<u8>>,
        end: Duration,
    ) -> Timed<Wire> {
        let mut wire = Vec::with_capacity(2 * media.len());
        let mut media = media.into_iter().peekable();
        match self {
            Self::Matrix(matrix) => {
                let mut encoder = Encoder::new(engine, matrix);
                while let Some((now, packet)) = media.next() {
                    wire.push((now, Wire::Media(packet.clone())));
                    encoder
                        .push(&packet, |flow, fec| wire.push((now, Wire::Fec(flow, fec.to_vec()))))
                        .unwrap();
                    if now + PAUSE < media.peek().map_or(end, |&(next, _)| next) {
                        encoder.flush(|flow, fec| {
                            wire.push((now + PAUSE, Wire::Fec(flow, fec.to_vec())))
                        });
                    }
                }
            }
            Self::RaptorQ(blocks, format) => {
                let mut encoder = RaptorQEncoder::new(engine, blocks, format).unwrap();
                while let Some((now, packet)) = media.next() {
                    wire.push((now, Wire::Media(packet.clone())));
                    encoder
                        .push(now, &packet, |repair| wire.push((now, Wire::repair(repair))))
                        .unwrap();
                    let next = media.peek().map_or(end, |&(next, _)| next);
                    while let Some(now) = encoder.deadline().filter(|&deadline| deadline < next) {
                        encoder.poll(now, |repair| wire.push((now, Wire::repair(repair)))).unwrap();
                    }
                }
            }
        }
        wire
    }

    /// A selector in front of an encoder.
    pub(super) fn protect(self, engine: &Engine, media: &Timed<Vec<u8>>) -> Timed<Wire> {
        self.encode(engine, select(&mut Selector::new(None), media), Duration::MAX)
    }
}

/// Runs a selector as a relay does, waking at each deadline.
pub(super) fn select(selector: &mut Selector, input: &Timed<Vec<u8>>) -> Timed<Vec<u8>> {
    let mut output = Vec::with_capacity(input.len());
    let mut now = Duration::ZERO;
    for next in input.iter().map(Some).chain([None]) {
        let arrival = next.map_or(Duration::MAX, |&(time, _)| time);
        while let Some(deadline) = selector.deadline().filter(|&deadline| deadline < arrival) {
            assert!(deadline > now, "a relay would spin");
            now = deadline;
            selector.poll(now, |packet| output.push((now, packet.to_vec())));
        }
        if let Some((_, packet)) = next {
            now = arrival;
            selector.push(now, packet, |packet| output.push((now, packet.to_vec()))).unwrap();
        }
    }
    output
}

/// Runs a decoder as a relay does, waking at each deadline, until it has nothing left to do.
pub(super) fn repair<'a>(
    decoder: &mut Decoder,
    wire: impl Iterator<Item = (Duration, &'a Wire)>,
    mut deliver: impl FnMut(Duration, &[u8]),
) {
    let mut now = Duration::ZERO;
    let mut delivered = 0;
    let mut deliver = |now, packet: &[u8]| {
        delivered += 1;
        deliver(now, packet);
    };
    for next in wire.map(Some).chain([None]) {
        let arrival = next.map_or(Duration::MAX, |(time, _)| time);
        while let Some(deadline) = decoder.deadline().filter(|&deadline| deadline < arrival) {
            assert!(deadline > now, "a relay would spin");
            now = deadline;
            decoder.poll(now, |packet| deliver(now, packet));
        }
        now = arrival;
        match next {
            Some((_, Wire::Media(packet))) => {
                _ = decoder.push_media(now, packet, |packet| deliver(now, packet))
            }
            Some((_, Wire::Fec(_, packet))) => {
                _ = decoder.push_fec(now, packet, |packet| deliver(now, packet))
            }
            None => decoder.flush(|_| panic!("a packet was held with no deadline")),
        }
    }
    let counters = decoder.counters();
    assert_eq!(counters.received + counters.recovered, delivered);
}
