//! Finds out whether the files that were not seen to be closed are finished.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Found, Holders, Node, Position, QUIET, State, Tier, Tree, Watcher};

/// Hints can miscount how often a file is open. One that no process is seen to have open counts as
/// finished all the same after this long.
const PATIENCE: Duration = Duration::from_secs(30);

/// The longest between two looks at a file that stays open.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

impl<T: Tree> Watcher<T> {
    pub(super) fn settle_doubts(&mut self) {
        let now = self.now;
        self.writing.retain(|path| {
            self.files.get(path).is_some_and(|node| matches!(node.state, State::Writing { .. }))
        });
        let is_due = |path: &&PathBuf| matches!(self.files[*path].state, State::Writing { look_at, .. } if look_at <= now);
        let writing = Vec::from_iter(self.writing.iter().filter(is_due).cloned());
        while let Some(&(due, position)) = self.unsure.first()
            && self.queue.get(position).is_none_or(|job| job.is_sure || job.due != due)
        {
            self.unsure.pop_first();
        }
        if writing.is_empty() && self.unsure.first().is_none_or(|&(due, _)| due > now) {
            return;
        }
        let Some(holders) = self.tree.holders() else { return };
        while let Some(&(due, position)) = self.unsure.first()
            && due <= now
        {
            self.unsure.pop_first();
            if self.queue.get(position).is_some_and(|job| !job.is_sure && job.due == due) {
                self.settle_job(position, &holders);
            }
        }
        for path in writing {
            self.look_at_writing(&path, &holders);
        }
    }

    /// Whether hints tell of more openings than the readers account for.
    fn seems_open(&self, path: &Path, holders: &Holders) -> bool {
        self.opens.get(path) > holders.readers.get(path)
    }

    fn settle_job(&mut self, position: Position, holders: &Holders) {
        let Some(job) = self.queue.get(position) else { return };
        let path = job.path.clone();
        let is_latest = self.job_of(&path).is_some_and(|latest| latest.position == position);
        let is_copy = job.copied_bytes().is_some();
        let is_open =
            holders.written.contains(&job.stamp.identity) || self.seems_open(&path, holders);
        let found = self.tree.look(&path);
        let is_finished = match &found {
            // A file that another has replaced was finished by then.
            Ok(Found::File(stamp)) if stamp.identity != job.stamp.identity => is_copy,
            Ok(Found::File(stamp)) => stamp.is_like(&job.stamp) && !is_open,
            _ => false,
        };
        if is_finished {
            self.move_job(position, position, |job| job.is_sure = true);
            self.files.entry(path).and_modify(|node| node.is_rewritten = true);
            // A sweep may have come to it before the files that it names.
            if is_copy {
                self.send_to_back(position);
            }
            return;
        }
        match found {
            Ok(Found::File(stamp)) if is_latest => self.set_writing(&path, Some(stamp), is_open),
            Err(_) if is_latest => self.set_writing(&path, None, false),
            found if is_latest => self.compare_found(&path, found, QUIET),
            _ => {}
        }
        self.queue.remove(position);
    }

    fn look_at_writing(&mut self, path: &Path, holders: &Holders) {
        let now = self.now;
        let Some(&Node { state: State::Writing { since, .. }, stamp: known, .. }) =
            self.files.get(path)
        else {
            return;
        };
        let stamp = match self.tree.look(path) {
            Ok(Found::File(stamp)) => stamp,
            found => {
                self.set_writing(path, known, false);
                return self.compare_found(path, found, QUIET);
            }
        };
        let is_same = known.is_some_and(|known| known.is_like(&stamp));
        let since = if is_same { since } else { since.max(now.saturating_sub(stamp.age)) };
        let is_open = holders.written.contains(&stamp.identity)
            || (self.seems_open(path, holders) && now < since + PATIENCE);
        if is_open || now < since + QUIET {
            let look_at = now + (now - since).clamp(QUIET, LONGEST_PAUSE);
            self.set_state(path, State::Writing { since, look_at, is_open }, Some(stamp));
        } else {
            self.opens.remove(path);
            self.enqueue(path, stamp, Tier::New, None);
        }
    }
}
