//! Sends the files of a watched directory, with what has to go out between and during them.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use fecund::OtiBuilder;
use fecund::flute::{Error, Sender, Sent, Source};

use super::super::inputs::{content_type, name_of};
use super::super::link::{self, Link};
use super::super::numbering::Record;
use super::super::{Arguments, seconds_since_1970_after};
use super::model::{Bytes, Ending, Job, Stamp, Tier};
use super::{POLL, Shared, disk, lock};

/// How long an FDT instance outlives its file's last packet.
const VALIDITY: Duration = Duration::from_secs(60);

const REPEAT_INTERVAL: Duration = Duration::from_secs(2);

/// The time between two recaps, by how long ago the last file went out. After that there are none.
const RECAP_INTERVALS: [(Duration, Duration); 2] = [
    (Duration::from_secs(60), Duration::from_secs(1)),
    (Duration::from_secs(3600), Duration::from_secs(10)),
];

/// Recaps take at most this share of the rate.
const RECAP_SHARE: f64 = 0.03;

/// What is under way, which decides what may interrupt it.
#[derive(Clone, Copy, PartialEq)]
enum Errand {
    /// New files may, besides repetitions and recaps.
    OldFile,
    NewFile,
    /// Nothing may.
    Repetition,
}

pub(super) struct Stream<'a, 'l> {
    arguments: &'a Arguments,
    choices: &'a OtiBuilder,
    shared: &'a Shared<'a>,
    link: &'a mut Link<'l>,
    record: Record<'a>,
    last_file_at: Instant,
    next_recap: Instant,
    next_repetition: Instant,
    /// When a file that is under way next gives others a chance.
    next_break: Instant,
    /// What has failed during such a break, and concerns every file.
    fatal: Option<anyhow::Error>,
}

impl<'a, 'l> Stream<'a, 'l> {
    pub(super) fn new(
        arguments: &'a Arguments,
        choices: &'a OtiBuilder,
        shared: &'a Shared<'a>,
        link: &'a mut Link<'l>,
        record: Record<'a>,
    ) -> Self {
        let now = Instant::now();
        Self {
            arguments,
            choices,
            shared,
            link,
            record,
            last_file_at: now,
            next_recap: now + RECAP_INTERVALS[0].1,
            next_repetition: now + REPEAT_INTERVAL,
            next_break: now,
            fatal: None,
        }
    }

    pub(super) fn run(mut self, sender: &mut Sender<'_>) -> Result<()> {
        while !self.link.is_stopping() {
            self.do_chores(sender);
            // This is read first, so that an idle watcher is one that has compared everything.
            let is_ending = self.shared.is_ending.load(Ordering::Relaxed);
            let mut watcher = lock(&self.shared.watcher);
            let job = watcher.next(self.shared.start.elapsed());
            let is_idle = watcher.is_idle() || watcher.tree.missing_since.is_some();
            drop(watcher);
            match job {
                Some(job) => self.send_job(sender, &job)?,
                None if is_ending && is_idle => break,
                None => {
                    self.link.flush()?;
                    std::thread::sleep(POLL / 2);
                }
            }
        }
        self.prepare(sender, 0);
        self.link.close(sender)?;
        self.record.close(sender.numbering());
        Ok(())
    }

    /// Sends the repetitions and the recap that are due.
    fn do_chores(&mut self, sender: &mut Sender<'_>) {
        for name in std::mem::take(&mut *lock(&self.shared.gone)) {
            sender.note_removal(&name);
        }
        let start = Instant::now();
        if start >= self.next_repetition {
            let repeated = lock(&self.shared.watcher).repeated();
            for path in repeated {
                self.repeat(sender, path);
            }
            // However much there is to repeat, other files get half of the time.
            self.next_repetition = start + REPEAT_INTERVAL.max(2 * start.elapsed());
        }
        let idle = self.last_file_at.elapsed();
        if start >= self.next_recap
            && let Some(&(_, interval)) = RECAP_INTERVALS.iter().find(|(until, _)| idle < *until)
        {
            self.prepare(sender, 0);
            let before = self.link.queued_bytes();
            // A link that has failed says so itself.
            _ = sender.send_recap(|datagram| self.link.send(datagram));
            let bits = 8.0 * (self.link.queued_bytes() - before) as f64;
            let fair = Duration::from_secs_f64((bits / self.arguments.rate / RECAP_SHARE).min(1e6));
            self.next_recap = start + interval.max(fair);
        }
    }

    fn repeat(&mut self, sender: &mut Sender<'_>, path: PathBuf) {
        let job = lock(&self.shared.watcher).repetition(path);
        // If it has changed or cannot be read, the watcher finds that by itself.
        if let Some(job) = job
            && self.transmit(sender, &job, Errand::Repetition).is_ok()
        {
            self.shared.account.repeated();
        }
    }

    /// Only what concerns every file is an error.
    fn send_job(&mut self, sender: &mut Sender<'_>, job: &Job<File>) -> Result<()> {
        // An old file that interrupts another is one that a playlist waits for, so there are few.
        let errand = if job.position.tier == Tier::Old { Errand::OldFile } else { Errand::NewFile };
        let outcome = self.transmit(sender, job, errand);
        if let Some(error) = self.fatal.take() {
            return Err(error);
        }
        let path = self.shared.root.join(&job.path);
        let has_changed = || match &job.bytes {
            Bytes::Named => disk::open(&path, &job.stamp).is_ok_and(|file| file.is_none()),
            Bytes::Pinned(file) => !is_like(file, &job.stamp),
            Bytes::Copied(_) => false,
        };
        let ending = match &outcome {
            Ok(_) => Ending::Sent,
            Err(Error::Io(error)) if error.kind() == ErrorKind::BrokenPipe => {
                return Err(io::Error::from(error.kind()).into());
            }
            // It stays unsent, and is named at the end.
            Err(_) if self.link.is_stopping() => return Ok(()),
            Err(Error::Io(error)) if error.kind() == GIVEN_WAY => Ending::Changed,
            Err(_) if has_changed() => Ending::Changed,
            Err(_) => Ending::Failed,
        };
        let is_news = lock(&self.shared.watcher).end(job, ending, self.shared.start.elapsed());
        match outcome {
            Ok(sent) => {
                self.last_file_at = Instant::now();
                self.next_recap =
                    self.next_recap.min(self.last_file_at + self.longest_recap_wait());
                self.shared.account.sent(&sent, Some(&path))
            }
            Err(error) if is_news => self.shared.account.failed(&path, error),
            Err(_) => Ok(()),
        }
    }

    /// After a file, the wait of an idle sender is cut short, but not one that keeps to the share.
    fn longest_recap_wait(&self) -> Duration {
        /// The most that a recap has.
        const BITS: f64 = 8.0 * 20_000.0;
        Duration::from_secs_f64((BITS / self.arguments.rate / RECAP_SHARE).clamp(1.0, 1e6))
    }

    fn transmit(
        &mut self,
        sender: &mut Sender<'_>,
        job: &Job<File>,
        errand: Errand,
    ) -> Result<Sent, Error> {
        let name = name_of(&job.path).map_err(io::Error::other)?;
        let opened;
        let contents = match &job.bytes {
            Bytes::Copied(bytes) => Contents::Copied(bytes),
            Bytes::Pinned(file) => Contents::Open(file),
            Bytes::Named => {
                opened = disk::open(&self.shared.root.join(&job.path), &job.stamp)?;
                Contents::Open(opened.as_ref().ok_or(io::Error::from(GIVEN_WAY))?)
            }
        };
        let is_stopping = self.link.stop_flag();
        let source =
            Version { contents, stamp: job.stamp, content_type: content_type(&name), is_stopping };
        let is_last = !lock(&self.shared.watcher).is_repeated(&job.path);
        self.prepare(sender, job.stamp.length);
        self.next_break = Instant::now() + POLL;
        sender.send_file_with(&name, source, self.choices.clone(), is_last, |sender, datagram| {
            self.link.send(datagram)?;
            if errand != Errand::Repetition && Instant::now() >= self.next_break {
                self.take_break(sender, job, errand)?;
                self.next_break = Instant::now() + POLL;
            }
            Ok(())
        })
    }

    /// Lets what is more urgent go out between two datagrams of `current`.
    fn take_break(
        &mut self,
        sender: &mut Sender<'_>,
        current: &Job<File>,
        errand: Errand,
    ) -> io::Result<()> {
        self.do_chores(sender);
        while errand == Errand::OldFile && !self.link.is_stopping() {
            let mut watcher = lock(&self.shared.watcher);
            if watcher.is_outdated(current) {
                return Err(GIVEN_WAY.into());
            }
            let Some(job) = watcher.next_before(current, self.shared.start.elapsed()) else {
                break;
            };
            drop(watcher);
            if let Err(error) = self.send_job(sender, &job) {
                self.fatal = Some(error);
                return Err(ErrorKind::Other.into());
            }
        }
        Ok(())
    }

    /// Comes before anything that takes numbers. `length` is that of the file to be sent.
    fn prepare(&mut self, sender: &mut Sender<'_>, length: u64) {
        /// Repair and headers seldom multiply a file's bytes by more.
        const MOST_EXPANSION: f64 = 10.0;
        let queued = link::backlog(self.arguments) as f64;
        let seconds = 8.0 * (MOST_EXPANSION * length as f64 + queued) / self.arguments.rate;
        sender.set_expiry(seconds_since_1970_after(
            VALIDITY + Duration::from_secs_f64(seconds.min(1e9)),
        ));
        self.record.stay_ahead_of(sender.numbering());
    }
}

/// The kind of error that ends a job whose file has a newer version.
const GIVEN_WAY: ErrorKind = ErrorKind::StaleNetworkFileHandle;

fn is_like(file: &File, stamp: &Stamp) -> bool {
    file.metadata().is_ok_and(|metadata| disk::stamp(&metadata).is_like(stamp))
}

#[derive(Clone, Copy)]
enum Contents<'a> {
    Open(&'a File),
    Copied(&'a [u8]),
}

/// One version of a file, which stays the same one if another takes its name.
struct Version<'a> {
    contents: Contents<'a>,
    stamp: Stamp,
    content_type: &'static str,
    is_stopping: &'a AtomicBool,
}

trait Reader: Read + Seek {}

impl<T: Read + Seek> Reader for T {}

/// A large file takes seconds to hash, which a signal must be able to cut short.
struct Stoppable<'a> {
    reader: Box<dyn Reader + 'a>,
    is_stopping: &'a AtomicBool,
}

impl Read for Stoppable<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.is_stopping.load(Ordering::Relaxed) {
            return Err(ErrorKind::ConnectionAborted.into());
        }
        self.reader.read(buffer)
    }
}

impl Seek for Stoppable<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.reader.seek(to)
    }
}

impl<'a> Source for Version<'a> {
    type Reader = Stoppable<'a>;

    fn open(&mut self) -> io::Result<Self::Reader> {
        let reader: Box<dyn Reader> = match self.contents {
            Contents::Open(file) if is_like(file, &self.stamp) => Box::new(file),
            Contents::Open(_) => return Err(GIVEN_WAY.into()),
            Contents::Copied(bytes) => Box::new(Cursor::new(bytes)),
        };
        Ok(Stoppable { reader, is_stopping: self.is_stopping })
    }

    fn revision(&mut self) -> io::Result<u64> {
        Ok(matches!(self.contents, Contents::Open(file) if !is_like(file, &self.stamp)).into())
    }

    fn content_type(&self) -> Option<&str> {
        Some(self.content_type)
    }
}
