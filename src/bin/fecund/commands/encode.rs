//! `fecund encode`

use std::path::{Path, PathBuf};

use fecund::{Engine, Scheme, container};

use super::packet_file::{explain, hole_size};
use crate::files::{self, Inputs, OutputOptions};
use crate::options::{ObjectOptions, warn_of_degenerate_repair};
use crate::values;
use crate::{failure, text};

#[derive(clap::Args)]
#[command(mut_arg("output", |flag| flag.help("The packet file, or - [default: FILE.fec]")))]
pub(crate) struct Arguments {
    /// The file to encode, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    output: OutputOptions,
    /// Survive one hole of this size, such as 8M
    ///
    /// A hole is a stretch of the packet file that is overwritten or cut out, anywhere in it. If
    /// you give --expect-loss too, the repair for that comes on top.
    #[arg(long, value_name = "SIZE", value_parser = values::size::<u64>)]
    expect_burst: Option<u64>,
    /// Leave out the data, to top up another packet file
    #[arg(long)]
    repair_only: bool,
    /// Start each block's repair at packet I
    ///
    /// Repair packets are numbered from 0. A top-up adds to a packet file only if it has other
    /// numbers.
    #[arg(long, value_name = "I", default_value_t = 0, value_parser = values::count::<u32>)]
    first_repair: u32,
    /// The repair symbols of all parts together. The LDPC codes need it for a file that holds only
    /// a part of the repair, since it shapes their matrix
    #[arg(long, value_name = "N", value_parser = values::count::<u32>, hide_short_help = true)]
    total_repair: Option<u32>,
    #[command(flatten)]
    object: ObjectOptions,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> anyhow::Result<()> {
    let mut encoder = container::Encoder::new(engine, arguments.object.choices()?)
        .with_first_repair(arguments.first_repair)
        .with_expected_burst(arguments.expect_burst.unwrap_or(0))
        .with_repair_only(arguments.repair_only);
    if let Some(symbols) = arguments.total_repair {
        warn_of_degenerate_repair(&arguments.object.code_or(Scheme::RaptorQ)?, symbols);
        encoder = encoder.with_total_repair(symbols);
    }
    let (inputs, input) = Inputs::data(&arguments.file, "encoding")?;
    let mut output =
        arguments.output.create(&inputs, || usual_output(&arguments.file))?.for_binary()?;
    if arguments.repair_only {
        output.keep_inputs("the data, since --repair-only leaves it out")?;
    }
    let summary = encoder
        .encode(input, &mut output)
        .map_err(|error| explain(error, &inputs, &output.name()))?;
    output.finish()?;
    if !text::is_quiet() {
        summarise(&summary, arguments, engine);
    }
    Ok(())
}

fn summarise(summary: &container::Summary, arguments: &Arguments, engine: &Engine) {
    text::note(format_args!(
        "{} became {} source and {} repair packets, {} in all",
        text::size(summary.data_bytes),
        summary.source_packets,
        summary.repair_packets,
        text::size(summary.file_bytes),
    ));
    let loss = summary.tolerated_loss();
    let or_loss = loss.filter(|&loss| loss >= 1e-4).map_or(String::new(), |loss| {
        format!(", or the random loss of {} of its packets", text::percentage(loss))
    });
    text::note(match summary.longest_hole(engine) {
        None => "the packet file only adds to another; on its own it survives no hole".into(),
        Some(0) => {
            "the packet file is not sure to survive any hole; --expect-burst adds repair for one"
                .into()
        }
        Some(hole) => format!("it survives one hole of {} anywhere{or_loss}", hole_size(hole)),
    });
    // Repeats against a hole make up for loss too, by more than the estimate knows.
    if let (Some(loss), None) = (loss, arguments.expect_burst) {
        arguments.object.warn_of_weak_default(loss);
    }
}

fn usual_output(input: &Path) -> anyhow::Result<PathBuf> {
    if files::is_standard(input) {
        return Ok(input.into());
    } else if !input.is_file() {
        return Err(failure::usage(format!(
            "{} is no plain file to name the output after; give -o FILE",
            files::name(input)
        )));
    }
    let mut name = input.as_os_str().to_owned();
    name.push(".fec");
    Ok(name.into())
}
