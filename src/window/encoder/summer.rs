//! Computes repair symbols, in as few passes over the window as it can.
//!
//! A window is larger than the nearest cache, so a pass takes longer to load the symbols than to
//! multiply them, and further sums in the same pass cost less. Symbols that are asked for together
//! share passes. A sender that asks for one at a time, at an even pace, gets the same gain: a pass
//! also begins the next three symbols, for the windows that the pace foretells.

use std::array;

use crate::window::Field;
use crate::window::coefficients::Coefficients;
use crate::window::store::{Buffer, Store, Terms};

const MOST_IN_A_PASS: usize = 4;

/// Below this threshold, to skip the zeros of each sum gains more than to share a pass.
const LEAST_SHARED_DENSITY: u8 = 8;

/// The pace counts as even when the window has moved by the same step this many times more.
const EVEN_STEPS: u8 = 2;

/// Repair symbols to be made.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub(super) window: &'a [Buffer],
    /// The ESI of the window's first symbol.
    pub(super) esi: u32,
    /// The key of the first repair symbol.
    pub(super) key: u16,
    pub(super) density: u8,
}

/// How the window's start moves from one repair symbol to the next.
#[derive(Default)]
struct Pace {
    esi: u32,
    step: u32,
    repeats: u8,
}

/// A pass that has begun later repair symbols. The one with index `i` has the key `i` after the
/// pass's own, and its window starts `i` steps later.
#[derive(Clone, Copy)]
struct Ahead {
    /// The start and the size of the pass's window.
    esi: u32,
    len: usize,
    density: u8,
    step: usize,
    /// The index of the symbol that has the next key.
    next: usize,
}

pub(super) struct Summer {
    field: Field,
    coefficients: Coefficients,
    /// The coefficients of the sums of one pass.
    rows: [Vec<u8>; MOST_IN_A_PASS],
    terms: Terms,
    pace: Pace,
    ahead: Option<Ahead>,
    /// The sums that it has begun.
    begun: Vec<u8>,
}

impl Summer {
    pub(super) fn new(field: Field) -> Self {
        Self {
            field,
            coefficients: Coefficients::new(field),
            rows: Default::default(),
            terms: Terms::default(),
            pace: Pace::default(),
            ahead: None,
            begun: Vec::new(),
        }
    }

    pub(super) fn memory(&self) -> usize {
        let rows: usize = self.rows.iter().map(Vec::capacity).sum();
        self.coefficients.memory() + rows + self.terms.memory() + self.begun.capacity()
    }

    /// Drops what it has computed ahead, for when the ESIs no longer mean the same symbols.
    pub(super) fn forget(&mut self) {
        self.ahead = None;
    }

    /// Fills `count` outputs, which are zeros.
    pub(super) fn write<'a>(
        &mut self,
        store: &mut Store,
        mut job: Job<'_>,
        mut outputs: impl Iterator<Item = &'a mut [u8]>,
        count: usize,
    ) {
        let mut next = || outputs.next().expect("there are `count` outputs");
        let is_dense = self.field == Field::Gf256 && job.density >= LEAST_SHARED_DENSITY;
        if is_dense && count == 1 {
            self.write_alone(store, job, next());
            return;
        }
        self.ahead = None;
        let mut left = count;
        while left > 0 {
            let done = match left {
                _ if !is_dense => self.write_sparse(store, job, next()),
                1 => self.write_together(store, job, [next()]),
                2 | 3 => self.write_together(store, job, [next(), next()]),
                _ => self.write_together(store, job, [next(), next(), next(), next()]),
            };
            left -= done;
            job.key = job.key.wrapping_add(done as u16);
        }
    }

    fn write_sparse(&mut self, store: &mut Store, job: Job<'_>, output: &mut [u8]) -> usize {
        self.draw(job, 0, 0);
        self.terms.list(job.window.iter().copied().map(Some), &self.rows[0]);
        store.add_terms(output, &self.terms);
        1
    }

    fn write_together<const N: usize>(
        &mut self,
        store: &mut Store,
        job: Job<'_>,
        outputs: [&mut [u8]; N],
    ) -> usize {
        for index in 0..N {
            self.draw(job, index, 0);
        }
        store.add_sums(outputs, job.window, array::from_fn(|index| &self.rows[index][..]));
        N
    }

    fn write_alone(&mut self, store: &mut Store, job: Job<'_>, output: &mut [u8]) {
        let len = job.window.len();
        // With longer steps, too little of the next windows is there yet.
        let step = self.pace.foretell(job.esi).filter(|&step| step <= len / 8);
        if let Some(ahead) = self.ahead.take()
            && (ahead.esi.wrapping_add((ahead.next * ahead.step) as u32), ahead.density)
                == (job.esi, job.density)
            && ahead.len - ahead.next * ahead.step <= len
        {
            self.complete(store, job, output, ahead);
        } else if let Some(step) = step {
            self.write_and_begin(store, job, output, step);
        } else {
            self.write_together(store, job, [output]);
        }
    }

    fn write_and_begin(&mut self, store: &mut Store, job: Job<'_>, output: &mut [u8], step: usize) {
        let len = job.window.len();
        let size = output.len();
        for index in 0..MOST_IN_A_PASS {
            self.draw(job, index, index * step);
        }
        self.begun.clear();
        self.begun.resize((MOST_IN_A_PASS - 1) * size, 0);
        let (second, rest) = self.begun.split_at_mut(size);
        let (third, fourth) = rest.split_at_mut(size);
        let rows = self.rows.each_ref().map(|row| &row[..len]);
        store.add_sums([output, second, third, fourth], job.window, rows);
        self.ahead = Some(Ahead { esi: job.esi, len, density: job.density, step, next: 1 });
    }

    /// Adds the symbols that have entered the window since its sum was begun.
    fn complete(&mut self, store: &Store, job: Job<'_>, output: &mut [u8], ahead: Ahead) {
        let summed = ahead.len - ahead.next * ahead.step;
        let size = output.len();
        // A key's first coefficients are the same for a window of any size.
        let rest = if job.window.len() <= ahead.len {
            &self.rows[ahead.next][ahead.len..]
        } else {
            self.draw(job, 0, 0);
            &self.rows[0][summed..]
        };
        let entered = &job.window[summed..];
        output.copy_from_slice(&self.begun[(ahead.next - 1) * size..][..size]);
        store.add_few(output, entered, &rest[..entered.len()]);
        let next = ahead.next + 1;
        self.ahead = (next < MOST_IN_A_PASS).then_some(Ahead { next, ..ahead });
    }

    /// Fills a row for the job's symbol with this index, whose window begins `skipped` later.
    fn draw(&mut self, job: Job<'_>, index: usize, skipped: usize) {
        let row = &mut self.rows[index];
        row.resize(skipped + job.window.len(), 0);
        row[..skipped].fill(0);
        let key = job.key.wrapping_add(index as u16);
        self.coefficients.fill(key, job.density, &mut row[skipped..]);
    }
}

impl Pace {
    /// Notes where a window starts, and gives the next step if the last few were the same.
    fn foretell(&mut self, esi: u32) -> Option<usize> {
        let step = esi.wrapping_sub(self.esi);
        let repeats = if step == self.step { self.repeats.saturating_add(1) } else { 0 };
        *self = Self { esi, step, repeats };
        (repeats >= EVEN_STEPS).then_some(step as usize)
    }
}
