//! Decides which file goes next.
//!
//! New files go in the order in which they were finished, and before those found at the start. A
//! playlist goes after every new file that was finished before it, and after the files that it
//! names. Of those found at the start it waits only for the last few, since an earlier run has
//! probably sent the others, and a player of a live stream begins at its end.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::super::super::playlist::{Named, is_playlist};
use super::queue::{Bytes, Job, Position, Tier};
use super::versions::LONGEST_PLAYLIST;
use super::{QUIET, State, Tree, Watcher};

/// The last entries of an HLS playlist that it waits for even if they were found at the start.
const AWAITED_OLD_ENTRIES: usize = 6;

/// Any other playlist waits for this many of the newest files that were found at the start.
pub(super) const AWAITED_OLD_FILES: usize = 16;

/// The last entries of a playlist that are looked for, if no hint has told of them.
const LOOKED_FOR: usize = 64;

/// When a playlist has waited this long, the old files that it waits for go before new ones.
const LONGEST_HOLD: Duration = Duration::from_secs(5);

/// The most versions of one playlist that are held.
const MOST_HELD: usize = 8;

/// An outdated copy is skipped if a version has gone out within this time.
const COPY_INTERVAL: Duration = Duration::from_millis(500);

/// So is one that names a lost file, unless none has gone out for this long.
const LONGEST_GAP: Duration = Duration::from_secs(60);

/// How the sending of a job has ended.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Sent,
    /// Its file is no longer like its stamp, or the job has given way to a newer version.
    Changed,
    Failed,
}

/// Which files may go, besides new ones.
#[derive(Clone, Copy, PartialEq)]
enum Choice {
    New,
    /// Old ones that a playlist waits for.
    Awaited,
    Any,
}

impl<T: Tree> Watcher<T> {
    /// The next job, for which the caller must call `end`.
    pub(crate) fn next(&mut self, now: Duration) -> Option<Job<T::Pin>> {
        self.choose(Choice::Any, now)
    }

    /// A job that should interrupt `current`, which is of the tier `Old`.
    pub(crate) fn next_before(
        &mut self,
        current: &Job<T::Pin>,
        now: Duration,
    ) -> Option<Job<T::Pin>> {
        let mut overdue =
            self.queue.tier(Tier::Held).filter(|held| now > held.since + LONGEST_HOLD);
        if overdue.any(|held| held.awaits.contains(&current.path)) {
            return None;
        }
        drop(overdue);
        let is_awaited =
            self.queue.tier(Tier::Held).any(|held| held.awaits.contains(&current.path));
        self.choose(if is_awaited { Choice::New } else { Choice::Awaited }, now)
    }

    fn choose(&mut self, choice: Choice, now: Duration) -> Option<Job<T::Pin>> {
        self.now = now;
        loop {
            if let Some(position) = self.free_playlist() {
                return self.begin(position);
            }
            let awaited = self.awaited_old_file().filter(|_| choice != Choice::New);
            let is_ready = |job: &&Job<T::Pin>| job.is_sure && job.due <= now;
            let first =
                |tier| self.queue.tier(tier).next().filter(is_ready).map(|job| job.position);
            let position = match awaited {
                Some((position, since)) if now > since + LONGEST_HOLD => position,
                _ => (first(Tier::New).or(awaited.map(|(position, _)| position)))
                    .or(first(Tier::Old).filter(|_| choice == Choice::Any))?,
            };
            if self.is_needless(position) {
                self.queue.remove(position);
            } else if !self.hold(position) {
                return self.begin(position);
            }
        }
    }

    fn begin(&mut self, position: Position) -> Option<Job<T::Pin>> {
        let job = self.queue.remove(position)?;
        let held = self.queue.tier(Tier::Held);
        let older = held.filter(|held| held.path == job.path && held.version < job.version);
        for position in Vec::from_iter(older.map(|held| held.position)) {
            self.queue.remove(position);
        }
        if let Some(node) = self.files.get_mut(&job.path) {
            node.first_turn = None;
            node.begun_version = job.version;
            if node.state == State::Waiting(position) {
                node.state = State::Sending(position);
            }
        }
        Some(job)
    }

    /// Returns whether the job's failure is news.
    pub(crate) fn end(&mut self, job: &Job<T::Pin>, ending: Ending, now: Duration) -> bool {
        self.now = now;
        let Some(node) = self.files.get_mut(&job.path) else {
            if ending != Ending::Sent && now > job.since + QUIET {
                self.lose(job.path.clone());
            }
            return false;
        };
        let is_news = ending == Ending::Failed && !node.has_failed;
        node.has_failed = ending == Ending::Failed || (node.has_failed && ending != Ending::Sent);
        if ending == Ending::Sent {
            node.sent_at = Some(now);
        }
        if node.state == State::Sending(job.position) {
            match ending {
                Ending::Sent => node.state = State::Sent,
                Ending::Failed => node.state = State::Failed { at: now },
                Ending::Changed => {
                    // If it is gone by the next look, it counts as lost.
                    node.has_failed |= node.sent_at.is_none() && now > job.since + QUIET;
                    self.set_writing(&job.path, Some(job.stamp), false);
                }
            }
        }
        is_news
    }

    /// Whether another version of a job's file has turned up since it began.
    pub(crate) fn is_outdated(&self, job: &Job<T::Pin>) -> bool {
        self.files.get(&job.path).is_some_and(|node| node.state != State::Sending(job.position))
    }

    /// The contents of a playlist that waits, as the files that it names.
    fn named_by(&mut self, position: Position) -> Option<Named> {
        let job = self.queue.get(position).filter(|job| is_playlist(&job.path))?;
        match job.copied_bytes() {
            Some(bytes) => Named::of(&job.path, bytes),
            None if job.stamp.length > LONGEST_PLAYLIST => None,
            None => Named::of(&job.path, &self.tree.read(&job.path, &job.stamp)?),
        }
    }

    /// Whether it is a copy that can be left out, since a newer version waits too or has gone.
    fn is_needless(&mut self, position: Position) -> bool {
        let Some(job) = self.queue.get(position) else { return false };
        let Some(node) = self.files.get(&job.path) else { return false };
        let idle = node.sent_at.map(|at| self.now - at);
        match node.state {
            _ if job.version < node.begun_version => return true,
            State::Waiting(latest) if latest != position => {}
            _ => return false,
        }
        if idle.is_some_and(|idle| idle < COPY_INTERVAL) {
            return true;
        }
        !self.lost.is_empty()
            && idle.is_none_or(|idle| idle < LONGEST_GAP)
            && self
                .named_by(position)
                .is_some_and(|named| named.entries.iter().any(|entry| self.lost.contains(entry)))
    }

    /// Whether a file is there, and no version of it has gone out or has failed to.
    fn is_unsent(&self, path: &Path) -> bool {
        self.files.get(path).is_some_and(|node| node.sent_at.is_none() && !node.has_failed)
    }

    /// Sets a playlist aside if it has to wait for other files, and returns whether it does.
    fn hold(&mut self, position: Position) -> bool {
        if self.queue.get(position).is_none_or(|job| !is_playlist(&job.path)) {
            return false;
        }
        let mut awaits = match self.named_by(position) {
            Some(named) => self.files_awaited_by(&named),
            None => self.newest_old.clone(),
        };
        awaits.retain(|path| self.is_unsent(path) && !is_playlist(path));
        let Some(job) = self.queue.get(position).filter(|_| !awaits.is_empty()) else {
            return false;
        };
        let held = self.queue.tier(Tier::Held).filter(|held| held.path == job.path);
        let mut held = Vec::from_iter(held.map(|held| (held.version, held.position)));
        held.sort_unstable();
        if held.len() >= MOST_HELD {
            // The oldest is the first to be free.
            self.queue.remove(held[MOST_HELD / 2].1);
        }
        let last = self.queue.last_place(Tier::Held);
        self.move_job(position, last, |job| job.awaits = awaits);
        true
    }

    fn files_awaited_by(&mut self, named: &Named) -> Vec<PathBuf> {
        for path in named.latest(LOOKED_FOR) {
            if !self.files.contains_key(path)
                && let Ok(super::Found::File(stamp)) = self.tree.look(path)
                && self.tree.is_reachable(path)
            {
                self.compare_file(path, stamp, QUIET.saturating_sub(stamp.age));
            }
        }
        let is_new =
            |path: &&PathBuf| self.job_of(path).is_none_or(|job| job.position.tier != Tier::Old);
        let all = named.maps.iter().chain(&named.entries);
        named.latest(AWAITED_OLD_ENTRIES).chain(all.filter(is_new)).cloned().collect()
    }

    /// The newest held playlist that need wait no longer.
    fn free_playlist(&self) -> Option<Position> {
        let is_free = |job: &&Job<T::Pin>| {
            let is_in_use = self
                .files
                .get(&job.path)
                .is_some_and(|file| matches!(file.state, State::Sending(_)));
            !is_in_use && !job.awaits.iter().any(|path| self.is_unsent(path))
        };
        self.queue.tier(Tier::Held).rev().find(is_free).map(|job| job.position)
    }

    /// A file from the start that a playlist waits for, and since when the playlist has waited.
    fn awaited_old_file(&self) -> Option<(Position, Duration)> {
        let since = self.queue.tier(Tier::Held).next()?.since;
        let awaited = self.queue.tier(Tier::Held).rev().flat_map(|held| &held.awaits);
        let mut jobs = awaited.filter_map(|path| self.job_of(path));
        jobs.find(|job| job.position.tier == Tier::Old && job.is_sure)
            .map(|job| (job.position, since))
    }

    /// The files to send again for receivers that join late.
    pub(crate) fn repeated(&self) -> Vec<PathBuf> {
        self.repeated.iter().cloned().collect()
    }

    /// A job for one of those, unless a newer version is on its way. It needs no `end`.
    pub(crate) fn repetition(&self, path: PathBuf) -> Option<Job<T::Pin>> {
        let node = self.files.get(&path).filter(|node| node.state == State::Sent)?;
        Some(Job {
            stamp: node.stamp?,
            path,
            bytes: Bytes::Named,
            position: Position { tier: Tier::New, number: 0 },
            version: node.begun_version,
            since: self.now,
            due: self.now,
            is_sure: true,
            awaits: Vec::new(),
        })
    }

    pub(crate) fn is_repeated(&self, path: &Path) -> bool {
        self.repeated.contains(path)
    }
}
