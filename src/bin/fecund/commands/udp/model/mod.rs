//! What the UDP relays decide, without sockets or a clock.

mod fit;
mod life;
mod lives;
mod order;
pub(crate) mod protector;
mod recent;
pub(crate) mod repairer;

/// The bytes after a source packet's datagram (RFC 8681 section 4.1.2).
pub(crate) const SOURCE_TRAILER: usize = 4;

/// The bytes before a repair packet's symbols (RFC 8681 section 4.1.3).
pub(crate) const REPAIR_HEADER: usize = 8;

/// The flow ID of every datagram.
const FLOW: u8 = 0;

/// An ESI that does not wrap.
type Position = i64;
