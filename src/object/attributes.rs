//! The OTI as attributes of a FLUTE file delivery table (RFC 5170 section 4.2.4.2, RFC 5510
//! section 5.2.4.2, RFC 6726 section 5).

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64;

use super::Oti;
use super::standard::{Format, ldpc_code, no_standard, pack, unpack};
use crate::error::{Error, Result, check_range};
use crate::schemes::{Scheme, Setting};

const ENCODING_ID: &str = "FEC-OTI-FEC-Encoding-ID";
const SYMBOL_SIZE: &str = "FEC-OTI-Encoding-Symbol-Length";
const LARGEST_BLOCK: &str = "FEC-OTI-Maximum-Source-Block-Length";
const MAX_N: &str = "FEC-OTI-Max-Number-of-Encoding-Symbols";
const SCHEME_SPECIFIC: &str = "FEC-OTI-Scheme-Specific-Info";

/// As FLUTE, RFC 5170 and RFC 5510 spell it.
const LENGTH: [&str; 3] = ["Transfer-Length", "FEC-OTI-Transfer-length", "FEC-OTI-Transfer-Length"];

const LDPC_SPECIFIC: Format<3> = [("PRNG seed", 32), ("N1m3", 3), ("G", 5)];

/// Where the scheme-specific part of RaptorQ's OTI begins.
const RAPTORQ_COMMON_SIZE: usize = 8;

impl Oti {
    /// The OTI as names and values of XML attributes, for a FLUTE file delivery table. Fails for
    /// a scheme without a [FEC Encoding ID](Scheme::encoding_id).
    pub fn to_fdt_attributes(&self) -> Result<Vec<(&'static str, String)>> {
        let code = self.code();
        let id = code.scheme().encoding_id().ok_or_else(|| no_standard(code.scheme()))?;
        check_range("symbol size (E)", self.symbol_size() as u64, 1_u8, u16::MAX)?;
        let [largest, max_n] = self.block_limits()?;
        let numbers = [
            (ENCODING_ID, id.into()),
            (LENGTH[0], self.length()),
            (SYMBOL_SIZE, self.symbol_size() as u64),
            (LARGEST_BLOCK, largest),
        ];
        let mut attributes = numbers.map(|(name, number)| (name, number.to_string())).to_vec();
        match id {
            6 => attributes.push((
                SCHEME_SPECIFIC,
                BASE64.encode(&self.to_standard_bytes()?[RAPTORQ_COMMON_SIZE..]),
            )),
            3 | 4 => {
                let [seed, n1, group] = [Setting::MatrixSeed, Setting::N1, Setting::Group]
                    .map(|setting| u64::from(code.value(setting)));
                let specific = BASE64.encode(pack(LDPC_SPECIFIC, [seed, n1 - 3, group])?);
                attributes.extend([
                    (LENGTH[1], self.length().to_string()),
                    (MAX_N, max_n.to_string()),
                    (SCHEME_SPECIFIC, specific),
                ]);
            }
            _ => attributes
                .extend([(LENGTH[2], self.length().to_string()), (MAX_N, max_n.to_string())]),
        }
        Ok(attributes)
    }

    /// Reads and checks an OTI from XML attributes, which `attribute` looks up by name.
    pub fn from_fdt_attributes<'a>(attribute: impl Fn(&str) -> Option<&'a str>) -> Result<Self> {
        let text = |name| attribute(name).ok_or_else(|| Error::invalid(name, "is missing"));
        let number = |name| {
            text(name)?
                .trim()
                .parse::<u64>()
                .map_err(|_| Error::invalid(name, "is not a whole number"))
        };
        let specific = || {
            let compact: String = text(SCHEME_SPECIFIC)?.split_whitespace().collect();
            BASE64.decode(compact).map_err(|_| Error::invalid(SCHEME_SPECIFIC, "is not base64"))
        };
        let id = number(ENCODING_ID)?;
        check_range(ENCODING_ID, id, 0_u8, u8::MAX)?;
        let scheme = Scheme::from_encoding_id(id as u8)?;
        let length =
            number(LENGTH.into_iter().find(|name| attribute(name).is_some()).unwrap_or(LENGTH[0]))?;
        let symbol_size = number(SYMBOL_SIZE)?;
        let code = match id {
            6 => {
                let common = pack(
                    [(LENGTH[0], 40), ("reserved", 8), (SYMBOL_SIZE, 16)],
                    [length, 0, symbol_size],
                )?;
                return Self::from_standard_bytes(scheme, &[common, specific()?].concat());
            }
            3 | 4 => {
                let [seed, n1m3, group] = unpack(LDPC_SPECIFIC, &specific()?)?;
                ldpc_code(scheme, n1m3, group, seed)?
            }
            _ => scheme.into(),
        };
        Self::from_block_limits(code, length, symbol_size, number(LARGEST_BLOCK)?, number(MAX_N)?)
    }
}
