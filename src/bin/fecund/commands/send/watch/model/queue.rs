//! The versions of files that wait to be sent.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use super::tree::Stamp;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tier {
    /// It has appeared or changed since the start.
    New,
    /// It is a playlist that has had its turn, and waits for files that it names.
    Held,
    /// It was found at the start.
    Old,
}

/// Where a job stands.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    pub(crate) tier: Tier,
    pub(super) number: u64,
}

/// Where a job's bytes come from.
pub(crate) enum Bytes<P> {
    /// The file that has its path, if that is still like its stamp.
    Named,
    Pinned(P),
    /// A copy, which can be sent even after the file has changed.
    Copied(Vec<u8>),
}

pub(crate) struct Job<P> {
    pub(crate) path: PathBuf,
    pub(crate) stamp: Stamp,
    pub(crate) bytes: Bytes<P>,
    pub(crate) position: Position,
    /// Orders the jobs of one file, whose places may change.
    pub(super) version: u64,
    pub(super) since: Duration,
    pub(super) due: Duration,
    /// Whether its writer is known to be done.
    pub(super) is_sure: bool,
    /// For a held playlist.
    pub(super) awaits: Vec<PathBuf>,
}

impl<P> Job<P> {
    pub(super) fn copied_bytes(&self) -> Option<&[u8]> {
        if let Bytes::Copied(bytes) = &self.bytes { Some(bytes) } else { None }
    }
}

pub(super) struct Queue<P> {
    jobs: BTreeMap<Position, Job<P>>,
    numbers: u64,
    pub(super) pins: usize,
    pub(super) copied_bytes: u64,
    /// The bytes in the files of all jobs.
    pub(super) bytes: u64,
}

impl<P> Queue<P> {
    pub(super) fn new() -> Self {
        Self { jobs: BTreeMap::new(), numbers: 0, pins: 0, copied_bytes: 0, bytes: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.jobs.len()
    }

    pub(super) fn last_place(&mut self, tier: Tier) -> Position {
        self.numbers += 1;
        Position { tier, number: self.numbers }
    }

    pub(super) fn insert(&mut self, job: Job<P>) {
        self.pins += usize::from(matches!(job.bytes, Bytes::Pinned(_)));
        self.copied_bytes += job.copied_bytes().map_or(0, <[u8]>::len) as u64;
        self.bytes = self.bytes.saturating_add(job.stamp.length);
        self.jobs.insert(job.position, job);
    }

    pub(super) fn remove(&mut self, position: Position) -> Option<Job<P>> {
        let job = self.jobs.remove(&position)?;
        self.pins -= usize::from(matches!(job.bytes, Bytes::Pinned(_)));
        self.copied_bytes -= job.copied_bytes().map_or(0, <[u8]>::len) as u64;
        self.bytes = self.bytes.saturating_sub(job.stamp.length);
        Some(job)
    }

    pub(super) fn get(&self, position: Position) -> Option<&Job<P>> {
        self.jobs.get(&position)
    }

    /// The jobs of a tier whose numbers are at least `first`, in order.
    pub(super) fn from(&self, tier: Tier, first: u64) -> impl DoubleEndedIterator<Item = &Job<P>> {
        let places = Position { tier, number: first }..=Position { tier, number: u64::MAX };
        self.jobs.range(places).map(|(_, job)| job)
    }

    pub(super) fn tier(&self, tier: Tier) -> impl DoubleEndedIterator<Item = &Job<P>> {
        self.from(tier, 0)
    }
}
