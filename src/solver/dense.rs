//! Plans that apply rows of the generator matrix directly, reading each source symbol once.

use fecund_kernels::{Bank, Kernel, Plan, Slot};

use super::losses::present;
use super::{Gauss, Losses, Stall};
use crate::plan::Transposer;

#[derive(Default)]
pub(crate) struct Dense {
    /// One row for each repair symbol, with a coefficient for each source symbol.
    pub(crate) generator: Vec<u8>,
    pub(crate) transposer: Transposer,
    gauss: Gauss,
    product: DotOperands,
}

/// The operands of a dense product, as [`Plan::dot`] takes them.
#[derive(Default)]
struct DotOperands {
    outputs: Vec<Slot>,
    bases: Vec<Slot>,
    sources: Vec<Slot>,
    coefficients: Vec<u8>,
}

impl DotOperands {
    fn write(&self, plan: &mut Plan) {
        plan.dot(&self.outputs, &self.bases, &self.sources, &self.coefficients);
    }

    /// Takes as sources those that are not `missing`, with one row of coefficients an output.
    fn set_rows<'a>(&mut self, k: usize, missing: &[u32], rows: impl Iterator<Item = &'a [u8]>) {
        self.sources.clear();
        for run in present(k, missing) {
            self.sources.extend(run.map(|esi| Slot::new(Bank::Source, esi)));
        }
        self.coefficients.clear();
        for row in rows {
            for run in present(k, missing) {
                self.coefficients.extend_from_slice(&row[run.start as usize..run.end as usize]);
            }
        }
    }
}

impl Dense {
    /// Plans the generator's rows into the repair bank.
    pub(crate) fn plan_repair(&mut self, k: usize, plan: &mut Plan) {
        let DotOperands { outputs, sources, .. } = &mut self.product;
        outputs.clear();
        outputs.extend((0..(self.generator.len() / k) as u32).map(|i| Slot::new(Bank::Repair, i)));
        sources.clear();
        sources.extend((0..k as u32).map(|esi| Slot::new(Bank::Source, esi)));
        plan.dot(outputs, &[], sources, &self.generator);
    }

    /// Finds rows of the generator that determine the missing symbols. The generator has the
    /// rows of the first received symbols.
    pub(crate) fn invert(
        &mut self,
        k: usize,
        missing: &[u32],
        kernel: Kernel,
    ) -> Result<(), Stall> {
        let rows = self.generator.chunks_exact(k);
        self.gauss.reset(rows.len(), missing.len());
        for (i, row) in rows.enumerate() {
            for (entry, &esi) in self.gauss.row_mut(i).iter_mut().zip(missing) {
                *entry = row[esi as usize];
            }
        }
        match missing.len() - self.gauss.invert(missing.len(), kernel) {
            0 => Ok(()),
            lacking => Err(Stall::Deficient(lacking as u32)),
        }
    }

    /// After [`invert`](Self::invert), takes the present source symbols out of one repair symbol
    /// for each missing one, and multiplies what is left by the inverse.
    pub(crate) fn plan_recovery(&mut self, k: usize, losses: Losses<'_>, plan: &mut Plan) {
        let product = &mut self.product;
        let missing = losses.missing;
        let chosen = self.gauss.chosen()[..missing.len()].iter().map(|&row| row as usize);
        let received = chosen.clone().map(|row| losses.received[row].1);
        product.outputs.clear();
        product.bases.clear();
        if missing.len() == k {
            product.outputs.extend(received);
        } else {
            product.outputs.extend(missing.iter().map(|_| plan.scratch()));
            product.bases.extend(received);
            product.set_rows(k, missing, chosen.map(|row| &self.generator[row * k..][..k]));
            product.write(plan);
        }

        std::mem::swap(&mut product.sources, &mut product.outputs);
        product.outputs.clear();
        product.outputs.extend(missing.iter().map(|&esi| Slot::new(Bank::Source, esi)));
        product.bases.clear();
        product.coefficients.clear();
        for lost in 0..missing.len() {
            product.coefficients.extend_from_slice(&self.gauss.row(lost)[..missing.len()]);
        }
        product.write(plan);
    }
}
