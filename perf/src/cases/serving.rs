//! The calls for a server that copy nothing twice, beside the block level on the same objects.

use std::cell::RefCell;
use std::hint::black_box;
use std::ops::Deref;
use std::rc::Rc;

use fecund::{BlockDecoder, BlockEncoder, Engine, InPlaceDecoder, ObjectEncoder, Oti, Scheme};

use super::traffic::{Packets, SEGMENTS, SYMBOL_SIZE, Traffic, warmed_up};
use crate::{Case, Field};

const BLOCKS: &str = "fecund-block-level";

/// These objects have one block, and the header is four bytes.
fn esi_of(packet: &[u8]) -> u32 {
    u32::from_be_bytes([0, packet[1], packet[2], packet[3]])
}

/// Every packet's header and payload, as `sendmsg` would take them. Only the last is checked.
fn send(engine: &Engine) -> Field {
    let traffic = Traffic::new(Scheme::RaptorQ, SEGMENTS);
    let own = engine.clone();
    let is_last = |symbol: Vec<u8>, packets: Packets| packets.last().unwrap()[4..] == symbol;
    let as_slices = move |oti: &Oti, data: &[u8]| {
        let mut encoder = ObjectEncoder::new(&own, oti, data).unwrap();
        let mut last = None;
        for packet in encoder.packets().unwrap() {
            black_box(packet.header());
            last = Some(black_box(packet.payload()));
        }
        last.unwrap().into_owned()
    };
    let engine = engine.clone();
    let mut repair = vec![0; SEGMENTS.end];
    // A block is whole symbols. It is cut short by the one that the object pads, and is not checked.
    let as_block = move |oti: &Oti, data: &[u8]| {
        let k = data.len() / SYMBOL_SIZE;
        let count = oti.repair_packets();
        let params =
            fecund::BlockParams::new(Scheme::RaptorQ, k as u32, count, SYMBOL_SIZE).unwrap();
        let repair = &mut repair[..count as usize * SYMBOL_SIZE];
        BlockEncoder::new(&engine, &params).unwrap().encode(
            &data[..k * SYMBOL_SIZE],
            k as u32,
            repair,
        )
    };
    let peers = vec![(BLOCKS, warmed_up(traffic.encoder(as_block, |outcome, _| outcome.is_ok())))];
    let ours = warmed_up(traffic.encoder(as_slices, is_last));
    Field { bytes: traffic.run_bytes() as u64, ours, peers }
}

/// A receiver's buffer, which goes back to it once the object in it has been checked.
struct Slot {
    bytes: Vec<u8>,
    len: usize,
    home: Rc<RefCell<Vec<u8>>>,
}

impl Deref for Slot {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.home.replace(std::mem::take(&mut self.bytes));
    }
}

/// Both levels stop as soon as they can, and build each object in the same buffer.
fn receive(engine: &Engine) -> Field {
    type Receive = fn(&Engine, &Oti, &Packets, Vec<u8>) -> Vec<u8>;
    let in_place: Receive = |engine, oti, packets, buffer| {
        let mut decoder = InPlaceDecoder::new(engine, oti, buffer).unwrap();
        packets.iter().find(|packet| decoder.push(packet).is_ok() && decoder.is_complete());
        decoder.into_buffer()
    };
    let as_block: Receive = |engine, oti, packets, buffer| {
        let mut decoder = BlockDecoder::with_buffer(engine, oti.block(0).unwrap(), buffer).unwrap();
        packets.iter().find(|packet| {
            decoder.push(esi_of(packet), &packet[4..]).is_ok() && decoder.is_complete()
        });
        decoder.into_block().unwrap()
    };
    let traffic = Traffic::new(Scheme::RaptorQ, SEGMENTS);
    let [ours, blocks] = [in_place, as_block].map(|receive| {
        let engine = engine.clone();
        let home = Rc::new(RefCell::new(vec![0; SEGMENTS.end + SYMBOL_SIZE]));
        warmed_up(traffic.decoder(std::convert::identity, move |oti, packets| {
            let bytes = receive(&engine, oti, packets, home.take());
            Some(Slot { bytes, len: oti.length() as usize, home: home.clone() })
        }))
    });
    Field { bytes: traffic.run_bytes() as u64, ours, peers: vec![(BLOCKS, blocks)] }
}

pub(super) fn cases() -> Vec<Case> {
    vec![Case::new("serving/send".into(), send), Case::new("serving/receive".into(), receive)]
}
