//! `fecund send`

mod account;
mod inputs;
mod link;
mod numbering;
pub(super) mod playlist;
mod watch;

use std::io::{self, IsTerminal};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use anyhow::{Result, anyhow, bail};
use fecund::flute::{Error, Profile, Sender};
use fecund::{Engine, OtiBuilder, Scheme};

use self::account::Account;
pub(super) use self::inputs::revision;
use self::link::Link;
use self::numbering::Record;
use crate::failure::{self, from_flags};
use crate::files;
use crate::metrics::MetricsOptions;
use crate::net::{DscpOption, MulticastOptions};
use crate::options::{self, ObjectOptions};
use crate::text::{self, printable};
use crate::values;

/// How long the FDT is valid. A carousel may run for months.
const VALIDITY: Duration = Duration::from_secs(3 * 365 * 86_400);

/// The wait after a round in which no file could be read.
const RETRY: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Dialect {
    Rfc6726,
    #[value(name = "3gpp")]
    ThreeGpp,
}

#[derive(clap::Args)]
#[command(mut_arg("scheme", options::allow_no_code))]
pub(crate) struct Arguments {
    /// Files and directories, or - for standard input
    ///
    /// Receivers get each under its own name, without the directories above it.
    #[arg(required_unless_present = "watch", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Send each file below DIR once it is written
    ///
    /// A file that changes is sent again. This goes on until it is stopped.
    #[arg(long, value_name = "DIR", conflicts_with_all = ["files", "carousel", "rounds", "name"])]
    watch: Option<PathBuf>,
    /// With --watch, send the files that match every two seconds, for receivers that join late
    ///
    /// A pattern such as 'init*.mp4' is for a file's own name, and one with a slash is for its path
    /// below DIR. Give the flag again for each further pattern.
    #[arg(long, value_name = "GLOB", requires = "watch", conflicts_with = "files", value_parser = pattern, hide_short_help = true)]
    repeat: Vec<glob::Pattern>,
    /// The name for standard input, or for the only file or directory
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    name: Option<String>,
    /// What comes before each name in the URL that receivers are told (Content-Location) [default:
    /// file:///]
    #[arg(long, value_name = "URL", hide_short_help = true)]
    base_url: Option<String>,
    /// The dialect of FLUTE. With 3gpp the scheme is raptor, unless no-code is given
    #[arg(long, value_name = "NAME", default_value = "rfc6726", value_parser = values::name::<Dialect>(), hide_short_help = true)]
    profile: Dialect,
    /// The address and port to send to
    ///
    /// It may be unicast, multicast or broadcast, such as 239.1.1.1:5000 or udp://host:5000. A bare
    /// :5000 is this machine.
    #[arg(long, value_name = "ADDR", value_parser = values::remote_address)]
    to: SocketAddr,
    /// Bits a second, such as 50mbit
    ///
    /// IP headers are included.
    #[arg(long, value_name = "RATE", default_value = "200M", value_parser = values::rate)]
    rate: f64,
    /// Repeat the files until stopped
    ///
    /// With RaptorQ or Raptor, each round brings new repair.
    #[arg(long)]
    carousel: bool,
    /// Send this many rounds
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..), hide_short_help = true)]
    rounds: Option<u64>,
    /// Number the repair packets from I. Above 0, no source packets are sent, so that several senders
    /// of the same files add up. For RaptorQ, give them numbers about a million apart
    #[arg(long, value_name = "I", default_value_t = 0, value_parser = values::count::<u32>, hide_short_help = true)]
    first_repair: u32,
    /// The transport session ID (TSI), by which receivers tell senders apart [default: a hash of
    /// the files' names, contents and parameters]
    #[arg(long, value_name = "N", hide_short_help = true)]
    tsi: Option<u32>,
    /// Compress the files
    #[arg(long, hide_short_help = true)]
    gzip: bool,
    /// Put the code's parameters (OTI) only in the table of files (FDT), and not in every packet
    /// too
    #[arg(long, hide_short_help = true)]
    oti_in_fdt_only: bool,
    /// Print each event as a line of JSON
    #[arg(long, hide_short_help = true)]
    json: bool,
    #[command(flatten)]
    metrics: MetricsOptions,
    #[command(flatten)]
    dscp: DscpOption,
    #[command(flatten)]
    multicast: MulticastOptions,
    #[command(flatten)]
    object: ObjectOptions,
}

fn pattern(text: &str) -> Result<glob::Pattern, String> {
    let relative = text.strip_prefix("./").unwrap_or(text);
    if relative.starts_with('/') {
        return Err("give a path below the watched directory, without a slash at its start".into());
    }
    glob::Pattern::new(relative).map_err(|error| error.msg.into())
}

fn explain(error: Error, what: &str) -> anyhow::Error {
    match error {
        Error::Invalid(error) => from_flags(error).context(what.to_owned()),
        other => anyhow!("{what}: {other}"),
    }
}

fn seconds_since_1970_after(wait: Duration) -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_add(wait).as_secs()
}

/// What a code can promise depends little on a file's size, so a typical one stands for all.
fn warn_of_weak_default(object: &ObjectOptions, choices: &OtiBuilder) {
    if let (false, Ok(oti)) = (object.is_no_code(), choices.clone().length(1 << 20).build()) {
        object.warn_of_weak_default(oti.tolerated_loss());
    }
}

/// The sender, and the choices for each of its files.
fn prepare(arguments: &Arguments, engine: &Engine) -> Result<(Sender<'static>, OtiBuilder)> {
    let object = &arguments.object;
    let is_3gpp = arguments.profile == Dialect::ThreeGpp;
    let usual = if is_3gpp { Scheme::Raptor } else { Scheme::RaptorQ };
    let mut sender = Sender::new(engine, seconds_since_1970_after(VALIDITY))
        .with_profile(if is_3gpp { Profile::ThreeGpp } else { Profile::Rfc6726 })
        .with_sent_notices()
        .with_first_repair(arguments.first_repair)
        .with_oti_in_packets(!arguments.oti_in_fdt_only);
    if object.is_no_code() {
        if object.repair().is_some() {
            return Err(failure::usage(
                "no-code has no repair; use --rounds to send the files again",
            ));
        }
        sender = sender.with_no_code();
    } else if is_3gpp && object.code_or(usual)?.scheme() != usual {
        return Err(failure::usage(
            "--profile 3gpp takes only --scheme raptor and --scheme no-code",
        ));
    }
    if let Some(tsi) = arguments.tsi {
        if is_3gpp && tsi > u16::MAX.into() {
            return Err(failure::usage("--profile 3gpp takes a --tsi of at most 65535"));
        }
        sender = sender.with_tsi(tsi.into());
    }
    if let Some(url) = &arguments.base_url {
        sender = sender.with_base_url(url).map_err(|error| explain(error, "--base-url"))?;
    }
    if arguments.gzip {
        sender = sender.with_gzip(tempfile::tempfile()?);
    }
    Ok((sender, object.choices_or(usual)?))
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let (sender, choices) = prepare(arguments, engine)?;
    warn_of_weak_default(&arguments.object, &choices);
    if let Some(directory) = &arguments.watch {
        // A mistake in the flags shows now, and not with each file.
        let mut trial = prepare(arguments, engine)?.0;
        let example = io::Cursor::new([0; 1 << 14]);
        let outcome = trial.add("example", example, choices.clone());
        outcome
            .and_then(|()| trial.send_round(|_| Ok(())))
            .map_err(|error| explain(error, "--watch"))?;
        return text::stoppable(None, || watch::run(arguments, directory, sender, &choices));
    }
    text::stoppable(None, || send_rounds(arguments, sender, &choices))
}

fn send_rounds(arguments: &Arguments, mut sender: Sender<'_>, choices: &OtiBuilder) -> Result<()> {
    let (added, left_out) = inputs::add_all(&mut sender, arguments, choices)?;
    let rounds = arguments.rounds.or((!arguments.carousel).then_some(1));
    let total = rounds.map(|rounds| rounds.saturating_mul(sender.round_bytes()));
    let account = Account::new(arguments, Some(files::progress_bar(total, "sending")))?;
    for (path, error) in &left_out {
        account.failed(path, error.root_cause())?;
    }
    if added == 0 {
        bail!("there is no file to send");
    }
    let tsi = sender.tsi();
    // Under a TSI that is the hash of the files, each TOI is the same file in every run.
    let mut record = None;
    if arguments.tsi.is_some() {
        let (opened, numbering) = Record::open(tsi, arguments.to, added as u32, &account);
        sender = sender.with_numbering(numbering);
        record = Some(opened);
    }
    let outcome = Link::run(arguments, &account, |link| {
        account.started(tsi, None)?;
        for left in (0..rounds.unwrap_or(u64::MAX)).rev() {
            if let Some(record) = &mut record {
                record.stay_ahead_of(sender.numbering());
            }
            let before = link.queued_bytes();
            let mut printed = Ok(());
            let outcome = sender.send_round_with(
                left == 0,
                |datagram| link.send(datagram),
                |location, notice| {
                    if let Err(error) = account.notice(location, notice) {
                        printed = Err(error);
                    }
                },
            );
            if link.is_stopping() {
                break;
            }
            outcome.map_err(|error| explain(error, "cannot encode"))?;
            printed?;
            if link.queued_bytes() == before {
                link.flush()?;
                std::thread::sleep(RETRY);
            }
        }
        link.close(&mut sender)
    });
    if let Some(record) = record {
        record.close(sender.numbering());
    }
    let unsent = Vec::from_iter(sender.unsent().map(printable));
    let failures = (left_out.len() + unsent.len()) as u64;
    let bytes = account.summary(tsi, failures)?;
    outcome?;
    if io::stderr().is_terminal() {
        text::note(format_args!("sent {} with TSI {tsi}", text::size(bytes)));
    }
    if failures > 0 {
        let list: String = unsent.iter().flat_map(|location| ["\n  ", location]).collect();
        bail!("{} did not go out whole{list}", text::count(failures, "file"));
    }
    Ok(())
}
