//! Protects the frames of a live video with a sliding-window code, and adapts the repair to the
//! receiver's reports. The link is simulated, and its loss changes every twenty seconds.
//!
//! The sender keeps up a share of repair that follows the reported loss. It takes frames out of
//! its window when they are acknowledged or too old to be shown. For comparison, the same video is
//! then sent with a fixed share that costs as much.

use std::collections::VecDeque;

use fecund::window::{Decoder, Encoder, Event, Format, Reception};
use fecund::{Channel, Engine, Result};

const SYMBOL_SIZE: usize = 1200;
/// A datagram has its frame's number, and just fills a symbol.
const DATAGRAM_SIZE: usize = SYMBOL_SIZE - 3;
const DATAGRAMS_IN_A_FRAME: usize = 12;

/// Time is counted in frames, of which there are 60 a second.
const PHASE: usize = 1200;
/// A frame must be whole before this many frames have been sent, itself included.
const DEADLINE: usize = 6;
const REPORT_INTERVAL: usize = 3;
/// How long a report takes to reach the sender.
const REPORT_DELAY: usize = 2;

const LOSSES: [f64; 4] = [0.005, 0.05, 0.2, 0.01];
const MEAN_BURST: f64 = 2.0;

/// What the receiver tells the sender.
struct Report {
    /// All symbols before this ESI are settled.
    acknowledged: u32,
    /// The share of source packets that have not arrived since the last report.
    loss: f64,
}

struct Sender {
    encoder: Encoder,
    /// The first ESI of each frame that may still be shown.
    frame_starts: VecDeque<u32>,
    /// The repair packets for each datagram, unless they follow the loss.
    fixed_share: Option<f64>,
    loss: f64,
    /// The repair packets that are due, with the fraction that is left over from earlier frames.
    credit: f64,
}

enum Kind {
    Source,
    Repair,
}

impl Sender {
    fn new(engine: &Engine, fixed_share: Option<f64>) -> Result<Self> {
        let window = DEADLINE * DATAGRAMS_IN_A_FRAME;
        let encoder = Encoder::new(engine, Format::new(SYMBOL_SIZE), window)?;
        Ok(Self { encoder, frame_starts: VecDeque::new(), fixed_share, loss: 0.05, credit: 0.0 })
    }

    fn send_frame(
        &mut self,
        frame: usize,
        mut send: impl FnMut(Kind, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.frame_starts.push_back(self.encoder.window().end());
        if self.frame_starts.len() > DEADLINE {
            self.frame_starts.pop_front();
        }
        self.encoder.drop_before(self.frame_starts[0])?;
        for _ in 0..DATAGRAMS_IN_A_FRAME {
            send(Kind::Source, self.encoder.push(0, &datagram_of(frame))?)?;
        }

        // Beyond the mean loss, it leaves a margin that grows as the loss's spread does.
        let share = self.fixed_share.unwrap_or(1.3 * self.loss + 0.75 * self.loss.sqrt() + 0.02);
        self.credit += share * DATAGRAMS_IN_A_FRAME as f64;
        let packets = self.credit as usize;
        self.credit -= packets as f64;
        self.encoder.repair(packets)?.try_for_each(|packet| send(Kind::Repair, packet))
    }

    fn take_report(&mut self, report: &Report) -> Result<()> {
        self.loss += 0.1 * (report.loss - self.loss);
        self.encoder.drop_before(report.acknowledged)
    }
}

fn datagram_of(frame: usize) -> [u8; DATAGRAM_SIZE] {
    let mut datagram = [frame as u8; DATAGRAM_SIZE];
    datagram[..4].copy_from_slice(&(frame as u32).to_be_bytes());
    datagram
}

struct Receiver {
    decoder: Decoder,
    /// For each frame, the datagrams that have come in time.
    arrived: Vec<usize>,
    /// The end of the stream and the count of source packets, at the last report.
    reported_end: u32,
    reported_packets: u64,
}

impl Receiver {
    fn new(engine: &Engine, frames: usize) -> Result<Self> {
        let mut reception = Reception::default();
        reception.max_datagram_size = DATAGRAM_SIZE;
        let decoder = Decoder::new(engine, Format::new(SYMBOL_SIZE), reception)?;
        Ok(Self { decoder, arrived: vec![0; frames], reported_end: 0, reported_packets: 0 })
    }

    fn take(&mut self, now: usize, kind: Kind, packet: &[u8]) -> Result<()> {
        let show = |event: Event<'_>| {
            if let Event::Datagram(datagram) = event
                && let Some(&number) = datagram.bytes.first_chunk()
            {
                let frame = u32::from_be_bytes(number) as usize;
                assert!(datagram.bytes == datagram_of(frame));
                self.arrived[frame] += usize::from(now < frame + DEADLINE);
            }
        };
        match kind {
            Kind::Source => self.decoder.push_source(0, packet, show)?,
            Kind::Repair => self.decoder.push_repair(packet, show)?,
        };
        Ok(())
    }

    fn report(&mut self) -> Option<Report> {
        let unsettled = self.decoder.unsettled()?;
        let sent = unsettled.end().wrapping_sub(self.reported_end);
        if sent == 0 {
            return None;
        }
        let received = self.decoder.counters().received - self.reported_packets;
        self.reported_end = unsettled.end();
        self.reported_packets += received;
        let loss = (1.0 - received as f64 / f64::from(sent)).max(0.0);
        Some(Report { acknowledged: unsettled.esi, loss })
    }
}

/// What happened in one phase.
struct Outcome {
    repair_share: f64,
    frames_lost: usize,
}

fn run(engine: &Engine, fixed_share: Option<f64>) -> Result<Vec<Outcome>> {
    let mut sender = Sender::new(engine, fixed_share)?;
    let mut receiver = Receiver::new(engine, LOSSES.len() * PHASE)?;
    let mut reports = VecDeque::new();
    let mut repair_packets = [0; LOSSES.len()];
    for (phase, loss) in LOSSES.into_iter().enumerate() {
        let mut link = Channel::bursty(loss, MEAN_BURST, 1)?;
        let mut way_back = Channel::independent(loss, 2)?;
        for now in phase * PHASE..(phase + 1) * PHASE {
            if reports.front().is_some_and(|&(due, _)| due <= now)
                && let Some((_, report)) = reports.pop_front()
            {
                sender.take_report(&report)?;
            }
            sender.send_frame(now, |kind, packet| {
                repair_packets[phase] += u32::from(matches!(kind, Kind::Repair));
                if link.loses_next() { Ok(()) } else { receiver.take(now, kind, packet) }
            })?;
            if now % REPORT_INTERVAL == 0
                && let Some(report) = receiver.report()
                && !way_back.loses_next()
            {
                reports.push_back((now + REPORT_DELAY, report));
            }
        }
    }
    let outcome = |(frames, packets): (&[usize], u32)| Outcome {
        repair_share: f64::from(packets) / (PHASE * DATAGRAMS_IN_A_FRAME) as f64,
        frames_lost: frames.iter().filter(|&&count| count < DATAGRAMS_IN_A_FRAME).count(),
    };
    Ok(receiver.arrived.chunks(PHASE).zip(repair_packets).map(outcome).collect())
}

/// The outcomes with adaptive repair, and with as much repair spread evenly.
fn compare() -> Result<[Vec<Outcome>; 2]> {
    let engine = Engine::new();
    let adaptive = run(&engine, None)?;
    let shares = adaptive.iter().map(|outcome| outcome.repair_share);
    let fixed = run(&engine, Some(shares.sum::<f64>() / LOSSES.len() as f64))?;
    Ok([adaptive, fixed])
}

fn main() -> Result<()> {
    for (name, outcomes) in ["adaptive", "fixed"].into_iter().zip(compare()?) {
        for (loss, outcome) in LOSSES.into_iter().zip(outcomes) {
            println!(
                "{name:>8}: {:>4.1}% loss, {:>4.1}% repair, {:>3} of {PHASE} frames lost",
                100.0 * loss,
                100.0 * outcome.repair_share,
                outcome.frames_lost
            );
        }
    }
    Ok(())
}

#[test]
fn repair_follows_the_loss_and_saves_frames() {
    let [adaptive, fixed] = compare().unwrap();
    let shares = Vec::from_iter(adaptive.iter().map(|outcome| outcome.repair_share));
    assert!(shares[0] < shares[1] && shares[1] < shares[2] && shares[3] < shares[1]);
    let lost =
        |outcomes: &[Outcome]| outcomes.iter().map(|outcome| outcome.frames_lost).sum::<usize>();
    assert!(5 * lost(&adaptive) < lost(&fixed));
}
