//! Takes in the entries of an FDT instance.

use std::io::{Read, Seek, Write};

use super::Receiver;
use super::catalogue::{Listing, Mention};
use super::delivery::Ready;
use super::session::{Key, Origin};
use crate::error::{Error, Result, check_limit};
use crate::flute::fdt::{self, Entry};
use crate::flute::lct::FDT_TOI;

impl<F: Read + Write + Seek + Send> Receiver<F> {
    /// A bad entry costs no other. The result is then one of the errors.
    pub(super) fn take_instance(
        &mut self,
        origin: Origin,
        instance: u32,
        xml: &[u8],
    ) -> Result<()> {
        let mut outcome = Ok(());
        let preamble = fdt::parse(xml, self.now, |preamble, entry| {
            match entry {
                Ok(entry) => self.describe(
                    (origin, entry.toi),
                    Mention { instance, expires: preamble.expires },
                    entry,
                ),
                Err((toi, error)) => {
                    // The file is missing, although it has no name.
                    if let Some(toi) = toi.filter(|&toi| toi != FDT_TOI) {
                        self.catalogue
                            .with_session(origin, |session| session.heard.insert(toi..=toi));
                    }
                    outcome = Err(error);
                }
            }
            self.catalogue.with_session(origin, |session| session.active_at = self.datagrams);
            self.trim_catalogue();
        })?;
        self.catalogue.with_session(origin, |session| {
            let hash = preamble.set.map_or(origin.tsi, u64::from);
            session.set = preamble.files.map(|files| (files, hash)).or(session.set);
            session.has_complete_fdt |= preamble.is_complete;
        });
        outcome
    }

    fn describe(&mut self, key: Key, mention: Mention, mut entry: Entry) {
        if self.catalogue.is_settled(key) && self.catalogue.is_repeat(key, &entry, mention) {
            return;
        }
        let now = self.datagrams;
        let listing = match self.catalogue.remove(key) {
            Some(earlier) if !earlier.entry.contradicts(&entry) => {
                if earlier.entry.is_coded_unlike(&entry) {
                    self.objects.leave(key);
                } else {
                    entry.inherit(earlier.entry);
                }
                Listing { entry, active_at: now, is_outdated: false, ..earlier }
            }
            earlier => {
                earlier.into_iter().for_each(|earlier| self.abandon(key, earlier, mention, &entry));
                let version =
                    self.catalogue.with_session(key.0, |own| own.version(key, mention.instance));
                Listing {
                    entry,
                    mention,
                    version,
                    described_at: now,
                    active_at: now,
                    is_outdated: false,
                    dropped_at: None,
                }
            }
        };
        let is_superseded = self.catalogue.is_superseded(key.0, &listing);
        let (is_acceptable, is_empty) = (self.check(&listing.entry), listing.entry.is_empty());
        self.catalogue.insert(key, listing);
        match is_acceptable {
            _ if is_superseded => self.supersede(key),
            Err(error) => self.finish(key, Err(error.into())),
            Ok(()) if is_empty => self.finish(key, Ok(None)),
            // Nobody is there to be told but through a delivery.
            Ok(()) => _ = self.work_on(key, |_, _, _| Ok(())),
        }
    }

    /// The sender has given the TOI of an unfinished file to another.
    fn abandon(&mut self, key: Key, earlier: Listing, mention: Mention, successor: &Entry) {
        self.objects.leave(key);
        self.catalogue.note_reuse(key.0, earlier.mention, mention);
        if earlier.entry.location != successor.location && !earlier.is_outdated {
            let error =
                Error::invalid("TOI", "was given to another file before this one was complete");
            self.ready
                .push_back(Ready { listings: vec![(key, earlier)], outcome: Err(error.into()) });
        }
    }

    fn check(&self, entry: &Entry) -> Result<()> {
        entry.has_known_scheme.clone()?;
        let (name, limit) = match entry.compression.clone()? {
            None => ("file_bytes", self.limits.file_bytes),
            Some(_) => ("decompressed_bytes", self.limits.decompressed_bytes),
        };
        check_limit(name, entry.content_length.unwrap_or(0), limit)
    }
}
