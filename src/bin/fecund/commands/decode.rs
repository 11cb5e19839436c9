//! `fecund decode`

use std::path::{Path, PathBuf};

use fecund::{Engine, container};

use super::packet_file::{explain, warn_about_inputs};
use crate::failure;
use crate::files::{self, Inputs, Output, OutputOptions};

#[derive(clap::Args)]
#[command(mut_arg("output", |flag| flag.help("The file to write, or - for standard output [default: the first PACKET_FILE without its .fec]")))]
pub(crate) struct Arguments {
    /// Packet files, or - for standard input. The first decides which file is rebuilt
    #[arg(required = true, value_name = "PACKET_FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputOptions,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> anyhow::Result<()> {
    let (inputs, readers) = Inputs::packet_files(&arguments.files, "decoding")?;
    let mut output = arguments.output.create(&inputs, || usual_output(&arguments.files[0]))?;
    let report = container::decode(engine, readers, &mut output)
        .map_err(|error| explain(error, &inputs, &output.name()))?;
    finish(&report, &inputs, output)
}

fn finish(report: &container::Report, inputs: &Inputs, output: Output) -> anyhow::Result<()> {
    warn_about_inputs(report, inputs);
    let holds_more = |input: &container::InputReport| {
        input.packets == 0 || input.foreign_packets + input.unreadable_packets > 0
    };
    if output.replaced_inputs.iter().any(|&index| holds_more(&report.inputs[index])) {
        output.keep_inputs("what it holds besides the packets of this file")?;
    }
    output.finish()
}

fn usual_output(input: &Path) -> anyhow::Result<PathBuf> {
    if files::is_standard(input) {
        Ok(input.into())
    } else if input.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("fec")) {
        // A file named `-.fec` does not mean standard output.
        let output = input.with_extension("");
        Ok(if files::is_standard(&output) { Path::new(".").join(output) } else { output })
    } else {
        Err(failure::usage(format!(
            "{} does not end in .fec, so name the output with -o FILE",
            files::name(input)
        )))
    }
}
