//! Every kernel against bit-by-bit arithmetic, with guard bytes around each output.

mod plans;
mod row_sums;
mod transforms;

use fecund_kernels::{Caches, Kernel, gf256};

const GUARD: usize = 64;

/// Shift-and-add multiplication, sharing no table with the crate.
fn naive_mul(a: u8, b: u8) -> u8 {
    let mut a = u32::from(a);
    let mut product = 0;
    for bit in 0..8 {
        if b >> bit & 1 == 1 {
            product ^= a;
        }
        a <<= 1;
        if a & 0x100 != 0 {
            a ^= 0x11D;
        }
    }
    product as u8
}

fn naive_mul_add(output: &mut [u8], source: &[u8], coefficient: u8) {
    for (out, &byte) in output.iter_mut().zip(source) {
        *out ^= naive_mul(byte, coefficient);
    }
}

struct Random(u32);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(1664525).wrapping_add(1013904223);
        ((u64::from(self.0) * bound as u64) >> 32) as usize
    }

    fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.below(256) as u8).collect()
    }

    fn words(&mut self, len: usize) -> Vec<u64> {
        self.bytes(8 * len).as_chunks().0.iter().copied().map(u64::from_le_bytes).collect()
    }

    /// Random bytes at a random alignment, with random guards on both sides.
    fn buffer(&mut self, len: usize) -> Guarded {
        let start = GUARD + self.below(64);
        Guarded { all: self.bytes(start + len + GUARD), start, len }
    }

    /// The same without the trailing guard, so that a sanitizer sees a read past the end.
    fn input(&mut self, len: usize) -> Guarded {
        let start = self.below(64);
        Guarded { all: self.bytes(start + len), start, len }
    }
}

#[derive(Clone, PartialEq, Debug)]
struct Guarded {
    all: Vec<u8>,
    start: usize,
    len: usize,
}

impl Guarded {
    fn get(&self) -> &[u8] {
        &self.all[self.start..][..self.len]
    }

    fn get_mut(&mut self) -> &mut [u8] {
        &mut self.all[self.start..][..self.len]
    }
}

fn lengths() -> impl Iterator<Item = usize> {
    let all = (0..=257).chain([511, 640, 767, 768, 769, 1280, 1316, 1317, 2049, 4200]);
    // Miri is about a thousand times slower, and has only the portable kernel's 16 bytes.
    all.filter(|len| !cfg!(miri) || [0, 1, 2, 15, 16, 18, 64, 70].contains(len))
}

#[test]
fn the_expected_kernels_are_detected() {
    let names: Vec<_> = Kernel::available().map(Kernel::name).collect();
    println!("kernels: {names:?}");
    assert_eq!(names.last(), Some(&"portable"));
    assert_eq!(Kernel::best().name(), names[0]);
    assert_eq!(Kernel::from_name("mmx"), None);
    #[cfg(target_arch = "x86_64")]
    {
        let avx2 = is_x86_feature_detected!("avx2");
        let gfni = is_x86_feature_detected!("gfni");
        let avx512 = is_x86_feature_detected!("avx512bw");
        for (name, present) in [
            ("ssse3", is_x86_feature_detected!("ssse3")),
            ("avx2", avx2),
            ("avx2-gfni", avx2 && gfni),
            ("avx512", avx512),
            ("avx512-gfni", avx512 && gfni),
        ] {
            assert_eq!(Kernel::from_name(name).is_some(), present, "{name}");
        }
    }
    #[cfg(target_arch = "wasm32")]
    assert_eq!(names, ["simd128", "portable"]);
    #[cfg(target_arch = "aarch64")]
    {
        let has_sha3 = std::arch::is_aarch64_feature_detected!("sha3");
        assert_eq!(names.contains(&"neon-sha3"), has_sha3);
        assert!(names.contains(&"neon") && names.len() == 2 + usize::from(has_sha3));
    }
}

#[test]
fn scalar_arithmetic() {
    for a in 0..=255 {
        for b in 0..=255 {
            assert_eq!(gf256::mul(a, b), naive_mul(a, b));
        }
        assert_eq!(gf256::double(a), naive_mul(a, 2));
        if a != 0 {
            assert_eq!(naive_mul(a, gf256::inv(a)), 1);
            assert_eq!(gf256::exp(gf256::log(a) + 255), a);
        }
    }
}

#[test]
fn xor_of_any_number_of_sources() {
    let mut random = Random(1);
    for len in lengths() {
        for count in [0, 1, 2, 7, 33] {
            let inputs: Vec<_> = (0..count).map(|_| random.input(len)).collect();
            let sources: Vec<_> = inputs.iter().map(Guarded::get).collect();
            let before = random.buffer(len);
            let mut added = before.clone();
            let mut set = before.clone();
            set.get_mut().fill(0);
            for source in &sources {
                naive_mul_add(added.get_mut(), source, 1);
                naive_mul_add(set.get_mut(), source, 1);
            }
            for kernel in Kernel::available() {
                let mut output = before.clone();
                kernel.xor_add(output.get_mut(), &sources);
                assert_eq!(output, added, "{kernel}, {count} x {len}");
                kernel.xor(output.get_mut(), &sources);
                assert_eq!(output, set, "{kernel}, {count} x {len}");
            }
        }
    }
}

#[test]
fn copies_at_every_length() {
    let mut random = Random(10);
    for (len, kernel) in
        lengths().flat_map(|len| Kernel::available().map(move |kernel| (len, kernel)))
    {
        let source = random.input(len);
        let mut output = random.buffer(len);
        let mut grown = random.bytes(len % 70);
        let mut expected = output.clone();
        let joined = [&grown, source.get()].concat();
        expected.get_mut().copy_from_slice(source.get());
        kernel.copy(output.get_mut(), source.get());
        kernel.append(&mut grown, source.get());
        assert!(output == expected && grown == joined, "{kernel}, {len}");
    }
}

#[test]
fn mul_add_with_every_coefficient_at_every_length() {
    let mut random = Random(2);
    for len in lengths() {
        let mut source = random.input(len);
        if len == 256 {
            source.get_mut().copy_from_slice(&(0..=255).collect::<Vec<u8>>());
        }
        let before = random.buffer(len);
        for coefficient in 0..=255 {
            let mut expected = before.clone();
            naive_mul_add(expected.get_mut(), source.get(), coefficient);
            for kernel in Kernel::available() {
                let mut output = before.clone();
                kernel.mul_add(output.get_mut(), source.get(), coefficient);
                assert_eq!(output, expected, "{kernel}, {coefficient} x {len}");
            }
        }
    }
}

#[test]
fn mul_add_into_several_rows() {
    let mut random = Random(3);
    for len in lengths().skip(1) {
        let source = random.input(len);
        let coefficients = random.bytes(5);
        let before = random.buffer(5 * len);
        let mut expected = before.clone();
        for (row, &coefficient) in expected.get_mut().chunks_mut(len).zip(&coefficients) {
            naive_mul_add(row, source.get(), coefficient);
        }
        for kernel in Kernel::available() {
            let mut rows = before.clone();
            kernel.mul_add_rows(rows.get_mut(), source.get(), &coefficients);
            assert_eq!(rows, expected, "{kernel}, {len}");
        }
    }
}

#[test]
fn dot_of_every_shape() {
    let mut random = Random(4);
    for len in lengths() {
        for outputs in [1, 2, 3, 4, 5, 6, 7 + random.below(9)] {
            let count = if outputs > 6 { random.below(70) } else { random.below(6) };
            let inputs: Vec<_> = (0..count).map(|_| random.input(len)).collect();
            let sources: Vec<_> = inputs.iter().map(Guarded::get).collect();
            let coefficients = random.bytes(count * outputs);
            let before: Vec<_> = (0..outputs).map(|_| random.buffer(len)).collect();
            let mut expected = before.clone();
            for (i, &coefficient) in coefficients.iter().enumerate() {
                naive_mul_add(expected[i % outputs].get_mut(), sources[i / outputs], coefficient);
            }
            for kernel in Kernel::available() {
                let mut results = before.clone();
                let mut views: Vec<_> = results.iter_mut().map(Guarded::get_mut).collect();
                kernel.dot_add(&mut views, &sources, &coefficients);
                assert_eq!(results, expected, "{kernel}, {count} x {outputs} x {len}");
            }
        }
    }
}

#[test]
fn the_caches_have_plausible_sizes() {
    let Caches { second, last } = Caches::of_this_cpu();
    assert!((128 << 10..=128 << 20).contains(&second) && second <= last && last as u64 <= 4 << 30);
}
