//! Checking a decoder's result against its surplus symbols, and finding the bad ones.

use std::mem::MaybeUninit;

use crate::arguments::{copy_out, list_out, report, required};
use crate::block::fecund_block_decoder;
use crate::object::{fecund_object_decoder, fecund_payload_id};
use crate::status::{fecund_status, guard};

/// Has a new or reset decoder hold its result against every symbol, also after the block is
/// complete. Decoding, and a push with `decode`, then give FECUND_ERROR_CONTRADICTION if no block
/// fits all the symbols. The decoder keeps them all the same. This finds faults, and does not
/// authenticate. Such a decoder refuses to decode in place or scattered.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_block_decoder_set_checking(
    decoder: Option<&mut fecund_block_decoder>,
    checking: bool,
) -> fecund_status {
    guard(|| Ok(required(decoder, "decoder")?.0.set_checking(checking)?))
}

/// Decodes and checks. `confirmed` is optional, and gets the number of different symbols beyond K,
/// all of which agree with the block. With none, nothing was checked.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_block_decoder_check(
    decoder: Option<&mut fecund_block_decoder>,
    confirmed: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        report(confirmed, required(decoder, "decoder")?.0.check()?);
        Ok(())
    })
}

/// Like fecund_block_decode(), but finds the bad symbols and leaves them out. It succeeds only if
/// each of the others is confirmed by the rest. After an error the decoder can be given more.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decoder_correct(
    decoder: Option<&mut fecund_block_decoder>,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    // SAFETY: the header asks for a valid buffer.
    guard(|| unsafe { copy_out(required(decoder, "decoder")?.0.correct()?, buffer, capacity, len) })
}

/// Lists the ESIs of the bad symbols that correcting has found, ascending. `capacity` and `*count`
/// count ESIs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decoder_bad_symbols(
    decoder: Option<&fecund_block_decoder>,
    esis: *mut u32,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let bad = required(decoder, "decoder")?.0.bad_symbols();
        // SAFETY: the header asks for a valid buffer.
        unsafe { list_out(&bad, esis, capacity, count) }
    })
}

/// As fecund_block_decoder_set_checking(), for each block. A block cannot be taken while a symbol
/// contradicts it or has yet to be checked, and symbols that come after it was taken are not checked.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_decoder_set_checking(
    decoder: Option<&mut fecund_object_decoder>,
    checking: bool,
) -> fecund_status {
    guard(|| Ok(required(decoder, "decoder")?.0.set_checking(checking)?))
}

/// Decodes and checks. `confirmed` is optional, and gets the sum over all blocks.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_decoder_check(
    decoder: Option<&mut fecund_object_decoder>,
    confirmed: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        report(confirmed, required(decoder, "decoder")?.0.check()?);
        Ok(())
    })
}

/// Corrects every block that can be, and succeeds if that completes the object.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_decoder_correct(
    decoder: Option<&mut fecund_object_decoder>,
) -> fecund_status {
    guard(|| Ok(required(decoder, "decoder")?.0.correct()?))
}

/// Lists the bad symbols that correcting has found, ascending, even if it failed on other blocks.
/// `capacity` and `*count` count IDs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_decoder_bad_symbols(
    decoder: Option<&fecund_object_decoder>,
    ids: *mut fecund_payload_id,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let bad = required(decoder, "decoder")?.0.bad_symbols();
        let bad =
            Vec::from_iter(bad.iter().map(|id| fecund_payload_id { block: id.block, esi: id.esi }));
        // SAFETY: the header asks for a valid buffer.
        unsafe { list_out(&bad, ids, capacity, count) }
    })
}
