//! Runs a plan on symbol bytes, a strip of columns at a time.

use fecund_kernels::{Bank, Kernel, Program, Strips, Symbols, Workspace};

/// Each strip repeats the cost of reading the plan, so the widest that fits the registers is the
/// fastest, even when a narrower one would stay in cache.
const WIDEST: usize = 384;

/// Below this, reading the plan takes longer than its sums.
pub(crate) const NARROWEST: usize = 128;

/// The bytes of one strip of all symbols up to which they stay in a core's own cache.
const NEAR_CACHE: usize = 1 << 19;

/// The scratch that any plan may have. A large block may have a share of its own size.
const LEAST_SCRATCH: usize = 4 << 20;

/// The most pieces that a job is cut into for each thread.
const MOST_TURNS: usize = 8;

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

/// Cuts a job into pieces of columns for `threads` threads, and says how to run each. Each thread
/// has several turns, so that one that is held up does not hold up the job.
pub(crate) fn cut<'a>(
    plan: &Program,
    source: Symbols<'a>,
    repair: Symbols<'a>,
    threads: usize,
) -> (Strips, impl Iterator<Item = (Symbols<'a>, Symbols<'a>)> + Send + use<'a>) {
    let share = source.width().div_ceil(threads);
    let strips = strips_for(plan, share);
    let turns = share.div_ceil(strips.width / 64 * 64).clamp(1, MOST_TURNS);
    let (mut pieces_left, mut rest) = (turns * threads, Some((source, repair)));
    let pieces = std::iter::from_fn(move || {
        let (source, repair) = rest.take().filter(|(source, _)| source.width() > 0)?;
        let width = source.width().div_ceil(pieces_left).next_multiple_of(64).min(source.width());
        let (source, repair) = (source.split_at(width), repair.split_at(width));
        (pieces_left, rest) = (pieces_left - 1, Some((source.1, repair.1)));
        Some((source.0, repair.0))
    });
    (strips, pieces)
}

/// `columns` is the part of each symbol that one thread's scratch is for.
fn strips_for(plan: &Program, columns: usize) -> Strips {
    let (source, scratch) = (plan.symbols(Bank::Source), plan.symbols(Bank::Scratch));
    // A decoder also holds repair symbols and the solver, all within half its block's size.
    let block = source.saturating_mul(columns);
    let allowed = if plan.writes(Bank::Source) { block / 9 * 2 } else { block };
    let width = (allowed.max(LEAST_SCRATCH) / scratch.max(1)).clamp(NARROWEST, WIDEST);
    let is_cached = source.max(scratch) * width <= NEAR_CACHE;
    Strips { width, prefetch: !is_cached, read_ahead: is_cached }
}
