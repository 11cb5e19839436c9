//! What stays lost of a stream against the delay that it may have, for three codes at 20% overhead.
//!
//! A delay is counted in source packets. Each code gets the best of its shapes for each delay.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use fecund::{BlockDecoder, BlockParams, Channel, Engine, Scheme, rtp, window};

use super::{series, write};
use crate::chart::{Axis, Chart};

const PACKETS: u32 = 1_000_000;

/// The source packets for each repair packet.
const PACE: u32 = 5;

const DELAYS: [u32; 8] = [10, 20, 30, 50, 75, 100, 150, 200];

/// Fewer packets than this that stay lost are too few to give a share.
const FEWEST_LOST: u32 = 30;

/// Gives the packets that are not delivered within a delay.
type Trial = fn(&Engine, &Channel, u32) -> Result<u32>;

pub(super) fn draw(engine: &Engine, directory: &Path) -> Result<()> {
    let channels = [
        ("10% random loss", Channel::independent(0.1, 1)?),
        ("10% loss in bursts of 5", Channel::bursty(0.1, 5.0, 1)?),
    ];
    let codes: [(_, Trial); 3] =
        [("2022-1", best_matrix), ("RaptorQ blocks", blocks), ("sliding window", best_window)];
    let mut lines = Vec::new();
    for (loss, channel) in &channels {
        for (code, trial) in codes {
            let mut points = Vec::new();
            for delay in DELAYS {
                let lost = trial(engine, channel, delay)?;
                let share = f64::from(lost) / f64::from(PACKETS);
                println!("{code}, {loss}, delay {delay}: {:.4}% stay lost", 100.0 * share);
                points.extend((lost >= FEWEST_LOST).then_some((delay.into(), share)));
            }
            lines.push(series(format!("{code}, {loss}"), points));
        }
    }
    let title = "A live stream with 20% repair".into();
    let x = Axis::linear("longest delay, in source packets");
    let y = Axis::logarithmic("share of packets lost or late");
    write(directory, "delay-loss", &Chart { title, x, y, series: lines })
}

fn best_matrix(engine: &Engine, channel: &Channel, delay: u32) -> Result<u32> {
    let columns = |count| rtp::Matrix::new(count, PACE).map(|own| own.columns_only(true));
    let mut matrices = vec![columns(delay / PACE)?];
    if delay >= 100 {
        matrices.push(rtp::Matrix::new(2 * PACE, 2 * PACE)?);
    }
    let mut fewest = PACKETS;
    for own in matrices {
        fewest = fewest.min(matrix(engine, channel.clone(), delay, own.staggered(true))?);
    }
    Ok(fewest)
}

/// The stream has a packet a millisecond.
fn matrix(engine: &Engine, mut channel: Channel, delay: u32, matrix: rtp::Matrix) -> Result<u32> {
    let mut encoder = rtp::Encoder::new(engine, matrix);
    let latency = Duration::from_millis(delay.into());
    let mut decoder = rtp::Decoder::new(engine, rtp::Window::new(latency))?;
    for number in 0..PACKETS {
        let now = Duration::from_millis(number.into());
        let packet = super::rtp_packet(number);
        if !channel.loses_next() {
            decoder.push_media(now, &packet, |_| {})?;
        }
        encoder.push(&packet, |_, fec| {
            if !channel.loses_next() {
                _ = decoder.push_fec(now, fec, |_| {});
            }
        })?;
    }
    Ok(decoder.counters().lost as u32)
}

/// A block is as long as the delay, and all its repair follows it at once.
fn blocks(engine: &Engine, channel: &Channel, delay: u32) -> Result<u32> {
    let k = delay;
    let repair = delay / PACE;
    let mut decoder = BlockDecoder::new(engine, &BlockParams::new(Scheme::RaptorQ, k, repair, 1)?)?;
    let mut channel = channel.clone();
    let mut lost = 0;
    for _ in 0..PACKETS / k {
        decoder.reset();
        let mut missing = k;
        for esi in (0..k + repair).filter(|_| !channel.loses_next()) {
            decoder.store(esi, &[0])?;
            missing -= u32::from(esi < k);
        }
        if decoder.decode().is_err() {
            lost += missing;
        }
    }
    Ok(lost)
}

fn best_window(engine: &Engine, channel: &Channel, delay: u32) -> Result<u32> {
    let mut fewest = PACKETS;
    for size in [delay / 2, 3 * delay / 4, delay] {
        fewest = fewest.min(sliding_window(engine, channel.clone(), delay, size)?);
    }
    Ok(fewest)
}

fn sliding_window(engine: &Engine, mut channel: Channel, delay: u32, size: u32) -> Result<u32> {
    let format = window::Format::new(4);
    let mut reception = window::Reception::default();
    reception.max_datagram_size = 1;
    reception.verifies_repair = false;
    let mut encoder = window::Encoder::new(engine, format, size as usize)?;
    let mut decoder = window::Decoder::new(engine, format, reception)?;
    let mut in_time = 0;
    for number in 0..PACKETS + delay {
        let mut count = |event: window::Event<'_>| {
            if let window::Event::Datagram(datagram) = event {
                let sent = datagram.span.esi;
                in_time += u32::from(sent < PACKETS && number - sent < delay);
            }
        };
        let packet = encoder.push(0, &[0])?;
        if !channel.loses_next() {
            decoder.push_source(0, packet, &mut count)?;
        }
        for packet in encoder.repair(usize::from(number % PACE == PACE - 1))? {
            if !channel.loses_next() {
                decoder.push_repair(packet, &mut count)?;
            }
        }
    }
    Ok(PACKETS - in_time)
}
