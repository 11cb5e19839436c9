//! The stream decoder, and the SMPTE 2022-1 encoder.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::time::Duration;

use fecund::rtp::{Decoder, Encoder, Flow, Matrix, Pacing, RaptorQFormat, Window};

use crate::arguments::{create, input, invalid, named_counter, report, required, text};
use crate::engine::fecund_engine;
use crate::object::{bind, fecund_packet_callback};
use crate::rtp_raptorq::fecund_rtp_raptorq_format;
use crate::status::{Outcome, fecund_status, guard};

/// Makes the SMPTE 2022-1 FEC packets of an RTP stream.
pub struct fecund_rtp_encoder(Encoder);

/// Puts an RTP stream in order and repairs it. Times are microseconds since any fixed moment.
pub struct fecund_rtp_decoder(Decoder);

/// Packets leave as soon as they are in order. Those that have waited for a gap leave all at once.
pub const FECUND_PACING_NONE: u32 = 0;
/// Packets that have waited leave at three times the stream's rate, until it has caught up.
pub const FECUND_PACING_CATCH_UP: u32 = 1;
/// Every packet is held for the latency, so they leave as far apart as they came.
pub const FECUND_PACING_CONSTANT_DELAY: u32 = 2;

/// Takes a FEC packet for the media port plus `port_offset`: 2 for a column, 4 for a row.
pub type fecund_fec_callback = Option<
    unsafe extern "C" fn(context: *mut c_void, port_offset: u16, packet: *const u8, len: usize),
>;

/// # Safety
/// The callback may be called with `context` for as long as the result lives.
unsafe fn bind_fec(
    callback: fecund_fec_callback,
    context: *mut c_void,
) -> Outcome<impl Fn(Flow, &[u8])> {
    let callback = required(callback, "callback")?;
    // SAFETY: the caller vouches for the callback, and the packet outlives the call.
    Ok(move |flow: Flow, packet: &[u8]| unsafe {
        callback(context, flow.port_offset(), packet.as_ptr(), packet.len())
    })
}

/// Rounded up, so that a call at that time finds the wait over.
pub(crate) fn microseconds(deadline: Option<Duration>) -> u64 {
    deadline.and_then(|due| due.as_nanos().div_ceil(1000).try_into().ok()).unwrap_or(u64::MAX)
}

/// An encoder for a matrix of L columns and D rows.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_rtp_encoder_new(
    engine: Option<&fecund_engine>,
    columns: u32,
    rows: u32,
    columns_only: bool,
    staggered: bool,
    encoder: Option<&mut MaybeUninit<*mut fecund_rtp_encoder>>,
) -> fecund_status {
    guard(|| {
        create(encoder, || {
            let matrix =
                Matrix::new(columns, rows)?.columns_only(columns_only).staggered(staggered);
            Ok(fecund_rtp_encoder(Encoder::new(&required(engine, "engine")?.0, matrix)))
        })
    })
}

/// Changes the matrix while the stream runs, from the next packet on. It first gives `send` the FEC
/// of complete columns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_encoder_set_matrix(
    encoder: Option<&mut fecund_rtp_encoder>,
    columns: u32,
    rows: u32,
    columns_only: bool,
    staggered: bool,
    send: fecund_fec_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        let encoder = &mut required(encoder, "encoder")?.0;
        let matrix = Matrix::new(columns, rows)?.columns_only(columns_only).staggered(staggered);
        // SAFETY: the header asks for a valid callback.
        encoder.set_matrix(matrix, unsafe { bind_fec(send, context) }?);
        Ok(())
    })
}

/// Takes a media packet, and gives `send` the FEC packets that are due after it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_encoder_push(
    encoder: Option<&mut fecund_rtp_encoder>,
    packet: *const u8,
    len: usize,
    send: fecund_fec_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid buffer and callback.
        let (packet, send) = unsafe { (input(packet, len, "packet")?, bind_fec(send, context)?) };
        Ok(required(encoder, "encoder")?.0.push(packet, send)?)
    })
}

/// Sends the FEC of complete columns now, for the end of a stream or a pause in it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_encoder_flush(
    encoder: Option<&mut fecund_rtp_encoder>,
    send: fecund_fec_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid callback.
        unsafe { bind_fec(send, context) }
            .and_then(|send| required(encoder, "encoder").map(|encoder| encoder.0.flush(send)))
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_rtp_encoder_free(encoder: Option<Box<fecund_rtp_encoder>>) {
    drop(encoder);
}

/// A packet waits at most `latency` for a missing one. 0 means a window of 8,192 packets, or
/// packets of up to 2,048 bytes.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_rtp_decoder_new(
    engine: Option<&fecund_engine>,
    latency: u64,
    window_packets: usize,
    max_packet_size: usize,
    decoder: Option<&mut MaybeUninit<*mut fecund_rtp_decoder>>,
) -> fecund_status {
    fecund_rtp_decoder_new_with(
        engine,
        latency,
        window_packets,
        max_packet_size,
        FECUND_PACING_NONE,
        None,
        None,
        decoder,
    )
}

/// As fecund_rtp_decoder_new, with a FECUND_PACING_ value. The optional `ssrc` is that of the only
/// stream to follow. With the optional `raptorq`, the FEC is RaptorQ and not SMPTE 2022-1.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_rtp_decoder_new_with(
    engine: Option<&fecund_engine>,
    latency: u64,
    window_packets: usize,
    max_packet_size: usize,
    pacing: u32,
    ssrc: Option<&u32>,
    raptorq: Option<&fecund_rtp_raptorq_format>,
    decoder: Option<&mut MaybeUninit<*mut fecund_rtp_decoder>>,
) -> fecund_status {
    guard(|| {
        create(decoder, || {
            let mut window = Window::new(Duration::from_micros(latency));
            for (field, given) in [
                (&mut window.packets, window_packets),
                (&mut window.max_packet_size, max_packet_size),
            ] {
                if given > 0 {
                    *field = given;
                }
            }
            window.ssrc = ssrc.copied();
            window.pacing = match pacing {
                FECUND_PACING_NONE => Pacing::None,
                FECUND_PACING_CATCH_UP => Pacing::CatchUp,
                FECUND_PACING_CONSTANT_DELAY => Pacing::ConstantDelay,
                other => return Err(invalid(format!("pacing {other} is unknown"))),
            };
            let engine = &required(engine, "engine")?.0;
            Ok(fecund_rtp_decoder(match raptorq {
                Some(format) => Decoder::raptorq(engine, window, RaptorQFormat::from(format)),
                None => Decoder::new(engine, window),
            }?))
        })
    })
}

/// Takes a media packet, or with `is_fec` a FEC packet, and gives `deliver` what is ready.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_decoder_push(
    decoder: Option<&mut fecund_rtp_decoder>,
    now: u64,
    is_fec: bool,
    packet: *const u8,
    len: usize,
    deliver: fecund_packet_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid buffer and callback.
        let (packet, deliver) = unsafe { (input(packet, len, "packet")?, bind(deliver, context)?) };
        let decoder = &mut required(decoder, "decoder")?.0;
        let now = Duration::from_micros(now);
        Ok(if is_fec {
            decoder.push_fec(now, packet, deliver)
        } else {
            decoder.push_media(now, packet, deliver)
        }?)
    })
}

/// Gives up the waits that are over. The optional `deadline` is when to call again, or UINT64_MAX.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_decoder_poll(
    decoder: Option<&mut fecund_rtp_decoder>,
    now: u64,
    deliver: fecund_packet_callback,
    context: *mut c_void,
    deadline: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        let decoder = &mut required(decoder, "decoder")?.0;
        // SAFETY: the header asks for a valid callback.
        decoder.poll(Duration::from_micros(now), unsafe { bind(deliver, context) }?);
        report(deadline, microseconds(decoder.deadline()));
        Ok(())
    })
}

/// Recovers and delivers all that it can without waiting, for the end of a stream.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_decoder_flush(
    decoder: Option<&mut fecund_rtp_decoder>,
    deliver: fecund_packet_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid callback.
        unsafe { bind(deliver, context) }.and_then(|deliver| {
            required(decoder, "decoder").map(|decoder| decoder.0.flush(deliver))
        })
    })
}

/// Reads a counter: "received", "recovered", "lost", "late", "malformed", "duplicates", "fec",
/// "restarts", "strays" or "rtcp".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_decoder_counter(
    decoder: Option<&fecund_rtp_decoder>,
    name: *const c_char,
    value: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        let counters = required(decoder, "decoder")?.0.counters();
        // SAFETY: the header asks for a valid string.
        named_counter(counters.named(), unsafe { text(name, "name") }?, value)
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_rtp_decoder_free(decoder: Option<Box<fecund_rtp_decoder>>) {
    drop(decoder);
}
