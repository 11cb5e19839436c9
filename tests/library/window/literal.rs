//! A naive reading of RFC 8681 and RFC 8682, and plain Gaussian elimination. It shares no code
//! with the library.

use fecund::window::Field;

pub(super) fn multiply(a: u8, b: u8) -> u8 {
    let mut shifted = u16::from(a);
    let mut product = 0;
    for bit in 0..8 {
        product ^= shifted * u16::from(b >> bit & 1);
        shifted = (shifted << 1) ^ ((shifted >> 7) * 0x11D);
    }
    product as u8
}

fn add_multiple(to: &mut [u8], from: &[u8], factor: u8) {
    if factor != 0 {
        to.iter_mut().zip(from).for_each(|(to, &from)| *to ^= multiply(from, factor));
    }
}

fn tinymt(seed: u32) -> impl Iterator<Item = u32> {
    let mut s = [seed, 0x8f70_11ee, 0xfc78_ff1f, 0x3793_fdff];
    for i in 1..8 {
        let before = s[(i - 1) & 3];
        s[i & 3] ^= 1_812_433_253_u32.wrapping_mul(before ^ before >> 30).wrapping_add(i as u32);
    }
    let next = move || {
        let x = s[0] & 0x7fff_ffff ^ s[1] ^ s[2];
        let x = x ^ x << 1;
        let y = s[3] ^ s[3] >> 1 ^ x;
        s = [s[1], s[2], x ^ y << 10, y];
        if y % 2 == 1 {
            s[1] ^= 0x8f70_11ee;
            s[2] ^= 0xfc78_ff1f;
        }
        let sum = s[0].wrapping_add(s[2] >> 8);
        s[3] ^ sum ^ if sum % 2 == 1 { 0x3793_fdff } else { 0 }
    };
    std::iter::repeat_with(next).skip(8)
}

pub(super) fn coefficients(field: Field, key: u16, density: u8, count: usize) -> Vec<u8> {
    let mut draws = tinymt(key.into());
    let next = |_| {
        if density < 15 && draws.next().unwrap() % 16 > density.into() {
            0
        } else if field == Field::Gf2 {
            1
        } else {
            draws.by_ref().map(|draw| draw as u8).find(|&byte| byte != 0).unwrap()
        }
    };
    (0..count).map(next).collect()
}

pub(super) fn symbols(flow: u8, datagram: &[u8], size: usize) -> Vec<Vec<u8>> {
    let mut framed = [&[flow][..], &(datagram.len() as u16).to_be_bytes(), datagram].concat();
    framed.resize(framed.len().next_multiple_of(size), 0);
    framed.chunks(size).map(<[u8]>::to_vec).collect()
}

/// A repair packet, as its header describes it.
#[derive(Clone, Copy)]
pub(super) struct Repair {
    pub(super) field: Field,
    pub(super) key: u16,
    pub(super) density: u8,
    pub(super) esi: u32,
    pub(super) symbols: u16,
}

impl Repair {
    pub(super) fn packet(self, window: &[Vec<u8>]) -> Vec<u8> {
        let is_plain_xor = self.field == Field::Gf2 && self.density == 15;
        let mut packet = if is_plain_xor { 0 } else { self.key }.to_be_bytes().to_vec();
        packet.extend((u16::from(self.density) << 12 | window.len() as u16).to_be_bytes());
        packet.extend(self.esi.to_be_bytes());
        for row in self.rows(window.len()) {
            let mut sum = vec![0; window[0].len()];
            window.iter().zip(row).for_each(|(source, c)| add_multiple(&mut sum, source, c));
            packet.extend(sum);
        }
        packet
    }

    pub(super) fn rows(self, count: usize) -> impl Iterator<Item = Vec<u8>> {
        let keys = (0..self.symbols).map(move |index| self.key.wrapping_add(index));
        keys.map(move |key| coefficients(self.field, key, self.density, count))
    }
}

/// Every equation of a whole stream, each over all its symbols.
pub(super) struct Elimination {
    /// For each column, the row that has its pivot there.
    rows: Vec<Option<Vec<u8>>>,
}

impl Elimination {
    pub(super) fn new(symbols: usize) -> Self {
        Self { rows: vec![None; symbols] }
    }

    /// Adds the equation that has these coefficients from column `first` on.
    pub(super) fn add(&mut self, first: usize, coefficients: &[u8]) {
        let mut new = vec![0; self.rows.len()];
        new[first..][..coefficients.len()].copy_from_slice(coefficients);
        for (column, row) in self.rows.iter().enumerate() {
            if let Some(row) = row {
                let factor = new[column];
                add_multiple(&mut new, row, factor);
            }
        }
        // The last column and not the first, as the library has it.
        let Some(pivot) = new.iter().rposition(|&c| c != 0) else { return };
        let inverse = (1..=255).find(|&inverse| multiply(inverse, new[pivot]) == 1).unwrap();
        for c in &mut new {
            *c = multiply(*c, inverse);
        }
        for row in self.rows.iter_mut().flatten() {
            let factor = row[pivot];
            add_multiple(row, &new, factor);
        }
        self.rows[pivot] = Some(new);
    }

    pub(super) fn determines(&self, column: usize) -> bool {
        self.rows[column].as_ref().is_some_and(|row| row[..column].iter().all(|&c| c == 0))
    }
}

/// Figures 9 and 10 of RFC 8681, which are for seed 1.
pub(super) const RAND256: [u8; 50] = [
    37, 225, 177, 176, 21, 246, 54, 139, 168, 237, 211, 187, 62, 190, 104, 135, 210, 99, 176, 11,
    207, 35, 40, 113, 179, 214, 254, 101, 212, 211, 226, 41, 234, 232, 203, 29, 194, 211, 112, 107,
    217, 104, 197, 135, 23, 89, 210, 252, 109, 166,
];
pub(super) const RAND16: [u8; 50] = [
    5, 1, 1, 0, 5, 6, 6, 11, 8, 13, 3, 11, 14, 14, 8, 7, 2, 3, 0, 11, 15, 3, 8, 1, 3, 6, 14, 5, 4,
    3, 2, 9, 10, 8, 11, 13, 2, 3, 0, 11, 9, 8, 5, 7, 7, 9, 2, 12, 13, 6,
];
