//! Writes the operations that sum a recurrence's rows.
//!
//! Each running value belongs in two rows. It is added once, to a bucket for that pair of rows,
//! which halves the stores; a row is then the XOR of the buckets that name it.

use fecund_kernels::{Plan, Slot};

use crate::solver::{Recurrence, System};

const ROWS: usize = Recurrence::MAX_ROWS;

/// One recurrence's buckets. Those of a pair of rows are the same slot, and a row's own holds
/// the terms that no tap names.
type Buckets = [[Slot; ROWS]; ROWS];

#[derive(Default)]
pub(super) struct RecurrenceWriter {
    filled: Vec<Option<Buckets>>,
    pairs: Vec<[Slot; 2]>,
}

impl RecurrenceWriter {
    pub(super) fn reset(&mut self, system: &System) {
        self.filled.clear();
        self.filled.resize(system.recurrences.len(), None);
    }

    /// Sums one row of recurrence `index` into a scratch slot.
    pub(super) fn write_row(
        &mut self,
        system: &System,
        index: usize,
        row: usize,
        values: &[Slot],
        plan: &mut Plan,
    ) -> Slot {
        const ALL: [u32; ROWS] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let recurrence = &system.recurrences[index];
        let buckets = self.filled[index]
            .get_or_insert_with(|| fill(recurrence, values, &mut self.pairs, plan));
        let own_unknown = values[recurrence.last() + 1 + row];
        let extra = if own_unknown == Slot::NONE { &[][..] } else { &[own_unknown] };
        plan.xor_picked(buckets[row][row], extra, &buckets[row], &ALL);
        buckets[row][row]
    }
}

fn fill(
    recurrence: &Recurrence,
    values: &[Slot],
    pairs: &mut Vec<[Slot; 2]>,
    plan: &mut Plan,
) -> Buckets {
    let zeroed = |plan: &mut Plan| {
        let slot = plan.scratch();
        plan.xor(slot, &[]);
        slot
    };
    let zero = zeroed(plan);
    let last = zeroed(plan);
    let value = |slot: Slot| if slot == Slot::NONE { zero } else { slot };
    let mut buckets = [[Slot::NONE; ROWS]; ROWS];
    pairs.clear();
    pairs.reserve(recurrence.taps.len() + 1);
    for (&slot, &taps) in values[recurrence.first as usize..].iter().zip(&*recurrence.taps) {
        let [a, b] = taps.map(usize::from);
        if buckets[a][b] == Slot::NONE {
            buckets[a][b] = zeroed(plan);
            buckets[b][a] = buckets[a][b];
        }
        pairs.push([value(slot), buckets[a][b]]);
    }
    pairs.push([value(values[recurrence.last()]), last]);
    plan.horner(pairs, recurrence.doubles);

    let mut own = [Slot::NONE; ROWS];
    for row in 0..recurrence.rows {
        own[row] = plan.scratch();
        buckets[row][row] = own[row];
    }
    plan.dot(&own[..recurrence.rows], &[], &[last], &recurrence.last_weights[..recurrence.rows]);
    buckets
}
