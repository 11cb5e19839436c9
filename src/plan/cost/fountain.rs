//! The strategies of Raptor and RaptorQ, and the choice among them.

use fecund_kernels::Kernel;

use super::{Purpose, bit_product, cheapest, product};
use crate::plan::Transposer;

/// Received symbols that are tried beyond those that would just do. Each halves the chance of
/// having to look at more.
const SPARE_SYMBOLS: usize = 8;

/// The work of finding a nearly binary matrix grows with the square of this, and its memory too.
const LARGEST_NEARLY_BINARY: usize = 6000;

/// A block of a fountain code, whose symbols are sums of a few intermediate symbols.
#[derive(Clone, Copy)]
pub(crate) struct Fountain {
    pub(crate) kernel: Kernel,
    pub(crate) purpose: Purpose,
    pub(crate) source_symbols: usize,
    /// The intermediate symbols.
    pub(crate) unknowns: usize,
    /// The precode's dense rows, H.
    pub(crate) dense_rows: usize,
    /// The symbols beyond K with which a block nearly always decodes.
    pub(crate) usual_overhead: usize,
    /// A layered block has neither a generator matrix nor one presolved system.
    pub(crate) is_layered: bool,
    /// Whether rows of the generator matrix come from a table.
    pub(crate) keeps_inverse: bool,
}

/// What a decoder asks for.
#[derive(Clone, Copy)]
pub(crate) struct Damage {
    pub(crate) lost: usize,
    /// The repair symbols at hand.
    pub(crate) received: usize,
    pub(crate) wants_intermediates: bool,
    /// Whether it is the first block of its size. Presolving takes longer than solving for one block.
    pub(crate) is_first: bool,
}

/// One way to recover a block, from the first `symbols` of its repair symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Attempt {
    pub(crate) how: Recovery,
    pub(crate) symbols: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    Dense,
    NearlyBinary,
    OnePass,
    TwoPasses,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Recovery {
    Dense,
    NearlyBinary,
    ByEncoding,
    BySolving,
    /// The same for a size whose later blocks will take another way, so that nothing is kept for it.
    BySolvingOnce,
}

/// How to compute all the intermediate symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Loading {
    OnePass,
    TwoPasses,
}

impl Fountain {
    /// The columns of the core.
    fn columns(self) -> usize {
        (2.4 * (self.unknowns as f64).sqrt()) as usize
    }

    /// The loads of the first pass and the core.
    fn first_pass(self) -> f64 {
        12.5 * self.unknowns as f64 + product(self.kernel, self.columns(), 10) + 200.0
    }

    /// The loads of `sums` sums of unknowns, completed from the core.
    fn in_one_pass(self, sums: usize) -> f64 {
        self.first_pass() + 7.0 * sums as f64 + bit_product(self.kernel, self.columns(), sums)
    }

    /// The same after a second pass, whose terms cost more as it outgrows the caches.
    fn in_two_passes(self, sums: usize) -> f64 {
        let core = bit_product(self.kernel, self.columns(), self.columns());
        let unknowns = self.unknowns as f64;
        self.first_pass()
            + core
            + (12.0 + unknowns / 3000.0).min(20.0) * unknowns
            + 9.0 * sums as f64
    }

    /// The loads of the nearly binary product of `sources` symbols into `sums` sums, planning
    /// included. Without GFNI it is no faster than its two parts.
    fn nearly_binary(self, sources: usize, sums: usize) -> f64 {
        let is_possible = !self.is_layered && self.source_symbols <= LARGEST_NEARLY_BINARY;
        if !is_possible || !self.kernel.has_cheap_product() {
            return f64::INFINITY;
        }
        let instructions = (self.dense_rows + sums.div_ceil(8)) as f64;
        sources as f64 * (4.5 + 0.4 * instructions)
            + 4.0 * sums as f64
            + 340.0
            + self.purpose.of_steps(self.nearly_binary_steps(sums))
    }

    /// The steps of finding a nearly binary matrix of this many rows.
    pub(crate) fn nearly_binary_steps(self, rows: usize) -> f64 {
        let k = self.source_symbols as f64;
        let rows = rows as f64;
        self.unknowns as f64 * (10.0 + k / 150.0) + rows * (60.0 + k / 50.0)
    }

    /// The steps of finding this many rows of the generator matrix.
    pub(crate) fn generator_steps(self, rows: usize) -> f64 {
        let k = self.source_symbols as f64;
        let runs = rows.div_ceil(Transposer::LANES) as f64;
        match self.keeps_inverse {
            true => rows as f64 * (60.0 + 0.2 * k),
            false => rows as f64 * k + 20.0 * runs * self.unknowns as f64,
        }
    }

    /// The steps of finding the coefficients of the lost symbols alone.
    pub(crate) fn probe_steps(self, lost: usize) -> f64 {
        (7.0 + (lost as f64 + 10.0) / 100.0) * self.unknowns as f64
    }

    /// The steps of solving the small system for the lost symbols.
    pub(crate) fn erasure_steps(self, lost: usize) -> f64 {
        let size = lost as f64 + 10.0;
        size * (200.0 + size * (0.3 + size / 3000.0))
    }

    pub(crate) fn encoding(self, symbols: usize) -> Encoding {
        let planning = self.purpose.of_steps(self.generator_steps(symbols));
        let dense = product(self.kernel, self.source_symbols, symbols) + planning;
        let nearly_binary = self.nearly_binary(self.source_symbols, symbols)
            + bit_product(self.kernel, self.dense_rows, symbols);
        cheapest([
            (Encoding::OnePass, self.in_one_pass(symbols)),
            (Encoding::TwoPasses, self.in_two_passes(symbols)),
            (Encoding::Dense, if self.is_layered { f64::INFINITY } else { dense }),
            (Encoding::NearlyBinary, nearly_binary),
        ])
    }

    pub(crate) fn loading(self) -> Loading {
        let completion = bit_product(self.kernel, self.columns(), self.unknowns);
        let copies = 2.0 * self.unknowns as f64;
        cheapest([
            (Loading::OnePass, self.first_pass() + completion),
            (Loading::TwoPasses, self.in_two_passes(0) + copies),
        ])
    }

    /// Whether a decoder can afford the presolved system beside the solver's own buffers. With
    /// packet-sized symbols it stays within half its block's size plus 16 MiB.
    fn can_presolve(self, lost: usize) -> bool {
        let Purpose::Run { columns: symbol_size } = self.purpose else { return true };
        let needed = 1060 + (lost + 16).div_ceil(8).next_multiple_of(64);
        needed.saturating_sub(symbol_size.max(1280) / 2).saturating_mul(self.unknowns) <= 16 << 20
    }

    /// The attempts to make, in order, until one succeeds. A few surplus symbols nearly always do,
    /// so the first looks at no more than those. The last has them all.
    pub(crate) fn attempts(self, damage: Damage) -> impl Iterator<Item = Attempt> {
        let Damage { lost, received, .. } = damage;
        let how = self.recovery(damage);
        let usual = lost + self.usual_overhead;
        let many = lost + 32 + self.source_symbols / 8;
        let own_tries = match how {
            Recovery::Dense => [Some(usual), Some(usual + SPARE_SYMBOLS)],
            Recovery::NearlyBinary | Recovery::ByEncoding => {
                [Some(lost + self.dense_rows + SPARE_SYMBOLS), None]
            }
            Recovery::BySolving => [None, None],
            Recovery::BySolvingOnce => [Some(many), None],
        };
        let own = own_tries.into_iter().flatten().map(move |symbols| (how, symbols));
        let solving = [many, received].map(|symbols| (Recovery::BySolving, symbols));
        let mut has_tried_all = false;
        own.chain(solving).map_while(move |(how, symbols)| {
            let attempt = Attempt { how, symbols: symbols.min(received) };
            (!std::mem::replace(&mut has_tried_all, symbols >= received)).then_some(attempt)
        })
    }

    fn recovery(self, Damage { lost, wants_intermediates, is_first, .. }: Damage) -> Recovery {
        if self.is_layered || self.purpose == Purpose::Outcome || wants_intermediates {
            return Recovery::BySolving;
        }
        let kernel = self.kernel;
        let planning = |steps| self.purpose.of_steps(steps);
        let inversion = (lost as f64).powi(2) * (4.0 + lost as f64 / 64.0);
        let dense = product(kernel, self.source_symbols, lost)
            + planning(self.generator_steps(lost) + inversion);
        let small_system = product(kernel, lost, 10)
            + bit_product(kernel, lost + 10, lost)
            + planning(self.erasure_steps(lost));
        let encoding = self.in_one_pass(lost) + planning(self.probe_steps(lost)) + small_system;
        let nearly_binary = self.nearly_binary(self.source_symbols - lost, lost) + small_system;
        let solving = self.in_one_pass(lost).min(self.in_two_passes(lost))
            + planning(165.0 * self.unknowns as f64 + 8000.0);
        let how = cheapest([
            (Recovery::Dense, dense),
            (Recovery::NearlyBinary, nearly_binary),
            (Recovery::ByEncoding, if self.can_presolve(lost) { encoding } else { f64::INFINITY }),
            (Recovery::BySolving, solving),
        ]);
        match how {
            Recovery::NearlyBinary | Recovery::ByEncoding if is_first => Recovery::BySolvingOnce,
            _ => how,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attempts(k: usize, damage: Damage) -> Vec<(Recovery, usize)> {
        let block = Fountain {
            kernel: Kernel::available().last().unwrap(),
            purpose: Purpose::Run { columns: 1408 },
            source_symbols: k,
            unknowns: k + k / 16,
            dense_rows: 10,
            usual_overhead: 0,
            is_layered: false,
            keeps_inverse: k <= 1100,
        };
        block.attempts(damage).map(|attempt| (attempt.how, attempt.symbols)).collect()
    }

    #[test]
    fn attempts_look_at_ever_more_symbols_and_end_with_all() {
        use Recovery::{ByEncoding, BySolving, BySolvingOnce, Dense};
        let damage =
            |lost, received| Damage { lost, received, wants_intermediates: false, is_first: false };
        assert_eq!(attempts(1000, damage(2, 2)), [(Dense, 2)]);
        assert_eq!(attempts(1000, damage(2, 5)), [(Dense, 2), (Dense, 5)]);
        assert_eq!(
            attempts(1000, damage(2, 900)),
            [(Dense, 2), (Dense, 10), (BySolving, 159), (BySolving, 900)]
        );
        assert_eq!(attempts(1000, damage(60, 100)), [(ByEncoding, 78), (BySolving, 100)]);
        assert_eq!(
            attempts(1000, Damage { is_first: true, ..damage(60, 100) }),
            [(BySolvingOnce, 100)]
        );
    }
}
