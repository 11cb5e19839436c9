//! An origin serves one block to many clients at once, and a relay recodes it for more.
//!
//! Every symbol that a server sends is one that it has never sent before, so a client needs no
//! retransmission and may listen to any mix of servers. The servers never talk to each other:
//! each has its own range of ESIs.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};

use fecund::{BlockDecoder, BlockEncoder, BlockParams, Channel, Engine, Intake, Result, Scheme};

const SYMBOL_SIZE: usize = 1280;
const CLIENTS: u64 = 16;
const LOSS: f64 = 0.2;

/// One encoder that any number of threads draw from.
struct Edge {
    encoder: BlockEncoder,
    esis: Range<u32>,
    served: AtomicU32,
}

impl Edge {
    fn new(encoder: BlockEncoder, esis: Range<u32>) -> Self {
        Self { encoder, esis, served: AtomicU32::new(0) }
    }

    /// Writes a fresh symbol, and returns its ESI.
    fn serve(&self, symbol: &mut [u8]) -> Result<u32> {
        let esi =
            self.esis.start + self.served.fetch_add(1, Ordering::Relaxed) % self.esis.len() as u32;
        self.encoder.symbol(esi, symbol)?;
        Ok(esi)
    }
}

/// Listens to the edges in turn over a lossy link. Returns how many symbols the block took.
fn download(decoder: &mut BlockDecoder, edges: &[&Edge], seed: u64) -> Result<u32> {
    let mut link = Channel::independent(LOSS, seed)?;
    let mut symbol = [0; SYMBOL_SIZE];
    let mut received = 0;
    for edge in edges.iter().cycle() {
        let esi = edge.serve(&mut symbol)?;
        if !link.loses_next() {
            received += 1;
            if decoder.push(esi, &symbol)? == Intake::Complete {
                break;
            }
        }
    }
    Ok(received)
}

fn main() -> Result<()> {
    let engine = Engine::new();
    let params = BlockParams::new(Scheme::RaptorQ, 1000, 0, SYMBOL_SIZE)?;
    let content: Vec<u8> = (0..params.block_size()).map(|i| (i % 251) as u8).collect();
    let mut encoder = BlockEncoder::new(&engine, &params)?;
    encoder.load(&content)?;
    let origin = Edge::new(encoder, 1 << 20..2 << 20);

    let mut decoder = BlockDecoder::for_relay(&engine, &params)?;
    let received = download(&mut decoder, &[&origin], 0)?;
    println!("the relay decoded 1000 symbols from {received}");
    let relay = Edge::new(decoder.take_encoder()?, 2 << 20..3 << 20);

    let client = |seed| -> Result<u32> {
        let mut decoder = BlockDecoder::new(&engine, &params)?;
        let received = download(&mut decoder, &[&origin, &relay], seed)?;
        assert!(decoder.decode()? == content);
        Ok(received)
    };
    std::thread::scope(|scope| {
        let clients: Vec<_> = (1..=CLIENTS).map(|seed| scope.spawn(move || client(seed))).collect();
        for (number, client) in (1..).zip(clients) {
            let received = client.join().expect("a client does not panic")?;
            println!(
                "client {number:>2} decoded from {received} symbols of the origin and the relay"
            );
        }
        Ok(())
    })
}
