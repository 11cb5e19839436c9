//! The loop that every relay runs: receive, keep time, report, and stop on a signal.

mod inlets;
mod outlet;

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::Result;

use self::inlets::{Inlets, Path};
pub(super) use self::outlet::Outlet;
use crate::metrics::{self, Metrics, MetricsOptions, Reading};
use crate::net::{DscpOption, MulticastOptions, status};
use crate::values;
use crate::{failure, interrupt, text};

/// After a signal, what has already arrived is still taken, but not a stream that goes on.
const LONGEST_DRAIN: Duration = Duration::from_millis(500);

/// A signal just before a wait is noticed after this long at most.
const LONGEST_WAIT: Duration = Duration::from_millis(200);

/// The metrics and the warnings are brought up to date this often.
const REVIEW: Duration = Duration::from_millis(500);

/// Ports are named by their distance from the media port.
pub(super) mod port {
    pub(crate) const MEDIA: u16 = 0;
    pub(crate) const RTCP: u16 = 1;
    /// Also that of the repair of RaptorQ and of a sliding window.
    pub(crate) const COLUMNS: u16 = 2;
    pub(crate) const ROWS: u16 = 4;
}

#[derive(clap::Args)]
#[command(next_help_heading = "Stream")]
pub(super) struct RelayOptions {
    /// The address and port to receive on
    ///
    /// Give it twice if the stream comes over two networks.
    #[arg(long, required = true, value_name = "ADDR", value_parser = values::local_address)]
    listen: Vec<SocketAddr>,
    /// The address and port to send to
    #[arg(long, value_name = "ADDR", value_parser = values::remote_address)]
    pub(super) to: SocketAddr,
    /// Take only this sender's packets, and join a group for it alone. Give one, or one for each --listen
    #[arg(long, value_name = "IP", hide_short_help = true)]
    source: Vec<IpAddr>,
    /// The interface on which to join the group, for each --listen [default: --interface]
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    listen_interface: Vec<String>,
    /// The time between reports of the counters; 0 for none until the end
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = values::seconds, hide_short_help = true)]
    report_every: Duration,
    /// Print the counters to standard output, as one object a line
    #[arg(long, hide_short_help = true)]
    json: bool,
    #[command(flatten)]
    metrics: MetricsOptions,
    #[command(flatten)]
    dscp: DscpOption,
    #[command(flatten)]
    pub(super) multicast: MulticastOptions,
}

/// What a relay does with packets.
pub(super) trait Relay {
    /// The command and the subcommand, which also name its metrics.
    const FAMILY: &str;
    const NAME: &str;

    /// The ports that it receives on and sends to, besides that of RTCP.
    fn ports(&self) -> [&'static [u16]; 2];

    fn passes_rtcp(&self) -> bool;

    fn take(
        &mut self,
        now: Duration,
        port: u16,
        from: SocketAddr,
        packet: &[u8],
        outlet: &mut Outlet,
    );

    /// Does what is due, and returns when it next has something to do.
    fn tick(&mut self, now: Duration, outlet: &mut Outlet) -> Option<Duration>;

    /// Warns of what looks wrong, of each thing once. `now` is `None` at the end.
    fn review(&mut self, now: Option<Duration>);

    fn flush(&mut self, now: Duration, outlet: &mut Outlet);

    /// Scripts may rely on their order, so a new one goes last.
    fn readings(&self, unsent: Reading) -> Vec<Reading>;
}

fn shifted(mut media: SocketAddr, distance: u16) -> Option<SocketAddr> {
    media.set_port(media.port().checked_add(distance)?);
    Some(media)
}

fn addresses(flag: &str, media: &[SocketAddr], ports: &[u16]) -> Result<Vec<SocketAddr>> {
    let all = media.iter().flat_map(|&media| ports.iter().map(move |&port| shifted(media, port)));
    all.collect::<Option<_>>().ok_or_else(|| {
        let highest = u16::MAX - ports.iter().max().unwrap_or(&0);
        failure::usage(format!(
            "the port of {flag} must be at most {highest}, to leave room for FEC"
        ))
    })
}

/// Whether what is sent to `to` comes to a socket that is bound to `own`.
fn reaches(to: SocketAddr, own: SocketAddr) -> bool {
    let ip = to.ip().to_canonical();
    let own_ip = own.ip().to_canonical();
    let is_local = || !ip.is_multicast() && UdpSocket::bind((ip, 0)).is_ok();
    let takes_any = own_ip.is_unspecified() && (own_ip.is_ipv6() || ip.is_ipv4());
    to.port() == own.port()
        && (ip == own_ip || takes_any && is_local() || ip.is_unspecified() && own_ip.is_loopback())
}

impl RelayOptions {
    fn paths(&self) -> Result<Vec<Path>> {
        let count = self.listen.len();
        for (flag, given) in
            [("--source", self.source.len()), ("--listen-interface", self.listen_interface.len())]
        {
            if given > 1 && given != count {
                return Err(failure::usage(format!("give {flag} once, or once for each --listen")));
            }
        }
        let path = |(index, &address): (usize, &SocketAddr)| {
            let interface = self.listen_interface.get(index).or(self.listen_interface.first());
            Path {
                address,
                source: self.source.get(index).or(self.source.first()).copied(),
                multicast: interface.map_or_else(
                    || self.multicast.clone(),
                    |name| self.multicast.on_interface(name),
                ),
            }
        };
        Ok(self.listen.iter().enumerate().map(path).collect())
    }

    /// Also returns why RTCP is not passed on, for each path where it is not.
    fn open(&self, relay: &impl Relay) -> Result<(Inlets, Vec<String>)> {
        let [ports_in, ports_out] = relay.ports();
        let inputs = addresses("--listen", &self.listen, ports_in)?;
        let outputs = addresses("--to", &[self.to], ports_out)?;
        let is_input = |&to: &SocketAddr| inputs.iter().any(|&own| reaches(to, own));
        if let Some(own) = outputs.iter().find(|to| is_input(to)) {
            return Err(failure::usage(format!("the relay would send to its own port {own}")));
        }
        let paths = self.paths()?;
        let mut inlets = Inlets::new()?;
        let mut faults = Vec::new();
        // Media comes first in each turn, so that FEC does not run ahead of it.
        for &port in ports_in {
            paths
                .iter()
                .enumerate()
                .try_for_each(|(index, path)| inlets.open(path, index, port))?;
        }
        for (index, path) in paths.iter().enumerate().filter(|_| relay.passes_rtcp()) {
            let fault = match shifted(path.address, port::RTCP).zip(shifted(self.to, port::RTCP)) {
                None => Some("there is no port after 65535".into()),
                Some((own, to)) if is_input(&to) || outputs.iter().any(|&to| reaches(to, own)) => {
                    Some(format!("from {own} to {to} it would loop"))
                }
                Some(_) => {
                    inlets.open(path, index, port::RTCP).err().map(|error| format!("{error:#}"))
                }
            };
            faults.extend(fault);
        }
        Ok((inlets, faults))
    }
}

struct Running<'a, R> {
    options: &'a RelayOptions,
    relay: R,
    inlets: Inlets,
    outlet: Outlet,
    metrics: Option<Metrics>,
    dropped: u64,
}

impl<R: Relay> Running<'_, R> {
    fn readings(&self) -> Vec<Reading> {
        let unsent = Reading::count(
            "unsent",
            "Packets that the system refused to send.",
            self.outlet.unsent,
        );
        let mut readings = self.relay.readings(unsent);
        readings.extend([
            Reading::count("dropped", "Datagrams that found a socket's buffer full.", self.dropped),
            Reading::count(
                "foreign",
                "Datagrams from another address than the chosen source.",
                self.inlets.foreign,
            ),
        ]);
        readings
    }

    fn review(&mut self, now: Option<Duration>) {
        let before = std::mem::replace(&mut self.dropped, self.inlets.dropped());
        if before == 0 && self.dropped > 0 {
            text::note(format_args!(
                "warning: datagrams came faster than they were read; {}",
                status::OVERFLOW_REMEDY
            ));
        }
        self.relay.review(now);
        if let Some(metrics) = &self.metrics {
            metrics.publish(&self.readings());
        }
    }

    /// The stream goes on even if nobody can be told of it.
    fn report(&self) {
        if self.options.json {
            _ = text::print_json(&metrics::to_json(&self.readings()));
        } else {
            text::note(metrics::to_text(&self.readings()));
        }
    }
}

/// `warning` is about the flags, and is given once the relay has started.
pub(super) fn run<R: Relay>(
    options: &RelayOptions,
    relay: R,
    warning: Option<String>,
) -> Result<()> {
    text::stoppable(None, || run_until_signal(options, relay, warning))
}

fn run_until_signal<R: Relay>(
    options: &RelayOptions,
    relay: R,
    warning: Option<String>,
) -> Result<()> {
    let (inlets, rtcp_faults) = options.open(&relay)?;
    let is_stopping = interrupt::stop_flag()?;
    let socket = options.multicast.sender_to(options.to)?;
    options.dscp.mark(&socket, options.to)?;
    let outlet = Outlet::new(socket, options.to);
    let metrics = options.metrics.serve(R::FAMILY, ("relay", R::NAME))?;
    let mut running = Running { options, relay, inlets, outlet, metrics, dropped: 0 };
    running.review(Some(Duration::ZERO));
    let inputs = Vec::from_iter(options.listen.iter().map(SocketAddr::to_string));
    text::note(format_args!("relaying from {} to {}", inputs.join(" and "), options.to));
    if let Some(warning) = warning {
        text::note(format_args!("warning: {warning}"));
    }
    for fault in rtcp_faults {
        text::note(format_args!("warning: RTCP is not passed on: {fault}"));
    }

    let period = Some(options.report_every).filter(|period| !period.is_zero());
    let start = Instant::now();
    let mut next_review = REVIEW;
    let mut next_report = period;
    let mut stopped_at = None;
    loop {
        let now = start.elapsed();
        let Running { relay, inlets, outlet, .. } = &mut running;
        if is_stopping.load(Ordering::Relaxed) {
            stopped_at.get_or_insert(now);
            inlets.wait(Duration::ZERO)?;
        }
        let is_busy =
            inlets.receive(|port, from, packet| relay.take(now, port, from, packet, outlet))?;
        let deadline = relay.tick(now, outlet);
        outlet.flush();
        if stopped_at.is_some_and(|since| !is_busy || now - since > LONGEST_DRAIN) {
            break;
        }
        if next_review <= now {
            running.review(Some(now));
            next_review = now + REVIEW;
        }
        if next_report.is_some_and(|due| due <= now) {
            running.report();
            next_report = period.map(|period| now.saturating_add(period));
        }
        let waits =
            deadline.into_iter().chain(next_report).map(|due| due.saturating_sub(start.elapsed()));
        running.inlets.wait(waits.fold(LONGEST_WAIT, Duration::min))?;
    }
    running.relay.flush(start.elapsed(), &mut running.outlet);
    running.outlet.flush();
    running.review(None);
    running.report();
    Ok(())
}
