//! RaptorQ for RTP, with GStreamer's `raptorqenc` and `raptorqdec` at the other end.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use crate::common::Desk;
use crate::net::{Background, LOCALHOST, Tap, free_ports, rtp_stream, send_paced, shifted};
use crate::program;
use crate::rtp::{udp_sink, wait_for_ports};

/// Loses a tenth of the repair, and of the media packets from the 50th to before the 500th.
fn lossy_link(from: SocketAddr, to: SocketAddr) -> [Tap; 2] {
    [0, 2].map(|port| {
        let mut random = fastrand::Rng::with_seed(1 + u64::from(port));
        let keep = move |index| port == 0 && !(50..500).contains(&index) || random.f64() >= 0.1;
        Tap::relay(shifted(from, port), Some(shifted(to, port)), keep)
    })
}

#[test]
#[ignore = "needs GStreamer with its RaptorQ elements"]
fn gstreamer_protects_and_we_repair() {
    let desk = Desk::new();
    for size in [1408, 192] {
        let [input, link, repairer, output] = [LOCALHOST; 4].map(free_ports);
        let sink = Tap::sink(output);
        let lossy = lossy_link(link, repairer);
        let line = format!(
            "rtp repair --scheme raptorq --symbol-size {size} --listen {repairer} --to {output} --latency 5000"
        );
        let repair = Background::listening(desk.process(&line));
        let pipeline = format!(
            "gst-launch-1.0 -q udpsrc address=127.0.0.1 port={} buffer-size=4000000 caps=application/x-rtp,clock-rate=90000 \
             ! raptorqenc name=fec protected-packets=50 repair-packets=20 symbol-size={size} ! {} fec.fec_0 ! {}",
            input.port(),
            udp_sink(link),
            udp_sink(shifted(link, 2)),
        );
        let gstreamer = Background::start(program(&desk, &pipeline));
        let media = rtp_stream(65_300, 1000);
        wait_for_ports(input, &[0]);
        send_paced(&media, input);
        std::thread::sleep(std::time::Duration::from_millis(500));
        drop(gstreamer);
        _ = lossy.map(Tap::stop);
        let (_, report) = repair.signal("TERM");
        assert!(sink.stop() == media, "{report}");
        assert!(
            report.contains("malformed=0")
                && report.contains("block_packets=50")
                && !report.contains("recovered=0"),
            "{report}"
        );
    }
}

#[test]
#[ignore = "needs GStreamer with its RaptorQ elements"]
fn we_protect_and_gstreamer_repairs() {
    for size in [1408, 192] {
        let desk = Desk::new();
        let [input, link, peer, output] = [LOCALHOST; 4].map(free_ports);
        let sink = Tap::sink(output);
        let lossy = lossy_link(link, peer);
        let source = |port| {
            format!(
                "udpsrc address=127.0.0.1 port={} buffer-size=4000000 caps=application/x-rtp",
                peer.port() + port
            )
        };
        let pipeline = format!(
            "gst-launch-1.0 -q raptorqdec name=fec ! {} {},media=video,clock-rate=90000,encoding-name=MP2T,payload=33 ! fec.sink \
             {},raptor-scheme-id=(string)6,repair-window=(string)5000000,t=(string){size} ! fec.fec_0",
            udp_sink(output),
            source(0),
            source(2),
        );
        let gstreamer = Background::start(program(&desk, &pipeline));
        wait_for_ports(peer, &[0, 2]);
        let line = format!(
            "rtp protect --scheme raptorq --block-packets 50 --repair 40% --symbol-size {size} --listen {input} --to {link}"
        );
        let protect = Background::listening(desk.process(&line));
        let media = rtp_stream(65_300, 1200);
        send_paced(&media, input);
        protect.signal("TERM");
        _ = lossy.map(Tap::stop);
        std::thread::sleep(std::time::Duration::from_millis(500));
        drop(gstreamer);
        // Its decoder leaves ordering to a jitter buffer.
        let repaired: BTreeSet<_> = sink.stop().into_iter().collect();
        assert!(repaired == media.into_iter().collect(), "T = {size}: {} packets", repaired.len());
    }
}
