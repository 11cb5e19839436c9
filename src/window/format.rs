//! What both ends must agree on (RFC 8681 section 4.1.1).

use super::wire::DATAGRAM_HEADER;
use crate::error::{Error, Result, check_length, check_range};

/// The field from which a repair symbol's coefficients come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Field {
    /// Bits, so a repair symbol is an XOR. It repairs less, and wants a density near one half.
    Gf2,
    /// Bytes.
    #[default]
    Gf256,
}

impl Field {
    /// The FEC Encoding ID: 9 for GF(2) and 10 for GF(256).
    pub fn encoding_id(self) -> u8 {
        match self {
            Self::Gf2 => 9,
            Self::Gf256 => 10,
        }
    }

    /// The field of this FEC Encoding ID.
    pub fn from_encoding_id(id: u8) -> Result<Self> {
        check_range("FEC Encoding ID", id, 9_u8, 10_u8)?;
        Ok(if id == 9 { Self::Gf2 } else { Self::Gf256 })
    }
}

/// What the encoder and the decoder must agree on, since no packet carries it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Format {
    /// The field. Default: GF(256).
    pub field: Field,
    /// The bytes in a symbol, from 1 to 65,535. The RFC calls it E.
    pub symbol_size: usize,
    /// The RFC's WSR: the share of the latency that the sender's window spans, in 255ths. The
    /// coders only carry it for the application. Default: 0, which means that it is not given.
    pub window_size_ratio: u8,
}

impl Format {
    /// Symbols of this size, over GF(256).
    pub fn new(symbol_size: usize) -> Self {
        Self { field: Field::Gf256, symbol_size, window_size_ratio: 0 }
    }

    /// The source symbols that a datagram of `length` bytes takes, with its flow ID and length.
    pub fn symbols_for(&self, length: usize) -> usize {
        length.saturating_add(DATAGRAM_HEADER).div_ceil(self.symbol_size.max(1))
    }

    /// The FEC scheme-specific information (FSSI) as SDP has it, such as `E:1400,WSR:191`.
    pub fn to_fssi(&self) -> Result<String> {
        self.check()?;
        Ok(format!("E:{},WSR:{}", self.symbol_size, self.window_size_ratio))
    }

    /// Reads that text. It ignores names that it does not know, and WSR may be left out.
    pub fn from_fssi(field: Field, text: &str) -> Result<Self> {
        let mut format = Self { field, ..Self::new(0) };
        for element in text.split(',') {
            let is_malformed =
                || Error::invalid("FSSI", "must be like E:1400,WSR:191, with a WSR of at most 255");
            let (name, value) = element.split_once(':').ok_or_else(is_malformed)?;
            let value = value.trim_ascii();
            match name.trim_ascii() {
                "E" => format.symbol_size = value.parse().map_err(|_| is_malformed())?,
                "WSR" => format.window_size_ratio = value.parse().map_err(|_| is_malformed())?,
                _ => {}
            }
        }
        format.check()?;
        Ok(format)
    }

    /// The FSSI in its three bytes.
    pub fn to_fssi_bytes(&self) -> Result<[u8; 3]> {
        self.check()?;
        let [high, low] = (self.symbol_size as u16).to_be_bytes();
        Ok([high, low, self.window_size_ratio])
    }

    /// Reads those bytes.
    pub fn from_fssi_bytes(field: Field, bytes: &[u8]) -> Result<Self> {
        check_length("FSSI", bytes.len(), 3)?;
        let symbol_size = u16::from_be_bytes([bytes[0], bytes[1]]).into();
        let format = Self { field, symbol_size, window_size_ratio: bytes[2] };
        format.check()?;
        Ok(format)
    }

    pub(super) fn check(&self) -> Result<()> {
        check_range("symbol size", self.symbol_size as u64, 1_u8, u16::MAX)
    }
}
