//! Every scheme decodes on every kernel. This is small enough to run on emulated CPUs too.

use fastrand::Rng;
use fecund::{
    BlockDecoder, BlockEncoder, Decoding, Engine, Kernel, ObjectDecoder, ObjectEncoder, Oti,
    Repair, Scheme,
};

/// An object, and as many of its shuffled packets as it takes to decode it.
struct Delivery {
    oti: Oti,
    data: Vec<u8>,
    packets: Vec<Vec<u8>>,
}

fn random_bytes(random: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    random.fill(&mut bytes);
    bytes
}

fn deliver(engine: &Engine, oti: Oti, len: usize, random: &mut Rng) -> Delivery {
    let data = random_bytes(random, len);
    let mut encoder = ObjectEncoder::new(engine, &oti, data.clone()).unwrap();
    let mut packets = Vec::from_iter(encoder.packets().unwrap().map(|packet| packet.to_vec()));
    // The first source packet is lost whatever the order is, so there is something to decode.
    packets.swap_remove(0);
    random.shuffle(&mut packets);
    let mut decoder = ObjectDecoder::new(engine, &oti).unwrap();
    let last = packets.iter().position(|packet| {
        decoder.push(packet).unwrap();
        decoder.is_complete()
    });
    packets.truncate(last.expect("one loss is repaired") + 1);
    assert!(decoder.finish().unwrap() == data, "{oti:?} on {}", engine.kernel());
    Delivery { oti, data, packets }
}

fn engines() -> impl Iterator<Item = Engine> {
    Kernel::available().map(|kernel| Engine::new().with_kernel(kernel))
}

#[test]
fn objects_decode_as_their_packets_arrive() {
    let mut random = Rng::with_seed(1);
    for engine in engines() {
        for &scheme in Scheme::ALL {
            for (symbols, size) in [(7, 1316), (100, 70), (400, 18)] {
                let len = symbols * size - 5;
                let choices = Oti::builder(scheme, len as u64).symbol_size(size);
                let oti = choices.repair(Repair::Ratio(0.6)).build().unwrap();
                deliver(&engine, oti, len, &mut random);
            }
        }
    }
}

#[test]
fn sparse_codes_decode_iteratively() {
    let mut random = Rng::with_seed(2);
    for engine in engines() {
        let mut decoded = 0;
        for &scheme in Scheme::ALL {
            let data = random_bytes(&mut random, 100 * 70);
            let choices = Oti::builder(scheme, data.len() as u64).symbol_size(70);
            let oti = choices.repair(Repair::Ratio(1.0)).build().unwrap();
            let mut decoder = ObjectDecoder::new(&engine, &oti).unwrap();
            if decoder.set_decoding(Decoding::Iterative).is_err() {
                continue;
            }
            let mut encoder = ObjectEncoder::new(&engine, &oti, data.clone()).unwrap();
            for packet in encoder.packets().unwrap().skip(3) {
                decoder.push(&packet.to_vec()).unwrap();
            }
            assert!(decoder.finish().unwrap() == data, "{scheme} on {}", engine.kernel());
            decoded += 1;
        }
        assert!(decoded >= 6);
    }
}

#[test]
fn short_symbols_decode_where_they_lie() {
    let mut random = Rng::with_seed(3);
    for engine in engines() {
        for &scheme in Scheme::ALL {
            let choices = Oti::builder(scheme, 100 * 200).symbol_size(200);
            let oti = choices.repair(Repair::Ratio(0.6)).build().unwrap();
            let params = oti.block(0).unwrap();
            let k = params.source_symbols();
            let size = params.symbol_size();
            let source = Vec::from_iter((0..k).map(|_| {
                let len = random.usize(..=size);
                random_bytes(&mut random, len)
            }));
            let mut repair =
                vec![vec![0; params.repair_symbol_size()]; params.repair_symbols() as usize];
            BlockEncoder::new(&engine, params)
                .unwrap()
                .encode_scattered(&source, k, &mut repair)
                .unwrap();

            let mut found = vec![vec![0xEE; size]; 3];
            let received = (0..).zip(source.iter().chain(&repair)).skip(found.len());
            let decoder = BlockDecoder::new(&engine, params).unwrap();
            decoder.decode_scattered(received, (0..).zip(&mut found)).unwrap();
            for (found, mut expected) in found.into_iter().zip(source) {
                expected.resize(size, 0);
                assert!(found == expected, "{scheme} on {}", engine.kernel());
            }
        }
    }
}

/// The jobs are just large enough to wake a second thread: one of many blocks, and one of long
/// symbols, which are split by columns.
#[test]
#[cfg_attr(target_family = "wasm", ignore = "it has no threads")]
fn objects_decode_on_two_threads() {
    let mut random = Rng::with_seed(4);
    let threaded = Engine::new().with_threads(2).unwrap();
    for &scheme in Scheme::ALL {
        for (symbols, size) in [(1600, 1024), (200, 16_384)] {
            let len = symbols * size;
            let choices =
                Oti::builder(scheme, len as u64).symbol_size(size).repair(Repair::Ratio(0.1));
            let in_blocks = choices.clone().block_symbols(200).build();
            let oti = in_blocks.or_else(|_| choices.build()).unwrap();
            let Delivery { oti, data, packets } = deliver(&threaded, oti, len, &mut random);
            let mut decoder = ObjectDecoder::new(&threaded, &oti).unwrap();
            decoder.push_all(&packets).unwrap();
            assert!(decoder.finish().unwrap() == data, "{oti:?}");
        }
    }
}
