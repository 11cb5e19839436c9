//! Iterative decoding, one symbol at a time (RFC 5170 section 6.4, and the GLDPC paper's decoder).
//!
//! This only tracks which checks have become solvable. The solver plans each of them.

use fecund_kernels::{Bank, Slot};

use super::checks::Row;
use super::{Extra, Matrix, ParityCode, Role};
use crate::solver::Planner;

const NO_EXTRA: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Check {
    /// Unknown variables beyond the check's equations. It is solvable at zero.
    excess: i32,
    last_extra: u32,
}

#[derive(Default)]
pub(crate) struct Frontier {
    places: Vec<Slot>,
    checks: Vec<Check>,
    /// Each with the previous one of the same check.
    extras: Vec<(Extra, Slot, u32)>,
    solvable: Vec<u32>,
    unknown_sources: u32,
    /// The checks solved by the last advance, each with the end of its variables in `solved`.
    steps: Vec<(u32, usize)>,
    solved: Vec<u32>,
    own_extras: Vec<(Extra, Slot)>,
    row: Row,
}

impl ParityCode {
    fn columns(&self) -> &Matrix {
        self.columns.get_or_init(|| self.matrix.transposed(self.variables()))
    }
}

impl Frontier {
    pub(crate) fn reset(&mut self, code: &ParityCode) {
        self.places.clear();
        self.places.resize(code.variables() as usize, Slot::NONE);
        self.checks.clear();
        let checks = (0..code.matrix.rows()).map(|check| code.matrix.row(check).len() as i32 - 1);
        self.checks.extend(checks.map(|excess| Check { excess, last_extra: NO_EXTRA }));
        self.extras.clear();
        self.solvable.clear();
        self.solvable.extend(
            (0..).zip(&self.checks).filter(|(_, check)| check.excess == 0).map(|(check, _)| check),
        );
        self.unknown_sources = code.source_variables();
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.unknown_sources == 0
    }

    /// Notes a symbol that is in `slot`. Each is given once, but may have been recovered already.
    pub(crate) fn receive(&mut self, code: &ParityCode, esi: u32, slot: Slot) {
        for part in 0..code.division {
            match code.role(esi, part) {
                Role::Variable(variable) if self.places[variable as usize] == Slot::NONE => {
                    self.learn(code, variable, slot.offset(part))
                }
                Role::Extra(extra) if extra.exists(&code.matrix) => {
                    let last = &mut self.checks[extra.check as usize].last_extra;
                    self.extras.push((
                        extra,
                        slot,
                        std::mem::replace(last, self.extras.len() as u32),
                    ));
                    self.relieve(extra.check);
                }
                _ => {}
            }
        }
    }

    fn learn(&mut self, code: &ParityCode, variable: u32, place: Slot) {
        self.places[variable as usize] = place;
        self.unknown_sources -= u32::from(variable < code.source_variables());
        code.columns().row(variable).iter().for_each(|&check| self.relieve(check));
    }

    fn relieve(&mut self, check: u32) {
        self.checks[check as usize].excess -= 1;
        if self.checks[check as usize].excess == 0 {
            self.solvable.push(check);
        }
    }

    /// Solves all that can be, on IDs alone. Recovered parity variables get the repair bank's
    /// slots from `first_free` on; returns how many.
    pub(crate) fn advance(&mut self, code: &ParityCode, first_free: u32) -> u32 {
        self.steps.clear();
        self.solved.clear();
        let mut used = 0;
        while !self.is_complete()
            && let Some(check) = self.solvable.pop()
        {
            let before = self.solved.len();
            for &variable in code.matrix.row(check) {
                if self.places[variable as usize] == Slot::NONE {
                    let is_source = variable < code.source_variables();
                    let place = if is_source {
                        Slot::new(Bank::Source, variable)
                    } else {
                        Slot::new(Bank::Repair, first_free + used)
                    };
                    used += u32::from(!is_source);
                    self.solved.push(variable);
                    self.learn(code, variable, place);
                }
            }
            if self.solved.len() > before {
                self.steps.push((check, self.solved.len()));
            }
        }
        used
    }

    /// Appends the last advance to the plan.
    pub(crate) fn plan(&mut self, code: &ParityCode, planner: &mut Planner) {
        let mut start = 0;
        for &(check, end) in &self.steps {
            let solved = &self.solved[std::mem::replace(&mut start, end)..end];
            self.own_extras.clear();
            let mut next = self.checks[check as usize].last_extra;
            while let Some(&(extra, slot, previous)) = self.extras.get(next as usize) {
                self.own_extras.push((extra, slot));
                next = previous;
            }
            planner.system.reset(solved.len());
            for (unknown, &variable) in (0..).zip(solved) {
                planner.system.want_unknown(unknown, self.places[variable as usize]);
            }
            let locate =
                |variable: u32| match solved.iter().position(|&unknown| unknown == variable) {
                    Some(unknown) => (Slot::NONE, unknown as u32),
                    None => (self.places[variable as usize], 0),
                };
            self.row.enter(&code.matrix, check, locate, &self.own_extras, &mut planner.system);
            planner.solve().expect("a solvable check peels at once");
        }
    }

    /// The source ESIs of which the last advance recovered a part, and whether each is now whole.
    pub(crate) fn touched_sources(&self, code: &ParityCode) -> impl Iterator<Item = (u32, bool)> {
        self.solved.iter().filter(|&&variable| variable < code.source_variables()).map(
            |&variable| {
                let esi = variable / code.division;
                let parts =
                    &self.places[(esi * code.division) as usize..][..code.division as usize];
                (esi, !parts.contains(&Slot::NONE))
            },
        )
    }
}
