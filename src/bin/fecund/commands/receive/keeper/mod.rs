//! Decides what becomes of each file that the receiver delivers: when it is saved, under which
//! names, and what that means for the exit status.
//!
//! The directory and the time are given from outside, so that a simulation can stand in for them.

mod holds;
mod ledger;
mod names;

use std::collections::{HashMap, HashSet, VecDeque};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fecund::flute::{Delivery, Error, FileId, Progress, Receiver};

use self::holds::{Hold, LONGEST_PLAYLIST, MOST_HELD};
pub(crate) use self::ledger::{Goal, Ledger, Shortfall, Trouble, Verdict};
pub(crate) use self::names::Step;
use self::names::{Arrival, Names};
use super::super::send::playlist::{self, HLS_START, Named};

pub(crate) enum Placed {
    Written,
    Identical,
}

/// What is known of the MD5 of a file in the directory.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Digest {
    /// There is no such file, or none of that length.
    Absent,
    /// It has not been read through yet.
    Unknown,
    Known([u8; 16]),
}

/// The directory. Paths are relative to it.
pub(crate) trait Folder {
    type File: Read + Write + Seek + Send;

    /// Makes the directories of a path, or refuses it.
    fn prepare(&mut self, path: &Path) -> io::Result<()>;
    fn has(&self, path: &Path) -> bool;
    /// Fails if another file is there, unless files are to be replaced.
    fn place(&mut self, file: Self::File, path: &Path) -> io::Result<Placed>;
    fn copy_of(&mut self, path: &Path) -> io::Result<Self::File>;
    fn remove(&mut self, path: &Path) -> io::Result<()>;
    fn digest(&mut self, path: &Path, length: Option<u64>) -> Digest;
}

/// A delivery without its contents.
#[derive(Clone)]
pub(crate) struct Label {
    pub(crate) source: Option<IpAddr>,
    pub(crate) tsi: u64,
    pub(crate) toi: u128,
    pub(crate) location: String,
    pub(crate) content_type: Option<String>,
    pub(crate) has_md5: bool,
    pub(crate) bytes: u64,
    heard_at: u64,
}

/// What the user is to be told.
pub(crate) enum Happening {
    Step(Step, Label),
    /// An awaited file is in the directory already.
    Found {
        path: PathBuf,
        location: String,
    },
    Failed {
        location: String,
        trouble: Trouble,
        error: Error,
    },
}

struct Kept<F> {
    file: F,
    path: PathBuf,
    label: Label,
    is_playlist: bool,
}

pub(crate) struct Keeper<D: Folder> {
    pub(crate) folder: D,
    pub(crate) ledger: Ledger,
    pub(crate) happenings: Vec<Happening>,
    names: Names,
    /// Whether missing files are fetched, so that a playlist has reason to wait for them.
    has_repair: bool,
    /// The oldest first.
    held: VecDeque<(Kept<D::File>, Hold)>,
    /// Until when each file that a playlist names is waited for.
    deadlines: HashMap<PathBuf, Duration>,
}

impl<D: Folder> Keeper<D> {
    pub(crate) fn new(folder: D, goal: Goal, force: bool, has_repair: bool) -> Self {
        Self {
            folder,
            ledger: Ledger::new(goal),
            happenings: Vec::new(),
            names: Names::new(force),
            has_repair,
            held: VecDeque::new(),
            deadlines: HashMap::new(),
        }
    }

    pub(crate) fn take(&mut self, delivery: Delivery<D::File>, now: Duration) {
        let location = delivery.location.clone();
        let heard_at = delivery.heard_at;
        // The receiver takes back a file whose length has turned out to be wrong.
        if let Err(Error::Mismatch { .. }) = delivery.contents {
            let is_it = |label: &Label| label.location == location && label.heard_at == heard_at;
            self.held.retain(|(kept, _)| !is_it(&kept.label));
            self.ledger.take_back(&location, heard_at);
        }
        // The receiver waits no longer for a file that it has refused, so this is its last chance.
        if let (Err(Error::Invalid(_)), Some(md5), Ok(path)) =
            (&delivery.contents, delivery.md5, delivery.path())
            && self.folder.digest(&path, None) == Digest::Known(md5)
        {
            return self.note_found(path, &location, heard_at);
        }
        match self.inspect(delivery, now) {
            Ok((kept, Some(hold))) if self.held.len() < MOST_HELD => {
                self.held.push_back((kept, hold))
            }
            Ok((kept, _)) => {
                self.drop_held(&location);
                self.save(kept);
                self.release(now);
            }
            Err(error) => {
                let trouble = match error {
                    Error::Io(_) => Trouble::Unwritten,
                    Error::Mismatch { .. } => Trouble::Damaged,
                    _ => Trouble::Refused,
                };
                self.fail(location, heard_at, trouble, error);
            }
        }
    }

    fn inspect(
        &mut self,
        delivery: Delivery<D::File>,
        now: Duration,
    ) -> Result<(Kept<D::File>, Option<Hold>), Error> {
        let path = delivery.path()?;
        let Delivery { source, tsi, toi, location, content_type, has_md5, heard_at, .. } = delivery;
        let is_provisional = delivery.is_provisional;
        let mut file = delivery.contents?;
        let mut start = Vec::new();
        (&mut file).take(HLS_START.len() as u64).read_to_end(&mut start)?;
        let is_hls = start == HLS_START;
        if is_hls && self.has_repair {
            (&mut file).take(LONGEST_PLAYLIST).read_to_end(&mut start)?;
        }
        let bytes = file.seek(SeekFrom::End(0))?;
        let kind = content_type.as_deref().unwrap_or_default().to_ascii_lowercase();
        let is_playlist = is_hls
            || playlist::is_playlist(&path)
            || kind.contains("mpegurl")
            || kind.contains("dash+xml");
        let hold = self.hold_for(is_provisional, is_playlist, Named::of(&path, &start), now);
        let label = Label { source, tsi, toi, location, content_type, has_md5, bytes, heard_at };
        Ok((Kept { file, path, label, is_playlist }, hold))
    }

    fn save(&mut self, Kept { file, path, label, is_playlist }: Kept<D::File>) {
        let location = &label.location;
        let arrival = Arrival { location, path: &path, heard_at: label.heard_at, is_playlist };
        let mut done = Vec::new();
        let outcome = self.names.save(&mut self.folder, file, arrival, &mut done);
        self.happenings.extend(done.into_iter().map(|step| Happening::Step(step, label.clone())));
        self.ledger.note_arrival(location, label.heard_at);
        match outcome {
            Ok(()) => self.ledger.note_success(location, label.heard_at),
            Err(error) => self.fail(label.location, label.heard_at, Trouble::Unsaved, error.into()),
        }
    }

    fn note_found(&mut self, path: PathBuf, location: &str, heard_at: u64) {
        self.drop_held(location);
        self.ledger.note_arrival(location, heard_at);
        self.ledger.note_success(location, heard_at);
        self.happenings.push(Happening::Found { path, location: location.into() });
    }

    fn fail(&mut self, location: String, heard_at: u64, trouble: Trouble, error: Error) {
        if self.ledger.note_trouble(&location, heard_at, trouble) {
            self.happenings.push(Happening::Failed { location, trouble, error });
        }
    }

    /// Stops waiting for each of the `chosen` files that is in the directory already, as its MD5
    /// shows, or that is a playlist of which a later version is. Returns those of which that is not
    /// known yet.
    pub(crate) fn dismiss_present(
        &mut self,
        receiver: &mut Receiver<D::File>,
        chosen: impl Fn(&Progress) -> bool,
    ) -> HashSet<FileId> {
        let mut undecided = HashSet::new();
        receiver.dismiss(|file| {
            let Some(location) = file.location.as_deref().filter(|_| chosen(file)) else {
                return false;
            };
            let Some(path) = file.path() else { return false };
            if self.names.has_later_playlist(location, &path, file.heard_at) {
                self.ledger.note_success(location, file.heard_at);
                return true;
            }
            let Some(md5) = file.md5 else { return false };
            // Once a URL has a name of its own, its path may be another's.
            for path in [names::own_name(&path, location), path] {
                match self.folder.digest(&path, file.content_length) {
                    Digest::Known(own) if own == md5 => {
                        self.note_found(path, location, file.heard_at);
                        return true;
                    }
                    Digest::Unknown => {
                        undecided.insert(file.id);
                    }
                    Digest::Known(_) | Digest::Absent => {}
                }
            }
            false
        });
        undecided
    }

    /// For a directory that has gone with all that was in it, and a receiver that is given up.
    pub(crate) fn start_again(&mut self, receiver: &Receiver<D::File>) {
        let held = self.held.drain(..).map(|(kept, _)| kept.label.location);
        let mut unsaved = Vec::from_iter(held);
        let mut shortfall = self.shortfall(receiver);
        unsaved.extend(shortfall.pending.iter().filter_map(|file| file.location.clone()));
        shortfall.pending.retain(|file| file.location.is_none());
        self.ledger.lose_all(&unsaved, shortfall.count());
        self.names.forget_all();
        self.deadlines.clear();
    }

    pub(crate) fn shortfall(&self, receiver: &Receiver<D::File>) -> Shortfall {
        if self.ledger.has_count() {
            return Shortfall::default();
        }
        let others = receiver.forgotten_files();
        Shortfall { pending: receiver.pending(), gaps: receiver.gaps(), others }
    }
}
