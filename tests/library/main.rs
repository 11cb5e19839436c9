//! The library through its public API.

mod block;
mod buffers;
mod bursts;
mod checking;
mod common;
#[cfg(feature = "container")]
mod container;
mod density;
mod ffldgm;
#[cfg(feature = "flute")]
mod flute;
mod gldpc;
mod layers;
mod ldpc;
mod mmt;
mod object;
mod raptor;
mod raptorq;
mod reed_solomon;
mod rtp;
mod scheduler;
mod serving;
mod shards;
mod simulate;
mod traits;
mod window;
