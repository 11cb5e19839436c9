//! An object's FEC scheme, as its packets or the FDT give it.

use super::no_code::{NO_CODE, NoCode};
use crate::error::{Error, Result};
use crate::object::Oti;
use crate::schemes::Scheme;

#[derive(Clone, PartialEq)]
pub(super) enum Coding {
    None(NoCode),
    Fec(Oti),
}

impl Coding {
    /// From the contents of an EXT_FTI.
    pub(super) fn from_fti(encoding_id: u8, fti: &[u8]) -> Result<Self> {
        if encoding_id == NO_CODE {
            return NoCode::from_fti(fti).map(Self::None);
        }
        let scheme = Scheme::from_encoding_id(encoding_id)?;
        // With its type and length, a header extension is padded to whole words.
        let size = scheme.facts().objects.standard_oti().map_or(0, |standard| standard.size());
        let is_padded = fti.len() + 2 == (size + 2).next_multiple_of(4);
        let unpadded = if is_padded { &fti[..size] } else { fti };
        Oti::from_standard_bytes(scheme, unpadded).map(Self::Fec)
    }

    pub(super) fn from_attributes<'a>(attribute: impl Fn(&str) -> Option<&'a str>) -> Result<Self> {
        let number = |name| {
            attribute(name)
                .and_then(|text| text.parse().ok())
                .ok_or_else(|| Error::invalid(name, "is missing or not a number"))
        };
        if number("FEC-OTI-FEC-Encoding-ID").is_ok_and(|id: u64| id != NO_CODE.into()) {
            return Oti::from_fdt_attributes(&attribute).map(Self::Fec);
        }
        let (length, symbol_size) =
            (number("Transfer-Length")?, number("FEC-OTI-Encoding-Symbol-Length")?);
        NoCode::new(length, symbol_size, number("FEC-OTI-Maximum-Source-Block-Length")?)
            .map(Self::None)
    }

    pub(super) fn encoding_id(&self) -> u8 {
        match self {
            Self::None(_) => NO_CODE,
            Self::Fec(oti) => oti.code().scheme().encoding_id().unwrap_or(NO_CODE),
        }
    }

    pub(super) fn length(&self) -> u64 {
        match self {
            Self::None(code) => code.length,
            Self::Fec(oti) => oti.length(),
        }
    }
}
