//! What depends on the CPU: one implementation of [`Vector`](vector::Vector) for each instruction
//! set, the choice among them, and the caches.

pub(crate) mod caches;
pub(crate) mod kernel;
pub(crate) mod lanes;
pub(crate) mod memory;
pub(crate) mod vector;

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
pub(crate) mod neon;
mod partial;
#[cfg(not(fecund_simd128_only))]
pub(crate) mod portable;
#[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
pub(crate) mod simd128;
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_feature = "neon"),
    all(target_arch = "wasm32", target_feature = "simd128")
))]
pub(crate) mod tables;

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
#[cfg(target_arch = "x86_64")]
pub(crate) mod ssse3;
