//! `fecund send --watch` on a directory in memory, whose hints come late or not at all.
//!
//! Besides the promises of `oracle.rs`, no file goes out while it is half written, no playlist goes
//! out before a segment that it names, and in the end what was sent equals the directory.

use std::collections::BTreeMap;
use std::io::{self, Cursor};
use std::path::{Path, PathBuf};
use std::time::Duration;

use fecund::OtiBuilder;
use fecund::flute::{Numbering, Sender, Source};

use crate::oracle::Kind;
use crate::program::send::watch::model::{
    Bytes, Ending, Found, Hint, Holders, Job, News, Stamp, Tier, Tree, Watcher,
};
use crate::world::{NAMES, World, contents};

const HALF_WRITTEN: &[u8] = b"half";
const PLAYLIST: &str = "live/index.m3u8";

#[derive(Clone)]
struct Inode {
    bytes: Vec<u8>,
    number: u64,
    modified: Duration,
    changed: Duration,
    is_open: bool,
}

#[derive(Default)]
struct Directory {
    files: BTreeMap<PathBuf, Inode>,
    hints: Vec<Hint>,
    /// Whether hints are being lost, which the next that are taken will say.
    has_overflowed: bool,
    now: Duration,
    inodes: u64,
    segments: u32,
}

impl Directory {
    fn stamp(&self, inode: &Inode) -> Stamp {
        Stamp {
            identity: (0, inode.number),
            length: inode.bytes.len() as u64,
            modified: inode.modified,
            revision: inode.changed.as_nanos() as u64,
            age: self.now.saturating_sub(inode.changed),
        }
    }

    fn hint(&mut self, hints: impl IntoIterator<Item = Hint>) {
        if !self.has_overflowed {
            self.hints.extend(hints);
        }
    }

    fn take_hints(&mut self) -> Vec<Hint> {
        self.hints.extend(std::mem::take(&mut self.has_overflowed).then_some(Hint::Lost));
        std::mem::take(&mut self.hints)
    }

    fn store(&mut self, path: &Path, bytes: &[u8], is_in_place: bool, is_open: bool) {
        self.now += Duration::from_micros(1);
        self.inodes += 1;
        let number =
            self.files.get(path).filter(|_| is_in_place).map_or(self.inodes, |own| own.number);
        let inode =
            Inode { bytes: bytes.into(), number, modified: self.now, changed: self.now, is_open };
        self.files.insert(path.into(), inode);
    }

    fn begin_writing(&mut self, path: &Path) {
        let created = (!self.files.contains_key(path)).then(|| Hint::Changed(path.into()));
        self.store(path, HALF_WRITTEN, true, true);
        self.hint(
            created.into_iter().chain([Hint::Opened(path.into()), Hint::Written(path.into())]),
        );
    }

    fn is_open(&self, path: &Path) -> bool {
        self.files.get(path).is_some_and(|inode| inode.is_open)
    }

    /// Gives a file its contents in one of the ways that programs do.
    fn write(&mut self, path: &Path, bytes: &[u8], way: u8) {
        let temporary = path.with_extension("tmp");
        match way {
            _ if way < 3 || self.is_open(path) => {
                if !self.is_open(path) {
                    self.begin_writing(path);
                }
                self.store(path, bytes, true, false);
                self.hint([
                    Hint::Written(path.into()),
                    Hint::Closed { path: path.into(), by_writer: true },
                ]);
            }
            3 | 4 => {
                self.write(&temporary, bytes, 0);
                self.files.remove(&temporary);
                self.store(path, bytes, false, false);
                self.hint([Hint::Renamed { from: temporary, to: path.into() }]);
            }
            // It is linked in, or moved in from outside.
            5 => {
                self.store(path, bytes, false, false);
                self.hint([Hint::Changed(path.into())]);
            }
            // It is written through another link, or by another host.
            _ => self.store(path, bytes, true, false),
        }
    }

    fn change_something(&mut self, world: &mut World) {
        let path = Path::new(NAMES[world.random.usize(..NAMES.len())]);
        let choice = world.random.u8(..12);
        let way = world.random.u8(..7);
        world.trace(format_args!("change {choice} in way {way} to {path:?}"));
        match choice {
            0..4 => self.write(path, &contents(&mut world.random), way),
            4 if !self.is_open(path) => self.begin_writing(path),
            // `touch -m`
            5 if self.files.contains_key(path) && !self.is_open(path) => {
                self.store(path, &self.files[path].bytes.clone(), true, false);
                self.hint([Hint::Written(path.into())]);
            }
            6 => {
                self.files.remove(path);
                self.hint([Hint::Changed(path.into())]);
            }
            7 => self.has_overflowed = true,
            8.. => {
                self.segments += 1;
                self.write(
                    Path::new(&format!("live/{}.ts", self.segments)),
                    &[self.segments as u8; 20],
                    way,
                );
                let listed = self.segments.saturating_sub(2).max(1)..=self.segments;
                let lines: String = listed.map(|number| format!("{number}.ts\n")).collect();
                self.write(
                    Path::new(PLAYLIST),
                    format!("#EXTM3U\n{lines}").as_bytes(),
                    world.random.u8(..7),
                );
            }
            _ => {}
        }
    }
}

impl Tree for Directory {
    type Pin = Vec<u8>;
    type Listing = std::vec::IntoIter<io::Result<PathBuf>>;

    fn look(&mut self, path: &Path) -> io::Result<Found> {
        Ok(match self.files.get(path) {
            Some(inode) => Found::File(self.stamp(inode)),
            None if ["", "d", "live"].iter().any(|own| path.as_os_str() == *own) => {
                Found::Directory
            }
            None => Found::Nothing,
        })
    }

    fn list(&mut self, directory: &Path) -> io::Result<Self::Listing> {
        let all = self.files.keys().map(PathBuf::as_path).chain(["d", "live"].map(Path::new));
        let entries = all.filter(|path| path.parent() == Some(directory));
        Ok(Vec::from_iter(entries.map(|path| Ok(path.into()))).into_iter())
    }

    fn read(&mut self, path: &Path, stamp: &Stamp) -> Option<Vec<u8>> {
        let inode = self.files.get(path).filter(|inode| self.stamp(inode).is_like(stamp));
        inode.map(|inode| inode.bytes.clone())
    }

    fn pin(&mut self, path: &Path, stamp: &Stamp) -> Option<Vec<u8>> {
        self.read(path, stamp)
    }

    fn most_pins(&self) -> usize {
        2
    }

    fn holders(&mut self) -> Option<Holders> {
        let written = self.files.values().filter(|inode| inode.is_open).map(|own| (0, own.number));
        Some(Holders { written: written.collect(), ..Holders::default() })
    }

    fn is_out_of_time(&self) -> bool {
        false
    }
}

struct Fixed(Vec<u8>);

impl Source for Fixed {
    type Reader = Cursor<Vec<u8>>;

    fn open(&mut self) -> io::Result<Self::Reader> {
        Ok(Cursor::new(self.0.clone()))
    }
}

/// One start of the program.
struct Run {
    number: usize,
    watcher: Watcher<Directory>,
    choices: OtiBuilder,
    /// The latest version that it has sent of each file.
    sent: BTreeMap<PathBuf, Vec<u8>>,
}

impl Run {
    fn tick(&mut self, world: &mut World, sender: &mut Sender<'_>, time: Duration) {
        world.now += time;
        self.watcher.tree.now = self.watcher.tree.now.max(world.now);
        loop {
            let hints = self.watcher.tree.take_hints();
            let is_quiet = hints.is_empty();
            self.watcher.tick(hints, world.now);
            if is_quiet {
                break;
            }
        }
        for news in self.watcher.news.drain(..) {
            if let News::Gone(path) = news {
                sender.note_removal(path.to_str().unwrap());
            }
        }
    }

    fn send(&mut self, world: &mut World, sender: &mut Sender<'_>, job: &Job<Vec<u8>>) -> Ending {
        let bytes = match &job.bytes {
            Bytes::Copied(bytes) | Bytes::Pinned(bytes) => bytes.clone(),
            Bytes::Named => match self.watcher.tree.read(&job.path, &job.stamp) {
                Some(bytes) => bytes,
                None => return Ending::Changed,
            },
        };
        assert!(bytes != HALF_WRITTEN, "{:?} goes out half written", job.path);
        if job.path == Path::new(PLAYLIST) {
            for name in std::str::from_utf8(&bytes).unwrap().lines().skip(1) {
                let segment = Path::new("live").join(name);
                assert!(self.sent.contains_key(&segment), "the playlist goes before {segment:?}");
            }
        }
        let is_last = !self.watcher.is_repeated(&job.path);
        let toi = sender.numbering().toi;
        let choices = self.choices.clone();
        let mut is_first = true;
        sender.set_expiry(world.expiry());
        let name = job.path.to_str().unwrap();
        let send = |sender: &mut Sender<'_>, datagram: &[u8]| {
            if std::mem::take(&mut is_first) && sender.numbering().toi != toi {
                world.trace(format_args!("{name} goes with {} bytes as TOI {toi}", bytes.len()));
                world.oracle.add_version(self.number, toi, &job.path, &bytes);
            }
            world.send(self.number, datagram);
            if job.position.tier == Tier::Old
                && world.one_in(8)
                && let Some(urgent) = self.watcher.next_before(job, world.now)
            {
                let ending = self.send(world, sender, &urgent);
                self.watcher.end(&urgent, ending, world.now);
            }
            Ok(())
        };
        sender.send_file_with(name, Fixed(bytes.clone()), choices, is_last, send).unwrap();
        self.sent.insert(job.path.clone(), bytes);
        Ending::Sent
    }

    fn send_some(&mut self, world: &mut World, sender: &mut Sender<'_>, count: u32) {
        for _ in 0..count {
            let Some(job) = self.watcher.next(world.now) else { return };
            let ending = self.send(world, sender, &job);
            self.watcher.end(&job, ending, world.now);
        }
    }

    fn do_chores(&mut self, world: &mut World, sender: &mut Sender<'_>) {
        for path in self.watcher.repeated() {
            if let Some(job) = self.watcher.repetition(path) {
                self.send(world, sender, &job);
            }
        }
        let send = |datagram: &[u8]| {
            world.send(self.number, datagram);
            Ok(())
        };
        sender.send_recap(send).unwrap();
    }

    /// Lets the writers finish, and the sender catch up.
    fn settle(&mut self, world: &mut World, sender: &mut Sender<'_>) {
        for path in NAMES.map(Path::new) {
            if self.watcher.tree.is_open(path) {
                self.watcher.tree.write(path, &contents(&mut world.random), 0);
            }
        }
        // A file that hints wrongly show to be open takes half a minute.
        for step in 0..60 {
            if step >= 8 && self.watcher.unsent().is_empty() {
                break;
            }
            self.tick(world, sender, Duration::from_millis(700));
            self.send_some(world, sender, u32::MAX);
        }
        assert!(
            self.watcher.is_idle() && self.watcher.unsent().is_empty(),
            "{:?}",
            self.watcher.unsent()
        );
        for (path, inode) in &self.watcher.tree.files {
            assert!(self.sent.get(path) == Some(&inode.bytes), "the latest {path:?} was not sent");
        }
    }
}

pub(crate) fn history(world: &mut World) {
    let mut directory = Directory::default();
    let mut numbering = Numbering::new(world.random.u32(..1 << 31), world.random.u32(..));
    let has_code = world.one_in(4);
    for runs_left in (0..world.random.u32(1..=2)).rev() {
        directory.now = directory.now.max(world.now);
        for _ in 0..world.random.u32(..3) {
            directory.change_something(world);
        }
        directory.take_hints();
        world.trace("the sender starts");
        let mut sender = Sender::new(&world.engine, 0).with_tsi(7).with_numbering(numbering);
        sender = if has_code { sender } else { sender.with_no_code() };
        let is_repeated = Box::new(|path: &Path| path == Path::new("a"));
        let mut run = Run {
            number: world.oracle.begin_run(Kind::Stream),
            watcher: Watcher::new(directory, is_repeated, world.now),
            choices: world.choices(),
            sent: BTreeMap::new(),
        };
        for _ in 0..world.random.u32(1..8) {
            for _ in 0..world.random.u32(..3) {
                run.watcher.tree.change_something(world);
            }
            // A job may be taken before the hints of a change have been.
            let count = world.random.u32(..2);
            run.send_some(world, &mut sender, count);
            let time = [5, 60, 300, 700][world.random.usize(..4)];
            run.tick(world, &mut sender, Duration::from_millis(time));
            let count = world.random.u32(..3);
            run.send_some(world, &mut sender, count);
            if world.one_in(4) {
                run.do_chores(world, &mut sender);
            }
            world.wait(Duration::ZERO);
        }
        // Otherwise it is killed.
        if runs_left == 0 || world.one_in(2) {
            run.settle(world, &mut sender);
            let send = |datagram: &[u8]| {
                world.send(run.number, datagram);
                Ok(())
            };
            sender.close(send).unwrap();
        }
        numbering = sender.numbering();
        directory = run.watcher.tree;
        world.wait(Duration::from_secs(1));
    }
}
