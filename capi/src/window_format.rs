//! What both ends of a sliding window must agree on.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use fecund::window::{Field, Format, Span};

use crate::arguments::{copy_out, input, required, text};
use crate::status::{Outcome, fecund_status, guard};

/// The FEC Encoding ID of the sliding-window code over GF(2), which only adds but repairs less.
pub const FECUND_WINDOW_GF2: u8 = 9;
/// The FEC Encoding ID of the sliding-window code over GF(256), which is the usual one.
pub const FECUND_WINDOW_GF256: u8 = 10;

/// What both ends of a sliding window (RFC 8681) must agree on, since no packet carries it.
#[repr(C)]
pub struct fecund_window_format {
    /// From 1 to 65,535 bytes.
    pub symbol_size: usize,
    /// FECUND_WINDOW_GF256 or FECUND_WINDOW_GF2.
    pub encoding_id: u8,
    /// The RFC's WSR, which the coders only carry, or 0 if it is not given.
    pub window_size_ratio: u8,
}

impl From<Format> for fecund_window_format {
    fn from(format: Format) -> Self {
        let Format { symbol_size, field, window_size_ratio, .. } = format;
        Self { symbol_size, encoding_id: field.encoding_id(), window_size_ratio }
    }
}

pub(crate) fn format_of(given: Option<&fecund_window_format>) -> Outcome<Format> {
    let given = required(given, "format")?;
    let mut format = Format::new(given.symbol_size);
    format.field = Field::from_encoding_id(given.encoding_id)?;
    format.window_size_ratio = given.window_size_ratio;
    Ok(format)
}

/// Consecutive source symbols of a sliding window. Their ESIs wrap from 2^32 - 1 to 0.
#[repr(C)]
pub struct fecund_window_span {
    /// The ESI of the first.
    pub esi: u32,
    /// How many they are.
    pub symbols: u32,
}

impl From<Span> for fecund_window_span {
    fn from(Span { esi, symbols }: Span) -> Self {
        Self { esi, symbols }
    }
}

/// The source symbols that a datagram of `length` bytes takes.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_window_format_symbols_for(
    format: Option<&fecund_window_format>,
    length: usize,
    symbols: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        required(symbols, "symbols")?.write(format_of(format)?.symbols_for(length));
        Ok(())
    })
}

/// Writes the FEC scheme-specific information (FSSI) as SDP has it, such as "E:1400,WSR:191".
/// `*len` counts the terminating zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_format_to_fssi(
    format: Option<&fecund_window_format>,
    buffer: *mut c_char,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let fssi = format_of(format)?.to_fssi()? + "\0";
        // SAFETY: the header asks for a valid buffer.
        unsafe { copy_out(fssi.as_bytes(), buffer.cast(), capacity, len) }
    })
}

/// Reads that text.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_format_from_fssi(
    encoding_id: u8,
    fssi: *const c_char,
    format: Option<&mut MaybeUninit<fecund_window_format>>,
) -> fecund_status {
    guard(|| {
        let field = Field::from_encoding_id(encoding_id)?;
        // SAFETY: the header asks for a valid string.
        let fssi = unsafe { text(fssi, "fssi") }?;
        required(format, "format")?.write(Format::from_fssi(field, fssi)?.into());
        Ok(())
    })
}

/// Writes the FSSI in its three bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_format_to_fssi_bytes(
    format: Option<&fecund_window_format>,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let bytes = format_of(format)?.to_fssi_bytes()?;
        // SAFETY: the header asks for a valid buffer.
        unsafe { copy_out(&bytes, buffer, capacity, len) }
    })
}

/// Reads those bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_window_format_from_fssi_bytes(
    encoding_id: u8,
    bytes: *const u8,
    len: usize,
    format: Option<&mut MaybeUninit<fecund_window_format>>,
) -> fecund_status {
    guard(|| {
        let field = Field::from_encoding_id(encoding_id)?;
        // SAFETY: the header asks for a valid buffer.
        let bytes = unsafe { input(bytes, len, "bytes") }?;
        required(format, "format")?.write(Format::from_fssi_bytes(field, bytes)?.into());
        Ok(())
    })
}
