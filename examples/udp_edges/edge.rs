//! An edge: it answers each request with packets that are made on demand.

use std::collections::HashMap;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::sync::Arc;

use fecund::{Engine, PreparedEncoder};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use crate::cache::{self, Cache};
use crate::wire::{Label, PACKETS_IN_A_BATCH, Request, SEGMENT_SIZE};

/// RaptorQ has 2^24 ESIs, which is enough for 16 edges.
const ESIS_OF_AN_EDGE: u32 = 1 << 20;
const MOST_EDGES: u32 = 16;
const PAYLOAD_ID_SIZE: usize = 4;

/// Requests for further segments are dropped meanwhile, and their clients ask again.
const MOST_BEING_PREPARED: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Health {
    Sound,
    /// It garbles a few bytes of every fourth packet, before the checksum of UDP is computed.
    Faulty,
}

struct Outlet {
    health: Health,
    socket: UdpSocket,
    first_esi: u32,
    last_segment: u32,
    /// A batch of packets, back to back.
    batch: Vec<u8>,
}

impl Outlet {
    async fn answer(
        &mut self,
        encoder: &PreparedEncoder,
        Request { segment, batch }: Request,
        client: SocketAddr,
    ) -> io::Result<()> {
        let oti = encoder.oti();
        let first = batch.wrapping_mul(PACKETS_IN_A_BATCH);
        let label = Label { segment, is_last: segment == self.last_segment, oti: oti.clone() };
        // Packets go round the blocks. Edge 0 starts with the source symbols.
        let ids = (0..PACKETS_IN_A_BATCH).map(|index| first + index).map(|number| {
            (number % oti.blocks(), self.first_esi + number / oti.blocks() % ESIS_OF_AN_EDGE)
        });
        self.batch.resize(PACKETS_IN_A_BATCH as usize * oti.max_packet_size(), 0);
        encoder.write_packets(ids, &mut self.batch)?;
        if self.health == Health::Faulty {
            for packet in self.batch.chunks_mut(oti.max_packet_size()).step_by(4) {
                let symbol = &mut packet[PAYLOAD_ID_SIZE..];
                for _ in 0..8 {
                    symbol[fastrand::usize(..symbol.len())] ^= fastrand::u8(1..);
                }
            }
        }

        let label = label.to_bytes();
        let client = client.into();
        for packet in self.batch.chunks(oti.max_packet_size()) {
            let parts = [IoSlice::new(&label), IoSlice::new(packet)];
            let send = || SockRef::from(&self.socket).send_to_vectored(&parts, &client);
            // A client that has gone is no reason to stop.
            _ = self.socket.async_io(Interest::WRITABLE, send).await;
        }
        Ok(())
    }
}

/// `origin` stands for the storage from which a real edge would get a segment that it lacks.
pub(crate) async fn serve(
    socket: UdpSocket,
    origin: Arc<[u8]>,
    number: u32,
    budget: u64,
    health: Health,
) -> io::Result<()> {
    if origin.is_empty() || number >= MOST_EDGES {
        return Err(io::Error::other("the file must not be empty, and the edge is from 0 to 15"));
    }
    let first_esi = number * ESIS_OF_AN_EDGE;
    let last_segment = ((origin.len() - 1) / SEGMENT_SIZE) as u32;
    let mut outlet = Outlet { health, socket, first_esi, last_segment, batch: Vec::new() };
    let engine = Engine::new();
    let mut cache = Cache::new(budget);
    // The segments that are being prepared, each with the request that waits for it.
    let mut waiting = HashMap::new();
    let mut preparing = JoinSet::new();
    let mut datagram = [0; 16];
    loop {
        tokio::select! {
            received = outlet.socket.recv_from(&mut datagram) => {
                let Ok((len, client)) = received else { continue };
                let request = Request::parse(&datagram[..len]);
                let Some(request) = request.filter(|request| request.segment <= last_segment) else {
                    continue;
                };
                let segment = request.segment;
                if let Some(encoder) = cache.get(segment) {
                    outlet.answer(encoder, request, client).await?;
                } else if waiting.len() < MOST_BEING_PREPARED && !waiting.contains_key(&segment) {
                    waiting.insert(segment, (request, client));
                    // The other clients are served meanwhile.
                    let engine = engine.clone();
                    let origin = origin.clone();
                    preparing.spawn_blocking(move || (segment, prepare(&engine, &origin, segment)));
                }
            }
            Some(prepared) = preparing.join_next() => {
                let (segment, encoder) = prepared?;
                let encoder = encoder?;
                if let Some((request, client)) = waiting.remove(&segment) {
                    outlet.answer(&encoder, request, client).await?;
                }
                cache.insert(segment, encoder);
            }
        }
    }
}

fn prepare(engine: &Engine, origin: &[u8], segment: u32) -> fecund::Result<PreparedEncoder> {
    let rest = &origin[segment as usize * SEGMENT_SIZE..];
    cache::prepare(engine, &rest[..rest.len().min(SEGMENT_SIZE)])
}
