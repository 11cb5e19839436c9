//! What a receiver tells its caller.

use std::io::{Read, Seek, Write};
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::Receiver;
use super::session::{Key, Origin};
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
    pub location: String,
    /// The Content-Type.
    pub content_type: Option<String>,
    /// Whether the sender gave a Content-MD5 to check against.
    pub has_md5: bool,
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
        /// The sender's address, if it was [given](Receiver::push_from).
        source: Option<IpAddr>,
        /// The transport session ID.
        tsi: u64,
    },
}

impl<F: Read + Write + Seek + Send> Receiver<F> {
    /// The files that an FDT has named or a packet has begun, and that are not received yet.
    /// [`gaps`](Self::gaps) has the other missing ones.
    pub fn pending(&self) -> Vec<Progress> {
        let mut pending = Vec::new();
        for (&origin, session) in &self.catalogue.sessions {
            let missing = self.catalogue.missing(origin, session);
            let is_current = |key: &Key| match self.catalogue.listings.get(key) {
                Some(listing) => !listing.is_outdated,
                None => missing.contains(key.1),
            };
            pending
                .extend(self.keys_at_hand(origin).filter(is_current).map(|key| self.progress(key)));
        }
        pending
    }

    /// Stops waiting for each described file of which `is_there` says that the caller has it already.
    pub fn dismiss(&mut self, mut is_there: impl FnMut(&Progress) -> bool) {
        let current = self.catalogue.listings.iter().filter(|(_, listing)| !listing.is_outdated);
        for key in Vec::from_iter(current.map(|(&key, _)| key)) {
            if self.catalogue.listings.contains_key(&key)
                && is_there(&self.progress(key))
                && let Some(listing) = self.settle(key)
            {
                self.retire_older_versions(key, &listing);
            }
        }
    }

    /// The keys of a session that have a listing or an object.
    fn keys_at_hand(&self, origin: Origin) -> impl Iterator<Item = Key> {
        let nameless =
            self.objects.keys_of(origin).filter(|key| !self.catalogue.listings.contains_key(key));
        self.catalogue.listings_of(origin).map(|(key, _)| key).chain(nameless)
    }

    fn progress(&self, key: Key) -> Progress {
        let (entry, object) =
            (self.catalogue.listings.get(&key).map(|own| &own.entry), self.objects.get(key));
        let assembly = object.and_then(|object| object.assembly.as_ref());
        let coding = object.and_then(|object| object.coding());
        Progress {
            source: key.0.source,
            tsi: key.0.tsi,
            toi: key.1,
            location: entry.map(|entry| entry.location.clone()),
            content_length: entry.and_then(|entry| entry.content_length),
            md5: entry.and_then(|entry| entry.md5),
            length: coding.map(|coding| coding.length()).or_else(|| entry?.content_length),
            written: assembly.map_or(0, |assembly| assembly.written),
            blocks: assembly.map_or(Vec::new(), |assembly| assembly.status()),
        }
    }

    /// The files that are missing and not [pending](Self::pending).
    ///
    /// Our own sender numbers its files and says how many they are, so a file is known to be
    /// missing even if every packet of it was lost.
    pub fn gaps(&self) -> Vec<Gap> {
        let mut gaps = Vec::new();
        for (&origin, session) in &self.catalogue.sessions {
            let mut missing = self.catalogue.missing(origin, session);
            self.keys_at_hand(origin).for_each(|(_, toi)| missing.remove(toi..=toi));
            gaps.extend(missing.iter().map(|tois| Gap {
                source: origin.source,
                tsi: origin.tsi,
                tois,
            }));
        }
        gaps
    }

    /// How many missing files are in neither list, because [`Limits::catalogue_bytes`] had no room
    /// for their sessions.
    ///
    /// [`Limits::catalogue_bytes`]: super::Limits::catalogue_bytes
    pub fn forgotten_files(&self) -> u64 {
        self.forgotten_files
    }

    /// Whether a sender has told which file is its last, every delivery has been taken, and no file
    /// of any session is missing.
    pub fn is_complete(&self) -> bool {
        self.ready.is_empty()
            && self.forgotten_files == 0
            && self.catalogue.listings.values().all(|listing| listing.is_outdated)
            && self.catalogue.sessions.values().any(|session| session.knows_its_end())
            && self.pending().is_empty()
            && self.gaps().is_empty()
    }
}
