//! FDT instances: the XML that says which file each TOI is (RFC 6726 section 3.4.2).

use std::collections::BTreeMap;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64;
use quick_xml::events::{BytesStart, Event};
use std::str::FromStr;

use super::coding::{Coding, check_encoding_id};
use super::compression::Compression;
use super::location::LONGEST_VALUE;
use crate::error::{Error, Result};
use crate::schemes::objects::attributes::ENCODING_ID;

/// Seconds from 1900, where NTP starts, to 1970.
const NTP_OFFSET: u64 = 2_208_988_800;

/// The namespace of our own attributes, which `docs/flute.md` defines.
pub(super) const OWN_NAMESPACE: &str = "urn:fecund:fdt";

/// Marks our own attributes in a map, whatever prefix they came with. No XML name has a space.
const OWN: &str = "own ";

/// A longer Content-Type is left out (RFC 6838 section 4.2), since every file may inherit it.
const LONGEST_TYPE: usize = 255;

/// What an instance says about its whole session.
#[derive(Clone, Copy, Default)]
pub(super) struct Preamble {
    /// In seconds of NTP.
    pub(super) expires: Option<u32>,
    /// Whether the instance lists every file of the session.
    pub(super) is_complete: bool,
    /// The number of files, which have the TOIs from 1 on.
    pub(super) files: Option<u64>,
    /// The hash of those files, if the TSI is not that.
    pub(super) set: Option<u32>,
}

/// An entry that cannot be used, with its TOI if that can be read.
pub(super) type BadEntry = (Option<u128>, Error);

/// What an FDT says about one file.
#[derive(Clone, PartialEq)]
pub(super) struct Entry {
    pub(super) toi: u128,
    pub(super) location: String,
    pub(super) content_type: Option<String>,
    pub(super) content_length: Option<u64>,
    pub(super) md5: Option<[u8; 16]>,
    /// The TOI that the first version of this file had.
    pub(super) replaces: Option<u128>,
    /// An error if the FEC scheme is one that we lack.
    pub(super) has_known_scheme: Result<()>,
    /// An error if the encoding is unknown.
    pub(super) compression: Result<Option<Compression>>,
    /// `None` if the FDT leaves that to the packets.
    pub(super) coding: Option<Coding>,
}

/// Whether two descriptions both give a value, and disagree on it.
pub(super) fn differ<T: PartialEq>(own: Option<T>, other: Option<T>) -> bool {
    own.zip(other).is_some_and(|(own, other)| own != other)
}

impl Entry {
    /// Whether two descriptions cannot be of the same file. One may say more than the other.
    pub(super) fn contradicts(&self, other: &Self) -> bool {
        self.location != other.location
            || differ(self.md5, other.md5)
            || differ(self.content_length, other.content_length)
    }

    /// Whether they agree on the file, but not on how it is sent.
    pub(super) fn is_coded_unlike(&self, other: &Self) -> bool {
        self.coding.is_some() && other.coding.is_some() && self.coding != other.coding
    }

    /// Keeps what only an earlier description says (RFC 6726 section 3.3).
    pub(super) fn inherit(&mut self, earlier: Self) {
        self.replaces = self.replaces.or(earlier.replaces);
        self.md5 = self.md5.or(earlier.md5);
        self.content_length = self.content_length.or(earlier.content_length);
        self.content_type = self.content_type.take().or(earlier.content_type);
        self.coding = self.coding.take().or(earlier.coding);
        if self.compression == Ok(None) {
            self.compression = earlier.compression;
        }
    }

    pub(super) fn transfer_length(&self) -> Option<u64> {
        let plain = self.content_length.filter(|_| self.compression == Ok(None));
        self.coding.as_ref().map(Coding::length).or(plain)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.content_length == Some(0) && self.compression == Ok(None)
    }

    /// The memory that it takes, roughly.
    pub(super) fn bytes(&self) -> usize {
        512 + self.location.len() + self.content_type.as_ref().map_or(0, String::len)
    }
}

pub(super) fn md5_to_text(md5: [u8; 16]) -> String {
    BASE64.encode(md5)
}

fn malformed(problem: impl std::fmt::Display) -> Error {
    Error::invalid("FDT", format!("is malformed: {problem}"))
}

/// Gives `found` each file's entry, or the reason why it has none. With the time in seconds since
/// 1970, an instance that has expired is an error.
pub(super) fn parse(
    bytes: &[u8],
    now: Option<u64>,
    mut found: impl FnMut(&Preamble, Result<Entry, BadEntry>),
) -> Result<Preamble> {
    let text = to_text(bytes)?;
    // XML allows nothing before its declaration, but a sender's template may have white space there.
    let mut reader =
        quick_xml::Reader::from_str(text.trim_matches(|c: char| c.is_whitespace() || c == '\0'));
    let (mut common, mut depth) = (None, 0_usize);
    let (mut prefixes, mut preamble) = (Prefixes::new(), Preamble::default());
    loop {
        let (element, has_children) = match reader.read_event().map_err(malformed)? {
            Event::Start(element) => (element, true),
            Event::Empty(element) => (element, false),
            Event::End(_) => {
                depth = depth.saturating_sub(1);
                continue;
            }
            Event::Eof if depth == 0 && common.is_some() => return Ok(preamble),
            Event::Eof => return Err(malformed("it has no complete FDT-Instance element")),
            _ => continue,
        };
        match (depth, element.local_name().into_inner(), &common) {
            (0, "FDT-Instance", None) => {
                preamble = Preamble::new(common.insert(attributes(&element, &mut prefixes)?));
                preamble.check_expiry(now)?
            }
            (0, ..) => return Err(malformed("its root is not one FDT-Instance element")),
            (1, "File", Some(common)) => {
                let own = attributes(&element, &mut prefixes);
                let toi = own.as_ref().ok().and_then(|own| own.get("TOI")?.parse().ok());
                found(
                    &preamble,
                    own.and_then(|own| entry(&own, common)).map_err(|error| (toi, error)),
                )
            }
            _ => {}
        }
        depth += usize::from(has_children);
    }
}

/// Detects the encoding as appendix F of XML 1.0 does.
fn to_text(bytes: &[u8]) -> Result<String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit))
            .collect::<Result<_, _>>()
            .map_err(malformed)
    };
    match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => {
            let declaration =
                bytes.split(|&byte| byte == b'>').next().unwrap_or_default().to_ascii_lowercase();
            let declares = |name: &[u8]| {
                declaration
                    .windows(name.len() + 1)
                    .any(|window| window.starts_with(name) && !window[name.len()].is_ascii_digit())
            };
            if declaration.trim_ascii_start().starts_with(b"<?xml")
                && (declares(b"iso-8859-1") || declares(b"latin1"))
            {
                return Ok(bytes.iter().copied().map(char::from).collect());
            }
            let text = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes).to_vec();
            String::from_utf8(text).map_err(|_| {
                Error::invalid("FDT", "is not in UTF-8, UTF-16 or a declared ISO-8859-1")
            })
        }
    }
}

type Attributes = BTreeMap<String, String>;

/// The prefixes of FLUTE's namespaces and of ours, each with what it puts before a local name.
type Prefixes = BTreeMap<String, &'static str>;

/// By local name. One without a prefix goes before any with one, and another vendor's is left out.
fn attributes(element: &BytesStart<'_>, prefixes: &mut Prefixes) -> Result<Attributes> {
    let mut attributes = Attributes::new();
    prefixes.extend(element.name().prefix().map(|prefix| (prefix.into_inner().into(), "")));
    for attribute in element.attributes().with_checks(false) {
        let attribute = attribute.map_err(malformed)?;
        let (namespace, prefix) =
            (attribute.value.to_ascii_lowercase(), attribute.key.local_name());
        if attribute.key.as_namespace_binding().is_none() {
            continue;
        } else if namespace.starts_with("urn:ietf:") {
            prefixes.insert(prefix.into_inner().into(), "");
        } else if namespace == OWN_NAMESPACE {
            prefixes.insert(prefix.into_inner().into(), OWN);
        }
    }
    for attribute in element.attributes().with_checks(false).flatten() {
        let prefix = attribute.key.prefix().map(|prefix| prefixes.get(prefix.into_inner()));
        let Some(mark) = prefix.unwrap_or(Some(&"")) else { continue };
        let name = format!("{mark}{}", attribute.key.local_name().into_inner());
        let is_overruled = prefix.is_some() && attributes.contains_key(&name);
        if attribute.key.as_namespace_binding().is_none() && !is_overruled {
            let value = quick_xml::escape::unescape(&attribute.value).map_err(malformed)?;
            attributes.insert(name, value.trim().into());
        }
    }
    Ok(attributes)
}

fn own_number<T: FromStr>(attributes: &Attributes, name: &str) -> Option<T> {
    attributes.get(&format!("{OWN}{name}"))?.parse().ok()
}

impl Preamble {
    fn new(attributes: &Attributes) -> Self {
        let expires = attributes.get("Expires").and_then(|text| text.parse::<u64>().ok());
        Self {
            expires: expires.map(|expires| expires as u32),
            is_complete: attributes
                .get("Complete")
                .is_some_and(|text| text == "true" || text == "1"),
            files: own_number(attributes, "Files"),
            set: own_number(attributes, "Set"),
        }
    }

    fn check_expiry(&self, now: Option<u64>) -> Result<()> {
        // The era is the one that puts the time nearest to now (section 3.3).
        let left = |(expires, now): (u32, u64)| expires.wrapping_sub(to_ntp(now)) as i32;
        match self.expires.zip(now).map(left) {
            Some(left @ ..0) => {
                Err(Error::invalid("FDT", format!("expired {} seconds ago", left.unsigned_abs())))
            }
            _ => Ok(()),
        }
    }
}

/// From seconds since 1970.
pub(super) fn to_ntp(time: u64) -> u32 {
    time.wrapping_add(NTP_OFFSET) as u32
}

fn entry(own: &Attributes, common: &Attributes) -> Result<Entry> {
    let get = |name: &str| {
        own.get(name)
            .or_else(|| common.get(name))
            .map(String::as_str)
            .filter(|value| value.len() <= LONGEST_VALUE)
    };
    let required = |name| {
        own.get(name)
            .and(get(name))
            .ok_or_else(|| Error::invalid(name, "of a file is missing or too long"))
    };
    let not_a_number = |name| Error::invalid(name, "is not a whole number in range");
    let md5 = own.get("Content-MD5").map(|text| {
        let bytes = BASE64.decode(text.split_whitespace().collect::<String>()).ok();
        bytes
            .and_then(|bytes| bytes.try_into().ok())
            .ok_or_else(|| Error::invalid("Content-MD5", "is not 16 bytes in base64"))
    });
    let compression = Compression::from_name(get("Content-Encoding").unwrap_or_default());
    // Without an encoding, either length stands for the other.
    let other_length = |name: &str| match name {
        "Transfer-Length" if compression == Ok(None) => get("Content-Length"),
        "Content-Length" if compression == Ok(None) => get("Transfer-Length"),
        _ => None,
    };
    let get_or_other = |name: &str| get(name).or_else(|| other_length(name));
    Ok(Entry {
        toi: required("TOI")?
            .parse()
            .ok()
            .filter(|&toi| toi != super::lct::FDT_TOI)
            .ok_or_else(|| not_a_number("TOI"))?,
        location: required("Content-Location")?.into(),
        content_type: get("Content-Type")
            .filter(|name| name.len() <= LONGEST_TYPE)
            .map(String::from),
        content_length: get_or_other("Content-Length")
            .map(|text| text.parse().map_err(|_| not_a_number("Content-Length")))
            .transpose()?,
        md5: md5.transpose()?,
        replaces: own_number(own, "Replaces"),
        has_known_scheme: get(ENCODING_ID)
            .and_then(|id| id.parse().ok())
            .map_or(Ok(()), check_encoding_id),
        coding: Coding::from_attributes(get_or_other).ok(),
        compression: compression.clone(),
    })
}
