//! What FDT instances say about one file, which several of them may say between them (RFC 6726
//! section 3.3).

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64;

use super::coding::{Coding, check_encoding_id};
use super::compression::Compression;
use super::lct::FDT_TOI;
use super::location::LONGEST_VALUE;
use crate::error::{Error, Result};
use crate::schemes::objects::attributes::{
    ENCODING_ID, LARGEST_BLOCK, LENGTH, RFC_5170_LENGTH, RFC_5510_LENGTH, SYMBOL_SIZE,
};

/// A longer Content-Type is left out (RFC 6838 section 4.2), since every file may inherit it.
const LONGEST_TYPE: usize = 255;

/// No FEC attribute that we can use is longer.
const LONGEST_FEC_VALUE: usize = 64;

/// The attributes of section 5, other than the length.
const FEC_NAMES: [&str; 6] = [
    ENCODING_ID,
    "FEC-OTI-FEC-Instance-ID",
    SYMBOL_SIZE,
    LARGEST_BLOCK,
    "FEC-OTI-Max-Number-of-Encoding-Symbols",
    "FEC-OTI-Scheme-Specific-Info",
];

/// It holds only what was said. What follows from that is worked out when it is asked for, since a
/// later instance may add to it.
#[derive(Clone, PartialEq)]
pub(super) struct Entry {
    pub(super) toi: u128,
    pub(super) location: String,
    pub(super) content_type: Option<String>,
    pub(super) md5: Option<[u8; 16]>,
    /// The TOI that the first version of this file had.
    pub(super) replaces: Option<u128>,
    /// An error if the encoding is unknown.
    pub(super) compression: Result<Option<Compression>>,
    content_length: Option<u64>,
    transfer_length: Option<u64>,
    /// By the order of [`FEC_NAMES`].
    fec: [Option<Box<str>>; FEC_NAMES.len()],
}

/// Whether two descriptions both give a value, and disagree on it.
pub(super) fn differ<T: PartialEq>(own: Option<T>, other: Option<T>) -> bool {
    own.zip(other).is_some_and(|(mine, other)| mine != other)
}

pub(super) fn md5_to_text(md5: [u8; 16]) -> String {
    BASE64.encode(md5)
}

fn md5_from_text(text: &str) -> Result<[u8; 16]> {
    let bytes = BASE64.decode(text.split_whitespace().collect::<String>()).ok();
    let md5 = bytes.and_then(|bytes| bytes.try_into().ok());
    md5.ok_or_else(|| Error::invalid("Content-MD5", "is not 16 bytes in base64"))
}

impl Entry {
    /// `own` looks up the attributes of the File element, and `common` those of its instance.
    pub(super) fn new<'a>(
        own: impl Fn(&str) -> Option<&'a str>,
        common: impl Fn(&str) -> Option<&'a str>,
        replaces: Option<u128>,
    ) -> Result<Self> {
        let get = |name: &str| own(name).or_else(|| common(name));
        let required = |name| {
            let value = own(name).filter(|value| value.len() <= LONGEST_VALUE);
            value.ok_or_else(|| Error::invalid(name, "of a file is missing or too long"))
        };
        let not_a_number = |name| Error::invalid(name, "is not a whole number in range");
        let length = |name| {
            let parse = |text: &str| text.parse().ok().filter(|_| text.len() <= LONGEST_FEC_VALUE);
            let short = |text: &'a str| text.get(..=LONGEST_FEC_VALUE).unwrap_or(text);
            get(name).map(|text| parse(short(text)).ok_or_else(|| not_a_number(name))).transpose()
        };
        let toi = required("TOI")?.parse().ok().filter(|&toi| toi != FDT_TOI);
        let content_type = get("Content-Type").filter(|name| name.len() <= LONGEST_TYPE);
        let fec_value = |name| get(name).filter(|value| value.len() <= LONGEST_FEC_VALUE);
        Ok(Self {
            toi: toi.ok_or_else(|| not_a_number("TOI"))?,
            location: required("Content-Location")?.into(),
            content_type: content_type.map(String::from),
            md5: own("Content-MD5").map(md5_from_text).transpose()?,
            replaces,
            compression: Compression::from_name(get("Content-Encoding").unwrap_or_default()),
            content_length: length("Content-Length")?,
            transfer_length: length(LENGTH)?
                .or(length(RFC_5170_LENGTH)?)
                .or(length(RFC_5510_LENGTH)?),
            fec: FEC_NAMES.map(|name| fec_value(name).map(Box::from)),
        })
    }

    /// Whether two descriptions cannot be of the same file. One may say more than the other.
    pub(super) fn contradicts(&self, other: &Self) -> bool {
        self.location != other.location
            || differ(self.md5, other.md5)
            || differ(self.content_length, other.content_length)
    }

    /// Whether they disagree on how the file is sent.
    pub(super) fn is_coded_unlike(&self, other: &Self) -> bool {
        let mut pairs = self.fec.iter().zip(&other.fec);
        differ(self.transfer_length, other.transfer_length)
            || pairs.any(|(mine, other)| differ(mine.as_ref(), other.as_ref()))
    }

    /// Keeps what only an earlier description says.
    pub(super) fn inherit(&mut self, earlier: &Self) {
        if !self.is_coded_unlike(earlier) {
            self.transfer_length = self.transfer_length.or(earlier.transfer_length);
            for (own, earlier) in self.fec.iter_mut().zip(&earlier.fec) {
                *own = own.take().or_else(|| earlier.clone());
            }
        }
        self.replaces = self.replaces.or(earlier.replaces);
        self.md5 = self.md5.or(earlier.md5);
        self.content_length = self.content_length.or(earlier.content_length);
        self.content_type = self.content_type.take().or_else(|| earlier.content_type.clone());
        if self.is_plain() {
            self.compression = earlier.compression.clone();
        }
    }

    /// Whether it has no content encoding, so that either length stands for the other (section
    /// 3.4.2).
    pub(super) fn is_plain(&self) -> bool {
        self.compression == Ok(None)
    }

    /// The Content-Length as it was written.
    pub(super) fn stated_length(&self) -> Option<u64> {
        self.content_length
    }

    pub(super) fn content_length(&self) -> Option<u64> {
        self.content_length.or(self.transfer_length.filter(|_| self.is_plain()))
    }

    pub(super) fn transfer_length(&self) -> Option<u64> {
        self.transfer_length.or(self.content_length.filter(|_| self.is_plain()))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.content_length() == Some(0) && self.transfer_length() == Some(0)
    }

    /// Drops a length that packets have belied. A sender may give one before it knows better.
    pub(super) fn disbelieve(&mut self, false_length: u64) {
        self.content_length.take_if(|length| *length == false_length);
        self.transfer_length.take_if(|length| *length == false_length);
    }

    /// What the entry of a chunk says of the file at `location`, of which it is a part.
    pub(super) fn of_whole_file(&self, location: &str) -> Self {
        Self {
            location: location.into(),
            md5: None,
            compression: Ok(None),
            content_length: None,
            transfer_length: None,
            ..self.clone()
        }
    }

    /// An error if the FEC scheme is one that we lack.
    pub(super) fn check_scheme(&self) -> Result<()> {
        self.fec[0].as_ref().and_then(|id| id.parse().ok()).map_or(Ok(()), check_encoding_id)
    }

    /// `None` until the attributes are all there. Without a FEC Encoding ID, the packets'
    /// `codepoint` gives that (section 5).
    pub(super) fn coding(&self, codepoint: u8) -> Option<Coding> {
        let length = self.transfer_length()?.to_string();
        let codepoint = codepoint.to_string();
        let attribute = |name: &str| {
            let stated =
                FEC_NAMES.iter().zip(&self.fec).find(|(known_name, _)| **known_name == name);
            match (name, stated.and_then(|(_, value)| value.as_deref())) {
                (LENGTH, _) => Some(&length[..]),
                (ENCODING_ID, None) => Some(&codepoint[..]),
                (_, value) => value,
            }
        };
        Coding::from_attributes(attribute).ok()
    }

    /// The memory that it takes, roughly.
    pub(super) fn bytes(&self) -> u64 {
        let content_type = self.content_type.as_ref().map_or(0, String::len);
        let fec: usize = self.fec.iter().flatten().map(|value| 16 + value.len()).sum();
        (512 + self.location.len() + content_type + fec) as u64
    }
}
