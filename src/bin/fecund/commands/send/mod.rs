//! `fecund send`

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, IsTerminal};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow, bail};
use fecund::Engine;
use fecund::flute::{Error, Sender};
use indicatif::ProgressBar;

use crate::failure::{self, from_flags};
use crate::net::batch::{self, Consumer};
use crate::net::burst::BurstSender;
use crate::net::{self, MulticastOptions};
use crate::options::ObjectOptions;
use crate::{files, text};

/// Covers the time that encoding the next blocks takes, so that the pace stays even.
const QUEUE_BYTES: usize = 16 << 20;

/// How long the FDT is valid. A carousel may run for months.
const VALIDITY: Duration = Duration::from_secs(3 * 365 * 86_400);

/// The most that the sender runs ahead of its rate, or catches up after a stall.
const SLACK: Duration = Duration::from_millis(1);

/// The datagrams of this much time go out in one system call.
const BURST: Duration = Duration::from_micros(100);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The files to send. Receivers get their names without the directories
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The address and port to send to, unicast or multicast
    #[arg(long, value_name = "ADDR", value_parser = net::parse_address)]
    to: SocketAddr,
    /// Bits a second, IP headers included, with k, M or G
    #[arg(long, value_name = "RATE", default_value = "200M", value_parser = parse_rate)]
    rate: f64,
    /// Send the files round after round until stopped, with new RaptorQ repair each time
    #[arg(long)]
    carousel: bool,
    /// Send this many rounds
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    rounds: Option<u64>,
    /// Send RaptorQ repair from packet I on, and no source. Give each further sender of the same
    /// files its own, a million or so apart
    #[arg(long, value_name = "I", default_value_t = 0)]
    first_repair: u32,
    /// The transport session ID [default: a hash of the files' names, contents and parameters]
    #[arg(long, value_name = "N")]
    tsi: Option<u32>,
    /// Compress the files
    #[arg(long)]
    gzip: bool,
    /// Give the FEC parameters in the FDT only, not in each packet too
    #[arg(long)]
    oti_in_fdt_only: bool,
    #[command(flatten)]
    multicast: MulticastOptions,
    #[command(flatten)]
    object: ObjectOptions,
}

fn parse_rate(text: &str) -> Result<f64, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let text = ["bit/s", "bps"].iter().find_map(|unit| text.strip_suffix(unit)).unwrap_or(&text);
    let scaled = [('k', 1e3), ('m', 1e6), ('g', 1e9)]
        .into_iter()
        .find_map(|(suffix, scale)| Some((text.strip_suffix(suffix)?, scale)));
    let (number, scale) = scaled.unwrap_or((text, 1.0));
    let rate = number.trim().parse::<f64>().map(|number| number * scale);
    rate.ok()
        .filter(|rate| (1e3..=1e15).contains(rate))
        .ok_or("expected at least 1k bits a second, such as 200M")
}

fn explain(error: Error, what: &str) -> anyhow::Error {
    match error {
        Error::Invalid(error) => from_flags(error).context(what.to_owned()),
        other => anyhow!("{what}: {other}"),
    }
}

fn add(sender: &mut Sender<'_>, path: &Path, name: &str, arguments: &Arguments) -> Result<()> {
    let shown = files::name(path);
    if path == Path::new("-") {
        return Err(crate::failure::usage(
            "cannot send standard input, since each file is read twice",
        ));
    }
    if !std::fs::metadata(path).with_context(|| format!("cannot open {shown}"))?.is_file() {
        bail!("{shown} is not a regular file");
    }
    let (file, choices) = (
        File::open(path).with_context(|| format!("cannot open {shown}"))?,
        arguments.object.choices()?,
    );
    let outcome = if arguments.gzip {
        sender.add_gzip(name, file, tempfile::tempfile()?, choices)
    } else {
        sender.add(name, file, choices)
    };
    outcome.map_err(|error| explain(error, &shown))
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let socket = BurstSender::new(arguments.multicast.sender_to(arguments.to)?, arguments.to);
    let expires = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default() + VALIDITY;
    let mut sender = Sender::new(engine, expires.as_secs())
        .with_first_repair(arguments.first_repair)
        .with_oti_in_packets(!arguments.oti_in_fdt_only);
    if let Some(tsi) = arguments.tsi {
        sender = sender.with_tsi(tsi.into());
    }
    let mut names = BTreeSet::new();
    for path in &arguments.files {
        let name = path
            .file_name()
            .and_then(|name| name.to_str())
            .with_context(|| format!("{} has no name in UTF-8", files::name(path)))?;
        if !names.insert(name) {
            return Err(failure::usage(format!("two files are called {name:?}")));
        }
        add(&mut sender, path, name, arguments)?;
    }

    let rounds = arguments.rounds.or((!arguments.carousel).then_some(1));
    let bar = files::progress_bar(
        rounds.map(|rounds| rounds.saturating_mul(sender.round_bytes())),
        "sending",
    );
    let (mut producer, consumer) = batch::queue(QUEUE_BYTES);
    let (encoded, sent) = std::thread::scope(|scope| {
        let pacer = scope.spawn(move || pace(&consumer, socket, arguments, &bar));
        let mut enqueue = |datagram: &[u8]| {
            producer.batch.push(datagram);
            if !producer.batch.is_full() || producer.send() {
                Ok(())
            } else {
                Err(io::ErrorKind::BrokenPipe.into())
            }
        };
        let encoded =
            (0..rounds.unwrap_or(u64::MAX)).try_for_each(|_| sender.send_round(&mut enqueue));
        producer.send();
        drop(producer);
        (encoded, pacer.join())
    });
    let bytes = sent
        .map_err(|_| anyhow!("the sending thread failed"))?
        .with_context(|| format!("cannot send to {}", arguments.to))?;
    encoded.map_err(|error| explain(error, "cannot encode"))?;
    if io::stderr().is_terminal() {
        text::note(format_args!("sent {} with TSI {}", text::size(bytes), sender.tsi()));
    }
    Ok(())
}

/// Returns the bytes sent.
fn pace(
    consumer: &Consumer,
    mut socket: BurstSender,
    arguments: &Arguments,
    bar: &ProgressBar,
) -> io::Result<u64> {
    let headers = if arguments.to.is_ipv4() { 28 } else { 48 };
    let (mut due, mut total) = (Instant::now(), 0);
    for batch in &consumer.full {
        for burst in batch.bursts((arguments.rate / 8.0 * BURST.as_secs_f64()) as usize) {
            let now = Instant::now();
            if due > now + SLACK {
                bar.set_position(total);
                std::thread::sleep(due - now);
            }
            let bits = 8 * (burst.bytes.len() + headers * burst.datagrams().len());
            due = due.max(now.checked_sub(2 * SLACK).unwrap_or(now))
                + Duration::from_secs_f64(bits as f64 / arguments.rate);
            socket.send(burst)?;
            total += burst.bytes.len() as u64;
        }
        bar.set_position(total);
        consumer.give_back(batch);
    }
    Ok(total)
}
