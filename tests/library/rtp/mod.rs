//! RTP streams on a simulated link.

mod conditions;
mod histories;
mod holds;
mod look_alikes;
mod matrix;
mod raptorq;
mod relays;
mod restarts;
mod sender;
mod simulation;
mod transport_stream;

use std::time::Duration;

use fastrand::Rng;
use fecund::Engine;
use fecund::rtp::{Counters, Decoder, Encoder, Flow, Matrix, Window};

use crate::common::bytes;

#[derive(Clone, PartialEq)]
enum Wire {
    Media(Vec<u8>),
    Fec(Flow, Vec<u8>),
}

impl Wire {
    /// RaptorQ's repair goes to the port of the columns.
    fn repair(packet: &[u8]) -> Self {
        Self::Fec(Flow::Column, packet.to_vec())
    }
}

/// Packets in which every protected field varies, the length too.
fn stream(first: u16, count: usize, ssrc: u32, seed: u64) -> Vec<Vec<u8>> {
    let mut random = Rng::with_seed(seed);
    let packet = |index: usize| {
        let mut packet = bytes(12 + random.usize(..200), random.u64(..));
        packet[0] = 0x80 | packet[0] & 0x3F;
        packet[2..4].copy_from_slice(&first.wrapping_add(index as u16).to_be_bytes());
        packet[8..12].copy_from_slice(&ssrc.to_be_bytes());
        packet
    };
    (0..count).map(packet).collect()
}

fn protect_with(encoder: &mut Encoder, media: &[Vec<u8>]) -> Vec<Wire> {
    let mut wire = Vec::new();
    for packet in media {
        wire.push(Wire::Media(packet.clone()));
        encoder.push(packet, |flow, fec| wire.push(Wire::Fec(flow, fec.to_vec()))).unwrap();
    }
    encoder.flush(|flow, fec| wire.push(Wire::Fec(flow, fec.to_vec())));
    wire
}

fn matrix(columns: u32, rows: u32) -> Matrix {
    Matrix::new(columns, rows).unwrap()
}

fn protect(matrix: Matrix, media: &[Vec<u8>]) -> Vec<Wire> {
    protect_with(&mut Encoder::new(&Engine::new(), matrix), media)
}

/// Drops the media packets with these indices.
fn without(wire: &[Wire], lost: &[usize]) -> Vec<Wire> {
    let mut indices = 0..;
    wire.iter()
        .filter(|packet| {
            matches!(packet, Wire::Fec(..)) || !lost.contains(&indices.next().unwrap())
        })
        .cloned()
        .collect()
}

fn decoder(latency: u64) -> Decoder {
    Decoder::new(&Engine::new(), Window::new(Duration::from_millis(latency))).unwrap()
}

/// One packet a millisecond.
fn repair_with(mut decoder: Decoder, wire: &[Wire]) -> (Vec<Vec<u8>>, Counters) {
    let mut output = Vec::new();
    for (now, packet) in (0..).map(Duration::from_millis).zip(wire) {
        _ = match packet {
            Wire::Media(packet) => {
                decoder.push_media(now, packet, |packet| output.push(packet.to_vec()))
            }
            Wire::Fec(_, packet) => {
                decoder.push_fec(now, packet, |packet| output.push(packet.to_vec()))
            }
        };
    }
    decoder.flush(|packet| output.push(packet.to_vec()));
    let counters = decoder.counters();
    assert_eq!(counters.received + counters.recovered, output.len() as u64);
    (output, counters)
}

fn repair(wire: &[Wire]) -> (Vec<Vec<u8>>, Counters) {
    repair_with(decoder(1000), wire)
}

fn number(bytes: &[u8]) -> usize {
    usize::from(u16::from_be_bytes([bytes[0], bytes[1]]))
}

fn ms(count: usize) -> Duration {
    Duration::from_millis(count as u64)
}

/// Packets with the times at which they pass.
type Timed<P> = Vec<(Duration, P)>;

/// A stream as a real sender stamps it, at 1,000 packets a second from `start` on.
fn live(start: usize, first: u16, count: usize, ssrc: u32) -> Timed<Vec<u8>> {
    let stamp = |(index, mut packet): (usize, Vec<u8>)| {
        packet[1] = 33;
        packet[4..8].copy_from_slice(&(90 * index as u32).to_be_bytes());
        (ms(start + index), packet)
    };
    stream(first, count, ssrc, start as u64 + u64::from(ssrc))
        .into_iter()
        .enumerate()
        .map(stamp)
        .collect()
}

fn merged<P>(flows: impl IntoIterator<Item = Timed<P>>) -> Timed<P> {
    let mut all: Vec<_> = flows.into_iter().flatten().collect();
    all.sort_by_key(|&(time, _)| time);
    all
}

fn packets(timed: &Timed<Vec<u8>>) -> Vec<&[u8]> {
    timed.iter().map(|(_, packet)| &packet[..]).collect()
}

fn unprotected(media: &Timed<Vec<u8>>) -> Timed<Wire> {
    media.iter().map(|(time, packet)| (*time, Wire::Media(packet.clone()))).collect()
}

fn relay(mut decoder: Decoder, wire: &Timed<Wire>) -> (Timed<Vec<u8>>, Counters) {
    let mut output = Vec::new();
    let wire = wire.iter().map(|(time, packet)| (*time, packet));
    relays::repair(&mut decoder, wire, |now, packet| output.push((now, packet.to_vec())));
    (output, decoder.counters())
}
