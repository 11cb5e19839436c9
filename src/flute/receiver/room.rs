//! Decides what gives way when memory runs short.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{Read, Seek, Write};

use super::Receiver;
use super::object::Object;
use super::session::{Key, Session};
use crate::error::{Error, Result, check_limit};

/// An object that got none of this many datagrams gives way to those that are under way.
const IDLE_AFTER: u64 = 1024;

/// A dropped object that comes back is in a carousel, and is kept for this many times its absence.
/// Otherwise files that each need two rounds would drop one another for ever.
const ROUNDS_OF_TENURE: u64 = 16;

/// Room is made for this share of the limit beyond what is needed, so that the search is rare.
const SPARE_SHARE: u64 = 16;

/// After a search that found no room, this many datagrams are refused without another.
const PAUSE_AFTER_SEARCH: u64 = 64;

impl<F: Read + Write + Seek + Send> Receiver<F> {
    /// Makes room for a datagram of an object, and opens that if need be.
    pub(super) fn admit(&mut self, key: Key) -> Result<()> {
        let (now, known) = (self.datagrams, self.objects.get(key).map(|own| own.tenure.clone()));
        let tenure = known.clone().unwrap_or_else(|| {
            let dropped_at = self.catalogue.listings.get(&key).and_then(|own| own.dropped_at);
            now..now + dropped_at.map_or(0, |then| ROUNDS_OF_TENURE * (now - then))
        });
        if known.is_none() {
            self.catalogue.with_session(key.0, |session| session.heard.insert(key.1..=key.1));
            self.make_place()?;
        }
        if self.objects.memory() > self.limits.buffered_bytes {
            self.make_room(key, tenure.contains(&now).then_some(tenure.start))?;
        }
        if known.is_none() {
            self.objects.insert(key, Object::new(tenure));
        }
        Ok(())
    }

    fn make_place(&mut self) -> Result<()> {
        if self.objects.iter().len() as u64 >= self.limits.open_objects {
            let stalest = self.objects.iter().min_by_key(|object| object.active_at);
            let none_allowed = Error::Limit { limit: "open_objects", needed: 1, allowed: 0 };
            self.objects.remove(stalest.ok_or(none_allowed)?.keys[0]);
        }
        Ok(())
    }

    /// Drops other objects until the memory is within its limit. `since` starts its own tenure.
    fn make_room(&mut self, own: Key, since: Option<u64>) -> Result<()> {
        let (now, limit) = (self.datagrams, self.limits.buffered_bytes);
        if now >= self.next_search.0 {
            let gives_way = |object: &&Object<F>| match object.tenure.contains(&now) {
                _ if object.keys.contains(&own) => false,
                true => since.is_some_and(|since| since < object.tenure.start),
                false => {
                    since.is_some()
                        || now - object.active_at > IDLE_AFTER
                        || object.memory() > limit / 2
                }
            };
            let victims = self.objects.iter().filter(gives_way);
            let mut victims =
                Vec::from_iter(victims.map(|own| (own.memory(), own.keys[0], own.active_at)));
            victims.sort_unstable();
            while self.objects.memory() > limit - limit / SPARE_SHARE
                && let Some((_, victim, active_at)) = victims.pop()
            {
                for key in self.objects.remove(victim).into_iter().flat_map(|object| object.keys) {
                    self.catalogue
                        .listings
                        .entry(key)
                        .and_modify(|own| own.dropped_at = Some(active_at));
                }
            }
            if self.objects.memory() <= limit {
                return Ok(());
            }
            let largest = self.objects.iter().map(Object::memory).max().unwrap_or(0);
            self.next_search = (now + PAUSE_AFTER_SEARCH, largest);
        }
        // The largest may go on, or none would ever finish.
        let own_memory = self.objects.get(own).map_or(0, Object::memory);
        if (self.next_search.1..=limit / 2).contains(&own_memory) {
            return Ok(());
        }
        check_limit("buffered_bytes", self.objects.memory(), limit)
    }

    /// Forgets the names of the missing files that have been idle longest, and then whole sessions.
    pub(super) fn trim_catalogue(&mut self) {
        let limit = self.limits.catalogue_bytes;
        if self.catalogue.bytes <= limit {
            return;
        }
        let (catalogue, target) = (&mut self.catalogue, limit - limit / 4);
        let in_sessions: u64 = catalogue.sessions.values().map(Session::bytes).sum();
        let listings = catalogue.listings.iter().map(|(&key, own)| Reverse((own.active_at, key)));
        let mut listings = BinaryHeap::from_iter(listings);
        while catalogue.bytes > target.max(in_sessions + limit / 4)
            && let Some(Reverse((_, key))) = listings.pop()
        {
            if catalogue.listings[&key].is_outdated {
                catalogue.settle(key);
            }
            catalogue.remove(key);
            self.objects.leave(key);
        }
        let sessions =
            catalogue.sessions.iter().map(|(&origin, own)| Reverse((own.active_at, origin)));
        let mut sessions = BinaryHeap::from_iter(sessions);
        while catalogue.bytes > target
            && let Some(Reverse((_, origin))) = sessions.pop()
        {
            for tois in catalogue.sessions[&origin].unsettled(origin).iter() {
                let count = u64::try_from(tois.end() - tois.start() + 1).unwrap_or(u64::MAX);
                self.forgotten_files = self.forgotten_files.saturating_add(count);
            }
            catalogue.remove_session(origin);
            Vec::from_iter(self.objects.keys_of(origin))
                .into_iter()
                .for_each(|key| self.objects.leave(key));
        }
    }
}
