//! `send` and `receive`, as real processes on loopback.

use std::net::{IpAddr, Ipv6Addr, SocketAddr, UdpSocket};

use crate::common::{Desk, bytes};
use crate::net::{Background, LOCALHOST, Tap, free_ports, send_paced};

/// A receiver behind a seeded lossy relay, and the address to send to.
pub(crate) fn receiver(
    desk: &Desk,
    ip: IpAddr,
    loss: f64,
    flags: &str,
) -> (Background, Tap, SocketAddr) {
    let [link, own] = [ip; 2].map(free_ports);
    let mut random = fastrand::Rng::with_seed(1);
    let receiver =
        Background::listening(desk.process(&format!("receive --listen {own} --dir in {flags}")));
    (receiver, Tap::relay(link, Some(own), move |_| random.f64() >= loss), link)
}

pub(crate) fn received_names(desk: &Desk) -> Vec<String> {
    std::fs::read_dir(desk.path("in"))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect()
}

#[test]
fn each_code_delivers_files_across_a_lossy_link() {
    let odd_name = "\"q\" & 'r' 100%20 ünï 数据.bin";
    let ipv6 =
        UdpSocket::bind((Ipv6Addr::LOCALHOST, 0)).map_or(LOCALHOST, |_| Ipv6Addr::LOCALHOST.into());
    for (ip, flags) in [
        (ipv6, "raptorq"),
        (LOCALHOST, "ldpc-staircase --gzip"),
        (LOCALHOST, "ldpc-triangle --oti-in-fdt-only"),
        (LOCALHOST, "rs-vandermonde"),
        (LOCALHOST, "raptor --profile 3gpp"),
    ] {
        let desk = Desk::with_data(1_000_000);
        desk.write(odd_name, &bytes(3000, 1));
        desk.write("empty", b"");
        let (receiver, relay, link) = receiver(&desk, ip, 0.1, "--count 3 --timeout 50");
        desk.command(&format!(
            "send --to {link} --rate 20M --expect-loss 20% --scheme {flags} data empty"
        ))
        .arg(odd_name)
        .assert()
        .success();
        let (status, errors) = receiver.wait();
        assert!(status.success(), "{flags}: {errors}");
        assert!(
            ["data", "empty", odd_name]
                .iter()
                .all(|name| desk.read(&format!("in/{name}")) == desk.read(name))
        );
        assert_eq!(received_names(&desk).len(), 3);
        assert!(relay.stop().iter().all(|datagram| datagram.len() <= 1452));
    }
}

#[test]
fn a_receiver_joins_a_carousel_late_and_two_senders_add_up() {
    let desk = Desk::with_data(300_000);
    let address = free_ports(LOCALHOST);
    let carousel = Background::start(desk.process(&format!(
        "send data --to {address} --rate 10M --carousel --rounds 200 --repair 0"
    )));
    std::thread::sleep(std::time::Duration::from_millis(500));
    desk.ok(&format!("receive --listen {address} --dir in --count 1 --timeout 50"));
    drop(carousel);
    assert!(desk.read("in/data") == desk.read("data"));

    let (receiver, _relay, link) =
        receiver(&desk, LOCALHOST, 0.35, "--count 1 --timeout 50 --force");
    for first in [0, 1_000_000] {
        desk.ok(&format!("send data --to {link} --rate 20M --repair 0 --first-repair {first}"));
    }
    assert!(receiver.wait().0.success());
}

#[test]
fn the_timeout_says_what_is_missing_and_leaves_no_partial_file() {
    let desk = Desk::with_data(200_000);
    desk.write("small", b"complete");
    let (receiver, _relay, link) = receiver(&desk, LOCALHOST, 0.4, "--count 2 --timeout 3");
    desk.ok(&format!("send data small --to {link} --rate 20M --repair 20"));
    let (status, errors) = receiver.wait();
    assert!(
        status.code() == Some(3)
            && errors.contains("1 of 2")
            && errors.contains("missing file:///data")
            && errors.contains("block 0"),
        "{errors}"
    );
    assert_eq!(received_names(&desk), ["small"]);
    desk.expect(
        &format!("receive --listen {} --dir in --timeout 0.1", free_ports(LOCALHOST)),
        3,
        "no packet",
    );
}

#[test]
fn names_neither_overwrite_nor_escape() {
    let desk = Desk::with_data(1000);
    std::fs::create_dir_all(desk.path("in")).unwrap();
    desk.write("in/data", b"precious");
    std::os::unix::fs::symlink(desk.path(""), desk.path("in/link")).unwrap();
    let (receiver, _relay, link) = receiver(&desk, LOCALHOST, 0.0, "--count 3 --timeout 50");

    let mut sender = fecund::flute::Sender::new(&fecund::Engine::new(), 0);
    for name in ["XX/escaped", "link/escaped", "data", "deep/er/file"] {
        sender
            .add(
                name,
                std::io::Cursor::new(b"new"),
                fecund::Oti::builder(fecund::Scheme::RaptorQ, 0),
            )
            .unwrap();
    }
    let mut datagrams = Vec::new();
    let tamper = |datagram: &[u8]| {
        let mut datagram = datagram.to_vec();
        datagram
            .windows(5)
            .position(|window| window == b"//XX/")
            .into_iter()
            .for_each(|at| datagram[at + 2..at + 4].copy_from_slice(b".."));
        datagrams.push(datagram);
        Ok(())
    };
    sender.send_round(tamper).unwrap();
    send_paced(&datagrams, link);

    let (status, errors) = receiver.wait();
    assert!(
        status.code() == Some(1)
            && errors.contains("refused file:///../escaped")
            && errors.contains("--force"),
        "{errors}"
    );
    assert_eq!(
        (desk.read("in/data"), desk.read("in/deep/er/file")),
        (b"precious".into(), b"new".into())
    );
    assert_eq!(desk.names(), ["data", "in"]);
}

#[test]
fn a_refused_file_fails_the_receiver() {
    let desk = Desk::with_data(1000);
    desk.write("large", &vec![0; 2 << 20]);
    let (mut receiver, _relay, link) =
        receiver(&desk, LOCALHOST, 0.0, "--max-decompressed-mib 1 --timeout 50");
    desk.ok(&format!("send data large --to {link} --rate 20M --gzip"));
    assert!(receiver.next_line().contains("refused file:///large"));
    assert_eq!(receiver.signal("TERM").0.code(), Some(1));
    assert_eq!(received_names(&desk), ["data"]);
}

#[test]
fn bursts_at_a_high_rate_are_the_same_datagrams() {
    let desk = Desk::with_data(50_000);
    let [single, in_bursts] = ["20M", "10G"].map(|rate| {
        let address = free_ports(LOCALHOST);
        let sink = Tap::sink(address);
        desk.ok(&format!("send data --to {address} --rate {rate} --repair 5"));
        // An FDT's expiry moves with the clock, and each run has its own mark and instance IDs.
        let without_time = |mut datagram: Vec<u8>| {
            let at = datagram.windows(9).position(|window| window == b"Expires=\"");
            if let Some(at) = at {
                datagram[at + 9..at + 19].fill(0);
            }
            if datagram[12..16] == [0; 4] {
                datagram[16..20].fill(0);
            }
            let end_of_header = 4 * usize::from(datagram[2]);
            datagram[end_of_header - 4..end_of_header].fill(0);
            datagram
        };
        sink.stop().into_iter().map(without_time).collect::<Vec<_>>()
    });
    assert!(single.len() > 40 && single == in_bursts);

    // With no relay between them, the receiver gets whole bursts.
    let address = free_ports(LOCALHOST);
    let receiver = Background::listening(
        desk.process(&format!("receive --listen {address} --dir in --count 1 --timeout 50")),
    );
    desk.ok(&format!("send data --to {address} --rate 10G --repair 0"));
    let (status, errors) = receiver.wait();
    assert!(
        status.success() && errors.is_empty() && desk.read("in/data") == desk.read("data"),
        "{errors}"
    );
}

#[test]
fn sending_is_paced() {
    let desk = Desk::with_data(250_000);
    let address = free_ports(LOCALHOST);
    let _sink = Tap::sink(address);
    let start = std::time::Instant::now();
    desk.ok(&format!("send data --to {address} --rate 4M --repair 0"));
    assert!(start.elapsed().as_millis() >= 500, "two megabits went faster than four a second");
}

#[test]
fn wrong_usage_sends_nothing() {
    let desk = Desk::with_data(1000);
    let address = free_ports(LOCALHOST);
    let sink = Tap::sink(address);
    desk.expect("send data", 2, "--to");
    desk.expect("receive --dir in", 2, "--listen");
    for (flags, message) in [
        ("--rate fast", "--rate"),
        ("--scheme s-ldpc", "no standard OTI"),
        ("--symbol-size 65535", "datagram size"),
        ("./data", "two files"),
        ("-", "standard input needs a --name"),
        ("--profile 3gpp --scheme raptorq", "only --scheme raptor"),
        ("--profile 3gpp --tsi 70000", "65535"),
        ("--scheme no-code --repair 2", "no repair"),
        ("--base-url example.com", "base URL"),
        ("--scheme ldpc-staircase --first-repair 9", "endless"),
    ] {
        desk.expect(&format!("send data --to {address} {flags}"), 2, message);
    }
    desk.expect(&format!("send data absent --to {address}"), 1, "cannot open absent");
    assert!(sink.stop().is_empty());
}
