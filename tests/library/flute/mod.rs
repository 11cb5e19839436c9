//! FLUTE in memory, and what its tests share.

mod chunks;
mod delivery;
mod fdt;
mod lengths;
mod limits;
mod peer;
mod repair;
mod restarts;
mod sending;
mod sessions;
mod streams;

use std::collections::BTreeMap;
use std::io::{self, Cursor};
use std::time::SystemTime;

use fastrand::Rng;
use fecund::flute::{Limits, Receiver, Sender, Source};
use fecund::{Engine, Oti, OtiBuilder, Repair, Scheme};

use crate::common::bytes;

const SCHEMES: [Scheme; 5] = [
    Scheme::RaptorQ,
    Scheme::Raptor,
    Scheme::LdpcStaircase,
    Scheme::LdpcTriangle,
    Scheme::RsVandermonde,
];

type Memory = Cursor<Vec<u8>>;

type Files = BTreeMap<String, Vec<u8>>;

fn in_an_hour() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() + 3600
}

fn files() -> Files {
    let names = [
        ("empty", 0),
        ("one byte", 1),
        ("\"a\" & 'b' <c> 100%25 #?.txt", 1409),
        ("данные/数据 ü.bin", 700_001),
    ];
    names.into_iter().map(|(name, len)| (name.into(), bytes(len, 1))).collect()
}

fn one_file(len: usize) -> Files {
    [("file".into(), bytes(len, 2))].into()
}

/// Files of `len` bytes, named by their numbers.
fn many_files(count: u64, len: usize) -> Files {
    (0..count).map(|seed| (format!("{seed:05}"), bytes(len, seed))).collect()
}

fn sender<'a>(files: &'a Files, choices: &OtiBuilder) -> Sender<'a> {
    let mut sender = Sender::new(&Engine::new(), in_an_hour());
    for (name, data) in files {
        sender.add(name, Cursor::new(data), choices.clone()).unwrap();
    }
    sender
}

type Link<'a> = dyn FnMut(&[u8]) -> io::Result<()> + 'a;

/// The datagrams that `job` sends.
fn collected(job: impl FnOnce(&mut Link<'_>)) -> Vec<Vec<u8>> {
    let mut datagrams = Vec::new();
    job(&mut |datagram| {
        datagrams.push(datagram.to_vec());
        Ok(())
    });
    datagrams
}

fn round(sender: &mut Sender) -> Vec<Vec<u8>> {
    collected(|send| sender.send_round(send).unwrap())
}

/// A last round, and the end of the session.
fn whole_run(mut sender: Sender) -> Vec<Vec<u8>> {
    collected(|send| {
        sender.send_round_with(true, &mut *send, |_, notice| panic!("{notice:?}")).unwrap();
        sender.close(send).unwrap();
    })
}

struct Fixed(Vec<u8>);

impl Source for Fixed {
    type Reader = Memory;

    fn open(&mut self) -> io::Result<Memory> {
        Ok(Cursor::new(self.0.clone()))
    }
}

/// One file of a session without an end.
fn streamed(sender: &mut Sender, name: &str, contents: &[u8]) -> Vec<Vec<u8>> {
    collected(|send| sender.send_file(name, Fixed(contents.into()), raptorq(), send).unwrap())
}

fn has_text(datagram: &[u8], text: &str) -> bool {
    String::from_utf8_lossy(datagram).contains(text)
}

/// The contents of each delivery, in order.
fn deliveries(receiver: &mut Receiver<Memory>, datagrams: &[Vec<u8>]) -> Vec<String> {
    let each = datagrams.iter().flat_map(|datagram| {
        receiver.push(datagram).unwrap();
        receiver.next_delivery()
    });
    each.map(|own| String::from_utf8(own.contents.unwrap().into_inner()).unwrap()).collect()
}

fn raptorq() -> OtiBuilder {
    Oti::builder(Scheme::RaptorQ, 0)
}

fn lossy(mut datagrams: Vec<Vec<u8>>, loss: f64, seed: u64) -> Vec<Vec<u8>> {
    let mut random = Rng::with_seed(seed);
    datagrams.retain(|_| random.f64() >= loss);
    datagrams
}

fn is_fdt(datagram: &[u8]) -> bool {
    datagram[12..16] == [0; 4]
}

fn receiver_with(change: impl FnOnce(&mut Limits)) -> Receiver<Memory> {
    let mut limits = Limits::default();
    limits.file_bytes = 100 << 20;
    change(&mut limits);
    Receiver::new(&Engine::new(), limits, || Ok(Memory::default()))
}

/// The files, and every error in words.
fn feed(receiver: &mut Receiver<Memory>, datagrams: &[Vec<u8>]) -> (Files, String) {
    let mut files = Files::new();
    let mut errors = String::new();
    errors.extend(
        datagrams
            .iter()
            .filter_map(|datagram| receiver.push(datagram).err())
            .map(|error| format!("{error}\n")),
    );
    receiver.flush();
    while let Some(delivery) = receiver.next_delivery() {
        match delivery
            .path()
            .map_err(Into::into)
            .and_then(|path| Ok::<_, fecund::flute::Error>((path, delivery.contents?)))
        {
            Ok((path, contents)) => assert!(
                files.insert(path.to_str().unwrap().into(), contents.into_inner()).is_none(),
                "delivered twice"
            ),
            Err(error) => errors += &format!("{error}\n"),
        }
    }
    (files, errors)
}

fn receive(datagrams: &[Vec<u8>]) -> (Files, String) {
    feed(&mut receiver_with(|_| {}), datagrams)
}

#[track_caller]
fn assert_receives(datagrams: &[Vec<u8>], expected: &Files) {
    let (files, errors) = receive(datagrams);
    assert!(files == *expected && errors.is_empty(), "{:?}: {errors}", files.keys());
}

fn gzip_sender(data: &[u8]) -> Sender<'static> {
    let mut sender = Sender::new(&Engine::new(), in_an_hour());
    sender.add_gzip("file", data, Memory::default(), raptorq()).unwrap();
    sender
}

/// A whole object in one datagram without a code, with the short TSI and TOI of 16 bits.
fn datagram(toi: u16, extensions: &[u8], body: &[u8]) -> Vec<u8> {
    let size = (body.len() as u16).to_be_bytes();
    let fti = [&[64, 4, 0, 0, 0, 0][..], &size, &[0, 0], &size, &[0, 0, 0, 1]].concat();
    [
        &[0x10, 0x10, 7 + extensions.len() as u8 / 4, 0, 0, 0, 0, 0, 0, 9][..],
        &toi.to_be_bytes(),
        extensions,
        &fti,
        &[0; 4],
        body,
    ]
    .concat()
}

/// An instance with one entry, for the object with TOI 1 unless `attributes` has another.
fn entry(instance: u8, attributes: &str) -> Vec<u8> {
    let toi = if attributes.contains("TOI=") { "" } else { "TOI='1'" };
    let xml = format!("<FDT-Instance Expires='1'><File {toi} {attributes}/></FDT-Instance>");
    datagram(0, &[192, 0x20, 0, instance], xml.as_bytes())
}
