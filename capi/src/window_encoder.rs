//! The encoder of a sliding window.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use fecund::window::Encoder;

use crate::arguments::{create, input, required};
use crate::engine::fecund_engine;
use crate::object::{bind, fecund_packet_callback};
use crate::status::{fecund_status, guard};
use crate::window_format::{fecund_window_format, fecund_window_span, format_of};

/// Turns datagrams into source packets, and makes repair packets whenever it is asked. No packet
/// says which kind it is, so send the two kinds to different ports, or mark them.
pub struct fecund_window_encoder(Encoder);

/// An encoder whose window has up to `max_window` symbols, from 1 to 4,095.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_encoder_new(
    engine: Option<&fecund_engine>,
    format: Option<&fecund_window_format>,
    max_window: usize,
    encoder: Option<&mut MaybeUninit<*mut fecund_window_encoder>>,
) -> fecund_status {
    guard(|| {
        create(encoder, || {
            let engine = &required(engine, "engine")?.0;
            Ok(fecund_window_encoder(Encoder::new(engine, format_of(format)?, max_window)?))
        })
    })
}

/// Adds a datagram of up to 65,535 bytes to the window, and gives `send` its source packet. `flow`
/// tells apart the streams that share the encoder. It is not sent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_encoder_push(
    encoder: Option<&mut fecund_window_encoder>,
    flow: u8,
    datagram: *const u8,
    len: usize,
    send: fecund_packet_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid buffer and callback.
        let (datagram, send) = unsafe { (input(datagram, len, "datagram")?, bind(send, context)?) };
        send(required(encoder, "encoder")?.0.push(flow, datagram)?);
        Ok(())
    })
}

/// Gives `send` this many new repair packets, or none if the window is empty.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_encoder_repair(
    encoder: Option<&mut fecund_window_encoder>,
    packets: usize,
    send: fecund_packet_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid callback.
        let send = unsafe { bind(send, context) }?;
        required(encoder, "encoder")?.0.repair(packets)?.for_each(send);
        Ok(())
    })
}

/// Takes the symbols before `esi` out of the window, because they are acknowledged or too old.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_encoder_drop_before(
    encoder: Option<&mut fecund_window_encoder>,
    esi: u32,
) -> fecund_status {
    guard(|| Ok(required(encoder, "encoder")?.0.drop_before(esi)?))
}

/// Empties the window, and numbers the next source symbol `esi` and the next repair symbol `key`.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_encoder_restart(
    encoder: Option<&mut fecund_window_encoder>,
    esi: u32,
    key: u16,
) -> fecund_status {
    guard(|| {
        required(encoder, "encoder")?.0.restart(esi, key);
        Ok(())
    })
}

/// Changes the most symbols in the window. If it has more now, the oldest leave.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_encoder_set_max_window(
    encoder: Option<&mut fecund_window_encoder>,
    symbols: usize,
) -> fecund_status {
    guard(|| Ok(required(encoder, "encoder")?.0.set_max_window(symbols)?))
}

/// Has each later repair symbol cover about (`threshold` + 1) / 16 of the window. Default: 15.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_encoder_set_density(
    encoder: Option<&mut fecund_window_encoder>,
    threshold: u8,
) -> fecund_status {
    guard(|| Ok(required(encoder, "encoder")?.0.set_density(threshold)?))
}

/// Puts this many symbols in each later repair packet. Default: 1.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_encoder_set_symbols_per_packet(
    encoder: Option<&mut fecund_window_encoder>,
    symbols: usize,
) -> fecund_status {
    guard(|| Ok(required(encoder, "encoder")?.0.set_symbols_per_packet(symbols)?))
}

/// The symbols in the window. The next datagram begins where they end.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_encoder_window(
    encoder: Option<&fecund_window_encoder>,
    span: Option<&mut MaybeUninit<fecund_window_span>>,
) -> fecund_status {
    guard(|| {
        required(span, "span")?.write(required(encoder, "encoder")?.0.window().into());
        Ok(())
    })
}

/// The bytes that it holds.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_encoder_memory(
    encoder: Option<&fecund_window_encoder>,
    bytes: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        required(bytes, "bytes")?.write(required(encoder, "encoder")?.0.memory());
        Ok(())
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_encoder_free(encoder: Option<Box<fecund_window_encoder>>) {
    drop(encoder);
}
