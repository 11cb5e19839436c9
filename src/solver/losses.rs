//! The question that a decoder puts to a code.

use fecund_kernels::Slot;

/// What a decoder has and lacks.
#[derive(Clone, Copy)]
pub(crate) struct Losses<'a> {
    /// The source ESIs that are not in the source bank, ascending.
    pub(crate) missing: &'a [u32],
    /// The repair symbols at hand, all different. Only a planner that wants the outcome alone may
    /// give fewer than are missing.
    pub(crate) received: &'a [(u32, Slot)],
    /// How many layers to recover. The two lists have nothing of the layers above.
    pub(crate) layers: usize,
    /// The first of the slots in which the code's computed intermediate symbols are wanted too.
    pub(crate) intermediates: Option<Slot>,
}

/// The runs of source ESIs below `k` that are not `missing`.
pub(super) fn present(k: usize, missing: &[u32]) -> impl Iterator<Item = std::ops::Range<u32>> {
    let starts = [0].into_iter().chain(missing.iter().map(|&esi| esi + 1));
    starts.zip(missing.iter().copied().chain([k as u32])).map(|(start, end)| start..end)
}
