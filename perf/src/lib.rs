//! The benchmark cases, shared by `fecund-perf` and the criterion benchmarks.

mod allocator;
mod case;
mod cases;
#[cfg(unix)]
pub mod flame;
mod peers;
mod pool;
mod workload;

pub use allocator::keep_freed_pages;
pub use case::{Case, Contender, Field};
pub use cases::all_cases;

/// The manual's Rust examples run here, where the crates that they compare with are at hand.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/guide.md")]
#[doc = include_str!("../../docs/migrating.md")]
#[doc = include_str!("../../docs/window.md")]
struct Manual;
