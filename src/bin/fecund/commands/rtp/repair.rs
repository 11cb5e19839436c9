//! `fecund rtp repair`

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use fecund::Engine;
use fecund::rtp::{self, Decoder, Pacing, RaptorQFormat, Window};

use super::readings::{self, count};
use super::scheme::{self, FormatOptions, Scheme};
use super::slips::{Fate, Slip, Slips};
use super::ssrc::SsrcOption;
use crate::commands::relay::{self, Outlet, Relay, RelayOptions, port};
use crate::failure::{self, from_flags};
use crate::metrics::Reading;
use crate::text;
use crate::values;

/// A stream that has no FEC after this long and this many packets is not going to have any.
const FEC_PATIENCE: (Duration, u64) = (Duration::from_secs(2), 250);

/// What is held at the end leaves at three times the stream's rate, but within this time.
const LONGEST_FLUSH: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// smpte2022-1 (the default) or raptorq
    ///
    /// With --sdp, the default is raptorq.
    #[arg(long, value_name = "NAME", value_parser = values::name::<Scheme>(), hide_possible_values = true)]
    scheme: Option<Scheme>,
    /// The longest wait for a packet
    ///
    /// It should cover two matrices or two blocks. A bare number counts milliseconds.
    #[arg(long, value_name = "TIME", default_value = "1000ms", value_parser = values::milliseconds)]
    latency: Duration,
    /// Hold every packet for the latency
    ///
    /// Packets then leave as far apart as they came.
    #[arg(long)]
    constant_delay: bool,
    /// Send plain MPEG-TS, without the RTP headers
    #[arg(long)]
    plain: bool,
    /// The most packets to hold
    #[arg(long, value_name = "N", default_value_t = 16_384, hide_short_help = true, value_parser = values::count::<usize>)]
    window: usize,
    /// The largest media packet, in bytes
    #[arg(long, value_name = "N", default_value_t = 9216, hide_short_help = true, value_parser = values::size::<usize>)]
    max_packet_size: usize,
    #[command(flatten)]
    relay: RelayOptions,
    #[command(flatten)]
    stream: SsrcOption,
    /// Take the symbol size, Kmax and the header's format from a session description
    #[arg(long, value_name = "FILE", help_heading = "RaptorQ", hide_short_help = true)]
    sdp: Option<PathBuf>,
    #[command(flatten)]
    format: FormatOptions,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let Arguments { sdp, format, .. } = arguments;
    let mut window = Window::new(arguments.latency);
    window.packets = arguments.window;
    window.max_packet_size = arguments.max_packet_size;
    window.pacing = if arguments.constant_delay { Pacing::ConstantDelay } else { Pacing::CatchUp };
    window.ssrc = arguments.stream.ssrc;
    let scheme =
        arguments.scheme.unwrap_or(if sdp.is_some() { Scheme::RaptorQ } else { Scheme::Matrix });
    let format = match (scheme, sdp) {
        (Scheme::Matrix, _) => {
            scheme::refuse(
                format.given().into_iter().chain([("--sdp", sdp.is_some())]),
                "raptorq",
            )?;
            None
        }
        (Scheme::RaptorQ, Some(path)) => Some(format.apply_to(scheme::read_sdp(path)?)),
        (Scheme::RaptorQ, None) if format.lacks_kmax() => {
            return Err(failure::usage("--pad-to-kmax needs the sender's --kmax, or its --sdp"));
        }
        (Scheme::RaptorQ, None) => Some(format.apply_to(RaptorQFormat::default())),
    };
    let decoder = match format {
        Some(format) => Decoder::raptorq(engine, window, format),
        None => Decoder::new(engine, window),
    };
    let repairer = Repairer {
        decoder: decoder.map_err(from_flags)?,
        window,
        scheme,
        is_plain: arguments.plain,
        media_times: None,
        refusal: None,
        separate_rtcp: 0,
        warned: Vec::new(),
        slips: Slips::default(),
    };
    let warning = format.filter(|format| format.is_padded).and_then(scheme::kmax_fault);
    relay::run(&arguments.relay, repairer, warning)
}

#[derive(PartialEq)]
enum Warning {
    NoFec,
    ShortLatency,
    SmallWindow,
    WrongFormat,
}

struct Repairer {
    decoder: Decoder,
    window: Window,
    scheme: Scheme,
    is_plain: bool,
    /// When the first and the last packet came to the media port.
    media_times: Option<(Duration, Duration)>,
    /// Why the first FEC packet that was refused was.
    refusal: Option<fecund::Error>,
    separate_rtcp: u64,
    warned: Vec<Warning>,
    slips: Slips,
}

fn advice(slip: Slip) -> &'static str {
    match slip {
        Slip::PlainTs => {
            "plain MPEG-TS arrives and is dropped, since `repair` takes RTP; send it to \
             `fecund rtp protect`, which wraps it in RTP, and have that send to this port"
        }
        Slip::LongRtp => "the packets are longer than --max-packet-size, and are dropped; raise it",
        Slip::Text => {
            "text arrives and is dropped, since `repair` takes RTP; check what sends to this port"
        }
        Slip::Unknown => {
            "what arrives is not RTP, and is dropped; check that `fecund rtp protect` or another RTP \
             sender sends to this port"
        }
    }
}

fn deliver(is_plain: bool, outlet: &mut Outlet) -> impl FnMut(&[u8]) {
    move |packet| {
        let datagram = if is_plain { rtp::payload(packet).unwrap_or_default() } else { packet };
        if !datagram.is_empty() {
            outlet.send(port::MEDIA, datagram);
        }
    }
}

impl Repairer {
    fn warn(&mut self, warning: Warning, message: impl std::fmt::Display) {
        if !self.warned.contains(&warning) {
            self.warned.push(warning);
            text::note(format_args!("warning: {message}"));
        }
    }

    /// The mean time between packets.
    fn interval(&self) -> Duration {
        let (first, last) = self.media_times.unwrap_or_default();
        (last - first).div_f64(self.decoder.counters().received.max(1) as f64)
    }
}

impl Relay for Repairer {
    const FAMILY: &str = "rtp";
    const NAME: &str = "repair";

    fn ports(&self) -> [&'static [u16]; 2] {
        match self.scheme {
            Scheme::Matrix => [&[port::MEDIA, port::COLUMNS, port::ROWS], &[port::MEDIA]],
            Scheme::RaptorQ => [&[port::MEDIA, port::COLUMNS], &[port::MEDIA]],
        }
    }

    fn passes_rtcp(&self) -> bool {
        !self.is_plain
    }

    fn take(
        &mut self,
        now: Duration,
        port: u16,
        _: SocketAddr,
        packet: &[u8],
        outlet: &mut Outlet,
    ) {
        match port {
            port::RTCP => {
                self.separate_rtcp += 1;
                outlet.send(port, packet);
            }
            port::MEDIA => {
                let is_rtcp = self.decoder.is_rtcp(packet);
                if is_rtcp && !self.is_plain {
                    outlet.send(port, packet);
                }
                self.media_times.get_or_insert((now, now)).1 = now;
                // The decoder counts what it refuses.
                let outcome = self.decoder.push_media(now, packet, deliver(self.is_plain, outlet));
                let fate = match outcome {
                    Ok(()) if is_rtcp => Fate::TakenOtherwise,
                    Ok(()) => Fate::TakenAsRtp,
                    Err(_) => Fate::Refused,
                };
                self.slips.note(packet, fate);
            }
            _ => {
                if let Err(error) =
                    self.decoder.push_fec(now, packet, deliver(self.is_plain, outlet))
                {
                    self.refusal.get_or_insert(error);
                }
            }
        }
    }

    fn tick(&mut self, now: Duration, outlet: &mut Outlet) -> Option<Duration> {
        self.decoder.poll(now, deliver(self.is_plain, outlet));
        self.decoder.deadline()
    }

    fn review(&mut self, now: Option<Duration>) {
        self.slips.review(advice);
        let (counters, Some((first, _))) = (self.decoder.counters(), self.media_times) else {
            return;
        };
        let has_waited = now.is_none_or(|now| {
            now - first >= FEC_PATIENCE.0 && counters.received >= FEC_PATIENCE.1
                || now - first >= 5 * FEC_PATIENCE.0
        });
        // Some pieces of what is not RTP pass for it, and those have no FEC.
        let is_explained =
            self.slips.has_warned && counters.malformed + counters.strays > counters.received;
        if counters.fec == 0 && counters.received > 0 && has_waited && !is_explained {
            let message = match &self.refusal {
                None => "no FEC arrives, so nothing can be repaired; it is expected on the port 2 above the media's".into(),
                Some(error) => format!("no FEC arrives that can be used ({error}); check --scheme and its flags"),
            };
            self.warn(Warning::NoFec, message);
        }
        if self.scheme == Scheme::RaptorQ
            && counters.malformed >= 2
            && counters.fec > 0
            && counters.recovered == 0
            && counters.lost > 0
        {
            self.warn(
                Warning::WrongFormat,
                "the repair does not fit the media; check --pad-to-kmax, --kmax and --symbol-size",
            );
        }
        if let Some(delay) = self.decoder.fec_delay().filter(|&delay| delay > self.window.latency) {
            let enough = (delay.as_millis() * 5 / 4).next_multiple_of(10).max(10);
            self.warn(
                Warning::ShortLatency,
                format_args!(
                    "the latency is too short: FEC comes up to {} ms after its media; give --latency {enough}",
                    delay.as_millis()
                ),
            );
        }
        let held = self.window.latency.div_duration_f64(self.interval());
        if now.is_some()
            && has_waited
            && counters.received >= FEC_PATIENCE.1
            && held > self.window.packets.next_power_of_two() as f64
        {
            self.warn(
                Warning::SmallWindow,
                format_args!("the latency spans {held:.0} packets, which is more than --window, so packets leave sooner"),
            );
        }
    }

    fn flush(&mut self, _: Duration, outlet: &mut Outlet) {
        let mut rest = Vec::new();
        self.decoder.flush(|packet| rest.push(packet.to_vec()));
        let start = Instant::now();
        let step = (self.interval() / 3).min(LONGEST_FLUSH / rest.len().max(1) as u32);
        for (index, packet) in (0..).zip(&rest) {
            if let Some(early) = (step * index).checked_sub(start.elapsed()) {
                outlet.flush();
                std::thread::sleep(early);
            }
            deliver(self.is_plain, outlet)(packet);
        }
    }

    fn readings(&self, unsent: Reading) -> Vec<Reading> {
        let mut counters = self.decoder.counters();
        counters.rtcp += self.separate_rtcp;
        let mut readings = Vec::new();
        for (name, value) in counters.named() {
            readings.push(count(name, value));
            if name == "restarts" {
                let shape = match self.scheme {
                    Scheme::Matrix => readings::matrix(self.decoder.dimensions()),
                    Scheme::RaptorQ => readings::block_packets(self.decoder.block_packets()),
                };
                readings.extend([shape, unsent.clone()]);
            }
        }
        readings.push(readings::fec_delay(self.decoder.fec_delay()));
        readings
    }
}
