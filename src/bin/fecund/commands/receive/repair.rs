//! `--repair-from`: fetches what stalled files lack, each file on a thread of its own, so that a
//! slow server holds up nothing else.

use std::collections::{HashMap, HashSet};
use std::io::{Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{self, SyncSender, sync_channel};
use std::time::Duration;

use fecund::flute::{Error, FileId, Piece, Progress, Receiver, Turn};

use super::origin::{Answer, BaseUrl, Fault, Origin};
use super::parts::{Part, Parts};
use super::stalls::{Ending, Stalls};

/// The most files that are fetched at one time.
pub(super) const WORKERS: usize = 4;

/// A whole file is handed over in parts of this size.
const BODY_BYTES: u64 = 1 << 18;

/// What a thread has to tell of its file.
enum Message {
    Piece(Piece, Vec<u8>),
    /// It ends the fetch too.
    LastPiece(Piece, Vec<u8>),
    /// The next bytes of the whole file.
    Body(Vec<u8>),
    End(Result<(), Fault>),
}

/// Counts that all threads add to.
#[derive(Default)]
pub(super) struct Traffic {
    pub(super) requests: AtomicU64,
    pub(super) bytes: AtomicU64,
}

/// One thread's work.
struct Job {
    origin: Origin,
    file: FileId,
    path: PathBuf,
    length: Option<u64>,
    longest_file: u64,
    is_cancelled: Arc<AtomicBool>,
    messages: SyncSender<(FileId, Message)>,
    bell: SyncSender<()>,
    traffic: Arc<Traffic>,
}

impl Job {
    fn tell(&self, message: Message) {
        _ = self.messages.send((self.file, message));
        _ = self.bell.try_send(());
    }

    fn check_wanted(&self) -> Result<(), Fault> {
        let is_cancelled = self.is_cancelled.load(Ordering::Relaxed);
        if is_cancelled { Err(Fault::broken("it is no longer wanted")) } else { Ok(()) }
    }

    fn get(&self, range: Option<&std::ops::Range<u64>>) -> Result<Answer, Fault> {
        self.check_wanted()?;
        self.traffic.requests.fetch_add(1, Ordering::Relaxed);
        self.origin.get(&self.path, self.length, range)
    }

    /// Without pieces, it fetches the whole file. Returns its last message.
    fn run(&self, pieces: Vec<Piece>) -> Result<Message, Fault> {
        if pieces.is_empty()
            && let Answer::Whole(body) = self.get(None)?
        {
            return self.pass_on(body);
        }
        let mut pieces = pieces.into_iter().peekable();
        while let Some(piece) = pieces.next() {
            let mut bytes = Vec::new();
            for range in piece.ranges() {
                match self.get(Some(&range))? {
                    Answer::Part(part) => bytes.extend(part),
                    Answer::Whole(body) => return self.pass_on(body),
                }
            }
            self.traffic.bytes.fetch_add(bytes.len() as u64, Ordering::Relaxed);
            if pieces.peek().is_none() {
                return Ok(Message::LastPiece(piece, bytes));
            }
            self.tell(Message::Piece(piece, bytes));
        }
        Ok(Message::End(Ok(())))
    }

    fn pass_on(&self, mut body: impl Read) -> Result<Message, Fault> {
        let mut room = self.length.unwrap_or(self.longest_file);
        loop {
            self.check_wanted()?;
            let mut bytes = Vec::new();
            let len =
                body.by_ref().take(BODY_BYTES).read_to_end(&mut bytes).map_err(Fault::broken)?;
            self.traffic.bytes.fetch_add(len as u64, Ordering::Relaxed);
            room = room.checked_sub(len as u64).ok_or(Fault::other_version("it is longer"))?;
            self.tell(Message::Body(bytes));
            if len == 0 {
                return Ok(Message::End(Ok(())));
            }
        }
    }
}

/// A file that is being fetched.
struct Fetch {
    file: Progress,
    bytes: u64,
    /// The whole file so far, or why it cannot be written.
    body: Option<std::io::Result<Part>>,
    is_cancelled: Arc<AtomicBool>,
}

/// What the user is to be told.
pub(super) enum Report {
    Fetched {
        location: String,
        bytes: u64,
    },
    /// `is_news` is set for a file's first failure.
    Failed {
        location: String,
        reason: String,
        is_news: bool,
    },
}

pub(super) struct Repair {
    origin: Origin,
    parts: Parts,
    longest_file: u64,
    /// The stalled files, of which the last goes first.
    candidates: Vec<Progress>,
    fetches: HashMap<FileId, Fetch>,
    /// Files that pieces have completed without their verifying. Pieces of another version would
    /// spoil their packets again.
    distrusted: HashSet<FileId>,
    /// The length of the last copy of each file that has neither a length nor an MD5.
    last_lengths: HashMap<FileId, u64>,
    sender: SyncSender<(FileId, Message)>,
    messages: mpsc::Receiver<(FileId, Message)>,
    bell: SyncSender<()>,
    pub(super) traffic: Arc<Traffic>,
    pub(super) reports: Vec<Report>,
}

impl Repair {
    /// `bell` rings when there is something to [take](Self::take_message).
    pub(super) fn new(
        url: &BaseUrl,
        parts: Parts,
        longest_file: u64,
        bell: SyncSender<()>,
    ) -> Self {
        let (sender, messages) = sync_channel(2 * WORKERS);
        Self {
            origin: Origin::new(url),
            parts,
            longest_file,
            candidates: Vec::new(),
            fetches: HashMap::new(),
            distrusted: HashSet::new(),
            last_lengths: HashMap::new(),
            sender,
            messages,
            bell,
            traffic: Arc::default(),
            reports: Vec::new(),
        }
    }

    /// Takes the files that may be fetched from now on.
    pub(super) fn plan(&mut self, mut files: Vec<Progress>, stalls: &Stalls) {
        files.retain(|file| stalls.is_stalled(file.id) && file.turn != Turn::Overtaken);
        // A live stream needs its newest files first.
        files.sort_by_key(|file| file.toi);
        self.candidates = files;
        self.distrusted.retain(|&file| stalls.is_pending(file));
        self.last_lengths.retain(|&file, _| stalls.is_pending(file));
        for (_, fetch) in self.fetches.iter().filter(|(file, _)| !stalls.is_pending(**file)) {
            fetch.is_cancelled.store(true, Ordering::Relaxed);
        }
    }

    pub(super) fn begin_due(
        &mut self,
        receiver: &Receiver<Part>,
        stalls: &mut Stalls,
        now: Duration,
    ) {
        while self.fetches.len() < WORKERS
            && let Some(file) = self.candidates.pop()
        {
            let is_free = file.path().is_some() && !self.fetches.contains_key(&file.id);
            if is_free && stalls.begin_fetch(file.id, now) {
                let is_trusted = !self.distrusted.contains(&file.id);
                let pieces =
                    if is_trusted { receiver.pieces_to_fetch(file.id) } else { Vec::new() };
                self.begin(
                    Fetch { file, bytes: 0, body: None, is_cancelled: Arc::default() },
                    pieces,
                );
            }
        }
    }

    fn begin(&mut self, fetch: Fetch, pieces: Vec<Piece>) {
        let job = Job {
            origin: self.origin.clone(),
            file: fetch.file.id,
            path: fetch.file.path().unwrap_or_default(),
            length: fetch.file.content_length.filter(|_| !is_chunk(&fetch.file)),
            longest_file: self.longest_file,
            is_cancelled: fetch.is_cancelled.clone(),
            messages: self.sender.clone(),
            bell: self.bell.clone(),
            traffic: self.traffic.clone(),
        };
        std::thread::spawn(move || {
            job.tell(job.run(pieces).unwrap_or_else(|fault| Message::End(Err(fault))))
        });
        self.fetches.insert(fetch.file.id, fetch);
    }

    /// Gives the receiver what a thread has fetched. Returns whether there was anything.
    pub(super) fn take_message(
        &mut self,
        receiver: &mut Receiver<Part>,
        stalls: &mut Stalls,
        now: Duration,
    ) -> bool {
        let Ok((id, message)) = self.messages.try_recv() else { return false };
        let Some(mut fetch) = self.fetches.remove(&id) else { return true };
        let is_last = matches!(message, Message::LastPiece(..));
        match message {
            Message::Piece(piece, bytes) | Message::LastPiece(piece, bytes) => {
                fetch.bytes += bytes.len() as u64;
                // A piece that is refused is lacking still.
                if receiver.supply(&piece, &bytes).is_err() {
                    self.distrusted.insert(id);
                }
            }
            Message::Body(bytes) => {
                fetch.bytes += bytes.len() as u64;
                let part = fetch.body.take().unwrap_or_else(|| self.parts.create());
                let part = part.and_then(|mut part| part.write_all(&bytes).map(|()| part));
                fetch.is_cancelled.fetch_or(part.is_err(), Ordering::Relaxed);
                fetch.body = Some(part);
            }
            Message::End(outcome) => {
                self.end(fetch, outcome, receiver, stalls, now);
                return true;
            }
        }
        if is_last {
            self.end(fetch, Ok(()), receiver, stalls, now);
        } else {
            self.fetches.insert(id, fetch);
        }
        true
    }

    /// Notes the length of a whole copy. If the FDT has nothing to check it against, the origin may
    /// still be writing the file, until two copies in a row are equally long.
    fn may_be_unfinished(&mut self, Fetch { file, bytes, .. }: &Fetch) -> bool {
        if file.content_length.is_some() || file.md5.is_some() {
            return false;
        }
        self.last_lengths.insert(file.id, *bytes) != Some(*bytes)
    }

    fn end(
        &mut self,
        mut fetch: Fetch,
        outcome: Result<(), Fault>,
        receiver: &mut Receiver<Part>,
        stalls: &mut Stalls,
        now: Duration,
    ) {
        let id = fetch.file.id;
        let outcome = match (fetch.body.take(), outcome) {
            (Some(Err(error)), _) => Err(Fault::broken(error)),
            (_, Err(fault)) => Err(fault),
            (Some(Ok(_)), Ok(())) if self.may_be_unfinished(&fetch) => {
                Err(Fault::broken("its length is unknown, so the origin may still be writing it"))
            }
            (Some(Ok(part)), Ok(())) => {
                receiver.supply_file(id, part).map_err(|error| match error {
                    Error::Mismatch { .. } => Fault::other_version(error),
                    error => Fault::broken(error),
                })
            }
            (None, Ok(())) => {
                let pieces = receiver.pieces_to_fetch(id);
                if !pieces.is_empty() && !self.distrusted.contains(&id) {
                    return self.begin(fetch, pieces);
                }
                self.distrusted.insert(id);
                Ok(())
            }
        };
        let location = fetch.file.location.unwrap_or_default();
        let (ending, reason) = match outcome {
            Ok(()) => {
                stalls.end_fetch(id, Ending::Served, now);
                return self.reports.push(Report::Fetched { location, bytes: fetch.bytes });
            }
            Err(Fault::Refused(reason)) => (Ending::Refused, reason),
            Err(Fault::Broken(reason)) => (Ending::Broken, reason),
        };
        if stalls.is_pending(id) {
            let is_news = stalls.end_fetch(id, ending, now);
            self.reports.push(Report::Failed { location, reason, is_news });
        }
    }
}

/// The length of a chunk is not that of the file in which the origin has it.
fn is_chunk(file: &Progress) -> bool {
    file.location.as_ref().is_some_and(|location| location.contains('#'))
}
