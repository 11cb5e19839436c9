//! An edge's segments, each prepared to give any packet, within a budget of bytes.

use std::collections::{HashMap, VecDeque};

use fecund::{Engine, ObjectEncoder, Oti, PreparedEncoder, Repair, Scheme};

/// Prepares a segment. That takes a fraction of a millisecond for each megabyte, and more for the
/// first segment of a size. The data is not needed afterwards.
pub(crate) fn prepare(engine: &Engine, data: &[u8]) -> fecund::Result<PreparedEncoder> {
    // The amount of repair in the OTI does not limit what RaptorQ can make.
    let choices = Oti::builder(Scheme::RaptorQ, data.len() as u64).repair(Repair::Symbols(0));
    ObjectEncoder::new(engine, &choices.payload_size(1200).build()?, data)?.take_prepared()
}

struct Entry {
    encoder: PreparedEncoder,
    bytes: u64,
    /// Whether it was asked for since it last joined the queue.
    is_wanted: bool,
}

pub(crate) struct Cache {
    budget: u64,
    bytes: u64,
    entries: HashMap<u32, Entry>,
    /// The segments, oldest first. One that is wanted gets a second turn.
    queue: VecDeque<u32>,
}

impl Cache {
    pub(crate) fn new(budget: u64) -> Self {
        Self { budget, bytes: 0, entries: HashMap::new(), queue: VecDeque::new() }
    }

    pub(crate) fn get(&mut self, segment: u32) -> Option<&PreparedEncoder> {
        let entry = self.entries.get_mut(&segment)?;
        entry.is_wanted = true;
        Some(&entry.encoder)
    }

    /// Drops other segments to make room. One that is over the whole budget is not kept.
    pub(crate) fn insert(&mut self, segment: u32, encoder: PreparedEncoder) {
        let bytes = encoder.memory();
        if bytes > self.budget || self.entries.contains_key(&segment) {
            return;
        }
        while self.bytes + bytes > self.budget {
            self.drop_one();
        }
        self.bytes += bytes;
        self.queue.push_back(segment);
        self.entries.insert(segment, Entry { encoder, bytes, is_wanted: false });
    }

    fn drop_one(&mut self) {
        while let Some(oldest) = self.queue.pop_front() {
            let entry = self.entries.get_mut(&oldest).expect("a queued segment has an entry");
            if !std::mem::take(&mut entry.is_wanted) {
                self.bytes -= entry.bytes;
                self.entries.remove(&oldest);
                return;
            }
            self.queue.push_back(oldest);
        }
    }
}

#[test]
fn the_budget_holds_and_a_wanted_segment_stays() {
    let engine = Engine::new();
    let segment = || prepare(&engine, &[7; 100_000]).unwrap();
    let mut cache = Cache::new(3 * segment().memory());
    for number in 0..10 {
        cache.insert(number, segment());
        assert!(cache.get(0).is_some() && cache.bytes <= cache.budget);
    }
    assert_eq!(cache.entries.len(), 3);
    assert!(cache.get(9).is_some());
}
