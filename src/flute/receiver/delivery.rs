//! The last steps of a file: from its last packet, through verifying, to the caller.

use std::io::{Read, Seek, Write};

use super::assembly::Assembly;
use super::catalogue::Listing;
use super::session::Key;
use super::{Delivery, Event, Receiver, object};
use crate::flute::Error;
use crate::flute::coding::Coding;
use crate::flute::no_code::NoCode;

/// A file that is whole or has failed. It is verified only when it is asked for, so that an FDT
/// that completes thousands opens their files one at a time.
pub(super) struct Ready<F> {
    /// Its listing, and those of the other senders of the same file.
    pub(super) listings: Vec<(Key, Listing)>,
    /// `Ok(None)` is an empty file.
    pub(super) outcome: Result<Option<Assembly<F>>, Error>,
}

impl<F: Read + Write + Seek + Send> Receiver<F> {
    /// Ends the work on a described file.
    pub(super) fn finish(&mut self, key: Key, outcome: Result<Option<Assembly<F>>, Error>) {
        let twins = Vec::from_iter(self.catalogue.twins_of(key).filter(|_| outcome.is_ok()));
        let settled =
            [key].into_iter().chain(twins).filter_map(|key| Some((key, self.settle(key)?)));
        let listings = settled.collect();
        self.ready.push_back(Ready { listings, outcome });
    }

    pub(super) fn settle(&mut self, key: Key) -> Option<Listing> {
        self.objects.leave(key);
        self.catalogue.settle(key)
    }

    pub(super) fn supersede(&mut self, key: Key) {
        if let Some(listing) = self.settle(key) {
            self.announce(Event::Superseded { location: listing.entry.location });
        }
    }

    /// The next file that has been received or has failed.
    pub fn next_delivery(&mut self) -> Option<Delivery<F>> {
        loop {
            let Ready { listings, outcome } = self.ready.pop_front()?;
            let Some(((origin, toi), listing)) = listings.first() else { continue };
            let entry = &listing.entry;
            if self.catalogue.is_superseded(*origin, listing) {
                self.announce(Event::Superseded { location: entry.location.clone() });
                continue;
            }
            let contents = outcome.and_then(|assembly| {
                let empty = || Assembly::new(&self.engine, Coding::None(NoCode::new(0, 1, 1)?), 0);
                object::verify(
                    assembly.map_or_else(empty, Ok)?,
                    entry,
                    &self.limits,
                    &mut *self.create,
                )
            });
            let delivery = Delivery {
                source: origin.source,
                tsi: origin.tsi,
                toi: *toi,
                location: entry.location.clone(),
                content_type: entry.content_type.clone(),
                has_md5: entry.md5.is_some(),
                contents,
            };
            for (key, listing) in listings {
                match delivery.contents {
                    Ok(_) => self.retire_older_versions(key, &listing),
                    // Nothing that could come would mend an empty file.
                    Err(Error::Mismatch { .. }) if listing.entry.is_empty() => {}
                    Err(Error::Mismatch { .. } | Error::Io(_))
                        if self.catalogue.is_settled(key) =>
                    {
                        self.catalogue.insert(key, listing)
                    }
                    Err(_) => {}
                }
            }
            return Some(delivery);
        }
    }

    pub(super) fn retire_older_versions(&mut self, (origin, _): Key, newer: &Listing) {
        self.catalogue.note_delivery(origin, newer);
        let others = self.catalogue.at_location(&newer.entry.location);
        let others = others.map(|(key, other)| (key, other.version, other.active_at));
        for (key, version, active_at) in Vec::from_iter(others) {
            if key.0 == origin && version < newer.version {
                self.supersede(key);
            } else if key.0 != origin
                && key.0.source == origin.source
                && active_at < newer.described_at
            {
                // Nothing orders two runs, so this one counts again if more of it comes.
                self.catalogue.listings.entry(key).and_modify(|other| other.is_outdated = true);
            }
        }
        // A receiver that joined late has never heard of the first version.
        if let Some(first) = newer.entry.replaces.map(|toi| (origin, toi))
            && !self.catalogue.listings.contains_key(&first)
        {
            self.settle(first);
        }
    }
}
