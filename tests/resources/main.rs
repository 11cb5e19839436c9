//! Tests that run under a counting allocator.

#[allow(dead_code)]
#[path = "../library/common.rs"]
mod common;
mod encoders;
mod limits;
mod memory;
mod rtp_encoders;
mod shards;
mod useless;
mod window;
