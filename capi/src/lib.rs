//! The C library. `cbindgen.toml` states the rules that hold for every function.
//!
//! Handles cross the boundary as `Option<&T>` and `Option<Box<T>>`, which have the layout of a
//! nullable pointer. Only buffers and strings need `unsafe`.

#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod arguments;
mod block;
mod checking;
mod engine;
mod in_place;
mod object;
mod oti;
mod rtp;
mod rtp_raptorq;
mod scattered;
mod serving;
mod shards;
mod status;
mod window_decoder;
mod window_encoder;
mod window_format;

pub use {
    block::*, checking::*, engine::*, in_place::*, object::*, oti::*, rtp::*, rtp_raptorq::*,
    scattered::*, serving::*, shards::*, status::*, window_decoder::*, window_encoder::*,
    window_format::*,
};
