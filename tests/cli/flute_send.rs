//! What `send` takes: trees, standard input, files that change, and a watched directory.

use std::fs;
use std::io::Write;
use std::time::Duration;

use crate::common::{Desk, bytes};
use crate::flute_receive::{assert_status, listening};
use crate::net::{Background, wait_until};

#[test]
fn a_tree_of_more_files_than_can_be_open_is_sent_under_its_name() {
    for gzip in ["", "--gzip"] {
        let desk = Desk::new();
        let name = |number: u64| format!("tree/{}/{number}", number % 7);
        (0..2000)
            .for_each(|number| desk.write(&format!("above/{}", name(number)), &bytes(50, number)));
        let (receiver, address) = listening(&desk, "--until-complete");
        let line = format!("send above/tree/. --to {address} --rate 100M {gzip}");
        assert_status(Background::start(desk.process_after("ulimit -n 64", &line)).wait(), 0);
        assert_status(receiver.wait(), 0);
        assert!(
            (0..2000).all(|number| desk.holds(&format!("in/{}", name(number)), &bytes(50, number)))
        );
    }
}

#[test]
fn what_cannot_be_sent_from_a_tree_is_said_and_holds_up_nothing() {
    let desk = Desk::with_data(10);
    desk.write("d/back\\slash", b"x");
    desk.write("d/good", b"x");
    std::os::unix::fs::symlink("../data", desk.path("d/link")).unwrap();
    let (receiver, address) = listening(&desk, "--until-complete");
    let errors =
        assert_status(Background::start(desk.process(&format!("send d --to {address}"))).wait(), 1);
    assert!(
        errors.contains("cannot send d/back") && errors.contains("skipping d/link"),
        "{errors}"
    );
    assert_status(receiver.wait(), 0);
    assert_eq!(fs::read_dir(desk.path("in/d")).unwrap().count(), 1);
}

#[test]
fn standard_input_gets_a_name_a_url_and_a_type() {
    let desk = Desk::new();
    let (receiver, address) = listening(&desk, "--count 3 --json >events");
    for name in ["a/b.m3u8", "c.html", "d"] {
        desk.pipe(
            &format!("send - --name {name} --base-url https://example.com/live --to {address}"),
            b"piped",
        );
    }
    assert_status(receiver.wait(), 0);
    let events = desk.events("events", "received");
    assert!(
        desk.holds("in/live/a/b.m3u8", b"piped")
            && events[0]["location"] == "https://example.com/live/a/b.m3u8"
    );
    let types = Vec::from_iter(events.iter().map(|event| &event["content_type"]));
    assert_eq!(types, ["application/vnd.apple.mpegurl", "text/html", "application/octet-stream"]);
}

#[test]
fn a_carousel_follows_a_file_that_changes_or_goes() {
    let desk = Desk::with_data(20_000);
    desk.write("other", b"x");
    let (receiver, address) = listening(&desk, "--force");
    let mut carousel = Background::start(
        desk.process(&format!("send other data --to {address} --carousel --rate 20M")),
    );
    wait_until(|| desk.holds("in/data", &desk.read("data")));
    fs::remove_file(desk.path("other")).unwrap();
    assert!(carousel.next_line().contains("cannot send file:///other"));
    desk.write("data", b"shorter");
    wait_until(|| desk.holds("in/data", b"shorter"));
    assert!(assert_status(carousel.signal("TERM"), 0).contains("new version"));
    assert_status(receiver.signal("TERM"), 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_watched_file_is_sent_when_it_is_finished_and_not_before() {
    let desk = Desk::new();
    desk.write("w/old", b"was there");
    let (receiver, address) = listening(&desk, "--force --until-complete --json >events");
    let sender = Background::listening(desk.process(&format!("send --watch w --to {address}")));
    wait_until(|| desk.holds("in/old", b"was there"));

    let mut slow = fs::File::create(desk.path("w/slow")).unwrap();
    slow.write_all(b"first half, ").unwrap();
    std::thread::sleep(Duration::from_millis(800));
    slow.write_all(b"second half").unwrap();
    drop(slow);
    desk.write("w/new/deep/file", b"in a new directory");
    desk.write("elsewhere/moved", b"in a moved one");
    fs::rename(desk.path("elsewhere"), desk.path("w/in")).unwrap();
    fs::hard_link(desk.path("w/old"), desk.path("w/link")).unwrap();
    wait_until(|| {
        ["slow", "new/deep/file", "in/moved", "link"]
            .iter()
            .all(|name| desk.holds(&format!("in/{name}"), &desk.read(&format!("w/{name}"))))
    });
    desk.write("w/in/moved", b"changed");
    wait_until(|| desk.holds("in/in/moved", b"changed"));

    assert_status(sender.signal("TERM"), 0);
    assert_status(receiver.wait(), 0);
    assert_eq!(
        desk.events("events", "received").iter().filter(|event| event["path"] == "slow").count(),
        1
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_playlist_never_overtakes_its_segments() {
    const SEGMENTS: usize = 30;
    let desk = Desk::new();
    fs::create_dir(desk.path("w")).unwrap();
    let (receiver, address) = listening(&desk, "--force --json >events");
    // The link is slower than the writer, so files queue up.
    let sender =
        Background::listening(desk.process(&format!("send --watch w --to {address} --rate 40M")));
    for count in 1..=SEGMENTS {
        desk.write(&format!("w/z{count}.ts"), &bytes(300_000, 1));
        // A playlist's length tells how many segments it names.
        if count % 2 == 0 {
            desk.write("w/a.m3u8", &vec![0; count]);
        } else {
            desk.write("w/a.tmp", &vec![0; count]);
            fs::rename(desk.path("w/a.tmp"), desk.path("w/a.m3u8")).unwrap();
        }
        std::thread::sleep(Duration::from_millis(if count < 5 { 200 } else { count as u64 }));
    }
    wait_until(|| desk.holds("in/a.m3u8", &[0; SEGMENTS]));
    assert_status(sender.signal("TERM"), 0);
    assert_status(receiver.signal("TERM"), 0);
    let mut segments = 0;
    for event in desk.events("events", "received") {
        if event["path"] == "a.m3u8" {
            assert!(event["bytes"].as_u64() <= Some(segments), "{event} after {segments}");
        } else {
            segments += 1;
            assert_eq!(event["path"], format!("z{segments}.ts"));
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_that_was_opened_before_it_was_watched_is_sent_only_when_closed() {
    let desk = Desk::new();
    let begin = |name: &str| {
        desk.write(name, b"half");
        fs::File::options().append(true).open(desk.path(name)).unwrap()
    };
    let early = begin("w/early");
    let moved = begin("elsewhere/file");
    let (receiver, address) = listening(&desk, "--until-complete");
    let sender = Background::listening(desk.process(&format!("send --watch w --to {address}")));
    fs::rename(desk.path("elsewhere"), desk.path("w/moved")).unwrap();
    std::thread::sleep(Duration::from_millis(1200));
    for mut file in [early, moved] {
        file.write_all(b" and rest").unwrap();
    }
    wait_until(|| {
        ["in/early", "in/moved/file"].iter().all(|own| desk.holds(own, b"half and rest"))
    });

    assert_status(sender.signal("TERM"), 0);
    assert_status(receiver.wait(), 0);
}
