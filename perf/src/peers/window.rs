//! The stream that all coders of sliding windows are given.

use fecund::window::{Encoder, Format};
use fecund::{Engine, Kernel};

use crate::pool::{Pool, Warmth};
use crate::workload::random_bytes;

pub(crate) const WINDOW: usize = 64;
pub(crate) const SYMBOL_SIZE: usize = 1400;
/// It just fills a symbol.
pub(crate) const DATAGRAM: usize = SYMBOL_SIZE - 3;
/// The datagrams for each repair packet.
pub(crate) const PACE: usize = 4;
/// The datagrams that are timed in one run. Those before them only fill the window.
pub(crate) const DATAGRAMS: usize = 1024;

const LOSS: f64 = 0.05;

pub(crate) enum Packet<'a> {
    Source(&'a [u8]),
    Repair(&'a [u8]),
}

/// Datagrams with their packets, which the slowest kernel has made.
pub(crate) struct Stream {
    original: Vec<u8>,
    pub(crate) repair: Vec<Vec<u8>>,
    pub(crate) repair_ends: Vec<[u8; 8]>,
    datagrams: Pool,
    packets: Pool,
    /// The length of each packet in turn.
    lengths: Vec<usize>,
}

impl Stream {
    /// It has `packets` repair packets after each of the `runs` of datagrams in turn.
    pub(crate) fn new(runs: &[usize], packets: usize) -> Self {
        let engine = Engine::new().with_kernel(Kernel::available().last().unwrap());
        let mut encoder = Encoder::new(&engine, Format::new(SYMBOL_SIZE), WINDOW).unwrap();
        let original = random_bytes((WINDOW + DATAGRAMS) * DATAGRAM);
        let mut datagrams = original.chunks(DATAGRAM);
        let mut all = Vec::new();
        let mut repair = Vec::new();
        let calls = runs.iter().cycle().take(DATAGRAMS / PACE / packets).map(|&run| (run, packets));
        for (run, packets) in [(WINDOW, 0)].into_iter().chain(calls) {
            for datagram in datagrams.by_ref().take(run) {
                all.push(encoder.push(0, datagram).unwrap().to_vec());
            }
            for packet in encoder.repair(packets).unwrap() {
                all.push(packet.to_vec());
                repair.push(packet.to_vec());
            }
        }
        assert!(datagrams.next().is_none());
        let cold = |bytes: &[u8]| Pool::new(bytes, Warmth::Cold.copies(bytes.len()));
        Self {
            repair_ends: repair.iter().map(|packet| *packet.last_chunk().unwrap()).collect(),
            repair,
            datagrams: cold(&original),
            packets: cold(&all.concat()),
            lengths: all.iter().map(Vec::len).collect(),
            original,
        }
    }

    pub(crate) fn datagram(&self, esi: u32) -> &[u8] {
        &self.original[esi as usize * DATAGRAM..][..DATAGRAM]
    }

    /// A cold copy of all the datagrams.
    pub(crate) fn next_datagrams(&self) -> &[u8] {
        self.datagrams.next()
    }

    /// A cold copy of the packets that arrive. None of those that fill the window is lost.
    pub(crate) fn next_arrivals(&self, seed: u64) -> Vec<Packet<'_>> {
        let mut bytes = self.packets.next();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut arrivals = Vec::new();
        for (index, &length) in self.lengths.iter().enumerate() {
            let packet = bytes.split_off(..length).unwrap();
            if index < WINDOW || random.f64() >= LOSS {
                let is_repair = length > SYMBOL_SIZE + 4;
                arrivals.push(if is_repair {
                    Packet::Repair(packet)
                } else {
                    Packet::Source(packet)
                });
            }
        }
        arrivals
    }
}
