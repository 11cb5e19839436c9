//! Says what the sender does: in words, as JSON and to Prometheus.

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;
use fecund::flute::{Notice, Sent};
use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::Arguments;
use super::watch::Backlog;
use crate::files;
use crate::metrics::{Metrics, Reading};
use crate::text::{self, printable};

/// How often the metrics are renewed, and how often a backlog is warned of.
const PUBLISHING: Duration = Duration::from_millis(100);
const WARNING: Duration = Duration::from_secs(10);

#[derive(Default)]
struct Counts {
    files: u64,
    repetitions: u64,
    failures: u64,
    datagrams: u64,
    bytes: u64,
    is_link_down: bool,
    backlog: Backlog,
    warned_at: Option<Instant>,
    published_at: Option<Instant>,
}

/// Any thread may use it.
pub(super) struct Account {
    is_json: bool,
    to: SocketAddr,
    bar: ProgressBar,
    metrics: Option<Metrics>,
    counts: Mutex<Counts>,
}

impl Account {
    pub(super) fn new(arguments: &Arguments, bar: Option<ProgressBar>) -> Result<Self> {
        let account = Self {
            is_json: arguments.json,
            to: arguments.to,
            bar: bar.unwrap_or_else(ProgressBar::hidden),
            metrics: arguments.metrics.serve("flute", ("command", "send"))?,
            counts: Mutex::default(),
        };
        account.count(|_| {});
        Ok(account)
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn count(&self, change: impl FnOnce(&mut Counts)) {
        let mut counts = self.counts();
        change(&mut counts);
        if let Some(metrics) = &self.metrics
            && counts.published_at.is_none_or(|at| at.elapsed() > PUBLISHING)
        {
            counts.published_at = Some(Instant::now());
            metrics.publish(&counts.readings());
        }
    }

    fn record(&self, event: Value) -> Result<()> {
        if self.is_json { self.bar.suspend(|| text::print_json(&event)) } else { Ok(()) }
    }

    pub(super) fn note(&self, message: impl Display) {
        self.bar.suspend(|| text::note(message));
    }

    pub(super) fn started(&self, tsi: u64, watched: Option<&str>) -> Result<()> {
        if let Some(directory) = watched {
            self.note(format_args!("watching {directory} with TSI {tsi}"));
        }
        self.record(json!({"event": "started", "tsi": tsi, "to": self.to.to_string()}))
    }

    pub(super) fn sent(&self, sent: &Sent, path: Option<&Path>) -> Result<()> {
        self.count(|counts| counts.files += 1);
        self.record(json!({
            "event": "sent", "path": path.map(Path::to_string_lossy), "location": sent.location,
            "bytes": sent.length, "toi": sent.toi,
        }))
    }

    pub(super) fn repeated(&self) {
        self.count(|counts| counts.repetitions += 1);
    }

    pub(super) fn failed(&self, path: &Path, reason: impl Display) -> Result<()> {
        let event = json!({"path": path.to_string_lossy(), "location": null});
        self.report_failure(&files::name(path), event, reason)
    }

    fn report_failure(&self, shown: &str, file: Value, reason: impl Display) -> Result<()> {
        self.count(|counts| counts.failures += 1);
        self.bar.suspend(|| text::error(format_args!("cannot send {shown}: {reason}")));
        self.record(json!({
            "event": "failed", "path": file["path"], "location": file["location"],
            "reason": reason.to_string(),
        }))
    }

    pub(super) fn notice(&self, location: &str, notice: Notice) -> Result<()> {
        match notice {
            Notice::Sent(sent) => self.sent(&sent, None),
            Notice::Failed(error) => {
                self.report_failure(&printable(location), json!({"location": location}), error)
            }
            _ => {
                let shown = printable(location);
                self.note(format_args!("{shown} has changed, and goes out as a new version"));
                self.record(json!({"event": "changed", "location": location}))
            }
        }
    }

    pub(super) fn unsent(&self, path: &Path, is_open: bool) -> Result<()> {
        self.record(json!({"event": "unsent", "path": path.to_string_lossy(), "open": is_open}))
    }

    pub(super) fn backlog(&self, backlog: &Backlog) -> Result<()> {
        let mut is_due = false;
        self.count(|counts| {
            counts.backlog = *backlog;
            is_due = backlog.is_behind && counts.warned_at.is_none_or(|at| at.elapsed() > WARNING);
            if is_due {
                counts.warned_at = Some(Instant::now());
            }
        });
        if !is_due {
            return Ok(());
        }
        let Backlog { files, bytes, wait, .. } = *backlog;
        self.note(format_args!(
            "warning: the sender is {:.1} s behind, with a backlog of {} and {}; raise --rate",
            wait.as_secs_f64(),
            text::count(files, "file"),
            text::size(bytes)
        ));
        let seconds = wait.as_millis() as f64 / 1e3;
        self.record(json!({"event": "backlog", "files": files, "bytes": bytes, "seconds": seconds}))
    }

    /// Takes the totals that the socket has been given.
    pub(super) fn transmitted(&self, datagrams: u64, bytes: u64) {
        self.bar.set_position(bytes);
        self.count(|counts| {
            counts.datagrams = datagrams;
            counts.bytes = bytes;
        });
    }

    pub(super) fn link(&self, is_down: bool, message: impl Display) -> Result<()> {
        self.count(|counts| {
            counts.is_link_down = is_down;
            counts.published_at = None;
        });
        self.note(message);
        self.record(json!({"event": if is_down { "link_down" } else { "link_up" }}))
    }

    /// Returns the bytes that were sent.
    pub(super) fn summary(&self, tsi: u64, unsent: u64) -> Result<u64> {
        self.bar.finish_and_clear();
        let Counts { files, datagrams, bytes, .. } = *self.counts();
        self.record(json!({
            "event": "summary", "tsi": tsi, "sent": files, "unsent": unsent, "datagrams": datagrams,
            "bytes": bytes,
        }))?;
        Ok(bytes)
    }
}

impl Counts {
    fn readings(&self) -> [Reading; 9] {
        let Backlog { files, bytes, wait, .. } = self.backlog;
        [
            Reading::count("sent_files", "Versions of files that went out whole.", self.files),
            Reading::count(
                "repeated_files",
                "Times that --repeat sent a file again.",
                self.repetitions,
            ),
            Reading::count("unsent_files", "Files that could not be sent.", self.failures),
            Reading::count("sent_datagrams", "Datagrams that went out.", self.datagrams),
            Reading::count("sent_bytes", "Bytes in the datagrams that went out.", self.bytes),
            Reading::gauge("backlog_files", "Watched files that wait to be sent.", files),
            Reading::gauge("backlog_bytes", "Bytes in the files that wait.", bytes),
            Reading::gauge(
                "backlog_seconds",
                "How long the first new file has waited.",
                wait.as_secs_f64(),
            ),
            Reading::gauge(
                "link_down",
                "1 while the system refuses to send.",
                u8::from(self.is_link_down),
            ),
        ]
    }
}
