//! The coders of one block.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use fecund::{BlockDecoder, BlockEncoder, BlockParams, Code, Decoding};

use crate::arguments::{
    copy_out, create, input, invalid, list_out, output, report, required, room, text,
};
use crate::engine::fecund_engine;
use crate::status::{Failure, Outcome, fecund_intake, fecund_status, guard};

/// Makes the repair symbols of blocks of one size. Source ESIs count from 0, repair ESIs from K.
pub struct fecund_block_encoder(pub(crate) BlockEncoder);

/// Rebuilds a block from its symbols, taken in any order.
pub struct fecund_block_decoder(pub(crate) BlockDecoder);

/// # Safety
/// `code` is null or a valid string.
pub(crate) unsafe fn params(
    code: *const c_char,
    source_symbols: u32,
    repair_symbols: u32,
    symbol_size: usize,
) -> Outcome<BlockParams> {
    // SAFETY: the condition is the caller's own.
    let code: Code = unsafe { text(code, "code") }?.parse()?;
    Ok(BlockParams::new(code, source_symbols, repair_symbols, symbol_size)?)
}

/// Both ends must agree on all parameters, except that RaptorQ ignores `repair_symbols`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_encoder_new(
    engine: Option<&fecund_engine>,
    code: *const c_char,
    source_symbols: u32,
    repair_symbols: u32,
    symbol_size: usize,
    encoder: Option<&mut MaybeUninit<*mut fecund_block_encoder>>,
) -> fecund_status {
    guard(|| {
        create(encoder, || {
            // SAFETY: the header asks for a valid string.
            let params = unsafe { params(code, source_symbols, repair_symbols, symbol_size) }?;
            Ok(fecund_block_encoder(BlockEncoder::new(&required(engine, "engine")?.0, &params)?))
        })
    })
}

/// Fills `repair` with whole repair symbols of `source`, from `first_esi` on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_encode(
    encoder: Option<&fecund_block_encoder>,
    source: *const u8,
    source_len: usize,
    first_esi: u32,
    repair: *mut u8,
    repair_len: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for valid buffers that do not overlap.
        let (source, repair) = unsafe {
            (input(source, source_len, "source")?, output(repair, repair_len, "repair")?)
        };
        Ok(required(encoder, "encoder")?.0.encode(source, first_esi, repair)?)
    })
}

/// Keeps what fecund_block_encoder_symbol() needs of a block, in place of any earlier one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_encoder_load(
    encoder: Option<&mut fecund_block_encoder>,
    source: *const u8,
    source_len: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid buffer.
        Ok(required(encoder, "encoder")?.0.load(unsafe { input(source, source_len, "source") }?)?)
    })
}

/// Writes any symbol of the loaded block.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_encoder_symbol(
    encoder: Option<&fecund_block_encoder>,
    esi: u32,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let encoder = &required(encoder, "encoder")?.0;
        let size = encoder.params().symbol_size_of(esi)?;
        // SAFETY: the header asks for a valid buffer.
        Ok(encoder.symbol(esi, unsafe { room(buffer, capacity, len, size) }?)?)
    })
}

/// The ESIs of a layer's repair flow. Layer 0 is the base layer, or the only one.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_block_encoder_flow(
    encoder: Option<&fecund_block_encoder>,
    layer: u32,
    first_esi: Option<&mut MaybeUninit<u32>>,
    count: Option<&mut MaybeUninit<u32>>,
) -> fecund_status {
    guard(|| {
        let layers = required(encoder, "encoder")?.0.params().layers();
        let flow = &layers
            .get(layer as usize)
            .ok_or_else(|| invalid(format!("layer is {layer}, but there are {}", layers.len())))?
            .repair;
        required(first_esi, "first_esi")?.write(flow.start);
        required(count, "count")?.write(flow.len() as u32);
        Ok(())
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_block_encoder_free(encoder: Option<Box<fecund_block_encoder>>) {
    drop(encoder);
}

/// With `iterative`, it decodes by peeling alone and not by maximum likelihood.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decoder_new(
    engine: Option<&fecund_engine>,
    code: *const c_char,
    source_symbols: u32,
    repair_symbols: u32,
    symbol_size: usize,
    iterative: bool,
    decoder: Option<&mut MaybeUninit<*mut fecund_block_decoder>>,
) -> fecund_status {
    guard(|| {
        create(decoder, || {
            // SAFETY: the header asks for a valid string.
            let params = unsafe { params(code, source_symbols, repair_symbols, symbol_size) }?;
            let mut decoder = BlockDecoder::new(&required(engine, "engine")?.0, &params)?;
            decoder.set_decoding(if iterative {
                Decoding::Iterative
            } else {
                Decoding::MaximumLikelihood
            })?;
            Ok(fecund_block_decoder(decoder))
        })
    })
}

/// Takes a symbol, and with `decode` tries to decode if there may be enough. `intake` is optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decoder_push(
    decoder: Option<&mut fecund_block_decoder>,
    esi: u32,
    symbol: *const u8,
    symbol_len: usize,
    decode: bool,
    intake: Option<&mut MaybeUninit<fecund_intake>>,
) -> fecund_status {
    guard(|| {
        let decoder = &mut required(decoder, "decoder")?.0;
        // SAFETY: the header asks for a valid buffer.
        let symbol = unsafe { input(symbol, symbol_len, "symbol") }?;
        report(
            intake,
            if decode { decoder.push(esi, symbol) } else { decoder.store(esi, symbol) }?.into(),
        );
        Ok(())
    })
}

/// Decodes, and writes the block.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decode(
    decoder: Option<&mut fecund_block_decoder>,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    // SAFETY: the header asks for a valid buffer.
    guard(|| unsafe { copy_out(required(decoder, "decoder")?.0.decode()?, buffer, capacity, len) })
}

/// Decodes as many layers as it can, from the base layer up, and writes those.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decode_layers(
    decoder: Option<&mut fecund_block_decoder>,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    // SAFETY: the header asks for a valid buffer.
    guard(|| unsafe {
        copy_out(required(decoder, "decoder")?.0.decode_layers()?, buffer, capacity, len)
    })
}

/// Rebuilds the `missing` source symbols (ascending ESIs) in the caller's own block, with no
/// copy. `repair` holds the symbols `repair_esis`. The decoder's own symbols play no part.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decode_in_place(
    decoder: Option<&fecund_block_decoder>,
    block: *mut u8,
    block_len: usize,
    missing: *const u32,
    missing_count: usize,
    repair_esis: *const u32,
    repair_count: usize,
    repair: *const u8,
    repair_len: usize,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for valid buffers that do not overlap.
        let (block, missing, repair_esis, repair) = unsafe {
            (
                output(block, block_len, "block")?,
                input(missing, missing_count, "missing")?,
                input(repair_esis, repair_count, "repair_esis")?,
                input(repair, repair_len, "repair")?,
            )
        };
        Ok(required(decoder, "decoder")?.0.decode_in_place(block, missing, repair_esis, repair)?)
    })
}

/// Writes a source symbol that is at hand, even if the block as a whole has failed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decoder_symbol(
    decoder: Option<&fecund_block_decoder>,
    esi: u32,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let decoder = &required(decoder, "decoder")?.0;
        let absent = || {
            if esi >= decoder.params().source_symbols() {
                return invalid(format!("ESI {esi} is not that of a source symbol"));
            }
            Failure(
                fecund_status::FECUND_ERROR_NOT_ENOUGH,
                format!("source symbol {esi} is not at hand"),
            )
        };
        // SAFETY: the header asks for a valid buffer.
        unsafe { copy_out(decoder.source_symbol(esi).ok_or_else(absent)?, buffer, capacity, len) }
    })
}

/// How many more symbols are known to be needed. Zero means that decoding is worth a try.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_block_decoder_lacking(
    decoder: Option<&fecund_block_decoder>,
    lacking: Option<&mut MaybeUninit<u32>>,
) -> fecund_status {
    guard(|| {
        required(lacking, "lacking")?.write(required(decoder, "decoder")?.0.lacking());
        Ok(())
    })
}

/// Lists the ESIs of the source symbols that are not at hand, ascending. `capacity` and `*count`
/// count ESIs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_block_decoder_missing(
    decoder: Option<&fecund_block_decoder>,
    esis: *mut u32,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let missing = Vec::from_iter(required(decoder, "decoder")?.0.missing());
        // SAFETY: the header asks for a valid buffer.
        unsafe { list_out(&missing, esis, capacity, count) }
    })
}

/// Forgets every symbol and keeps the memory, ready for another block.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_block_decoder_reset(
    decoder: Option<&mut fecund_block_decoder>,
) -> fecund_status {
    guard(|| required(decoder, "decoder").map(|decoder| decoder.0.reset()))
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_block_decoder_free(decoder: Option<Box<fecund_block_decoder>>) {
    drop(decoder);
}
