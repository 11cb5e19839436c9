//! Runs that are ended from outside.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};

use crate::common::{Desk, bytes, stderr};

/// An encoder that has made its temporary file and waits for more input.
fn at_work(desk: &Desk, shell: &str) -> Child {
    let mut child =
        desk.process_after(shell, "encode - -o out").stdin(Stdio::piped()).spawn().unwrap();
    // More than a pipe holds, so the program is at work when this returns.
    child.stdin.as_mut().unwrap().write_all(&bytes(2_000_000, 1)).unwrap();
    assert_eq!(desk.names().len(), 1);
    child
}

fn send(signal: i32, child: &Child) {
    let line = format!("kill -{signal} {}", child.id());
    assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
}

/// The signals that this process ignores, and so hands on as ignored.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:")).unwrap();
    u128::from_str_radix(mask.trim(), 16).unwrap() >> (signal - 1) & 1 == 1
}

#[test]
fn no_signal_leaves_a_file_behind() {
    let ending = (1..=8).chain([10, 11, 12, 14, 15, 16, 24, 25, 26, 27, 29, 30, 31, 35, 64]);
    for signal in ending.filter(|&signal| !is_ignored(signal)) {
        let desk = Desk::new();
        let mut child = at_work(&desk, "ulimit -c 0");
        let _input = child.stdin.take();
        send(signal, &child);
        let status = child.wait().unwrap();
        assert_eq!(status.signal().or(status.code().map(|code| code - 128)), Some(signal));
        assert!(desk.names().is_empty(), "signal {signal}");
    }
}

#[test]
fn a_signal_that_was_ignored_stays_ignored() {
    let desk = Desk::new();
    let mut child = at_work(&desk, "trap '' HUP INT TERM");
    for signal in [1, 2, 15, 28] {
        send(signal, &child);
    }
    std::thread::sleep(std::time::Duration::from_millis(200));
    assert!(child.wait().unwrap().success());
    assert_eq!(desk.names(), ["out"]);
}

#[test]
fn a_limit_on_file_size_is_an_error_and_leaves_nothing() {
    let desk = Desk::with_data(1_000_000);
    let command = desk.process_after("ulimit -f 100", "encode data -o out");
    assert!(
        stderr(assert_cmd::Command::from_std(command).assert().code(1)).contains("cannot write")
    );
    assert_eq!(desk.names(), ["data"]);
}
