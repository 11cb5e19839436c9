//! The OTI as the IETF FEC schemes encode it. Each scheme has its own RFC's part of that.

use std::sync::LazyLock;

use super::Oti;
use crate::error::{Error, Result, check_range};
use crate::schemes::Scheme;
use crate::schemes::objects::attributes::{ENCODING_ID, LENGTH, SYMBOL_SIZE};
use crate::schemes::objects::{Attributes, StandardOti};

/// A scheme's FEC Encoding ID, and the encodings that go with it.
fn standard_of(scheme: Scheme) -> Result<(u8, &'static dyn StandardOti)> {
    static FEATURE: LazyLock<String> = LazyLock::new(|| {
        let standard = Scheme::ALL.iter().filter(|scheme| scheme.encoding_id().is_some());
        let names: Vec<_> = standard.map(|scheme| scheme.name()).collect();
        format!("standard OTI (these have one: {})", names.join(", "))
    });
    let standard = scheme.encoding_id().zip(scheme.facts().objects.standard_oti());
    standard.ok_or_else(|| Error::Unsupported { scheme, feature: &FEATURE })
}

impl Oti {
    /// The OTI as the scheme's RFC encodes it, which is what follows HET and HEL in an EXT_FTI
    /// header extension. Fails for a scheme without a [FEC Encoding ID](Scheme::encoding_id).
    pub fn to_standard_bytes(&self) -> Result<Vec<u8>> {
        standard_of(self.code().scheme())?.1.write(&self.fields)
    }

    /// Reads and checks an OTI in its RFC's encoding.
    ///
    /// That of a [rateless](Scheme::is_rateless) scheme does not tell the amount of repair, which
    /// a receiver has no need of.
    pub fn from_standard_bytes(scheme: Scheme, bytes: &[u8]) -> Result<Self> {
        Self::new(standard_of(scheme)?.1.read(scheme, bytes)?)
    }

    /// The OTI as names and values of XML attributes, for a FLUTE file delivery table. Fails for
    /// a scheme without a [FEC Encoding ID](Scheme::encoding_id).
    pub fn to_fdt_attributes(&self) -> Result<Vec<(&'static str, String)>> {
        let (id, standard) = standard_of(self.code().scheme())?;
        let size = self.symbol_size() as u64;
        check_range("symbol size (E)", size, 1_u8, u16::MAX)?;
        let numbers = [(ENCODING_ID, id.into()), (LENGTH, self.length()), (SYMBOL_SIZE, size)];
        let common = numbers.into_iter().map(|(name, number)| (name, number.to_string()));
        Ok(common.chain(standard.write_attributes(&self.fields)?).collect())
    }

    /// Reads and checks an OTI from XML attributes, which `attribute` looks up by name.
    pub fn from_fdt_attributes<'a>(attribute: impl Fn(&str) -> Option<&'a str>) -> Result<Self> {
        let attributes = Attributes(&attribute);
        let id = attributes.number(ENCODING_ID)?;
        check_range(ENCODING_ID, id, 0_u8, u8::MAX)?;
        let scheme = Scheme::from_encoding_id(id as u8)?;
        Self::new(standard_of(scheme)?.1.read_attributes(scheme, &attributes)?)
    }
}
