//! What the system knows of a socket or a route. Only Linux is asked.

use std::io;
use std::net::{SocketAddr, UdpSocket};

/// A socket that has looked up the route to `address`, and sends nothing.
pub(super) fn probe(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind((super::unspecified(address), 0))?;
    socket.connect(address).map(|()| socket)
}

/// The bytes of the IP and UDP headers.
pub(crate) fn header_bytes(to: SocketAddr) -> usize {
    if to.is_ipv4() { 28 } else { 48 }
}

/// What to do about [`dropped_datagrams`].
pub(crate) const OVERFLOW_REMEDY: &str =
    "raise the limit with `sysctl -w net.core.rmem_max=16777216`, or have the sender slow down";

pub(crate) use system::{dropped_datagrams, route_mtu};

#[cfg(target_os = "linux")]
mod system {
    use std::io;
    use std::net::{SocketAddr, UdpSocket};

    use rustix::net::sockopt;
    use socket2::SockRef;

    /// The datagrams that found the socket's buffer full. A burst counts as one.
    pub(crate) fn dropped_datagrams<'a>(socket: impl Into<SockRef<'a>>) -> Option<u64> {
        const INODE_COLUMN: usize = 9;
        let socket = socket.into();
        let table = if socket.local_addr().ok()?.is_ipv4() { "udp" } else { "udp6" };
        let inode = rustix::fs::fstat(&*socket).ok()?.st_ino.to_string();
        let sockets = std::fs::read_to_string(format!("/proc/self/net/{table}")).ok()?;
        let is_own = |line: &&str| line.split_whitespace().nth(INODE_COLUMN) == Some(&inode);
        sockets.lines().find(is_own)?.split_whitespace().next_back()?.parse().ok()
    }

    /// `socket` is one that is used for nothing else.
    pub(crate) fn route_mtu(socket: &UdpSocket, to: SocketAddr) -> io::Result<usize> {
        socket.connect(to)?;
        Ok(if to.is_ipv4() { sockopt::ip_mtu(socket) } else { sockopt::ipv6_mtu(socket) }? as usize)
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::io;
    use std::net::{SocketAddr, UdpSocket};

    pub(crate) fn dropped_datagrams<'a>(_: impl Into<socket2::SockRef<'a>>) -> Option<u64> {
        None
    }

    pub(crate) fn route_mtu(_: &UdpSocket, _: SocketAddr) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
