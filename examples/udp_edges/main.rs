//! A client fetches a file over UDP from several edges at once, through loss.
//!
//! ```sh
//! cargo run --release --example udp_edges                  # three edges and a client, on loopback
//! cargo run --release --example udp_edges serve FILE 127.0.0.1:4001 0
//! cargo run --release --example udp_edges serve FILE 127.0.0.1:4002 1
//! cargo run --release --example udp_edges serve-faulty FILE 127.0.0.1:4003 2
//! cargo run --release --example udp_edges fetch COPY 127.0.0.1:4001 127.0.0.1:4002 127.0.0.1:4003
//! ```
//!
//! The file is cut into segments, and each is an object. An edge keeps the segments that were asked
//! for lately in a [cache](cache), prepared to give any packet and within a budget of bytes.
//!
//! The client asks each edge for one batch of packets after another, and stops asking when it has
//! enough. Nothing is ever sent twice: each edge has a range of ESIs of its own, so any packet
//! makes up for any lost one. The edges keep no state for a client, and do not know of each other.
//!
//! One edge is faulty, and garbles some of its packets. The client takes a few more packets than a
//! segment needs, finds the bad ones from those, and stops asking the edge that sent them.
//!
//! A server that faces the internet must also check that a request's address is not forged.

mod cache;
mod client;
mod edge;
mod wire;

use std::io;
use std::sync::Arc;

use tokio::net::UdpSocket;

use crate::client::{Client, LOSS};
use crate::edge::Health;

const CACHE_BUDGET: u64 = 400 << 20;

fn report(data: &[u8], client: &Client) {
    println!("fetched {} bytes through {}% loss", data.len(), 100.0 * LOSS);
    for source in client.sources() {
        println!("  {} packets came from {}", source.packets, source.address);
        if source.is_dropped() {
            println!("    {} of them were bad, so this edge was dropped", source.bad_packets);
        }
    }
}

async fn demonstrate() -> io::Result<()> {
    // Less than the file, so that the edges have to drop segments.
    const SMALL_BUDGET: u64 = 4 << 20;
    let data: Arc<[u8]> =
        (0..6_500_000_u32).map(|index| (index.wrapping_mul(index) >> 11) as u8).collect();
    let mut edges = Vec::new();
    for (number, health) in (0..).zip([Health::Sound, Health::Sound, Health::Faulty]) {
        let socket = UdpSocket::bind("127.0.0.1:0").await?;
        edges.push(socket.local_addr()?);
        tokio::spawn(edge::serve(socket, data.clone(), number, SMALL_BUDGET, health));
    }
    let mut client = Client::new(&edges).await?;
    let fetched = client.fetch_file().await?;
    report(&fetched, &client);
    assert!(*fetched == *data);
    let (sound, faulty) = client.sources().split_at(2);
    assert!(sound.iter().all(|source| source.packets > 1000 && !source.is_dropped()));
    assert!(faulty[0].is_dropped());
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        [] => demonstrate().await?,
        [command @ ("serve" | "serve-faulty"), file, address, number] => {
            let health = if command == "serve" { Health::Sound } else { Health::Faulty };
            let socket = UdpSocket::bind(address).await?;
            let data = std::fs::read(file)?;
            edge::serve(socket, data.into(), number.parse()?, CACHE_BUDGET, health).await?;
        }
        ["fetch", copy, ref edges @ ..] => {
            let edges: Result<Vec<_>, _> = edges.iter().map(|edge| edge.parse()).collect();
            let mut client = Client::new(&edges?).await?;
            let data = client.fetch_file().await?;
            std::fs::write(copy, &data)?;
            report(&data, &client);
        }
        _ => {
            return Err(
                "usage: udp_edges [serve[-faulty] FILE ADDR EDGE | fetch COPY ADDR...]".into()
            );
        }
    }
    Ok(())
}

#[tokio::test]
async fn the_demonstration_fetches_the_file() {
    demonstrate().await.unwrap();
}
