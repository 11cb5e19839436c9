//! The bounds on a receiver.

/// What senders can make a receiver spend, beyond the engine's own [limits](crate::Limits).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes in an FDT instance, compressed or not. Default: 1 MiB.
    pub fdt_bytes: u64,
    /// Objects under way. The one idle longest makes room. Default: no limit but memory.
    ///
    /// An object has a file from its first whole block on, or without a code from its first packet.
    pub open_objects: u64,
    /// Bytes of symbols in memory, over all objects. Default: 160 MiB.
    pub buffered_bytes: u64,
    /// Bytes in a file as it is sent. Default: 64 GiB.
    pub file_bytes: u64,
    /// Bytes in a compressed file once it is expanded. Default: 1 GiB.
    pub decompressed_bytes: u64,
    /// Bytes for the sessions and the FDT entries of missing files, and as many again for what it
    /// remembers of the others. Past it, a missing file loses its name. Default: 64 MiB.
    pub catalogue_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            fdt_bytes: 1 << 20,
            open_objects: u64::MAX,
            buffered_bytes: 160 << 20,
            file_bytes: 64 << 30,
            decompressed_bytes: 1 << 30,
            catalogue_bytes: 64 << 20,
        }
    }
}
