//! Puts a packet file's faults into words, for the commands that read or write one.

use std::ops::Range;

use anyhow::anyhow;
use fecund::container::{Error, Report};

use crate::failure::{self, from_flags};
use crate::files::{Inputs, input_name};
use crate::text::{count, note, parameters, size};

const MOST_LINES: usize = 40;

pub(super) fn explain(error: Error, inputs: &Inputs, output: &str) -> anyhow::Error {
    let names = inputs.paths.iter().map(|path| input_name(path)).collect::<Vec<_>>();
    match error {
        Error::Read { input, source, .. } => anyhow!("cannot read {}: {source}", names[input]),
        Error::Write(error) => anyhow::Error::new(error).context(format!("cannot write {output}")),
        Error::Invalid(error) => from_flags(error),
        Error::NotEnough(report) => {
            warn_about_inputs(&report, inputs);
            let mut lines = shortfalls(&report);
            if lines.len() > MOST_LINES {
                let more = lines.drain(MOST_LINES..).len();
                lines.push(format!("and {more} more; `fecund inspect` lists them all"));
            }
            failure::not_enough(format!(
                "not enough symbols:\n  {}\nAdd any other packet file of the same data, or get what \
                 is left with `fecund decode --salvage`.",
                lines.join("\n  ")
            ))
        }
        other => {
            warn_about_sectors(inputs);
            anyhow!("{}: {other}", names.join(", "))
        }
    }
}

pub(super) fn warn_about_sectors(inputs: &Inputs) {
    for (index, path) in inputs.paths.iter().enumerate() {
        if let bytes @ 1.. = inputs.unreadable_bytes(index) {
            let name = input_name(path);
            let bytes = count(bytes, "byte");
            note(format_args!(
                "{name}: {bytes} gave a read error and count as damage; the disk may be failing"
            ));
        }
    }
}

pub(super) fn warn_about_inputs(report: &Report, inputs: &Inputs) {
    warn_about_sectors(inputs);
    for (input, path) in report.inputs.iter().zip(&inputs.paths) {
        let name = input_name(path);
        if input.packets + input.foreign_packets + input.unreadable_packets == 0 {
            note(format_args!("{name}: not a packet file: it has no intact packet"));
        } else if input.damaged_bytes > 0 {
            note(format_args!("{name}: skipped {}", count(input.damaged_bytes, "damaged byte")));
        }
        if input.foreign_packets > 0 {
            note(format_args!(
                "{name}: ignored {} of another file, or of one with segments of another size",
                count(input.foreign_packets, "packet")
            ));
        }
        if let (1.., Some(used)) = (input.mismatched_packets, report.segments.first()) {
            note(format_args!(
                "{name}: {} of the same data cannot add to the others, whose parameters differ. \
                 Those are: {}",
                count(input.mismatched_packets, "packet"),
                parameters(&used.oti),
            ));
        }
        if let (1.., Some(next)) = (input.repeated_repair, report.next_repair) {
            let is_rateless =
                report.segments.iter().all(|segment| segment.oti.code().scheme().is_rateless());
            let condition = match is_rateless {
                true => "",
                false => {
                    ", if the code has more; LDPC codes need the same --total-repair in every part"
                }
            };
            note(format_args!(
                "{name}: ignored {}, whose repair had come before; to add new repair, encode \
                 with --first-repair {next}{condition}",
                count(input.repeated_repair, "duplicate packet")
            ));
        }
        if input.unreadable_packets > 0 {
            note(format_args!(
                "{name}: ignored {} that this version cannot read",
                count(input.unreadable_packets, "packet")
            ));
        }
    }
}

/// `block 3` or `blocks 3-7`.
pub(super) fn numbered(noun: &str, numbers: &Range<u32>) -> String {
    match numbers.len() {
        1 => format!("{noun} {}", numbers.start),
        _ => format!("{noun}s {}-{}", numbers.start, numbers.end - 1),
    }
}

/// A line for each run of blocks that lack symbols, and for each stretch that is wholly lost.
pub(super) fn shortfalls(report: &Report) -> Vec<String> {
    let is_single = report.has_end && report.segments.iter().all(|segment| segment.number == 0);
    let mut lines = Vec::new();
    let mut next = 0;
    for segment in &report.segments {
        if segment.number > next {
            lines.push(format!(
                "{}: no packet arrived",
                numbered("segment", &(next..segment.number))
            ));
        }
        next = segment.number.saturating_add(1);
        let prefix =
            if is_single { String::new() } else { format!("segment {}, ", segment.number) };
        for run in segment.blocks.iter().filter(|run| !run.complete) {
            let verb = if run.blocks.len() == 1 { "lacks" } else { "each lack" };
            lines.push(format!(
                "{prefix}{} {verb} {} (received {} source and {} repair, for K = {})",
                numbered("block", &run.blocks),
                count(run.lacking, "symbol"),
                run.source_received,
                run.repair_received,
                run.source_symbols,
            ));
        }
    }
    if !report.has_end {
        lines.push(format!("segment {next} and any after it: no packet arrived"));
    }
    lines
}

/// The size of a hole, exactly and rounded.
pub(super) fn hole_size(bytes: u64) -> String {
    let rounded = if bytes < 1024 { String::new() } else { format!(" ({})", size(bytes)) };
    format!("{}{rounded}", count(bytes, "byte"))
}
