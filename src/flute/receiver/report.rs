//! What a receiver tells its caller.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::catalogue::Catalogue;
use super::chunks::Joint;
use super::file::{File, Listing};
use super::session::Key;
use crate::flute::{Error, location};
use crate::object::BlockStatus;

/// A file that has been received, or cannot be.
#[derive(Debug)]
#[non_exhaustive]
pub struct Delivery<F> {
    /// The sender's address, if it was [given](super::Receiver::push_from).
    pub source: Option<IpAddr>,
    /// The transport session ID.
    pub tsi: u64,
    /// The transport object ID.
    pub toi: u128,
    /// The Content-Location, as the sender wrote it. For a file name, use [`path`](Self::path).
    ///
    /// The chunks of a low-latency stream, whose locations end in `#OFFSET` or `?isLast#OFFSET`, are
    /// delivered together as one file, whose location lacks that ending.
    pub location: String,
    /// The Content-Type.
    pub content_type: Option<String>,
    /// Whether the sender gave a Content-MD5 to check against.
    pub has_md5: bool,
    /// That Content-MD5, unless the file came in chunks.
    pub md5: Option<[u8; 16]>,
    /// When the receiver first heard of this version, as its count of datagrams. Of two URLs that have
    /// one path, that tells which is the newer.
    pub heard_at: u64,
    /// Whether nothing but the FDT says that the file ends here: it has no MD5, and no packet has
    /// shown its length. Wait a moment before using it. If the length is wrong, the packets that follow
    /// bring another delivery with the same [`heard_at`](Self::heard_at), which is a mismatch.
    pub is_provisional: bool,
    /// The verified and decompressed contents, positioned at their start. After a mismatch or an
    /// error in writing, the receiver starts on the file again.
    pub contents: Result<F, Error>,
}

impl<F> Delivery<F> {
    /// The location's path, relative and without `..`. An error if it has no such path.
    pub fn path(&self) -> crate::error::Result<PathBuf> {
        location::to_path(&self.location)
    }
}

/// Stands for one file of one session while that is [pending](super::Receiver::pending).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileId {
    pub(super) key: Key,
    /// Tells apart the files that have had one TOI.
    pub(super) heard_at: u64,
    /// Whether it is the file of which this TOI is a chunk.
    pub(super) is_joint: bool,
}

/// Where the sender of a pending file is with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Turn {
    /// Other files go first, so it is no fault that none of its packets has come.
    Ahead,
    /// The sender has begun the file or gone past it.
    Reached,
    /// The sender has named a newer version too, so a server is unlikely to have this one still.
    Overtaken,
}

/// A file that has not been received yet.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The sender's address, if it was [given](super::Receiver::push_from).
    pub source: Option<IpAddr>,
    /// The transport session ID.
    pub tsi: u64,
    /// The transport object ID.
    pub toi: u128,
    /// The Content-Location. `None` until an FDT gives it.
    pub location: Option<String>,
    /// The Content-MD5, if an FDT has given one.
    pub md5: Option<[u8; 16]>,
    /// The bytes in the file once it is decompressed, if an FDT has given that.
    pub content_length: Option<u64>,
    /// The bytes to be transferred, if known.
    pub length: Option<u64>,
    /// The bytes that are decoded and written.
    pub written: u64,
    /// What its blocks have and lack, if it has a FEC code and a packet has come.
    pub blocks: Vec<BlockStatus>,
    /// What [`pieces_to_fetch`](super::Receiver::pieces_to_fetch) and
    /// [`supply_file`](super::Receiver::supply_file) know it by. It stays the same while the file is
    /// pending, whereas a sender may reuse the TOI.
    pub id: FileId,
    /// As [`Delivery::heard_at`], or 0 until an FDT has named it.
    pub heard_at: u64,
    /// Where its sender is with it.
    pub turn: Turn,
    /// A number that grows with each of its packets, or while its turn is ahead, with those of the
    /// other files of its session. The file has stalled if this stays as it is.
    pub activity: u64,
}

impl Progress {
    /// The location's path, as [`Delivery::path`] would give it.
    pub fn path(&self) -> Option<PathBuf> {
        location::to_path(self.location.as_ref()?).ok()
    }
}

/// Files that are known to have been sent, and of which nothing is at hand, not even their names.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Gap {
    /// The sender's address, if it was [given](super::Receiver::push_from).
    pub source: Option<IpAddr>,
    /// The transport session ID.
    pub tsi: u64,
    /// Their transport object IDs.
    pub tois: RangeInclusive<u128>,
}

/// Something that has happened, other than a [`Delivery`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A file is no longer wanted, because a newer version of it has been delivered.
    #[non_exhaustive]
    Superseded {
        /// Its Content-Location.
        location: String,
    },
    /// A sender has said that it stops. Another sender or another run may still finish its files.
    #[non_exhaustive]
    Closed {
        /// The sender's address, if it was [given](super::Receiver::push_from).
        source: Option<IpAddr>,
        /// The transport session ID.
        tsi: u64,
    },
}

impl Progress {
    pub(super) fn of_file<F>(catalogue: &Catalogue<F>, key: Key) -> Self {
        let file = catalogue.file(key);
        let transfer = file.transfer().and_then(|id| catalogue.transfers.get(id));
        let assembly = transfer.and_then(|transfer| transfer.assembly.as_ref());
        let mut progress = Self::new(catalogue, key, file.listing());
        if let Some(transfer) = transfer {
            progress.length = transfer.coding().map(|coding| coding.length()).or(progress.length);
            progress.activity = transfer.active_at;
            if progress.turn == Turn::Ahead {
                progress.turn = Turn::Reached;
            }
        }
        progress.written = assembly.map_or(0, |assembly| assembly.written);
        progress.blocks = assembly.map_or(Vec::new(), |assembly| assembly.status());
        progress
    }

    pub(super) fn of_joint<F>(catalogue: &Catalogue<F>, joint: &Joint<F>) -> Self {
        let progress = Self::new(catalogue, joint.key, Some(&joint.listing));
        Self {
            id: FileId { is_joint: true, ..progress.id },
            content_length: joint.length,
            length: joint.length,
            written: joint.written,
            ..progress
        }
    }

    fn new<F>(catalogue: &Catalogue<F>, key: Key, listing: Option<&Listing>) -> Self {
        let (origin, toi) = key;
        let entry = listing.map(|listing| &listing.entry);
        let heard_at = listing.map_or(0, |listing| listing.heard_at);
        let fed_at = listing.and_then(|listing| listing.fed_at);
        // A stream of our own sender names no file before its turn.
        let ahead_in = catalogue.session(origin).filter(|session| {
            let is_stream = origin.run.is_some() && session.set.is_none();
            fed_at.is_none() && toi > session.highest_fed && !session.is_closed && !is_stream
        });
        let turn = match listing {
            Some(listing) if catalogue.has_successor(key, listing) => Turn::Overtaken,
            _ if ahead_in.is_some() => Turn::Ahead,
            _ => Turn::Reached,
        };
        Self {
            source: origin.source,
            tsi: origin.tsi,
            toi,
            location: entry.map(|entry| entry.location.clone()),
            md5: entry.and_then(|entry| entry.md5),
            content_length: entry.and_then(|entry| entry.content_length()),
            length: entry.and_then(|entry| entry.transfer_length().or(entry.content_length())),
            written: 0,
            blocks: Vec::new(),
            id: FileId { key, heard_at, is_joint: false },
            heard_at,
            turn,
            activity: ahead_in.map(|session| session.fed_at).or(fed_at).unwrap_or(0),
        }
    }
}

/// The files that have a listing or packets, and are missed.
pub(super) fn pending<F>(catalogue: &Catalogue<F>) -> Vec<Progress> {
    let mut pending = Vec::new();
    for (origin, session) in catalogue.sessions() {
        let nameless = std::cell::LazyCell::new(|| catalogue.nameless(origin, session));
        for (key, file) in catalogue.files_of(origin) {
            let is_missed = match file {
                File::Unnamed(_) => nameless.contains(key.1),
                _ => catalogue.wanted(key).is_some(),
            };
            pending.extend(is_missed.then(|| Progress::of_file(catalogue, key)));
        }
    }
    pending
}

pub(super) fn gaps<F>(catalogue: &Catalogue<F>) -> Vec<Gap> {
    let mut gaps = Vec::new();
    for (origin, session) in catalogue.sessions() {
        let mut nameless = catalogue.nameless(origin, session);
        for ((_, toi), _) in catalogue.files_of(origin) {
            nameless.remove(toi..=toi);
        }
        gaps.extend(nameless.iter().map(|tois| Gap {
            source: origin.source,
            tsi: origin.tsi,
            tois,
        }));
    }
    gaps
}
