//! Predicts how codes behave on lossy links, without coding any bytes.

mod attempt;
#[cfg(feature = "container")]
pub(crate) mod burst;
mod channel;
pub mod density;
mod random;
pub mod simulate;

pub use channel::Channel;
