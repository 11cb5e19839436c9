//! What FDT instances have said about each object, and what has become of it.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use super::recent::Recent;
use super::session::{Key, Origin, Session, Version, instances_between};
use crate::flute::fdt::{Entry, differ};
use crate::flute::ranges::Ranges;

/// What a remembered file takes in each of the two maps of those, with their spare room.
const REMEMBERED_BYTES: u64 = 512;

/// A file that is described and not settled.
pub(super) struct Listing {
    pub(super) entry: Entry,
    pub(super) mention: Mention,
    pub(super) version: Version,
    /// The receiver's counts of datagrams when it was described, and at its last one.
    pub(super) described_at: u64,
    pub(super) active_at: u64,
    /// Whether a later run has delivered its location, and nothing has come for it since.
    pub(super) is_outdated: bool,
    /// If its object was dropped for lack of memory, the count of datagrams at its last one.
    pub(super) dropped_at: Option<u64>,
}

/// The instance in which an entry stands.
#[derive(Clone, Copy)]
pub(super) struct Mention {
    pub(super) instance: u32,
    pub(super) expires: Option<u32>,
}

/// Enough of a settled file to tell when a sender without run marks gives its TOI to another.
#[derive(Clone, Copy)]
struct Record {
    location: u64,
    md5: Option<[u8; 16]>,
    length: Option<u64>,
    mention: Mention,
}

pub(super) struct Catalogue {
    pub(super) sessions: BTreeMap<Origin, Session>,
    pub(super) listings: BTreeMap<Key, Listing>,
    /// The listings, by a hash of their location.
    by_location: BTreeSet<(u64, Key)>,
    records: Recent<Key, Record>,
    /// The newest version that each session has delivered at each location.
    delivered: Recent<(Origin, u64), Version>,
    hasher: RandomState,
    /// The memory of the sessions and the listings.
    pub(super) bytes: u64,
}

impl Catalogue {
    /// `most_bytes` bounds what it remembers of settled files.
    pub(super) fn new(most_bytes: u64) -> Self {
        let least = (most_bytes / REMEMBERED_BYTES).try_into().unwrap_or(usize::MAX);
        let (sessions, listings, by_location, hasher) = Default::default();
        let (records, delivered) = (Recent::new(least), Recent::new(least));
        Self { sessions, listings, by_location, records, delivered, hasher, bytes: 0 }
    }

    /// Changes a session, which is made if it is new.
    pub(super) fn with_session<R>(
        &mut self,
        origin: Origin,
        change: impl FnOnce(&mut Session) -> R,
    ) -> R {
        self.bytes -= self.sessions.get(&origin).map_or(0, Session::bytes);
        let session = self.sessions.entry(origin).or_default();
        let result = change(session);
        self.bytes += session.bytes();
        result
    }

    pub(super) fn is_settled(&self, (origin, toi): Key) -> bool {
        self.sessions.get(&origin).is_some_and(|session| session.settled.contains(toi))
    }

    /// Whether an entry for a settled TOI only repeats what that was. If it does not, the TOI has
    /// wrapped or the sender has restarted.
    pub(super) fn is_repeat(&mut self, key: Key, entry: &Entry, mention: Mention) -> bool {
        if key.0.run.is_some() {
            return true;
        }
        let Some(record) = self.records.get(key) else { return false };
        let (earlier, location) = (record.mention, self.hasher.hash_one(&entry.location));
        let is_other_file = record.location != location
            || differ(record.md5, entry.md5)
            || differ(record.length, entry.content_length);
        // An instance never changes (RFC 6726 section 3.4.1), so this is a new one with an old ID.
        let is_renewed = earlier.instance == mention.instance
            && mention
                .expires
                .zip(earlier.expires)
                .is_some_and(|(new, old)| new.wrapping_sub(old) as i32 > 0);
        if is_other_file || is_renewed {
            self.note_reuse(key.0, earlier, mention);
        }
        !is_other_file && !is_renewed
    }

    /// A TOI stands for another file now. Unless the instance IDs have gone on, that is a restart.
    pub(super) fn note_reuse(&mut self, origin: Origin, earlier: Mention, later: Mention) {
        if instances_between(earlier.instance, later.instance) <= 0 {
            self.with_session(origin, Session::restart);
        }
    }

    pub(super) fn insert(&mut self, key: Key, listing: Listing) {
        self.with_session(key.0, |session| {
            session.heard.insert(key.1..=key.1);
            session.settled.remove(key.1..=key.1);
        });
        self.bytes += listing.entry.bytes() as u64;
        self.by_location.insert((self.hasher.hash_one(&listing.entry.location), key));
        self.listings.insert(key, listing);
    }

    /// Forgets a listing. Its TOI still counts as missing.
    pub(super) fn remove(&mut self, key: Key) -> Option<Listing> {
        let listing = self.listings.remove(&key)?;
        self.bytes -= listing.entry.bytes() as u64;
        self.by_location.remove(&(self.hasher.hash_one(&listing.entry.location), key));
        Some(listing)
    }

    pub(super) fn settle(&mut self, key: Key) -> Option<Listing> {
        self.with_session(key.0, |session| session.settled.insert(key.1..=key.1));
        let listing = self.remove(key)?;
        if key.0.run.is_none() {
            let Listing {
                entry: Entry { ref location, md5, content_length: length, .. },
                mention,
                ..
            } = listing;
            let location = self.hasher.hash_one(location);
            self.records.insert(key, Record { location, md5, length, mention });
        }
        Some(listing)
    }

    /// The listings at `location` in the sessions of all origins.
    pub(super) fn at_location<'a>(
        &'a self,
        location: &'a str,
    ) -> impl Iterator<Item = (Key, &'a Listing)> {
        let (hash, first) =
            (self.hasher.hash_one(location), Origin { tsi: 0, source: None, run: None });
        let keys =
            self.by_location.range((hash, (first, 0))..).take_while(move |(own, _)| *own == hash);
        let listings = keys.map(|&(_, key)| (key, &self.listings[&key]));
        listings.filter(move |(_, listing)| listing.entry.location == location)
    }

    /// The other listings under the same TSI whose MD5 shows them to be of the same file.
    pub(super) fn twins_of(&self, key: Key) -> impl Iterator<Item = Key> {
        let own = self.listings.get(&key).map(|listing| &listing.entry);
        own.filter(|own| own.md5.is_some()).into_iter().flat_map(move |own| {
            let is_twin = move |(other, listing): &(Key, &Listing)| {
                let entry = &listing.entry;
                *other != key
                    && other.0.tsi == key.0.tsi
                    && entry.md5 == own.md5
                    && entry.compression == own.compression
            };
            self.at_location(&own.location).filter(is_twin).map(|(other, _)| other)
        })
    }

    /// Whether the session has delivered a newer version of this file.
    pub(super) fn is_superseded(&mut self, origin: Origin, listing: &Listing) -> bool {
        let newest = self.delivered.get((origin, self.hasher.hash_one(&listing.entry.location)));
        newest > Some(listing.version)
    }

    pub(super) fn note_delivery(&mut self, origin: Origin, listing: &Listing) {
        let location = self.hasher.hash_one(&listing.entry.location);
        self.delivered.insert((origin, location), listing.version);
    }

    /// The TOIs of a session that neither it nor another run with the same files has settled.
    pub(super) fn missing(&self, origin: Origin, session: &Session) -> Ranges {
        let mut missing = session.unsettled(origin);
        if origin.run.is_none() || missing.iter().len() == 0 {
            return missing;
        }
        let set = session.set.map_or(origin.tsi, |(_, hash)| hash);
        let same_tsi = self.sessions.range(Origin { source: None, run: None, ..origin }..);
        for (_, other) in same_tsi.take_while(|(other, _)| other.tsi == origin.tsi) {
            let Some((files, _)) = other.set.filter(|&(_, hash)| hash == set) else { continue };
            other
                .settled
                .iter()
                .for_each(|run| missing.remove(*run.start()..=u128::from(files).min(*run.end())));
        }
        missing
    }

    pub(super) fn listings_of(&self, origin: Origin) -> impl Iterator<Item = (Key, &Listing)> {
        self.listings.range((origin, 0)..=(origin, u128::MAX)).map(|(&key, listing)| (key, listing))
    }

    pub(super) fn remove_session(&mut self, origin: Origin) {
        for key in Vec::from_iter(self.listings_of(origin).map(|(key, _)| key)) {
            self.remove(key);
        }
        self.bytes -= self.sessions.remove(&origin).as_ref().map_or(0, Session::bytes);
    }
}
