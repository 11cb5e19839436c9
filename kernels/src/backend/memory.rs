//! Hints about memory: what to fetch, and what to keep on huge pages.

use alloc::vec;
use alloc::vec::Vec;

/// A buffer of zeros that is about to be filled, on [huge pages](advise_huge_pages) if it is large.
pub fn zeroed(len: usize) -> Vec<u8> {
    let mut buffer = vec![0; len];
    advise_huge_pages(&mut buffer);
    buffer
}

/// Asks the system to back a large buffer, not yet touched, with huge pages.
///
/// Plans visit symbols in no useful order, so small pages cost a TLB miss for each. This is only
/// a hint, and does nothing unless the target is Linux and the `std` feature is on.
pub fn advise_huge_pages<T>(buffer: &mut [T]) {
    advise(buffer.as_mut_ptr().cast(), size_of_val(buffer));
}

#[cfg(all(feature = "std", target_os = "linux", not(miri)))]
pub(crate) fn advise(start: *mut u8, len: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
    let whole_pages = len.saturating_sub(skipped) / HUGE_PAGE;
    if whole_pages > 0 {
        let first = start.wrapping_add(skipped).cast();
        // SAFETY: the range lies inside the caller's allocation, and this advice changes no byte.
        unsafe { libc::madvise(first, whole_pages * HUGE_PAGE, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(all(feature = "std", target_os = "linux", not(miri))))]
pub(crate) fn advise(_start: *mut u8, _len: usize) {}

/// Hints that `items[index]` is about to be read. The index may be out of bounds.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    prefetch_line(items.as_ptr().wrapping_add(index).cast());
}

/// Hints that all of `items` are wanted soon, but not at once.
#[inline]
pub fn prefetch_all<T>(items: &[T]) {
    let start = items.as_ptr().cast::<u8>();
    let before = start.addr() % 64;
    for offset in (0..before + size_of_val(items)).step_by(64) {
        prefetch_far(start.wrapping_sub(before).wrapping_add(offset));
    }
}

/// Loads a byte of each cache line. Unlike prefetches, loads are never dropped, and they set the
/// CPU's own prefetcher running ahead of them.
///
/// # Safety
/// `len` bytes at `start` are readable.
#[inline(always)]
pub(crate) unsafe fn fetch(start: *const u8, len: usize) {
    for offset in (0..len).step_by(64) {
        // SAFETY: the offset is below `len`.
        unsafe { start.add(offset).read_volatile() };
    }
}

macro_rules! prefetcher {
    ($(#[$doc:meta])* $name:ident, $hint:ident, $instruction:literal) => {
        $(#[$doc])*
        #[inline(always)]
        pub(crate) fn $name(_address: *const u8) {
            #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
            // SAFETY: the target has SSE, and a prefetch never faults.
            unsafe {
                use core::arch::x86_64::{$hint, _mm_prefetch};
                _mm_prefetch::<$hint>(_address.cast());
            }
            #[cfg(all(target_arch = "aarch64", not(miri)))]
            // SAFETY: a prefetch never faults and changes nothing that the plan can see.
            unsafe {
                core::arch::asm!($instruction, in(reg) _address, options(nostack, readonly, preserves_flags));
            }
        }
    };
}

prefetcher! {
    /// Asks for a line in the first-level cache. Any address will do.
    prefetch_line, _MM_HINT_T0, "prfm pldl1keep, [{0}]"
}

prefetcher! {
    /// Asks for a line in the second-level cache, which can wait for many more lines at once.
    prefetch_far, _MM_HINT_T1, "prfm pldl2keep, [{0}]"
}
