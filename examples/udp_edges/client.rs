//! The client: it takes packets from all edges, straight into the file's memory.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use fecund::{Channel, Engine, InPlaceDecoder};
use tokio::net::UdpSocket;
use tokio::time::timeout;

use crate::wire::{Label, PACKETS_IN_A_BATCH, Request, SEGMENT_SIZE};

/// The client drops this share of what arrives, since loopback loses nothing.
pub(crate) const LOSS: f64 = 0.2;
const SILENCE: Duration = Duration::from_millis(20);
const MOST_SILENCES: u32 = 250;

/// What the client knows of an edge.
pub(crate) struct Source {
    pub(crate) address: SocketAddr,
    pub(crate) packets: u32,
    next: Request,
    /// The packets from all edges when this one was last asked.
    asked_at: u32,
}

impl Source {
    async fn ask(&mut self, socket: &UdpSocket, now: u32) -> io::Result<()> {
        socket.send_to(&self.next.to_bytes(), self.address).await?;
        self.next.batch += 1;
        self.asked_at = now;
        Ok(())
    }
}

pub(crate) struct Client {
    engine: Engine,
    socket: UdpSocket,
    link: Channel,
    sources: Vec<Source>,
    /// The packets from all edges.
    total: u32,
}

impl Client {
    pub(crate) async fn new(edges: &[SocketAddr]) -> io::Result<Self> {
        let any = if edges.iter().any(SocketAddr::is_ipv6) { "[::]:0" } else { "0.0.0.0:0" };
        let next = Request { segment: 0, batch: 0 };
        let sources =
            edges.iter().map(|&address| Source { address, packets: 0, next, asked_at: 0 });
        Ok(Self {
            engine: Engine::new(),
            socket: UdpSocket::bind(any).await?,
            link: Channel::independent(LOSS, 1)?,
            sources: sources.collect(),
            total: 0,
        })
    }

    pub(crate) fn sources(&self) -> &[Source] {
        &self.sources
    }

    pub(crate) async fn fetch_file(&mut self) -> io::Result<Vec<u8>> {
        let mut file = Vec::new();
        for segment in 0.. {
            let start = file.len();
            file.resize(start + SEGMENT_SIZE, 0);
            let label = self.fetch_segment(segment, &mut file[start..]).await?;
            file.truncate(start + label.oti.length() as usize);
            if label.is_last {
                break;
            }
        }
        Ok(file)
    }

    async fn fetch_segment(&mut self, segment: u32, place: &mut [u8]) -> io::Result<Label> {
        for source in &mut self.sources {
            source.next = Request { segment, batch: 0 };
            source.ask(&self.socket, self.total).await?;
        }
        let mut reply = [0; 1500];
        let (label, mut packet) = self.receive(segment, &mut reply).await?;
        let mut decoder = InPlaceDecoder::new(&self.engine, &label.oti, place)?;
        loop {
            decoder.push(packet)?;
            if decoder.is_complete() {
                return Ok(label);
            }
            let other;
            (other, packet) = self.receive(segment, &mut reply).await?;
            if other.oti != label.oti {
                return Err(io::Error::other("the edges have different files"));
            }
        }
    }

    /// Waits for a packet of this segment, and keeps the edges busy meanwhile.
    async fn receive<'a>(
        &mut self,
        segment: u32,
        reply: &'a mut [u8],
    ) -> io::Result<(Label, &'a [u8])> {
        let mut silences = 0;
        while silences < MOST_SILENCES {
            let Ok(received) = timeout(SILENCE, self.socket.recv_from(reply)).await else {
                for source in &mut self.sources {
                    source.ask(&self.socket, self.total).await?;
                }
                silences += 1;
                continue;
            };
            let (len, from) = received?;
            let source = self.sources.iter().position(|source| source.address == from);
            let Some((source, (label, packet))) = source.zip(Label::parse(&reply[..len])) else {
                continue;
            };
            if label.segment == segment && !self.link.loses_next() {
                let start = len - packet.len();
                self.count_packet(source).await?;
                return Ok((label, &reply[start..len]));
            }
        }
        Err(io::Error::new(ErrorKind::TimedOut, "no edge answers"))
    }

    async fn count_packet(&mut self, source: usize) -> io::Result<()> {
        let (patience, source) =
            (PACKETS_IN_A_BATCH * self.sources.len() as u32, &mut self.sources[source]);
        source.packets += 1;
        self.total += 1;
        // Each edge is asked again as fast as it delivers, allowing for a quarter to be lost.
        if source.packets % (PACKETS_IN_A_BATCH * 3 / 4) == 0 {
            source.ask(&self.socket, self.total).await?;
        }
        // One that lost more than that must not be left idle while the others go on.
        for source in
            self.sources.iter_mut().filter(|source| self.total - source.asked_at > patience)
        {
            source.ask(&self.socket, self.total).await?;
        }
        Ok(())
    }
}
