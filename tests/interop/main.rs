//! Tests that need other programs, or root. `.ci/run` runs them with `-- --ignored`.

#![cfg(all(feature = "cli", target_os = "linux"))]

#[allow(dead_code)]
#[path = "../cli/common.rs"]
mod common;
#[allow(dead_code)]
#[path = "../cli/net.rs"]
mod net;
#[allow(dead_code)]
#[path = "../cli/origin.rs"]
mod origin;

mod bad_sector;
mod flute;
mod flute_links;
mod flute_live;
mod guide;
mod isal;
mod multicast;
mod rtp;
mod rtp_raptorq;
mod rtp_recipes;

/// A command line without quoting, to run in `desk`.
fn program(desk: &common::Desk, line: &str) -> std::process::Command {
    let mut words = line.split_whitespace();
    let mut command = std::process::Command::new(words.next().unwrap());
    command.args(words).current_dir(desk.path(""));
    command
}

#[track_caller]
fn run(desk: &common::Desk, line: &str) {
    let (status, errors) = net::Background::start(program(desk, line)).wait();
    assert!(status.success(), "{line}: {errors}");
}
