//! What an encoder wrote, and what that survives.

use super::layout::FileLayout;
use crate::engine::Engine;
use crate::object::tolerated_loss;

/// What an [`Encoder`](super::Encoder) wrote.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The bytes of data.
    pub data_bytes: u64,
    /// The bytes of the packet file.
    pub file_bytes: u64,
    /// The source packets.
    pub source_packets: u64,
    /// The repair packets.
    pub repair_packets: u64,
    /// Each run of segments that are alike, with their number.
    layouts: Vec<(FileLayout, u32)>,
    /// The hole that every segment was made to survive.
    pub(super) least_hole: u64,
}

impl Summary {
    pub(super) fn add_segment(&mut self, layout: &FileLayout) {
        self.data_bytes += layout.oti.length();
        match self.layouts.last_mut() {
            Some((last, count)) if last == layout => *count = count.saturating_add(1),
            _ => self.layouts.push((layout.clone(), 1)),
        }
    }

    /// The longest stretch of the file, in bytes, that may be damaged or missing anywhere in it.
    /// `None` if the file cannot be rebuilt without another.
    ///
    /// For the LDPC codes and the layered ones this tries holes all along a block, which takes
    /// about as long as encoding a segment.
    pub fn longest_hole(&self, engine: &Engine) -> Option<u64> {
        let shorter = |most, (layout, _): &(FileLayout, _)| layout.longest_hole(engine, most, 0);
        self.layouts.iter().try_fold(u64::MAX, shorter).map(|hole| hole.max(self.least_hole))
    }

    /// The share of its packets that the file may lose independently, and fail less than once in a
    /// million. `None` if it holds only some of its code's packets.
    pub fn tolerated_loss(&self) -> Option<f64> {
        let is_whole = |(layout, _): &(FileLayout, _)| {
            layout.has_source && layout.repair == (0..layout.oti.repair_packets())
        };
        let objects = self.layouts.iter().map(|(layout, count)| (&layout.oti, *count));
        (self.data_bytes > 0 && self.layouts.iter().all(is_whole)).then(|| tolerated_loss(objects))
    }
}
