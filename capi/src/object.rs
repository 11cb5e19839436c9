//! The coders of whole objects.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use fecund::{ObjectDecoder, ObjectEncoder, Packet, PayloadId};

use crate::arguments::{copy_out, create, input, invalid, list_out, report, required, room};
use crate::engine::fecund_engine;
use crate::oti::fecund_oti;
use crate::status::{Failure, Outcome, fecund_intake, fecund_status, guard};

/// Turns an object into packets, each a payload ID and its symbols.
pub struct fecund_object_encoder(pub(crate) ObjectEncoder<&'static [u8]>);

/// Rebuilds an object from its packets, taken in any order.
pub struct fecund_object_decoder(pub(crate) ObjectDecoder);

/// Names a symbol of an object, or the packet that begins with it.
#[repr(C)]
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct fecund_payload_id {
    pub block: u32,
    pub esi: u32,
}

/// Takes a packet, which is valid only during the call.
pub type fecund_packet_callback =
    Option<unsafe extern "C" fn(context: *mut c_void, packet: *const u8, len: usize)>;

/// # Safety
/// The callback may be called with `context` for as long as the result lives.
pub(crate) unsafe fn bind(
    callback: fecund_packet_callback,
    context: *mut c_void,
) -> Outcome<impl Fn(&[u8])> {
    let callback = required(callback, "callback")?;
    // SAFETY: the caller vouches for the callback, and the packet outlives the call.
    Ok(move |packet: &[u8]| unsafe { callback(context, packet.as_ptr(), packet.len()) })
}

pub(crate) fn send_all<'a>(
    packets: impl Iterator<Item = Packet<'a>>,
    send: impl Fn(&[u8]),
) -> Outcome {
    let mut buffer = Vec::new();
    for packet in packets {
        buffer.resize(packet.size(), 0);
        packet.write_to(&mut buffer)?;
        send(&buffer);
    }
    Ok(())
}

/// `data` is not copied: it must stay valid and unchanged until the encoder is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_encoder_new(
    engine: Option<&fecund_engine>,
    oti: Option<&fecund_oti>,
    data: *const u8,
    len: usize,
    encoder: Option<&mut MaybeUninit<*mut fecund_object_encoder>>,
) -> fecund_status {
    guard(|| {
        create(encoder, || {
            // SAFETY: the header asks for a buffer that outlives the encoder.
            let data = unsafe { input(data, len, "data") }?;
            Ok(fecund_object_encoder(ObjectEncoder::new(
                &required(engine, "engine")?.0,
                &required(oti, "oti")?.0,
                data,
            )?))
        })
    })
}

/// Gives `send` the source packets and the OTI's repair packets, with the blocks interleaved.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_encode(
    encoder: Option<&mut fecund_object_encoder>,
    send: fecund_packet_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid callback.
        let send = unsafe { bind(send, context) }?;
        send_all(required(encoder, "encoder")?.0.packets()?, send)
    })
}

/// Gives `send` `count` repair packets of each block, from number `first` on, as far as the code has them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_encode_repair(
    encoder: Option<&mut fecund_object_encoder>,
    first: u32,
    count: u32,
    send: fecund_packet_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid callback.
        let send = unsafe { bind(send, context) }?;
        send_all(
            required(encoder, "encoder")?.0.repair_packets(first..first.saturating_add(count))?,
            send,
        )
    })
}

/// Writes the packet that begins with this symbol.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_encoder_packet(
    encoder: Option<&fecund_object_encoder>,
    block: u32,
    esi: u32,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let packet = required(encoder, "encoder")?.0.packet(PayloadId { block, esi })?;
        // SAFETY: the header asks for a valid buffer.
        packet.write_to(unsafe { room(buffer, capacity, len, packet.size()) }?)?;
        Ok(())
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_encoder_free(encoder: Option<Box<fecund_object_encoder>>) {
    drop(encoder);
}

/// Its memory grows with the packets that it is given.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_decoder_new(
    engine: Option<&fecund_engine>,
    oti: Option<&fecund_oti>,
    decoder: Option<&mut MaybeUninit<*mut fecund_object_decoder>>,
) -> fecund_status {
    guard(|| {
        create(decoder, || {
            Ok(fecund_object_decoder(ObjectDecoder::new(
                &required(engine, "engine")?.0,
                &required(oti, "oti")?.0,
            )?))
        })
    })
}

/// Takes a packet, and with `decode` tries to decode its block if there may be enough. `intake`
/// and `block`, the packet's block number, are optional. `block` is set after a contradiction too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_decoder_push(
    decoder: Option<&mut fecund_object_decoder>,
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

/// Decodes every block that can be, and succeeds if that completes the object.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_decode(
    decoder: Option<&mut fecund_object_decoder>,
) -> fecund_status {
    guard(|| Ok(required(decoder, "decoder")?.0.decode()?))
}

/// Decodes what is left, and writes the whole object. No block may have been taken.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_decoder_finish_into(
    decoder: Option<&mut fecund_object_decoder>,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let decoder = &mut required(decoder, "decoder")?.0;
        let size = decoder.oti().length().try_into().unwrap_or(usize::MAX);
        // SAFETY: the header asks for a valid buffer.
        Ok(decoder.finish_into(unsafe { room(buffer, capacity, len, size) }?)?)
    })
}

/// How many more symbols are known to be needed, over all blocks. Zero means that decoding is worth
/// a try.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_decoder_lacking(
    decoder: Option<&fecund_object_decoder>,
    lacking: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        required(lacking, "lacking")?.write(required(decoder, "decoder")?.0.lacking());
        Ok(())
    })
}

/// Lists the ESIs of a block's source symbols that are not at hand, ascending. `capacity` and
/// `*count` count ESIs. `lacking` is optional, and gets how many more symbols the block is known to
/// need, even if the list has no room.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_decoder_missing(
    decoder: Option<&fecund_object_decoder>,
    block: u32,
    esis: *mut u32,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
    lacking: Option<&mut MaybeUninit<u32>>,
) -> fecund_status {
    guard(|| {
        let decoder = &required(decoder, "decoder")?.0;
        let missing = decoder.missing(block)?;
        report(
            lacking,
            decoder.open_block(block).map_or(missing.len() as u32, |open| open.lacking()),
        );
        // SAFETY: the header asks for a valid buffer.
        unsafe { list_out(&missing, esis, capacity, count) }
    })
}

/// Writes a decoded block, and frees its memory for later ones.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_decoder_take(
    decoder: Option<&mut fecund_object_decoder>,
    block: u32,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let decoder = &mut required(decoder, "decoder")?.0;
        decoder.oti().block(block)?;
        let absent = || {
            if decoder.status().iter().any(|run| run.complete && run.blocks.contains(&block)) {
                return invalid(format!(
                    "block {block} was taken before, or has not passed its check"
                ));
            }
            Failure(fecund_status::FECUND_ERROR_NOT_ENOUGH, format!("block {block} is not decoded"))
        };
        // SAFETY: the header asks for a valid buffer.
        unsafe { copy_out(decoder.block(block).ok_or_else(absent)?, buffer, capacity, len) }?;
        decoder.release(block);
        Ok(())
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_decoder_free(decoder: Option<Box<fecund_object_decoder>>) {
    drop(decoder);
}
