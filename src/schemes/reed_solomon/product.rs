//! Encoding and decoding as one product with a scaled Cauchy matrix.
//!
//! Every symbol is, but for its scale, the value of one polynomial at its point. By Lagrange's
//! formula any K of them give any other through a scaled Cauchy matrix, so decoding is the same
//! product as encoding, with other scales.

use std::ops::Range;

use fecund_kernels::{Bank, Plan, Slot, gf256};

use super::field::{Log, PERIOD, reduced};
use super::matrix::Generator;

/// A convolution takes about as long as this many logarithms for each of its points.
const LOGS_PER_POINT: usize = 3;

/// Symbols with their points and scales.
#[derive(Default)]
pub(super) struct Side {
    pub(super) slots: Vec<Slot>,
    pub(super) points: Vec<u16>,
    pub(super) log_scales: Vec<Log>,
}

impl Side {
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    fn clear(&mut self) {
        self.slots.clear();
        self.points.clear();
        self.log_scales.clear();
    }

    fn reserve(&mut self, symbols: usize) {
        self.clear();
        self.slots.reserve(symbols);
        self.points.reserve(symbols);
        self.log_scales.reserve(symbols);
    }

    /// Adds the source symbols with these ESIs as inputs, in their own slots.
    fn add_sources(&mut self, code: &Generator, esis: Range<u32>) {
        let points = &code.points[esis.start as usize..esis.end as usize];
        self.slots.extend(esis.map(|esi| Slot::new(Bank::Source, esi)));
        self.points.extend(points.iter().map(|point| point.value));
        self.log_scales.extend(points.iter().map(|point| point.log_scale));
    }

    /// A symbol that is on the other side than in encoding has the inverse of its scale.
    #[inline]
    fn add(&mut self, code: &Generator, (esi, slot): (u32, Slot), is_input: bool) {
        let point = code.points[esi as usize];
        let is_inverse = is_input != ((esi as usize) < code.k) && point.log_scale > 0;
        self.slots.push(slot);
        self.points.push(point.value);
        self.log_scales.push(if is_inverse {
            PERIOD as Log - point.log_scale
        } else {
            point.log_scale
        });
    }

    /// Puts the symbols in the order of their points. The first `sorted` are so already.
    fn sort(&mut self, sorted: usize, spare: &mut Vec<(u16, Log, Slot)>) {
        if !self.points[sorted..].is_sorted() {
            spare.clear();
            spare.extend(
                (sorted..self.len()).map(|i| (self.points[i], self.log_scales[i], self.slots[i])),
            );
            spare.sort_unstable_by_key(|&(point, ..)| point);
            for (i, &entry) in (sorted..).zip(&*spare) {
                (self.points[i], self.log_scales[i], self.slots[i]) = entry;
            }
        }
        // Leopard may have its repair symbols before its source symbols.
        if self.points.first() > self.points.last() {
            self.slots.rotate_left(sorted);
            self.points.rotate_left(sorted);
            self.log_scales.rotate_left(sorted);
        }
    }
}

/// `output = its scale · Σ input · its scale / (sum of the two points)`, for each output.
#[derive(Default)]
pub(super) struct CauchyProduct {
    pub(super) inputs: Side,
    pub(super) outputs: Side,
    /// How many of the inputs are source symbols. Until they are sorted, those come first.
    present: usize,
    changes: Vec<i32>,
    spare: Vec<i32>,
    unsorted: Vec<(u16, Log, Slot)>,
}

impl CauchyProduct {
    /// Empties it, and makes room for any product of the code.
    pub(super) fn reserve(&mut self, code: &Generator) {
        let repair = code.points.len() - code.k;
        self.inputs.reserve(code.k);
        self.outputs.reserve(repair);
        for logs in [&mut self.changes, &mut self.spare] {
            logs.reserve(code.spectrum.len().saturating_sub(logs.len()));
        }
        self.unsorted.clear();
        self.unsorted.reserve(repair);
    }

    /// Sets out to compute the `wanted` symbols from the source symbols that are not `missing`,
    /// and from one `repair` symbol for each that is. `missing` is ascending.
    pub(super) fn set(
        &mut self,
        code: &Generator,
        missing: &[u32],
        repair: &[(u32, Slot)],
        wanted: impl Iterator<Item = (u32, Slot)>,
    ) {
        self.inputs.clear();
        self.outputs.clear();
        let mut next = 0;
        for end in missing.iter().copied().chain([code.k as u32]) {
            self.inputs.add_sources(code, next..end);
            next = end + 1;
        }
        self.present = self.inputs.len();
        for &symbol in repair {
            self.inputs.add(code, symbol, true);
        }
        wanted.for_each(|symbol| self.outputs.add(code, symbol, false));
        if !missing.is_empty() {
            self.exchange(code, missing, repair);
        }
    }

    /// Changes the scales, as the lost symbols' points give way to the repair symbols'.
    fn exchange(&mut self, code: &Generator, missing: &[u32], repair: &[(u32, Slot)]) {
        let Self { inputs, outputs, changes, spare, .. } = self;
        let point = |esi: u32| code.points[esi as usize].value;
        let pairs = missing.iter().zip(repair).map(|(&lost, &(esi, _))| (point(lost), point(esi)));
        changes.clear();
        changes.resize(code.spectrum.len(), 0);
        if 2 * missing.len() * (inputs.len() + outputs.len()) <= LOGS_PER_POINT * changes.len() {
            for (gone, come) in pairs {
                for &own in inputs.points.iter().chain(&outputs.points) {
                    changes[usize::from(own)] +=
                        code.field.log(own ^ gone) - code.field.log(own ^ come);
                }
            }
        } else {
            for (gone, come) in pairs {
                changes[usize::from(gone)] = 1;
                changes[usize::from(come)] = -1;
            }
            code.spectrum.convolve(changes, spare);
        }
        for (side, sign) in [(inputs, 1), (outputs, -1)] {
            for (log_scale, &own) in side.log_scales.iter_mut().zip(&side.points) {
                *log_scale = reduced(i32::from(*log_scale) + sign * changes[usize::from(own)]);
            }
        }
    }

    /// For a code whose points are consecutive, puts each side in the order of its points.
    pub(super) fn sort(&mut self) {
        self.inputs.sort(self.present, &mut self.unsorted);
        self.outputs.sort(0, &mut self.unsorted);
    }

    /// Copies the inputs that lie in the places of lost symbols away, before those are written.
    pub(super) fn move_from_gaps(&mut self, plan: &mut Plan) {
        for slot in &mut self.inputs.slots[self.present..] {
            if slot.bank_number() == Bank::Source as usize {
                let gap = std::mem::replace(slot, plan.scratch());
                plan.xor(*slot, &[gap]);
            }
        }
    }

    /// Has the kernels multiply by an additive FFT on all of GF(256).
    pub(super) fn write_whole_field(&self, plan: &mut Plan) {
        let mut points = [[0; 2]; 256];
        let mut count = 0;
        for side in [&self.inputs, &self.outputs] {
            for (&point, &log_scale) in side.points.iter().zip(&side.log_scales) {
                points[count] = [point as u8, gf256::exp(log_scale.into())];
                count += 1;
            }
        }
        plan.cauchy(&self.outputs.slots, &self.inputs.slots, &points[..count]);
    }

    /// Works out the matrix over GF(256) in `rows`, and has the kernels multiply by that.
    pub(super) fn write_plain(&mut self, rows: &mut Vec<u8>, plan: &mut Plan) {
        /// Long enough for the sum of three logarithms, and a power of two for a cheap bound.
        static POWERS: [u8; 1024] = {
            let mut powers = [0; 1024];
            let mut power = 0;
            while power < 1024 {
                powers[power] = gf256::exp(power as u32);
                power += 1;
            }
            powers
        };
        let Self { inputs, outputs, .. } = self;
        inputs.log_scales.iter_mut().for_each(|log| *log %= 255);
        rows.clear();
        for (&y, &log_scale) in outputs.points.iter().zip(&outputs.log_scales) {
            let own = 255 + u32::from(log_scale % 255);
            rows.extend(inputs.points.iter().zip(&inputs.log_scales).map(|(&x, &scale)| {
                POWERS[(own + u32::from(scale) - gf256::log((x ^ y) as u8)) as usize % 1024]
            }));
        }
        plan.dot(&outputs.slots, &[], &inputs.slots, rows);
    }
}
