//! Puts the versions of files into the queue, as copies where that is due, and takes them out again.

use std::path::Path;
use std::time::Duration;

use super::super::super::playlist::is_playlist;
use super::{Bytes, Job, Place, QUIET, SETTLE, Stamp, State, Tier, Tree, Watcher};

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
        let has_older = last_copy.is_some_and(|place| self.queue.get(place).is_some());
        if is_slow && has_older && is_playlist(path) {
            self.lagged_at = Some(now);
        }
        self.withdraw_unless_copied(path);
        if let Some(place) = last_copy.filter(|_| self.queue.copied_bytes > MOST_COPIED) {
            self.queue.remove(place);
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
        let place = match first_turn {
            Some((place, since))
                if copy.is_none()
                    && !is_playlist(path)
                    && now > since + LONGEST_DELAY
                    && self.queue.get(place).is_none() =>
            {
                place
            }
            _ => self.queue.last_place(tier),
        };
        let is_copy = copy.is_some();
        self.versions += 1;
        let due = now + doubt.unwrap_or(SETTLE);
        self.unsure.extend(doubt.map(|_| (due, place)));
        self.fresh_copies[1].extend(copy.is_some().then_some(place));
        self.queue.insert(Job {
            path: path.into(),
            stamp,
            bytes: copy.map_or(Bytes::Named, Bytes::Copied),
            place,
            version: self.versions,
            since: now,
            due,
            is_sure: doubt.is_none(),
            awaits: Vec::new(),
        });
        let node = self.set_state(path, State::Waiting(place), Some(stamp));
        node.is_rewritten |= doubt.is_none();
        if is_copy {
            node.first_turn = None;
            node.last_copy = Some(place);
        } else if tier == Tier::New && doubt.is_none() {
            node.first_turn.get_or_insert((place, now));
        }
    }

    pub(super) fn job_of(&self, path: &Path) -> Option<&Job<T::Pin>> {
        match self.files.get(path)?.state {
            State::Waiting(place) => self.queue.get(place),
            _ => None,
        }
    }

    /// Takes the latest version of a file out of the queue. The caller gives the file a new state.
    pub(super) fn withdraw(&mut self, path: &Path) -> Option<Job<T::Pin>> {
        self.queue.remove(self.job_of(path)?.place)
    }

    /// A copy keeps its turn, or a file that changes faster than the queue moves would never go.
    pub(super) fn withdraw_unless_copied(&mut self, path: &Path) {
        if self.job_of(path).is_some_and(|job| job.copied_bytes().is_none()) {
            self.withdraw(path);
        }
    }

    /// The write that a hint tells of may have come before the copy was taken.
    pub(super) fn drop_fresh_copy(&mut self, path: &Path) {
        for &place in self.fresh_copies.iter().flatten() {
            if self.queue.get(place).is_some_and(|job| job.path.as_os_str() == path) {
                self.queue.remove(place);
            }
        }
    }

    pub(super) fn send_to_back(&mut self, place: Place) {
        let last = self.queue.last_place(place.tier);
        self.move_job(place, last, |_| {});
    }

    pub(super) fn move_job(
        &mut self,
        from: Place,
        to: Place,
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
        job.place = to;
        change(&mut job);
        self.queue.insert(job);
    }
}
