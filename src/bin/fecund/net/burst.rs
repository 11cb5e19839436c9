//! Sends and receives several datagrams with one system call, where the system can.
//!
//! On Linux this is UDP segmentation offload: a burst crosses the network stack as one packet,
//! and is separate datagrams on the wire. `--cfg portable_sockets` builds the other systems' code
//! there, to test it.

use std::io;
use std::net::{SocketAddr, UdpSocket};

/// The most datagrams and bytes that Linux takes in a burst.
pub(crate) const MOST_DATAGRAMS: usize = 64;
pub(crate) const MOST_BYTES: usize = 65_000;

/// Datagrams one after another, each of `size` bytes but perhaps the last.
#[derive(Clone, Copy)]
pub(crate) struct Burst<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) size: usize,
}

impl<'a> Burst<'a> {
    pub(crate) fn datagrams(self) -> std::slice::Chunks<'a, u8> {
        self.bytes.chunks(self.size.max(1))
    }
}

/// However often bursts have been refused, one in so many is still tried.
const LONGEST_REST: u32 = 1024;

/// Whether a burst is tried as one.
#[derive(Clone, Copy)]
enum Offload {
    Absent,
    Working,
    /// Some devices refuse bursts, and so does a route whose MTU is below the datagrams' size. The
    /// cause may pass, so it rests for `left` more bursts, of a `length` that doubles with each refusal.
    Resting {
        left: u32,
        length: u32,
    },
}

pub(crate) struct BurstSender {
    socket: UdpSocket,
    to: SocketAddr,
    offload: Offload,
}

impl BurstSender {
    pub(crate) fn new(socket: UdpSocket, to: SocketAddr) -> Self {
        let offload = if system::can_segment(&socket) { Offload::Working } else { Offload::Absent };
        Self { socket, to, offload }
    }

    pub(crate) fn send(&mut self, burst: Burst<'_>) -> io::Result<()> {
        self.send_to(burst, self.to)
    }

    /// `to` is another port of the same host or group.
    pub(crate) fn send_to(&mut self, burst: Burst<'_>, to: SocketAddr) -> io::Result<()> {
        if burst.datagrams().len() > 1 && self.send_as_one(burst, to) {
            return Ok(());
        }
        burst.datagrams().try_for_each(|datagram| self.socket.send_to(datagram, to).map(drop))
    }

    pub(crate) fn send_empty_to(&self, to: SocketAddr) -> io::Result<()> {
        self.socket.send_to(&[], to).map(drop)
    }

    fn send_as_one(&mut self, burst: Burst<'_>, to: SocketAddr) -> bool {
        let rest = match &mut self.offload {
            Offload::Absent => return false,
            Offload::Working => 0,
            Offload::Resting { left: 0, length } => (2 * *length).clamp(1, LONGEST_REST),
            Offload::Resting { left, .. } => {
                *left -= 1;
                return false;
            }
        };
        let is_sent = system::send_segmented(&self.socket, burst, to).is_ok();
        self.offload =
            if is_sent { Offload::Working } else { Offload::Resting { left: rest, length: rest } };
        is_sent
    }
}

pub(crate) use system::*;

#[cfg(all(target_os = "linux", not(portable_sockets)))]
mod system {
    use std::io::{self, IoSlice, IoSliceMut};
    use std::net::{SocketAddr, UdpSocket};
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{
        ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg,
        setsockopt, sockopt,
    };

    use super::Burst;

    /// A socket that [`receive`] can read.
    pub(crate) trait Readable: AsRawFd {}

    impl Readable for UdpSocket {}

    /// A kernel without the option would send a burst as one datagram.
    pub(super) fn can_segment(socket: &UdpSocket) -> bool {
        setsockopt(socket, sockopt::UdpGsoSegment, &0).is_ok()
    }

    pub(super) fn send_segmented(
        socket: &UdpSocket,
        burst: Burst<'_>,
        to: SocketAddr,
    ) -> io::Result<()> {
        let size = burst.size as u16;
        let to = SockaddrStorage::from(to);
        let bytes = [IoSlice::new(burst.bytes)];
        let control = [ControlMessage::UdpGsoSegments(&size)];
        sendmsg(socket.as_raw_fd(), &bytes, &control, MsgFlags::empty(), Some(&to))?;
        Ok(())
    }

    /// After this, only [`receive`] can tell the datagrams apart.
    pub(crate) fn accept_bursts(socket: &UdpSocket) {
        _ = setsockopt(socket, sockopt::UdpGroSegment, &true);
    }

    pub(crate) fn receive<'a>(
        socket: &impl Readable,
        buffer: &'a mut [u8],
    ) -> io::Result<(Burst<'a>, SocketAddr)> {
        #[repr(align(8))]
        struct Control([u8; 64]);
        let mut buffers = [IoSliceMut::new(buffer)];
        let mut control = Control([0; 64]);
        let message = recvmsg::<SockaddrStorage>(
            socket.as_raw_fd(),
            &mut buffers,
            Some(&mut control.0),
            MsgFlags::empty(),
        )?;
        let size = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::UdpGroSegments(size) => Some(size as usize),
            _ => None,
        });
        let len = message.bytes;
        let from = message.address.as_ref();
        let v4 = from.and_then(SockaddrStorage::as_sockaddr_in).map(|&from| from.into());
        let from = v4.or_else(|| from?.as_sockaddr_in6().map(|&from| from.into()));
        let from = from.ok_or(io::ErrorKind::AddrNotAvailable)?;
        Ok((Burst { bytes: &buffer[..len], size: size.unwrap_or(len) }, from))
    }
}

#[cfg(any(not(target_os = "linux"), portable_sockets))]
mod system {
    use std::io;
    use std::net::{SocketAddr, UdpSocket};

    use super::Burst;

    /// A socket that [`receive`] can read.
    pub(crate) trait Readable {
        fn read(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)>;
    }

    impl Readable for UdpSocket {
        fn read(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
            self.recv_from(buffer)
        }
    }

    pub(super) fn can_segment(_: &UdpSocket) -> bool {
        false
    }

    pub(super) fn send_segmented(_: &UdpSocket, _: Burst<'_>, _: SocketAddr) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn accept_bursts(_: &UdpSocket) {}

    pub(crate) fn receive<'a>(
        socket: &impl Readable,
        buffer: &'a mut [u8],
    ) -> io::Result<(Burst<'a>, SocketAddr)> {
        let (size, from) = socket.read(buffer)?;
        Ok((Burst { bytes: &buffer[..size], size }, from))
    }
}
