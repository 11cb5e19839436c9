//! Gauss-Jordan elimination on the columns' equation bits, by the method of the Four Russians.
//!
//! The equations are taken a band at a time. The band's bits alone decide which columns become
//! its pivots. Every other column then needs one sum of those, which its own bits in the band
//! pick from a few tables.

use std::ops::Range;

use multiversion::multiversion;

use super::lane::{LANE_WORDS, Words, xor};
use super::{ColumnParts, Core};

const TABLES: usize = 4;

/// The most equations for a table. With more, the tables of a wide core would leave the cache.
const MOST_MEMBERS: usize = 6;

const WIDEST: usize = TABLES * MOST_MEMBERS;

/// Consecutive equations, as bits of a column.
#[derive(Clone, Copy)]
struct Band {
    word: usize,
    shift: usize,
    mask: u32,
}

impl Band {
    #[inline(always)]
    fn of(self, column: &[Words]) -> u32 {
        let words = column.as_flattened();
        let next = words.get(self.word + 1).copied().unwrap_or(0);
        ((u128::from(next) << 64 | u128::from(words[self.word])) >> (self.shift % 64)) as u32
            & self.mask
    }
}

/// The pivots of a band. Each array is by the bit that a pivot is the only one to keep.
#[derive(Default)]
struct Pivots {
    bits: u32,
    columns: [usize; WIDEST],
    /// Its bits in the band, once the pivots are reduced among themselves.
    reduced: [u32; WIDEST],
    /// The pivots whose sum it then is.
    sums: [u32; WIDEST],
}

#[inline(always)]
fn ones(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(lowest)
    })
}

impl Pivots {
    /// Makes `column` a pivot unless its `bits` in the band follow from the others'.
    #[inline]
    fn take(&mut self, column: usize, mut bits: u32) -> bool {
        let mut sum = 0;
        for pivot in ones(bits & self.bits) {
            bits ^= self.reduced[pivot];
            sum ^= self.sums[pivot];
        }
        if bits == 0 {
            return false;
        }
        let own = bits.trailing_zeros() as usize;
        sum |= 1 << own;
        for (reduced, other_sum) in self.reduced.iter_mut().zip(&mut self.sums) {
            // A branch would be mispredicted half the time.
            let mask = (*reduced >> own & 1).wrapping_neg();
            *reduced ^= bits & mask;
            *other_sum ^= sum & mask;
        }
        self.columns[own] = column;
        self.reduced[own] = bits;
        self.sums[own] = sum;
        self.bits |= 1 << own;
        true
    }
}

impl Core {
    pub(super) fn eliminate_bits(&mut self, equation_count: usize) {
        let ColumnParts { equations, end, .. } = self.layout;
        let columns = self.columns.as_chunks_mut::<LANE_WORDS>().0;
        let width = end / LANE_WORDS;
        let size = columns.len() / width;
        self.bound.clear();
        self.free.clear();
        self.free.extend(0..size);
        // Filling a table pays if it has far fewer entries than there are columns.
        let members = (size.ilog2().saturating_sub(2) as usize).clamp(2, MOST_MEMBERS);
        for first in (0..equation_count).step_by(TABLES * members) {
            let mask = (1 << (TABLES * members).min(equation_count - first)) - 1;
            let band = Band { word: equations + first / 64, shift: first % 64, mask };
            let mut pivots = Pivots::default();
            let mut looked_at = 0;
            let mut kept = 0;
            while looked_at < self.free.len() && pivots.bits != mask {
                let column = self.free[looked_at];
                self.free[kept] = column;
                kept +=
                    usize::from(!pivots.take(column, band.of(&columns[column * width..][..width])));
                looked_at += 1;
            }
            self.free.drain(kept..looked_at);
            if pivots.bits != 0 {
                self.bound.extend(
                    ones(pivots.bits).map(|bit| (pivots.columns[bit], self.rows[first + bit])),
                );
                clear_band(columns, width, band, &pivots, members, &mut self.tables);
            }
        }
    }
}

/// The lanes outside which all the pivots are zero. That is often about half of them, since
/// equation bits are cleared from the front as target bits fill up from the front.
#[inline(always)]
fn used_lanes(columns: &[Words], width: usize, pivots: &Pivots) -> Range<usize> {
    let is_used = |&lane: &usize| {
        ones(pivots.bits).any(|bit| columns[pivots.columns[bit] * width + lane] != [0; LANE_WORDS])
    };
    (0..width).find(is_used).unwrap_or(0)..(0..width).rfind(is_used).map_or(0, |last| last + 1)
}

#[inline(always)]
fn add(sum: &mut [Words], addend: &[Words]) {
    sum.iter_mut().zip(addend).for_each(|(sum, addend)| *sum = xor(*sum, *addend));
}

/// Leaves each pivot's bit in that column alone.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2", "x86_64+avx512f+avx512vl+bmi1+bmi2"))]
fn clear_band(
    columns: &mut [Words],
    width: usize,
    band: Band,
    pivots: &Pivots,
    members: usize,
    tables: &mut Vec<Words>,
) {
    let used = used_lanes(columns, width, pivots);
    let len = used.len();
    tables.resize(tables.len().max((TABLES * len) << members), [0; LANE_WORDS]);
    // Entry `i` of a table is the sum of the reduced pivots that the bits of `i` name.
    for (number, table) in tables.chunks_exact_mut(len << members).take(TABLES).enumerate() {
        table[..len].fill([0; LANE_WORDS]);
        for member in 0..members {
            let (without, with) = table.split_at_mut(len << member);
            let (own, with) = with.split_at_mut(len);
            own.fill([0; LANE_WORDS]);
            for term in ones(pivots.sums[number * members + member]) {
                add(own, &columns[pivots.columns[term] * width..][used.clone()]);
            }
            for (sum, entry) in with.chunks_exact_mut(len).zip(without[len..].chunks_exact(len)) {
                for ((sum, entry), addend) in sum.iter_mut().zip(entry).zip(&*own) {
                    *sum = xor(*entry, *addend);
                }
            }
        }
    }
    let entry = |table: usize, bits: u32| {
        let index = table << members | (bits as usize >> (table * members)) & ((1 << members) - 1);
        &tables[index * len..][..len]
    };
    for column in columns.chunks_exact_mut(width) {
        let bits = band.of(column);
        let [a, b, c, d] = [entry(0, bits), entry(1, bits), entry(2, bits), entry(3, bits)];
        for (i, words) in column[used.start..][..len].iter_mut().enumerate() {
            *words = xor(xor(*words, a[i]), xor(xor(b[i], c[i]), d[i]));
        }
    }
    // That has cleared the pivots' own columns too.
    for bit in ones(pivots.bits) {
        let own = &mut columns[pivots.columns[bit] * width..][used.clone()];
        own.copy_from_slice(entry(bit / members, 1 << bit));
    }
}
