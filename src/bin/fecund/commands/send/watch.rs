//! `fecund send --watch`

use std::cell::LazyCell;
use std::collections::HashSet;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail};
use fecund::OtiBuilder;
use fecund::flute::{Error, Sender};
use indicatif::ProgressBar;
use notify::event::{AccessKind, AccessMode, CreateKind, ModifyKind, RenameMode};
use notify::{Event, EventKind, RecursiveMode, Watcher};
use walkdir::WalkDir;

use super::inputs::{Opened, content_type, name_below, revision};
use super::link::{self, Link};
use super::queue::{Queue, Waiting};
use super::writers::files_being_written;
use super::{Arguments, Dialect, explain, seconds_since_1970_after};
use crate::{failure, files, text};

/// A finished file waits this long, so that the news of all that was finished before it is in, and
/// so that one which is only written to be renamed goes out under its final name.
const SETTLE: Duration = Duration::from_millis(50);

/// A file that was not seen to be closed counts as finished if it then stays as it is for this long.
const QUIET: Duration = Duration::from_millis(500);

const POLL: Duration = Duration::from_millis(10);

/// How long an FDT instance outlives its file's last packet.
const VALIDITY: Duration = Duration::from_secs(60);

/// After the last file for a while, its entry is repeated this often and this far apart.
const REMINDERS: u32 = 5;
const REMINDER_INTERVAL: Duration = Duration::from_secs(1);

/// What the watching thread has found.
#[derive(Default)]
struct News {
    queue: Queue,
    /// Directories to look through, each with when it appeared and how recent a file must be.
    scans: Vec<(PathBuf, Instant, Option<SystemTime>)>,
    /// When the last event came that followed no lost ones.
    heard_at: Option<SystemTime>,
    /// Files that did not go out, and parts of the tree that cannot be watched.
    lost: u64,
}

fn lock(news: &Mutex<News>) -> MutexGuard<'_, News> {
    news.lock().unwrap_or_else(PoisonError::into_inner)
}

impl News {
    fn lose(&mut self, what: impl std::fmt::Display) {
        text::error(what);
        self.lost += 1;
    }

    fn take(&mut self, root: &Path, event: notify::Result<Event>) {
        let event = match event {
            Ok(event) if event.need_rescan() => {
                text::note(
                    "changes came faster than they could be followed; looking through the directory",
                );
                let since = self.heard_at.map(|time| time - VALIDITY);
                return self.scans.push((root.into(), Instant::now(), since));
            }
            Ok(event) => event,
            Err(error) if matches!(error.kind, notify::ErrorKind::MaxFilesWatch) => {
                return self.lose(format_args!("{error}; raise fs.inotify.max_user_watches"));
            }
            Err(error) => return self.lose(format_args!("cannot watch: {error}")),
        };
        self.heard_at = Some(SystemTime::now());
        // Only Linux tells when a writer closes a file.
        let tells_closing = cfg!(target_os = "linux");
        for path in &event.paths {
            match event.kind {
                EventKind::Access(AccessKind::Close(AccessMode::Write))
                | EventKind::Modify(ModifyKind::Name(RenameMode::To)) => self.look_at(path, SETTLE),
                EventKind::Modify(ModifyKind::Name(RenameMode::Both)) | EventKind::Access(_) => {}
                EventKind::Modify(ModifyKind::Name(RenameMode::From)) => {
                    _ = self.queue.remove(path)
                }
                EventKind::Remove(_) if path == root => {
                    self.lose("the watched directory was removed")
                }
                EventKind::Remove(_) => {
                    self.queue.remove(path).into_iter().for_each(|gone| self.miss(&gone))
                }
                EventKind::Create(CreateKind::Folder) => self.look_at(path, QUIET),
                EventKind::Create(_) if is_hard_link(path) => self.look_at(path, SETTLE),
                EventKind::Modify(ModifyKind::Data(_)) if tells_closing => {
                    _ = self.queue.remove(path)
                }
                // Its times or its mode have been set, as by `cp -p`.
                EventKind::Modify(_) if self.queue.contains(path) && tells_closing => {
                    self.look_at(path, SETTLE)
                }
                _ if tells_closing => {}
                _ => self.look_at(path, QUIET),
            }
        }
    }

    fn look_at(&mut self, path: &Path, delay: Duration) {
        match fs::symlink_metadata(path) {
            Ok(metadata) if metadata.is_file() => {
                self.queue.push(path, revision(&metadata), delay, Instant::now())
            }
            Ok(metadata) if metadata.is_dir() => {
                self.scans.push((path.into(), Instant::now(), None))
            }
            _ => _ = self.queue.remove(path),
        }
    }

    /// One that went again at once was a temporary file.
    fn miss(&mut self, gone: &Waiting) {
        if gone.since.elapsed() > QUIET {
            let name = files::name(&gone.path);
            self.lose(format_args!("{name} was removed before its turn came; raise --rate"));
        }
    }
}

/// A further name for a file is never opened, and so never closed.
fn is_hard_link(path: &Path) -> bool {
    #[cfg(unix)]
    return fs::symlink_metadata(path)
        .is_ok_and(|own| std::os::unix::fs::MetadataExt::nlink(&own) > 1);
    #[cfg(not(unix))]
    path.is_file()
}

/// Queues the files of a directory that was not watched while they were written, the oldest first.
/// Those that are `still_open` are queued when they are closed.
fn scan(
    news: &Mutex<News>,
    directory: &Path,
    since: Option<SystemTime>,
    still_open: &LazyCell<HashSet<PathBuf>>,
) {
    let mut found = Vec::new();
    for entry in WalkDir::new(directory) {
        match entry.and_then(|entry| Ok((entry.metadata()?, entry.into_path()))) {
            Ok((metadata, path)) if metadata.is_file() && changed_at(&metadata) >= since => {
                // A playlist that was written in the same tick of the clock is taken to be later.
                let is_playlist = path.extension().is_some_and(|own| own == "m3u8" || own == "mpd");
                found.push((metadata.modified().ok(), is_playlist, path, revision(&metadata)));
            }
            Err(error)
                if error.io_error().is_none_or(|error| error.kind() != ErrorKind::NotFound) =>
            {
                lock(news).lose(format_args!("cannot look through a directory: {error}"));
            }
            _ => {}
        }
    }
    found.retain(|(_, _, path, _)| !still_open.contains(path));
    found.sort_unstable();
    let (news, now) = (&mut *lock(news), Instant::now());
    // What has been finished since is newer than all of these.
    let newer = Vec::from_iter(news.queue.paths().map(PathBuf::from));
    for (modified, _, path, revision) in
        found.into_iter().filter(|(_, _, path, _)| !news.queue.contains(path)).collect::<Vec<_>>()
    {
        let age = modified.and_then(|time| time.elapsed().ok()).unwrap_or_default();
        news.queue.push(&path, revision, QUIET.saturating_sub(age), now);
    }
    newer.iter().for_each(|path| news.look_at(path, SETTLE));
}

fn changed_at(metadata: &fs::Metadata) -> Option<SystemTime> {
    #[cfg(unix)]
    return Some(
        SystemTime::UNIX_EPOCH
            + Duration::from_secs(std::os::unix::fs::MetadataExt::ctime(metadata).try_into().ok()?),
    );
    #[cfg(not(unix))]
    metadata.modified().ok()
}

/// The next file that is due, after any directory that has appeared before it.
fn next_due(news: &Mutex<News>) -> Option<Waiting> {
    // A new directory is looked through only once it is watched, so that no file falls between.
    let scans = Vec::from_iter(lock(news).scans.extract_if(.., |(_, at, _)| at.elapsed() > SETTLE));
    let still_open = LazyCell::new(files_being_written as fn() -> _);
    scans.iter().for_each(|(directory, _, since)| scan(news, directory, *since, &still_open));
    let news = &mut *lock(news);
    let horizon = news.scans.first().map_or_else(Instant::now, |&(_, at, _)| at + SETTLE / 2);
    news.queue.pop(horizon.min(Instant::now()))
}

pub(super) fn run(
    arguments: &Arguments,
    directory: &Path,
    mut sender: Sender<'_>,
    choices: &OtiBuilder,
) -> Result<()> {
    let context = || format!("cannot watch {}", files::name(directory));
    let root = fs::canonicalize(directory).with_context(context)?;
    if !root.is_dir() {
        return Err(failure::usage(format!(
            "--watch takes a directory, and {} is none",
            files::name(directory)
        )));
    }
    if arguments.tsi.is_none() {
        // No list of files can be hashed, so what names the stream is.
        let hash = blake3::hash(format!("{root:?} {:?}", arguments.base_url).as_bytes());
        let width = if arguments.profile == Dialect::ThreeGpp { 2 } else { 4 };
        sender = sender.with_tsi(
            hash.as_bytes()[..width].iter().fold(0, |tsi, &byte| tsi << 8 | u64::from(byte)),
        );
    }
    let news = Arc::new(Mutex::new(News::default()));
    let (own_news, own_root) = (news.clone(), root.clone());
    let take = move |event| lock(&own_news).take(&own_root, event);
    let config = notify::Config::default().with_follow_symlinks(false);
    let mut watcher = notify::RecommendedWatcher::new(take, config).with_context(context)?;
    watcher.watch(&root, RecursiveMode::Recursive).with_context(context)?;
    scan(&news, &root, None, &LazyCell::new(files_being_written));
    // A directory that is made in its place is not watched.
    let watched = fs::metadata(&root).with_context(context)?;
    let is_in_place = || {
        fs::metadata(&root).is_ok_and(|now| cfg!(not(unix)) || files::is_same_file(&watched, &now))
    };

    Link::run(arguments, &ProgressBar::hidden(), |link| {
        text::note(format_args!("watching {} with TSI {}", files::name(directory), sender.tsi()));
        let (mut idle_since, mut reminders) = (Instant::now(), 0);
        while !link.is_stopping() && is_in_place() {
            if let Some(waiting) = next_due(&news) {
                if send(arguments, &root, &waiting, (&mut sender, choices), link, &news)? {
                    (idle_since, reminders) = (Instant::now(), REMINDERS);
                }
                continue;
            }
            if reminders > 0 && idle_since.elapsed() > REMINDER_INTERVAL {
                (idle_since, reminders) = (Instant::now(), reminders - 1);
                _ = sender.send_reminder(|datagram| link.send(datagram));
            }
            link.flush()?;
            std::thread::sleep(POLL);
        }
        sender.set_expiry(expiry(arguments, 0));
        link.close(&mut sender)
    })?;
    drop(watcher);
    let news = &mut *lock(&news);
    for path in Vec::from_iter(news.queue.paths().map(files::name)) {
        news.lose(format_args!("stopped before {path} was sent"));
    }
    if news.lost == 0 && !is_in_place() {
        news.lose("the watched directory was moved or removed");
    }
    if news.lost > 0 {
        bail!("not everything in {} was sent", files::name(directory));
    }
    Ok(())
}

/// When the instance of a file that is sent now may expire.
fn expiry(arguments: &Arguments, length: u64) -> u64 {
    /// Repair and headers seldom multiply a file's bytes by more.
    const MOST_EXPANSION: f64 = 10.0;
    let bits = 8.0 * (MOST_EXPANSION * length as f64 + link::backlog(arguments.rate) as f64);
    seconds_since_1970_after(VALIDITY + Duration::from_secs_f64((bits / arguments.rate).min(1e9)))
}

/// Returns whether the file went out. Only what concerns every file is an error.
fn send(
    arguments: &Arguments,
    root: &Path,
    waiting: &Waiting,
    (sender, choices): (&mut Sender<'_>, &OtiBuilder),
    link: &mut Link<'_>,
    news: &Mutex<News>,
) -> Result<bool> {
    let (path, shown) = (&waiting.path, files::name(&waiting.path));
    let is_as_found = |metadata: fs::Metadata| revision(&metadata) == waiting.revision;
    let opened = fs::symlink_metadata(path)
        .and_then(|found| is_as_found(found).then(|| File::open(path)).transpose());
    let file = match opened {
        Ok(Some(file)) if file.metadata().is_ok_and(is_as_found) => file,
        Ok(_) => {
            // Its writer's own event may be behind others, whose files must go first.
            lock(news).look_at(path, QUIET);
            return Ok(false);
        }
        Err(error) if error.kind() == ErrorKind::NotFound => {
            lock(news).miss(waiting);
            return Ok(false);
        }
        Err(error) => {
            lock(news).lose(format_args!("cannot send {shown}: {error}"));
            return Ok(false);
        }
    };
    sender.set_expiry(expiry(arguments, file.metadata()?.len()));
    let outcome = name_below(root, path).and_then(|name| {
        let source = Opened { file, content_type: content_type(&name) };
        Ok(sender.send_file(&name, source, choices.clone(), |datagram| link.send(datagram))?)
    });
    let Err(error) = outcome else { return Ok(true) };
    let has_changed = fs::symlink_metadata(path).is_ok_and(|metadata| !is_as_found(metadata));
    match error.downcast() {
        Ok(Error::Io(error)) if error.kind() == ErrorKind::BrokenPipe => return Err(error.into()),
        _ if link.is_stopping() => {
            lock(news).lose(format_args!("stopped while {shown} was being sent"))
        }
        _ if has_changed => text::note(format_args!(
            "{shown} changed while it was being sent, and goes out again when it is finished"
        )),
        Ok(error) => {
            lock(news).lose(format_args!("{:#}", explain(error, &format!("cannot send {shown}"))))
        }
        Err(error) => lock(news).lose(format_args!("cannot send {shown}: {error}")),
    }
    Ok(false)
}
