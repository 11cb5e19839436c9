//! The attributes in which a FLUTE file delivery table gives an OTI (RFC 6726 section 5).

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64;

use super::{Fields, block_limits, from_block_limits};
use crate::error::{Error, Result};
use crate::schemes::Code;

pub(crate) const ENCODING_ID: &str = "FEC-OTI-FEC-Encoding-ID";
pub(crate) const SYMBOL_SIZE: &str = "FEC-OTI-Encoding-Symbol-Length";
pub(crate) const LARGEST_BLOCK: &str = "FEC-OTI-Maximum-Source-Block-Length";
const MAX_N: &str = "FEC-OTI-Max-Number-of-Encoding-Symbols";
const SCHEME_SPECIFIC: &str = "FEC-OTI-Scheme-Specific-Info";

/// The object's length, as FLUTE, RFC 5170 and RFC 5510 spell it.
pub(crate) const LENGTH: &str = "Transfer-Length";
pub(crate) const RFC_5170_LENGTH: &str = "FEC-OTI-Transfer-length";
pub(crate) const RFC_5510_LENGTH: &str = "FEC-OTI-Transfer-Length";

/// A name and its value.
pub(crate) type Attribute = (&'static str, String);

pub(crate) fn scheme_specific(bytes: &[u8]) -> Attribute {
    (SCHEME_SPECIFIC, BASE64.encode(bytes))
}

/// B and max_n, with the length under the name that the scheme's own RFC gives it.
pub(crate) fn of_block_limits(fields: &Fields, length: &'static str) -> Result<Vec<Attribute>> {
    let [largest, max_n] = block_limits(fields)?;
    let numbers = [(LARGEST_BLOCK, largest), (length, fields.length), (MAX_N, max_n)];
    Ok(numbers.map(|(name, number)| (name, number.to_string())).into())
}

/// Looks attributes up by name.
pub(crate) struct Attributes<'f, 'a>(pub(crate) &'f dyn Fn(&str) -> Option<&'a str>);

impl Attributes<'_, '_> {
    fn text(&self, name: &'static str) -> Result<&str> {
        self.0(name).ok_or_else(|| Error::invalid(name, "is missing"))
    }

    pub(crate) fn number(&self, name: &'static str) -> Result<u64> {
        self.text(name)?.trim().parse().map_err(|_| Error::invalid(name, "is not a whole number"))
    }

    pub(crate) fn length(&self) -> Result<u64> {
        let mut names = [LENGTH, RFC_5170_LENGTH, RFC_5510_LENGTH].into_iter();
        self.number(names.find(|name| self.0(name).is_some()).unwrap_or(LENGTH))
    }

    pub(crate) fn scheme_specific(&self) -> Result<Vec<u8>> {
        let compact: String = self.text(SCHEME_SPECIFIC)?.split_whitespace().collect();
        BASE64.decode(compact).map_err(|_| Error::invalid(SCHEME_SPECIFIC, "is not base64"))
    }

    /// The inverse of [`of_block_limits`].
    pub(crate) fn with_block_limits(&self, code: Code) -> Result<Fields> {
        let length = self.length()?;
        let symbol_size = self.number(SYMBOL_SIZE)?;
        let limits = [self.number(LARGEST_BLOCK)?, self.number(MAX_N)?];
        from_block_limits(code, length, symbol_size, limits)
    }
}
