//! Runs a plan on symbol bytes, a strip of columns at a time, and decides what to prefetch.

use fecund_kernels::{Bank, Caches, Kernel, Lookahead, Plan, Strips, Symbols, Workspace};

use super::cost;

/// Below this, reading the plan takes longer than its sums.
pub(crate) const NARROWEST: usize = 128;

/// Each strip repeats the cost of reading the plan, so it is as wide as the registers allow, unless
/// its scratch would then crowd the core's own cache. It narrows to the second width for that, and
/// to the first for the shared cache. Below those, nothing more is gained.
const SPARSE_WIDTHS: [usize; 3] = [320, 512, 768];

/// A sweep of a product's sources then fits the first-level cache.
const DENSE_WIDTH: usize = 2048;

/// One thread counts on the last-level cache divided by this.
const CACHE_SHARE: usize = 6;

/// About as many bytes as a core's table of pages covers.
const MOST_LOOKED_UP: usize = 8 << 20;

/// The scratch that any plan may have. A large block may have a share of its own size.
const LEAST_SCRATCH: usize = 4 << 20;

/// The most pieces that a job is cut into for each thread.
const MOST_TURNS: usize = 8;

/// What the caller knows of where the symbols are. It affects only speed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fetch<'a> {
    /// Whether they are likely to be in no cache.
    is_cold: bool,
    /// The source block that is coded next.
    upcoming: &'a [u8],
}

impl<'a> Fetch<'a> {
    /// For symbols that the caller has not just touched.
    pub(crate) const COLD: Self = Self { is_cold: true, upcoming: &[] };

    /// For one of several blocks in a row, each of which fetches the next if the caches hold both.
    pub(crate) fn in_row(plan: &Plan, is_first: bool, next: &'a [u8], block_size: usize) -> Self {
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
    plan: &Plan,
    source: Symbols<'_>,
    repair: Symbols<'_>,
    workspace: &mut Workspace,
    Fetch { is_cold, upcoming }: Fetch<'_>,
) {
    let columns = source.width();
    let strips = strips_for(plan, columns, is_cold);
    if strips.externals.far > 0 {
        if plan.symbols(Bank::Source).saturating_mul(columns) <= MOST_LOOKED_UP {
            source.look_up_pages();
        }
    } else if is_cold && !plan.is_dense() {
        source.fetch();
        if plan.writes(Bank::Source) {
            repair.fetch();
        }
    }
    kernel.run(plan, source, repair, workspace, Strips { is_cold, upcoming, ..strips });
}

/// Cuts a job into pieces of columns for `threads` threads, and says how to run each. Each thread
/// has several turns, so that one that is held up does not hold up the job.
pub(crate) fn cut<'a>(
    plan: &Plan,
    source: Symbols<'a>,
    repair: Symbols<'a>,
    threads: usize,
) -> (Strips<'static>, impl Iterator<Item = (Symbols<'a>, Symbols<'a>)> + Send + use<'a>) {
    let share = source.width().div_ceil(threads);
    let strips = strips_for(plan, share, true);
    let turns = share.div_ceil(strips.width / 64 * 64).clamp(1, MOST_TURNS);
    let mut pieces_left = turns * threads;
    let mut rest = Some((source, repair));
    let pieces = std::iter::from_fn(move || {
        let (source, repair) = rest.take().filter(|(source, _)| source.width() > 0)?;
        let width = source.width().div_ceil(pieces_left).next_multiple_of(64).min(source.width());
        let source = source.split_at(width);
        let repair = repair.split_at(width);
        pieces_left -= 1;
        rest = Some((source.1, repair.1));
        Some((source.0, repair.0))
    });
    (strips, pieces)
}

/// `columns` is the part of each symbol that one thread's scratch is for.
#[inline]
fn strips_for(plan: &Plan, columns: usize, is_cold: bool) -> Strips<'static> {
    if plan.work().row_visits > 0 {
        return Strips { width: cost::transform_width(plan), ..Strips::default() };
    } else if plan.is_dense() {
        return Strips { width: DENSE_WIDTH, ..Strips::default() };
    }
    let caches = Caches::of_this_cpu();
    let work = plan.work();
    let source = plan.symbols(Bank::Source);
    let scratch = plan.symbols(Bank::Scratch).max(1);
    let block = source.saturating_mul(columns);
    let own_cache = caches.last / CACHE_SHARE;
    // A decoder also holds repair symbols and the solver, all within half its block's size.
    let allowed = if plan.writes(Bank::Source) { block / 9 * 2 } else { block };
    let [narrowest, usual, widest] = SPARSE_WIDTHS;
    let in_second_level = (caches.second / 8 / scratch).clamp(usual, widest);
    let cached = (own_cache / scratch).clamp(narrowest, in_second_level);
    let width = cached.min(allowed.max(LEAST_SCRATCH) / scratch).max(NARROWEST);
    let in_strip = |symbols: usize| symbols.saturating_mul(width.min(columns));

    // Prefetching a symbol at each use pays only if it is likely to be far away each time.
    let stays_near = if work.externals > 2 * source {
        in_strip(source) <= caches.second && block <= own_cache
    } else {
        block <= caches.second / 4 && (!is_cold || columns < 2 * NARROWEST)
    };
    // The near one looks about 40 loads ahead.
    let near = (40 * work.externals / work.accesses.max(1)).max(5);
    Strips {
        width,
        externals: if stays_near {
            Lookahead::default()
        } else {
            Lookahead { near, far: near + 10 }
        },
        scratch_ahead: if in_strip(scratch) > own_cache { 32 } else { 0 },
        ..Strips::default()
    }
}
