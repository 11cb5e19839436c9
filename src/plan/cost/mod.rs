//! Every estimate of cost, and the choices that follow from them.
//!
//! There are two units. A *load* is the time to read one whole symbol from the second-level cache
//! and add it to a sum. A *step* is about a nanosecond of planning, whatever the symbol size.
//!
//! # Calibration
//!
//! The figures come from an AMD Zen 4, on the `avx512-gfni` kernel for CPUs with a cheap product
//! and on `avx2` for all others. A load of 64 bytes takes 0.57 ns there, which relates the units.
//! Each formula counts the accesses of real plans, and takes its steps from profiles. The nearly binary
//! product was calibrated on a Zen 5, in proportion to the other strategies there.
//!
//! The factors were then moved until every crossing between two strategies lay where it was
//! measured. To measure a crossing, make the function that chooses return one strategy and then
//! the other, and run `fecund-perf compare sweep` or `rs-grid` on each. On cold symbols of about
//! 1,400 bytes the crossings are these:
//!
//! | from | to | with GFNI | without |
//! | --- | --- | --- | --- |
//! | dense encoding of 10% repair | nearly binary, or one pass | K = 160 | K = 110 |
//! | nearly binary encoding of 10% repair | one pass | K = 1,250 | |
//! | dense recovery, K = 1,000 | nearly binary, or by encoding | 14 lost | 9 lost |
//! | nearly binary recovery, K = 1,000 | by encoding | 130 lost | |
//! | recovery by encoding, K = 1,000 | by solving | 230 lost | 150 lost |
//! | the same, K = 10,000 | by solving | 700 lost | 480 lost |
//! | the plain Cauchy product | splitting | never | 40 + 40 symbols |
//! | either of those | the FFT on all 256 points | 48 + 48 symbols | 64 + 64 symbols |
//!
//! The costs of the FFTs on cosets come from a Zen 5.

mod fountain;
mod reed_solomon;

use fecund_kernels::{Kernel, Plan};
pub(crate) use fountain::{Attempt, Damage, Encoding, Fountain, Loading, Recovery};
pub(crate) use reed_solomon::{
    Cauchy, Multiplication, Occupancy, levels_at_once, most_cauchy_scratch, transform_width,
};

/// The bytes that are loaded in the time of a step.
const BYTES_PER_STEP: f64 = 110.0;

/// What a plan is made for, which decides how much the making counts beside the running.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// To be run so often that making it does not count.
    #[default]
    Reuse,
    /// To be run on this many byte columns in all: a symbol's size, times the number of blocks.
    Run { columns: usize },
    /// Only to learn whether there is a plan, which may be left unwritten.
    Outcome,
}

impl Purpose {
    /// `steps` of planning, in loads.
    pub(crate) fn of_steps(self, steps: f64) -> f64 {
        match self {
            Self::Run { columns } => steps * BYTES_PER_STEP / columns as f64,
            Self::Reuse | Self::Outcome => 0.0,
        }
    }
}

/// The loads of multiplying `sources` symbols into each of `outputs` sums.
pub(crate) fn product(kernel: Kernel, sources: usize, outputs: usize) -> f64 {
    let entry = if kernel.has_cheap_product() { 0.72 } else { 1.75 };
    sources as f64 * (1.0 + entry * outputs as f64)
}

/// The same for a binary matrix.
pub(crate) fn bit_product(kernel: Kernel, sources: usize, outputs: usize) -> f64 {
    let (entry, source, output) =
        if kernel.has_cheap_product() { (0.065, 3.0, 3.0) } else { (0.17, 8.0, 2.0) };
    let sources = sources as f64;
    let outputs = outputs as f64;
    entry * sources * outputs + source * sources + output * outputs
}

/// About how many bytes `plan` loads from this many columns, which decides on threads.
#[inline]
pub(crate) fn bytes_loaded(plan: &Plan, columns: usize) -> u64 {
    let work = plan.work();
    let transforms = 2500 * work.transforms + 2 * work.row_visits;
    (work.accesses + work.products + work.bits / 8 + transforms) as u64 * columns as u64
}

/// The same for decoding symbols of this many bytes, before there is a plan.
pub(crate) fn bytes_to_decode(bytes: u64) -> u64 {
    bytes.saturating_mul(16)
}

/// The bytes that a thread must have to load before waking it pays, about half a millisecond's worth.
pub(crate) const LEAST_SHARE: u64 = 12 << 20;

/// The steps of eliminating a core of `size` unknowns beside `dense_rows` rows over GF(256).
/// `is_weighted` says whether its other rows are over GF(256) too.
pub(crate) fn elimination_steps(size: usize, dense_rows: usize, is_weighted: bool) -> u64 {
    let entries_per_step = if is_weighted { 8 } else { 192 };
    let size = size as u64;
    let dense_rows = dense_rows as u64;
    (size.saturating_pow(3) / entries_per_step).saturating_add(size * dense_rows * dense_rows / 16)
}

/// A sparse system whose dense core is known.
#[derive(Clone, Copy)]
pub(crate) struct Core {
    pub(crate) kernel: Kernel,
    pub(crate) columns: usize,
    pub(crate) unknowns: usize,
    pub(crate) purpose: Purpose,
}

impl Core {
    /// Whether completing `sums` sums from the core costs less than a second pass, which has this
    /// many accesses before pruning.
    pub(crate) fn prefers_one_pass(self, sums: usize, second_pass: usize) -> bool {
        if self.purpose == Purpose::Outcome {
            // Nothing is run, so all that counts is the bits that elimination carries along.
            return sums <= self.columns;
        }
        // Pruning leaves about 0.7 of it. Its terms are anywhere in the block, so they cost up to
        // twice as much as that outgrows the cache.
        let second_pass =
            0.7 * second_pass as f64 * (1.0 + self.unknowns as f64 / 40_000.0).min(2.0);
        // Elimination carries the sums' bits along, 256 at a time.
        let planning =
            self.purpose.of_steps((self.columns as f64).powi(2) / 2.0 * (sums / 256) as f64);
        bit_product(self.kernel, self.columns, sums) + planning
            < bit_product(self.kernel, self.columns, self.columns) + second_pass
    }
}

fn cheapest<T: Copy, const N: usize>(choices: [(T, f64); N]) -> T {
    choices
        .into_iter()
        .fold(choices[0], |best, choice| if choice.1 < best.1 { choice } else { best })
        .0
}
