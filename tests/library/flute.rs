//! FLUTE in memory: with itself, with the `flute` crate, and with datagrams made by hand.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Cursor, Write};
use std::rc::Rc;
use std::time::SystemTime;

use fastrand::Rng;
use fecund::flute::{Limits, Receiver, Sender};
use fecund::{Engine, Oti, OtiBuilder, Repair, Scheme};
use flute::core::UDPEndpoint;
use flute::core::lct::Cenc;

use crate::common::bytes;

const SCHEMES: [Scheme; 4] =
    [Scheme::RaptorQ, Scheme::LdpcStaircase, Scheme::LdpcTriangle, Scheme::RsVandermonde];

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

#[test]
fn every_code_delivers_every_name_under_its_expected_loss() {
    let files = files();
    for (scheme, loss) in SCHEMES.into_iter().flat_map(|scheme| [(scheme, 0.1), (scheme, 0.5)]) {
        let datagrams =
            round(&mut sender(&files, &Oti::builder(scheme, 0).repair(Repair::ExpectedLoss(loss))));
        assert!(datagrams.iter().all(|datagram| datagram.len() + 48 <= 1500));
        (0..5).for_each(|seed| assert_receives(&lossy(datagrams.clone(), loss, seed), &files));
        assert_receives(&[&datagrams[..], &datagrams[..]].concat(), &files);
    }
}

#[test]
fn packets_may_come_before_their_fdt_with_or_without_an_oti() {
    let files = files();
    for (scheme, in_packets) in
        SCHEMES.into_iter().flat_map(|scheme| [(scheme, true), (scheme, false)])
    {
        let mut datagrams = lossy(
            round(&mut sender(&files, &Oti::builder(scheme, 0)).with_oti_in_packets(in_packets)),
            0.1,
            1,
        );
        Rng::with_seed(1).shuffle(&mut datagrams);
        assert_receives(&datagrams, &files);
        datagrams.sort_by_key(|datagram| is_fdt(datagram));
        assert_receives(&datagrams, &files);
    }
}

#[test]
fn a_carousel_never_repeats_a_raptorq_packet_and_serves_a_late_joiner() {
    let files = one_file(3_000_000);
    for scheme in SCHEMES {
        let mut sender = sender(&files, &Oti::builder(scheme, 0).repair(Repair::Ratio(0.2)));
        let datagrams: Vec<_> = (0..4).flat_map(|_| round(&mut sender)).collect();
        let data: Vec<_> = datagrams.iter().filter(|datagram| !is_fdt(datagram)).collect();
        assert_eq!(
            data.iter().collect::<BTreeSet<_>>().len(),
            data.len() / if scheme == Scheme::RaptorQ { 1 } else { 4 }
        );
        assert_receives(&lossy(datagrams[datagrams.len() / 7..].to_vec(), 0.3, 2), &files);
    }
}

#[test]
fn several_senders_add_up() {
    let files = one_file(1_000_000);
    let shares = [0, 1_000_000, 16_000_000].map(|first| {
        lossy(round(&mut sender(&files, &raptorq()).with_first_repair(first)), 0.65, first.into())
    });
    assert!(receive(&shares[..2].concat()).0.is_empty());
    assert_receives(&shares.concat(), &files);
    let error = |scheme, first| {
        sender(&files, &Oti::builder(scheme, 0))
            .with_first_repair(first)
            .send_round(|_| Ok(()))
            .unwrap_err()
            .to_string()
    };
    assert!(
        error(Scheme::RaptorQ, 1 << 24).contains("first repair")
            && error(Scheme::LdpcStaircase, 5).contains("endless repair")
    );
    assert_ne!(sender(&files, &raptorq()).tsi(), sender(&one_file(5), &raptorq()).tsi());
}

fn gzip_sender(data: &[u8]) -> Sender<'static> {
    let mut sender = Sender::new(&Engine::new(), in_an_hour());
    sender.add_gzip("file", data, Memory::default(), raptorq()).unwrap();
    sender
}

#[test]
fn gzip_is_undone_within_its_limit() {
    let data = b"so compressible ".repeat(100_000);
    let datagrams = round(&mut gzip_sender(&data));
    assert!(datagrams.len() < 100);
    assert_receives(&datagrams, &[("file".into(), data)].into());
    assert!(
        feed(&mut receiver_with(|limits| limits.decompressed_bytes = 1_000_000), &datagrams)
            .1
            .contains("decompressed_bytes")
    );
    assert_receives(&round(&mut gzip_sender(b"")), &one_file(0));
}

#[test]
fn a_corrupted_packet_fails_the_md5_and_the_next_round_mends_it() {
    let files = one_file(50_000);
    let (mut sender, mut receiver) = (sender(&files, &raptorq()), receiver_with(|_| {}));
    let mut datagrams = round(&mut sender);
    datagrams.iter_mut().find(|datagram| !is_fdt(datagram)).unwrap()[100] ^= 1;
    let (received, errors) = feed(&mut receiver, &datagrams);
    assert!(received.is_empty() && errors.contains("Content-MD5"));
    assert_eq!(receiver.pending()[0].location.as_deref(), Some("file:///file"));
    assert!(feed(&mut receiver, &round(&mut sender)).0 == files);
}

fn endpoint() -> UDPEndpoint {
    UDPEndpoint::new(None, "127.0.0.1".into(), 3400)
}

/// What the crate receives, by URL path. It checks the MD5.
fn crate_receives(datagrams: &[Vec<u8>]) -> Files {
    let writer = Rc::new(flute::receiver::writer::ObjectWriterBufferBuilder::new(true));
    let mut receiver = flute::receiver::MultiReceiver::new(writer.clone(), None, false);
    datagrams
        .iter()
        .for_each(|datagram| _ = receiver.push(&endpoint(), datagram, SystemTime::now()));
    let objects = writer.objects.borrow();
    let whole = objects
        .iter()
        .map(|object| object.borrow())
        .filter(|object| object.complete && !object.error);
    let name = |location: String| {
        percent_encoding::percent_decode_str(location.trim_start_matches("file:///"))
            .decode_utf8()
            .unwrap()
            .into_owned()
    };
    whole
        .map(|object| (name(object.meta.content_location.to_string()), object.data.clone()))
        .collect()
}

#[test]
fn the_flute_crate_receives_our_raptorq_under_loss() {
    let files = files();
    for (seed, in_packets) in [(1, true), (2, true), (3, false)] {
        let mut sender =
            sender(&files, &raptorq().block_symbols(150)).with_oti_in_packets(in_packets);
        let received = crate_receives(&lossy(round(&mut sender), 0.1, seed));
        assert!(received == files, "{:?}", received.keys());
    }
    let text = b"so compressible ".repeat(100_000);
    assert!(crate_receives(&lossy(round(&mut gzip_sender(&text)), 0.1, 4))["file"] == text);
}

fn crate_sends(
    files: &Files,
    oti: &flute::core::Oti,
    config: &flute::sender::Config,
    cenc: Cenc,
) -> Vec<Vec<u8>> {
    let mut sender = flute::sender::Sender::new(endpoint(), 70_000, oti, config);
    for (name, data) in files {
        let mut url = url::Url::parse("file:///").unwrap();
        url.path_segments_mut().unwrap().clear().extend(name.split('/'));
        let transfer = flute::sender::TransferConfig { cenc, ..Default::default() };
        sender
            .add_object(
                0,
                flute::sender::ObjectDesc::create_from_buffer(
                    data.clone(),
                    "text/plain",
                    &url,
                    true,
                    transfer,
                )
                .unwrap(),
            )
            .unwrap();
    }
    let now = SystemTime::now();
    sender.publish(now).unwrap();
    std::iter::from_fn(|| sender.read(now)).take(100_000).collect()
}

#[test]
fn we_receive_the_flute_crates_streams() {
    let files = files();
    for (seed, (cenc, in_band)) in (1..).zip([
        (Cenc::Null, true),
        (Cenc::Null, false),
        (Cenc::Gzip, true),
        (Cenc::Zlib, true),
        (Cenc::Deflate, true),
    ]) {
        let profile = if seed % 2 == 0 {
            flute::sender::Profile::RFC3926
        } else {
            flute::sender::Profile::RFC6726
        };
        let config = flute::sender::Config { fdt_cenc: cenc, profile, ..Default::default() };
        let mut oti = flute::core::Oti::new_raptorq(1400, 128, 45, 1 + seed as u16 % 2, 4).unwrap();
        oti.inband_fti = in_band;
        assert_receives(&lossy(crate_sends(&files, &oti, &config, cenc), 0.1, seed), &files);
        let mut oti = flute::core::Oti::new_no_code(500, 37);
        oti.inband_fti = in_band;
        let mut datagrams = crate_sends(&files, &oti, &config, cenc);
        assert_receives(&datagrams, &files);
        Rng::with_seed(seed).shuffle(&mut datagrams);
        assert_receives(&datagrams, &files);
    }
}

#[test]
fn reed_solomon_crosses_with_the_flute_crate() {
    let files = one_file(300_000);
    let oti = flute::core::Oti::new_reed_solomon_rs28(1400, 100, 40).unwrap();
    let theirs = crate_sends(&files, &oti, &Default::default(), Cenc::Null);
    assert_receives(&theirs, &files);
    assert_receives(&lossy(theirs, 0.1, 1), &files);
    assert!(
        crate_receives(&lossy(
            round(&mut sender(&files, &Oti::builder(Scheme::RsVandermonde, 0))),
            0.1,
            1
        )) == files
    );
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

fn fdt(xml: &[u8]) -> Vec<u8> {
    datagram(0, &[192, 0x20, 0, 1], xml)
}

fn describing(attributes: &str) -> Vec<u8> {
    fdt(format!(r#"<FDT-Instance Expires="1"><File TOI="1" {attributes}/></FDT-Instance>"#)
        .as_bytes())
}

#[test]
fn an_fdt_reads_the_same_in_any_spelling() {
    let plain = r#"<?xml version="1.0" encoding="UTF-8"?><FDT-Instance xmlns="urn:ietf:params:xml:ns:fdt" Expires="1"><File TOI="1" Content-Location="é &amp; x" Content-Length="3" Content-MD5="kAFQmDzST7DWlj99KOF/cg=="/></FDT-Instance>"#;
    let prefixed = "\r\n<!-- <File/> -->\r\n<f:FDT-Instance\txmlns:f='urn:x' xmlns:TOI='urn:y' f:Expires = '1' Extra='&lt;'>\r\n  <Other><File TOI='2' Content-Location='no' Content-Length='0'/></Other>\r\n  \
        <f:File\r\n    TOI=' 01 ' TOI:TOI='7' f:Content-Location='http://example.org:80/&#xE9;%20&#38;%20x?query#part'\r\n Content-MD5=' kAFQmDzST7DW\r\n lj99KOF/cg== '><f:Group>g</f:Group></f:File>\r\n</f:FDT-Instance>\r\n\0";
    let utf16 = |mark: &str, unit: fn(u16) -> [u8; 2]| {
        format!("{mark}{}", plain.replace("UTF-8", "UTF-16"))
            .encode_utf16()
            .flat_map(unit)
            .collect::<Vec<_>>()
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(plain.as_bytes()).unwrap();
    // RFC 3926 rests on RFC 3451, whose header may carry the sender's time.
    let mut version_1 =
        datagram(0, &[0xAA, 0xBB, 0xCC, 0xDD, 192, 0x10, 0, 1, 2, 1, 0, 0], plain.as_bytes());
    version_1[1] |= 0x08;
    let spellings = [
        plain.into(),
        prefixed.into(),
        format!("\u{FEFF}{plain}").into(),
        utf16("\u{FEFF}", u16::to_le_bytes),
        utf16("\u{FEFF}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        utf16("", u16::to_be_bytes),
        plain.replace("UTF-8", "ISO-8859-1").chars().map(|c| c as u8).collect(),
    ];
    let tables = spellings
        .map(|xml: Vec<u8>| fdt(&xml))
        .into_iter()
        .chain([version_1, datagram(0, &[192, 0x20, 0, 1, 193, 3, 0, 0], &gzip.finish().unwrap())]);
    for table in tables {
        assert_receives(
            &[table.clone(), datagram(1, &[], b"abc")],
            &[("é & x".into(), b"abc".into())].into(),
        );
        assert!(receive(&[table, datagram(1, &[], b"abd")]).1.contains("Content-MD5"));
    }
}

#[test]
fn no_location_leads_out_of_the_directory() {
    let path_of = |location: &str| {
        receive(&[describing(&format!(r#"Content-Location="{location}" Content-Length="0""#))])
            .0
            .into_keys()
            .next()
    };
    for hostile in [
        "../x",
        "a/../../x",
        "file:///../x",
        "%2e%2e/x",
        "..%2Fx",
        "%2Fetc%2Fx",
        "..\\x",
        "a%00b",
        "a%1B[2J",
        "%FF",
        "",
        "/",
        "file:///",
        "%2e",
        &"a/".repeat(40),
        &"a".repeat(256),
    ] {
        assert_eq!(path_of(hostile), None, "{hostile}");
    }
    for (location, path) in [
        ("/etc/passwd", "etc/passwd"),
        ("file:////a//./b", "a/b"),
        ("file://name", "name"),
        ("100%.txt", "100%.txt"),
        ("urn:a:b", "a:b"),
    ] {
        assert_eq!(path_of(location).as_deref(), Some(path));
    }
    assert!(Sender::new(&Engine::new(), 0).add("../x", Memory::default(), raptorq()).is_err());
}

#[test]
fn a_bad_fdt_is_refused_with_its_reason() {
    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    bomb.write_all(&vec![b' '; 5 << 20]).unwrap();
    let bomb = bomb.finish().unwrap();
    for (datagrams, reason) in [
        (vec![fdt(b"<FDT-Instance><File")], "malformed"),
        (vec![fdt(b"<html/>")], "root"),
        (vec![fdt("<a>".repeat(20_000).replacen("a", "FDT-Instance", 1).as_bytes())], "malformed"),
        (vec![fdt(b"<!DOCTYPE a [<!ENTITY e SYSTEM 'x'>]><FDT-Instance A='&e;'/>")], "malformed"),
        (vec![fdt(b"<FDT-Instance A='\xE9'/>")], "UTF-8"),
        (vec![datagram(0, &[192, 0x30, 0, 1], b"<FDT-Instance/>")], "FLUTE version"),
        (vec![datagram(0, &[], b"<FDT-Instance/>")], "EXT_FDT"),
        (vec![datagram(0, &[192, 0x20, 0, 1, 193, 3, 0, 0], &bomb)], "fdt_bytes"),
        (vec![describing("")], "Content-Location"),
        (vec![describing(r#"Content-Location="a" Content-MD5="AAAA""#)], "Content-MD5"),
        (vec![describing(r#"Content-Location="a" Content-Encoding="br""#)], "Content-Encoding"),
        (vec![describing(r#"Content-Location="a" Content-Length="999999999999""#)], "file_bytes"),
        (
            vec![
                describing(r#"Content-Location="a" Content-Length="4""#),
                datagram(1, &[], b"abc"),
            ],
            "Content-Length",
        ),
        (
            vec![
                describing(r#"Content-Location="a" Content-Encoding="gzip""#),
                datagram(1, &[], b"not gzip at all"),
            ],
            "Content-Encoding",
        ),
        (
            vec![
                describing(r#"Content-Location="a" Content-Encoding="gzip""#),
                datagram(1, &[], &bomb),
            ],
            "decompressed_bytes",
        ),
    ] {
        let (files, errors) =
            feed(&mut receiver_with(|limits| limits.decompressed_bytes = 1 << 20), &datagrams);
        assert!(files.is_empty() && errors.contains(reason), "{reason}: {errors}");
    }
    let table = describing(r#"Content-Location="a" Content-Length="0""#);
    assert!(
        feed(&mut receiver_with(|limits| limits.fdt_bytes = 50), std::slice::from_ref(&table))
            .1
            .contains("fdt_bytes")
    );
    // An Expires of 1 is just after the NTP era ends in 2036.
    for (now, is_valid) in [(1_800_000_000, true), (2_085_978_497, true), (2_085_978_498, false)] {
        let mut receiver = receiver_with(|_| {});
        receiver.set_time(now);
        assert_eq!(receiver.push(&table).is_ok(), is_valid);
    }
}

#[test]
fn a_restarted_sender_may_reuse_its_numbers() {
    let [first, second]: [Files; 2] =
        ["a", "b"].map(|name| [(name.into(), bytes(9000, name.as_bytes()[0].into()))].into());
    let datagrams =
        [&first, &second].map(|files| round(&mut sender(files, &raptorq()).with_tsi(1))).concat();
    assert_receives(&datagrams, &first.into_iter().chain(second).collect());
}

#[test]
fn objects_that_never_complete_stay_within_the_limits_and_hold_up_nothing() {
    let (good, stuck) = (one_file(1_000_000), one_file(1_500_000));
    let mut receiver =
        receiver_with(|limits| (limits.open_objects, limits.buffered_bytes) = (8, 4 << 20));
    for tsi in 0..20 {
        for datagram in lossy(
            round(&mut sender(&stuck, &raptorq()).with_tsi(tsi).with_oti_in_packets(tsi % 2 == 0)),
            0.5,
            1,
        ) {
            if tsi % 4 < 2 || !is_fdt(&datagram) {
                _ = receiver.push(&datagram);
            }
            assert!(receiver.memory() < 6 << 20);
        }
    }
    (1..100).for_each(|toi| _ = receiver.push(&datagram(toi, &[], b"nameless")));
    assert!(
        receiver
            .pending()
            .iter()
            .filter(|file| file.written > 0 || !file.blocks.is_empty())
            .count()
            <= 8
    );
    assert!(feed(&mut receiver, &lossy(round(&mut sender(&good, &raptorq())), 0.1, 2)).0 == good);
}

#[test]
fn a_file_larger_than_the_buffer_completes_over_several_rounds() {
    let files = one_file(6_000_000);
    let (mut sender, mut receiver) = (
        sender(&files, &raptorq().block_symbols(200)),
        receiver_with(|limits| limits.buffered_bytes = 4 << 20),
    );
    let received = (0..30)
        .map(|seed| feed(&mut receiver, &lossy(round(&mut sender), 0.3, seed)).0)
        .find(|files| !files.is_empty());
    assert!(received.as_ref() == Some(&files));
}

#[test]
fn mangled_datagrams_never_panic_or_give_wrong_contents() {
    let (files, mut random) = (one_file(20_000), Rng::with_seed(3));
    for scheme in SCHEMES {
        let datagrams = round(&mut sender(&files, &Oti::builder(scheme, 0)));
        for _ in 0..400 {
            let mut mangled = datagrams.clone();
            for _ in 0..4 {
                let datagram = &mut mangled[random.usize(..datagrams.len())];
                let at = random.usize(..=datagram.len().min(44));
                match datagram.get_mut(at).filter(|_| random.u8(..5) > 0) {
                    Some(byte) => *byte = random.u8(..),
                    None => datagram.truncate(at),
                }
            }
            assert!(receive(&mangled).0.values().all(|contents| *contents == files["file"]));
        }
    }
}

#[test]
fn a_carousel_of_files_that_each_need_two_rounds_completes_in_a_small_buffer() {
    let files: Files = (0..3).map(|seed| (seed.to_string(), bytes(1_500_000, seed))).collect();
    let mut sender = sender(&files, &raptorq().repair(Repair::Ratio(0.1)));
    let mut receiver = receiver_with(|limits| limits.buffered_bytes = 4 << 20);
    let rounds = (0..12).map(|seed| feed(&mut receiver, &lossy(round(&mut sender), 0.25, seed)).0);
    assert!(rounds.flatten().collect::<Files>() == files);
}

fn listing(instance: u8, file: &str) -> Vec<u8> {
    let xml = format!("<FDT-Instance><File Content-Location='a' {file}/></FDT-Instance>");
    datagram(0, &[192, 0x20, 0, instance], xml.as_bytes())
}

#[track_caller]
fn assert_delivers(datagrams: &[Vec<u8>], contents: &[u8]) {
    let mut receiver = receiver_with(|_| {});
    let delivered = datagrams.chunks(1).flat_map(|one| feed(&mut receiver, one).0.into_values());
    assert_eq!(delivered.collect::<Vec<_>>(), [contents]);
}

#[test]
fn a_later_entry_that_says_less_erases_nothing() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(b"plain").unwrap();
    let entries = [listing(0, "TOI='1' Content-Encoding='gzip'"), listing(1, "TOI='1'")];
    assert_delivers(
        &[&entries[..], &[datagram(1, &[], &gzip.finish().unwrap())]].concat(),
        b"plain",
    );
}

#[test]
fn an_older_version_is_not_delivered_after_a_newer_one() {
    let data = [datagram(2, &[], b"new"), datagram(1, &[], b"old")];
    assert_delivers(&[[listing(0, "TOI='1'"), listing(1, "TOI='2'")], data].concat(), b"new");
}

#[test]
fn a_vendors_attribute_is_not_taken_for_flutes() {
    let entry = listing(0, "TOI='1' xmlns:v='urn:vendor' v:Content-Encoding='foo'");
    assert_delivers(&[entry, datagram(1, &[], b"abc")], b"abc");
}

#[test]
fn a_stale_or_stray_oti_does_not_block_an_object() {
    let mut stray = datagram(1, &[], b"xyz");
    stray[19] = 10;
    assert_delivers(
        &[listing(0, "TOI='1' Content-Length='3'"), stray, datagram(1, &[], b"abc")],
        b"abc",
    );

    let files = one_file(100_000);
    let [first, second] = [1400, 1000]
        .map(|size| round(&mut sender(&files, &raptorq().symbol_size(size)).with_tsi(7)));
    assert_receives(&[&first[..30], &second[..]].concat(), &files);
}
