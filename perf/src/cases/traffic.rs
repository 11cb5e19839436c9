//! A server's traffic: cold RaptorQ objects, each of a new size.
//!
//! These cases use only the calls of the last release, so that `perf/beside` can build them on it.

use std::collections::VecDeque;
use std::ops::Deref;
use std::rc::Rc;

use fecund::{BlockParams, Engine, ObjectDecoder, ObjectEncoder, Oti, Repair, Scheme};

use crate::case::timed;
use crate::peers::{self, raptorq as peer};
use crate::pool::{Warmth, cold_bytes};
use crate::workload::{Block, random_bytes};
use crate::{Case, Contender, Field};

/// That of QUIC's datagrams. It is no multiple of a cache line.
pub(super) const SYMBOL_SIZE: usize = 1200;

/// A segment of video.
pub(super) const SEGMENTS: std::ops::Range<usize> = 500_000..4_000_000;

/// A cache that holds every size takes some hundred objects to fill.
const RUNS_TO_WARM_UP: u64 = 250;

/// Objects whose lengths are spread evenly over a range, and never repeat.
pub(super) struct Traffic {
    scheme: Scheme,
    bytes: Vec<u8>,
    start: std::cell::Cell<usize>,
    lengths: std::ops::Range<usize>,
}

pub(super) type Packets = Vec<Vec<u8>>;

impl Traffic {
    pub(super) fn new(scheme: Scheme, lengths: std::ops::Range<usize>) -> Rc<Self> {
        let bytes = random_bytes(cold_bytes() + lengths.end);
        Rc::new(Self { scheme, bytes, start: 0.into(), lengths })
    }

    /// A run is two objects, whose lengths add up to this.
    pub(super) fn run_bytes(&self) -> usize {
        self.lengths.start + self.lengths.end
    }

    /// The objects of one run, each with 25% repair.
    fn run(&self, seed: u64) -> [(Oti, std::ops::Range<usize>); 2] {
        let first = fastrand::Rng::with_seed(seed).usize(self.lengths.clone());
        [first, self.run_bytes() - first].map(|len| {
            let start =
                if self.start.get() + len > self.bytes.len() { 0 } else { self.start.get() };
            self.start.set((start + len).next_multiple_of(16));
            let oti = Oti::builder(self.scheme, len as u64).symbol_size(SYMBOL_SIZE);
            (oti.repair(Repair::Ratio(0.25)).build().unwrap(), start..start + len)
        })
    }

    /// Times `encode`, and has `is_right` compare its result with our packets.
    pub(super) fn encoder<P>(
        self: &Rc<Self>,
        mut encode: impl FnMut(&Oti, &[u8]) -> P + 'static,
        is_right: impl Fn(P, Packets) -> bool + 'static,
    ) -> Contender {
        let traffic = self.clone();
        let judge = Engine::new();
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
    pub(super) fn decoder<P: 'static, D: Deref<Target = [u8]>>(
        self: &Rc<Self>,
        receive: impl Fn(Packets) -> P + 'static,
        mut decode: impl FnMut(&Oti, &mut P) -> Option<D> + 'static,
    ) -> Contender {
        let traffic = self.clone();
        let sender = Engine::new();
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
                assert!(data.is_none_or(|data| *data == traffic.bytes[range]));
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
            for packet in packets.iter() {
                decoder.store(packet).unwrap();
            }
            decoder.finish().ok()
        })
    }

    /// Each packet is written to a datagram's buffer. Only the last is checked.
    fn to_datagrams(self: &Rc<Self>, engine: &Engine) -> Contender {
        let engine = engine.clone();
        let encode = move |oti: &Oti, data: &[u8]| {
            let mut datagram = [0; 8 + SYMBOL_SIZE];
            for packet in ObjectEncoder::new(&engine, oti, data).unwrap().packets().unwrap() {
                packet.write_to(std::hint::black_box(&mut datagram)).unwrap();
            }
            datagram
        };
        self.encoder(encode, |last, packets| last.starts_with(packets.last().unwrap()))
    }

    /// Stops as soon as the object is complete.
    fn pushing(self: &Rc<Self>, engine: &Engine) -> Contender {
        let engine = engine.clone();
        self.decoder(std::convert::identity, move |oti, packets| {
            let mut decoder = ObjectDecoder::new(&engine, oti).unwrap();
            for packet in &*packets {
                decoder.push(packet).unwrap();
                if decoder.is_complete() {
                    break;
                }
            }
            decoder.finish().ok()
        })
    }

    fn one_call(self: &Rc<Self>, job: &str) -> Contender {
        if job == "encode" {
            return self.encoder(|oti, data| fecund::encode(oti, data).unwrap(), |a, b| a == b);
        }
        self.decoder(std::convert::identity, |oti, packets| fecund::decode(oti, &*packets).ok())
    }

    fn reader(self: &Rc<Self>) -> Contender {
        let traffic = self.clone();
        Box::new(move |seed| {
            let ranges = traffic.run(seed).map(|(_, range)| range);
            timed(|| ranges.map(|range| peers::xor_of_words(&traffic.bytes[range]))).0
        })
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

/// Runs a contender until its engine has seen nearly every size, as a server's has.
pub(super) fn warmed_up(mut contender: Contender) -> Contender {
    for seed in 0..RUNS_TO_WARM_UP {
        contender(seed << 44);
    }
    contender
}

/// A new object, to its first repair packet on demand.
fn first_packet(engine: &Engine, scheme: Scheme, k: u32) -> Field {
    let params = BlockParams::new(scheme, k, k / 4, super::SYMBOL_SIZE).unwrap();
    let choices = Oti::builder(scheme, params.block_size() as u64).symbol_size(super::SYMBOL_SIZE);
    let oti = choices.block_symbols(k).repair(Repair::Symbols(k / 4)).build().unwrap();
    let block = Block::new(oti.block(0).unwrap().clone(), Warmth::Cold);
    let engine = engine.clone();
    let peers = vec![peers::read(&block)];
    let ours = move |_| {
        let source = block.next().source;
        let mut datagram = [0; 4 + super::SYMBOL_SIZE];
        let (time, outcome) = timed(|| {
            ObjectEncoder::new(&engine, &oti, source)?
                .packet((0, k).into())?
                .write_to(&mut datagram)
        });
        assert!(outcome.is_ok() && datagram[4..] == *block.symbol(k));
        time
    };
    Field { bytes: params.block_size() as u64, ours: Box::new(ours), peers }
}

/// The four ways through the library, for a scheme and a range of lengths.
fn calls(group: &str, scheme: Scheme, lengths: std::ops::Range<usize>) -> [Case; 4] {
    type Call = fn(&Rc<Traffic>, &Engine) -> Contender;
    let calls: [(&str, Call); 4] = [
        ("to-datagrams", Traffic::to_datagrams),
        ("encode", |traffic, _| traffic.one_call("encode")),
        ("push", Traffic::pushing),
        ("decode", |traffic, _| traffic.one_call("decode")),
    ];
    calls.map(|(name, call)| {
        let lengths = lengths.clone();
        let case = Case::new(format!("calls/{group}/{name}"), move |engine| {
            let traffic = Traffic::new(scheme, lengths.clone());
            let peers = vec![(peers::READ, traffic.reader())];
            Field {
                bytes: traffic.run_bytes() as u64,
                ours: warmed_up(call(&traffic, engine)),
                peers,
            }
        });
        case.only_on_request()
    })
}

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for job in ["encode", "decode-10"] {
        cases.push(Case::new(format!("traffic/new-sizes/{job}"), move |engine| {
            let traffic = Traffic::new(Scheme::RaptorQ, SEGMENTS);
            let ours = traffic.object_level(engine, job);
            let peer = traffic.peer(job);
            Field { bytes: traffic.run_bytes() as u64, ours, peers: vec![(peer::NAME, peer)] }
        }));
        cases.push(Case::new(format!("traffic/one-call/{job}"), move |engine| {
            let traffic = Traffic::new(Scheme::RaptorQ, 12_000..150_000);
            let peers = vec![("fecund-object-level", traffic.object_level(engine, job))];
            Field { bytes: traffic.run_bytes() as u64, ours: traffic.one_call(job), peers }
        }));
    }
    for (group, scheme, lengths) in [
        ("segments", Scheme::RaptorQ, SEGMENTS),
        ("small", Scheme::RaptorQ, 500_000..800_000),
        ("large", Scheme::RaptorQ, 3_400_000..4_000_000),
        ("raptor", Scheme::Raptor, 1_000_000..1_100_000),
        ("staircase", Scheme::LdpcStaircase, 1_000_000..1_100_000),
    ] {
        cases.extend(calls(group, scheme, lengths));
    }
    let sizes = [256, 600, 1200].map(|k| (Scheme::RaptorQ, k));
    for (scheme, k) in
        sizes.into_iter().chain([(Scheme::Raptor, 1200), (Scheme::LdpcStaircase, 1200)])
    {
        let name = format!("first-packet/{scheme}/{k}");
        cases
            .push(Case::new(name, move |engine| first_packet(engine, scheme, k)).only_on_request());
    }
    cases
}
