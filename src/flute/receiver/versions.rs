//! Decides which of the files that have one location is the newest.
//!
//! Within a session, the FDT instances decide (RFC 6726 section 3.4.2), and within a marked run the
//! TOIs do. Between two sessions of one address, the version that was heard of later is the newer.
//! Nothing orders the versions of two addresses.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use super::epochs::Mention;
use super::file::Listing;
use super::recent::Recent;
use super::session::{Key, Origin};
use crate::flute::entry::{Entry, differ};

/// Orders the files of one session that have the same location, the newest last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Version {
    /// The epoch and the position of the latest instance that has its entry, and of the first.
    latest: (u32, i64),
    first: (u32, i64),
    toi: u64,
}

impl Version {
    pub(super) fn new(mention: Mention, toi: u128) -> Self {
        let instance = (mention.epoch, mention.position);
        Self { latest: instance, first: instance, toi: toi as u64 }
    }

    /// The version once another instance has had its entry.
    pub(super) fn mentioned(self, mention: Mention) -> Self {
        let instance = (mention.epoch, mention.position);
        // A late instance may show that the file is older than it seemed.
        Self { latest: self.latest.max(instance), first: self.first.min(instance), ..self }
    }

    /// The epoch in which it was first described.
    pub(super) fn first_epoch(self) -> u32 {
        self.first.0
    }

    /// Orders files by when they were first described.
    pub(super) fn birth(self) -> ((u32, i64), u64) {
        (self.first, self.toi)
    }
}

/// How a file compares with the one that was delivered last at its location.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Current,
    /// Another address has delivered one since the last that came of it. It is not missed, but it
    /// counts again if more of it comes.
    Outdated,
    /// It is older, and must never be delivered.
    Superseded,
}

/// What is remembered of a file that is settled.
#[derive(Clone, Copy)]
pub(super) struct Record {
    location: u64,
    /// As the FDT gave it, or else as the contents did.
    md5: Option<[u8; 16]>,
    has_stated_md5: bool,
    length: Option<u64>,
    transfer_length: Option<u64>,
    mention: Mention,
    version: Version,
    is_refused: bool,
}

/// The file that was delivered last at a location.
#[derive(Clone, Copy)]
struct Holder {
    origin: Origin,
    md5: Option<[u8; 16]>,
    heard_at: u64,
}

pub(super) struct Versions {
    hasher: RandomState,
    records: Recent<Key, Record>,
    /// The newest version that each session has delivered or refused at each location.
    newest: Recent<(Origin, u64), Version>,
    holders: Recent<u64, Holder>,
}

impl Versions {
    /// It remembers this many files at least.
    pub(super) fn new(least: usize) -> Self {
        Self {
            hasher: RandomState::default(),
            records: Recent::new(least),
            newest: Recent::new(least),
            holders: Recent::new(least),
        }
    }

    pub(super) fn hash(&self, location: &str) -> u64 {
        self.hasher.hash_one(location)
    }

    pub(super) fn standing(&self, origin: Origin, listing: &Listing) -> Standing {
        let location = self.hash(&listing.entry.location);
        if self.newest.get(&(origin, location)) > Some(listing.version) {
            return Standing::Superseded;
        }
        match self.holders.get(&location).filter(|holder| holder.origin != origin) {
            Some(holder) if holder.origin.source == origin.source => {
                if holder.heard_at > listing.heard_at {
                    Standing::Superseded
                } else {
                    Standing::Current
                }
            }
            Some(holder) if holder.heard_at > listing.active_at => Standing::Outdated,
            _ => Standing::Current,
        }
    }

    /// `md5` is that of the contents, where it is known.
    pub(super) fn note_delivery(
        &mut self,
        origin: Origin,
        listing: &Listing,
        md5: Option<[u8; 16]>,
    ) {
        let location = self.hash(&listing.entry.location);
        let md5 = listing.entry.md5.or(md5);
        self.note_newest(origin, listing);
        self.holders.insert(location, Holder { origin, md5, heard_at: listing.heard_at });
    }

    /// For a file that is delivered or is refused for good. An older version cannot make up for it.
    pub(super) fn note_newest(&mut self, origin: Origin, listing: &Listing) {
        let place = (origin, self.hash(&listing.entry.location));
        let newest = self.newest.get(&place).unwrap_or(listing.version);
        self.newest.insert(place, newest.max(listing.version));
    }

    /// For a file that is settled by its delivery.
    pub(super) fn note_contents(&mut self, key: Key, listing: &Listing, md5: Option<[u8; 16]>) {
        let md5 = listing.entry.md5.or(md5);
        self.records.insert(key, Record { md5, ..self.record(listing) });
    }

    /// For a file that is settled without being delivered.
    pub(super) fn note_end(&mut self, key: Key, listing: &Listing, is_refused: bool) {
        self.records.insert(key, Record { is_refused, ..self.record(listing) });
    }

    fn record(&self, Listing { entry, mention, version, .. }: &Listing) -> Record {
        Record {
            location: self.hash(&entry.location),
            md5: entry.md5,
            has_stated_md5: entry.md5.is_some(),
            length: entry.stated_length(),
            transfer_length: entry.transfer_length(),
            mention: *mention,
            version: *version,
            is_refused: false,
        }
    }

    /// Whether a settled TOI was that of another file than this entry's.
    pub(super) fn contradicts(&self, key: Key, entry: &Entry) -> bool {
        self.records.get(&key).is_some_and(|record| {
            record.location != self.hash(&entry.location)
                || differ(record.md5, entry.md5)
                || differ(record.length, entry.stated_length())
        })
    }

    /// Whether a settled TOI was that of a file that was sent with another length.
    pub(super) fn had_other_length(&self, key: Key, length: u64) -> bool {
        let record = self.records.get(&key).filter(|record| !record.is_refused);
        record.is_some_and(|record| differ(record.transfer_length, Some(length)))
    }

    /// Notes that another instance has the entry of a settled file.
    pub(super) fn mention(&mut self, key: Key, mention: Mention) {
        let Some(record) = self.records.get(&key) else { return };
        let version = record.version.mentioned(mention);
        self.records.insert(key, Record { version, ..record });
        if self.newest.get(&(key.0, record.location)) == Some(record.version) {
            self.newest.insert((key.0, record.location), version);
        }
    }

    /// Whether a settled file whose entry has come again is to be received again. That is so after
    /// a restart, and when the sender has gone back to it from a newer version.
    pub(super) fn is_wanted_again(&self, key: Key, mention: Mention, last_restart: u32) -> bool {
        let Some(record) = self.records.get(&key) else { return true };
        let is_renewed = !record.has_stated_md5 || record.mention.expires != mention.expires;
        // Without an MD5 nothing shows that it is the same file, so a likely restart is enough.
        let restart = if record.has_stated_md5 { last_restart } else { mention.epoch };
        let newest = self.newest.get(&(key.0, record.location));
        (record.mention.epoch < restart && is_renewed)
            || (!record.is_refused && newest.is_some_and(|newest| record.version > newest))
    }

    /// Whether the contents of a settled file are those that were delivered last at its location.
    pub(super) fn is_in_place(&self, key: Key) -> bool {
        self.records.get(&key).is_some_and(|record| {
            let holder = self.holders.get(&record.location);
            record.md5.is_some() && holder.is_some_and(|holder| holder.md5 == record.md5)
        })
    }
}
