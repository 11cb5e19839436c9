//! What a sender sends, and in which order.

use std::io::{self, SeekFrom};

use super::file::{Description, File};
use super::table::Session;
use super::transmit::{Fault, Link, Manner, Selection, Transmission};
use super::{Sender, Source, choices};
use crate::error::check_range;
use crate::flute::{Error, Profile};
use crate::object::OtiBuilder;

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
        if self.files.len() > 1 {
            let id = self.numbers.index_instance.unwrap_or_else(|| self.numbers.take_instance());
            self.numbers.index_instance = Some(id);
            self.send_index(id, false, &mut send)?;
        }
        self.session()?;
        for index in 0..self.files.len() {
            let outcome = self.send_latest_version(index, is_last, &mut send, &mut notify);
            let file = &mut self.files[index];
            let was_failing = std::mem::replace(&mut file.is_failing, outcome.is_err());
            match outcome {
                Err(Fault::Link(error)) => return Err(error.into()),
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
        link: &mut Link<'_>,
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
            if outcome? || !is_last {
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
        let (file, (contents, revision)) = (&mut self.files[index], outcome?);
        if contents.is_same_as(&file.description.contents) {
            file.revision = revision;
            return Ok(false);
        }
        file.rounds = 0;
        let coding = contents.coding(
            &self.engine,
            &file.choices,
            file.description.coding.oti().is_some(),
        )?;
        let mut description = Description { contents, coding, ..file.description.clone() };
        self.keep_spooled(&contents);
        self.number(&mut description);
        let file = &mut self.files[index];
        description.replaces = file.description.replaces.or(Some(file.description.toi));
        (file.description, file.revision) = (description, revision);
        Ok(true)
    }

    /// Returns whether the file is still the one that was described.
    fn transmit(
        &mut self,
        session: &Session,
        file: &mut File<'_>,
        is_last: bool,
        link: &mut Link<'_>,
    ) -> Result<bool, Fault> {
        let File { input, description, .. } = file;
        let manner = Manner {
            instance: *description.instance.get_or_insert_with(|| self.numbers.take_instance()),
            fdt_copies: choices::fdt_copies(&file.choices, &description.coding),
            has_oti_in_packets: self.has_oti_in_packets && self.profile != Profile::ThreeGpp,
            is_last,
        };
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
        // A file that has shrunk ends early, which is a change and no fault. One that has been
        // removed was read to its end all the same.
        let has_changed = input.current_revision().is_ok_and(|revision| revision != file.revision);
        match outcome {
            Err(Fault::File(_)) | Ok(()) if has_changed => Ok(false),
            outcome => {
                file.rounds += u64::from(outcome.is_ok());
                outcome.map(|()| true)
            }
        }
    }

    /// Sends a file at once, and keeps nothing of it. A session can go on so for ever.
    ///
    /// Its TOI is the next of the run, by which a receiver knows of the files that it has missed.
    /// It is an error if the file changes meanwhile.
    pub fn send_file(
        &mut self,
        name: &str,
        mut source: impl Source,
        choices: OtiBuilder,
        mut send: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> Result<(), Error> {
        let (location, contents) = (self.location(name)?, self.read_through(&mut source)?);
        let mut file = self.file(location, Box::new(source), contents, choices)?;
        // A TOI that is taken and not sent would count as a lost file.
        self.session()?;
        Selection::new(&file.description.coding, self.first_repair, 0)?;
        self.number(&mut file.description);
        self.latest = Some(file.description.clone());
        match self.transmit(&self.session()?, &mut file, true, &mut send) {
            Ok(true) => Ok(()),
            Ok(false) => Err(kept_changing().into()),
            Err(Fault::File(error)) => Err(error),
            Err(Fault::Link(error)) => Err(error.into()),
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
        if self.latest.is_none() && !self.files.is_empty() {
            // `Complete` must list every object that was ever sent (RFC 6726 section 3.4.2).
            let is_complete =
                self.numbers.last_toi as usize == self.files.len() && !self.numbers.has_wrapped;
            let id = self.numbers.take_instance();
            self.send_index(id, is_complete, &mut send)?;
        }
        let datagrams = self.reminder(true)?;
        let mut copies = std::iter::repeat_n(&datagrams, CLOSING_COPIES).flatten();
        Ok(copies.try_for_each(|datagram| send(datagram))?)
    }

    /// A new instance with the entry that has the highest TOI.
    fn reminder(&mut self, closes_session: bool) -> Result<Vec<Vec<u8>>, Error> {
        let (session, id) = (self.session()?, self.numbers.take_instance());
        let added = self.files.iter().map(|file| &file.description);
        let Some(newest) = added.chain(&self.latest).max_by_key(|description| description.toi)
        else {
            return Ok(Vec::new());
        };
        let instance = session.instance(id, [newest], false)?;
        Ok(instance.map_or(Vec::new(), |instance| instance.datagrams(closes_session)))
    }

    /// Lists all the files, so that a receiver can name one of which it gets nothing else.
    fn send_index(&self, id: u32, is_complete: bool, link: &mut Link<'_>) -> Result<(), Error> {
        let entries = self.files.iter().map(|file| &file.description);
        let index = self.session()?.instance(id, entries, is_complete)?;
        Ok(index.iter().flat_map(|index| index.datagrams(false)).try_for_each(|own| link(&own))?)
    }

    fn session(&self) -> Result<Session, Error> {
        let (profile, tsi, run) = (self.profile, self.tsi(), self.numbers.run);
        check_range("TSI", tsi, 0_u8, profile.highest_id())?;
        check_range("TOI", self.numbers.last_toi, 0_u8, profile.highest_id())?;
        let hash = if self.numbers.has_wrapped { run } else { self.hash() };
        let set = self.latest.is_none().then_some((self.files.len() as u32, hash));
        Ok(Session { profile, tsi, run, expires: self.expires, set })
    }
}

fn kept_changing() -> crate::error::Error {
    crate::error::Error::invalid("file", "changed while it was being sent")
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;
    use crate::engine::Engine;
    use crate::flute::{Limits, Receiver};
    use crate::object::Oti;

    struct Text(String);

    impl Source for Text {
        type Reader = Cursor<String>;

        fn open(&mut self) -> io::Result<Self::Reader> {
            Ok(Cursor::new(self.0.clone()))
        }
    }

    /// Too many files would have to be sent to reach these numbers in earnest.
    #[test]
    fn instance_ids_and_tois_wrap_without_a_version_being_lost() {
        let (engine, mut sender) = (Engine::new(), Sender::new(&Engine::new(), 0));
        (sender.numbers.next_instance, sender.numbers.last_toi) = ((1 << 20) - 3, u32::MAX - 6);
        let mut receiver =
            Receiver::new(&engine, Limits::default(), || Ok(Cursor::new(Vec::new())));
        let mut numbers = Vec::new();
        for version in (0..9).map(|version| version.to_string()) {
            let choices = Oti::builder("raptorq".parse::<crate::schemes::Scheme>().unwrap(), 0);
            let send = |datagram: &[u8]| receiver.push(datagram).map_err(io::Error::other);
            sender.send_file("live", Text(version.clone()), choices, send).unwrap();
            let delivery = receiver.next_delivery().unwrap();
            assert_eq!(delivery.contents.unwrap().into_inner(), version.as_bytes());
            numbers.push((sender.numbers.next_instance, delivery.toi));
        }
        assert_eq!(numbers[2..4], [(0, 0xFFFF_FFFC), (1, 0xFFFF_FFFD)]);
        assert_eq!(numbers[5..7], [(3, 0xFFFF_FFFF), (4, 1)]);
    }
}
