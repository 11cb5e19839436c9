//! `fecund verify`

use std::path::PathBuf;

use fecund::Engine;
use fecund::container::{self, Error, Report};
use serde_json::json;

use super::inspect;
use super::packet_file::{explain, hole_size, numbered, warn_about_inputs};
use crate::failure;
use crate::files::Inputs;
use crate::text::{self, count};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Packet files of the same data, or - for standard input
    #[arg(required = true, value_name = "PACKET_FILE")]
    files: Vec<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// How near a file is to being lost.
struct Health {
    damaged_bytes: u64,
    missing_symbols: u64,
    /// The symbols beyond the least that could do, in the block that has fewest, and its name.
    weakest: Option<(u32, String)>,
    hole: Option<u64>,
}

impl Health {
    fn of(report: &Report, engine: &Engine) -> Self {
        let runs = report.segments.iter().flat_map(|segment| {
            segment.blocks.iter().map(|run| {
                let received = run.source_received.saturating_add(run.repair_received);
                (received.saturating_sub(run.source_symbols), segment.number, &run.blocks)
            })
        });
        let weakest = runs.min_by_key(|&(spare, ..)| spare).filter(|_| report.blake3.is_some());
        Self {
            damaged_bytes: report.inputs.iter().map(|input| input.damaged_bytes).sum(),
            missing_symbols: report
                .segments
                .iter()
                .map(|segment| segment.missing_symbols())
                .fold(0, u64::saturating_add),
            weakest: weakest.map(|(spare, segment, blocks)| {
                (spare, format!("segment {segment}, {}", numbered("block", blocks)))
            }),
            hole: (report.inputs.len() == 1).then(|| report.longest_hole(engine)).flatten(),
        }
    }

    fn lines(&self, report: &Report) -> Vec<String> {
        let bytes = self.damaged_bytes;
        let symbols = self.missing_symbols;
        let mut lines = vec![match (bytes, symbols, report.blake3) {
            (0, 0, Some(_)) => "damage: none".into(),
            _ => format!(
                "damage: {}, {}",
                count(bytes, "damaged byte"),
                count(symbols, "missing symbol")
            ),
        }];
        lines.extend(self.weakest.iter().map(|(spare, block)| {
            if *spare == 0 {
                return format!(
                    "margin: none, the weakest block needs every symbol that it has ({block})"
                );
            }
            format!(
                "margin: the weakest block can lose at most {} ({block})",
                count(*spare, "more symbol")
            )
        }));
        let label = if self.weakest.is_some() { "       " } else { "margin:" };
        lines.extend(self.hole.map(|hole| match hole {
            0 => format!("{label} the file is not sure to survive another hole"),
            _ => format!("{label} the file can take one more hole of about {}", hole_size(hole)),
        }));
        lines.push(match report.blake3 {
            Some(_) => "result: ok, the data can be rebuilt and matches its digests".into(),
            None => "result: the data cannot be rebuilt".into(),
        });
        lines
    }
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> anyhow::Result<()> {
    let (inputs, readers) = Inputs::packet_files(&arguments.files, "verifying")?;
    let report = container::inspect(engine, readers).map_err(|error| match error {
        Error::DigestMismatch { .. } => failure::not_enough(explain(error, &inputs, "")),
        _ => explain(error, &inputs, ""),
    })?;
    let health = Health::of(&report, engine);
    if arguments.json {
        let mut value = inspect::to_json(&report, &inputs);
        value["missing_symbols"] = json!(health.missing_symbols);
        value["spare_symbols"] = json!(health.weakest.map(|(spare, _)| spare));
        value["longest_hole"] = json!(health.hole);
        text::print(format_args!("{value:#}"))?;
    } else {
        text::report(health.lines(&report).join("\n"))?;
    }
    if report.blake3.is_none() {
        return Err(explain(Error::NotEnough(Box::new(report)), &inputs, ""));
    }
    warn_about_inputs(&report, &inputs);
    Ok(())
}
