//! FLUTE in memory, and what its tests share.

mod delivery;
mod fdt;
mod limits;
mod peer;
mod sending;
mod sessions;

use std::collections::BTreeMap;
use std::io::Cursor;
use std::time::SystemTime;

use fastrand::Rng;
use fecund::flute::{Limits, Receiver, Sender};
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
    files
        .iter()
        .for_each(|(name, data)| sender.add(name, Cursor::new(data), choices.clone()).unwrap());
    sender
}

fn round(sender: &mut Sender) -> Vec<Vec<u8>> {
    let mut datagrams = Vec::new();
    let keep = |datagram: &[u8]| {
        datagrams.push(datagram.to_vec());
        Ok(())
    };
    sender.send_round(keep).unwrap();
    datagrams
}

/// A last round, and the end of the session.
fn whole_run(mut sender: Sender) -> Vec<Vec<u8>> {
    let mut datagrams = Vec::new();
    let mut keep = |datagram: &[u8]| {
        datagrams.push(datagram.to_vec());
        Ok(())
    };
    sender.send_round_with(true, &mut keep, |_, notice| panic!("{notice:?}")).unwrap();
    sender.close(&mut keep).unwrap();
    datagrams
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
    let (mut files, mut errors) = (Files::new(), String::new());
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
