//! Computes the same repair packets for all the blocks of an object.

use std::ops::Range;
use std::sync::Arc;

use fecund_kernels::Plan;

use super::blocks::{Blocks, Kind};
use super::interleave::{Interleaved, Selection, Supply};
use crate::block::Job;
use crate::engine::{Engine, WantedSymbols};
use crate::error::Result;
use crate::plan::Fetch;
use crate::plan::cost::{self, Purpose};

/// The repair symbols last computed.
#[derive(Default)]
pub(super) struct Computed {
    /// Each block's begin at a multiple of `stride`.
    symbols: Vec<u8>,
    stride: usize,
    /// For the large and the small blocks.
    selections: [Selection; 2],
}

fn bytes_of(selection: &Selection, kind: &Kind) -> usize {
    selection.positions.len().saturating_mul(kind.params().repair_symbol_size())
}

impl Computed {
    pub(super) fn memory(&self) -> u64 {
        self.symbols.capacity() as u64
    }

    pub(super) fn packets<'a>(&'a self, blocks: &'a Blocks) -> Interleaved<'a> {
        let supply = Supply::Computed { symbols: &self.symbols, stride: self.stride };
        Interleaved::new(blocks, supply, Some(&self.selections))
    }

    /// After an error it has no packets.
    pub(super) fn compute(
        &mut self,
        blocks: &Blocks,
        data: &[u8],
        selections: [Selection; 2],
    ) -> Result<()> {
        self.selections = Default::default();
        let kinds = || blocks.kinds.iter().zip(&selections);
        let sizes =
            kinds().filter_map(|(kind, selection)| Some(bytes_of(selection, kind.as_ref()?)));
        self.stride = sizes.max().unwrap_or(0);
        let engine = &blocks.engine;
        let count = blocks.numbers.len();
        let bytes = self.stride.saturating_mul(count);
        engine.limits().check_encoder_request(bytes as u64)?;
        engine.limits().check_encoder_total(bytes as u64 + blocks.prepared_memory())?;
        if bytes == 0 {
            self.symbols = Vec::new();
        } else {
            let mut job = Encoding {
                blocks,
                data,
                selections: &selections,
                stride: self.stride,
                plans: [None, None],
            };
            job.plan()?;
            if self.symbols.len() < bytes {
                // The old ones are freed first.
                self.symbols = Vec::new();
                self.symbols = fecund_kernels::zeroed(bytes);
            }
            job.run(&mut self.symbols[..bytes])?;
        }
        self.selections = selections;
        Ok(())
    }
}

/// One call's work.
struct Encoding<'a> {
    blocks: &'a Blocks,
    data: &'a [u8],
    selections: &'a [Selection; 2],
    stride: usize,
    plans: [Option<Arc<Plan>>; 2],
}

impl Encoding<'_> {
    fn plan(&mut self) -> Result<()> {
        let Blocks { oti, numbers, kinds, .. } = self.blocks;
        let purpose = Purpose::Run { columns: oti.symbol_size().saturating_mul(numbers.len()) };
        for (index, plan) in self.plans.iter_mut().enumerate() {
            let Range { start: first, end } = self.selections[index].positions;
            if let Some(kind) = kinds[index].as_ref().filter(|_| first < end) {
                let wanted = WantedSymbols::Positions { first, count: end - first };
                *plan = Some(kind.encoder.prepare(wanted, purpose)?);
            }
        }
        Ok(())
    }

    fn run(&self, output: &mut [u8]) -> Result<()> {
        let Blocks { engine, oti, numbers, .. } = self.blocks;
        let works =
            self.plans.iter().flatten().map(|plan| cost::bytes_loaded(plan, oti.symbol_size()));
        let work = works.max().unwrap_or(0);
        let length = engine.row_length(numbers.len(), work);
        let rows = numbers.clone().step_by(length).zip(output.chunks_mut(length * self.stride));
        engine.for_each_block(rows.len(), work * length as u64, rows, |engine, (first, outputs)| {
            self.encode_row(engine, first, outputs);
            Ok(())
        })
    }

    /// Encodes blocks from `first` on, as many as `outputs` has room for.
    fn encode_row(&self, engine: &Engine, first: u32, outputs: &mut [u8]) {
        let blocks = self.blocks;
        let end = first + (outputs.len() / self.stride) as u32;
        let mut next = blocks.bytes_of(self.data, first);
        for (block, output) in (first..).zip(outputs.chunks_exact_mut(self.stride)) {
            let kind = blocks.kind(block);
            let index = blocks.oti.kind_of(block);
            let bytes = next;
            next = if block + 1 < end { blocks.bytes_of(self.data, block + 1) } else { &[] };
            let Some(plan) = &self.plans[index] else { continue };
            let source = &kind.layout.to_symbols(bytes);
            let output = &mut output[..bytes_of(&self.selections[index], kind)];
            let fetch = Fetch::in_row(plan, block == first, next, bytes.len());
            kind.encoder.run(engine, plan, Job { source, output, fetch });
        }
    }
}
