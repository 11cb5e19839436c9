//! The comparison as Markdown tables.

use fecund::{Engine, Kernel};
use fecund_perf::{Case, Field};

use crate::measure::{ROUNDS, TURN, measure};

/// One for each kind of work that the kernels do.
pub(crate) const KERNEL_CASES: [&str; 7] = [
    "rs/encode/10+4x1408",
    "rs/encode/32+32x1408",
    "rs/encode/170+85x1408",
    "raptorq/encode/64",
    "raptorq/encode/1200",
    "raptorq/decode-10/1200",
    "ldpc/encode/1000",
];

/// Each case with its file.
pub(crate) const FLAMEGRAPHS: [(&str, &str); 2] = [
    ("raptorq/encode/1200", "flamegraph-encode.svg"),
    ("raptorq/decode-10/1200", "flamegraph-decode.svg"),
];

/// Three significant digits, or all those before the point.
fn rounded(value: f64) -> String {
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 3.0) as usize;
    format!("{value:.decimals$}")
}

/// The kernels take turns, as peers do.
pub(crate) fn by_kernel(cases: &[Case]) {
    let names: String = Kernel::available().map(|kernel| format!(" `{kernel}` |")).collect();
    println!("| case |{names}\n|{}", " --- |".repeat(1 + Kernel::available().count()));
    for case in cases {
        let set_up = |kernel| case.set_up(&Engine::new().with_kernel(kernel));
        let others = Kernel::available().skip(1).map(|kernel| (kernel.name(), set_up(kernel).ours));
        let rows = measure(
            &case.name,
            Field { peers: others.collect(), ..set_up(Kernel::best()) },
            ROUNDS,
            TURN,
        );
        let speeds =
            rows.iter().take(1).map(|row| &row.ours).chain(rows.iter().map(|row| &row.theirs));
        let cells: String =
            speeds.map(|speeds| format!(" {} |", rounded(speeds.median()))).collect();
        println!("| {} |{cells}", case.name);
    }
    println!();
}

pub(crate) fn beside_peers(cases: &[Case], engine: &Engine) {
    println!("| case | fecund | as a multiple of |\n| --- | --- | --- |");
    for case in cases {
        let rows = measure(&case.name, case.set_up(engine), ROUNDS, TURN);
        let ratios: Vec<_> =
            rows.iter().map(|row| format!("{} {}×", row.peer, rounded(row.ratio()))).collect();
        if let Some(row) = rows.first() {
            println!("| {} | {} | {} |", case.name, rounded(row.ours.median()), ratios.join(", "));
        }
    }
}
