//! What encoders and the cache hold, beside what they report.

use allocation_counter::measure;
use fecund::{
    BlockDecoder, BlockEncoder, BlockParams, Engine, InPlaceDecoder, ObjectDecoder, ObjectEncoder,
    Oti, Repair, Scheme,
};

use crate::common::{Sample, bytes, codes, params};
use crate::limits::engine_with;

/// Checks the report of what `make` returns against what dropping that frees, and returns it.
#[track_caller]
fn reported<T>(make: impl FnOnce() -> T, memory: impl Fn(&T) -> u64) -> u64 {
    let value = make();
    let reported = memory(&value);
    let freed = -measure(|| drop(value)).bytes_current as u64;
    assert!(reported.abs_diff(freed) * 20 <= freed, "{reported} reported, {freed} freed");
    reported
}

#[test]
fn a_block_encoder_reports_its_memory() {
    for (code, (k, size)) in codes().iter().flat_map(|code| [(code, (20, 8)), (code, (500, 1200))])
    {
        let engine = Engine::new();
        let sample = Sample::new(&params(code, k, size), 1);
        for (encodes, loads) in [(false, false), (true, false), (false, true), (true, true)] {
            let make = || {
                let mut encoder = BlockEncoder::new(&engine, &sample.params).unwrap();
                if encodes {
                    encoder.encode(&sample.source, sample.k(), &mut sample.repair.clone()).unwrap();
                }
                if loads {
                    encoder.load(&sample.source).unwrap();
                }
                encoder
            };
            reported(make, BlockEncoder::memory);
        }
    }
}

#[test]
fn an_object_encoder_reports_its_memory() {
    for (code, len) in codes().iter().flat_map(|code| [(code, 3000), (code, 300_001)]) {
        let engine = Engine::new();
        let oti = Oti::builder(code, len).build().unwrap();
        let data = bytes(len as usize, 2);
        let new = || ObjectEncoder::new(&engine, &oti, &data).unwrap();
        let uses: [fn(&mut ObjectEncoder<_>); 4] = [
            |_| {},
            |encoder| drop(encoder.packets().unwrap()),
            |encoder| encoder.prepare(0).unwrap(),
            |encoder| encoder.prepare(0).map(|()| encoder.unload(0)).unwrap(),
        ];
        for use_it in uses {
            let make = || {
                let mut encoder = new();
                use_it(&mut encoder);
                encoder
            };
            reported(make, ObjectEncoder::memory);
        }
        reported(|| new().take_prepared().unwrap(), |encoder| encoder.memory());
    }
}

#[test]
fn a_prepared_object_and_a_relay_take_little_more_than_the_data() {
    let engine = Engine::new();
    let data = bytes(1_000_000, 3);
    for (scheme, size) in [Scheme::RaptorQ, Scheme::Raptor]
        .into_iter()
        .flat_map(|scheme| [512, 1200, 1280, 1408].map(|size| (scheme, size)))
    {
        let oti = Oti::builder(scheme, 1_000_000).symbol_size(size).build().unwrap();
        let prepare =
            || ObjectEncoder::new(&engine, &oti, data.clone()).unwrap().take_prepared().unwrap();
        assert!(reported(prepare, |encoder| encoder.memory()) <= 1_150_000, "{scheme}, {size}");

        for lost in [0, 50] {
            let relay = || {
                let mut decoder = ObjectDecoder::for_relay(&engine, &oti).unwrap();
                decoder.push_all(&fecund::encode(&oti, &data).unwrap()[lost..]).unwrap();
                decoder.take_encoder().unwrap()
            };
            assert!(reported(relay, |encoder| encoder.memory()) <= 1_150_000, "{scheme}, {size}");
        }

        let sample = Sample::new(oti.block(0).unwrap(), 3);
        let relay = || {
            let mut decoder = BlockDecoder::for_relay(&engine, &sample.params).unwrap();
            sample.feed(&mut decoder, 50..sample.n());
            decoder.take_encoder().unwrap()
        };
        assert!(reported(relay, BlockEncoder::memory) <= 1_150_000, "{scheme}, {size}");
    }
}

#[test]
fn a_relay_neither_copies_its_object_nor_solves_it_again() {
    for scheme in [Scheme::RaptorQ, Scheme::Raptor, Scheme::LdpcStaircase] {
        let engine = Engine::new();
        let data = bytes(900 * 1280, 4);
        let oti =
            Oti::builder(scheme, 900 * 1280).symbol_size(1280).block_symbols(300).build().unwrap();
        let mut decoder = ObjectDecoder::for_relay(&engine, &oti).unwrap();
        decoder.push_all(&fecund::encode(&oti, &data).unwrap()[30..]).unwrap();
        let handover = measure(|| drop(decoder.take_encoder().unwrap()));
        assert!(handover.bytes_total < 1280, "{scheme}: {handover:?}");
    }
}

#[test]
fn serving_packets_allocates_nothing() {
    for code in codes() {
        let oti = Oti::builder(&code, 300_001).build().unwrap();
        let data = bytes(300_001, 5);
        let prepared =
            ObjectEncoder::new(&Engine::new(), &oti, data).unwrap().take_prepared().unwrap();
        let ids: Vec<_> = prepared.packets().map(|packet| packet.id()).collect();
        let mut output = vec![0; ids.len() * oti.max_packet_size()];
        let serving =
            measure(|| _ = prepared.write_packets(ids.iter().copied(), &mut output).unwrap());
        assert_eq!(serving.count_total, 0, "{code}");
    }
}

#[test]
fn a_decoder_in_place_holds_only_repair() {
    let engine = Engine::new();
    let data = bytes(2_000_000, 6);
    let oti = Oti::builder(Scheme::RaptorQ, 2_000_000).repair(Repair::Ratio(0.06)).build().unwrap();
    let packets = fecund::encode(&oti, &data).unwrap();
    let mut buffer = vec![0; data.len()];
    let mut receive = || {
        let mut decoder = InPlaceDecoder::new(&engine, &oti, &mut buffer).unwrap();
        packets[80..].iter().for_each(|packet| _ = decoder.push(packet).unwrap());
        assert!(decoder.is_complete());
    };
    // These fill the engine's cache and its scratch memory.
    receive();
    receive();
    assert!(measure(receive).bytes_max < 3 * 80 * 1280 && buffer == data);
}

#[test]
fn the_cache_reports_its_hits_misses_and_bytes() {
    let engine = Engine::new();
    let twin = Engine::new().with_cache_bytes(0);
    let load = |engine: &Engine, k: u32| {
        let params = BlockParams::new(Scheme::RaptorQ, k, 0, 1).unwrap();
        measure(|| BlockEncoder::new(engine, &params).unwrap().load(&[]).unwrap()).bytes_current
    };
    // The twin shows what the scratch memory comes to. 1,001 and 1,002 are padded to one size.
    let sizes = [5000, 1001, 1002, 5000, 3000];
    let cached: i64 = sizes.map(|k| load(&engine, k) - load(&twin, k)).iter().sum();
    let stats = engine.cache_stats();
    let empty = twin.cache_stats();
    assert_eq!([stats.hits, stats.misses, empty.hits, empty.misses, empty.bytes], [2, 3, 0, 5, 0]);
    assert!(stats.bytes.abs_diff(cached as u64) * 20 < stats.bytes, "{stats:?}, {cached}");
}

#[test]
fn a_relay_that_decodes_all_blocks_at_once_keeps_to_the_limit() {
    let engine = engine_with(|limits| limits.memory = 5_000_000);
    let data = bytes(4_000_000, 7);
    let choices = Oti::builder(Scheme::RaptorQ, 4_000_000).blocks(16);
    let oti = choices.repair(Repair::Ratio(0.05)).build().unwrap();
    let packets = fecund::encode(&oti, &data).unwrap();
    let mut decoder = ObjectDecoder::for_relay(&engine, &oti).unwrap();
    let peak = measure(|| {
        packets[80..].iter().for_each(|packet| _ = decoder.store(packet).unwrap());
        decoder.decode().unwrap();
    });
    assert!(peak.bytes_max < 6_000_000 && decoder.memory() <= 5_000_000, "{peak:?}");
    assert!(decoder.take_encoder().unwrap().packets().map(Vec::from).eq(packets));
}

#[test]
fn an_encoder_frees_its_computed_repair_and_counts_its_table_of_blocks() {
    let engine = engine_with(|limits| limits.encoder_memory = Some(120_000));
    let data = [7; 100_000];
    let oti = Oti::builder(Scheme::RaptorQ, 100_000).symbol_size(100).build().unwrap();
    let mut encoder = ObjectEncoder::new(&engine, &oti, &data).unwrap();
    assert!(encoder.repair_packets(0..1100).is_ok() && encoder.prepare(0).is_err());
    assert!(encoder.repair_packets(0..0).is_ok() && encoder.prepare(0).is_ok());
    encoder.unload(0);
    assert!(encoder.repair_packets(0..1100).is_ok() && encoder.take_prepared().is_ok());

    let choices = Oti::builder(Scheme::RsVandermonde, 100_000).symbol_size(1).block_symbols(1);
    let encoder = ObjectEncoder::new(&engine, &choices.build().unwrap(), &data).unwrap();
    assert!(measure(|| assert!(encoder.prepare(0).is_err())).bytes_max < 1000);
}

#[test]
fn an_encoder_counts_a_matrix_that_no_cache_holds() {
    let engine = Engine::new().with_cache_bytes(0);
    let data = bytes(300_000, 8);
    for code in codes() {
        let oti = Oti::builder(&code, 300_000).symbol_size(300).build().unwrap();
        let new = || ObjectEncoder::new(&engine, &oti, &data).unwrap();
        let with_packets = || {
            let mut encoder = new();
            drop(encoder.packets().unwrap());
            encoder
        };
        reported(with_packets, ObjectEncoder::memory);
        reported(|| new().take_prepared().unwrap(), |encoder| encoder.memory());
    }
}
