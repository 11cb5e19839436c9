//! Vectorised GF(256) and XOR kernels with run-time CPU dispatch.
//!
//! A [`Kernel`] is an instruction set that this CPU has, and offers operations on slices. Every
//! kernel gives the same bytes, at any length and alignment.
//!
//! ```
//! use fecund_kernels::{Kernel, gf256};
//!
//! let mut sum = [0u8; 100];
//! Kernel::best().xor(&mut sum, &[&[1; 100], &[2; 100]]);
//! Kernel::best().mul_add(&mut sum, &[7; 100], 200);
//! assert_eq!(sum, [1 ^ 2 ^ gf256::mul(7, 200); 100]);
//! ```
//!
//! Mismatched lengths are the caller's bugs, and panic as slice indexing does. No safe call can
//! touch memory outside its arguments.

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod backend;
pub mod gf256;
#[doc(hidden)]
pub mod gf65536;
mod plan;
mod routines;

pub use backend::kernel::Kernel;
// The engine's own interface, which runs a whole plan of operations for one dispatch. It is no
// part of the public API: `fecund` depends on one exact version of this crate.
#[doc(hidden)]
pub use {
    backend::caches::Caches,
    backend::memory::{advise_huge_pages, prefetch, prefetch_all, zeroed},
    plan::operations::{Plan, Work},
    plan::run::{Lookahead, Strips},
    plan::slot::{Bank, Slot},
    plan::steps::{Operands, Step},
    plan::symbols::{Listing, SymbolList, Symbols},
    plan::workspace::Workspace,
    routines::dot::MOST_OUTPUTS_IN_PLACE,
    routines::follower::Follower,
    routines::mixed_dot::MOST_WEIGHTED_ROWS,
    routines::row_sums::Rows,
    routines::transform::{Factors, Move},
};
