//! Keeps the sessions and the state of each of their files. Every change of state goes through
//! [`Catalogue::apply`], which keeps the indexes and the transfers in step with it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::net::IpAddr;

use super::epochs::Seen;
use super::file::{File, Input, Listing};
use super::recent::Recent;
use super::session::{Key, Origin, Session};
use super::transfers::Transfers;
use super::versions::{Standing, Versions};
use crate::flute::lct::Header;
use crate::flute::ranges::Ranges;

/// What a settled file takes in all the maps that remember it, with their spare room.
const REMEMBERED_BYTES: u64 = 768;

/// No run begins with more files, so a higher TOI has hardly been counted from 1.
const MOST_FILES: u128 = 1 << 20;

/// A search among the files of one location, or the runs of one TSI, looks at no more than this.
const LONGEST_SEARCH: usize = 256;

pub(super) struct Catalogue<F> {
    sessions: BTreeMap<Origin, Session>,
    /// The files that are neither missing nor settled. Their sessions have those as ranges.
    files: BTreeMap<Key, File>,
    /// Those that are `Presumed` are apart, since they may be very many and no report has them.
    presumed: BTreeMap<Key, File>,
    /// The awaited listings, by a hash of their location and then by their age.
    by_location: BTreeSet<(u64, u64, Key)>,
    /// The run that each address began last under each TSI.
    latest_runs: Recent<(u64, Option<IpAddr>), Origin>,
    pub(super) seen: Seen,
    pub(super) versions: Versions,
    pub(super) transfers: Transfers<F>,
    /// The memory of the sessions and the listings, and the most that it may be.
    bytes: u64,
    most_bytes: u64,
    /// The missing files of sessions that there was no room for.
    pub(super) forgotten_files: u64,
}

impl<F> Catalogue<F> {
    pub(super) fn new(most_bytes: u64) -> Self {
        let least = (most_bytes / REMEMBERED_BYTES).try_into().unwrap_or(usize::MAX);
        Self {
            sessions: BTreeMap::new(),
            files: BTreeMap::new(),
            presumed: BTreeMap::new(),
            by_location: BTreeSet::new(),
            latest_runs: Recent::new(least / 16),
            seen: Recent::new(least),
            versions: Versions::new(least),
            transfers: Transfers::new(),
            bytes: 0,
            most_bytes,
            forgotten_files: 0,
        }
    }

    /// A marked run is one session even if it arrives from several addresses, as over two networks.
    pub(super) fn origin_of(&self, header: &Header<'_>, source: Option<IpAddr>) -> Origin {
        let origin = Origin { tsi: header.tsi, run: header.mark.map(|mark| mark.run), source };
        let mut known = self.sessions.range(Origin { source: None, ..origin }..);
        match known.next() {
            Some((&known, _)) if origin.run.is_some() && Origin { source, ..known } == origin => {
                known
            }
            _ => origin,
        }
    }

    /// Makes the session of a datagram, if it is new.
    pub(super) fn open_session(&mut self, origin: Origin, header: &Header<'_>, now: u64) {
        if self.sessions.contains_key(&origin) {
            return;
        }
        let mut session = Session::new(now);
        if let Some(mark) = header.mark {
            session.first = (mark.counts_from_one && header.toi < MOST_FILES).then_some(1);
            let sender = (origin.tsi, origin.source);
            let earlier = self
                .latest_runs
                .get(&sender)
                .and_then(|earlier_origin| self.sessions.get_mut(&earlier_origin));
            if let Some(earlier) = earlier {
                earlier.ended_at.get_or_insert(now - 1);
            }
            self.latest_runs.insert(sender, origin);
        }
        self.bytes += session.bytes();
        self.sessions.insert(origin, session);
    }

    pub(super) fn session(&self, origin: Origin) -> Option<&Session> {
        self.sessions.get(&origin)
    }

    pub(super) fn sessions(&self) -> impl Iterator<Item = (Origin, &Session)> {
        self.sessions.iter().map(|(&origin, session)| (origin, session))
    }

    pub(super) fn with_session<R>(
        &mut self,
        origin: Origin,
        change: impl FnOnce(&mut Session, &mut Seen) -> R,
    ) -> Option<R> {
        let session = self.sessions.get_mut(&origin)?;
        self.bytes -= session.bytes();
        let result = change(session, &mut self.seen);
        self.bytes += session.bytes();
        Some(result)
    }

    pub(super) fn file(&self, key: Key) -> &File {
        let is_settled =
            || self.session(key.0).is_some_and(|session| session.settled.contains(key.1));
        match self.files.get(&key).or_else(|| self.presumed.get(&key)) {
            Some(file) => file,
            None if is_settled() => &File::Settled,
            None => &File::Missing,
        }
    }

    /// For the times and flags of a listing, on which no index rests.
    pub(super) fn awaited_mut(&mut self, key: Key) -> Option<&mut Listing> {
        self.files.get_mut(&key)?.awaited_mut()
    }

    /// The files of a session that are not `Missing`, `Presumed` or `Settled`.
    pub(super) fn files_of(&self, origin: Origin) -> impl Iterator<Item = (Key, &File)> {
        self.files.range((origin, 0)..=(origin, u128::MAX)).map(|(&key, file)| (key, file))
    }

    /// Moves a file to its next state.
    pub(super) fn apply(&mut self, key: Key, input: Input) {
        let before = match self.files.remove(&key).or_else(|| self.presumed.remove(&key)) {
            Some(file) => file,
            None if self.file(key).is_missing() => File::Missing,
            None => File::Settled,
        };
        let earlier_transfer = before.transfer();
        self.bytes -= before.bytes();
        if let Some(listing) = before.awaited() {
            self.by_location.remove(&self.index_entry(key, listing));
        }

        let after = before.next(input);

        self.bytes += after.bytes();
        if let Some(listing) = after.awaited() {
            self.by_location.insert(self.index_entry(key, listing));
        }
        if earlier_transfer != after.transfer() {
            self.transfers.refeed(key, earlier_transfer, after.transfer());
        }
        self.with_session(key.0, |session, _| {
            session.heard.insert(key.1..=key.1);
            if after.is_missing() {
                session.settled.remove(key.1..=key.1);
            } else {
                session.settled.insert(key.1..=key.1);
            }
        });
        match after {
            File::Missing | File::Settled => {}
            File::Presumed(_) => {
                self.presumed.insert(key, after);
            }
            _ => {
                self.files.insert(key, after);
            }
        }
    }

    /// Gives `Done` to each file of these TOIs that has no name. One that has a name is still of use
    /// until its newer version is delivered.
    pub(super) fn settle_nameless(&mut self, origin: Origin, tois: &Ranges) {
        for run in tois.iter() {
            let Some(session) = self.session(origin) else { return };
            let mut nameless = session.settled.absent_from(run.clone());
            let at_hand = self.files.range((origin, *run.start())..=(origin, *run.end()));
            let mut unnamed = Vec::new();
            for (&key, file) in at_hand {
                nameless.remove(key.1..=key.1);
                unnamed.extend(matches!(file, File::Unnamed(_)).then_some(key));
            }
            for key in unnamed {
                self.apply(key, Input::Done);
            }
            // There may be billions, so those that are `Missing` move together.
            self.with_session(origin, |session, _| {
                for run in nameless.iter() {
                    session.heard.insert(run.clone());
                    session.settled.insert(run);
                }
            });
        }
    }

    fn index_entry(&self, key: Key, listing: &Listing) -> (u64, u64, Key) {
        (self.versions.hash(&listing.entry.location), listing.heard_at, key)
    }

    /// The awaited listings at `location` in all sessions, the oldest first.
    fn at_location<'a>(
        &'a self,
        location: &str,
    ) -> impl DoubleEndedIterator<Item = (Key, &'a Listing)> + use<'a, F> {
        let hash = self.versions.hash(location);
        let nothing = (Origin { tsi: 0, run: None, source: None }, 0);
        let keys = self.by_location.range((hash, 0, nothing)..(hash, u64::MAX, nothing));
        keys.filter_map(|&(_, _, key)| Some((key, self.files.get(&key)?.listing()?)))
    }

    /// The other awaited files under the same TSI whose MD5 shows them to be the same as this one.
    pub(super) fn twins_of(&self, key: Key) -> Vec<Key> {
        let own = self.file(key).listing().map(|listing| &listing.entry);
        let Some(own) = own.filter(|earlier| earlier.md5.is_some()) else { return Vec::new() };
        let is_twin = |(other, Listing { entry, .. }): &(Key, &Listing)| {
            *other != key
                && other.0.tsi == key.0.tsi
                && (&entry.location, entry.md5) == (&own.location, own.md5)
                && entry.compression == own.compression
        };
        let newest = self.at_location(&own.location).rev().take(LONGEST_SEARCH);
        newest.filter(is_twin).map(|(other, _)| other).collect()
    }

    /// The oldest awaited files at `location` that must no longer be delivered. Any that this
    /// misses are found when they are next looked at.
    pub(super) fn superseded_at(&self, location: &str) -> Vec<Key> {
        let is_superseded = |(key, listing): &(Key, &Listing)| {
            self.versions.standing(key.0, listing) == Standing::Superseded
        };
        let oldest = self.at_location(location).take(LONGEST_SEARCH);
        oldest.filter(is_superseded).map(|(key, _)| key).collect()
    }

    /// Whether a newer version of a file is awaited too.
    pub(super) fn has_successor(&self, key: Key, listing: &Listing) -> bool {
        let mut newest = self.at_location(&listing.entry.location).rev().take(4);
        newest.any(|((origin, _), other)| match origin == key.0 {
            true => other.version > listing.version,
            false => origin.source == key.0.source && other.heard_at > listing.heard_at,
        })
    }

    /// The listing of a file that is awaited, unless a delivery has overtaken it.
    pub(super) fn wanted(&self, key: Key) -> Option<&Listing> {
        let listing = self.file(key).awaited()?;
        (self.versions.standing(key.0, listing) == Standing::Current).then_some(listing)
    }

    pub(super) fn wanted_keys(&self) -> impl Iterator<Item = Key> {
        self.files.keys().copied().filter(|&key| self.wanted(key).is_some())
    }

    /// The TOIs of a session's missing files that have no name, but for those that another run of
    /// the same files makes up for.
    pub(super) fn nameless(&self, origin: Origin, session: &Session) -> Ranges {
        let mut nameless = session.unsettled(origin);
        for (key, _) in self.files_of(origin).filter(|(_, file)| file.listing().is_some()) {
            nameless.remove(key.1..=key.1);
        }
        let Some(first) = session.first.map(u128::from) else { return nameless };
        let hash = session.set.map_or(origin.tsi, |set| set.hash);
        let same_tsi = self.sessions.range(Origin { run: None, source: None, ..origin }..);
        let same_tsi = same_tsi.take_while(|(other, _)| other.tsi == origin.tsi);
        for (&other_origin, other) in same_tsi.take(LONGEST_SEARCH) {
            let Some(set) = other.set.filter(|set| set.hash == hash) else { continue };
            let other_first = other.first.map_or(1, u128::from);
            for run in Vec::from_iter(nameless.iter()) {
                let Some(start) = run.start().checked_sub(first) else { continue };
                let end = (run.end() - first + 1).min(set.files.into());
                if other.born_at > session.born_at {
                    let unsettled =
                        other.settled.absent_from(other_first + start..=other_first + end - 1);
                    nameless.remove(first + start..=first + end - 1);
                    for run in unsettled.iter() {
                        let [start, end] = [run.start(), run.end()].map(|toi| toi - other_first);
                        nameless.insert(first + start..=first + end);
                    }
                    continue;
                }
                // What an earlier run delivered may have been replaced since.
                let is_in_place =
                    |index: &u128| self.versions.is_in_place((other_origin, other_first + index));
                for index in (start..end).take_while(is_in_place) {
                    nameless.remove(first + index..=first + index);
                }
            }
        }
        nameless
    }

    /// Forgets the names of the files that have been idle longest, and then whole sessions.
    pub(super) fn trim(&mut self) {
        let limit = self.most_bytes;
        if self.bytes <= limit {
            return;
        }
        let target = limit - limit / 4;
        let in_sessions: u64 = self.sessions.values().map(Session::bytes).sum();
        let by_age = |(&key, file): (&Key, &File)| {
            Some(Reverse((file.is_missing(), file.listing()?.active_at, key)))
        };
        let mut listings =
            BinaryHeap::from_iter(self.files.iter().chain(&self.presumed).filter_map(by_age));
        while self.bytes > target.max(in_sessions + limit / 4)
            && let Some(Reverse((is_missing, _, key))) = listings.pop()
        {
            let is_overtaken = is_missing && self.wanted(key).is_none();
            self.apply(key, if is_overtaken { Input::Done } else { Input::Forgotten });
        }
        let sessions =
            self.sessions().map(|(origin, session)| Reverse((session.active_at, origin)));
        let mut sessions = BinaryHeap::from_iter(sessions);
        while self.bytes > target
            && let Some(Reverse((_, origin))) = sessions.pop()
        {
            let missing = self.sessions[&origin].unsettled(origin).count();
            self.forgotten_files = self.forgotten_files.saturating_add(missing);
            let presumed = self.presumed.range((origin, 0)..=(origin, u128::MAX));
            let keys = self.files_of(origin).map(|(key, _)| key);
            for key in Vec::from_iter(keys.chain(presumed.map(|(&key, _)| key))) {
                self.apply(key, Input::Done);
            }
            self.bytes -= self.sessions.remove(&origin).as_ref().map_or(0, Session::bytes);
        }
    }
}
