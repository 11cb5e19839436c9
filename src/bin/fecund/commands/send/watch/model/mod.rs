//! Keeps what has been sent equal to a directory.
//!
//! The truth is a comparison of each file with the version that was sent. A hint only says where to
//! compare first, and a sweep goes round and round to find what no hint told of. The directory and
//! the time are given from outside, so that a simulation can stand in for them.
//!
//! | state | leaves it when | for |
//! |---|---|---|
//! | any | its writer closes it, or it differs from its stamp | `Waiting` |
//! | any | it is written while it is open | `Writing` |
//! | any | it is gone | none |
//! | `Writing` | it has stayed the same for a while, and no process has it open | `Waiting` |
//! | `Waiting` | it turns out to be open or to have changed | `Writing` |
//! | `Waiting` | its turn comes, which `turns.rs` decides | `Sending` |
//! | `Sending` | that ends | `Sent` or `Failed` |
//! | `Failed` | a sweep finds it after a while | `Waiting` |

mod backlog;
mod compare;
mod doubts;
mod hints;
mod queue;
mod sweep;
mod tree;
mod turns;
mod versions;
mod walk;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub(crate) use self::backlog::Backlog;
pub(crate) use self::queue::{Bytes, Job, Tier};
use self::queue::{Position, Queue};
pub(crate) use self::tree::{Found, Hint, Holders, Identity, Stamp, Tree};
pub(crate) use self::turns::Ending;
use self::walk::Walk;
use super::super::playlist::is_playlist;

/// A finished file waits this long, so that one which is only written to be renamed goes out under
/// its final name.
const SETTLE: Duration = Duration::from_millis(50);

/// A file that no hint has told of counts as finished if it stays the same for this long.
const QUIET: Duration = Duration::from_millis(500);

/// The time between two tries of a file that fails.
const RETRY: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq)]
enum State {
    Writing {
        /// When it was last seen to change, and when to look again.
        since: Duration,
        look_at: Duration,
        is_open: bool,
    },
    Waiting(Position),
    Sending(Position),
    Sent,
    Failed {
        at: Duration,
    },
}

struct Node {
    state: State,
    /// What it was when it entered that state, or for one that is being written, at the last look.
    stamp: Option<Stamp>,
    /// The number of the last sweep during which it was seen.
    swept: u64,
    /// Whether an earlier version has been finished, and when one last went out.
    is_rewritten: bool,
    sent_at: Option<Duration>,
    /// The place and the time of the first in a row of versions that were neither sent nor copied.
    first_turn: Option<(Position, Duration)>,
    /// The version of the last job that was begun.
    begun_version: u64,
    /// Where its latest copy is or was.
    last_copy: Option<Position>,
    has_failed: bool,
}

/// What the user is to be told.
pub(crate) enum News {
    /// It was removed before its turn came.
    Lost(PathBuf),
    Unreadable(PathBuf, io::Error),
    /// It has been sent or not, and is no longer there.
    Gone(PathBuf),
}

/// Whether a file is sent again and again.
pub(crate) type Matcher = Box<dyn Fn(&Path) -> bool + Send>;

pub(crate) struct Watcher<T: Tree> {
    pub(crate) tree: T,
    pub(crate) news: Vec<News>,
    /// The files that have gone without their latest version being sent.
    pub(crate) lost_files: u64,
    now: Duration,
    /// In this tick.
    has_lost_hints: bool,
    files: BTreeMap<PathBuf, Node>,
    /// How often each file is open, by the hints.
    opens: HashMap<PathBuf, u32>,
    /// Those that are in the state `Writing`, and some that have left it.
    writing: BTreeSet<PathBuf>,
    queue: Queue<T::Pin>,
    /// How many have been queued.
    versions: u64,
    /// The jobs that are not sure, by when they are due.
    unsure: BTreeSet<(Duration, Position)>,
    /// The copies that were taken in the last tick, and those taken in this one.
    fresh_copies: [BTreeSet<Position>; 2],
    /// The jobs before this number have had their chance to be pinned.
    next_to_pin: u64,
    lost: HashSet<PathBuf>,
    /// The newest files that were found at the start.
    newest_old: Vec<PathBuf>,
    is_repeated: Matcher,
    repeated: BTreeSet<PathBuf>,
    /// When an older version of a playlist last was still waiting as a newer one came.
    lagged_at: Option<Duration>,
    sweep: Option<Walk<T>>,
    sweeps: u64,
    sweep_began_at: Duration,
    /// Each with the number of the last sweep during which it could not be read.
    unreadable: BTreeMap<PathBuf, u64>,
}

impl<T: Tree> Watcher<T> {
    /// Finds the files that are there at the start.
    pub(crate) fn new(tree: T, is_repeated: Matcher, now: Duration) -> Self {
        let mut watcher = Self {
            tree,
            news: Vec::new(),
            lost_files: 0,
            now,
            has_lost_hints: false,
            files: BTreeMap::new(),
            opens: HashMap::new(),
            writing: BTreeSet::new(),
            queue: Queue::new(),
            versions: 0,
            unsure: BTreeSet::new(),
            fresh_copies: Default::default(),
            next_to_pin: 0,
            lost: HashSet::new(),
            newest_old: Vec::new(),
            is_repeated,
            repeated: BTreeSet::new(),
            lagged_at: None,
            sweep: None,
            sweeps: 0,
            sweep_began_at: now,
            unreadable: BTreeMap::new(),
        };
        watcher.queue_old_files();
        watcher
    }

    /// The newest go first, since a live stream needs those, and playlists go last.
    fn queue_old_files(&mut self) {
        let mut found = self.walk(Path::new(""));
        found.reverse();
        found.sort_by_key(|(path, _)| is_playlist(path));
        for (path, stamp) in found {
            let tier = if (self.is_repeated)(&path) { Tier::New } else { Tier::Old };
            if self.newest_old.len() < turns::AWAITED_OLD_FILES && !is_playlist(&path) {
                self.newest_old.push(path.clone());
            }
            self.enqueue(&path, stamp, tier, Some(QUIET.saturating_sub(stamp.age)));
        }
    }

    /// Takes the hints that have come since the last tick. After a tick that had any, the next should
    /// follow at once, since its hints show whether the copies that this one took are whole.
    pub(crate) fn tick(&mut self, hints: Vec<Hint>, now: Duration) {
        self.now = now;
        self.has_lost_hints = hints.iter().any(|hint| matches!(hint, Hint::Lost));
        for hint in hints {
            self.take_hint(hint);
        }
        // A copy may be of a later version than its hint told of, and so name later files.
        for position in std::mem::take(&mut self.fresh_copies[0]) {
            if self.queue.get(position).is_some_and(|job| job.is_sure) {
                self.send_to_back(position);
            }
        }
        self.sweep_on();
        self.settle_doubts();
        self.pin_waiting();
        self.fresh_copies.swap(0, 1);
    }

    fn set_writing(&mut self, path: &Path, stamp: Option<Stamp>, is_open: bool) {
        let state = State::Writing { since: self.now, look_at: self.now + QUIET, is_open };
        self.set_state(path, state, stamp);
        self.writing.insert(path.into());
    }

    fn set_state(&mut self, path: &Path, state: State, stamp: Option<Stamp>) -> &mut Node {
        if !self.files.contains_key(path) && (self.is_repeated)(path) {
            self.repeated.insert(path.into());
        }
        let node = self.files.entry(path.into()).or_insert(Node {
            state,
            stamp,
            swept: 0,
            is_rewritten: false,
            sent_at: None,
            first_turn: None,
            begun_version: 0,
            last_copy: None,
            has_failed: false,
        });
        node.state = state;
        node.stamp = stamp;
        node.swept = self.sweeps;
        node
    }

    /// The path itself too.
    fn paths_below(&self, directory: &Path) -> Vec<PathBuf> {
        let from_here = self.files.range(directory.to_owned()..).map(|(path, _)| path);
        from_here.take_while(|path| path.starts_with(directory)).cloned().collect()
    }

    /// For a file that is gone.
    fn remove(&mut self, path: &Path) {
        let has_failed = self.files.get(path).is_some_and(|node| node.has_failed);
        match self.withdraw(path) {
            // One that went again at once was a temporary file.
            Some(job) if self.now <= job.since + QUIET && job.position.tier != Tier::Old => {}
            Some(job) if !matches!(job.bytes, Bytes::Named) && job.is_sure => {
                self.queue.insert(job)
            }
            Some(job) => {
                self.lose(job.path);
                self.catch_up();
            }
            None => self.lost_files += u64::from(has_failed),
        }
        self.forget(path);
    }

    fn forget(&mut self, path: &Path) {
        if self.files.remove(path).is_some() {
            self.repeated.remove(path);
            self.news.push(News::Gone(path.into()));
        }
    }

    /// The files whose latest version has not gone out, each with whether it is still open.
    pub(crate) fn unsent(&self) -> Vec<(&Path, bool)> {
        let known = self.files.iter().filter_map(|(path, node)| match node.state {
            State::Sent => None,
            State::Writing { is_open, .. } => Some((path.as_path(), is_open)),
            _ => Some((path.as_path(), false)),
        });
        let gone = self.queue.tier(Tier::New).filter(|job| !self.files.contains_key(&job.path));
        let others = gone.map(|job| &job.path).chain(self.unreadable.keys());
        known.chain(others.map(|path| (path.as_path(), false))).collect()
    }

    /// Whether nothing is known of that could be sent soon.
    pub(crate) fn is_idle(&self) -> bool {
        let is_in_doubt = |path: &PathBuf| {
            let state = self.files.get(path).map(|node| node.state);
            matches!(state, Some(State::Writing { is_open: false, .. }))
        };
        self.queue.len() == 0 && !self.writing.iter().any(is_in_doubt)
    }
}
