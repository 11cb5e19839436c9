//! The calls on symbols that lie in buffers of their own.

use std::ffi::c_void;

use crate::arguments::{check_buffer, input, output, required};
use crate::block::{fecund_block_decoder, fecund_block_encoder};
use crate::status::{Outcome, fecund_status, guard};

/// POSIX's `struct iovec`, which the header takes from the system.
#[repr(C)]
pub struct iovec {
    iov_base: *mut c_void,
    iov_len: usize,
}

/// Checks a whole list first, so that it can be handed on with no allocation and no later error.
///
/// # Safety
/// As for [`input`].
pub(crate) unsafe fn list<'a>(
    start: *const iovec,
    count: usize,
    name: &str,
) -> Outcome<&'a [iovec]> {
    // SAFETY: the conditions are the caller's own.
    let list = unsafe { input(start, count, name) }?;
    let mut used = list.iter().filter(|entry| entry.iov_len > 0);
    used.try_for_each(|entry| check_buffer(entry.iov_base.cast::<u8>(), entry.iov_len, name))?;
    Ok(list)
}

/// # Safety
/// Each entry's bytes are readable, and do not change while the list is borrowed.
pub(crate) unsafe fn readable(list: &[iovec]) -> impl Iterator<Item = &[u8]> + Clone {
    list.iter().map(|entry| {
        // SAFETY: the conditions are the caller's own.
        unsafe { input(entry.iov_base.cast(), entry.iov_len, "") }.unwrap_or_default()
    })
}

/// # Safety
/// Each entry's bytes are writable, and nothing else uses them during `'a`.
pub(crate) unsafe fn writable<'a>(list: &[iovec]) -> impl Iterator<Item = &'a mut [u8]> {
    list.iter().map(|entry| {
        // SAFETY: the conditions are the caller's own.
        unsafe { output(entry.iov_base.cast(), entry.iov_len, "") }.unwrap_or_default()
    })
}

/// Like fecund_block_encode(), on symbols in buffers of their own. `source` has the K source symbols
/// in order, and a short one counts as padded with zeros. A repair symbol is written to the start
/// of each buffer in `repair`. After an error no buffer has changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_encode_scattered(
    encoder: Option<&fecund_block_encoder>,
    source: *const iovec,
    source_count: usize,
    first_esi: u32,
    repair: *const iovec,
    repair_count: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for valid buffers that do not overlap.
        let (source, repair) = unsafe {
            (
                readable(list(source, source_count, "source")?),
                writable(list(repair, repair_count, "repair")?),
            )
        };
        Ok(required(encoder, "encoder")?.0.encode_scattered(source, first_esi, repair)?)
    })
}

/// Rebuilds lost source symbols from symbols in buffers of their own. `received[i]` is the symbol
/// `received_esis[i]`, in any order, and a short source symbol counts as padded with zeros. All T
/// bytes of the symbol `lost_esis[i]` are written to `lost[i]`. The decoder's own symbols play no
/// part, and after an error no buffer has changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decode_scattered(
    decoder: Option<&fecund_block_decoder>,
    received_esis: *const u32,
    received: *const iovec,
    received_count: usize,
    lost_esis: *const u32,
    lost: *const iovec,
    lost_count: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for valid buffers that do not overlap.
        let (received_esis, received, lost_esis, lost) = unsafe {
            (
                input(received_esis, received_count, "received_esis")?.iter().copied(),
                readable(list(received, received_count, "received")?),
                input(lost_esis, lost_count, "lost_esis")?.iter().copied(),
                writable(list(lost, lost_count, "lost")?),
            )
        };
        let decoder = &required(decoder, "decoder")?.0;
        Ok(decoder.decode_scattered(received_esis.zip(received), lost_esis.zip(lost))?)
    })
}
