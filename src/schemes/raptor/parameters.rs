//! The precode and the generators of RFC 5053 section 5.4.

use super::table::SYSTEMATIC_INDEX;
use crate::schemes::fountain::{self, least_prime_from, step};
use crate::solver::Recurrence;

/// The RFC has no smaller block, so a smaller one is padded to this with symbols of zeros.
pub(super) const LEAST_SOURCE_SYMBOLS: u32 = 4;

/// Table 1: each degree, with the value of `v` below which it is chosen.
const DEGREES: [(u32, u32); 7] = [
    (1, 10_241),
    (2, 491_582),
    (3, 712_794),
    (4, 831_695),
    (10, 948_446),
    (11, 1_032_189),
    (40, 1 << 20),
];

/// The largest prime below 2^16.
const Q: u64 = 65_521;

/// `Rand[x, i, m]` before the reduction modulo m (section 5.4.4.1).
#[inline]
fn random(x: u16, i: u8) -> u32 {
    fountain::random(x.to_le_bytes(), i)
}

/// The letters are those of sections 5.4.2.3 and 5.4.4.4.
#[derive(Clone, Copy)]
pub(super) struct Parameters {
    k: u32,
    j: u64,
    s: u32,
    h: u32,
    l_prime: u32,
}

impl fountain::Parameters for Parameters {
    const USUAL_OVERHEAD: usize = 8;
    const INACTIVE_IN_LDPC_ROW: usize = 0;

    fn new(source_symbols: u32) -> Self {
        let k = source_symbols.max(LEAST_SOURCE_SYMBOLS);
        let (mut x, mut h) = (1, 1);
        while x * (x - 1) < 2 * k {
            x += 1;
        }
        let s = least_prime_from(k.div_ceil(100) + x);
        while choose(h, h.div_ceil(2)) < k + s {
            h += 1;
        }
        let j = SYSTEMATIC_INDEX[(k - LEAST_SOURCE_SYMBOLS) as usize].into();
        Self { k, j, s, h, l_prime: least_prime_from(k + s + h) }
    }

    fn padded(&self) -> u32 {
        self.k
    }

    fn intermediate(&self) -> u32 {
        self.k + self.s + self.h
    }

    fn first_inactive(&self) -> u32 {
        self.intermediate()
    }

    fn ldpc_rows(&self) -> Vec<Vec<u32>> {
        let Self { k, s, .. } = *self;
        let mut rows = vec![Vec::with_capacity((3 * k / s + 4) as usize); s as usize];
        for symbol in 0..k {
            let a = 1 + symbol / s % (s - 1);
            let mut b = symbol % s;
            for _ in 0..3 {
                rows[b as usize].push(symbol);
                b = step(b, a, s);
            }
        }
        (k..).zip(&mut rows).for_each(|(unknown, row)| row.push(unknown));
        rows
    }

    /// The Half symbols. Symbol `j` enters those that the bits of `m[j]` name, and each `m` differs
    /// from the next in two bits. So the sum of the symbols up to `j` enters just those two.
    fn recurrence(&self) -> Recurrence {
        let gray = (1_u32..).map(|i| i ^ (i >> 1));
        let masks = gray.filter(|mask| mask.count_ones() == self.h.div_ceil(2));
        let masks: Vec<u32> = masks.take((self.k + self.s) as usize).collect();
        let changes = masks.windows(2).map(|pair| pair[0] ^ pair[1]);
        let taps = changes.map(|change| [change.trailing_zeros() as u8, change.ilog2() as u8]);
        let last_weights = std::array::from_fn(|row| (masks[masks.len() - 1] >> row & 1) as u8);
        Recurrence {
            first: 0,
            taps: taps.collect(),
            rows: self.h as usize,
            doubles: false,
            last_weights,
        }
    }

    /// `LTEnc[]` of `Trip[K, X]` (sections 5.4.4.3 and 5.4.4.4).
    #[inline]
    fn terms(&self, isi: u32) -> (impl Iterator<Item = u32>, impl Iterator<Item = u32>) {
        let l = self.intermediate();
        let Self { j, l_prime, .. } = *self;
        let y = ((10_267 * (j + 1) + u64::from(isi) * (53_591 + j * 997)) % Q) as u16;
        let v = random(y, 0) % (1 << 20);
        let (degree, _) = DEGREES[DEGREES.iter().filter(|&&(_, limit)| limit <= v).count()];
        let a = 1 + random(y, 1) % (l_prime - 1);
        let mut b = random(y, 2) % l_prime;
        let symbols = (0..degree.min(l)).map(move |_| {
            while b >= l {
                b = step(b, a, l_prime);
            }
            let symbol = b;
            b = step(b, a, l_prime);
            symbol
        });
        (symbols, std::iter::empty())
    }
}

fn choose(n: u32, k: u32) -> u32 {
    (0..k).fold(1, |ways, i| ways * (n - i) / (i + 1))
}
