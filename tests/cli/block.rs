//! `block encode` and `block decode`.

use fecund::{BlockEncoder, BlockParams, Engine, Scheme};

use crate::common::{Desk, bytes, stderr};

pub(crate) fn records(symbols: &[u8], size: usize, first_esi: u32) -> Vec<Vec<u8>> {
    (first_esi..)
        .zip(symbols.chunks(size))
        .map(|(esi, symbol)| [&esi.to_be_bytes(), symbol].concat())
        .collect()
}

#[test]
fn raw_repair_is_the_librarys_and_decodes() {
    let desk = Desk::new();
    let mut source = bytes(100 * 16 - 3, 1);
    let repair =
        desk.pipe("block encode --symbol-size 16 --repair 12 --first-repair 70000", &source);
    source.resize(1600, 0);
    let mut expected = vec![0; 12 * 16];
    let encoder =
        BlockEncoder::new(&Engine::new(), &BlockParams::new(Scheme::RaptorQ, 100, 0, 16).unwrap())
            .unwrap();
    encoder.encode(&source, 70_100, &mut expected).unwrap();
    assert_eq!(repair, expected);

    let input =
        [records(&repair, 16, 70_100).concat(), records(&source, 16, 0)[10..].concat()].concat();
    let decode = "block decode --symbol-size 16 --block-symbols 100 --repair 12";
    assert_eq!(desk.pipe(decode, &input), source);

    let noisy = [&[0xFF; 20][..], &input, &[0; 7]].concat();
    let message = stderr(desk.command(decode).write_stdin(noisy).assert().success().stdout(source));
    assert!(message.contains("ESI is 4294967295") && message.contains("cut short"), "{message}");

    let outcome = desk.command(decode).write_stdin(&input[5 * 20..]).assert().code(3).stdout("");
    assert!(stderr(outcome).contains("at least 3 more"));
}

#[test]
fn only_a_rateless_code_does_without_its_repair_count() {
    let desk = Desk::new();
    let source = bytes(10 * 16, 2);
    let repair = desk.pipe("block encode --symbol-size 16 --repair 12", &source);
    let decode = "block decode --symbol-size 16 --block-symbols 10";
    assert_eq!(desk.pipe(decode, &records(&repair, 16, 10).concat()), source);
    desk.expect(&format!("{decode} --scheme ldpc-staircase"), 2, "needs --repair");
    let mut later = desk.command(
        "block encode --scheme ldpc-staircase --symbol-size 16 --repair 5 --first-repair 5",
    );
    assert!(stderr(later.write_stdin(source).assert().success()).contains("--total-repair 10"));
}

#[test]
fn an_impossible_block_is_refused() {
    for (flags, len, status, message) in [
        ("--symbol-size 1 --repair 1", 0, 1, "empty"),
        ("--symbol-size 1 --repair 1", 56_404, 2, "at most 56403"),
        ("--symbol-size 0 --repair 1", 10, 2, "symbol size"),
        ("--symbol-size 4 --repair 1 --block-symbols 2", 10, 1, "--block-symbols is 2"),
        ("--symbol-size 1 --repair 2 --first-repair 16777205", 10, 2, "repair symbols"),
    ] {
        let outcome = Desk::new()
            .command(&format!("block encode {flags}"))
            .write_stdin(vec![0; len])
            .assert();
        assert!(stderr(outcome.code(status).stdout("")).contains(message), "{flags}");
    }
}

/// The records of a block of 100 symbols of 64 bytes and of its 60 repair symbols.
fn all_records(desk: &Desk, scheme: &str, source: &[u8]) -> Vec<Vec<u8>> {
    let encode = format!("block encode --scheme {scheme} --symbol-size 64 --repair 60");
    records(&[source, &desk.pipe(&encode, source)].concat(), 64, 0)
}

#[test]
fn bad_symbols_fail_a_decode_and_are_named_by_a_correction() {
    let desk = Desk::new();
    let source = bytes(6400, 3);
    for scheme in ["raptorq", "rs-cauchy", "ldpc-staircase", "rs-leopard"] {
        let decode = format!(
            "block decode --scheme {scheme} --symbol-size 64 --block-symbols 100 --repair 60"
        );
        let correct = format!("{decode} --correct");
        let run = |line: &str, records: &[Vec<u8>]| {
            desk.command(line).write_stdin(records.concat()).assert()
        };
        let mut input = all_records(&desk, scheme, &source).split_off(2);
        run(&correct, &input).success().stdout(source.clone()).stderr("");

        input[5][10] ^= 1;
        input[120][4..].copy_from_slice(&bytes(64, 4));
        let message = stderr(run(&decode, &input).code(1).stdout(""));
        assert!(message.contains("contradict") && message.contains("--correct"), "{message}");
        if scheme == "rs-leopard" {
            assert!(stderr(run(&correct, &input).code(1).stdout("")).contains("cannot tell"));
            continue;
        }
        let message = stderr(run(&correct, &input).success().stdout(source.clone()));
        assert!(
            message.contains("56 surplus symbols") && message.ends_with(": 7 122\n"),
            "{message}"
        );

        input[6][10] ^= 1;
        assert!(stderr(run(&correct, &input).code(1).stdout("")).contains("independent"));
    }
}

#[test]
fn a_second_copy_is_checked_and_no_surplus_confirms_nothing() {
    let desk = Desk::new();
    let source = bytes(6400, 5);
    let decode = "block decode --symbol-size 64 --block-symbols 100";
    let mut input = all_records(&desk, "raptorq", &source)[..100].concat();
    assert_eq!(desk.pipe(decode, &input), source);
    let outcome = desk.command(&format!("{decode} --correct")).write_stdin(input.clone()).assert();
    assert!(stderr(outcome.code(3).stdout("")).contains("to confirm"));
    input.extend([0; 68]);
    desk.command(decode).write_stdin(input).assert().code(1).stdout("");
}
