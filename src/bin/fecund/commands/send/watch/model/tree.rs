//! What the watcher needs to know of a directory. Paths are relative to it.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The device and the inode.
pub(crate) type Identity = (u64, u64);

/// What a file is at one time.
#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    pub(crate) identity: Identity,
    pub(crate) length: u64,
    /// Since 1970.
    pub(crate) modified: Duration,
    /// A number that differs after any change, even one that sets `modified` back.
    pub(crate) revision: u64,
    /// The time since that change.
    pub(crate) age: Duration,
}

impl Stamp {
    /// Whether nothing shows a change but `revision`, which a new mode or link moves too.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        (self.identity, self.length, self.modified)
            == (other.identity, other.length, other.modified)
    }
}

pub(crate) enum Found {
    File(Stamp),
    Directory,
    /// Or something that is not sent, such as a symbolic link.
    Nothing,
}

/// The files that processes have open, as far as the system shows them.
#[derive(Default)]
pub(crate) struct Holders {
    pub(crate) written: HashSet<Identity>,
    /// How often each is open for reading only.
    pub(crate) readers: HashMap<PathBuf, u32>,
}

pub(crate) trait Tree {
    /// An open file, which can be read even after it is removed.
    type Pin;
    type Listing: Iterator<Item = io::Result<PathBuf>>;

    fn look(&mut self, path: &Path) -> io::Result<Found>;
    /// Whether a walk would come to it, which one does not through a symbolic link.
    fn is_reachable(&mut self, path: &Path) -> bool {
        let mut above = path.ancestors().skip(1);
        above.all(|directory| matches!(self.look(directory), Ok(Found::Directory)))
    }

    /// There are hints for the directory from now on, if the system gives any.
    fn list(&mut self, directory: &Path) -> io::Result<Self::Listing>;
    /// `None` unless it is still like its stamp, as for `pin`.
    fn read(&mut self, path: &Path, stamp: &Stamp) -> Option<Vec<u8>>;
    fn pin(&mut self, path: &Path, stamp: &Stamp) -> Option<Self::Pin>;
    fn most_pins(&self) -> usize;
    /// `None` if it is too soon after the last search.
    fn holders(&mut self) -> Option<Holders>;
    /// Whether a long walk must end, because the program does.
    fn is_out_of_time(&self) -> bool;
}

/// A reason to look at a path. Any number of them may be lost.
pub(crate) enum Hint {
    Opened(PathBuf),
    Written(PathBuf),
    Closed {
        path: PathBuf,
        by_writer: bool,
    },
    /// It has appeared or gone, or has new times or a new mode.
    Changed(PathBuf),
    Renamed {
        from: PathBuf,
        to: PathBuf,
    },
    /// Hints have been lost.
    Lost,
}
