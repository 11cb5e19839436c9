//! The files of a watched directory that wait to be sent, in the order in which they were finished.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// The longest that a file which is finished again and again is put off.
const LONGEST_DELAY: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(super) struct Waiting {
    pub(super) path: PathBuf,
    /// What the file was when it was found finished.
    pub(super) revision: u64,
    pub(super) since: Instant,
    due: Instant,
}

#[derive(Default)]
pub(super) struct Queue {
    by_place: BTreeMap<u64, Waiting>,
    places: HashMap<PathBuf, u64>,
    next_place: u64,
}

impl Queue {
    /// Puts a file last, to go after `delay`. One that is waiting loses its place, since its new
    /// contents may name the files that were finished meanwhile.
    pub(super) fn push(&mut self, path: &Path, revision: u64, delay: Duration, now: Instant) {
        let since = self.remove(path).map_or(now, |earlier| earlier.since);
        let due = (now + delay).min(since + LONGEST_DELAY.max(delay));
        self.next_place += 1;
        self.places.insert(path.into(), self.next_place);
        self.by_place.insert(self.next_place, Waiting { path: path.into(), revision, since, due });
    }

    pub(super) fn remove(&mut self, path: &Path) -> Option<Waiting> {
        self.by_place.remove(&self.places.remove(path)?)
    }

    pub(super) fn contains(&self, path: &Path) -> bool {
        self.places.contains_key(path)
    }

    /// The first file if it is due. No later one overtakes it.
    pub(super) fn pop(&mut self, now: Instant) -> Option<Waiting> {
        let first = self.by_place.first_entry().filter(|first| first.get().due <= now)?.remove();
        self.places.remove(&first.path);
        Some(first)
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &Path> {
        self.by_place.values().map(|waiting| waiting.path.as_path())
    }
}
