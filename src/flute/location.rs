//! File names as Content-Location URIs, and back.

use std::path::{Component, Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::error::{Argument, Error, Result, check_range};

/// All but RFC 3986's unreserved characters and the slash.
const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');

const DEEPEST: usize = 32;

/// The longest value of an attribute that a receiver takes.
pub(super) const LONGEST_VALUE: usize = 4096;

/// What comes before each name: `url`, ending in a slash.
pub(super) fn base(url: &str) -> Result<String> {
    let is_allowed = |c: char| c.is_ascii_graphic() && !"?#\"<>\\^`{|}".contains(c);
    if !url.contains("://") || !url.chars().all(is_allowed) {
        let problem = "must be like https://example.com/live/, percent-encoded and without a query";
        return Err(Error::invalid("base URL", format!("{url:?} {problem}")));
    }
    let base = if url.ends_with('/') { url.into() } else { format!("{url}/") };
    from_name(&base, "name").map(|_| base)
}

/// Refuses a name that a receiver would.
pub(super) fn from_name(base: &str, name: &str) -> Result<String> {
    let location = format!("{base}{}", utf8_percent_encode(name, ESCAPED));
    check_range(
        "length of the Content-Location",
        location.len() as u64,
        0_u8,
        LONGEST_VALUE as u64,
    )?;
    to_path(&location).map(|_| location)
}

/// A part of a file that is sent before the rest exists, as DVB's multicast streaming does for low
/// latency. Its location is the file's with `#OFFSET`, or for the last part `?isLast#OFFSET`.
pub(super) struct Chunk {
    /// The location of the whole file.
    pub(super) whole: String,
    pub(super) offset: u64,
    pub(super) is_last: bool,
}

pub(super) fn to_chunk(location: &str) -> Option<Chunk> {
    let (url, fragment) = location.rsplit_once('#')?;
    if fragment.is_empty() || !fragment.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    let is_flag = |field: &&str| matches!(*field, "isLast" | "isLast=true" | "isLast=1");
    // GPAC puts a second question mark after a query.
    let fields = query.split(['&', '?']).filter(|field| !field.is_empty());
    let (flags, others): (Vec<_>, Vec<_>) = fields.partition(is_flag);
    Some(Chunk {
        whole: if others.is_empty() { path.into() } else { format!("{path}?{}", others.join("&")) },
        offset: fragment.parse().unwrap_or(u64::MAX),
        is_last: !flags.is_empty(),
    })
}

/// The URI's path as a relative one, which stays inside any directory that it is joined to.
pub(super) fn to_path(location: &str) -> Result<PathBuf> {
    let refuse =
        |fault: &str| Error::invalid(Argument::Location.name(), format!("{location:?} {fault}"));
    let reference = location.trim().split(['?', '#']).next().unwrap_or_default();
    let is_scheme = |text: &str| {
        text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    };
    let hierarchy = reference
        .split_once(':')
        .filter(|(scheme, _)| is_scheme(scheme))
        .map_or(reference, |(_, rest)| rest);
    // In `file://name`, what stands as the authority is all there is.
    let segments = hierarchy
        .strip_prefix("//")
        .map_or(hierarchy, |rest| rest.split_once('/').map_or(rest, |(_, path)| path));
    let mut path = PathBuf::new();
    for (depth, segment) in
        segments.split('/').filter(|&segment| !matches!(segment, "" | ".")).enumerate()
    {
        let name = percent_decode_str(segment).decode_utf8().map_err(|_| refuse("is not UTF-8"))?;
        let is_plain = matches!(Path::new(&*name).components().next(), Some(Component::Normal(whole)) if whole == &*name);
        if !is_plain
            || name.contains(|c: char| c.is_control() || c == '\\' || (cfg!(windows) && c == ':'))
        {
            return Err(refuse("is not a plain name inside the directory"));
        } else if depth == DEEPEST || name.len() > 255 {
            return Err(refuse("is too long"));
        }
        path.push(&*name);
    }
    if path.as_os_str().is_empty() { Err(refuse("names no file")) } else { Ok(path) }
}
