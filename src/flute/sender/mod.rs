//! Turns files into the datagrams of a FLUTE session.

mod choices;
mod file;
mod history;
mod numbers;
mod rounds;
mod source;
mod stream;
mod table;
mod transmit;

use std::fmt;
use std::io::{Read, Seek, Write};

use file::{Contents, Description, File};
use history::{History, Obsolete};
use md5::{Digest, Md5};
pub use numbers::Numbering;
use numbers::{Issued, Numbers};
pub use rounds::{Notice, Sent};
pub use source::Source;
use source::{Input, OpenStream, Spool};
use table::Session;

use super::lct::{INSTANCE_MASK, Mark};
use super::{Error, Profile, location};
use crate::engine::Engine;
use crate::error::check_range;
use crate::object::OtiBuilder;

/// Turns files into the datagrams of a FLUTE session.
///
/// Either [`add`](Self::add) all the files and then send them in rounds, or give each to
/// [`send_file`](Self::send_file) as it appears. Each file has an FDT instance of its own, which is
/// repeated among its packets often enough to survive the loss that its repair is sized for.
///
/// Each `Sender` is one *run*, and marks its packets with a random number. A receiver takes a file
/// once from each run, however many rounds that has.
pub struct Sender<'a> {
    engine: Engine,
    expires: u64,
    tsi: Option<u64>,
    profile: Profile,
    base_url: String,
    first_repair: u32,
    has_fec: bool,
    has_oti_in_packets: bool,
    has_sent_notices: bool,
    /// Where compressed files are kept, and how much of it is in use.
    spool: Option<(Box<dyn Spool + 'a>, u64)>,
    files: Vec<File<'a>>,
    /// The hash of the files as they were added.
    digest: Md5,
    numbers: Numbers,
    /// Whether a round has begun.
    has_begun: bool,
    /// The instance that lists all the files.
    index_instance: Option<Issued>,
    obsolete: Obsolete,
    /// Whether a file has been sent on its own, so that more may follow.
    is_stream: bool,
    history: History,
    /// The run and the TOI of each such file that is being sent, the most urgent last.
    under_way: Vec<(u32, u32)>,
    buffer: Vec<u8>,
}

impl<'a> Sender<'a> {
    /// A session whose FDT expires at `expires`, in seconds since 1970.
    pub fn new(engine: &Engine, expires: u64) -> Self {
        Self {
            engine: engine.clone(),
            expires,
            tsi: None,
            profile: Profile::default(),
            base_url: "file:///".into(),
            first_repair: 0,
            has_fec: true,
            has_oti_in_packets: true,
            has_sent_notices: false,
            spool: None,
            files: Vec::new(),
            digest: Md5::new(),
            numbers: Numbers::at_random(),
            has_begun: false,
            index_instance: None,
            obsolete: Obsolete::default(),
            is_stream: false,
            history: History::default(),
            under_way: Vec::new(),
            buffer: Vec::new(),
        }
    }

    /// Sets the transport session ID, below 2^32. By default it is a hash of the files' descriptions,
    /// so senders of the same files share it and senders of others do not.
    ///
    /// With it the TOIs no longer begin with 1, since receivers may still know those of an earlier
    /// sender. They begin at random, unless a [numbering](Self::with_numbering) is given.
    #[must_use]
    pub fn with_tsi(self, tsi: u64) -> Self {
        Self { tsi: Some(tsi), ..self }
    }

    /// Goes on from where an earlier sender with the same TSI [left off](Self::numbering). Without
    /// it, only chance keeps their numbers apart. Its TOI counts only if a [TSI](Self::with_tsi) is
    /// given.
    #[must_use]
    pub fn with_numbering(mut self, numbering: Numbering) -> Self {
        self.numbers.continue_from(numbering);
        self
    }

    /// Sends no source packets, but as many RaptorQ or Raptor repair packets from this number on.
    /// Senders whose numbers are far apart feed one receiver without duplicates. Zero, the default,
    /// is the sender that has the source packets.
    #[must_use]
    pub fn with_first_repair(self, first_repair: u32) -> Self {
        Self { first_repair, ..self }
    }

    /// Whether each packet carries its file's OTI, as by default, or only the FDT does.
    #[must_use]
    pub fn with_oti_in_packets(self, has_oti_in_packets: bool) -> Self {
        Self { has_oti_in_packets, ..self }
    }

    /// Has [`send_round_with`](Self::send_round_with) tell of each file that has been [sent](Notice::Sent).
    #[must_use]
    pub fn with_sent_notices(self) -> Self {
        Self { has_sent_notices: true, ..self }
    }

    /// Chooses the dialect.
    #[must_use]
    pub fn with_profile(self, profile: Profile) -> Self {
        Self { profile, ..self }
    }

    /// Sends the files that are given from now on without repair, as FEC Encoding ID 0. Of each
    /// file's choices, only the symbol size and the block size then count.
    #[must_use]
    pub fn with_no_code(self) -> Self {
        Self { has_fec: false, ..self }
    }

    /// Puts `url` before the names that are given from now on, in place of `file:///`.
    pub fn with_base_url(self, url: &str) -> Result<Self, Error> {
        Ok(Self { base_url: location::base(url)?, ..self })
    }

    /// Gives each [`Source`] from now on the gzip content encoding. The compressed bytes of all of
    /// them are kept in `spool`.
    #[must_use]
    pub fn with_gzip(self, spool: impl Read + Write + Seek + Send + 'a) -> Self {
        Self { spool: Some((Box::new(spool), 0)), ..self }
    }

    /// Sets when the FDT instances of the next [`send_file`](Self::send_file) expire, in seconds
    /// since 1970. Their IDs come round again after 2^20 files, by when they must have expired.
    pub fn set_expiry(&mut self, expires: u64) {
        self.expires = expires;
    }

    /// Adds a file, reading it once for its MD5. `name` may have directories, separated by `/`.
    /// The length in `choices` is not used, and packets fit an MTU of 1,500 bytes unless it says
    /// otherwise.
    pub fn add(
        &mut self,
        name: &str,
        mut source: impl Read + Seek + Send + 'a,
        choices: OtiBuilder,
    ) -> Result<(), Error> {
        let location = self.location(name)?;
        let contents = Contents::of(&mut source)?;
        self.push(self.file(location, Box::new(OpenStream(source)), (contents, 0), choices)?)
    }

    /// Adds a file with the gzip content encoding. The compressed bytes are kept in `spool`.
    pub fn add_gzip(
        &mut self,
        name: &str,
        source: impl Read,
        mut spool: impl Read + Write + Seek + Send + 'a,
        choices: OtiBuilder,
    ) -> Result<(), Error> {
        let location = self.location(name)?;
        let mut contents = Contents::compressed(source, &mut spool, 0)?;
        contents.spooled_at = None;
        self.push(self.file(location, Box::new(OpenStream(spool)), (contents, 0), choices)?)
    }

    /// Like [`add`](Self::add), for a file that is open only while it is read. If it changes, it
    /// goes out as a new version.
    pub fn add_source(
        &mut self,
        name: &str,
        mut source: impl Source + 'a,
        choices: OtiBuilder,
    ) -> Result<(), Error> {
        let location = self.location(name)?;
        let contents = self.read_through(&mut source)?;
        self.keep_spooled(&contents.0);
        self.push(self.file(location, Box::new(source), contents, choices)?)
    }

    fn location(&self, name: &str) -> Result<String, Error> {
        Ok(location::from_name(&self.base_url, name)?)
    }

    /// An input's contents, and its revision from before they were read.
    fn read_through(&mut self, input: &mut dyn Input) -> Result<(Contents, u64), Error> {
        let revision = input.current_revision()?;
        let mut reader = input.reader()?;
        let contents = match &mut self.spool {
            Some((spool, used)) => {
                reader.rewind().and_then(|()| Contents::compressed(reader, &mut **spool, *used))?
            }
            None => Contents::of(&mut *reader)?,
        };
        Ok((contents, revision))
    }

    fn keep_spooled(&mut self, contents: &Contents) {
        if let Some(((_, used), end)) = self.spool.as_mut().zip(contents.spooled_end()) {
            *used = end;
        }
    }

    /// A file that has no TOI yet.
    fn file<'f>(
        &self,
        location: String,
        input: Box<dyn Input + 'f>,
        (contents, revision): (Contents, u64),
        choices: OtiBuilder,
    ) -> Result<File<'f>, Error> {
        let description = Description {
            location,
            content_type: input.media_type().map(String::from),
            contents,
            coding: contents.coding(&self.engine, &choices, self.has_fec, self.profile)?,
            toi: 0,
            replaces: None,
            instance: None,
        };
        Ok(File { input, choices, description, revision, rounds: 0, is_failing: false })
    }

    fn push(&mut self, mut file: File<'a>) -> Result<(), Error> {
        // Each file takes a TOI and an FDT instance ID, and one of each stays free for changes.
        let most = (self.profile.highest_id() - 1).min(INSTANCE_MASK);
        check_range("files", self.files.len() as u64 + 1, 1_u8, most)?;
        self.number(&mut file.description);
        for (_, value) in file.description.identity()? {
            self.digest.update(value);
            self.digest.update([0]);
        }
        self.files.push(file);
        Ok(())
    }

    /// Gives a file the next TOI, in a new run if this one has none left.
    fn number(&mut self, description: &mut Description) {
        // Until something is sent, a set of files that does not fit only loses its shift.
        let shift = if self.is_stream || self.has_begun { self.shift() } else { 0 };
        if self.numbers.last_toi >= self.profile.highest_id() - shift {
            self.numbers.wrap();
            self.obsolete = Obsolete::default();
            self.history = History::default();
            for file in &mut self.files {
                file.description.toi = self.numbers.take_toi();
                file.description.replaces = None;
                file.rounds = 0;
            }
        }
        description.toi = self.numbers.take_toi();
    }

    /// A TSI that is the hash of the files is shared only by runs in which each TOI is the same
    /// file. Any other may have been that of a run whose TOIs are still in use.
    fn shift(&self) -> u32 {
        let is_needed = self.tsi.is_some();
        if is_needed { self.numbers.shift(self.profile.highest_id()) } else { 0 }
    }

    /// Where a sender that takes over from this one should [go on from](Self::with_numbering).
    pub fn numbering(&self) -> Numbering {
        let toi = (self.shift() + self.numbers.last_toi).wrapping_add(1);
        Numbering { toi, instance: self.numbers.next_instance }
    }

    fn session(&self) -> Result<Session, Error> {
        let profile = self.profile;
        let tsi = self.tsi();
        let run = self.numbers.run;
        check_range("TSI", tsi, 0_u8, profile.highest_id())?;
        check_range("TOI", self.numbers.last_toi, 0_u8, profile.highest_id())?;
        let hash = if self.numbers.has_wrapped { run } else { self.hash() };
        // A receiver of version 0.1 that sees the mark of a stream misses every TOI before the first.
        // One that does not see it goes by the instance IDs, so those must go on from the last run's.
        let is_hidden = self.is_stream && self.tsi.is_some() && self.numbers.is_continued;
        Ok(Session {
            profile,
            tsi,
            mark: Mark { run, counts_from_one: !is_hidden },
            shift: self.shift(),
            has_oti_in_packets: self.has_oti_in_packets,
            expires: self.expires,
            set: (!self.is_stream).then_some((self.files.len() as u32, hash)),
        })
    }

    fn hash(&self) -> u32 {
        let hash = self.digest.clone().finalize();
        u32::from_be_bytes([hash[0], hash[1], hash[2], hash[3]])
    }

    /// The transport session ID.
    pub fn tsi(&self) -> u64 {
        self.tsi.unwrap_or_else(|| (self.hash() & self.profile.highest_id()).into())
    }

    /// About how many bytes a round has.
    pub fn round_bytes(&self) -> u64 {
        /// About the size of a datagram with one FDT entry.
        const INSTANCE: u64 = 550;
        let bytes = |File { description: Description { coding, .. }, choices, .. }: &File<'_>| {
            coding.packets() * (coding.max_packet_size() as u64 + 40)
                + choices::fdt_copies(choices, coding) * INSTANCE
        };
        self.files.iter().map(bytes).sum()
    }

    /// The locations of the added files whose latest version has not been sent whole.
    pub fn unsent(&self) -> impl Iterator<Item = &str> {
        let unsent = self.files.iter().filter(|file| file.rounds == 0);
        unsent.map(|file| &file.description.location[..])
    }
}

impl fmt::Debug for Sender<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender")
            .field("tsi", &self.tsi())
            .field("files", &self.files.len())
            .finish_non_exhaustive()
    }
}
