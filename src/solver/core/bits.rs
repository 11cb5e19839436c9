//! Gauss-Jordan elimination on the lines' equation bits, by the method of the Four Russians.
//!
//! A block of lines is first reduced within itself. Every other line then needs one sum of the
//! block's lines, which it puts together from a few tables in a single pass.

use std::ops::Range;

use multiversion::multiversion;

use super::lane::{LANE_WORDS, Words, xor};
use super::{Core, Layout};

const TABLES: usize = 4;

/// The most lines in a table. With more, the tables of a wide core would leave the cache.
const MOST_MEMBERS: usize = 6;

/// The equation bit that a line is the only one to keep. The mask is zero for a free line.
#[derive(Clone, Copy, Default)]
struct Column {
    word: usize,
    mask: u64,
}

impl Column {
    #[inline(always)]
    fn is_in(self, line: &[Words]) -> bool {
        line.as_flattened()[self.word] & self.mask != 0
    }
}

impl Core {
    pub(super) fn eliminate_bits(&mut self) {
        self.bound.clear();
        self.free.clear();
        let Layout { equations, targets, end } = self.layout;
        let (lines, width) = (self.lines.as_chunks_mut::<LANE_WORDS>().0, end / LANE_WORDS);
        let size = lines.len() / width;
        // Filling a table pays if it has far fewer entries than there are lines.
        let members = (size.ilog2().saturating_sub(3) as usize).clamp(2, MOST_MEMBERS);
        for first in (0..size).step_by(TABLES * members) {
            let (before, rest) = lines.split_at_mut(first * width);
            let (block, after) = rest.split_at_mut(rest.len().min(TABLES * members * width));
            let mut columns = [[Column::default(); MOST_MEMBERS]; TABLES];
            for line in 0..block.len() / width {
                let bits = &block[line * width..].as_flattened()[equations..targets];
                let Some(word) = bits.iter().position(|&word| word != 0) else {
                    self.free.push(first + line);
                    continue;
                };
                let bit = bits[word].trailing_zeros();
                self.bound.push((first + line, self.rows[64 * word + bit as usize]));
                let column = Column { word: equations + word, mask: 1 << bit };
                columns[line / members][line % members] = column;
                clear_column(block, width, line, column);
            }
            if columns.as_flattened().iter().any(|column| column.mask != 0) {
                let block =
                    Block { lines: block, width, members, columns, used: used_lanes(block, width) };
                block.fill_tables(&mut self.tables);
                clear_columns(before, &block, &self.tables);
                clear_columns(after, &block, &self.tables);
            }
        }
    }
}

/// Lines that are reduced among themselves, `members` for each table.
struct Block<'a> {
    lines: &'a [Words],
    width: usize,
    members: usize,
    columns: [[Column; MOST_MEMBERS]; TABLES],
    used: Range<usize>,
}

/// The lanes outside which all `lines` are zero. That is about half of them, since equation bits
/// are cleared from the front as target bits fill up from the front.
fn used_lanes(lines: &[Words], width: usize) -> Range<usize> {
    let is_used =
        |&lane: &usize| lines[lane..].iter().step_by(width).any(|words| *words != [0; LANE_WORDS]);
    (0..width).find(is_used).unwrap_or(0)..(0..width).rfind(is_used).map_or(0, |last| last + 1)
}

impl Block<'_> {
    /// Entry `i` of a table is the sum of the members that the bits of `i` name.
    fn fill_tables(&self, tables: &mut Vec<Words>) {
        let len = self.used.len();
        tables.resize(tables.len().max((TABLES * len) << self.members), [0; LANE_WORDS]);
        let groups = self.lines.chunks(self.members * self.width).chain(std::iter::repeat(&[][..]));
        for (table, group) in tables.chunks_exact_mut(len << self.members).zip(groups).take(TABLES)
        {
            table[..len].fill([0; LANE_WORDS]);
            for (member, line) in group.chunks_exact(self.width).enumerate() {
                let (without, with) = table.split_at_mut(len << member);
                for (sum, entry) in with.chunks_exact_mut(len).zip(without.chunks_exact(len)) {
                    for ((sum, entry), addend) in
                        sum.iter_mut().zip(entry).zip(&line[self.used.clone()])
                    {
                        *sum = xor(*entry, *addend);
                    }
                }
            }
        }
    }
}

/// Adds line `pivot` to every other line that has its column.
#[multiversion(targets("x86_64+avx2"))]
fn clear_column(lines: &mut [Words], width: usize, pivot: usize, column: Column) {
    let (before, rest) = lines.split_at_mut(pivot * width);
    let (pivot, after) = rest.split_at_mut(width);
    for line in before.chunks_exact_mut(width).chain(after.chunks_exact_mut(width)) {
        // A branch would be mispredicted half the time.
        let mask = u64::from(column.is_in(line)).wrapping_neg();
        for (words, addend) in line.iter_mut().zip(&*pivot) {
            *words = xor(*words, addend.map(|word| word & mask));
        }
    }
}

/// Clears the block's columns from `lines`.
#[multiversion(targets("x86_64+avx2", "x86_64+avx512f"))]
fn clear_columns(lines: &mut [Words], block: &Block<'_>, tables: &[Words]) {
    let len = block.used.len();
    for line in lines.chunks_exact_mut(block.width) {
        let mut entries = [&tables[..0]; TABLES];
        for (table, (entry, columns)) in entries.iter_mut().zip(&block.columns).enumerate() {
            let mut index = table;
            for column in columns[..block.members].iter().rev() {
                index = index << 1 | usize::from(column.is_in(line));
            }
            *entry = &tables[index * len..][..len];
        }
        let [a, b, c, d] = entries;
        for (i, words) in line[block.used.start..][..len].iter_mut().enumerate() {
            *words = xor(xor(*words, a[i]), xor(xor(b[i], c[i]), d[i]));
        }
    }
}
