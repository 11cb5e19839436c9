//! Encoding and decoding in one call each, on an engine that the whole process shares.

use std::sync::LazyLock;

use super::{ObjectDecoder, ObjectEncoder, Oti};
use crate::engine::Engine;
use crate::error::Result;

const CACHE_BYTES: usize = 16 << 20;

/// The scratch memory that a thread may keep from one call to the next.
const SCRATCH_BYTES: usize = 8 << 20;

fn with_shared_engine<R>(job: impl FnOnce(&Engine) -> R) -> R {
    static ENGINE: LazyLock<Engine> = LazyLock::new(|| Engine::new().with_cache_bytes(CACHE_BYTES));
    let result = job(&ENGINE);
    ENGINE.trim_scratch(SCRATCH_BYTES);
    result
}

/// Encodes `data` into all its source and repair packets, on one thread.
///
/// This function and [`decode`] keep up to 16 MiB of plans for the life of the process, and about
/// 8 MiB of scratch memory at most for each thread that calls them at one time. For other bounds,
/// for threads, or to spare the allocation of each packet, use an [`ObjectEncoder`].
pub fn encode(oti: &Oti, data: &[u8]) -> Result<Vec<Vec<u8>>> {
    with_shared_engine(|engine| {
        let mut encoder = ObjectEncoder::new(engine, oti, data)?;
        Ok(encoder.packets()?.map(|packet| packet.to_vec()).collect())
    })
}

/// Rebuilds an object from any of its packets, in any order, on one thread.
///
/// Malformed packets are passed over, like lost ones. An [`ObjectDecoder`] reports them.
pub fn decode(oti: &Oti, packets: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Result<Vec<u8>> {
    with_shared_engine(|engine| {
        let mut decoder = ObjectDecoder::new(engine, oti)?;
        decoder.store_all(packets)?;
        decoder.finish()
    })
}
