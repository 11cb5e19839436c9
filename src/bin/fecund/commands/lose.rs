//! `fecund lose`

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use fecund::container;

use super::packet_file::explain;
use crate::files::{self, OutputOptions};
use crate::{options, text};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The packet file, or - for standard input
    #[arg(value_name = "PACKET_FILE")]
    file: PathBuf,
    #[command(flatten)]
    output: OutputOptions,
    /// The share of packets to lose
    #[arg(long, value_name = "P%", value_parser = options::parse_share)]
    loss: f64,
    /// Lose packets in runs of N on average (Gilbert-Elliott) [default: independently]
    #[arg(long, value_name = "N")]
    burst: Option<f64>,
    /// The same seed loses the same packets
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let mut channel = options::channel(arguments.loss, arguments.burst, arguments.seed)?;
    let input = files::open(&arguments.file, "copying")?;
    let mut output = arguments.output.create()?.for_binary()?;
    let container::Losses { read, lost, .. } = container::lose(input, &mut output, &mut channel)
        .map_err(|error| {
            explain(error, std::slice::from_ref(&arguments.file), &arguments.output.name())
        })?;
    output.finish()?;
    if io::stderr().is_terminal() {
        text::note(format_args!("lost {lost} of {}", text::count(read, "packet")));
    }
    Ok(())
}
