//! `send --watch` as a service: changes that no event tells of, a backlog, and restarts.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};

use crate::common::{Desk, bytes};
use crate::flute_receive::{assert_status, listening};
use crate::net::{Background, LOCALHOST, Tap, free_ports, wait_until};

fn watching(desk: &Desk, to: SocketAddr, flags: &str) -> Background {
    fs::create_dir_all(desk.path("w")).unwrap();
    Background::listening(desk.process_after("true", &format!("send --watch w --to {to} {flags}")))
}

#[track_caller]
fn wait_for_copy(desk: &Desk, name: &str) {
    wait_until(|| desk.holds(&format!("in/{name}"), &desk.read(&format!("w/{name}"))));
}

fn saved_paths(desk: &Desk) -> Vec<String> {
    let events = desk.events("events", "received");
    events.iter().map(|event| event["path"].as_str().unwrap().into()).collect()
}

fn playlist(segments: impl Iterator<Item = u64>) -> Vec<u8> {
    let lines: String = segments.map(|number| format!("#EXTINF:1,\n{number}.ts\n")).collect();
    format!("#EXTM3U\n{lines}").into()
}

#[test]
fn a_change_that_closes_no_file_under_its_name_is_sent() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--force --json >events");
    let sender = watching(&desk, address, "");

    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let mut nameless = File::from(rustix::fs::open(desk.path("w"), flags, Mode::RUSR).unwrap());
    nameless.write_all(b"linked in, ").unwrap();
    let link = format!("/proc/self/fd/{}", nameless.as_raw_fd());
    rustix::fs::linkat(CWD, link, CWD, desk.path("w/linked"), AtFlags::SYMLINK_FOLLOW).unwrap();
    std::thread::sleep(Duration::from_millis(700));
    nameless.write_all(b"and finished later").unwrap();
    drop(nameless);
    wait_for_copy(&desk, "linked");

    desk.write("w/touched", b"touched");
    let touch =
        std::process::Command::new("touch").args(["-c", "-m"]).arg(desk.path("w/touched")).status();
    assert!(touch.unwrap().success());
    wait_for_copy(&desk, "touched");

    // A second writer's closing does not finish it.
    let mut shared = File::create(desk.path("w/shared")).unwrap();
    shared.write_all(b"begun, ").unwrap();
    drop(File::options().append(true).open(desk.path("w/shared")).unwrap());
    std::thread::sleep(Duration::from_millis(300));
    shared.write_all(b"and finished").unwrap();
    drop(shared);
    wait_for_copy(&desk, "shared");

    // Neither its length nor its time shows this one.
    fs::hard_link(desk.path("w/touched"), desk.path("outside")).unwrap();
    let time = fs::metadata(desk.path("outside")).unwrap().modified().unwrap();
    let mut outside = File::create(desk.path("outside")).unwrap();
    outside.write_all(b"TOUCHED").and_then(|()| outside.set_modified(time)).unwrap();
    drop(outside);
    wait_for_copy(&desk, "touched");

    assert_status(sender.signal("TERM"), 0);
    assert_status(receiver.signal("TERM"), 0);
    for name in ["linked", "shared"] {
        assert_eq!(saved_paths(&desk).iter().filter(|path| *path == name).count(), 1);
    }
}

#[test]
fn a_directory_that_is_made_while_events_are_lost_is_watched() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--force");
    let sender = watching(&desk, address, "");
    sender.send_signal("STOP");
    let queue = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap();
    for _ in 0..queue.trim().parse::<u32>().unwrap().min(1 << 20) / 2 {
        File::create(desk.path("w/noise")).unwrap();
    }
    desk.write("w/new/first", b"first");
    sender.send_signal("CONT");
    wait_for_copy(&desk, "new/first");
    desk.write("w/new/later", b"later");
    wait_for_copy(&desk, "new/later");
    assert_status(sender.signal("TERM"), 0);
    assert_status(receiver.signal("TERM"), 0);
}

#[test]
fn a_tree_of_many_directories_is_sent_whole_and_a_signal_names_what_is_left() {
    let desk = Desk::new();
    let address = free_ports(LOCALHOST);
    let _sink = std::net::UdpSocket::bind(address).unwrap();
    let sender = watching(&desk, address, "--scheme no-code --json >sent");
    let names = BTreeSet::from_iter((0..3000).map(|number| format!("w/{}/{number}", number / 10)));
    for name in &names {
        desk.write(name, b"x");
    }
    let paths = |kind| {
        BTreeSet::from_iter(
            desk.events("sent", kind).iter().map(|own| own["path"].as_str().unwrap().to_owned()),
        )
    };
    wait_until(|| paths("sent") == names);
    assert_status(sender.signal("TERM"), 0);

    let sender = watching(&desk, address, "--rate 1M --json >sent");
    assert!(assert_status(sender.signal("TERM"), 1).contains("stopped before w/"));
    assert_eq!(&paths("sent") | &paths("unsent"), names);
}

#[test]
fn at_too_low_a_rate_playlists_keep_coming_behind_their_segments() {
    const SEGMENTS: u64 = 24;
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--force --json >events");
    // A segment takes 0.2 s, and comes every 0.15 s.
    let sender = watching(&desk, address, "--rate 2M --scheme no-code");
    for last in 10..10 + SEGMENTS {
        desk.write(&format!("w/{last}.ts"), &bytes(45_000, last));
        desk.write("w/index.m3u8", &playlist(10..=last));
        // Those that still wait are removed too.
        _ = fs::remove_file(desk.path(&format!("w/{}.ts", last - 5)));
        std::thread::sleep(Duration::from_millis(150));
    }
    wait_for_copy(&desk, "index.m3u8");
    assert!(assert_status(sender.signal("TERM"), 0).contains("backlog"));
    assert_status(receiver.signal("TERM"), 0);
    let (mut segments, mut playlists) = (0, 0);
    for event in desk.events("events", "received") {
        if event["path"] == "index.m3u8" {
            assert!(event["bytes"].as_u64().unwrap() <= playlist(10..10 + segments).len() as u64);
            playlists += 1;
        } else {
            segments += 1;
        }
    }
    assert!(segments == SEGMENTS && playlists >= 4, "{segments} {playlists}");
}

#[test]
fn after_a_restart_new_files_go_first_and_a_playlist_waits_for_its_last_few() {
    let desk = Desk::new();
    // It alone would take 160 s.
    desk.write("w/recording", &bytes(20_000_000, 1));
    for number in 0..20 {
        desk.write(&format!("w/{number}.ts"), &bytes(1000, number));
        let time = SystemTime::now() - Duration::from_secs(100 - number);
        File::open(desk.path(&format!("w/{number}.ts"))).unwrap().set_modified(time).unwrap();
    }
    let (receiver, address) = listening(&desk, "--force --json >events");
    let sender = watching(&desk, address, "--rate 1M --scheme no-code");
    wait_until(|| fs::read_dir(desk.path("in")).unwrap().count() > 0);
    desk.write("w/20.ts", &bytes(1000, 20));
    desk.write("w/index.m3u8", &playlist(0..=20));
    wait_until(|| saved_paths(&desk).contains(&"index.m3u8".into()));
    assert_eq!(
        saved_paths(&desk),
        ["20.ts", "15.ts", "16.ts", "17.ts", "18.ts", "19.ts", "index.m3u8"]
    );
    assert!(assert_status(sender.signal("TERM"), 1).contains("stopped before w/0.ts"));
    assert_status(receiver.signal("TERM"), 3);
}

#[test]
fn a_restarted_sender_reuses_no_number_and_the_flute_crate_follows_it() {
    let desk = Desk::new();
    let address = free_ports(LOCALHOST);
    let writer = flute::receiver::writer::ObjectWriterFSBuilder::new(&desk.path(""), true).unwrap();
    let mut peer = flute::receiver::MultiReceiver::new(std::rc::Rc::new(writer), None, false);
    let endpoint = flute::core::UDPEndpoint::new(None, "127.0.0.1".into(), 3400);
    let mut used = BTreeSet::new();
    for run in 0..4 {
        let sink = Tap::sink(address);
        desk.write(&format!("w/{run}.ts"), &bytes(5000, run));
        desk.write("w/index.m3u8", &playlist(0..=run));
        if run == 2 {
            desk.ok(&format!("send w/2.ts w/index.m3u8 --to {address} --tsi 16"));
        } else {
            let sender = watching(&desk, address, "--tsi 16 --json >sent");
            wait_until(|| desk.events("sent", "sent").len() as u64 == run + 2);
            // The last recap shows that all before it has left the process.
            std::thread::sleep(Duration::from_millis(1100));
            sender.signal("KILL");
        }
        let datagrams = sink.stop();
        let number = |own: &Vec<u8>| {
            if own[12..16] == [0; 4] { own[12..20].to_vec() } else { own[12..16].to_vec() }
        };
        let numbers = BTreeSet::from_iter(datagrams.iter().map(number));
        assert!(used.is_disjoint(&numbers), "run {run}");
        used.extend(numbers);
        for datagram in datagrams {
            peer.push(&endpoint, &datagram, SystemTime::now()).unwrap();
        }
        assert!((0..=run).all(|own| desk.holds(&format!("{own}.ts"), &bytes(5000, own))));
        assert!(desk.holds("index.m3u8", &playlist(0..=run)));
    }
}

#[test]
fn a_late_receiver_gets_the_repeated_files_and_the_names_of_the_others() {
    let desk = Desk::new();
    let address = free_ports(LOCALHOST);
    for name in ["w/v/init-0.mp4", "w/v/1.m4s", "w/main.m3u8", "w/v/main.m3u8"] {
        desk.write(name, name.as_bytes());
    }
    let sink = Tap::sink(address);
    let sender = watching(&desk, address, "--repeat init*.mp4 --repeat v/*.m3u8 --json >sent");
    wait_until(|| desk.events("sent", "sent").len() == 4);
    std::thread::sleep(Duration::from_millis(300));
    sink.stop();
    let line = format!("receive --listen {address} --dir in --timeout 50 --json >events");
    let receiver = Background::listening(desk.process_after("true", &line));
    wait_until(|| saved_paths(&desk).len() == 2);
    std::thread::sleep(Duration::from_millis(2500));
    assert_status(sender.signal("TERM"), 0);
    let errors = assert_status(receiver.signal("TERM"), 3);
    assert!(
        errors.contains("missing file:///v/1.m4s") && errors.contains("missing file:///main.m3u8")
    );
    assert_eq!(saved_paths(&desk), ["v/init-0.mp4", "v/main.m3u8"]);
    desk.expect(&format!("send w --to {address} --repeat x"), 2, "--repeat");
    desk.expect(&format!("send --watch w --to {address} --repeat [x"), 2, "--repeat");
}

#[test]
fn a_directory_that_takes_the_watched_ones_place_is_watched_and_without_one_it_ends() {
    let desk = Desk::new();
    let (_receiver, address) = listening(&desk, "");
    let sender = watching(&desk, address, "");
    fs::rename(desk.path("w"), desk.path("old")).unwrap();
    desk.write("w/in the new one", b"x");
    wait_for_copy(&desk, "in the new one");
    fs::remove_dir_all(desk.path("w")).unwrap();
    assert!(assert_status(sender.wait(), 1).contains("moved or removed"));
}
