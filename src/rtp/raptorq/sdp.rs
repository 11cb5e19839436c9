//! A format in a session description (RFC 6682 sections 6.1 and 7).

use std::time::Duration;

use super::RaptorQFormat;
use super::encoder::PAYLOAD_TYPE;
use crate::error::{Error, Result};

/// RFC 6681's number for RaptorQ on a single sequenced flow.
const SCHEME_ID: &str = "6";

/// The RFC has no way to say this, since it knows only padded blocks.
const PADDED: &str = "a=fecund-padded-to-kmax";

impl RaptorQFormat {
    /// The lines of SDP that follow the `m=` line of the repair flow. Its payload type is 97.
    /// `repair_window` is the time that a block's media and repair span.
    pub fn to_sdp(&self, repair_window: Duration) -> Vec<String> {
        let (kmax, size, window) =
            (self.max_block_symbols, self.symbol_size, repair_window.as_micros());
        let format = if self.has_short_esis { 'A' } else { 'B' };
        let parameters = format!(
            "raptor-scheme-id={SCHEME_ID}; Kmax={kmax}; T={size}; P={format}; repair-window={window}"
        );
        let lines = [
            format!("a=rtpmap:{PAYLOAD_TYPE} raptorfec/90000"),
            format!("a=fmtp:{PAYLOAD_TYPE} {parameters}"),
        ];
        lines.into_iter().chain(self.is_padded.then(|| PADDED.into())).collect()
    }

    /// Reads the first RaptorQ repair flow of a session description.
    ///
    /// Only a description from [`to_sdp`](Self::to_sdp) tells whether blocks are padded. For another
    /// sender that follows the RFC, set [`is_padded`](Self::is_padded) afterwards.
    pub fn from_sdp(sdp: &str) -> Result<Self> {
        let is_ours = |line: &&str| {
            line.starts_with("a=fmtp:") && line.to_ascii_lowercase().contains("raptor-scheme-id")
        };
        let line = sdp.lines().map(str::trim).find(is_ours);
        let line = line
            .ok_or_else(|| Error::invalid("SDP", "has no a=fmtp line with a raptor-scheme-id"))?;
        let parameters = line.split_once(char::is_whitespace).map_or("", |(_, rest)| rest);
        let get = |name: &str| {
            let mut pairs = parameters.split(';').filter_map(|pair| pair.split_once('='));
            pairs
                .find(|(own, _)| own.trim().eq_ignore_ascii_case(name))
                .map(|(_, value)| value.trim())
        };
        let number = |name| {
            let value = get(name).and_then(|value| value.parse::<u32>().ok());
            value.ok_or_else(|| {
                Error::invalid(name, "is missing from the SDP, or is not a whole number")
            })
        };
        if get("raptor-scheme-id") != Some(SCHEME_ID) {
            return Err(Error::invalid(
                "raptor-scheme-id",
                "must be 6, for RaptorQ on a single sequenced flow",
            ));
        }
        let format = Self {
            symbol_size: number("T")? as usize,
            max_block_symbols: number("Kmax")?,
            is_padded: sdp.lines().any(|line| line.trim() == PADDED),
            has_short_esis: !get("P").is_some_and(|format| format.eq_ignore_ascii_case("B")),
        };
        format.check().map(|()| format)
    }
}
