//! All that is worked out once for an extended source block, and serves every block that is padded
//! to its size (RFC 6330 section 5.3.1). Each part is made at its first use.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::Parameters;
use super::equations::{Equations, FixedRows};
use crate::schemes::Layer;
use crate::solver::{Losses, Planner, Presolved, Solved, Stall};

pub(super) struct Extended<P> {
    pub(super) equations: Equations<P>,
    /// Kept only if block after block is solved. A sender, and a receiver with little loss, do without.
    rows: OnceLock<FixedRows>,
    /// For each number of layers, since a layer's repair does not depend on those above it.
    presolved: Vec<OnceLock<Presolved>>,
    /// The intermediate symbols themselves.
    solved: OnceLock<Solved>,
    /// For small blocks, each intermediate symbol's coefficients on the source symbols.
    pub(super) inverse: OnceLock<Vec<u8>>,
    was_decoded: AtomicBool,
}

/// Two threads may both make the value, so that neither waits for the other.
pub(super) fn made_once<'a, T>(
    cell: &'a OnceLock<T>,
    planner: &mut Planner,
    make: impl FnOnce(&mut Planner) -> Result<T, Stall>,
) -> Result<&'a T, Stall> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = make(planner)?;
    planner.has_grown = true;
    Ok(cell.get_or_init(|| value))
}

impl<P: Parameters> Extended<P> {
    pub(super) fn new(layers: &[Layer]) -> Self {
        Self {
            equations: Equations::new(layers),
            rows: OnceLock::new(),
            presolved: layers.iter().map(|_| OnceLock::new()).collect(),
            solved: OnceLock::new(),
            inverse: OnceLock::new(),
            was_decoded: false.into(),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.presolved[..])
            + self.equations.bytes()
            + self.rows.get().map_or(0, FixedRows::bytes)
            + self.presolved.iter().filter_map(OnceLock::get).map(Presolved::bytes).sum::<usize>()
            + self.solved.get().map_or(0, Solved::bytes)
            + self.inverse.get().map_or(0, Vec::len)
    }

    pub(super) fn keep_rows(&self, planner: &mut Planner) {
        if self.rows.get().is_none() {
            planner.has_grown |= self.rows.set(self.equations.fixed_rows()).is_ok();
        }
    }

    /// Lends the fixed rows, which are made for this call alone unless they are kept.
    fn with_rows(&self, job: impl FnOnce(&FixedRows)) {
        match self.rows.get() {
            Some(rows) => job(rows),
            None => job(&self.equations.fixed_rows()),
        }
    }

    /// Enters the equations of the lowest `layers`, and returns the number of source symbols.
    fn describe(&self, layers: usize, planner: &mut Planner) -> u32 {
        let sources = self.equations.source_symbols() as u32;
        self.with_rows(|rows| {
            self.equations.describe(rows, layers, sources, &[], &mut planner.system)
        });
        sources
    }

    /// The same for a decoder's block of `sources` symbols, whose missing ones are wanted.
    pub(super) fn describe_losses(&self, sources: u32, losses: Losses<'_>, planner: &mut Planner) {
        let Losses { layers, missing, .. } = losses;
        self.with_rows(|rows| {
            self.equations.describe(rows, layers, sources, missing, &mut planner.system)
        });
    }

    pub(super) fn presolved(
        &self,
        layers: usize,
        planner: &mut Planner,
    ) -> Result<&Presolved, Stall> {
        made_once(&self.presolved[layers - 1], planner, |planner| {
            let sources = self.describe(layers, planner);
            planner.solver.presolve(
                &mut planner.system,
                sources,
                planner.kernel,
                &mut planner.budget,
            )
        })
    }

    pub(super) fn solved(&self, planner: &mut Planner) -> Result<&Solved, Stall> {
        made_once(&self.solved, planner, |planner| {
            let sources = self.describe(self.presolved.len(), planner);
            planner.solver.solve_all(
                &mut planner.system,
                sources,
                planner.kernel,
                &mut planner.budget,
            )
        })
    }

    /// Whether no block of this size has been coded yet.
    pub(super) fn is_new(&self) -> bool {
        self.presolved[0].get().is_none() && !self.was_decoded.load(Relaxed)
    }

    pub(super) fn note_decoding(&self) {
        // Threads share its cache line, so it is written only once.
        if self.is_new() {
            self.was_decoded.store(true, Relaxed);
        }
    }
}
