//! Checked views of what C passes in.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;

use crate::status::{Failure, Outcome, fecund_status};

pub(crate) fn required<T>(argument: Option<T>, name: &str) -> Outcome<T> {
    argument.ok_or_else(|| Failure(fecund_status::FECUND_ERROR_NULL, format!("{name} is null")))
}

pub(crate) fn invalid(message: impl Into<String>) -> Failure {
    Failure(fecund_status::FECUND_ERROR_INVALID, message.into())
}

/// Stores a result that the caller may not want.
pub(crate) fn report<T>(place: Option<&mut MaybeUninit<T>>, value: T) {
    if let Some(place) = place {
        place.write(value);
    }
}

pub(crate) fn named_counter(
    mut counters: impl Iterator<Item = (&'static str, u64)>,
    name: &str,
    value: Option<&mut MaybeUninit<u64>>,
) -> Outcome {
    let value = required(value, "value")?;
    let counter = counters.find(|&(known, _)| known == name);
    value.write(counter.ok_or_else(|| invalid(format!("counter {name:?} is unknown")))?.1);
    Ok(())
}

/// Stores a new handle, or null if making it fails.
pub(crate) fn create<T>(
    place: Option<&mut MaybeUninit<*mut T>>,
    make: impl FnOnce() -> Outcome<T>,
) -> Outcome {
    let place = required(place, "the place for the handle")?;
    place.write(std::ptr::null_mut());
    place.write(Box::into_raw(Box::new(make()?)));
    Ok(())
}

pub(crate) fn check_buffer<T>(start: *const T, len: usize, name: &str) -> Outcome {
    if len > isize::MAX as usize / size_of::<T>() {
        return Err(Failure(
            fecund_status::FECUND_ERROR_LENGTH,
            format!("{name} cannot be {len} long"),
        ));
    }
    required((!start.is_null()).then_some(()), name)
}

/// # Safety
/// `start` is null, or has `len` readable items that do not change during `'a`.
pub(crate) unsafe fn input<'a, T>(start: *const T, len: usize, name: &str) -> Outcome<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    check_buffer(start, len, name)?;
    // SAFETY: it is not null and not too long, and the caller vouches for the rest.
    Ok(unsafe { std::slice::from_raw_parts(start, len) })
}

/// # Safety
/// `start` is null, or has `len` writable bytes that nothing else uses during `'a`.
pub(crate) unsafe fn output<'a>(start: *mut u8, len: usize, name: &str) -> Outcome<&'a mut [u8]> {
    if len == 0 {
        return Ok(&mut []);
    }
    check_buffer(start, len, name)?;
    // SAFETY: it is not null and not too long, and the caller vouches for the rest.
    Ok(unsafe { std::slice::from_raw_parts_mut(start, len) })
}

/// Sets `len`, and returns that much of the buffer.
///
/// # Safety
/// As for [`output`], with `capacity` bytes.
pub(crate) unsafe fn room<'a>(
    start: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    needed: usize,
) -> Outcome<&'a mut [u8]> {
    required(len, "len")?.write(needed);
    if capacity < needed {
        return Err(Failure(
            fecund_status::FECUND_ERROR_LENGTH,
            format!("the buffer has {capacity} bytes, but needs {needed}"),
        ));
    }
    // SAFETY: `needed` is within the capacity that the caller vouches for.
    unsafe { output(start, needed, "the buffer") }
}

/// # Safety
/// As for [`room`].
pub(crate) unsafe fn copy_out(
    bytes: &[u8],
    start: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> Outcome {
    // SAFETY: the conditions are the caller's own.
    unsafe { room(start, capacity, len, bytes.len()) }?.copy_from_slice(bytes);
    Ok(())
}

/// Writes a list, and sets `count` even if there is no room for it.
///
/// # Safety
/// `start` is null, or has `capacity` writable items that nothing else uses.
pub(crate) unsafe fn list_out<T: Copy>(
    items: &[T],
    start: *mut T,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> Outcome {
    required(count, "count")?.write(items.len());
    if capacity < items.len() {
        let message = format!("the list has room for {capacity} items, but needs {}", items.len());
        return Err(Failure(fecund_status::FECUND_ERROR_LENGTH, message));
    } else if !items.is_empty() {
        check_buffer(start, items.len(), "the list")?;
        // SAFETY: it is not null, and the caller vouches for at least this many items.
        unsafe { start.copy_from_nonoverlapping(items.as_ptr(), items.len()) };
    }
    Ok(())
}

/// # Safety
/// `start` is null, or a string with a terminating zero that does not change during `'a`.
pub(crate) unsafe fn text<'a>(start: *const c_char, name: &str) -> Outcome<&'a str> {
    check_buffer(start, 1, name)?;
    // SAFETY: it is not null, and the caller vouches for the rest.
    unsafe { CStr::from_ptr(start) }.to_str().map_err(|_| invalid(format!("{name} is not UTF-8")))
}
