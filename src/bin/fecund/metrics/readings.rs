//! A relay's counters, as text, as JSON and for Prometheus.

use std::fmt::Write;
use std::time::Duration;

use serde_json::{Value, json};

#[derive(Clone, Copy)]
pub(crate) enum Reading {
    Count(&'static str, u64),
    /// The columns and the rows.
    Matrix(Option<(u32, u32)>),
    BlockPackets(Option<u32>),
    FecDelay(Option<Duration>),
}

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
    ("unsent", "Packets that the system refused to send."),
    ("dropped", "Datagrams that found a socket's buffer full."),
    ("foreign", "Datagrams from another address than the chosen source."),
];

impl Reading {
    fn field(self) -> (&'static str, Value) {
        match self {
            Self::Count(name, count) => (name, count.into()),
            Self::Matrix(size) => {
                ("matrix", json!(size.map(|(columns, rows)| format!("{columns}x{rows}"))))
            }
            Self::BlockPackets(packets) => ("block_packets", json!(packets)),
            Self::FecDelay(delay) => {
                ("fec_delay_ms", json!(delay.map(|delay| delay.as_millis() as u64)))
            }
        }
    }
}

pub(crate) fn to_text(readings: &[Reading]) -> String {
    let pair = |reading: &Reading| match reading.field() {
        (name, Value::Null) => format!("{name}=none"),
        (name, Value::String(text)) => format!("{name}={text}"),
        (name, number) => format!("{name}={number}"),
    };
    readings.iter().map(pair).collect::<Vec<_>>().join(" ")
}

pub(crate) fn to_json(readings: &[Reading]) -> Value {
    readings.iter().map(|reading| reading.field()).collect()
}

/// The text exposition format, version 0.0.4. A gauge is 0 until it is known.
pub(crate) fn to_prometheus(readings: &[Reading], relay: &str) -> String {
    let mut text = String::new();
    let mut add = |name: &str, kind: &str, meaning: &str, value: f64| {
        let name = format!("fecund_rtp_{name}");
        _ = writeln!(
            text,
            "# HELP {name} {meaning}\n# TYPE {name} {kind}\n{name}{{relay=\"{relay}\"}} {value}"
        );
    };
    for &reading in readings {
        match reading {
            Reading::Count(name, count) => {
                let meaning = MEANINGS.iter().find(|own| own.0 == name).map_or(name, |own| own.1);
                add(&format!("{name}_total"), "counter", meaning, count as f64);
            }
            Reading::Matrix(size) => {
                let (columns, rows) = size.unwrap_or_default();
                add("matrix_columns", "gauge", "The columns of the matrix in use.", columns.into());
                add("matrix_rows", "gauge", "The rows of the matrix in use.", rows.into());
            }
            Reading::BlockPackets(packets) => {
                add(
                    "block_packets",
                    "gauge",
                    "The most media packets in a block.",
                    packets.unwrap_or(0).into(),
                );
            }
            Reading::FecDelay(delay) => {
                let seconds = delay.unwrap_or_default().as_secs_f64();
                add(
                    "fec_delay_seconds",
                    "gauge",
                    "How long after its media the latest FEC comes.",
                    seconds,
                );
            }
        }
    }
    text
}
