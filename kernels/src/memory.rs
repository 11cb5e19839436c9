//! Scratch memory for programs, and hints about memory.

use alloc::vec;
use alloc::vec::Vec;

use aligned_vec::{AVec, ConstAlign};

/// Cache-line-aligned scratch memory. It grows to what a program needs and is then reused.
#[derive(Debug)]
pub struct Workspace(AVec<u8, ConstAlign<64>>);

impl Default for Workspace {
    fn default() -> Self {
        Self(AVec::new(64))
    }
}

impl Workspace {
    /// The bytes that it holds on to.
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// At least `len` bytes of any value.
    pub(crate) fn reserve(&mut self, len: usize) -> *mut u8 {
        if self.0.len() < len {
            // The old bytes are freed first. The slack absorbs the small differences between
            // the plans of successive blocks.
            *self = Self::default();
            let len = len.saturating_add((len / 16).min(1 << 18));
            self.0.reserve_exact(len);
            advise(self.0.as_mut_ptr(), len);
            self.0.resize(len, 0);
        }
        self.0.as_mut_ptr()
    }
}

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
fn advise(start: *mut u8, len: usize) {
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
fn advise(_start: *mut u8, _len: usize) {}

/// Hints that `items[index]` is about to be read. The index may be out of bounds.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    prefetch_line(items.as_ptr().wrapping_add(index).cast());
}

/// Any address will do.
#[inline(always)]
pub(crate) fn prefetch_line(_address: *const u8) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: the target has SSE, and a prefetch never faults.
    unsafe {
        use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
    #[cfg(all(target_arch = "aarch64", not(miri)))]
    // SAFETY: a prefetch never faults and changes nothing that the program can see.
    unsafe {
        core::arch::asm!(
            "prfm pldl1keep, [{0}]",
            in(reg) _address,
            options(nostack, readonly, preserves_flags),
        );
    }
}
