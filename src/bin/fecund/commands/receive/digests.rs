//! The MD5s of files that are in the directory already. Each file is read once however often it is
//! asked for, and a little at a time, so that the receiver goes on with its work.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use md5::{Digest as _, Md5};

use super::super::send::revision;
use super::keeper::Digest;

const MOST_REMEMBERED: usize = 200_000;

/// A file that is partly read.
struct Reading {
    path: PathBuf,
    revision: u64,
    file: File,
    md5: Md5,
}

pub(super) struct Digests {
    /// Each with the revision of the file that it is of.
    known: HashMap<PathBuf, (u64, Digest)>,
    reading: Option<Reading>,
    deadline: Instant,
}

impl Digests {
    pub(super) fn new() -> Self {
        Self { known: HashMap::new(), reading: None, deadline: Instant::now() }
    }

    /// Lets the calls from now on read for this long in all.
    pub(super) fn allow(&mut self, time: Duration) {
        self.deadline = Instant::now() + time;
    }

    /// For a file that is replaced, perhaps within one tick of the clock.
    pub(super) fn forget(&mut self, path: &Path) {
        self.known.remove(path);
        self.reading.take_if(|reading| reading.path == path);
    }

    pub(super) fn get(&mut self, path: PathBuf, length: Option<u64>) -> Digest {
        let fits = |metadata: &fs::Metadata| {
            metadata.is_file() && length.is_none_or(|len| len == metadata.len())
        };
        let Some(metadata) = fs::symlink_metadata(&path).ok().filter(fits) else {
            return Digest::Absent;
        };
        let revision = revision(&metadata);
        loop {
            match self.known.get(&path) {
                Some(&(own, digest)) if own == revision => return digest,
                _ if Instant::now() >= self.deadline => return Digest::Unknown,
                _ if self.reading.is_some() => self.read_on(),
                _ => {
                    let Ok(file) = File::open(&path) else { return Digest::Absent };
                    self.reading =
                        Some(Reading { path: path.clone(), revision, file, md5: Md5::new() });
                }
            }
        }
    }

    fn read_on(&mut self) {
        let Some(mut reading) = self.reading.take() else { return };
        let mut buffer = [0; 1 << 16];
        let digest = match reading.file.read(&mut buffer) {
            Ok(0) => Digest::Known(reading.md5.finalize().into()),
            Err(error) if error.kind() != io::ErrorKind::Interrupted => Digest::Absent,
            outcome => {
                reading.md5.update(&buffer[..outcome.unwrap_or(0)]);
                self.reading = Some(reading);
                return;
            }
        };
        if self.known.len() == MOST_REMEMBERED {
            self.known.clear();
        }
        self.known.insert(reading.path, (reading.revision, digest));
    }
}
