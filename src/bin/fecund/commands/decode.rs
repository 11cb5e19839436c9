//! `fecund decode`

use std::ops::Range;
use std::path::{Path, PathBuf};

use fecund::Engine;
use fecund::container::{self, InputReport, Report, Salvage};

use super::packet_file::{explain, warn_about_inputs};
use crate::failure;
use crate::files::{self, Inputs, Output, OutputOptions};
use crate::text::count;

#[derive(clap::Args)]
#[command(mut_arg("output", |flag| flag.help("The file to write, or - for standard output [default: the first PACKET_FILE without its .fec]")))]
pub(crate) struct Arguments {
    /// Packet files, or - for standard input
    ///
    /// The packets of all of them are used together. The first decides which file is rebuilt.
    #[arg(required = true, value_name = "PACKET_FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputOptions,
    /// Write what is left of a file that cannot be rebuilt
    ///
    /// Every byte that arrived or was rebuilt goes to its place, and the gaps are filled with zeros
    /// and listed. The exit status is still 3 unless the whole file was rebuilt.
    #[arg(long)]
    salvage: bool,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> anyhow::Result<()> {
    let (inputs, readers) = Inputs::packet_files(&arguments.files, "decoding")?;
    let mut output = arguments.output.create(&inputs, || usual_output(&arguments.files[0]))?;
    if arguments.salvage {
        let salvage = container::salvage(engine, readers, &mut output)
            .map_err(|error| explain(error, &inputs, &output.name()))?;
        return finish_salvage(&salvage, &inputs, output);
    }
    let report = container::decode(engine, readers, &mut output)
        .map_err(|error| explain(error, &inputs, &output.name()))?;
    finish(&report, &inputs, output)
}

fn finish(report: &Report, inputs: &Inputs, output: Output) -> anyhow::Result<()> {
    warn_about_inputs(report, inputs);
    let holds_more = |input: &InputReport| {
        input.packets == 0 || input.foreign_packets + input.unreadable_packets > 0
    };
    if output.replaced_inputs.iter().any(|&index| holds_more(&report.inputs[index])) {
        output.keep_inputs("what it holds besides the packets of this file")?;
    }
    output.finish()
}

fn finish_salvage(salvage: &Salvage, inputs: &Inputs, output: Output) -> anyhow::Result<()> {
    if salvage.report.blake3.is_some() {
        return finish(&salvage.report, inputs, output);
    }
    warn_about_inputs(&salvage.report, inputs);
    output.keep_inputs("packets that another copy could still complete")?;
    let Salvage { length, verified, ref gaps, .. } = *salvage;
    let lost: u64 = gaps.iter().map(|gap| gap.end - gap.start).sum();
    let mut lines = vec![format!(
        "the file cannot be rebuilt; {} has {} of data, and {lost} of zeros in {}",
        output.name(),
        count(length - lost, "byte"),
        count(gaps.len() as u64, "gap"),
    )];
    output.finish()?;
    let bytes = |range: &Range<u64>| format!("bytes {}-{}", range.start, range.end - 1);
    lines.extend(gaps.iter().map(|gap| format!("gap: {}", bytes(gap))));
    if !salvage.report.has_end {
        lines.push(format!("gap: all from byte {length} on; the length of the file is not known"));
    }
    if verified > 0 {
        lines.push(format!("verified: {} match the file's digests", bytes(&(0..verified))));
    }
    if verified < length {
        let rest = bytes(&(verified..length));
        lines.push(format!(
            "unverified: {rest}; the data there has passed only the checksums of its packets"
        ));
    }
    if salvage.is_place_guessed {
        lines.push(
            "only the last segment is left, so the length of the first gap is a guess".into(),
        );
    }
    Err(failure::not_enough(lines.join("\n  ")))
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
