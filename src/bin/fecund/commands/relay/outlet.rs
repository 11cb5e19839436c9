//! A relay's sending side. What it is given in one turn leaves in as few system calls as can be.

use std::net::{SocketAddr, UdpSocket};

use super::port;
use crate::net::burst::{self, Burst, BurstSender};
use crate::text;

/// Datagrams for one port, each of `size` bytes.
#[derive(Default)]
struct Waiting {
    bytes: Vec<u8>,
    size: usize,
}

pub(crate) struct Outlet {
    sender: BurstSender,
    to: SocketAddr,
    waiting: [Waiting; port::ROWS as usize + 1],
    pub(super) unsent: u64,
}

impl Outlet {
    pub(super) fn new(socket: UdpSocket, to: SocketAddr) -> Self {
        Self { sender: BurstSender::new(socket, to), to, waiting: Default::default(), unsent: 0 }
    }

    pub(crate) fn send(&mut self, port: u16, packet: &[u8]) {
        if packet.is_empty() {
            return self.send_empty(port);
        }
        let Waiting { bytes, size } = &self.waiting[usize::from(port)];
        let room = burst::MOST_BYTES.min(burst::MOST_DATAGRAMS * size);
        if !bytes.is_empty() && (packet.len() != *size || bytes.len() + size > room) {
            self.flush_up_to(port);
        }
        let waiting = &mut self.waiting[usize::from(port)];
        waiting.bytes.extend_from_slice(packet);
        waiting.size = packet.len();
    }

    /// A burst cannot hold an empty datagram.
    fn send_empty(&mut self, port: u16) {
        self.flush_up_to(port);
        let mut to = self.to;
        to.set_port(to.port() + port);
        if let Err(error) = self.sender.send_empty_to(to) {
            count_unsent(&mut self.unsent, 1, to, &error);
        }
    }

    pub(crate) fn flush(&mut self) {
        self.flush_up_to(port::ROWS);
    }

    /// The lower ports go first, so that no FEC overtakes its media. A live stream outlasts a
    /// passing fault of the network, so a failure is only counted.
    fn flush_up_to(&mut self, last: u16) {
        for (port, Waiting { bytes, size }) in (0..=last).zip(&mut self.waiting) {
            if bytes.is_empty() {
                continue;
            }
            let burst = Burst { bytes, size: *size };
            let mut to = self.to;
            to.set_port(to.port() + port);
            if let Err(error) = self.sender.send_to(burst, to) {
                count_unsent(&mut self.unsent, burst.datagrams().len(), to, &error);
            }
            bytes.clear();
        }
    }
}

fn count_unsent(unsent: &mut u64, datagrams: usize, to: SocketAddr, error: &std::io::Error) {
    if *unsent == 0 {
        text::error(format_args!("cannot send to {to}: {error}"));
    }
    *unsent += datagrams as u64;
}
