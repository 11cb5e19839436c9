//! Takes each datagram to its file.

use std::io::{Read, Seek, Write};
use std::net::IpAddr;

use super::assembly::{Assembly, Create};
use super::catalogue::Catalogue;
use super::delivery::{Outbox, Outcome};
use super::describe::{self, Described};
use super::file::{File, Input};
use super::session::{Key, Origin};
use super::tables::Tables;
use super::transfer::Transfer;
use super::transfers::TransferId;
use super::versions::Standing;
use super::{Event, Limits};
use crate::engine::Engine;
use crate::error::{self, check_limit};
use crate::flute::coding::Coding;
use crate::flute::entry::Entry;
use crate::flute::lct::{FDT_TOI, Header};
use crate::flute::no_code::NO_CODE;
use crate::flute::{Error, fdt};

pub(super) struct Intake<F> {
    engine: Engine,
    pub(super) limits: Limits,
    pub(super) create: Box<Create<F>>,
    /// In seconds since 1970, if the caller has told it.
    pub(super) time: Option<u64>,
    tables: Tables,
    pub(super) catalogue: Catalogue<F>,
    pub(super) outbox: Outbox<F>,
    /// The count of datagrams so far, which serves as the clock.
    pub(super) now: u64,
}

impl<F: Read + Write + Seek> Intake<F> {
    pub(super) fn new(engine: &Engine, limits: Limits, create: Box<Create<F>>) -> Self {
        Self {
            engine: engine.clone(),
            limits,
            create,
            time: None,
            tables: Tables::default(),
            catalogue: Catalogue::new(limits.catalogue_bytes),
            outbox: Outbox::new(),
            now: 0,
        }
    }

    pub(super) fn take(
        &mut self,
        source: Option<IpAddr>,
        header: &Header<'_>,
        packet: &[u8],
    ) -> Result<(), Error> {
        self.now += 1;
        let now = self.now;
        let origin = self.catalogue.origin_of(header, source);
        let outcome = match header.toi {
            // A datagram without a payload only carries flags.
            _ if packet.is_empty() => Ok(()),
            FDT_TOI => self.take_table(origin, header, packet),
            toi => self.take_data((origin, toi), header, packet),
        };
        // The flags only hasten decoding, since another sender may still feed the same files.
        if header.closes_object {
            self.flush_file((origin, header.toi));
        }
        let has_closed = self.catalogue.with_session(origin, |session, _| {
            if header.toi != FDT_TOI && !packet.is_empty() {
                session.fed_at = now;
                session.highest_fed = session.highest_fed.max(header.toi);
            }
            session.note_datagram(now, header.closes_session)
        });
        if has_closed == Some(true) {
            let fed = self.catalogue.files_of(origin).filter(|(_, file)| file.transfer().is_some());
            for key in Vec::from_iter(fed.map(|(key, _)| key)) {
                self.flush_file(key);
            }
            self.outbox.announce(Event::Closed { source: origin.source, tsi: origin.tsi });
        }
        self.catalogue.trim();
        outcome
    }

    /// A bad entry costs no other. The result is then one of the errors.
    fn take_table(
        &mut self,
        origin: Origin,
        header: &Header<'_>,
        packet: &[u8],
    ) -> Result<(), Error> {
        let xml = self.tables.push(&self.engine, &self.limits, origin, header, packet)?;
        let Some(xml) = xml else { return Ok(()) };
        let instance = fdt::parse(&xml)?;
        instance.preamble.check_expiry(self.time)?;
        let now = self.now;
        self.catalogue.open_session(origin, header, now);
        self.catalogue.with_session(origin, |session, _| session.active_at = now);
        let mention = describe::place_instance(&mut self.catalogue, origin, header, &instance);
        let Some(mention) = mention else { return Ok(()) };
        for entry in instance.entries {
            let key = (origin, entry.toi);
            self.catalogue.open_session(origin, header, now);
            match describe::describe(&mut self.catalogue, key, mention, entry, now) {
                Described::Repeat => continue,
                Described::Awaited => {}
                Described::Abandons(listing) => {
                    let problem = "was given to another file before this one was complete";
                    let error = error::Error::invalid("TOI", problem);
                    self.outbox.finish_apart(key, *listing, Outcome::Failed(error.into()));
                }
                Described::Corrects(listing) => self.outbox.retract(key, *listing),
            }
            self.act_on_listing(key);
            self.catalogue.trim();
        }
        instance.fault.map_or(Ok(()), |error| Err(error.into()))
    }

    fn act_on_listing(&mut self, key: Key) {
        let Some(listing) = self.catalogue.file(key).awaited() else { return };
        if self.catalogue.versions.standing(key.0, listing) == Standing::Superseded {
            self.outbox.supersede(&mut self.catalogue, key);
        } else if let Err(error) = check(&listing.entry, &self.limits) {
            self.outbox.finish(&mut self.catalogue, key, Outcome::Failed(error.into()));
        } else if listing.entry.is_empty() {
            self.outbox.finish(&mut self.catalogue, key, Outcome::Empty);
        } else {
            // The packets that waited for the entry are decoded now. If the file cannot go on, its
            // delivery says so.
            _ = self.work_on(key, |_, _, _| Ok(()));
        }
    }

    /// Whether a packet shows that a sender has restarted, and given a settled TOI to another file.
    /// That file is missing even if its entry is lost.
    fn shows_reuse(&self, key: Key, header: &Header<'_>) -> bool {
        let coding = || Coding::from_fti(header.codepoint, header.fti?).ok();
        let has_other_length =
            |coding: Coding| self.catalogue.versions.had_other_length(key, coding.length());
        let had_own_length = || match self.catalogue.file(key) {
            File::Presumed(listing) => listing.gauge.as_ref().is_some_and(|gauge| gauge.has_fti),
            file => matches!(file, File::Settled),
        };
        key.0.run.is_none()
            && self.catalogue.session(key.0).is_some_and(|session| session.epochs.follows_close)
            && had_own_length()
            && coding().is_some_and(has_other_length)
    }

    fn take_data(&mut self, key: Key, header: &Header<'_>, packet: &[u8]) -> Result<(), Error> {
        if self.shows_reuse(key, header) {
            self.catalogue.apply(key, Input::Reused);
        }
        let gauge = self.catalogue.file(key).listing().and_then(|listing| listing.gauge.as_ref());
        if let Some(gauge) = gauge.filter(|gauge| gauge.is_belied_by(header, packet)) {
            let length = gauge.length();
            self.outbox.belie(&mut self.catalogue, key, length);
        }
        let file = self.catalogue.file(key);
        let is_presumed_empty = file.listing().is_some_and(|listing| listing.entry.is_empty());
        if !file.is_missing() && (!is_presumed_empty || key.0.run.is_some()) {
            return Ok(());
        }
        let known = file.transfer().and_then(|id| self.catalogue.transfers.get(id));
        let known_fti = known.and_then(|transfer| transfer.fti.as_ref());
        let new_fti = header.fti.filter(|&fti| known_fti.is_none_or(|(bytes, _)| bytes != fti));
        let coding = new_fti.map(|fti| Coding::from_fti(header.codepoint, fti)).transpose();
        let coding = match coding {
            Err(_) if is_presumed_empty => return Ok(()),
            coding => coding?,
        };
        let has_data = known.is_some_and(|transfer| transfer.has_data)
            || shows_data(header, coding.as_ref().or(known_fti.map(|(_, known)| known)), packet);
        if is_presumed_empty && !has_data {
            return Ok(());
        }
        if let Some((new, old)) = coding.as_ref().zip(known.and_then(Transfer::coding))
            && new != old
        {
            // The packets' OTI goes before the FDT's (RFC 6726 section 5).
            let listed = file.listing().and_then(|listing| listing.entry.transfer_length());
            let was_stray = listed == Some(new.length()) && listed != Some(old.length());
            if known_fti.is_some() && !was_stray {
                let problem = "differs from that of the object's earlier packets";
                return Err(error::Error::invalid("EXT_FTI", problem).into());
            }
            self.catalogue.apply(key, Input::Dropped);
        }
        if is_presumed_empty {
            self.outbox.belie(&mut self.catalogue, key, 0);
            if !self.catalogue.file(key).is_missing() {
                return Ok(());
            }
        }
        let now = self.now;
        self.catalogue.open_session(key.0, header, now);
        let admitted = self.admit(key);
        if let Some(listing) = self.catalogue.awaited_mut(key) {
            listing.active_at = now;
            listing.fed_at = listing.fed_at.max(admitted.is_ok().then_some(now));
        }
        self.catalogue.transfers.change(admitted?, |transfer| {
            transfer.active_at = now;
            transfer.codepoint = header.codepoint;
            transfer.has_data = has_data;
            // An OTI that gives no bytes says nothing of a packet that has some.
            let coding = coding.filter(|coding| !has_data || coding.length() > 0);
            if let Some((fti, coding)) = new_fti.zip(coding) {
                transfer.fti = Some((fti.into(), coding));
            }
        });
        self.work_on(key, |transfer, limits, create| {
            transfer.push(header.codepoint, packet, limits, create)
        })
    }

    /// Does a job on a file's transfer, starting that first if it is time to, and finishes the file
    /// if it is whole or cannot be.
    pub(super) fn work_on(
        &mut self,
        key: Key,
        job: impl FnOnce(&mut Transfer<F>, &Limits, &mut Create<F>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let started = self.start(key);
        let can_go_on = started.is_ok();
        let file = self.catalogue.file(key);
        let Some(id) = file.transfer() else { return Ok(()) };
        let is_described = matches!(file, File::Receiving(listing, _) if !listing.is_belied());
        let lacks_md5 = file.listing().is_some_and(|listing| listing.entry.md5.is_none());
        let transfers = &mut self.catalogue.transfers;
        let outcome = started.and_then(|()| {
            let job = |transfer: &mut Transfer<F>| job(transfer, &self.limits, &mut *self.create);
            transfers.change(id, job).unwrap_or(Ok(()))
        });
        let assembly = transfers.get(id).and_then(|transfer| transfer.assembly.as_ref());
        let gauge = assembly.and_then(|assembly| assembly.gauge.as_ref());
        if let Some(gauge) = gauge.filter(|gauge| lacks_md5 && gauge.has_seen_misfit) {
            let length = gauge.length();
            self.drop_transfer(id, false);
            self.outbox.belie(&mut self.catalogue, key, length);
            return Ok(());
        }
        let ending = match outcome {
            Err(error) if !can_go_on || matches!(error, Error::Io(_)) => Outcome::Failed(error),
            _ if is_described && assembly.is_some_and(Assembly::is_complete) => {
                let assembly = transfers.change(id, |transfer| transfer.assembly.take());
                let Some(assembly) = assembly.flatten() else { return Ok(()) };
                Outcome::Assembled(Box::new(assembly))
            }
            outcome => return outcome,
        };
        self.drop_transfer(id, false);
        match ending {
            Outcome::Failed(error) if !is_described => return Err(error),
            ending => self.outbox.finish(&mut self.catalogue, key, ending),
        }
        Ok(())
    }

    /// Has a waiting transfer's packets decoded, together with another sender's of the same file.
    fn start(&mut self, key: Key) -> Result<(), Error> {
        let catalogue = &mut self.catalogue;
        let file = catalogue.file(key);
        let Some(own) = file.transfer() else { return Ok(()) };
        let entry = file.listing().map(|listing| &listing.entry);
        let waiting = catalogue.transfers.get(own);
        let Some(coding) =
            waiting.and_then(|transfer| transfer.coding_to_start(entry, &self.limits))
        else {
            return Ok(());
        };
        let is_gauged = key.0.run.is_none() && entry.is_none_or(|entry| entry.md5.is_none());
        let has_same_coding = |&id: &TransferId| {
            let assembly =
                catalogue.transfers.get(id).and_then(|transfer| transfer.assembly.as_ref());
            assembly.is_some_and(|assembly| assembly.coding == coding)
        };
        let twins = catalogue.twins_of(key).into_iter();
        let shared = twins.filter_map(|twin| catalogue.file(twin).transfer()).find(has_same_coding);
        let early =
            catalogue.transfers.change(own, Transfer::take_early_packets).unwrap_or_default();
        if let Some(shared) = shared {
            catalogue.apply(key, Input::Fed(shared));
        }
        let catch_up = |transfer: &mut Transfer<F>| {
            if shared.is_none() {
                transfer.start(&self.engine, &self.limits, coding, is_gauged)?;
            }
            for (codepoint, packet) in early {
                match transfer.push(codepoint, &packet, &self.limits, &mut *self.create) {
                    Ok(()) | Err(Error::Invalid(_)) => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(())
        };
        catalogue.transfers.change(shared.unwrap_or(own), catch_up).unwrap_or(Ok(()))
    }

    /// Tries again on a file's blocks that were waiting for a few more symbols.
    pub(super) fn flush_file(&mut self, key: Key) {
        // A block past a limit stays open, and shows in the progress.
        _ = self.work_on(key, |transfer, _, create| {
            transfer.assembly.as_mut().map_or(Ok(()), |assembly| assembly.decode(create))
        });
    }
}

/// Refuses a file that could not be received in any case.
fn check(entry: &Entry, limits: &Limits) -> error::Result<()> {
    entry.check_scheme()?;
    let (name, limit) = match entry.compression.clone()? {
        None => ("file_bytes", limits.file_bytes),
        Some(_) => ("decompressed_bytes", limits.decompressed_bytes),
    };
    check_limit(name, entry.content_length().unwrap_or(0), limit)
}

/// Whether a packet is of a file that has bytes. Senders have packets for empty files too, with
/// no symbol or with one of padding.
fn shows_data(header: &Header<'_>, coding: Option<&Coding>, packet: &[u8]) -> bool {
    const LONGEST_ID: usize = 8;
    let id_size = if header.codepoint > 127 { LONGEST_ID } else { 4 };
    let symbols = packet.get(id_size..).unwrap_or_default();
    coding.is_some_and(|coding| coding.length() > 0)
        || (header.codepoint == NO_CODE && !symbols.is_empty() && coding.is_none())
        || symbols.iter().any(|&byte| byte != 0)
}
