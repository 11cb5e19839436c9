//! fecund beside itself: two threads against one, and odd symbol sizes against 1,408 bytes.

use std::rc::Rc;
use std::time::Duration;

use fecund::{Engine, ObjectDecoder, ObjectEncoder, Oti, Repair, Scheme};

use super::SYMBOL_SIZE;
use super::raptorq::{block, losing};
use super::sharing::on_two_threads;
use crate::case::timed;
use crate::pool::Warmth;
use crate::workload::random_bytes;
use crate::{Case, Contender, Field};

const BLOCKS: usize = 64;

fn one_block(engine: &Engine, job: &str, k: u32, size: usize) -> Contender {
    if job == "encode" {
        return block(k, k / 10, size, Warmth::Cold).encoder(engine);
    }
    let (block, arrival) = losing(k, k / 10, size, Warmth::Cold);
    block.decoder(engine, arrival)
}

/// A RaptorQ object with 10% repair and two symbols more.
struct Object {
    oti: Oti,
    data: Vec<u8>,
    packets: Vec<Vec<u8>>,
    blocks: usize,
    k: usize,
}

impl Object {
    fn new(blocks: usize, k: usize) -> Rc<Self> {
        let data = random_bytes(blocks * k * SYMBOL_SIZE);
        let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64)
            .symbol_size(SYMBOL_SIZE)
            .block_symbols(k as u32);
        let oti = oti.repair(Repair::Symbols(k as u32 / 10 + 2)).build().unwrap();
        Rc::new(Self { packets: fecund::encode(&oti, &data).unwrap(), oti, data, blocks, k })
    }

    fn encoder(self: &Rc<Self>, engine: &Engine) -> Contender {
        let object = self.clone();
        let mut encoder = ObjectEncoder::new(engine, &self.oti, self.data.clone()).unwrap();
        Box::new(move |_| {
            let encoder = &mut encoder;
            let (time, repair) =
                timed(|| { encoder }.repair_packets(0..object.oti.repair_packets()).unwrap());
            let expected = &object.packets[object.blocks * object.k..];
            assert!(repair.map(|packet| packet.to_vec()).eq(expected.iter().cloned()));
            time
        })
    }

    /// Times the decoding of a batch that lacks a tenth of each block, once `start` returns.
    fn decode(&self, decoder: &mut ObjectDecoder, seed: u64, start: impl FnOnce()) -> Duration {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut lost = vec![false; self.packets.len()];
        for block in 0..self.blocks {
            let esis = random.choose_multiple(0..self.k, self.k / 10);
            for esi in esis {
                lost[esi * self.blocks + block] = true;
            }
        }
        let arrived = self.packets.iter().zip(lost).filter(|(_, lost)| !lost);
        let arrived: Vec<_> = arrived.map(|(packet, _)| &packet[..]).collect();
        start();
        let (time, outcome) = timed(|| {
            decoder.reset();
            decoder.push_all(&arrived).and_then(|()| decoder.decode())
        });
        let blocks = decoder.decoded_blocks().map(|(_, bytes)| bytes);
        assert!(outcome.is_ok() && blocks.eq(self.data.chunks(self.k * SYMBOL_SIZE)));
        time
    }

    fn decoder(self: &Rc<Self>, engine: &Engine) -> Contender {
        let object = self.clone();
        let mut decoder = ObjectDecoder::new(engine, &self.oti).unwrap();
        Box::new(move |seed| object.decode(&mut decoder, seed, || {}))
    }
}

/// Two decoders that share nothing, each on its own thread and object: what two cores can do.
fn independent_decoders(engine: &Engine, blocks: usize, k: usize) -> (&'static str, Contender) {
    let mut decoders = [(); 2].map(|()| {
        let object = Rc::into_inner(Object::new(blocks, k)).unwrap();
        (
            ObjectDecoder::new(&Engine::new().with_kernel(engine.kernel()), &object.oti).unwrap(),
            object,
        )
    });
    let contender = move |seed| {
        on_two_threads(&mut decoders, |(decoder, object), start| {
            object.decode(decoder, seed, || _ = start.wait())
        }) / 2
    };
    ("fecund-independent", Box::new(contender))
}

fn two_threads(engine: &Engine, bytes: usize, contender: impl Fn(&Engine) -> Contender) -> Field {
    let threaded = engine.clone().with_threads(2).unwrap();
    Field {
        bytes: bytes as u64,
        ours: contender(&threaded),
        peers: vec![("fecund-one-thread", contender(engine))],
    }
}

fn odd_size(engine: &Engine, job: &str, k: u32, size: usize) -> Field {
    let mut usual = one_block(engine, job, k, SYMBOL_SIZE);
    // Scaled to as many bytes.
    let usual = move |seed| usual(seed).mul_f64(size as f64 / SYMBOL_SIZE as f64);
    Field {
        bytes: u64::from(k) * size as u64,
        ours: one_block(engine, job, k, size),
        peers: vec![("fecund-1408", Box::new(usual))],
    }
}

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for (blocks, k) in [(BLOCKS, 1000), (1, 50_000)] {
        cases.push(Case::new(format!("threads/push-all-10/{blocks}x{k}"), move |engine| {
            let object = Object::new(blocks, k);
            let mut field = two_threads(engine, object.data.len(), |engine| object.decoder(engine));
            field.peers.push(independent_decoders(engine, blocks, k));
            field
        }));
    }
    cases.push(Case::new(format!("threads/encode/{BLOCKS}x1000"), |engine| {
        let object = Object::new(BLOCKS, 1000);
        two_threads(engine, object.data.len(), |engine| object.encoder(engine))
    }));
    for job in ["encode", "decode-10"] {
        let bytes = |k: u32| k as usize * SYMBOL_SIZE;
        cases.extend([10, 1000, 50_000].map(|k| {
            Case::new(format!("threads/{job}/{k}"), move |engine| {
                two_threads(engine, bytes(k), |engine| one_block(engine, job, k, SYMBOL_SIZE))
            })
        }));
    }
    for (job, size) in
        ["encode", "decode-10"].into_iter().flat_map(|job| [(job, 1316), (job, 1399)])
    {
        cases.extend([100, 1000].map(|k| {
            Case::new(format!("size-{size}/{job}/{k}"), move |engine| {
                odd_size(engine, job, k, size)
            })
        }));
    }
    cases
}
