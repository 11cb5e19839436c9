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

mod addresses;
mod backend;
mod bit_dot;
mod caches;
mod dot;
mod fft;
mod follower;
pub mod gf256;
#[doc(hidden)]
pub mod gf65536;
mod interpreter;
mod kernel;
mod lanes;
mod memory;
mod mixed_dot;
mod products;
mod program;
mod row_sums;
mod run;
mod slices;
mod slot;
mod steps;
mod strip;
mod symbols;
mod table;
mod tile;
mod transform;
mod unrolled;
mod vector;
mod workspace;

pub use kernel::Kernel;
// The engine's own interface, which runs a whole program of operations for one dispatch. It is no
// part of the public API: `fecund` depends on one exact version of this crate.
#[doc(hidden)]
pub use {
    caches::Caches,
    dot::MOST_OUTPUTS_IN_PLACE,
    follower::Follower,
    memory::{advise_huge_pages, prefetch, prefetch_all, zeroed},
    mixed_dot::MOST_WEIGHTED_ROWS,
    program::{Program, Work},
    row_sums::Rows,
    run::{Lookahead, Strips},
    slot::{Bank, Slot},
    steps::{Operands, Step},
    symbols::{Listing, SymbolList, Symbols},
    transform::{Factors, Move},
    workspace::Workspace,
};
