//! Reads a plan back.

use crate::plan::operations::{Op, Plan};
use crate::plan::slot::Slot;
use crate::routines::mixed_dot::MOST_WEIGHTED_ROWS;
use crate::routines::transform::Move;

/// An operation of a [`Plan`], with the arguments of the method that wrote it. The sources of
/// an XOR come in two lists.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Step<'a> {
    Xor {
        output: Slot,
        sources: [&'a [Slot]; 2],
    },
    Horner {
        pairs: &'a [[Slot; 2]],
        doubles: bool,
    },
    Scale {
        pairs: &'a [[Slot; 2]],
        factors: &'a [u8],
    },
    Dot {
        operands: Operands<'a>,
        rows: &'a [u8],
    },
    BitDot {
        operands: Operands<'a>,
        blocks: &'a [u64],
    },
    MixedDot {
        operands: Operands<'a>,
        weighted: usize,
        weights: &'a [[u8; MOST_WEIGHTED_ROWS]],
        blocks: &'a [u64],
    },
    Cauchy {
        operands: Operands<'a>,
        points: &'a [[u8; 2]],
    },
    Transform {
        operands: Operands<'a>,
        scales: &'a [u16],
        moves: &'a [Move],
    },
}

impl Op {
    /// For a product, its numbers of sources and of outputs, and whether it has bases.
    #[inline(always)]
    pub(crate) fn product_shape(self) -> Option<(u32, u32, bool)> {
        match self {
            Self::Xor { .. } | Self::Horner { .. } | Self::Scale { .. } => None,
            Self::Dot { sources, outputs, has_bases }
            | Self::BitDot { sources, outputs, has_bases }
            | Self::MixedDot { sources, outputs, has_bases, .. } => {
                Some((sources, outputs, has_bases))
            }
            Self::Cauchy { sources, outputs } | Self::Transform { sources, outputs, .. } => {
                Some((sources, outputs, false))
            }
        }
    }
}

/// The slots of a product. `bases` is empty for zeros.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct Operands<'a> {
    pub sources: &'a [Slot],
    pub outputs: &'a [Slot],
    pub bases: &'a [Slot],
}

impl<'a> Operands<'a> {
    #[inline]
    pub(crate) fn count(sources: u32, outputs: u32, has_bases: bool) -> usize {
        sources as usize + outputs as usize * (1 + usize::from(has_bases))
    }

    #[inline]
    pub(crate) fn split(slots: &'a [Slot], sources: u32, outputs: u32) -> Self {
        let (sources, rest) = slots.split_at(sources as usize);
        let (outputs, bases) = rest.split_at(outputs as usize);
        Self { sources, outputs, bases }
    }

    /// The same sources with the first `count` outputs, and with the others.
    #[inline]
    pub(crate) fn split_outputs(self, count: usize) -> [Self; 2] {
        let (outputs, other_outputs) = self.outputs.split_at(count);
        let (bases, other_bases) = self.bases.split_at(count.min(self.bases.len()));
        [
            Self { outputs, bases, ..self },
            Self { outputs: other_outputs, bases: other_bases, ..self },
        ]
    }

    #[inline]
    pub(crate) fn coefficients(self) -> usize {
        self.sources.len() * self.outputs.len()
    }

    #[inline]
    pub(crate) fn bit_blocks(self) -> usize {
        self.sources.len().div_ceil(8) * self.outputs.len().div_ceil(8)
    }
}

impl Plan {
    /// The operations from the last to the first, which is the order of the transposed plan.
    /// Those of the prelude are not among them.
    #[inline]
    pub fn steps_backwards(&self) -> impl Iterator<Item = Step<'_>> {
        let mut slots = &self.slots[..self.checked];
        let mut far = &self.externals[..];
        let mut coefficients = &self.coefficients[..];
        let mut blocks = &self.bit_blocks[..];
        let mut all_scales = &self.scales[..];
        let mut all_moves = &self.moves[..];
        let mut outlines = &self.outlines[..];
        self.ops.iter().rev().map(move |op| match *op {
            Op::Xor { externals, temporaries, is_output_external } => Step::Xor {
                output: take_last(if is_output_external { &mut far } else { &mut slots }, 1)[0],
                sources: [
                    take_last(&mut far, externals as usize),
                    take_last(&mut slots, temporaries as usize),
                ],
            },
            Op::Horner { steps, doubles } => Step::Horner {
                pairs: take_last(&mut slots, 2 * steps as usize).as_chunks().0,
                doubles,
            },
            Op::Scale { steps } => Step::Scale {
                pairs: take_last(&mut slots, 2 * steps as usize).as_chunks().0,
                factors: take_last(&mut coefficients, steps as usize),
            },
            Op::Cauchy { sources, outputs } => {
                let own = take_last(&mut slots, Operands::count(sources, outputs, false));
                let points = take_last(&mut coefficients, 2 * own.len()).as_chunks().0;
                Step::Cauchy { operands: Operands::split(own, sources, outputs), points }
            }
            Op::Transform { sources, outputs } => {
                let own = take_last(&mut slots, Operands::count(sources, outputs, false));
                Step::Transform {
                    operands: Operands::split(own, sources, outputs),
                    scales: take_last(&mut all_scales, own.len()),
                    moves: take_last(&mut all_moves, take_last(&mut outlines, 1)[0].count),
                }
            }
            Op::MixedDot { sources, outputs, weighted, has_bases } => {
                let own = take_last(&mut slots, Operands::count(sources, outputs, has_bases));
                let operands = Operands::split(own, sources, outputs);
                let weighted = weighted.into();
                let weights = take_last(&mut coefficients, MOST_WEIGHTED_ROWS * sources as usize);
                let blocks =
                    take_last(&mut blocks, operands.split_outputs(weighted)[1].bit_blocks());
                Step::MixedDot { operands, weighted, weights: weights.as_chunks().0, blocks }
            }
            Op::Dot { sources, outputs, has_bases }
            | Op::BitDot { sources, outputs, has_bases } => {
                let own = take_last(&mut slots, Operands::count(sources, outputs, has_bases));
                let operands = Operands::split(own, sources, outputs);
                if matches!(op, Op::Dot { .. }) {
                    let rows = take_last(&mut coefficients, operands.coefficients());
                    Step::Dot { operands, rows }
                } else {
                    Step::BitDot { operands, blocks: take_last(&mut blocks, operands.bit_blocks()) }
                }
            }
        })
    }
}

#[inline]
fn take_last<'a, T>(items: &mut &'a [T], count: usize) -> &'a [T] {
    let (rest, last) = items.split_at(items.len() - count);
    *items = rest;
    last
}
