//! RaptorQ on objects of many blocks, all of them cold.

use std::rc::Rc;

use fecund::{Engine, ObjectEncoder, Oti, Repair, Scheme};

use super::SYMBOL_SIZE;
use super::raptorq::{SIZES, SWEEP};
use crate::case::timed;
use crate::peers::{self, raptorq as peer};
use crate::pool::{Pool, Warmth};
use crate::workload::random_bytes;
use crate::{Case, Contender, Field};

/// An object of many blocks has about this many bytes, in no more blocks than RaptorQ can number.
const MANY_BLOCKS: usize = 32 << 20;

/// The repair packets of an object of many blocks, each written to a datagram's buffer.
fn many_blocks(engine: &Engine, k: u32) -> Field {
    let block_size = k as usize * SYMBOL_SIZE;
    let data = random_bytes((MANY_BLOCKS / block_size).clamp(4, 255) * block_size);
    let len = data.len();
    let repair = k.div_ceil(10);
    let oti = Oti::builder(Scheme::RaptorQ, len as u64).symbol_size(SYMBOL_SIZE).block_symbols(k);
    let oti = oti.repair(Repair::Symbols(repair)).build().unwrap();
    let pool = Rc::new(Pool::new(&data, Warmth::Cold.copies(len)));
    let theirs = peer::Encoder::new(oti.block(0).unwrap());
    let expected: Rc<Vec<_>> =
        data.chunks(block_size).map(|block| theirs.encode(block)).collect::<Vec<_>>().into();

    let engine = engine.clone();
    let own_pool = pool.clone();
    let own_expected = expected.clone();
    let ours = move |_| {
        let mut datagram = [0; 4 + SYMBOL_SIZE];
        let (time, mut encoder) =
            timed(|| ObjectEncoder::new(&engine, &oti, own_pool.next()).unwrap());
        let encoder = &mut encoder;
        let (more, packets) = timed(|| {
            let packets: Vec<_> = { encoder }.repair_packets(0..repair).unwrap().collect();
            for packet in &packets {
                _ = std::hint::black_box(packet.write_to(&mut datagram));
            }
            packets
        });
        assert_eq!(packets.len(), own_expected.len() * repair as usize);
        for packet in packets {
            let id = packet.id();
            assert!(
                packet.to_vec()[4..]
                    == *own_expected[id.block as usize][(id.esi - k) as usize].data()
            );
        }
        time + more
    };
    let peer_pool = pool.clone();
    let peer = move |_| {
        let (time, packets) = timed(|| {
            peer_pool
                .next()
                .chunks(block_size)
                .map(|block| theirs.encode(block))
                .collect::<Vec<_>>()
        });
        assert!(packets == *expected);
        time
    };
    let read = move |_| timed(|| peers::xor_of_words(pool.next())).0;
    let peers: Vec<(_, Contender)> =
        vec![(peer::NAME, Box::new(peer)), (peers::READ, Box::new(read))];
    Field { bytes: len as u64, ours: Box::new(ours), peers }
}

pub(super) fn cases() -> Vec<Case> {
    let object = |group: &str, k: u32| {
        Case::new(format!("{group}/encode-object/{k}"), move |engine| many_blocks(engine, k))
    };
    let mut cases: Vec<_> = SIZES[..5].iter().map(|&k| object("raptorq", k)).collect();
    cases.extend(SWEEP[..15].iter().map(|&k| object("sweep", k).only_on_request()));
    cases
}
