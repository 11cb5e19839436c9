//! The loop that both relays run: receive, keep time, report, and stop on a signal.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use mio::{Events, Interest, Poll, Token};

use crate::net::{self, LARGEST_DATAGRAM, MulticastOptions};
use crate::{failure, interrupt, text};

/// Datagrams taken from one port before the next has its turn.
const TURN: usize = 32;

/// After a signal, what has already arrived is still taken, but not a stream that goes on.
const LONGEST_DRAIN: Duration = Duration::from_millis(500);

/// A signal just before a wait is noticed after this long at most.
const LONGEST_WAIT: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub(crate) struct RelayOptions {
    /// The address and media port to receive on, unicast or multicast
    #[arg(long, value_name = "ADDR", value_parser = net::parse_address)]
    listen: SocketAddr,
    /// The address and media port to send to
    #[arg(long, value_name = "ADDR", value_parser = net::parse_address)]
    to: SocketAddr,
    /// Seconds between reports of the counters; 0 for none until the end
    #[arg(long, value_name = "S", default_value_t = 5)]
    report_every: u32,
    #[command(flatten)]
    multicast: MulticastOptions,
}

/// What a relay does with packets. Ports are named by their distance from the media port.
pub(super) trait Relay {
    const PORTS_IN: &[u16];
    const PORTS_OUT: &[u16];

    fn take(&mut self, now: Duration, port: u16, packet: &[u8], outlet: &mut Outlet);

    /// Does what is due, and returns when it next has something to do.
    fn tick(&mut self, now: Duration, outlet: &mut Outlet) -> Option<Duration>;

    fn flush(&mut self, outlet: &mut Outlet);

    fn counters(&self) -> String;
}

pub(super) struct Outlet {
    socket: std::net::UdpSocket,
    to: SocketAddr,
    unsent: u64,
}

impl Outlet {
    /// A live stream outlasts a passing fault of the network, so a failure is only counted.
    pub(super) fn send(&mut self, port: u16, packet: &[u8]) {
        let mut to = self.to;
        to.set_port(to.port() + port);
        if let Err(error) = self.socket.send_to(packet, to) {
            self.unsent += 1;
            if self.unsent == 1 {
                text::note(format_args!("cannot send to {to}: {error}"));
            }
        }
    }
}

fn addresses(flag: &str, media: SocketAddr, ports: &[u16]) -> Result<Vec<SocketAddr>> {
    let address = |&distance: &u16| {
        let mut address = media;
        address.set_port(media.port().checked_add(distance)?);
        Some(address)
    };
    ports.iter().map(address).collect::<Option<_>>().ok_or_else(|| {
        failure::usage(format!("the port of {flag} must be at most 65531, to leave room for FEC"))
    })
}

pub(super) fn run<R: Relay>(options: &RelayOptions, mut relay: R) -> Result<()> {
    let (inputs, outputs) = (
        addresses("--listen", options.listen, R::PORTS_IN)?,
        addresses("--to", options.to, R::PORTS_OUT)?,
    );
    let reaches = |to: &SocketAddr, own: &SocketAddr| {
        to.port() == own.port()
            && (to.ip() == own.ip() || (own.ip().is_unspecified() && to.ip().is_loopback()))
    };
    if let Some(own) = outputs.iter().find(|to| inputs.iter().any(|own| reaches(to, own))) {
        return Err(failure::usage(format!("the relay would send to its own port {own}")));
    }
    let is_stopping = interrupt::stop_flag()?;
    let (mut poll, mut events, mut sockets) = (Poll::new()?, Events::with_capacity(4), Vec::new());
    for address in inputs {
        let socket = options.multicast.listen(address, None)?;
        socket.set_nonblocking(true)?;
        let mut socket = mio::net::UdpSocket::from_std(socket);
        poll.registry().register(&mut socket, Token(0), Interest::READABLE)?;
        sockets.push(socket);
    }
    let mut outlet =
        Outlet { socket: options.multicast.sender_to(options.to)?, to: options.to, unsent: 0 };
    let report = |relay: &R, outlet: &Outlet| {
        text::note(format_args!("{} unsent={}", relay.counters(), outlet.unsent))
    };
    text::note(format_args!("relaying from {} to {}", options.listen, options.to));

    let (start, mut buffer) = (Instant::now(), vec![0; LARGEST_DATAGRAM]);
    let period =
        Some(Duration::from_secs(options.report_every.into())).filter(|period| !period.is_zero());
    let (mut next_report, mut stopped_at) = (period, None);
    loop {
        let (now, mut is_busy) = (start.elapsed(), false);
        if is_stopping.load(Ordering::Relaxed) {
            stopped_at.get_or_insert(now);
        }
        for (socket, &port) in sockets.iter().zip(R::PORTS_IN) {
            // FEC is the slower flow. Taking less of it keeps it from running ahead of a backlog.
            for _ in 0..if port == 0 { TURN } else { TURN / 2 } {
                match socket.recv(&mut buffer) {
                    Ok(len) => relay.take(now, port, &buffer[..len], &mut outlet),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) => return Err(error).context("cannot receive"),
                }
                is_busy = true;
            }
        }
        let deadline = relay.tick(now, &mut outlet);
        if stopped_at.is_some_and(|since| !is_busy || now - since > LONGEST_DRAIN) {
            break;
        } else if next_report.is_some_and(|due| due <= now) {
            report(&relay, &outlet);
            next_report = period.map(|period| now + period);
        }
        if !is_busy {
            let wait = deadline
                .into_iter()
                .chain(next_report)
                .map(|due| due.saturating_sub(now))
                .fold(LONGEST_WAIT, Duration::min);
            poll.poll(&mut events, Some(wait)).or_else(|error| {
                if error.kind() == ErrorKind::Interrupted { Ok(()) } else { Err(error) }
            })?;
        }
    }
    relay.flush(&mut outlet);
    report(&relay, &outlet);
    Ok(())
}
