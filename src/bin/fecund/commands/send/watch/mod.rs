//! `fecund send --watch`: one thread keeps the model up to date, and another sends what it says.

mod disk;
mod hints;
mod model;
mod stream;
mod writers;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use fecund::OtiBuilder;
use fecund::flute::Sender;
use glob::{MatchOptions, Pattern};

use self::disk::Disk;
pub(super) use self::model::Backlog;
use self::model::{Matcher, News, Watcher};
use self::stream::Stream;
use super::account::Account;
use super::inputs::name_of;
use super::link::Link;
use super::numbering::Record;
use super::{Arguments, Dialect};
use crate::{failure, files, interrupt, text};

const POLL: Duration = Duration::from_millis(10);

/// Another directory may take the watched one's place within this time.
const LONGEST_ABSENCE: Duration = Duration::from_secs(5);

/// Of the files that are not sent at the end, this many are named in words.
const MOST_LINES: usize = 20;

/// What the two threads share.
struct Shared<'a> {
    root: &'a Path,
    start: Instant,
    watcher: Mutex<Watcher<Disk>>,
    /// The names of files that are gone, which the sender has yet to hear of.
    gone: Mutex<Vec<String>>,
    /// Set once everything has been compared after a signal, or the directory is gone.
    is_ending: AtomicBool,
    is_done: AtomicBool,
    account: &'a Account,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A pattern without a slash is for a file's own name, in any directory.
fn matcher(patterns: &[Pattern]) -> Matcher {
    let patterns = patterns.to_vec();
    let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
    Box::new(move |path| {
        patterns.iter().any(|pattern| {
            let own_name = path.file_name().filter(|_| !pattern.as_str().contains('/'));
            pattern.matches_path_with(own_name.map_or(path, Path::new), options)
        })
    })
}

/// No list of files can be hashed, so what names the stream is.
fn default_tsi(arguments: &Arguments, root: &PathBuf) -> u64 {
    let hash = blake3::hash(format!("{root:?} {:?}", arguments.base_url).as_bytes());
    let width = if arguments.profile == Dialect::ThreeGpp { 2 } else { 4 };
    hash.as_bytes()[..width].iter().fold(0, |tsi, &byte| tsi << 8 | u64::from(byte))
}

pub(super) fn run(
    arguments: &Arguments,
    root: &Path,
    sender: Sender<'static>,
    choices: &OtiBuilder,
) -> Result<()> {
    let shown = files::name(root);
    let resolved = fs::canonicalize(root).with_context(|| format!("cannot watch {shown}"))?;
    if !resolved.is_dir() {
        return Err(failure::usage(format!("--watch takes a directory, and {shown} is none")));
    }
    fs::read_dir(root).with_context(|| format!("cannot watch {shown}"))?;
    let tsi = arguments.tsi.map_or_else(|| default_tsi(arguments, &resolved), u64::from);
    let account = Account::new(arguments, None)?;
    let is_stopping = interrupt::stop_flag()?;
    let start = Instant::now();
    let disk = Disk::new(root, is_stopping.clone());
    let shared = Shared {
        root,
        start,
        watcher: Mutex::new(Watcher::new(disk, matcher(&arguments.repeat), Duration::ZERO)),
        gone: Mutex::default(),
        is_ending: AtomicBool::new(false),
        is_done: AtomicBool::new(false),
        account: &account,
    };

    let outcome = Link::run(arguments, &account, |link| {
        account.started(tsi, Some(&shown))?;
        let (record, numbering) = Record::open(tsi, arguments.to, 0, &account);
        let mut sender = sender.with_tsi(tsi).with_numbering(numbering);
        std::thread::scope(|scope| {
            scope.spawn(|| shared.keep_watching(&is_stopping));
            let outcome = Stream::new(arguments, choices, &shared, link, record).run(&mut sender);
            shared.is_done.store(true, Ordering::Relaxed);
            outcome
        })
    });
    let unsent = shared.conclude()?;
    account.summary(tsi, unsent)?;
    outcome?;
    if lock(&shared.watcher).tree.missing_since.is_some() {
        bail!("the watched directory was moved or removed");
    } else if unsent > 0 {
        bail!("not everything in {shown} was sent");
    }
    Ok(())
}

impl Shared<'_> {
    fn keep_watching(&self, is_stopping: &AtomicBool) {
        while !self.is_done.load(Ordering::Relaxed) {
            let mut watcher = lock(&self.watcher);
            let hints = watcher.tree.take_hints();
            let pause = if hints.is_empty() { POLL } else { POLL / 20 };
            watcher.tick(hints, self.start.elapsed());
            let is_gone =
                watcher.tree.missing_since.is_some_and(|at| at.elapsed() > LONGEST_ABSENCE);
            if (is_gone || is_stopping.load(Ordering::Relaxed))
                && !self.is_ending.load(Ordering::Relaxed)
            {
                watcher.compare_all(self.start.elapsed());
                self.is_ending.store(true, Ordering::Relaxed);
            }
            let backlog = watcher.backlog();
            drop(watcher);
            // If standard output fails, the sending thread finds that too, and ends the program.
            _ = self.tell_news();
            _ = self.account.backlog(&backlog);
            std::thread::sleep(pause);
        }
    }

    fn tell_news(&self) -> Result<()> {
        let mut watcher = lock(&self.watcher);
        let news = std::mem::take(&mut watcher.news);
        let warning = watcher.tree.warning.take();
        drop(watcher);
        if let Some(warning) = warning {
            self.account.note(warning);
        }
        for news in news {
            match news {
                News::Gone(path) => lock(&self.gone).extend(name_of(&path).ok()),
                News::Lost(path) => {
                    let reason = "it was removed before its turn came; raise --rate";
                    self.account.failed(&self.root.join(path), reason)?;
                }
                News::Unreadable(path, error) => {
                    self.account.failed(&self.root.join(path), error)?
                }
            }
        }
        Ok(())
    }

    /// Names what is not sent, and returns how many files have not gone out that should have.
    fn conclude(&self) -> Result<u64> {
        self.tell_news()?;
        let watcher = lock(&self.watcher);
        let unsent = watcher.unsent();
        for (index, &(path, is_open)) in unsent.iter().enumerate() {
            let path = self.root.join(path);
            self.account.unsent(&path, is_open)?;
            let shown = files::name(&path);
            match index {
                ..MOST_LINES if is_open => {
                    text::note(format_args!("{shown} is still open, and was not sent"))
                }
                ..MOST_LINES => text::error(format_args!("stopped before {shown} was sent")),
                MOST_LINES => text::error(format_args!("and {} more", unsent.len() - MOST_LINES)),
                _ => {}
            }
        }
        Ok(watcher.lost_files + unsent.iter().filter(|(_, is_open)| !is_open).count() as u64)
    }
}
