//! Vectorised GF(256) and XOR kernels with run-time CPU dispatch.
//!
//! A [`Kernel`] is an instruction set that this CPU has. It offers single operations on slices,
//! and runs a whole [`Program`] of operations on numbered symbols for the price of one dispatch.
//! Every kernel gives the same bytes, at any length and alignment.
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
//! Mismatched lengths and slots are the caller's bugs, and panic as slice indexing does. No safe
//! call can touch memory outside its arguments.

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod backend;
mod dot;
pub mod gf256;
mod interpreter;
mod kernel;
mod memory;
mod program;
mod slices;
mod symbols;
mod tile;
mod vector;

pub use interpreter::Strips;
pub use kernel::Kernel;
pub use memory::{Workspace, advise_huge_pages};
pub use program::{Bank, Program, Slot, Step};
pub use symbols::Symbols;
