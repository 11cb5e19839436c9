//! A Cauchy product by FFTs that are no larger than the block.
//!
//! The points are cut into *cosets*: runs of `2^m` that begin at a multiple of that. For a coset
//! `a`, an inverse FFT gives the polynomial `f` that has each input `w[i]` at its point `x[i]`, and
//! zero at the coset's other points. By Lagrange's formula, `Σ w[i] / (x[i] + y)` is then
//!
//! - `f(y) · s'[m] / s[m](a + y)` if `y` is in another coset, where that weight is a constant;
//! - `f'(y)` if `y` is in the same coset.
//!
//! So the outputs of a coset are the FFT of a weighted sum of those polynomials. Each FFT goes depth
//! first, which keeps its lower levels in cache, and skips the parts that have no symbols.

use std::ops::Range;

use fecund_kernels::{Factors, Move, Plan};

use super::field::{Field, Log, reduced};
use super::product::{CauchyProduct, Side};
use crate::plan::cost::{self, Occupancy};

/// The symbols of one side that lie in one coset.
#[derive(Clone)]
struct Coset {
    first_point: u32,
    symbols: Range<usize>,
    /// A factor that is taken out of its symbols' scales, and put into its weights.
    common: i32,
    /// For outputs, the rows that have the sum so far.
    sum: Option<u32>,
}

/// Writes a transform. Its buffers are kept from one plan to the next.
#[derive(Default)]
pub(super) struct Transformer {
    moves: Vec<Move>,
    scales: Vec<u16>,
    inputs: Vec<Coset>,
    outputs: Vec<Coset>,
}

/// How the ascending `points` fill the cosets of each size.
pub(super) fn occupancy(points: &[u16]) -> Occupancy {
    let mut cosets = [0; 17];
    let mut earlier = points[0];
    for &point in points {
        // Most neighbours are in one coset of eight, the least that there is.
        if (earlier ^ point) >= 8 {
            cosets[(earlier ^ point).ilog2() as usize] += 1;
        }
        earlier = point;
    }
    cosets[16] = 1;
    (0..16).rev().for_each(|bits| cosets[bits] += cosets[bits + 1]);
    Occupancy { symbols: points.len(), cosets, span: [points[0], earlier].map(usize::from) }
}

/// The runs of the ascending `points` that share a coset of `2^bits`, each with its first point.
fn runs(mut points: &[u16], bits: u32) -> impl Iterator<Item = (u32, &[u16])> {
    std::iter::from_fn(move || {
        let first = u32::from(*points.first()?) >> bits << bits;
        let near = &points[..points.len().min(1 << bits)];
        let end = first + (1 << bits);
        let is_inside = |point: &u16| u32::from(*point) < end;
        let count = if near.last().is_some_and(is_inside) {
            near.len()
        } else {
            near.partition_point(is_inside)
        };
        let run;
        (run, points) = points.split_at(count);
        Some((first, run))
    })
}

fn list_cosets(side: &Side, bits: u32, cosets: &mut Vec<Coset>) {
    cosets.clear();
    let mut next = 0;
    cosets.extend(runs(&side.points, bits).map(|(first_point, run)| {
        let symbols = next..next + run.len();
        next = symbols.end;
        Coset { first_point, common: side.log_scales[symbols.start].into(), symbols, sum: None }
    }));
}

impl Transformer {
    /// Empties it, and makes room for a transform on up to so many points, of so many moves.
    pub(super) fn reserve(&mut self, points: usize, moves: usize) {
        self.moves.clear();
        self.moves.reserve(moves);
        self.scales.clear();
        self.scales.reserve(points);
        for cosets in [&mut self.inputs, &mut self.outputs] {
            cosets.clear();
            cosets.reserve(points.div_ceil(8));
        }
    }

    /// Both sides are sorted, and the cosets have `2^bits` points, at least eight.
    pub(super) fn write(
        &mut self,
        field: Field,
        product: &CauchyProduct,
        bits: u32,
        plan: &mut Plan,
    ) {
        list_cosets(&product.inputs, bits, &mut self.inputs);
        list_cosets(&product.outputs, bits, &mut self.outputs);
        self.moves.clear();
        let mut writer = Writer { field, bits, moves: &mut self.moves, rows: 0, free: None };
        writer.share_scales(product, &mut self.inputs, &mut self.outputs);
        for (index, input) in self.inputs.iter().enumerate() {
            writer.spread(product, input, &mut self.outputs, index + 1 == self.inputs.len());
        }
        self.scales.clear();
        for (side, cosets) in [(&product.inputs, &self.inputs), (&product.outputs, &self.outputs)] {
            for Coset { symbols, common, .. } in cosets {
                let scale = |&log: &Log| field.exp(reduced(i32::from(log) - common));
                self.scales.extend(side.log_scales[symbols.clone()].iter().map(scale));
            }
        }
        plan.transform(&product.outputs.slots, &product.inputs.slots, &self.scales, &self.moves);
    }

    /// The plain product over GF(2^16): each eight inputs are read, and added into every output.
    pub(super) fn write_plain(&mut self, product: &CauchyProduct, plan: &mut Plan) {
        let field = Field::Words;
        let CauchyProduct { inputs, outputs, .. } = product;
        let first_bits = |count: usize| u8::MAX >> (8 - count);
        self.moves.clear();
        for (index, points) in inputs.points.chunks(8).enumerate() {
            self.moves.push(Move::ReadWords { row: 0, present: first_bits(points.len()) });
            for (to, &y) in (8..).zip(&outputs.points) {
                let mut factors = [0; 8];
                let columns = points.iter().zip(&inputs.log_scales[8 * index..]);
                for (factor, (&x, &log_scale)) in factors.iter_mut().zip(columns) {
                    *factor = field.exp(reduced(i32::from(log_scale) - field.log(x ^ y)));
                }
                self.moves.push(Move::Combine { from: 0, to, factors, adds: index > 0 });
            }
        }
        for (row, points) in (8..).step_by(8).zip(outputs.points.chunks(8)) {
            self.moves.push(Move::WriteWords { row, present: first_bits(points.len()) });
        }
        self.scales.clear();
        self.scales.resize(inputs.len(), 1);
        self.scales.extend(outputs.log_scales.iter().map(|&log| field.exp(log)));
        plan.transform(&outputs.slots, &inputs.slots, &self.scales, &self.moves);
    }
}

struct Writer<'a> {
    field: Field,
    bits: u32,
    moves: &'a mut Vec<Move>,
    /// The rows that have been handed out, and a coset's worth that is free again.
    rows: u32,
    free: Option<u32>,
}

impl Writer<'_> {
    fn take_rows(&mut self) -> u32 {
        self.free.take().unwrap_or_else(|| {
            self.rows += 1 << self.bits;
            self.rows - (1 << self.bits)
        })
    }

    fn log_weight(&self, input: &Coset, output: &Coset) -> i32 {
        let own = match input.first_point ^ output.first_point {
            0 => 0,
            distance => self.field.log_of_slope_over_value(self.bits, distance),
        };
        own + input.common + output.common
    }

    /// Chooses the common factors. A coset whose scales are all equal then needs no scaling. Any
    /// other is scaled anyway, so it takes the factor that makes one of its weights one.
    fn share_scales(&self, product: &CauchyProduct, inputs: &mut [Coset], outputs: &mut [Coset]) {
        let is_even = |side: &Side, coset: &Coset| {
            let logs = &side.log_scales[coset.symbols.clone()];
            logs.iter().all(|&log| log == logs[0] || self.field.exp(log) == self.field.exp(logs[0]))
        };
        for output in &mut *outputs {
            if inputs.len() == 1 || !is_even(&product.outputs, output) {
                output.common -= self.log_weight(&inputs[0], output);
            }
        }
        let Some(fullest) = outputs.iter().max_by_key(|output| output.symbols.len()) else {
            return;
        };
        for input in inputs.iter_mut().filter(|input| !is_even(&product.inputs, input)) {
            let own = outputs.binary_search_by_key(&input.first_point, |output| output.first_point);
            input.common -= self.log_weight(input, own.map_or(fullest, |index| &outputs[index]));
        }
    }

    /// Adds the share of one coset of inputs to every coset of outputs, and after the last one
    /// finishes those.
    fn spread(
        &mut self,
        product: &CauchyProduct,
        input: &Coset,
        outputs: &mut [Coset],
        is_last: bool,
    ) {
        let from = self.take_rows();
        self.interpolate(from, self.bits, &product.inputs.points[input.symbols.clone()]);
        // The derivative overwrites the polynomial, so that turn comes last.
        let own = outputs.iter().position(|output| output.first_point == input.first_point);
        let last_turn = own.unwrap_or(outputs.len() - 1);
        let mut finished = 0;
        for index in (0..outputs.len()).filter(|&index| index != last_turn).chain([last_turn]) {
            if own == Some(index) {
                let bits = self.bits as u8;
                let slopes = self.field.slopes();
                self.moves.push(Move::Differentiate { row: from, bits, slopes });
            }
            let output = &mut outputs[index];
            let factor = self.field.exp(reduced(self.log_weight(input, output)));
            let adds = output.sum.is_some();
            let to = *output
                .sum
                .get_or_insert_with(|| if index == last_turn { from } else { self.take_rows() });
            if to != from || factor != 1 {
                self.moves.push(Move::Multiply { from, to, rows: 1 << self.bits, factor, adds });
            }
            if index == last_turn && to != from {
                self.free = Some(from);
            }
            // Outputs are written in order, and as early as that allows.
            if is_last && index == finished {
                self.finish(product, output);
                finished += 1;
            }
        }
        if is_last {
            outputs[finished..].iter().for_each(|output| self.finish(product, output));
        }
    }

    fn finish(&mut self, product: &CauchyProduct, output: &Coset) {
        let row = output.sum.expect("every input has added to it");
        self.evaluate(row, self.bits, &product.outputs.points[output.symbols.clone()]);
        self.free = Some(row);
    }

    /// Those of the top `levels` levels of the coset of `2^bits` that `point` is in.
    #[inline]
    fn factors(&self, point: u16, bits: u32, levels: u32) -> Factors {
        let first = u32::from(point) >> bits << bits;
        let mut factors = [0; 7];
        for depth in 0..levels {
            for group in 0..1 << depth {
                factors[(1 << depth) - 1 + group as usize] =
                    self.field.subspace(bits - 1 - depth, first + (group << (bits - depth)));
            }
        }
        factors
    }

    fn butterflies(&mut self, row: u32, point: u16, [bits, levels]: [u32; 2], is_inverse: bool) {
        let factors = self.factors(point, bits, levels);
        let run_bits = (bits - levels) as u8;
        if !is_inverse
            && let Some(last) = self.moves.last_mut()
            && let Move::Butterflies {
                row: same,
                run_bits: same_bits,
                is_inverse: true,
                factors: undone,
                ..
            } = *last
            && (same, same_bits) == (row, run_bits)
            && undone.iter().chain(&factors).all(|&factor| factor < 256)
        {
            let factors = [undone, factors].map(|factors| factors.map(|factor| factor as u8));
            *last = Move::Turn { row, run_bits, levels: levels as u8, factors };
            return;
        }
        self.moves.push(Move::Butterflies {
            row,
            run_bits,
            levels: levels as u8,
            is_inverse,
            factors,
        });
    }

    /// The inverse FFT of the coset of `2^bits` that has the inputs at `points`.
    fn interpolate(&mut self, row: u32, bits: u32, points: &[u16]) {
        if bits == 3 {
            let present = mask(points);
            if self.field == Field::Bytes {
                let factors = self.factors(points[0], 3, 3);
                self.moves.push(Move::ReadBytes { row, present, factors });
            } else {
                self.moves.push(Move::ReadWords { row, present });
                self.butterflies(row, points[0], [3, 3], true);
            }
            return;
        }
        let levels = cost::levels_at_once(bits);
        let mut next = row;
        for (first, run) in runs(points, bits - levels) {
            let own = row + first % (1 << bits);
            self.clear(next..own);
            self.interpolate(own, bits - levels, run);
            next = own + (1 << (bits - levels));
        }
        self.clear(next..row + (1 << bits));
        self.butterflies(row, points[0], [bits, levels], true);
    }

    fn clear(&mut self, rows: Range<u32>) {
        if !rows.is_empty() {
            self.moves.push(Move::Clear { row: rows.start, rows: rows.end - rows.start });
        }
    }

    /// The FFT of the coset of `2^bits`, as far as the outputs at `points` need it.
    fn evaluate(&mut self, row: u32, bits: u32, points: &[u16]) {
        if bits == 3 {
            let present = mask(points);
            if self.field == Field::Bytes {
                let factors = self.factors(points[0], 3, 3);
                self.moves.push(Move::WriteBytes { row, present, factors });
            } else {
                self.butterflies(row, points[0], [3, 3], false);
                self.moves.push(Move::WriteWords { row, present });
            }
            return;
        }
        let levels = cost::levels_at_once(bits);
        self.butterflies(row, points[0], [bits, levels], false);
        for (first, run) in runs(points, bits - levels) {
            self.evaluate(row + first % (1 << bits), bits - levels, run);
        }
    }
}

/// Which points of a coset of eight these are.
fn mask(points: &[u16]) -> u8 {
    points.iter().fold(0, |mask, point| mask | 1 << (point % 8))
}
