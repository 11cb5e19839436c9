//! Additive FFTs of any size, over GF(256) or GF(2^16), as a list of moves on rows of scratch.
//!
//! A *row* holds one strip of a symbol. A *butterfly* with the factor `t` turns two rows `a` and
//! `b` into `a + t·b` and `a + t·b + b`. A move does up to three levels of them, on eight rows and
//! along their whole length, so that each symbol is read or written once, and in order.

mod lookahead;
mod loops;
mod run;

pub(crate) use run::Transform;

/// The factors of up to three levels of butterflies: that of the widest, the two of the next, and
/// the four between neighbours. Like all factors here they are [elements](crate::gf65536).
pub type Factors = [u16; 7];

/// One step of a [transform](crate::Program::transform).
///
/// Reads take the next sources, one for each bit of `present`, into the eight rows from `row` on.
/// The rows of the other bits become zeros. Writes do the reverse with the next outputs. Each
/// symbol is multiplied by its scale on the way.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Move {
    /// Reads symbols over GF(256), and undoes three levels of butterflies.
    ReadBytes { row: u32, present: u8, factors: Factors },
    /// Does three levels of butterflies, and writes symbols over GF(256). It spoils the rows.
    WriteBytes { row: u32, present: u8, factors: Factors },
    /// Reads symbols of Leopard's words. A last line of under 64 bytes is split in half too.
    ReadWords { row: u32, present: u8 },
    /// Writes such symbols. It spoils the rows.
    WriteWords { row: u32, present: u8 },
    /// Does or undoes 1 to 3 `levels` of butterflies, between runs of `2^run_bits` rows.
    Butterflies { row: u32, run_bits: u8, levels: u8, is_inverse: bool, factors: Factors },
    /// Undoes butterflies with the first factors, and does them with the second, in one go.
    Turn { row: u32, run_bits: u8, levels: u8, factors: [[u8; 7]; 2] },
    /// `to = factor · from` on runs of `rows`, added to what is there if it `adds`.
    Multiply { from: u32, to: u32, rows: u32, factor: u16, adds: bool },
    /// Makes row `to` the sum of eight rows times their factors, added likewise.
    Combine { from: u32, to: u32, factors: [u16; 8], adds: bool },
    /// On `2^bits` rows, at least eight: row `i` becomes the sum of row `i + 2^j` times
    /// `slopes[j % 8]`, over the bits `j` that `i` lacks.
    Differentiate { row: u32, bits: u8, slopes: [u8; 8] },
    /// Fills rows with zeros.
    Clear { row: u32, rows: u32 },
}

/// What a list of moves takes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Needs {
    pub(crate) sources: usize,
    pub(crate) outputs: usize,
    pub(crate) rows: usize,
    /// The rows that it goes over, in all.
    pub(crate) visits: usize,
}

impl Needs {
    const MOST_ROWS: u64 = 1 << 24;

    /// # Panics
    /// If a move is malformed, or reaches absurdly far.
    pub(crate) fn of(moves: &[Move]) -> Self {
        let mut needs = Self::default();
        for &step in moves {
            let (first, rows) = match step {
                Move::ReadBytes { row, present, .. } | Move::ReadWords { row, present } => {
                    needs.sources += present.count_ones() as usize;
                    (row, 8)
                }
                Move::WriteBytes { row, present, .. } | Move::WriteWords { row, present } => {
                    needs.outputs += present.count_ones() as usize;
                    (row, 8)
                }
                Move::Butterflies { row, run_bits, levels, .. }
                | Move::Turn { row, run_bits, levels, .. } => {
                    assert!((1..=3).contains(&levels) && run_bits < 24, "malformed move");
                    (row, 1 << (run_bits + levels))
                }
                Move::Multiply { from, to, rows, .. } => (from.max(to), rows),
                Move::Combine { from, to, .. } => (from.max(to), 8),
                Move::Differentiate { row, bits, .. } => {
                    assert!((3..24).contains(&bits), "malformed move");
                    (row, 1 << bits)
                }
                Move::Clear { row, rows } => (row, rows),
            };
            let end = u64::from(first) + u64::from(rows);
            assert!(end <= Self::MOST_ROWS, "too many rows");
            needs.rows = needs.rows.max(end as usize);
            needs.visits = needs.visits.saturating_add(rows as usize);
        }
        needs
    }
}
