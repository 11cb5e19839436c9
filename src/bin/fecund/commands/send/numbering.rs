//! Keeps a record of the numbers that have been used under a TSI, so that the next sender goes on
//! from them (RFC 6726 sections 3.3 and 3.4.1).
//!
//! The record is always ahead of the sender, so it holds even if that is killed.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::SystemTime;

use fecund::flute::Numbering;

use super::account::Account;

/// How far ahead it is at least and at most, besides what a round of the files can take.
const LEAST_LEAD: u32 = 128;
const LEAD: u32 = 512;

/// As systemd or the XDG specification names it.
fn state_directory() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let of_service =
        variable("STATE_DIRECTORY").and_then(|list| std::env::split_paths(&list).next());
    let of_user = variable("XDG_STATE_HOME").map(PathBuf::from);
    let of_user = of_user.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    of_service.or(of_user.map(|directory| directory.join("fecund")))
}

/// Without a record, a sender that has used less than a number each millisecond is still left behind.
fn from_the_clock() -> Numbering {
    let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u32;
    Numbering::new(time, time)
}

pub(super) struct Record<'a> {
    /// `None` once it has failed.
    file: Option<File>,
    /// What this sender has written last.
    written: Numbering,
    /// The numbers that a round can take.
    round: u32,
    account: &'a Account,
}

impl<'a> Record<'a> {
    /// Also returns the numbers to begin with, for a sender of so many `files`.
    pub(super) fn open(
        tsi: u64,
        to: SocketAddr,
        files: u32,
        account: &'a Account,
    ) -> (Self, Numbering) {
        let mut first = from_the_clock();
        let mut record =
            Self { file: None, written: first, round: files.saturating_mul(2), account };
        let name = format!("flute-{tsi}-{to}").replace([':', '[', ']', '%'], "_");
        let opened =
            state_directory().ok_or(io::ErrorKind::NotFound.into()).and_then(|directory| {
                fs::create_dir_all(&directory)?;
                File::options()
                    .read(true)
                    .write(true)
                    .create(true)
                    .truncate(false)
                    .open(directory.join(name))
            });
        match opened {
            Ok(file) => record.file = Some(file),
            Err(error) => record.give_up(&error),
        }
        let lead = record.round.saturating_add(LEAD);
        record.update(|stored| {
            first = stored.unwrap_or(first);
            advanced(first, lead)
        });
        (record, first)
    }

    /// `next` are the numbers that the sender is about to use.
    pub(super) fn stay_ahead_of(&mut self, next: Numbering) {
        let lead = self.round.saturating_add(LEAD);
        let leads = self.round / 2 + LEAST_LEAD..=lead;
        let is_ahead = |written: u32, next: u32| leads.contains(&written.wrapping_sub(next));
        if is_ahead(self.written.toi, next.toi) && is_ahead(self.written.instance, next.instance) {
            return;
        }
        let own = advanced(next, lead);
        let written = self.written;
        self.update(|stored| match stored.filter(|&stored| stored != written) {
            // Another sender has the same TSI at the same time.
            Some(other) => {
                Numbering::new(later(own.toi, other.toi), later(own.instance, other.instance))
            }
            None => own,
        });
        self.written = own;
    }

    /// Gives back the numbers that were not used.
    pub(super) fn close(mut self, next: Numbering) {
        let written = self.written;
        self.update(|stored| stored.filter(|&stored| stored != written).unwrap_or(next));
    }

    fn update(&mut self, change: impl FnOnce(Option<Numbering>) -> Numbering) {
        let Some(file) = &mut self.file else { return };
        let rewrite = || -> io::Result<Numbering> {
            // Where a file system has no locks, two senders at once are the only ones to suffer.
            _ = file.lock();
            let mut bytes = Vec::new();
            file.rewind()?;
            Read::take(&*file, 64).read_to_end(&mut bytes)?;
            let numbering = change(parse(&String::from_utf8_lossy(&bytes)));
            file.rewind()?;
            // It is one write of one length, so that no crash leaves half of it.
            file.write_all(
                format!("{:010} {:010}\n", numbering.toi, numbering.instance).as_bytes(),
            )?;
            file.sync_data()?;
            _ = file.unlock();
            Ok(numbering)
        };
        match rewrite() {
            Ok(numbering) => self.written = numbering,
            Err(error) => self.give_up(&error),
        }
    }

    fn give_up(&mut self, error: &io::Error) {
        self.file = None;
        self.account.note(format_args!(
            "warning: cannot keep a record of the numbers used ({error}), so after a restart they go \
             by the clock; set STATE_DIRECTORY to a directory that can be written"
        ));
    }
}

fn parse(text: &str) -> Option<Numbering> {
    let (toi, instance) = text.lines().next()?.split_once(' ')?;
    Some(Numbering::new(toi.parse().ok()?, instance.parse().ok()?))
}

fn advanced(numbering: Numbering, count: u32) -> Numbering {
    Numbering::new(numbering.toi.wrapping_add(count), numbering.instance.wrapping_add(count))
}

/// Of two numbers that may have wrapped.
fn later(first: u32, second: u32) -> u32 {
    if (second.wrapping_sub(first) as i32) > 0 { second } else { first }
}
