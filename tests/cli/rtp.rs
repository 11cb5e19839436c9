//! The two relays, on loopback.

use std::net::{Ipv6Addr, SocketAddr, UdpSocket};

use crate::common::Desk;
use crate::net::{
    Background, LOCALHOST, LossyLink, Tap, free_ports, repairable_losses, rtp_stream, send_in_turn,
    send_paced, shifted,
};

#[test]
fn the_relays_repair_a_lossy_link_and_report_when_signalled() {
    let has_ipv6 = UdpSocket::bind((Ipv6Addr::LOCALHOST, 0)).is_ok();
    for (ip, signal) in [
        (LOCALHOST, "INT"),
        (if has_ipv6 { Ipv6Addr::LOCALHOST.into() } else { LOCALHOST }, "TERM"),
    ] {
        let desk = Desk::new();
        let [input, link, repairer, output] = [ip; 4].map(free_ports);
        let media = rtp_stream(65_536_u32.wrapping_sub(35) as u16, 400);
        let lost = repairable_losses(400);
        let sink = Tap::sink(output);
        let lossy = LossyLink::new(link, repairer, &lost);
        // The latency is long, so it is the signal that brings out the stream.
        let repair = Background::listening(
            desk.process(&format!("rtp repair --listen {repairer} --to {output} --latency 50000")),
        );
        let protect = Background::listening(
            desk.process(&format!("rtp protect --listen {input} --to {link} --columns 5 --rows 5")),
        );
        send_paced(&[b"not RTP".to_vec()], input);
        send_paced(&[vec![0x80; 20], vec![0x80; 40]], shifted(repairer, 2));
        send_paced(&media, input);

        let (status, report) = protect.signal(signal);
        assert!(
            status.success()
                && report.contains("received=400 malformed=1 column_fec=80 row_fec=80"),
            "{report}"
        );
        lossy.stop();
        let (status, report) = repair.signal(signal);
        let expected = format!(
            "received={} recovered={} lost=0 late=0 malformed=2",
            400 - lost.len(),
            lost.len()
        );
        assert!(
            status.success() && report.contains(&expected) && report.contains("matrix=5x5"),
            "{report}"
        );
        assert!(sink.stop() == media);
    }
}

#[test]
fn a_gap_is_given_up_and_reported_while_the_relay_runs() {
    let desk = Desk::new();
    let [input, output] = [LOCALHOST; 2].map(free_ports);
    let mut media = rtp_stream(0, 10);
    let sink = Tap::sink(output);
    let mut repair = Background::listening(desk.process(&format!(
        "rtp repair --listen {input} --to {output} --latency 20 --report-every 1"
    )));
    media.remove(8);
    send_paced(&media, input);
    assert!((0..10).any(|_| repair.next_line().contains("received=9 recovered=0 lost=1")));
    assert!(sink.stop() == media);
}

/// The flags that make a relay of each kind.
const RELAYS: [&str; 3] =
    ["protect --columns 5 --rows 5", "protect --scheme raptorq", "repair --latency 50000"];

/// Runs a relay while `send` feeds it. Returns what reaches the media and RTCP ports, and its report.
fn through(flags: &str, send: impl FnOnce(SocketAddr)) -> ([Vec<Vec<u8>>; 2], String) {
    let [input, output] = [LOCALHOST; 2].map(free_ports);
    let desk = Desk::new();
    let sinks = [0, 1].map(|port| Tap::sink(shifted(output, port)));
    let relay =
        Background::listening(desk.process(&format!("rtp {flags} --listen {input} --to {output}")));
    send(input);
    let (status, report) = relay.signal("TERM");
    assert!(status.success(), "{report}");
    (sinks.map(Tap::stop), report)
}

fn with_ssrc(mut packets: Vec<Vec<u8>>, ssrc: u8) -> Vec<Vec<u8>> {
    for packet in &mut packets {
        packet[11] = ssrc;
    }
    packets
}

#[test]
fn a_relay_keeps_to_one_source_or_to_the_chosen_one() {
    let first = rtp_stream(0, 300);
    let second = with_ssrc(rtp_stream(9000, 200), 0x2A);
    let other_host = if cfg!(target_os = "linux") { [127, 0, 0, 2].into() } else { LOCALHOST };
    for relay in RELAYS {
        for (flags, expected, counted) in [
            ("", &first, "strays=200"),
            ("--ssrc 0x2A", &second, "strays=300"),
            ("--source 127.0.0.2", &second, "foreign=300"),
        ] {
            if flags.contains("source") && other_host == LOCALHOST {
                continue;
            }
            let ([media, _], report) = through(&format!("{relay} {flags}"), |to| {
                send_in_turn(&[(LOCALHOST, to, &first), (other_host, to, &second)])
            });
            assert!(media == *expected && report.contains(counted), "{relay} {flags}: {report}");
        }
    }
}

#[test]
fn rtcp_is_passed_on_from_both_ports() {
    let media = rtp_stream(0, 100);
    let reports = vec![[&[0x80, 200, 0, 6][..], &[1; 24]].concat(); 30];
    for relay in RELAYS {
        let ([mixed, apart], report) = through(relay, |to| {
            send_in_turn(&[
                (LOCALHOST, to, &media),
                (LOCALHOST, to, &reports),
                (LOCALHOST, shifted(to, 1), &reports),
            ])
        });
        let (among, rest): (Vec<_>, Vec<_>) =
            mixed.into_iter().partition(|packet| packet[1] == 200);
        assert!(
            apart == reports && among == reports && rest == media && report.contains("rtcp=60"),
            "{report}"
        );
        assert!(
            !relay.contains("columns") || report.contains("column_fec=20 row_fec=20"),
            "{report}"
        );
    }
}

#[test]
fn a_relay_goes_on_without_an_rtcp_port_that_is_taken_or_would_loop() {
    let desk = Desk::new();
    let media = rtp_stream(0, 10);
    for cause in ["cannot listen", "would loop"] {
        let input = free_ports(LOCALHOST);
        let neighbour = shifted(input, 1);
        let output = if cause == "would loop" { shifted(input, 1) } else { free_ports(LOCALHOST) };
        let _taken = (output != neighbour).then(|| UdpSocket::bind(neighbour).unwrap());
        let sink = Tap::sink(output);
        let relay = Background::listening(
            desk.process(&format!("rtp repair --listen {input} --to {output}")),
        );
        send_paced(&media, input);
        let (_, report) = relay.signal("TERM");
        assert!(
            report.contains("RTCP is not passed on")
                && report.contains(cause)
                && sink.stop() == media,
            "{report}"
        );
    }
}

#[test]
fn two_networks_make_one_stream() {
    let media = rtp_stream(65_500, 400);
    let reports = vec![vec![0x80, 201, 0, 1, 0, 0, 0, 1]];
    let without = |remainder| {
        Vec::from_iter(
            (0..400).filter(|index| index % 5 != remainder).map(|index| media[index].clone()),
        )
    };
    for relay in RELAYS {
        let second = free_ports(LOCALHOST);
        let ([mut output, rtcp], report) =
            through(&format!("{relay} --listen {second}"), |first| {
                let [one, other] =
                    [first, second].map(|to| (LOCALHOST, shifted(to, 1), &reports[..]));
                send_in_turn(&[
                    (LOCALHOST, first, &without(1)),
                    (LOCALHOST, second, &without(3)),
                    one,
                    other,
                ])
            });
        if relay.starts_with("protect") {
            output.sort_by_key(|packet| {
                u16::from_be_bytes([packet[2], packet[3]]).wrapping_sub(65_500)
            });
        }
        assert!(
            output == media && rtcp == reports && report.contains("duplicates=240"),
            "{relay}: {report}"
        );
    }
}

#[test]
fn a_plain_transport_stream_crosses_a_lossy_link_and_comes_back_plain() {
    let mut stream = crate::common::bytes(188 * (7 * 300 + 2), 1);
    stream.iter_mut().step_by(188).for_each(|byte| *byte = 0x47);
    for (protect, scheme) in
        [("--columns 5 --rows 5", "smpte2022-1"), ("--block-packets 50 --repair 40%", "raptorq")]
    {
        let desk = Desk::new();
        let link = free_ports(LOCALHOST);
        let ([output, _], report) =
            through(&format!("repair --scheme {scheme} --plain --latency 50000"), |repairer| {
                let lossy = LossyLink::new(link, repairer, &repairable_losses(200));
                let input = free_ports(LOCALHOST);
                let line =
                    format!("rtp protect --scheme {scheme} {protect} --listen {input} --to {link}");
                let protect = Background::listening(desk.process(&line));
                // The sender is started again halfway, and so has another port.
                for half in stream.chunks(188 * 7 * 200) {
                    send_paced(&Vec::from_iter(half.chunks(1472).map(<[u8]>::to_vec)), input);
                }
                protect.signal("TERM");
                lossy.stop();
            });
        assert!(
            output[..300].iter().all(|datagram| datagram.len() == 1316)
                && output.concat() == stream,
            "{report}"
        );
    }
}

#[test]
fn repair_follows_raptorq_by_default_by_flags_or_by_the_printed_sdp() {
    let padded = "--pad-to-kmax --symbol-size 512 --payload-id A";
    for (sending, receiving) in [
        ("--block-packets 7 --repair 7", "--scheme raptorq".into()),
        ("--block-packets 3000 --repair 50%", "--scheme raptorq".into()),
        (&format!("--block-packets 40 --repair 40 {padded}"), "--sdp stream.sdp".into()),
        (
            &format!("--block-packets 40 --repair 40 {padded} --kmax 200"),
            format!("--scheme raptorq {padded} --kmax 200"),
        ),
    ] {
        let desk = Desk::new();
        let [input, link, repairer, output] = [LOCALHOST; 4].map(free_ports);
        let media = rtp_stream(65_400, 300);
        let lost = repairable_losses(300);
        let sink = Tap::sink(output);
        let lossy = LossyLink::new(link, repairer, &lost);
        let line = format!(
            "rtp protect --scheme raptorq {sending} --listen {input} --to {link} --print-sdp >stream.sdp"
        );
        let protect = Background::listening(desk.process_after(":", &line));
        let line =
            format!("rtp repair {receiving} --listen {repairer} --to {output} --latency 50000");
        let repair = Background::listening(desk.process(&line));
        send_paced(&media, input);
        protect.signal("TERM");
        assert!(lossy.stop()[0] == media, "media passes unchanged");
        let (_, report) = repair.signal("TERM");
        assert!(sink.stop() == media && report.contains("malformed=0"), "{sending}: {report}");
    }
}

#[test]
fn addresses_are_required_and_checked() {
    let desk = Desk::new();
    for (flags, message) in [
        ("repair --listen 127.0.0.1:5000", "--to"),
        ("repair --to 127.0.0.1:5000", "--listen"),
        ("repair --listen 5000 --to 127.0.0.1:6000", "address and a port"),
        ("repair --listen 127.0.0.1:65533 --to 127.0.0.1:6000", "65531"),
        ("repair --listen 127.0.0.1:5000 --to 127.0.0.1:5002", "its own port"),
        ("protect --listen 127.0.0.1:5000 --to 127.0.0.1:6000 --columns 5", "--rows"),
        ("protect --listen 127.0.0.1:5000 --to 127.0.0.1:6000 --repair 5", "--scheme raptorq"),
        (
            "protect --listen 127.0.0.1:5000 --to 127.0.0.1:6000 --scheme raptorq --rows 5",
            "--scheme smpte2022-1",
        ),
        (
            "protect --listen 127.0.0.1:5000 --to 127.0.0.1:6000 --scheme raptorq --block-packets 0",
            "packets in a block",
        ),
        (
            "repair --listen 127.0.0.1:5000 --to 127.0.0.1:6000 --scheme raptorq --pad-to-kmax",
            "--kmax",
        ),
        (
            "repair --listen 127.0.0.1:5000 --to 127.0.0.1:6000 --source 127.0.0.1 --source 127.0.0.2",
            "once for each",
        ),
        ("protect --listen 127.0.0.1:5000 --to 127.0.0.1:6000 --columns 0 --rows 5", "columns (L)"),
    ] {
        desk.expect(&format!("rtp {flags}"), 2, message);
    }
    let taken = UdpSocket::bind(free_ports(LOCALHOST)).unwrap();
    desk.expect(
        &format!(
            "rtp repair --listen {} --to {}",
            taken.local_addr().unwrap(),
            free_ports(LOCALHOST)
        ),
        1,
        "cannot listen",
    );
}
