//! FLUTE over links that misbehave, each in network namespaces of its own.

use std::process::Command;
use std::time::Duration;

use crate::common::{Desk, PROGRAM};
use crate::multicast::{GROUPS, is_in_namespace};
use crate::net::{Background, wait_until};
use crate::{program, run};

fn receive(desk: &Desk, flags: &str) -> Background {
    Background::listening(desk.process(&format!("receive --timeout 50 {flags}")))
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn a_sender_waits_for_a_link_that_goes_down_and_names_an_mtu_that_is_too_small() {
    if !is_in_namespace() {
        return;
    }
    let desk = Desk::with_data(1_000_000);
    let group = GROUPS[0];
    let receiver = receive(&desk, &format!("--listen {group} --dir in --until-complete"));
    run(&desk, "ip link set near mtu 1400");
    let mut sender = Background::start(
        desk.process(&format!("send data --to {group} --rate 8M --interface near")),
    );
    assert!(sender.next_line().contains(
        "MTU of 1400, so each is split and is lost with any of its parts; give --symbol-size 1324"
    ));
    std::thread::sleep(Duration::from_millis(100));
    run(&desk, "ip link set near down");
    assert!(sender.next_line().contains("waiting for the link"));
    run(&desk, "ip link set near up");
    let (status, errors) = sender.wait();
    assert!(status.success() && errors.contains("the link is back"), "{errors}");
    assert!(receiver.wait().0.success() && desk.holds("in/data", &desk.read("data")));

    let line = format!("send data --to {group} --interface near --symbol-size 1324");
    assert_eq!(Background::start(desk.process(&line)).wait().1, "");
    desk.expect("send data --to 198.51.100.1:5000", 1, "check the address and the routes");
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn a_broadcast_address_works() {
    if is_in_namespace() {
        let desk = Desk::with_data(1000);
        let receiver = receive(&desk, "--listen 0.0.0.0:5000 --dir in --count 1");
        desk.ok("send data --to 192.0.2.255:5000");
        assert!(receiver.wait().0.success());
    }
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn a_receiver_hears_only_its_own_group_interface_and_source() {
    if !is_in_namespace() {
        return;
    }
    let desk = Desk::with_data(1000);
    for line in [
        "link add second type veth peer name its_peer",
        "address add 198.51.100.1/24 dev second",
        "address add 2001:db8:1::1/64 dev second nodad",
        "link set second up",
        "link set its_peer up",
    ] {
        run(&desk, &format!("ip {line}"));
    }
    for (group, other_group, any, source, other_source) in [
        (GROUPS[0], "239.1.2.4:5000", "0.0.0.0:5000", "192.0.2.1", "192.0.2.9"),
        (GROUPS[1], "[ff3e::1235]:5000", "[::]:5000", "2001:db8::1", "2001:db8::9"),
    ] {
        let deaf = [
            format!("{group} --interface second"),
            format!("{other_group} --interface near"),
            format!("{group} --interface near --source {other_source}"),
        ];
        let deaf = deaf.map(|flags| receive(&desk, &format!("--dir deaf --listen {flags}")));
        let hearing = receive(
            &desk,
            &format!("--dir in --count 1 --listen {group} --interface near --source {source}"),
        );
        desk.ok(&format!("send data --to {group} --interface near"));
        assert!(hearing.wait().0.success());
        assert!(
            deaf.map(|receiver| receiver.signal("TERM").1)
                .iter()
                .all(|errors| errors.contains("no packet")),
            "{group}"
        );

        // Nor does a group that another socket has joined reach one that listens on every address.
        let _member = receive(
            &desk,
            &format!("--dir member --listen {} --interface near", group.replace("5000", "5002")),
        );
        let unicast = receive(&desk, &format!("--dir deaf --listen {any}"));
        desk.ok(&format!("send data --to {group} --interface near"));
        assert!(unicast.signal("TERM").1.contains("no packet"), "{any}");
    }
}

#[test]
#[ignore = "needs root, unshare and mount"]
fn a_full_disk_is_named_and_a_later_round_makes_up_for_it() {
    if !is_in_namespace() {
        return;
    }
    let desk = Desk::with_data(600_000);
    let group = GROUPS[0];
    run(&desk, "mkdir in");
    run(&desk, "mount -t tmpfs -o size=1m tmpfs in");
    desk.write("in/ballast", &[1; 800_000]);
    let mut receiver = receive(&desk, &format!("--listen {group} --dir in --count 1"));
    let _carousel =
        Background::start(desk.process(&format!("send data --to {group} --rate 50M --carousel")));
    assert!(receiver.next_line().contains("make room"));
    run(&desk, "rm in/ballast");
    assert!(receiver.wait().0.success() && desk.holds("in/data", &desk.read("data")));
    run(&desk, "umount in");
}

/// Moves the link's far end into a second namespace, which lasts as long as the result.
struct FarHost(std::process::Child);

impl FarHost {
    fn new(desk: &Desk) -> Self {
        let host = Self(program(desk, "unshare --net sleep 120").spawn().unwrap());
        let namespace =
            |process: &str| std::fs::read_link(format!("/proc/{process}/ns/net")).unwrap();
        wait_until(|| namespace(&host.0.id().to_string()) != namespace("self"));
        run(desk, &format!("ip link set far netns {}", host.0.id()));
        host.run(desk, "ip address add 192.0.2.2/24 dev far");
        host.run(desk, "ip link set far up");
        host
    }

    fn command(&self, desk: &Desk, line: &str) -> Command {
        program(desk, &format!("nsenter --target {} --net {line}", self.0.id()))
    }

    fn run(&self, desk: &Desk, line: &str) -> String {
        let output = self.command(desk, line).output().unwrap();
        assert!(output.status.success(), "{line}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }
}

impl Drop for FarHost {
    fn drop(&mut self) {
        _ = (self.0.kill(), self.0.wait());
    }
}

#[test]
#[ignore = "needs root, unshare, nsenter and ip"]
fn a_link_without_arp_works_with_a_fixed_neighbour() {
    if !is_in_namespace() {
        return;
    }
    let desk = Desk::with_data(100_000);
    let far = FarHost::new(&desk);
    far.run(&desk, "ip link set far address 02:00:00:00:00:02 arp off");
    let line =
        format!("{PROGRAM} receive --listen 192.0.2.2:4001 --dir in --until-complete --timeout 50");
    let receiver = Background::listening(far.command(&desk, &line));
    run(&desk, "ip neighbour replace 192.0.2.2 lladdr 02:00:00:00:00:02 dev near nud permanent");
    desk.ok("send data --to 192.0.2.2:4001");
    assert!(receiver.wait().0.success() && desk.holds("in/data", &desk.read("data")));
}

/// A seeded relay beside the sender loses the datagrams, and passes the rest to the group.
#[test]
#[ignore = "needs root, FFmpeg, unshare, nsenter and ip"]
fn live_hls_crosses_multicast_at_ten_percent_loss() {
    if !is_in_namespace() {
        return;
    }
    let desk = Desk::new();
    let group = GROUPS[0];
    let far = FarHost::new(&desk);
    let line = format!(
        "{PROGRAM} receive --listen {group} --interface far --source 192.0.2.1 --dir edge --force --until-complete --timeout 55"
    );
    let receiver = Background::listening(far.command(&desk, &line));
    let inlet = crate::net::free_ports(crate::net::LOCALHOST);
    let mut random = fastrand::Rng::with_seed(1);
    let link =
        crate::net::Tap::relay(inlet, Some(group.parse().unwrap()), move |_| random.f64() >= 0.1);
    run(&desk, "mkdir live");
    let sender = Background::listening(
        desk.process(&format!("send --watch live --to {inlet} --rate 20M --expect-loss 10%")),
    );
    run(
        &desk,
        "ffmpeg -v error -re -f lavfi -i testsrc2=size=640x360:rate=25:duration=8 -c:v libx264 -preset ultrafast -g 25 -f hls -hls_time 1 -hls_list_size 0 live/index.m3u8",
    );
    wait_until(|| desk.holds("edge/index.m3u8", &desk.read("live/index.m3u8")));
    assert!(sender.signal("TERM").0.success());
    let (status, errors) = receiver.wait();
    assert!(status.success() && link.stop().len() > 500, "{errors}");

    let [sent, received] = ["live", "edge"].map(|folder| {
        run(
            &desk,
            &format!("ffmpeg -v error -xerror -i {folder}/index.m3u8 -f framemd5 {folder}.md5"),
        );
        String::from_utf8(desk.read(&format!("{folder}.md5"))).unwrap()
    });
    assert!(
        sent == received && received.lines().filter(|line| !line.starts_with('#')).count() == 200
    );
}
