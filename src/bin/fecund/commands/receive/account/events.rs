//! Missing files as JSON.

use std::ops::Range;

use fecund::flute::{Gap, Progress};
use serde_json::{Value, json};

/// The missing ranges of one file that are shown.
const MOST_RANGES: usize = 10_000;

/// Each range is given by its first and its last byte, as in HTTP.
pub(super) fn file_event(event: &str, file: &Progress, ranges: &[Range<u64>]) -> Value {
    let ranges = ranges.iter().take(MOST_RANGES).map(|range| [range.start, range.end - 1]);
    json!({
        "event": event, "location": file.location, "bytes": file.length, "written": file.written,
        "source": file.source, "tsi": file.tsi, "toi": toi_number(file.toi),
        "ranges": Vec::from_iter(ranges),
    })
}

pub(super) fn gap_event(event: &str, gap: &Gap) -> Value {
    json!({
        "event": event, "location": null, "source": gap.source, "tsi": gap.tsi,
        "toi": toi_number(*gap.tois.start()), "last_toi": toi_number(*gap.tois.end()),
    })
}

/// A TOI may have 112 bits, which few readers of JSON take as a number.
pub(super) fn toi_number(toi: u128) -> Value {
    u64::try_from(toi).map_or_else(|_| toi.to_string().into(), Value::from)
}
