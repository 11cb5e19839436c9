//! Reads FDT instances: the XML that says which file each TOI is (RFC 6726 section 3.4.2).

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::ops::RangeInclusive;
use std::str::FromStr;

use quick_xml::events::{BytesStart, Event};

use super::entry::Entry;
use crate::error::{Error, Result};

/// Seconds from 1900, where NTP starts, to 1970.
const NTP_OFFSET: u64 = 2_208_988_800;

/// The namespace of our own attributes, which `docs/flute-protocol.md` defines.
pub(super) const OWN_NAMESPACE: &str = "urn:fecund:fdt";

/// Those of RFC 6726, and of 3GPP TS 26.346 clauses 7.2.10.1 and L.6.1. That of an instance's root
/// counts too, since RFC 3926 gives none.
const FLUTE_NAMESPACES: [&str; 3] = [
    "urn:ietf:params:xml:ns:fdt",
    "urn:IETF:metadata:2005:FLUTE:FDT",
    "urn:3GPP:metadata:2022:FLUTE:FDT",
];

/// What an instance says about its whole session.
#[derive(Default)]
pub(super) struct Preamble {
    /// In seconds of NTP.
    pub(super) expires: Option<u32>,
    /// Whether the instance lists every file of the session.
    pub(super) is_complete: bool,
    /// The TOI of the run's first file, if that is not 1.
    pub(super) first: Option<u32>,
    /// The highest TOI so far.
    pub(super) last: Option<u32>,
    /// The number of files that the run began with.
    pub(super) files: Option<u32>,
    /// The hash of those files, if the TSI is not that.
    pub(super) set: Option<u32>,
    /// TOIs of which a newer version has been sent.
    pub(super) obsolete: Option<Vec<RangeInclusive<u32>>>,
}

#[derive(Default)]
pub(super) struct Instance {
    /// Tells it from another with the same ID.
    pub(super) text_hash: u64,
    pub(super) preamble: Preamble,
    pub(super) entries: Vec<Entry>,
    /// The TOIs of entries that cannot be used.
    pub(super) unusable: Vec<u128>,
    /// Why one of the entries cannot be used.
    pub(super) fault: Option<Error>,
}

fn malformed(problem: impl std::fmt::Display) -> Error {
    Error::invalid("FDT", format!("is malformed: {problem}"))
}

/// A bad entry costs no other.
pub(super) fn parse(bytes: &[u8]) -> Result<Instance> {
    let text = to_text(bytes)?;
    // XML allows nothing before its declaration, but a sender's template may have white space there.
    let mut reader =
        quick_xml::Reader::from_str(text.trim_matches(|c: char| c.is_whitespace() || c == '\0'));
    let text_hash = foldhash::quality::FixedState::default().hash_one(&text);
    let mut instance = Instance { text_hash, ..Instance::default() };
    let mut root = None;
    let mut depth = 0_usize;
    loop {
        let (tag, has_children) = match reader.read_event().map_err(malformed)? {
            Event::Start(tag) => (tag, true),
            Event::Empty(tag) => (tag, false),
            Event::End(_) => {
                depth = depth.saturating_sub(1);
                continue;
            }
            Event::Eof if depth == 0 && root.is_some() => return Ok(instance),
            Event::Eof => return Err(malformed("it has no complete FDT-Instance element")),
            _ => continue,
        };
        match (depth, tag.local_name().into_inner(), &root) {
            (0, "FDT-Instance", None) => {
                instance.preamble = Preamble::new(root.insert(Element::new(&tag, None)?));
            }
            (0, ..) => return Err(malformed("its root is not one FDT-Instance element")),
            (1, "File", Some(root)) => instance.add(&tag, root),
            _ => {}
        }
        depth += usize::from(has_children);
    }
}

impl Instance {
    fn add(&mut self, tag: &BytesStart<'_>, root: &Element) {
        let file = match Element::new(tag, Some(root)) {
            Ok(file) if file.vocabulary == Vocabulary::Flute => file,
            Ok(_) => return,
            Err(error) => {
                self.fault = Some(error);
                return;
            }
        };
        match Entry::new(|name| file.get(name), |name| root.get(name), file.ours("Replaces")) {
            Ok(entry) => self.entries.push(entry),
            Err(error) => {
                self.unusable.extend(file.get("TOI").and_then(|toi| toi.parse::<u128>().ok()));
                self.fault = Some(error);
            }
        }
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

/// Whose a namespace is.
#[derive(Clone, Copy, PartialEq)]
enum Vocabulary {
    Flute,
    Ours,
    /// Another vendor's, which is ignored.
    Other,
}

/// The root or one of its children, with its namespaces resolved.
struct Element {
    vocabulary: Vocabulary,
    /// The namespace of the root, if this is the root and has one.
    namespace: Option<String>,
    /// The prefixes that it declares. The empty one stands for the default namespace.
    prefixes: BTreeMap<String, Vocabulary>,
    /// Its attributes by their local names.
    flute: BTreeMap<String, String>,
    ours: BTreeMap<String, String>,
}

impl Element {
    fn new(tag: &BytesStart<'_>, root: Option<&Self>) -> Result<Self> {
        let mut declared = BTreeMap::new();
        let mut attributes = Vec::new();
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(malformed)?;
            let value = quick_xml::escape::unescape(&attribute.value).map_err(malformed)?;
            let value = value.trim().to_owned();
            let prefix = attribute.key.prefix().map(|prefix| prefix.into_inner());
            match (prefix, attribute.key.local_name().into_inner()) {
                (None, "xmlns") => {
                    declared.insert("", value);
                }
                (Some("xmlns"), name) => {
                    declared.insert(name, value);
                }
                (prefix, name) => attributes.push((prefix, name, value)),
            }
        }

        let own_prefix = tag.name().prefix().map_or("", |prefix| prefix.into_inner());
        let namespace = declared.get(own_prefix).filter(|_| root.is_none()).cloned();
        let root_namespace = root.map_or(namespace.as_ref(), |root| root.namespace.as_ref());
        let classify = |uri: &String| {
            let is_known = FLUTE_NAMESPACES.iter().any(|known| uri.eq_ignore_ascii_case(known));
            match &uri[..] {
                OWN_NAMESPACE => Vocabulary::Ours,
                _ if is_known || uri.is_empty() || Some(uri) == root_namespace => Vocabulary::Flute,
                _ => Vocabulary::Other,
            }
        };
        let mut prefixes = BTreeMap::new();
        if root.is_none() {
            // A careless sender may have left these undeclared.
            prefixes.extend(["", own_prefix].map(|prefix| (prefix.to_owned(), Vocabulary::Flute)));
        }
        prefixes.extend(declared.iter().map(|(&prefix, uri)| (prefix.to_owned(), classify(uri))));
        let resolve = |prefix: &str| {
            let known = prefixes.get(prefix).or_else(|| root?.prefixes.get(prefix));
            known.copied().unwrap_or(Vocabulary::Other)
        };

        let mut flute = BTreeMap::new();
        let mut ours = BTreeMap::new();
        for (prefix, name, value) in attributes {
            // One without a prefix goes before any with one.
            match prefix.map(resolve) {
                None => {
                    flute.insert(name.into(), value);
                }
                Some(Vocabulary::Flute) => {
                    flute.entry(name.into()).or_insert(value);
                }
                Some(Vocabulary::Ours) => {
                    ours.insert(name.into(), value);
                }
                Some(Vocabulary::Other) => {}
            }
        }
        Ok(Self { vocabulary: resolve(own_prefix), namespace, prefixes, flute, ours })
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.flute.get(name).map(String::as_str)
    }

    fn ours<T: FromStr>(&self, name: &str) -> Option<T> {
        self.ours.get(name)?.parse().ok()
    }
}

/// `3` or `3-5`, counted from the run's first TOI.
fn parse_range(text: &str, first: u32) -> Option<RangeInclusive<u32>> {
    let (start, end) = text.split_once('-').unwrap_or((text, text));
    Some(first.checked_add(start.parse().ok()?)?..=first.checked_add(end.parse().ok()?)?)
}

impl Preamble {
    fn new(root: &Element) -> Self {
        let expires = root.get("Expires").and_then(|text| text.parse::<u64>().ok());
        let first = root.ours("First").filter(|&first| first > 0);
        let ranges = |list: &String| {
            list.split(' ').filter_map(|text| parse_range(text, first.unwrap_or(1))).collect()
        };
        Self {
            expires: expires.map(|expires| expires as u32),
            is_complete: matches!(root.get("Complete"), Some("true" | "1")),
            first,
            last: root.ours("Last"),
            files: root.ours(if first.is_some() { "Count" } else { "Files" }),
            set: root.ours("Set"),
            obsolete: root.ours.get("Obsolete").map(ranges),
        }
    }

    /// With the time in seconds since 1970.
    pub(super) fn check_expiry(&self, now: Option<u64>) -> Result<()> {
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
