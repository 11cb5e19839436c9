//! Short commands, values as people write them, and help.

use std::net::UdpSocket;
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::common::{Desk, stderr};

const COMMANDS: [&str; 19] = [
    "roundtrip",
    "encode",
    "lose",
    "decode",
    "verify",
    "inspect",
    "block encode",
    "block decode",
    "simulate",
    "density",
    "rtp protect",
    "rtp repair",
    "udp protect",
    "udp repair",
    "send",
    "receive",
    "info",
    "completions",
    "man",
];

#[test]
fn outputs_are_named_after_their_inputs() {
    let desk = Desk::with_data(5000);
    desk.write("in/movie.ts", &desk.read("data"));
    desk.ok("encode in/movie.ts");
    desk.expect("decode in/movie.ts.fec", 1, "movie.ts exists");
    desk.write("OUT.TS.FEC", &desk.read("in/movie.ts.fec"));
    desk.ok("decode OUT.TS.FEC");
    assert!(desk.holds("OUT.TS", &desk.read("data")));
    assert!(desk.pipe("decode -", &desk.pipe("encode -", b"piped")) == b"piped");
    desk.expect("decode data", 2, "does not end in .fec");
    desk.expect("lose OUT.TS.FEC --loss 1%", 2, "--output");
}

#[test]
fn quiet_commands_print_only_errors() {
    let desk = Desk::with_data(50_000);
    desk.ok("encode data");
    desk.write("cut.fec", &desk.read("data.fec")[1..]);
    for line in [
        "-q encode data -f --scheme smpte2022-1",
        "decode cut.fec -q",
        "verify cut.fec --quiet",
        "roundtrip data -q",
    ] {
        desk.run(line).success().stdout("").stderr("");
    }
    desk.expect("decode absent.fec -q", 1, "cannot open");
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let desk = Desk::with_data(3_000_000);
    desk.ok("encode data");
    for line in [
        "encode data -o -",
        "decode data.fec -o -",
        "decode data.fec -o - --salvage",
        "lose data.fec -o - --loss 1%",
        "block encode --repair 2000",
    ] {
        let mut command = desk.process(line);
        command.stdin(std::fs::File::open(desk.path("data")).unwrap());
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(1), &b""[..]), "{line}");
    }
}

#[test]
fn names_are_taken_in_any_case_and_with_underscores() {
    let desk = Desk::with_data(5000);
    for scheme in fecund::Scheme::ALL {
        let shouted = scheme.name().to_uppercase().replace('-', "_");
        desk.ok(&format!("encode data -f --scheme {shouted}"));
        assert_eq!(desk.json("inspect data.fec --json")["scheme"], scheme.name());
        assert_eq!(shouted.parse(), Ok(*scheme));
    }
    for kernel in fecund::Kernel::available() {
        let shouted = kernel.name().to_uppercase().replace('-', "_");
        assert_eq!(desk.json(&format!("info --json --kernel {shouted}"))["kernel"], kernel.name());
    }
    desk.ok("simulate --block-symbols 10 --repair 5 --trials 2 --scheme RaptorQ,ldpc_staircase");
    desk.expect("rtp repair --scheme SMPTE2022_1", 2, "required");
    assert_eq!("FF_LDGM Heavy_Share=9".parse::<fecund::Code>(), "ff-ldgm heavy-share=9".parse());
}

#[test]
fn sizes_and_counts_take_units() {
    let desk = Desk::with_data(100_000);
    for (size, bytes) in [
        ("16K", 16_384),
        ("16k", 16_384),
        ("16KiB", 16_384),
        ("16kB", 16_000),
        ("1.5K", 1536),
        ("100B", 100),
        ("1_280", 1280),
    ] {
        desk.ok(&format!("encode data -f --symbol-size {size} --block-symbols 1K --repair 0.5K"));
        let report = desk.json("inspect data.fec --json");
        assert_eq!(report["symbol_size"], bytes, "{size}");
        assert_eq!(report["segments"][0]["blocks"][0]["repair_symbols"], 512);
    }
}

#[test]
fn rates_and_addresses_are_taken_as_people_write_them() {
    let desk = Desk::with_data(10);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = socket.local_addr().unwrap().port();
    let places = [":", "udp://127.0.0.1:", "RTP://127.0.0.1:", "udp://@:", "127.0.0.1:"];
    for (place, rate) in
        places.into_iter().zip(["200mbit", "200Mbps", "200Mb/s", "0.2G", "200MBIT/S"])
    {
        desk.ok(&format!("send data --to {place}{port} --rate {rate}"));
        socket.set_nonblocking(true).unwrap();
        assert!(std::iter::from_fn(|| socket.recv(&mut [0; 1500]).ok()).count() > 0, "{place}");
    }
    drop(socket);
    for time in ["300ms", "0.3s", "0.005m", "0.3"] {
        let start = Instant::now();
        desk.run(&format!(
            "receive --listen udp://127.0.0.1:{port} --dir in --timeout {time} --buffer-mib 1G"
        ));
        assert!(start.elapsed() >= Duration::from_millis(300), "{time}");
    }
}

#[test]
fn a_value_that_could_mean_two_things_is_refused_with_the_cause() {
    let desk = Desk::with_data(10);
    for (line, cause) in [
        ("send data --rate 200MB/s", "capital B means bytes"),
        ("send data --rate 200MBps", "1600mbit"),
        ("send data --to 5000", "write :5000"),
        ("send data --to tcp://127.0.0.1:5000", "only udp:// and rtp://"),
        ("send data --to udp://127.0.0.1:5000?pkt_size=1316", "give them as flags"),
        ("encode data --expect-loss 5", "write 5%"),
        ("encode data --expect-loss 2,5%", "with a point"),
        ("encode data --repair 0.2", "write 0.2% or 20%"),
        ("encode data --symbol-size 1,280", "comma"),
        ("encode data --expect-burst 8Mbit", "not in bits"),
        ("encode data --block-symbols 4MB", "a count"),
        ("rtp repair --latency 5parsecs", "500ms"),
    ] {
        desk.expect(line, 2, cause);
    }
}

#[test]
fn short_help_fits_a_screen_and_long_help_has_the_rest() {
    let desk = Desk::new();
    for command in COMMANDS.into_iter().chain([""]) {
        let short = desk.command(&format!("{command} -h")).env("COLUMNS", "80").assert().success();
        let short = String::from_utf8_lossy(&short.get_output().stdout).into_owned();
        assert!(short.lines().count() <= 24 && !short.contains("--matrix-seed"), "{short}");
    }
    let long = desk.ok("encode --help");
    assert!(
        ["--matrix-seed", "--threads", "--quiet", "rs-cauchy"]
            .iter()
            .all(|word| long.contains(word))
    );
    assert!(desk.ok("-V").contains(env!("CARGO_PKG_VERSION")));
}

#[test]
fn the_columns_of_info_stay_apart() {
    let info = Desk::new().ok("info");
    for scheme in fecund::Scheme::ALL {
        let row = info.lines().find(|line| line.split(' ').next() == Some(scheme.name())).unwrap();
        assert_eq!(row.split("  ").filter(|cell| !cell.is_empty()).count(), 6, "{row}");
    }
}

#[test]
fn roundtrip_chooses_what_encode_does() {
    for (length, flags) in [
        (100, ""),
        (100, "--scheme ldpc-staircase"),
        (45_000_000, ""),
        (400_000, "--block-symbols 4 --symbol-size 100"),
    ] {
        let desk = Desk::with_data(length);
        let report = desk.ok(&format!("roundtrip data --loss 20% {flags}"));
        let summary = stderr(desk.run(&format!("encode data --expect-loss 20% {flags}")).success());
        let packets = summary.split_once("became ").unwrap().1.split(',').next().unwrap();
        let code = report.lines().find_map(|line| line.strip_prefix("code:")).unwrap().trim();
        assert!(
            report.contains(packets) && desk.ok("inspect data.fec").contains(code),
            "{report}{summary}"
        );
    }
}

#[test]
fn there_are_completions_and_a_man_page_for_every_command() {
    let desk = Desk::new();
    for shell in ["bash", "Zsh", "fish", "PowerShell", "elvish"] {
        assert!(desk.ok(&format!("completions {shell}")).contains("expect-burst"), "{shell}");
    }
    assert!(desk.ok("man").contains(".TH fecund 1"));
    desk.ok("man pages");
    for command in COMMANDS {
        let page = desk.read(&format!("pages/fecund-{}.1", command.replace(' ', "-")));
        assert!(String::from_utf8(page).unwrap().contains("quiet"), "{command}");
    }
    let page = String::from_utf8(desk.read("pages/fecund-encode.1")).unwrap();
    assert!(page.contains(r"matrix\-seed"));
    desk.expect("man pages", 1, "--force");
}
