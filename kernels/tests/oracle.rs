//! Every kernel against bit-by-bit arithmetic, with guard bytes around each output.

use fecund_kernels::{Bank, Kernel, Program, Slot, Step, Strips, Symbols, Workspace, gf256};

const GUARD: usize = 64;

/// Shift-and-add multiplication, sharing no table with the crate.
fn naive_mul(a: u8, b: u8) -> u8 {
    let (mut a, mut product) = (u32::from(a), 0);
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
    (0..=257).chain([511, 640, 767, 768, 769, 1280, 1316, 1317, 2049, 4200])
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
        let (avx2, gfni) = (is_x86_feature_detected!("avx2"), is_x86_feature_detected!("gfni"));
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
    #[cfg(target_arch = "aarch64")]
    assert_eq!(names, ["neon", "portable"]);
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
            let (mut added, mut set) = (before.clone(), before.clone());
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
        let (source, coefficients) = (random.input(len), random.bytes(5));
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

const SYMBOLS: usize = 8;

/// Reads all three banks, and writes the repair and scratch banks.
fn random_program(random: &mut Random, dense: bool) -> Program {
    let bank = |bank| (0..SYMBOLS as u32).map(move |index| Slot::new(bank, index));
    let sources: Vec<_> = bank(Bank::Source).collect();
    let mut program = Program::default();
    program.reset(SYMBOLS as u32, SYMBOLS as u32);
    let mut writable: Vec<_> = (0..3).map(|_| program.scratch()).collect();
    program.dot(&writable, &[], &sources, &random.bytes(3 * SYMBOLS));
    writable.extend(bank(Bank::Repair));
    let all = [&sources[..], &writable[..]].concat();
    let pick = |random: &mut Random, from: &[Slot]| from[random.below(from.len())];
    for step in 0..12 {
        let count = random.below(6);
        match if dense { 0 } else { step % 3 } {
            0 => {
                writable.rotate_left(random.below(11));
                let (outputs, others) = writable.split_at(1 + random.below(4));
                let bases = [&[], outputs, &sources[..outputs.len()]][random.below(3)];
                let inputs: Vec<_> = (0..count).map(|_| pick(random, others)).collect();
                program.dot(outputs, bases, &inputs, &random.bytes(count * outputs.len()));
            }
            1 => {
                let inputs: Vec<_> = (0..count).map(|_| pick(random, &all)).collect();
                program.xor(pick(random, &writable), &inputs);
            }
            _ => {
                let pair = |_| [pick(random, &all), pick(random, &writable)];
                program.horner(&(0..count).map(pair).collect::<Vec<_>>());
            }
        }
    }
    program
}

/// Runs a program on one byte of each symbol.
fn run_naively(steps: &[Step], banks: &mut [[u8; SYMBOLS]; 3]) {
    let get = |banks: &[[u8; SYMBOLS]; 3], slot: &Slot| banks[slot.bank_number()][slot.index()];
    for step in steps.iter().rev() {
        match *step {
            Step::Xor { output, sources } => {
                let sum = sources.iter().fold(0, |sum, slot| sum ^ get(banks, slot));
                banks[output.bank_number()][output.index()] = sum;
            }
            Step::Horner { pairs } => {
                let mut running = 0;
                for [source, sum] in pairs {
                    running = naive_mul(running, 2) ^ get(banks, source);
                    banks[sum.bank_number()][sum.index()] ^= running;
                }
            }
            Step::Dot { outputs, bases, sources, coefficients } => {
                for (o, output) in outputs.iter().enumerate() {
                    let mut sum = bases.get(o).map_or(0, |slot| get(banks, slot));
                    for (s, source) in sources.iter().enumerate() {
                        sum ^= naive_mul(get(banks, source), coefficients[s * outputs.len() + o]);
                    }
                    banks[output.bank_number()][output.index()] = sum;
                }
            }
        }
    }
}

#[test]
fn programs_on_any_strips_and_splits() {
    let mut random = Random(5);
    let mut workspace = Workspace::default();
    for (size, dense) in lengths().skip(1).flat_map(|size| [(size, false), (size, true)]) {
        let program = random_program(&mut random, dense);
        let steps: Vec<_> = program.steps_backwards().collect();
        let (source, before) = (random.input(SYMBOLS * size), random.buffer(SYMBOLS * size));
        let mut expected = before.clone();
        for column in 0..size {
            let read = |buffer: &Guarded| std::array::from_fn(|i| buffer.get()[i * size + column]);
            let mut banks = [read(&source), read(&before), [0; SYMBOLS]];
            run_naively(&steps, &mut banks);
            for (i, byte) in banks[1].into_iter().enumerate() {
                expected.get_mut()[i * size + column] = byte;
            }
        }
        for kernel in Kernel::available() {
            for (width, cut) in [(usize::MAX, 0), (random.below(800), random.below(size))] {
                let strips = Strips {
                    width,
                    prefetch: random.below(2) == 0,
                    read_ahead: random.below(2) == 0,
                };
                let mut repair = before.clone();
                let sources = Symbols::shared(source.get(), size).split_at(cut);
                let repairs = Symbols::exclusive(repair.get_mut(), size).split_at(cut);
                kernel.run(&program, sources.1, repairs.1, &mut workspace, strips);
                kernel.run(&program, sources.0, repairs.0, &mut workspace, strips);
                assert_eq!(repair, expected, "{kernel}, size {size}, {strips:?}, cut {cut}");
            }
        }
    }
}

fn copy_program() -> Program {
    let mut program = Program::default();
    program.reset(2, 1);
    program.xor(Slot::new(Bank::Repair, 0), &[Slot::new(Bank::Source, 1)]);
    program
}

fn run(program: &Program, source: Symbols, repair: Symbols) {
    let strips = Strips { width: 64, prefetch: false, read_ahead: false };
    Kernel::best().run(program, source, repair, &mut Workspace::default(), strips);
}

#[test]
#[should_panic(expected = "too few symbols")]
fn a_short_buffer_is_caught() {
    run(&copy_program(), Symbols::shared(&[0; 7], 4), Symbols::exclusive(&mut [0; 4], 4));
}

#[test]
#[should_panic(expected = "writes a shared buffer")]
fn a_write_to_a_shared_buffer_is_caught() {
    run(&copy_program(), Symbols::shared(&[0; 8], 4), Symbols::shared(&[0; 4], 4));
}

#[test]
fn a_refused_operation_leaves_the_program_sound() {
    let mut program = copy_program();
    for slot in [Slot::NONE, Slot::new(Bank::Source, 2), Slot::new(Bank::Scratch, 0)] {
        let attempt =
            std::panic::AssertUnwindSafe(|| program.xor(Slot::new(Bank::Repair, 0), &[slot]));
        assert!(std::panic::catch_unwind(attempt).is_err());
    }
    program
        .xor(Slot::new(Bank::Repair, 0), &[Slot::new(Bank::Repair, 0), Slot::new(Bank::Source, 0)]);
    let mut repair = [0];
    run(&program, Symbols::shared(&[1, 2], 1), Symbols::exclusive(&mut repair, 1));
    assert_eq!(repair, [3]);
}
