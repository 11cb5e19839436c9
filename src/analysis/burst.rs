//! How many packets in a row a block can lose, wherever they fall.

use std::ops::Range;

use super::attempt::attempt;
use crate::engine::Engine;
use crate::schemes::BlockParams;

/// The chance of failure that counts as none, for the codes that only have a chance.
const NEGLIGIBLE: f64 = 1e-7;

/// About the most symbols that the attempts for one length of run may look at.
const MOST_WORK: u64 = 1 << 24;

/// The packets that a block is sent as: its source packets, if any, and then its repair packets.
pub(crate) struct Sent<'a> {
    pub(crate) params: &'a BlockParams,
    /// The symbols in a packet.
    pub(crate) group: u32,
    pub(crate) source_packets: u32,
    pub(crate) repair_packets: Range<u32>,
}

impl Sent<'_> {
    pub(crate) fn packets(&self) -> u32 {
        self.source_packets + self.repair_packets.len() as u32
    }

    fn source_symbols(&self) -> u32 {
        self.params.source_symbols().min(self.source_packets * self.group)
    }

    /// The positions in the sending order of its repair symbols.
    fn positions(&self) -> Range<u32> {
        let position = |packet: u32| (packet * self.group).min(self.params.repair_symbols());
        position(self.repair_packets.start)..position(self.repair_packets.end)
    }

    pub(crate) fn symbols(&self) -> u32 {
        self.source_symbols() + self.positions().len() as u32
    }

    /// Whether it matters only how many symbols are lost, and not which.
    pub(crate) fn counts_only(&self) -> bool {
        !self.params.code().scheme().facts().is_sparse && self.params.layers().len() == 1
    }

    /// Whether the block decodes after the loss of any `run` packets in a row.
    pub(crate) fn survives(&self, engine: &Engine, run: u32) -> bool {
        let code = self.params.code();
        let k = self.params.source_symbols();
        let left = self.symbols().saturating_sub(run.saturating_mul(self.group));
        if left < k {
            false
        } else if run == 0 && self.source_packets > 0 {
            true
        } else if self.counts_only() {
            code.scheme().advice().failure(code, k, self.params.repair_symbols(), left) < NEGLIGIBLE
        } else {
            self.survives_everywhere(engine, run)
        }
    }

    /// Tries longer runs at a stride, so that each run of `run` packets lies within one of them.
    fn survives_everywhere(&self, engine: &Engine, run: u32) -> bool {
        let packets = self.packets();
        let k = self.params.source_symbols();
        let least_stride = (u64::from(packets) * u64::from(self.symbols())).div_ceil(MOST_WORK);
        let stride = if run == 0 { packets } else { (run / 8).max(least_stride as u32) };
        let length = if run == 0 { 0 } else { run + stride - 1 };
        let construction = engine.construction(self.params);
        let sent: Vec<_> = self.positions().map(|place| construction.repair_at(place)).collect();
        // From the end, since a run that takes both source and repair is the likeliest to fail.
        (0..packets).step_by(stride as usize).rev().all(|first| {
            let [start, end] = [first, first + length].map(|packet| {
                let repair = packet.saturating_sub(self.source_packets) * self.group;
                ((packet * self.group).min(self.source_symbols()), sent.len().min(repair as usize))
            });
            let missing = (start.0..end.0).chain(self.source_symbols()..k);
            let repair = [&sent[..start.1], &sent[end.1..]].concat();
            attempt(engine, self.params, &*construction, missing, &repair).is_ok()
        })
    }

    /// The longest run of up to `most` packets that it is known to survive. `None` if it does not
    /// decode even when nothing is lost.
    pub(crate) fn longest_run(&self, engine: &Engine, most: u32) -> Option<u32> {
        if self.survives(engine, most) {
            return Some(most);
        }
        let spare = self.symbols().checked_sub(self.params.source_symbols())? / self.group;
        let mut low = self.survives(engine, 0).then_some(0)?;
        let mut high = most.min(spare + 1);
        while high - low > if self.counts_only() { 1 } else { 1 + low / 8 } {
            let middle = low.midpoint(high);
            *if self.survives(engine, middle) { &mut low } else { &mut high } = middle;
        }
        Some(low)
    }
}
