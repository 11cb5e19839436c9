//! The names and meanings of what the relays report.

use std::time::Duration;

use crate::metrics::Reading;

const MEANINGS: &[(&str, &str)] = &[
    ("received", "Media packets that arrived in time."),
    ("recovered", "Media packets that were rebuilt in time."),
    ("lost", "Media packets that were given up."),
    ("late", "Media packets that came after they were given up, or fitted nowhere."),
    ("malformed", "Packets that are not of the stream's or the FEC's format."),
    ("duplicates", "Media packets that had arrived or been rebuilt before."),
    ("fec", "FEC packets that repair received or protect sent."),
    ("column_fec", "Column FEC packets that were sent."),
    ("row_fec", "Row FEC packets that were sent."),
    ("restarts", "Times that the stream jumped or its sender restarted."),
    ("strays", "Packets of another source, or numbered far from the stream."),
    ("rtcp", "RTCP packets that arrived."),
    ("unprotected", "Media packets that were passed on but could not be given FEC."),
    ("skipped_bytes", "Bytes of plain TS packets of which a part was missing."),
];

pub(super) fn count(name: &'static str, count: u64) -> Reading {
    let meaning = MEANINGS.iter().find(|(known, _)| *known == name);
    Reading::count(name, meaning.map_or(name, |(_, meaning)| meaning), count)
}

/// `size` is the columns and the rows.
pub(super) fn matrix(size: Option<(u32, u32)>) -> Reading {
    let (columns, rows) = size.unwrap_or_default();
    Reading::field("matrix", size.map(|_| format!("{columns}x{rows}")))
        .with_gauge("matrix_columns", "The columns of the matrix in use.", columns.into())
        .with_gauge("matrix_rows", "The rows of the matrix in use.", rows.into())
}

pub(super) fn block_packets(packets: Option<u32>) -> Reading {
    Reading::gauge("block_packets", "The most media packets in a block.", packets)
}

pub(super) fn fec_delay(delay: Option<Duration>) -> Reading {
    Reading::field("fec_delay_ms", delay.map(|delay| delay.as_millis() as u64)).with_gauge(
        "fec_delay_seconds",
        "How long after its media the latest FEC comes.",
        delay.unwrap_or_default().as_secs_f64(),
    )
}
