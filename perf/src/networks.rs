//! The `fecund` program on loopback. Every process shares the machine's cores.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::burst::{self, Burst, BurstSender};
use crate::programs::{Desk, GIB, Running};

fn socket() -> Result<UdpSocket> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    _ = socket2::SockRef::from(&socket).set_recv_buffer_size(16 << 20);
    socket.set_read_timeout(Some(Duration::from_secs(1)))?;
    Ok(socket)
}

/// A port that was free a moment ago.
fn free_address() -> Result<SocketAddr> {
    Ok(socket()?.local_addr()?)
}

/// Passes on 95% of the datagrams, and returns when the first came.
fn lossy_link(socket: &UdpSocket, to: SocketAddr) -> Result<Instant> {
    burst::accept_bursts(socket);
    let mut sender = BurstSender::new(socket.try_clone()?, to);
    let mut random = fastrand::Rng::with_seed(1);
    let mut buffer = vec![0; 1 << 16];
    let mut kept = Vec::new();
    let mut first = None;
    let start = Instant::now();
    while start.elapsed() < Duration::from_secs(120) {
        match burst::receive(socket, &mut buffer) {
            Ok((burst, _)) => {
                first.get_or_insert_with(Instant::now);
                kept.clear();
                burst
                    .datagrams()
                    .filter(|_| random.f64() >= 0.05)
                    .for_each(|datagram| kept.extend_from_slice(datagram));
                sender.send(Burst { bytes: &kept, size: burst.size })?;
            }
            Err(_) if first.is_some() => break,
            Err(_) => {}
        }
    }
    first.context("nothing was sent")
}

/// Sends a gibibyte through a link that loses 5%.
pub(crate) fn delivery(rate: &str) -> Result<()> {
    let desk = Desk::new(GIB)?;
    let relay = socket()?;
    let destination = free_address()?;
    let receiver = desk.listening(&format!(
        "fecund receive --listen {destination} --dir in --count 1 --timeout 120"
    ))?;
    let sender = Running(
        desk.command(&format!("fecund send data --to {} --rate {rate}", relay.local_addr()?))
            .spawn()?,
    );
    let link = std::thread::spawn(move || lossy_link(&relay, destination));
    let peak = receiver.finish()?;
    let end = Instant::now();
    sender.finish()?;
    let seconds = (end - link.join().ok().context("the link failed")??).as_secs_f64();
    desk.time("cmp data in/data")?;
    println!(
        "1 GiB at {rate} with 5% loss: {seconds:.1} s, goodput {:.0} Mbit/s, receiver's peak {peak} MiB",
        8e-6 * GIB as f64 / seconds
    );
    Ok(())
}

const PACKET: usize = 12 + 1316;

/// Sends what is due about twice a millisecond, and returns the rate that it reached.
fn offer(sender: &mut BurstSender, rate: u32, count: u32, is_single: bool) -> Result<f64> {
    let most = if is_single { 1 } else { (burst::MOST_BYTES / PACKET).min(burst::MOST_DATAGRAMS) };
    let mut bytes = vec![0; most * PACKET];
    let mut next = 0;
    let start = Instant::now();
    while next < count {
        let due = count.min((start.elapsed().as_secs_f64() * f64::from(rate)) as u32);
        let bytes = &mut bytes[..most.min((due - next) as usize) * PACKET];
        for packet in bytes.chunks_mut(PACKET) {
            packet[..8].copy_from_slice(
                &((0x8021_0000 | u64::from(next) & 0xFFFF) << 32 | u64::from(next)).to_be_bytes(),
            );
            next += 1;
        }
        sender.send(Burst { bytes, size: PACKET })?;
        if next == due {
            std::thread::sleep(Duration::from_micros(500));
        }
    }
    Ok(f64::from(count) / start.elapsed().as_secs_f64())
}

/// The packets that come in order, until one is missing.
fn count_in_order(sink: &UdpSocket, count: u32) -> u32 {
    let mut buffer = vec![0; 1 << 16];
    let mut next = 0_u32;
    while let Some(Ok((burst, _))) = (next < count).then(|| burst::receive(sink, &mut buffer)) {
        burst.datagrams().for_each(|packet| next += u32::from(packet[4..8] == next.to_be_bytes()));
    }
    next
}

/// Raises the packet rate through both relays in series, until a packet is lost.
pub(crate) fn relays(scheme: &str, is_single: bool) -> Result<()> {
    let desk = Desk::new(0)?;
    let flags = if scheme == "raptorq" { "--repair 20%" } else { "--columns 10 --rows 10" };
    for rate in (25_000..=1_000_000).step_by(25_000) {
        let input = free_address()?;
        let middle = free_address()?;
        let sink = socket()?;
        let count = 3 * rate;
        let mut repair = desk.listening(&format!(
            "fecund rtp repair --scheme {scheme} --listen {middle} --to {} --latency 30 --report-every 4",
            sink.local_addr()?
        ))?;
        let _protect = desk.listening(&format!(
            "fecund rtp protect --scheme {scheme} --listen {input} --to {middle} {flags}"
        ))?;
        if !is_single {
            burst::accept_bursts(&sink);
        }
        let counter = std::thread::spawn(move || count_in_order(&sink, count));
        let offered = offer(&mut BurstSender::new(socket()?, input), rate, count, is_single)?;
        let delivered = counter.join().ok().context("the counter failed")?;
        let mut lines = BufReader::new(repair.0.stderr.as_mut().context("no pipe")?)
            .lines()
            .map_while(Result::ok);
        let report = lines.find(|line| line.contains("received=")).unwrap_or_default();
        println!("{offered:>7.0} packets/s: {delivered} of {count} delivered; {report}");
        if delivered < count || !report.contains("dropped=0") || offered < 0.98 * f64::from(rate) {
            break;
        }
    }
    Ok(())
}
