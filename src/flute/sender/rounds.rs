//! A session whose files are known from the start, and go out in rounds.

use std::io::{self, SeekFrom};

use super::file::{Description, File};
use super::table::{Contents, Session};
use super::transmit::{Fault, Manner, Selection, SendDatagram, Transmission};
use super::{Sender, choices};
use crate::flute::Error;

/// How often a file that keeps changing is sent in its last round.
const MOST_TRIES: u32 = 3;

/// The copies of the instance that closes a session.
const CLOSING_COPIES: usize = 3;

/// What has happened to one file during a round.
#[derive(Debug)]
#[non_exhaustive]
pub enum Notice {
    /// It has changed, and goes out as a new version.
    Changed,
    /// It cannot be sent. Each round tries it again, without another notice while that fails.
    Failed(Error),
    /// This version has gone out whole for the first time. It is told only
    /// [on request](Sender::with_sent_notices).
    Sent(Sent),
}

/// A version of a file that has gone out whole.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sent {
    /// Its Content-Location.
    pub location: String,
    /// Its transport object ID.
    pub toi: u32,
    /// Its bytes before any compression.
    pub length: u64,
}

impl<'a> Sender<'a> {
    /// Gives `send` the datagrams of every file, once. Call it again and again for a carousel:
    /// RaptorQ and Raptor then send repair that they have not sent before, and other codes repeat
    /// themselves.
    pub fn send_round(&mut self, send: impl FnMut(&[u8]) -> io::Result<()>) -> Result<(), Error> {
        let mut outcome = Ok(());
        self.files.iter_mut().for_each(|file| file.is_failing = false);
        self.send_round_with(false, send, |_, notice| {
            if let (Ok(()), Notice::Failed(error)) = (&outcome, notice) {
                outcome = Err(error);
            }
        })?;
        outcome
    }

    /// Like [`send_round`](Self::send_round), but what happens to a single file goes to `notify`
    /// with the file's location, and is no error.
    ///
    /// With `is_last`, each file's last packet says that no more will come. Call
    /// [`close`](Self::close) after that round.
    pub fn send_round_with(
        &mut self,
        is_last: bool,
        mut send: impl FnMut(&[u8]) -> io::Result<()>,
        mut notify: impl FnMut(&str, Notice),
    ) -> Result<(), Error> {
        for file in &self.files {
            Selection::new(&file.description.coding, self.first_repair, file.rounds)?;
        }
        self.session()?;
        self.has_begun = true;
        if self.files.len() > 1 {
            self.send_index(false, &mut send)?;
        }
        for index in 0..self.files.len() {
            let outcome = self.send_latest_version(index, is_last, &mut send, &mut notify);
            let file = &mut self.files[index];
            let was_failing = std::mem::replace(&mut file.is_failing, outcome.is_err());
            match outcome {
                Err(Fault::SendDatagram(error)) => return Err(error.into()),
                Err(Fault::File(error)) if !was_failing => {
                    notify(&file.description.location, Notice::Failed(error))
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn send_latest_version(
        &mut self,
        index: usize,
        is_last: bool,
        link: &mut SendDatagram<'_>,
        notify: &mut dyn FnMut(&str, Notice),
    ) -> Result<(), Fault> {
        for _ in 0..MOST_TRIES {
            if self.refresh(index)? {
                notify(&self.files[index].description.location, Notice::Changed);
            }
            let session = self.session()?;
            let mut files = std::mem::take(&mut self.files);
            let outcome = self.transmit(&session, &mut files[index], is_last, link);
            self.files = files;
            let is_whole = outcome?;
            let File { description, rounds, .. } = &self.files[index];
            if is_whole && *rounds == 1 && self.has_sent_notices {
                notify(&description.location, Notice::Sent(description.to_sent(session.shift)));
            }
            if is_whole || !is_last {
                return Ok(());
            }
        }
        Err(kept_changing().into())
    }

    /// Describes a file anew if its contents have changed, and returns whether they have.
    fn refresh(&mut self, index: usize) -> Result<bool, Error> {
        if self.files[index].input.current_revision()? == self.files[index].revision {
            return Ok(false);
        }
        let mut files = std::mem::take(&mut self.files);
        let outcome = self.read_through(&mut *files[index].input);
        self.files = files;
        let file = &mut self.files[index];
        let (contents, revision) = outcome?;
        if contents.is_same_as(&file.description.contents) {
            file.revision = revision;
            return Ok(false);
        }
        file.rounds = 0;
        let coding = contents.coding(
            &self.engine,
            &file.choices,
            file.description.coding.oti().is_some(),
            self.profile,
        )?;
        let mut description = Description { contents, coding, ..file.description.clone() };
        self.keep_spooled(&contents);
        self.number(&mut description);
        let file = &mut self.files[index];
        self.obsolete.insert(file.description.toi);
        description.replaces = file.description.replaces.or(Some(file.description.toi));
        file.description = description;
        file.revision = revision;
        Ok(true)
    }

    /// Returns whether the file is still the one that was described.
    fn transmit(
        &mut self,
        session: &Session,
        file: &mut File<'_>,
        is_last: bool,
        link: &mut SendDatagram<'_>,
    ) -> Result<bool, Fault> {
        let File { input, description, .. } = file;
        // A new version makes the receiver stop waiting for the earlier ones.
        let is_new_version = description.replaces.is_some();
        let contents = Contents {
            entries: vec![description],
            is_final_count: session.set.is_some_and(|(files, _)| files == 1),
            obsolete: self.obsolete.beside([description.toi], is_new_version),
            ..Contents::default()
        };
        let table = session.instance(&contents)?.map_or(Vec::new(), |instance| {
            let id = self.numbers.instance_for(&instance.xml, &mut description.instance);
            instance.datagrams(id, false)
        });
        let fdt_copies = choices::fdt_copies(&file.choices, &description.coding);
        let manner = Manner { table, fdt_copies, is_last };
        let selection = Selection::new(&description.coding, self.first_repair, file.rounds)?;
        let transmission = Transmission::new(link, session, description, manner)?;
        let outcome = if let Some(((spool, _), start)) =
            self.spool.as_mut().zip(description.contents.spooled_at)
        {
            spool.seek(SeekFrom::Start(start))?;
            transmission.send(&self.engine, spool, selection, &mut self.buffer)
        } else {
            let mut reader = input.reader()?;
            reader.rewind()?;
            transmission.send(&self.engine, &mut reader, selection, &mut self.buffer)
        };
        match outcome {
            // A file that has shrunk ends early, which is a change and no fault.
            Err(Fault::File(_)) | Ok(()) if file.has_changed() => Ok(false),
            outcome => {
                file.rounds += u64::from(outcome.is_ok());
                outcome.map(|()| true)
            }
        }
    }

    /// Describes the latest file once more. While no other follows, only this can tell a receiver
    /// that has lost all its packets that it was sent.
    pub fn send_reminder(
        &mut self,
        mut send: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> Result<(), Error> {
        Ok(self.reminder(false)?.iter().try_for_each(|datagram| send(datagram))?)
    }

    /// Tells receivers that the session ends, and lists its files again if they fit one instance.
    pub fn close(&mut self, mut send: impl FnMut(&[u8]) -> io::Result<()>) -> Result<(), Error> {
        if self.is_stream {
            self.send_recap(&mut send)?;
        } else if !self.files.is_empty() {
            self.send_index(true, &mut send)?;
        }
        let datagrams = self.reminder(true)?;
        let mut copies = std::iter::repeat_n(&datagrams, CLOSING_COPIES).flatten();
        Ok(copies.try_for_each(|datagram| send(datagram))?)
    }

    /// A new instance with the entry that has the highest TOI.
    fn reminder(&mut self, closes_session: bool) -> Result<Vec<Vec<u8>>, Error> {
        let session = self.session()?;
        let added = self.files.iter().map(|file| &file.description);
        let Some(newest) = added.chain(self.history.newest()).max_by_key(|entry| entry.toi) else {
            return Ok(Vec::new());
        };
        if self.history.get(newest.toi).is_some() {
            return self.announcement(newest.toi, closes_session);
        }
        let contents = Contents {
            entries: vec![newest],
            is_final_count: closes_session,
            obsolete: self.obsolete.beside([newest.toi], true),
            ..Contents::default()
        };
        let id = self.numbers.take_instance();
        let instance = session.instance(&contents)?;
        Ok(instance.map_or(Vec::new(), |instance| instance.datagrams(id, closes_session)))
    }

    /// Lists all the files, so that a receiver can name one of which it gets nothing else.
    fn send_index(&mut self, is_last: bool, link: &mut SendDatagram<'_>) -> Result<(), Error> {
        let session = self.session()?;
        let entries = Vec::from_iter(self.files.iter().map(|file| &file.description));
        // `Complete` must list every object that was ever sent (RFC 6726 section 3.4.2).
        let is_unchanged = self.numbers.last_toi as usize == entries.len();
        let contents = Contents {
            obsolete: self.obsolete.beside(entries.iter().map(|entry| entry.toi), false),
            entries,
            is_complete: is_last && is_unchanged && !self.numbers.has_wrapped,
            is_final_count: true,
            ..Contents::default()
        };
        let mut send =
            |datagrams: Vec<Vec<u8>>| datagrams.iter().try_for_each(|datagram| link(datagram));
        if let Some(index) = session.instance(&contents)? {
            let id = self.numbers.instance_for(&index.xml, &mut self.index_instance);
            send(index.datagrams(id, false))?;
        } else if is_last && (session.shift > 0 || !is_unchanged) {
            // The count of the files does not tell every receiver which TOIs to expect.
            for entries in session.pages(contents.entries, &[])? {
                if let Some(page) = session.instance(&self.page(entries))? {
                    send(page.datagrams(self.numbers.take_instance(), false))?;
                }
            }
        }
        Ok(())
    }
}

pub(super) fn kept_changing() -> crate::error::Error {
    crate::error::Error::invalid("file", "changed while it was being sent")
}
