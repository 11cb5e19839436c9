//! The flag that chooses one RTP stream.

#[derive(clap::Args)]
#[command(next_help_heading = "Stream")]
pub(super) struct SsrcOption {
    /// Follow only the stream with this SSRC, such as 4660 or 0x1234 [default: the first, while it is alive]
    #[arg(long, value_name = "N", value_parser = parse_ssrc, hide_short_help = true)]
    pub(super) ssrc: Option<u32>,
}

fn parse_ssrc(text: &str) -> Result<u32, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let number = text
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16));
    number.map_err(|_| "expected a number of 32 bits, such as 4660 or 0x1234")
}
