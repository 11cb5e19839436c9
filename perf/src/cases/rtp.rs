//! SMPTE 2022-1 streams with 1,316-byte payloads and L = D = 10.

use std::time::Duration;

use fecund::Engine;
use fecund::rtp::{Decoder, Encoder, Matrix, Window};

use crate::case::timed;
use crate::workload::random_bytes;
use crate::{Case, Contender, Field};

const PACKET: usize = 12 + 1316;

/// Packets in one run: whole matrices.
const PACKETS: usize = 1000;

/// A stream that goes on from run to run.
struct Stream {
    bytes: Vec<u8>,
    sent: u64,
}

impl Stream {
    fn new() -> Self {
        Self { bytes: random_bytes(PACKETS * PACKET), sent: 0 }
    }

    fn advance(&mut self) -> std::slice::Chunks<'_, u8> {
        for packet in self.bytes.chunks_mut(PACKET) {
            packet[..4].copy_from_slice(&(0x8021_0000 | u32::from(self.sent as u16)).to_be_bytes());
            packet[8..12].fill(0);
            self.sent += 1;
        }
        self.bytes.chunks(PACKET)
    }
}

fn encoder(engine: &Engine) -> Encoder {
    Encoder::new(engine, Matrix::new(10, 10).unwrap())
}

fn memcpy() -> Vec<(&'static str, Contender)> {
    let mut stream = Stream::new();
    let mut copy = vec![0; PACKETS * PACKET];
    let contender = move |_| {
        let packets = stream.advance();
        let (time, ()) = timed(|| {
            copy.chunks_mut(PACKET)
                .zip(packets)
                .for_each(|(copy, packet)| std::hint::black_box(copy).copy_from_slice(packet))
        });
        assert!(copy == stream.bytes);
        time
    };
    vec![("memcpy", Box::new(contender))]
}

fn protect(engine: &Engine) -> Field {
    let mut stream = Stream::new();
    let mut encoder = encoder(engine);
    let ours = move |_| {
        let packets = stream.advance();
        let mut count = 0;
        let mut parity = [0; 2];
        let (time, ()) = timed(|| {
            let mut send = |flow, fec: &[u8]| {
                count += 1;
                parity[flow as usize] ^= fec[fec.len() - 1];
            };
            packets.for_each(|packet| encoder.push(packet, &mut send).unwrap());
            encoder.flush(send);
        });
        let expected = stream.bytes.chunks(PACKET).fold(0, |sum, packet| sum ^ packet[PACKET - 1]);
        assert_eq!((count, parity), (PACKETS / 5, [expected; 2]));
        time
    };
    Field { bytes: (PACKETS * PACKET) as u64, ours: Box::new(ours), peers: memcpy() }
}

/// Loses one media packet in a hundred. A twin decoder, not timed, has all its output compared.
fn repair(engine: &Engine) -> Field {
    let mut stream = Stream::new();
    let mut encoder = encoder(engine);
    let [mut decoder, mut twin] =
        [(); 2].map(|()| Decoder::new(engine, Window::new(Duration::from_secs(1))).unwrap());
    let mut fec = Vec::new();
    let mut fec_after = Vec::new();
    let ours = move |seed| {
        fec.clear();
        fec_after.clear();
        for (index, packet) in stream.advance().enumerate() {
            let mut keep = |_, packet: &[u8]| fec.extend_from_slice(packet);
            encoder.push(packet, &mut keep).unwrap();
            if index + 1 == PACKETS {
                encoder.flush(keep);
            }
            fec_after.push(fec.len());
        }
        let mut random = fastrand::Rng::with_seed(seed);
        let arrives: Vec<_> =
            (0..PACKETS).map(|index| index == 0 || random.u32(..100) != 0).collect();
        let run = |decoder: &mut Decoder, mut deliver: &mut dyn FnMut(&[u8])| {
            let mut start = 0;
            for ((packet, &end), &arrives) in
                stream.bytes.chunks(PACKET).zip(&fec_after).zip(&arrives)
            {
                if arrives {
                    decoder.push_media(Duration::ZERO, packet, &mut deliver).unwrap();
                }
                for packet in fec[std::mem::replace(&mut start, end)..end].chunks(PACKET + 16) {
                    decoder.push_fec(Duration::ZERO, packet, &mut deliver).unwrap();
                }
            }
            decoder.flush(deliver);
        };
        let mut expected = stream.bytes.chunks(PACKET);
        run(&mut twin, &mut |packet| assert!(expected.any(|sent| sent == packet)));
        let (time, ()) =
            timed(|| run(&mut decoder, &mut |packet| _ = std::hint::black_box(packet)));
        let counters = decoder.counters();
        assert!(counters == twin.counters() && 100 * counters.lost <= counters.recovered + 400);
        time
    };
    Field { bytes: (PACKETS * PACKET) as u64, ours: Box::new(ours), peers: memcpy() }
}

pub(super) fn cases() -> Vec<Case> {
    vec![
        Case::new("rtp/protect/10x10".into(), protect),
        Case::new("rtp/repair-1/10x10".into(), repair),
    ]
}
