//! Whole objects: their division into blocks, their parameters on the wire, and their packets.

mod attributes;
mod builder;
mod decoder;
mod encoder;
mod incoming;
mod layout;
mod oti;
mod outgoing;
mod packet;
mod portable;
mod reliability;
mod standard;

pub use builder::{OtiBuilder, Repair};
pub use decoder::{BlockStatus, ObjectDecoder};
pub use encoder::ObjectEncoder;
pub use oti::Oti;
pub use outgoing::Packet;
pub use packet::PayloadId;

use crate::{Engine, Result};

/// Encodes `data` into all its source and repair packets, on one thread.
///
/// To encode more than once, keep an [`Engine`] and use an [`ObjectEncoder`].
pub fn encode(oti: &Oti, data: &[u8]) -> Result<Vec<Vec<u8>>> {
    let mut encoder = ObjectEncoder::new(&Engine::new(), oti, data)?;
    Ok(encoder.packets()?.map(|packet| packet.to_vec()).collect())
}

/// Rebuilds an object from any of its packets, in any order, on one thread.
///
/// Malformed packets are passed over, like lost ones. An [`ObjectDecoder`] reports them.
pub fn decode(oti: &Oti, packets: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Result<Vec<u8>> {
    let mut decoder = ObjectDecoder::new(&Engine::new(), oti)?;
    for packet in packets {
        if let Err(error @ crate::Error::Limit { .. }) = decoder.store(packet.as_ref()) {
            return Err(error);
        }
    }
    decoder.finish()
}
