//! Names a backend of `fecund-kernels`, whose own interface is no part of this crate's.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::schemes::is_spelling_of;

/// A set of vector routines that this CPU can run. The default is the fastest.
///
/// ```
/// use fecund::{Engine, Kernel};
///
/// let engine = Engine::new().with_kernel(Kernel::from_name("portable").unwrap());
/// assert_eq!(Kernel::available().last(), Some(engine.kernel()));
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Kernel(pub(crate) fecund_kernels::Kernel);

impl Kernel {
    /// The kernels that this CPU can run, fastest first. `portable` is always the last.
    pub fn available() -> impl Iterator<Item = Self> {
        fecund_kernels::Kernel::available().map(Self)
    }

    /// The fastest kernel that this CPU can run.
    pub fn best() -> Self {
        Self::default()
    }

    /// The kernel of this [name](Self::name), if this CPU can run it. The letter case does not
    /// matter, and `_` may stand for `-`.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::available().find(|kernel| is_spelling_of(kernel.name(), name))
    }

    /// One of `avx512-gfni`, `avx2-gfni`, `avx512`, `avx2`, `ssse3`, `neon-sha3`, `neon`,
    /// `simd128` and `portable`.
    pub fn name(self) -> &'static str {
        self.0.name()
    }
}

impl AsRef<str> for Kernel {
    fn as_ref(&self) -> &str {
        self.name()
    }
}

impl FromStr for Kernel {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::from_name(name).ok_or_else(|| {
            let names = Vec::from_iter(Self::available().map(Self::name)).join(", ");
            Error::invalid(
                "kernel",
                format!("{name:?} is not available on this CPU, which has {names}"),
            )
        })
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
