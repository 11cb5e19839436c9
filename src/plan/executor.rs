//! Runs a plan on symbol bytes, a strip of columns at a time.

use fecund_kernels::{Bank, Caches, Kernel, Lookahead, Program, Strips, Symbols, Workspace};

/// Below this, reading the plan takes longer than its sums.
pub(crate) const NARROWEST: usize = 128;

/// The scratch that any plan may have. A large block may have a share of its own size.
const LEAST_SCRATCH: usize = 4 << 20;

/// The most pieces that a job is cut into for each thread.
const MOST_TURNS: usize = 8;

/// What the caller knows of where the symbols are. It affects only speed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fetch<'a> {
    /// Whether they are likely to be in no cache.
    pub(crate) is_cold: bool,
    /// The source block that is coded next.
    pub(crate) upcoming: &'a [u8],
}

impl<'a> Fetch<'a> {
    /// For symbols that the caller has not just touched.
    pub(crate) const COLD: Self = Self { is_cold: true, upcoming: &[] };

    /// For one of several blocks in a row, each of which fetches the next if the caches hold both.
    pub(crate) fn in_row(
        plan: &Program,
        is_first: bool,
        next: &'a [u8],
        block_size: usize,
    ) -> Self {
        if plan.is_dense() || block_size <= 2 * Caches::of_this_cpu().second {
            Self { is_cold: is_first, upcoming: next }
        } else {
            Self::COLD
        }
    }
}

#[inline]
pub(crate) fn execute(
    kernel: Kernel,
    plan: &Program,
    source: Symbols<'_>,
    repair: Symbols<'_>,
    workspace: &mut Workspace,
    fetch: Fetch<'_>,
) {
    let strips = strips_for(plan, source.width(), fetch.is_cold);
    let is_cold = fetch.is_cold && source.width() <= 4096;
    if fetch.is_cold && !plan.is_dense() && strips.externals.far == 0 {
        source.fetch();
        if plan.writes(Bank::Source) {
            repair.fetch();
        }
    }
    kernel.run(
        plan,
        source,
        repair,
        workspace,
        Strips { is_cold, upcoming: fetch.upcoming, ..strips },
    );
}

/// Cuts a job into pieces of columns for `threads` threads, and says how to run each. Each thread
/// has several turns, so that one that is held up does not hold up the job.
pub(crate) fn cut<'a>(
    plan: &Program,
    source: Symbols<'a>,
    repair: Symbols<'a>,
    threads: usize,
) -> (Strips<'static>, impl Iterator<Item = (Symbols<'a>, Symbols<'a>)> + Send + use<'a>) {
    let share = source.width().div_ceil(threads);
    let strips = strips_for(plan, share, true);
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
#[inline]
fn strips_for(plan: &Program, columns: usize, is_cold: bool) -> Strips<'static> {
    if plan.is_dense() {
        return Strips { width: 2048, ..Strips::default() };
    }
    let (caches, work) = (Caches::of_this_cpu(), plan.work());
    let (source, scratch) = (plan.symbols(Bank::Source), plan.symbols(Bank::Scratch));
    // A decoder also holds repair symbols and the solver, all within half its block's size.
    let block = source.saturating_mul(columns);
    let allowed = if plan.writes(Bank::Source) { block / 9 * 2 } else { block };
    let affordable = allowed.max(LEAST_SCRATCH) / scratch.max(1);
    let cached = (caches.last / 6 / scratch.max(1)).clamp(320, 768);
    let width = cached.min(affordable).max(NARROWEST);
    let in_strip = |symbols: usize| symbols * width.min(columns);
    let block_size = source.saturating_mul(columns);
    // Prefetching a symbol at each use pays only if it is likely to be far away each time.
    let stay_near = match work.externals > 2 * source {
        true => in_strip(source) <= caches.second && block_size <= caches.last / 4,
        false => block_size <= caches.second / 4 && (!is_cold || columns < 256),
    };
    let near = (40 * work.externals / work.accesses.max(1)).max(5);
    let externals =
        if stay_near { Lookahead::default() } else { Lookahead { near: near, far: near + 20 } };
    let scratch_ahead = if in_strip(scratch) > caches.last / 6 { 32 } else { 0 };
    Strips { width, externals, scratch_ahead, ..Strips::default() }
}
