//! Tells when a directory has been moved or removed, even if another has taken its place.

use std::path::{Path, PathBuf};
use std::{fs, io};

pub(super) struct Anchor {
    path: PathBuf,
    identity: (u64, u64),
    /// While it is open, no new directory gets the same identity.
    _handle: Option<fs::File>,
}

#[cfg(unix)]
fn identity(directory: &fs::Metadata) -> (u64, u64) {
    use std::os::unix::fs::MetadataExt;
    (directory.dev(), directory.ino())
}

/// Only its absence can be seen here.
#[cfg(not(unix))]
fn identity(_: &fs::Metadata) -> (u64, u64) {
    (0, 0)
}

impl Anchor {
    pub(super) fn new(path: &Path) -> io::Result<Self> {
        let handle = fs::File::open(path).ok();
        let metadata = handle.as_ref().map_or_else(|| fs::metadata(path), fs::File::metadata)?;
        Ok(Self { path: path.into(), identity: identity(&metadata), _handle: handle })
    }

    /// A file server that fails for a moment has not lost the directory.
    pub(super) fn is_lost(&self) -> bool {
        use io::ErrorKind::{NotADirectory, NotFound, StaleNetworkFileHandle};
        match fs::metadata(&self.path) {
            Ok(metadata) => identity(&metadata) != self.identity,
            Err(error) => matches!(error.kind(), NotFound | NotADirectory | StaleNetworkFileHandle),
        }
    }
}
