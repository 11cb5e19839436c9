//! The calls of a server that holds whole objects: sending, preparing, receiving and relaying.

use std::borrow::Cow;

use fastrand::Rng;
use fecund::{
    BlockEncoder, Code, Engine, Error, InPlaceDecoder, Intake, Limits, ObjectDecoder,
    ObjectEncoder, Oti, Packet, PayloadId, Repair, Scheme, Setting,
};

use crate::common::{Sample, bytes, code, codes, fixed_source_symbols, params, refusal};

/// An object with the packets that its encoder computes all at once.
struct Object {
    oti: Oti,
    data: Vec<u8>,
    packets: Vec<Vec<u8>>,
}

impl Object {
    fn encoder(&self, engine: &Engine) -> ObjectEncoder<&[u8]> {
        ObjectEncoder::new(engine, &self.oti, &self.data[..]).unwrap()
    }

    fn ids(&self) -> impl Iterator<Item = PayloadId> {
        self.packets.iter().map(|packet| self.oti.payload_id(packet).unwrap())
    }

    /// Its packets in any order, without the first, the last source packet and a few others.
    fn arrivals(&self, seed: u64) -> Vec<&[u8]> {
        let is_source =
            |id: &PayloadId| id.esi < self.oti.block(id.block).unwrap().source_symbols();
        let last = self.ids().filter(is_source).max();
        let mut random = Rng::with_seed(seed);
        let kept = self.packets.iter().zip(self.ids()).skip(1).filter(|(_, id)| Some(*id) != last);
        let mut arrivals: Vec<_> = kept.map(|(packet, _)| &packet[..]).collect();
        random.shuffle(&mut arrivals);
        arrivals
    }
}

/// For every code: one whole block, and blocks of two sizes that end within a symbol.
fn objects() -> impl Iterator<Item = Object> {
    let variants = [(Setting::SubBlocks, 3), (Setting::Group, 3)];
    let variants = variants.map(|setting| code(Scheme::RaptorQ, &[setting]));
    let shapes = |code: Code| {
        let block = 264 * fixed_source_symbols(&code).unwrap_or(40) as usize;
        [block, 3 * block - 264 - 201].map(|len| (code.clone(), len))
    };
    codes().into_iter().chain(variants).flat_map(shapes).map(|(code, len)| {
        let k = fixed_source_symbols(&code).unwrap_or(40);
        let choices = Oti::builder(code, len as u64).symbol_size(264).block_symbols(k);
        // In whole groups, since a packet on demand is not cut short where the declared repair ends.
        let ample = choices.clone().repair(Repair::Symbols(k.next_multiple_of(3))).build();
        let oti = ample.or_else(|_| choices.build()).unwrap();
        let data = bytes(len, 1);
        Object { packets: fecund::encode(&oti, &data).unwrap(), oti, data }
    })
}

fn engine_with(change: impl FnOnce(&mut Limits)) -> Engine {
    let mut limits = Limits::default();
    change(&mut limits);
    Engine::new().with_limits(limits)
}

#[test]
fn a_header_and_a_payload_make_the_packet() {
    for object in objects() {
        let mut encoder = object.encoder(&Engine::new());
        let prepared = encoder.take_prepared().unwrap();
        let both = encoder.packets().unwrap().zip(prepared.packets());
        for ((computed, on_demand), expected) in both.zip(&object.packets) {
            for packet in [computed, on_demand] {
                assert_eq!([packet.header(), &packet.payload()].concat(), *expected);
                let trimmed = packet.without_padding();
                assert_eq!([trimmed.header(), &trimmed.payload()].concat(), trimmed.to_vec());
                assert_eq!(trimmed.to_vec(), expected[..computed.without_padding().size()]);
                assert_eq!(packet.is_source(), computed.is_source());
            }
        }
    }
}

#[test]
fn a_payload_is_borrowed_from_where_it_lies() {
    let data = bytes(10_500, 2);
    let oti = Oti::builder(Scheme::RaptorQ, 10_500).symbol_size(1000).build().unwrap();
    let mut encoder = ObjectEncoder::new(&Engine::new(), &oti, &data).unwrap();
    for packet in encoder.packets().unwrap() {
        let esi = packet.id().esi as usize;
        assert_eq!(matches!(packet.payload(), Cow::Owned(_)), esi == 10);
        if packet.is_source() {
            assert_eq!(packet.without_padding().payload().as_ptr(), &raw const data[1000 * esi]);
        }
    }
}

#[test]
fn packets_are_written_back_to_back() {
    for object in objects() {
        let mut encoder = object.encoder(&Engine::new());
        let expected = object.packets.concat();
        let written = |write: &mut dyn FnMut(&mut [u8]) -> fecund::Result<usize>| {
            let mut output = vec![0xEE; expected.len() + 3];
            assert_eq!(write(&mut output), Ok(expected.len()));
            assert!(output == [&expected[..], &[0xEE; 3]].concat(), "{:?}", object.oti);

            let mut short = vec![0; expected.len() - 1];
            let fitting = object.packets.len() - 1;
            assert!(refusal(write(&mut short)).contains("packet buffer"));
            assert!(short.starts_with(&object.packets[..fitting].concat()));
        };
        written(&mut |output| Packet::write_all(encoder.packets()?, output));
        written(&mut |output| encoder.write_packets(object.ids(), output));
        let prepared = encoder.take_prepared().unwrap();
        written(&mut |output| prepared.write_packets(object.ids(), output));
        written(&mut |output| Packet::write_all(prepared.packets(), output));
    }
}

#[test]
fn a_run_on_demand_is_that_of_the_raptorq_crate() {
    for (k, size) in [(11, 8), (300, 1200), (1300, 64)] {
        let data = bytes(k * size, 3);
        let oti =
            Oti::builder(Scheme::RaptorQ, data.len() as u64).symbol_size(size).build().unwrap();
        let config = raptorq::ObjectTransmissionInformation::new(0, size as u16, 1, 1, 1);
        let theirs = raptorq::SourceBlockEncoder::new(0, &config, &data);
        let theirs = [theirs.source_packets(), theirs.repair_packets(70_000, 300)].concat();
        let ids = theirs.iter().map(|packet| (0, packet.payload_id().encoding_symbol_id()));
        let expected: Vec<u8> = theirs.iter().flat_map(|packet| packet.serialize()).collect();

        let ours = ObjectEncoder::new(&Engine::new(), &oti, data).unwrap().take_prepared().unwrap();
        let mut output = vec![0; expected.len()];
        ours.write_packets(ids, &mut output).unwrap();
        assert!(output == expected, "K = {k}");
    }
}

#[test]
fn a_bad_id_in_a_run_is_refused_by_name() {
    let object = objects().nth(1).unwrap();
    let mut encoder = object.encoder(&Engine::new());
    let mut output = [0; 1000];
    let prepared = encoder.take_prepared().unwrap();
    for (bad, name) in [((3, 0), "source block number"), ((0, u32::MAX), "ESI")] {
        assert!(refusal(encoder.write_packets([(0, 0), bad], &mut output)).contains(name));
        assert!(refusal(prepared.write_packets([(0, 0), bad], &mut output)).contains(name));
    }
}

#[test]
fn a_block_is_prepared_and_unloaded() {
    for object in objects().filter(|object| object.oti.blocks() == 3) {
        let mut encoder = object.encoder(&Engine::new());
        let states =
            |encoder: &ObjectEncoder<_>| [0, 1, 2, 3].map(|block| encoder.is_prepared(block));
        encoder.packet((0, 0).into()).unwrap();
        encoder.prepare(1).unwrap();
        let with_one = encoder.memory();
        encoder.packet((2, object.oti.block(2).unwrap().layers()[0].repair.start).into()).unwrap();
        assert_eq!(states(&encoder), [false, true, true, false]);

        for block in [0, 2, 3, u32::MAX] {
            encoder.unload(block);
        }
        assert_eq!((states(&encoder), encoder.memory()), ([false, true, false, false], with_one));
        assert!(refusal(encoder.prepare(3)).contains("source block number"));
        assert!(
            object.ids().map(|id| encoder.packet(id).unwrap().to_vec()).eq(object.packets.clone())
        );

        encoder.take_prepared().unwrap();
        assert_eq!((states(&encoder), encoder.into_data()), ([false; 4], &object.data[..]));
    }
}

#[test]
fn some_blocks_of_an_object_are_prepared_alone() {
    for object in objects().filter(|object| object.oti.blocks() == 3) {
        let data = &object.data[object.oti.block_range(1).start as usize..];
        let engine = Engine::new().with_threads(2).unwrap();
        let mut encoder = ObjectEncoder::for_blocks(&engine, &object.oti, 1..3, data).unwrap();
        let prepared = encoder.take_prepared().unwrap();
        let own = object.ids().zip(&object.packets).filter(|(id, _)| id.block > 0);
        assert!(prepared.packets().map(Vec::from).eq(own.map(|(_, packet)| packet.clone())));
        assert!(refusal(prepared.packet((0, 0).into())).contains("not one of this encoder's"));
    }
}

#[test]
fn an_object_is_received_into_a_buffer_with_anything_in_it() {
    for (seed, object) in (0..).zip(objects()) {
        for is_eager in [false, true] {
            let mut buffer = vec![0xEE; object.data.len() + 300];
            let mut decoder =
                InPlaceDecoder::new(&Engine::new(), &object.oti, &mut buffer).unwrap();
            assert!(matches!(decoder.decode(), Err(Error::NotEnough { .. })));
            assert!(decoder.push(b"").is_err() && decoder.missing(0).unwrap().contains(&0));
            for packet in object.arrivals(seed) {
                let intake = if is_eager { decoder.push(packet) } else { decoder.store(packet) };
                if intake.unwrap() == Intake::Complete {
                    let range =
                        object.oti.block_range(object.oti.payload_id(packet).unwrap().block);
                    let range = range.start as usize..range.end as usize;
                    assert!(decoder.buffer()[range.clone()] == object.data[range]);
                }
            }
            decoder.decode().unwrap();
            assert!(decoder.is_complete() && decoder.status().iter().all(|run| run.complete));
            assert_eq!(decoder.push(&object.packets[0]), Ok(Intake::Unneeded));
            assert!(buffer == [&object.data[..], &[0xEE; 300]].concat(), "{:?}", object.oti);
        }
    }
}

#[test]
fn every_strategy_rebuilds_a_short_last_symbol_in_place() {
    let engine = Engine::new();
    for (k, lost) in [(300, 1), (300, 30), (300, 300), (3500, 400), (3500, 2000)] {
        let data = bytes(k * 1200 - 1100, 4);
        let choices = Oti::builder(Scheme::RaptorQ, data.len() as u64).symbol_size(1200);
        let oti = choices.repair(Repair::Symbols(lost as u32 + 3)).build().unwrap();
        let packets = fecund::encode(&oti, &data).unwrap();
        // The second block of a size may be decoded in another way.
        for _ in 0..2 {
            let mut decoder = InPlaceDecoder::new(&engine, &oti, vec![0xEE; data.len()]).unwrap();
            for packet in packets[..k - lost].iter().chain(&packets[k..]) {
                decoder.push(packet).unwrap();
            }
            assert!(decoder.is_complete() && decoder.into_buffer() == data, "K = {k}, {lost} lost");
        }
    }
}

#[test]
fn a_buffer_that_is_too_short_is_refused() {
    let oti = |length| Oti::builder(Scheme::RaptorQ, length).build().unwrap();
    let message = refusal(InPlaceDecoder::new(&Engine::new(), &oti(100), [0; 99]));
    assert_eq!(message, "object buffer has 99 bytes, but must have 100");
    assert_eq!(InPlaceDecoder::new(&Engine::new(), &oti(0), [0; 0]).unwrap().decode(), Ok(()));
}

#[test]
fn a_relay_makes_the_packets_of_the_origin() {
    for (seed, object) in (0..).zip(objects()) {
        let with_no_loss = || object.packets.iter().map(Vec::as_slice).collect();
        for arrivals in [object.arrivals(seed), with_no_loss()] {
            for new in [ObjectDecoder::for_relay, ObjectDecoder::new] {
                let mut decoder = new(&Engine::new(), &object.oti).unwrap();
                decoder.push_all(&arrivals[..5]).unwrap();
                assert!(matches!(decoder.take_encoder(), Err(Error::NotEnough { .. })));
                arrivals[5..].iter().for_each(|packet| _ = decoder.push(packet).unwrap());
                let relay = decoder.take_encoder().unwrap();
                assert!(
                    relay.packets().map(Vec::from).eq(object.packets.clone()),
                    "{:?}",
                    object.oti
                );
                assert_eq!(decoder.memory(), 0);
                assert!(refusal(decoder.take_encoder()).contains("already released"));
            }
        }
    }
}

#[test]
fn a_relay_keeps_to_both_limits_and_loses_nothing() {
    let object = objects().nth(1).unwrap();
    let memory = object.data.len() as u64 * 5 / 2;
    for (encoder_memory, fits) in [(object.data.len() as u64, false), (memory, true)] {
        let engine = engine_with(|limits| {
            limits.memory = memory;
            limits.encoder_memory = Some(encoder_memory);
        });
        let mut decoder = ObjectDecoder::for_relay(&engine, &object.oti).unwrap();
        for packet in &object.packets[3..] {
            decoder.push(packet).unwrap();
            assert!(decoder.memory() <= memory);
        }
        match decoder.take_encoder() {
            Ok(relay) => assert!(fits && relay.packets().map(Vec::from).eq(object.packets.clone())),
            Err(_) => assert!(!fits && decoder.finish().unwrap() == object.data),
        }
    }
}

#[test]
fn encoders_have_a_limit_of_their_own() {
    let is_refused = |outcome: fecund::Result<()>| {
        matches!(outcome, Err(Error::Limit { limit: "encoder_memory", .. }))
    };
    for object in objects().filter(|object| object.oti.blocks() == 3) {
        let mut free = object.encoder(&engine_with(|limits| limits.memory = 1));
        assert!(free.packets().is_ok() && free.take_prepared().is_ok());

        let none = engine_with(|limits| limits.encoder_memory = Some(1));
        let mut encoder = object.encoder(&none);
        let repair = object.ids().last().unwrap();
        assert!(
            is_refused(encoder.packets().map(drop)) && is_refused(encoder.packet(repair).map(drop))
        );
        assert!(is_refused(
            BlockEncoder::new(&none, object.oti.block(0).unwrap()).unwrap().load(&[])
        ));
        assert!(encoder.packet((0, 0).into()).is_ok());

        let measured = object.encoder(&Engine::new());
        measured.prepare(0).unwrap();
        let mut encoder =
            object.encoder(&engine_with(|limits| limits.encoder_memory = Some(measured.memory())));
        encoder.prepare(0).unwrap();
        assert!(is_refused(encoder.prepare(1)) && !encoder.is_prepared(1));
        encoder.unload(0);
        encoder.prepare(1).unwrap();
    }
}

#[test]
fn a_block_that_ends_early_is_loaded_as_if_zeros_followed() {
    for code in codes() {
        let params = params(&code, 30, 70);
        let k = params.source_symbols();
        let mut encoder = BlockEncoder::new(&Engine::new(), &params).unwrap();
        for len in [params.block_size(), params.block_size() - 1, 141, 70, 0] {
            let mut sample = Sample::new(&params, 5);
            sample.source[len..].fill(0);
            encoder.encode(&sample.source, k, &mut sample.repair).unwrap();
            encoder.load(&sample.source[..len]).unwrap();

            let mut repair = vec![0xEE; sample.repair.len()];
            let mut last = [0xEE; 70];
            encoder.repair_symbols(k, &mut repair).unwrap();
            encoder.symbol(k - 1, &mut last).unwrap();
            assert!(repair == sample.repair && last == sample.symbol(k - 1), "{code}, {len}");
        }
    }
}

#[test]
fn a_run_of_symbols_is_checked_before_it_is_written() {
    let params = params(&Scheme::RsCauchy.into(), 30, 70);
    let mut encoder = BlockEncoder::new(&Engine::new(), &params).unwrap();
    let mut repair = [7; 140];
    assert!(refusal(encoder.repair_symbols(30, &mut repair)).contains("no block loaded"));
    encoder.load(&[]).unwrap();
    for first in [29, 29 + params.repair_symbols(), u32::MAX] {
        assert!(refusal(encoder.repair_symbols(first, &mut repair)).contains("ESI"));
    }
    assert!(refusal(encoder.repair_symbols(30, &mut repair[1..])).contains("repair buffer"));
    assert_eq!(repair, [7; 140]);
}
