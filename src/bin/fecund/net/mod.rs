//! UDP sockets for unicast and multicast, IPv4 and IPv6.

pub(crate) mod batch;
pub(crate) mod burst;
mod dscp;
mod interface;
pub(crate) mod status;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use anyhow::{Context, Result};
use socket2::{Domain, Socket, Type};

pub(crate) use self::dscp::DscpOption;
use self::interface::Interface;
use crate::failure;

pub(crate) const LARGEST_DATAGRAM: usize = 65_536;

/// Rides out a stall of the receiving thread. The system may grant less.
const RECEIVE_BUFFER: usize = 16 << 20;

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Multicast")]
pub(crate) struct MulticastOptions {
    /// The network interface, by its name (such as eth0), address or number [default: as the routes
    /// say]
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    interface: Option<Interface>,
    /// The number of routers that a sent packet may cross, plus one
    #[arg(long, value_name = "N", default_value_t = 1, hide_short_help = true)]
    pub(crate) ttl: u8,
}

enum Group {
    V4(Ipv4Addr, Ipv4Addr),
    V6(Ipv6Addr, u32),
}

impl MulticastOptions {
    pub(crate) fn on_interface(&self, name: &str) -> Self {
        Self { interface: Some(name.to_owned().into()), ..*self }
    }

    fn group(&self, address: SocketAddr) -> Result<Option<Group>> {
        let interface = self.interface.as_ref();
        Ok(Some(match address {
            _ if !address.ip().is_multicast() => return Ok(None),
            SocketAddr::V4(group) => Group::V4(
                *group.ip(),
                interface.map_or(Ok(Ipv4Addr::UNSPECIFIED), Interface::address)?,
            ),
            SocketAddr::V6(group) => {
                Group::V6(*group.ip(), interface.map_or(Ok(group.scope_id()), Interface::index)?)
            }
        }))
    }

    /// With a `source`, an IPv4 group is joined for that sender alone. In every other case the
    /// caller has to drop what others send.
    pub(crate) fn listen(&self, address: SocketAddr, source: Option<IpAddr>) -> Result<UdpSocket> {
        let mut group = self.group(address)?;
        if group.is_some() && source.is_some_and(|source| source.is_ipv4() != address.is_ipv4()) {
            return Err(failure::usage("--source and the group must both be IPv4 or both be IPv6"));
        }
        if let Some(Group::V6(_, index @ 0)) = &mut group {
            let routed = status::probe(address).and_then(|probe| probe.local_addr()).ok();
            *index =
                routed.and_then(|own| Interface::with_address(own.ip()).index().ok()).unwrap_or(0);
        }
        let open = || -> io::Result<_> {
            let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
            _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
            #[cfg(target_os = "linux")]
            tune_for_linux(&socket, address, group.as_ref());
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
                Some(Group::V4(group, interface)) => match source {
                    Some(IpAddr::V4(source)) => socket.join_ssm_v4(&source, &group, &interface)?,
                    _ => socket.join_multicast_v4(&group, &interface)?,
                },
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
                None if address.is_ipv4() => socket.set_broadcast(true)?,
                None => {}
            }
            Ok(socket.into())
        };
        open().with_context(|| format!("cannot send to {address}"))
    }
}

#[cfg(target_os = "linux")]
fn tune_for_linux(socket: &Socket, address: SocketAddr, group: Option<&Group>) {
    // A privileged process may go past the system's limit.
    _ = nix::sys::socket::setsockopt(
        socket,
        nix::sys::socket::sockopt::RcvBufForce,
        &RECEIVE_BUFFER,
    );
    // By default a socket hears what any other on this machine has joined, on any interface.
    _ = socket.set_multicast_all_v4(false);
    if address.is_ipv6() {
        _ = socket.set_multicast_all_v6(false);
    }
    // For IPv6, that option does not look at the interface. Kernels before 5.0 lack this one, and
    // before 5.7 it needs a capability. Without it the socket still hears its own interface.
    if let Some(&Group::V6(_, index)) = group {
        _ = socket.bind_device_by_index_v6(std::num::NonZero::new(index));
    }
}

fn unspecified(like: SocketAddr) -> IpAddr {
    if like.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}
