//! fecund beside itself: two threads against one, and odd symbol sizes against 1,408 bytes.

use std::rc::Rc;

use fecund::{Engine, ObjectDecoder, ObjectEncoder, Oti, Repair, Scheme};

use super::SYMBOL_SIZE;
use super::raptorq::{block, losing};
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

/// An object of blocks of 1,000 symbols.
fn many_blocks(engine: &Engine, job: &str) -> Contender {
    let (engine, data) =
        (engine.clone(), Rc::<[u8]>::from(random_bytes(BLOCKS * 1000 * SYMBOL_SIZE)));
    let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64)
        .block_symbols(1000)
        .repair(Repair::Symbols(102))
        .build()
        .unwrap();
    let packets = fecund::encode(&oti, &data).unwrap();
    if job == "encode" {
        let mut encoder = ObjectEncoder::new(&engine, &oti, data).unwrap();
        return Box::new(move |_| {
            let encoder = &mut encoder;
            let (time, repair) = timed(|| { encoder }.repair_packets(0..102).unwrap());
            assert!(
                repair.map(|packet| packet.to_vec()).eq(packets[BLOCKS * 1000..].iter().cloned())
            );
            time
        });
    }
    let mut decoder = ObjectDecoder::new(&engine, &oti).unwrap();
    Box::new(move |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut lost = vec![false; packets.len()];
        (0..BLOCKS).for_each(|block| {
            random
                .choose_multiple(0..1000, 100)
                .into_iter()
                .for_each(|esi| lost[esi * BLOCKS + block] = true)
        });
        let arrived: Vec<_> = packets
            .iter()
            .zip(lost)
            .filter(|(_, lost)| !lost)
            .map(|(packet, _)| &packet[..])
            .collect();
        let (time, outcome) = timed(|| {
            decoder.reset();
            decoder.push_all(&arrived).and_then(|()| decoder.decode())
        });
        assert!(
            outcome.is_ok()
                && decoder
                    .decoded_blocks()
                    .map(|(_, bytes)| bytes)
                    .eq(data.chunks(1000 * SYMBOL_SIZE))
        );
        time
    })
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
    for job in ["encode", "decode-10"] {
        let bytes = |k: u32| k as usize * SYMBOL_SIZE;
        cases.push(Case::new(format!("threads/{job}/{BLOCKS}x1000"), move |engine| {
            two_threads(engine, BLOCKS * bytes(1000), |engine| many_blocks(engine, job))
        }));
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
