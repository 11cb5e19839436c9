//! RaptorQ for a stream (RFC 6681).

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::time::Duration;

use fecund::rtp::{RaptorQBlocks, RaptorQEncoder, RaptorQFormat};

use crate::arguments::{create, input, report, required};
use crate::engine::fecund_engine;
use crate::object::{bind, fecund_packet_callback};
use crate::rtp::microseconds;
use crate::status::{fecund_status, guard};

/// What both ends of a stream with RaptorQ must agree on. All zeros is what GStreamer sends.
#[repr(C)]
pub struct fecund_rtp_raptorq_format {
    /// T, or 0 for 1,408.
    pub symbol_size: u32,
    /// Kmax, or 0 for the most that RFC 6681 allows.
    pub max_block_symbols: u32,
    /// Whether each block is padded to Kmax symbols, as RFC 6681 has it.
    pub is_padded: bool,
    /// Whether the payload ID has format A, and not B.
    pub has_short_esis: bool,
}

impl From<&fecund_rtp_raptorq_format> for RaptorQFormat {
    fn from(given: &fecund_rtp_raptorq_format) -> Self {
        let mut format = Self::default();
        format.is_padded = given.is_padded;
        format.has_short_esis = given.has_short_esis;
        if given.symbol_size > 0 {
            format.symbol_size = given.symbol_size as usize;
        }
        if given.max_block_symbols > 0 {
            format.max_block_symbols = given.max_block_symbols;
        }
        format
    }
}

/// Makes the RaptorQ repair packets of an RTP stream, which go to the media port plus 2. Times are
/// microseconds since any fixed moment.
pub struct fecund_rtp_raptorq_encoder(RaptorQEncoder);

fn blocks(packets: u32, repair: u32, longest_time: u64) -> RaptorQBlocks {
    let mut blocks = RaptorQBlocks::new(packets, repair);
    if longest_time > 0 {
        blocks.longest_time = Duration::from_micros(longest_time);
    }
    blocks
}

/// Each block of `packets` media packets gets `repair` repair packets. A block closes
/// `longest_time` after its first packet however few it has, where 0 means 400 ms.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_rtp_raptorq_encoder_new(
    engine: Option<&fecund_engine>,
    packets: u32,
    repair: u32,
    longest_time: u64,
    format: Option<&fecund_rtp_raptorq_format>,
    encoder: Option<&mut MaybeUninit<*mut fecund_rtp_raptorq_encoder>>,
) -> fecund_status {
    guard(|| {
        create(encoder, || {
            let blocks = blocks(packets, repair, longest_time);
            let engine = required(engine, "engine")?;
            let format = required(format, "format")?;
            Ok(fecund_rtp_raptorq_encoder(RaptorQEncoder::new(&engine.0, blocks, format.into())?))
        })
    })
}

/// Changes the blocks and their repair while the stream runs, from the open block on. The values
/// are those of fecund_rtp_raptorq_encoder_new.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_rtp_raptorq_encoder_set_blocks(
    encoder: Option<&mut fecund_rtp_raptorq_encoder>,
    packets: u32,
    repair: u32,
    longest_time: u64,
) -> fecund_status {
    guard(|| {
        Ok(required(encoder, "encoder")?.0.set_blocks(blocks(packets, repair, longest_time))?)
    })
}

/// Takes a media packet, and gives `send` the repair packets that are due.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_raptorq_encoder_push(
    encoder: Option<&mut fecund_rtp_raptorq_encoder>,
    now: u64,
    packet: *const u8,
    len: usize,
    send: fecund_packet_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid buffer and callback.
        let (packet, send) = unsafe { (input(packet, len, "packet")?, bind(send, context)?) };
        Ok(required(encoder, "encoder")?.0.push(Duration::from_micros(now), packet, send)?)
    })
}

/// Sends the repair that is due. The optional `deadline` is when to call again, or UINT64_MAX.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_raptorq_encoder_poll(
    encoder: Option<&mut fecund_rtp_raptorq_encoder>,
    now: u64,
    send: fecund_packet_callback,
    context: *mut c_void,
    deadline: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        let encoder = &mut required(encoder, "encoder")?.0;
        // SAFETY: the header asks for a valid callback.
        let outcome = encoder.poll(Duration::from_micros(now), unsafe { bind(send, context) }?);
        report(deadline, microseconds(encoder.deadline()));
        Ok(outcome?)
    })
}

/// Closes the block and sends all the repair now, for the end of a stream.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_rtp_raptorq_encoder_flush(
    encoder: Option<&mut fecund_rtp_raptorq_encoder>,
    send: fecund_packet_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid callback.
        let send = unsafe { bind(send, context) }?;
        Ok(required(encoder, "encoder")?.0.flush(send)?)
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_rtp_raptorq_encoder_free(
    encoder: Option<Box<fecund_rtp_raptorq_encoder>>,
) {
    drop(encoder);
}
