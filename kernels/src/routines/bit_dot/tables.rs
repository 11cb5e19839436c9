//! The method of the Four Russians: the 16 sums of every four sources are made once, and an output
//! then reads one of them for those four.

use super::BitDot;
use crate::backend::vector::Vector;
use crate::routines::addresses::Addresses;
use crate::routines::tile::Tile;

/// The bytes of a symbol that are worked on at once.
const ENTRY: usize = 128;

/// The groups of eight sources whose tables exist at one time.
const BATCH: usize = 6;

/// Few enough to stay in the first-level cache.
pub(crate) const TABLE_BYTES: usize = 2 * BATCH * 16 * ENTRY;

impl<A: Addresses> BitDot<'_, A> {
    /// # Safety
    /// The CPU has `V`'s backend, and the conditions stated on the type hold.
    #[inline(always)]
    pub(crate) unsafe fn by_tables<V: Vector>(&self) {
        let mut at = 0;
        // SAFETY: every tile ends within `len`, has a length that suits its width, and is no
        // larger than an entry.
        unsafe {
            while self.len - at >= ENTRY {
                match V::BYTES {
                    64 => self.tile::<V, 2>(at, ENTRY),
                    32 => self.tile::<V, 4>(at, ENTRY),
                    _ => self.tile::<V, 8>(at, ENTRY),
                }
                at += ENTRY;
            }
            while self.len - at > V::BYTES {
                let len = (self.len - at).min(2 * V::BYTES);
                self.tile::<V, 2>(at, len);
                at += len;
            }
            if at < self.len {
                self.tile::<V, 1>(at, self.len - at);
            }
        }
    }

    /// Computes bytes `at..at + len` of every output, `len` being a length for a tile of `W`.
    #[inline(always)]
    unsafe fn tile<V: Vector, const W: usize>(&self, at: usize, len: usize) {
        let groups = self.sources.div_ceil(8);
        let whole = W * V::BYTES;
        let entry = |table: usize, sum: usize| self.spare.wrapping_add((16 * table + sum) * whole);
        // With no sources, one empty batch still copies the bases.
        for first in (0..groups.max(1)).step_by(BATCH) {
            let batch = (groups - first).min(BATCH);
            // SAFETY: the caller keeps `at + len` within the symbols, and `spare` has room for
            // the two tables of each group of a batch.
            unsafe {
                for table in 0..2 * batch {
                    Tile::<V, W>::zero().store(entry(table, 0), whole);
                    for member in 0..4 {
                        let source = 8 * first + 4 * table + member;
                        let mut addend = Tile::<V, W>::zero();
                        if source < self.sources {
                            let start = self.addresses.source(source).wrapping_add(at);
                            match self.addresses.available(source).saturating_sub(at) {
                                available if available >= len => addend.add(start, len),
                                available => addend.add_padded(start, available, 0, len),
                            }
                        }
                        for without in 0..1 << member {
                            let mut sum = addend;
                            sum.add(entry(table, without), whole);
                            sum.store(entry(table, without | 1 << member), whole);
                        }
                    }
                }
                for output in 0..self.outputs {
                    let place = self.addresses.output(output);
                    let base = if first == 0 { self.addresses.base(output) } else { place };
                    let mut sum = Tile::<V, W>::zero();
                    if !base.is_null() {
                        sum.add(base.add(at), len);
                    }
                    let blocks = &self.blocks[output / 8 * groups + first..][..batch];
                    for (group, block) in blocks.iter().enumerate() {
                        let bits = (block >> (8 * (output % 8))) as usize;
                        sum.add(entry(2 * group, bits & 15), whole);
                        sum.add(entry(2 * group + 1, bits >> 4 & 15), whole);
                    }
                    sum.store(place.add(at), len);
                }
            }
        }
    }
}
