//! Datagrams in batches, for passing between a socket's thread and a coder's.

use std::io;
use std::net::{IpAddr, UdpSocket};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use crate::net::LARGEST_DATAGRAM;
use crate::net::burst::{self, Burst};

pub(crate) const BATCH_BYTES: usize = 1 << 18;

pub(crate) struct Batch {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// Who sent each datagram that was received.
    sources: Vec<IpAddr>,
}

impl Batch {
    fn len(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.len() >= BATCH_BYTES || self.ends.len() >= 4096
    }

    pub(crate) fn push(&mut self, datagram: &[u8]) {
        let start = self.len();
        self.bytes[start..][..datagram.len()].copy_from_slice(datagram);
        self.ends.push(start + datagram.len());
    }

    /// Adds what the socket has next, unless it is empty or `only` names another sender.
    pub(crate) fn receive(&mut self, socket: &UdpSocket, only: Option<IpAddr>) -> io::Result<()> {
        let mut end = self.len();
        let (burst, from) = burst::receive(socket, &mut self.bytes[end..])?;
        let source = from.ip().to_canonical();
        for datagram in
            burst.datagrams().filter(|_| only.is_none_or(|only| only.to_canonical() == source))
        {
            end += datagram.len();
            self.ends.push(end);
            self.sources.push(source);
        }
        Ok(())
    }

    /// Each datagram that was received, with its sender.
    pub(crate) fn received(&self) -> impl Iterator<Item = (IpAddr, &[u8])> {
        self.sources.iter().copied().zip(self.datagrams())
    }

    /// Runs of datagrams of one size, each of at most `most_bytes` unless it is a single one.
    pub(crate) fn bursts(&self, most_bytes: usize) -> impl Iterator<Item = Burst<'_>> {
        let mut datagrams = self.datagrams().peekable();
        let mut start = 0;
        std::iter::from_fn(move || {
            let size = datagrams.next()?.len();
            let most = (most_bytes.min(burst::MOST_BYTES) / size.max(1)).min(burst::MOST_DATAGRAMS);
            let more = (1..most).map_while(|_| datagrams.next_if(|next| next.len() == size));
            let bytes = &self.bytes[start..][..size * (1 + more.count())];
            start += bytes.len();
            Some(Burst { bytes, size })
        })
    }

    pub(crate) fn datagrams(&self) -> impl Iterator<Item = &[u8]> {
        [0].iter().chain(&self.ends).zip(&self.ends).map(|(&start, &end)| &self.bytes[start..end])
    }
}

/// The filling end of a bounded queue, whose batches come back to be used again.
pub(crate) struct Producer {
    pub(crate) batch: Batch,
    full: SyncSender<Batch>,
    used: Receiver<Batch>,
}

pub(crate) struct Consumer {
    pub(crate) full: Receiver<Batch>,
    used: SyncSender<Batch>,
}

fn new_batch() -> Batch {
    Batch { bytes: vec![0; BATCH_BYTES + LARGEST_DATAGRAM], ends: Vec::new(), sources: Vec::new() }
}

pub(crate) fn queue(bytes: usize) -> (Producer, Consumer) {
    let full = sync_channel(bytes.div_ceil(BATCH_BYTES));
    let used = sync_channel(bytes / BATCH_BYTES + 2);
    (
        Producer { batch: new_batch(), full: full.0, used: used.1 },
        Consumer { full: full.1, used: used.0 },
    )
}

impl Producer {
    /// Hands the batch over, waiting for room. Returns false if the consumer has gone.
    pub(crate) fn send(&mut self) -> bool {
        let mut next = self.used.try_recv().unwrap_or_else(|_| new_batch());
        next.ends.clear();
        next.sources.clear();
        self.full.send(std::mem::replace(&mut self.batch, next)).is_ok()
    }
}

impl Consumer {
    pub(crate) fn give_back(&self, batch: Batch) {
        _ = self.used.try_send(batch);
    }
}
