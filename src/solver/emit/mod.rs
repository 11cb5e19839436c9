//! Writes the plan for a solved system, leaving out whatever no wanted symbol depends on.

mod long_rows;
mod needs;
mod product;
mod recurrence;
mod rows;

use fecund_kernels::{Plan, Slot};
use needs::Needs;
use product::CoreProduct;
use recurrence::RecurrenceWriter;
use rows::{RowWriter, Terms};

use super::System;
use super::core::{ByteRow, Core, Targets};
use super::peel::{Order, Pivot};

#[derive(Default)]
pub(super) struct Emitter {
    needs: Needs,
    /// Where each unknown's latest value is. [`Slot::NONE`] reads as zero.
    pub(super) values: Vec<Slot>,
    /// For each pivot that both passes compute, the sum of its row's knowns if that was kept.
    known_sums: Vec<Slot>,
    /// The value of each of the core's columns.
    pub(super) column_values: Vec<Slot>,
    inputs: Vec<Slot>,
    outputs: Vec<Slot>,
    coefficients: Vec<u8>,
    rows: RowWriter,
    recurrences: RecurrenceWriter,
    product: CoreProduct,
}

impl Emitter {
    pub(super) fn emit(&mut self, system: &System, order: &Order, core: &Core, plan: &mut Plan) {
        self.needs.find(system, order, core);
        self.write(system, order, core, plan);
    }

    /// Leaves the value of every unknown in a slot, whatever is wanted.
    pub(super) fn emit_all(
        &mut self,
        system: &System,
        order: &Order,
        core: &Core,
        plan: &mut Plan,
    ) {
        self.needs.everything(system);
        self.write(system, order, core, plan);
    }

    /// Writes the first pass for every pivot, and the core's bound columns.
    pub(super) fn emit_binary(
        &mut self,
        system: &System,
        order: &Order,
        core: &Core,
        plan: &mut Plan,
    ) {
        self.needs.everything(system);
        self.write_binary(system, order, core, plan);
    }

    /// Writes the targets of a dense core, given the right-hand sides of its binary rows and of
    /// those over GF(256). `byte_rows` is empty for zeros.
    pub(super) fn emit_dense(
        &mut self,
        core: &Core,
        rows: &[Slot],
        byte_rows: &[Slot],
        targets: impl Iterator<Item = Slot>,
        plan: &mut Plan,
    ) {
        self.column_values.clear();
        self.column_values.resize(core.bound.len() + core.free.len(), Slot::NONE);
        core.bound
            .iter()
            .for_each(|&(column, row)| self.column_values[column] = rows[row as usize]);
        self.inputs.clear();
        self.inputs.extend(core.used_byte_rows().filter_map(|row| byte_rows.get(row)));
        self.combine_free_columns(core, plan);
        self.outputs.clear();
        self.outputs.extend(targets);
        self.product.write(core, &self.column_values, &self.outputs, false, plan);
    }

    fn write(&mut self, system: &System, order: &Order, core: &Core, plan: &mut Plan) {
        self.write_binary(system, order, core, plan);
        if order.inactive.is_empty() {
            return self.write_outputs(system, plan);
        }
        self.write_free_columns(system, core, plan);
        if core.targets == Targets::Outputs {
            self.write_outputs(system, plan);
            return self.product.write(core, &self.column_values, &system.output_slots, true, plan);
        }
        self.outputs.clear();
        for &unknown in &order.inactive {
            let slot = destination_or_scratch(system, unknown, plan);
            self.values[unknown as usize] = slot;
            self.outputs.push(slot);
        }
        self.product.write(core, &self.column_values, &self.outputs, false, plan);
        self.second_pass(system, order, plan);
        self.write_outputs(system, plan);
    }

    fn write_binary(&mut self, system: &System, order: &Order, core: &Core, plan: &mut Plan) {
        self.values.clear();
        self.values.resize(system.unknowns(), Slot::NONE);
        let partial_sums = self.rows.long.find(system, order, core, plan);
        if order.inactive.len() > 16 {
            reserve(system, order, core, partial_sums, plan);
        }
        self.first_pass(system, order, plan);
        self.column_values.clear();
        self.column_values.resize(order.inactive.len(), Slot::NONE);
        for &(column, row) in &core.bound {
            self.column_values[column] = self.rows.write_sum(system, row, &self.values, plan);
        }
    }

    /// Computes the pivots as if the inactive unknowns were zero.
    fn first_pass(&mut self, system: &System, order: &Order, plan: &mut Plan) {
        self.known_sums.clear();
        self.known_sums.resize(order.pivots.len(), Slot::NONE);
        self.rows
            .long
            .expect(|pivot| pivot.is_none_or(|unknown| self.needs.in_first_pass(unknown)));
        let pivots = system.rows.reading_ahead(order.pivots.iter(), |pivot| pivot.row);
        for (position, (&Pivot { row, unknown }, known_sum)) in
            pivots.zip(&mut self.known_sums).enumerate()
        {
            self.rows.long.catch_up(position, &self.values, plan);
            if !self.needs.in_first_pass(unknown) {
                continue;
            }
            let mut terms = Terms::All;
            if system.rows.knowns(row).len() > 2 && self.needs.in_second_pass(unknown) {
                *known_sum = plan.scratch();
                self.rows.write(system, row, Terms::Knowns, None, &self.values, *known_sum, plan);
                terms = Terms::UnknownsAnd(*known_sum);
            }
            let slot = destination_or_scratch(system, unknown, plan);
            self.rows.write(system, row, terms, Some(unknown), &self.values, slot, plan);
            self.values[unknown as usize] = slot;
        }
    }

    /// Computes the columns that no binary row gives, after those that one does.
    pub(super) fn write_free_columns(&mut self, system: &System, core: &Core, plan: &mut Plan) {
        self.inputs.clear();
        self.recurrences.reset(system);
        for byte_row in core.chosen_byte_rows() {
            self.inputs.push(match byte_row {
                ByteRow::Recurrence { index, row } => {
                    self.recurrences.write_row(system, index, row, &self.values, plan)
                }
                ByteRow::Leftover(row) => self.rows.write_sum(system, row, &self.values, plan),
            });
        }
        self.combine_free_columns(core, plan);
    }

    /// `inputs` has the sums of the chosen byte rows, or is empty if those are all zero.
    fn combine_free_columns(&mut self, core: &Core, plan: &mut Plan) {
        if core.free.is_empty() {
            return;
        }
        let skipped = core.free.len() - self.inputs.len();
        self.inputs.extend(core.bound.iter().map(|&(column, _)| self.column_values[column]));
        self.outputs.clear();
        self.coefficients.clear();
        for (i, &column) in core.free.iter().enumerate() {
            self.column_values[column] = plan.scratch();
            self.outputs.push(self.column_values[column]);
            let row = &core.free_solution.row(i)[skipped..];
            self.coefficients.extend_from_slice(&row[..self.inputs.len()]);
        }
        plan.dot(&self.outputs, &[], &self.inputs, &self.coefficients);
    }

    /// Computes again the pivots that depend on inactive unknowns, now that those have values.
    fn second_pass(&mut self, system: &System, order: &Order, plan: &mut Plan) {
        self.rows
            .long
            .expect(|pivot| pivot.is_some_and(|unknown| self.needs.in_second_pass(unknown)));
        let pivots = system.rows.reading_ahead(order.pivots.iter(), |pivot| pivot.row);
        for (position, (&Pivot { row, unknown }, &known_sum)) in
            pivots.zip(&self.known_sums).enumerate()
        {
            self.rows.long.catch_up(position, &self.values, plan);
            if !self.needs.in_second_pass(unknown) {
                continue;
            }
            let slot = match std::mem::replace(&mut self.values[unknown as usize], Slot::NONE) {
                Slot::NONE => destination_or_scratch(system, unknown, plan),
                slot => slot,
            };
            let terms =
                if known_sum == Slot::NONE { Terms::All } else { Terms::UnknownsAnd(known_sum) };
            self.rows.write(system, row, terms, Some(unknown), &self.values, slot, plan);
            self.values[unknown as usize] = slot;
        }
    }

    fn write_outputs(&self, system: &System, plan: &mut Plan) {
        for (row, &slot) in (0..).zip(&system.output_slots) {
            plan.xor_picked(slot, &[], &self.values, system.outputs.unknowns(row));
        }
    }
}

/// Makes room for about all of the plan, which spares a large one the waste of a doubling.
fn reserve(system: &System, order: &Order, core: &Core, partial_sums: usize, plan: &mut Plan) {
    let rows = &system.rows;
    let outputs = &system.outputs;
    let size = order.inactive.len();
    let (passes, targets) = match core.targets {
        Targets::Outputs => (1, outputs.len()),
        Targets::Inactive => (2, size),
    };
    let ops = passes * (system.unknowns() + partial_sums) + outputs.len();
    let in_scratch = rows.all_knowns().iter().filter(|slot| slot.is_scratch()).count();
    let externals = passes * (rows.known_terms() - in_scratch) + outputs.len();
    // The first pass has no term of an unknown that was inactive from the start.
    let first_pass: usize = system.peelable.iter().map(|&terms| terms as usize).sum();
    let terms = first_pass + (passes - 1) * rows.unknown_terms() + outputs.unknown_terms();
    let others =
        passes * (in_scratch + 2 * partial_sums) + 2 * (system.unknowns() + size + targets);
    plan.reserve(ops + ops / 16, externals, terms + others + terms / 32);
}

#[inline]
fn destination_or_scratch(system: &System, unknown: u32, plan: &mut Plan) -> Slot {
    match system.destinations[unknown as usize] {
        Slot::NONE => plan.scratch(),
        destination => destination,
    }
}
