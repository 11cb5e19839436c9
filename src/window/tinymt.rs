//! The generator TinyMT32 (RFC 8682), for several seeds side by side.
//!
//! Each of its steps waits for the one before, so a single generator would take a quarter as long
//! as the sum that its output is for. A vector runs sixteen of them in the same time.

use std::array;

pub(super) const LANES: usize = 16;

const MAT1: u32 = 0x8f70_11ee;
const MAT2: u32 = 0xfc78_ff1f;
const TMAT: u32 = 0x3793_fdff;

/// The generators of `LANES` consecutive seeds.
#[derive(Clone, Copy, Default)]
pub(super) struct Generators([[u32; LANES]; 4]);

impl Generators {
    #[inline(always)]
    pub(super) fn new(first_seed: u32) -> Self {
        let seeds = array::from_fn(|lane| first_seed + lane as u32);
        let mut words = [seeds, [MAT1; LANES], [MAT2; LANES], [TMAT; LANES]];
        for round in 1..8 {
            let previous = words[(round - 1) % 4];
            for (word, previous) in words[round % 4].iter_mut().zip(previous) {
                let mixed = (previous ^ (previous >> 30)).wrapping_mul(1_812_433_253);
                *word ^= mixed.wrapping_add(round as u32);
            }
        }
        let mut generators = Self(words);
        for _ in 0..8 {
            generators.step();
        }
        generators
    }

    /// The next output of each.
    #[inline(always)]
    pub(super) fn step(&mut self) -> [u32; LANES] {
        let if_odd = |word: u32, constant: u32| (word & 1).wrapping_neg() & constant;
        let [first, second, third, fourth] = &mut self.0;
        let mut outputs = [0; LANES];
        for lane in 0..LANES {
            let mut x = (first[lane] & 0x7fff_ffff) ^ second[lane] ^ third[lane];
            x ^= x << 1;
            let y = fourth[lane] ^ (fourth[lane] >> 1) ^ x;
            first[lane] = second[lane];
            second[lane] = third[lane] ^ if_odd(y, MAT1);
            third[lane] = x ^ (y << 10) ^ if_odd(y, MAT2);
            fourth[lane] = y;

            let sum = first[lane].wrapping_add(third[lane] >> 8);
            outputs[lane] = y ^ sum ^ if_odd(sum, TMAT);
        }
        outputs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seed_1_gives_figure_2_of_rfc_8682() {
        let expected: [u32; 50] = [
            2545341989, 981918433, 3715302833, 2387538352, 3591001365, 3820442102, 2114400566,
            2196103051, 2783359912, 764534509, 643179475, 1822416315, 881558334, 4207026366,
            3690273640, 3240535687, 2921447122, 3984931427, 4092394160, 44209675, 2188315343,
            2908663843, 1834519336, 3774670961, 3019990707, 4065554902, 1239765502, 4035716197,
            3412127188, 552822483, 161364450, 353727785, 140085994, 149132008, 2547770827,
            4064042525, 4078297538, 2057335507, 622384752, 2041665899, 2193913817, 1080849512,
            33160901, 662956935, 642999063, 3384709977, 1723175122, 3866752252, 521822317,
            2292524454,
        ];
        let mut generators = Generators::new(0);
        assert_eq!(array::from_fn(|_| generators.step()[1]), expected);
    }
}
