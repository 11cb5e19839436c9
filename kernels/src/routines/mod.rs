//! Sums and products of symbols. Each is written once, over a backend's vectors, and knows no plan.

pub(crate) mod addresses;
pub(crate) mod bit_dot;
pub(crate) mod dot;
pub(crate) mod fft;
pub(crate) mod follower;
pub(crate) mod mixed_dot;
pub(crate) mod row_sums;
mod slices;
pub(crate) mod tile;
pub(crate) mod transform;
pub(crate) mod unrolled;
