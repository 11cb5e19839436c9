//! Compares what is at one path with what is known of it.

use std::io;
use std::path::Path;
use std::time::Duration;

use super::{Found, RETRY, Stamp, State, Tier, Tree, Watcher};

impl<T: Tree> Watcher<T> {
    /// `wait` is how long a file that differs must stay the same.
    pub(super) fn compare(&mut self, path: &Path, wait: Duration) {
        let found = self.tree.look(path);
        self.compare_found(path, found, wait);
    }

    pub(super) fn compare_found(&mut self, path: &Path, found: io::Result<Found>, wait: Duration) {
        match found {
            Ok(Found::File(stamp)) => self.compare_file(path, stamp, wait),
            Ok(Found::Directory) => {
                self.remove(path);
                self.compare_below(path);
            }
            Ok(Found::Nothing) => {
                self.opens.remove(path);
                for path in self.paths_below(path) {
                    self.remove(&path);
                }
            }
            Err(error) => self.note_unreadable(path.into(), error),
        }
    }

    pub(super) fn compare_file(&mut self, path: &Path, stamp: Stamp, wait: Duration) {
        if let Some(node) = self.files.get_mut(path) {
            node.swept = self.sweeps;
            let is_same = node.stamp.is_some_and(|known| known.revision == stamp.revision);
            let is_like = node.stamp.is_some_and(|known| known.is_like(&stamp));
            match node.state {
                State::Writing { .. } => return,
                State::Failed { at } if self.now >= at + RETRY => {}
                _ if is_same => return,
                // Whatever it holds at its turn is sent.
                State::Waiting(position)
                    if is_like
                        && self
                            .queue
                            .get(position)
                            .is_some_and(|job| job.copied_bytes().is_none()) =>
                {
                    node.stamp = Some(stamp);
                    return;
                }
                _ => {}
            }
        }
        self.enqueue(path, stamp, Tier::New, Some(wait));
    }
}
