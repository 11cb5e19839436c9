//! UDP sockets for unicast and multicast, IPv4 and IPv6.

pub(crate) mod batch;
pub(crate) mod burst;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};

use anyhow::{Context, Result};
use socket2::{Domain, Socket, Type};

use crate::failure;

pub(crate) const LARGEST_DATAGRAM: usize = 65_536;

/// Rides out a stall of the receiving thread. The system may grant less.
const RECEIVE_BUFFER: usize = 16 << 20;

pub(crate) fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let example = "expected an address and a port, such as 192.0.2.1:5000 or [ff3e::1]:5000";
    let address = text
        .to_socket_addrs()
        .map_err(|error| format!("{error}; {example}"))?
        .next()
        .ok_or(example)?;
    if address.port() == 0 { Err("the port must not be 0".into()) } else { Ok(address) }
}

#[derive(Clone, Copy)]
enum Interface {
    Address(Ipv4Addr),
    Index(u32),
}

fn parse_interface(text: &str) -> Result<Interface, &'static str> {
    text.parse()
        .map(Interface::Address)
        .or_else(|_| text.parse().map(Interface::Index))
        .map_err(|_| "expected an IPv4 address, or an interface number for IPv6")
}

#[derive(clap::Args)]
#[command(next_help_heading = "Multicast")]
pub(crate) struct MulticastOptions {
    /// The interface: its address for IPv4, its number for IPv6 [default: as the routes say]
    #[arg(long, value_name = "ADDR|N", value_parser = parse_interface)]
    interface: Option<Interface>,
    /// The hops that sent packets may travel
    #[arg(long, value_name = "N", default_value_t = 1)]
    ttl: u8,
}

enum Group {
    V4(Ipv4Addr, Ipv4Addr),
    V6(Ipv6Addr, u32),
}

impl MulticastOptions {
    /// The group and its interface, if `address` is a multicast one.
    fn group(&self, address: SocketAddr) -> Result<Option<Group>> {
        Ok(Some(match (address, self.interface) {
            _ if !address.ip().is_multicast() => return Ok(None),
            (SocketAddr::V4(group), None) => Group::V4(*group.ip(), Ipv4Addr::UNSPECIFIED),
            (SocketAddr::V4(group), Some(Interface::Address(interface))) => {
                Group::V4(*group.ip(), interface)
            }
            (SocketAddr::V6(group), None) => Group::V6(*group.ip(), group.scope_id()),
            (SocketAddr::V6(group), Some(Interface::Index(interface))) => {
                Group::V6(*group.ip(), interface)
            }
            _ => {
                return Err(failure::usage(
                    "--interface takes an address for IPv4, and a number for IPv6",
                ));
            }
        }))
    }

    pub(crate) fn listen(&self, address: SocketAddr) -> Result<UdpSocket> {
        let group = self.group(address)?;
        let open = || -> io::Result<_> {
            let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
            _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
            // Several programs may listen to one group.
            socket.set_reuse_address(group.is_some())?;
            let mut local = address;
            match (&group, &mut local) {
                // Only Unix can bind to a group, which keeps out other groups on the same port.
                (Some(_), local) if cfg!(any(not(unix), portable_sockets)) => {
                    local.set_ip(unspecified(address))
                }
                (Some(Group::V6(_, interface)), SocketAddr::V6(local)) => {
                    local.set_scope_id(*interface)
                }
                _ => {}
            }
            socket.bind(&local.into())?;
            match group {
                Some(Group::V4(group, interface)) => {
                    socket.join_multicast_v4(&group, &interface)?
                }
                Some(Group::V6(group, interface)) => socket.join_multicast_v6(&group, interface)?,
                None => {}
            }
            Ok(socket.into())
        };
        open().with_context(|| format!("cannot listen on {address}"))
    }

    /// It is left unconnected, so that a receiver that is not there yet causes no error.
    pub(crate) fn sender_to(&self, address: SocketAddr) -> Result<UdpSocket> {
        let group = self.group(address)?;
        let open = || -> io::Result<_> {
            let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
            match group {
                Some(Group::V4(_, interface)) => {
                    socket.set_multicast_if_v4(&interface)?;
                    socket.set_multicast_ttl_v4(self.ttl.into())?;
                }
                Some(Group::V6(_, interface)) => {
                    socket.set_multicast_if_v6(interface)?;
                    socket.set_multicast_hops_v6(self.ttl.into())?;
                }
                None => {}
            }
            Ok(socket.into())
        };
        open().with_context(|| format!("cannot send to {address}"))
    }
}

fn unspecified(like: SocketAddr) -> IpAddr {
    if like.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}
