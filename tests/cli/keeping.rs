//! Packet files that are kept: checks, holes, salvage, and care for the inputs.

use crate::common::{Desk, bytes, scheme_flags, stderr};

fn zeroed(desk: &Desk, name: &str, hole: std::ops::Range<usize>) {
    let mut file = desk.read(name);
    file[hole].fill(0);
    desk.write("damaged.fec", &file);
}

/// The first number after some words.
#[track_caller]
fn number_after(text: &str, words: &str) -> usize {
    let rest = text.split_once(words).unwrap_or_else(|| panic!("{text}")).1;
    rest.split(|c: char| !c.is_ascii_digit()).next().unwrap().parse().unwrap()
}

#[test]
fn a_packet_file_of_a_packet_file_decodes_to_that_packet_file() {
    let desk = Desk::with_data(100);
    desk.ok("encode data");
    desk.ok("encode data.fec --symbol-size 1280");
    zeroed(&desk, "data.fec.fec", 0..1);
    assert!(desk.pipe("decode damaged.fec -o -", b"") == desk.read("data.fec"));
}

#[test]
fn verify_tells_the_damage_and_the_margin_and_writes_nothing() {
    let desk = Desk::with_data(1_280_000);
    let promise = number_after(&stderr(desk.run("encode data --repair 100").success()), "hole of ");
    let intact = desk.ok("verify data.fec");
    assert!(
        intact.contains("damage: none") && intact.contains("at most 100 more symbols"),
        "{intact}"
    );
    assert_eq!(number_after(&intact, "hole of about "), promise);

    let record = desk.read("data.fec").len() / 1100;
    zeroed(&desk, "data.fec", 10 * record..50 * record);
    let report = desk.json("verify damaged.fec --json");
    let fields = ["damaged_bytes", "missing_symbols", "spare_symbols", "longest_hole"];
    let figures = fields.map(|field| report[field].as_u64().unwrap() as usize);
    assert_eq!(figures, [40 * record, 40, 60, promise - 40 * record]);

    zeroed(&desk, "data.fec", 0..101 * record);
    desk.expect("verify damaged.fec", 3, "block 0 lacks 1 symbol");
    desk.ok("inspect damaged.fec");
    desk.ok("verify damaged.fec data.fec");
    assert_eq!(desk.names(), ["damaged.fec", "data", "data.fec"]);
}

#[test]
fn verify_fails_on_a_packet_that_only_the_digest_shows_to_be_wrong() {
    let desk = Desk::with_data(10);
    desk.ok("encode data --repair 0");
    let mut body = desk.read("data.fec");
    body.truncate(body.len() - 4);
    let first_of_data = body.len() - 64;
    body[first_of_data] ^= 1;
    desk.write("forged.fec", &[&body[..], &crc32fast::hash(&body).to_be_bytes()].concat());
    desk.expect("verify forged.fec", 3, "digest");
}

#[test]
fn a_large_file_survives_its_expected_burst_at_a_fair_price() {
    const HOLE: usize = 8 << 20;
    let desk = Desk::with_data(150_000_000);
    let summary = stderr(desk.run("encode data --expect-burst 8M").success());
    let file = desk.read("data.fec");
    let data = desk.read("data");
    assert!(number_after(&summary, "hole of ") >= HOLE && file.len() <= 202_500_000, "{summary}");
    // The ends, the first segment's step from source to repair, and the step to the second.
    for start in [0, 29_000_000, 38_000_000, file.len() - HOLE] {
        zeroed(&desk, "data.fec", start..start + HOLE);
        assert!(desk.pipe("decode damaged.fec -o -", b"") == data, "{start}");
    }
}

#[test]
fn every_scheme_says_what_hole_it_survives_and_does() {
    let desk = Desk::with_data(700_000);
    for (scheme, flags) in
        scheme_flags().flat_map(|own| [(own.clone(), ""), (own, "--expect-burst 200K")])
    {
        let summary = stderr(desk.run(&format!("encode data -f {scheme} {flags}")).success());
        let hole = number_after(&summary, "hole of ");
        assert!(flags.is_empty() || hole >= 200 << 10, "{scheme}: {summary}");
        // The repair starts at about byte 729,000.
        let start = (729_000 - hole.min(729_000) / 2).min(desk.read("data.fec").len() - hole);
        zeroed(&desk, "data.fec", start..start + hole);
        desk.assert_rebuilds("damaged.fec");
    }
}

#[test]
fn salvage_writes_what_is_left_and_lists_the_rest() {
    let desk = Desk::with_data(3 * 68_000);
    desk.ok("encode data --symbol-size 100 --block-symbols 4 --repair 0");
    let record = desk.read("data.fec").len() / (3 * 680);
    zeroed(&desk, "data.fec", 685 * record..685 * record + 1);
    desk.expect("decode damaged.fec", 3, "--salvage");
    let said = stderr(desk.run("decode damaged.fec --salvage -q").code(3));
    for line in
        ["gap: bytes 70000-70099", " verified: bytes 0-67999", "unverified: bytes 68000-203999"]
    {
        assert!(said.contains(line), "{said}");
    }
    let mut expected = desk.read("data");
    expected[70_000..70_100].fill(0);
    assert!(desk.holds("damaged", &expected));
    desk.assert_rebuilds("data.fec --salvage");
}

#[test]
fn a_code_that_falls_short_of_the_default_loss_says_what_it_can_promise() {
    let desk = Desk::with_data(1_000_000);
    let sink = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let send = format!("send data --to {}", sink.local_addr().unwrap());
    for command in ["encode data -f", "roundtrip data", &send] {
        let said = |flags| stderr(desk.run(&format!("{command} {flags}")));
        assert!(said("--scheme smpte2022-1").contains("It can promise 0."), "{command}");
        for flags in ["", "--scheme smpte2022-1 --repair 20"] {
            assert!(!said(flags).contains("promise"), "{command} {flags}");
        }
    }
}

#[test]
fn repair_that_repeats_is_reported_with_the_remedy() {
    let desk = Desk::with_data(128_000);
    for flags in
        ["", "--scheme rs-cauchy", "--scheme ldpc-staircase --symbol-size 1280 --total-repair 90"]
    {
        desk.ok(&format!("encode data -f --repair 30 {flags}"));
        let top_up = |first| {
            desk.ok(&format!(
                "encode data -fo more.fec --repair-only --repair 20 --first-repair {first} {flags}"
            ));
            desk.write("both.fec", &[desk.read("data.fec"), desk.read("more.fec")].concat());
            ["verify data.fec more.fec", "inspect both.fec", "decode data.fec more.fec -fo copy"]
                .map(|line| stderr(desk.run(line).success()))
        };
        for said in top_up(15) {
            assert!(
                said.contains("15 duplicate packets") && said.contains("--first-repair 35"),
                "{flags}: {said}"
            );
        }
        assert_eq!(top_up(35), ["", "", ""]);
    }
    for flags in ["--expect-burst 2M", "--first-repair 100000"] {
        desk.ok(&format!("encode data -f {flags}"));
        assert_eq!(stderr(desk.run("verify data.fec").success()), "");
        assert!(desk.ok("verify data.fec").contains("damage: none"), "{flags}");
    }
}

#[test]
fn a_top_up_with_other_parameters_is_reported_while_the_file_is_still_whole() {
    let desk = Desk::with_data(128_000);
    desk.ok("encode data --scheme ldpc-staircase --total-repair 800");
    for flags in ["--scheme ldpc-staircase --total-repair 800", "--symbol-size 1000"] {
        desk.ok(&format!(
            "encode data -fo more.fec --repair-only --repair 400 --first-repair 25 {flags}"
        ));
        desk.expect("verify data.fec more.fec", 0, "cannot add to the others");
        desk.expect("decode data.fec more.fec -fo copy", 0, "n1=7");
    }
}

#[cfg(unix)]
mod unix {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

    use super::*;

    fn in_shell(desk: &Desk, shell: &str, line: &str) -> assert_cmd::assert::Assert {
        assert_cmd::Command::from_std(desk.process_after(shell, line)).assert()
    }

    #[test]
    fn an_input_is_replaced_only_by_what_holds_all_of_it() {
        let desk = Desk::with_data(100_000);
        desk.write("other", &bytes(5000, 1));
        desk.ok("encode data");
        desk.write(
            "two.fec",
            &[desk.read("data.fec"), desk.pipe("encode other -o -", b"")].concat(),
        );
        desk.write("cut.fec", &desk.read("data.fec")[..50_000]);
        symlink("data", desk.path("link")).unwrap();
        let contents = || Vec::from_iter(desk.names().iter().map(|name| desk.read(name)));
        let before = contents();
        for line in [
            "encode data -o data --force --repair-only",
            "encode link -o ./data --force --repair-only",
            "encode - -o link --force --repair-only < data",
            "encode data -o - >> data",
            "lose data.fec -o data.fec --force --loss 50%",
            "decode two.fec -o two.fec --force",
            "decode data.fec other -o other --force",
            "decode cut.fec -o cut.fec --force --salvage",
        ] {
            assert!(
                stderr(in_shell(&desk, ":", line).code(2)).contains("is an input too"),
                "{line}"
            );
            assert!(contents() == before, "{line}");
        }
        let begun = in_shell(&desk, "exec <data; head -c 9 >/dev/null", "encode - -fo data");
        assert!(stderr(begun.code(2)).contains("already read") && contents() == before);
        let data = desk.read("data");
        desk.ok("encode data -o data --force");
        desk.ok("decode data -o data --force");
        assert!(desk.holds("data", &data));
    }

    #[test]
    fn an_output_is_never_more_readable_than_its_input() {
        let desk = Desk::with_data(1000);
        let mode = |name| fs::metadata(desk.path(name)).unwrap().mode() & 0o777;
        let set = |name, mode| {
            fs::set_permissions(desk.path(name), Permissions::from_mode(mode)).unwrap()
        };
        for (input, expected) in [(0o600, 0o600), (0o400, 0o600), (0o644, 0o644), (0o777, 0o644)] {
            set("data", input);
            for (line, output) in [
                ("encode data", "data.fec"),
                ("encode - -o piped < data", "piped"),
                ("lose data.fec -o lossy --loss 1%", "lossy"),
                ("decode lossy -o copy", "copy"),
            ] {
                _ = fs::remove_file(desk.path(output));
                in_shell(&desk, "umask 022", line).success();
                assert_eq!(mode(output), expected, "{line}, from {input:o}");
            }
        }
        // A file that is replaced keeps its mode only as far as the inputs allow.
        set("lossy", 0o640);
        desk.ok("decode data.fec lossy -o copy --force");
        assert_eq!(mode("copy"), 0o640);
        set("copy", 0o600);
        desk.ok("decode data.fec -o copy --force");
        assert_eq!(mode("copy"), 0o600);
    }
}
