//! The checked parameters of one block.

use std::ops::Range;
use std::sync::Arc;

use super::{Code, Setting};
use crate::error::{Error, Result, check_range};

/// The symbols of one layer. A code that is not layered has a single layer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Layer {
    /// The ESIs of its source symbols.
    pub source: Range<u32>,
    /// The ESIs of its repair flow, which protects this layer and all below it.
    pub repair: Range<u32>,
}

/// What a scheme derives from a block's parameters.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    pub(crate) layers: Vec<Layer>,
    /// The number of equal parts of a symbol that the code treats as symbols of their own.
    pub(crate) division: u32,
    /// About how many non-zero entries the code's matrix has.
    pub(crate) matrix_entries: u64,
}

impl Shape {
    /// One layer, with repair ESIs from `k` to just before `end`.
    pub(crate) fn flat(k: u32, end: u32, matrix_entries: u64) -> Self {
        let layers = vec![Layer { source: 0..k, repair: k..end }];
        Self { layers, division: 1, matrix_entries }
    }
}

/// The source ESIs of each layer of a block of `k` symbols. Layers past a short block's end are cut.
pub(crate) fn layer_sources(code: &Code, k: u32) -> Result<Vec<Range<u32>>> {
    let sizes = match code.list(Setting::Layers) {
        [] => &[k],
        sizes => sizes,
    };
    let mut layers = Vec::new();
    let mut start = 0;
    for &size in sizes {
        if start < k {
            layers.push(start..k.min(start + size));
        }
        start += size;
    }
    if start < k {
        return Err(Error::invalid(
            "layers",
            format!("add up to {start}, but the block has {k} source symbols"),
        ));
    }
    Ok(layers)
}

/// The code and the sizes of one block, checked against the scheme's limits. Cheap to clone.
///
/// Symbols are numbered by their encoding symbol ID (ESI): the K source symbols from 0, and the
/// repair symbols from K.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct BlockParams {
    code: Code,
    source_symbols: u32,
    repair_symbols: u32,
    symbol_size: usize,
    shape: Arc<Shape>,
}

impl BlockParams {
    /// Describes a block of `source_symbols` symbols of `symbol_size` bytes each.
    ///
    /// For most codes `repair_symbols` is part of the code, and both ends must agree on it.
    /// A [rateless](crate::Scheme::is_rateless) code takes any repair ESI, whatever is given here.
    pub fn new(
        code: impl Into<Code>,
        source_symbols: u32,
        repair_symbols: u32,
        symbol_size: usize,
    ) -> Result<Self> {
        let code = code.into();
        let definition = code.scheme().definition();
        let facts = code.scheme().facts();
        facts.check_symbol_size("symbol size (T)", symbol_size)?;
        check_range("source symbols (K)", source_symbols, 1_u8, facts.max_source_symbols)?;
        let shape = Arc::new(definition.shape(&code, source_symbols, repair_symbols)?);
        let padded = (symbol_size as u64).next_multiple_of(shape.division.into());
        check_range("block size", padded * u64::from(source_symbols), 1_u8, isize::MAX as u64)?;
        Ok(Self { code, source_symbols, repair_symbols, symbol_size, shape })
    }

    /// The code.
    pub fn code(&self) -> &Code {
        &self.code
    }

    /// The number of source symbols, K.
    #[inline]
    pub fn source_symbols(&self) -> u32 {
        self.source_symbols
    }

    /// The number of repair symbols that was given.
    pub fn repair_symbols(&self) -> u32 {
        self.repair_symbols
    }

    /// The bytes in a source symbol, T.
    #[inline]
    pub fn symbol_size(&self) -> usize {
        self.symbol_size
    }

    /// The bytes in a repair symbol. This is T, except that a code that divides its symbols
    /// rounds it up to a multiple of the division.
    #[inline]
    pub fn repair_symbol_size(&self) -> usize {
        match self.shape.division {
            1 => self.symbol_size,
            division => self.symbol_size.next_multiple_of(division as usize),
        }
    }

    /// The bytes in the source block, K · T.
    #[inline]
    pub fn block_size(&self) -> usize {
        self.source_symbols as usize * self.symbol_size
    }

    /// The layers, the base layer first.
    #[inline]
    pub fn layers(&self) -> &[Layer] {
        &self.shape.layers
    }

    /// Whether the repair symbols together make up for only one lost source symbol, however many
    /// they are. That is so for an LDPC code with exactly N1 of them, whose columns are all alike.
    ///
    /// [`OtiBuilder`](crate::OtiBuilder) avoids such a block unless it is told that very number.
    pub fn is_degenerate(&self) -> bool {
        let advice = self.code.scheme().advice();
        advice.is_degenerate(&self.code, self.source_symbols, self.repair_symbols)
    }

    #[inline]
    pub(crate) fn shape(&self) -> &Shape {
        &self.shape
    }

    /// The most repair symbols that a sender can send in the code's own order.
    pub(crate) fn repair_capacity(&self) -> u32 {
        let flows = self.layers().iter().map(|layer| layer.repair.len() as u32);
        if self.code().scheme().is_rateless() {
            flows.min().unwrap_or(0)
        } else {
            self.repair_symbols
        }
    }

    /// The end of the run of repair ESIs that `esi` is in.
    pub(crate) fn end_of_flow(&self, esi: u32) -> u32 {
        self.layers()
            .iter()
            .find(|layer| layer.repair.contains(&esi))
            .map_or(esi, |layer| layer.repair.end)
    }

    /// The bytes in the symbol with this ESI, or an error if there is no such symbol.
    #[inline]
    pub fn symbol_size_of(&self, esi: u32) -> Result<usize> {
        if esi < self.source_symbols {
            return Ok(self.symbol_size);
        }
        self.check_repair(esi, 1)?;
        Ok(self.repair_symbol_size())
    }

    /// Checks that `count` ESIs from `first` on are all those of repair symbols.
    pub(crate) fn check_repair(&self, first: u32, count: u64) -> Result<()> {
        let flows = || self.layers().iter().map(|layer| &layer.repair);
        let mut next = u64::from(first);
        while next < u64::from(first) + count {
            let Some(flow) =
                flows().find(|flow| u32::try_from(next).is_ok_and(|esi| flow.contains(&esi)))
            else {
                let ends = flows().map(|flow| u64::from(flow.end));
                let (field, min) = if first < self.source_symbols {
                    ("repair ESI", self.source_symbols.into())
                } else {
                    ("ESI", 0)
                };
                let end = ends.clone().filter(|&end| end <= next).max().or(ends.min()).unwrap_or(1);
                return Err(Error::OutOfRange { field, value: next, min, max: end - 1 });
            };
            next = flow.end.into();
        }
        Ok(())
    }
}
