//! What each hint means for the files that it names.

use std::path::{Path, PathBuf};

use super::{Found, Hint, SETTLE, State, Tier, Tree, Watcher};

impl<T: Tree> Watcher<T> {
    pub(super) fn take_hint(&mut self, hint: Hint) {
        match hint {
            Hint::Opened(path) => *self.opens.entry(path).or_default() += 1,
            Hint::Closed { path, by_writer: false } => {
                let count = self.opens.remove(&path).unwrap_or(0);
                self.opens.extend((count > 1).then(|| (path, count - 1)));
            }
            Hint::Closed { path, by_writer: true } => {
                // Another that has it open may be a writer too.
                let is_shared = self.opens.remove(&path) > Some(1);
                self.finish(&path, is_shared);
            }
            Hint::Written(path) => self.note_writing(path),
            Hint::Changed(path) => self.compare(&path, SETTLE),
            Hint::Renamed { from, to } => {
                let opens = self.opens.remove(&from);
                let is_finished = opens.is_none()
                    && self.files.get(&from).is_none_or(|node| match node.state {
                        State::Writing { .. } => false,
                        State::Waiting(position) => {
                            self.queue.get(position).is_some_and(|job| job.is_sure)
                        }
                        _ => true,
                    });
                // What waits will go under its new name.
                for path in self.paths_below(&from) {
                    self.withdraw(&path);
                    self.forget(&path);
                }
                self.opens.remove(&to);
                self.opens.extend(opens.map(|count| (to.clone(), count)));
                if is_finished {
                    self.finish(&to, false)
                } else {
                    self.compare(&to, SETTLE)
                }
                // Another file may have the old name by now.
                self.compare(&from, SETTLE);
            }
            Hint::Lost => {
                self.opens.clear();
                self.compare_below(Path::new(""));
            }
        }
    }

    fn note_writing(&mut self, path: PathBuf) {
        let mut is_open = self.opens.contains_key(&path);
        let known = self.files.get(&path).and_then(|node| node.stamp);
        if !is_open {
            match (self.tree.look(&path), known) {
                // Only its time may have been set. If not, its writer shows in the search.
                (Ok(Found::File(stamp)), Some(known)) if stamp.length == known.length => {
                    self.drop_fresh_copy(&path);
                    self.enqueue(&path, stamp, Tier::New, Some(SETTLE));
                    return;
                }
                // It was opened before there were hints.
                (Ok(Found::File(stamp)), Some(known))
                    if stamp.length > known.length && stamp.identity == known.identity =>
                {
                    self.opens.insert(path.clone(), 1);
                    is_open = true;
                }
                _ => {}
            }
        }
        self.drop_fresh_copy(&path);
        self.withdraw_unless_copied(&path);
        self.set_writing(&path, known, is_open);
    }

    /// For a file whose writer is done. It goes out even if its stamp is the same, since two writes
    /// can fall within one tick of the clock.
    fn finish(&mut self, path: &Path, is_shared: bool) {
        match self.tree.look(path) {
            // A lost hint may have told that it was opened again.
            Ok(Found::File(stamp)) => self.enqueue(
                path,
                stamp,
                Tier::New,
                (is_shared || self.has_lost_hints).then_some(SETTLE),
            ),
            found => self.compare_found(path, found, SETTLE),
        }
    }
}
