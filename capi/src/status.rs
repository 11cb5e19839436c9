//! Status codes and their messages, and the guard that every fallible function runs in.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use fecund::{Error, Intake};

/// How a call ended. After any error but FECUND_ERROR_INTERNAL, the handle is still usable.
#[repr(i32)]
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum fecund_status {
    FECUND_OK = 0,
    FECUND_ERROR_NULL = -1,
    /// A value is out of range, malformed or not supported by the scheme.
    FECUND_ERROR_INVALID = -2,
    /// A buffer or a packet has the wrong length.
    FECUND_ERROR_LENGTH = -3,
    /// Give the decoder more symbols and try again.
    FECUND_ERROR_NOT_ENOUGH = -4,
    FECUND_ERROR_LIMIT = -5,
    /// A bug in fecund. Free the handle.
    FECUND_ERROR_INTERNAL = -6,
    /// No block fits all the symbols of a decoder that checks, so at least one of them is bad.
    FECUND_ERROR_CONTRADICTION = -7,
}

/// What became of a symbol or a packet.
#[repr(i32)]
#[allow(missing_docs)]
pub enum fecund_intake {
    FECUND_ACCEPTED = 0,
    FECUND_DUPLICATE = 1,
    /// It completed its block.
    FECUND_COMPLETE = 2,
    /// Its block was complete before it came.
    FECUND_UNNEEDED = 3,
}

impl From<Intake> for fecund_intake {
    fn from(intake: Intake) -> Self {
        match intake {
            Intake::Duplicate => Self::FECUND_DUPLICATE,
            Intake::Complete => Self::FECUND_COMPLETE,
            Intake::Unneeded => Self::FECUND_UNNEEDED,
            _ => Self::FECUND_ACCEPTED,
        }
    }
}

pub(crate) struct Failure(pub(crate) fecund_status, pub(crate) String);

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Length { .. } => fecund_status::FECUND_ERROR_LENGTH,
            Error::NotEnough { .. } => fecund_status::FECUND_ERROR_NOT_ENOUGH,
            Error::Limit { .. } => fecund_status::FECUND_ERROR_LIMIT,
            Error::Contradiction { .. } => fecund_status::FECUND_ERROR_CONTRADICTION,
            _ => fecund_status::FECUND_ERROR_INVALID,
        };
        Self(status, error.to_string())
    }
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// The message of this thread's last error, valid until its next one. Never null.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_last_error() -> *const c_char {
    LAST_ERROR.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

pub(crate) fn guard(call: impl FnOnce() -> Outcome) -> fecund_status {
    let panicked = |_| Err(Failure(fecund_status::FECUND_ERROR_INTERNAL, "internal error".into()));
    let Err(Failure(status, message)) =
        catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(panicked)
    else {
        return fecund_status::FECUND_OK;
    };
    _ = LAST_ERROR.try_with(|last| last.replace(CString::new(message).unwrap_or_default()));
    status
}
