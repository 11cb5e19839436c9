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
    let (desk, address) = (Desk::with_data(10), free_ports(LOCALHOST));
    let reader = crate::net::DscpReader::bind(address);
    desk.ok(&format!("send data --to {address} --dscp 34"));
    assert_eq!([reader.next_dscp(), reader.next_dscp()], [34; 2]);
}

#[test]
fn one_receiver_listens_on_several_addresses() {
    let (desk, second) = (Desk::new(), free_ports(LOCALHOST));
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

#[test]
#[cfg(target_os = "linux")]
fn a_second_signal_ends_a_receiver_whose_output_nobody_reads() {
    use std::os::unix::process::ExitStatusExt;

    let desk = Desk::with_data(3000);
    let address = free_ports(LOCALHOST);
    let full_pipe = "mkfifo pipe; exec 3<>pipe; \
        dd if=/dev/zero of=pipe bs=4096 count=1024 oflag=nonblock 2>/dev/null || true";
    let line = format!("receive --listen {address} --dir in --json >pipe");
    let receiver = Background::listening(desk.process_after(full_pipe, &line));
    let line = format!("send data --to {address}");
    assert_status(Background::start(desk.process_after("true", &line)).wait(), 0);
    // Two of one kind could merge into one.
    receiver.send_signal("TERM");
    let (status, _) = receiver.signal("INT");
    assert!(matches!(status.signal(), Some(2 | 15)), "{status}");
}
