//! The `fecund` program, as a script would use it.

#![cfg(feature = "cli")]

mod block;
mod common;
mod files;
mod usage;
