//! A format in a session description (RFC 6682 sections 6.1 and 7).

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::RaptorQFormat;
use super::encoder::PAYLOAD_TYPE;
use crate::error::{Error, Result};

/// RFC 6681's number for RaptorQ on a single sequenced flow.
const SCHEME_ID: u32 = 6;

/// The RFC has no way to say this, since it knows only padded blocks.
const PADDED: &str = "fecund-padded-to-kmax";

impl RaptorQFormat {
    /// The lines of SDP that follow the `m=` line of the repair flow. Its payload type is 97.
    /// `repair_window` is the time that a block's media and repair span. A [`flow_id`](Self::flow_id)
    /// belongs among the media's lines, as `a=fec-source-flow: id=0`.
    pub fn to_sdp(&self, repair_window: Duration) -> Vec<String> {
        let kmax = self.max_block_symbols;
        let size = self.symbol_size;
        let window = repair_window.as_micros();
        let format = if self.has_short_esis { 'A' } else { 'B' };
        let parameters = format!(
            "raptor-scheme-id={SCHEME_ID}; Kmax={kmax}; T={size}; P={format}; repair-window={window}"
        );
        let lines = [
            format!("a=rtpmap:{PAYLOAD_TYPE} raptorfec/90000"),
            format!("a=fmtp:{PAYLOAD_TYPE} {parameters}"),
        ];
        lines.into_iter().chain(self.is_padded.then(|| format!("a={PADDED}"))).collect()
    }

    /// Reads the first RaptorQ repair flow of a session description, and the flow ID of its media.
    ///
    /// Only a description from [`to_sdp`](Self::to_sdp) tells whether blocks are padded. For another
    /// sender that follows the RFC, set [`is_padded`](Self::is_padded) afterwards.
    pub fn from_sdp(sdp: &str) -> Result<Self> {
        let attributes = attributes(sdp);
        let repair = find_repair_flow(&attributes)?;
        let has_short_esis = match repair.parameter("P") {
            None | Some("a") => true,
            Some("b") => false,
            Some(_) => return Err(Error::invalid("P", "in the SDP must be A or B")),
        };
        let format = Self {
            symbol_size: repair.number("T")? as usize,
            max_block_symbols: repair.number("Kmax")?,
            is_padded: attributes.iter().any(|attribute| attribute.name == PADDED),
            has_short_esis,
            flow_id: flow_id(&attributes, repair)?,
        };
        format.check().map(|()| format)
    }
}

/// An `a=name:value` line, in lower case.
struct Attribute {
    /// The `m=` lines before it.
    section: usize,
    name: String,
    value: String,
}

impl Attribute {
    /// The value of a `name=value` in it.
    fn parameter(&self, name: &str) -> Option<&str> {
        let is_separator = |c: char| c == ';' || c == ',' || c.is_whitespace();
        self.value.match_indices('=').find_map(|(at, _)| {
            let before = self.value[..at].trim_end().rsplit(is_separator).next()?;
            let after =
                before.eq_ignore_ascii_case(name).then(|| self.value[at + 1..].trim_start())?;
            // A comma may be a slip for a semicolon, but in a number it must not be misread.
            let value = after.split(|c: char| c == ';' || c.is_whitespace()).next()?;
            Some(value.trim_end_matches(',').trim_matches('"'))
        })
    }

    fn number(&self, name: &'static str) -> Result<u32> {
        let number = self.parameter(name).and_then(|value| value.parse().ok());
        number.ok_or_else(|| {
            Error::invalid(name, "is missing from the SDP, or is not a whole number")
        })
    }
}

/// Editors add a byte-order mark, change the line ends, indent, and fold long lines as RFC 6682
/// section 11 itself does.
fn attributes(sdp: &str) -> Vec<Attribute> {
    let is_blank =
        |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}' | '\u{1A}' | '\0');
    let mut attributes: Vec<Attribute> = Vec::new();
    let mut section = 0;
    let mut may_go_on = false;
    for line in sdp.split(['\n', '\r', '\u{85}', '\u{2028}']) {
        let line = line.trim_matches(is_blank).to_ascii_lowercase();
        match line.split_once('=').map(|(kind, rest)| (kind.trim_end(), rest)) {
            _ if line.is_empty() || line.starts_with('#') => {}
            Some(("a", rest)) => {
                let (name, value) = rest.split_once(':').unwrap_or((rest, ""));
                attributes.push(Attribute {
                    section,
                    name: name.trim().into(),
                    value: value.trim().into(),
                });
                may_go_on = name.trim() == "fmtp";
            }
            // `T=` and `P=` may begin the rest of a folded line. SDP's own `t=` and `p=` come earlier.
            Some((kind, _)) if kind.len() == 1 && !(may_go_on && matches!(kind, "t" | "p")) => {
                section += usize::from(kind == "m");
                may_go_on = false;
            }
            _ => {
                if let Some(folded) = attributes.last_mut().filter(|_| may_go_on) {
                    folded.value.extend([" ", &line]);
                }
            }
        }
    }
    attributes
}

fn find_repair_flow(attributes: &[Attribute]) -> Result<&Attribute> {
    const NAME: &str = "raptor-scheme-id";
    let mut flows =
        attributes.iter().filter(|line| line.name == "fmtp" && line.parameter(NAME).is_some());
    if flows.clone().next().is_none() {
        return Err(Error::invalid("SDP", "has no a=fmtp line with a raptor-scheme-id"));
    }
    flows
        .find(|flow| flow.number(NAME) == Ok(SCHEME_ID))
        .ok_or_else(|| Error::invalid(NAME, "must be 6, for RaptorQ on a single sequenced flow"))
}

/// That of the source flow that is in a group with the repair flow (RFC 5956 section 4.1), or else
/// of the first (RFC 6364 section 4.4).
fn flow_id(attributes: &[Attribute], repair: &Attribute) -> Result<u8> {
    let named = |name| attributes.iter().filter(move |attribute| attribute.name == name);
    let mids = HashMap::<_, _>::from_iter(named("mid").map(|mid| (mid.section, &mid.value[..])));
    let groups = named("group").map(|group| group.value.split_whitespace());
    let own_groups = groups.filter(|group| {
        let mut words = group.clone();
        words.next().is_some_and(|kind| kind.starts_with("fec"))
            && words.any(|mid| mids.get(&repair.section) == Some(&mid))
    });
    let partners = HashSet::<_>::from_iter(own_groups.flatten());
    let mut sources = named("fec-source-flow");
    let first = sources.clone().next();
    let grouped =
        sources.find(|source| mids.get(&source.section).is_some_and(|mid| partners.contains(mid)));
    let Some(source) = grouped.or(first) else { return Ok(0) };
    let id = source.parameter("id").and_then(|id| id.parse().ok());
    id.ok_or_else(|| Error::invalid("a=fec-source-flow", "must have an id from 0 to 255"))
}
