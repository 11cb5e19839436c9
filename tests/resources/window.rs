//! The memory of the sliding-window coders.

use allocation_counter::measure;
use fecund::window::{Decoder, Encoder, Field, Format, Reception};
use fecund::{Channel, Engine, Limits};

/// A stream with a repair packet after every fourth datagram.
struct Link {
    encoder: Encoder,
    decoder: Decoder,
    channel: Channel,
    random: fastrand::Rng,
    max_size: usize,
}

impl Link {
    fn new(format: Format, window: usize, max_size: usize, loss: f64) -> Self {
        let engine = Engine::new();
        Self {
            encoder: Encoder::new(&engine, format, window).unwrap(),
            decoder: Decoder::new(&engine, format, Reception::default()).unwrap(),
            channel: Channel::bursty(loss, 1.5, 1).unwrap(),
            random: fastrand::Rng::with_seed(1),
            max_size,
        }
    }

    fn run(&mut self, datagrams: usize) {
        for number in 0..datagrams {
            let datagram = &[number as u8; 3000][..self.random.usize(..=self.max_size)];
            let packet = self.encoder.push(0, datagram).unwrap();
            if !self.channel.loses_next() {
                self.decoder.push_source(0, packet, |_| {}).unwrap();
            }
            for packet in self.encoder.repair(usize::from(number % 4 == 3)).unwrap() {
                if !self.channel.loses_next() {
                    self.decoder.push_repair(packet, |_| {}).unwrap();
                }
            }
        }
    }
}

#[test]
fn warm_coders_allocate_nothing() {
    for (field, density, max_size, loss) in [
        (Field::Gf256, 15, 1397, 0.05),
        (Field::Gf256, 15, 3000, 0.05),
        (Field::Gf256, 5, 1397, 0.25),
        (Field::Gf2, 7, 1397, 0.05),
    ] {
        let mut format = Format::new(1400);
        format.field = field;
        let mut link = Link::new(format, 64, max_size, loss);
        link.encoder.set_density(density).unwrap();
        link.run(3000);
        let before = link.decoder.counters().recovered;
        assert_eq!(measure(|| link.run(20_000)).count_total, 0, "{field:?}, {max_size}, {loss}");
        assert!(link.decoder.counters().recovered > before + 100);

        let anew = measure(|| {
            link.encoder.restart(0, 0);
            link.decoder.reset(Some(0), |_| {});
            link.run(1000);
        });
        assert_eq!(anew.count_total, 0);
    }
}

#[test]
fn memory_follows_the_window_and_is_reported() {
    for window in [16, 64, 1000] {
        let mut link = Link::new(Format::new(1400), window, 1397, 0.05);
        link.run(6000);
        let Link { encoder, decoder, .. } = link;
        let of_encoder = encoder.memory();
        let of_decoder = decoder.memory();
        assert!(of_encoder <= 1500 * window as u64 + 8000, "{of_encoder}");
        assert!(of_decoder <= 1500 * (4 * window as u64 + 300), "{of_decoder}");
        assert_eq!(measure(|| drop(encoder)).bytes_current.unsigned_abs(), of_encoder);
        assert_eq!(measure(|| drop(decoder)).bytes_current.unsigned_abs(), of_decoder);
    }
}

fn forged_repair(esi: u32, window: u16, key: u16, bytes: usize) -> Vec<u8> {
    let header = [&key.to_be_bytes()[..], &(0xF000 | window).to_be_bytes(), &esi.to_be_bytes()];
    [header.concat(), vec![0; bytes]].concat()
}

#[test]
fn a_header_alone_reserves_no_room_for_symbols() {
    let engine = Engine::new();
    let mut decoder = Decoder::new(&engine, Format::new(60_000), Reception::default()).unwrap();
    assert_eq!(decoder.memory(), 0);
    decoder.push_repair(&forged_repair(0, 4095, 0, 60_000), |_| {}).unwrap();
    decoder.push_source(0, &1_000_000_u32.to_be_bytes(), |_| {}).unwrap();
    assert!(decoder.memory() < 1 << 20, "{}", decoder.memory());
}

#[test]
fn forged_headers_stay_within_the_limit_on_memory() {
    for (size, memory) in [(1, 1 << 16), (1, 1 << 21), (100, 1 << 20), (9000, 1 << 20)] {
        let mut limits = Limits::default();
        limits.memory = memory;
        limits.solver_work = 1 << 22;
        let engine = Engine::new().with_limits(limits);
        let mut decoder = Decoder::new(&engine, Format::new(size), Reception::default()).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let mut esi = 0;
        let mut packets = Vec::new();
        for _ in 0..1500 {
            esi += random.u32(..2) << random.u32(..8);
            let window = random.u16(1..4096) >> random.u32(..9);
            let symbols = random.usize(1..=(10_000 / size).min(30));
            packets.push(match random.u8(..8) {
                0 => {
                    (false, [vec![0; random.usize(..3 * size)], esi.to_be_bytes().into()].concat())
                }
                _ => (true, forged_repair(esi, window, random.u16(..), size * symbols)),
            });
        }
        let cost = measure(|| {
            for (is_repair, packet) in &packets {
                _ = match is_repair {
                    true => decoder.push_repair(packet, |_| {}),
                    false => decoder.push_source(0, packet, |_| {}),
                };
            }
        });
        assert!(cost.bytes_max <= memory, "{} of {memory}", cost.bytes_max);
        assert!(decoder.counters().repair > 100 && decoder.counters().refused > 10);
    }
}
