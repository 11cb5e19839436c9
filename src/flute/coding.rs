//! How an object is coded for transport: its FEC scheme, and its compression.

use std::io::{self, Read};

use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};

use crate::error::{check_length, check_range};
use crate::{Error, Oti, Result, Scheme};

/// The FEC Encoding ID of the Compact No-Code scheme.
pub(super) const NO_CODE: u8 = 0;

#[derive(Clone, PartialEq)]
pub(super) enum Coding {
    None(NoCode),
    Fec(Oti),
}

impl Coding {
    /// From the contents of an EXT_FTI.
    pub(super) fn from_fti(encoding_id: u8, fti: &[u8]) -> Result<Self> {
        if encoding_id == NO_CODE {
            check_length("EXT_FTI", fti.len(), 14)?;
            let number = |range: std::ops::Range<usize>| {
                fti[range].iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
            };
            return NoCode::new(number(0..6), number(8..10), number(10..14)).map(Self::None);
        }
        let scheme = Scheme::from_encoding_id(encoding_id)?;
        // RaptorQ's twelve bytes are padded to whole words.
        let unpadded = if scheme == Scheme::RaptorQ && fti.len() == 14 { &fti[..12] } else { fti };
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

/// Compact No-Code (RFC 5445 section 3): the source symbols alone.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct NoCode {
    length: u64,
    pub(super) symbol_size: u64,
    largest_block: u64,
}

impl NoCode {
    pub(super) fn new(length: u64, symbol_size: u64, largest_block: u64) -> Result<Self> {
        check_range("symbol size (E)", symbol_size, 1_u8, u16::MAX)?;
        check_range("source symbols in a block (B)", largest_block, 1_u8, u32::MAX)?;
        check_range(
            "transfer length (L)",
            length,
            0_u8,
            (symbol_size * largest_block.min(1 << 16)) << 16,
        )?;
        Ok(Self { length, symbol_size, largest_block })
    }

    pub(super) fn to_fti(self) -> Vec<u8> {
        [
            &self.length.to_be_bytes()[2..],
            &(self.symbol_size as u32).to_be_bytes(),
            &(self.largest_block as u32).to_be_bytes(),
        ]
        .concat()
    }

    pub(super) fn symbols(self) -> u64 {
        self.length.div_ceil(self.symbol_size)
    }

    /// The number in the object of a packet's first symbol, and its bytes without padding.
    pub(super) fn locate(self, packet: &[u8]) -> Result<(u64, &[u8])> {
        let wrong_length = |expected: u64| Error::Length {
            field: "packet",
            actual: packet.len(),
            expected: 4 + expected as usize,
        };
        let (&[b0, b1, e0, e1], payload) =
            packet.split_first_chunk().ok_or(wrong_length(self.symbol_size))?;
        let (block, esi) =
            (u64::from(u16::from_be_bytes([b0, b1])), u64::from(u16::from_be_bytes([e0, e1])));
        // RFC 5052 section 9.1.
        let blocks = self.symbols().div_ceil(self.largest_block).max(1);
        let start =
            |block: u64| block * (self.symbols() / blocks) + block.min(self.symbols() % blocks);
        check_range("source block number", block, 0_u8, blocks - 1)?;
        check_range("ESI", esi, 0_u8, (start(block + 1) - start(block)).max(1) - 1)?;
        let first = start(block) + esi;
        let count = (payload.len() as u64)
            .div_ceil(self.symbol_size)
            .clamp(1, (start(block + 1) - first).max(1));
        let unpadded = (count * self.symbol_size).min(self.length - first * self.symbol_size);
        if ![unpadded, count * self.symbol_size].contains(&(payload.len() as u64)) {
            return Err(wrong_length(unpadded));
        }
        Ok((first, &payload[..unpadded as usize]))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Compression {
    Zlib,
    Deflate,
    Gzip,
}

impl Compression {
    /// From an EXT_CENC (RFC 6726 section 3.4.3).
    pub(super) fn from_number(cenc: u8) -> Result<Option<Self>> {
        check_range("EXT_CENC", cenc, 0_u8, 3_u8)?;
        Ok([None, Some(Self::Zlib), Some(Self::Deflate), Some(Self::Gzip)][usize::from(cenc)])
    }

    /// From a Content-Encoding.
    pub(super) fn from_name(name: &str) -> Result<Option<Self>> {
        match &*name.to_ascii_lowercase() {
            "" | "identity" | "null" => Ok(None),
            "zlib" => Ok(Some(Self::Zlib)),
            "deflate" => Ok(Some(Self::Deflate)),
            "gzip" | "x-gzip" => Ok(Some(Self::Gzip)),
            _ => Err(Error::invalid(
                "Content-Encoding",
                format!(
                    "{:?} is not one of gzip, deflate and zlib",
                    name.chars().take(16).collect::<String>()
                ),
            )),
        }
    }

    /// Reads at most one byte more than `limit`.
    pub(super) fn expand<'a>(
        self,
        mut input: impl Read + 'a,
        limit: u64,
    ) -> io::Result<impl Read + 'a> {
        let mut start = [0; 2];
        input.read_exact(&mut start)?;
        // HTTP's "deflate" has a zlib header, and FLUTE's has none.
        let has_zlib_header = start[0] & 0x0F == 8 && u16::from_be_bytes(start).is_multiple_of(31);
        let input = io::Cursor::new(start).chain(input);
        let expanded: Box<dyn Read> = match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(input)),
            Self::Deflate if !has_zlib_header => Box::new(DeflateDecoder::new(input)),
            _ => Box::new(ZlibDecoder::new(input)),
        };
        Ok(expanded.take(limit.saturating_add(1)))
    }
}

/// Passes bytes on to a writer, taking their MD5.
struct Hashing<W>(W, md5::Md5);

impl<W: io::Write> io::Write for Hashing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.0.write(bytes)?;
        md5::Digest::update(&mut self.1, &bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Copies `input` to `output`, and returns its length and its MD5.
pub(super) fn copy_hashed(input: impl Read, output: impl io::Write) -> io::Result<(u64, [u8; 16])> {
    let mut output = Hashing(output, md5::Md5::default());
    let length = io::copy(&mut io::BufReader::with_capacity(1 << 17, input), &mut output)?;
    Ok((length, md5::Digest::finalize(output.1).into()))
}
