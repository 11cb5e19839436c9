//! The client: it takes packets from all edges, and drops an edge that sends bad ones.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use fecund::{Channel, Engine, Error, ObjectDecoder};
use tokio::net::UdpSocket;
use tokio::time::timeout;

use crate::wire::{Label, PACKETS_IN_A_BATCH, Request, SEGMENT_SIZE};

/// The client drops this share of what arrives, since loopback loses nothing.
pub(crate) const LOSS: f64 = 0.2;
const SILENCE: Duration = Duration::from_millis(20);
const MOST_SILENCES: u32 = 250;

/// After a failure to correct, the client waits for this many packets before it tries again.
const PACKETS_BETWEEN_TRIES: usize = 8;

/// With fewer surplus symbols than this, an edge that always flips the same bit could make a wrong
/// block pass, and a sound edge take the blame.
const LEAST_CONFIRMED: u32 = 6;

/// It gives a segment up once it has this many times the packets that should do.
const MOST_EXCESS: usize = 4;

/// Leaves the bad packets out, and returns whether enough of the others confirm every block.
fn is_settled(decoder: &mut ObjectDecoder) -> fecund::Result<bool> {
    match decoder.correct() {
        Ok(()) => Ok(decoder.status().iter().all(|run| run.confirmed >= LEAST_CONFIRMED)),
        Err(Error::NotEnough { .. } | Error::Contradiction { .. }) => Ok(false),
        Err(error) => Err(error),
    }
}

/// What the client knows of an edge.
pub(crate) struct Source {
    pub(crate) address: SocketAddr,
    pub(crate) packets: u32,
    pub(crate) bad_packets: u32,
    next: Request,
    /// The packets from all edges when this one was last asked.
    asked_at: u32,
}

impl Source {
    pub(crate) fn is_dropped(&self) -> bool {
        self.bad_packets > 0
    }

    async fn ask(&mut self, socket: &UdpSocket, now: u32) -> io::Result<()> {
        if self.is_dropped() {
            return Ok(());
        }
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
        let sources = edges.iter().map(|&address| Source {
            address,
            packets: 0,
            bad_packets: 0,
            next,
            asked_at: 0,
        });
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
        let (mut source, label, mut packet) = self.receive(segment, &mut reply).await?;
        let mut decoder = ObjectDecoder::new(&self.engine, &label.oti)?;
        decoder.set_checking(true)?;
        let most_packets = MOST_EXCESS * (decoder.lacking() as usize + PACKETS_BETWEEN_TRIES);
        // Only the first packet with an ID is taken, so that a bad symbol has one sender.
        let mut senders = HashMap::new();
        loop {
            if let Entry::Vacant(entry) = senders.entry(label.oti.payload_id(packet)?) {
                entry.insert(source);
                decoder.store(packet)?;
            }
            if senders.len() % PACKETS_BETWEEN_TRIES == 0 && is_settled(&mut decoder)? {
                break;
            } else if senders.len() >= most_packets {
                return Err(io::Error::other("the bad packets cannot be told from the good ones"));
            }
            let other;
            (source, other, packet) = self.receive(segment, &mut reply).await?;
            if other.oti != label.oti {
                return Err(io::Error::other("the edges have different files"));
            }
        }
        for source in decoder.bad_symbols().iter().filter_map(|id| senders.get(id)) {
            self.sources[*source].bad_packets += 1;
        }
        decoder.finish_into(place)?;
        Ok(label)
    }

    /// Waits for a packet of this segment, and keeps the edges busy meanwhile. It returns the
    /// index of the packet's source too.
    async fn receive<'a>(
        &mut self,
        segment: u32,
        reply: &'a mut [u8],
    ) -> io::Result<(usize, Label, &'a [u8])> {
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
            let is_wanted = label.segment == segment && !self.sources[source].is_dropped();
            if is_wanted && !self.link.loses_next() {
                let start = len - packet.len();
                self.count_packet(source).await?;
                return Ok((source, label, &reply[start..len]));
            }
        }
        Err(io::Error::new(ErrorKind::TimedOut, "no edge answers"))
    }

    async fn count_packet(&mut self, source: usize) -> io::Result<()> {
        let patience = PACKETS_IN_A_BATCH * self.sources.len() as u32;
        let source = &mut self.sources[source];
        source.packets += 1;
        self.total += 1;
        // Each edge is asked again as fast as it delivers, allowing for a quarter to be lost.
        if source.packets.is_multiple_of(PACKETS_IN_A_BATCH * 3 / 4) {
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

#[test]
fn a_stuck_bit_never_settles_a_segment() {
    let data = [7; 100 * 16];
    let oti = fecund::Oti::builder(fecund::Scheme::RaptorQ, 100 * 16).symbol_size(16);
    let oti = oti.repair(fecund::Repair::Symbols(12)).build().unwrap();
    let mut wrong_successes = 0;
    for first_bad in 0..40 {
        let mut packets = fecund::encode(&oti, &data).unwrap();
        packets[first_bad..][..4].iter_mut().for_each(|packet| packet[9] ^= 4);
        let mut decoder = ObjectDecoder::new(&Engine::new(), &oti).unwrap();
        decoder.set_checking(true).unwrap();
        for packet in packets {
            decoder.store(&packet).unwrap();
            assert!(!is_settled(&mut decoder).unwrap());
            wrong_successes += u32::from(decoder.correct().is_ok());
        }
    }
    assert!(wrong_successes > 0, "no case needs more than `correct` alone");
}
