//! `fecund receive`

use std::fs;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow, bail};
use fecund::Engine;
use fecund::flute::{Delivery, Error, Limits, Progress, Receiver};
use tempfile::NamedTempFile;

use super::packet_file::numbered;
use crate::net::batch::{self, Producer};
use crate::net::burst;
use crate::net::{self, MulticastOptions};
use crate::{failure, files, interrupt, text};

/// What may wait while a block is decoded and written.
const QUEUE_BYTES: usize = 48 << 20;

/// The longest that a datagram waits in a batch.
const BATCH_TIME: Duration = Duration::from_millis(20);

/// Silence this long is a pause in the stream.
const PAUSE: Duration = Duration::from_millis(100);

/// Complaints about datagrams, which a stranger could otherwise fill the log with.
const MOST_COMPLAINTS: usize = 10;
const MOST_LINES: usize = 20;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The address and port to receive on, unicast or multicast
    #[arg(long, value_name = "ADDR", value_parser = net::parse_address)]
    listen: SocketAddr,
    /// Where the files go. It is created if need be
    #[arg(long, value_name = "DIR")]
    dir: PathBuf,
    /// Stop after this many files [default: at the timeout, or on a signal]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop this many seconds after the start, with exit status 3 if anything is missing
    #[arg(long, value_name = "S", value_parser = parse_seconds)]
    timeout: Option<Duration>,
    /// Replace files that exist
    #[arg(short, long)]
    force: bool,
    /// Refuse FDT instances that have expired by this machine's clock
    #[arg(long)]
    check_expiry: bool,
    /// The largest file as it is sent, in MiB
    #[arg(long, value_name = "N", default_value_t = (Limits::default().file_bytes >> 20) as u32)]
    max_file_mib: u32,
    /// The largest compressed file once it is expanded, in MiB
    #[arg(long, value_name = "N", default_value_t = (Limits::default().decompressed_bytes >> 20) as u32)]
    max_decompressed_mib: u32,
    /// Memory for blocks under way, in MiB
    #[arg(long, value_name = "N", default_value_t = (Limits::default().buffered_bytes >> 20) as u32)]
    buffer_mib: u32,
    #[command(flatten)]
    multicast: MulticastOptions,
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().trim_end_matches('s').parse().ok();
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds")
}

#[derive(Default)]
struct Tally {
    saved: u64,
    /// Files that arrived whole and could not be given their name.
    unsaved: u64,
    /// Files that were refused or did not verify.
    failed: u64,
    /// Those of them that no later round can mend.
    refused: u64,
    complaints: Vec<String>,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let is_stopping = interrupt::stop_flag()?;
    let socket = arguments.multicast.listen(arguments.listen)?;
    let directory = arguments.dir.clone();
    let probe = fs::create_dir_all(&directory).and_then(|()| files::temporary_in(&directory));
    drop(probe.with_context(|| format!("cannot write in {}", files::name(&directory)))?);
    let mut limits = Limits::default();
    [limits.file_bytes, limits.decompressed_bytes, limits.buffered_bytes] =
        [arguments.max_file_mib, arguments.max_decompressed_mib, arguments.buffer_mib]
            .map(|mib| u64::from(mib) << 20);
    let mut receiver = Receiver::new(engine, limits, move || files::temporary_in(&directory));

    let (producer, consumer) = batch::queue(QUEUE_BYTES);
    socket.set_read_timeout(Some(BATCH_TIME))?;
    let listener = std::thread::spawn(move || listen(&socket, producer));
    text::note(format_args!("listening on {}", arguments.listen));
    let (start, bar, mut tally) =
        (Instant::now(), files::progress_bar(Some(0), "receiving"), Tally::default());
    let (mut shown_at, mut is_flushed) = (start, true);
    let has_all =
        |tally: &Tally| arguments.count.is_some_and(|count| tally.saved + tally.unsaved >= count);
    while !has_all(&tally) {
        let is_over = is_stopping.load(Ordering::Relaxed)
            || arguments.timeout.is_some_and(|timeout| start.elapsed() >= timeout);
        if arguments.check_expiry {
            receiver.set_time(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
        }
        let deliver = |receiver: &mut Receiver<_>, tally: &mut Tally| {
            while !has_all(tally)
                && let Some(delivery) = receiver.next_delivery()
            {
                bar.suspend(|| keep(delivery, arguments, tally))?;
            }
            anyhow::Ok(())
        };
        match consumer.full.recv_timeout(if is_over { Duration::ZERO } else { PAUSE }) {
            Ok(batch) => {
                for datagram in batch.datagrams() {
                    if let Err(error) = receiver.push(datagram) {
                        bar.suspend(|| complain(&error, &mut tally));
                    }
                    deliver(&mut receiver, &mut tally)?;
                }
                consumer.give_back(batch);
                is_flushed = false;
            }
            Err(RecvTimeoutError::Disconnected) => {
                return Err(listener
                    .join()
                    .map_or(anyhow!("the socket's thread failed"), |error| {
                        anyhow!("cannot receive: {error}")
                    }));
            }
            Err(RecvTimeoutError::Timeout) if !is_flushed => {
                receiver.flush();
                is_flushed = true;
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        if is_over {
            receiver.flush();
        }
        deliver(&mut receiver, &mut tally)?;
        if is_over {
            break;
        } else if !bar.is_hidden() && shown_at.elapsed() > PAUSE {
            let pending = receiver.pending();
            bar.set_length(
                pending.iter().filter_map(|file| file.length).fold(0, u64::saturating_add),
            );
            bar.set_position(pending.iter().map(|file| file.written).sum());
            shown_at = Instant::now();
        }
    }
    drop(bar);
    conclude(&tally, if has_all(&tally) { None } else { Some(receiver.pending()) }, arguments)
}

/// Does nothing but empty the socket, so that a slow decode loses no datagram.
fn listen(socket: &UdpSocket, mut producer: Producer) -> io::Error {
    burst::accept_bursts(socket);
    let mut opened_at = Instant::now();
    loop {
        match producer.batch.receive(socket) {
            Ok(()) => {}
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
                ) => {}
            Err(error) => return error,
        }
        if producer.batch.is_full()
            || (!producer.batch.is_empty() && opened_at.elapsed() >= BATCH_TIME)
        {
            if !producer.send() {
                return ErrorKind::BrokenPipe.into();
            }
            opened_at = Instant::now();
        }
    }
}

fn complain(error: &Error, tally: &mut Tally) {
    let kind: String = error.to_string().chars().filter(|c| !c.is_ascii_digit()).collect();
    if tally.complaints.len() < MOST_COMPLAINTS && !tally.complaints.contains(&kind) {
        text::note(format_args!("ignoring datagrams: {}", text::printable(&error.to_string())));
        tally.complaints.push(kind);
    }
}

fn keep(delivery: Delivery<NamedTempFile>, arguments: &Arguments, tally: &mut Tally) -> Result<()> {
    let (path, shown) = (delivery.path(), text::printable(&delivery.location));
    let (path, file) = match (path, delivery.contents) {
        (Ok(path), Ok(file)) => (path, file),
        (_, Err(Error::Io(error))) => bail!("cannot write {shown}: {error}"),
        (path, contents) => {
            tally.failed += 1;
            tally.refused += u64::from(!matches!(contents, Err(Error::Mismatch { .. })));
            if tally.failed > MOST_LINES as u64 {
                return Ok(());
            }
            let reason = contents
                .err()
                .map(|error| error.to_string())
                .or(path.err().map(|error| error.to_string()));
            text::note(format_args!(
                "refused {shown}: {}",
                text::printable(&reason.unwrap_or_default())
            ));
            return Ok(());
        }
    };
    let (name, size) = (files::name(&path), file.as_file().metadata()?.len());
    match make_parents(&arguments.dir, &path)
        .and_then(|()| files::persist(file, &arguments.dir.join(&path), arguments.force))
    {
        Ok(()) => {
            tally.saved += 1;
            text::print(format_args!(
                "{name}: {}, {}",
                text::count(size, "byte"),
                if delivery.has_md5 { "MD5 verified" } else { "sent without an MD5" }
            ))
        }
        Err(error) => {
            tally.unsaved += 1;
            let reason = if error.kind() == ErrorKind::AlreadyExists {
                "it exists; --force replaces it".into()
            } else {
                error.to_string()
            };
            text::note(format_args!("cannot save {name}: {reason}"));
            Ok(())
        }
    }
}

/// Creates the directories of a relative path. A symbolic link among them could lead anywhere.
fn make_parents(directory: &Path, path: &Path) -> io::Result<()> {
    let mut parent = directory.to_owned();
    for name in path.parent().into_iter().flatten() {
        parent.push(name);
        match fs::symlink_metadata(&parent) {
            Ok(metadata) if metadata.is_dir() => {}
            Ok(_) => {
                return Err(io::Error::other(format!(
                    "{} is not a plain directory",
                    files::name(&parent)
                )));
            }
            Err(_) => fs::create_dir(&parent)?,
        }
    }
    Ok(())
}

/// `pending` is `None` if all the files that were asked for have come.
fn conclude(tally: &Tally, pending: Option<Vec<Progress>>, arguments: &Arguments) -> Result<()> {
    if let Some(pending) = pending.filter(|pending| {
        arguments.count.is_some() || !pending.is_empty() || tally.saved + tally.unsaved == 0
    }) {
        let wanted = arguments.count.map_or(String::new(), |count| format!(" of {count}"));
        let mut lines = vec![format!("files received: {}{wanted}", tally.saved + tally.unsaved)];
        lines.extend(pending.iter().flat_map(describe_missing).take(MOST_LINES));
        if pending.is_empty() {
            lines.push(
                if tally.failed > 0 {
                    "the rest was refused"
                } else if tally.saved + tally.unsaved == 0 {
                    "no packet of a file arrived"
                } else {
                    "no packet of another file arrived"
                }
                .into(),
            );
        }
        return Err(failure::not_enough(lines.join("\n  ")));
    } else if tally.unsaved > 0 {
        bail!("{} could not be saved", text::count(tally.unsaved, "file"));
    } else if tally.refused > 0 && arguments.count.is_none() {
        bail!("refused {}", text::count(tally.refused, "file"));
    }
    Ok(())
}

fn describe_missing(file: &Progress) -> Vec<String> {
    let name = file.location.as_deref().map_or_else(
        || format!("TOI {} of TSI {} (its FDT is missing)", file.toi, file.tsi),
        text::printable,
    );
    let length = file.length.map_or("an unknown number of".into(), |length| length.to_string());
    let short = file.blocks.iter().filter(|run| !run.complete).take(MOST_LINES / 4);
    let blocks = short.map(|run| {
        format!(
            "  {}: {} lacking",
            numbered("block", &run.blocks),
            text::count(run.lacking, "symbol")
        )
    });
    [format!("missing {name}: {} of {length} bytes", file.written)]
        .into_iter()
        .chain(blocks)
        .collect()
}
