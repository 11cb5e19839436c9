//! The OTI encodings of the IETF FEC schemes.

use super::oti::{Division, Fields};
use crate::error::{check_length, check_range};
use crate::{Code, Error, Oti, Result, Scheme, Setting};

/// Big-endian fields: each one's name and width in bits.
type Format<const N: usize> = [(&'static str, u32); N];

/// RFC 6330 sections 3.3.2 and 3.3.3.
const RAPTORQ: Format<6> = [
    ("transfer length (F)", 40),
    ("reserved", 8),
    ("symbol size (T)", 16),
    ("source blocks (Z)", 8),
    ("sub-blocks (N)", 16),
    ("alignment (Al)", 8),
];

fn pack<const N: usize>(format: Format<N>, values: [u64; N]) -> Result<Vec<u8>> {
    let mut bits = Vec::new();
    for ((field, width), value) in format.into_iter().zip(values) {
        check_range(field, value, 0_u8, (1_u64 << width) - 1)?;
        bits.extend((0..width).rev().map(|bit| (value >> bit & 1) as u8));
    }
    Ok(bits.chunks(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit)).collect())
}

fn unpack<const N: usize>(format: Format<N>, bytes: &[u8]) -> Result<[u64; N]> {
    check_length(
        "OTI",
        bytes.len(),
        format.iter().map(|&(_, width)| width as usize).sum::<usize>() / 8,
    )?;
    let mut bits =
        bytes.iter().flat_map(|&byte| (0..8).rev().map(move |bit| u64::from(byte >> bit & 1)));
    Ok(format.map(|(_, width)| {
        bits.by_ref().take(width as usize).fold(0, |value, bit| value << 1 | bit)
    }))
}

fn no_standard(scheme: Scheme) -> Error {
    Error::Unsupported { scheme, feature: "standard OTI" }
}

impl Oti {
    /// The OTI as the scheme's RFC encodes it, which is what follows HET and HEL in an EXT_FTI
    /// header extension. Fails for a scheme without a [FEC Encoding ID](Scheme::encoding_id).
    pub fn to_standard_bytes(&self) -> Result<Vec<u8>> {
        let Fields { ref code, length, symbol_size, .. } = self.fields;
        let setting = |setting| u64::from(code.get(setting).unwrap_or(1));
        match code.scheme().encoding_id() {
            Some(6) => {
                let blocks = self.blocks().max(1).into();
                pack(
                    RAPTORQ,
                    [
                        length,
                        0,
                        symbol_size as u64,
                        blocks,
                        setting(Setting::SubBlocks),
                        setting(Setting::Alignment),
                    ],
                )
            }
            _ => Err(no_standard(code.scheme())),
        }
    }

    /// Reads and checks an OTI in its RFC's encoding.
    ///
    /// RaptorQ's does not tell the amount of repair, which a receiver has no need of.
    pub fn from_standard_bytes(scheme: Scheme, bytes: &[u8]) -> Result<Self> {
        match scheme.encoding_id() {
            Some(6) => {
                let [length, _, symbol_size, blocks, sub_blocks, alignment] =
                    unpack(RAPTORQ, bytes)?;
                let code = Code::new(scheme)
                    .with(Setting::SubBlocks, sub_blocks as u32)?
                    .with(Setting::Alignment, alignment as u32)?;
                let division = Division::Blocks(blocks as u32);
                Self::new(Fields {
                    code,
                    length,
                    symbol_size: symbol_size as usize,
                    division,
                    repair: 0,
                })
            }
            _ => Err(no_standard(scheme)),
        }
    }
}
