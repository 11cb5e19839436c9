//! Peeling, with inactivation where it stalls.

mod components;

use components::Components;
use fecund_kernels::gf256;

use super::{Budget, Stall, System};

/// Solver steps for each term of the system, covering all the linear passes.
const STEPS_PER_TERM: u64 = 24;

/// An unknown, and the row that gives it from earlier and inactive unknowns.
#[derive(Clone, Copy)]
pub(super) struct Pivot {
    pub(super) row: u32,
    pub(super) unknown: u32,
}

/// What peeling found.
#[derive(Default)]
pub(super) struct Order {
    pub(super) pivots: Vec<Pivot>,
    pub(super) inactive: Vec<u32>,
    /// Rows that gave no unknown. Only filled in if some unknown is inactive.
    pub(super) leftover: Vec<u32>,
}

#[derive(Clone, Copy)]
struct RowState {
    /// Open unknowns beyond the number that the row's group can give.
    excess: i32,
    /// The XOR of the open unknowns' numbers: the number itself, once only one is open.
    open_xor: u32,
}

/// A queue that takes or refuses an entry without a branch, which would be unpredictable.
#[derive(Default)]
struct Queue {
    entries: Vec<u32>,
    head: usize,
    tail: usize,
}

impl Queue {
    /// Each of the `rows` may be taken once.
    fn reset(&mut self, rows: usize) {
        self.entries.resize(rows + 1, 0);
        (self.head, self.tail) = (0, 0);
    }

    #[inline]
    fn push_if(&mut self, row: u32, condition: bool) {
        self.entries[self.tail] = row;
        self.tail += usize::from(condition);
    }

    #[inline]
    fn pop(&mut self) -> Option<u32> {
        (self.head < self.tail).then(|| {
            self.head += 1;
            self.entries[self.head - 1]
        })
    }
}

#[derive(Default)]
pub(super) struct Peeler {
    pub(super) order: Order,
    /// The rows of each unknown, in compressed columns.
    column_starts: Vec<u32>,
    column_rows: Vec<u32>,
    rows: Vec<RowState>,
    /// For each unknown, whether it is neither a pivot nor inactive yet.
    open: Vec<bool>,
    /// Rows with no excess.
    ready: Queue,
    /// Rows that reached an excess of one since the last stall.
    nearly_ready: Queue,
    components: Components,
    /// The rows of least excess, for stalls at which none has an excess of one.
    lightest: Vec<u32>,
    used: Vec<bool>,
}

impl Peeler {
    pub(super) fn peel(&mut self, system: &mut System, budget: &mut Budget) -> Result<(), Stall> {
        let terms = system.rows.unknown_terms() + system.rows.known_terms() / 8 + system.unknowns();
        budget.spend(STEPS_PER_TERM * terms as u64)?;
        self.prepare(system);
        let mut stalled_before = false;
        loop {
            while let Some(row) = self.ready.pop() {
                let RowState { excess, open_xor } = self.rows[row as usize];
                if system.group_size(row) > 1 {
                    self.peel_group(system, row);
                } else if excess == 0 {
                    self.order.pivots.push(Pivot { row, unknown: open_xor });
                    self.close(open_xor);
                }
            }
            if self.order.pivots.len() + self.order.inactive.len() == system.unknowns() {
                break;
            }
            // A core that cannot be paid for is refused now, not after the rest of the peeling.
            // This only asks whether the budget would do. The core spends it.
            let mut copy = *budget;
            copy.spend(system.elimination_steps(self.order.inactive.len() + 1))?;
            if !std::mem::replace(&mut stalled_before, true) {
                self.components.reset(self.column_starts.windows(2).map(|ends| ends[1] - ends[0]));
            }
            match self.choose_inactive(system, budget)? {
                Some(unknown) => {
                    self.order.inactive.push(unknown);
                    self.close(unknown);
                }
                None => {
                    // No sparse row names the rest, though a dense one may.
                    let open = (0..).zip(&self.open).filter(|(_, open)| **open);
                    self.order.inactive.extend(open.map(|(unknown, _)| unknown));
                }
            }
        }
        self.list_leftover();
        Ok(())
    }

    fn prepare(&mut self, system: &System) {
        let rows = system.rows.len();
        let unknowns = system.unknowns();
        self.order.pivots.clear();
        self.order.pivots.reserve(unknowns);
        self.order.inactive.clone_from(&system.inactive_from_start);
        self.open.clear();
        self.open.resize(unknowns, true);
        for &unknown in &self.order.inactive {
            self.open[unknown as usize] = false;
        }
        self.ready.reset(rows);
        self.nearly_ready.reset(rows);
        self.lightest.clear();

        // Counts become ends, and filling from the back turns the ends into starts.
        self.column_starts.clear();
        self.column_starts.resize(unknowns + 1, 0);
        let starts = &mut self.column_starts[..];
        for &unknown in system.rows.all_unknowns() {
            starts[unknown as usize] += 1;
        }
        for &unknown in &self.order.inactive {
            starts[unknown as usize] = 0;
        }
        system.discount_followers(starts);
        let mut total = 0;
        for start in &mut *starts {
            total += *start;
            *start = total;
        }
        self.column_rows.resize(total as usize, 0);
        let column_rows = &mut self.column_rows[..];
        self.rows.clear();
        self.rows.extend((0..rows as u32).map(|row| {
            let unknowns = system.peelable_unknowns(row);
            let mut open_xor = 0;
            for &unknown in unknowns {
                starts[unknown as usize] -= 1;
                column_rows[starts[unknown as usize] as usize] = row;
                open_xor ^= unknown;
            }
            let excess = unknowns.len() as i32 - system.group_size(row) as i32;
            self.ready.push_if(row, excess <= 0 && !unknowns.is_empty());
            self.nearly_ready.push_if(row, excess == 1);
            RowState { excess, open_xor }
        }));
    }

    /// Takes `unknown` out of all its rows.
    #[inline]
    fn close(&mut self, unknown: u32) {
        let index = unknown as usize;
        self.open[index] = false;
        let column = self.column_starts[index] as usize..self.column_starts[index + 1] as usize;
        let ready = &mut self.ready;
        let nearly_ready = &mut self.nearly_ready;
        let rows = &mut self.rows[..];
        let ready_rows = &mut ready.entries[..];
        let nearly_ready_rows = &mut nearly_ready.entries[..];
        // `push_if`, with the tails kept in registers.
        let mut ready_tail = ready.tail;
        let mut nearly_ready_tail = nearly_ready.tail;
        for &row in &self.column_rows[column] {
            let state = &mut rows[row as usize];
            state.excess -= 1;
            state.open_xor ^= unknown;
            ready_rows[ready_tail] = row;
            ready_tail += usize::from(state.excess == 0);
            nearly_ready_rows[nearly_ready_tail] = row;
            nearly_ready_tail += usize::from(state.excess == 1);
        }
        ready.tail = ready_tail;
        nearly_ready.tail = nearly_ready_tail;
    }

    /// Gives each open unknown of a group a row, and removes it from the rows of the others.
    fn peel_group(&mut self, system: &mut System, leader: u32) {
        let first = self.order.pivots.len();
        let open =
            system.rows.unknowns(leader).iter().filter(|&&unknown| self.open[unknown as usize]);
        self.order
            .pivots
            .extend((leader..).zip(open).map(|(row, &unknown)| Pivot { row, unknown }));
        let count = self.order.pivots.len() - first;
        for i in 0..count {
            let Pivot { row, unknown } = self.order.pivots[first + i];
            let inverse = gf256::inv(system.weight(row, unknown));
            for other in (leader..).take(count).filter(|&other| other != row) {
                system.add_row_multiple(
                    other,
                    row,
                    gf256::mul(system.weight(other, unknown), inverse),
                );
            }
            self.close(unknown);
        }
    }

    /// The unknown that sets off the longest run of peeling (RFC 6330 section 5.4.2.2), or
    /// `None` if no row has an open unknown.
    fn choose_inactive(
        &mut self,
        system: &System,
        budget: &mut Budget,
    ) -> Result<Option<u32>, Stall> {
        let open = &self.open[..];
        let open_in = |row: u32| {
            system.peelable_unknowns(row).iter().copied().filter(|&unknown| open[unknown as usize])
        };
        while let Some(row) = self.nearly_ready.pop() {
            let RowState { excess, open_xor } = self.rows[row as usize];
            if excess != 1 {
                continue;
            }
            let mut unknowns = open_in(row);
            let Some(first) = unknowns.next() else { continue };
            if system.group_size(row) == 1 {
                self.components.join(first, first ^ open_xor);
            } else {
                unknowns.for_each(|other| self.components.join(first, other));
            }
        }
        if let Some(unknown) = self.components.pop_heaviest(open) {
            return Ok(Some(unknown));
        }

        let excess = |row: &u32| self.rows[*row as usize].excess;
        while self.lightest.last().is_some_and(|row| excess(row) <= 0) {
            self.lightest.pop();
        }
        if self.lightest.is_empty() {
            budget.spend(2 * self.rows.len() as u64)?;
            let rows = 0..self.rows.len() as u32;
            let least = rows.clone().map(|row| excess(&row)).filter(|&excess| excess > 0).min();
            self.lightest.extend(rows.filter(|row| Some(excess(row)) == least));
        }
        let degree = |&unknown: &u32| {
            self.column_starts[unknown as usize + 1] - self.column_starts[unknown as usize]
        };
        Ok(self.lightest.last().and_then(|&row| open_in(row).max_by_key(degree)))
    }

    fn list_leftover(&mut self) {
        self.order.leftover.clear();
        if self.order.inactive.is_empty() {
            return;
        }
        self.used.clear();
        self.used.resize(self.rows.len(), false);
        for pivot in &self.order.pivots {
            self.used[pivot.row as usize] = true;
        }
        let unused = (0..).zip(&self.used).filter(|(_, used)| !**used);
        self.order.leftover.extend(unused.map(|(row, _)| row));
    }
}
