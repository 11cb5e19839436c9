//! The FEC Object Transmission Information, and the division of an object into blocks.

use std::ops::Range;

use super::OtiBuilder;
use crate::error::{Error, Result, check_range};
use crate::schemes::objects::{Division, Fields, ObjectRules, partition};
use crate::schemes::{BlockParams, Code, CrateDefaults, Setting};

/// The widest transfer length of any standard OTI.
const MAX_LENGTH: u64 = (1 << 48) - 1;

/// FEC Object Transmission Information: all that a receiver needs to know of an object, besides
/// its packets. Cheap to clone.
///
/// A sender makes one with [`Oti::builder`] and sends it as [`to_bytes`](Self::to_bytes), or in
/// the [standard form](Self::to_standard_bytes) that other implementations read.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Oti {
    pub(super) fields: Fields,
    /// The large blocks and then the small ones, each kind with its count. No count is zero.
    pub(super) kinds: [Option<(BlockParams, u32)>; 2],
    pub(super) group: u32,
    /// The widths of the payload ID's block number and ESI, which every packet needs.
    pub(super) id_bits: [u32; 2],
}

impl Oti {
    /// Starts to choose the parameters for an object of `length` bytes.
    pub fn builder(code: impl Into<Code>, length: u64) -> OtiBuilder {
        OtiBuilder::new(code.into(), length)
    }

    /// Starts from the RaptorQ parameters that the crate `raptorq` derives in
    /// `with_defaults(length, mtu)`, for a receiver that calls that in place of reading our OTI.
    ///
    /// Choose only the [repair](OtiBuilder::repair) after this, since the receiver would not know
    /// of any other choice.
    pub fn builder_like_raptorq_crate(length: u64, mtu: u16) -> OtiBuilder {
        let CrateDefaults { code, symbol_size, decoder_memory } = CrateDefaults::new(mtu);
        Self::builder(code, length).symbol_size(symbol_size).decoder_memory(decoder_memory)
    }

    /// Checks the fields, in constant time and memory.
    pub(super) fn new(mut fields: Fields) -> Result<Self> {
        fields.code = fields.code.normalised();
        let Fields { ref code, length, symbol_size, division, repair } = fields;
        let facts = code.scheme().facts();
        facts.check_symbol_size("symbol size (T)", symbol_size)?;
        let most_symbols = u64::from(facts.max_blocks) * u64::from(facts.max_source_symbols);
        let longest = most_symbols.saturating_mul(facts.max_symbol_size.into()).min(MAX_LENGTH);
        check_range("transfer length (F)", length, 0_u8, longest)?;
        facts.objects.check(&fields)?;
        let group = code.get(Setting::Group).unwrap_or(1);
        check_range(
            "packet size (G × T)",
            u64::from(group) * symbol_size as u64,
            1_u8,
            1_u32 << 30,
        )?;

        let mut kinds = [None, None];
        for (kind, (k, count)) in
            kinds.iter_mut().zip(block_sizes(code, fields.symbols(), division)?)
        {
            if k > 0 && count > 0 {
                check_range("source symbols (K)", k, 1_u8, facts.max_source_symbols)?;
                let p = facts.objects.block_repair(k as u32, fields.largest_block() as u32, repair);
                *kind = Some((BlockParams::new(code, k as u32, p, symbol_size)?, count as u32));
            }
        }
        Ok(Self { fields, kinds, group, id_bits: [facts.block_bits, facts.esi_bits] })
    }

    #[inline]
    pub(super) fn rules(&self) -> &'static dyn ObjectRules {
        self.code().scheme().facts().objects
    }

    /// The code.
    pub fn code(&self) -> &Code {
        &self.fields.code
    }

    /// The bytes in the object, F.
    #[inline]
    pub fn length(&self) -> u64 {
        self.fields.length
    }

    /// The bytes in a source symbol, T.
    pub fn symbol_size(&self) -> usize {
        self.fields.symbol_size
    }

    /// The number of source blocks. An empty object has none, and no packets.
    #[inline]
    pub fn blocks(&self) -> u32 {
        self.kinds().map(|(_, count)| count).sum()
    }

    /// The parameters of one block.
    #[inline]
    pub fn block(&self, block: u32) -> Result<&BlockParams> {
        let kind = self.kinds[self.kind_of(block)].as_ref().filter(|_| block < self.blocks());
        kind.map(|(params, _)| params).ok_or_else(|| match self.blocks() {
            0 => Error::invalid(
                "source block number",
                format!("is {block}, but an empty object has no blocks"),
            ),
            blocks => Error::OutOfRange {
                field: "source block number",
                value: block.into(),
                min: 0,
                max: (blocks - 1).into(),
            },
        })
    }

    /// The bytes of the object that a block holds. Empty for a block past the last.
    #[inline]
    pub fn block_range(&self, block: u32) -> Range<u64> {
        self.offset(block)..self.offset(block.saturating_add(1))
    }

    /// The same, for an object that lies in memory.
    #[inline]
    pub(super) fn block_span(&self, block: u32) -> Range<usize> {
        let Range { start, end } = self.block_range(block);
        start as usize..end as usize
    }

    #[inline]
    pub(super) fn offset(&self, mut block: u32) -> u64 {
        let mut offset = 0;
        for (params, count) in self.kinds() {
            offset += u64::from(block.min(count)) * params.block_size() as u64;
            block = block.saturating_sub(count);
        }
        offset.min(self.length())
    }

    #[inline]
    pub(crate) fn kinds(&self) -> impl Iterator<Item = (&BlockParams, u32)> {
        self.kinds.iter().flatten().map(|(params, count)| (params, *count))
    }

    /// Which entry of `kinds` describes a block.
    #[inline]
    pub(super) fn kind_of(&self, block: u32) -> usize {
        usize::from(self.kinds[0].as_ref().is_none_or(|&(_, count)| block >= count))
    }

    /// The symbols that our encoder puts in a packet, G.
    pub fn symbols_per_packet(&self) -> u32 {
        self.group
    }

    /// The repair packets that our encoder makes for a block, at most.
    pub fn repair_packets(&self) -> u32 {
        self.kinds()
            .map(|(params, _)| params.repair_symbols().div_ceil(self.group))
            .max()
            .unwrap_or(0)
    }

    #[cfg(feature = "container")]
    pub(crate) fn with_repair(&self, repair: u32) -> Result<Self> {
        Self::new(Fields { repair, ..self.fields.clone() })
    }

    /// The same object with every repair symbol that the code can add without changing these,
    /// so that encodings which differ only in their amount of repair compare equal.
    #[cfg(feature = "container")]
    pub(crate) fn widened(&self) -> Self {
        let definition = self.code().scheme().definition();
        let widest = |(params, _): (&BlockParams, _)| {
            definition.widest_repair(self.code(), params.source_symbols(), params.repair_symbols())
        };
        match self.kinds().map(widest).min() {
            Some(repair) if repair <= self.fields.repair => self.clone(),
            repair => self.with_repair(repair.unwrap_or(0)).unwrap_or_else(|_| self.clone()),
        }
    }
}

/// The two sizes of block, in symbols, with their counts.
fn block_sizes(code: &Code, symbols: u64, division: Division) -> Result<[(u64, u64); 2]> {
    let facts = code.scheme().facts();
    let fixed = code.fixed_source_symbols();
    match division {
        Division::Blocks(_) if fixed.is_some() => Err(Error::Unsupported {
            scheme: code.scheme(),
            feature: "choice of the number of blocks",
        }),
        Division::Blocks(blocks) => {
            check_range(
                "source blocks (Z)",
                blocks,
                1_u8,
                symbols.clamp(1, facts.max_blocks.into()),
            )?;
            Ok(partition(symbols, blocks.into()))
        }
        Division::Largest(largest) => {
            let (min, max) = fixed.map_or((1, facts.max_source_symbols), |fixed| (fixed, fixed));
            check_range("source symbols in a block (B)", largest, min, max)?;
            let (largest, blocks) = (u64::from(largest), symbols.div_ceil(largest.into()));
            check_range("source blocks", blocks, 0_u8, facts.max_blocks)?;
            Ok(match fixed {
                Some(_) => [(largest, symbols / largest), (symbols % largest, 1)],
                None => partition(symbols, blocks.max(1)),
            })
        }
    }
}
