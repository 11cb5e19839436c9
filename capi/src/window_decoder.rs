//! The decoder of a sliding window.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use fecund::window::{Arrival, Decoder, Event, Reception};

use crate::arguments::{self, create, input, required, text};
use crate::engine::fecund_engine;
use crate::status::{Outcome, fecund_status, guard};
use crate::window_format::{fecund_window_format, fecund_window_span, format_of};

/// Delivers each datagram once, as soon as it has arrived or can be rebuilt, so perhaps out of order.
pub struct fecund_window_decoder(Decoder);

/// What a decoder may assume of the stream, and how long it waits. Begin with
/// fecund_window_reception_default(), which suits any sender.
#[repr(C)]
pub struct fecund_window_reception {
    /// The largest window that the sender may use, in symbols.
    pub max_window: usize,
    /// The largest datagram. A low one helps to find where a datagram begins behind a lost one.
    pub max_datagram_size: usize,
    /// The fewest symbols by which the window leaves one behind before that is given up.
    pub patience: usize,
    /// The longest outage that the decoder follows, in symbols.
    pub max_gap: u32,
    /// The ESI of the sender's first datagram.
    pub first_esi: u32,
    /// Whether `first_esi` is known.
    pub has_first_esi: bool,
    /// Whether repair that is not needed is still checked for a conflict.
    pub verifies_repair: bool,
}

impl From<&fecund_window_reception> for Reception {
    fn from(given: &fecund_window_reception) -> Self {
        let mut reception = Self::default();
        reception.max_window = given.max_window;
        reception.max_datagram_size = given.max_datagram_size;
        reception.patience = given.patience;
        reception.max_gap = given.max_gap;
        reception.first_esi = given.has_first_esi.then_some(given.first_esi);
        reception.verifies_repair = given.verifies_repair;
        reception
    }
}

/// How a well-formed packet fits the stream. Those of a sender that has restarted are late, far or
/// in conflict. To follow it, reset the decoder.
#[repr(i32)]
pub enum fecund_window_arrival {
    /// It was taken, and told something new.
    FECUND_WINDOW_NEW = 0,
    /// It is a copy, or repair that is not needed.
    FECUND_WINDOW_REDUNDANT = 1,
    /// It begins a little before the oldest symbol that is of use, and was dropped.
    FECUND_WINDOW_LATE = 2,
    /// It lies further back, or more than `max_gap` ahead, and was dropped.
    FECUND_WINDOW_FAR = 3,
    /// It contradicts earlier packets, and was dropped.
    FECUND_WINDOW_CONFLICT = 4,
    /// It is a source packet that filled a gap and was delivered, but contradicts earlier repair.
    FECUND_WINDOW_NEW_IN_CONFLICT = 5,
}

impl From<Arrival> for fecund_window_arrival {
    fn from(arrival: Arrival) -> Self {
        match arrival {
            Arrival::Redundant => Self::FECUND_WINDOW_REDUNDANT,
            Arrival::Late => Self::FECUND_WINDOW_LATE,
            Arrival::Far => Self::FECUND_WINDOW_FAR,
            Arrival::Conflict => Self::FECUND_WINDOW_CONFLICT,
            Arrival::NewInConflict => Self::FECUND_WINDOW_NEW_IN_CONFLICT,
            _ => Self::FECUND_WINDOW_NEW,
        }
    }
}

/// What became of some source symbols.
#[repr(i32)]
pub enum fecund_window_event_kind {
    /// Their datagram has arrived or been rebuilt.
    FECUND_WINDOW_DATAGRAM = 0,
    /// They are given up.
    FECUND_WINDOW_LOST = 1,
}

/// A datagram, or a loss. For a loss, all that follows `span` is zero.
#[repr(C)]
#[allow(missing_docs)]
pub struct fecund_window_event {
    pub kind: fecund_window_event_kind,
    pub span: fecund_window_span,
    pub bytes: *const u8,
    pub len: usize,
    pub flow: u8,
    /// Whether it was rebuilt from repair.
    pub is_recovered: bool,
}

/// Takes an event, which with its bytes is valid only during the call.
pub type fecund_window_event_callback =
    Option<unsafe extern "C" fn(context: *mut c_void, event: *const fecund_window_event)>;

/// # Safety
/// The callback may be called with `context` for as long as the result lives.
unsafe fn bind(
    callback: fecund_window_event_callback,
    context: *mut c_void,
) -> Outcome<impl Fn(Event<'_>)> {
    let callback = required(callback, "callback")?;
    Ok(move |event: Event<'_>| {
        let event = match event {
            Event::Datagram(datagram) => fecund_window_event {
                kind: fecund_window_event_kind::FECUND_WINDOW_DATAGRAM,
                span: datagram.span.into(),
                bytes: datagram.bytes.as_ptr(),
                len: datagram.bytes.len(),
                flow: datagram.flow,
                is_recovered: datagram.is_recovered,
            },
            Event::Lost(span) => fecund_window_event {
                kind: fecund_window_event_kind::FECUND_WINDOW_LOST,
                span: span.into(),
                bytes: std::ptr::null(),
                len: 0,
                flow: 0,
                is_recovered: false,
            },
            _ => return,
        };
        // SAFETY: the caller vouches for the callback, and the event outlives the call.
        unsafe { callback(context, &event) }
    })
}

/// A window of up to 4,095 symbols, datagrams of up to 65,535 bytes, a patience of 128, a gap of up
/// to 2^20, a first ESI of 0, and repair that is verified.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_reception_default() -> fecund_window_reception {
    let usual = Reception::default();
    fecund_window_reception {
        max_window: usual.max_window,
        max_datagram_size: usual.max_datagram_size,
        patience: usual.patience,
        max_gap: usual.max_gap,
        first_esi: usual.first_esi.unwrap_or(0),
        has_first_esi: usual.first_esi.is_some(),
        verifies_repair: usual.verifies_repair,
    }
}

/// A decoder that joins the stream at the first packet that it is given. `reception` is optional.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_decoder_new(
    engine: Option<&fecund_engine>,
    format: Option<&fecund_window_format>,
    reception: Option<&fecund_window_reception>,
    decoder: Option<&mut MaybeUninit<*mut fecund_window_decoder>>,
) -> fecund_status {
    guard(|| {
        create(decoder, || {
            let engine = &required(engine, "engine")?.0;
            let reception = reception.map(Reception::from).unwrap_or_default();
            Ok(fecund_window_decoder(Decoder::new(engine, format_of(format)?, reception)?))
        })
    })
}

/// Takes a source packet of the stream with this flow ID, and gives `report` the events. `arrival`
/// is optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_decoder_push_source(
    decoder: Option<&mut fecund_window_decoder>,
    flow: u8,
    packet: *const u8,
    len: usize,
    report: fecund_window_event_callback,
    context: *mut c_void,
    arrival: Option<&mut MaybeUninit<fecund_window_arrival>>,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid buffer and callback.
        let (packet, report) = unsafe { (input(packet, len, "packet")?, bind(report, context)?) };
        let decoder = &mut required(decoder, "decoder")?.0;
        arguments::report(arrival, decoder.push_source(flow, packet, report)?.into());
        Ok(())
    })
}

/// Takes a repair packet, and gives `report` the events. `arrival` is optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_decoder_push_repair(
    decoder: Option<&mut fecund_window_decoder>,
    packet: *const u8,
    len: usize,
    report: fecund_window_event_callback,
    context: *mut c_void,
    arrival: Option<&mut MaybeUninit<fecund_window_arrival>>,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid buffer and callback.
        let (packet, report) = unsafe { (input(packet, len, "packet")?, bind(report, context)?) };
        let decoder = &mut required(decoder, "decoder")?.0;
        arguments::report(arrival, decoder.push_repair(packet, report)?.into());
        Ok(())
    })
}

/// Gives up all that is missing, for the end of a stream.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_decoder_flush(
    decoder: Option<&mut fecund_window_decoder>,
    report: fecund_window_event_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid callback.
        let report = unsafe { bind(report, context) }?;
        required(decoder, "decoder")?.0.flush(report);
        Ok(())
    })
}

/// Flushes, and then joins the next packet's stream, whose `first_esi` is optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_decoder_reset(
    decoder: Option<&mut fecund_window_decoder>,
    first_esi: Option<&u32>,
    report: fecund_window_event_callback,
    context: *mut c_void,
) -> fecund_status {
    guard(|| {
        // SAFETY: the header asks for a valid callback.
        let report = unsafe { bind(report, context) }?;
        required(decoder, "decoder")?.0.reset(first_esi.copied(), report);
        Ok(())
    })
}

/// The symbols from the oldest that is neither delivered nor given up to the newest that a packet
/// has named. Their ESI is what to acknowledge. Before the first packet, `*is_known` is false and
/// `*span` is not set.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_decoder_unsettled(
    decoder: Option<&fecund_window_decoder>,
    span: Option<&mut MaybeUninit<fecund_window_span>>,
    is_known: Option<&mut MaybeUninit<bool>>,
) -> fecund_status {
    guard(|| {
        let place = required(span, "span")?;
        let unsettled = required(decoder, "decoder")?.0.unsettled();
        required(is_known, "is_known")?.write(unsettled.is_some());
        if let Some(span) = unsettled {
            place.write(span.into());
        }
        Ok(())
    })
}

/// The fewest further symbols with which it could rebuild all that it has not given up.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_decoder_lacking(
    decoder: Option<&fecund_window_decoder>,
    symbols: Option<&mut MaybeUninit<u32>>,
) -> fecund_status {
    guard(|| {
        required(symbols, "symbols")?.write(required(decoder, "decoder")?.0.lacking());
        Ok(())
    })
}

/// Reads a counter: "received", "recovered", "lost_symbols", "duplicates", "repair", "late", "far",
/// "conflicts" or "refused".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_decoder_counter(
    decoder: Option<&fecund_window_decoder>,
    name: *const c_char,
    value: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        let counters = required(decoder, "decoder")?.0.counters();
        // SAFETY: the header asks for a valid string.
        arguments::named_counter(counters.named(), unsafe { text(name, "name") }?, value)
    })
}

/// The bytes that it holds.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_decoder_memory(
    decoder: Option<&fecund_window_decoder>,
    bytes: Option<&mut MaybeUninit<u64>>,
) -> fecund_status {
    guard(|| {
        required(bytes, "bytes")?.write(required(decoder, "decoder")?.0.memory());
        Ok(())
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_decoder_free(decoder: Option<Box<fecund_window_decoder>>) {
    drop(decoder);
}
