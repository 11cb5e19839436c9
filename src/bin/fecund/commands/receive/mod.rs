//! `fecund receive`

mod account;
mod parts;
mod shelf;

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow};
use fecund::Engine;
use fecund::flute::{Event, Limits, Receiver};

use self::account::Account;
use self::parts::{Part, Parts};
use crate::net::batch::{self, BATCH_BYTES, Batch, Producer};
use crate::net::{MulticastOptions, burst, status};
use crate::values;
use crate::{files, interrupt};

/// What may wait while a block is decoded and written.
const QUEUE_BYTES: usize = 48 << 20;

/// The longest that a datagram waits in a batch.
const BATCH_TIME: Duration = Duration::from_millis(20);

/// Silence this long is a pause in the stream.
const PAUSE: Duration = Duration::from_millis(100);

/// How often the socket is asked what it has dropped.
const DROP_CHECK: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(mut_arg("ttl", |flag| flag.hide(true)))]
pub(crate) struct Arguments {
    /// The address and port to receive on
    ///
    /// It may be unicast or multicast. A bare :5000 is every IPv4 address of this machine.
    #[arg(long, value_name = "ADDR", value_parser = values::local_address)]
    listen: SocketAddr,
    /// Where the files go. It is created if need be
    #[arg(long, value_name = "DIR")]
    dir: PathBuf,
    /// Stop after this many different files
    ///
    /// Without it, the receiver runs until the timeout or a signal.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop after this time, such as 30s or 2m
    ///
    /// The exit status is 3 if anything is missing then.
    #[arg(long, value_name = "TIME", value_parser = values::seconds)]
    timeout: Option<Duration>,
    /// Stop when the last file of the session is in
    #[arg(long)]
    until_complete: bool,
    /// Take only what this address sends, and join a group for that sender alone
    #[arg(long, value_name = "ADDR", hide_short_help = true)]
    source: Option<IpAddr>,
    /// Take only the session with this transport session ID
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..1 << 48), hide_short_help = true)]
    tsi: Option<u64>,
    /// Print each event as a line of JSON
    #[arg(long)]
    json: bool,
    /// Wait until each file is on the disk, so that it outlasts a power cut
    #[arg(long, hide_short_help = true)]
    sync: bool,
    /// Replace files that exist
    #[arg(short, long)]
    force: bool,
    /// Refuse a table of files (FDT) that has expired by this machine's clock
    #[arg(long, hide_short_help = true)]
    check_expiry: bool,
    /// The largest file as it is sent. A bare number counts MiB
    #[arg(long, value_name = "N", value_parser = values::mebibytes, default_value = (Limits::default().file_bytes >> 20).to_string(), hide_short_help = true)]
    max_file_mib: u64,
    /// The largest compressed file once it is expanded. A bare number counts MiB
    #[arg(long, value_name = "N", value_parser = values::mebibytes, default_value = (Limits::default().decompressed_bytes >> 20).to_string(), hide_short_help = true)]
    max_decompressed_mib: u64,
    /// The memory for blocks that are under way. A bare number counts MiB
    #[arg(long, value_name = "N", value_parser = values::mebibytes, default_value = (Limits::default().buffered_bytes >> 20).to_string(), hide_short_help = true)]
    buffer_mib: u64,
    #[command(flatten)]
    multicast: MulticastOptions,
}

fn make_receiver(arguments: &Arguments, engine: &Engine, parts: Parts) -> Receiver<Part> {
    let mut limits = Limits::default();
    [limits.file_bytes, limits.decompressed_bytes, limits.buffered_bytes] =
        [arguments.max_file_mib, arguments.max_decompressed_mib, arguments.buffer_mib];
    let receiver = Receiver::new(engine, limits, move || parts.create());
    arguments.tsi.into_iter().fold(receiver, Receiver::with_tsi)
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let is_stopping = interrupt::stop_flag()?;
    let socket = arguments.multicast.listen(arguments.listen, arguments.source)?;
    let parts = Parts::new(&arguments.dir)
        .with_context(|| format!("cannot write in {}", files::name(&arguments.dir)))?;
    let mut receiver = make_receiver(arguments, engine, parts.clone());
    let mut account = Account::new(arguments, parts.clone());

    let (producer, consumer) = batch::queue(QUEUE_BYTES);
    socket.set_read_timeout(Some(BATCH_TIME))?;
    let (own_socket, source) = (socket.try_clone()?, arguments.source);
    let listener = std::thread::spawn(move || listen(&own_socket, source, producer));
    account.listening()?;
    let start = Instant::now();
    let (mut shown_at, mut checked_at, mut is_flushed) = (start, start, true);
    while !(account.has_count() || arguments.until_complete && receiver.is_complete()) {
        if arguments.check_expiry {
            receiver.set_time(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
        }
        if is_stopping.load(Ordering::Relaxed)
            || arguments.timeout.is_some_and(|timeout| start.elapsed() >= timeout)
        {
            // What has arrived in time still counts.
            std::thread::sleep(2 * BATCH_TIME);
            for batch in
                Vec::from_iter(consumer.full.try_iter().take(QUEUE_BYTES / BATCH_BYTES + 1))
            {
                take(&batch, &mut receiver, &mut account)?;
            }
            receiver.flush();
            deliver(&mut receiver, &mut account)?;
            account.dismiss_present(&mut receiver)?;
            break;
        }
        match consumer.full.recv_timeout(PAUSE) {
            Ok(batch) => {
                take(&batch, &mut receiver, &mut account)?;
                consumer.give_back(batch);
                is_flushed = false;
            }
            Err(RecvTimeoutError::Disconnected) => {
                let failed = |error| anyhow!("cannot receive: {error}");
                return Err(listener.join().map_or(anyhow!("the socket's thread failed"), failed));
            }
            Err(RecvTimeoutError::Timeout) if !std::mem::replace(&mut is_flushed, true) => {
                receiver.flush();
                deliver(&mut receiver, &mut account)?;
                parts.tidy();
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        if checked_at.elapsed() > DROP_CHECK {
            account.dropped(status::dropped_datagrams(&socket))?;
            checked_at = Instant::now();
        }
        if shown_at.elapsed() > 5 * PAUSE {
            account.show_progress(&receiver);
            shown_at = Instant::now();
        }
    }
    account.dropped(status::dropped_datagrams(&socket))?;
    account.conclude(&receiver)
}

fn take(batch: &Batch, receiver: &mut Receiver<Part>, account: &mut Account<'_>) -> Result<()> {
    batch.received().try_for_each(|(source, datagram)| {
        receiver.push_from(source, datagram).or_else(|error| account.ignored(&error))?;
        deliver(receiver, account)
    })
}

fn deliver(receiver: &mut Receiver<Part>, account: &mut Account<'_>) -> Result<()> {
    while !account.has_count()
        && let Some(delivery) = receiver.next_delivery()
    {
        account.keep(delivery)?;
    }
    while let Some(event) = receiver.next_event() {
        match event {
            Event::Superseded { location, .. } => account.superseded(&location)?,
            Event::Closed { source, tsi, .. } => account.closed(source, tsi, receiver)?,
            _ => {}
        }
    }
    Ok(())
}

/// Does nothing but empty the socket, so that a slow decode loses no datagram.
fn listen(socket: &UdpSocket, source: Option<IpAddr>, mut producer: Producer) -> io::Error {
    burst::accept_bursts(socket);
    let mut opened_at = Instant::now();
    loop {
        match producer.batch.receive(socket, source) {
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
