//! The sliding-window codes against the `cu-fec` crate, both ways under loss.
//!
//! It is here because that crate needs a later Rust than `cargo test --workspace` may ask for.

use std::collections::HashMap;

use cu_fec::{
    DensityThreshold, EncodingSymbolId, RepairParameters, RepairPayloadId, RlcConfig, RlcDecoder,
    RlcEncoder,
};
use fecund::window::{Decoder, Encoder, Event, Field, Format, Reception};
use fecund::{Channel, Engine};

const WINDOW: usize = 40;
const HELD: usize = 200;
const MOST_SIZE: usize = 100;

/// Both the ESIs and the keys wrap during a test.
const FIRST_ESI: u32 = u32::MAX - 150;
const FIRST_KEY: u16 = u16::MAX - 40;

/// Each field at each density.
struct Case {
    format: Format,
    density: u8,
    channel: Channel,
    /// Each with its flow ID.
    datagrams: Vec<(u8, Vec<u8>)>,
}

fn cases() -> impl Iterator<Item = Case> {
    (0..32).map(|index: u8| {
        let mut random = fastrand::Rng::with_seed(index.into());
        let mut format = Format::new([2, 16, 33, MOST_SIZE][random.usize(..4)]);
        format.field = if index < 16 { Field::Gf256 } else { Field::Gf2 };
        let datagram = |_| {
            let mut bytes = vec![0; random.usize(..2 * format.symbol_size)];
            random.fill(&mut bytes);
            (random.u8(..), bytes)
        };
        let channel = Channel::independent(0.06, index.into()).unwrap();
        Case { format, density: index % 16, channel, datagrams: (0..400).map(datagram).collect() }
    })
}

impl Case {
    fn config(&self, window: usize) -> RlcConfig {
        let fields = [cu_fec::Field::Gf2, cu_fec::Field::Gf256];
        let is_ours =
            |field: &cu_fec::Field| field.fec_encoding_id() == self.format.field.encoding_id();
        RlcConfig::new(self.format.symbol_size, window, fields.into_iter().find(is_ours).unwrap())
            .unwrap()
    }

    fn symbols(&self, flow: u8, datagram: &[u8]) -> Vec<Vec<u8>> {
        let mut framed = [&[flow][..], &(datagram.len() as u16).to_be_bytes(), datagram].concat();
        framed.resize(framed.len().next_multiple_of(self.format.symbol_size), 0);
        framed.chunks(self.format.symbol_size).map(<[u8]>::to_vec).collect()
    }
}

#[test]
fn cu_fec_decodes_our_packets() {
    for mut case in cases() {
        let mut encoder = Encoder::new(&Engine::new(), case.format, WINDOW).unwrap();
        encoder.restart(FIRST_ESI, FIRST_KEY);
        encoder.set_density(case.density).unwrap();
        encoder.set_symbols_per_packet(2).unwrap();
        let mut decoder =
            RlcDecoder::<MOST_SIZE, HELD, HELD>::new(case.config(HELD), HELD).unwrap();
        decoder.discard_before(EncodingSymbolId::new(FIRST_ESI)).unwrap();
        let mut sent = HashMap::new();
        let mut recovered = 0;
        for (flow, datagram) in &case.datagrams {
            let (bytes, &trailer) =
                encoder.push(*flow, datagram).unwrap().split_last_chunk().unwrap();
            let first = cu_fec::SourcePayloadId::from_bytes(trailer).esi();
            let is_lost = case.channel.loses_next();
            for (index, symbol) in (0..).zip(case.symbols(*flow, bytes)) {
                let esi = first.wrapping_add(index);
                if !is_lost {
                    recovered += decoder.receive_source(esi, &symbol).unwrap().recovered();
                }
                sent.insert(esi.get(), symbol);
            }
            for packet in encoder.repair(1).unwrap().filter(|_| !case.channel.loses_next()) {
                let id = RepairPayloadId::try_from(&packet[..8]).unwrap();
                for (index, symbol) in (0..).zip(packet[8..].chunks(case.format.symbol_size)) {
                    let report = decoder.receive_repair(id.for_symbol_offset(index), symbol);
                    recovered += report.unwrap().recovered();
                }
            }
            assert!(decoder.known_symbols().all(|(esi, symbol)| sent[&esi.get()] == symbol));
        }
        assert!(recovered >= 5, "{:?}, density {}: {recovered}", case.format, case.density);
    }
}

#[test]
fn we_decode_the_packets_of_cu_fec() {
    for mut case in cases() {
        let first = EncodingSymbolId::new(FIRST_ESI);
        let mut encoder = RlcEncoder::<MOST_SIZE, WINDOW>::new(case.config(WINDOW), first).unwrap();
        let mut reception = Reception::default();
        reception.first_esi = Some(FIRST_ESI);
        let mut decoder = Decoder::new(&Engine::new(), case.format, reception).unwrap();
        let mut sent = HashMap::new();
        let mut delivered = Vec::new();
        let mut key = FIRST_KEY;
        let mut deliver = |event: Event<'_>| {
            if let Event::Datagram(datagram) = event {
                delivered.push((datagram.span.esi, (datagram.flow, datagram.bytes.to_vec())));
            }
        };
        for (flow, datagram) in &case.datagrams {
            let id = cu_fec::SourcePayloadId::new(encoder.next_esi());
            sent.insert(id.esi().get(), (*flow, datagram.clone()));
            if !case.channel.loses_next() {
                let packet = [&datagram[..], &id.to_bytes()].concat();
                decoder.push_source(*flow, &packet, &mut deliver).unwrap();
            }
            // So some repair is made in the middle of a datagram.
            for symbol in case.symbols(*flow, datagram) {
                encoder.push_source(&symbol).unwrap();
                let density = DensityThreshold::new(case.density).unwrap();
                let mut repair = vec![0; symbol.len()];
                if case.format.field == Field::Gf2 && density == DensityThreshold::FULL {
                    key = 0;
                }
                let id = encoder.encode_repair(RepairParameters::new(key, density), &mut repair);
                key = key.wrapping_add(1);
                if !case.channel.loses_next() {
                    let packet = [&id.unwrap().to_bytes()[..], &repair].concat();
                    decoder.push_repair(&packet, &mut deliver).unwrap();
                }
            }
        }
        assert!(
            delivered.iter().all(|(esi, datagram)| sent.remove(esi).as_ref() == Some(datagram))
        );
        let counters = decoder.counters();
        assert!(
            counters.recovered >= 10 && counters.conflicts == 0 && sent.len() <= 10,
            "{counters:?}"
        );
    }
}
