//! Says what becomes of each file, in words and as JSON.

mod events;
mod words;

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow};
use fecund::flute::{Error, FileId, Progress, Receiver};
use indicatif::ProgressBar;
use serde_json::{Value, json};

use self::events::{file_event, gap_event, toi_number};
use self::words::{describe_gap, describe_missing, describe_ranges, explain, name_of};
use super::Arguments;
use super::keeper::{Happening, Label, Ledger, Shortfall, Step, Trouble, Verdict};
use super::parts::Part;
use super::readings::Counts;
use super::repair::Report;
use crate::net::status::OVERFLOW_REMEDY;
use crate::text::{self, printable};
use crate::{failure, files};

/// Kinds of complaint about datagrams, which a stranger could otherwise fill the log with.
const MOST_COMPLAINTS: usize = 10;

/// Of the files that stall together, this many are named in words.
const MOST_STALL_LINES: usize = 10;

/// A gap is reported when it has stood this long, since its files may be named meanwhile.
const GAP_SILENCE: Duration = Duration::from_secs(3);

/// A gap by its session and its last TOI, which stays while older files are named.
type GapId = (Option<IpAddr>, u64, u128);

pub(super) struct Account<'a> {
    arguments: &'a Arguments,
    bar: ProgressBar,
    complaints: Vec<String>,
    /// The stalled files that have been reported.
    stalled: HashSet<FileId>,
    /// When each gap was first seen, until it has been reported.
    gaps: HashMap<GapId, Option<Duration>>,
    pub(super) counts: Counts,
}

impl<'a> Account<'a> {
    pub(super) fn new(arguments: &'a Arguments) -> Self {
        Self {
            arguments,
            bar: files::progress_bar(Some(0), "receiving"),
            complaints: Vec::new(),
            stalled: HashSet::new(),
            gaps: HashMap::new(),
            counts: Counts::default(),
        }
    }

    /// Prints an event if JSON is wanted.
    fn record(&self, event: Value) -> Result<()> {
        if self.arguments.json { self.bar.suspend(|| text::print_json(&event)) } else { Ok(()) }
    }

    /// An event that is otherwise a line of standard output.
    fn result(&self, event: Value, line: impl Display) -> Result<()> {
        if self.arguments.json {
            self.record(event)
        } else {
            self.bar.suspend(|| text::report(line))
        }
    }

    /// An event that is also a line of standard error.
    fn note(&self, event: Value, line: impl Display) -> Result<()> {
        self.bar.suspend(|| text::note(line));
        self.record(event)
    }

    pub(super) fn listening(&self) -> Result<()> {
        let addresses =
            Vec::from_iter(self.arguments.addresses().map(|address| address.to_string()));
        self.bar.suspend(|| text::note(format_args!("listening on {}", addresses.join(" and "))));
        addresses
            .iter()
            .try_for_each(|address| self.record(json!({"event": "listening", "address": address})))
    }

    pub(super) fn ignored(&mut self, error: &Error) -> Result<()> {
        self.counts.ignored_datagrams += 1;
        if self.complaints.len() == MOST_COMPLAINTS {
            return Ok(());
        }
        let reason = explain(error);
        let kind: String = reason.chars().filter(|c| !c.is_ascii_digit()).collect();
        if self.complaints.contains(&kind) {
            return Ok(());
        }
        self.complaints.push(kind);
        self.note(
            json!({"event": "ignored", "reason": reason}),
            format_args!("ignoring datagrams: {}", printable(&reason)),
        )
    }

    /// `total` is what the socket has dropped so far, where the system tells.
    pub(super) fn dropped(&mut self, total: Option<u64>) -> Result<()> {
        let Some(total) = total.filter(|&total| total > self.counts.dropped_datagrams) else {
            return Ok(());
        };
        let count = total - std::mem::replace(&mut self.counts.dropped_datagrams, total);
        let line = format!(
            "the socket's buffer overflowed and dropped at least {}; {OVERFLOW_REMEDY}",
            text::count(count, "datagram")
        );
        self.note(json!({"event": "overflow", "datagrams": count}), line)
    }

    pub(super) fn tell(&mut self, happening: Happening) -> Result<()> {
        match happening {
            Happening::Step(Step::Saved(path), label) => self.received(&path, &label),
            Happening::Step(Step::Identical(path), Label { location, .. })
            | Happening::Found { path, location } => {
                let event = json!({"event": "identical", "path": path, "location": location});
                self.result(event, format_args!("{}: already there", files::name(&path)))
            }
            Happening::Step(Step::Earlier { path, location: earlier }, label) => {
                let line = format!(
                    "{}: a copy of {}, whose path {} has too",
                    files::name(&path),
                    printable(&earlier),
                    printable(&label.location)
                );
                self.result(json!({"event": "copied", "path": path, "location": earlier}), line)
            }
            Happening::Step(Step::Removed(path), _) => {
                let line =
                    format!("{}: removed, as an old version of a playlist", files::name(&path));
                self.result(json!({"event": "removed", "path": path}), line)
            }
            Happening::Failed { location, trouble, error } => {
                self.failed(&location, trouble, &error)
            }
        }
    }

    fn received(&mut self, path: &Path, label: &Label) -> Result<()> {
        self.counts.received_files += 1;
        self.counts.received_bytes += label.bytes;
        let proof = if label.has_md5 { "MD5 verified" } else { "sent without an MD5" };
        let event = json!({
            "event": "received", "path": path, "location": label.location, "bytes": label.bytes,
            "content_type": label.content_type, "md5_verified": label.has_md5,
            "source": label.source, "tsi": label.tsi, "toi": toi_number(label.toi),
        });
        let size = text::count(label.bytes, "byte");
        self.result(event, format_args!("{}: {size}, {proof}", files::name(path)))
    }

    fn failed(&mut self, location: &str, trouble: Trouble, error: &Error) -> Result<()> {
        self.counts.failures += 1;
        let verb = match trouble {
            Trouble::Damaged | Trouble::Refused => "refused",
            Trouble::Unwritten => "cannot write",
            Trouble::Unsaved => "cannot save",
        };
        let reason = match error {
            Error::Io(error) if error.kind() == ErrorKind::AlreadyExists => {
                "another file has that name; --force replaces it".into()
            }
            error => explain(error),
        };
        let line = format!("{verb} {}: {}", printable(location), printable(&reason));
        self.bar.suspend(|| text::error(line));
        self.record(json!({"event": "failed", "location": location, "reason": reason}))
    }

    pub(super) fn directory_lost(&self) -> Result<()> {
        let shown = files::name(&self.arguments.dir);
        let line = format!("{shown} was moved or removed, and what was in it must come again");
        self.bar.suspend(|| text::error(line));
        self.record(json!({"event": "directory_lost"}))
    }

    pub(super) fn superseded(&mut self, location: &str) -> Result<()> {
        let line = format!("dropped an older version of {}", printable(location));
        self.note(json!({"event": "superseded", "location": location}), line)
    }

    pub(super) fn repair(&mut self, report: Report) -> Result<()> {
        match report {
            Report::Fetched { location, bytes } => {
                self.counts.repairs += 1;
                let size = text::count(bytes, "byte");
                let line = format!("fetched {size} for {}", printable(&location));
                self.note(json!({"event": "fetched", "location": location, "bytes": bytes}), line)
            }
            Report::Failed { location, reason, is_news } => {
                self.counts.repair_failures += 1;
                let line = format!("cannot fetch {}: {}", printable(&location), printable(&reason));
                let event =
                    json!({"event": "fetch_failed", "location": location, "reason": reason});
                if is_news { self.note(event, line) } else { self.record(event) }
            }
        }
    }

    pub(super) fn closed(
        &mut self,
        sessions: impl ExactSizeIterator<Item = (Option<IpAddr>, u64)>,
        shortfall: &Shortfall,
    ) -> Result<()> {
        if sessions.len() == 0 {
            return Ok(());
        }
        let pending = shortfall.pending.iter().map(|file| (file.source, file.tsi));
        let gaps = shortfall.gaps.iter().map(|gap| (gap.source, gap.tsi));
        let incomplete = HashSet::<_>::from_iter(pending.chain(gaps));
        for (source, tsi) in sessions {
            let event = json!({"event": "closed", "source": source, "tsi": tsi});
            if incomplete.contains(&(source, tsi)) {
                let line = format!("the sender of TSI {tsi} has stopped while files are missing");
                let has_repair = self.arguments.repair_from.is_some();
                self.note(event, line + if has_repair { "" } else { "; send them again" })?;
            } else {
                self.record(event)?;
            }
        }
        Ok(())
    }

    /// Takes all that has stalled, and reports what is new in that.
    pub(super) fn stalled(
        &mut self,
        stalled: &Shortfall,
        receiver: &Receiver<Part>,
        now: Duration,
    ) -> Result<()> {
        let mut lines = Vec::new();
        let reported = std::mem::take(&mut self.stalled);
        for file in &stalled.pending {
            self.stalled.insert(file.id);
            if !reported.contains(&file.id) {
                let ranges = receiver.missing_ranges(file);
                self.record(file_event("stalled", file, &ranges))?;
                lines.push(format!("{} has stalled{}", name_of(file), describe_ranges(&ranges)));
            }
        }
        let earlier = std::mem::take(&mut self.gaps);
        for gap in &stalled.gaps {
            let id = (gap.source, gap.tsi, *gap.tois.end());
            let mut since = earlier.get(&id).copied().unwrap_or(Some(now));
            if since.take_if(|since| now >= *since + GAP_SILENCE).is_some() {
                self.record(gap_event("stalled", gap))?;
                lines.push(describe_gap(gap));
            }
            self.gaps.insert(id, since);
        }
        self.counts.stalls += lines.len() as u64;
        if lines.len() > MOST_STALL_LINES {
            let others = lines.split_off(MOST_STALL_LINES).len();
            lines.push(format!("and {others} more have stalled; --json lists them all"));
        }
        for line in lines {
            self.bar.suspend(|| text::note(line));
        }
        Ok(())
    }

    pub(super) fn show_progress(&self, pending: &[Progress]) {
        let length = pending.iter().filter_map(|file| file.length).fold(0, u64::saturating_add);
        self.bar.set_length(length);
        self.bar.set_position(pending.iter().map(|file| file.written).sum());
    }

    pub(super) fn cut_short(&self) {
        self.bar.suspend(|| text::error("stopped before all that had arrived was dealt with"));
    }

    /// Lists all that is missing, and gives the exit status.
    pub(super) fn conclude(
        self,
        ledger: &Ledger,
        shortfall: &Shortfall,
        receiver: &Receiver<Part>,
    ) -> Result<()> {
        self.bar.finish_and_clear();
        let mut lines = Vec::new();
        for file in &shortfall.pending {
            self.record(file_event("missing", file, &receiver.missing_ranges(file)))?;
            lines.extend(describe_missing(file));
        }
        for gap in &shortfall.gaps {
            self.record(gap_event("missing", gap))?;
            lines.push(describe_gap(gap));
        }
        if shortfall.others > 0 {
            let count = shortfall.others;
            lines.push(format!("missing {count} more, for which there was no room or no time"));
        }
        self.record(json!({
            "event": "summary", "received": ledger.arrived, "missing": shortfall.count(),
            "failed": ledger.failed(), "lost": ledger.lost(),
            "ignored_datagrams": self.counts.ignored_datagrams,
            "dropped_datagrams": self.counts.dropped_datagrams,
        }))?;

        let wanted = self.arguments.count.map_or(String::new(), |count| format!(" of {count}"));
        let list = |rest: &str| format!("files received: {}{wanted}\n  {rest}", ledger.arrived);
        let is_choosy = self.arguments.tsi.is_some() || self.arguments.source.is_some();
        let rest = match ledger.verdict(shortfall, receiver.is_complete()) {
            Verdict::Whole => return Ok(()),
            Verdict::Unwritable => return Err(anyhow!(list(&lines.join("\n  ")))),
            Verdict::Lost(count) => {
                let shown = files::name(&self.arguments.dir);
                let count = text::count(count, "file");
                return Err(anyhow!("{shown} lacks {count} since it was moved or removed"));
            }
            Verdict::Unsaved(count) => {
                return Err(anyhow!("{} could not be saved", text::count(count, "file")));
            }
            Verdict::Refused(count) => {
                return Err(anyhow!("refused {}", text::count(count, "file")));
            }
            Verdict::Missing => &lines.join("\n  "),
            Verdict::NoEnd | Verdict::TooFew if ledger.refused() > 0 => "the rest was refused",
            _ if ledger.arrived == 0 && is_choosy => {
                "no packet of a file arrived with the --tsi and from the --source that were asked for"
            }
            Verdict::NothingCame => "no packet of a file arrived",
            Verdict::NoEnd => "no sender has said which file is its last",
            Verdict::TooFew => "no packet of another file arrived",
        };
        Err(failure::not_enough(list(rest)))
    }
}
