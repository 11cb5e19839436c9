//! `fecund udp protect`

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use fecund::{Engine, Repair};

use super::model::protector::{Kind, MOST_REPAIR, Protection, Protector};
use super::model::{REPAIR_HEADER, SOURCE_TRAILER};
use super::mtu::MtuWatch;
use super::{LARGEST_OVER_IPV4, LARGEST_OVER_IPV6, REPAIR_PORT, SOURCE_PORT, SymbolOption};
use crate::commands::relay::{self, Outlet, Relay, RelayOptions};
use crate::failure::{self, from_flags};
use crate::metrics::Reading;
use crate::{text, values};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    symbols: SymbolOption,
    /// The latest symbols that a repair packet covers, up to 4095
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = values::count::<usize>)]
    window: usize,
    /// The repair symbols to send
    ///
    /// Give a percentage of the source symbols, up to 400%, or a number for each window of them.
    #[arg(long, value_name = "N|P%", default_value = "25%", value_parser = values::repair)]
    repair: Repair,
    /// After this long without a datagram, send more repair for the last ones
    ///
    /// A bare number counts milliseconds.
    #[arg(long, value_name = "TIME", default_value = "50ms", value_parser = values::milliseconds, hide_short_help = true)]
    pause: Duration,
    /// Number the symbols from a random start, so that receivers can tell every restart
    ///
    /// RFC 8681 numbers them from 0. To other receivers it looks as if they had joined late.
    #[arg(long, hide_short_help = true)]
    random_start: bool,
    #[command(flatten)]
    relay: RelayOptions,
}

impl Arguments {
    fn repair_share(&self) -> Result<f64> {
        let share = match self.repair {
            Repair::Ratio(share) => Some(share),
            Repair::Symbols(symbols) => Some(f64::from(symbols) / self.window.max(1) as f64),
            _ => None,
        };
        share.filter(|&share| share <= MOST_REPAIR).ok_or_else(|| {
            failure::usage(format!(
                "--repair must be at most {}, or {MOST_REPAIR} times --window",
                text::percentage(MOST_REPAIR)
            ))
        })
    }
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let is_ipv4 = arguments.relay.to.ip().to_canonical().is_ipv4();
    let protection = Protection {
        format: arguments.symbols.format(),
        window: arguments.window,
        repair: arguments.repair_share()?,
        pause: arguments.pause,
        largest_packet: if is_ipv4 { LARGEST_OVER_IPV4 } else { LARGEST_OVER_IPV6 },
        first_esi: if arguments.random_start { fastrand::u32(..) } else { 0 },
        first_key: fastrand::u16(..),
    };
    let protector = Protector::new(engine, protection).map_err(from_flags)?;
    let mtu = MtuWatch::new(&arguments.relay)?;
    let relay = Protecting {
        protector,
        output: Output { source_mtu: mtu, repair_mtu: mtu },
        has_warned_of_window: false,
        has_warned_of_length: false,
    };
    let is_sparse = protection.repair * (protection.window as f64) < 1.0;
    let warning = is_sparse.then(|| {
        "there is less than one repair symbol for each window, so some datagrams have no repair; \
         raise --repair or --window"
            .into()
    });
    relay::run(&arguments.relay, relay, warning)
}

struct Output {
    source_mtu: MtuWatch,
    repair_mtu: MtuWatch,
}

impl Output {
    fn send(&mut self, kind: Kind, packet: &[u8], outlet: &mut Outlet) {
        match kind {
            Kind::Source => {
                self.source_mtu.check(packet, |fitting| {
                    let longest = fitting.saturating_sub(SOURCE_TRAILER);
                    format!("have the sender keep its datagrams to {longest} bytes")
                });
                outlet.send(SOURCE_PORT, packet);
            }
            Kind::Repair => {
                self.repair_mtu.check(packet, |fitting| {
                    let largest = fitting.saturating_sub(REPAIR_HEADER);
                    format!("give both ends --symbol-size {largest}")
                });
                outlet.send(REPAIR_PORT, packet);
            }
        }
    }
}

struct Protecting {
    protector: Protector,
    output: Output,
    has_warned_of_window: bool,
    has_warned_of_length: bool,
}

impl Relay for Protecting {
    const FAMILY: &str = "udp";
    const NAME: &str = "protect";

    fn ports(&self) -> [&'static [u16]; 2] {
        [&[SOURCE_PORT], &[SOURCE_PORT, REPAIR_PORT]]
    }

    fn passes_rtcp(&self) -> bool {
        false
    }

    fn take(&mut self, now: Duration, _: u16, _: SocketAddr, datagram: &[u8], outlet: &mut Outlet) {
        self.protector.push(now, datagram, |kind, packet| self.output.send(kind, packet, outlet));
    }

    fn tick(&mut self, now: Duration, outlet: &mut Outlet) -> Option<Duration> {
        self.protector.poll(now, |kind, packet| self.output.send(kind, packet, outlet));
        self.protector.deadline()
    }

    fn review(&mut self, _: Option<Duration>) {
        let counters = self.protector.counters();
        if counters.unprotected > 0 && !std::mem::replace(&mut self.has_warned_of_window, true) {
            text::note(
                "warning: some datagrams have more symbols than the window, and cannot be rebuilt; \
                 raise --window or --symbol-size",
            );
        }
        if counters.too_long > 0 && !std::mem::replace(&mut self.has_warned_of_length, true) {
            text::note(
                "warning: some datagrams leave no room for the trailer, and are dropped; raise \
                 --window or --symbol-size until the window holds one, and it is sent as repair",
            );
        }
    }

    fn flush(&mut self, _: Duration, outlet: &mut Outlet) {
        self.protector.flush(|kind, packet| self.output.send(kind, packet, outlet));
    }

    fn readings(&self, unsent: Reading) -> Vec<Reading> {
        let counters = self.protector.counters();
        vec![
            Reading::count("received", "Datagrams that arrived.", counters.received),
            Reading::count("fec", "Repair packets that were sent.", counters.repair),
            Reading::count(
                "unprotected",
                "Datagrams with more symbols than the window.",
                counters.unprotected,
            ),
            Reading::count(
                "too_long",
                "Datagrams that were dropped for their length.",
                counters.too_long,
            ),
            unsent,
        ]
    }
}
