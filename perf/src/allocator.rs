//! Makes the system's allocator behave as a server's does.

/// Keeps freed pages in the process, and returns whether this system allows that.
///
/// By default glibc hands large freed buffers back to the kernel. A library that allocates for
/// each block would then be timed on page faults, which no tuned server pays for.
pub fn keep_freed_pages() -> bool {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes no pointer, and may be called at any time.
    return unsafe {
        libc::mallopt(libc::M_MMAP_MAX, 0) == 1 && libc::mallopt(libc::M_TRIM_THRESHOLD, -1) == 1
    };
    #[cfg(not(all(target_os = "linux", target_env = "gnu")))]
    false
}
