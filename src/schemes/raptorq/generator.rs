//! Rows of the generator matrix: each repair symbol's coefficients on the source symbols.

use std::sync::OnceLock;

use fecund_kernels::{Bank, Kernel, Program, Slot, Symbols, Workspace};

use super::equations::Equations;
use crate::plan::{Fetch, Transposer, execute};
use crate::schemes::Planner;

/// The largest block for which the whole inverse is kept. It then takes about 1.3 MB.
const LARGEST_TABLE: usize = 1100;

/// What the rows are made from, built at first use.
#[derive(Default)]
pub(super) struct Generator {
    /// For small blocks, each intermediate symbol's coefficients on the source symbols.
    table: OnceLock<Vec<u8>>,
    /// For large ones, the plan of the intermediate symbols, to be run backwards.
    plan: OnceLock<Program>,
}

impl Generator {
    pub(super) fn bytes(equations: &Equations) -> usize {
        let (k, l) = (equations.source_symbols(), equations.intermediate_symbols() as usize);
        l * if k <= LARGEST_TABLE { k } else { 128 }
    }

    /// The solver steps that `rows` rows take.
    pub(super) fn steps(equations: &Equations, rows: usize) -> f64 {
        let k = equations.source_symbols();
        let runs = if k <= LARGEST_TABLE { 0 } else { rows.div_ceil(Transposer::LANES) };
        2.0 * (rows * k) as f64 + 70.0 * runs as f64 * f64::from(equations.intermediate_symbols())
    }

    /// Puts the rows of `esis` in the planner's dense generator.
    pub(super) fn fill(
        &self,
        equations: &Equations,
        esis: impl ExactSizeIterator<Item = u32>,
        planner: &mut Planner,
    ) {
        let (k, kernel, dense) = (equations.source_symbols(), planner.kernel, &mut planner.dense);
        dense.generator.clear();
        dense.generator.resize(esis.len() * k, 0);
        if k <= LARGEST_TABLE {
            let table = self.table.get_or_init(|| invert(equations, kernel));
            for (row, esi) in dense.generator.chunks_exact_mut(k).zip(esis) {
                equations.row(esi, &mut planner.unknowns);
                for symbols in planner.unknowns.chunks(8) {
                    let mut terms = [&[][..]; 8];
                    for (term, &symbol) in terms.iter_mut().zip(symbols) {
                        *term = &table[symbol as usize * k..][..k];
                    }
                    kernel.xor_add(row, &terms[..symbols.len()]);
                }
            }
            return;
        }
        let plan = self.plan.get_or_init(|| plan_intermediate(equations, kernel));
        let mut esis = esis;
        for rows in dense.generator.chunks_mut(Transposer::LANES * k) {
            dense.transposer.reset(plan);
            for (lane, esi) in esis.by_ref().take(Transposer::LANES).enumerate() {
                equations.for_each_term(esi, |symbol| {
                    dense.transposer.seed(Slot::new(Bank::Repair, symbol), lane)
                });
            }
            let columns = dense.transposer.run(plan, kernel);
            for (lane, row) in rows.chunks_exact_mut(k).enumerate() {
                for (entry, column) in row.iter_mut().zip(columns) {
                    *entry = column.to_le_bytes()[lane];
                }
            }
        }
    }
}

fn plan_intermediate(equations: &Equations, kernel: Kernel) -> Program {
    let mut planner = Planner { kernel, ..Planner::default() };
    planner.plan.reset(equations.source_symbols() as u32, equations.intermediate_symbols());
    equations.describe_intermediate(&mut planner.system);
    planner.solve().expect("the systematic indices make the matrix invertible");
    planner.plan.shrink_to_fit();
    planner.plan
}

/// Encodes the identity matrix.
fn invert(equations: &Equations, kernel: Kernel) -> Vec<u8> {
    let k = equations.source_symbols();
    let mut identity = vec![0; k * k];
    identity.iter_mut().step_by(k + 1).for_each(|entry| *entry = 1);
    let mut table = vec![0; equations.intermediate_symbols() as usize * k];
    let (source, inverse) = (Symbols::shared(&identity, k), Symbols::exclusive(&mut table, k));
    execute(
        kernel,
        &plan_intermediate(equations, kernel),
        source,
        inverse,
        &mut Workspace::default(),
        Fetch::default(),
    );
    table
}
