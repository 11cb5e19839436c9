//! Turns the datagrams of FLUTE sessions into files.
//!
//! `file.rs` has the states of a file and its transitions, and `catalogue.rs` keeps each file's
//! state. The inputs come from `describe.rs` for FDT entries, `intake.rs` for packets and
//! `delivery.rs` for verdicts.

mod assembly;
mod catalogue;
mod chunks;
mod delivery;
mod describe;
mod epochs;
mod file;
mod gauge;
mod intake;
mod limits;
mod pieces;
mod recent;
mod report;
mod room;
mod session;
mod tables;
mod transfer;
mod transfers;
mod verify;
mod versions;

use std::fmt;
use std::io::{self, Read, Seek, Write};
use std::net::IpAddr;
use std::ops::Range;

use assembly::Assembly;
use chunks::Joint;
use delivery::Outcome;
use file::{Input, Listing};
use intake::Intake;
pub use limits::Limits;
pub use pieces::Piece;
pub use report::{Delivery, Event, FileId, Gap, Progress, Turn};
use versions::Standing;

use super::lct::Header;
use super::{Error, location};
use crate::engine::Engine;
use crate::error::check_length;

/// The most pieces that are asked for at once.
const MOST_PIECES: usize = 1024;

/// Turns the datagrams of any number of FLUTE sessions into files.
///
/// Each object is put together in an `F`, such as a temporary file, a block at a time. If that is
/// memory, lower [`Limits::file_bytes`]: a sender chooses where in it to write.
///
/// Each run of a sender delivers each of its files once. Senders with the same TSI feed one file
/// together if their FDTs give it the same location, MD5 and FEC parameters.
pub struct Receiver<F> {
    intake: Intake<F>,
    only_tsi: Option<u64>,
}

impl<F: Read + Write + Seek + Send> Receiver<F> {
    /// `create` makes an empty file for an object.
    pub fn new(
        engine: &Engine,
        limits: Limits,
        create: impl FnMut() -> io::Result<F> + Send + 'static,
    ) -> Self {
        Self { intake: Intake::new(engine, limits, Box::new(create)), only_tsi: None }
    }

    /// Ignores the sessions of every other transport session ID.
    #[must_use]
    pub fn with_tsi(self, tsi: u64) -> Self {
        Self { only_tsi: Some(tsi), ..self }
    }

    /// Tells it the time, in seconds since 1970. From then on it refuses FDT instances that have expired.
    pub fn set_time(&mut self, now: u64) {
        self.intake.time = Some(now);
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
        self.intake.take(source, &header, packet)
    }

    /// Tries again on blocks that were waiting for a few more symbols. Call it when the datagrams pause.
    pub fn flush(&mut self) {
        let transfers = self.intake.catalogue.transfers.iter();
        for key in Vec::from_iter(transfers.map(|(_, transfer)| transfer.feeders[0])) {
            self.intake.flush_file(key);
        }
    }

    /// The next file that has been received or has failed.
    ///
    /// A file without an MD5 is delivered as soon as it has the length that it was given, even if
    /// that is 0. If a packet shows that length to be wrong, the file is delivered as a
    /// [mismatch](Error::Mismatch), whether or not it has been delivered before. It is then pending
    /// until an MD5 or another length bears the data out. See [`Delivery::is_provisional`].
    pub fn next_delivery(&mut self) -> Option<Delivery<F>> {
        let Intake { outbox, catalogue, limits, create, .. } = &mut self.intake;
        outbox.next_delivery(catalogue, limits, &mut **create)
    }

    /// The next thing that has happened. Only the latest thousand or so wait to be taken.
    pub fn next_event(&mut self) -> Option<Event> {
        self.intake.outbox.events.pop_front()
    }

    /// The bytes of symbols in memory, as counted against [`Limits::buffered_bytes`].
    pub fn buffered_bytes(&self) -> u64 {
        self.intake.catalogue.transfers.memory()
    }

    /// The files that an FDT has named or a packet has begun, and that are not received yet.
    /// [`gaps`](Self::gaps) has the other missing ones.
    pub fn pending(&self) -> Vec<Progress> {
        let catalogue = &self.intake.catalogue;
        let mut pending = report::pending(catalogue);
        pending.extend(self.joints().map(|joint| Progress::of_joint(catalogue, joint)));
        pending
    }

    /// The files that lack chunks, and that no other version has overtaken.
    fn joints(&self) -> impl Iterator<Item = &Joint<F>> {
        let versions = &self.intake.catalogue.versions;
        let joints = self.intake.outbox.chunks.iter();
        joints.filter(|joint| versions.standing(joint.key.0, &joint.listing) == Standing::Current)
    }

    /// Stops waiting for each described file of which `is_there` says that the caller has it already.
    pub fn dismiss(&mut self, mut is_there: impl FnMut(&Progress) -> bool) {
        let Intake { outbox, catalogue, .. } = &mut self.intake;
        for key in Vec::from_iter(catalogue.wanted_keys()) {
            // A file cannot stand for one of its chunks.
            let is_chunk =
                |listing: &&Listing| location::to_chunk(&listing.entry.location).is_some();
            if let Some(listing) = catalogue.wanted(key).filter(|listing| !is_chunk(listing))
                && is_there(&Progress::of_file(catalogue, key))
            {
                let listing = listing.clone();
                catalogue.apply(key, Input::Done);
                catalogue.versions.note_contents(key, &listing, None);
                outbox.note_delivery(catalogue, (key, &listing), None);
            }
        }
    }

    /// The files that are missing and not [pending](Self::pending).
    ///
    /// Our own sender numbers its files and says how many they are, so a file is known to be
    /// missing even if every packet of it was lost.
    pub fn gaps(&self) -> Vec<Gap> {
        report::gaps(&self.intake.catalogue)
    }

    /// How many missing files are in neither list, because [`Limits::catalogue_bytes`] had no room
    /// for their sessions, or too many files lacked chunks.
    pub fn forgotten_files(&self) -> u64 {
        let Intake { outbox, catalogue, .. } = &self.intake;
        catalogue.forgotten_files.saturating_add(outbox.chunks.forgotten_files)
    }

    /// Whether a sender has told which file is its last, every delivery has been taken, and no file
    /// of any session is missing.
    pub fn is_complete(&self) -> bool {
        let catalogue = &self.intake.catalogue;
        !self.intake.outbox.has_deliveries()
            && self.forgotten_files() == 0
            && catalogue.wanted_keys().next().is_none()
            && catalogue.sessions().any(|(_, session)| session.knows_its_end())
            && self.pending().is_empty()
            && self.gaps().is_empty()
    }

    fn joint(&self, id: FileId) -> Option<&Joint<F>> {
        self.joints().find(|joint| {
            id.is_joint && (joint.key, joint.listing.heard_at) == (id.key, id.heard_at)
        })
    }

    fn listing(&self, id: FileId) -> Option<&Listing> {
        let listing = self.intake.catalogue.wanted(id.key)?;
        (!id.is_joint && listing.heard_at == id.heard_at).then_some(listing)
    }

    fn assembly(&self, id: FileId) -> Option<&Assembly<F>> {
        let catalogue = &self.intake.catalogue;
        let transfer = catalogue.file(id.key).transfer().filter(|_| !id.is_joint)?;
        catalogue.transfers.get(transfer)?.assembly.as_ref()
    }

    /// The bytes of a pending file that have neither come nor been recovered, ascending. They count
    /// in the file as it is sent. Where its length is not known, what it lacks at its end is left out.
    pub fn missing_ranges(&self, file: &Progress) -> Vec<Range<u64>> {
        match (self.joint(file.id), self.assembly(file.id)) {
            (Some(joint), _) => joint.missing_ranges(),
            (_, Some(assembly)) => assembly.missing_ranges(),
            _ => Vec::from_iter(file.length.filter(|&length| length > 0).map(|length| 0..length)),
        }
    }

    /// What to fetch from a copy of a pending file, such as on a web server, and
    /// [`supply`](Self::supply). These are only as many source symbols as each block is known to
    /// need. Ask again once they are supplied, since a block may need one more, and since only the
    /// first thousand or so pieces are given.
    ///
    /// If there are none, only the [whole file](Self::supply_file) can help. That is so when none of
    /// it is at hand, when it is compressed or is sent in chunks, and when it has no MD5 to show
    /// that the pieces are of the same version.
    ///
    /// ```
    /// use std::io::Cursor;
    /// use fecund::{Engine, Oti, Scheme, flute};
    ///
    /// let (engine, data) = (Engine::new(), vec![7; 100_000]);
    /// let mut sender = flute::Sender::new(&engine, 1_900_000_000);
    /// sender.add("a", Cursor::new(&data), Oti::builder(Scheme::RsVandermonde, 0))?;
    /// let create = || Ok(Cursor::new(Vec::new()));
    /// let mut receiver = flute::Receiver::new(&engine, flute::Limits::default(), create);
    /// let mut count = 0;
    /// sender.send_round(|datagram| {
    ///     count += 1; // The link goes down after 30 datagrams.
    ///     if count <= 30 { receiver.push(datagram).map_err(std::io::Error::other) } else { Ok(()) }
    /// })?;
    ///
    /// for piece in receiver.pieces_to_fetch(receiver.pending()[0].id) {
    ///     let fetch = |range: std::ops::Range<u64>| &data[range.start as usize..range.end as usize];
    ///     receiver.supply(&piece, &Vec::from_iter(piece.ranges().into_iter().map(fetch)).concat())?;
    /// }
    /// assert_eq!(receiver.next_delivery().unwrap().contents?.into_inner(), data);
    /// # Ok::<(), flute::Error>(())
    /// ```
    pub fn pieces_to_fetch(&self, file: FileId) -> Vec<Piece> {
        let is_fit = |Listing { entry, .. }: &Listing| {
            entry.is_plain() && entry.md5.is_some() && location::to_chunk(&entry.location).is_none()
        };
        let assembly = self.assembly(file).filter(|_| self.listing(file).is_some_and(is_fit));
        let Some(assembly) = assembly else { return Vec::new() };
        let piece = |(block, symbols)| Piece {
            file,
            coding: assembly.coding.clone().into(),
            block,
            symbols,
        };
        assembly.symbols_to_fetch().take(MOST_PIECES).map(piece).collect()
    }

    /// Takes the bytes of a piece's [ranges](Piece::ranges), one after another, as if they had come
    /// in packets. They are ignored if the file no longer waits for them. Call
    /// [`next_delivery`](Self::next_delivery) afterwards.
    pub fn supply(&mut self, piece: &Piece, bytes: &[u8]) -> Result<(), Error> {
        let expected: u64 = piece.ranges().iter().map(|range| range.end - range.start).sum();
        check_length("piece", bytes.len(), expected as usize)?;
        let assembly = self.assembly(piece.file).filter(|_| self.listing(piece.file).is_some());
        if assembly.is_none_or(|assembly| assembly.coding != *piece.coding) {
            return Ok(());
        }
        self.intake.work_on(piece.file.key, |transfer, _, create| {
            let Some(assembly) = &mut transfer.assembly else { return Ok(()) };
            assembly.supply(piece, bytes, create)?;
            assembly.decode(create)
        })
    }

    /// Takes the whole of a pending file from elsewhere, without any content encoding. If it does
    /// not match the FDT, that is an error, and the packets that have come are kept. It is ignored
    /// if the file is no longer pending. Call [`next_delivery`](Self::next_delivery) afterwards.
    pub fn supply_file(&mut self, file: FileId, contents: F) -> Result<(), Error> {
        if let Some(listing) = self.listing(file) {
            let verified = match location::to_chunk(&listing.entry.location) {
                Some(chunk) => {
                    let entry = listing.entry.clone();
                    verify::chunk_of(contents, &chunk, &entry, &mut *self.intake.create)?
                }
                None => verify::plain(contents, &listing.entry)?,
            };
            let Intake { outbox, catalogue, .. } = &mut self.intake;
            outbox.finish(catalogue, file.key, Outcome::Supplied(verified));
        } else if let Some(joint) = self.joint(file) {
            let listing = joint.listing.clone();
            let verified = verify::plain(contents, &listing.entry)?;
            let Intake { outbox, catalogue, .. } = &mut self.intake;
            let verified = outbox.chunks.replace(file.key.0, &listing.entry.location, verified)?;
            // The copy has the chunks of which nothing but a name or a part has come.
            let is_its_chunk = |own: &Listing| {
                let chunk = location::to_chunk(&own.entry.location);
                chunk.is_some_and(|chunk| chunk.whole == listing.entry.location)
            };
            let files = catalogue.files_of(file.key.0);
            let chunks = files.filter(|(_, file)| file.awaited().is_some_and(is_its_chunk));
            for key in Vec::from_iter(chunks.map(|(key, _)| key)) {
                outbox.supersede(catalogue, key);
            }
            outbox.finish_apart(file.key, listing, Outcome::Supplied(verified));
        }
        Ok(())
    }
}

impl<F> fmt::Debug for Receiver<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("limits", &self.intake.limits)
            .field("open_objects", &self.intake.catalogue.transfers.iter().len())
            .finish_non_exhaustive()
    }
}
