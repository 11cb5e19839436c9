//! The parameters of an extended source block, and the generators of RFC 6330 section 5.3.5.

use fecund_kernels::gf256;

use super::tables::{DEGREE_LIMITS, SYSTEMATIC};
use crate::schemes::fountain::{self, least_prime_from, step};
use crate::solver::Recurrence;

/// The largest K' of Table 2 that is at most `limit`.
pub(super) fn largest_padded_size(limit: u64) -> Option<u32> {
    SYSTEMATIC.iter().rev().map(|row| u32::from(row[0])).find(|&size| u64::from(size) <= limit)
}

fn systematic_row(source_symbols: u32) -> [u32; 5] {
    SYSTEMATIC[SYSTEMATIC.partition_point(|row| u32::from(row[0]) < source_symbols)].map(u32::from)
}

/// The K' of a block (section 5.3.1).
pub(super) fn padded_size(source_symbols: u32) -> u32 {
    systematic_row(source_symbols)[0]
}

/// `Rand[y, i, m]` before the reduction modulo m (section 5.3.5.1).
#[inline]
fn random(y: u32, i: u8) -> u32 {
    fountain::random(y.to_le_bytes(), i)
}

/// The letters are those of section 5.3.3.3.
#[derive(Clone, Copy)]
pub(super) struct Parameters {
    /// K', the source symbols with their padding.
    padded: u32,
    j: u32,
    s: u32,
    h: u32,
    w: u32,
    p: u32,
    p1: u32,
}

/// The output of `Tuple[K', X]` (section 5.3.5.4).
#[derive(Clone, Copy)]
struct Tuple {
    d: u32,
    a: u32,
    b: u32,
    d1: u32,
    a1: u32,
    b1: u32,
}

impl Parameters {
    #[inline]
    fn tuple(&self, isi: u32) -> Tuple {
        let y = (10267 * (self.j + 1)).wrapping_add(isi.wrapping_mul((53591 + self.j * 997) | 1));
        let v = random(y, 0) % (1 << 20);
        let degree = 1 + DEGREE_LIMITS.iter().map(|&limit| u32::from(limit <= v)).sum::<u32>();
        let d = degree.min(self.w - 2);
        Tuple {
            d,
            a: 1 + random(y, 1) % (self.w - 1),
            b: random(y, 2) % self.w,
            d1: 2 + (u32::from(d < 4) & random(isi, 3)),
            a1: 1 + random(isi, 4) % (self.p1 - 1),
            b1: random(isi, 5) % self.p1,
        }
    }

    /// The LT symbols that `Enc[]` sums (section 5.3.5.3).
    #[inline]
    fn lt_symbols(&self, tuple: Tuple) -> impl Iterator<Item = u32> + use<> {
        let w = self.w;
        let mut next = tuple.b;
        (0..tuple.d).map(move |_| {
            let symbol = next;
            next = step(next, tuple.a, w);
            symbol
        })
    }

    /// The permanently inactive symbols that `Enc[]` sums.
    #[inline]
    fn pi_symbols(&self, tuple: Tuple) -> impl Iterator<Item = u32> + use<> {
        let Self { w, p, p1, .. } = *self;
        let mut next = tuple.b1;
        (0..tuple.d1).map(move |_| {
            while next >= p {
                next = step(next, tuple.a1, p1);
            }
            let symbol = w + next;
            next = step(next, tuple.a1, p1);
            symbol
        })
    }
}

impl fountain::Parameters for Parameters {
    const USUAL_OVERHEAD: usize = 0;
    const INACTIVE_IN_LDPC_ROW: usize = 2;

    fn new(source_symbols: u32) -> Self {
        let [padded, j, s, h, w] = systematic_row(source_symbols);
        let p = padded + s + h - w;
        Self { padded, j, s, h, w, p, p1: least_prime_from(p) }
    }

    fn padded(&self) -> u32 {
        self.padded
    }

    fn intermediate(&self) -> u32 {
        self.w + self.p
    }

    fn first_inactive(&self) -> u32 {
        self.w
    }

    /// The S LDPC relations (section 5.3.3.3).
    fn ldpc_rows(&self) -> Vec<Vec<u32>> {
        let Self { s, w, p, .. } = *self;
        let mut rows = vec![Vec::with_capacity((3 * w / s + 4) as usize); s as usize];
        for symbol in 0..w - s {
            let a = (1 + symbol / s) % s;
            let mut b = symbol % s;
            for _ in 0..3 {
                // A symbol that meets a row twice cancels.
                if rows[b as usize].pop_if(|last| *last == symbol).is_none() {
                    rows[b as usize].push(symbol);
                }
                b = step(b, a, s);
            }
        }
        for (i, row) in (0..).zip(&mut rows) {
            row.extend([w - s + i, w + i % p, w + (i + 1) % p]);
        }
        rows
    }

    /// The HDPC relations (section 5.3.3.3). The taps are the two ones in each column of MT but
    /// the last.
    fn recurrence(&self) -> Recurrence {
        let h = self.h;
        let taps = (1..self.padded + self.s).map(|y| {
            let first = random(y, 6) % h;
            [first as u8, step(first, random(y, 7) % (h - 1) + 1, h) as u8]
        });
        let last_weights = std::array::from_fn(|row| gf256::exp(row as u32));
        Recurrence { first: 0, taps: taps.collect(), rows: h as usize, doubles: true, last_weights }
    }

    #[inline]
    fn terms(&self, isi: u32) -> (impl Iterator<Item = u32>, impl Iterator<Item = u32>) {
        let tuple = self.tuple(isi);
        (self.lt_symbols(tuple), self.pi_symbols(tuple))
    }
}
