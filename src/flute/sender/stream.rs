//! A session without an end, whose files are sent as they appear.

use std::cell::RefCell;
use std::io::{self, Read, Seek, SeekFrom};

use super::file::{Description, File};
use super::rounds::kept_changing;
use super::table::Contents;
use super::transmit::{Fault, Manner, Selection, Transmission};
use super::{Sender, Sent, Source, choices};
use crate::flute::Error;
use crate::object::OtiBuilder;

impl<'a> Sender<'a> {
    /// Sends a file at once, and keeps only its description. A session can go on so for ever.
    ///
    /// Its TOI is the next of the run, by which a receiver knows of the files that it has missed.
    /// It is an error if the file changes meanwhile.
    pub fn send_file(
        &mut self,
        name: &str,
        source: impl Source,
        choices: OtiBuilder,
        mut send: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> Result<(), Error> {
        self.send_file_with(name, source, choices, true, |_, datagram| send(datagram)).map(drop)
    }

    /// Like [`send_file`](Self::send_file), but `send` is lent the sender, so that it can have
    /// something more urgent go out between two datagrams. Returns when this file is done.
    ///
    /// Without `is_last`, the file may be given again for receivers that join late. While it stays
    /// the same it then keeps its TOI, so that the others ignore it.
    pub fn send_file_with(
        &mut self,
        name: &str,
        mut source: impl Source,
        choices: OtiBuilder,
        is_last: bool,
        send: impl FnMut(&mut Self, &[u8]) -> io::Result<()>,
    ) -> Result<Sent, Error> {
        let location = self.location(name)?;
        let contents = self.read_through(&mut source)?;
        let mut file = self.file(location, Box::new(source), contents, choices)?;
        // A TOI that is taken and not sent would count as a lost file.
        self.session()?;
        let selection = Selection::new(&file.description.coding, self.first_repair, 0)?;
        self.is_stream = true;
        match self.history.open_toi(&file.description).filter(|_| !is_last) {
            Some(toi) => file.description.toi = toi,
            None => {
                self.number(&mut file.description);
                if let Some(replaced) = self.history.insert(file.description.clone(), is_last) {
                    self.obsolete.insert(replaced);
                }
            }
        }

        let sent = file.description.to_sent(self.shift());
        let spool_used = self.spool.as_ref().map_or(0, |(_, used)| *used);
        self.keep_spooled(&file.description.contents);
        self.under_way.push((self.numbers.run, file.description.toi));
        let outcome = self.transmit_between(&mut file, selection, is_last, send);
        self.under_way.pop();
        if let Some((_, used)) = &mut self.spool {
            *used = spool_used;
        }
        match outcome {
            Err(Fault::File(_)) | Ok(()) if file.has_changed() => Err(kept_changing().into()),
            Ok(()) => Ok(sent),
            Err(Fault::File(error)) => Err(error),
            Err(Fault::SendDatagram(error)) => Err(error.into()),
        }
    }

    /// Holds no part of the sender while `send` has it.
    fn transmit_between(
        &mut self,
        file: &mut File<'_>,
        selection: Selection,
        is_last: bool,
        mut send: impl FnMut(&mut Self, &[u8]) -> io::Result<()>,
    ) -> Result<(), Fault> {
        let File { input, description, choices, .. } = file;
        let session = self.session()?;
        let manner = Manner {
            table: self.announcement(description.toi, false)?,
            fdt_copies: choices::fdt_copies(choices, &description.coding),
            is_last,
        };
        let engine = self.engine.clone();
        let mut buffer = std::mem::take(&mut self.buffer);
        let sender = RefCell::new(self);
        let mut link = |datagram: &[u8]| send(&mut sender.borrow_mut(), datagram);
        let transmission = Transmission::new(&mut link, &session, description, manner)?;
        let outcome = match description.contents.spooled_at {
            Some(position) => {
                let mut reader = SpoolReader { sender: &sender, position };
                transmission.send(&engine, &mut reader, selection, &mut buffer)
            }
            None => {
                let mut reader = input.reader()?;
                reader.rewind()?;
                transmission.send(&engine, &mut reader, selection, &mut buffer)
            }
        };
        sender.borrow_mut().buffer = buffer;
        outcome
    }

    /// The files whose packets are interrupted. Every instance lists them, since the `flute` crate
    /// forgets that it has a file when one does not, and then spoils it with the next packet.
    fn interrupted(&self) -> Vec<&Description> {
        let of_this_run = self.under_way.iter().filter(|(run, _)| *run == self.numbers.run);
        of_this_run.filter_map(|&(_, toi)| self.history.get(toi)).collect()
    }

    /// A new instance with the entry of one file of the stream.
    pub(super) fn announcement(
        &mut self,
        toi: u32,
        closes_session: bool,
    ) -> Result<Vec<Vec<u8>>, Error> {
        let id = self.numbers.take_instance();
        let mut entries = self.interrupted();
        entries.retain(|other| other.toi != toi);
        entries.splice(..0, self.history.get(toi));
        let contents = Contents {
            entries,
            is_final_count: closes_session,
            last_toi: Some(self.numbers.last_toi),
            obsolete: self.obsolete.beside([toi], true),
            ..Contents::default()
        };
        let instance = self.session()?.instance(&contents)?;
        Ok(instance.map_or(Vec::new(), |instance| instance.datagrams(id, closes_session)))
    }

    /// Names some of the files that [`send_file`](Self::send_file) has sent, so that a receiver which
    /// has missed them can fetch them elsewhere, or find that it has them.
    ///
    /// Call it about once a second. Each call has the newest two dozen files, and takes as many from
    /// a turn through the last few hundred, and from one through all that the sender remembers,
    /// which are up to 65,536.
    pub fn send_recap(
        &mut self,
        mut send: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> Result<(), Error> {
        let session = self.session()?;
        let tois = self.history.next_recap();
        let entries = tois.iter().filter_map(|&toi| self.history.get(toi));
        let mut instances = Vec::new();
        for entries in session.pages(entries, &self.interrupted())? {
            instances.extend(session.instance(&self.page(entries))?);
        }
        for instance in instances {
            let datagrams = instance.datagrams(self.numbers.take_instance(), false);
            datagrams.iter().try_for_each(|datagram| send(datagram))?;
        }
        Ok(())
    }

    pub(super) fn page<'d>(&self, entries: Vec<&'d Description>) -> Contents<'d> {
        Contents {
            obsolete: self.obsolete.beside(entries.iter().map(|entry| entry.toi), false),
            entries,
            is_brief: true,
            last_toi: Some(self.numbers.last_toi),
            ..Contents::default()
        }
    }

    /// Tells the sender that a file which it has sent no longer exists, so that
    /// [recaps](Self::send_recap) soon leave it out. Receivers are told nothing.
    pub fn note_removal(&mut self, name: &str) {
        if let Ok(location) = self.location(name) {
            self.history.mark_gone(&location);
        }
    }
}

/// Reads a compressed file from the spool, which other files use between two reads.
struct SpoolReader<'r, 's, 'a> {
    sender: &'r RefCell<&'s mut Sender<'a>>,
    position: u64,
}

impl Read for SpoolReader<'_, '_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut sender = self.sender.borrow_mut();
        let (spool, _) = sender.spool.as_mut().ok_or(io::ErrorKind::NotFound)?;
        spool.seek(SeekFrom::Start(self.position))?;
        spool.read(buffer).inspect(|&len| self.position += len as u64)
    }
}
