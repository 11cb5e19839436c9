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
    fn new(engine: &Engine, params: &BlockParams, block: &[u8], esis: Range<u32>) -> Result<Self> {
        let mut encoder = BlockEncoder::new(engine, params)?;
        encoder.load(block)?;
        Ok(Self { encoder, esis, served: AtomicU32::new(0) })
    }

    /// Writes a fresh symbol, and returns its ESI.
    fn serve(&self, symbol: &mut [u8]) -> Result<u32> {
        let esi =
            self.esis.start + self.served.fetch_add(1, Ordering::Relaxed) % self.esis.len() as u32;
        self.encoder.symbol(esi, symbol)?;
        Ok(esi)
    }
}

/// Listens to the edges in turn over a lossy link. Returns the block and the symbols it took.
fn download(
    engine: &Engine,
    params: &BlockParams,
    edges: &[&Edge],
    seed: u64,
) -> Result<(Vec<u8>, u32)> {
    let (mut decoder, mut link) =
        (BlockDecoder::new(engine, params)?, Channel::independent(LOSS, seed)?);
    let (mut symbol, mut received) = ([0; SYMBOL_SIZE], 0);
    for edge in edges.iter().cycle() {
        let esi = edge.serve(&mut symbol)?;
        if !link.loses_next() {
            received += 1;
            if decoder.push(esi, &symbol)? == Intake::Complete {
                break;
            }
        }
    }
    Ok((decoder.into_block().expect("the block is complete"), received))
}

fn main() -> Result<()> {
    let (engine, params) =
        (Engine::new(), BlockParams::new(Scheme::RaptorQ, 1000, 0, SYMBOL_SIZE)?);
    let content: Vec<u8> = (0..params.block_size()).map(|i| (i % 251) as u8).collect();
    let origin = Edge::new(&engine, &params, &content, 1 << 20..2 << 20)?;

    let (copy, received) = download(&engine, &params, &[&origin], 0)?;
    println!("the relay decoded 1000 symbols from {received}");
    let relay = Edge::new(&engine, &params, &copy, 2 << 20..3 << 20)?;

    let (engine, params, edges) = (&engine, &params, &[&origin, &relay]);
    std::thread::scope(|scope| {
        let clients: Vec<_> = (1..=CLIENTS)
            .map(|seed| scope.spawn(move || download(engine, params, edges, seed)))
            .collect();
        for (number, client) in (1..).zip(clients) {
            let (block, received) = client.join().expect("a client does not panic")?;
            assert!(block == content);
            println!(
                "client {number:>2} decoded from {received} symbols of the origin and the relay"
            );
        }
        Ok(())
    })
}
