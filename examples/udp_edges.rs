//! A client fetches one object over UDP from several edges at once, through loss.
//!
//! ```sh
//! cargo run --release --example udp_edges                  # two edges and a client, on loopback
//! cargo run --release --example udp_edges serve FILE 127.0.0.1:4001 0
//! cargo run --release --example udp_edges serve FILE 127.0.0.1:4002 1
//! cargo run --release --example udp_edges fetch COPY 127.0.0.1:4001 127.0.0.1:4002
//! ```
//!
//! The client asks each edge for one batch of packets after another, and stops asking when it has
//! enough. Nothing is ever sent twice: each edge has a range of ESIs of its own, so any packet
//! makes up for any lost one. The edges keep no state for a client, and do not know of each other.
//!
//! A request is a batch's number. A reply is the OTI's length in one byte, the OTI, and a packet.
//! A server that faces the internet must also check that a request's address is not forged.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use fecund::{Channel, Engine, ObjectDecoder, ObjectEncoder, Oti, PayloadId, Repair, Scheme};
use tokio::net::UdpSocket;
use tokio::time::timeout;

const PACKETS_IN_A_BATCH: u32 = 16;
/// RaptorQ has 2^24 ESIs, which is enough for 16 edges.
const ESIS_OF_AN_EDGE: u32 = 1 << 20;
const MOST_EDGES: u32 = 16;
/// The client drops this share of what arrives, since loopback loses nothing.
const LOSS: f64 = 0.2;
const SILENCE: Duration = Duration::from_millis(20);
const MOST_SILENCES: u32 = 250;

async fn serve(socket: UdpSocket, data: Vec<u8>, edge: u32) -> io::Result<()> {
    // The amount of repair in the OTI does not limit what RaptorQ can make.
    let oti =
        Oti::builder(Scheme::RaptorQ, data.len() as u64).repair(Repair::Symbols(0)).build()?;
    if oti.blocks() == 0 || edge >= MOST_EDGES {
        return Err(io::Error::other("the file must not be empty, and the edge is from 0 to 15"));
    }
    let encoder = ObjectEncoder::new(&Engine::new(), &oti, data)?;
    let header = [vec![oti.to_bytes().len() as u8], oti.to_bytes()].concat();
    let mut reply = [header.clone(), vec![0; oti.max_packet_size()]].concat();
    loop {
        let mut request = [0; 4];
        let Ok((4, client)) = socket.recv_from(&mut request).await else { continue };
        let first = u32::from_be_bytes(request).wrapping_mul(PACKETS_IN_A_BATCH);
        for number in (0..PACKETS_IN_A_BATCH).map(|index| first + index) {
            // Packets go round the blocks. Edge 0 starts with the source symbols.
            let (block, round) = (number % oti.blocks(), number / oti.blocks());
            let id = PayloadId { block, esi: edge * ESIS_OF_AN_EDGE + round % ESIS_OF_AN_EDGE };
            // A block's first repair packet takes milliseconds. A busy edge would make that one
            // in `spawn_blocking`.
            let len = encoder.packet(id)?.write_to(&mut reply[header.len()..])?;
            // A client that has gone is no reason to stop.
            _ = socket.send_to(&reply[..header.len() + len], client).await;
        }
    }
}

/// What the client knows of an edge.
struct Source {
    address: SocketAddr,
    batches: u32,
    packets: u32,
    /// The packets from all edges when this one was last asked.
    asked_at: u32,
}

impl Source {
    async fn ask(&mut self, socket: &UdpSocket, now: u32) -> io::Result<()> {
        socket.send_to(&self.batches.to_be_bytes(), self.address).await?;
        (self.batches, self.asked_at) = (self.batches + 1, now);
        Ok(())
    }
}

/// Gives a reply to the decoder, which the first reply makes. Returns whether that completes it.
fn take(decoder: &mut Option<ObjectDecoder>, reply: &[u8]) -> io::Result<bool> {
    let parts = reply.split_first().and_then(|(&len, rest)| rest.split_at_checked(len.into()));
    let (oti, packet) = parts.ok_or(ErrorKind::InvalidData)?;
    let oti = Oti::from_bytes(oti)?;
    let decoder = match decoder {
        Some(decoder) if *decoder.oti() == oti => decoder,
        Some(_) => return Err(io::Error::other("the edges have different objects")),
        None => decoder.insert(ObjectDecoder::new(&Engine::new(), &oti)?),
    };
    decoder.push(packet)?;
    Ok(decoder.is_complete())
}

async fn fetch(edges: &[SocketAddr]) -> io::Result<(Vec<u8>, Vec<Source>)> {
    let any = if edges.iter().any(SocketAddr::is_ipv6) { "[::]:0" } else { "0.0.0.0:0" };
    let (socket, mut link) = (UdpSocket::bind(any).await?, Channel::independent(LOSS, 1)?);
    let mut sources = Vec::from_iter(edges.iter().map(|&address| Source {
        address,
        batches: 0,
        packets: 0,
        asked_at: 0,
    }));
    let (mut decoder, mut reply, mut silences, mut total) = (None, [0; 1500], 0, 0);
    while silences < MOST_SILENCES {
        let Ok(received) = timeout(SILENCE, socket.recv_from(&mut reply)).await else {
            // This also starts the transfer.
            for source in &mut sources {
                source.ask(&socket, total).await?;
            }
            silences += 1;
            continue;
        };
        let (len, from) = received?;
        let source = sources.iter_mut().find(|source| source.address == from);
        let Some(source) = source.filter(|_| !link.loses_next()) else { continue };
        (source.packets, silences, total) = (source.packets + 1, 0, total + 1);
        if take(&mut decoder, &reply[..len])?
            && let Some(decoder) = &mut decoder
        {
            return Ok((decoder.finish()?, sources));
        }
        // Each edge is asked again as fast as it delivers, allowing for a quarter to be lost.
        if source.packets % (PACKETS_IN_A_BATCH * 3 / 4) == 0 {
            source.ask(&socket, total).await?;
        }
        // One that lost more than that must not be left idle while the others go on.
        let patience = PACKETS_IN_A_BATCH * edges.len() as u32;
        for source in sources.iter_mut().filter(|source| total - source.asked_at > patience) {
            source.ask(&socket, total).await?;
        }
    }
    Err(io::Error::new(ErrorKind::TimedOut, "no edge answers"))
}

fn report(data: &[u8], sources: &[Source]) {
    println!("fetched {} bytes through {}% loss", data.len(), 100.0 * LOSS);
    for Source { address, packets, .. } in sources {
        println!("  {packets} packets came from {address}");
    }
}

async fn demonstrate() -> io::Result<()> {
    let data =
        Vec::from_iter((0..6_000_000_u32).map(|index| (index.wrapping_mul(index) >> 11) as u8));
    let mut edges = Vec::new();
    for edge in 0..2 {
        let socket = UdpSocket::bind("127.0.0.1:0").await?;
        edges.push(socket.local_addr()?);
        tokio::spawn(serve(socket, data.clone(), edge));
    }
    let (fetched, sources) = fetch(&edges).await?;
    report(&fetched, &sources);
    assert!(fetched == data && sources.iter().all(|source| source.packets > 1000));
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        [] => demonstrate().await?,
        ["serve", file, address, edge] => {
            serve(UdpSocket::bind(address).await?, std::fs::read(file)?, edge.parse()?).await?;
        }
        ["fetch", copy, ref edges @ ..] => {
            let edges: Result<Vec<_>, _> = edges.iter().map(|edge| edge.parse()).collect();
            let (data, sources) = fetch(&edges?).await?;
            std::fs::write(copy, &data)?;
            report(&data, &sources);
        }
        _ => return Err("usage: udp_edges [serve FILE ADDR EDGE | fetch COPY ADDR...]".into()),
    }
    Ok(())
}
