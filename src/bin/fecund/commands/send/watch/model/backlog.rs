//! What is done for files that come faster than they go.

use std::path::PathBuf;
use std::time::Duration;

use super::{Bytes, News, Tier, Tree, Watcher};

/// A file that has waited this long is held open, in case it is removed before its turn.
const PIN_AFTER: Duration = Duration::from_millis(200);

/// The names of lost files that are kept, to hold back the playlists that have them.
const MOST_LOST: usize = 4096;

/// The sender is behind if a new file has waited this long, or for this long after a playlist has.
const LAG: Duration = Duration::from_secs(5);

/// What waits to be sent.
#[derive(Clone, Copy, Default)]
pub(crate) struct Backlog {
    pub(crate) files: u64,
    pub(crate) bytes: u64,
    /// How long the first new file has waited.
    pub(crate) wait: Duration,
    /// Whether files come faster than they go.
    pub(crate) is_behind: bool,
}

impl<T: Tree> Watcher<T> {
    pub(super) fn pin_waiting(&mut self) {
        while self.queue.pins < self.tree.most_pins() {
            let next = self.queue.from(Tier::New, self.next_to_pin).next();
            let Some(job) = next.filter(|job| job.is_sure && self.now >= job.since + PIN_AFTER)
            else {
                return;
            };
            let position = job.position;
            self.next_to_pin = position.number + 1;
            if matches!(job.bytes, Bytes::Named)
                && let Some(pin) = self.tree.pin(&job.path, &job.stamp)
            {
                self.move_job(position, position, |job| job.bytes = Bytes::Pinned(pin));
            }
        }
    }

    pub(super) fn lose(&mut self, path: PathBuf) {
        if self.lost.len() == MOST_LOST {
            self.lost.clear();
        }
        self.lost.insert(path.clone());
        self.lost_files += 1;
        self.news.push(News::Lost(path));
    }

    /// When no more files can be held open, gives up all those that are gone. A live stream then has
    /// one gap, where it would otherwise lose a segment of every playlist.
    pub(super) fn catch_up(&mut self) {
        if self.queue.pins < self.tree.most_pins() {
            return;
        }
        let pinned =
            self.queue.tier(Tier::New).take_while(|job| job.position.number < self.next_to_pin);
        let gone = pinned.filter(|job| {
            matches!(job.bytes, Bytes::Pinned(_)) && !self.files.contains_key(&job.path)
        });
        for position in Vec::from_iter(gone.map(|job| job.position)) {
            if let Some(job) = self.queue.remove(position) {
                self.lose(job.path);
            }
        }
    }

    pub(crate) fn backlog(&self) -> Backlog {
        let first = self.queue.tier(Tier::New).next();
        let wait = first.map_or(Duration::ZERO, |job| self.now.saturating_sub(job.since));
        let has_lagged = self.lagged_at.is_some_and(|at| self.now < at + LAG);
        Backlog {
            files: self.queue.len() as u64,
            bytes: self.queue.bytes,
            wait,
            is_behind: wait > LAG || (has_lagged && first.is_some()),
        }
    }
}
