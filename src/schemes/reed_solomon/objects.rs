//! RFC 5510's rules for objects, under FEC Encoding ID 5.

use crate::error::Result;
use crate::schemes::Scheme;
use crate::schemes::objects::{
    Attribute, Attributes, Fields, Format, ObjectRules, StandardOti, attributes, block_limits,
    from_block_limits, pack, size_of_format, unpack,
};

/// Section 5.2.4.1.
const OTI: Format<4> = [
    ("transfer length (L)", 48),
    ("symbol size (E)", 16),
    ("source symbols in a block (B)", 8),
    ("max_n", 8),
];

pub(super) struct Rfc5510;

impl ObjectRules for Rfc5510 {
    fn standard_oti(&self) -> Option<&dyn StandardOti> {
        Some(self)
    }
}

impl StandardOti for Rfc5510 {
    fn size(&self) -> usize {
        size_of_format(OTI)
    }

    fn write(&self, fields: &Fields) -> Result<Vec<u8>> {
        let [largest, max_n] = block_limits(fields)?;
        pack(OTI, [fields.length, fields.symbol_size as u64, largest, max_n])
    }

    fn read(&self, scheme: Scheme, bytes: &[u8]) -> Result<Fields> {
        let [length, symbol_size, largest, max_n] = unpack(OTI, bytes)?;
        from_block_limits(scheme.into(), length, symbol_size, [largest, max_n])
    }

    /// Section 5.2.4.2.
    fn write_attributes(&self, fields: &Fields) -> Result<Vec<Attribute>> {
        attributes::of_block_limits(fields, attributes::RFC_5510_LENGTH)
    }

    fn read_attributes(&self, scheme: Scheme, attributes: &Attributes<'_, '_>) -> Result<Fields> {
        attributes.with_block_limits(scheme.into())
    }
}
