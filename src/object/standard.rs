//! The OTI encodings of the IETF FEC schemes.

use super::Oti;
use super::oti::{Division, Fields};
use crate::error::{Error, Result, check_length, check_range};
use crate::schemes::{Code, Scheme, Setting};

/// Big-endian fields: each one's name and width in bits.
pub(super) type Format<const N: usize> = [(&'static str, u32); N];

/// RFC 6330 sections 3.3.2 and 3.3.3.
const RAPTORQ: Format<6> = [
    ("transfer length (F)", 40),
    ("reserved", 8),
    ("symbol size (T)", 16),
    ("source blocks (Z)", 8),
    ("sub-blocks (N)", 16),
    ("alignment (Al)", 8),
];

/// RFC 5170 section 4.2.4.1.
const LDPC: Format<7> = [
    ("transfer length (L)", 48),
    ("symbol size (E)", 16),
    ("N1m3", 3),
    ("G", 5),
    ("source symbols in a block (B)", 20),
    ("max_n", 20),
    ("PRNG seed", 32),
];

/// RFC 5510 section 5.2.4.1.
const REED_SOLOMON: Format<4> = [
    ("transfer length (L)", 48),
    ("symbol size (E)", 16),
    ("source symbols in a block (B)", 8),
    ("max_n", 8),
];

pub(super) fn pack<const N: usize>(format: Format<N>, values: [u64; N]) -> Result<Vec<u8>> {
    let mut bits = Vec::new();
    for ((field, width), value) in format.into_iter().zip(values) {
        check_range(field, value, 0_u8, (1_u64 << width) - 1)?;
        bits.extend((0..width).rev().map(|bit| (value >> bit & 1) as u8));
    }
    Ok(bits.chunks(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit)).collect())
}

pub(super) fn unpack<const N: usize>(format: Format<N>, bytes: &[u8]) -> Result<[u64; N]> {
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

pub(super) fn ldpc_code(scheme: Scheme, n1m3: u64, group: u64, seed: u64) -> Result<Code> {
    let code =
        Code::new(scheme).with(Setting::N1, n1m3 as u32 + 3)?.with(Setting::Group, group as u32)?;
    code.with(Setting::MatrixSeed, seed as u32)
}

pub(super) fn no_standard(scheme: Scheme) -> Error {
    Error::Unsupported {
        scheme,
        feature: "standard OTI (raptorq, ldpc-staircase, ldpc-triangle and rs-vandermonde have one)",
    }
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
            Some(3 | 4) => {
                let [largest, max_n] = self.block_limits()?;
                let [n1, group, seed] =
                    [Setting::N1, Setting::Group, Setting::MatrixSeed].map(setting);
                pack(LDPC, [length, symbol_size as u64, n1 - 3, group, largest, max_n, seed])
            }
            Some(5) => {
                let [largest, max_n] = self.block_limits()?;
                pack(REED_SOLOMON, [length, symbol_size as u64, largest, max_n])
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
            Some(3 | 4) => {
                let [length, symbol_size, n1m3, group, largest, max_n, seed] = unpack(LDPC, bytes)?;
                Self::from_block_limits(
                    ldpc_code(scheme, n1m3, group, seed)?,
                    length,
                    symbol_size,
                    largest,
                    max_n,
                )
            }
            Some(5) => {
                let [length, symbol_size, largest, max_n] = unpack(REED_SOLOMON, bytes)?;
                Self::from_block_limits(scheme.into(), length, symbol_size, largest, max_n)
            }
            _ => Err(no_standard(scheme)),
        }
    }

    /// B and max_n.
    pub(super) fn block_limits(&self) -> Result<[u64; 2]> {
        let largest = match self.fields.division {
            Division::Largest(largest) => largest,
            Division::Blocks(_) => self.block(0).map_or(1, |params| params.source_symbols()),
        };
        // A receiver takes as few blocks as B allows (RFC 5052 section 9.1).
        let blocks = self.length().div_ceil(self.symbol_size() as u64).div_ceil(largest.into());
        if self.code().scheme() != Scheme::RaptorQ && blocks != u64::from(self.blocks()) {
            let problem = "cannot be told by the standard OTI; give the block size instead";
            return Err(Error::invalid("number of blocks", problem));
        }
        Ok([largest.into(), u64::from(largest) + u64::from(self.fields.repair)])
    }

    pub(super) fn from_block_limits(
        code: Code,
        length: u64,
        symbol_size: u64,
        largest: u64,
        max_n: u64,
    ) -> Result<Self> {
        let most = 1_u64 << code.scheme().facts().esi_bits;
        check_range("symbol size (E)", symbol_size, 1_u8, u16::MAX)?;
        check_range("source symbols in a block (B)", largest, 1_u8, most)?;
        check_range("max_n", max_n, largest, most)?;
        let (division, repair) = (Division::Largest(largest as u32), (max_n - largest) as u32);
        Self::new(Fields { code, length, symbol_size: symbol_size as usize, division, repair })
    }
}
