//! Which packets of a segment have come, to count each once and to notice repair that repeats.

use std::collections::hash_map::Entry;

use foldhash::{HashMap, HashSet};

use crate::engine::Engine;
use crate::object::{Oti, PayloadId};
use crate::schemes::BlockParams;

/// The IDs that are remembered, unless every packet must be counted once.
const MOST_IDS: usize = 1 << 20;

/// How far below the declared amount the highest repair packet is looked for.
const LONGEST_SEARCH: usize = 1 << 16;

/// What one input brought.
#[derive(Clone, Default)]
pub(super) struct Tally {
    pub(super) packets: u64,
    source_packets: u64,
    /// Repair packets that another input had brought before, and that this one had.
    repeats_of_others: u64,
    repeats_of_itself: u64,
}

pub(super) struct Census {
    pub(super) inputs: Vec<Tally>,
    /// The input that first brought each packet.
    seen: HashMap<PayloadId, usize>,
    /// The most repair packets of a block that any description declared.
    declared_repair: u32,
    /// The lowest repair symbol that came, counting from 0.
    lowest_repair: Option<u32>,
    is_exact: bool,
}

impl Census {
    pub(super) fn new(inputs: usize, is_exact: bool) -> Self {
        let inputs = vec![Tally::default(); inputs];
        Self { inputs, seen: HashMap::default(), declared_repair: 0, lowest_repair: None, is_exact }
    }

    /// Counts a packet, and returns whether it is known to have come before.
    #[inline]
    pub(super) fn add(&mut self, input: usize, oti: &Oti, packet: &[u8]) -> bool {
        let tally = &mut self.inputs[input];
        tally.packets += 1;
        let Ok(id) = oti.payload_id(packet) else { return false };
        let Ok(params) = oti.block(id.block) else { return false };
        let is_source = id.esi < params.source_symbols();
        tally.source_packets += u64::from(is_source);
        if !self.is_exact && (is_source || self.seen.len() >= MOST_IDS) {
            return false;
        }
        self.declared_repair = self.declared_repair.max(oti.repair_packets());
        if let Some(number) = id.esi.checked_sub(params.source_symbols()) {
            self.lowest_repair =
                Some(self.lowest_repair.map_or(number, |lowest| lowest.min(number)));
        }
        match self.seen.entry(id) {
            Entry::Vacant(entry) => {
                entry.insert(input);
                return false;
            }
            Entry::Occupied(_) if is_source => {}
            Entry::Occupied(first) if *first.get() == input => tally.repeats_of_itself += 1,
            Entry::Occupied(_) => tally.repeats_of_others += 1,
        }
        true
    }

    /// The repair packets of an input that added nothing. A file that repeats its source packets
    /// too was written so on purpose, against a hole.
    pub(super) fn repeated_repair(&self, input: usize, oti: &Oti) -> u64 {
        let Tally { source_packets, repeats_of_others, repeats_of_itself, .. } = self.inputs[input];
        let packet_size = oti.symbol_size() as u64 * u64::from(oti.symbols_per_packet());
        let most_source = oti.length() / packet_size + u64::from(oti.blocks());
        repeats_of_others + if source_packets > most_source { 0 } else { repeats_of_itself }
    }

    /// The repair packet with which the files start. No record says so, but a gap at the start that
    /// is larger than all the rest was more likely asked for than lost.
    pub(super) fn first_repair(&self, oti: &Oti) -> u32 {
        let lowest = self.lowest_repair.unwrap_or(0) / oti.symbols_per_packet();
        if (oti.repair_packets() / 2..oti.repair_packets()).contains(&lowest) { lowest } else { 0 }
    }

    /// One past the number of the last repair packet that came. A file that holds a part of a fixed
    /// amount of repair declares all of it, so the packets themselves must tell.
    pub(super) fn next_repair(&self, engine: &Engine, oti: &Oti) -> u32 {
        let is_fixed = |params: &&BlockParams| !params.code().scheme().is_rateless();
        // A few packets must not have a huge matrix built.
        let params = oti.block(0).ok().filter(is_fixed);
        let params =
            params.filter(|params| params.source_symbols() as usize <= 1024 * self.seen.len());
        let found = params.and_then(|params| {
            let of_this_size =
                |id: &&PayloadId| oti.block(id.block).is_ok_and(|block| block == params);
            let esis: HashSet<_> = self.seen.keys().filter(of_this_size).map(|id| id.esi).collect();
            let construction = engine.construction(params);
            let group = oti.symbols_per_packet();
            (0..self.declared_repair.min(params.repair_symbols().div_ceil(group)))
                .rev()
                .take(LONGEST_SEARCH)
                .find(|number| esis.contains(&construction.repair_at(number * group)))
        });
        found.map_or(self.declared_repair, |last| last + 1)
    }
}
