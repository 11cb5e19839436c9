//! The decoder that builds an object in the caller's own memory.

use std::mem::MaybeUninit;

use fecund::InPlaceDecoder;

use crate::arguments::{check_buffer, create, input, list_out, output, report, required};
use crate::engine::fecund_engine;
use crate::oti::fecund_oti;
use crate::status::{fecund_intake, fecund_status, guard};

/// The caller may read its buffer between calls, so it is borrowed only during one.
struct CallersBuffer {
    start: *mut u8,
    len: usize,
}

impl AsMut<[u8]> for CallersBuffer {
    fn as_mut(&mut self) -> &mut [u8] {
        // SAFETY: the header asks for a buffer that outlives the decoder, and that nothing else uses
        // during a call.
        unsafe { output(self.start, self.len, "") }.unwrap_or_default()
    }
}

/// Like a fecund_object_decoder, but it builds the object in the caller's buffer, and copies each
/// source payload once. It does not check.
pub struct fecund_in_place_decoder(InPlaceDecoder<CallersBuffer>);

/// The object is built at the start of `buffer`, which must stay valid until the decoder is freed.
/// Between calls the caller may read it. The bytes of a block are final once that is complete.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_in_place_decoder_new(
    engine: Option<&fecund_engine>,
    oti: Option<&fecund_oti>,
    buffer: *mut u8,
    len: usize,
    decoder: Option<&mut MaybeUninit<*mut fecund_in_place_decoder>>,
) -> fecund_status {
    guard(|| {
        create(decoder, || {
            let engine = required(engine, "engine")?;
            let oti = required(oti, "oti")?;
            if len > 0 {
                check_buffer(buffer, len, "buffer")?;
            }
            let buffer = CallersBuffer { start: buffer, len };
            Ok(fecund_in_place_decoder(InPlaceDecoder::new(&engine.0, &oti.0, buffer)?))
        })
    })
}

/// As fecund_object_decoder_push().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_in_place_decoder_push(
    decoder: Option<&mut fecund_in_place_decoder>,
    packet: *const u8,
    len: usize,
    decode: bool,
    intake: Option<&mut MaybeUninit<fecund_intake>>,
    block: Option<&mut MaybeUninit<u32>>,
) -> fecund_status {
    guard(|| {
        let decoder = &mut required(decoder, "decoder")?.0;
        // SAFETY: the header asks for a valid buffer.
        let packet = unsafe { input(packet, len, "packet") }?;
        report(block, decoder.oti().payload_id(packet)?.block);
        report(intake, if decode { decoder.push(packet) } else { decoder.store(packet) }?.into());
        Ok(())
    })
}

/// Decodes every block that can be. If it succeeds, the buffer holds the whole object.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_in_place_decode(
    decoder: Option<&mut fecund_in_place_decoder>,
) -> fecund_status {
    guard(|| Ok(required(decoder, "decoder")?.0.decode()?))
}

/// Whether the buffer holds the whole object.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_in_place_decoder_is_complete(
    decoder: Option<&fecund_in_place_decoder>,
    complete: Option<&mut MaybeUninit<bool>>,
) -> fecund_status {
    guard(|| {
        required(complete, "complete")?.write(required(decoder, "decoder")?.0.is_complete());
        Ok(())
    })
}

/// Lists the ESIs of a block's source symbols that are not at hand, ascending. `capacity` and
/// `*count` count ESIs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_in_place_decoder_missing(
    decoder: Option<&fecund_in_place_decoder>,
    block: u32,
    esis: *mut u32,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let missing = required(decoder, "decoder")?.0.missing(block)?;
        // SAFETY: the header asks for a valid buffer.
        unsafe { list_out(&missing, esis, capacity, count) }
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_in_place_decoder_free(decoder: Option<Box<fecund_in_place_decoder>>) {
    drop(decoder);
}
