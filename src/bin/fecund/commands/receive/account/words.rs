//! Missing files and errors in words.

use std::io::ErrorKind;
use std::ops::Range;

use fecund::flute::{Error, Gap, Progress};

use crate::commands::packet_file::numbered;
use crate::text::{self, printable};

/// The runs of blocks that are shown for one missing file.
const MOST_BLOCK_LINES: usize = 5;

/// The missing ranges of one file that are shown.
const MOST_RANGES_IN_WORDS: usize = 5;

pub(super) fn describe_gap(Gap { tsi, tois, .. }: &Gap) -> String {
    let which = match (tois.start(), tois.end()) {
        (first, last) if first == last => format!("file with TOI {first}"),
        (first, last) => format!("files with TOIs {first} to {last}"),
    };
    format!("missing the {which} of TSI {tsi}: no name has arrived")
}

pub(super) fn describe_ranges(ranges: &[Range<u64>]) -> String {
    let shown = ranges.iter().take(MOST_RANGES_IN_WORDS);
    let shown = Vec::from_iter(shown.map(|range| format!("{}-{}", range.start, range.end - 1)));
    match ranges.len() - shown.len() {
        _ if ranges.is_empty() => String::new(),
        0 => format!(": it lacks bytes {}", shown.join(", ")),
        others => {
            let others = text::count(others as u64, "more range");
            format!(": it lacks bytes {} and {others}", shown.join(", "))
        }
    }
}

pub(super) fn name_of(file: &Progress) -> String {
    let nameless = || format!("TOI {} of TSI {} (its FDT is missing)", file.toi, file.tsi);
    file.location.as_deref().map_or_else(nameless, printable)
}

/// The error, with what to do about it where a flag or the operator can.
pub(super) fn explain(error: &Error) -> String {
    let remedy = match error {
        Error::Invalid(fecund::Error::Limit { limit, .. }) => match *limit {
            "buffered_bytes" | "memory" | "open_blocks" => "; raise --buffer-mib",
            "file_bytes" => "; raise --max-file-mib",
            "decompressed_bytes" => "; raise --max-decompressed-mib",
            "block_bytes" | "matrix_entries" | "solver_work" => "; --no-limits lifts that",
            _ => "",
        },
        Error::Io(error)
            if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) =>
        {
            "; make room, and have the file sent again"
        }
        _ => "",
    };
    format!("{error}{remedy}")
}

pub(super) fn describe_missing(file: &Progress) -> Vec<String> {
    let name = name_of(file);
    let length = file.length.map_or("an unknown number of".into(), |length| length.to_string());
    let mut short = file.blocks.iter().filter(|run| !run.complete);
    let mut lines = vec![format!("missing {name}: {} of {length} bytes", file.written)];
    if file.location.is_some() && file.length == Some(file.written) && file.written > 0 {
        lines.push(
            "  its packets do not fit the length in the FDT, and nothing bears them out".into(),
        );
    }
    lines.extend(short.by_ref().take(MOST_BLOCK_LINES).map(|run| {
        format!(
            "  {}: {} lacking",
            numbered("block", &run.blocks),
            text::count(run.lacking, "symbol")
        )
    }));
    let others: u64 = short.map(|run| run.blocks.len() as u64).sum();
    lines.extend((others > 0).then(|| format!("  and {}", text::count(others, "more block"))));
    lines
}
