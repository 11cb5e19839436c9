//! `fecund inspect`

use std::path::PathBuf;

use fecund::Engine;
use fecund::container::{self, Report, SegmentReport};
use serde_json::{Map, Value, json};

use super::packet_file::{explain, numbered, shortfalls, warn_about_inputs};
use crate::files::Inputs;
use crate::text;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Packet files, or - for standard input. Several are taken together, as by `decode`
    #[arg(required = true, value_name = "PACKET_FILE")]
    files: Vec<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> anyhow::Result<()> {
    let (inputs, readers) = Inputs::packet_files(&arguments.files, "reading")?;
    let report =
        container::inspect(engine, readers).map_err(|error| explain(error, &inputs, ""))?;
    if arguments.json {
        return text::print(format_args!("{:#}", to_json(&report, &inputs)));
    }
    warn_about_inputs(&report, &inputs);
    text::print(to_text(&report).join("\n"))
}

/// The data's length, if every segment was seen.
fn length(report: &Report) -> Option<u64> {
    let has_all =
        report.has_end && report.segments.last()?.number as usize + 1 == report.segments.len();
    has_all.then(|| {
        report.segments.iter().fold(0_u64, |sum, segment| sum.saturating_add(segment.oti.length()))
    })
}

fn digest(report: &Report) -> Option<String> {
    report.blake3.map(|hash| hash.iter().map(|byte| format!("{byte:02x}")).collect())
}

fn to_text(report: &Report) -> Vec<String> {
    let mut lines = Vec::new();
    for SegmentReport { number, oti, blocks, .. } in &report.segments {
        lines.push(format!(
            "segment {number}: {}, {}",
            text::count(oti.length(), "byte"),
            text::parameters(oti)
        ));
        lines.extend(blocks.iter().map(|run| {
            let state =
                if run.complete { "decodes".into() } else { format!("lacks {}", run.lacking) };
            format!(
                "  {:<16} K = {:<7} has {:>7} source {:>7} repair   {state}",
                numbered("block", &run.blocks),
                run.source_symbols,
                run.source_received,
                run.repair_received,
            )
        }));
    }
    lines.push(format!(
        "length:  {}",
        length(report).map_or("unknown".into(), |length| text::count(length, "byte"))
    ));
    lines
        .push(format!("packets: {}", report.inputs.iter().map(|input| input.packets).sum::<u64>()));
    match digest(report) {
        Some(digest) => lines.push(format!("the file can be rebuilt; BLAKE3 {digest}")),
        None => lines
            .push(format!("the file cannot be rebuilt:\n  {}", shortfalls(report).join("\n  "))),
    }
    lines
}

pub(super) fn to_json(report: &Report, inputs: &Inputs) -> Value {
    let first = report.segments.first().map(|segment| &segment.oti);
    let total =
        |field: fn(&container::InputReport) -> u64| report.inputs.iter().map(field).sum::<u64>();
    json!({
        "scheme": first.map(|oti| oti.code().scheme().name()),
        "symbol_size": first.map(|oti| oti.symbol_size()),
        "length": length(report),
        "decodable": report.blake3.is_some(),
        "blake3": digest(report),
        "packets": total(|input| input.packets),
        "foreign_packets": total(|input| input.foreign_packets),
        "unreadable_packets": total(|input| input.unreadable_packets),
        "damaged_bytes": total(|input| input.damaged_bytes),
        "unreadable_bytes": (0..report.inputs.len()).map(|input| inputs.unreadable_bytes(input)).sum::<u64>(),
        "mismatched_packets": total(|input| input.mismatched_packets),
        "repeated_repair": total(|input| input.repeated_repair),
        "next_repair": report.next_repair,
        "has_last_segment": report.has_end,
        "segments": report.segments.iter().map(segment_to_json).collect::<Vec<_>>(),
    })
}

fn segment_to_json(SegmentReport { number, oti, blocks, .. }: &SegmentReport) -> Value {
    let code = oti.code();
    let settings = code.scheme().settings().filter_map(|setting| {
        let first = code.get(setting)?;
        let value = if setting.is_list() { json!(code.list(setting)) } else { json!(first) };
        Some((setting.name().replace('-', "_"), value))
    });
    let blocks = blocks.iter().map(|run| {
        json!({
            "first_block": run.blocks.start,
            "count": run.blocks.len(),
            "source_symbols": run.source_symbols,
            "repair_symbols": oti.block(run.blocks.start).map_or(0, |params| params.repair_symbols()),
            "source_received": run.source_received,
            "repair_received": run.repair_received,
            "lacking": run.lacking,
            "decodable": run.complete,
        })
    });
    json!({
        "segment": number,
        "length": oti.length(),
        "scheme": code.scheme().name(),
        "symbol_size": oti.symbol_size(),
        "settings": settings.collect::<Map<_, _>>(),
        "blocks": blocks.collect::<Vec<_>>(),
    })
}
