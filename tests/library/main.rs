//! The library through its public API.

mod block;
mod common;
#[cfg(feature = "container")]
mod container;
mod object;
mod raptorq;
mod scheduler;
