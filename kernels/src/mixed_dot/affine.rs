//! With GFNI, a source vector costs one instruction for each row over GF(256), and one for each
//! eight binary rows.
//!
//! The sources are taken a *panel* at a time and in order, while the next panel is fetched. For each
//! vector of columns, the panel is multiplied into the weighted sums and [packed](crate::bit_dot)
//! from the same loads. The binary rows then read it from the first-level cache. All sums wait in
//! the spare memory between two panels.

use core::ops::Range;
use core::ptr;

use super::{MOST_WEIGHTED_ROWS, MixedDot, PANEL, PANEL_BYTES};
use crate::backend::tables::AFFINE;
use crate::bit_dot::affine::{Sums, Target, load_source, pack};
use crate::dot::Addresses;
use crate::memory::{prefetch_far, prefetch_line};
use crate::tile::Tile;
use crate::vector::Affine;

/// Nothing overlaps the fetching of the first panel, so that is short. Each later one is as long
/// as all before it, up to a limit.
const FIRST_PANEL: usize = 16;

/// With more outputs than this, a longer panel saves more in moving sums than it costs in cache.
const FEW_OUTPUTS: usize = 160;

/// The sources of one panel, filled up to a multiple of 16 with empty ones.
struct Panel {
    indexes: Range<usize>,
    starts: [*const u8; PANEL],
    /// The bytes that each has, and the least of those in each group of eight.
    lens: [usize; PANEL],
    whole: [usize; PANEL / 8],
}

/// Asks for the lines of some symbols in order, at an even pace. A burst would stall the CPU.
struct Fetcher<'a> {
    later: &'a [*const u8],
    next: *const u8,
    end: *const u8,
    len: usize,
    /// The lines that are owed, and those that each turn adds, in units of `1 / Self::LINE`.
    owed: usize,
    pace: usize,
}

impl<'a> Fetcher<'a> {
    const LINE: usize = 1 << 10;

    #[inline(always)]
    fn new(symbols: &'a [*const u8], len: usize, turns: usize) -> Self {
        let pace = (symbols.len() * (len / 64 + 1) * Self::LINE).div_ceil(turns.max(1));
        Self { later: symbols, next: ptr::null(), end: ptr::null(), len, owed: 0, pace }
    }

    #[inline(always)]
    fn take_turn(&mut self) {
        self.owed += self.pace;
        while self.owed >= Self::LINE {
            if self.next >= self.end {
                let Some((&start, later)) = self.later.split_first() else {
                    (self.owed, self.pace) = (0, 0);
                    return;
                };
                self.later = later;
                self.next = start.wrapping_sub(start.addr() % 64);
                self.end = start.wrapping_add(self.len);
            }
            prefetch_far(self.next);
            self.next = self.next.wrapping_add(64);
            self.owed -= Self::LINE;
        }
    }
}

impl<A: Addresses + Copy> MixedDot<'_, A> {
    /// # Safety
    /// The CPU has `V`'s backend and GFNI, and the conditions stated on the type hold.
    #[inline(always)]
    pub(crate) unsafe fn by_affine<V: Affine>(&self) {
        let (mut panel, mut next_starts) = (self.panel(0), [ptr::null(); PANEL]);
        if self.addresses.is_cold() {
            Fetcher::new(&panel.starts[..panel.indexes.len()], self.len, 1).take_turn();
        }
        // With no sources, one empty panel still copies the bases.
        loop {
            let is_last = panel.indexes.end == self.sources;
            let coming = self.list_coming(&panel, &mut next_starts);
            let turns_for_sixteen = self.weighted + self.binary_groups().div_ceil(2);
            let turns =
                self.len.div_ceil(V::BYTES) * panel.indexes.len().div_ceil(16) * turns_for_sixteen;
            let mut fetcher = Fetcher::new(coming, self.len, turns);
            // SAFETY: the conditions are the caller's own, and each `at` lies within the symbols.
            unsafe {
                self.write_factors(&panel);
                for at in (0..self.len).step_by(V::BYTES) {
                    if V::MANY_REGISTERS {
                        self.weigh_and_pack::<V, 2>(&panel, at, &mut fetcher);
                    } else {
                        self.weigh_and_pack::<V, 1>(&panel, at, &mut fetcher);
                    }
                    let mut done = 0;
                    while V::MANY_REGISTERS && self.binary_groups() - done >= 2 {
                        self.sum_groups::<V, 2>(&panel, at, done, &mut fetcher);
                        done += 2;
                    }
                    for group in done..self.binary_groups() {
                        self.sum_groups::<V, 1>(&panel, at, group, &mut fetcher);
                    }
                }
                if is_last {
                    return self.finish::<V>();
                }
            }
            panel = self.panel(panel.indexes.end);
        }
    }

    #[inline(always)]
    fn binary_groups(&self) -> usize {
        self.binary.div_ceil(8)
    }

    /// The sources of the panel that begins with source `first`.
    #[inline(always)]
    fn indexes(&self, first: usize) -> Range<usize> {
        let longest = if self.binary <= FEW_OUTPUTS { PANEL / 2 } else { PANEL };
        let len =
            if self.addresses.is_cold() { first.clamp(FIRST_PANEL, longest) } else { longest };
        first..self.sources.min(first + len)
    }

    #[inline(always)]
    fn panel(&self, first: usize) -> Panel {
        let indexes = self.indexes(first);
        // Even a load of no bytes is slow if its address is not mapped.
        let (mut starts, mut lens) = ([self.spare.cast_const(); PANEL], [0; PANEL]);
        for (i, index) in indexes.clone().enumerate() {
            starts[i] = self.addresses.source(index);
            lens[i] = self.addresses.available(index).min(self.len);
        }
        let groups = lens.as_chunks::<8>().0;
        let whole = core::array::from_fn(|group| groups[group].into_iter().min().unwrap_or(0));
        Panel { indexes, starts, lens, whole }
    }

    /// What to fetch during a panel: the next one, or else the first of the product that follows.
    #[inline(always)]
    fn list_coming<'a>(&self, panel: &Panel, list: &'a mut [*const u8; PANEL]) -> &'a [*const u8] {
        let mut count = 0;
        for index in self.indexes(panel.indexes.end) {
            list[count] = self.addresses.source(index);
            count += 1;
        }
        if count == 0 && self.addresses.has_successor() {
            for start in self.indexes(0).filter_map(|index| self.addresses.source_after(index)) {
                list[count] = start;
                count += 1;
            }
        }
        &list[..count]
    }

    /// One packed vector for each source of the panel.
    #[inline(always)]
    fn packed(&self) -> *mut u8 {
        self.spare
    }

    /// The matrices that multiply by the weights. For each 16 sources there are 16 for each row.
    #[inline(always)]
    fn factors(&self, source: usize, row: usize) -> *mut u64 {
        let first = self.spare.wrapping_add(64 * PANEL).cast::<u64>();
        first.wrapping_add(source / 16 * 16 * self.weighted + 16 * row + source % 16)
    }

    /// The sum of an output for the columns from `at` on. A column's sums follow one another.
    #[inline(always)]
    fn sum<V: Affine>(&self, at: usize, output: usize) -> *mut u8 {
        let sums = self.weighted + 8 * self.binary_groups();
        self.spare.wrapping_add(PANEL_BYTES + at * sums + output * V::BYTES)
    }

    #[inline(always)]
    unsafe fn write_factors(&self, panel: &Panel) {
        for (source, weights) in self.weights[panel.indexes.clone()].iter().enumerate() {
            for (row, &weight) in
                weights[..self.weighted.min(MOST_WEIGHTED_ROWS)].iter().enumerate()
            {
                let factor = AFFINE[usize::from(weight)] as u64;
                // SAFETY: `spare` has a factor for each source of a panel and each row.
                unsafe { self.factors(source, row).write_unaligned(factor) };
            }
        }
    }

    /// Takes `G` groups of sources at a time. An empty source is zeros, so its factors may be any.
    #[inline(always)]
    unsafe fn weigh_and_pack<V: Affine, const G: usize>(
        &self,
        panel: &Panel,
        at: usize,
        fetcher: &mut Fetcher<'_>,
    ) {
        let len = (self.len - at).min(V::BYTES);
        for first in (0..panel.indexes.len().max(1)).step_by(8 * G) {
            // SAFETY: each source has the bytes that the panel says, and `spare` has the rest.
            unsafe {
                let mut groups = [[V::zero(); 8]; G];
                for (g, group) in groups.iter_mut().enumerate() {
                    let number = (first / 8 + g) % (PANEL / 8);
                    let starts = &panel.starts.as_chunks::<8>().0[number];
                    let lens = &panel.lens.as_chunks::<8>().0[number];
                    if at + V::BYTES <= panel.whole[number] {
                        for i in 0..8 {
                            group[i] = V::load(starts[i].add(at));
                            prefetch_line(starts[i].wrapping_add(at + 127));
                        }
                    } else {
                        for i in 0..8 {
                            group[i] = load_source(starts[i], lens[i], at, len);
                        }
                    }
                }
                let is_start = panel.indexes.start + first == 0;
                for row in 0..self.weighted {
                    let (place, factors) = (self.sum::<V>(at, row), self.factors(first, row));
                    let mut sum = if is_start { V::zero() } else { V::load(place) };
                    for i in (0..8 * G).step_by(2) {
                        let sources = groups.as_flattened();
                        sum = sum.xor3(
                            sources[i].affine(V::splat(factors.add(i).read_unaligned())),
                            sources[i + 1].affine(V::splat(factors.add(i + 1).read_unaligned())),
                        );
                    }
                    sum.store(place);
                    if G == 2 || first % 16 == 0 {
                        fetcher.take_turn();
                    }
                }
                for g in 0..G {
                    pack(groups[g], self.packed().add((first + 8 * g) * V::BYTES));
                }
            }
        }
    }

    /// Adds the panel to `G` groups of binary outputs, from group `first` on.
    #[inline(always)]
    unsafe fn sum_groups<V: Affine, const G: usize>(
        &self,
        panel: &Panel,
        at: usize,
        first: usize,
        fetcher: &mut Fetcher<'_>,
    ) {
        let (pitch, place) =
            (self.sources.div_ceil(8), self.sum::<V>(at, self.weighted + 8 * first));
        let blocks = self.blocks.as_ptr().wrapping_add(first * pitch + panel.indexes.start / 8);
        // SAFETY: the panel is packed, `blocks` is the whole matrix, and `spare` has these sums.
        unsafe {
            let mut sums = Sums::<V, G>::zero();
            if panel.indexes.start > 0 {
                for (i, sum) in sums.0.as_flattened_mut().iter_mut().enumerate() {
                    *sum = V::load(place.add(i * V::BYTES));
                }
            }
            let groups = panel.indexes.len().div_ceil(8);
            let takes_turns = G == 2 || first.is_multiple_of(2);
            sums.add(self.packed(), groups, blocks, pitch, || {
                if takes_turns {
                    fetcher.take_turn();
                }
            });
            for (i, sum) in sums.0.as_flattened().iter().enumerate() {
                sum.store(place.add(i * V::BYTES));
            }
        }
    }

    /// Adds the bases to the sums, and writes the outputs.
    #[inline(always)]
    unsafe fn finish<V: Affine>(&self) {
        let columns =
            || (0..self.len).step_by(V::BYTES).map(|at| (at, V::BYTES.min(self.len - at)));
        // SAFETY: every sum has been written, and `at + len` lies within the symbols.
        unsafe {
            for row in 0..self.weighted {
                let (output, base) = (self.addresses.output(row), self.addresses.base(row));
                for (at, len) in columns() {
                    let mut sum = Tile([V::load(self.sum::<V>(at, row))]);
                    if !base.is_null() {
                        sum.add(base.add(at), len);
                    }
                    sum.store(output.add(at), len);
                }
            }
            for first in (0..self.binary).step_by(8) {
                let targets = Target::groups::<1>(&self.binary_addresses, first, self.binary);
                let [upcoming] = Target::groups(&self.binary_addresses, first + 8, self.binary);
                for (at, len) in columns() {
                    for target in upcoming {
                        target.prefetch(at + len - 1);
                    }
                    let mut sums = Sums::<V, 1>::zero();
                    for (i, sum) in sums.0[0].iter_mut().enumerate() {
                        *sum = V::load(self.sum::<V>(at, self.weighted + first + i));
                    }
                    sums.finish(&targets, at, len);
                }
            }
        }
    }
}
