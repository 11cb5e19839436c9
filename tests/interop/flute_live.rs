//! The recipe of `docs/flute-live.md`, and what it relies on in other programs.

use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::common::{Desk, PROGRAM};
use crate::multicast::is_in_namespace;
use crate::net::{Background, LOCALHOST, Tap, free_ports, http_get, wait_until};
use crate::origin::Origin;
use crate::{program, run};

const MANUAL: &str = include_str!("../../docs/flute-live.md");
const GROUP: &str = "239.1.2.3:5000";
const SECONDS: usize = 20;

/// The manual's line that begins so, for running in a desk.
fn from_manual(start: &str) -> String {
    let line = MANUAL.lines().find(|line| line.starts_with(start)).unwrap();
    line.replace("ExecStart=/usr/local/bin/fecund", "").replace("/srv/", "").replace("%%", "%")
}

fn frames(desk: &Desk, name: &str) -> Vec<String> {
    let text = String::from_utf8(desk.read(name)).unwrap();
    text.lines().filter(|line| !line.starts_with('#')).map(String::from).collect()
}

fn assert_metrics_are_sound(desk: &Desk, server: SocketAddr) {
    let response = http_get(server, "/metrics");
    let (_, page) = response.split_once("\r\n\r\n").unwrap();
    assert!(page.contains("fecund_flute_"));
    let mut promtool = assert_cmd::Command::from_std(program(desk, "promtool check metrics"));
    promtool.write_stdin(page).assert().success();
}

/// A relay beside the sender loses 5% of the datagrams, or all, and passes the rest to the group.
#[test]
#[ignore = "needs root, FFmpeg, promtool, unshare and ip"]
fn ffmpeg_plays_every_frame_after_a_late_join_a_restart_and_an_outage() {
    if !is_in_namespace() {
        return;
    }
    let desk = Desk::new();
    let source = format!("-f lavfi -i testsrc2=size=320x180:rate=25:duration={SECONDS}");
    run(&desk, &format!("ffmpeg -v error {source} -preset ultrafast input.mp4"));
    run(&desk, "mkdir live");
    let origin = Origin::of_directory(desk.path(""));
    let inlet = free_ports(LOCALHOST);
    let is_out = Arc::new(AtomicBool::new(false));
    let outage = is_out.clone();
    let mut random = fastrand::Rng::with_seed(1);
    let _link = Tap::relay(inlet, Some(GROUP.parse().unwrap()), move |_| {
        random.f64() >= 0.05 && !outage.load(Ordering::Relaxed)
    });
    let send =
        from_manual("ExecStart=/usr/local/bin/fecund send").replace(GROUP, &inlet.to_string());
    let receive = from_manual("ExecStart=/usr/local/bin/fecund receive")
        .replace("https://origin.example.com", &format!("http://{}", origin.address));
    let [of_sender, of_receiver] = [9101, 9102].map(|port| SocketAddr::new(LOCALHOST, port));
    let wait_for = |folder: &str, segment: u32| {
        wait_until(|| desk.path(&format!("{folder}/index{segment}.m4s")).exists())
    };
    let lacks_nothing =
        || http_get(of_receiver, "/metrics").contains("missing_files{command=\"receive\"} 0");

    let sender = Background::listening(desk.process(&send));
    let packager = from_manual("ffmpeg -re")
        .replace("-c:v libx264", "-v error -c:v libx264 -tune zerolatency");
    let packager = Background::start(program(&desk, &packager));
    wait_for("live", 2);
    let receiver = Background::listening(desk.process(&receive));
    wait_until(|| desk.path("edge/index.m3u8").exists());
    let play = "ffmpeg -v error -xerror -live_start_index 0 -max_reload 1000";
    let player =
        Background::start(program(&desk, &format!("{play} -i edge/index.m3u8 -f framemd5 played")));

    wait_for("edge", 6);
    wait_until(lacks_nothing);
    sender.signal("KILL");
    wait_for("live", 9);
    let sender = Background::listening(desk.process(&send));
    wait_for("edge", 11);
    is_out.store(true, Ordering::Relaxed);
    wait_for("live", 15);
    is_out.store(false, Ordering::Relaxed);

    assert!(packager.wait().0.success());
    let (status, errors) = player.wait();
    assert!(status.success() && errors.is_empty(), "{errors}");
    run(&desk, &format!("{play} -i live/index.m3u8 -f framemd5 sent"));
    assert_eq!(frames(&desk, "played").len(), 25 * SECONDS);
    assert!(frames(&desk, "played") == frames(&desk, "sent"));
    assert!(origin.requests().iter().any(|request| request.path == "/live/index14.m4s"));

    wait_until(lacks_nothing);
    assert_metrics_are_sound(&desk, of_sender);
    assert_metrics_are_sound(&desk, of_receiver);
    for program in [sender, receiver] {
        let (status, errors) = program.signal("TERM");
        assert!(status.success(), "{errors}");
    }
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_finds_no_fault_with_the_units() {
    let desk = Desk::new();
    let units = MANUAL.split("```ini\n").skip(1).filter_map(|rest| Some(rest.split_once("```")?.0));
    let units = Vec::from_iter(units);
    assert_eq!(units.len(), 2);
    for unit in units {
        desk.write("fecund.service", unit.replace("/usr/local/bin/fecund", PROGRAM).as_bytes());
        let output =
            Command::new("systemd-analyze").arg("verify").arg(desk.path("fecund.service")).output();
        let output = output.expect("cannot run systemd-analyze");
        assert!(
            output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("fecund"),
            "{output:?}"
        );
    }
}

#[test]
#[ignore = "needs openssl"]
fn https_works_with_a_certificate_that_is_trusted_and_with_no_other() {
    let desk = Desk::with_data(100_000);
    for name in ["own", "other"] {
        let subject = "-subj /CN=origin -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
        let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
        run(&desk, &format!("openssl req -x509 {key} {subject} -out {name}.pem"));
    }
    let server = free_ports(LOCALHOST);
    let line = format!("openssl s_server -quiet -WWW -accept {server} -cert own.pem -key own.key");
    let _server = Background::start(program(&desk, &line));
    wait_until(|| TcpStream::connect(server).is_ok());
    for trusted in ["other", "own"] {
        let [inlet, address] = [LOCALHOST; 2].map(free_ports);
        let line = format!("receive --listen {address} --dir in --until-complete --timeout 50");
        let mut command = desk.process(&format!("{line} --repair-from https://{server}"));
        command.env("SSL_CERT_FILE", format!("{trusted}.pem")).env_remove("SSL_CERT_DIR");
        let mut receiver = Background::listening(command);
        let _link = Tap::relay(inlet, Some(address), |index| index < 30);
        desk.ok(&format!("send data --to {inlet} --rate 20M"));
        if trusted == "own" {
            let (status, errors) = receiver.wait();
            assert!(status.success() && desk.holds("in/data", &desk.read("data")), "{errors}");
        } else {
            let lines = [receiver.next_line(), receiver.next_line()];
            assert!(
                lines[1].contains("certificate") && !desk.path("in/data").exists(),
                "{lines:?}"
            );
        }
    }
}
