//! Holds back the files that must not be seen yet.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use fecund::flute::Receiver;

use super::super::super::send::playlist::Named;
use super::{Folder, Keeper};

/// An empty file without an MD5 waits this long for data that would belie its FDT entry.
pub(super) const WAIT_FOR_DATA: Duration = Duration::from_secs(1);

/// The longest that playlists wait for one file that they name.
const WAIT_FOR_SEGMENT: Duration = Duration::from_secs(10);

/// A playlist waits only for this many of its last entries.
const AWAITED_ENTRIES: usize = 64;

/// Bounds on what waits, and on what is read of it.
pub(super) const MOST_HELD: usize = 1024;
const MOST_AWAITED: usize = 1 << 14;
pub(super) const LONGEST_PLAYLIST: u64 = 4 << 20;

pub(super) enum Hold {
    /// For data, until this time.
    Empty(Duration),
    /// For these files, which it names.
    Playlist(Vec<PathBuf>),
}

impl<D: Folder> Keeper<D> {
    /// A player skips a segment that is not there, so it must not learn of one that is still being
    /// fetched.
    pub(super) fn hold_for(&mut self, named: &Named, now: Duration) -> Option<Hold> {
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
        (!awaited.is_empty()).then_some(Hold::Playlist(awaited))
    }

    pub(super) fn drop_held(&mut self, location: &str) {
        self.held.retain(|(kept, _)| kept.label.location != location);
    }

    /// Saves the newest version of each playlist that has waited long enough, in place of the older
    /// ones.
    pub(super) fn release_playlists(&mut self, now: Duration) {
        loop {
            let is_awaited = |path: &PathBuf| {
                !self.names.has_saved(path) && self.deadlines.get(path).is_some_and(|&at| at > now)
            };
            let is_free = |(_, hold): &(_, Hold)| matches!(hold, Hold::Playlist(awaited) if !awaited.iter().any(is_awaited));
            let Some(index) = self.held.iter().rposition(is_free) else { return };
            let newer = self.held.split_off(index + 1);
            let Some((kept, _)) = self.held.pop_back() else { return };
            self.drop_held(&kept.label.location);
            self.held.extend(newer);
            self.save(kept);
        }
    }

    /// Saves what has waited long enough. At the end, `now` is the greatest time.
    pub(crate) fn release(&mut self, receiver: &Receiver<D::File>, now: Duration) {
        let is_due = |hold: &Hold| matches!(hold, Hold::Empty(until) if *until <= now);
        if self.held.iter().any(|(_, hold)| is_due(hold)) {
            let pending = receiver.pending().into_iter();
            let belied = HashSet::<_>::from_iter(pending.map(|own| (own.source, own.tsi, own.toi)));
            for (kept, hold) in std::mem::take(&mut self.held) {
                if !is_due(&hold) {
                    self.held.push_back((kept, hold));
                } else if !belied.contains(&(kept.label.source, kept.label.tsi, kept.label.toi)) {
                    self.drop_held(&kept.label.location);
                    self.save(kept);
                }
            }
        }
        self.release_playlists(now);
    }

    pub(crate) fn holds_files(&self) -> bool {
        !self.held.is_empty()
    }
}
