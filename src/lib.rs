//! Fast erasure coding for packet delivery: RaptorQ, Raptor, LDPC, Reed-Solomon and the codes of
//! MPEG Media Transport, on vector kernels that are chosen at run time.
//!
//! ```
//! use fecund::{Oti, Repair, Scheme};
//!
//! let data = vec![7; 1_000_000];
//! let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).repair(Repair::Ratio(0.1)).build()?;
//! let packets = fecund::encode(&oti, &data)?;
//! let received = &packets[50..]; // The first fifty are lost.
//! assert_eq!(fecund::decode(&oti, received)?, data);
//! # Ok::<(), fecund::Error>(())
//! ```
//!
//! The receiver needs the sender's [`Oti`], which [`Oti::to_bytes`] makes portable.
//!
//! | to | use |
//! | --- | --- |
//! | turn bytes into packets and back | [`ObjectEncoder`], [`ObjectDecoder`] |
//! | serve any packet of a cached object, or receive into your own memory | [`PreparedEncoder`], [`InPlaceDecoder`] |
//! | code one block in your own buffers | [`BlockParams`], [`BlockEncoder`], [`BlockDecoder`] |
//! | notice and find bad symbols | [`ObjectDecoder::set_checking`], [`BlockDecoder::set_checking`] |
//! | keep equal shards on disks or servers | [`ShardCoder`] |
//! | choose a code | [`Scheme`], and [`Code`] for its settings |
//! | share plans, and set the threads, the [`Kernel`] and the [`Limits`] | [`Engine`] |
//! | protect an RTP stream | [`rtp`] |
//! | protect any stream of datagrams, with little delay | [`window`] |
//! | deliver files over a one-way link | `flute`, with that feature |
//! | store packets in a file | `container`, with that feature |
//! | predict a code's overhead | [`simulate`], [`density`] |
#![forbid(unsafe_code)]

mod analysis;
mod block;
#[cfg(feature = "container")]
pub mod container;
mod engine;
mod error;
#[cfg(feature = "flute")]
pub mod flute;
mod object;
mod plan;
pub mod rtp;
mod schemes;
mod shards;
mod solver;
pub mod window;

pub use analysis::{Channel, density, simulate};
pub use block::{BlockDecoder, BlockEncoder, Decoding, Intake};
pub use engine::{CacheStats, Engine, Kernel, Limits};
#[doc(hidden)]
pub use error::Argument;
pub use error::{Error, Result};
pub use object::{
    BlockStatus, InPlaceDecoder, ObjectDecoder, ObjectEncoder, Oti, OtiBuilder, Packet, PayloadId,
    PreparedEncoder, Repair, decode, encode,
};
pub use schemes::{BlockParams, Code, Layer, Scheme, Setting};
pub use shards::ShardCoder;
