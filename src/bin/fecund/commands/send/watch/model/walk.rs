//! Goes through a directory and those below it, one entry at a time.

use std::io;
use std::path::{Path, PathBuf};

use super::tree::{Found, Stamp, Tree};

pub(super) enum Step {
    File(PathBuf, Stamp),
    /// A directory has been opened, or something has been passed over.
    Other,
    Unreadable(PathBuf, io::Error),
}

pub(super) struct Walk<T: Tree> {
    ahead: Vec<PathBuf>,
    open: Option<(PathBuf, T::Listing)>,
}

impl<T: Tree> Walk<T> {
    pub(super) fn new(directory: &Path) -> Self {
        Self { ahead: vec![directory.into()], open: None }
    }

    pub(super) fn step(&mut self, tree: &mut T) -> Option<Step> {
        let unreadable = |path: PathBuf, error: io::Error| match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => Step::Other,
            _ => Step::Unreadable(path, error),
        };
        let Some((directory, listing)) = &mut self.open else {
            let directory = self.ahead.pop()?;
            match tree.list(&directory) {
                Ok(listing) => self.open = Some((directory, listing)),
                Err(error) => return Some(unreadable(directory, error)),
            }
            return Some(Step::Other);
        };
        let path = match listing.next() {
            Some(Ok(path)) => path,
            end => {
                let directory = std::mem::take(directory);
                self.open = None;
                let error = end.and_then(Result::err);
                return Some(error.map_or(Step::Other, |error| unreadable(directory, error)));
            }
        };
        Some(match tree.look(&path) {
            Ok(Found::File(stamp)) => Step::File(path, stamp),
            Ok(Found::Directory) => {
                self.ahead.push(path);
                Step::Other
            }
            Ok(Found::Nothing) => Step::Other,
            Err(error) => unreadable(path, error),
        })
    }
}
