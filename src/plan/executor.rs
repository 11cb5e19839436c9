//! Runs a plan on symbol bytes, in strips narrow enough for its working set to stay in cache.

use fecund_kernels::{Bank, Kernel, Program, Strips, Symbols, Workspace};

/// The bytes of one strip of all symbols up to which they stay in a core's own cache.
const NEAR_CACHE: usize = 1 << 19;

/// The same for the cache that cores share.
const FAR_CACHE: usize = 6 << 20;

pub(crate) fn execute(
    kernel: Kernel,
    plan: &Program,
    source: Symbols<'_>,
    repair: Symbols<'_>,
    workspace: &mut Workspace,
) {
    kernel.run(plan, source, repair, workspace, strips_for(plan));
}

fn strips_for(plan: &Program) -> Strips {
    let symbols = plan.symbols(Bank::Source).max(plan.symbols(Bank::Scratch)).max(1);
    let width = (FAR_CACHE / 2 / symbols).clamp(128, 320);
    Strips { width, prefetch: symbols * width > NEAR_CACHE }
}
