//! The flags that both relays must agree on.

use std::path::Path;

use anyhow::{Context, Result};
use fecund::rtp::RaptorQFormat;

use crate::values;
use crate::{failure, files};

/// A session description is a few lines.
const LONGEST_SDP: u64 = 1 << 20;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Scheme {
    /// Row and column parity
    #[value(name = "smpte2022-1")]
    Matrix,
    /// RFC 6681, which makes up for far more loss
    #[value(name = "raptorq")]
    RaptorQ,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum PayloadId {
    A,
    B,
}

#[derive(clap::Args)]
#[command(next_help_heading = "RaptorQ")]
pub(super) struct FormatOptions {
    /// Bytes in a symbol [default: 1408]
    #[arg(long, value_name = "T", value_parser = values::size::<usize>, hide_short_help = true)]
    symbol_size: Option<usize>,
    /// The most symbols in a block, which RFC 6681 calls Kmax [default: 55843, or if
    /// blocks are padded, just enough for the packets of a block]
    #[arg(long, value_name = "N", hide_short_help = true, value_parser = values::count::<u32>)]
    kmax: Option<u32>,
    /// Pad each block to Kmax symbols, as RFC 6681 says and GStreamer does not
    #[arg(long, hide_short_help = true)]
    pad_to_kmax: bool,
    /// RFC 6681's format of the repair packet's header [default: b]
    #[arg(long, value_name = "FORMAT", hide_short_help = true, value_parser = values::name::<PayloadId>())]
    payload_id: Option<PayloadId>,
}

impl FormatOptions {
    /// Each flag, and whether it is given.
    pub(super) fn given(&self) -> [(&'static str, bool); 4] {
        [
            ("--symbol-size", self.symbol_size.is_some()),
            ("--kmax", self.kmax.is_some()),
            ("--pad-to-kmax", self.pad_to_kmax),
            ("--payload-id", self.payload_id.is_some()),
        ]
    }

    pub(super) fn lacks_kmax(&self) -> bool {
        self.pad_to_kmax && self.kmax.is_none()
    }

    pub(super) fn apply_to(&self, mut format: RaptorQFormat) -> RaptorQFormat {
        format.symbol_size = self.symbol_size.unwrap_or(format.symbol_size);
        format.max_block_symbols = self.kmax.unwrap_or(format.max_block_symbols);
        format.is_padded |= self.pad_to_kmax;
        format.has_short_esis =
            self.payload_id.map_or(format.has_short_esis, |id| id == PayloadId::A);
        format
    }
}

/// A warning, if Kmax is one that RFC 6681 sections 6.2.1.2 and 7.4 do not allow.
pub(super) fn kmax_fault(format: RaptorQFormat) -> Option<String> {
    let given = format.max_block_symbols;
    // By default a packet takes one symbol.
    let allowed = RaptorQFormat::default().with_room_for(given).max_block_symbols;
    (allowed != given).then(|| {
        format!(
            "RFC 6681 does not allow a Kmax of {given}, so another maker's equipment may refuse it; \
             give both ends --kmax {allowed}"
        )
    })
}

/// Fails if any of these flags is given, since they are the other scheme's.
pub(super) fn refuse<'a>(
    flags: impl IntoIterator<Item = (&'a str, bool)>,
    owner: &str,
) -> Result<()> {
    match flags.into_iter().find(|&(_, is_given)| is_given) {
        Some((flag, _)) => Err(failure::usage(format!("{flag} is a flag of --scheme {owner}"))),
        None => Ok(()),
    }
}

pub(super) fn read_sdp(path: &Path) -> Result<RaptorQFormat> {
    let mut bytes = Vec::new();
    let mut input = std::io::Read::take(files::Inputs::data(path, "reading")?.1, LONGEST_SDP);
    let name = || format!("cannot use {}", files::input_name(path));
    std::io::copy(&mut input, &mut bytes).with_context(name)?;
    RaptorQFormat::from_sdp(&ascii_text(&bytes)).with_context(name)
}

/// All that matters in an SDP is ASCII, so a file in any encoding can be read without knowing which.
fn ascii_text(bytes: &[u8]) -> String {
    let text = bytes.strip_prefix(&[0xFF, 0xFE]).or(bytes.strip_prefix(&[0xFE, 0xFF]));
    // UTF-16 and UTF-32 are ASCII with zeros in between.
    let narrow = Vec::from_iter(text.unwrap_or(bytes).iter().copied().filter(|&byte| byte != 0));
    // A byte that is not UTF-8 may be a no-break space, or the rest of a byte-order mark.
    String::from_utf8_lossy(&narrow).replace(char::REPLACEMENT_CHARACTER, " ")
}
