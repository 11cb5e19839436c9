//! The loops of a transform. Each goes over `len` bytes, a whole number of lines, at all of its
//! addresses, and needs those to be accessible. It prefetches as many at each address of `ahead`.

use super::{Factors, ones};
use crate::backend::lanes::{Bytes, LINE, Lanes, LinearMap, Words};
use crate::backend::memory::prefetch_line;
use crate::backend::vector::{Job, Vector};
use crate::gf65536::{ELEMENTS_OF_BITS, NUMBERS_OF_BITS};
use crate::routines::unrolled::unrolled;

/// Runs `$body` with `$at` as the offset of each part of each line.
macro_rules! along {
    ($lanes:ty, $len:expr, $ahead:expr, $at:ident => $body:block) => {
        let (len, ahead): (usize, &[*mut u8]) = ($len, $ahead);
        for line in 0..len / LINE {
            for address in ahead {
                prefetch_line(address.wrapping_add(line * LINE));
            }
            for part in 0..<$lanes>::PARTS {
                let $at = line * LINE + part * <$lanes>::PITCH;
                $body
            }
        }
    };
}

/// Does or undoes the butterflies on the first `ROWS` values that lie within runs of `span`.
#[inline(always)]
fn levels<L: Lanes, const ROWS: usize, const INVERSE: bool>(
    values: &mut [L; 8],
    factors: &[L::Factor; 8],
    span: usize,
) {
    unrolled!(level in 0 1 2 => {
        let distance = if INVERSE { 1 << level } else { 4 >> level };
        unrolled!(low < ROWS => if distance < span && low & distance == 0 {
            let high = low | distance;
            let factor = &factors[(ROWS + low) / (2 * distance) - 1];
            if INVERSE {
                values[high] = values[high].xor(values[low]);
            }
            values[low] = values[low].add_product(values[high], factor);
            if !INVERSE {
                values[high] = values[high].xor(values[low]);
            }
        })
    });
}

/// Up to eight rows for [`Butterflies`].
pub(super) struct Rows<'a> {
    pub(super) from: &'a [*mut u8; 8],
    pub(super) to: &'a [*mut u8; 8],
    pub(super) factors: &'a Factors,
    pub(super) scales: &'a [u16; 8],
    pub(super) len: usize,
    pub(super) ahead: &'a [*mut u8],
}

/// Butterflies on `ROWS` rows. With `SCALED`, the rows are scaled before inverse butterflies, or
/// after others. Without `WIDE`, every factor is below 256.
pub(super) struct Butterflies<
    'a,
    const ROWS: usize,
    const INVERSE: bool,
    const SCALED: bool,
    const WIDE: bool,
>(pub(super) &'a Rows<'a>);

impl<const ROWS: usize, const INVERSE: bool, const SCALED: bool, const WIDE: bool> Job
    for Butterflies<'_, ROWS, INVERSE, SCALED, WIDE>
{
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        // SAFETY: the conditions are the caller's own.
        unsafe { if WIDE { self.run_on::<V::Words>() } else { self.run_on::<Bytes<V>>() } }
    }
}

impl<const ROWS: usize, const INVERSE: bool, const SCALED: bool, const WIDE: bool>
    Butterflies<'_, ROWS, INVERSE, SCALED, WIDE>
{
    #[inline(always)]
    unsafe fn run_on<L: Lanes>(self) {
        let Rows { from: &from, to: &to, len, ahead, .. } = *self.0;
        // SAFETY: the caller vouches for the CPU, and every access is within `len`.
        unsafe {
            let mut factors = [L::factor(0); 8];
            let mut scales = [L::factor(0); 8];
            unrolled!(i < ROWS - 1 => factors[i] = L::factor(self.0.factors[i % 7]));
            if SCALED {
                unrolled!(i < ROWS => scales[i] = L::factor(self.0.scales[i]));
            }
            along!(L, len, ahead, at => {
                let mut values = [L::zero(); 8];
                unrolled!(i < ROWS => values[i] = L::load(from[i].add(at)));
                if SCALED && INVERSE {
                    unrolled!(i < ROWS => values[i] = L::zero().add_product(values[i], &scales[i]));
                }
                levels::<L, ROWS, INVERSE>(&mut values, &factors, ROWS);
                if SCALED && !INVERSE {
                    unrolled!(i < ROWS => values[i] = L::zero().add_product(values[i], &scales[i]));
                }
                unrolled!(i < ROWS => values[i].store(to[i].add(at)));
            });
        }
    }
}

/// [`Move::Turn`](super::Move) on `ROWS` rows, in place.
pub(super) struct Turn<'a, const ROWS: usize> {
    pub(super) rows: &'a Rows<'a>,
    pub(super) undone: &'a [u8; 7],
}

impl<const ROWS: usize> Job for Turn<'_, ROWS> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Rows { to: &to, len, ahead, .. } = *self.rows;
        // SAFETY: the caller vouches for the CPU, and every access is within `len`.
        unsafe {
            let mut undone = [V::factor(0); 8];
            let mut done = [V::factor(0); 8];
            unrolled!(i < ROWS - 1 => {
                undone[i] = V::factor(self.undone[i % 7]);
                done[i] = V::factor(self.rows.factors[i % 7] as u8);
            });
            // The two widest levels meet, and so need only one product.
            let widest = V::factor(self.undone[0] ^ self.rows.factors[0] as u8);
            along!(Bytes<V>, len, ahead, at => {
                let mut values = [Bytes::<V>::zero(); 8];
                unrolled!(i < ROWS => values[i] = Bytes::load(to[i].add(at)));
                levels::<Bytes<V>, ROWS, true>(&mut values, &undone, ROWS / 2);
                unrolled!(low < ROWS / 2 => {
                    let high = (low + ROWS / 2) % 8;
                    let sum = values[high].xor(values[low]);
                    values[low] = values[low].add_product(sum, &widest);
                    values[high] = sum.xor(values[low]);
                });
                levels::<Bytes<V>, ROWS, false>(&mut values, &done, ROWS / 2);
                unrolled!(i < ROWS => values[i].store(to[i].add(at)));
            });
        }
    }
}

/// One run of bytes that goes into another, by way of a factor.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) from: *const u8,
    pub(super) to: *mut u8,
    pub(super) factor: u16,
}

/// Turns the numbers of words into elements and scales them, or without `READS` the reverse. It
/// does one row at a time, for each bit of `present`. Each prefetches one entry of `ahead`.
pub(super) struct Convert<'a, const READS: bool> {
    pub(super) rows: &'a Rows<'a>,
    pub(super) present: u8,
}

impl<const READS: bool> Job for Convert<'_, READS> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        static TO_ELEMENTS: [[LinearMap; 2]; 2] = LinearMap::quarters(&ELEMENTS_OF_BITS);
        static TO_NUMBERS: [[LinearMap; 2]; 2] = LinearMap::quarters(&NUMBERS_OF_BITS);
        let [[a, b], [c, d]] = if READS { &TO_ELEMENTS } else { &TO_NUMBERS };
        // SAFETY: the caller vouches for the CPU, and every access is within `len`.
        unsafe {
            // The first 256 numbers are the first 256 elements, so the matrix is triangular.
            let matrix =
                V::Words::matrix([[V::linear(a), V::linear(b)], [V::linear(c), V::linear(d)]]);
            let rows = self.rows;
            let len = self.rows.len;
            for (turn, i) in ones(self.present).enumerate() {
                let from = rows.from[i];
                let to = rows.to[i];
                let factor = rows.scales[i];
                let ahead = rows.ahead.get(turn..=turn).unwrap_or(&[]);
                if factor == 1 {
                    along!(V::Words, len, ahead, at => {
                        V::Words::load(from.add(at)).triangular_product(&matrix).store(to.add(at));
                    });
                    continue;
                }
                let zero = V::Words::zero();
                let scale = V::Words::factor(factor);
                along!(V::Words, len, ahead, at => {
                    let words = V::Words::load(from.add(at));
                    let words = match READS {
                        true => zero.add_product(words.triangular_product(&matrix), &scale),
                        false => zero.add_product(words, &scale).triangular_product(&matrix),
                    };
                    words.store(to.add(at));
                });
            }
        }
    }
}

/// `to = factor · from`, added to what is there with `ADDS`.
pub(super) struct Multiply<const ADDS: bool> {
    pub(super) run: Run,
    pub(super) len: usize,
}

impl<const ADDS: bool> Job for Multiply<ADDS> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        // SAFETY: the conditions are the caller's own.
        unsafe {
            match self.run.factor {
                1 => self.run_on::<Bytes<V>, true>(),
                ..256 => self.run_on::<Bytes<V>, false>(),
                _ => self.run_on::<V::Words, false>(),
            }
        }
    }
}

impl<const ADDS: bool> Multiply<ADDS> {
    #[inline(always)]
    unsafe fn run_on<L: Lanes, const IS_ONE: bool>(self) {
        let Run { from, to, factor } = self.run;
        // SAFETY: the caller vouches for the CPU, and every access is within `len`.
        unsafe {
            let factor = L::factor(factor);
            along!(L, self.len, &[], at => {
                let base = if ADDS { L::load(to.add(at)) } else { L::zero() };
                let term = L::load(from.add(at));
                let sum = if IS_ONE { base.xor(term) } else { base.add_product(term, &factor) };
                sum.store(to.add(at));
            });
        }
    }
}

/// `to = base + Σ factors[i] · row i`, where the rows follow one another from `from` on.
pub(super) struct Combine<'a> {
    pub(super) from: *const u8,
    pub(super) base: *const u8,
    pub(super) to: *mut u8,
    pub(super) factors: &'a [u16; 8],
    pub(super) len: usize,
    pub(super) ahead: &'a [*mut u8],
}

impl Job for Combine<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Self { from, base, to, len, ahead, .. } = self;
        // SAFETY: the caller vouches for the CPU, and every access is within a row.
        unsafe {
            let mut factors = [V::Words::factor(0); 8];
            unrolled!(i < 8 => factors[i] = V::Words::factor(self.factors[i]));
            along!(V::Words, len, ahead, at => {
                let mut sum = V::Words::load(base.add(at));
                unrolled!(i < 8 => {
                    sum = sum.add_product(V::Words::load(from.add(i * len + at)), &factors[i]);
                });
                sum.store(to.add(at));
            });
        }
    }
}

/// [`Move::Differentiate`](super::Move), on rows that follow one another from `start` on. With
/// `ARE_ONE`, every slope is one.
pub(super) struct Differentiate<'a, const ARE_ONE: bool> {
    pub(super) start: *mut u8,
    pub(super) bits: u8,
    pub(super) slopes: &'a [u8; 8],
    pub(super) len: usize,
}

impl<const ARE_ONE: bool> Job for Differentiate<'_, ARE_ONE> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Self { start, bits, len, .. } = self;
        // SAFETY: the caller vouches for the CPU. A row's number with one more of the bits set is
        // still that of a row.
        unsafe {
            let mut slopes = [V::factor(0); 8];
            unrolled!(i < 8 => slopes[i] = V::factor(self.slopes[i]));
            macro_rules! add {
                ($sum:expr, $term:expr, $bit:expr) => {
                    $sum = match ARE_ONE {
                        true => $sum.xor($term),
                        false => $sum.add_product($term.operand(), slopes[$bit % 8]),
                    }
                };
            }
            // A row needs only later ones, which are still as they were.
            for first in (0..1_usize << bits).step_by(8) {
                let rows = start.add(first * len);
                along!(Bytes<V>, len, &[], at => {
                    let mut sums = [V::zero(); 8];
                    unrolled!(i in 1 2 3 4 5 6 7 => {
                        let term = V::load(rows.add(i * len + at));
                        unrolled!(bit in 0 1 2 => if i >> bit & 1 == 1 {
                            add!(sums[i ^ (1 << bit)], term, bit);
                        });
                    });
                    let mut lacking = !first & ((1 << bits) - 8);
                    while lacking != 0 {
                        let bit = lacking.trailing_zeros() as usize;
                        let later = rows.add((len << bit) + at);
                        unrolled!(i < 8 => add!(sums[i], V::load(later.add(i * len)), bit));
                        lacking &= lacking - 1;
                    }
                    unrolled!(i < 8 => sums[i].store(rows.add(i * len + at)));
                });
            }
        }
    }
}
