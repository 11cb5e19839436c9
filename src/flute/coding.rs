//! An object's FEC scheme, as its packets or the FDT give it.

use super::no_code::{NO_CODE, NoCode};
use super::small_block::{self, SMALL_BLOCK};
use crate::error::{Error, Result};
use crate::object::Oti;
use crate::schemes::objects::attributes::{ENCODING_ID, LARGEST_BLOCK, LENGTH, SYMBOL_SIZE};
use crate::schemes::objects::{Attribute, Attributes};
use crate::schemes::{BlockParams, Scheme};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Coding {
    None(NoCode),
    Fec(Oti),
    /// Reed-Solomon under FEC Encoding ID 129.
    SmallBlock(Oti),
}

/// Refuses an ID that we lack, naming those that the sender could use instead.
pub(super) fn check_encoding_id(id: u64) -> Result<()> {
    let schemes =
        Scheme::ALL.iter().filter_map(|scheme| Some((scheme.encoding_id()?, scheme.name())));
    let known = schemes.chain([(NO_CODE, "no-code"), (SMALL_BLOCK, "Reed-Solomon")]);
    if known.clone().any(|(known_id, _)| u64::from(known_id) == id) {
        return Ok(());
    }
    let names: Vec<_> = known.map(|(id, name)| format!("{id} ({name})")).collect();
    let problem =
        format!("{id} is not implemented; have the sender use one of {}", names.join(", "));
    Err(Error::invalid("FEC Encoding ID", problem))
}

impl Coding {
    /// From the contents of an EXT_FTI.
    pub(super) fn from_fti(encoding_id: u8, fti: &[u8]) -> Result<Self> {
        let scheme = match encoding_id {
            NO_CODE => return NoCode::from_fti(fti).map(Self::None),
            SMALL_BLOCK => return small_block::from_fti(fti).map(Self::SmallBlock),
            _ => Scheme::from_encoding_id(encoding_id)
                .map_err(|error| check_encoding_id(encoding_id.into()).err().unwrap_or(error))?,
        };
        // With its type and length, a header extension is padded to whole words.
        let size = scheme.facts().objects.standard_oti().map_or(0, |standard| standard.size());
        let is_padded = fti.len() + 2 == (size + 2).next_multiple_of(4);
        let unpadded = if is_padded { &fti[..size] } else { fti };
        Oti::from_standard_bytes(scheme, unpadded).map(Self::Fec)
    }

    pub(super) fn from_attributes<'a>(attribute: impl Fn(&str) -> Option<&'a str>) -> Result<Self> {
        let attributes = Attributes(&attribute);
        match attributes.number(ENCODING_ID).map_or(Ok(NO_CODE), u8::try_from) {
            Ok(NO_CODE) => {
                let [length, size, block] =
                    [LENGTH, SYMBOL_SIZE, LARGEST_BLOCK].map(|name| attributes.number(name));
                NoCode::new(length?, size?, block?).map(Self::None)
            }
            Ok(SMALL_BLOCK) => small_block::from_attributes(&attributes).map(Self::SmallBlock),
            _ => Oti::from_fdt_attributes(&attribute).map(Self::Fec),
        }
    }

    /// The contents of an EXT_FTI, for a coding that we send.
    pub(super) fn to_fti(&self) -> Result<Vec<u8>> {
        match self {
            Self::None(code) => Ok(code.to_fti()),
            Self::Fec(oti) | Self::SmallBlock(oti) => oti.to_standard_bytes(),
        }
    }

    /// The attributes of an FDT entry, for a coding that we send.
    pub(super) fn to_attributes(&self) -> Result<Vec<Attribute>> {
        match *self {
            Self::None(NoCode { length, symbol_size, largest_block }) => {
                let numbers = [
                    (ENCODING_ID, NO_CODE.into()),
                    (LENGTH, length),
                    (SYMBOL_SIZE, symbol_size),
                    (LARGEST_BLOCK, largest_block),
                ];
                Ok(numbers.map(|(name, number)| (name, number.to_string())).into())
            }
            Self::Fec(ref oti) | Self::SmallBlock(ref oti) => oti.to_fdt_attributes(),
        }
    }

    /// The bytes in the longest packet, with its payload ID.
    pub(super) fn max_packet_size(&self) -> usize {
        match self {
            Self::None(code) => 4 + code.symbol_size as usize,
            Self::Fec(oti) | Self::SmallBlock(oti) => oti.max_packet_size(),
        }
    }

    /// The source and repair packets that it declares.
    pub(super) fn packets(&self) -> u64 {
        let oti = match self {
            Self::None(code) => return code.symbols(),
            Self::Fec(oti) | Self::SmallBlock(oti) => oti,
        };
        let packets = |symbols: u32| u64::from(symbols.div_ceil(oti.symbols_per_packet()));
        let in_block = |params: &BlockParams| {
            packets(params.source_symbols()) + packets(params.repair_symbols())
        };
        oti.kinds().map(|(params, count)| u64::from(count) * in_block(params)).sum()
    }

    /// `None` without a code.
    pub(super) fn oti(&self) -> Option<&Oti> {
        match self {
            Self::None(_) => None,
            Self::Fec(oti) | Self::SmallBlock(oti) => Some(oti),
        }
    }

    pub(super) fn encoding_id(&self) -> u8 {
        match self {
            Self::None(_) => NO_CODE,
            Self::Fec(oti) => oti.code().scheme().encoding_id().unwrap_or(NO_CODE),
            Self::SmallBlock(_) => SMALL_BLOCK,
        }
    }

    pub(super) fn length(&self) -> u64 {
        match self {
            Self::None(code) => code.length,
            Self::Fec(oti) | Self::SmallBlock(oti) => oti.length(),
        }
    }
}
