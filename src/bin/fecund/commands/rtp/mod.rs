//! `fecund rtp protect` and `fecund rtp repair`

mod relay;

use std::time::Duration;

use fecund::Engine;
use fecund::rtp::{Counters, Decoder, Encoder, Flow, Matrix, Window};
use relay::{Outlet, Relay, RelayOptions};

use crate::failure::from_flags;
use crate::text;

/// After a pause this long, the FEC of complete columns is sent without waiting for more media.
const PAUSE: Duration = Duration::from_millis(100);

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Pass an RTP stream on, adding column FEC on port +2 and row FEC on port +4
    Protect {
        /// Columns of the matrix: the longest burst that can be repaired
        #[arg(long, value_name = "L")]
        columns: u32,
        /// Rows of the matrix
        #[arg(long, value_name = "D")]
        rows: u32,
        /// Send no row FEC
        #[arg(long)]
        columns_only: bool,
        /// Start the columns in different rows, which halves the latency that receivers need
        #[arg(long)]
        staggered: bool,
        #[command(flatten)]
        relay: RelayOptions,
    },
    /// Receive an RTP stream with FEC on ports +2 and +4, and pass it on repaired and in order
    Repair {
        /// The longest wait for a missing packet. It should cover 2 × L × D packets
        #[arg(long, value_name = "MS", default_value_t = 1000)]
        latency: u32,
        /// The most packets to hold
        #[arg(long, value_name = "N", default_value_t = 16_384)]
        window: usize,
        /// The largest media packet, in bytes
        #[arg(long, value_name = "N", default_value_t = 9216)]
        max_packet_size: usize,
        #[command(flatten)]
        relay: RelayOptions,
    },
}

pub(super) fn run(command: &Command, engine: &Engine) -> anyhow::Result<()> {
    match *command {
        Command::Protect { columns, rows, columns_only, staggered, ref relay } => {
            let matrix = Matrix::new(columns, rows)
                .map_err(from_flags)?
                .columns_only(columns_only)
                .staggered(staggered);
            if columns > 20
                || !(4..=20).contains(&rows)
                || columns * rows > 100
                || (columns < 4 && !columns_only)
            {
                text::note(
                    "receivers need only support L ≤ 20, 4 ≤ D ≤ 20 and L × D ≤ 100, with rows from L = 4",
                );
            }
            relay::run(
                relay,
                Protector {
                    encoder: Encoder::new(engine, matrix),
                    last_media: None,
                    received: 0,
                    malformed: 0,
                    sent: [0; 2],
                },
            )
        }
        Command::Repair { latency, window: packets, max_packet_size, ref relay } => {
            let mut window = Window::new(Duration::from_millis(latency.into()));
            (window.packets, window.max_packet_size) = (packets, max_packet_size);
            relay::run(relay, Decoder::new(engine, window).map_err(from_flags)?)
        }
    }
}

struct Protector {
    encoder: Encoder,
    last_media: Option<Duration>,
    received: u64,
    malformed: u64,
    /// Column and row packets.
    sent: [u64; 2],
}

fn send_fec(flow: Flow, packet: &[u8], sent: &mut [u64; 2], outlet: &mut Outlet) {
    sent[usize::from(flow == Flow::Row)] += 1;
    outlet.send(flow.port_offset(), packet);
}

impl Relay for Protector {
    const PORTS_IN: &[u16] = &[0];
    const PORTS_OUT: &[u16] = &[0, 2, 4];

    fn take(&mut self, now: Duration, _port: u16, packet: &[u8], outlet: &mut Outlet) {
        // The packet goes before its FEC, and only if the encoder takes it for RTP.
        let mut unsent = Some(packet);
        let outcome = self.encoder.push(packet, |flow, fec| {
            unsent.take().into_iter().for_each(|packet| outlet.send(0, packet));
            send_fec(flow, fec, &mut self.sent, outlet);
        });
        if outcome.is_err() {
            self.malformed += 1;
            return;
        }
        unsent.into_iter().for_each(|packet| outlet.send(0, packet));
        (self.received, self.last_media) = (self.received + 1, Some(now));
    }

    fn tick(&mut self, now: Duration, outlet: &mut Outlet) -> Option<Duration> {
        if self.last_media.take_if(|last| now >= *last + PAUSE).is_some() {
            self.flush(outlet);
        }
        self.last_media.map(|last| last + PAUSE)
    }

    fn flush(&mut self, outlet: &mut Outlet) {
        self.encoder.flush(|flow, fec| send_fec(flow, fec, &mut self.sent, outlet));
    }

    fn counters(&self) -> String {
        format!(
            "received={} malformed={} column_fec={} row_fec={}",
            self.received, self.malformed, self.sent[0], self.sent[1]
        )
    }
}

impl Relay for Decoder {
    const PORTS_IN: &[u16] = &[0, 2, 4];
    const PORTS_OUT: &[u16] = &[0];

    fn take(&mut self, now: Duration, port: u16, packet: &[u8], outlet: &mut Outlet) {
        let deliver = |packet: &[u8]| outlet.send(0, packet);
        // The decoder counts what it refuses.
        _ = if port == 0 {
            self.push_media(now, packet, deliver)
        } else {
            self.push_fec(now, packet, deliver)
        };
    }

    fn tick(&mut self, now: Duration, outlet: &mut Outlet) -> Option<Duration> {
        self.poll(now, |packet| outlet.send(0, packet));
        self.deadline()
    }

    fn flush(&mut self, outlet: &mut Outlet) {
        Decoder::flush(self, |packet| outlet.send(0, packet));
    }

    fn counters(&self) -> String {
        let Counters {
            received, recovered, lost, late, malformed, duplicates, fec, restarts, ..
        } = Decoder::counters(self);
        let matrix =
            self.dimensions().map_or("none".into(), |(columns, rows)| format!("{columns}x{rows}"));
        format!(
            "received={received} recovered={recovered} lost={lost} late={late} malformed={malformed} \
             duplicates={duplicates} fec={fec} restarts={restarts} matrix={matrix}"
        )
    }
}
