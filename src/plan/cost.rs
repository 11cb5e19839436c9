//! The cost model that chooses between strategies. One unit is one load of a whole symbol.

use fecund_kernels::{Kernel, Program};

/// Starting an operation and storing its result.
pub(crate) const OPERATION: f64 = 3.0;

/// Multiplying a symbol into one of `outputs` sums that share its load.
pub(crate) fn product(kernel: Kernel, outputs: usize) -> f64 {
    let (arithmetic, load) = if kernel.has_cheap_product() { (0.45, 0.6) } else { (1.4, 1.0) };
    arithmetic + load / outputs.clamp(1, 4) as f64
}

/// Multiplying symbols by a random binary matrix of this shape.
pub(crate) fn bit_product(kernel: Kernel, sources: usize, outputs: usize) -> f64 {
    let (entry, source, output) =
        if kernel.has_cheap_product() { (0.065, 3.0, 3.0) } else { (0.17, 8.0, 2.0) };
    let (sources, outputs) = (sources as f64, outputs as f64);
    entry * sources * outputs + source * sources + output * outputs
}

/// Running `program`.
pub(crate) fn of_program(kernel: Kernel, program: &Program) -> f64 {
    let work = program.work();
    work.accesses as f64
        + (OPERATION - 1.0) * work.operations as f64
        + product(kernel, 4) * work.products as f64
        + bit_product(kernel, work.bits.isqrt(), work.bits.isqrt())
}

/// About how many bytes `program` loads from this many columns, which decides on threads.
#[inline]
pub(crate) fn bytes_loaded(program: &Program, columns: usize) -> u64 {
    let work = program.work();
    (work.accesses + work.products + work.bits / 8) as u64 * columns as u64
}
