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
//! let mut limits = flute::Limits::default();
//! limits.file_bytes = 1 << 20; // These files are put together in memory.
//! let mut receiver = flute::Receiver::new(&engine, limits, || Ok(Cursor::new(Vec::new())));
//! sender.send_round(|datagram| receiver.push(datagram).map_err(std::io::Error::other))?;
//! let delivery = receiver.next_delivery().unwrap();
//! assert_eq!((delivery.path()?.to_str(), delivery.contents?.into_inner()), (Some("a & b.bin"), data.clone()));
//! # Ok::<(), flute::Error>(())
//! ```

mod coding;
mod compression;
mod entry;
mod fdt;
mod hashing;
mod lct;
mod location;
mod no_code;
mod profile;
mod ranges;
mod receiver;
mod sender;
mod small_block;

pub use profile::Profile;
pub use receiver::{Delivery, Event, FileId, Gap, Limits, Piece, Progress, Receiver, Turn};
pub use sender::{Notice, Numbering, Sender, Sent, Source};

/// Why a datagram was refused, or a file could not be sent or received.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Reading, writing or sending failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// Something is malformed, unsupported, or past a limit.
    #[error(transparent)]
    Invalid(#[from] crate::error::Error),
    /// The file is not the one that the FDT describes.
    #[error("the contents do not match their {attribute}")]
    #[non_exhaustive]
    Mismatch {
        /// Such as `Content-MD5`.
        attribute: &'static str,
    },
}
