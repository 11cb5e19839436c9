//! The sockets of a receiver, each with a thread that does nothing but empty it, so that a slow
//! decode loses no datagram.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, UdpSocket};
use std::sync::mpsc::{SyncSender, TryRecvError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};

use super::Arguments;
use crate::net::batch::{self, BATCH_BYTES, Batch, Consumer, Producer};
use crate::net::{burst, status};

/// What may wait at each socket while a block is decoded and written.
const QUEUE_BYTES: usize = 48 << 20;

/// The longest that a datagram waits in a batch.
pub(super) const BATCH_TIME: Duration = Duration::from_millis(20);

struct Inlet {
    socket: UdpSocket,
    consumer: Consumer,
    thread: Option<JoinHandle<io::Error>>,
}

pub(super) struct Inlets {
    inlets: Vec<Inlet>,
    /// The one that gave the last batch.
    latest: usize,
}

impl Inlets {
    /// `bell` rings for each batch.
    pub(super) fn open(arguments: &Arguments, bell: &SyncSender<()>) -> Result<Self> {
        let mut inlets = Vec::new();
        for address in arguments.addresses() {
            let socket = arguments.multicast.listen(address, arguments.source)?;
            socket.set_read_timeout(Some(BATCH_TIME))?;
            let (producer, consumer) = batch::queue(QUEUE_BYTES);
            let own = socket.try_clone()?;
            let source = arguments.source;
            let bell = bell.clone();
            let thread = std::thread::spawn(move || listen(&own, source, producer, &bell));
            inlets.push(Inlet { socket, consumer, thread: Some(thread) });
        }
        Ok(Self { inlets, latest: 0 })
    }

    /// A batch from each socket in turn, if one waits.
    pub(super) fn next(&mut self) -> Result<Option<Batch>> {
        for _ in 0..self.inlets.len() {
            self.latest = (self.latest + 1) % self.inlets.len();
            let inlet = &mut self.inlets[self.latest];
            match inlet.consumer.full.try_recv() {
                Ok(batch) => return Ok(Some(batch)),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => {
                    return Err(match inlet.thread.take().map(JoinHandle::join) {
                        Some(Ok(error)) => anyhow!("cannot receive: {error}"),
                        _ => anyhow!("the socket's thread failed"),
                    });
                }
            }
        }
        Ok(None)
    }

    /// The batches that wait now, however many follow.
    pub(super) fn waiting(&self) -> Vec<Batch> {
        let most = QUEUE_BYTES / BATCH_BYTES + 1;
        self.inlets.iter().flat_map(|inlet| inlet.consumer.full.try_iter().take(most)).collect()
    }

    pub(super) fn give_back(&self, batch: Batch) {
        self.inlets[self.latest].consumer.give_back(batch);
    }

    /// The datagrams that the sockets have dropped so far, where the system tells.
    pub(super) fn dropped(&self) -> Option<u64> {
        self.inlets.iter().map(|inlet| status::dropped_datagrams(&inlet.socket)).sum()
    }
}

fn listen(
    socket: &UdpSocket,
    source: Option<IpAddr>,
    mut producer: Producer,
    bell: &SyncSender<()>,
) -> io::Error {
    burst::accept_bursts(socket);
    let mut opened_at = Instant::now();
    loop {
        match producer.batch.receive(socket, source) {
            Ok(()) => {}
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
                ) => {}
            Err(error) => return error,
        }
        if producer.batch.is_full()
            || (!producer.batch.is_empty() && opened_at.elapsed() >= BATCH_TIME)
        {
            if !producer.send() {
                return ErrorKind::BrokenPipe.into();
            }
            _ = bell.try_send(());
            opened_at = Instant::now();
        }
    }
}
