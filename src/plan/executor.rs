//! Runs a plan on symbol bytes, a strip of columns at a time.

use fecund_kernels::{Bank, Kernel, Program, Strips, Symbols, Workspace};

/// Each strip repeats the cost of reading the plan, so the widest that fits the registers is the
/// fastest, even when a narrower one would stay in cache.
const WIDEST: usize = 384;

/// Below this, reading the plan takes longer than its sums.
const NARROWEST: usize = 128;

/// The bytes of one strip of all symbols up to which they stay in a core's own cache.
const NEAR_CACHE: usize = 1 << 19;

/// The scratch that any plan may have. A large block may have a share of its own size.
const LEAST_SCRATCH: usize = 4 << 20;

pub(crate) fn execute(
    kernel: Kernel,
    plan: &Program,
    source: Symbols<'_>,
    repair: Symbols<'_>,
    workspace: &mut Workspace,
) {
    let strips = strips_for(plan, source.width());
    kernel.run(plan, source, repair, workspace, strips);
}

fn strips_for(plan: &Program, symbol_size: usize) -> Strips {
    let (source, scratch) = (plan.symbols(Bank::Source), plan.symbols(Bank::Scratch));
    // A decoder also holds repair symbols and the solver, all within half its block's size.
    let block = source.saturating_mul(symbol_size);
    let allowed = if plan.writes(Bank::Source) { block / 9 * 2 } else { block };
    let width = (allowed.max(LEAST_SCRATCH) / scratch.max(1)).clamp(NARROWEST, WIDEST);
    let is_cached = source.max(scratch) * width <= NEAR_CACHE;
    Strips { width, prefetch: !is_cached, read_ahead: is_cached }
}
