//! The `raptorq` crate.

use std::collections::VecDeque;
use std::rc::Rc;

use fecund::{BlockParams, Oti};
use raptorq::{
    EncodingPacket, ObjectTransmissionInformation, PayloadId, SourceBlockDecoder,
    SourceBlockEncoder, SourceBlockEncodingPlan,
};

use crate::Contender;
use crate::case::{timed, timed_repeatedly};
use crate::workload::{Arrival, Block};

pub(crate) const NAME: &str = "raptorq";

/// Encodes with a plan built beforehand.
pub(crate) struct Encoder {
    config: ObjectTransmissionInformation,
    plan: SourceBlockEncodingPlan,
    repair: u32,
}

fn config(params: &BlockParams) -> ObjectTransmissionInformation {
    ObjectTransmissionInformation::new(0, params.symbol_size() as u16, 0, 1, 1)
}

impl Encoder {
    pub(crate) fn new(params: &BlockParams) -> Self {
        let plan = SourceBlockEncodingPlan::generate(params.source_symbols() as u16);
        Self { config: config(params), plan, repair: params.repair_symbols() }
    }

    pub(crate) fn encode(&self, source: &[u8]) -> Vec<EncodingPacket> {
        SourceBlockEncoder::with_encoding_plan(0, &self.config, source, &self.plan)
            .repair_packets(0, self.repair)
    }
}

pub(crate) fn assert_same(packets: &[EncodingPacket], symbols: &[u8]) {
    assert!(
        packets.iter().map(EncodingPacket::data).eq(symbols.chunks(symbols.len() / packets.len()))
    );
}

/// With `is_first`, building the plan counts too.
pub(crate) fn encoder(block: &Rc<Block>, is_first: bool) -> (&'static str, Contender) {
    let (block, planned) = (block.clone(), Encoder::new(&block.params));
    let contender = move |_| {
        let (time, packets) = timed_repeatedly(block.params.block_size(), || match is_first {
            true => Encoder::new(&block.params).encode(block.next().source),
            false => planned.encode(block.next().source),
        });
        assert_same(&packets, block.repair());
        time
    };
    (NAME, Box::new(contender))
}

fn packet(esi: u32, symbol: &[u8]) -> EncodingPacket {
    EncodingPacket::new(PayloadId::new(0, esi), symbol.to_vec())
}

fn decode(params: &BlockParams, packets: Vec<EncodingPacket>) -> Option<Vec<u8>> {
    SourceBlockDecoder::new(0, &config(params), params.block_size() as u64).decode(packets)
}

/// The crate takes each packet in a `Vec` of its own. Making those is not counted: they are made a
/// whole turn of the pool ahead, so that they are as cold as ours.
pub(crate) fn decoder(block: &Rc<Block>, arrival: Arrival) -> (&'static str, Contender) {
    let (block, copies) = (block.clone(), block.warmth.copies(block.params.block_size()));
    let receive = move |block: &Block, seed| -> Vec<_> {
        block.pattern(arrival, seed).into_iter().map(|esi| packet(esi, block.symbol(esi))).collect()
    };
    let mut waiting: VecDeque<_> = (0..copies).map(|copy| receive(&block, copy as u64)).collect();
    let contender = move |seed| {
        let packets = waiting.pop_front().unwrap();
        let (time, decoded) = timed(|| decode(&block.params, packets));
        assert!(decoded.as_ref().is_none_or(|decoded| decoded == block.source()));
        waiting.push_back(receive(&block, seed));
        time
    };
    (NAME, Box::new(contender))
}

fn object_config(oti: &Oti) -> ObjectTransmissionInformation {
    ObjectTransmissionInformation::deserialize(
        &oti.to_standard_bytes().unwrap().try_into().unwrap(),
    )
}

/// The crate keys its plans by K, so it plans anew for an object of a new size.
pub(crate) fn encode_object(oti: &Oti, data: &[u8]) -> Vec<EncodingPacket> {
    raptorq::Encoder::new(data, object_config(oti)).get_encoded_packets(oti.repair_packets())
}

pub(crate) fn parse(packets: Vec<Vec<u8>>) -> Vec<EncodingPacket> {
    packets.iter().map(|packet| EncodingPacket::deserialize(packet)).collect()
}

/// Decodes an object of one block, from all its packets at once.
pub(crate) fn decode_object(oti: &Oti, packets: Vec<EncodingPacket>) -> Option<Vec<u8>> {
    let mut data = decode(oti.block(0).unwrap(), packets)?;
    data.truncate(oti.length() as usize);
    Some(data)
}
