//! Measures fecund beside other libraries.

#![forbid(unsafe_code)]

mod beside;
#[path = "../../src/bin/fecund/net/burst.rs"]
#[allow(dead_code, reason = "only the relays send empty datagrams")]
mod burst;
#[path = "../../src/bin/fecund/chart.rs"]
mod chart;
mod edges;
mod figures;
mod footprint;
mod measure;
mod networks;
mod programs;
mod report;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use clap::{Parser, Subcommand};
use fecund::{Engine, Kernel};
use fecund_perf::{Case, all_cases};
use measure::Row;

/// Measures fecund beside other erasure-coding libraries. Run it on an idle machine.
#[derive(Parser)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Force one of fecund's kernels [default: the fastest]
    #[arg(long, global = true, value_name = "NAME")]
    kernel: Option<String>,
}

#[derive(Subcommand)]
enum Command {
    /// Run fecund and its peers in turn on the same data, checking every output
    Compare(Compare),
    /// Print the whole comparison, and the speed of each kernel, as Markdown tables to paste
    Report {
        /// Also write flamegraphs of encoding and decoding
        #[arg(long, value_name = "DIR")]
        flamegraphs: Option<PathBuf>,
    },
    /// Time one contender of one case, with no other running, and print its Gbit/s
    Alone {
        /// A case, such as raptorq/encode/1200
        case: String,
        /// fecund, or a peer as `compare` names it
        contender: String,
    },
    /// Profile fecund on one case, and write a flamegraph
    Flame {
        /// A case, such as raptorq/decode-10/1200
        case: String,
        /// The SVG file to write
        #[arg(short, long, default_value = "flamegraph.svg")]
        output: PathBuf,
        /// How long to run
        #[arg(long, default_value_t = 5)]
        seconds: u64,
    },
    /// Draw the docs' charts of overhead: streams, the GLDPC paper's figures, and layer awareness
    Figures {
        /// Where the SVG files go
        directory: PathBuf,
    },
    /// Measure each scheme's time and memory at a usual block size and at ten times that (Linux)
    Footprint {
        #[arg(hide = true)]
        row: Option<usize>,
    },
    /// Time `fecund encode` and `fecund decode` beside `cp`, with their peak memory (Linux)
    Files {
        /// The size of the file, in GiB
        #[arg(long, default_value_t = 1)]
        size: u64,
        /// Runs of each command. Its figure is their median
        #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
        rounds: u16,
    },
    /// Send 1 GiB from `fecund send` to `fecund receive` on loopback, losing 5% (Linux)
    Delivery {
        /// The sender's rate
        #[arg(long, default_value = "1500M")]
        rate: String,
    },
    /// Find the packet rate that the two RTP relays hold in series on loopback (Linux)
    Relays {
        /// The kind of FEC, which adds 20% either way
        #[arg(long, default_value = "smpte2022-1", value_parser = ["smpte2022-1", "raptorq"])]
        scheme: String,
        /// Have the source and the sink make a system call for each packet, and not for each batch
        #[arg(long)]
        single: bool,
    },
    /// Count the repair packets a second that an edge gives from a cache of 400 segments
    Edges,
    /// List the cases
    List,
}

#[derive(clap::Args)]
struct Compare {
    /// Cases or groups of them, such as raptorq/encode or sweep [default: all but the long series]
    cases: Vec<String>,
    /// Print a JSON line for each case and peer
    #[arg(long)]
    json: bool,
    /// Also run each peer in a process of its own, to show that taking turns does not slow it
    #[arg(long)]
    alone: bool,
    /// Have the commit that `perf/beside` links in as the only peer
    #[arg(long, conflicts_with = "alone")]
    beside: bool,
    /// Also draw the charts of the cases that were run
    #[arg(long, value_name = "DIR")]
    charts: Option<PathBuf>,
    /// Turns that each contender gets, or as few as 7 in a slow case. Its figure is their median
    #[arg(long, default_value_t = measure::ROUNDS, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// The length of a turn
    #[arg(long, default_value_t = measure::TURN.as_millis() as u64, value_name = "MS")]
    turn: u64,
}

fn main() -> Result<()> {
    let cli = Cli::parse();
    // The footprint is that of a process as it comes.
    if !matches!(cli.command, Command::Footprint { .. }) && !fecund_perf::keep_freed_pages() {
        eprintln!("this allocator may return freed pages, which slows the peers that allocate");
    }
    let kernel = cli.kernel.as_deref().map_or(Some(Kernel::best()), Kernel::from_name);
    let engine = Engine::new().with_kernel(kernel.context("this CPU has no such kernel")?);
    match cli.command {
        Command::Compare(arguments) => compare(&arguments, &engine),
        Command::Report { flamegraphs } => {
            println!(
                "{}, kernel `{}`. Speeds are Gbit/s of source data.\n",
                cpu(),
                engine.kernel()
            );
            report::by_kernel(
                &report::KERNEL_CASES.map(find).into_iter().collect::<Result<Vec<_>>>()?,
            );
            report::beside_peers(&select(&[])?, &engine);
            flamegraphs.map_or(Ok(()), |directory| {
                std::fs::create_dir_all(&directory)?;
                report::FLAMEGRAPHS.iter().try_for_each(|(case, file)| {
                    flame(case, &directory.join(file), Duration::from_secs(8), &engine)
                })
            })
        }
        Command::Alone { case, contender } => alone(&case, &contender, &engine),
        Command::Flame { case, output, seconds } => {
            flame(&case, &output, Duration::from_secs(seconds), &engine)
        }
        Command::Figures { directory } => {
            let engine = engine.with_threads(0)?;
            figures::streams(&engine, &directory)?;
            figures::gldpc(&engine, &directory).and_then(|()| figures::layers(&engine, &directory))
        }
        Command::Footprint { row } => footprint::run(row, &engine),
        Command::Files { size, rounds } => programs::files(size, rounds.into()),
        Command::Delivery { rate } => networks::delivery(&rate),
        Command::Relays { scheme, single } => networks::relays(&scheme, single),
        Command::Edges => edges::run(&engine),
        Command::List => {
            for case in all_cases() {
                println!("{}{}", case.name, if case.on_request { " (on request)" } else { "" });
            }
            Ok(())
        }
    }
}

/// The cases of which a filter names whole parts, as `encode/10` does of `raptorq/encode/10`.
fn select(filters: &[String]) -> Result<Vec<Case>> {
    let matches = |case: &Case, filter: &String| {
        let name = format!("/{}/", case.name);
        let filter = format!("/{}/", filter.trim_matches('/'));
        if case.on_request { name.starts_with(&filter) } else { name.contains(&filter) }
    };
    let mut cases = all_cases();
    if let Some(unknown) =
        filters.iter().find(|filter| !cases.iter().any(|case| matches(case, filter)))
    {
        bail!("no case matches {unknown:?}; `fecund-perf list` names them");
    }
    cases.retain(|case| {
        if filters.is_empty() {
            !case.on_request
        } else {
            filters.iter().any(|filter| matches(case, filter))
        }
    });
    Ok(cases)
}

fn cpu() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        info.lines()
            .filter_map(|line| line.split_once(':'))
            .find(|(key, _)| key.trim() == name)
            .map(|(_, value)| value.trim())
    };
    match (field("model name"), field("cpu family"), field("model")) {
        (Some(name), Some(family), Some(model)) => {
            format!("{name} (family {family}, model {model})")
        }
        _ => std::env::consts::ARCH.into(),
    }
}

fn compare(arguments: &Compare, engine: &Engine) -> Result<()> {
    let cases = select(&arguments.cases)?;
    let cpu = cpu();
    if cfg!(debug_assertions) {
        eprintln!("this is a debug build; give cargo --release for figures that mean something");
    }
    if !arguments.json {
        println!(
            "CPU: {cpu}; kernel: {}; Gbit/s of source data, median of up to {} turns",
            engine.kernel(),
            arguments.rounds
        );
        println!("{:<36}{:>16}   {:<22}{:>16}{:>9}", "case", "fecund", "peer", "", "ratio");
    }
    let mut rows = Vec::new();
    for case in cases {
        let turn = Duration::from_millis(arguments.turn);
        let mut field = case.set_up(engine);
        if arguments.beside {
            field = beside::earlier(&case, field, engine)?;
        }
        for mut row in measure::measure(&case.name, field, arguments.rounds, turn) {
            if arguments.alone {
                row.alone = Some(in_own_process(&row, engine)?);
            }
            println!(
                "{}",
                if arguments.json { to_json(&row, &cpu, engine.kernel()) } else { to_text(&row) }
            );
            rows.push(row);
        }
    }
    arguments
        .charts
        .as_ref()
        .map_or(Ok(()), |directory| figures::speeds(&rows, engine.kernel().name(), directory))
}

fn find(name: &str) -> Result<Case> {
    let case = all_cases().into_iter().find(|case| case.name == name);
    case.with_context(|| format!("no case is called {name:?}; `fecund-perf list` names them"))
}

fn alone(case: &str, name: &str, engine: &Engine) -> Result<()> {
    let field = find(case)?.set_up(engine);
    let mut contenders = field.peers.into_iter().chain([("fecund", field.ours)]);
    let (_, mut contender) =
        contenders.find(|(own, _)| *own == name).context("the case has no such contender")?;
    println!("{:.4}", measure::alone(&mut contender, field.bytes).median());
    Ok(())
}

/// The speed of a row's peer, by the command `alone`.
fn in_own_process(row: &Row, engine: &Engine) -> Result<f64> {
    let output = std::process::Command::new(std::env::current_exe()?)
        .args(["alone", &row.case, row.peer, "--kernel", engine.kernel().name()])
        .output()?;
    let text = String::from_utf8_lossy(&output.stdout);
    text.trim().parse().with_context(|| format!("{} failed alone on {}", row.peer, row.case))
}

fn to_text(row: &Row) -> String {
    let [ours, theirs] = [&row.ours, &row.theirs]
        .map(|speeds| format!("{:.2} ±{:>2.0}%", speeds.median(), 100.0 * speeds.spread()));
    let alone = row.alone.map_or(String::new(), |speed| format!("   peer alone: {speed:.2}"));
    format!("{:<36}{ours:>16}   {:<22}{theirs:>16}{:>9.3}{alone}", row.case, row.peer, row.ratio())
}

fn to_json(row: &Row, cpu: &str, kernel: Kernel) -> String {
    let rounded = |value: f64| (1e4 * value).round() / 1e4;
    serde_json::json!({
        "case": row.case,
        "peer": row.peer,
        "ours_gbps": rounded(row.ours.median()),
        "peer_gbps": rounded(row.theirs.median()),
        "peer_alone_gbps": row.alone.map(rounded),
        "ratio": rounded(row.ratio()),
        "ours_spread": rounded(row.ours.spread()),
        "peer_spread": rounded(row.theirs.spread()),
        "kernel": kernel.name(),
        "cpu": cpu,
    })
    .to_string()
}

#[cfg(unix)]
fn flame(name: &str, output: &std::path::Path, duration: Duration, engine: &Engine) -> Result<()> {
    let mut ours = find(name)?.set_up(engine).ours;
    ours(0);
    let recording = fecund_perf::flame::Recording::start()?;
    let start = Instant::now();
    (1..).take_while(|_| start.elapsed() < duration).for_each(|seed| _ = ours(seed));
    recording.write(&format!("{name} on {}", engine.kernel()), output)?;
    eprintln!("wrote {}", output.display());
    Ok(())
}

#[cfg(not(unix))]
fn flame(_: &str, _: &std::path::Path, _: Duration, _: &Engine) -> Result<()> {
    bail!("the profiler needs a Unix system")
}
