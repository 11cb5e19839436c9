//! `roundtrip`, `encode`, `lose`, `decode` and `inspect`.

use crate::common::{Desk, bytes, scheme_flags, stderr};

#[test]
fn roundtrip_takes_any_size_and_scheme() {
    for length in [0, 1, 1279, 1281, 300_000] {
        let desk = Desk::with_data(length);
        for scheme in scheme_flags() {
            let report = desk.ok(&format!("roundtrip data --loss 0.2% {scheme}"));
            assert!(
                report.contains("identical") && report.contains(fecund::Kernel::best().name()),
                "{report}"
            );
        }
        assert!(
            desk.ok("roundtrip data --loss 60% --kernel portable --threads 1")
                .contains("portable, 1 thread")
        );
    }
    let desk = Desk::with_data(3_000_000);
    assert!(desk.ok("roundtrip data --block-symbols 5").contains("identical"));
    desk.expect("roundtrip data --repair 1% --loss 20%", 3, "lacking");
}

#[test]
fn a_file_survives_the_loss_it_was_encoded_for() {
    for length in [0, 1, 1000, 2_000_000] {
        let desk = Desk::with_data(length);
        desk.ok("encode data -o all.fec --expect-loss 30%");
        for seed in 1..=5 {
            desk.ok(&format!("lose all.fec -o some.fec --loss 30% --seed {seed} --force"));
            desk.assert_rebuilds("some.fec");
        }
        assert_eq!(desk.names(), ["all.fec", "copy", "data", "some.fec"]);
    }
}

#[test]
fn every_scheme_goes_through_a_packet_file() {
    let desk = Desk::with_data(500_000);
    for scheme in scheme_flags() {
        desk.ok(&format!("encode data -o all.fec --force {scheme}"));
        desk.ok("lose all.fec -o some.fec --loss 1% --force");
        assert!(desk.read("some.fec").len() < desk.read("all.fec").len());
        desk.assert_rebuilds("some.fec");
        assert!(scheme.contains(desk.json("inspect some.fec --json")["scheme"].as_str().unwrap()));
    }
}

#[test]
fn pipes_give_the_same_bytes_as_files_with_any_threads_and_kernel() {
    let desk = Desk::with_data(6_000_000);
    desk.ok("encode data -o all.fec");
    let packets = desk.pipe("encode - -o - --threads 1 --kernel portable", &desk.read("data"));
    assert!(packets == desk.read("all.fec"));
    let lossy = desk.pipe("lose - -o - --loss 5% --burst 10", &packets);
    assert!(lossy == desk.pipe("lose - -o - --loss 0.05 --burst 10", &packets));
    assert!(desk.pipe("decode - -o - --threads 3", &lossy) == desk.read("data"));
}

#[test]
fn repair_only_files_merge_and_strangers_are_reported() {
    let desk = Desk::with_data(1_280_000);
    desk.write("other", &bytes(1_280_000, 1));
    desk.ok("encode data -o a.fec --repair-only --repair 510");
    desk.ok("encode data -o b.fec --repair-only --repair 60% --first-repair 510");
    desk.ok("encode other -o other.fec --repair-only --repair 600 --first-repair 510");
    desk.expect("decode a.fec -o copy", 3, "block 0 lacks 490 symbols");
    desk.expect(
        "decode a.fec other.fec -o copy",
        3,
        "other.fec: ignored 600 packets of another file",
    );
    assert!(!desk.path("copy").exists());
    desk.expect("decode a.fec other.fec data b.fec -o copy", 0, "data: not a packet file");
    assert!(desk.read("copy") == desk.read("data"));
}

#[test]
fn inspect_says_what_each_block_has_and_lacks() {
    let desk = Desk::with_data(30_000);
    desk.ok("encode data -o all.fec --symbol-size 100 --block-symbols 100 --repair 2");
    let whole = desk.json("inspect all.fec --json");
    assert_eq!((&whole["length"], &whole["packets"]), (&30_000.into(), &306.into()));
    assert_eq!(whole["blake3"], blake3::hash(&desk.read("data")).to_string());

    let file = desk.read("all.fec");
    desk.write("cut.fec", &file[file.len() / 306 * 7 - 1..]);
    let cut = desk.json("inspect cut.fec --json");
    assert_eq!((&cut["decodable"], &cut["damaged_bytes"]), (&false.into(), &1.into()));
    let block = &cut["segments"][0]["blocks"][0];
    assert_eq!(
        ["count", "source_received", "repair_received", "lacking"]
            .map(|field| block[field].as_u64().unwrap()),
        [1, 97, 2, 1]
    );
    assert!(desk.ok("inspect cut.fec").contains("block 0 lacks 1 symbol"));
}

#[test]
fn a_file_that_is_not_a_packet_file_is_called_that() {
    let desk = Desk::with_data(5000);
    desk.write("empty", b"");
    for name in ["data", "empty"] {
        for command in ["decode {} -o out", "inspect {}", "lose {} -o out --loss 1%"] {
            desk.expect(&command.replace("{}", name), 1, &format!("{name}: not a packet file"));
        }
    }
    desk.expect("decode absent -o out", 1, "cannot open absent");
    desk.expect("encode . -o out", 1, "is a directory");
    assert_eq!(desk.names(), ["data", "empty"]);
}

#[test]
fn nothing_is_overwritten_without_force_or_by_a_failure() {
    let desk = Desk::with_data(100_000);
    desk.write("precious", b"keep me");
    desk.ok("encode data -o all.fec");
    desk.ok("lose all.fec -o few.fec --loss 90%");
    for command in ["encode data", "decode all.fec", "lose all.fec --loss 1%"] {
        desk.expect(&format!("{command} -o precious"), 1, "--force");
    }
    desk.expect("decode few.fec -o precious --force", 3, "lacks");
    assert_eq!(desk.read("precious"), b"keep me");
    desk.ok("decode all.fec -o all.fec --force --sync");
    assert!(desk.read("all.fec") == desk.read("data"));
    assert_eq!(desk.names(), ["all.fec", "data", "few.fec", "precious"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_leaves_nothing_behind() {
    let desk = Desk::with_data(1_000_000);
    desk.ok("encode data -o all.fec");
    desk.expect("decode all.fec -o /dev/full", 1, "No space left");
    // A limit on file size makes writes fail part way, as a full disk does.
    for command in ["decode all.fec", "encode data"] {
        let script = format!("trap '' XFSZ; ulimit -f 100; exec \"$0\" {command} -o out");
        let mut shell = assert_cmd::Command::new("sh");
        let outcome =
            shell.args(["-c", &script, crate::common::PROGRAM]).current_dir(desk.path("")).assert();
        assert!(stderr(outcome.code(1)).contains("cannot write out"));
        assert_eq!(desk.names(), ["all.fec", "data"]);
    }
}

#[test]
fn control_characters_in_a_name_reach_the_terminal_as_text() {
    let message = stderr(Desk::new().command("inspect").arg("a\x1b[2J\nb").assert().code(1));
    assert!(message.contains(r"a\u{1b}[2J\nb") && !message.contains('\x1b'), "{message}");
}
