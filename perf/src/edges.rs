//! The packets a second that the example's edge gives from a cache too large for the CPU's caches.

#[path = "../../examples/udp_edges/cache.rs"]
mod cache;

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fecund::{Engine, ObjectEncoder, PreparedEncoder};

use self::cache::Cache;
use crate::burst::{Burst, BurstSender};

const SEGMENTS: u32 = 400;
const SEGMENT_SIZE: usize = 1_000_000;
const BUDGET: u64 = 460_000_000;

/// The packets that a request asks for.
const RUN: u32 = 16;

const ROUNDS: usize = 21;
const TURN: Duration = Duration::from_millis(20);

/// Writes a run of repair packets from this ESI on, back to back.
type Making = fn(&PreparedEncoder, u32, &mut [u8]) -> fecund::Result<()>;

fn one_at_a_time(encoder: &PreparedEncoder, first: u32, output: &mut [u8]) -> fecund::Result<()> {
    for (esi, output) in (first..).zip(output.chunks_mut(encoder.oti().max_packet_size())) {
        encoder.packet((0, esi).into())?.write_to(output)?;
    }
    Ok(())
}

fn as_a_run(encoder: &PreparedEncoder, first: u32, output: &mut [u8]) -> fecund::Result<()> {
    encoder.write_packets((first..first + RUN).map(|esi| (0, esi)), output).map(drop)
}

/// The name of each way, how it makes packets, and how many it sends with one system call.
const WAYS: [(&str, Making, Option<usize>); 4] = [
    ("one at a time, no socket", one_at_a_time, None),
    ("in runs, no socket", as_a_run, None),
    ("one at a time, a system call for each", one_at_a_time, Some(1)),
    ("in runs, with segmentation offload", as_a_run, Some(RUN as usize)),
];

/// Fills the cache, and checks both ways against an encoder that computes its repair at once.
fn filled_cache(engine: &Engine) -> Result<(Cache, usize)> {
    let mut cache = Cache::new(BUDGET);
    let mut data = vec![0; SEGMENT_SIZE];
    let (mut bytes, mut packet_size) = (0, 0);
    for segment in 0..SEGMENTS {
        fastrand::Rng::with_seed(segment.into()).fill(&mut data);
        let prepared = cache::prepare(engine, &data)?;
        let mut judge = ObjectEncoder::new(engine, prepared.oti(), &data)?;
        let expected: Vec<u8> = judge.repair_packets(0..RUN)?.flat_map(Vec::from).collect();
        for making in [one_at_a_time, as_a_run] {
            let mut run = vec![0; expected.len()];
            making(&prepared, prepared.oti().block(0)?.source_symbols(), &mut run)?;
            ensure!(run == expected, "wrong packets");
        }
        bytes += prepared.memory();
        packet_size = prepared.oti().max_packet_size();
        cache.insert(segment, prepared);
    }
    println!(
        "{SEGMENTS} segments of 1 MB take {} MB. Each request is for {RUN} packets.",
        bytes / 1_000_000
    );
    Ok((cache, packet_size))
}

pub(crate) fn run(engine: &Engine) -> Result<()> {
    let (mut cache, size) = filled_cache(engine)?;
    let mut random = fastrand::Rng::with_seed(1);
    // Nobody reads it, so only the sender's share of the system's work is timed.
    let sink = UdpSocket::bind("127.0.0.1:0")?;
    let mut sender = BurstSender::new(UdpSocket::bind("127.0.0.1:0")?, sink.local_addr()?);
    let mut run = vec![0; RUN as usize * size];
    let mut rates = WAYS.map(|_| Vec::new());
    for _ in 0..ROUNDS {
        for ((_, making, in_a_call), rates) in WAYS.iter().zip(&mut rates) {
            let start = Instant::now();
            let mut packets = 0;
            while start.elapsed() < TURN {
                let encoder =
                    cache.get(random.u32(..SEGMENTS)).context("the budget is too small")?;
                making(encoder, random.u32(1000..1 << 23), &mut run)?;
                if let Some(count) = in_a_call {
                    run.chunks(count * size)
                        .try_for_each(|bytes| sender.send(Burst { bytes, size }))?;
                }
                packets += RUN;
            }
            rates.push(f64::from(packets) / start.elapsed().as_secs_f64());
        }
    }
    for ((name, ..), mut rates) in WAYS.into_iter().zip(rates) {
        rates.sort_by(f64::total_cmp);
        println!("{name:<40}{:>10.0} packets/s", rates[ROUNDS / 2]);
    }
    Ok(())
}
