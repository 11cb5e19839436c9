//! The sizes of the CPU's caches.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The bytes in the caches that decide how wide a strip is and what is prefetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caches {
    /// The second level, which a core has to itself on most CPUs.
    pub second: usize,
    /// The last level, which cores share.
    pub last: usize,
}

impl Caches {
    /// What is assumed where the system does not say, or says something implausible.
    const USUAL: Self = Self { second: 512 << 10, last: 16 << 20 };

    /// Those of this CPU. It is asked only once.
    #[inline]
    pub fn of_this_cpu() -> Self {
        static SIZES: [AtomicUsize; 2] = [AtomicUsize::new(0), AtomicUsize::new(0)];
        let [second, last] = [SIZES[0].load(Relaxed), SIZES[1].load(Relaxed)];
        if second > 0 && last > 0 {
            return Self { second, last };
        }
        let caches = Self::detect();
        SIZES[0].store(caches.second, Relaxed);
        SIZES[1].store(caches.last, Relaxed);
        caches
    }

    #[cold]
    fn detect() -> Self {
        let mut caches = Self::USUAL;
        for (level, bytes) in (0..8).map_while(describe) {
            match level {
                2 if bytes >= 128 << 10 => caches.second = bytes,
                3 if bytes >= 1 << 20 => caches.last = bytes,
                _ => {}
            }
        }
        Self { last: caches.last.max(caches.second), ..caches }
    }
}

/// The level and the size of the CPU's cache with this number.
#[cfg(all(target_arch = "x86_64", not(miri), not(target_env = "sgx")))]
fn describe(number: u32) -> Option<(u32, usize)> {
    // SAFETY: every x86-64 CPU has CPUID, which is a safe function in later versions of Rust.
    #[allow(unused_unsafe)]
    let ask = |leaf, number| unsafe { core::arch::x86_64::__cpuid_count(leaf, number) };
    // Intel and AMD have the same format, in different leaves. The other one is then empty.
    let leaves = [4, 0x8000_001D].into_iter().filter(|&leaf| ask(leaf & 1 << 31, 0).eax >= leaf);
    let cache = leaves.map(|leaf| ask(leaf, number)).find(|cache| cache.eax & 31 != 0)?;
    let factors = [cache.ebx >> 22, cache.ebx >> 12 & 0x3FF, cache.ebx & 0xFFF, cache.ecx];
    let bytes =
        factors.iter().try_fold(1_usize, |all, &less| all.checked_mul(less as usize + 1))?;
    Some((cache.eax >> 5 & 7, bytes))
}

#[cfg(not(all(target_arch = "x86_64", not(miri), not(target_env = "sgx"))))]
fn describe(_number: u32) -> Option<(u32, usize)> {
    #[cfg(all(feature = "std", target_os = "linux", not(miri)))]
    {
        let read = |name: &str| {
            let path = std::format!("/sys/devices/system/cpu/cpu0/cache/index{_number}/{name}");
            std::fs::read_to_string(path).ok()?.trim().trim_end_matches('K').parse::<u32>().ok()
        };
        read("level").zip(read("size").and_then(|size| (size as usize).checked_mul(1024)))
    }
    #[cfg(not(all(feature = "std", target_os = "linux", not(miri))))]
    None
}
