//! With the `flute` crate at the other end.

use std::rc::Rc;

use flute::core::UDPEndpoint;
use flute::core::lct::Cenc;

use super::*;

fn endpoint() -> UDPEndpoint {
    UDPEndpoint::new(None, "127.0.0.1".into(), 3400)
}

/// What the crate receives, by URL path. It checks the MD5.
pub(super) fn crate_receives(datagrams: &[Vec<u8>]) -> Files {
    crate_objects(datagrams).0
}

/// It must not begin a file twice, since its writer to the disk would then spoil the first copy.
pub(super) fn crate_receives_cleanly(datagrams: &[Vec<u8>]) -> Files {
    let (files, begun) = crate_objects(datagrams);
    assert_eq!(files.len(), begun);
    files
}

/// The whole files, and how many it has begun.
fn crate_objects(datagrams: &[Vec<u8>]) -> (Files, usize) {
    let writer = Rc::new(flute::receiver::writer::ObjectWriterBufferBuilder::new(true));
    let mut receiver = flute::receiver::MultiReceiver::new(writer.clone(), None, false);
    for datagram in datagrams {
        _ = receiver.push(&endpoint(), datagram, SystemTime::now());
    }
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
    let files =
        whole.map(|object| (name(object.meta.content_location.to_string()), object.data.clone()));
    (files.collect(), objects.len())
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

#[test]
fn we_receive_the_flute_crates_small_block_reed_solomon() {
    let files = one_file(300_001);
    for in_band in [true, false] {
        let mut oti =
            flute::core::Oti::new_reed_solomon_rs28_under_specified(1400, 100, 40).unwrap();
        oti.inband_fti = in_band;
        let theirs = crate_sends(&files, &oti, &Default::default(), Cenc::Null);
        assert!(theirs.iter().all(|datagram| datagram[3] == 129));
        assert_receives(&lossy(theirs, 0.1, 1), &files);
    }
}

#[test]
fn raptor_and_no_code_cross_with_the_flute_crate_through_the_close_flags() {
    let files = many_files(3, 140_800);
    let oti = flute::core::Oti::new_raptor(1408, 100, 40, 1, 4).unwrap();
    assert_receives(
        &lossy(crate_sends(&files, &oti, &Default::default(), Cenc::Null), 0.1, 1),
        &files,
    );
    let raptor = Oti::builder(Scheme::Raptor, 0).symbol_size(1408);
    assert!(crate_receives(&lossy(whole_run(sender(&files, &raptor)), 0.1, 1)) == files);

    let mut plain = Sender::new(&Engine::new(), in_an_hour()).with_no_code();
    for (name, data) in &files {
        plain.add(name, Cursor::new(data), raptorq()).unwrap();
    }
    assert!(crate_receives(&whole_run(plain)) == files);
}
