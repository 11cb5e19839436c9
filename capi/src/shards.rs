//! The calls for equal shards.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use fecund::ShardCoder;

use crate::arguments::{create, input, required, text};
use crate::engine::fecund_engine;
use crate::scattered::{iovec, list, readable, writable};
use crate::status::{fecund_status, guard};

/// Codes K data shards and P parity shards, of which any K give all the others. Shards are numbered
/// from 0, the data first. All shards of a call must have one size, which is never zero, and is even
/// for "rs-leopard". After an error no shard has changed.
pub struct fecund_shard_coder(ShardCoder);

/// `scheme` names a Reed-Solomon scheme, such as "rs-isal".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_shard_coder_new(
    engine: Option<&fecund_engine>,
    scheme: *const c_char,
    data_shards: usize,
    parity_shards: usize,
    coder: Option<&mut MaybeUninit<*mut fecund_shard_coder>>,
) -> fecund_status {
    guard(|| {
        create(coder, || {
            // SAFETY: the header asks for a valid string.
            let scheme = unsafe { text(scheme, "scheme") }?.parse()?;
            let engine = &required(engine, "engine")?.0;
            Ok(fecund_shard_coder(ShardCoder::new(engine, scheme, data_shards, parity_shards)?))
        })
    })
}

/// Writes the P parity shards of the K data shards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_shards_encode(
    coder: Option<&fecund_shard_coder>,
    data: *const iovec,
    data_count: usize,
    parity: *const iovec,
    parity_count: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for valid buffers that do not overlap.
        let (data, parity) = unsafe {
            (
                readable(list(data, data_count, "data")?),
                writable(list(parity, parity_count, "parity")?),
            )
        };
        Ok(required(coder, "coder")?.0.encode(data, parity)?)
    })
}

/// Sets `matches` to whether the P parity shards are those of the K data shards. After an error it
/// is false.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_shards_verify(
    coder: Option<&fecund_shard_coder>,
    data: *const iovec,
    data_count: usize,
    parity: *const iovec,
    parity_count: usize,
    matches: Option<&mut MaybeUninit<bool>>,
) -> fecund_status {
    guard(|| {
        let matches = required(matches, "matches")?.write(false);
        // SAFETY: the header asks for valid buffers.
        let (data, parity) = unsafe {
            (
                readable(list(data, data_count, "data")?),
                readable(list(parity, parity_count, "parity")?),
            )
        };
        *matches = required(coder, "coder")?.0.verify(data, parity)?;
        Ok(())
    })
}

/// Computes just the wanted shards, data or parity, from at least K others. `present[i]` is shard
/// number `present_indices[i]`, and shard `wanted_indices[i]` is written to `wanted[i]`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_shards_rebuild(
    coder: Option<&fecund_shard_coder>,
    present_indices: *const usize,
    present: *const iovec,
    present_count: usize,
    wanted_indices: *const usize,
    wanted: *const iovec,
    wanted_count: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for valid buffers that do not overlap.
        let (present_indices, present, wanted_indices, wanted) = unsafe {
            (
                input(present_indices, present_count, "present_indices")?.iter().copied(),
                readable(list(present, present_count, "present")?),
                input(wanted_indices, wanted_count, "wanted_indices")?.iter().copied(),
                writable(list(wanted, wanted_count, "wanted")?),
            )
        };
        let coder = &required(coder, "coder")?.0;
        Ok(coder.rebuild(present_indices.zip(present), wanted_indices.zip(wanted))?)
    })
}

/// Overwrites the `missing` ones among all K + P `shards` with what they should hold. Every buffer
/// must be writable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_shards_rebuild_all(
    coder: Option<&fecund_shard_coder>,
    shards: *const iovec,
    shard_count: usize,
    missing: *const usize,
    missing_count: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for valid buffers that do not overlap.
        let (shards, missing) = unsafe {
            (
                writable(list(shards, shard_count, "shards")?),
                input(missing, missing_count, "missing")?,
            )
        };
        Ok(required(coder, "coder")?.0.rebuild_all(shards, missing)?)
    })
}

/// The same, but only for the data shards. The buffer of a missing parity shard may be empty.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_shards_rebuild_data(
    coder: Option<&fecund_shard_coder>,
    shards: *const iovec,
    shard_count: usize,
    missing: *const usize,
    missing_count: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for valid buffers that do not overlap.
        let (shards, missing) = unsafe {
            (
                writable(list(shards, shard_count, "shards")?),
                input(missing, missing_count, "missing")?,
            )
        };
        Ok(required(coder, "coder")?.0.rebuild_data(shards, missing)?)
    })
}

/// Brings the P parity shards up to date after data shard `index` has changed. "rs-leopard" has no
/// such call, and gives an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_shards_update(
    coder: Option<&fecund_shard_coder>,
    index: usize,
    old_shard: *const u8,
    old_len: usize,
    new_shard: *const u8,
    new_len: usize,
    parity: *const iovec,
    parity_count: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for valid buffers that do not overlap.
        let (old, new, parity) = unsafe {
            (
                input(old_shard, old_len, "old_shard")?,
                input(new_shard, new_len, "new_shard")?,
                writable(list(parity, parity_count, "parity")?),
            )
        };
        Ok(required(coder, "coder")?.0.update(index, old, new, parity)?)
    })
}

#[unsafe(no_mangle)]
#[allow(missing_docs)]
pub extern "C" fn fecund_shard_coder_free(coder: Option<Box<fecund_shard_coder>>) {
    drop(coder);
}
