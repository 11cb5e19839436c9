//! The two relays, on loopback.

use std::net::{Ipv6Addr, UdpSocket};

use crate::common::Desk;
use crate::net::{
    Background, LOCALHOST, LossyLink, Tap, free_ports, repairable_losses, rtp_stream, send_paced,
    shifted,
};

#[test]
fn the_relays_repair_a_lossy_link_and_report_when_signalled() {
    let has_ipv6 = UdpSocket::bind((Ipv6Addr::LOCALHOST, 0)).is_ok();
    for (ip, signal) in [
        (LOCALHOST, "INT"),
        (if has_ipv6 { Ipv6Addr::LOCALHOST.into() } else { LOCALHOST }, "TERM"),
    ] {
        let (desk, [input, link, repairer, output]) = (Desk::new(), [ip; 4].map(free_ports));
        let (media, lost) =
            (rtp_stream(65_536_u32.wrapping_sub(35) as u16, 400), repairable_losses(400));
        let (sink, lossy) = (Tap::sink(output), LossyLink::new(link, repairer, &lost));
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
    let (desk, [input, output]) = (Desk::new(), [LOCALHOST; 2].map(free_ports));
    let (mut media, sink) = (rtp_stream(0, 10), Tap::sink(output));
    let mut repair = Background::listening(desk.process(&format!(
        "rtp repair --listen {input} --to {output} --latency 20 --report-every 1"
    )));
    media.remove(8);
    send_paced(&media, input);
    assert!((0..10).any(|_| repair.next_line().contains("received=9 recovered=0 lost=1")));
    assert!(sink.stop() == media);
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
