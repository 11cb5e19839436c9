//! Fast erasure coding.
#![forbid(unsafe_code)]

mod block;
mod channel;
#[cfg(feature = "container")]
pub mod container;
pub mod density;
mod engine;
mod error;
#[cfg(feature = "flute")]
pub mod flute;
mod limits;
mod object;
mod plan;
mod pool;
mod random;
pub mod rtp;
mod scheduler;
mod schemes;
pub mod simulate;
mod solver;

pub use block::{BlockDecoder, BlockEncoder, Decoding, Intake};
pub use channel::Channel;
pub use engine::Engine;
pub use error::{Error, Result};
pub use fecund_kernels::Kernel;
pub use limits::Limits;
pub use object::{
    BlockStatus, ObjectDecoder, ObjectEncoder, Oti, OtiBuilder, Packet, PayloadId, Repair, decode,
    encode,
};
pub use schemes::{BlockParams, Code, Layer, Scheme, Setting};
