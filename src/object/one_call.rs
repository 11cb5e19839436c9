//! Encoding and decoding in one call each, on an engine that the whole process shares.

use std::collections::VecDeque;
use std::sync::LazyLock;

use super::incoming::{ARRIVALS_AHEAD, prefetch_packet};
use super::{ObjectDecoder, ObjectEncoder, Oti};
use crate::engine::Engine;
use crate::error::{Error, Result};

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

/// Passes the packets on, each a few turns after its bytes were asked for.
fn prefetched<P: AsRef<[u8]>>(packets: impl Iterator<Item = P>) -> impl Iterator<Item = P> {
    // A packet with a destructor may be a buffer that the iterator needs back for the next one.
    let ahead = if std::mem::needs_drop::<P>() { 1 } else { ARRIVALS_AHEAD };
    let (mut packets, mut waiting) = (packets.fuse(), VecDeque::with_capacity(ahead));
    std::iter::from_fn(move || {
        for packet in packets.by_ref().take(ahead - waiting.len()) {
            prefetch_packet(packet.as_ref());
            waiting.push_back(packet);
        }
        waiting.pop_front()
    })
}

/// Rebuilds an object from any of its packets, in any order, on one thread.
///
/// Malformed packets are passed over, like lost ones. An [`ObjectDecoder`] reports them.
pub fn decode(oti: &Oti, packets: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Result<Vec<u8>> {
    with_shared_engine(|engine| {
        let mut decoder = ObjectDecoder::new(engine, oti)?;
        for packet in prefetched(packets.into_iter()) {
            if let Err(error @ Error::Limit { .. }) = decoder.store(packet.as_ref()) {
                return Err(error);
            }
        }
        decoder.finish()
    })
}
