//! Which pivots each pass has to compute.

use fecund_kernels::Slot;

use crate::solver::System;
use crate::solver::core::{ByteRow, Core, Targets};
use crate::solver::peel::Order;

/// The value with the inactive unknowns taken as zero is needed.
const PARTIAL: u8 = 1;
/// The true value is needed.
const TRUE: u8 = 2;
/// The two differ, because the unknown depends on an inactive one.
const DEPENDENT: u8 = 4;

#[derive(Default)]
pub(super) struct Needs {
    flags: Vec<u8>,
}

impl Needs {
    /// Every pivot, in both passes.
    pub(super) fn everything(&mut self, system: &System) {
        self.flags.clear();
        self.flags.resize(system.unknowns(), PARTIAL | TRUE | DEPENDENT);
    }

    pub(super) fn find(&mut self, system: &System, order: &Order, core: &Core) {
        // A recurrence reads nearly every unknown.
        let reads_all =
            core.chosen_byte_rows().any(|row| matches!(row, ByteRow::Recurrence { .. }));
        let everywhere = if reads_all { PARTIAL } else { 0 };
        self.flags.clear();
        self.flags.extend(
            system
                .destinations
                .iter()
                .map(|&destination| everywhere | (u8::from(destination != Slot::NONE) * TRUE)),
        );
        if reads_all && core.targets == Targets::Outputs {
            return;
        }
        let flags = &mut self.flags[..];
        let mark = |flags: &mut [u8], unknowns: &[u32], flag: u8| {
            for &unknown in unknowns {
                flags[unknown as usize] |= flag;
            }
        };

        mark(flags, &order.inactive, DEPENDENT);
        if !order.inactive.is_empty() {
            for pivot in system.rows.reading_ahead(order.pivots.iter(), |pivot| pivot.row) {
                // From the back, where a row keeps the unknowns that were inactive from the start.
                let mut unknowns = system.rows.unknowns(pivot.row).iter().rev();
                if unknowns.any(|&unknown| flags[unknown as usize] & DEPENDENT != 0) {
                    flags[pivot.unknown as usize] |= DEPENDENT;
                }
            }
        }

        let output_flag = if core.targets == Targets::Outputs { PARTIAL } else { TRUE };
        mark(flags, system.outputs.all_unknowns(), output_flag);
        if !reads_all {
            let byte_rows = core.chosen_byte_rows().filter_map(|row| match row {
                ByteRow::Leftover(row) => Some(row),
                ByteRow::Recurrence { .. } => None,
            });
            for row in byte_rows.chain(core.bound.iter().map(|&(_, row)| row)) {
                mark(flags, system.rows.unknowns(row), PARTIAL);
            }
        }
        for pivot in system.rows.reading_ahead(order.pivots.iter().rev(), |pivot| pivot.row) {
            let inherited = flags[pivot.unknown as usize] & (PARTIAL | TRUE) & !everywhere;
            if inherited != 0 {
                mark(flags, system.rows.unknowns(pivot.row), inherited);
            }
        }
    }

    #[inline]
    pub(super) fn in_first_pass(&self, unknown: u32) -> bool {
        let flags = self.flags[unknown as usize];
        flags & PARTIAL != 0 || flags == TRUE
    }

    #[inline]
    pub(super) fn in_second_pass(&self, unknown: u32) -> bool {
        self.flags[unknown as usize] & (TRUE | DEPENDENT) == TRUE | DEPENDENT
    }
}
