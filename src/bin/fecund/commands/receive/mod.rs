//! `fecund receive`

mod account;
mod anchor;
mod digests;
mod folder;
mod inlets;
mod keeper;
mod origin;
mod parts;
mod readings;
mod repair;
mod service;
mod stalls;

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use fecund::Engine;
use fecund::flute::Limits;

use self::origin::BaseUrl;
use self::service::Service;
use crate::metrics::MetricsOptions;
use crate::net::MulticastOptions;
use crate::{text, values};

#[derive(clap::Args)]
#[command(mut_arg("ttl", |flag| flag.hide(true)))]
pub(crate) struct Arguments {
    /// The address and port to receive on
    ///
    /// It may be unicast or multicast. A bare :5000 is every IPv4 address of this machine. Give
    /// the flag again for each further address.
    #[arg(long, value_name = "ADDR", required = true, value_parser = values::local_address)]
    listen: Vec<SocketAddr>,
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
    /// Fetch what a stalled file lacks from under this URL
    ///
    /// It is an HTTP or HTTPS URL under which each file has the same path as in DIR. No other server
    /// is contacted, and no proxy.
    #[arg(long, value_name = "URL", value_parser = origin::parse_url)]
    repair_from: Option<BaseUrl>,
    /// The longest random wait before a stalled file is fetched, so that receivers do not all ask
    /// at once
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = values::seconds, hide_short_help = true)]
    repair_wait: Duration,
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
    metrics: MetricsOptions,
    #[command(flatten)]
    multicast: MulticastOptions,
}

impl Arguments {
    /// Each once.
    fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        let is_first = |&(index, address): &(usize, _)| !self.listen[..index].contains(address);
        self.listen.iter().enumerate().filter(is_first).map(|(_, &address)| address)
    }
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    text::stoppable(arguments.timeout, || Service::start(arguments, engine)?.run())
}
