//! Multicast, in a network namespace that has no way out.

use std::process::Command;

use crate::common::Desk;
use crate::net::{Background, LOCALHOST, Tap, free_ports, rtp_stream, send_paced};

const INSIDE: &str = "FECUND_TEST_NAMESPACE";

/// Both ends of the link stay in the namespace, and multicast is routed onto it.
const SET_UP: &str = "ip link set lo up && ip link add near type veth peer name far \
    && ip address add 192.0.2.1/24 dev near && ip address add 2001:db8::1/64 dev near nodad \
    && ip link set near up && ip link set far up && ip route add 224.0.0.0/4 dev near \
    && ip -6 route add multicast ff3e::/16 dev near table local";

pub(crate) const GROUPS: [&str; 2] = ["239.1.2.3:5000", "[ff3e::1234]:5000"];

/// Runs the calling test again in a new namespace, and returns whether this is that run.
pub(crate) fn is_in_namespace() -> bool {
    if std::env::var_os(INSIDE).is_some() {
        return true;
    }
    let script = format!("{SET_UP} && exec \"$0\" --ignored --exact \"$1\"");
    let mut command = Command::new("unshare");
    command
        .args(["--net", "--mount", "sh", "-c", &script])
        .arg(std::env::current_exe().unwrap())
        .arg(std::thread::current().name().unwrap());
    let output = command.env(INSIDE, "1").output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && text.contains("1 passed"), "{text}");
    false
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn two_repairers_share_a_group() {
    for group in GROUPS.into_iter().take(if is_in_namespace() { 2 } else { 0 }) {
        let desk = Desk::new();
        let [input, outputs @ ..] = [LOCALHOST; 3].map(free_ports);
        let sinks = outputs.map(Tap::sink);
        let repairers = outputs.map(|output| {
            Background::listening(
                desk.process(&format!("rtp repair --listen {group} --to {output}")),
            )
        });
        let protect =
            Background::listening(desk.process(&format!(
                "rtp protect --listen {input} --to {group} --columns 5 --rows 4"
            )));
        let media = rtp_stream(0, 100);
        send_paced(&media, input);
        protect.signal("TERM");
        for (repairer, sink) in repairers.into_iter().zip(sinks) {
            let (_, report) = repairer.signal("TERM");
            assert!(report.contains("fec=45") && sink.stop() == media, "{group}: {report}");
        }
    }
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn both_relays_join_a_group_for_one_source() {
    if !is_in_namespace() {
        return;
    }
    let desk = Desk::new();
    let group = "232.1.2.3:5000";
    let media = rtp_stream(0, 100);
    crate::run(&desk, "ip address add 192.0.2.9/24 dev near");
    for relay in ["protect --columns 5 --rows 5", "repair"] {
        let output = free_ports(LOCALHOST);
        let line = format!(
            "rtp {relay} --listen {group} --source 192.0.2.9 --listen-interface near --to {output}"
        );
        let sink = Tap::sink(output);
        let relay = Background::listening(desk.process(&line));
        let [other, chosen] = [1, 9].map(|host| [192, 0, 2, host].into());
        let to = group.parse().unwrap();
        crate::net::send_in_turn(&[(other, to, &rtp_stream(7000, 100)), (chosen, to, &media)]);
        let (_, report) = relay.signal("TERM");
        assert!(
            sink.stop() == media && report.contains("foreign=0"),
            "the system filters: {report}"
        );
    }
}

/// Takes the place of the C library's `setsockopt`, to answer as an older kernel does.
const OLDER_KERNEL: &str = r#"
#include <errno.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int setsockopt(int socket, int level, int name, const void *value, socklen_t size) {
    if (level != SOL_SOCKET || name != SO_BINDTOIFINDEX) {
        return syscall(SYS_setsockopt, socket, level, name, value, size);
    }
    close(creat(MARK, 0600));
    errno = REFUSAL;
    return -1;
}
"#;

/// Linux lacks the option before 5.0, and wants a capability for it before 5.7.
#[test]
#[ignore = "needs root, unshare, ip and cc"]
fn an_ipv6_group_is_joined_on_a_kernel_that_will_not_bind_to_an_interface() {
    if !is_in_namespace() {
        return;
    }
    let desk = Desk::new();
    let group = GROUPS[1];
    let media = rtp_stream(0, 100);
    std::fs::write(desk.path("older.c"), OLDER_KERNEL).unwrap();
    for refusal in ["ENOPROTOOPT", "EPERM"] {
        let macros = format!("-DREFUSAL={refusal} -DMARK=\"{refusal}\"");
        crate::run(&desk, &format!("cc -shared -fPIC {macros} -o older.so older.c"));
        let [input, output] = [LOCALHOST; 2].map(free_ports);
        let sink = Tap::sink(output);
        let mut repair =
            desk.process(&format!("rtp repair --listen {group} --interface near --to {output}"));
        repair.env("LD_PRELOAD", desk.path("older.so"));
        let repair = Background::listening(repair);
        let protect =
            Background::listening(desk.process(&format!(
                "rtp protect --listen {input} --to {group} --columns 5 --rows 4"
            )));
        send_paced(&media, input);
        protect.signal("TERM");
        let (_, report) = repair.signal("TERM");
        assert!(desk.path(refusal).exists(), "the option was never asked for");
        assert!(sink.stop() == media, "{refusal}: {report}");
    }
}
