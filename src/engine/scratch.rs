//! The memory that a thread borrows for one job.

use fecund_kernels::{Slot, SymbolList, Workspace};

use super::Engine;
use crate::plan::cost::Purpose;
use crate::solver::{Budget, Planner};

/// The memory for one job on one block.
#[derive(Default)]
pub(crate) struct Scratch {
    pub(crate) planner: Planner,
    pub(crate) memory: Memory,
    /// Those of the repair symbols that a caller asks for or gives.
    pub(crate) esis: Vec<u32>,
    pub(crate) mentions: Vec<Mention>,
    pub(crate) symbols: Inventory,
}

/// What the caller has said of a source symbol.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mention {
    None,
    Received,
    Wanted,
}

/// What a decoder has and lacks.
#[derive(Default)]
pub(crate) struct Inventory {
    pub(crate) missing: Vec<u32>,
    pub(crate) received: Vec<(u32, Slot)>,
}

/// The memory for running a plan.
#[derive(Default)]
pub(crate) struct Memory {
    pub(crate) workspace: Workspace,
    /// For the source and the repair symbols, if they are not in plain arrays.
    pub(crate) lists: [SymbolList; 2],
}

impl Engine {
    /// Lends scratch memory, its planner set up for this engine and with no limit on its work.
    #[inline]
    pub(crate) fn with_scratch<R>(&self, job: impl FnOnce(&mut Scratch) -> R) -> R {
        self.shared.scratch.with(|scratch| {
            scratch.planner.kernel = self.kernel;
            scratch.planner.budget = Budget::UNLIMITED;
            scratch.planner.purpose = Purpose::Reuse;
            let result = job(scratch);
            // The plan's prelude would outlive its place in the cache.
            scratch.planner.plan.forget_prelude();
            result
        })
    }

    /// Frees the scratch memory that this thread had last, if that has grown past about `most` bytes.
    pub(crate) fn trim_scratch(&self, most: usize) {
        self.shared.scratch.with(|scratch| {
            let Scratch { planner, memory, symbols, .. } = &*scratch;
            let lists: usize = memory.lists.iter().map(SymbolList::capacity).sum();
            let symbols = symbols.received.capacity() * size_of::<(u32, Slot)>();
            if planner.bytes() + memory.workspace.capacity() + lists + symbols > most {
                *scratch = Scratch::default();
            }
        });
    }
}
