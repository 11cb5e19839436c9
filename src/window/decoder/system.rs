//! The equations that repair has given on the missing symbols.
//!
//! They are kept in reduced row echelon form. Each is *led* by its oldest unknown, which has the
//! coefficient 1 and is in no other equation. Three things follow from that:
//!
//! - The packets determine a symbol exactly when it is alone in its equation, so it is solved at
//!   the first possible moment.
//! - The oldest unknown is in one equation at most, so to drop both loses nothing about the rest.
//! - An equation's sum can lie in the buffer of its leading symbol. One pass over a window's
//!   buffers then takes both the known symbols and the other equations out of a repair symbol.

use std::ops::Range;

use fecund_kernels::gf256;

use super::MEMORY_SHARES;
use super::history::{History, Position, Symbol};
use crate::error::{Result, check_limit};
use crate::window::store::{Buffer, Terms};
use crate::window::wire::is_zero;

/// The matrix starts with this many bytes, so that few streams ever have to enlarge it.
const LEAST_MATRIX: usize = 16 << 10;

#[derive(Clone, Copy)]
struct Row {
    lead: Position,
    sum: Buffer,
    /// Its coefficients, from the leading one to the last that is not zero.
    len: usize,
}

/// What a repair symbol adds to the system.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Gain {
    Equation,
    Nothing,
    Contradiction,
}

#[derive(Default)]
pub(super) struct System {
    rows: Vec<Row>,
    /// `width` bytes for each row, of which the first `len` are its coefficients.
    matrix: Vec<u8>,
    width: usize,
    /// The coefficients and the sum of the equation that is being entered.
    pending: Vec<u8>,
    pending_sum: Vec<u8>,
    /// Its coefficients once they begin with 1.
    scaled: Vec<u8>,
    terms: Terms,
    /// Spans the symbols that have been solved since it was last taken.
    pub(super) solved: Option<Range<Position>>,
}

impl System {
    pub(super) fn memory(&self) -> usize {
        let pending =
            self.pending.capacity() + self.pending_sum.capacity() + self.scaled.capacity();
        self.rows.capacity() * size_of::<Row>()
            + self.matrix.capacity()
            + pending
            + self.terms.memory()
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// Makes room for `more` equations on what `history` holds, within its share of `memory`.
    #[inline]
    pub(super) fn reserve(&mut self, history: &History, more: usize, memory: u64) -> Result<()> {
        let rows = self.len() + more;
        let width = (history.end() - history.first()) as usize;
        if more == 0 || (width <= self.width && rows <= self.matrix.len() / self.width) {
            return Ok(());
        }
        let width = width.next_power_of_two().min(history.capacity).max(self.width);
        let row_cost = MEMORY_SHARES * width as u64;
        check_limit("memory", rows as u64 * row_cost, memory)?;
        let roomy = (2 * self.len()).max(LEAST_MATRIX / width).min(width);
        let rows = (roomy as u64).min(memory / row_cost).max(rows as u64) as usize;
        let mut matrix = vec![0; rows * width];
        for (index, row) in self.rows.iter().enumerate() {
            matrix[index * width..][..row.len].copy_from_slice(self.coefficients(index));
        }
        self.matrix = matrix;
        self.width = width;
        self.rows.reserve_exact(rows - self.len());
        for list in [&mut self.pending, &mut self.scaled] {
            list.clear();
            list.reserve_exact(width);
        }
        Ok(())
    }

    fn coefficients(&self, index: usize) -> &[u8] {
        &self.matrix[index * self.width..][..self.rows[index].len]
    }

    /// Enters a repair symbol with these coefficients on the symbols from `first` on. There is
    /// room for it. One that adds no equation is compared with the others only if `verify` is set.
    pub(super) fn add_repair(
        &mut self,
        history: &mut History,
        first: Position,
        coefficients: &[u8],
        repair: &[u8],
        verify: bool,
    ) -> Gain {
        let window = first..first + coefficients.len() as u64;
        self.pending.clear();
        let terms = history.symbols(window.clone()).zip(coefficients);
        self.pending.extend(terms.map(|(symbol, &coefficient)| match symbol {
            Symbol::Missing | Symbol::Leading(_) => coefficient,
            Symbol::Solved(_) | Symbol::Delivered(_) => 0,
        }));
        for (index, row) in self.rows.iter().enumerate() {
            if window.contains(&row.lead) {
                let at = (row.lead - first) as usize;
                self.pending.resize(self.pending.len().max(at + row.len), 0);
                let own = &self.matrix[index * self.width..][..row.len];
                let pending = &mut self.pending[at..][..row.len];
                history.store.kernel.mul_add(pending, own, coefficients[at]);
            }
        }
        let is_new = !is_zero(&self.pending);
        if !is_new && !verify {
            return Gain::Nothing;
        }

        self.pending_sum.clear();
        history.store.kernel.append(&mut self.pending_sum, repair);
        self.terms.list(history.symbols(window).map(Symbol::buffer), coefficients);
        history.store.add_terms(&mut self.pending_sum, &self.terms);
        if is_new {
            self.enter_pending(history, first);
            Gain::Equation
        } else if is_zero(&self.pending_sum) {
            Gain::Nothing
        } else {
            Gain::Contradiction
        }
    }

    /// Has `write` fill in a symbol that was missing or leading, and takes it out of the equations.
    #[inline]
    pub(super) fn add_source(
        &mut self,
        history: &mut History,
        position: Position,
        write: impl FnOnce(&mut [u8]),
    ) {
        let buffer = history.buffer_for(position);
        let led = self.rows.iter().position(|row| row.lead == position);
        if let Some(index) = led {
            self.set_aside(history, index);
        }
        write(history.store.get_mut(buffer));
        history.at_mut(position).symbol = Symbol::Delivered(buffer);
        if led.is_some() {
            history.store.kernel.xor_add(&mut self.pending_sum, &[history.store.get(buffer)]);
            self.pending[0] = 0;
            self.enter_pending(history, position);
        } else if !self.rows.is_empty() {
            self.eliminate(history, position, &[1], buffer);
        }
    }

    /// Drops the equations whose leading symbol has left the history.
    #[inline]
    pub(super) fn drop_before(&mut self, floor: Position) {
        for index in (0..self.len()).rev() {
            if self.rows[index].lead < floor {
                self.remove(index);
            }
        }
    }

    /// Drops every equation. The caller sees to the symbols that led them.
    pub(super) fn clear(&mut self) {
        self.rows.clear();
        self.solved = None;
    }

    /// Makes an equation the pending one.
    fn set_aside(&mut self, history: &History, index: usize) {
        let row = self.rows[index];
        self.pending.clear();
        self.pending.extend_from_slice(&self.matrix[index * self.width..][..row.len]);
        self.pending_sum.clear();
        self.pending_sum.extend_from_slice(history.store.get(row.sum));
        self.remove(index);
    }

    fn remove(&mut self, index: usize) {
        self.rows.swap_remove(index);
        if let Some(moved) = self.rows.get(index) {
            let from = self.len() * self.width;
            self.matrix.copy_within(from..from + moved.len, index * self.width);
        }
    }

    /// Enters the pending equation. It begins at `first`, and names only missing symbols.
    fn enter_pending(&mut self, history: &mut History, first: Position) {
        let pending = std::mem::take(&mut self.pending);
        let skipped = pending.iter().take_while(|&&coefficient| coefficient == 0).count();
        let coefficients = &pending[skipped..trimmed_len(&pending)];
        let lead = first + skipped as u64;

        let kernel = history.store.kernel;
        let sum = history.buffer_for(lead);
        history.at_mut(lead).symbol = Symbol::Leading(sum);
        let scale = gf256::inv(coefficients[0]);
        history.store.get_mut(sum).fill(0);
        kernel.mul_add(history.store.get_mut(sum), &self.pending_sum, scale);
        let mut scaled = std::mem::take(&mut self.scaled);
        scaled.clear();
        scaled.resize(coefficients.len(), 0);
        kernel.mul_add(&mut scaled, coefficients, scale);

        self.eliminate(history, lead, &scaled, sum);
        if scaled.len() == 1 {
            self.solve(history, lead, sum);
        } else {
            let at = self.len() * self.width;
            self.matrix[at..][..scaled.len()].copy_from_slice(&scaled);
            self.rows.push(Row { lead, sum, len: scaled.len() });
        }
        self.pending = pending;
        self.scaled = scaled;
    }

    /// Takes the symbol at `lead` out of every equation, by adding multiples of one that it leads.
    fn eliminate(&mut self, history: &mut History, lead: Position, other: &[u8], sum: Buffer) {
        for index in (0..self.len()).rev() {
            let row = self.rows[index];
            if !(row.lead..row.lead + row.len as u64).contains(&lead) {
                continue;
            }
            let at = (lead - row.lead) as usize;
            let len = row.len.max(at + other.len());
            let own = &mut self.matrix[index * self.width..][..len];
            let factor = own[at];
            if factor == 0 {
                continue;
            }
            own[row.len..].fill(0);
            history.store.kernel.mul_add(&mut own[at..][..other.len()], other, factor);
            history.store.add_multiple(row.sum, sum, factor);
            self.rows[index].len = trimmed_len(own);
            if self.rows[index].len == 1 {
                self.remove(index);
                self.solve(history, row.lead, row.sum);
            }
        }
    }

    fn solve(&mut self, history: &mut History, position: Position, bytes: Buffer) {
        history.at_mut(position).symbol = Symbol::Solved(bytes);
        let before = self.solved.take().unwrap_or(position..position);
        self.solved = Some(before.start.min(position)..before.end.max(position + 1));
    }
}

/// The length without the zeros at the end.
fn trimmed_len(coefficients: &[u8]) -> usize {
    coefficients.iter().rposition(|&coefficient| coefficient != 0).map_or(0, |last| last + 1)
}
