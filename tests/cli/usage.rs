//! Help, `info`, and wrong usage.

use crate::common::Desk;

#[test]
fn info_names_the_kernels_and_schemes() {
    let desk = Desk::new();
    let info = desk.json("info --json");
    assert_eq!(info["kernel"], info["kernels"][0]);
    assert_eq!(info["schemes"].as_array().unwrap().len(), fecund::Scheme::ALL.len());
    for kernel in info["kernels"].as_array().unwrap() {
        assert_eq!(
            &desk.json(&format!("info --json --kernel {}", kernel.as_str().unwrap()))["kernel"],
            kernel
        );
    }
    assert!(desk.ok("info").contains("56403"));
}

#[test]
fn every_command_has_help() {
    for (command, word) in [
        ("", "Exit status"),
        ("roundtrip", "--loss"),
        ("encode", "--expect-loss"),
        ("lose", "--burst"),
        ("decode", "--force"),
        ("inspect", "--json"),
        ("block encode", "--first-repair"),
        ("block decode", "--block-symbols"),
        ("info", "--kernel"),
    ] {
        assert!(Desk::new().ok(&format!("{command} --help")).contains(word), "{command}");
    }
}

#[test]
fn wrong_usage_exits_2_and_names_the_flag() {
    let desk = Desk::with_data(1000);
    for (flags, message) in [
        ("--scheme turbo", "raptorq"),
        ("--kernel mmx", "portable"),
        ("--threads 99999", "threads"),
        ("--symbol-size 0", "symbol size"),
        ("--symbol-size 65536", "symbol size"),
        ("--block-symbols 0", "source symbols"),
        ("--block-symbols 56404", "source symbols"),
        ("--repair lots", "--repair"),
        ("--repair nan%", "--repair"),
        ("--repair 99999999", "repair symbols"),
        ("--repair 5 --expect-loss 1%", "cannot be used with"),
        ("--expect-loss 10", "percentage"),
        ("--expect-loss 100%", "expected loss"),
        ("--mean-burst 0.5", "--mean-burst"),
        ("--mean-burst nan", "--mean-burst"),
        ("--failure-rate 0", "--failure-rate"),
        ("--failure-rate 100%", "--failure-rate"),
        ("--repair 5 --mean-burst 3", "cannot be used with"),
        ("--repair 5 --failure-rate 1%", "cannot be used with"),
        ("--scheme smpte2022-1 --mean-burst 3", "in such bursts"),
        ("--first-repair 4294967295", "repair"),
        ("--layers 1,2", "--layers is not a flag of raptorq"),
        ("--symbol-size 10 --alignment 4", "alignment"),
        ("--sub-blocks 1,2", "takes one"),
    ] {
        desk.expect(&format!("encode data -o out {flags}"), 2, message);
    }
    desk.expect("lose data -o out --loss 101%", 2, "--loss");
    desk.expect("lose data -o out --loss 5% --burst 0", 2, "burst");
    desk.expect("decode - - -o out", 2, "only once");
    assert_eq!(desk.names(), ["data"]);
}

#[test]
fn every_command_warns_of_repair_that_makes_up_for_only_one_loss() {
    let desk = Desk::with_data(20_000);
    for (command, flags, n1) in [
        ("encode data -o packets --force", "--scheme ldpc-staircase", 3),
        ("roundtrip data --loss 0%", "--scheme gldpc", 5),
        ("simulate --block-symbols 20 --trials 2", "--scheme ldpc-triangle --n1 7", 7),
        ("block encode", "--scheme ff-ldgm --n1 7", 7),
    ] {
        for repair in [n1, n1 + 1] {
            let mut command = desk.command(&format!("{command} {flags} --repair {repair}"));
            let said =
                crate::common::stderr(command.write_stdin(desk.read("data")).assert().success());
            assert_eq!(said.contains("can repair only one loss"), repair == n1, "{flags}: {said}");
        }
    }
}
