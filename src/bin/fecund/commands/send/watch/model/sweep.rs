//! Compares whole directories with what is known of them: at once, or a little in each tick.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::super::super::playlist::is_playlist;
use super::walk::{Step, Walk};
use super::{News, QUIET, SETTLE, Stamp, Tree, Watcher};

/// A sweep looks at this many entries in each tick, and a new one begins no more often than this.
const SWEEP_STEPS: usize = 128;
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

impl<T: Tree> Watcher<T> {
    /// Compares everything now, as before stopping.
    pub(crate) fn compare_all(&mut self, now: Duration) {
        self.now = now;
        self.compare_below(Path::new(""));
    }

    pub(super) fn compare_below(&mut self, directory: &Path) {
        let found = self.walk(directory);
        for (path, stamp) in &found {
            self.compare_file(path, *stamp, QUIET.saturating_sub(stamp.age).max(SETTLE));
        }
        let found = HashSet::<_>::from_iter(found.into_iter().map(|(path, _)| path));
        for path in self.paths_below(directory) {
            if !found.contains(&path) && !self.tree.is_out_of_time() {
                self.compare(&path, QUIET);
            }
        }
    }

    /// The files below a directory, the oldest first. A playlist that was written in the same tick
    /// of the clock as another file is taken to be later.
    pub(super) fn walk(&mut self, directory: &Path) -> Vec<(PathBuf, Stamp)> {
        let mut walk = Walk::new(directory);
        let mut found = Vec::new();
        while !self.tree.is_out_of_time()
            && let Some(step) = walk.step(&mut self.tree)
        {
            match step {
                Step::File(path, stamp) => found.push((path, stamp)),
                Step::Unreadable(path, error) => self.note_unreadable(path, error),
                Step::Other => {}
            }
        }
        found.sort_by_cached_key(|(path, stamp)| (stamp.modified, is_playlist(path), path.clone()));
        found
    }

    pub(super) fn sweep_on(&mut self) {
        if self.sweep.is_none() && self.now >= self.sweep_began_at + SWEEP_INTERVAL {
            self.sweep = Some(Walk::new(Path::new("")));
            self.sweep_began_at = self.now;
            self.sweeps += 1;
        }
        let Some(mut sweep) = self.sweep.take() else { return };
        for _ in 0..SWEEP_STEPS {
            match sweep.step(&mut self.tree) {
                Some(Step::File(path, stamp)) => {
                    self.compare_file(&path, stamp, QUIET.saturating_sub(stamp.age).max(SETTLE))
                }
                Some(Step::Unreadable(path, error)) => self.note_unreadable(path, error),
                Some(Step::Other) => {}
                None => return self.end_sweep(),
            }
        }
        self.sweep = Some(sweep);
    }

    fn end_sweep(&mut self) {
        let unseen = self.files.iter().filter(|(_, node)| node.swept < self.sweeps);
        for path in Vec::from_iter(unseen.map(|(path, _)| path.clone())) {
            self.compare(&path, QUIET);
        }
        self.unreadable.retain(|_, sweep| *sweep == self.sweeps);
    }

    pub(super) fn note_unreadable(&mut self, path: PathBuf, error: io::Error) {
        if self.unreadable.insert(path.clone(), self.sweeps).is_none() {
            self.news.push(News::Unreadable(path, error));
        }
    }
}
