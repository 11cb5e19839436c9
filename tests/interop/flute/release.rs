//! The program as it was released, at the other end of the link from today's.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use crate::common::{Desk, PROGRAM, bytes};
use crate::net::{Background, LOCALHOST, Tap, free_ports, wait_until};

const RELEASE: &str = "190217f";

/// It is built without optimisation, which takes about a minute.
static RELEASED: LazyLock<PathBuf> = LazyLock::new(|| {
    let run = |command: &mut Command| {
        let output = command.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    };
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join(RELEASE);
    fs::create_dir_all(&directory).unwrap();
    let archive = directory.join("source.tar");
    let checkout = env!("CARGO_MANIFEST_DIR");
    run(Command::new("git").args(["-C", checkout, "archive", RELEASE, "-o"]).arg(&archive));
    run(Command::new("tar").arg("-xf").arg(&archive).current_dir(&directory));
    let build = ["build", "--locked", "--bin", "fecund", "--target-dir", "target"];
    run(Command::new(env!("CARGO")).args(build).current_dir(&directory));
    directory.join("target/debug/fecund")
});

/// The sender and the receiver, each way round.
fn pairs() -> [(&'static Path, &'static Path); 2] {
    [(&RELEASED, Path::new(PROGRAM)), (Path::new(PROGRAM), &RELEASED)]
}

fn command(program: &Path, desk: &Desk, line: &str) -> Command {
    let mut command = Command::new(program);
    command.args(line.split_whitespace()).current_dir(desk.path(""));
    command.env("STATE_DIRECTORY", desk.path("state"));
    command
}

/// A receiver behind a relay that passes on what `keep` says, and the address to send to.
fn listening(
    program: &Path,
    desk: &Desk,
    flags: &str,
    keep: impl FnMut(usize) -> bool + Send + 'static,
) -> (Background, Tap, SocketAddr) {
    let [link, own] = [LOCALHOST; 2].map(free_ports);
    let line = format!("receive --listen {own} --dir in --timeout 50 {flags}");
    (Background::listening(command(program, desk, &line)), Tap::relay(link, Some(own), keep), link)
}

#[track_caller]
fn assert_status((status, errors): (std::process::ExitStatus, String), code: i32, case: &str) {
    assert_eq!(status.code(), Some(code), "{case}: {errors}");
}

#[test]
#[ignore = "needs git and the history, and builds the release"]
fn files_cross_both_ways_under_loss_in_every_scheme() {
    for (sender, receiver) in pairs() {
        for flags in [
            "--scheme raptorq --expect-loss 30%",
            "--scheme raptor --expect-loss 30% --gzip",
            "--scheme ldpc-staircase --expect-loss 30% --oti-in-fdt-only",
            "--scheme ldpc-triangle --expect-loss 30% --tsi 7",
            "--scheme rs-vandermonde --expect-loss 30%",
            "--profile 3gpp --expect-loss 30%",
            "--profile 3gpp --expect-loss 30% --gzip --tsi 16",
            "--scheme no-code --rounds 6",
        ] {
            let case = format!("from {} with {flags}", sender.display());
            let desk = Desk::new();
            let files = [("d/large", 100_000), ("d/ü & small", 10), ("d/e/empty", 0)];
            for &(name, len) in &files {
                desk.write(name, &bytes(len, 1));
            }
            let mut random = fastrand::Rng::with_seed(1);
            let (receiver, relay, link) =
                listening(receiver, &desk, "--until-complete", move |_| random.f64() >= 0.1);
            let line = format!("send d --to {link} --rate 10M {flags}");
            assert_status(Background::start(command(sender, &desk, &line)).wait(), 0, &case);
            assert_status(receiver.wait(), 0, &case);
            for (name, len) in files {
                assert!(desk.holds(&format!("in/{name}"), &bytes(len, 1)), "{case}: {name}");
            }
            relay.stop();
        }
    }
}

#[test]
#[ignore = "needs git and the history, and builds the release"]
fn a_lost_file_is_missed_both_ways() {
    for (sender, receiver) in pairs() {
        for flags in ["", "--tsi 7"] {
            let desk = Desk::new();
            (0..3).for_each(|number| desk.write(&format!("d/{number}"), &bytes(100_000, number)));
            let keep = |index| !(100..150).contains(&index);
            let (receiver, relay, link) = listening(receiver, &desk, "", keep);
            let line = format!("send d --to {link} --rate 10M --scheme no-code {flags}");
            assert_status(Background::start(command(sender, &desk, &line)).wait(), 0, &line);
            wait_until(|| desk.path("in/d/0").exists() && desk.path("in/d/2").exists());
            assert_status(receiver.signal("TERM"), 3, &line);
            relay.stop();
        }
    }
}

#[test]
#[ignore = "needs git and the history, and builds the release"]
fn a_watch_crosses_both_ways_through_new_versions_and_a_restart() {
    for (sender, receiver) in pairs() {
        let case = format!("from {}", sender.display());
        let desk = Desk::new();
        desk.write("w/init.mp4", b"init");
        let (receiver, relay, link) = listening(receiver, &desk, "--force", |_| true);
        for run in 0..2 {
            let line = format!("send --watch w --to {link} --rate 10M");
            let watch = Background::listening(command(sender, &desk, &line));
            for number in 3 * run..3 * run + 3 {
                let name = format!("{number}.ts");
                let segment = bytes(20_000, number);
                desk.write(&format!("w/{name}"), &segment);
                desk.write("w/live.m3u8", name.as_bytes());
                wait_until(|| desk.holds("in/live.m3u8", name.as_bytes()));
                wait_until(|| desk.holds(&format!("in/{name}"), &segment));
            }
            assert_status(watch.signal("TERM"), 0, &case);
        }
        relay.stop();
        assert_status(receiver.signal("TERM"), 0, &case);
        assert!(desk.holds("in/init.mp4", b"init") && desk.holds("in/live.m3u8", b"5.ts"));
    }
}
