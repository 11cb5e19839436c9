//! Says what becomes of each file, and keeps the account on which the exit status rests.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Result, bail};
use fecund::flute::{Delivery, Error, Gap, Progress, Receiver};
use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::Arguments;
use super::parts::{Part, Parts};
use super::shelf::{self, Shelf, Shelved};
use crate::commands::packet_file::numbered;
use crate::net::status::OVERFLOW_REMEDY;
use crate::text::{self, printable};
use crate::{failure, files};

/// Kinds of complaint about datagrams, which a stranger could otherwise fill the log with.
const MOST_COMPLAINTS: usize = 10;

/// The runs of blocks that are shown for one missing file.
const MOST_BLOCK_LINES: usize = 5;

/// The files whose trouble is remembered, so that a later success can make up for it.
const MOST_TROUBLES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Trouble {
    /// It did not verify. The receiver waits for it again.
    Damaged,
    /// It could not be written. The receiver waits for it again.
    Unwritten,
    /// It arrived whole, and could not be given its name.
    Unsaved,
    Refused,
}

/// Stands for a location, in less memory.
type Name = [u8; 32];

fn name_of(location: &str) -> Name {
    blake3::hash(location.as_bytes()).into()
}

pub(super) struct Account<'a> {
    arguments: &'a Arguments,
    shelf: Shelf<'a>,
    bar: ProgressBar,
    /// Files that have arrived whole. With --count, each location counts once.
    arrived: u64,
    counted: HashSet<Name>,
    troubles: HashMap<Name, Trouble>,
    /// Files whose trouble there was no room to remember.
    other_troubles: u64,
    complaints: Vec<String>,
    ignored_datagrams: u64,
    dropped_datagrams: u64,
}

impl<'a> Account<'a> {
    pub(super) fn new(arguments: &'a Arguments, parts: Parts) -> Self {
        Self {
            arguments,
            shelf: Shelf::new(arguments, parts),
            bar: files::progress_bar(Some(0), "receiving"),
            arrived: 0,
            counted: HashSet::new(),
            troubles: HashMap::new(),
            other_troubles: 0,
            complaints: Vec::new(),
            ignored_datagrams: 0,
            dropped_datagrams: 0,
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
        let address = self.arguments.listen;
        self.note(
            json!({"event": "listening", "address": address.to_string()}),
            format_args!("listening on {address}"),
        )
    }

    pub(super) fn has_count(&self) -> bool {
        self.arguments.count.is_some_and(|count| self.arrived >= count)
    }

    fn count(&mut self, location: &str) {
        let is_new = self.arguments.count.is_none() || self.counted.insert(name_of(location));
        self.arrived += u64::from(is_new);
    }

    pub(super) fn ignored(&mut self, error: &Error) -> Result<()> {
        self.ignored_datagrams += 1;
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
        let Some(total) = total.filter(|&total| total > self.dropped_datagrams) else {
            return Ok(());
        };
        let count = total - std::mem::replace(&mut self.dropped_datagrams, total);
        let line = format!(
            "the socket's buffer overflowed and dropped at least {}; {OVERFLOW_REMEDY}",
            text::count(count, "datagram")
        );
        self.note(json!({"event": "overflow", "datagrams": count}), line)
    }

    pub(super) fn keep(&mut self, delivery: Delivery<Part>) -> Result<()> {
        let (path, location) = (delivery.path(), &delivery.location);
        let (path, mut part) = match (path, delivery.contents) {
            (Ok(path), Ok(part)) => (path, part),
            (Err(error), _) => {
                return self.trouble(location, Trouble::Refused, "refused", explain(&error.into()));
            }
            (_, Err(error @ Error::Io(_))) => {
                return self.trouble(location, Trouble::Unwritten, "cannot write", explain(&error));
            }
            (_, Err(error @ Error::Mismatch { .. })) => {
                return self.trouble(location, Trouble::Damaged, "refused", explain(&error));
            }
            (_, Err(error)) => {
                return self.trouble(location, Trouble::Refused, "refused", explain(&error));
            }
        };
        let is_playlist = shelf::is_playlist(&mut part, &path, delivery.content_type.as_deref());
        let (mut done, size) = (Vec::new(), part.len());
        let outcome = size.and_then(|size| {
            self.shelf.save(part, location, &path, is_playlist, &mut done).map(|()| size)
        });
        let size = *outcome.as_ref().unwrap_or(&0);
        for step in done {
            match step {
                Shelved::Saved(path) => {
                    let proof =
                        if delivery.has_md5 { "MD5 verified" } else { "sent without an MD5" };
                    let event = json!({
                        "event": "received", "path": path, "location": location, "bytes": size,
                        "content_type": delivery.content_type, "md5_verified": delivery.has_md5,
                        "source": delivery.source, "tsi": delivery.tsi, "toi": toi_number(delivery.toi),
                    });
                    self.result(
                        event,
                        format_args!(
                            "{}: {}, {proof}",
                            files::name(&path),
                            text::count(size, "byte")
                        ),
                    )?
                }
                Shelved::Identical(path) => self.identical(&path, location)?,
                Shelved::Earlier { path, location: earlier } => {
                    let line = format!(
                        "{}: a copy of {}, whose path {} has too",
                        files::name(&path),
                        printable(&earlier),
                        printable(location)
                    );
                    self.result(
                        json!({"event": "copied", "path": path, "location": earlier}),
                        line,
                    )?
                }
                Shelved::Removed(path) => {
                    let line =
                        format!("{}: removed, as an old version of a playlist", files::name(&path));
                    self.result(json!({"event": "removed", "path": path}), line)?
                }
            }
        }
        self.count(location);
        let reason = match outcome {
            Ok(_) => return Ok(_ = self.troubles.remove(&name_of(location))),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                "another file has that name; --force replaces it".into()
            }
            Err(error) => explain(&error.into()),
        };
        self.trouble(location, Trouble::Unsaved, "cannot save", reason)
    }

    fn identical(&self, path: &Path, location: &str) -> Result<()> {
        let event = json!({"event": "identical", "path": path, "location": location});
        self.result(event, format_args!("{}: already there", files::name(path)))
    }

    fn trouble(
        &mut self,
        location: &str,
        trouble: Trouble,
        verb: &str,
        reason: String,
    ) -> Result<()> {
        let name = name_of(location);
        if self.troubles.len() >= MOST_TROUBLES && !self.troubles.contains_key(&name) {
            self.other_troubles += 1;
        } else if self.troubles.insert(name, trouble) == Some(trouble)
            && matches!(trouble, Trouble::Unwritten | Trouble::Damaged)
        {
            // A carousel would otherwise have it said in every round.
            return Ok(());
        }
        let event = json!({"event": "failed", "location": location, "reason": reason});
        let line = format!("{verb} {}: {}", printable(location), printable(&reason));
        self.bar.suspend(|| text::error(line));
        self.record(event)
    }

    pub(super) fn superseded(&mut self, location: &str) -> Result<()> {
        let line = format!("dropped an older version of {}", printable(location));
        self.note(json!({"event": "superseded", "location": location}), line)
    }

    pub(super) fn closed(
        &mut self,
        source: Option<IpAddr>,
        tsi: u64,
        receiver: &mut Receiver<Part>,
    ) -> Result<()> {
        self.dismiss_present(receiver)?;
        let event = json!({"event": "closed", "source": source, "tsi": tsi});
        let is_own = |own_source, own_tsi| (own_source, own_tsi) == (source, tsi);
        if self.has_count()
            || !(receiver.pending().iter().any(|file| is_own(file.source, file.tsi))
                || receiver.gaps().iter().any(|gap| is_own(gap.source, gap.tsi)))
        {
            return self.record(event);
        }
        self.note(
            event,
            format_args!(
                "the sender of TSI {tsi} has stopped while files are missing; send them again"
            ),
        )
    }

    /// Counts as received the awaited files that are in the directory already.
    pub(super) fn dismiss_present(&mut self, receiver: &mut Receiver<Part>) -> Result<()> {
        let mut present = Vec::new();
        receiver.dismiss(|file| {
            self.shelf
                .find(file)
                .zip(file.location.clone())
                .map(|found| present.push(found))
                .is_some()
        });
        present.into_iter().try_for_each(|(path, location)| {
            self.count(&location);
            self.troubles.remove(&name_of(&location));
            self.identical(&path, &location)
        })
    }

    pub(super) fn show_progress(&self, receiver: &Receiver<Part>) {
        if !self.bar.is_hidden() {
            let pending = receiver.pending();
            self.bar.set_length(
                pending.iter().filter_map(|file| file.length).fold(0, u64::saturating_add),
            );
            self.bar.set_position(pending.iter().map(|file| file.written).sum());
        }
    }

    fn troubled(&self, kind: Trouble) -> u64 {
        self.troubles.values().filter(|&&trouble| trouble == kind).count() as u64
    }

    /// Lists all that is missing, and gives the exit status.
    pub(super) fn conclude(self, receiver: &Receiver<Part>) -> Result<()> {
        self.bar.finish_and_clear();
        let (has_count, mut lines) = (self.has_count(), Vec::new());
        let (pending, gaps, forgotten) = if has_count {
            Default::default()
        } else {
            (receiver.pending(), receiver.gaps(), receiver.forgotten_files())
        };
        for file in &pending {
            self.record(json!({
                "event": "missing", "location": file.location, "bytes": file.length, "written": file.written,
                "source": file.source, "tsi": file.tsi, "toi": toi_number(file.toi),
            }))?;
            lines.extend(describe_missing(file));
        }
        for Gap { source, tsi, tois, .. } in &gaps {
            let (first, last) = (*tois.start(), *tois.end());
            self.record(json!({
                "event": "missing", "location": null, "source": source, "tsi": tsi,
                "toi": toi_number(first), "last_toi": toi_number(last),
            }))?;
            let which = if first == last {
                format!("file with TOI {first}")
            } else {
                format!("files with TOIs {first} to {last}")
            };
            lines.push(format!("missing the {which} of TSI {tsi}: no name has arrived"));
        }
        lines.extend((forgotten > 0).then(|| {
            format!("missing {forgotten} more, of sessions that there was no room to remember")
        }));
        let in_gaps = gaps
            .iter()
            .map(|gap| u64::try_from(gap.tois.end() - gap.tois.start() + 1).unwrap_or(u64::MAX));
        let missing =
            in_gaps.fold(forgotten.saturating_add(pending.len() as u64), u64::saturating_add);
        let (unsaved, refused) = (
            self.troubled(Trouble::Unsaved),
            self.troubled(Trouble::Refused) + self.other_troubles,
        );
        self.record(json!({
            "event": "summary", "received": self.arrived, "missing": missing, "failed": unsaved + refused,
            "ignored_datagrams": self.ignored_datagrams, "dropped_datagrams": self.dropped_datagrams,
        }))?;

        let lacks_end = self.arguments.until_complete && !receiver.is_complete();
        if !has_count
            && (missing > 0
                || self.arguments.count.is_some()
                || lacks_end
                || self.arrived + refused == 0)
        {
            lines.extend(lines.is_empty().then(|| match (self.arrived, refused) {
                (_, 1..) => "the rest was refused".into(),
                (0, _) if self.arguments.tsi.is_some() || self.arguments.source.is_some() => {
                    "no packet of a file arrived with the --tsi and from the --source that were asked for".into()
                }
                (0, _) => "no packet of a file arrived".into(),
                _ if lacks_end => "no sender has said which file is its last".into(),
                _ => "no packet of another file arrived".into(),
            }));
            let wanted = self.arguments.count.map_or(String::new(), |count| format!(" of {count}"));
            let list =
                format!("files received: {}{wanted}\n  {}", self.arrived, lines.join("\n  "));
            // More symbols would not help a file that could not be written.
            let is_unwritten =
                |location| self.troubles.get(&name_of(location)) == Some(&Trouble::Unwritten);
            if pending.iter().filter_map(|file| file.location.as_deref()).any(is_unwritten) {
                bail!(list);
            }
            return Err(failure::not_enough(list));
        } else if unsaved > 0 {
            bail!("{} could not be saved", text::count(unsaved, "file"));
        } else if refused > 0 && !has_count {
            bail!("refused {}", text::count(refused, "file"));
        }
        Ok(())
    }
}

/// A TOI may have 112 bits, which few readers of JSON take as a number.
fn toi_number(toi: u128) -> Value {
    u64::try_from(toi).map_or_else(|_| toi.to_string().into(), Value::from)
}

/// The error, with what to do about it where a flag or the operator can.
fn explain(error: &Error) -> String {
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

fn describe_missing(file: &Progress) -> Vec<String> {
    let name = file.location.as_deref().map_or_else(
        || format!("TOI {} of TSI {} (its FDT is missing)", file.toi, file.tsi),
        printable,
    );
    let length = file.length.map_or("an unknown number of".into(), |length| length.to_string());
    let mut short = file.blocks.iter().filter(|run| !run.complete);
    let mut lines = vec![format!("missing {name}: {} of {length} bytes", file.written)];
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
