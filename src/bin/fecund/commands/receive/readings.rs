//! The receiver's counters, for `--metrics`.

use std::sync::atomic::Ordering;

use super::repair::Traffic;
use crate::metrics::Reading;

#[derive(Default)]
pub(super) struct Counts {
    pub(super) datagrams: u64,
    pub(super) ignored_datagrams: u64,
    pub(super) dropped_datagrams: u64,
    pub(super) received_files: u64,
    pub(super) received_bytes: u64,
    pub(super) failures: u64,
    pub(super) stalls: u64,
    pub(super) repairs: u64,
    pub(super) repair_failures: u64,
}

/// How things stand at one time.
pub(super) struct State<'a> {
    pub(super) missing_files: u64,
    pub(super) stalled_files: u64,
    pub(super) buffered_bytes: u64,
    pub(super) traffic: Option<&'a Traffic>,
}

impl Counts {
    pub(super) fn readings(&self, state: &State<'_>) -> Vec<Reading> {
        let requests = state.traffic.map_or(0, |traffic| traffic.requests.load(Ordering::Relaxed));
        let fetched = state.traffic.map_or(0, |traffic| traffic.bytes.load(Ordering::Relaxed));
        let counts = [
            ("received_datagrams", "Datagrams that arrived.", self.datagrams),
            ("ignored_datagrams", "Datagrams that could not be used.", self.ignored_datagrams),
            (
                "dropped_datagrams",
                "Datagrams that found a socket's buffer full.",
                self.dropped_datagrams,
            ),
            ("received_files", "Files that were saved.", self.received_files),
            ("received_bytes", "Bytes in the files that were saved.", self.received_bytes),
            ("failed_files", "Files that were refused, damaged or not written.", self.failures),
            ("stalls", "Times that a file stalled.", self.stalls),
            ("repairs", "Files for which the origin gave all that was asked.", self.repairs),
            ("repair_failures", "Fetches from the origin that failed.", self.repair_failures),
            ("repair_requests", "Requests to the origin.", requests),
            ("repair_bytes", "Bytes of files that came from the origin.", fetched),
        ];
        let gauges = [
            ("missing_files", "Files that were sent and are not here yet.", state.missing_files),
            ("stalled_files", "Missing files for which no packets come.", state.stalled_files),
            ("buffered_bytes", "Bytes of symbols in memory.", state.buffered_bytes),
        ];
        let counts = counts.map(|(name, meaning, count)| Reading::count(name, meaning, count));
        let gauges =
            gauges.map(|(name, meaning, value)| Reading::gauge(name, meaning, value as f64));
        counts.into_iter().chain(gauges).collect()
    }
}
