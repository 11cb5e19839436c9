//! Transforms of every move, against running them on one element at a time.

use fecund_kernels::{
    Bank, Kernel, Move, Plan, Slot, Strips, SymbolList, Symbols, Workspace, gf65536,
};

use super::{Random, lengths, naive_mul};

const ROWS: usize = 64;

/// Leopard's Cantor basis, as polynomials modulo x^16 + x^5 + x^3 + x^2 + 1.
const BASIS: [u16; 16] = [
    0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012, 0x6C98, 0x10D8, 0x6A72, 0xB900,
    0xFDB8, 0xFB34, 0xFF38, 0x991E,
];

fn polynomial(number: u16) -> u16 {
    (0..16).filter(|bit| number >> bit & 1 == 1).fold(0, |sum, bit| sum ^ BASIS[bit])
}

/// Shift-and-add multiplication of polynomials.
fn naive_word_mul(a: u16, b: u16) -> u16 {
    let step =
        |product: u16, bit: usize| (product << 1) ^ ((product >> 15) * 0x2D) ^ ((b >> bit & 1) * a);
    (0..16).rev().fold(0, step)
}

fn polynomial_of_element(element: u16) -> u16 {
    polynomial(gf65536::number(element))
}

#[test]
#[cfg_attr(miri, ignore = "it would take hours")]
fn elements_are_leopards_field_with_the_bytes_inside() {
    let mut random = Random(1);
    for a in 0..=u16::MAX {
        let b = random.below(1 << 16) as u16;
        assert_eq!(gf65536::element(gf65536::number(a)), a);
        let expected = naive_word_mul(polynomial_of_element(a), polynomial_of_element(b));
        assert_eq!(polynomial_of_element(gf65536::mul(a, b)), expected);
        assert_eq!(gf65536::mul(a >> 8, a & 255), naive_mul((a >> 8) as u8, a as u8).into());
    }
}

/// Some of every move, between reading all rows and writing them. Also the sources and the outputs.
fn random_moves(random: &mut Random, has_words: bool) -> (Vec<Move>, [usize; 2]) {
    let mut moves = Vec::new();
    let mut counts = [0, 0];
    let factor = |random: &mut Random, bound: usize| random.below(bound) as u16;
    for (side, count) in counts.iter_mut().enumerate() {
        for row in (0..ROWS as u32).step_by(8) {
            let present = random.below(300).min(255) as u8;
            let factors = [(); 7].map(|()| factor(random, 256));
            *count += present.count_ones() as usize;
            moves.push(match (side, has_words) {
                (0, false) => Move::ReadBytes { row, present, factors },
                (0, true) => Move::ReadWords { row, present },
                (_, false) => Move::WriteBytes { row, present, factors },
                (_, true) => Move::WriteWords { row, present },
            });
        }
        for step in 0..if side == 0 { 10 } else { 0 } {
            let bound = if has_words && random.below(3) > 0 { 1 << 16 } else { 256 };
            let [row, other] = [0, 32].map(|first| first + random.below(24) as u32);
            let is_set = random.below(2) == 0;
            moves.push(match step {
                0 => Move::Clear { row, rows: 2 },
                2 | 7 => {
                    let factor = if random.below(3) == 0 { 1 } else { factor(random, bound) };
                    Move::Multiply { from: row, to: other, rows: 5, factor, adds: is_set }
                }
                4 if has_words => {
                    let factors = [(); 8].map(|()| factor(random, bound));
                    Move::Combine { from: other, to: row, factors, adds: is_set }
                }
                3 => Move::Turn {
                    row,
                    run_bits: random.below(3) as u8,
                    levels: 1 + random.below(3) as u8,
                    factors: [(); 2].map(|()| [(); 7].map(|()| random.below(256) as u8)),
                },
                5 => {
                    let slopes = [(); 8].map(|()| if is_set { 1 } else { random.below(256) as u8 });
                    Move::Differentiate { row, bits: 3 + random.below(3) as u8, slopes }
                }
                _ => Move::Butterflies {
                    row,
                    run_bits: random.below(3) as u8,
                    levels: 1 + random.below(3) as u8,
                    is_inverse: is_set,
                    factors: [(); 7].map(|()| factor(random, bound)),
                },
            });
        }
    }
    (moves, counts)
}

/// One column of each row, and the product of a value with a factor.
struct Column {
    rows: [u16; ROWS],
    mul: fn(u16, u16) -> u16,
}

impl Column {
    fn butterflies(
        &mut self,
        row: u32,
        [run_bits, levels]: [u8; 2],
        is_inverse: bool,
        factors: [u16; 7],
    ) {
        let rows = &mut self.rows[row as usize..][..1 << (run_bits + levels)];
        for step in 0..levels {
            let depth = if is_inverse { levels - 1 - step } else { step };
            let distance = rows.len() >> (depth + 1);
            for (group, &factor) in rows.chunks_mut(2 * distance).zip(&factors[(1 << depth) - 1..])
            {
                let (lows, highs) = group.split_at_mut(distance);
                for (low, high) in lows.iter_mut().zip(highs) {
                    *high ^= if is_inverse { *low } else { 0 };
                    *low ^= (self.mul)(*high, factor);
                    *high ^= if is_inverse { 0 } else { *low };
                }
            }
        }
    }

    /// The outputs of the moves.
    fn run(&mut self, moves: &[Move], scales: &[u16], sources: &[u16]) -> Vec<u16> {
        let mut scales = scales.iter();
        let mut sources = sources.iter();
        let mut outputs = Vec::new();
        let mul = self.mul;
        for &step in moves {
            if let Move::WriteBytes { row, factors, .. } = step {
                self.butterflies(row, [0, 3], false, factors);
            }
            let before = self.rows;
            match step {
                Move::ReadBytes { row, present, .. } | Move::ReadWords { row, present } => {
                    for (i, value) in self.rows[row as usize..][..8].iter_mut().enumerate() {
                        *value = match present >> i & 1 {
                            0 => 0,
                            _ => mul(*sources.next().unwrap(), *scales.next().unwrap()),
                        };
                    }
                }
                Move::WriteBytes { row, present, .. } | Move::WriteWords { row, present } => {
                    let rows = (0..8).filter(|i| present >> i & 1 == 1);
                    outputs.extend(
                        rows.map(|i| mul(before[row as usize + i], *scales.next().unwrap())),
                    );
                }
                Move::Butterflies { row, run_bits, levels, is_inverse, factors } => {
                    self.butterflies(row, [run_bits, levels], is_inverse, factors)
                }
                Move::Turn { row, run_bits, levels, factors: [undone, done] } => {
                    self.butterflies(row, [run_bits, levels], true, undone.map(u16::from));
                    self.butterflies(row, [run_bits, levels], false, done.map(u16::from));
                }
                Move::Multiply { from, to, rows, factor, adds } => {
                    for (from, to) in (from as usize..).zip(to as usize..).take(rows as usize) {
                        self.rows[to] = (u16::from(adds) * before[to]) ^ mul(before[from], factor);
                    }
                }
                Move::Combine { from, to, factors, adds } => {
                    let terms =
                        before[from as usize..].iter().zip(factors).map(|(&a, b)| mul(a, b));
                    let base = u16::from(adds) * before[to as usize];
                    self.rows[to as usize] = terms.fold(base, |sum, term| sum ^ term);
                }
                Move::Differentiate { row, bits, slopes } => {
                    for i in 0..1 << bits {
                        let lacking = (0..usize::from(bits)).filter(|j| i >> j & 1 == 0);
                        let terms = lacking
                            .map(|j| mul(before[row as usize + i + (1 << j)], slopes[j].into()));
                        self.rows[row as usize + i] = terms.fold(0, |sum, term| sum ^ term);
                    }
                }
                Move::Clear { row, rows } => self.rows[row as usize..][..rows as usize].fill(0),
            }
            if let Move::ReadBytes { row, factors, .. } = step {
                self.butterflies(row, [0, 3], true, factors);
            }
        }
        outputs
    }
}

/// Each column of a symbol of `size` bytes, of which `bytes` is the start. Words are polynomials.
fn columns(bytes: &[u8], size: usize, has_words: bool) -> Vec<u16> {
    let mut padded = bytes.to_vec();
    padded.resize(size, 0);
    if !has_words {
        return padded.into_iter().map(u16::from).collect();
    }
    let pairs = padded.chunks(64).flat_map(|line| line.iter().zip(&line[line.len() / 2..]));
    pairs.map(|(&low, &high)| polynomial(u16::from_le_bytes([low, high]))).collect()
}

/// A plan of some moves, with its sources and what it makes of each of their columns.
struct Case {
    plan: Plan,
    symbols: Vec<Vec<u8>>,
    expected: Vec<Vec<u16>>,
}

/// One source in `short_one_in` is short.
fn case(
    random: &mut Random,
    moves: &[Move],
    [sources, outputs]: [usize; 2],
    size: usize,
    short_one_in: usize,
) -> Case {
    let has_words = matches!(moves[0], Move::ReadWords { .. });
    let bound = [0, 256, if has_words { 1 << 16 } else { 256 }][random.below(3)];
    let scales = Vec::from_iter((0..sources + outputs).map(|_| random.below(bound).max(1) as u16));
    let bank =
        |bank, count: usize| Vec::from_iter((0..count as u32).map(|index| Slot::new(bank, index)));
    let mut plan = Plan::default();
    plan.reset(sources as u32, outputs as u32);
    plan.transform(&bank(Bank::Repair, outputs), &bank(Bank::Source, sources), &scales, moves);

    let symbols = Vec::from_iter((0..sources).map(|_| {
        let len = if random.below(short_one_in) == 1 { random.below(size) } else { size };
        random.bytes(len)
    }));
    let inputs = Vec::from_iter(symbols.iter().map(|symbol| columns(symbol, size, has_words)));
    let mul = match has_words {
        true => |value, factor| naive_word_mul(value, polynomial_of_element(factor)),
        false => |value, factor| naive_mul(value as u8, factor as u8).into(),
    };
    let expected = Vec::from_iter((0..inputs[0].len()).map(|at| {
        let sources = Vec::from_iter(inputs.iter().map(|input| input[at]));
        Column { rows: [0; ROWS], mul }.run(moves, &scales, &sources)
    }));
    Case { plan, symbols, expected }
}

fn check(random: &mut Random, size: usize, has_words: bool) {
    let (moves, counts @ [_, outputs]) = random_moves(random, has_words);
    let Case { plan, symbols, expected } = case(random, &moves, counts, size, 12);
    for kernel in Kernel::available() {
        let mut buffers = Vec::from_iter((0..outputs).map(|_| random.buffer(size)));
        let before = Vec::from_iter(buffers.iter().map(|buffer| buffer.all.clone()));
        let [mut first, mut second] = [SymbolList::default(), SymbolList::default()];
        let mut source = first.begin(0, size);
        let mut repair = second.begin(0, size);
        symbols.iter().enumerate().for_each(|(index, symbol)| source.set(index, symbol));
        for (index, buffer) in buffers.iter_mut().enumerate() {
            repair.set_mut(index, &mut buffer.all[buffer.start..][..size]);
        }
        let strips = Strips { width: random.below(2 * size), ..Strips::default() };
        kernel.run(&plan, source.finish(), repair.finish(), &mut Workspace::default(), strips);
        for (index, (buffer, before)) in buffers.iter().zip(before).enumerate() {
            let start = buffer.start;
            let end = buffer.start + size;
            let found = columns(&buffer.all[start..end], size, has_words);
            assert!(
                found.iter().eq(expected.iter().map(|column| &column[index])),
                "{kernel}, {size} bytes"
            );
            assert!(buffer.all[..start] == before[..start] && buffer.all[end..] == before[end..]);
        }
    }
}

#[test]
fn transforms_of_bytes_at_every_length() {
    let mut random = Random(2);
    lengths().filter(|&size| size > 0).for_each(|size| check(&mut random, size, false));
}

#[test]
fn transforms_of_words_at_every_length() {
    let mut random = Random(3);
    lengths()
        .filter(|size| size % 2 == 0 && *size > 0)
        .for_each(|size| check(&mut random, size, true));
}

/// Such outputs can serve as the first rows, unless a move reaches past them or comes back to one.
#[test]
#[cfg_attr(miri, ignore = "it would take hours")]
fn transforms_into_aligned_outputs_that_follow_one_another() {
    let mut random = Random(4);
    for round in 0..48 {
        let size = 64 * (1 + random.below(3));
        let has_words = round % 2 == 0;
        let outputs = [ROWS, ROWS, 32, 8][round / 2 % 4];
        let (mut moves, [sources, _]) = random_moves(&mut random, has_words);
        moves.truncate(moves.len() - (ROWS - outputs) / 8);
        for step in &mut moves {
            if let Move::WriteBytes { present, .. } | Move::WriteWords { present, .. } = step {
                *present = u8::MAX;
            }
        }
        if round % 3 == 0 {
            moves.push(Move::Clear { row: 3, rows: 1 });
        }
        let Case { plan, symbols, expected } =
            case(&mut random, &moves, [sources, outputs], size, 1);
        let source = symbols.concat();
        let mut memory = random.bytes(outputs * size + 64);
        let start = memory.as_ptr().addr().wrapping_neg() % 64;
        let repair = &mut memory[start..][..outputs * size];
        for kernel in Kernel::available() {
            repair.fill(0xEE);
            let strips = Strips { width: size, ..Strips::default() };
            let source = Symbols::shared(&source, size);
            let output = Symbols::exclusive(repair, size);
            kernel.run(&plan, source, output, &mut Workspace::default(), strips);
            for (index, symbol) in repair.chunks(size).enumerate() {
                let found = columns(symbol, size, has_words);
                assert!(
                    found.iter().eq(expected.iter().map(|column| &column[index])),
                    "{kernel}, round {round}"
                );
            }
        }
    }
}

#[test]
#[should_panic = "malformed move"]
fn a_malformed_move_is_caught() {
    Plan::default().transform(
        &[],
        &[],
        &[],
        &[Move::Differentiate { row: 0, bits: 2, slopes: [1; 8] }],
    );
}
