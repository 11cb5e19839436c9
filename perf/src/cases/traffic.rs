//! A server's traffic: cold RaptorQ objects, each of a new size.

use std::collections::VecDeque;
use std::rc::Rc;

use fecund::{Engine, ObjectDecoder, ObjectEncoder, Oti, Repair, Scheme};

use super::SYMBOL_SIZE;
use crate::case::timed;
use crate::peers::raptorq as peer;
use crate::pool::{Warmth, cold_bytes};
use crate::workload::random_bytes;
use crate::{Case, Contender, Field};

/// Objects whose lengths are spread evenly over a range, and never repeat.
struct Traffic {
    bytes: Vec<u8>,
    start: std::cell::Cell<usize>,
    lengths: std::ops::Range<usize>,
}

type Packets = Vec<Vec<u8>>;

impl Traffic {
    fn new(lengths: std::ops::Range<usize>) -> Rc<Self> {
        Rc::new(Self { bytes: random_bytes(cold_bytes() + lengths.end), start: 0.into(), lengths })
    }

    /// A run is two objects, whose lengths add up to this.
    fn run_bytes(&self) -> usize {
        self.lengths.start + self.lengths.end
    }

    /// The objects of one run, each with 25% repair.
    fn run(&self, seed: u64) -> [(Oti, std::ops::Range<usize>); 2] {
        let first = fastrand::Rng::with_seed(seed).usize(self.lengths.clone());
        [first, self.run_bytes() - first].map(|len| {
            let start =
                if self.start.get() + len > self.bytes.len() { 0 } else { self.start.get() };
            self.start.set((start + len).next_multiple_of(16));
            let oti = Oti::builder(Scheme::RaptorQ, len as u64).symbol_size(SYMBOL_SIZE);
            (oti.repair(Repair::Ratio(0.25)).build().unwrap(), start..start + len)
        })
    }

    /// Times `encode`, and has `is_right` compare its result with our packets.
    fn encoder<P>(
        self: &Rc<Self>,
        mut encode: impl FnMut(&Oti, &[u8]) -> P + 'static,
        is_right: impl Fn(P, Packets) -> bool + 'static,
    ) -> Contender {
        let (traffic, judge) = (self.clone(), Engine::new());
        Box::new(move |seed| {
            let times = traffic.run(seed).map(|(oti, range)| {
                let data = &traffic.bytes[range];
                let (time, packets) = timed(|| encode(&oti, data));
                assert!(is_right(packets, to_packets(&judge, &oti, data)));
                time
            });
            times.into_iter().sum()
        })
    }

    /// Times `decode` on what is left of the packets after 10% loss, in the form that `receive`
    /// gives them. They wait for a whole turn of the pool, so that they are cold.
    fn decoder<P: 'static>(
        self: &Rc<Self>,
        receive: impl Fn(Packets) -> P + 'static,
        mut decode: impl FnMut(&Oti, &mut P) -> Option<Vec<u8>> + 'static,
    ) -> Contender {
        let (traffic, sender) = (self.clone(), Engine::new());
        let send = move |traffic: &Self, seed| {
            traffic.run(seed).map(|(oti, range)| {
                let mut packets = to_packets(&sender, &oti, &traffic.bytes[range.clone()]);
                let mut random = fastrand::Rng::with_seed(seed);
                for _ in 0..packets.len() / 10 {
                    packets.remove(random.usize(..packets.len()));
                }
                (oti, range, receive(packets))
            })
        };
        let runs = Warmth::Cold.copies(self.run_bytes()) as u64;
        let mut waiting: VecDeque<_> = (0..runs).map(|run| send(self, !run)).collect();
        Box::new(move |seed| {
            let times = waiting.pop_front().unwrap().map(|(oti, range, mut packets)| {
                let (time, data) = timed(|| decode(&oti, &mut packets));
                assert!(data.is_none_or(|data| data == traffic.bytes[range]));
                time
            });
            waiting.push_back(send(&traffic, seed));
            times.into_iter().sum()
        })
    }

    fn object_level(self: &Rc<Self>, engine: &Engine, job: &str) -> Contender {
        let engine = engine.clone();
        if job == "encode" {
            return self.encoder(move |oti, data| to_packets(&engine, oti, data), |a, b| a == b);
        }
        self.decoder(std::convert::identity, move |oti, packets| {
            let mut decoder = ObjectDecoder::new(&engine, oti).unwrap();
            packets.iter().for_each(|packet| _ = decoder.store(packet).unwrap());
            decoder.finish().ok()
        })
    }

    fn one_call(self: &Rc<Self>, job: &str) -> Contender {
        if job == "encode" {
            return self.encoder(|oti, data| fecund::encode(oti, data).unwrap(), |a, b| a == b);
        }
        self.decoder(std::convert::identity, |oti, packets| fecund::decode(oti, &*packets).ok())
    }

    fn peer(self: &Rc<Self>, job: &str) -> Contender {
        if job == "encode" {
            return self.encoder(peer::encode_object, |a, b| a == peer::parse(b));
        }
        self.decoder(peer::parse, |oti, packets| peer::decode_object(oti, std::mem::take(packets)))
    }
}

fn to_packets(engine: &Engine, oti: &Oti, data: &[u8]) -> Packets {
    let mut encoder = ObjectEncoder::new(engine, oti, data).unwrap();
    encoder.packets().unwrap().map(|packet| packet.to_vec()).collect()
}

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for job in ["encode", "decode-10"] {
        cases.push(Case::new(format!("traffic/new-sizes/{job}"), move |engine| {
            let traffic = Traffic::new(500_000..4_000_000);
            let (ours, peer) = (traffic.object_level(engine, job), traffic.peer(job));
            Field { bytes: traffic.run_bytes() as u64, ours, peers: vec![(peer::NAME, peer)] }
        }));
        cases.push(Case::new(format!("traffic/one-call/{job}"), move |engine| {
            let traffic = Traffic::new(12_000..150_000);
            let peers = vec![("fecund-object-level", traffic.object_level(engine, job))];
            Field { bytes: traffic.run_bytes() as u64, ours: traffic.one_call(job), peers }
        }));
    }
    cases
}
