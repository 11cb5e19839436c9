//! Turns the datagrams of FLUTE sessions into files.

mod assembly;
mod catalogue;
mod object;
mod room;
mod tables;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::io::{self, Read, Seek, Write};
use std::path::PathBuf;

use assembly::Assembly;
use catalogue::Catalogue;
use object::{Create, Object};
use tables::Tables;

use super::coding::Coding;
use super::fdt::{self, Entry};
use super::lct::{FDT_TOI, Header};
use super::no_code::NoCode;
use super::{Error, location};
use crate::engine::Engine;
use crate::error::check_limit;
use crate::object::BlockStatus;

/// The TSI and the TOI. The sender's address is no part of it, so several may feed one object.
type Key = (u64, u128);

/// What senders can make a receiver spend, beyond the engine's own [limits](crate::Limits).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes in an FDT instance, compressed or not. Default: 1 MiB.
    pub fdt_bytes: u64,
    /// Objects under way, each with an open file. The one idle longest makes room. Default: 256.
    pub open_objects: u64,
    /// Bytes of symbols in memory, over all objects. Default: 160 MiB.
    pub buffered_bytes: u64,
    /// Bytes in a file as it is sent. Default: 64 GiB.
    pub file_bytes: u64,
    /// Bytes in a compressed file once it is expanded. Default: 1 GiB.
    pub decompressed_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            fdt_bytes: 1 << 20,
            open_objects: 256,
            buffered_bytes: 160 << 20,
            file_bytes: 64 << 30,
            decompressed_bytes: 1 << 30,
        }
    }
}

/// A file that has been received, or cannot be.
#[derive(Debug)]
#[non_exhaustive]
pub struct Delivery<F> {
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
    /// The verified and decompressed contents, positioned at their start. After a mismatch the
    /// receiver starts on the file again.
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
    /// The transport session ID.
    pub tsi: u64,
    /// The transport object ID.
    pub toi: u128,
    /// The Content-Location. `None` until an FDT gives it.
    pub location: Option<String>,
    /// The bytes to be transferred, if known.
    pub length: Option<u64>,
    /// The bytes that are decoded and written.
    pub written: u64,
    /// What its blocks have and lack, if it has a FEC code and a packet has come.
    pub blocks: Vec<BlockStatus>,
}

type Assembled<F> = Result<Option<Assembly<F>>, Error>;

/// Turns the datagrams of any number of FLUTE sessions into files.
///
/// Each object is put together in an `F`, such as a temporary file, a block at a time. If that is
/// memory, lower [`Limits::file_bytes`]: a sender chooses where in it to write.
pub struct Receiver<F> {
    engine: Engine,
    limits: Limits,
    create: Box<Create<F>>,
    now: Option<u64>,
    tables: Tables,
    catalogue: Catalogue,
    open: BTreeMap<Key, Object<F>>,
    memory: u64,
    datagrams: u64,
    /// Objects that wait to be verified. That is put off until each is asked for, so that an FDT
    /// that completes thousands opens their files one at a time.
    ready: VecDeque<(Key, Entry, Assembled<F>)>,
}

impl<F: Read + Write + Seek + Send> Receiver<F> {
    /// `create` makes an empty file for an object.
    pub fn new(
        engine: &Engine,
        limits: Limits,
        create: impl FnMut() -> io::Result<F> + Send + 'static,
    ) -> Self {
        let (tables, catalogue, open, ready) = Default::default();
        Self {
            engine: engine.clone(),
            limits,
            create: Box::new(create),
            now: None,
            tables,
            catalogue,
            open,
            memory: 0,
            datagrams: 0,
            ready,
        }
    }

    /// Tells it the time, in seconds since 1970. From then on it refuses FDT instances that have expired.
    pub fn set_time(&mut self, now: u64) {
        self.now = Some(now);
    }

    /// Takes a datagram. An error concerns that datagram alone. Call
    /// [`next_delivery`](Self::next_delivery) afterwards.
    pub fn push(&mut self, datagram: &[u8]) -> Result<(), Error> {
        let (header, packet) = Header::parse(datagram)?;
        self.datagrams += 1;
        if header.toi != FDT_TOI {
            return self.push_data(&header, packet);
        }
        // A datagram without a payload only announces the end of a session.
        let xml = if packet.is_empty() {
            None
        } else {
            self.tables.push(&self.engine, &self.limits, &header, packet)?
        };
        let Some(xml) = xml else { return Ok(()) };
        let mut outcome = Ok(());
        fdt::parse(&xml, self.now, |entry| match entry {
            Ok(entry) => {
                self.describe((header.tsi, entry.toi), header.fdt_instance.unwrap_or(0), entry)
            }
            Err(error) => outcome = Err(error.into()),
        })?;
        outcome
    }

    fn describe(&mut self, key: Key, instance: u32, entry: Entry) {
        if self.catalogue.insert(key, instance, entry) {
            self.close(key);
        }
        let Some(listing) = self.catalogue.listings.get(&key).filter(|listing| !listing.is_settled)
        else {
            return;
        };
        let (entry, limits) = (&listing.entry, &self.limits);
        let size_limit = match entry.compression {
            Ok(None) => ("file_bytes", limits.file_bytes),
            _ => ("decompressed_bytes", limits.decompressed_bytes),
        };
        if let Err(error) = entry
            .has_known_scheme
            .clone()
            .and(entry.compression.clone())
            .and(check_limit(size_limit.0, entry.content_length.unwrap_or(0), size_limit.1))
        {
            return self.settle(key, Err(error.into()));
        } else if entry.is_empty() {
            return self.settle(key, Ok(None));
        }
        if self.open.contains_key(&key) {
            // Nobody is there to be told but through a delivery.
            _ = self.work_on(key, None, |_, _| Ok(()));
        }
    }

    fn push_data(&mut self, header: &Header<'_>, packet: &[u8]) -> Result<(), Error> {
        let key = (header.tsi, header.toi);
        if packet.is_empty()
            || self.catalogue.listings.get(&key).is_some_and(|listing| listing.is_settled)
        {
            return Ok(());
        }
        let known = self.open.get(&key);
        let new_fti = header.fti.filter(|&fti| known.is_none_or(|object| object.fti != fti));
        let coding = new_fti.map(|fti| Coding::from_fti(header.codepoint, fti)).transpose()?;
        match known.map(|object| (&object.assembly, object.fti.is_empty())) {
            Some((Some(assembly), is_from_fdt))
                if coding.as_ref().is_some_and(|coding| *coding != assembly.coding) =>
            {
                // The packets' OTI goes before the FDT's (RFC 6726 section 5).
                let listed =
                    self.catalogue.listings.get(&key).and_then(|own| own.entry.transfer_length());
                let was_stray = listed == coding.as_ref().map(Coding::length)
                    && listed != Some(assembly.coding.length());
                if !is_from_fdt && !was_stray {
                    return Err(crate::error::Error::invalid(
                        "EXT_FTI",
                        "differs from that of the object's earlier packets",
                    )
                    .into());
                }
                self.close(key);
            }
            _ => {}
        }
        self.admit(key)?;
        self.work_on(key, coding, |object, limits| {
            new_fti.into_iter().for_each(|fti| fti.clone_into(&mut object.fti));
            object.push(header.codepoint, packet, limits)
        })
    }

    /// Does a job on an open object, starting it first if its OTI is now known, and settles it
    /// if it is finished or cannot be.
    fn work_on(
        &mut self,
        key: Key,
        coding: Option<Coding>,
        job: impl FnOnce(&mut Object<F>, &Limits) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some(object) = self.open.get_mut(&key) else { return Ok(()) };
        let (entry, before) =
            (self.catalogue.listings.get(&key).map(|listing| &listing.entry), object.memory());
        let coding =
            object.assembly.is_none().then(|| coding.or_else(|| entry?.coding.clone())).flatten();
        let started = coding.map_or(Ok(()), |coding| {
            object.start(&self.engine, &self.limits, coding, &mut *self.create)
        });
        let can_go_on = started.is_ok();
        let outcome = started.and_then(|()| job(object, &self.limits));
        self.memory = self.memory - before + object.memory();
        match outcome {
            Err(error) if !can_go_on || matches!(error, Error::Io(_)) => {
                if entry.is_none() {
                    self.close(key);
                    return Err(error);
                }
                self.settle(key, Err(error));
            }
            Ok(())
                if entry.is_some()
                    && object.assembly.as_ref().is_some_and(Assembly::is_complete) =>
            {
                let assembly = self.close(key).and_then(|object| object.assembly);
                self.settle(key, Ok(assembly));
            }
            outcome => return outcome,
        }
        Ok(())
    }

    fn close(&mut self, key: Key) -> Option<Object<F>> {
        self.open.remove(&key).inspect(|object| self.memory -= object.memory())
    }

    /// `Ok(None)` is an empty file.
    fn settle(&mut self, key: Key, outcome: Result<Option<Assembly<F>>, Error>) {
        self.close(key);
        if let Some(listing) = self.catalogue.listings.get_mut(&key) {
            listing.is_settled = true;
            self.ready.push_back((key, listing.entry.clone(), outcome));
        }
    }

    /// Tries again on blocks that were waiting for a few more symbols. Call it when the datagrams pause.
    pub fn flush(&mut self) {
        for key in self.open.keys().copied().collect::<Vec<_>>() {
            // A block past a limit stays open, and shows in the progress.
            _ = self.work_on(key, None, |object, _| {
                object.assembly.as_mut().map_or(Ok(()), Assembly::decode)
            });
        }
    }

    /// The next file that has been received or has failed.
    pub fn next_delivery(&mut self) -> Option<Delivery<F>> {
        let (key, entry, outcome) = self.ready.pop_front()?;
        let contents = outcome.and_then(|assembly| {
            let empty = || {
                Assembly::new(
                    &self.engine,
                    Coding::None(NoCode::new(0, 1, 1)?),
                    0,
                    &mut self.create,
                )
            };
            object::verify(
                assembly.map_or_else(empty, Ok)?,
                &entry,
                &self.limits,
                &mut *self.create,
            )
        });
        if contents.is_ok() && !entry.is_empty() {
            self.catalogue.supersede(key).into_iter().for_each(|older| drop(self.close(older)));
        }
        if let (Err(Error::Mismatch { .. }), Some(listing)) =
            (&contents, self.catalogue.listings.get_mut(&key))
        {
            listing.is_settled = entry.is_empty();
        }
        let Entry { location, content_type, md5, .. } = entry;
        Some(Delivery {
            tsi: key.0,
            toi: key.1,
            location,
            content_type,
            has_md5: md5.is_some(),
            contents,
        })
    }

    /// The files that an FDT has named or a packet has begun, and that are not received yet.
    pub fn pending(&self) -> Vec<Progress> {
        let named = self
            .catalogue
            .listings
            .iter()
            .filter(|(_, listing)| !listing.is_settled)
            .map(|(key, _)| key);
        let progress = |key: &Key| {
            let entry = self.catalogue.listings.get(key).map(|listing| &listing.entry);
            let assembly = self.open.get(key).and_then(|object| object.assembly.as_ref());
            Progress {
                tsi: key.0,
                toi: key.1,
                location: entry.map(|entry| entry.location.clone()),
                length: assembly
                    .map(|assembly| assembly.coding.length())
                    .or_else(|| entry?.content_length),
                written: assembly.map_or(0, |assembly| assembly.written),
                blocks: assembly.map_or(Vec::new(), Assembly::status),
            }
        };
        named.chain(self.open.keys()).collect::<BTreeSet<_>>().into_iter().map(progress).collect()
    }

    /// The bytes of symbols in memory, as counted against [`Limits::buffered_bytes`].
    pub fn buffered_bytes(&self) -> u64 {
        self.memory
    }
}

impl<F> fmt::Debug for Receiver<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("limits", &self.limits)
            .field("open_objects", &self.open.len())
            .finish_non_exhaustive()
    }
}
