//! What the OTI encodings of the IETF FEC schemes have in common (RFC 5052 section 6.2).

use super::{Attribute, Attributes, Division, Fields};
use crate::error::{Error, Result, check_length, check_range};
use crate::schemes::{Code, Scheme};

/// One RFC's two encodings of an OTI: as bytes, and as attributes of a FLUTE file delivery table.
/// The fields that are written have been checked, and those that are read have yet to be.
pub(crate) trait StandardOti {
    /// The number of bytes.
    fn size(&self) -> usize;

    fn write(&self, fields: &Fields) -> Result<Vec<u8>>;

    fn read(&self, scheme: Scheme, bytes: &[u8]) -> Result<Fields>;

    /// The attributes beyond the Encoding ID, the length and the symbol size.
    fn write_attributes(&self, fields: &Fields) -> Result<Vec<Attribute>>;

    fn read_attributes(&self, scheme: Scheme, attributes: &Attributes<'_, '_>) -> Result<Fields>;
}

/// Big-endian fields: each one's name and width in bits.
pub(crate) type Format<const N: usize> = [(&'static str, u32); N];

pub(crate) fn size_of_format<const N: usize>(format: Format<N>) -> usize {
    format.iter().map(|&(_, width)| width as usize).sum::<usize>() / 8
}

pub(crate) fn pack<const N: usize>(format: Format<N>, values: [u64; N]) -> Result<Vec<u8>> {
    let mut bits = Vec::new();
    for ((field, width), value) in format.into_iter().zip(values) {
        check_range(field, value, 0_u8, (1_u64 << width) - 1)?;
        bits.extend((0..width).rev().map(|bit| (value >> bit & 1) as u8));
    }
    Ok(bits.chunks(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit)).collect())
}

pub(crate) fn unpack<const N: usize>(format: Format<N>, bytes: &[u8]) -> Result<[u64; N]> {
    check_length("OTI", bytes.len(), size_of_format(format))?;
    let mut bits =
        bytes.iter().flat_map(|&byte| (0..8).rev().map(move |bit| u64::from(byte >> bit & 1)));
    Ok(format.map(|(_, width)| {
        bits.by_ref().take(width as usize).fold(0, |value, bit| value << 1 | bit)
    }))
}

/// B and max_n, for an RFC that describes the blocks by those.
pub(crate) fn block_limits(fields: &Fields) -> Result<[u64; 2]> {
    let symbols = fields.symbols();
    let largest = fields.largest_block();
    // A receiver takes as few blocks as B allows (RFC 5052 section 9.1).
    if symbols.div_ceil(largest) != fields.blocks() {
        let problem = "cannot be told by the standard OTI; give the block size instead";
        return Err(Error::invalid("number of blocks", problem));
    }
    Ok([largest, largest + u64::from(fields.repair)])
}

/// The inverse of [`block_limits`].
pub(crate) fn from_block_limits(
    code: Code,
    length: u64,
    symbol_size: u64,
    [largest, max_n]: [u64; 2],
) -> Result<Fields> {
    let most = 1_u64 << code.scheme().facts().esi_bits;
    check_range("symbol size (E)", symbol_size, 1_u8, u16::MAX)?;
    check_range("source symbols in a block (B)", largest, 1_u8, most)?;
    check_range("max_n", max_n, largest, most)?;
    let division = Division::Largest(largest as u32);
    let repair = (max_n - largest) as u32;
    Ok(Fields { code, length, symbol_size: symbol_size as usize, division, repair })
}
