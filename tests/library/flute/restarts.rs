//! Senders that stop and start again, and files that go back to what they were.

use std::collections::BTreeSet;

use fecund::flute::Numbering;

use super::*;

fn is_whole(receiver: &Receiver<Memory>) -> bool {
    receiver.pending().is_empty() && receiver.gaps().is_empty()
}

/// The TOIs of files and the IDs of instances.
fn numbers(datagrams: &[Vec<u8>]) -> [BTreeSet<u32>; 2] {
    let word =
        |datagram: &[u8], at: usize| u32::from_be_bytes(datagram[at..at + 4].try_into().unwrap());
    let (tables, data): (Vec<_>, Vec<_>) = datagrams.iter().partition(|own| is_fdt(own));
    [
        data.iter().map(|own| word(own, 12)).collect(),
        tables.iter().map(|own| word(own, 16) & 0xF_FFFF).collect(),
    ]
}

#[test]
fn a_sender_that_takes_over_a_tsi_reuses_no_number_and_the_flute_crate_gets_its_files() {
    for is_stream in [false, true] {
        let mut numbering = Numbering::new(1, (1 << 20) - 4);
        let mut expected = Files::new();
        let mut datagrams = Vec::new();
        let mut used = [BTreeSet::new(), BTreeSet::new()];
        for (run, count) in (0_u64..).zip([1, 1, 3, 3]) {
            let name = |number| (format!("{run}-{number}"), bytes(5000, run * 10 + number));
            let files: Files = (0..count).map(name).collect();
            let empty = Files::new();
            let mut sender = sender(if is_stream { &empty } else { &files }, &raptorq())
                .with_tsi(7)
                .with_numbering(numbering);
            // It is killed, so nothing closes its session.
            let own = match is_stream {
                true => files
                    .iter()
                    .flat_map(|(name, data)| streamed(&mut sender, name, data))
                    .collect(),
                false => round(&mut sender),
            };
            numbering = sender.numbering();
            for (used, own) in used.iter_mut().zip(numbers(&own)) {
                assert!(used.is_disjoint(&own), "{used:?} {own:?}");
                used.extend(own);
            }
            datagrams.extend(own);
            expected.extend(files.clone());
        }
        assert!(peer::crate_receives(&datagrams) == expected);
        let mut receiver = receiver_with(|_| {});
        assert!(feed(&mut receiver, &datagrams).0 == expected && is_whole(&receiver));
    }
}

#[test]
fn without_a_numbering_senders_of_one_tsi_begin_far_apart() {
    let files = one_file(10);
    let runs = (0..5).map(|_| numbers(&round(&mut sender(&files, &raptorq()).with_tsi(7))));
    let (tois, instances): (BTreeSet<_>, BTreeSet<_>) = runs.map(|[tois, ids]| (tois, ids)).unzip();
    // Chance may bring two together.
    assert!(tois.len() >= 4 && instances.len() >= 4);
}

#[test]
fn instance_ids_and_tois_wrap_without_a_version_being_lost() {
    let numbering = Numbering::new(u32::MAX - 5, (1 << 20) - 3);
    let mut sender = Sender::new(&Engine::new(), 0).with_tsi(7).with_numbering(numbering);
    let mut receiver = receiver_with(|_| {});
    let mut sent = Vec::new();
    for version in (0..9_u8).map(|version| [version]) {
        let datagrams = streamed(&mut sender, "live", &version);
        assert_eq!(feed(&mut receiver, &datagrams).0["live"], version);
        sent.push(numbers(&datagrams).map(|mut own| own.pop_first().unwrap()));
    }
    assert_eq!(sent[2..4], [[0xFFFF_FFFC, 0xF_FFFF], [0xFFFF_FFFD, 0]]);
    assert_eq!(sent[5..7], [[0xFFFF_FFFF, 2], [1, 3]]);
    assert!(is_whole(&receiver));
}

/// One version of the file `a`, from another maker's sender.
fn version(id: u32, expires: u32, toi: u16, contents: &str) -> [Vec<u8>; 2] {
    let file = format!("<File TOI='{toi}' Content-Location='a'/>");
    let xml = format!("<FDT-Instance Expires='{expires}'>{file}</FDT-Instance>");
    let extension = (0xC020_0000 | id).to_be_bytes();
    [datagram(0, &extension, xml.as_bytes()), datagram(toi, &[], contents.as_bytes())]
}

#[test]
fn another_makers_sender_is_known_to_have_restarted() {
    let close = vec![0x10, 0x12, 3, 0, 0, 0, 0, 0, 0, 9, 0, 0];
    // The first instance and TOI of each run, whether the first run closes, and the second's expiry.
    for (before, after, closes, expires, is_newer) in [
        ((1000, 50), (0, 1), true, 5, true),
        ((1000, 50), (0, 1), false, 5, true),
        ((1000, 50), (0, 1), true, 4, true),
        ((1000, 1), (0, 1), true, 5, true),
        ((600_000, 1), (0, 1), true, 5, true),
        ((3, 50), (0, 1), true, 5, true),
        ((3, 50), (0, 1), false, 6, true),
        ((0, 1), (0, 1), true, 5, true),
        ((1000, 1), (0, 1), false, 5, true),
        ((3, 1), (0, 1), false, 6, true),
        // These are only late.
        ((3, 50), (2, 49), false, 5, false),
        ((3, 50), (2, 49), true, 4, false),
        ((1000, 50), (0, 1), false, 4, false),
    ] {
        let mut datagrams = version(before.0, 5, before.1, "one").to_vec();
        datagrams.extend(closes.then(|| close.clone()));
        datagrams.extend(version(after.0, expires, after.1, "two"));
        let mut receiver = receiver_with(|_| {});
        let expected = if is_newer { &["one", "two"][..] } else { &["one"] };
        assert_eq!(
            deliveries(&mut receiver, &datagrams),
            expected,
            "{before:?} {after:?} {closes}"
        );
        assert!(is_whole(&receiver));
    }
}

#[test]
fn the_packets_of_two_runs_are_not_mixed_in_a_file_without_an_md5() {
    let half = |index: u8, byte: u8| {
        let header = [0x10, 0x10, 3, 0, 0, 0, 0, 0, 0, 9, 0, 1];
        [&header[..], &[0, 0, 0, index, byte]].concat()
    };
    let table = |id: u8, expires: u8| {
        let xml = format!(
            "<FDT-Instance Expires='{expires}' FEC-OTI-Encoding-Symbol-Length='1' \
             FEC-OTI-Maximum-Source-Block-Length='2'>\
             <File TOI='1' Content-Location='a' Content-Length='2'/></FDT-Instance>"
        );
        datagram(0, &[192, 0x20, 0, id], xml.as_bytes())
    };
    // The last of these is a carousel that renews its one instance.
    for (id, expires, expected) in [(0, 5, "bb"), (199, 6, "bb"), (200, 6, "ab")] {
        let datagrams =
            [table(200, 5), half(0, b'a'), table(id, expires), half(1, b'b'), half(0, b'b')];
        assert_eq!(deliveries(&mut receiver_with(|_| {}), &datagrams), [expected], "{id}");
    }
}

#[test]
fn a_file_that_reuses_a_toi_after_a_close_is_missed_until_its_entry_comes() {
    let close = vec![0x10, 0x12, 3, 0, 0, 0, 0, 0, 0, 9, 0, 0];
    let old = [entry(9, "Content-Location='a' Content-Length='3'"), datagram(1, &[], b"one")];
    let mut receiver = receiver_with(|_| {});
    assert_eq!(deliveries(&mut receiver, &old), ["one"]);
    assert!(deliveries(&mut receiver, &[close, old[1].clone()]).is_empty() && is_whole(&receiver));
    assert!(deliveries(&mut receiver, &[datagram(1, &[], b"other")]).is_empty());
    assert!(!is_whole(&receiver));
    let new = entry(0, "Content-Location='b' Content-Length='5'");
    assert_eq!(deliveries(&mut receiver, &[new]), ["other"]);
    assert!(is_whole(&receiver));
}

#[test]
fn a_later_instance_can_go_back_to_an_earlier_toi() {
    let datagrams = [version(0, 5, 1, "old"), version(1, 5, 2, "new"), version(2, 5, 1, "old")];
    assert_eq!(deliveries(&mut receiver_with(|_| {}), &datagrams.concat()), ["old", "new", "old"]);
}

#[test]
fn an_earlier_run_makes_up_only_for_files_that_have_not_been_replaced_since() {
    let run = |b: &str| {
        let files = [("a".into(), "a".into()), ("b".into(), b.into())].into();
        round(&mut sender(&files, &raptorq()))
    };
    let only_a = |mut datagrams: Vec<Vec<u8>>| {
        datagrams.retain(|own| own[15] == 1 || (is_fdt(own) && !has_text(own, "file:///b")));
        datagrams
    };
    for (second, is_missing) in [("new", true), ("old", false)] {
        let mut receiver = receiver_with(|_| {});
        for datagrams in [run("old"), run(second), only_a(run("old"))] {
            feed(&mut receiver, &datagrams);
        }
        assert_eq!(is_whole(&receiver), !is_missing);
    }
}

#[test]
fn the_stragglers_of_an_earlier_run_do_not_replace_a_later_runs_file() {
    let stream = || Sender::new(&Engine::new(), 0).with_tsi(7);
    let mut first = stream();
    let mut second = stream();
    let datagrams = [
        streamed(&mut first, "other", b"other"),
        streamed(&mut second, "b", b"new"),
        streamed(&mut first, "b", b"old"),
    ];
    let mut receiver = receiver_with(|_| {});
    assert_eq!(deliveries(&mut receiver, &datagrams.concat()), ["other", "new"]);
    assert!(is_whole(&receiver));
}

#[test]
fn a_run_that_comes_over_two_networks_is_one_session() {
    let mut sender = Sender::new(&Engine::new(), 0);
    let mut receiver = receiver_with(|_| {});
    for (host, name) in [(1, "a"), (2, "b"), (1, "c")] {
        for datagram in streamed(&mut sender, name, b"x") {
            receiver.push_from([192, 0, 2, host].into(), &datagram).unwrap();
        }
    }
    assert!(feed(&mut receiver, &[]).0.len() == 3 && is_whole(&receiver));
}
