//! File delivery with FLUTE (RFC 6726) over ALC and LCT (RFC 5775, RFC 5651), without sockets or
//! a clock. FLUTE neither authenticates nor encrypts.
//!
//! ```
//! use std::io::Cursor;
//! use fecund::{Engine, Oti, Scheme, flute};
//!
//! let (engine, data) = (Engine::new(), vec![7; 100_000]);
//! let mut sender = flute::Sender::new(&engine, 1_900_000_000);
//! sender.add("a & b.bin", Cursor::new(&data), Oti::builder(Scheme::RaptorQ, 0))?;
//!
//! let mut receiver = flute::Receiver::new(&engine, flute::Limits::default(), || Ok(Cursor::new(Vec::new())));
//! sender.send_round(|datagram| receiver.push(datagram).map_err(std::io::Error::other))?;
//! let delivery = receiver.next_delivery().unwrap();
//! assert_eq!((delivery.path()?.to_str(), delivery.contents?.into_inner()), (Some("a & b.bin"), data.clone()));
//! # Ok::<(), flute::Error>(())
//! ```

mod coding;
mod fdt;
mod lct;
mod location;
mod receiver;
mod sender;

pub use receiver::{Delivery, Limits, Progress, Receiver};
pub use sender::Sender;

/// Why a datagram was refused, or a file could not be sent or received.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Reading, writing or sending failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// Something is malformed, unsupported, or past a limit.
    #[error(transparent)]
    Invalid(#[from] crate::Error),
    /// The file is not the one that the FDT describes. The text names the attribute.
    #[error("the contents do not match their {0}")]
    Mismatch(&'static str),
}
