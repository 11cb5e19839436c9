//! Turns the datagrams of FLUTE sessions into files.

mod assembly;
mod catalogue;
mod delivery;
mod describe;
mod limits;
mod object;
mod objects;
mod recent;
mod report;
mod room;
mod session;
mod tables;

use std::collections::VecDeque;
use std::fmt;
use std::io::{self, Read, Seek, Write};
use std::net::IpAddr;

use assembly::{Assembly, Create};
use catalogue::Catalogue;
use delivery::Ready;
pub use limits::Limits;
use object::Object;
use objects::Objects;
pub use report::{Delivery, Event, Gap, Progress};
use session::{Key, Origin};
use tables::Tables;

use super::Error;
use super::coding::Coding;
use super::lct::{FDT_TOI, Header};
use crate::engine::Engine;

/// Events that wait to be taken. Past it the oldest go.
const MOST_EVENTS: usize = 1024;

/// Turns the datagrams of any number of FLUTE sessions into files.
///
/// Each object is put together in an `F`, such as a temporary file, a block at a time. If that is
/// memory, lower [`Limits::file_bytes`]: a sender chooses where in it to write.
///
/// Each run of a sender delivers each of its files once. Senders with the same TSI feed one file
/// together if their FDTs give it the same location, MD5 and FEC parameters.
pub struct Receiver<F> {
    engine: Engine,
    limits: Limits,
    create: Box<Create<F>>,
    now: Option<u64>,
    only_tsi: Option<u64>,
    tables: Tables,
    catalogue: Catalogue,
    objects: Objects<F>,
    /// The count of datagrams so far, which serves as its clock.
    datagrams: u64,
    /// When to search for room again, and the memory of the largest object at the last search.
    next_search: (u64, u64),
    ready: VecDeque<Ready<F>>,
    events: VecDeque<Event>,
    forgotten_files: u64,
}

impl<F: Read + Write + Seek + Send> Receiver<F> {
    /// `create` makes an empty file for an object.
    pub fn new(
        engine: &Engine,
        limits: Limits,
        create: impl FnMut() -> io::Result<F> + Send + 'static,
    ) -> Self {
        Self {
            engine: engine.clone(),
            limits,
            create: Box::new(create),
            now: None,
            only_tsi: None,
            tables: Tables::default(),
            catalogue: Catalogue::new(limits.catalogue_bytes),
            objects: Objects::new(),
            datagrams: 0,
            next_search: (0, 0),
            ready: VecDeque::new(),
            events: VecDeque::new(),
            forgotten_files: 0,
        }
    }

    /// Ignores the sessions of every other transport session ID.
    #[must_use]
    pub fn with_tsi(self, tsi: u64) -> Self {
        Self { only_tsi: Some(tsi), ..self }
    }

    /// Tells it the time, in seconds since 1970. From then on it refuses FDT instances that have expired.
    pub fn set_time(&mut self, now: u64) {
        self.now = Some(now);
    }

    /// Like [`push_from`](Self::push_from), where all datagrams count as coming from one address.
    pub fn push(&mut self, datagram: &[u8]) -> Result<(), Error> {
        self.take(None, datagram)
    }

    /// Takes a datagram with the address of its sender. An error concerns that datagram alone. Call
    /// [`next_delivery`](Self::next_delivery) afterwards.
    pub fn push_from(&mut self, source: IpAddr, datagram: &[u8]) -> Result<(), Error> {
        self.take(Some(source.to_canonical()), datagram)
    }

    fn take(&mut self, source: Option<IpAddr>, datagram: &[u8]) -> Result<(), Error> {
        let (header, packet) = Header::parse(datagram)?;
        if self.only_tsi.is_some_and(|tsi| tsi != header.tsi) {
            return Ok(());
        }
        self.datagrams += 1;
        let origin = Origin { tsi: header.tsi, source, run: header.run };
        let outcome = match header.toi {
            // A datagram without a payload only carries flags.
            _ if packet.is_empty() => Ok(()),
            FDT_TOI => self.push_table(origin, &header, packet),
            toi => self.push_data((origin, toi), &header, packet),
        };
        // The flags only hasten decoding, since another sender may still feed the same files.
        if header.closes_object {
            self.flush_object((origin, header.toi));
        }
        if let Some(session) = self.catalogue.sessions.get_mut(&origin) {
            session.active_at = self.datagrams;
            if header.closes_session && !std::mem::replace(&mut session.is_closed, true) {
                Vec::from_iter(self.objects.keys_of(origin))
                    .into_iter()
                    .for_each(|key| self.flush_object(key));
                self.announce(Event::Closed { source, tsi: origin.tsi });
            }
        }
        self.trim_catalogue();
        outcome
    }

    fn push_table(
        &mut self,
        origin: Origin,
        header: &Header<'_>,
        packet: &[u8],
    ) -> Result<(), Error> {
        let xml = self.tables.push(&self.engine, &self.limits, origin, header, packet)?;
        let instance = header.fdt_instance.unwrap_or(0);
        Ok(xml.map_or(Ok(()), |xml| self.take_instance(origin, instance, &xml))?)
    }

    fn push_data(&mut self, key: Key, header: &Header<'_>, packet: &[u8]) -> Result<(), Error> {
        if self.catalogue.is_settled(key) {
            return Ok(());
        }
        let (now, known) = (self.datagrams, self.objects.get(key));
        let known_fti = known.and_then(|object| object.fti.as_ref());
        let new_fti = header.fti.filter(|&fti| known_fti.is_none_or(|(bytes, _)| bytes != fti));
        let coding = new_fti.map(|fti| Coding::from_fti(header.codepoint, fti)).transpose()?;
        let mut listing = self.catalogue.listings.get_mut(&key);
        if let Some(listing) = &mut listing {
            (listing.active_at, listing.is_outdated) = (now, false);
        }
        if let Some((new, old)) = coding.as_ref().zip(known.and_then(Object::coding))
            && new != old
        {
            // The packets' OTI goes before the FDT's (RFC 6726 section 5).
            let listed = listing.and_then(|listing| listing.entry.transfer_length());
            let was_stray = listed == Some(new.length()) && listed != Some(old.length());
            if known_fti.is_some() && !was_stray {
                let problem = "differs from that of the object's earlier packets";
                return Err(crate::error::Error::invalid("EXT_FTI", problem).into());
            }
            self.objects.leave(key);
        }
        self.admit(key)?;
        self.objects.change(key, |object| {
            object.active_at = now;
            if let Some((fti, coding)) = new_fti.zip(coding) {
                object.fti = Some((fti.into(), coding));
            }
        });
        self.work_on(key, |object, limits, create| {
            object.push(header.codepoint, packet, limits, create)
        })
    }

    /// Does a job on an open object, starting it first if it is time to, and finishes it if it is
    /// whole or cannot be.
    fn work_on(
        &mut self,
        key: Key,
        job: impl FnOnce(&mut Object<F>, &Limits, &mut Create<F>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let started = self.start(key);
        let can_go_on = started.is_ok();
        let outcome = started.and_then(|()| {
            let job = |object: &mut Object<F>| job(object, &self.limits, &mut *self.create);
            self.objects.change(key, job).unwrap_or(Ok(()))
        });
        let is_described = self.catalogue.listings.contains_key(&key);
        let assembly = self.objects.get(key).and_then(|object| object.assembly.as_ref());
        match outcome {
            Err(error) if !can_go_on || matches!(error, Error::Io(_)) => {
                self.objects.remove(key);
                if !is_described {
                    return Err(error);
                }
                self.finish(key, Err(error));
            }
            _ if is_described && assembly.is_some_and(Assembly::is_complete) => {
                let assembly = self.objects.remove(key).and_then(|object| object.assembly);
                self.finish(key, Ok(assembly));
            }
            outcome => return outcome,
        }
        Ok(())
    }

    /// Has a waiting object's packets decoded, together with another sender's of the same file.
    fn start(&mut self, key: Key) -> Result<(), Error> {
        let entry = self.catalogue.listings.get(&key).map(|listing| &listing.entry);
        let waiting = self.objects.get(key).filter(|object| object.assembly.is_none());
        let Some(coding) = waiting.and_then(|own| own.coding_to_start(entry, &self.limits)) else {
            return Ok(());
        };
        let has_same_coding = |twin: &Key| {
            let assembly = self.objects.get(*twin).and_then(|object| object.assembly.as_ref());
            assembly.is_some_and(|assembly| assembly.coding == coding)
        };
        let twin = self.catalogue.twins_of(key).find(has_same_coding);
        let early = self.objects.change(key, Object::take_early_packets).unwrap_or_default();
        twin.into_iter().for_each(|twin| self.objects.join(key, twin));
        let catch_up = |object: &mut Object<F>| {
            if twin.is_none() {
                object.start(&self.engine, &self.limits, coding)?;
            }
            early.into_iter().try_for_each(|(codepoint, packet)| {
                match object.push(codepoint, &packet, &self.limits, &mut *self.create) {
                    Err(Error::Invalid(_)) => Ok(()),
                    outcome => outcome,
                }
            })
        };
        self.objects.change(key, catch_up).unwrap_or(Ok(()))
    }

    /// Tries again on blocks that were waiting for a few more symbols. Call it when the datagrams pause.
    pub fn flush(&mut self) {
        for key in Vec::from_iter(self.objects.iter().map(|object| object.keys[0])) {
            self.flush_object(key);
        }
    }

    fn flush_object(&mut self, key: Key) {
        // A block past a limit stays open, and shows in the progress.
        _ = self.work_on(key, |object, _, create| {
            object.assembly.as_mut().map_or(Ok(()), |assembly| assembly.decode(create))
        });
    }

    fn announce(&mut self, event: Event) {
        if self.events.len() == MOST_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    /// The next thing that has happened. Only the latest thousand or so wait to be taken.
    pub fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// The bytes of symbols in memory, as counted against [`Limits::buffered_bytes`].
    pub fn buffered_bytes(&self) -> u64 {
        self.objects.memory()
    }
}

impl<F> fmt::Debug for Receiver<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("limits", &self.limits)
            .field("open_objects", &self.objects.iter().len())
            .finish_non_exhaustive()
    }
}
