//! Stalled files, and `receive --repair-from`.

use std::io::Write;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::common::{Desk, bytes};
use crate::flute::received_names;
use crate::flute_receive::{assert_status, listening};
use crate::net::{Background, LOCALHOST, Tap, free_ports, send_paced, wait_until};
use crate::origin::{Origin, answer, response};

/// The datagrams of a run, without the packets of files whose numbers `is_lost` chooses.
fn run_without(desk: &Desk, flags: &str, is_lost: impl Fn(usize) -> bool) -> Vec<Vec<u8>> {
    let address = free_ports(LOCALHOST);
    let sink = Tap::sink(address);
    desk.ok(&format!("send --to {address} --rate 20M --symbol-size 1000 {flags}"));
    let mut datagrams = sink.stop();
    let mut numbers = 0..;
    datagrams.retain(|own| own[12..16] == [0; 4] || !is_lost(numbers.next().unwrap()));
    datagrams
}

/// Of `data`, which has 100 source and 10 repair symbols, 30 are lost.
fn short_by_twenty(desk: &Desk) -> Vec<Vec<u8>> {
    run_without(desk, "data --repair 10", |number| {
        (20..45).contains(&number) || (70..75).contains(&number)
    })
}

fn repairing(desk: &Desk, origin: &Origin, flags: &str) -> (Background, SocketAddr) {
    let url = format!("http://{}", origin.address);
    listening(desk, &format!("--repair-from {url} --repair-wait 0 --until-complete {flags}"))
}

#[test]
fn a_stalled_file_is_reported_with_its_ranges_while_the_receiver_runs() {
    let desk = Desk::with_data(100_000);
    let mut datagrams = short_by_twenty(&desk);
    datagrams.retain(|own| own[1] & 2 == 0);
    let (mut receiver, address) = listening(&desk, "--json >events");
    send_paced(&datagrams, address);
    let line = receiver.next_line();
    assert!(
        line.contains("file:///data has stalled: it lacks bytes 20000-44999, 70000-74999"),
        "{line}"
    );
    wait_until(|| !desk.events("events", "stalled").is_empty());
    let stalled = desk.events("events", "stalled");
    assert_eq!(stalled[0]["ranges"], serde_json::json!([[20_000, 44_999], [70_000, 74_999]]));
    assert!(!assert_status(receiver.signal("TERM"), 3).contains("stalled"));
}

#[test]
fn only_as_many_symbols_are_fetched_as_the_block_needs() {
    let desk = Desk::with_data(100_000);
    let origin = Origin::of_directory(desk.path(""));
    let (receiver, address) = repairing(&desk, &origin, "--json >events");
    send_paced(&short_by_twenty(&desk), address);
    assert_status(receiver.wait(), 0);
    assert!(desk.holds("in/data", &desk.read("data")));
    let requests = Vec::from_iter(origin.requests().into_iter().map(|own| (own.path, own.range)));
    assert_eq!(requests, [("/data".into(), Some(20_000..40_000))]);
    assert_eq!(desk.events("events", "fetched")[0]["bytes"], 20_000);
}

#[test]
fn named_files_of_which_nothing_came_are_fetched_under_the_url_whatever_their_own_is() {
    let desk = Desk::new();
    let elsewhere = Origin::new(|_, _| Ok(()));
    let names = ["d/a b?#%ü.ts", "d/deep/b"];
    for (seed, name) in (0..).zip(names) {
        desk.write(name, &bytes(5000, seed));
        desk.write(&format!("www/base/v/{name}"), &bytes(5000, seed));
    }
    let origin = Origin::of_directory(desk.path("www"));
    let address = free_ports(LOCALHOST);
    let line = format!("receive --listen {address} --dir in --until-complete --timeout 50");
    let mut command =
        desk.process(&format!("{line} --repair-from http://{}/base/", origin.address));
    for proxy in ["http_proxy", "HTTP_PROXY", "ALL_PROXY"] {
        command
            .env(proxy, format!("http://{}", elsewhere.address))
            .env_remove("no_proxy")
            .env_remove("NO_PROXY");
    }
    let receiver = Background::listening(command);
    let flags = format!("d --gzip --base-url http://{}/v", elsewhere.address);
    send_paced(&run_without(&desk, &flags, |_| true), address);
    assert_status(receiver.wait(), 0);
    assert!(names.iter().all(|name| desk.holds(&format!("in/v/{name}"), &desk.read(name))));
    assert!(origin.requests().len() == 2 && elsewhere.requests().is_empty());
}

#[test]
fn a_server_that_ignores_range_or_fails_at_first_still_serves() {
    let desk = Desk::with_data(100_000);
    let data = desk.read("data");
    let tries = std::sync::atomic::AtomicU32::new(0);
    let origin = Origin::new(move |_, client| {
        let whole = response("200 OK", "", &data);
        match tries.fetch_add(1, std::sync::atomic::Ordering::Relaxed) {
            0 => client.write_all(&whole[..5000]).and(Err(std::io::ErrorKind::Other.into())),
            _ => client.write_all(&whole),
        }
    });
    let (receiver, address) = repairing(&desk, &origin, "");
    send_paced(&short_by_twenty(&desk), address);
    assert!(assert_status(receiver.wait(), 0).contains("cannot fetch file:///data"));
    assert!(desk.holds("in/data", &desk.read("data")) && origin.requests().len() == 2);
}

#[test]
fn another_version_is_never_saved_and_a_later_round_still_completes_the_file() {
    for length in [100_000, 100_001] {
        let desk = Desk::with_data(100_000);
        let origin = Origin::new(move |request, client| {
            client.write_all(&answer(request, &bytes(length, 9)))
        });
        let (mut receiver, address) = repairing(&desk, &origin, "");
        send_paced(&short_by_twenty(&desk), address);
        while !receiver.next_line().contains("the origin has another version") {}
        assert!(!desk.path("in/data").exists());
        desk.ok(&format!("send data --to {address} --rate 20M --symbol-size 1000 --repair 10"));
        assert_status(receiver.wait(), 0);
        assert!(desk.holds("in/data", &desk.read("data")));
    }
}

#[test]
fn a_file_of_unknown_length_is_not_saved_while_it_grows_on_the_origin() {
    // A whole object in one datagram without a code. TOI 0 has an EXT_FDT.
    let datagram = |toi: u8, body: &[u8]| {
        let fdt: &[u8] = if toi == 0 { &[192, 0x20, 0, 0] } else { &[] };
        let header = [0x10, 0x10, 7 + u8::from(toi == 0), 0, 0, 0, 0, 0, 0, 9, 0, toi];
        let size = body.len() as u8;
        let fti = [64, 4, 0, 0, 0, 0, 0, size, 0, 0, 0, size, 0, 0, 0, 1];
        [&header, fdt, &fti, &[0; 4], body].concat()
    };
    let desk = Desk::new();
    let tries = std::sync::atomic::AtomicU32::new(0);
    let origin = Origin::new(move |request, client| {
        let is_first = tries.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 0;
        client.write_all(&answer(request, if is_first { b"abcdef" } else { b"abcdefghi" }))
    });
    let url = format!("http://{}", origin.address);
    let (receiver, address) =
        listening(&desk, &format!("--repair-from {url} --repair-wait 0 --count 1"));
    let xml = "<FDT-Instance Expires='1'><File TOI='1' Content-Location='seg#0'/></FDT-Instance>";
    send_paced(&[datagram(0, xml.as_bytes()), datagram(1, b"abc")], address);
    assert_status(receiver.wait(), 0);
    assert!(desk.holds("in/seg", b"abcdefghi"));
}

#[test]
fn a_slow_server_holds_up_neither_other_files_nor_the_end() {
    let desk = Desk::with_data(100_000);
    desk.write("other", b"by multicast");
    let data = desk.read("data");
    let origin = Origin::new(move |_, client| {
        let whole = response("200 OK", "", &data);
        whole.chunks(100).try_for_each(|part| {
            std::thread::sleep(Duration::from_millis(100));
            client.write_all(part)
        })
    });
    let (receiver, address) = repairing(&desk, &origin, "");
    send_paced(&short_by_twenty(&desk), address);
    wait_until(|| !origin.requests().is_empty());
    desk.ok(&format!("send other --to {address}"));
    wait_until(|| desk.holds("in/other", b"by multicast"));
    // The whole answer would take 100 s, and the wait for the end has 60.
    assert!(assert_status(receiver.signal("TERM"), 3).contains("missing file:///data"));
    assert_eq!(received_names(&desk), ["other"]);
}

#[test]
fn a_redirect_is_followed_only_within_the_origin() {
    let desk = Desk::new();
    let elsewhere = Origin::new(|_, _| Ok(()));
    let other = elsewhere.address;
    let targets = [
        ("near", "moved/near".to_owned()),
        ("far", format!("http://{other}/far")),
        ("short", format!("//{other}/short")),
        ("loop", "/d/loop".to_owned()),
    ];
    for (name, _) in &targets {
        desk.write(&format!("d/{name}"), b"contents");
    }
    let origin = Origin::new(move |request, client| {
        match targets.iter().find(|(name, _)| request.path == format!("/d/{name}")) {
            Some((_, to)) => {
                client.write_all(&response("302 Found", &format!("Location: {to}\r\n"), b""))
            }
            None => client.write_all(&answer(request, b"contents")),
        }
    });
    let (receiver, address) = repairing(&desk, &origin, "--json >events");
    send_paced(&run_without(&desk, "d", |_| true), address);
    wait_until(|| {
        desk.events("events", "fetch_failed").len() >= 4 && desk.path("in/d/near").exists()
    });
    let errors = assert_status(receiver.signal("TERM"), 3);
    assert!(
        errors.contains("redirects to another") && errors.contains("again and again"),
        "{errors}"
    );
    assert!(elsewhere.requests().is_empty());
    assert!(origin.requests().iter().any(|request| request.path == "/d/moved/near"));
}

#[test]
fn files_that_stall_together_are_asked_for_at_different_times() {
    let desk = Desk::new();
    (0..20).for_each(|number| desk.write(&format!("d/{number}"), &bytes(10, number)));
    let datagrams = run_without(&desk, "d --scheme no-code", |_| true);
    let origin = Origin::of_directory(desk.path(""));
    let flags =
        format!("--repair-from http://{} --repair-wait 3s --until-complete", origin.address);
    let (receiver, address) = listening(&desk, &flags);
    let start = Instant::now();
    send_paced(&datagrams, address);
    assert_status(receiver.wait(), 0);
    // The chance that twenty waits of up to 3 s all end within the first is one in three billion.
    assert!(origin.requests().last().unwrap().at > start + Duration::from_secs(2));
}

#[test]
fn a_playlist_waits_for_the_segment_that_is_being_fetched() {
    let desk = Desk::new();
    desk.write("d/0.ts", &bytes(3000, 1));
    desk.write("d/index.m3u8", b"#EXTM3U\n#EXTINF:1,\n0.ts\n");
    let origin = Origin::of_directory(desk.path(""));
    let (receiver, address) = repairing(&desk, &origin, "--json >events");
    send_paced(&run_without(&desk, "d --scheme no-code", |number| number < 3), address);
    assert_status(receiver.wait(), 0);
    let saved = desk.events("events", "received");
    assert_eq!([&saved[0]["path"], &saved[1]["path"]], ["d/0.ts", "d/index.m3u8"]);
}

#[test]
fn a_url_that_cannot_be_used_is_wrong_usage() {
    for url in
        ["127.0.0.1/live", "ftp://127.0.0.1/", "http://127.0.0.1/?a", "http://127.0.0.1:99999/"]
    {
        Desk::new().expect(
            &format!("receive --listen 127.0.0.1:9 --dir in --repair-from {url}"),
            2,
            "--repair-from",
        );
    }
}
