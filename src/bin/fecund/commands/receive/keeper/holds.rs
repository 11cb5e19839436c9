//! Holds back the files that must not be seen yet.

use std::path::PathBuf;
use std::time::Duration;

use super::super::super::send::playlist::Named;
use super::{Folder, Keeper};

/// A provisional file waits this long for packets that would belie its length.
const WAIT_FOR_DATA: Duration = Duration::from_secs(1);

/// The longest that playlists wait for one file that they name.
const WAIT_FOR_SEGMENT: Duration = Duration::from_secs(10);

/// A playlist waits only for this many of its last entries.
const AWAITED_ENTRIES: usize = 64;

/// Bounds on what waits, and on what is read of it.
pub(super) const MOST_HELD: usize = 1024;
const MOST_AWAITED: usize = 1 << 14;
pub(super) const LONGEST_PLAYLIST: u64 = 4 << 20;

/// What a file waits for.
pub(super) struct Hold {
    until: Duration,
    /// The files that it names.
    awaited: Vec<PathBuf>,
}

impl<D: Folder> Keeper<D> {
    /// A player skips a segment that is not there. So a playlist waits for the files that are held,
    /// and for those that it has `named` and that are still being fetched.
    pub(super) fn hold_for(
        &mut self,
        is_provisional: bool,
        is_playlist: bool,
        named: Option<Named>,
        now: Duration,
    ) -> Option<Hold> {
        let until = if is_provisional {
            now + WAIT_FOR_DATA
        } else if is_playlist {
            self.held.iter().map(|(_, hold)| hold.until).fold(now, Duration::max)
        } else {
            now
        };
        let awaited = named.map_or(Vec::new(), |named| self.awaited_by(&named, now));
        (until > now || !awaited.is_empty()).then_some(Hold { until, awaited })
    }

    fn awaited_by(&mut self, named: &Named, now: Duration) -> Vec<PathBuf> {
        if self.deadlines.len() > MOST_AWAITED {
            self.deadlines.clear();
        }
        let mut awaited = Vec::new();
        for path in named.latest(AWAITED_ENTRIES) {
            if !self.names.has_saved(path) && !self.folder.has(path) {
                let deadline =
                    *self.deadlines.entry(path.clone()).or_insert(now + WAIT_FOR_SEGMENT);
                awaited.extend((deadline > now).then(|| path.clone()));
            }
        }
        awaited
    }

    pub(super) fn drop_held(&mut self, location: &str) {
        self.held.retain(|(kept, _)| kept.label.location != location);
    }

    /// The file to save next. Playlists go last, and of those the newest.
    fn next_free(&self, now: Duration) -> Option<usize> {
        let is_awaited = |path: &PathBuf| {
            !self.names.has_saved(path) && self.deadlines.get(path).is_some_and(|&at| at > now)
        };
        let is_free = |hold: &Hold| hold.until <= now && !hold.awaited.iter().any(is_awaited);
        let other = self.held.iter().position(|(kept, hold)| !kept.is_playlist && is_free(hold));
        other.or_else(|| self.held.iter().rposition(|(_, hold)| is_free(hold)))
    }

    /// Saves what has waited long enough, in place of its older versions. At the end, `now` is the
    /// greatest time.
    pub(crate) fn release(&mut self, now: Duration) {
        while let Some(index) = self.next_free(now) {
            let newer = self.held.split_off(index + 1);
            let Some((kept, _)) = self.held.pop_back() else { return };
            self.drop_held(&kept.label.location);
            self.held.extend(newer);
            self.save(kept);
        }
    }

    pub(crate) fn holds_files(&self) -> bool {
        !self.held.is_empty()
    }
}
