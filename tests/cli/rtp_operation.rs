//! What an operator sees of the relays: JSON, metrics, warnings and timing.

#[cfg(target_os = "linux")]
#[path = "rtp_bursts.rs"]
mod bursts;

use std::net::{TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use crate::common::Desk;
use crate::net::{
    Background, LOCALHOST, Tap, free_ports, http_get, rtp_stream, send_paced, shifted, wait_until,
};

#[test]
fn the_counters_are_json_and_metrics_and_the_manual_lists_each() {
    let manual =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/rtp.md")).unwrap();
    for (scheme, flags, shape) in [
        ("smpte2022-1", "--columns 5 --rows 4", "matrix_rows"),
        ("raptorq", "--block-packets 4", "block_packets"),
    ] {
        let desk = Desk::new();
        let [input, middle, output, first, second] = [LOCALHOST; 5].map(free_ports);
        let start = |relay: &str, flags: &str| {
            Background::listening(desk.process_after(
                ":",
                &format!("rtp {relay} --scheme {scheme} {flags} --json >{relay}.json"),
            ))
        };
        let _sink = UdpSocket::bind(output).unwrap();
        let repair =
            start("repair", &format!("--listen {middle} --to {output} --metrics {second}"));
        let protect =
            start("protect", &format!("{flags} --listen {input} --to {middle} --metrics {first}"));
        let _silent_client = TcpStream::connect(first).unwrap();
        send_paced(&rtp_stream(0, 100), input);
        for (relay, server, program) in [("protect", first, protect), ("repair", second, repair)] {
            let has = |name: &str, value| {
                http_get(server, "/metrics")
                    .contains(&format!("\nfecund_rtp_{name}{{relay=\"{relay}\"}} {value}\n"))
            };
            wait_until(|| has("received_total", 100) && has(shape, 4) && has("dropped_total", 0));
            assert!(http_get(server, "/other").starts_with("HTTP/1.1 404"));
            program.signal("TERM");
            let last = desk.json_lines(&format!("{relay}.json")).pop().unwrap();
            assert!(last["received"] == 100 && last["fec"].as_u64() >= Some(25), "{last}");
            for name in last.as_object().unwrap().keys() {
                assert!(manual.contains(&format!("`{name}`")), "{name}");
            }
        }
    }
}

#[test]
fn what_is_wrong_is_warned_of_once() {
    for (sending, receiving, warning) in [
        (None, "", "no FEC arrives, so"),
        (Some("--scheme raptorq"), "", "no FEC arrives that can be used"),
        (Some("--columns 10 --rows 10"), "--latency 20", "the latency is too short"),
        (Some("--scheme raptorq"), "--scheme raptorq --latency 20", "the latency is too short"),
    ] {
        let desk = Desk::new();
        let [input, middle, output] = [LOCALHOST; 3].map(free_ports);
        let _sink = UdpSocket::bind(output).unwrap();
        let repair = Background::listening(
            desk.process(&format!("rtp repair {receiving} --listen {middle} --to {output}")),
        );
        let protect = sending.map(|flags| {
            Background::listening(
                desk.process(&format!("rtp protect {flags} --listen {input} --to {middle}")),
            )
        });
        send_paced(&rtp_stream(0, 1100), if protect.is_some() { input } else { middle });
        let (_, report) = repair.signal("TERM");
        assert!(
            report.matches(warning).count() == 1 && report.matches("warning").count() == 1,
            "{report}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn what_the_socket_dropped_is_counted() {
    let desk = Desk::new();
    let [input, output] = [LOCALHOST; 2].map(free_ports);
    let repair = Background::listening(
        desk.process_after(":", &format!("rtp repair --listen {input} --to {output} --json >json")),
    );
    repair.send_signal("STOP");
    let socket = UdpSocket::bind((LOCALHOST, 0)).unwrap();
    (0..2000).for_each(|_| _ = socket.send_to(&[0; 60_000], shifted(input, 2)).unwrap());
    repair.send_signal("CONT");
    let (_, report) = repair.signal("TERM");
    assert!(
        desk.json_lines("json").pop().unwrap()["dropped"].as_u64() > Some(1000)
            && report.contains("rmem_max"),
        "{report}"
    );
}

/// A busy machine only makes these times longer.
#[test]
fn packets_that_have_waited_do_not_leave_at_once() {
    for (flags, least) in [("", 50), ("--constant-delay", 200)] {
        let desk = Desk::new();
        let [input, output] = [LOCALHOST; 2].map(free_ports);
        let (sender, arrivals) = std::sync::mpsc::channel();
        let _sink = Tap::relay(output, Some(output), move |_| {
            _ = sender.send(Instant::now());
            false
        });
        let _repair =
            Background::listening(desk.process(&format!(
                "rtp repair --listen {input} --to {output} --latency 1000 {flags}"
            )));
        let start = Instant::now();
        send_paced(&rtp_stream(0, 300), input);
        let last = (0..300)
            .map(|_| arrivals.recv_timeout(Duration::from_secs(30)).unwrap())
            .max()
            .unwrap();
        assert!(last - start > Duration::from_millis(1000 + least), "{flags}: {:?}", last - start);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn all_that_a_relay_sends_has_the_chosen_dscp() {
    let ipv6 = std::net::Ipv6Addr::LOCALHOST.into();
    let ipv6 = if UdpSocket::bind((ipv6, 0)).is_ok() { ipv6 } else { LOCALHOST };
    for (ip, flags, ports, expected) in [
        (LOCALHOST, "protect --columns 4 --rows 4 --dscp EF", &[0, 1, 2, 4][..], 46),
        (ipv6, "protect --scheme raptorq --dscp af41", &[0, 1, 2], 34),
        (LOCALHOST, "repair --latency 1 --dscp 63", &[0, 1], 63),
        (ipv6, "repair --latency 1 --dscp CS5", &[0, 1], 40),
        (LOCALHOST, "repair --latency 1", &[0, 1], 0),
    ] {
        let desk = Desk::new();
        let [input, output] = [ip; 2].map(free_ports);
        let bind = |&port| crate::net::DscpReader::bind(shifted(output, port));
        let readers = Vec::from_iter(ports.iter().map(bind));
        let relay = Background::listening(
            desk.process(&format!("rtp {flags} --listen {input} --to {output}")),
        );
        send_paced(&rtp_stream(0, 20), input);
        send_paced(&[vec![0x80, 201, 0, 1, 0, 0, 0, 1]], shifted(input, 1));
        relay.signal("TERM");
        for reader in readers {
            assert_eq!(reader.next_dscp(), expected, "{flags}");
        }
    }
    for value in ["64", "AF44", "CS8", "fast"] {
        let line = format!("rtp repair --listen 127.0.0.1:5000 --to 127.0.0.1:6000 --dscp {value}");
        Desk::new().expect(&line, 2, "from 0 to 63");
    }
}

#[test]
fn an_sdp_is_read_in_any_encoding() {
    let text = "v=0\r\ns=Caf\u{E9}\r\na=fmtp:97 raptor-scheme-id=6;\u{A0}Kmax=200; T=0\r\n";
    let marked = format!("\u{FEFF}{text}");
    for bytes in [
        marked.clone().into_bytes(),
        text.chars().map(|c| c as u8).collect(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
    ] {
        let desk = Desk::new();
        desk.write("stream.sdp", &bytes);
        // The last value to be checked is wrong, which shows that all were read.
        let line = "rtp repair --listen 127.0.0.1:5000 --to 127.0.0.1:6000 --sdp stream.sdp";
        desk.expect(line, 1, "symbol size (T) is 0");
    }
}

#[test]
fn a_printed_kmax_is_one_that_the_rfc_allows_and_a_given_one_is_warned_of() {
    for (flags, printed, advised) in [
        ("protect --print-sdp", Some(55_843), None),
        ("protect --print-sdp --pad-to-kmax", Some(101), None),
        (
            "protect --print-sdp --pad-to-kmax --block-packets 8000 --symbol-size 64",
            Some(55_843),
            None,
        ),
        ("protect --print-sdp --kmax 101", Some(101), None),
        ("protect --print-sdp --kmax 56403", Some(56_403), Some(55_843)),
        ("protect --pad-to-kmax --kmax 100", None, Some(101)),
        ("repair --pad-to-kmax --kmax 102", None, Some(114)),
    ] {
        let desk = Desk::new();
        let [input, output] = [LOCALHOST; 2].map(free_ports);
        let line = format!("rtp {flags} --scheme raptorq --listen {input} --to {output} >sdp");
        let (_, report) = Background::listening(desk.process_after(":", &line)).signal("TERM");
        let sdp = String::from_utf8(desk.read("sdp")).unwrap();
        assert!(
            printed.is_none_or(|kmax| sdp.contains(&format!("Kmax={kmax};"))),
            "{flags}: {sdp}"
        );
        assert_eq!(report.matches("warning").count(), advised.iter().count(), "{flags}: {report}");
        assert!(
            advised.is_none_or(|kmax| report.contains(&format!("--kmax {kmax}\n"))),
            "{report}"
        );
    }
}

#[test]
fn input_of_the_wrong_kind_gets_one_warning_that_names_it() {
    let cut = |bytes: &[u8], size| Vec::from_iter(bytes.chunks(size).map(<[u8]>::to_vec));
    let noise = crate::common::bytes(188 * 7 * 100, 1);
    let mut stream = noise.clone();
    stream.iter_mut().step_by(188).for_each(|byte| *byte = 0x47);
    let text = vec![b"Good morning, is anybody there?\n".to_vec(); 3];
    // Two in three of these pieces begin in the middle of a character, and so pass for RTP.
    let characters =
        noise.chunks(2).map(|pair| 0x4E00 + u32::from(pair[0]) * 64 + u32::from(pair[1]));
    let chinese = String::from_iter(characters.take(30_000).filter_map(char::from_u32));
    // So does every packet of a disc whose times begin with these bits.
    let mut disc = noise[..192 * 7 * 90].to_vec();
    for packet in disc.chunks_mut(192) {
        packet[0] = 0x80;
        packet[4] = 0x47;
    }
    for (flags, datagrams, warning) in [
        ("repair", cut(chinese.as_bytes(), 1000), "text arrives"),
        ("protect --columns 5 --rows 5", cut(chinese.as_bytes(), 1000), "text arrives"),
        ("repair", cut(&disc, 7 * 192), "plain MPEG-TS arrives"),
        ("repair", cut(&stream, 1316), "plain MPEG-TS arrives"),
        ("repair --scheme raptorq", cut(&stream, 1472), "plain MPEG-TS arrives"),
        ("repair", text.clone(), "text arrives"),
        ("repair --max-packet-size 100", rtp_stream(0, 50), "--max-packet-size"),
        ("protect --columns 5 --rows 5", text, "text arrives"),
        ("protect --scheme raptorq", cut(&noise, 1000), "neither RTP nor MPEG-TS"),
    ] {
        let desk = Desk::new();
        let [input, output] = [LOCALHOST; 2].map(free_ports);
        let relay = Background::listening(
            desk.process(&format!("rtp {flags} --listen {input} --to {output}")),
        );
        send_paced(&datagrams, input);
        let (_, report) = relay.signal("TERM");
        assert!(
            report.contains(warning) && report.matches("warning").count() == 1,
            "{flags}: {report}"
        );
    }
}

/// A second handle would be one that the poll does not know of.
#[test]
#[cfg(target_os = "linux")]
fn a_relay_has_one_handle_for_each_socket() {
    let desk = Desk::new();
    let [input, output] = [LOCALHOST; 2].map(free_ports);
    let relay =
        Background::listening(desk.process(&format!("rtp repair --listen {input} --to {output}")));
    let handles = std::fs::read_dir(format!("/proc/{}/fd", relay.id())).unwrap();
    let targets =
        Vec::from_iter(handles.filter_map(|entry| std::fs::read_link(entry.ok()?.path()).ok()));
    let table = std::fs::read_to_string("/proc/net/udp").unwrap();
    let line = table.lines().find(|line| line.contains(&format!("0100007F:{:04X} ", input.port())));
    let name = format!("socket:[{}]", line.unwrap().split_whitespace().nth(9).unwrap());
    assert_eq!(targets.iter().filter(|target| target.as_os_str() == &name[..]).count(), 1);
}
