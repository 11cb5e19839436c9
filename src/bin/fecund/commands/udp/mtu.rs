//! Warns of packets that the route has to split.

use anyhow::Result;

use crate::commands::relay::RelayOptions;
use crate::net::status;
use crate::text;

/// Taken for the MTU where the system does not tell it.
const ETHERNET: usize = 1500;

/// Watches one kind of packet.
#[derive(Clone, Copy)]
pub(super) struct MtuWatch {
    mtu: usize,
    headers: usize,
    has_warned: bool,
}

impl MtuWatch {
    pub(super) fn new(options: &RelayOptions) -> Result<Self> {
        let socket = options.multicast.sender_to(options.to)?;
        let mtu = status::route_mtu(&socket, options.to).unwrap_or(ETHERNET);
        Ok(Self { mtu, headers: status::header_bytes(options.to), has_warned: false })
    }

    /// `advice` is given the length of the longest packet that fits.
    pub(super) fn check(&mut self, packet: &[u8], advice: impl FnOnce(usize) -> String) {
        let size = packet.len() + self.headers;
        if size > self.mtu && !self.has_warned {
            self.has_warned = true;
            text::note(format_args!(
                "warning: packets of {size} bytes exceed the route's MTU of {}, so each is split and \
                 is lost with any of its parts; {}",
                self.mtu,
                advice(self.mtu.saturating_sub(self.headers))
            ));
        }
    }
}
