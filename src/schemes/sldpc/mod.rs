//! Structured LDPC (ISO/IEC 23008-10 clause 7).

mod table;

use std::sync::Arc;

use table::BASE_MATRIX;

use super::parity::{Matrix, Order, ParityCode, Prng, failure_of_staircase_like};
use super::{Advice, BlockParams, Code, Construction, Definition, Facts, Shape};
use crate::error::{Result, check_range};

const COLUMN_BLOCKS: u32 = 400;
const ROW_BLOCKS: u32 = BASE_MATRIX.len() as u32;
const COLUMN_WEIGHT: u32 = 7;

/// Splitting a row block any further would leave some of its parts empty.
const LARGEST_SPLIT: u32 = BASE_MATRIX[0].len() as u32;

pub(super) struct StructuredLdpc;

const FACTS: Facts = Facts {
    name: "s-ldpc",
    number: 7,
    code_point: Some(2),
    max_source_symbols: 16 * COLUMN_BLOCKS,
    is_sparse: true,
    ..Facts::USUAL
};

/// L = 16 / S1. S1 stops at 16, where the clause's formula would go on to sizes below one.
fn circulant_size(k: u32) -> u32 {
    k.div_ceil(COLUMN_BLOCKS).next_power_of_two()
}

/// The rows before splitting, of which P' is a multiple.
fn unsplit_rows(k: u32) -> u32 {
    ROW_BLOCKS * circulant_size(k)
}

/// Clause 7.3. The columns of padding symbols are left out, since those are zero.
fn matrix(k: u32, p: u32) -> Matrix {
    let size = circulant_size(k);
    let split = p.div_ceil(unsplit_rows(k));
    let row_blocks = ROW_BLOCKS * split;
    if row_blocks == 0 {
        return Matrix::default();
    }
    // Row r of Q^e has its one in column (r + e) mod L.
    let circulant = move |row_block: u32, first_column: u32, exponent: u32| {
        (0..size)
            .map(move |row| (row_block * size + row, first_column + (row + exponent) % size, 1))
    };
    let source = (0..).zip(&BASE_MATRIX).flat_map(move |(base_row, blocks)| {
        (0..).zip(blocks).flat_map(move |(index, &(column_block, exponent))| {
            let row_block = split * base_row + (split - 1 - index % split);
            circulant(row_block, u32::from(column_block) * size, exponent.into())
        })
    });
    let first_parity = [(0, 1), (row_blocks.div_ceil(2) - 1, 0), (row_blocks - 1, 1)];
    let first_parity = first_parity
        .into_iter()
        .flat_map(move |(row_block, exponent)| circulant(row_block, k, exponent));
    let diagonals = (1..row_blocks).flat_map(move |block| {
        [block - 1, block]
            .into_iter()
            .flat_map(move |row_block| circulant(row_block, k + block * size, 0))
    });
    Matrix::from_entries(
        row_blocks * size,
        source.filter(move |&(_, column, _)| column < k).chain(first_parity).chain(diagonals),
    )
}

impl Definition for StructuredLdpc {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn shape(&self, _code: &Code, k: u32, p: u32) -> Result<Shape> {
        check_range("repair symbols", p, 0_u8, LARGEST_SPLIT * unsplit_rows(k))?;
        Ok(Shape::flat(
            k,
            k + p,
            (COLUMN_WEIGHT * k + 2 * p.next_multiple_of(unsplit_rows(k))).into(),
        ))
    }

    fn build(
        &self,
        params: &BlockParams,
        _parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction> {
        let k = params.source_symbols();
        let p = params.repair_symbols();
        Arc::new(ParityCode::new(params, matrix(k, p), Order::shuffled(p, &mut Prng::new(1))))
    }
}

impl Advice for StructuredLdpc {
    fn failure(&self, _code: &Code, k: u32, p: u32, received: u32) -> f64 {
        // The matrix is fixed and has lighter codewords than a random one of the same weight.
        failure_of_staircase_like(k, p, 0, COLUMN_WEIGHT - 1, received)
    }

    /// Punctured checks are of no use to a receiver, and some columns have little else.
    fn repair_step(&self, k: u32) -> u32 {
        unsplit_rows(k)
    }

    fn usual_source_symbols(&self, _code: &Code) -> u32 {
        8 * COLUMN_BLOCKS
    }
}
