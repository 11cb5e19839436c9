//! `fecund lose`

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use fecund::container;

use super::packet_file::{explain, warn_about_sectors};
use crate::files::{Inputs, OutputOptions};
use crate::values;
use crate::{failure, options, text};

#[derive(clap::Args)]
#[command(mut_arg("output", |flag| flag.required(true)))]
pub(crate) struct Arguments {
    /// The packet file, or - for standard input
    #[arg(value_name = "PACKET_FILE")]
    file: PathBuf,
    #[command(flatten)]
    output: OutputOptions,
    /// The share of packets to lose
    #[arg(long, value_name = "P%", value_parser = values::share)]
    loss: f64,
    /// Lose runs of N packets on average
    ///
    /// The runs follow the Gilbert-Elliott model. Without this flag, each packet is lost
    /// independently.
    #[arg(long, value_name = "N")]
    burst: Option<f64>,
    /// The same seed loses the same packets
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let mut channel = options::channel(arguments.loss, arguments.burst, arguments.seed)?;
    let (inputs, mut readers) =
        Inputs::packet_files(std::slice::from_ref(&arguments.file), "copying")?;
    let unnamed = || Err(failure::usage("name the output with -o FILE"));
    let mut output = arguments.output.create(&inputs, unnamed)?.for_binary()?;
    if arguments.loss > 0.0 {
        output.keep_inputs("packets")?;
    }
    let container::Losses { read, lost, .. } =
        container::lose(readers.remove(0), &mut output, &mut channel)
            .map_err(|error| explain(error, &inputs, &output.name()))?;
    warn_about_sectors(&inputs);
    output.finish()?;
    if io::stderr().is_terminal() {
        text::note(format_args!("lost {lost} of {}", text::count(read, "packet")));
    }
    Ok(())
}
