//! `fecund encode`

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use fecund::{Engine, Scheme, container};

use super::packet_file::explain;
use crate::files::{self, OutputOptions};
use crate::options::{ObjectOptions, warn_of_degenerate_repair};
use crate::text;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The file to encode, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    output: OutputOptions,
    /// Leave out the source packets
    #[arg(long)]
    repair_only: bool,
    /// Start each block's repair at packet I, so that it adds to a file that has the earlier ones
    #[arg(long, value_name = "I", default_value_t = 0)]
    first_repair: u32,
    /// The repair symbols of the whole code, where that shapes it (LDPC) and this file gets only some
    #[arg(long, value_name = "N")]
    total_repair: Option<u32>,
    #[command(flatten)]
    object: ObjectOptions,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> anyhow::Result<()> {
    let mut encoder = container::Encoder::new(engine, arguments.object.choices()?)
        .with_first_repair(arguments.first_repair)
        .with_repair_only(arguments.repair_only);
    if let Some(symbols) = arguments.total_repair {
        warn_of_degenerate_repair(&arguments.object.code_or(Scheme::RaptorQ)?, symbols);
        encoder = encoder.with_total_repair(symbols);
    }
    let input = files::open(&arguments.file, "encoding")?;
    let mut output = arguments.output.create()?.for_binary()?;
    let summary = encoder.encode(input, &mut output).map_err(|error| {
        explain(error, std::slice::from_ref(&arguments.file), &arguments.output.name())
    })?;
    output.finish()?;
    if io::stderr().is_terminal() {
        text::note(format_args!(
            "{} became {} source and {} repair packets, {} in all",
            text::size(summary.data_bytes),
            summary.source_packets,
            summary.repair_packets,
            text::size(summary.file_bytes),
        ));
    }
    Ok(())
}
