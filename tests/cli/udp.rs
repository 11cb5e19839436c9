//! `fecund udp protect` and `fecund udp repair`, on loopback.

use std::net::{IpAddr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use fecund::Engine;
use fecund::window::{Decoder, Encoder, Event, Format, Reception};

use crate::common::{Desk, bytes};
use crate::net::{
    Background, LOCALHOST, Tap, free_ports, http_get, send_paced, shifted, wait_until,
};

fn start(desk: &Desk, relay: &str, flags: &str, from: SocketAddr, to: SocketAddr) -> Background {
    let line = format!("udp {relay} {flags} --listen {from} --to {to} --json >{relay}.json");
    Background::listening(desk.process_after(":", &line))
}

/// Returns its last counters, and what it said.
fn stop(desk: &Desk, relay: &str, program: Background) -> (serde_json::Value, String) {
    let (status, said) = program.signal("TERM");
    assert!(status.success(), "{said}");
    (desk.json_lines(&format!("{relay}.json")).pop().unwrap(), said)
}

fn datagrams(seed: u64, count: u64) -> Vec<Vec<u8>> {
    (0..count).map(|index| bytes(20 + 37 * index as usize % 1300, 1000 * seed + index)).collect()
}

/// Loses these source packets.
fn link(from: SocketAddr, to: SocketAddr, lost: &'static [usize]) -> [Tap; 2] {
    [0, 2].map(|port| {
        let keep = move |index| port != 0 || !lost.contains(&index);
        Tap::relay(shifted(from, port), Some(shifted(to, port)), keep)
    })
}

fn sink(address: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind(address).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    socket
}

fn next_datagram(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = vec![0; 1 << 16];
    let length = socket.recv(&mut buffer).unwrap();
    buffer[..length].to_vec()
}

#[test]
fn losses_are_repaired_and_the_counters_are_json_and_metrics_and_in_the_manual() {
    let manual = include_str!("../../docs/udp.md");
    for order in ["", "--latency 60s"] {
        let desk = Desk::new();
        let [input, near, far, output, first, second] = [LOCALHOST; 6].map(free_ports);
        let sink = Tap::sink(output);
        let link = link(near, far, &[0, 30, 31, 32, 70, 100, 101]);
        let repair = start(
            &desk,
            "repair",
            &format!("--symbol-size 1400 {order} --metrics {second}"),
            far,
            output,
        );
        let flags = format!("--symbol-size 1400 --window 64 --repair 25% --metrics {first}");
        let protect = start(&desk, "protect", &flags, input, near);
        let mut sent = datagrams(0, 102);
        send_paced(&sent, input);

        // Only the repair that covers the pause can rebuild the last two.
        let metric = |server, name: &str| -> u64 {
            let page = http_get(server, "/metrics");
            let series = format!("fecund_udp_{name}_total{{");
            let line = page.lines().find(|line| line.starts_with(&series)).unwrap();
            line.rsplit(' ').next().unwrap().parse().unwrap()
        };
        wait_until(|| metric(second, "received") + metric(second, "recovered") == 102);
        wait_until(|| metric(first, "received") == 102);
        let reports = [stop(&desk, "protect", protect), stop(&desk, "repair", repair)];
        for (counters, said) in &reports {
            assert!(!said.contains("warning"), "{said}");
            for name in counters.as_object().unwrap().keys() {
                assert!(manual.contains(&format!("`{name}`")), "{name}");
            }
        }
        let counters = &reports[1].0;
        assert!(counters["recovered"].as_u64() >= Some(7) && counters["lost"] == 0, "{counters}");
        let mut arrived = sink.stop();
        if order.is_empty() {
            arrived.sort();
            sent.sort();
        }
        assert!(arrived == sent);
        for tap in link {
            tap.stop();
        }
    }
}

#[test]
fn what_protect_sends_is_as_rfc_8681_says() {
    let desk = Desk::new();
    let [input, output] = [LOCALHOST; 2].map(free_ports);
    let taps = [0, 2].map(|port| Tap::sink(shifted(output, port)));
    let protect = start(
        &desk,
        "protect",
        "--symbol-size 500 --window 40 --repair 10 --pause 60s",
        input,
        output,
    );
    let sent = datagrams(0, 40);
    send_paced(&sent, input);
    stop(&desk, "protect", protect);
    let [sources, repairs] = taps.map(Tap::stop);

    let mut esi = 0_u32;
    for (source, datagram) in sources.iter().zip(&sent) {
        assert!(*source == [datagram, &esi.to_be_bytes()[..]].concat());
        esi += (datagram.len() as u32 + 3).div_ceil(500);
    }
    assert_eq!((sources.len(), repairs.len()), (40, esi as usize / 4 + 10));
    let last = repairs.last().unwrap();
    assert_eq!(
        (last.len(), &last[2..4], &last[4..8]),
        (508, &[0xF0, 40][..], &(esi - 40).to_be_bytes()[..])
    );

    let mut decoder = Decoder::new(&Engine::new(), Format::new(500), Reception::default()).unwrap();
    for source in &sources[..39] {
        decoder.push_source(0, source, |_| {}).unwrap();
    }
    let mut rebuilt = Vec::new();
    for packet in &repairs {
        let report = |event: Event<'_>| {
            if let Event::Datagram(datagram) = event {
                rebuilt.push((datagram.flow, datagram.bytes.to_vec()));
            }
        };
        decoder.push_repair(packet, report).unwrap();
    }
    assert!(rebuilt == [(0, sent[39].clone())]);
}

#[test]
fn repair_takes_sparse_packets_of_several_symbols_from_another_sender() {
    let desk = Desk::new();
    let [input, output] = [LOCALHOST; 2].map(free_ports);
    let sink = sink(output);
    let repair = start(&desk, "repair", "--symbol-size 100 --latency 60s", input, output);
    let mut encoder = Encoder::new(&Engine::new(), Format::new(100), 20).unwrap();
    encoder.set_density(11).unwrap();
    encoder.set_symbols_per_packet(8).unwrap();
    let sent = [bytes(150, 1), bytes(250, 2), bytes(50, 3)];
    let sources = Vec::from_iter(sent.iter().map(|own| encoder.push(0, own).unwrap().to_vec()));
    send_paced(&[sources[0].clone(), sources[2].clone()], input);
    send_paced(&Vec::from_iter(encoder.repair(1).unwrap().map(Vec::from)), shifted(input, 2));
    assert!(sent.iter().all(|datagram| next_datagram(&sink) == *datagram));
    assert!(!stop(&desk, "repair", repair).1.contains("warning"));
}

#[test]
#[cfg(target_os = "linux")]
fn datagrams_of_every_length_are_carried() {
    let desk = Desk::new();
    let [input, middle, output] = [LOCALHOST; 3].map(free_ports);
    let sink = sink(output);
    let _repair = start(&desk, "repair", "", middle, output);
    let _protect = start(&desk, "protect", "--repair 2%", input, middle);
    for length in [0, 0, 1, 1397, 1398, 65_503, 0, 65_504, 65_507, 5] {
        let datagram = bytes(length, 1);
        send_paced(std::slice::from_ref(&datagram), input);
        assert!(next_datagram(&sink) == datagram, "{length}");
    }
}

#[test]
fn nothing_is_withheld_after_a_restart_of_either_end() {
    for (sending, receiving) in [("", ""), ("", "--latency 20"), ("--random-start", "--latency 20")]
    {
        let desk = Desk::new();
        let [input, middle, output] = [LOCALHOST; 3].map(free_ports);
        let sink = Tap::sink(output);
        let mut repair = start(&desk, "repair", receiving, middle, output);
        let mut sent = Vec::new();
        for life in 0..3 {
            if life == 2 {
                assert_eq!(stop(&desk, "repair", repair).0["restarts"], 1);
                repair = start(&desk, "repair", receiving, middle, output);
            }
            let protect = start(&desk, "protect", &format!("{sending} --pause 60s"), input, middle);
            let own = datagrams(life, 30);
            send_paced(&own, input);
            sent.extend(own);
            stop(&desk, "protect", protect);
        }
        stop(&desk, "repair", repair);
        let mut arrived = sink.stop();
        arrived.sort();
        sent.sort();
        assert!(arrived == sent, "{sending} {receiving}: {} arrived", arrived.len());
    }
}

#[test]
fn another_symbol_size_is_named_and_the_datagrams_still_pass() {
    for size in [500, 700, 1500] {
        let desk = Desk::new();
        let [input, middle, output] = [LOCALHOST; 3].map(free_ports);
        let sink = Tap::sink(output);
        let repair = start(&desk, "repair", &format!("--symbol-size {size}"), middle, output);
        let protect = start(&desk, "protect", "", input, middle);
        let sent = datagrams(0, 40);
        send_paced(&sent, input);
        stop(&desk, "protect", protect);
        let (_, said) = stop(&desk, "repair", repair);
        assert!(
            said.contains("--symbol-size 1400") && said.matches("warning").count() == 1,
            "{said}"
        );
        assert!(sink.stop() == sent, "{size}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn what_is_wrong_is_warned_of_once() {
    let mut cases = vec![
        (LOCALHOST, "repair", "", 100, "no repair arrives"),
        (LOCALHOST, "protect", "--window 4", 9000, "more symbols than the window"),
        (LOCALHOST, "protect", "--window 4", 65_507, "no room for the trailer"),
        (LOCALHOST, "protect", "--repair 1%", 100, "less than one repair symbol"),
    ];
    // Only over IPv6 can a datagram exceed the MTU of loopback.
    let ipv6 = IpAddr::from(Ipv6Addr::LOCALHOST);
    if UdpSocket::bind((ipv6, 0)).is_ok() {
        cases.push((ipv6, "protect", "--repair 2%", 65_500, "keep its datagrams to 65484 bytes"));
        cases.push((
            ipv6,
            "protect",
            "--symbol-size 65499",
            9,
            "give both ends --symbol-size 65480",
        ));
        cases.push((ipv6, "repair", "", 65_500, "keep its datagrams to 65488 bytes"));
    }
    for (ip, relay, flags, length, warning) in cases {
        let desk = Desk::new();
        let [input, output] = [ip; 2].map(free_ports);
        let program = start(&desk, relay, flags, input, output);
        send_paced(&[bytes(length, 1), bytes(length, 2)], input);
        let (_, said) = stop(&desk, relay, program);
        assert_eq!(said.matches(warning).count(), 1, "{warning}: {said}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn source_and_repair_packets_are_marked() {
    let desk = Desk::new();
    let [input, output] = [LOCALHOST; 2].map(free_ports);
    let readers = [0, 2].map(|port| crate::net::DscpReader::bind(shifted(output, port)));
    let _protect = start(&desk, "protect", "--dscp EF", input, output);
    send_paced(&datagrams(0, 1), input);
    assert_eq!(readers.map(|reader| reader.next_dscp()), [46; 2]);
}

#[test]
fn mistakes_exit_2_and_a_taken_port_exits_1() {
    let desk = Desk::new();
    let [input, output] = [LOCALHOST; 2].map(free_ports);
    for (flags, message) in [
        ("protect --symbol-size 0", "1 to 65499"),
        ("repair --symbol-size 65500", "1 to 65499"),
        ("protect --window 0", "window"),
        ("protect --window 4096", "4095"),
        ("protect --repair 401%", "at most 400%"),
        ("protect --repair 257", "at most 400%"),
        ("repair --ssrc 1", "--ssrc"),
    ] {
        desk.expect(&format!("udp {flags} --listen {input} --to {output}"), 2, message);
    }
    desk.expect(&format!("udp protect --listen {input} --to :65534"), 2, "at most 65533");
    desk.expect(&format!("udp repair --listen {input} --to {}", shifted(input, 2)), 2, "own port");
    let _taken = UdpSocket::bind(shifted(input, 2)).unwrap();
    desk.expect(&format!("udp repair --listen {input} --to {output}"), 1, "cannot listen");
}
