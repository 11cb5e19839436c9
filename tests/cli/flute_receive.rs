//! What `receive` leaves in its directory, says, and exits with.

use std::fs;
use std::net::{SocketAddr, UdpSocket};

use crate::common::{Desk, bytes};
use crate::flute::{received_names, receiver};
use crate::net::{Background, LOCALHOST, Tap, free_ports, send_paced, wait_until};

pub(crate) fn listening(desk: &Desk, flags: &str) -> (Background, SocketAddr) {
    let address = free_ports(LOCALHOST);
    let line = format!("receive --listen {address} --dir in --timeout 50 {flags}");
    (Background::listening(desk.process_after("ulimit -n 64", &line)), address)
}

#[track_caller]
pub(crate) fn assert_status(
    (status, errors): (std::process::ExitStatus, String),
    code: i32,
) -> String {
    assert_eq!(status.code(), Some(code), "{errors}");
    errors
}

/// A whole object in one datagram, as another implementation might send it.
fn object(toi: u16, extension: &[u8], body: &[u8]) -> Vec<u8> {
    let size = (body.len() as u16).to_be_bytes();
    let header = [0x10, 0x10, 7 + extension.len() as u8 / 4, 0, 0, 0, 0, 0, 0, 9];
    let fti = [&[64, 4, 0, 0, 0, 0][..], &size, &[0, 0], &size, &[0, 0, 0, 1]].concat();
    [&header[..], &toi.to_be_bytes(), extension, &fti, &[0; 4], body].concat()
}

fn instance(id: u16, files: &str) -> Vec<u8> {
    let xml = format!("<FDT-Instance Expires='1'>{files}</FDT-Instance>");
    object(0, &[[192, 0x20], id.to_be_bytes()].concat(), xml.as_bytes())
}

/// With no MD5 and no mark of its run.
fn foreign_file(toi: u16, location: &str, contents: &[u8]) -> [Vec<u8>; 2] {
    let file = format!("<File TOI='{toi}' Content-Location='{location}'/>");
    [instance(toi, &file), object(toi, &[], contents)]
}

#[test]
fn each_run_brings_its_file_and_no_round_brings_it_back() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--force");
    for contents in ["OK", "FAIL", "OK"] {
        desk.write("status", contents.as_bytes());
        desk.ok(&format!("send status --to {address}"));
        wait_until(|| desk.holds("in/status", contents.as_bytes()));
    }
    fs::remove_file(desk.path("in/status")).unwrap();
    let carousel = Background::start(
        desk.process(&format!("send status --to {address} --carousel --rate 8M")),
    );
    wait_until(|| fs::remove_file(desk.path("in/status")).is_ok());
    std::thread::sleep(std::time::Duration::from_millis(300));
    assert_status(carousel.signal("TERM"), 0);
    assert_status(receiver.signal("TERM"), 0);
    assert_eq!(received_names(&desk), [""; 0]);
}

#[test]
fn every_file_that_a_burst_took_is_listed() {
    let desk = Desk::new();
    let link = free_ports(LOCALHOST);
    (0..200).for_each(|number| desk.write(&format!("d/{number:03}"), &bytes(1000, number)));
    let (mut receiver, address) = listening(&desk, "--json >events");
    let _relay = Tap::relay(link, Some(address), |index| !(1000..2500).contains(&index));
    desk.ok(&format!("send d --to {link} --rate 30M"));
    assert!(receiver.next_line().contains("stopped while files are missing"));
    let errors = assert_status(receiver.signal("TERM"), 3);
    let absent = Vec::from_iter(
        (0..200)
            .map(|number| format!("d/{number:03}"))
            .filter(|name| !desk.path(&format!("in/{name}")).exists()),
    );
    assert!(
        absent.len() > 50
            && absent.iter().all(|name| errors.contains(&format!("missing file:///{name}")))
    );
    let events = desk.json_lines("events");
    let count = |kind: &str| events.iter().filter(|event| event["event"] == kind).count();
    assert_eq!(
        [count("received"), count("missing"), count("closed")],
        [200 - absent.len(), absent.len(), 1]
    );
    assert_eq!(events.last().unwrap()["missing"], absent.len());
}

#[test]
fn urls_with_one_path_are_all_kept_under_names_of_their_own() {
    let urls = ["http://a/v/x.ts", "http://b/v/x.ts", "http://a/v/x.ts?n=2"];
    let names_by_url = [("", [0, 1, 2]), ("--force", [2, 0, 1])].map(|(force, order)| {
        let desk = Desk::new();
        let (receiver, address) = listening(&desk, &format!("--count 3 --json {force} >events"));
        let files = (1..)
            .zip(order)
            .flat_map(|(toi, url)| foreign_file(toi, urls[url], urls[url].as_bytes()));
        send_paced(&Vec::from_iter(files), address);
        assert_status(receiver.wait(), 0);
        assert!(
            desk.holds("in/v/x.ts", urls[order[if force.is_empty() { 0 } else { 2 }]].as_bytes())
        );
        let events = desk.json_lines("events");
        urls.map(|url| {
            let own =
                events.iter().find(|event| event["location"] == url && event["path"] != "v/x.ts");
            let name = own.unwrap()["path"].as_str().unwrap().to_owned();
            assert!(desk.holds(&format!("in/{name}"), url.as_bytes()) && name.ends_with(".ts"));
            name
        })
    });
    assert_eq!(names_by_url[0], names_by_url[1]);
}

#[test]
fn a_playlist_with_a_changing_query_does_not_fill_the_disk() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--count 100 --force");
    let version =
        |toi: u16| foreign_file(toi, &format!("http://a/live.m3u8?t={toi}"), &toi.to_be_bytes());
    send_paced(&Vec::from_iter((1..=100).flat_map(version)), address);
    assert_status(receiver.wait(), 0);
    assert!(desk.holds("in/live.m3u8", &[0, 100]) && received_names(&desk).len() == 9);
}

#[test]
fn the_count_is_of_different_files() {
    let desk = Desk::with_data(1000);
    let (receiver, address) = listening(&desk, "--count 2 --force");
    (0..2).for_each(|_| _ = desk.ok(&format!("send data --to {address}")));
    assert!(assert_status(receiver.signal("TERM"), 3).contains("1 of 2"));
}

#[test]
fn a_restarted_receiver_counts_the_files_that_are_there() {
    let desk = Desk::with_data(200_000);
    desk.write("in/data", &desk.read("data"));
    // The second time, too few packets come to rebuild it.
    for loss in [0.0, 0.5] {
        let (receiver, _relay, link) =
            receiver(&desk, LOCALHOST, loss, "--until-complete --sync --timeout 50");
        desk.ok(&format!("send data --to {link} --rate 20M --rounds 1"));
        assert!(!assert_status(receiver.wait(), 0).contains("missing"));
    }
}

#[test]
fn what_a_killed_receiver_left_is_cleared_and_a_running_ones_is_not() {
    let desk = Desk::with_data(100_000);
    let capture = free_ports(LOCALHOST);
    let sink = Tap::sink(capture);
    desk.ok(&format!("send data --to {capture} --scheme no-code --rate 20M"));
    let datagrams = sink.stop();
    let parts = || received_names(&desk).iter().filter(|name| name.ends_with(".part")).count();
    let [(killed, _), (running, address)] = [1, 2].map(|count| {
        let (receiver, address) = listening(&desk, "--count 1");
        send_paced(&datagrams[..20], address);
        wait_until(|| parts() == count);
        (receiver, address)
    });
    killed.signal("KILL");
    desk.write("in/.fecund-AbCdEf.part", b"of an earlier release");
    let held = fs::File::create(desk.path("in/.fecund-GhIjKl.part")).unwrap();
    listening(&desk, "").0.signal("TERM");
    assert_eq!(parts(), 2);
    drop((held, fs::remove_file(desk.path("in/.fecund-GhIjKl.part"))));
    send_paced(&datagrams[20..], address);
    assert_status(running.wait(), 0);
    assert!(received_names(&desk) == ["data"] && desk.holds("in/data", &desk.read("data")));
}

#[test]
fn a_file_that_cannot_be_written_costs_no_other_and_fails_the_receiver() {
    let desk = Desk::with_data(300_000);
    let address = free_ports(LOCALHOST);
    desk.write("small", b"fits");
    let line = format!("receive --listen {address} --dir in --timeout 50");
    let receiver = Background::listening(desk.process_after("trap '' XFSZ; ulimit -f 100", &line));
    desk.ok(&format!("send data small --to {address} --rate 20M"));
    wait_until(|| desk.holds("in/small", b"fits"));
    let errors = assert_status(receiver.signal("TERM"), 1);
    assert!(
        errors.contains("cannot write file:///data") && errors.contains("missing file:///data"),
        "{errors}"
    );
}

#[test]
fn more_files_may_be_under_way_than_can_be_open() {
    let desk = Desk::new();
    let link = free_ports(LOCALHOST);
    (0..300).for_each(|number| desk.write(&format!("d/{number}"), &bytes(4000, number)));
    let (receiver, address) = listening(&desk, "--until-complete");
    let _relay = Tap::relay(link, Some(address), |index| index > 3000 || index % 7 > 1);
    desk.ok(&format!("send d --to {link} --rate 60M --scheme no-code --rounds 3"));
    assert_status(receiver.wait(), 0);
    assert!((0..300).all(|number| desk.holds(&format!("in/d/{number}"), &bytes(4000, number))));
}

#[cfg(target_os = "linux")]
#[test]
fn a_source_and_a_tsi_choose_the_session() {
    let desk = Desk::with_data(10);
    let (receiver, address) = listening(&desk, "--count 1 --source 127.0.0.2 --tsi 9");
    desk.ok(&format!("send data --to {address} --tsi 9"));
    let socket = UdpSocket::bind("127.0.0.2:0").unwrap();
    let mut other_tsi = foreign_file(1, "other", b"x");
    for datagram in &mut other_tsi {
        datagram[9] = 8;
    }
    for datagram in other_tsi.iter().chain(&foreign_file(1, "chosen", b"x")) {
        socket.send_to(datagram, address).unwrap();
    }
    assert_status(receiver.wait(), 0);
    assert_eq!(received_names(&desk), ["chosen"]);
}

#[cfg(target_os = "linux")]
#[test]
fn an_overflow_of_the_socket_is_named_with_its_remedy() {
    let desk = Desk::with_data(50_000_000);
    let (receiver, address) = listening(&desk, "");
    receiver.send_signal("STOP");
    desk.ok(&format!("send data --to {address} --rate 10G --scheme no-code"));
    receiver.send_signal("CONT");
    let errors = assert_status(receiver.signal("TERM"), 3);
    assert!(errors.contains("overflowed") && errors.contains("net.core.rmem_max"), "{errors}");
}

#[test]
fn a_file_whose_fdt_gives_a_length_of_0_is_empty_only_if_no_data_follows() {
    let table = instance(0, "<File TOI='1' Content-Location='a' Content-Length='0'/>");
    let desk = Desk::new();
    let (mut receiver, address) = listening(&desk, "--count 1");
    send_paced(&[table.clone(), object(1, &[], b"data")], address);
    assert!(receiver.next_line().contains("do not match their Content-Length"));
    assert!(receiver.next_line().contains("a has stalled"));
    assert!(assert_status(receiver.signal("TERM"), 3).contains("nothing bears them out"));
    assert_eq!(received_names(&desk), [""; 0]);

    let (receiver, address) = listening(&desk, "--count 1");
    send_paced(&[table], address);
    assert_status(receiver.wait(), 0);
    assert!(desk.holds("in/a", b""));
}

/// Without a code, an MD5 or an EXT_FTI. The entry comes first, and gives `length`.
fn bare_file(toi: u16, location: &str, length: usize, contents: &[u8]) -> Vec<Vec<u8>> {
    let code = "FEC-OTI-Encoding-Symbol-Length='1000' FEC-OTI-Maximum-Source-Block-Length='64'";
    let file = format!(
        "<File TOI='{toi}' Content-Location='{location}' Content-Length='{length}' {code}/>"
    );
    let header = [&[0x10, 0x10, 3, 0, 0, 0, 0, 0, 0, 9][..], &toi.to_be_bytes()].concat();
    let symbols = (0_u32..).zip(contents.chunks(1000));
    let packets = symbols.map(|(esi, symbol)| [&header[..], &esi.to_be_bytes(), symbol].concat());
    [instance(toi, &file)].into_iter().chain(packets).collect()
}

#[test]
fn a_file_whose_fdt_gives_too_short_a_length_is_not_saved() {
    let data = bytes(3000, 1);
    for (location, length) in [("a", 500), ("a", 1000), ("a", 2999), ("a?isLast#0", 2000)] {
        let desk = Desk::new();
        let (mut receiver, address) = listening(&desk, "--count 1");
        // A test that is held up between two packets would let the wait run out.
        receiver.send_signal("STOP");
        send_paced(&bare_file(1, location, length, &data), address);
        receiver.send_signal("CONT");
        assert!(receiver.next_line().contains("do not match their Content-Length"));
        assert_status(receiver.signal("TERM"), 3);
        assert_eq!(received_names(&desk), [""; 0]);
    }
}

#[test]
fn a_saved_file_that_a_late_packet_shows_to_be_cut_no_longer_counts() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--count 2");
    let datagrams = bare_file(1, "a", 1000, &bytes(3000, 1));
    send_paced(&datagrams[..2], address);
    wait_until(|| desk.path("in/a").exists());
    send_paced(&[&datagrams[2..], &foreign_file(2, "b", b"x")].concat(), address);
    wait_until(|| desk.holds("in/b", b"x"));
    let errors = assert_status(receiver.signal("TERM"), 3);
    assert!(errors.contains("1 of 2") && errors.contains("missing a"), "{errors}");
}

#[test]
fn a_playlist_does_not_overtake_a_segment_that_waits_for_more_data() {
    let desk = Desk::new();
    let segment = bytes(3000, 1);
    let (receiver, address) = listening(&desk, "--count 2 --json >events");
    let files = [bare_file(1, "1.ts", 3000, &segment), bare_file(2, "a.m3u8", 4, b"1.ts")];
    send_paced(&files.concat(), address);
    assert_status(receiver.wait(), 0);
    let events = desk.events("events", "received");
    assert_eq!(Vec::from_iter(events.iter().map(|event| &event["path"])), ["1.ts", "a.m3u8"]);
    assert!(desk.holds("in/1.ts", &segment));
}

#[test]
fn chunks_give_the_whole_segment_or_nothing() {
    let chunks = [("s.m4s#0", b"abc"), ("s.m4s#3", b"def"), ("s.m4s?isLast#6", b"ghi")];
    for lost in 0..=3 {
        let desk = Desk::new();
        let (receiver, address) = listening(&desk, "--force");
        let kept = (1..).zip(chunks).filter(|(toi, _)| *toi != lost);
        let files =
            kept.flat_map(|(toi, (location, contents))| foreign_file(toi, location, contents));
        send_paced(&Vec::from_iter(files.chain(foreign_file(4, "end", b"x"))), address);
        wait_until(|| desk.holds("in/end", b"x"));
        assert_status(receiver.signal("TERM"), if lost == 0 { 0 } else { 3 });
        assert_eq!(received_names(&desk).len(), if lost == 0 { 2 } else { 1 });
        assert_eq!(desk.holds("in/s.m4s", b"abcdefghi"), lost == 0);
    }
}

#[test]
fn a_lost_or_late_version_of_a_playlist_with_a_changing_query_is_made_up_for_by_a_later_one() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--force");
    let [[lost, _], [table, late], newest] =
        [1, 2, 3].map(|toi| foreign_file(toi, &format!("live.m3u8?t={toi}"), &[toi as u8]));
    send_paced(
        &[&[lost, table][..], &newest, &[late], &foreign_file(4, "end", b"x")].concat(),
        address,
    );
    wait_until(|| desk.holds("in/end", b"x"));
    assert_status(receiver.signal("TERM"), 0);
    assert!(desk.holds("in/live.m3u8", &[3]));
}

#[test]
fn a_large_file_that_is_named_again_and_again_does_not_delay_the_end() {
    let desk = Desk::new();
    fs::create_dir(desk.path("in")).unwrap();
    // Reading it once for each entry would take hours.
    fs::File::create(desk.path("in/large")).unwrap().set_len(50_000_000_000).unwrap();
    let entry =
        |toi| format!("<File TOI='{toi}' Content-Location='large' Content-MD5='{toi:021}A=='/>");
    let mut table = instance(0, &String::from_iter((1..=100).map(entry)));
    table[1] |= 2;
    let datagrams = [&[table][..], &foreign_file(200, "other", b"x")].concat();
    let (receiver, address) = listening(&desk, "");
    send_paced(&datagrams, address);
    wait_until(|| desk.holds("in/other", b"x"));
    assert_status(receiver.signal("TERM"), 3);

    let line = format!("receive --listen {address} --dir in --timeout 2");
    let receiver = Background::listening(desk.process(&line));
    send_paced(&datagrams, address);
    assert_status(receiver.wait(), 3);
}

#[test]
fn the_files_of_a_sender_that_starts_again_at_instance_0_are_taken() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--force");
    let close = vec![0x10, 0x12, 3, 0, 0, 0, 0, 0, 0, 9, 0, 0];
    let again = [instance(0, "<File TOI='1' Content-Location='a'/>"), object(1, &[], b"new")];
    send_paced(&[&foreign_file(1000, "a", b"old")[..], &[close], &again].concat(), address);
    wait_until(|| desk.holds("in/a", b"new"));
    assert_status(receiver.signal("TERM"), 0);
}

#[test]
fn a_file_that_a_third_run_rolls_back_is_missing_if_only_another_file_of_that_run_comes() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--force --json >events");
    desk.write("a", b"a");
    for contents in [b"old", b"new"] {
        desk.write("b", contents);
        desk.ok(&format!("send a b --to {address}"));
        wait_until(|| desk.holds("in/b", contents));
    }
    desk.write("b", b"old");
    let capture = free_ports(LOCALHOST);
    let sink = Tap::sink(capture);
    desk.ok(&format!("send a b --to {capture}"));
    let mut only_a = sink.stop();
    only_a.retain(|own| own[15] != 2 && !String::from_utf8_lossy(own).contains("file:///b"));
    send_paced(&only_a, address);
    let count = |kind| desk.events("events", kind).len();
    wait_until(|| count("received") + count("identical") == 5);
    assert_status(receiver.signal("TERM"), 3);
}

#[test]
fn route_is_named() {
    let desk = Desk::new();
    let (mut receiver, address) = listening(&desk, "");
    let header = [0x12, 0xA0, 5, 8, 0, 0, 0, 0, 0, 0, 0, 10, 0, 0, 0, 1, 194, 0, 0, 4];
    send_paced(&[[&header[..], b"\0\0\0\0moof"].concat()], address);
    assert!(receiver.next_line().contains("looks like ROUTE"));
}

#[test]
fn an_older_version_does_not_make_up_for_a_newer_one_that_was_refused() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--force");
    let [table, late] = foreign_file(1, "a", b"old");
    let refused = instance(2, "<File TOI='2' Content-Location='a' Content-Encoding='br'/>");
    send_paced(&[&[table, refused, late][..], &foreign_file(3, "end", b"x")].concat(), address);
    wait_until(|| desk.holds("in/end", b"x"));
    assert_status(receiver.signal("TERM"), 1);
}

#[test]
fn a_directory_that_goes_is_made_again_and_the_files_that_went_with_it_fail_the_receiver() {
    for is_replaced in [false, true] {
        let desk = Desk::new();
        let (mut receiver, address) = listening(&desk, "--json >events");
        send_paced(&foreign_file(1, "first", b"1"), address);
        wait_until(|| desk.holds("in/first", b"1"));
        receiver.send_signal("STOP");
        fs::rename(desk.path("in"), desk.path("old")).unwrap();
        if is_replaced {
            fs::create_dir(desk.path("in")).unwrap();
        }
        receiver.send_signal("CONT");
        assert!(receiver.next_line().contains("in was moved or removed"));
        send_paced(&foreign_file(2, "second", b"2"), address);
        wait_until(|| desk.holds("in/second", b"2"));
        assert!(assert_status(receiver.signal("TERM"), 1).contains("in lacks 1 file"));
        assert_eq!(desk.events("events", "directory_lost").len(), 1);
        assert_eq!(desk.events("events", "summary")[0]["lost"], 1);
    }
}

#[test]
fn a_directory_that_is_removed_while_it_is_empty_costs_nothing() {
    let desk = Desk::with_data(3000);
    let (receiver, address) = listening(&desk, "--until-complete");
    fs::remove_dir(desk.path("in")).unwrap();
    desk.ok(&format!("send data --to {address}"));
    assert_status(receiver.wait(), 0);
    assert!(desk.holds("in/data", &desk.read("data")));
}

#[test]
fn a_later_round_makes_up_for_a_removed_directory_even_in_the_middle_of_a_file() {
    let desk = Desk::new();
    let (mut receiver, address) = listening(&desk, "");
    let data = bytes(2500, 1);
    let round = [&foreign_file(1, "a", b"x")[..], &bare_file(2, "b", 2500, &data)].concat();
    send_paced(&round[..4], address);
    let has_part = || received_names(&desk).iter().any(|name| name.ends_with(".part"));
    wait_until(|| desk.holds("in/a", b"x") && has_part());
    fs::remove_dir_all(desk.path("in")).unwrap();
    // The file may be reported as stalled first.
    assert!((0..2).any(|_| receiver.next_line().contains("in was moved or removed")));
    send_paced(&[&round[4..], &round].concat(), address);
    wait_until(|| desk.holds("in/a", b"x") && desk.holds("in/b", &data));
    assert_status(receiver.signal("TERM"), 0);
}

#[test]
fn a_directory_that_cannot_be_made_again_ends_the_receiver() {
    let desk = Desk::new();
    let (receiver, _) = listening(&desk, "");
    receiver.send_signal("STOP");
    fs::remove_dir(desk.path("in")).unwrap();
    desk.write("in", b"a file");
    assert!(assert_status(receiver.signal("CONT"), 1).contains("cannot write in"));
}
