//! With GFNI, a source vector costs one instruction for each row over GF(256), and one for each
//! eight binary rows.
//!
//! The sources are taken a *panel* at a time and in order, while the next panel is fetched. For each
//! vector of columns, the panel is multiplied into the weighted sums and [packed](crate::routines::bit_dot)
//! from the same loads. The binary rows then read it from the first-level cache. All sums wait in
//! the spare memory between two panels.

use core::ops::Range;

use super::{MOST_WEIGHTED_ROWS, MixedDot, PANEL, PANEL_BYTES};
use crate::backend::memory::{prefetch_far, prefetch_line};
use crate::backend::tables::BYTES_OF_AFFINE;
use crate::backend::vector::{Affine, AffineJob};
use crate::routines::addresses::Addresses;
use crate::routines::bit_dot::affine::{Sums, Targets, load_source, pack, shuffle};
use crate::routines::tile::Tile;

/// Nothing overlaps the fetching of the first panel, so that is short. Each later one is as long
/// as all before it, up to a limit.
const FIRST_PANEL: usize = 32;

/// With more binary rows than this, a longer panel saves more in moving sums than it costs in cache.
const FEW_ROWS: usize = 160;

/// Sources of this many bytes that were just touched are still in the second-level cache.
const MOST_NEAR: usize = 768 << 10;

/// The sources of one panel, and the memory in which they are worked on.
struct Panel {
    count: usize,
    /// At least one, so that the sums are started even with no sources.
    sixteens: usize,
    /// Past `count` the sources are empty.
    starts: [*const u8; PANEL],
    /// The bytes that each has, and the least of those in each 16.
    lens: [usize; PANEL],
    whole: [usize; PANEL / 16],
    /// What to fetch meanwhile, and how many of those in each step: for 16 sources or 16 binary rows.
    coming: [*const u8; PANEL],
    pace: usize,
    is_first: bool,
    len: usize,
    weighted: usize,
    binary_groups: usize,
    /// The panel's blocks for the first group of binary rows, and the distance to the next group's.
    blocks: *const u64,
    pitch: usize,
    spare: *mut u8,
}

/// Where a source's factor for a row lies. A vector has two rows of each of its sources.
#[inline(always)]
fn factor_offset<V: Affine>(source: usize, row: usize) -> usize {
    let sources_in_vector = V::BYTES / MOST_WEIGHTED_ROWS;
    let vector = source / sources_in_vector * 8 + row / 2;
    vector * V::BYTES + source % sources_in_vector * 16 + row % 2 * 8
}

impl Panel {
    /// One packed vector for each source.
    #[inline(always)]
    fn packed(&self) -> *mut u8 {
        self.spare
    }

    /// The matrices that multiply by the weights.
    #[inline(always)]
    fn factors(&self) -> *mut u8 {
        self.spare.wrapping_add(64 * PANEL)
    }

    /// Fetches one step's share of the next panel, in the columns from `at` on.
    #[inline(always)]
    fn fetch(&self, step: usize, at: usize) {
        for coming in self.coming.iter().skip(step * self.pace).take(self.pace) {
            prefetch_far(coming.wrapping_add(at));
        }
    }

    /// The sum of an output for the columns from `at` on. A column's sums follow one another.
    #[inline(always)]
    fn sum<V: Affine>(&self, at: usize, output: usize) -> *mut u8 {
        let sums = self.weighted + 8 * self.binary_groups;
        self.spare.wrapping_add(PANEL_BYTES + at * sums + output * V::BYTES)
    }
}

impl<A: Addresses + Copy> MixedDot<'_, A> {
    /// # Safety
    /// The CPU has `V`'s backend and GFNI, and the conditions stated on the type hold.
    #[inline(always)]
    pub(crate) unsafe fn by_affine<V: Affine>(&self) {
        let mut indexes = self.panel_from(0);
        if self.addresses.is_cold() {
            for start in indexes.clone().map(|index| self.addresses.source(index)) {
                (0..self.len).step_by(64).for_each(|line| prefetch_far(start.wrapping_add(line)));
            }
        }
        // With no sources, one empty panel still copies the bases.
        loop {
            let panel = &self.panel(indexes.clone());
            // SAFETY: the conditions are the caller's own, and each `at` lies within the symbols.
            unsafe {
                self.write_factors::<V>(panel, indexes.clone());
                for at in (0..self.len).step_by(V::BYTES) {
                    V::enter_affine(WeighAndPack { panel, at });
                    V::enter_affine(AddBinaryRows { panel, at });
                }
                if indexes.end == self.sources {
                    return self.finish::<V>(panel);
                }
            }
            indexes = self.panel_from(indexes.end);
        }
    }

    /// The sources of the panel that begins with source `first`.
    #[inline(always)]
    fn panel_from(&self, first: usize) -> Range<usize> {
        let longest = if self.binary <= FEW_ROWS { PANEL / 2 } else { PANEL };
        let shortest = if self.addresses.is_cold() { FIRST_PANEL } else { longest };
        first..self.sources.min(first + first.clamp(shortest, longest))
    }

    #[inline(always)]
    fn panel(&self, indexes: Range<usize>) -> Panel {
        // Even a load of no bytes is slow if its address is not mapped.
        let nowhere = self.spare.cast_const();
        let mut panel = Panel {
            count: indexes.len(),
            sixteens: indexes.len().div_ceil(16).max(1),
            starts: [nowhere; PANEL],
            lens: [0; PANEL],
            whole: [0; PANEL / 16],
            coming: [nowhere; PANEL],
            pace: 0,
            is_first: indexes.start == 0,
            len: self.len,
            weighted: self.weighted,
            binary_groups: self.binary.div_ceil(8),
            blocks: self.blocks.as_ptr().wrapping_add(indexes.start / 8),
            pitch: self.sources.div_ceil(8),
            spare: self.spare,
        };
        for (i, index) in indexes.clone().enumerate() {
            panel.starts[i] = self.addresses.source(index);
            panel.lens[i] = self.addresses.available(index).min(self.len);
        }
        for (whole, lens) in panel.whole.iter_mut().zip(panel.lens.chunks_exact(16)) {
            *whole = lens.iter().fold(self.len, |least, &len| least.min(len));
        }
        // After the last panel comes the first of the next product.
        let is_followed = indexes.end == self.sources && self.addresses.has_successor();
        let next = self.panel_from(if is_followed { 0 } else { indexes.end });
        panel.pace = next.len().div_ceil(panel.sixteens + panel.binary_groups.div_ceil(2));
        if !is_followed && !self.addresses.is_cold() && self.sources * self.len <= MOST_NEAR {
            panel.pace = 0;
        }
        for (coming, index) in panel.coming.iter_mut().zip(next) {
            *coming = match is_followed {
                true => self.addresses.source_after(index).unwrap_or(nowhere),
                false => self.addresses.source(index),
            };
        }
        panel
    }

    /// Each byte of a weight's matrix is linear in the weight, so GFNI works those out too.
    #[inline(always)]
    unsafe fn write_factors<V: Affine>(&self, panel: &Panel, indexes: Range<usize>) {
        let weights = self.weights[indexes].as_flattened();
        for first in (0..weights.len()).step_by(V::BYTES) {
            // SAFETY: nothing past the weights is read, and `spare` has a whole panel's factors.
            unsafe {
                let weights: V = load_source(weights.as_ptr(), weights.len(), first, V::BYTES);
                let mut bytes = [V::zero(); 8];
                for i in 0..8 {
                    bytes[i] = weights.affine(V::splat(BYTES_OF_AFFINE[i]));
                }
                let place = panel.factors().add(factor_offset::<V>(first / MOST_WEIGHTED_ROWS, 0));
                for (i, factors) in shuffle(bytes, 3).into_iter().enumerate() {
                    factors.store(place.add(i * V::BYTES));
                }
            }
        }
    }

    /// Adds the bases to the sums, and writes the outputs.
    #[inline(always)]
    unsafe fn finish<V: Affine>(&self, panel: &Panel) {
        let columns =
            || (0..self.len).step_by(V::BYTES).map(|at| (at, V::BYTES.min(self.len - at)));
        // SAFETY: every sum has been written, and `at + len` lies within the symbols.
        unsafe {
            for row in 0..self.weighted {
                let output = self.addresses.output(row);
                let base = self.addresses.base(row);
                for (at, len) in columns() {
                    let mut sum = Tile([V::load(panel.sum::<V>(at, row))]);
                    if !base.is_null() {
                        sum.add(base.add(at), len);
                    }
                    sum.store(output.add(at), len);
                }
            }
            let mut upcoming = Targets::new(&self.binary_addresses, 0, self.binary);
            for first in (0..self.binary).step_by(8) {
                let targets = [upcoming];
                upcoming = Targets::new(&self.binary_addresses, first + 8, self.binary);
                for (at, len) in columns() {
                    upcoming.prefetch_bases(at + len - 1);
                    let sums = Sums::<V, 1>::load(panel.sum::<V>(at, self.weighted + first));
                    sums.finish(&targets, at, len);
                }
            }
        }
    }
}

/// Adds one vector of each source to the weighted sums, and packs it. Needs a panel whose factors
/// are written, and a column within its symbols.
struct WeighAndPack<'a> {
    panel: &'a Panel,
    at: usize,
}

impl AffineJob for WeighAndPack<'_> {
    #[inline(always)]
    unsafe fn run<V: Affine>(self) {
        let Self { panel, at } = self;
        for sixteen in 0..panel.sixteens {
            panel.fetch(sixteen, at);
            // SAFETY: the conditions are those stated on the type.
            unsafe {
                if at + V::BYTES > panel.whole[sixteen] {
                    self.take::<V, 1, false>(16 * sixteen);
                    self.take::<V, 1, false>(16 * sixteen + 8);
                } else if V::MANY_REGISTERS {
                    self.take::<V, 2, true>(16 * sixteen);
                } else {
                    self.take::<V, 1, true>(16 * sixteen);
                    self.take::<V, 1, true>(16 * sixteen + 8);
                }
            }
        }
    }
}

impl WeighAndPack<'_> {
    /// Takes one or two groups of sources. An empty source is zeros, so its factors may be any.
    #[inline(always)]
    unsafe fn take<V: Affine, const G: usize, const IS_WHOLE: bool>(&self, first: usize) {
        let Self { panel, at } = *self;
        let starts = &panel.starts[first..][..8 * G];
        let lens = &panel.lens[first..][..8 * G];
        // SAFETY: each source has the bytes that the panel says, and `spare` has the rest.
        unsafe {
            let mut groups = [[V::zero(); 8]; G];
            for i in 0..8 * G {
                groups[i / 8][i % 8] = match IS_WHOLE {
                    true => V::load(starts[i].add(at)),
                    false => load_source(starts[i], lens[i], at, V::BYTES.min(panel.len - at)),
                };
                prefetch_line(starts[i].wrapping_add(at + 127));
            }
            let sums = panel.sum::<V>(at, 0);
            let rows = panel.weighted;
            if panel.is_first && first == 0 {
                sums.write_bytes(0, rows * V::BYTES);
            }
            for row in 0..rows {
                let factors = panel.factors().add(factor_offset::<V>(first, row));
                let factor = |source| factors.add(factor_offset::<V>(source, 0)).cast::<u64>();
                let mut sum = V::load(sums.add(row * V::BYTES));
                for i in (0..4 * G).map(|pair| 2 * pair) {
                    sum = sum.xor3(
                        groups[i / 8][i % 8].affine(V::splat(factor(i).read_unaligned())),
                        groups[i / 8][i % 8 + 1].affine(V::splat(factor(i + 1).read_unaligned())),
                    );
                }
                sum.store(sums.add(row * V::BYTES));
            }
            let packed = panel.packed().add(first * V::BYTES);
            pack(groups[0], packed);
            if G == 2 {
                pack(groups[G - 1], packed.add(8 * V::BYTES));
            }
        }
    }
}

/// Adds the packed sources to the sums of all binary rows. Needs them packed for this column.
struct AddBinaryRows<'a> {
    panel: &'a Panel,
    at: usize,
}

impl AffineJob for AddBinaryRows<'_> {
    #[inline(always)]
    unsafe fn run<V: Affine>(self) {
        let groups = self.panel.binary_groups;
        let mut done = 0;
        // SAFETY: the conditions are those stated on the type, and each call has its groups.
        unsafe {
            while V::MANY_REGISTERS && groups - done >= 2 {
                self.add::<V, 2>(done);
                done += 2;
            }
            for group in done..groups {
                self.add::<V, 1>(group);
            }
        }
    }
}

impl AddBinaryRows<'_> {
    /// Takes `G` groups of rows, from group `first` on.
    #[inline(always)]
    unsafe fn add<V: Affine, const G: usize>(&self, first: usize) {
        let Self { panel, at } = *self;
        if first.is_multiple_of(2) {
            panel.fetch(panel.sixteens + first / 2, at);
        }
        let place = panel.sum::<V>(at, panel.weighted + 8 * first);
        let blocks = panel.blocks.wrapping_add(first * panel.pitch);
        // SAFETY: the panel is packed, `blocks` is the whole matrix, and `spare` has these sums.
        unsafe {
            let mut sums = if panel.is_first { Sums::<V, G>::zero() } else { Sums::load(place) };
            sums.add(panel.packed(), panel.count.div_ceil(8), blocks, panel.pitch);
            sums.store(place);
        }
    }
}
