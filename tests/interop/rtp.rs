//! SMPTE 2022-1 with FFmpeg and GStreamer at the other end.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use crate::common::Desk;
use crate::net::{
    Background, LOCALHOST, LossyLink, Tap, free_ports, repairable_losses, rtp_stream, send_paced,
    shifted, wait_until,
};
use crate::{program, run};

/// Six seconds of real video and sound.
pub(crate) fn desk_with_movie() -> Desk {
    let desk = Desk::new();
    run(
        &desk,
        "ffmpeg -v error -f lavfi -i testsrc2=size=320x240:rate=25 -f lavfi -i sine -t 6 -c:v mpeg2video -b:v 1500k -c:a mp2 movie.ts",
    );
    desk
}

/// Repairs what `sender` sends to the address that it is given, and returns the stream.
fn repair_from(desk: &Desk, sender: impl Fn(SocketAddr) -> String) -> Vec<Vec<u8>> {
    let [link, repairer, output] = [LOCALHOST; 3].map(free_ports);
    let lost = repairable_losses(500);
    let sink = Tap::sink(output);
    let lossy = LossyLink::new(link, repairer, &lost);
    let repair = Background::listening(
        desk.process(&format!("rtp repair --listen {repairer} --to {output} --latency 3000")),
    );
    run(desk, &sender(link));
    let [sent, columns, rows] = lossy.stop();
    assert!(
        sent.len() > 550 && columns.len() > 100 && rows.len() > 100,
        "{} {} {}",
        sent.len(),
        columns.len(),
        rows.len()
    );
    let (_, report) = repair.signal("TERM");
    assert!(
        report.contains("lost=0 late=0 malformed=0") && report.contains("matrix=5x5"),
        "{report}"
    );
    let repaired = sink.stop();
    assert!(repaired == sent, "{report}");
    repaired
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpeg_protects_and_we_repair() {
    let desk = desk_with_movie();
    let repaired = repair_from(&desk, |to| {
        format!(
            "ffmpeg -v error -readrate 3 -i movie.ts -c copy -f rtp_mpegts -fec prompeg=l=5:d=5 rtp://{to}"
        )
    });
    desk.write(
        "repaired.ts",
        &repaired.iter().flat_map(|packet| &packet[12..]).copied().collect::<Vec<_>>(),
    );
    run(&desk, "ffmpeg -v error -xerror -i repaired.ts -t 5 -f null -");
}

pub(crate) fn udp_sink(to: SocketAddr) -> String {
    format!("udpsink host={} port={} sync=false async=false", to.ip(), to.port())
}

/// Waits until GStreamer listens on these ports above `media`, and has had time to start playing.
pub(crate) fn wait_for_ports(media: SocketAddr, ports: &[u16]) {
    let is_bound = |port| {
        let sockets = std::fs::read_to_string("/proc/net/udp").unwrap();
        ["0100007F", "00000000"]
            .iter()
            .any(|ip| sockets.contains(&format!("{ip}:{:04X} ", media.port() + port)))
    };
    wait_until(|| ports.iter().all(is_bound));
    std::thread::sleep(std::time::Duration::from_millis(500));
}

#[test]
#[ignore = "needs GStreamer and ffmpeg"]
fn gstreamer_protects_and_we_repair() {
    repair_from(&desk_with_movie(), |to| {
        format!(
            "gst-launch-1.0 -q filesrc location=movie.ts blocksize=1316 ! video/mpegts,systemstream=true,packetsize=188 \
             ! identity sleep-time=1000 ! rtpmp2tpay ssrc=0 seqnum-offset=65500 ! rtpst2022-1-fecenc name=fec columns=5 rows=5 pt=96 \
             ! {} fec.fec_0 ! {} fec.fec_1 ! {}",
            udp_sink(to),
            udp_sink(shifted(to, 2)),
            udp_sink(shifted(to, 4)),
        )
    });
}

#[test]
#[ignore = "needs GStreamer"]
fn we_protect_and_gstreamer_repairs() {
    for (flags, lost) in
        [("", repairable_losses(600)), ("--staggered --columns-only", (203..208).collect())]
    {
        let desk = Desk::new();
        let [input, link, peer, output] = [LOCALHOST; 4].map(free_ports);
        let sink = Tap::sink(output);
        let lossy = LossyLink::new(link, peer, &lost);
        let source = |port, caps| {
            format!(
                "udpsrc address=127.0.0.1 port={} buffer-size=4000000 caps=application/x-rtp,{caps}",
                peer.port() + port
            )
        };
        let pipeline = format!(
            "gst-launch-1.0 -q rtpst2022-1-fecdec name=fec size-time=20000000000 ! {} {} ! fec.sink {} ! fec.fec_0 {} ! fec.fec_1",
            udp_sink(output),
            source(0, "media=video,clock-rate=90000,encoding-name=MP2T,payload=33"),
            source(2, "payload=96"),
            source(4, "payload=96"),
        );
        let gstreamer = Background::start(program(&desk, &pipeline));
        wait_for_ports(peer, &[0, 2, 4]);

        let protect = Background::listening(desk.process(&format!(
            "rtp protect --listen {input} --to {link} --columns 5 --rows 5 {flags}"
        )));
        let media = rtp_stream(65_000, 700);
        send_paced(&media, input);
        protect.signal("TERM");
        lossy.stop();
        std::thread::sleep(std::time::Duration::from_millis(500));
        drop(gstreamer);
        // Its decoder leaves ordering to a jitter buffer.
        let repaired: BTreeSet<_> = sink.stop().into_iter().collect();
        let absent: Vec<_> =
            (0..media.len()).filter(|&index| !repaired.contains(&media[index])).collect();
        assert!(absent.is_empty() && repaired.len() == media.len(), "{flags}: {absent:?}");
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_finds_no_fault_with_the_metrics() {
    for flags in [
        "protect --columns 5 --rows 5",
        "protect --scheme raptorq",
        "repair",
        "repair --scheme raptorq",
    ] {
        let desk = Desk::new();
        let [input, output, server] = [LOCALHOST; 3].map(free_ports);
        let line = format!("rtp {flags} --listen {input} --to {output} --metrics {server}");
        let _relay = Background::listening(desk.process(&line));
        let response = crate::net::http_get(server, "/metrics");
        let (_, page) = response.split_once("\r\n\r\n").unwrap();
        assert!(page.contains("fecund_rtp_dropped_total"));
        let mut promtool = assert_cmd::Command::from_std(program(&desk, "promtool check metrics"));
        promtool.write_stdin(page).assert().success();
    }
}
