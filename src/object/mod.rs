//! Whole objects: their division into blocks, their parameters on the wire, and their packets.

mod blocks;
mod builder;
mod checking;
mod decoder;
mod encoder;
mod in_place;
mod incoming;
mod interleave;
mod layout;
mod one_call;
mod oti;
mod outgoing;
mod packet;
mod portable;
mod prepared;
mod relay;
mod reliability;
#[cfg(feature = "container")]
mod remains;
mod repair;
mod standard;
mod status;

pub use builder::{OtiBuilder, Repair};
#[cfg(feature = "container")]
pub(crate) use builder::{USUAL_PAYLOAD_SIZE, payload_size_for};
pub use decoder::ObjectDecoder;
pub use encoder::ObjectEncoder;
pub use in_place::InPlaceDecoder;
pub use one_call::{decode, encode};
pub use oti::Oti;
pub use outgoing::Packet;
pub use packet::PayloadId;
pub use prepared::PreparedEncoder;
#[cfg(feature = "container")]
pub(crate) use reliability::tolerated_loss;
pub use status::BlockStatus;
