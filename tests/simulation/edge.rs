//! A receiver, driven as `fecund receive` drives it, with a disk and an origin in memory.

use std::collections::BTreeMap;
use std::io::{self, Cursor};
use std::path::{Path, PathBuf};
use std::time::Duration;

use fecund::Engine;
use fecund::flute::{Limits, Progress, Receiver, Turn};
use md5::{Digest as _, Md5};

use crate::oracle::Oracle;
use crate::program::receive::keeper::{
    Digest, Folder, Goal, Happening, Keeper, Placed, Step, Verdict,
};
use crate::program::receive::stalls::{Ending, Stalls};

type Memory = Cursor<Vec<u8>>;

#[derive(Clone, Default)]
pub(crate) struct Disk(pub(crate) BTreeMap<PathBuf, Vec<u8>>);

impl Folder for Disk {
    type File = Memory;

    fn prepare(&mut self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn has(&self, path: &Path) -> bool {
        self.0.contains_key(path)
    }

    fn place(&mut self, file: Memory, path: &Path) -> io::Result<Placed> {
        self.0.insert(path.into(), file.into_inner());
        Ok(Placed::Written)
    }

    fn copy_of(&mut self, path: &Path) -> io::Result<Memory> {
        Ok(Cursor::new(self.0[path].clone()))
    }

    fn remove(&mut self, path: &Path) -> io::Result<()> {
        self.0.remove(path).map(drop).ok_or(io::ErrorKind::NotFound.into())
    }

    fn digest(&mut self, path: &Path, _: Option<u64>) -> Digest {
        self.0.get(path).map_or(Digest::Absent, |bytes| Digest::Known(Md5::digest(bytes).into()))
    }
}

pub(crate) struct Edge {
    receiver: Receiver<Memory>,
    keeper: Keeper<Disk>,
    stalls: Stalls,
    has_repair: bool,
}

impl Edge {
    pub(crate) fn new(
        engine: &Engine,
        disk: Disk,
        has_repair: bool,
        random: fastrand::Rng,
    ) -> Self {
        Self {
            receiver: Receiver::new(engine, Limits::default(), || Ok(Memory::default())),
            keeper: Keeper::new(disk, Goal::default(), true, has_repair),
            stalls: Stalls::new(Duration::from_secs(1), random),
            has_repair,
        }
    }

    /// Returns whether the datagram could be used.
    pub(crate) fn take(
        &mut self,
        datagram: &[u8],
        time: Option<u64>,
        now: Duration,
        oracle: &mut Oracle,
    ) -> bool {
        if let Some(time) = time {
            self.receiver.set_time(time);
        }
        let is_taken = self.receiver.push_from([192, 0, 2, 1].into(), datagram).is_ok();
        self.deliver(now, oracle);
        is_taken
    }

    fn deliver(&mut self, now: Duration, oracle: &mut Oracle) {
        loop {
            for happening in self.keeper.happenings.drain(..) {
                if let Happening::Step(Step::Saved(path), _) = happening {
                    oracle.check_saving(&path, &self.keeper.folder.0[&path]);
                }
            }
            let Some(delivery) = self.receiver.next_delivery() else { return };
            self.keeper.take(delivery, now);
        }
    }

    pub(crate) fn survey(&mut self, now: Duration, oracle: &mut Oracle) {
        self.keeper.release(now);
        self.deliver(now, oracle);
        if self.stalls.update(&self.receiver.pending(), now) {
            self.receiver.flush();
            self.deliver(now, oracle);
        }
        self.keeper.dismiss_present(&mut self.receiver, |file| self.stalls.is_stalled(file.id));
        for file in self.receiver.pending() {
            if self.has_repair
                && file.turn != Turn::Overtaken
                && self.stalls.begin_fetch(file.id, now)
            {
                let ending = self.fetch(&file, oracle);
                oracle.repairs += u64::from(ending == Ending::Served);
                self.deliver(now, oracle);
                self.stalls.end_fetch(file.id, ending, now);
            }
        }
    }

    /// The origin has the latest version of each file, which need not be the one that is wanted.
    fn fetch(&mut self, file: &Progress, oracle: &Oracle) -> Ending {
        let copy = file.path().and_then(|path| oracle.latest_contents(&path));
        let Some(copy) = copy.filter(|copy| file.content_length == Some(copy.len() as u64)) else {
            return Ending::Refused;
        };
        let pieces = self.receiver.pieces_to_fetch(file.id);
        if pieces.is_empty() {
            let outcome = self.receiver.supply_file(file.id, Cursor::new(copy.into()));
            return if outcome.is_ok() { Ending::Served } else { Ending::Refused };
        }
        for piece in pieces {
            let parts = piece
                .ranges()
                .into_iter()
                .map(|own| copy.get(own.start as usize..own.end as usize));
            let Some(parts) = parts.collect::<Option<Vec<_>>>() else { return Ending::Refused };
            self.receiver.supply(&piece, &parts.concat()).unwrap();
        }
        Ending::Served
    }

    pub(crate) fn stop(&mut self, oracle: &mut Oracle) -> (Verdict, Disk) {
        self.receiver.flush();
        self.deliver(Duration::from_secs(1 << 30), oracle);
        self.keeper.release(Duration::MAX);
        self.keeper.dismiss_present(&mut self.receiver, |_| true);
        self.deliver(Duration::from_secs(1 << 30), oracle);
        let shortfall = self.keeper.shortfall(&self.receiver);
        if std::env::var_os("FECUND_TRACE").is_some() {
            println!("{:?}\n{:?}", shortfall.pending, shortfall.gaps);
        }
        let verdict = self.keeper.ledger.verdict(&shortfall, self.receiver.is_complete());
        (verdict, self.keeper.folder.clone())
    }
}
