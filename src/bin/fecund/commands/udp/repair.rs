//! `fecund udp repair`

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use fecund::Engine;

use super::model::REPAIR_HEADER;
use super::model::repairer::Repairer;
use super::mtu::MtuWatch;
use super::{REPAIR_PORT, SOURCE_PORT, SymbolOption};
use crate::commands::relay::{self, Outlet, Relay, RelayOptions};
use crate::failure::from_flags;
use crate::metrics::Reading;
use crate::{text, values};

/// A stream that has no repair after this long is not going to have any.
const REPAIR_PATIENCE: Duration = Duration::from_secs(2);

/// So many late datagrams are no chance.
const SEVERAL: u64 = 5;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    symbols: SymbolOption,
    /// Pass datagrams on in order, and wait this long for a missing one [default: each at once]
    ///
    /// It should cover the sender's window. A bare number counts milliseconds.
    #[arg(long, value_name = "TIME", value_parser = values::milliseconds)]
    latency: Option<Duration>,
    #[command(flatten)]
    relay: RelayOptions,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let format = arguments.symbols.format();
    let relay = Repairing {
        repairer: Repairer::new(engine, format, arguments.latency).map_err(from_flags)?,
        mtu: MtuWatch::new(&arguments.relay)?,
        symbol_size: format.symbol_size,
        first_source: None,
        other_symbol_size: None,
        refusal: None,
        warned: Vec::new(),
    };
    relay::run(&arguments.relay, relay, None)
}

#[derive(PartialEq)]
enum Warning {
    NoRepair,
    UnfitRepair,
    ShortLatency,
}

struct Repairing {
    repairer: Repairer,
    mtu: MtuWatch,
    symbol_size: usize,
    first_source: Option<Duration>,
    /// The bytes after the header of the latest repair packet, unless they were whole symbols.
    other_symbol_size: Option<usize>,
    /// Why the first repair packet that was refused was.
    refusal: Option<fecund::Error>,
    warned: Vec<Warning>,
}

fn deliver(mtu: &mut MtuWatch, outlet: &mut Outlet) -> impl FnMut(&[u8]) {
    move |datagram| {
        mtu.check(datagram, |fitting| {
            format!("have the sender keep its datagrams to {fitting} bytes")
        });
        outlet.send(SOURCE_PORT, datagram);
    }
}

impl Repairing {
    fn warn(&mut self, warning: Warning, message: impl std::fmt::Display) {
        if !self.warned.contains(&warning) {
            self.warned.push(warning);
            text::note(format_args!("warning: {message}"));
        }
    }

    fn unfit_repair(&self) -> Option<String> {
        match (self.other_symbol_size.or(self.repairer.other_symbol_size()), &self.refusal) {
            (Some(size), _) => Some(format!(
                "the repair does not fit symbols of {} bytes; the sender seems to have --symbol-size {size}",
                self.symbol_size
            )),
            (None, Some(error)) => Some(format!("some repair cannot be used ({error})")),
            (None, None) => None,
        }
    }
}

impl Relay for Repairing {
    const FAMILY: &str = "udp";
    const NAME: &str = "repair";

    fn ports(&self) -> [&'static [u16]; 2] {
        [&[SOURCE_PORT, REPAIR_PORT], &[SOURCE_PORT]]
    }

    fn passes_rtcp(&self) -> bool {
        false
    }

    fn take(
        &mut self,
        now: Duration,
        port: u16,
        _: SocketAddr,
        packet: &[u8],
        outlet: &mut Outlet,
    ) {
        let deliver = deliver(&mut self.mtu, outlet);
        if port == SOURCE_PORT {
            self.first_source.get_or_insert(now);
            return self.repairer.push_source(now, packet, deliver);
        }
        let size = packet.len().saturating_sub(REPAIR_HEADER);
        self.other_symbol_size = (!size.is_multiple_of(self.symbol_size)).then_some(size);
        if let Err(error) = self.repairer.push_repair(now, packet, deliver) {
            self.refusal.get_or_insert(error);
        }
    }

    fn tick(&mut self, now: Duration, outlet: &mut Outlet) -> Option<Duration> {
        self.repairer.poll(now, deliver(&mut self.mtu, outlet));
        self.repairer.deadline()
    }

    fn review(&mut self, now: Option<Duration>) {
        let counters = self.repairer.counters();
        let has_waited = self
            .first_source
            .is_some_and(|first| now.is_none_or(|now| now - first >= REPAIR_PATIENCE));
        if let Some(message) = self.unfit_repair() {
            self.warn(Warning::UnfitRepair, message);
        } else if has_waited && counters.repair == 0 {
            self.warn(
                Warning::NoRepair,
                "no repair arrives; it is expected on the port 2 above that of --listen. Unless the \
                 datagrams come from `fecund udp protect` or another sender of RFC 8681, each loses \
                 its last 4 bytes here",
            );
        }
        if counters.late >= SEVERAL {
            self.warn(
                Warning::ShortLatency,
                "the latency is too short: datagrams arrive or are rebuilt after they were given up; \
                 raise --latency",
            );
        }
    }

    fn flush(&mut self, _: Duration, outlet: &mut Outlet) {
        self.repairer.flush(deliver(&mut self.mtu, outlet));
    }

    fn readings(&self, unsent: Reading) -> Vec<Reading> {
        let counters = self.repairer.counters();
        vec![
            Reading::count("received", "Datagrams that arrived in time.", counters.received),
            Reading::count("recovered", "Datagrams that were rebuilt in time.", counters.recovered),
            Reading::count("lost", "Source symbols that were given up.", counters.lost),
            Reading::count("late", "Datagrams that came after they were given up.", counters.late),
            Reading::count(
                "duplicates",
                "Datagrams that had arrived or been rebuilt before.",
                counters.duplicates,
            ),
            Reading::count("malformed", "Packets that are not of the format.", counters.malformed),
            Reading::count("fec", "Well-formed repair packets that arrived.", counters.repair),
            Reading::count(
                "doubtful_fec",
                "Repair packets that may be from before a restart.",
                counters.doubtful_repair,
            ),
            Reading::count("restarts", "Times that the sender restarted.", counters.restarts),
            unsent,
        ]
    }
}
