//! The last steps of a file: from its last packet, through verifying, to the caller.

use std::collections::VecDeque;
use std::io::{Read, Seek, Write};
use std::sync::Arc;

use super::assembly::{Assembly, Create};
use super::catalogue::Catalogue;
use super::chunks::{Chunks, Joint};
use super::file::{File, Input, Listing};
use super::session::Key;
use super::verify::{self, Verified};
use super::versions::Standing;
use super::{Delivery, Event, Limits};
use crate::flute::{Error, location};

/// Events that wait to be taken. Past it the oldest go.
const MOST_EVENTS: usize = 1024;

/// How the work on a file has ended.
pub(super) enum Outcome<F> {
    Assembled(Box<Assembly<F>>),
    /// The FDT gives it no bytes.
    Empty,
    /// It came from elsewhere.
    Supplied(Verified<F>),
    Failed(Error),
}

/// It is verified only when it is asked for, so that an FDT that completes thousands opens their
/// files one at a time.
struct Ready<F> {
    /// Its listing, and those of the other senders of the same file.
    listings: Vec<(Key, Listing)>,
    outcome: Outcome<F>,
}

/// What waits for the caller to take it.
pub(super) struct Outbox<F> {
    ready: VecDeque<Ready<F>>,
    pub(super) events: VecDeque<Event>,
    pub(super) chunks: Chunks<F>,
}

impl<F> Outbox<F> {
    pub(super) fn new() -> Self {
        Self { ready: VecDeque::new(), events: VecDeque::new(), chunks: Chunks::new() }
    }

    pub(super) fn has_deliveries(&self) -> bool {
        !self.ready.is_empty()
    }

    pub(super) fn announce(&mut self, event: Event) {
        if self.events.len() == MOST_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    /// Ends the work on a described file, and if that has succeeded, on its twins.
    pub(super) fn finish(
        &mut self,
        catalogue: &mut Catalogue<F>,
        key: Key,
        mut outcome: Outcome<F>,
    ) {
        let has_md5 =
            catalogue.file(key).listing().is_some_and(|listing| listing.entry.md5.is_some());
        let gauge = match &mut outcome {
            Outcome::Assembled(assembly) if !has_md5 => assembly.gauge.take().map(Arc::new),
            _ => None,
        };
        let mut keys = vec![key];
        if !matches!(outcome, Outcome::Failed(_)) {
            keys.extend(catalogue.twins_of(key));
        }
        let mut listings = Vec::new();
        for key in keys {
            let is_awaited = catalogue.file(key).awaited().is_some();
            catalogue.apply(key, Input::Ended(gauge.clone()));
            let listing = catalogue.file(key).listing().filter(|_| is_awaited);
            listings.extend(listing.map(|listing| (key, listing.clone())));
        }
        self.ready.push_back(Ready { listings, outcome });
    }

    /// For a file that has no state in the catalogue any more, or never had one.
    pub(super) fn finish_apart(&mut self, key: Key, listing: Listing, outcome: Outcome<F>) {
        self.ready.push_back(Ready { listings: vec![(key, listing)], outcome });
    }

    /// Takes back a file that has no transfer, since a packet does not fit the `length` that it was
    /// given.
    pub(super) fn belie(&mut self, catalogue: &mut Catalogue<F>, key: Key, length: u64) {
        let Some(listing) = catalogue.file(key).listing() else { return };
        if catalogue.versions.standing(key.0, listing) == Standing::Superseded {
            catalogue.apply(key, Input::Done);
            return;
        }
        if matches!(catalogue.file(key), File::Whole(_)) {
            let is_it = |(other_key, other): &(Key, Listing)| {
                *other_key == key
                    && other.version == listing.version
                    && other.entry == listing.entry
            };
            self.ready.retain(|ready| !ready.listings.first().is_some_and(is_it));
        }
        // With an MD5, the data that follows gets its own verdict.
        if listing.entry.md5.is_none() && listing.false_length != Some(length) {
            self.retract(key, listing.clone());
        }
        catalogue.apply(key, Input::Belied(length));
    }

    /// Tells the caller that a file does not have the length that its listing gave it.
    pub(super) fn retract(&mut self, key: Key, listing: Listing) {
        let error = Error::Mismatch { attribute: "Content-Length" };
        self.finish_apart(key, listing, Outcome::Failed(error));
    }

    pub(super) fn supersede(&mut self, catalogue: &mut Catalogue<F>, key: Key) {
        if let Some(listing) = catalogue.file(key).listing().cloned() {
            catalogue.versions.note_end(key, &listing, false);
            catalogue.apply(key, Input::Done);
            self.announce(Event::Superseded { location: listing.entry.location });
        }
    }

    /// Notes that the caller has a file, and gives up what that replaces.
    pub(super) fn note_delivery(
        &mut self,
        catalogue: &mut Catalogue<F>,
        (key, listing): (Key, &Listing),
        md5: Option<[u8; 16]>,
    ) {
        catalogue.versions.note_delivery(key.0, listing, md5);
        for older in catalogue.superseded_at(&listing.entry.location) {
            self.supersede(catalogue, older);
        }
        // A receiver that joined late has never heard of the first version.
        if let Some(first) = listing.entry.replaces.map(|toi| (key.0, toi))
            && catalogue.file(first).listing().is_none()
        {
            catalogue.apply(first, Input::Done);
        }
    }
}

/// Whether the catalogue still has this listing under its TOI, which the sender may have reused.
fn is_whole<F>(catalogue: &Catalogue<F>, key: Key, listing: &Listing) -> bool {
    let is_same =
        |known: &Listing| known.version == listing.version && known.entry == listing.entry;
    matches!(catalogue.file(key), File::Whole(own) if is_same(own))
}

impl<F: Read + Write + Seek> Outbox<F> {
    pub(super) fn next_delivery(
        &mut self,
        catalogue: &mut Catalogue<F>,
        limits: &Limits,
        create: &mut Create<F>,
    ) -> Option<Delivery<F>> {
        loop {
            let ready = self.ready.pop_front()?;
            if let Some(delivery) = self.deliver(ready, catalogue, limits, create) {
                return Some(delivery);
            }
        }
    }

    /// `None` if it is superseded, or is a chunk that does not complete its file.
    fn deliver(
        &mut self,
        Ready { mut listings, outcome }: Ready<F>,
        catalogue: &mut Catalogue<F>,
        limits: &Limits,
        create: &mut Create<F>,
    ) -> Option<Delivery<F>> {
        listings.retain(|(key, listing)| {
            let is_superseded = catalogue.versions.standing(key.0, listing) == Standing::Superseded;
            if is_superseded && is_whole(catalogue, *key, listing) {
                self.supersede(catalogue, *key);
            }
            !is_superseded
        });
        let (key, listing) = listings.first()?.clone();
        let entry = &listing.entry;
        let has_no_data = matches!(outcome, Outcome::Empty);
        let is_presumed_empty = has_no_data && key.0.run.is_none();
        let verified = match outcome {
            Outcome::Assembled(assembly) => verify::assembled(*assembly, entry, limits, create),
            Outcome::Empty => {
                create().map_err(Error::from).and_then(|own| verify::plain(own, entry))
            }
            Outcome::Supplied(verified) => Ok(verified),
            Outcome::Failed(error) => Err(error),
        };
        let md5 = verified.as_ref().ok().filter(|_| entry.is_plain()).map(|verified| verified.md5);
        let contents = match (verified, location::to_chunk(&entry.location)) {
            (Ok(verified), Some(chunk)) => {
                let longest = limits.file_bytes;
                self.chunks
                    .add((key, &listing), chunk, verified, longest, create)
                    .map(|joint| Contents::Chunk(joint.map(Box::new)))
            }
            (verified, _) => verified.map(|verified| Contents::File(verified.file)),
        };

        // The newest is noted last, since it is the one that then holds the location.
        listings.sort_by_key(|(_, listing)| (listing.heard_at, listing.version));
        for (key, listing) in &listings {
            let is_own = is_whole(catalogue, *key, listing);
            let input = match &contents {
                Ok(_) => {
                    if is_own {
                        catalogue.versions.note_contents(*key, listing, md5);
                    }
                    self.note_delivery(catalogue, (*key, listing), md5);
                    let is_presumed = is_presumed_empty || listing.gauge.is_some();
                    if is_presumed { Input::Trusted } else { Input::Done }
                }
                Err(Error::Io(_)) => Input::Rejected,
                Err(Error::Mismatch { .. }) if !has_no_data => Input::Rejected,
                Err(_) => {
                    catalogue.versions.note_newest(key.0, listing);
                    if is_own {
                        catalogue.versions.note_end(*key, listing, true);
                    }
                    if is_presumed_empty { Input::Trusted } else { Input::Done }
                }
            };
            if is_own {
                catalogue.apply(*key, input);
            }
        }
        let has_md5 = entry.md5.is_some();
        match contents {
            Ok(Contents::File(file)) => {
                self.drop_older_joint(catalogue, key, &listing);
                Some(delivery(key, &listing, has_md5, Ok(file)))
            }
            Ok(Contents::Chunk(joint)) => self.deliver_joint(catalogue, *joint?),
            Err(error) => {
                // The caller knows nothing of chunks, and hears of no success of this one.
                let mut listing = listing;
                if let Some(chunk) = location::to_chunk(&listing.entry.location) {
                    listing.entry = listing.entry.of_whole_file(&chunk.whole);
                }
                Some(delivery(key, &listing, has_md5, Err(error)))
            }
        }
    }

    fn deliver_joint(
        &mut self,
        catalogue: &mut Catalogue<F>,
        joint: Joint<F>,
    ) -> Option<Delivery<F>> {
        let Joint { key, listing, file, has_md5, .. } = joint;
        if catalogue.versions.standing(key.0, &listing) == Standing::Superseded {
            self.announce(Event::Superseded { location: listing.entry.location });
            return None;
        }
        self.note_delivery(catalogue, (key, &listing), None);
        Some(delivery(key, &listing, has_md5, Ok(file)))
    }

    /// A file that has come whole makes the chunks that were waiting for it needless.
    fn drop_older_joint(&mut self, catalogue: &Catalogue<F>, key: Key, listing: &Listing) {
        let is_older = |joint: &Joint<F>| {
            catalogue.versions.standing(key.0, &joint.listing) == Standing::Superseded
        };
        if self.chunks.get(key.0, &listing.entry.location).is_some_and(is_older) {
            self.chunks.remove(key.0, &listing.entry.location);
        }
    }
}

enum Contents<F> {
    File(F),
    /// With the file that it has completed.
    Chunk(Option<Box<Joint<F>>>),
}

fn delivery<F>(
    (origin, toi): Key,
    listing: &Listing,
    has_md5: bool,
    contents: Result<F, Error>,
) -> Delivery<F> {
    Delivery {
        source: origin.source,
        tsi: origin.tsi,
        toi,
        location: listing.entry.location.clone(),
        content_type: listing.entry.content_type.clone(),
        has_md5,
        md5: listing.entry.md5,
        heard_at: listing.heard_at,
        is_provisional: contents.is_ok() && listing.is_provisional,
        contents,
    }
}
