//! What a receiver takes for one file, one version and one session, and what it knows to be missing.

use std::net::IpAddr;

use fecund::flute::Event;

use super::*;

fn named(contents: &str) -> Files {
    [("status".into(), contents.into())].into()
}

fn missing_tois(receiver: &Receiver<Memory>) -> Vec<u128> {
    let pending = receiver.pending().into_iter().map(|file| file.toi);
    let mut tois =
        Vec::from_iter(pending.chain(receiver.gaps().into_iter().flat_map(|gap| gap.tois)));
    tois.sort_unstable();
    tois
}

#[test]
fn each_run_delivers_its_files_once_whatever_came_before() {
    let mut receiver = receiver_with(|_| {});
    for contents in ["OK", "FAIL", "OK", "OK", "", ""] {
        let files = named(contents);
        let mut sender = sender(&files, &raptorq());
        let rounds = Vec::from_iter((0..3).flat_map(|_| round(&mut sender)));
        assert_eq!(deliveries(&mut receiver, &rounds), [contents]);
    }
}

#[test]
fn a_new_run_is_known_from_its_first_packet_even_without_its_fdt() {
    let files = one_file(100_000);
    let mut receiver = receiver_with(|_| {});
    for _ in 0..2 {
        let mut datagrams = round(&mut sender(&files, &raptorq().repair(Repair::Symbols(0))));
        datagrams.sort_by_key(|datagram| is_fdt(datagram));
        assert!(feed(&mut receiver, &datagrams).0 == files);
    }
}

#[test]
fn a_sender_without_run_marks_is_known_to_be_new_by_its_expiry() {
    let run = |expires: u32| {
        let xml = format!(
            "<FDT-Instance Expires='{expires}'><File TOI='1' Content-Location='a'/></FDT-Instance>"
        );
        [datagram(0, &[192, 0x20, 0, 0], xml.as_bytes()), datagram(1, &[], b"OK")]
    };
    assert_eq!(
        deliveries(&mut receiver_with(|_| {}), &[5, 5, 6, 5, 6].map(run).concat()),
        ["OK"; 2]
    );
}

#[test]
fn files_that_a_burst_takes_whole_are_missing_by_name_or_by_number() {
    // The second set is too large for one instance to list.
    for (count, has_names) in [(200, true), (4000, false)] {
        let files = many_files(count, 1000);
        let run = whole_run(sender(&files, &raptorq()));
        for start in [0, run.len() / 2, run.len() - run.len() / 10] {
            let mut datagrams = run.clone();
            let mut receiver = receiver_with(|_| {});
            datagrams.drain(start..start + run.len() / 10);
            let received = feed(&mut receiver, &datagrams).0;
            let absent = (1..).zip(files.keys()).filter(|(_, name)| !received.contains_key(*name));
            assert_eq!(missing_tois(&receiver), Vec::from_iter(absent.map(|(toi, _)| toi)));
            assert!(received.len() < files.len() && !receiver.is_complete());
            assert_eq!(receiver.gaps().is_empty(), has_names);

            // A second run of the same files makes up for the first.
            feed(&mut receiver, &whole_run(sender(&files, &raptorq())));
            assert!(receiver.is_complete() && missing_tois(&receiver).is_empty());
        }
    }
}

#[test]
fn a_missing_file_is_still_counted_when_there_is_no_room_for_its_name() {
    let files = many_files(500, 10);
    let tables =
        Vec::from_iter(whole_run(sender(&files, &raptorq())).into_iter().filter(|own| is_fdt(own)));
    let mut receiver = receiver_with(|limits| limits.catalogue_bytes = 50_000);
    feed(&mut receiver, &tables);
    assert!(receiver.pending().len() < 100);
    assert_eq!(missing_tois(&receiver), Vec::from_iter(1..=500));

    for tsi in 0..200 {
        feed(&mut receiver, &round(&mut sender(&one_file(10), &raptorq()).with_tsi(tsi))[..1]);
    }
    assert!(receiver.forgotten_files() > 500);
    assert_eq!(receiver.forgotten_files() + missing_tois(&receiver).len() as u64, 700);
}

#[test]
fn a_carousel_of_more_files_than_are_remembered_brings_none_back() {
    let files = many_files(500, 10);
    let mut receiver = receiver_with(|limits| limits.catalogue_bytes = 20_000);
    let mut sender = sender(&files, &raptorq());
    assert!(feed(&mut receiver, &round(&mut sender)).0 == files);
    assert!(feed(&mut receiver, &round(&mut sender)).0.is_empty() && receiver.is_complete());
}

#[test]
fn a_late_instance_does_not_bring_back_an_older_version() {
    for (older, newer) in [([0, 0, 1], [0, 0, 2]), ([15, 255, 255], [0, 0, 0])] {
        let version = |[a, b, c]: [u8; 3], toi: u16, contents: &str| {
            let attributes =
                format!("TOI='{toi}' Content-Location='a' Content-Length='{}'", contents.len());
            let xml = format!("<FDT-Instance Expires='1'><File {attributes}/></FDT-Instance>");
            let data = (!contents.is_empty()).then(|| datagram(toi, &[], contents.as_bytes()));
            [datagram(0, &[192, 0x20 | a, b, c], xml.as_bytes())].into_iter().chain(data)
        };
        for (old, new) in [("old", "new"), ("", "new"), ("old", "")] {
            let mut receiver = receiver_with(|_| {});
            let datagrams = Vec::from_iter(version(newer, 1, new).chain(version(older, 2, old)));
            assert_eq!(deliveries(&mut receiver, &datagrams), [new]);
            assert!(matches!(receiver.next_event(), Some(Event::Superseded { .. })));
            assert!(missing_tois(&receiver).is_empty());
        }
    }
}

#[test]
fn a_restarted_sender_without_run_marks_is_not_taken_for_an_older_one() {
    let datagrams = [
        entry(0, "Content-Location='other'"),
        datagram(1, &[], b"other"),
        entry(1, "Content-Location='a' TOI='2'"),
        datagram(2, &[], b"before"),
        entry(0, "Content-Location='a'"),
        datagram(1, &[], b"after"),
    ];
    assert_eq!(deliveries(&mut receiver_with(|_| {}), &datagrams), ["other", "before", "after"]);
}

#[test]
fn no_file_is_lost_in_silence_to_a_reused_toi_a_bad_entry_or_a_lack_of_places() {
    let reused = [entry(0, "Content-Location='a'"), entry(0, "Content-Location='b'")];
    assert!(receive(&reused).1.contains("given to another file"));

    let mut receiver = receiver_with(|limits| limits.open_objects = 2);
    feed(&mut receiver, &[entry(0, "TOI='9' Content-Location='a' Content-MD5='?'")]);
    feed(&mut receiver, &Vec::from_iter((1..=5).map(|toi| datagram(toi, &[], b"nameless"))));
    assert_eq!((receiver.pending().len(), missing_tois(&receiver)), (2, vec![1, 2, 3, 4, 5, 9]));
}

fn address(last: u8) -> IpAddr {
    [192, 0, 2, last].into()
}

#[test]
fn two_addresses_with_one_tsi_and_toi_are_two_sessions() {
    let half = |esi: u8, byte: u8| {
        let mut half = datagram(1, &[], &[byte; 4]);
        half[19] = 8;
        half[27] = 2;
        half[31] = esi;
        half
    };
    let mut receiver = receiver_with(|_| {});
    for (sender, datagram) in [
        (1, entry(0, "Content-Location='a'")),
        (2, entry(0, "Content-Location='a'")),
        (1, half(0, 1)),
        (2, half(1, 2)),
        (2, half(0, 2)),
        (1, half(1, 1)),
    ] {
        receiver.push_from(address(sender), &datagram).unwrap();
    }
    let deliveries = std::iter::from_fn(|| receiver.next_delivery());
    let files =
        Vec::from_iter(deliveries.map(|own| (own.source, own.contents.unwrap().into_inner())));
    assert_eq!(files, [2, 1].map(|sender| (Some(address(sender)), vec![sender; 8])));
}

#[test]
fn senders_of_one_file_add_up_from_any_addresses_and_past_each_others_close_flags() {
    let files = one_file(300_000);
    let mut receiver = receiver_with(|_| {});
    for (number, first) in (1..).zip([0, 1_000_000, 2_000_000]) {
        assert!(receiver.next_delivery().is_none());
        let mut run = whole_run(sender(&files, &raptorq()).with_first_repair(first));
        let closing = run.split_off(run.len() - 6);
        assert!(closing.iter().any(|own| own[1] & 1 == 1) && closing[5][1] & 2 == 2);
        // The first packets come before any entry says whose they are.
        for datagram in lossy(run.split_off(2), 0.68, first.into()).iter().chain(&closing) {
            receiver.push_from(address(number), datagram).unwrap();
        }
    }
    assert!(feed(&mut receiver, &[]).0 == files && receiver.is_complete());
}

#[test]
fn only_memory_limits_the_files_of_a_carousel() {
    let files = many_files(400, 30_000);
    let mut sender = sender(&files, &raptorq().repair(Repair::Symbols(1)));
    let datagrams = lossy((0..5).flat_map(|_| round(&mut sender)).collect(), 0.4, 1);
    assert_receives(&datagrams, &files);

    let mut limited = receiver_with(|limits| limits.open_objects = 10);
    feed(&mut limited, &datagrams);
    assert!(limited.pending().iter().filter(|file| !file.blocks.is_empty()).count() <= 10);
}

#[test]
fn a_file_that_cannot_be_written_is_taken_again_in_the_next_round() {
    let files = many_files(2, 5000);
    let mut failures = 0..3;
    let create = move || {
        failures
            .next()
            .map_or(Ok(Memory::default()), |_| Err(std::io::ErrorKind::StorageFull.into()))
    };
    let mut sender = sender(&files, &raptorq());
    let mut receiver = Receiver::new(&Engine::new(), Limits::default(), create);
    let (received, errors) = feed(&mut receiver, &round(&mut sender));
    assert!(received.is_empty() && errors.contains("no storage space"), "{errors}");
    assert_eq!(missing_tois(&receiver), [1, 2]);
    assert!(
        (0..2).flat_map(|_| feed(&mut receiver, &round(&mut sender)).0).collect::<Files>() == files
    );
}

#[test]
fn a_receiver_can_keep_to_one_tsi() {
    let runs =
        [1, 2].map(|tsi| whole_run(sender(&named(&tsi.to_string()), &raptorq()).with_tsi(tsi)));
    let mut receiver = receiver_with(|_| {}).with_tsi(2);
    assert_eq!(deliveries(&mut receiver, &runs.concat()), ["2"]);
    assert!(receiver.is_complete());
}
