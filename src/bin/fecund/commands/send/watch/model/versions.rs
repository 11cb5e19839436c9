//! Puts the versions of files into the queue, as copies where that is due, and takes them out again.

use std::path::Path;
use std::time::Duration;

use super::super::super::playlist::is_playlist;
use super::{Bytes, Job, Position, QUIET, SETTLE, Stamp, State, Tier, Tree, Watcher};

/// A file that has changed again and again for this long without being sent keeps its place.
const LONGEST_DELAY: Duration = Duration::from_secs(2);

/// The longest playlist and the longest other rewritten file that is copied, and all copies together.
pub(super) const LONGEST_PLAYLIST: u64 = 16 << 20;
const LONGEST_COPY: u64 = 1 << 20;
const MOST_COPIED: u64 = 64 << 20;

impl<T: Tree> Watcher<T> {
    /// Puts a version at the back of its tier. With a `doubt`, it must stay the same for that long,
    /// and is then looked for among the open files.
    pub(super) fn enqueue(
        &mut self,
        path: &Path,
        stamp: Stamp,
        tier: Tier,
        doubt: Option<Duration>,
    ) {
        let now = self.now;
        let is_slow =
            self.queue.tier(Tier::New).next().is_some_and(|first| now > first.due + QUIET);
        let last_copy = self.files.get(path).and_then(|node| node.last_copy);
        let has_older = last_copy.is_some_and(|position| self.queue.get(position).is_some());
        if is_slow && has_older && is_playlist(path) {
            self.lagged_at = Some(now);
        }
        self.withdraw_unless_copied(path);
        if let Some(position) = last_copy.filter(|_| self.queue.copied_bytes > MOST_COPIED) {
            self.queue.remove(position);
        }
        let node = self.files.get(path);
        let longest = match node {
            _ if tier == Tier::Old || self.queue.copied_bytes > MOST_COPIED + LONGEST_PLAYLIST => {
                None
            }
            _ if is_playlist(path) => Some(LONGEST_PLAYLIST),
            Some(node) if node.is_rewritten => Some(LONGEST_COPY),
            _ => None,
        };
        let first_turn = node.and_then(|node| node.first_turn);
        let is_short = longest.is_some_and(|longest| stamp.length <= longest);
        let copy = is_short.then(|| self.tree.read(path, &stamp)).flatten();
        let position = match first_turn {
            Some((position, since))
                if copy.is_none()
                    && !is_playlist(path)
                    && now > since + LONGEST_DELAY
                    && self.queue.get(position).is_none() =>
            {
                position
            }
            _ => self.queue.last_place(tier),
        };
        let is_copy = copy.is_some();
        self.versions += 1;
        let due = now + doubt.unwrap_or(SETTLE);
        self.unsure.extend(doubt.map(|_| (due, position)));
        self.fresh_copies[1].extend(copy.is_some().then_some(position));
        self.queue.insert(Job {
            path: path.into(),
            stamp,
            bytes: copy.map_or(Bytes::Named, Bytes::Copied),
            position,
            version: self.versions,
            since: now,
            due,
            is_sure: doubt.is_none(),
            awaits: Vec::new(),
        });
        let node = self.set_state(path, State::Waiting(position), Some(stamp));
        node.is_rewritten |= doubt.is_none();
        if is_copy {
            node.first_turn = None;
            node.last_copy = Some(position);
        } else if tier == Tier::New && doubt.is_none() {
            node.first_turn.get_or_insert((position, now));
        }
    }

    pub(super) fn job_of(&self, path: &Path) -> Option<&Job<T::Pin>> {
        match self.files.get(path)?.state {
            State::Waiting(position) => self.queue.get(position),
            _ => None,
        }
    }

    /// Takes the latest version of a file out of the queue. The caller gives the file a new state.
    pub(super) fn withdraw(&mut self, path: &Path) -> Option<Job<T::Pin>> {
        self.queue.remove(self.job_of(path)?.position)
    }

    /// A copy keeps its turn, or a file that changes faster than the queue moves would never go.
    pub(super) fn withdraw_unless_copied(&mut self, path: &Path) {
        if self.job_of(path).is_some_and(|job| job.copied_bytes().is_none()) {
            self.withdraw(path);
        }
    }

    /// The write that a hint tells of may have come before the copy was taken.
    pub(super) fn drop_fresh_copy(&mut self, path: &Path) {
        for &position in self.fresh_copies.iter().flatten() {
            if self.queue.get(position).is_some_and(|job| job.path.as_os_str() == path) {
                self.queue.remove(position);
            }
        }
    }

    pub(super) fn send_to_back(&mut self, position: Position) {
        let last = self.queue.last_place(position.tier);
        self.move_job(position, last, |_| {});
    }

    pub(super) fn move_job(
        &mut self,
        from: Position,
        to: Position,
        change: impl FnOnce(&mut Job<T::Pin>),
    ) {
        let Some(mut job) = self.queue.remove(from) else { return };
        if let Some(node) = self.files.get_mut(&job.path) {
            if node.state == State::Waiting(from) {
                node.state = State::Waiting(to);
            }
            if node.last_copy == Some(from) {
                node.last_copy = Some(to);
            }
        }
        job.position = to;
        change(&mut job);
        self.queue.insert(job);
    }
}
