//! CPU detection and dispatch.

use core::fmt;

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
use crate::backend::neon::Neon;
#[cfg(not(fecund_simd128_only))]
use crate::backend::portable::Portable;
#[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
use crate::backend::simd128::Simd128;
use crate::backend::vector::{Job, Vector};
#[cfg(target_arch = "x86_64")]
use crate::backend::{avx2::Avx2, avx512::Avx512, ssse3::Ssse3};

/// An instruction set that this CPU has, and the operations written for it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Kernel(Backend);

// Each of these modules asks the CPU once and remembers the answer.
#[cfg(target_arch = "x86_64")]
cpufeatures::new!(has_ssse3, "ssse3");
#[cfg(target_arch = "x86_64")]
cpufeatures::new!(has_avx2, "avx", "avx2");
#[cfg(target_arch = "x86_64")]
cpufeatures::new!(has_avx512, "avx2", "fma", "avx512f", "avx512bw");
#[cfg(target_arch = "x86_64")]
cpufeatures::new!(has_gfni, "gfni");
#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
cpufeatures::new!(has_sha3, "sha3");

/// Lists the backends, fastest first: variant, name, vector type and the test for the CPU.
macro_rules! backends {
    ($($(#[$target:meta])? $variant:ident, $name:literal, $vector:ty, $present:expr;)*) => {
        #[derive(Clone, Copy, PartialEq, Eq, Hash)]
        enum Backend {
            $($(#[$target])? $variant,)*
        }

        impl Backend {
            const ALL: &[Self] = &[$($(#[$target])? Self::$variant,)*];

            fn is_present(self) -> bool {
                match self {
                    $($(#[$target])? Self::$variant => $present,)*
                }
            }
        }

        impl Kernel {
            /// One of `avx512-gfni`, `avx2-gfni`, `avx512`, `avx2`, `ssse3`, `neon-sha3`, `neon`,
            /// `simd128`, `portable`.
            pub fn name(self) -> &'static str {
                match self.0 {
                    $($(#[$target])? Backend::$variant => $name,)*
                }
            }

            /// Whether the CPU multiplies in one instruction, about as fast as it adds.
            #[doc(hidden)]
            pub fn has_cheap_product(self) -> bool {
                match self.0 {
                    $($(#[$target])? Backend::$variant => <$vector>::CHEAP_PRODUCT,)*
                }
            }

            /// # Safety
            /// The conditions stated on the job's type hold.
            #[inline]
            pub(crate) unsafe fn dispatch<J: Job>(self, job: J) {
                // SAFETY: a `Kernel` is made only by `available`, for a backend that is present.
                unsafe {
                    match self.0 {
                        $($(#[$target])? Backend::$variant => <$vector>::enter(job),)*
                    }
                }
            }
        }
    };
}

backends! {
    #[cfg(target_arch = "x86_64")]
    Avx512Gfni, "avx512-gfni", Avx512<true>, has_avx512::get() && has_gfni::get();
    #[cfg(target_arch = "x86_64")]
    Avx2Gfni, "avx2-gfni", Avx2<true>, has_avx2::get() && has_gfni::get();
    #[cfg(target_arch = "x86_64")]
    Avx512, "avx512", Avx512<false>, has_avx512::get();
    #[cfg(target_arch = "x86_64")]
    Avx2, "avx2", Avx2<false>, has_avx2::get();
    #[cfg(target_arch = "x86_64")]
    Ssse3, "ssse3", Ssse3, has_ssse3::get();
    // A Neoverse core has one port for `eor3`, which its look-ups need too. Apple's cores have four.
    #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_vendor = "apple"))]
    NeonSha3, "neon-sha3", Neon<true>, has_sha3::get();
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    Neon, "neon", Neon<false>, true;
    #[cfg(all(target_arch = "aarch64", target_feature = "neon", not(target_vendor = "apple")))]
    NeonSha3, "neon-sha3", Neon<true>, has_sha3::get();
    #[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
    Simd128, "simd128", Simd128, true;
    // The npm package leaves it out, since it would be downloaded and never run.
    #[cfg(not(fecund_simd128_only))]
    Portable, "portable", Portable, true;
}

impl Kernel {
    /// The kernels that this CPU can run, fastest first. `portable` is always the last.
    pub fn available() -> impl Iterator<Item = Self> {
        Backend::ALL.iter().copied().filter(|backend| backend.is_present()).map(Self)
    }

    /// The fastest kernel that this CPU can run.
    pub fn best() -> Self {
        Self::available().next().expect("the last kernel needs nothing of the CPU")
    }

    /// The kernel of this [name](Self::name), if this CPU can run it.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::available().find(|kernel| kernel.name() == name)
    }
}

impl Default for Kernel {
    fn default() -> Self {
        Self::best()
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Kernel").field(&self.name()).finish()
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
