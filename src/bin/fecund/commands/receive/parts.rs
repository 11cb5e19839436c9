//! The hidden files in which objects are put together.
//!
//! There may be more of them than a process can have open, so each is opened as it is used. A lock
//! file shows other processes that their owner is alive.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tempfile::{NamedTempFile, TempPath};

use crate::files::{HIDDEN_PREFIX, PART_SUFFIX};

const LOCK_SUFFIX: &str = ".lock";

const MOST_OPEN: usize = 16;

#[derive(Clone)]
pub(super) struct Parts(Arc<Mutex<Shared>>);

struct Shared {
    directory: PathBuf,
    /// The parts are named after it.
    lock: Option<NamedTempFile>,
    made: u64,
    alive: u64,
    /// By their numbers, the most recently used last.
    open: VecDeque<(u64, File)>,
}

impl Parts {
    /// Makes the directory if need be, and clears what killed processes have left in it.
    pub(super) fn new(directory: &Path) -> io::Result<Self> {
        fs::create_dir_all(directory)?;
        clear_leftovers(directory);
        let shared = Shared {
            directory: directory.into(),
            lock: None,
            made: 0,
            alive: 0,
            open: VecDeque::new(),
        };
        let parts = Self(Arc::new(Mutex::new(shared)));
        drop(parts.create()?);
        parts.tidy();
        Ok(parts)
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn create(&self) -> io::Result<Part> {
        let shared = &mut *self.shared();
        let lock = shared.lock.take().map_or_else(|| make_lock(&shared.directory), Ok)?;
        let mut name = shared.lock.insert(lock).path().with_extension("").into_os_string();
        shared.made += 1;
        name.push(format!("-{}{PART_SUFFIX}", shared.made));
        let file = File::options().read(true).write(true).create_new(true).open(&name)?;
        let path = Some(TempPath::try_from_path(name)?);
        shared.keep_open(shared.made, file);
        shared.alive += 1;
        Ok(Part { parts: self.clone(), number: shared.made, path, position: 0 })
    }

    /// Makes the directory again after it has gone, and returns whether any part went with it.
    pub(super) fn renew(&self) -> io::Result<bool> {
        let shared = &mut *self.shared();
        shared.lock = None;
        fs::create_dir_all(&shared.directory)?;
        Ok(shared.alive > 0)
    }

    /// Removes the lock file, if there is no part for it to guard.
    pub(super) fn tidy(&self) {
        let shared = &mut *self.shared();
        shared.lock.take_if(|_| shared.alive == 0);
    }
}

impl Shared {
    fn keep_open(&mut self, number: u64, file: File) {
        if self.open.len() == MOST_OPEN {
            self.open.pop_front();
        }
        self.open.push_back((number, file));
    }

    fn take_open(&mut self, number: u64) -> Option<File> {
        let index = self.open.iter().rposition(|(open_number, _)| *open_number == number)?;
        self.open.remove(index).map(|(_, file)| file)
    }
}

fn make_lock(directory: &Path) -> io::Result<NamedTempFile> {
    loop {
        let lock = tempfile::Builder::new()
            .prefix(HIDDEN_PREFIX)
            .suffix(LOCK_SUFFIX)
            .tempfile_in(directory)?;
        // Where a file system has no locks, nothing is cleared either.
        _ = lock.as_file().lock();
        // Until it was locked, it looked like a leftover.
        if lock.path().exists() {
            return Ok(lock);
        }
    }
}

fn clear_leftovers(directory: &Path) {
    for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let path = entry.path();
        let Some(rest) = name.to_str().and_then(|name| name.strip_prefix(HIDDEN_PREFIX)) else {
            continue;
        };
        let is_ours = rest.ends_with(PART_SUFFIX) || rest.ends_with(LOCK_SUFFIX);
        if !is_ours || !entry.file_type().is_ok_and(|kind| kind.is_file()) {
            continue;
        }
        // Any other temporary file of ours is its own lock.
        let owner = rest
            .split_once('-')
            .map(|(owner, _)| directory.join(format!("{HIDDEN_PREFIX}{owner}{LOCK_SUFFIX}")));
        let Ok(lock) = File::open(owner.as_ref().filter(|lock| lock.exists()).unwrap_or(&path))
        else {
            continue;
        };
        if lock.try_lock().is_ok() && (owner.is_some() || !is_open_elsewhere(&path)) {
            _ = fs::remove_file(&path);
        }
    }
}

/// The first release of this program took no locks. Only Linux can tell what it has open.
fn is_open_elsewhere(path: &Path) -> bool {
    let path = fs::canonicalize(path).ok();
    crate::files::processes::open_files().any(|(process, link)| {
        process != std::process::id() && fs::read_link(link.path()).ok() == path
    })
}

/// A file that goes away unless it is given a name.
pub(super) struct Part {
    parts: Parts,
    number: u64,
    path: Option<TempPath>,
    position: u64,
}

impl Part {
    /// Does a job on the file, from this part's position on.
    fn with_file<R>(&mut self, job: impl FnOnce(&mut File) -> io::Result<R>) -> io::Result<R> {
        let shared = &mut *self.parts.shared();
        let reopen = || {
            let mut file = File::options()
                .read(true)
                .write(true)
                .open(self.path.as_ref().ok_or(io::ErrorKind::NotFound)?)?;
            file.seek(SeekFrom::Start(self.position)).map(|_| file)
        };
        let mut file = shared.take_open(self.number).map_or_else(reopen, Ok)?;
        let result = job(&mut file)?;
        shared.keep_open(self.number, file);
        Ok(result)
    }

    pub(super) fn len(&mut self) -> io::Result<u64> {
        self.with_file(|file| Ok(file.metadata()?.len()))
    }

    pub(super) fn sync(&mut self) -> io::Result<()> {
        self.with_file(|file| file.sync_all())
    }

    pub(super) fn persist(mut self, path: &Path, force: bool) -> io::Result<()> {
        self.parts.shared().take_open(self.number);
        let own = self.path.take().ok_or(io::ErrorKind::NotFound)?;
        Ok(if force { own.persist(path) } else { own.persist_noclobber(path) }?)
    }
}

impl Drop for Part {
    fn drop(&mut self) {
        let shared = &mut *self.parts.shared();
        shared.take_open(self.number);
        self.path = None;
        shared.alive -= 1;
    }
}

impl Read for Part {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.with_file(|file| file.read(buffer)).inspect(|&len| self.position += len as u64)
    }
}

impl Write for Part {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with_file(|file| file.write(bytes)).inspect(|&len| self.position += len as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Part {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        if to != SeekFrom::Start(self.position) {
            self.position = self.with_file(|file| file.seek(to))?;
        }
        Ok(self.position)
    }
}
