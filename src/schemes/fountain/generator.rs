//! Rows of the generator matrix: each repair symbol's coefficients on the source symbols.

use fecund_kernels::{Plan, Symbols, Workspace};

use super::Parameters;
use super::extended::{Extended, made_once};
use crate::plan::{Fetch, Transposer, execute};
use crate::solver::{Planner, Stall};

/// The largest block for which the whole inverse is kept. It then takes about 1.3 MB.
const LARGEST_INVERSE: usize = 1100;

impl<P: Parameters> Extended<P> {
    /// Whether rows come from the inverse, and not from running the plan backwards.
    pub(super) fn keeps_inverse(&self) -> bool {
        self.equations.source_symbols() <= LARGEST_INVERSE
    }

    /// Puts the first `k` columns of the rows of `esis` in the planner's dense generator.
    pub(super) fn fill_generator(
        &self,
        k: usize,
        mut esis: impl ExactSizeIterator<Item = u32>,
        planner: &mut Planner,
    ) -> Result<(), Stall> {
        planner.dense.generator.resize(esis.len() * k, 0);
        if self.keeps_inverse() {
            let inverse = made_once(&self.inverse, planner, |planner| self.invert(planner))?;
            let kernel = planner.kernel;
            let stride = self.equations.source_symbols();
            for (row, esi) in planner.dense.generator.chunks_exact_mut(k).zip(esis) {
                self.equations.row(esi, &mut planner.unknowns);
                for (batch, symbols) in planner.unknowns.chunks(8).enumerate() {
                    let mut terms = [&[][..]; 8];
                    for (term, &symbol) in terms.iter_mut().zip(symbols) {
                        *term = &inverse[symbol as usize * stride..][..k];
                    }
                    let terms = &terms[..symbols.len()];
                    if batch == 0 { kernel.xor(row, terms) } else { kernel.xor_add(row, terms) }
                }
            }
            return Ok(());
        }
        let presolved = self.presolved(1, planner)?;
        let dense = &mut planner.dense;
        for rows in dense.generator.chunks_mut(Transposer::LANES * k) {
            let terms = |term: &mut dyn FnMut(usize, u32)| {
                for (lane, esi) in esis.by_ref().take(Transposer::LANES).enumerate() {
                    self.equations.for_each_term(esi, |symbol| term(lane, symbol));
                }
            };
            let columns = presolved.coefficients(terms, &mut dense.transposer, planner.kernel);
            for (lane, row) in rows.chunks_exact_mut(k).enumerate() {
                for (entry, column) in row.iter_mut().zip(columns) {
                    *entry = column.to_le_bytes()[lane];
                }
            }
        }
        Ok(())
    }

    /// Encodes the identity matrix into the intermediate symbols.
    fn invert(&self, planner: &mut Planner) -> Result<Vec<u8>, Stall> {
        let k = self.equations.source_symbols();
        let count = self.equations.intermediate_symbols();
        let presolved = self.presolved(1, planner)?;
        let mut plan = Plan::default();
        plan.reset(k as u32, count);
        presolved.plan_unknowns(&mut planner.solver, &mut plan);
        let mut identity = vec![0; k * k];
        let mut inverse = vec![0; count as usize * k];
        identity.iter_mut().step_by(k + 1).for_each(|entry| *entry = 1);
        let source = Symbols::shared(&identity, k);
        let results = Symbols::exclusive(&mut inverse, k);
        execute(
            planner.kernel,
            &plan,
            source,
            results,
            &mut Workspace::default(),
            Fetch::default(),
        );
        Ok(inverse)
    }
}
