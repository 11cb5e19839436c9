//! An object's parameters.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use fecund::{Code, Oti, Repair, Scheme};

use crate::arguments::{copy_out, create, input, invalid, report, required, text};
use crate::status::{fecund_status, guard};

/// FEC Object Transmission Information: what a receiver must know of an object.
pub struct fecund_oti(pub(crate) Oti);

/// Kinds of repair: enough for a loss of 10%; `amount` symbols a block; `amount` symbols for each
/// source symbol; or enough to fail less than once in a million at a loss of `amount`.
pub const FECUND_REPAIR_DEFAULT: c_int = 0;
#[allow(missing_docs)]
pub const FECUND_REPAIR_SYMBOLS: c_int = 1;
#[allow(missing_docs)]
pub const FECUND_REPAIR_RATIO: c_int = 2;
#[allow(missing_docs)]
pub const FECUND_REPAIR_EXPECTED_LOSS: c_int = 3;

/// Chooses the parameters for `length` bytes. 0 leaves the symbol or the block size to fecund.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_oti_new(
    code: *const c_char,
    length: u64,
    symbol_size: usize,
    block_symbols: u32,
    repair: c_int,
    amount: f64,
    oti: Option<&mut MaybeUninit<*mut fecund_oti>>,
) -> fecund_status {
    // SAFETY: the conditions are the caller's own.
    unsafe {
        fecund_oti_new_with(
            code,
            length,
            symbol_size,
            block_symbols,
            repair,
            amount,
            None,
            None,
            oti,
        )
    }
}

/// As fecund_oti_new, with two optional aims for the repair at an expected loss. `mean_burst` is the
/// mean length of a run of lost packets, by default 1 for independent losses. `failure_rate` is the
/// share of objects that may fail, by default one in a million.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_oti_new_with(
    code: *const c_char,
    length: u64,
    symbol_size: usize,
    block_symbols: u32,
    repair: c_int,
    amount: f64,
    mean_burst: Option<&f64>,
    failure_rate: Option<&f64>,
    oti: Option<&mut MaybeUninit<*mut fecund_oti>>,
) -> fecund_status {
    guard(|| {
        create(oti, || {
            // SAFETY: the header asks for a valid string.
            let mut choices = Oti::builder(unsafe { text(code, "code") }?.parse::<Code>()?, length);
            if symbol_size > 0 {
                choices = choices.symbol_size(symbol_size);
            }
            if block_symbols > 0 {
                choices = choices.block_symbols(block_symbols);
            }
            if let Some(&packets) = mean_burst {
                choices = choices.mean_burst(packets);
            }
            if let Some(&rate) = failure_rate {
                choices = choices.failure_rate(rate);
            }
            let choices = match repair {
                FECUND_REPAIR_DEFAULT => choices,
                FECUND_REPAIR_SYMBOLS if f64::from(amount as u32) == amount => {
                    choices.repair(Repair::Symbols(amount as u32))
                }
                FECUND_REPAIR_RATIO => choices.repair(Repair::Ratio(amount)),
                FECUND_REPAIR_EXPECTED_LOSS => choices.repair(Repair::ExpectedLoss(amount)),
                _ => {
                    return Err(invalid(format!(
                        "repair of kind {repair} and amount {amount} is not possible"
                    )));
                }
            };
            Ok(fecund_oti(choices.build()?))
        })
    })
}

/// Writes the OTI in fecund's own form, or with `standard` as its scheme's RFC has it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_oti_write(
    oti: Option<&fecund_oti>,
    standard: bool,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let oti = &required(oti, "oti")?.0;
        let bytes = if standard { oti.to_standard_bytes()? } else { oti.to_bytes() };
        // SAFETY: the header asks for a valid buffer.
        unsafe { copy_out(&bytes, buffer, capacity, len) }
    })
}

/// Reads an OTI in the standard form of this FEC Encoding ID, or with -1 in fecund's own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_oti_read(
    encoding_id: c_int,
    bytes: *const u8,
    len: usize,
    oti: Option<&mut MaybeUninit<*mut fecund_oti>>,
) -> fecund_status {
    guard(|| {
        create(oti, || {
            // SAFETY: the header asks for a valid buffer.
            let bytes = unsafe { input(bytes, len, "bytes") }?;
            Ok(fecund_oti(match u8::try_from(encoding_id) {
                Ok(id) => Oti::from_standard_bytes(Scheme::from_encoding_id(id)?, bytes)?,
                Err(_) if encoding_id == -1 => Oti::from_bytes(bytes)?,
                Err(_) => return Err(invalid(format!("encoding_id is {encoding_id}"))),
            }))
        })
    })
}

/// The object's length, its number of blocks and its largest packet. Each is optional.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_oti_sizes(
    oti: Option<&fecund_oti>,
    length: Option<&mut MaybeUninit<u64>>,
    blocks: Option<&mut MaybeUninit<u32>>,
    max_packet_size: Option<&mut MaybeUninit<usize>>,
) -> fecund_status {
    guard(|| {
        let oti = &required(oti, "oti")?.0;
        report(length, oti.length());
        report(blocks, oti.blocks());
        report(max_packet_size, oti.max_packet_size());
        Ok(())
    })
}

/// Where in the object a block starts, and its K. Each is optional.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_oti_block(
    oti: Option<&fecund_oti>,
    block: u32,
    offset: Option<&mut MaybeUninit<u64>>,
    source_symbols: Option<&mut MaybeUninit<u32>>,
) -> fecund_status {
    guard(|| {
        let oti = &required(oti, "oti")?.0;
        report(source_symbols, oti.block(block)?.source_symbols());
        report(offset, oti.block_range(block).start);
        Ok(())
    })
}

#[allow(missing_docs)]
#[unsafe(no_mangle)]
pub extern "C" fn fecund_oti_free(oti: Option<Box<fecund_oti>>) {
    drop(oti);
}
