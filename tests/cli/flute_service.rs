//! What both commands offer to a service that runs them: events, metrics, marks and addresses.

use crate::common::{Desk, bytes};
use crate::flute_receive::{assert_status, listening};
use crate::net::{Background, LOCALHOST, free_ports, http_get, wait_until};

#[test]
fn the_sender_tells_of_each_file_once_as_json() {
    let desk = Desk::new();
    desk.write("d/good", &bytes(3000, 1));
    desk.write("d/back\\slash", b"x");
    let (receiver, address) = listening(&desk, "--until-complete --json >events");
    let line = format!("send d --to {address} --tsi 5 --rounds 2 --json >sent");
    assert_status(Background::start(desk.process_after("true", &line)).wait(), 1);
    assert_status(receiver.wait(), 0);
    let events = desk.json_lines("sent");
    let kinds = Vec::from_iter(events.iter().map(|event| &event["event"]));
    assert_eq!(kinds, ["failed", "started", "sent", "summary"]);
    let received = &desk.events("events", "received")[0];
    assert!(["location", "toi", "bytes"].iter().all(|field| events[2][field] == received[field]));
    assert!(events[1]["tsi"] == 5 && events[3]["sent"] == 1 && events[3]["unsent"] == 1);
}

#[test]
fn both_commands_serve_metrics() {
    let desk = Desk::new();
    desk.write("w/file", &bytes(3000, 1));
    let [of_sender, of_receiver] = [LOCALHOST; 2].map(free_ports);
    let (receiver, address) = listening(&desk, &format!("--metrics {of_receiver}"));
    let line = format!("send --watch w --to {address} --metrics {of_sender}");
    let sender = Background::listening(desk.process(&line));
    for (server, line) in [
        (of_sender, "fecund_flute_sent_files_total{command=\"send\"} 1\n"),
        (of_sender, "fecund_flute_backlog_files{command=\"send\"} 0\n"),
        (of_receiver, "fecund_flute_received_bytes_total{command=\"receive\"} 3000\n"),
        (of_receiver, "fecund_flute_missing_files{command=\"receive\"} 0\n"),
    ] {
        wait_until(|| http_get(server, "/metrics").contains(line));
    }
    assert_status(sender.signal("TERM"), 0);
    assert_status(receiver.signal("TERM"), 0);
}

#[cfg(target_os = "linux")]
#[test]
fn datagrams_have_the_dscp_that_is_asked_for() {
    let desk = Desk::with_data(10);
    let address = free_ports(LOCALHOST);
    let reader = crate::net::DscpReader::bind(address);
    desk.ok(&format!("send data --to {address} --dscp 34"));
    assert_eq!([reader.next_dscp(), reader.next_dscp()], [34; 2]);
}

#[test]
fn one_receiver_listens_on_several_addresses() {
    let desk = Desk::new();
    let second = free_ports(LOCALHOST);
    let (receiver, first) =
        listening(&desk, &format!("--listen {second} --count 2 --json >events"));
    for (name, address) in [("a", first), ("b", second)] {
        desk.write(name, name.as_bytes());
        desk.ok(&format!("send {name} --to {address}"));
    }
    assert_status(receiver.wait(), 0);
    assert!(desk.holds("in/a", b"a") && desk.holds("in/b", b"b"));
    assert_eq!(desk.events("events", "listening").len(), 2);
}

/// Makes `pipe`, which is full and has a reader that never reads.
#[cfg(target_os = "linux")]
const FULL_PIPE: &str = "mkfifo pipe; exec 3<>pipe; \
    dd if=/dev/zero of=pipe bs=4096 count=1024 oflag=nonblock 2>/dev/null || true";

#[test]
#[cfg(target_os = "linux")]
fn a_receiver_whose_output_nobody_reads_goes_on_and_one_signal_ends_it() {
    let desk = Desk::with_data(3000);
    let address = free_ports(LOCALHOST);
    let line = format!("receive --listen {address} --dir in --json >pipe");
    let receiver = Background::listening(desk.process_after(FULL_PIPE, &line));
    desk.ok(&format!("send data --to {address}"));
    wait_until(|| desk.holds("in/data", &desk.read("data")));
    let errors = assert_status(receiver.signal("TERM"), 1);
    assert!(errors.contains("standard output: nothing reads it, so it lacks 4 lines"), "{errors}");
}

#[test]
#[cfg(target_os = "linux")]
fn the_timeout_ends_a_receiver_that_can_write_neither_output_nor_errors() {
    let desk = Desk::new();
    let address = free_ports(LOCALHOST);
    let line = format!("receive --listen {address} --dir in --timeout 0.1 --json >pipe 2>&1");
    assert_status(Background::start(desk.process_after(FULL_PIPE, &line)).wait(), 3);
}

#[test]
#[cfg(target_os = "linux")]
fn one_signal_ends_a_sender_that_has_more_to_say_than_may_wait() {
    let desk = Desk::new();
    let address = free_ports(LOCALHOST);
    // With its long URL, the line for each file has 2 kB.
    (0..1000).for_each(|number| desk.write(&format!("d/{number:03}"), b"x"));
    let url = format!("http://a/{}", format!("{}/", "x".repeat(199)).repeat(10));
    let sink = std::net::UdpSocket::bind(address).unwrap();
    let line = format!("send d --to {address} --scheme no-code --base-url {url} --json >pipe");
    let sender = Background::start(desk.process_after(FULL_PIPE, &line));
    sink.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    sink.recv(&mut [0; 1]).unwrap();
    // It falls silent when it waits for the reader.
    sink.set_read_timeout(Some(std::time::Duration::from_secs(1))).unwrap();
    while sink.recv(&mut [0; 1]).is_ok() {}
    let errors = assert_status(sender.signal("TERM"), 1);
    assert!(errors.contains("nothing reads it") && errors.contains("did not go out"), "{errors}");
}

#[test]
#[cfg(target_os = "linux")]
fn one_signal_ends_a_sender_whose_output_nobody_reads() {
    for what in ["d --carousel", "--watch d"] {
        let desk = Desk::new();
        desk.write("d/data", b"x");
        let (receiver, address) = listening(&desk, "--count 1");
        let line = format!("send {what} --to {address} --rate 1M --json >pipe");
        let sender = Background::start(desk.process_after(FULL_PIPE, &line));
        assert_status(receiver.wait(), 0);
        let errors = assert_status(sender.signal("TERM"), 1);
        assert!(errors.contains("nothing reads it, so it lacks 3 lines"), "{errors}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_reader_that_pauses_gets_every_line() {
    use std::io::BufRead;

    let desk = Desk::with_data(3000);
    let address = free_ports(LOCALHOST);
    let line = format!("receive --listen {address} --dir in --count 1 --json >pipe");
    let receiver = Background::listening(desk.process_after(FULL_PIPE, &line));
    desk.ok(&format!("send data --to {address}"));
    wait_until(|| desk.path("in/data").exists());
    let pipe = std::io::BufReader::new(std::fs::File::open(desk.path("pipe")).unwrap());
    let lines = String::from_iter(pipe.lines().map(Result::unwrap));
    assert!(["listening", "md5_verified", "summary"].iter().all(|word| lines.contains(word)));
    assert_status(receiver.wait(), 0);
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_cannot_be_written_fails_the_sender() {
    let desk = Desk::with_data(10);
    let address = free_ports(LOCALHOST);
    let line = format!("send data --to {address} --json >/dev/full");
    let errors = assert_status(Background::start(desk.process_after("true", &line)).wait(), 1);
    assert!(errors.contains("cannot write to standard output"), "{errors}");
}

/// The sender waits for the lock on its record of numbers, which no signal breaks off.
#[test]
#[cfg(target_os = "linux")]
fn a_second_signal_ends_a_command_that_cannot_stop() {
    use std::os::unix::process::ExitStatusExt;

    let desk = Desk::new();
    let address = free_ports(LOCALHOST);
    let record = format!("state/flute-5-{address}").replace(':', "_");
    desk.write(&record, b"");
    desk.write("w/data", b"x");
    let record = std::fs::File::open(desk.path(&record)).unwrap();
    record.lock().unwrap();
    let mut command = desk.process(&format!("send --watch w --tsi 5 --to {address}"));
    command.env("STATE_DIRECTORY", desk.path("state"));
    let sender = Background::listening(command);
    // Two of one kind could merge into one.
    sender.send_signal("TERM");
    let (status, _) = sender.signal("INT");
    assert!(matches!(status.signal(), Some(2 | 15)), "{status}");
}
