//! The content encodings of files and FDT instances.

use std::io::{self, Read};

use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};

use crate::error::{Error, Result, check_range};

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
        // Every file of an instance may inherit it, so a long one is not read through.
        let name: String = name.chars().take(16).collect();
        match &*name.to_ascii_lowercase() {
            "" | "identity" | "null" => Ok(None),
            "zlib" => Ok(Some(Self::Zlib)),
            "deflate" => Ok(Some(Self::Deflate)),
            "gzip" | "x-gzip" => Ok(Some(Self::Gzip)),
            _ => Err(Error::invalid(
                "Content-Encoding",
                format!("{name:?} is not one of gzip, deflate and zlib"),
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
