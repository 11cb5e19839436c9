//! Runs of `fecund send` with a list of files, which change between runs and between rounds.

use std::io::{self, Cursor};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fecund::flute::{Numbering, Sender, Source};

use crate::oracle::Kind;
use crate::world::{NAMES, World, contents};

/// Its revision and its contents.
#[derive(Clone)]
struct Shared(Arc<Mutex<(u64, Vec<u8>)>>);

impl Source for Shared {
    type Reader = Cursor<Vec<u8>>;

    fn open(&mut self) -> io::Result<Self::Reader> {
        Ok(Cursor::new(self.bytes()))
    }

    fn revision(&mut self) -> io::Result<u64> {
        Ok(self.0.lock().unwrap().0)
    }
}

impl Shared {
    fn bytes(&self) -> Vec<u8> {
        self.0.lock().unwrap().1.clone()
    }

    /// Returns whether the contents differ now.
    fn rewrite(&self, bytes: Vec<u8>) -> bool {
        let (revision, own) = &mut *self.0.lock().unwrap();
        *revision += 1;
        std::mem::replace(own, bytes) != *own
    }
}

pub(crate) fn history(world: &mut World) {
    let files =
        NAMES.map(|name| (name, Shared(Arc::new(Mutex::new((0, contents(&mut world.random)))))));
    let files = &files[..world.random.usize(1..=3)];
    let has_tsi = world.one_in(2);
    let has_code = world.one_in(3);
    let choices = world.choices();
    let mut numbering = Numbering::new(world.random.u32(..1 << 31), world.random.u32(..));
    for _ in 0..world.random.u32(1..=4) {
        let expiry = world.expiry();
        let mut sender = Sender::new(&world.engine, expiry).with_numbering(numbering);
        sender = if has_tsi { sender.with_tsi(7) } else { sender };
        sender = if has_code { sender } else { sender.with_no_code() };
        let run = world.oracle.begin_run(Kind::Rounds(files.len()));
        for (name, file) in files {
            if world.one_in(3) {
                file.rewrite(contents(&mut world.random));
            }
            let toi = sender.numbering().toi;
            sender.add_source(name, file.clone(), choices.clone()).unwrap();
            add_version(world, run, toi, name, file);
        }
        let rounds = world.random.u32(1..=3);
        for round in 1..=rounds {
            let mut toi = sender.numbering().toi;
            for (name, file) in files.iter().filter(|_| round > 1) {
                if world.one_in(4) && file.rewrite(contents(&mut world.random)) {
                    add_version(world, run, toi, name, file);
                    toi += 1;
                }
            }
            let send = |datagram: &[u8]| {
                world.send(run, datagram);
                Ok(())
            };
            sender.send_round_with(round == rounds, send, |_, _| {}).unwrap();
            world.wait(Duration::from_millis(700));
        }
        // Otherwise it is killed.
        if !world.one_in(3) {
            let send = |datagram: &[u8]| {
                world.send(run, datagram);
                Ok(())
            };
            sender.close(send).unwrap();
        }
        // Under another TSI, a late new version looks like one of a sender that is still running.
        if !has_tsi && sender.numbering().toi as usize > files.len() + 1 {
            world.empty_link();
        }
        numbering = sender.numbering();
        let pause = world.random.u64(..3000);
        world.wait(Duration::from_millis(pause));
    }
}

fn add_version(world: &mut World, run: usize, toi: u32, name: &str, file: &Shared) {
    let bytes = file.bytes();
    world.trace(format_args!("run {run} has {name} with {} bytes as TOI {toi}", bytes.len()));
    world.oracle.add_version(run, toi, Path::new(name), &bytes);
}
