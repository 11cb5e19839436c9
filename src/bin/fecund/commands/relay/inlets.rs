//! A relay's receiving side: the ports of one or two networks.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};

use super::port;
use crate::net::{LARGEST_DATAGRAM, MulticastOptions, burst, status};

/// Datagrams taken from a media port before the next port has its turn.
const TURN: usize = 64;

/// RTCP packets that are remembered, to pass on only one of the copies from two networks.
const RECENT_RTCP: usize = 64;

/// Where a stream comes in.
pub(super) struct Path {
    pub(super) address: SocketAddr,
    pub(super) source: Option<IpAddr>,
    pub(super) multicast: MulticastOptions,
}

struct Inlet {
    socket: UdpSocket,
    port: u16,
    path: usize,
    source: Option<IpAddr>,
    is_ready: bool,
}

/// Where a poll has to be told to watch a socket again, as on Windows, mio does that when its own
/// read finds nothing. So the socket is read through mio, except with Linux's epoll.
impl burst::Readable for UdpSocket {
    #[cfg(any(not(target_os = "linux"), portable_sockets))]
    fn read(&self, buffer: &mut [u8]) -> std::io::Result<(usize, SocketAddr)> {
        self.recv_from(buffer)
    }
}

pub(super) struct Inlets {
    poll: Poll,
    events: Events,
    inlets: Vec<Inlet>,
    buffer: Vec<u8>,
    hasher: RandomState,
    /// Each with the path on which it came.
    recent_rtcp: VecDeque<(u64, usize)>,
    /// Datagrams from another address than `--source`.
    pub(super) foreign: u64,
}

impl Inlets {
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            poll: Poll::new()?,
            events: Events::with_capacity(16),
            inlets: Vec::new(),
            buffer: vec![0; LARGEST_DATAGRAM],
            hasher: RandomState::new(),
            recent_rtcp: VecDeque::new(),
            foreign: 0,
        })
    }

    /// `index` tells the paths apart.
    pub(super) fn open(&mut self, path: &Path, index: usize, port: u16) -> Result<()> {
        let mut address = path.address;
        address.set_port(address.port() + port);
        let socket = path.multicast.listen(address, path.source)?;
        socket.set_nonblocking(true)?;
        burst::accept_bursts(&socket);
        let mut socket = UdpSocket::from_std(socket);
        self.poll.registry().register(&mut socket, Token(self.inlets.len()), Interest::READABLE)?;
        let source = path.source.map(|source| source.to_canonical());
        self.inlets.push(Inlet { socket, port, path: index, source, is_ready: true });
        Ok(())
    }

    /// Returns when a datagram has come, or after `longest`.
    pub(super) fn wait(&mut self, longest: Duration) -> Result<()> {
        let is_ready = self.inlets.iter().any(|inlet| inlet.is_ready);
        match self
            .poll
            .poll(&mut self.events, Some(if is_ready { Duration::ZERO } else { longest }))
        {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            outcome => outcome.context("cannot receive")?,
        }
        self.events.iter().for_each(|event| self.inlets[event.token().0].is_ready = true);
        Ok(())
    }

    /// Gives `take` some of what has come, with its port and sender. Returns whether there was any.
    pub(super) fn receive(&mut self, mut take: impl FnMut(u16, SocketAddr, &[u8])) -> Result<bool> {
        let (mut has_taken, mut has_backlog) = (false, false);
        for inlet in self.inlets.iter_mut().filter(|inlet| inlet.is_ready) {
            // FEC that ran ahead of a backlog of media would rebuild packets that are not lost.
            let mut share = if has_backlog && inlet.port != port::MEDIA { TURN / 4 } else { TURN };
            while share > 0 && inlet.is_ready {
                let (burst, from) = match burst::receive(&inlet.socket, &mut self.buffer) {
                    Ok(received) => received,
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {
                        inlet.is_ready = false;
                        break;
                    }
                    Err(error) => return Err(error).context("cannot receive"),
                };
                has_taken = true;
                share = share.saturating_sub(burst.datagrams().len().max(1));
                for datagram in
                    burst.datagrams().chain(burst.bytes.is_empty().then_some(burst.bytes))
                {
                    if inlet.source.is_some_and(|source| source != from.ip().to_canonical()) {
                        self.foreign += 1;
                    } else if inlet.port != port::RTCP
                        || is_first_copy(
                            &mut self.recent_rtcp,
                            self.hasher.hash_one(datagram),
                            inlet.path,
                        )
                    {
                        take(inlet.port, from, datagram);
                    }
                }
            }
            has_backlog |= inlet.port == port::MEDIA && inlet.is_ready;
        }
        Ok(has_taken)
    }

    /// The datagrams that found a socket's buffer full, where the system tells.
    pub(super) fn dropped(&self) -> u64 {
        self.inlets.iter().filter_map(|inlet| status::dropped_datagrams(&inlet.socket)).sum()
    }
}

fn is_first_copy(recent: &mut VecDeque<(u64, usize)>, hash: u64, path: usize) -> bool {
    if let Some(index) = recent.iter().position(|own| own.0 == hash && own.1 != path) {
        recent.remove(index);
        return false;
    }
    recent.truncate(RECENT_RTCP - 1);
    recent.push_front((hash, path));
    true
}
