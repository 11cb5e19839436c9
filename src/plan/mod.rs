//! Plans, their executor, and every estimate of cost.
//!
//! A [`Plan`](fecund_kernels::Plan) is a list of operations on numbered symbols, with no
//! symbol bytes and no symbol size. A finished plan is immutable and is shared between threads.

pub(crate) mod cost;
mod executor;
mod transpose;

pub(crate) use executor::{Fetch, NARROWEST, cut, execute};
pub(crate) use transpose::{Transposer, double_bytes, spread};
