//! Additive FFTs of any size, over GF(256) or GF(2^16), as a list of moves on rows of scratch.
//!
//! An FFT turns a polynomial's coefficients into its values at many points. In a field where
//! `1 + 1 = 0`, the points below `2^j` are closed under addition, and one polynomial `s` is zero on
//! just those. So `s` is constant on each aligned run of `2^j` points, and there `a + s·b` is the
//! shorter polynomial `a + t·b`. Each level of the FFT halves the runs in that way, with one product
//! for each pair of coefficients (Lin, Chung and Han). The inverse undoes the levels in turn.
//!
//! The caller chooses the moves and their factors. This module only carries them out.
//!
//! A *row* holds one strip of a symbol. A *butterfly* with the factor `t` turns two rows `a` and
//! `b` into `a + t·b` and `a + t·b + b`. A move does up to three levels of them, on eight rows and
//! along their whole length, so that each symbol is read or written once, and in order.

mod directory;
mod loops;
mod run;

pub(crate) use run::Transform;

/// The factors of up to three levels of butterflies: that of the widest, the two of the next, and
/// the four between neighbours. Like all factors here they are [elements](crate::gf65536).
pub type Factors = [u16; 7];

/// One step of a [transform](crate::Plan::transform).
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

impl Move {
    /// Where its one or two runs of rows begin, and how many rows a run has at most.
    ///
    /// # Panics
    /// If it is malformed.
    #[inline]
    fn reach(self) -> ([u32; 2], u32) {
        match self {
            Self::ReadBytes { row, .. }
            | Self::ReadWords { row, .. }
            | Self::WriteBytes { row, .. }
            | Self::WriteWords { row, .. } => ([row; 2], 8),
            Self::Butterflies { row, run_bits, levels, .. }
            | Self::Turn { row, run_bits, levels, .. } => {
                assert!((1..=3).contains(&levels) && run_bits < 24, "malformed move");
                ([row; 2], 1 << (run_bits + levels))
            }
            Self::Multiply { from, to, rows, .. } => ([from, to], rows),
            Self::Combine { from, to, .. } => ([from, to], 8),
            Self::Differentiate { row, bits, .. } => {
                assert!((3..24).contains(&bits), "malformed move");
                ([row; 2], 1 << bits)
            }
            Self::Clear { row, rows } => ([row; 2], rows),
        }
    }
}

/// What a plan notes of one transform's moves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outline {
    pub(crate) count: usize,
    /// Whether the outputs' own memory may serve as the first rows.
    pub(crate) may_work_in_outputs: bool,
}

/// Whether each of the `outputs` is written from the row of its own number, which is then left
/// alone, and no run of rows goes on from those rows to others. The moves have [`Needs`].
pub(crate) fn leaves_rows_as_outputs(moves: &[Move], outputs: usize) -> bool {
    let mut written = 0;
    moves.iter().all(|&step| {
        let (firsts, rows) = step.reach();
        let is_apart = |first: u32| {
            let (first, end) = (first as usize, (first + rows) as usize);
            first >= outputs || (first >= written && end <= outputs)
        };
        let keeps_apart = firsts.into_iter().all(is_apart);
        let (Move::WriteBytes { row, present, .. } | Move::WriteWords { row, present }) = step
        else {
            return keeps_apart;
        };
        written += 8;
        keeps_apart && present == u8::MAX && row as usize + 8 == written
    })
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

    /// The room for the addresses of its symbols, and of the next strip's sources.
    pub(crate) fn directory_bytes(&self) -> usize {
        ((2 * self.sources + self.outputs) * size_of::<*mut u8>()).next_multiple_of(64)
    }

    /// # Panics
    /// If a move is malformed, or reaches absurdly far.
    pub(crate) fn of(moves: &[Move]) -> Self {
        let mut needs = Self::default();
        for &step in moves {
            match step {
                Move::ReadBytes { present, .. } | Move::ReadWords { present, .. } => {
                    needs.sources += present.count_ones() as usize;
                }
                Move::WriteBytes { present, .. } | Move::WriteWords { present, .. } => {
                    needs.outputs += present.count_ones() as usize;
                }
                _ => {}
            }
            let (firsts, rows) = step.reach();
            let end = u64::from(firsts[0].max(firsts[1])) + u64::from(rows);
            assert!(end <= Self::MOST_ROWS, "too many rows");
            needs.rows = needs.rows.max(end as usize);
            needs.visits = needs.visits.saturating_add(rows as usize);
        }
        needs
    }
}

/// The positions of the bits that are set.
#[inline(always)]
fn ones(mut bits: u8) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let position = (bits != 0).then(|| bits.trailing_zeros() as usize % 8);
        bits &= bits.wrapping_sub(1);
        position
    })
}
