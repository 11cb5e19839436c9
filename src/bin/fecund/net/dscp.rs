//! The differentiated services code point (RFC 2474), by which routers choose a packet's queue.

use std::io;
use std::net::{SocketAddr, UdpSocket};

use anyhow::{Context, Result};
use socket2::SockRef;

#[derive(clap::Args, Clone, Copy)]
pub(crate) struct DscpOption {
    /// Mark what is sent for the routers' queues: a number from 0 to 63, or a name such as EF, AF41
    /// or CS5
    #[arg(long, value_name = "N|NAME", value_parser = parse, hide_short_help = true)]
    dscp: Option<u8>,
}

impl DscpOption {
    /// Marks all that the socket sends to `to`, if the flag was given.
    pub(crate) fn mark(self, socket: &UdpSocket, to: SocketAddr) -> Result<()> {
        let Some(dscp) = self.dscp else { return Ok(()) };
        // The field's two low bits are for congestion notices (RFC 3168 section 5).
        let socket = SockRef::from(socket);
        let field = u32::from(dscp) << 2;
        let outcome = match to {
            SocketAddr::V4(_) => socket.set_tos_v4(field),
            // What an IPv6 socket sends to a mapped address leaves as IPv4. Linux then reads IPv4's
            // option, and other systems refuse that and read IPv6's.
            SocketAddr::V6(to) if to.ip().to_ipv4_mapped().is_some() => {
                socket.set_tos_v4(field).or_else(|_| set_traffic_class(&socket, field))
            }
            SocketAddr::V6(_) => set_traffic_class(&socket, field),
        };
        outcome.with_context(|| format!("cannot set --dscp {dscp} for {to}"))
    }
}

#[cfg(any(target_os = "linux", target_os = "macos", target_os = "freebsd"))]
fn set_traffic_class(socket: &SockRef<'_>, field: u32) -> io::Result<()> {
    socket.set_tclass_v6(field)
}

#[cfg(not(any(target_os = "linux", target_os = "macos", target_os = "freebsd")))]
fn set_traffic_class(_: &SockRef<'_>, _: u32) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// The names are those of RFC 2474 (CS), 2597 (AF), 3246 (EF), 4594 (DF), 5865 and 8622 (LE).
fn parse(text: &str) -> Result<u8, &'static str> {
    let text = text.trim().to_ascii_uppercase();
    let dscp = match text.as_bytes() {
        b"DF" | b"BE" | b"DEFAULT" => Some(0),
        b"LE" => Some(1),
        b"VA" | b"VOICE-ADMIT" => Some(44),
        b"EF" => Some(46),
        [b'C', b'S', class @ b'0'..=b'7'] => Some(8 * (class - b'0')),
        [b'A', b'F', class @ b'1'..=b'4', precedence @ b'1'..=b'3'] => {
            Some(8 * (class - b'0') + 2 * (precedence - b'0'))
        }
        [b'0', b'X', ..] => u8::from_str_radix(&text[2..], 16).ok(),
        _ => text.parse().ok(),
    };
    dscp.filter(|&dscp| dscp < 64).ok_or(
        "expected a number from 0 to 63, or a name: EF, AF11 to AF43, CS0 to CS7, VA, LE or DF",
    )
}
