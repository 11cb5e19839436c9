//! The cost model that chooses between strategies. One unit is one load of a whole symbol.

use fecund_kernels::{Kernel, Program};

/// Starting an operation and storing its result.
pub(crate) const OPERATION: f64 = 3.0;

/// Multiplying a symbol into one of `outputs` sums that share its load.
pub(crate) fn product(kernel: Kernel, outputs: usize) -> f64 {
    let (arithmetic, load) = if kernel.has_cheap_product() { (0.45, 0.6) } else { (1.4, 1.0) };
    arithmetic + load / outputs.clamp(1, 4) as f64
}

/// Running `program`.
pub(crate) fn of_program(kernel: Kernel, program: &Program) -> f64 {
    program.accesses() as f64
        + (OPERATION - 1.0) * program.operations() as f64
        + product(kernel, 4) * program.products() as f64
}

/// About how many bytes `program` loads from this many columns, which decides on threads.
#[inline]
pub(crate) fn bytes_loaded(program: &Program, columns: usize) -> u64 {
    (program.accesses() + program.products()) as u64 * columns as u64
}
