//! `fecund udp protect` and `fecund udp repair`

mod model;
mod mtu;
mod protect;
mod repair;

use fecund::Engine;
use fecund::window::Format;

use self::model::REPAIR_HEADER;
use crate::commands::relay::port::{COLUMNS as REPAIR_PORT, MEDIA as SOURCE_PORT};
use crate::values;

/// The most bytes in a UDP datagram over each version of IP.
const LARGEST_OVER_IPV4: usize = 65_507;
const LARGEST_OVER_IPV6: usize = 65_527;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Pass datagrams on, and add repair packets (RFC 8681)
    ///
    /// Each datagram goes to the port of --to with four bytes after it. The repair packets go to
    /// the port 2 above.
    Protect(protect::Arguments),
    /// Receive datagrams and their repair, and pass them on whole
    Repair(repair::Arguments),
}

pub(super) fn run(command: &Command, engine: &Engine) -> anyhow::Result<()> {
    match command {
        Command::Protect(arguments) => protect::run(arguments, engine),
        Command::Repair(arguments) => repair::run(arguments, engine),
    }
}

#[derive(clap::Args)]
struct SymbolOption {
    /// The bytes in a symbol, which must be the same at both ends
    ///
    /// A datagram takes 3 bytes more than its length, in whole symbols. A repair packet has one
    /// symbol and 8 bytes.
    #[arg(long, value_name = "BYTES", default_value_t = 1400, value_parser = parse_symbol_size)]
    symbol_size: usize,
}

impl SymbolOption {
    fn format(&self) -> Format {
        Format::new(self.symbol_size)
    }
}

fn parse_symbol_size(text: &str) -> Result<usize, String> {
    let largest = LARGEST_OVER_IPV4 - REPAIR_HEADER;
    Some(values::size(text)?).filter(|size| (1..=largest).contains(size)).ok_or_else(|| {
        format!("expected 1 to {largest} bytes, so that a repair packet fits in a datagram")
    })
}
