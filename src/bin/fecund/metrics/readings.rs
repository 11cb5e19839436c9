//! Named values, as text, as JSON and for Prometheus.

use std::fmt::Write;

use serde_json::Value;

/// One field of a report, and the series that stand for it in Prometheus.
#[derive(Clone)]
pub(crate) struct Reading {
    name: &'static str,
    value: Value,
    series: Vec<Series>,
}

#[derive(Clone)]
struct Series {
    name: &'static str,
    kind: Kind,
    meaning: &'static str,
    value: f64,
}

#[derive(Clone, Copy)]
enum Kind {
    Counter,
    Gauge,
}

impl Reading {
    /// A number that only grows. Prometheus has it with `_total` after its name.
    pub(crate) fn count(name: &'static str, meaning: &'static str, count: u64) -> Self {
        let series = Series { name, kind: Kind::Counter, meaning, value: count as f64 };
        Self { name, value: count.into(), series: vec![series] }
    }

    /// A number that may also fall. While it is `None`, Prometheus has 0.
    pub(crate) fn gauge(
        name: &'static str,
        meaning: &'static str,
        value: impl Into<Value>,
    ) -> Self {
        let value = value.into();
        let number = value.as_f64().unwrap_or(0.0);
        Self::field(name, value).with_gauge(name, meaning, number)
    }

    /// A value that only the text and the JSON have.
    pub(crate) fn field(name: &'static str, value: impl Into<Value>) -> Self {
        Self { name, value: value.into(), series: Vec::new() }
    }

    /// Adds a series for Prometheus, which takes only numbers, and wants them in base units.
    pub(crate) fn with_gauge(
        mut self,
        name: &'static str,
        meaning: &'static str,
        value: f64,
    ) -> Self {
        self.series.push(Series { name, kind: Kind::Gauge, meaning, value });
        self
    }
}

pub(crate) fn to_text(readings: &[Reading]) -> String {
    let pair = |Reading { name, value, .. }: &Reading| match value {
        Value::Null => format!("{name}=none"),
        Value::String(text) => format!("{name}={text}"),
        number => format!("{name}={number}"),
    };
    readings.iter().map(pair).collect::<Vec<_>>().join(" ")
}

pub(crate) fn to_json(readings: &[Reading]) -> Value {
    readings.iter().map(|reading| (reading.name, reading.value.clone())).collect()
}

/// The text exposition format, version 0.0.4.
pub(super) fn to_prometheus(readings: &[Reading], family: &str, labels: &str) -> String {
    let mut text = String::new();
    for series in readings.iter().flat_map(|reading| &reading.series) {
        let Series { name, kind, meaning, value } = series;
        let (name, kind) = match kind {
            Kind::Counter => (format!("fecund_{family}_{name}_total"), "counter"),
            Kind::Gauge => (format!("fecund_{family}_{name}"), "gauge"),
        };
        _ = writeln!(text, "# HELP {name} {meaning}\n# TYPE {name} {kind}\n{name}{labels} {value}");
    }
    text
}
