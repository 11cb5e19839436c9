//! The watched directory on the disk.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use super::super::inputs::revision;
use super::hints::Hints;
use super::model::{Found, Hint, Holders, Identity, Stamp, Tree};
use super::writers;
use crate::text;

/// The search for open files takes at most one part in this many of the time.
const SEARCH_SHARE: u32 = 10;

/// How long a walk may go on after a signal.
const LAST_WALK: Duration = Duration::from_millis(500);

pub(super) fn identity(metadata: &Metadata) -> Identity {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        (metadata.dev(), metadata.ino())
    }
    #[cfg(not(unix))]
    (0, since_1970(metadata.created().ok()).as_nanos() as u64)
}

fn since_1970(time: Option<SystemTime>) -> Duration {
    time.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok()).unwrap_or_default()
}

pub(super) fn stamp(metadata: &Metadata) -> Stamp {
    let modified = since_1970(metadata.modified().ok());
    #[cfg(unix)]
    let changed = {
        use std::os::unix::fs::MetadataExt;
        Duration::new(metadata.ctime().max(0) as u64, metadata.ctime_nsec() as u32)
    };
    #[cfg(not(unix))]
    let changed = modified;
    Stamp {
        identity: identity(metadata),
        length: metadata.len(),
        modified,
        revision: revision(metadata),
        age: since_1970(Some(SystemTime::now())).saturating_sub(changed),
    }
}

/// `None` if the file is no longer like its stamp.
pub(super) fn open(path: &Path, expected: &Stamp) -> io::Result<Option<File>> {
    let is_like = |metadata: Metadata| metadata.is_file() && stamp(&metadata).is_like(expected);
    // Opening a pipe that has taken its place would wait for ever.
    let opened = fs::symlink_metadata(path)
        .and_then(|metadata| is_like(metadata).then(|| File::open(path)).transpose());
    match opened {
        Err(error) if is_absence(&error) => Ok(None),
        opened => Ok(opened?.filter(|file| file.metadata().is_ok_and(is_like))),
    }
}

fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

pub(super) struct Disk {
    root: PathBuf,
    /// That of the directory which had the path at the last look.
    root_identity: Option<Identity>,
    pub(super) missing_since: Option<Instant>,
    hints: Option<Hints>,
    /// Why some directories have no hints, until that has been said.
    pub(super) warning: Option<String>,
    has_warned: bool,
    next_search: Instant,
    is_stopping: Arc<AtomicBool>,
    stopped_at: std::cell::OnceCell<Instant>,
}

impl Disk {
    pub(super) fn new(root: &Path, is_stopping: Arc<AtomicBool>) -> Self {
        let mut disk = Self {
            root: root.into(),
            root_identity: None,
            missing_since: None,
            hints: None,
            warning: None,
            has_warned: false,
            next_search: Instant::now(),
            is_stopping,
            stopped_at: Default::default(),
        };
        disk.take_hints();
        disk
    }

    /// If another directory has taken the watched one's place, that is watched from now on.
    pub(super) fn take_hints(&mut self) -> Vec<Hint> {
        let present = fs::metadata(&self.root).ok().filter(Metadata::is_dir);
        self.missing_since =
            present.is_none().then(|| self.missing_since.unwrap_or_else(Instant::now));
        let present = present.as_ref().map(identity);
        if std::mem::replace(&mut self.root_identity, present) != present {
            self.hints = Hints::new().inspect_err(|error| self.warn(error)).ok();
            return vec![Hint::Lost];
        }
        self.hints.as_mut().map_or(Vec::new(), Hints::take)
    }

    fn warn(&mut self, error: &io::Error) {
        if !std::mem::replace(&mut self.has_warned, true) {
            self.warning = Some(format!(
                "warning: the system does not tell of every change ({}), so some are found only by \
                 looking; raise fs.inotify.max_user_watches and fs.inotify.max_user_instances",
                text::printable(&error.to_string())
            ));
        }
    }
}

pub(super) struct Listing {
    directory: PathBuf,
    entries: fs::ReadDir,
}

impl Iterator for Listing {
    type Item = io::Result<PathBuf>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.entries.next()?.map(|entry| self.directory.join(entry.file_name())))
    }
}

impl Tree for Disk {
    type Pin = File;
    type Listing = Listing;

    fn look(&mut self, path: &Path) -> io::Result<Found> {
        // For the root the path ends in a slash, so that a symbolic link to it is followed.
        match fs::symlink_metadata(self.root.join(path)) {
            Ok(metadata) if metadata.is_file() => Ok(Found::File(stamp(&metadata))),
            Ok(metadata) if metadata.is_dir() => Ok(Found::Directory),
            Err(error) if !is_absence(&error) => Err(error),
            _ => Ok(Found::Nothing),
        }
    }

    fn list(&mut self, directory: &Path) -> io::Result<Listing> {
        // It is watched first, so that no file falls between.
        let watched =
            self.hints.as_mut().map_or(Ok(()), |hints| hints.watch(&self.root, directory));
        let entries = fs::read_dir(self.root.join(directory))?;
        if let Some(error) = watched.err().filter(|error| !is_absence(error)) {
            self.warn(&error);
        }
        Ok(Listing { directory: directory.into(), entries })
    }

    fn read(&mut self, path: &Path, expected: &Stamp) -> Option<Vec<u8>> {
        let file = self.pin(path, expected)?;
        let mut bytes = Vec::new();
        (&file).take(expected.length).read_to_end(&mut bytes).ok()?;
        stamp(&file.metadata().ok()?).is_like(expected).then_some(bytes)
    }

    fn pin(&mut self, path: &Path, expected: &Stamp) -> Option<File> {
        open(&self.root.join(path), expected).ok()?
    }

    fn most_pins(&self) -> usize {
        #[cfg(target_os = "linux")]
        let descriptors = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        #[cfg(not(target_os = "linux"))]
        let descriptors = Some(256);
        (descriptors.unwrap_or(u64::MAX) / 4).min(256) as usize
    }

    fn holders(&mut self) -> Option<Holders> {
        let start = Instant::now();
        let holders = (start >= self.next_search).then(|| writers::holders(&self.root))?;
        self.next_search = start + (SEARCH_SHARE * start.elapsed()).min(Duration::from_millis(500));
        Some(holders)
    }

    fn is_out_of_time(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
            && self.stopped_at.get_or_init(Instant::now).elapsed() > LAST_WALK
    }
}
