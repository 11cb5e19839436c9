//! `simulate` and `density`.

use crate::common::{Desk, scheme_flags};

#[test]
fn simulate_reports_every_scheme() {
    for scheme in scheme_flags() {
        let report = Desk::new()
            .json(&format!("simulate {scheme} --block-symbols 100 --repair 20 --trials 50 --json"));
        let overhead = report["mean_overhead"].as_f64().unwrap();
        let inefficiency = report["mean_inefficiency"].as_f64().unwrap();
        assert!(
            (0.0..=20.0).contains(&overhead)
                && (inefficiency - 1.0 - overhead / 100.0).abs() < 1e-9,
            "{report}"
        );
        assert_eq!(report["failure_curve"][0]["overhead"], 0);
    }
}

#[test]
fn simulate_compares_schemes_and_plots_them() {
    let desk = Desk::new();
    let line = "simulate --scheme raptorq,ldpc-staircase,ldpc-triangle --n1 7 --block-symbols 200 --repair 100 --trials 300 --loss 20% --burst 4";
    let reports = desk.json(&format!("{line} --json --plot curves.svg"));
    assert!(reports[0]["mean_overhead"].as_f64() < reports[1]["mean_overhead"].as_f64());
    assert_eq!(reports, desk.json(&format!("{line} --json --threads 1")));
    let svg = String::from_utf8(desk.read("curves.svg")).unwrap();
    assert!(
        svg.starts_with("<svg")
            && svg.contains("ldpc-triangle n1=7")
            && svg.contains("bursts of 4")
    );
    desk.expect(&format!("{line} --plot curves.svg"), 1, "--force");
    assert!(desk.ok(line).contains("mean overhead"));
    desk.expect(&format!("{line} --iterative"), 2, "raptorq has no iterative decoder");
    desk.expect(
        "simulate --block-symbols 10 --repair 5 --n1 7",
        2,
        "--n1 is not a flag of raptorq",
    );
    desk.expect("simulate --block-symbols 10 --repair 5 --trials 0", 2, "trials");
    assert!(desk.json("simulate --block-symbols 10 --repair 5 --loss 100% --json --plot none.svg")["mean_overhead"].is_null());
}

#[test]
fn simulate_holds_the_chosen_repair_against_its_channel() {
    let desk = Desk::new();
    let line = "simulate --block-symbols 12 --loss 5% --burst 4 --trials 5000";
    let report = desk.json(&format!("{line} --failure-rate 1% --json"));
    assert_eq!(report["repair"], 12);
    assert!((0.003..0.012).contains(&report["failure_rate"].as_f64().unwrap()), "{report}");
    assert!(desk.ok(&format!("{line} --failure-rate 1e-3")).contains("20 repair"));
    desk.expect("simulate --block-symbols 12", 2, "--repair");
    desk.expect(&format!("{line} --repair 5 --failure-rate 1%"), 2, "cannot be used with");
}

#[test]
fn senders_choose_the_repair_that_was_simulated() {
    let desk = Desk::with_data(12_000);
    let encode = "encode data -o out --force --expect-loss 5%";
    for (line, repair) in [
        (format!("{encode} --mean-burst 4 --failure-rate 1%"), 12),
        (format!("{encode} --failure-rate 1%"), 3),
        ("roundtrip data --loss 5% --burst 4 --failure-rate 0.1%".into(), 20),
        ("roundtrip data --loss 5% --mean-burst 4 --failure-rate 1%".into(), 12),
    ] {
        let outcome = desk.run(&format!("{line} --symbol-size 1000")).success();
        let output = outcome.get_output();
        let said = String::from_utf8([&output.stdout[..], &output.stderr].concat()).unwrap();
        assert!(said.contains(&format!("12 source and {repair} repair")), "{line}: {said}");
    }
    desk.expect("roundtrip data --scheme smpte2022-1 --loss 0.001% --burst 3", 0, "such bursts");
}

#[test]
fn density_evaluates_and_optimises() {
    let desk = Desk::new();
    let gap = |flags: &str| desk.json(&format!("density --json {flags}"))["gap"].as_f64().unwrap();
    assert!(
        (gap("--extra 3") - 0.0219).abs() < 0.0002
            && (gap("--extra 15 --regular") - 0.0094).abs() < 0.0002
    );
    assert_eq!(gap("--distribution 2,2,2"), gap("--extra 1"));
    assert!(gap("--extra 3 --optimise") <= 0.0214);
    desk.expect("density --extra 0.3", 2, "--extra");

    let advice = desk.ok("density --extra 2 --optimise --generations 20");
    let flags = advice.split_once("to encode with it:").unwrap().1;
    assert!(
        desk.json(&format!("simulate --block-symbols 200 --repair 600 --trials 20 --json {flags}"))
            ["mean_inefficiency"]
            .as_f64()
            < Some(1.1)
    );
}
