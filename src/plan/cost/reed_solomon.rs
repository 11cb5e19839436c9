//! The costs of the ways to multiply by a Cauchy matrix.

use fecund_kernels::{Caches, Kernel, Plan};

use super::{Purpose, cheapest, product};

/// How to multiply by a Cauchy matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Multiplication {
    Plain,
    /// By Karatsuba's splitting, this many times over.
    Split {
        levels: u32,
    },
    /// By one additive FFT on all of GF(256).
    WholeField,
    /// By an additive FFT on each coset of `2^bits` points that has symbols.
    Cosets {
        bits: u32,
    },
}

/// Where the points of a product's sources lie, or those of its outputs.
pub(crate) struct Occupancy {
    pub(crate) symbols: usize,
    /// How many cosets of `2^bits` points have any, by `bits` from 3 on.
    pub(crate) cosets: [usize; 17],
    /// The lowest and the highest.
    pub(crate) span: [usize; 2],
}

/// How many of the top levels of an FFT of `2^bits` points are done in one move. The lowest three
/// always go together.
pub(crate) fn levels_at_once(bits: u32) -> u32 {
    (bits - 3).min(3)
}

/// The widest strip for a plan of FFTs on cosets. Below two kilobytes of each symbol, starting the
/// loops and the reads from memory costs more than is gained in cache, unless even the shared cache
/// is too small.
pub(crate) fn transform_width(plan: &Plan) -> usize {
    // One of the spare symbols is only for zeros.
    let caches = Caches::of_this_cpu();
    let rows = plan.spare_symbols().max(2) - 1;
    let least = if rows * 2048 <= caches.last / 2 { 2048 } else { 1024 };
    1 << (caches.second / 2 / rows).clamp(least, 4096).ilog2()
}

/// The most scratch that any way takes to multiply among so many symbols of this size.
pub(crate) fn most_cauchy_scratch(symbols: usize, size: usize) -> usize {
    // The points span less than twice the symbols, and one coset more is in the works. Each lost
    // symbol has a row of padding.
    let rows = 3 * symbols.next_power_of_two() + symbols + 16;
    let in_rows = (rows * 2048).max(Caches::of_this_cpu().second / 2 + symbols * 4096);
    let tables = (16 << 10) + 32 * symbols;
    in_rows.min(rows.saturating_mul(size.next_multiple_of(64).min(4096))) + tables
}

/// One product with a Cauchy matrix.
#[derive(Clone, Copy)]
pub(crate) struct Cauchy {
    pub(crate) kernel: Kernel,
    pub(crate) purpose: Purpose,
    /// Whether it is over GF(2^16).
    pub(crate) has_words: bool,
    pub(crate) sources: usize,
    pub(crate) outputs: usize,
}

/// The loads of what a move does to one row.
struct RowCosts {
    /// Loading and storing it.
    visit: f64,
    /// Its share of one level of butterflies.
    level: f64,
    /// Multiplying it.
    product: f64,
}

impl Cauchy {
    /// Whether it is too small to be worth comparing the ways.
    pub(crate) fn is_surely_plain(self) -> bool {
        self.outputs <= if self.has_words { 1 } else { 4 }
    }

    fn plain(self) -> f64 {
        let entries = (self.sources * self.outputs) as f64;
        if !self.has_words {
            return product(self.kernel, self.sources, self.outputs)
                + self.purpose.of_steps(entries);
        }
        let RowCosts { visit, product, .. } = self.row_costs();
        let reading = (visit + product) * (self.sources + self.outputs) as f64;
        // Each entry takes memory, so even a plan that is reused must not have too many.
        let entry =
            if self.outputs.min(self.sources) > 32 { f64::INFINITY } else { product + visit / 4.0 };
        reading + entry * entries + self.purpose.of_steps(4.0 * entries)
    }

    /// It has 256 points whatever the counts are.
    fn whole_field(self) -> f64 {
        if self.has_words {
            return f64::INFINITY;
        }
        // It fetches each source in short pieces, which memory serves more slowly than a dot's rows.
        let fixed = if self.kernel.has_cheap_product() { 1370.0 } else { 4750.0 };
        fixed + 6.0 * self.sources as f64 + self.outputs as f64
    }

    fn split(self, levels: u32) -> f64 {
        let s = self.sources.div_ceil(1 << levels);
        let o = self.outputs.div_ceil(1 << levels);
        let leaves = 3_usize.pow(levels);
        let sums = (leaves - (1 << levels)) * (s + o);
        leaves as f64 * (product(self.kernel, s, o) + 45.0)
            + 2.6 * sums as f64
            + 4.0 * self.outputs as f64
    }

    fn row_costs(self) -> RowCosts {
        let (visit, level, product) =
            if self.kernel.has_cheap_product() { (1.6, 0.25, 0.4) } else { (1.6, 1.5, 2.4) };
        let width = if self.has_words { 1.7 } else { 1.0 };
        RowCosts { visit, level: level * width, product: product * width }
    }

    fn cosets(self, sources: &Occupancy, outputs: &Occupancy, bits: u32) -> f64 {
        let RowCosts { visit, level, product } = self.row_costs();
        let rows = |bits: u32| {
            ((sources.cosets[bits as usize] + outputs.cosets[bits as usize]) << bits) as f64
        };
        let mut loads =
            rows(3) * (visit + 3.0 * level) + (sources.symbols + outputs.symbols) as f64 * product;
        let mut top = bits;
        while top > 3 {
            loads += rows(top) * (visit + f64::from(levels_at_once(top)) * level);
            top -= levels_at_once(top);
        }
        let from = sources.cosets[bits as usize];
        let to = outputs.cosets[bits as usize];
        let first_shared = sources.span[0].max(outputs.span[0]) >> bits;
        let last_shared = sources.span[1].min(outputs.span[1]) >> bits;
        let shared = (last_shared + 1).saturating_sub(first_shared).min(from).min(to);
        // In a Cantor basis the derivative takes only sums.
        let term = if self.has_words { visit / 3.0 } else { product };
        let derivatives = shared as f64 * (visit + f64::from(bits) / 2.0 * term);
        // The first sum stays where its first term is, and one weight of each source is one.
        let sums = (from * to - 1) as f64 * visit + (from * (to - 1)) as f64 * product;
        let steps = 400.0 + 10.0 * (from * to) as f64;
        loads + (derivatives + sums) * f64::from(1 << bits) + self.purpose.of_steps(steps)
    }

    /// For points that are powers of α. `is_toeplitz` says whether the outputs' are consecutive.
    pub(crate) fn on_powers(self, is_toeplitz: bool) -> Multiplication {
        let split = |levels| {
            (
                Multiplication::Split { levels },
                if is_toeplitz { self.split(levels) } else { f64::INFINITY },
            )
        };
        cheapest([
            (Multiplication::Plain, self.plain()),
            (Multiplication::WholeField, self.whole_field()),
            split(1),
            split(2),
            split(3),
        ])
    }

    /// For points that are consecutive numbers.
    pub(crate) fn on_consecutive(self, sources: &Occupancy, outputs: &Occupancy) -> Multiplication {
        let mut best = (Multiplication::Plain, self.plain());
        let all_bits = (sources.span[1] | outputs.span[1] | 7).ilog2() + 1;
        let cosets = (3..=all_bits)
            .map(|bits| (Multiplication::Cosets { bits }, self.cosets(sources, outputs, bits)));
        for choice in cosets.chain([(Multiplication::WholeField, self.whole_field())]) {
            if choice.1 < best.1 {
                best = choice;
            }
        }
        best.0
    }
}
