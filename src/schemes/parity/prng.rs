//! The Park-Miller generator and the shuffle of RFC 5170 sections 5.6 and 5.7.

const MODULUS: u64 = 0x7FFF_FFFF;

pub(crate) const MAX_SEED: u32 = 0x7FFF_FFFE;

pub(crate) struct Prng(u32);

impl Prng {
    pub(crate) fn new(seed: u32) -> Self {
        Self(seed)
    }

    #[inline]
    fn next(&mut self) -> u32 {
        self.0 = (u64::from(self.0) * 16807 % MODULUS) as u32;
        self.0
    }

    /// `pmms_rand(bound)`. The RFC scales in doubles, and integers could round otherwise.
    #[inline]
    pub(crate) fn below(&mut self, bound: u32) -> u32 {
        (f64::from(bound) * f64::from(self.next()) / MODULUS as f64) as u32
    }
}

/// The order in which repair symbols are sent. Both tables count them from 0.
#[derive(Default)]
pub(crate) struct Order {
    /// `txseqToID`.
    pub(crate) symbol_at: Vec<u32>,
    /// `IDtoTxseq`.
    pub(crate) position_of: Vec<u32>,
}

impl Order {
    pub(crate) fn shuffled(count: u32, prng: &mut Prng) -> Self {
        let mut position_of: Vec<u32> = (0..count).collect();
        for symbol in 0..count {
            position_of.swap(symbol as usize, prng.below(count) as usize);
        }
        let mut symbol_at = vec![0; count as usize];
        for (symbol, &position) in (0..).zip(&position_of) {
            symbol_at[position as usize] = symbol;
        }
        Self { symbol_at, position_of }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_ten_thousandth_value_is_the_rfcs() {
        let mut prng = super::Prng::new(1);
        assert_eq!(std::iter::repeat_with(|| prng.next()).nth(9999), Some(1_043_618_065));
    }
}
