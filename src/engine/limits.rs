//! Caps on what parameters and packets from strangers can cost.

use crate::error::{Error, Result, check_limit};

/// Caps on memory and work, checked before either is spent.
///
/// Going past one gives [`Error::Limit`](crate::Error::Limit) with the field's name.
///
/// ```
/// let mut limits = fecund::Limits::default();
/// limits.block_bytes = 16 << 20;
/// let engine = fecund::Engine::new().with_limits(limits);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes of source data in one block. Default: 1 GiB.
    pub block_bytes: u64,
    /// Bytes of symbols that one decoder holds, over all its blocks. Default: 4 GiB.
    pub memory: u64,
    /// Bytes of symbols that one encoder holds, over all its blocks: the repair that it has
    /// computed, and the blocks that it has loaded or prepared. The caller's data does not count.
    ///
    /// The default, `None`, sets no cap on that sum. It refuses only a single request for more
    /// than 4 GiB of repair, or for more than `memory` if that is higher.
    pub encoder_memory: Option<u64>,
    /// Non-zero entries in a code's matrix. Default: 2^24.
    pub matrix_entries: u64,
    /// Unfinished blocks in one object decoder. Default: 65,536.
    pub open_blocks: u64,
    /// Solver steps for one block, over all its attempts. A step takes about a nanosecond.
    /// Default: 2^33.
    pub solver_work: u64,
}

impl Limits {
    /// No caps, for parameters that the caller chose itself.
    pub const NONE: Self = Self {
        block_bytes: u64::MAX,
        memory: u64::MAX,
        encoder_memory: Some(u64::MAX),
        matrix_entries: u64::MAX,
        open_blocks: u64::MAX,
        solver_work: u64::MAX,
    };

    /// Sets a limit by the name of its field, as a configuration file or another language gives it.
    ///
    /// ```
    /// let mut limits = fecund::Limits::default();
    /// limits.set("memory", 64 << 20)?;
    /// assert_eq!(limits.memory, 64 << 20);
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn set(&mut self, name: &str, value: u64) -> Result<()> {
        match name {
            "block_bytes" => self.block_bytes = value,
            "memory" => self.memory = value,
            "encoder_memory" => self.encoder_memory = Some(value),
            "matrix_entries" => self.matrix_entries = value,
            "open_blocks" => self.open_blocks = value,
            "solver_work" => self.solver_work = value,
            _ => return Err(Error::invalid("limit", format!("{name:?} is unknown"))),
        }
        Ok(())
    }

    /// Checks the size of one buffer of repair that an encoder is about to allocate.
    pub(crate) fn check_encoder_request(&self, bytes: u64) -> Result<()> {
        let (name, allowed) = match self.encoder_memory {
            Some(allowed) => ("encoder_memory", allowed),
            None => ("memory", self.memory.max(Self::default().memory)),
        };
        check_limit(name, bytes, allowed.min(isize::MAX as u64))
    }

    /// Checks all that an encoder is about to hold.
    pub(crate) fn check_encoder_total(&self, bytes: u64) -> Result<()> {
        check_limit("encoder_memory", bytes, self.encoder_memory.unwrap_or(u64::MAX))
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            block_bytes: 1 << 30,
            memory: 4 << 30,
            encoder_memory: None,
            matrix_entries: 1 << 24,
            open_blocks: 1 << 16,
            solver_work: 1 << 33,
        }
    }
}
