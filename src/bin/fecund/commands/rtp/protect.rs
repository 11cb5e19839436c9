//! `fecund rtp protect`

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use fecund::rtp::{Encoder, Flow, Matrix, RaptorQBlocks, RaptorQEncoder, RaptorQFormat, Selector};
use fecund::{Engine, Repair};

use super::plain::PlainSenders;
use super::readings::{self, count};
use super::scheme::{FormatOptions, Scheme, kmax_fault, refuse};
use super::slips::{Fate, Slip, Slips};
use super::ssrc::SsrcOption;
use crate::commands::relay::{self, Outlet, Relay, RelayOptions, port};
use crate::failure::{self, from_flags};
use crate::metrics::Reading;
use crate::text;
use crate::values;

/// After a pause this long, the FEC of complete columns is sent without waiting for more media.
const PAUSE: Duration = Duration::from_millis(100);

/// The most bytes of UDP in an Ethernet frame.
const LARGEST_UNSPLIT: usize = 1472;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// smpte2022-1 or raptorq
    #[arg(long, value_name = "NAME", default_value = "smpte2022-1", value_parser = values::name::<Scheme>(), hide_possible_values = true)]
    scheme: Scheme,
    #[command(flatten)]
    relay: RelayOptions,
    #[command(flatten)]
    stream: SsrcOption,
    /// Columns of the matrix (required)
    ///
    /// This is the longest burst of losses that can be repaired.
    #[arg(long, value_name = "L", help_heading = "SMPTE 2022-1")]
    columns: Option<u32>,
    /// Rows of the matrix (required)
    #[arg(long, value_name = "D", help_heading = "SMPTE 2022-1")]
    rows: Option<u32>,
    /// Send no row FEC
    #[arg(long, help_heading = "SMPTE 2022-1", hide_short_help = true)]
    columns_only: bool,
    /// Start the columns in different rows, which halves the latency that receivers need
    #[arg(long, help_heading = "SMPTE 2022-1", hide_short_help = true)]
    staggered: bool,
    /// Media packets in a block [default: 100]
    #[arg(long, value_name = "K", help_heading = "RaptorQ", value_parser = values::count::<u32>)]
    block_packets: Option<u32>,
    /// Repair for each block [default: 20%]
    ///
    /// Give a number of packets, or a percentage of the media packets.
    #[arg(long, value_name = "N|P%", value_parser = values::repair, help_heading = "RaptorQ")]
    repair: Option<Repair>,
    /// Close a block this long after its first packet, however few it has [default: 400ms]
    #[arg(long, value_name = "TIME", value_parser = values::milliseconds, help_heading = "RaptorQ", hide_short_help = true)]
    block_time: Option<Duration>,
    /// Print a session description for receivers to standard output, and go on
    #[arg(long, help_heading = "RaptorQ", hide_short_help = true)]
    print_sdp: bool,
    #[command(flatten)]
    format: FormatOptions,
}

impl Arguments {
    fn matrix(&self, engine: &Engine) -> Result<Coder> {
        let flags = [
            ("--block-packets", self.block_packets.is_some()),
            ("--repair", self.repair.is_some()),
            ("--block-time", self.block_time.is_some()),
            ("--print-sdp", self.print_sdp),
        ];
        refuse(flags.into_iter().chain(self.format.given()), "raptorq")?;
        let (columns, rows) = self.columns.zip(self.rows).ok_or_else(|| {
            failure::usage("give both --columns and --rows, or give --scheme raptorq")
        })?;
        let matrix = Matrix::new(columns, rows).map_err(from_flags)?;
        if columns > 20
            || !(4..=20).contains(&rows)
            || columns * rows > 100
            || (columns < 4 && !self.columns_only)
        {
            text::note(
                "receivers need only support up to 20 columns, 4 to 20 rows and 100 packets in all, and \
                 row FEC only with at least 4 columns",
            );
        }
        let matrix = matrix.columns_only(self.columns_only).staggered(self.staggered);
        Ok(Coder::Matrix {
            encoder: Encoder::new(engine, matrix),
            size: (columns, rows),
            last_media: None,
        })
    }

    fn raptorq(&self, engine: &Engine) -> Result<Coder> {
        let flags = [
            ("--columns", self.columns.is_some()),
            ("--rows", self.rows.is_some()),
            ("--columns-only", self.columns_only),
            ("--staggered", self.staggered),
        ];
        refuse(flags, "smpte2022-1")?;
        let packets = self.block_packets.unwrap_or(100);
        // A hair is taken off, so that 7% of 100 is not rounded up to 8.
        let share = |ratio: f64| (f64::from(packets) * ratio - 1e-9).ceil() as u32;
        let repair = match self.repair {
            Some(Repair::Symbols(repair)) => repair,
            Some(Repair::Ratio(ratio)) => share(ratio),
            _ => share(0.2),
        };
        let mut blocks = RaptorQBlocks::new(packets, repair);
        let mut format = self.format.apply_to(RaptorQFormat::default());
        blocks.longest_time = self.block_time.unwrap_or(blocks.longest_time);
        if self.format.lacks_kmax() {
            format = format.with_room_for(packets);
        }
        let encoder = RaptorQEncoder::new(engine, blocks, format).map_err(from_flags)?;
        if self.print_sdp {
            text::print(self.sdp(format.to_sdp(2 * blocks.longest_time)))?;
        }
        Ok(Coder::RaptorQ { encoder, packets, format })
    }

    /// As in RFC 6682 section 11. The media is described as MPEG-TS.
    fn sdp(&self, repair_lines: Vec<String>) -> String {
        let to = self.relay.to.ip();
        let port = u32::from(self.relay.to.port());
        let (family, origin) = if to.is_ipv4() { ("IP4", "127.0.0.1") } else { ("IP6", "::1") };
        let has_ttl = to.is_ipv4() && to.is_multicast();
        let ttl = if has_ttl { format!("/{}", self.relay.multicast.ttl) } else { String::new() };
        format!(
            "v=0\no=- 0 0 IN {family} {origin}\ns=fecund\nc=IN {family} {to}{ttl}\nt=0 0\na=group:FEC-FR S1 R1\n\
             m=video {port} RTP/AVP 33\na=rtpmap:33 MP2T/90000\na=fec-source-flow: id=0\na=mid:S1\n\
             m=application {} RTP/AVP 97\n{}\na=mid:R1",
            port + u32::from(port::COLUMNS),
            repair_lines.join("\n"),
        )
    }
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let coder = match arguments.scheme {
        Scheme::Matrix => arguments.matrix(engine)?,
        Scheme::RaptorQ => arguments.raptorq(engine)?,
    };
    // Otherwise Kmax is only our own limit, which no receiver learns of.
    let warning = match coder {
        Coder::RaptorQ { format, .. } if format.is_padded || arguments.print_sdp => {
            kmax_fault(format)
        }
        _ => None,
    };
    let protector = Protector {
        plain: PlainSenders::default(),
        selector: Selector::new(arguments.stream.ssrc),
        output: Output { coder, sent: Sent::default(), unprotected: 0 },
        separate_rtcp: 0,
        slips: Slips::default(),
    };
    relay::run(&arguments.relay, protector, warning)
}

enum Coder {
    Matrix { encoder: Encoder, size: (u32, u32), last_media: Option<Duration> },
    RaptorQ { encoder: RaptorQEncoder, packets: u32, format: RaptorQFormat },
}

#[derive(Default)]
struct Sent {
    columns: u64,
    rows: u64,
    repair: u64,
    has_long_repair: bool,
}

impl Sent {
    fn parity(&mut self, flow: Flow, packet: &[u8], outlet: &mut Outlet) {
        *if flow == Flow::Row { &mut self.rows } else { &mut self.columns } += 1;
        outlet.send(flow.port_offset(), packet);
    }

    fn repair(&mut self, packet: &[u8], outlet: &mut Outlet) {
        if packet.len() > LARGEST_UNSPLIT && !std::mem::replace(&mut self.has_long_repair, true) {
            text::note(format_args!(
                "warning: a repair packet has {} bytes, which Ethernet has to split; give both ends a \
                 --symbol-size of 3 more than the longest media packet",
                packet.len()
            ));
        }
        self.repair += 1;
        outlet.send(port::COLUMNS, packet);
    }
}

/// Sends the chosen stream and its FEC.
struct Output {
    coder: Coder,
    sent: Sent,
    unprotected: u64,
}

impl Output {
    fn push(&mut self, now: Duration, packet: &[u8], outlet: &mut Outlet) {
        outlet.send(port::MEDIA, packet);
        let outcome = match &mut self.coder {
            Coder::Matrix { encoder, last_media, .. } => {
                *last_media = Some(now);
                encoder.push(packet, |flow, fec| self.sent.parity(flow, fec, outlet))
            }
            Coder::RaptorQ { encoder, .. } => {
                encoder.push(now, packet, |repair| self.sent.repair(repair, outlet))
            }
        };
        self.note(outcome);
    }

    fn note(&mut self, outcome: fecund::Result<()>) {
        if let Err(error) = outcome {
            self.unprotected += 1;
            if self.unprotected == 1 {
                text::note(format_args!("warning: some packets go out without FEC: {error}"));
            }
        }
    }

    /// With `is_end`, everything is due.
    fn tick(&mut self, now: Duration, is_end: bool, outlet: &mut Outlet) -> Option<Duration> {
        match &mut self.coder {
            Coder::Matrix { encoder, last_media, .. } => {
                if last_media.take_if(|last| is_end || now >= *last + PAUSE).is_some() {
                    encoder.flush(|flow, fec| self.sent.parity(flow, fec, outlet));
                }
                last_media.map(|last| last + PAUSE)
            }
            Coder::RaptorQ { encoder, .. } => {
                let send = |repair: &[u8]| self.sent.repair(repair, outlet);
                let outcome = if is_end { encoder.flush(send) } else { encoder.poll(now, send) };
                let deadline = encoder.deadline();
                self.note(outcome);
                deadline
            }
        }
    }
}

struct Protector {
    plain: PlainSenders,
    selector: Selector,
    output: Output,
    separate_rtcp: u64,
    slips: Slips,
}

fn advice(slip: Slip) -> &'static str {
    match slip {
        Slip::Text => {
            "text arrives and is dropped, since `protect` takes only RTP or MPEG-TS; check what sends to \
             this port, or use `fecund send` for files"
        }
        Slip::LongRtp => "the packets are too long for FEC to fit in a datagram, and are dropped",
        Slip::PlainTs | Slip::Unknown => {
            "what arrives is neither RTP nor MPEG-TS, and is dropped; check the sender's format, such as \
             FFmpeg's `-f mpegts` or `-f rtp`"
        }
    }
}

fn select(
    selector: &mut Selector,
    output: &mut Output,
    now: Duration,
    outlet: &mut Outlet,
) -> impl FnMut(&[u8]) {
    move |packet| {
        if selector.is_rtcp(packet) {
            outlet.send(port::MEDIA, packet);
        }
        // The selector counts what it refuses.
        _ = selector.push(now, packet, |packet| output.push(now, packet, outlet));
    }
}

impl Relay for Protector {
    const FAMILY: &str = "rtp";
    const NAME: &str = "protect";

    fn ports(&self) -> [&'static [u16]; 2] {
        match self.output.coder {
            Coder::Matrix { .. } => [&[port::MEDIA], &[port::MEDIA, port::COLUMNS, port::ROWS]],
            Coder::RaptorQ { .. } => [&[port::MEDIA], &[port::MEDIA, port::COLUMNS]],
        }
    }

    fn passes_rtcp(&self) -> bool {
        true
    }

    fn take(
        &mut self,
        now: Duration,
        port: u16,
        from: SocketAddr,
        packet: &[u8],
        outlet: &mut Outlet,
    ) {
        if port == port::RTCP {
            self.separate_rtcp += 1;
            return outlet.send(port, packet);
        }
        let malformed = self.selector.counters().malformed;
        let is_rtcp = self.selector.is_rtcp(packet);
        let is_ts = self.plain.push(
            now,
            from,
            packet,
            select(&mut self.selector, &mut self.output, now, outlet),
        );
        let fate = if is_ts || is_rtcp {
            Fate::TakenOtherwise
        } else if self.selector.counters().malformed == malformed {
            Fate::TakenAsRtp
        } else {
            Fate::Refused
        };
        self.slips.note(packet, fate);
    }

    fn review(&mut self, _: Option<Duration>) {
        self.slips.review(advice);
    }

    fn tick(&mut self, now: Duration, outlet: &mut Outlet) -> Option<Duration> {
        let Self { plain, selector, output, .. } = self;
        plain
            .wrappers()
            .for_each(|wrapper| wrapper.poll(now, select(selector, output, now, outlet)));
        selector.poll(now, |packet| output.push(now, packet, outlet));
        let deadlines = [selector.deadline(), output.tick(now, false, outlet)];
        plain.wrappers().map(|wrapper| wrapper.deadline()).chain(deadlines).flatten().min()
    }

    fn flush(&mut self, now: Duration, outlet: &mut Outlet) {
        let Self { plain, selector, output, .. } = self;
        plain
            .wrappers()
            .for_each(|wrapper| wrapper.flush(now, select(selector, output, now, outlet)));
        selector.flush(|packet| output.push(now, packet, outlet));
        output.tick(now, true, outlet);
    }

    fn readings(&self, unsent: Reading) -> Vec<Reading> {
        let counters = self.selector.counters();
        let Output { coder, sent, unprotected } = &self.output;
        let mut readings =
            vec![count("received", counters.received), count("malformed", counters.malformed)];
        let fec = count("fec", sent.columns + sent.rows + sent.repair);
        match *coder {
            Coder::Matrix { size, .. } => readings.extend([
                count("column_fec", sent.columns),
                count("row_fec", sent.rows),
                unsent,
                fec,
                readings::matrix(Some(size)),
            ]),
            Coder::RaptorQ { packets, .. } => {
                readings.extend([unsent, fec, readings::block_packets(Some(packets))])
            }
        }
        readings.extend([
            count("lost", counters.lost),
            count("duplicates", counters.duplicates),
            count("restarts", counters.restarts),
            count("strays", counters.strays),
            count("rtcp", counters.rtcp + self.separate_rtcp),
            count("unprotected", *unprotected),
            count("skipped_bytes", self.plain.skipped_bytes()),
        ]);
        readings
    }
}
