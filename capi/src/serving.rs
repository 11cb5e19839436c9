//! The calls for a server that caches objects, and for a relay that passes them on.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use fecund::{BlockDecoder, ObjectDecoder, Packet, PayloadId, PreparedEncoder};

use crate::arguments::{create, input, output, report, required, room};
use crate::block::{fecund_block_decoder, fecund_block_encoder, params};
use crate::engine::fecund_engine;
use crate::object::{
    bind, fecund_object_decoder, fecund_object_encoder, fecund_packet_callback, fecund_payload_id,
    send_all,
};
use crate::oti::fecund_oti;
use crate::status::{Outcome, fecund_status, guard};

/// Makes any packet of an object on demand, without the object's data. No call waits or solves.
pub struct fecund_prepared_encoder(PreparedEncoder);

/// # Safety
/// As for [`room`].
unsafe fn write_packets<'a>(
    packet: impl Fn(PayloadId) -> fecund::Result<Packet<'a>>,
    ids: &[fecund_payload_id],
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> Outcome {
    let packets = || ids.iter().map(|id| packet(PayloadId { block: id.block, esi: id.esi }));
    let size = packets()
        .try_fold(0_usize, |sum, packet| packet.map(|packet| sum.saturating_add(packet.size())))?;
    // SAFETY: the conditions are the caller's own.
    Packet::write_all(packets().flatten(), unsafe { room(buffer, capacity, len, size) }?)?;
    Ok(())
}

/// Writes the packets with these IDs back to back, which is faster than a call for each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_object_encoder_write_packets(
    encoder: Option<&fecund_object_encoder>,
    ids: *const fecund_payload_id,
    count: usize,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let encoder = &required(encoder, "encoder")?.0;
        // SAFETY: the header asks for valid buffers that do not overlap.
        unsafe {
            write_packets(|id| encoder.packet(id), input(ids, count, "ids")?, buffer, capacity, len)
        }
    })
}

/// Makes a block ready for repair packets on demand, which its first one would do otherwise. That
/// takes about as long as encoding the block.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_encoder_prepare(
    encoder: Option<&fecund_object_encoder>,
    block: u32,
) -> fecund_status {
    guard(|| Ok(required(encoder, "encoder")?.0.prepare(block)?))
}

/// Whether a block is prepared. This never waits.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_encoder_is_prepared(
    encoder: Option<&fecund_object_encoder>,
    block: u32,
    prepared: Option<&mut MaybeUninit<bool>>,
) -> fecund_status {
    guard(|| {
        required(prepared, "prepared")?.write(required(encoder, "encoder")?.0.is_prepared(block));
        Ok(())
    })
}

/// Frees the memory of a prepared block. It can be prepared again.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_encoder_unload(
    encoder: Option<&mut fecund_object_encoder>,
    block: u32,
) -> fecund_status {
    guard(|| required(encoder, "encoder").map(|encoder| encoder.0.unload(block)))
}

/// The bytes that freeing it would give back. The data and the engine's cache are left out.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_encoder_memory(
    encoder: Option<&fecund_object_encoder>,
    bytes: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        required(bytes, "bytes")?.write(required(encoder, "encoder")?.0.memory());
        Ok(())
    })
}

/// Prepares every block, and moves them all to a new encoder that does without the data. The old
/// encoder must still be freed, and then the data may be.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_encoder_take_prepared(
    encoder: Option<&mut fecund_object_encoder>,
    prepared: Option<&mut MaybeUninit<*mut fecund_prepared_encoder>>,
) -> fecund_status {
    guard(|| {
        create(prepared, || {
            Ok(fecund_prepared_encoder(required(encoder, "encoder")?.0.take_prepared()?))
        })
    })
}

/// As fecund_object_encode().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_prepared_encode(
    encoder: Option<&fecund_prepared_encoder>,
    send: fecund_packet_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid callback.
        let send = unsafe { bind(send, context) }?;
        send_all(required(encoder, "encoder")?.0.packets(), send)
    })
}

/// Writes the packet that begins with this symbol.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_prepared_encoder_packet(
    encoder: Option<&fecund_prepared_encoder>,
    block: u32,
    esi: u32,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    let id = fecund_payload_id { block, esi };
    // SAFETY: there is one ID, and the header asks for a valid buffer.
    unsafe { fecund_prepared_encoder_write_packets(encoder, &id, 1, buffer, capacity, len) }
}

/// Writes the packets with these IDs back to back, which is faster than a call for each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_prepared_encoder_write_packets(
    encoder: Option<&fecund_prepared_encoder>,
    ids: *const fecund_payload_id,
    count: usize,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let encoder = &required(encoder, "encoder")?.0;
        // SAFETY: the header asks for valid buffers that do not overlap.
        unsafe {
            write_packets(|id| encoder.packet(id), input(ids, count, "ids")?, buffer, capacity, len)
        }
    })
}

/// The bytes that freeing it would give back. The engine's cache is left out.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_prepared_encoder_memory(
    encoder: Option<&fecund_prepared_encoder>,
    bytes: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        required(bytes, "bytes")?.write(required(encoder, "encoder")?.0.memory());
        Ok(())
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_prepared_encoder_free(encoder: Option<Box<fecund_prepared_encoder>>) {
    drop(encoder);
}

/// A decoder whose object is to go to fecund_object_decoder_take_encoder(). It takes longer and
/// about twice the memory, but each block is then solved only once.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_decoder_for_relay(
    engine: Option<&fecund_engine>,
    oti: Option<&fecund_oti>,
    decoder: Option<&mut MaybeUninit<*mut fecund_object_decoder>>,
) -> fecund_status {
    guard(|| {
        create(decoder, || {
            let engine = required(engine, "engine")?;
            let oti = required(oti, "oti")?;
            Ok(fecund_object_decoder(ObjectDecoder::for_relay(&engine.0, &oti.0)?))
        })
    })
}

/// Decodes what is left, and moves the whole object into a new encoder, which makes the same
/// packets as the origin's. After an error the decoder keeps its symbols.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_object_decoder_take_encoder(
    decoder: Option<&mut fecund_object_decoder>,
    encoder: Option<&mut MaybeUninit<*mut fecund_prepared_encoder>>,
) -> fecund_status {
    guard(|| {
        create(encoder, || {
            Ok(fecund_prepared_encoder(required(decoder, "decoder")?.0.take_encoder()?))
        })
    })
}

/// As fecund_object_decoder_for_relay(), for one block.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decoder_for_relay(
    engine: Option<&fecund_engine>,
    code: *const c_char,
    source_symbols: u32,
    repair_symbols: u32,
    symbol_size: usize,
    decoder: Option<&mut MaybeUninit<*mut fecund_block_decoder>>,
) -> fecund_status {
    guard(|| {
        create(decoder, || {
            // SAFETY: the header asks for a valid string.
            let params = unsafe { params(code, source_symbols, repair_symbols, symbol_size) }?;
            Ok(fecund_block_decoder(BlockDecoder::for_relay(
                &required(engine, "engine")?.0,
                &params,
            )?))
        })
    })
}

/// Decodes, and moves the block into a new encoder that has it loaded. The decoder is then ready
/// for another block. After an error it keeps its symbols.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_block_decoder_take_encoder(
    decoder: Option<&mut fecund_block_decoder>,
    encoder: Option<&mut MaybeUninit<*mut fecund_block_encoder>>,
) -> fecund_status {
    guard(|| {
        create(encoder, || {
            Ok(fecund_block_encoder(required(decoder, "decoder")?.0.take_encoder()?))
        })
    })
}

/// Fills `repair` with whole repair symbols of the loaded block, from `first_esi` on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_encoder_repair_symbols(
    encoder: Option<&fecund_block_encoder>,
    first_esi: u32,
    repair: *mut u8,
    repair_len: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid buffer.
        let repair = unsafe { output(repair, repair_len, "repair") }?;
        Ok(required(encoder, "encoder")?.0.repair_symbols(first_esi, repair)?)
    })
}

/// The bytes that freeing it would give back. The engine's cache is left out.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_block_encoder_memory(
    encoder: Option<&fecund_block_encoder>,
    bytes: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        required(bytes, "bytes")?.write(required(encoder, "encoder")?.0.memory());
        Ok(())
    })
}

/// The look-ups in the engine's cache that found their entry, those that did not, and the memory
/// that the entries take. Each is optional.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_engine_cache_stats(
    engine: Option<&fecund_engine>,
    hits: Option<&mut MaybeUninit<u64>>,
    misses: Option<&mut MaybeUninit<u64>>,
    bytes: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        let stats = required(engine, "engine")?.0.cache_stats();
        report(hits, stats.hits);
        report(misses, stats.misses);
        report(bytes, stats.bytes);
        Ok(())
    })
}
