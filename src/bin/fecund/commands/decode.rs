//! `fecund decode`

use std::path::PathBuf;

use fecund::{Engine, container};

use super::packet_file::{explain, warn_about_inputs};
use crate::files::{self, OutputOptions};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Packet files, or - for standard input. The first decides which file is rebuilt
    #[arg(required = true, value_name = "PACKET_FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputOptions,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> anyhow::Result<()> {
    let inputs = files::open_all(&arguments.files, "decoding")?;
    let mut output = arguments.output.create()?;
    let report = container::decode(engine, inputs, &mut output)
        .map_err(|error| explain(error, &arguments.files, &arguments.output.name()))?;
    warn_about_inputs(&report, &arguments.files);
    output.finish()
}
