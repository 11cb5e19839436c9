//! One object, from its first packet to its verified contents.

use std::io::{self, Read, Seek, Write};
use std::ops::Range;

use super::Limits;
use super::assembly::{Assembly, Create};
use super::session::Key;
use crate::engine::Engine;
use crate::error::{check_limit, check_range};
use crate::flute::Error;
use crate::flute::coding::Coding;
use crate::flute::fdt::Entry;
use crate::flute::hashing::copy_hashed;

/// What a packet that waits takes beyond its bytes.
const PACKET_OVERHEAD: u64 = 64;

/// What an object and its decoder take beyond their symbols.
const OBJECT_OVERHEAD: u64 = 2048;

/// Packets wait for their FDT entry up to this many bytes, since only that can show them to belong
/// with another sender's.
const MOST_UNNAMED: u64 = 1 << 20;

pub(super) struct Object<F> {
    /// The sessions that feed it, each with its TOI there.
    pub(super) keys: Vec<Key>,
    pub(super) assembly: Option<Assembly<F>>,
    /// The EXT_FTI that its packets have carried, and what it says.
    pub(super) fti: Option<(Vec<u8>, Coding)>,
    /// Packets that came before it was started, each with its codepoint.
    early: Vec<(u8, Vec<u8>)>,
    early_bytes: u64,
    /// The receiver's count of datagrams when the last one came for this object.
    pub(super) active_at: u64,
    /// The counts during which it keeps its memory, because a carousel brings it again and again.
    pub(super) tenure: Range<u64>,
}

impl<F: Read + Write + Seek> Object<F> {
    pub(super) fn new(tenure: Range<u64>) -> Self {
        let (keys, assembly, fti, early) = Default::default();
        Self { keys, assembly, fti, early, early_bytes: 0, active_at: tenure.start, tenure }
    }

    pub(super) fn memory(&self) -> u64 {
        OBJECT_OVERHEAD + self.early_bytes + self.assembly.as_ref().map_or(0, Assembly::memory)
    }

    pub(super) fn coding(&self) -> Option<&Coding> {
        let started = self.assembly.as_ref().map(|assembly| &assembly.coding);
        started.or(self.fti.as_ref().map(|(_, coding)| coding))
    }

    /// The coding to start with, if it is time to start. The packets' OTI goes before the FDT's
    /// (RFC 6726 section 5).
    pub(super) fn coding_to_start(&self, entry: Option<&Entry>, limits: &Limits) -> Option<Coding> {
        let is_due =
            entry.is_some() || self.early_bytes > MOST_UNNAMED.min(limits.buffered_bytes / 4);
        let coding = self.coding().or_else(|| entry?.coding.as_ref());
        coding.filter(|_| is_due && self.assembly.is_none()).cloned()
    }

    pub(super) fn start(
        &mut self,
        engine: &Engine,
        limits: &Limits,
        coding: Coding,
    ) -> Result<(), Error> {
        check_limit("file_bytes", coding.length(), limits.file_bytes)?;
        self.assembly = Some(Assembly::new(engine, coding, limits.buffered_bytes)?);
        Ok(())
    }

    pub(super) fn take_early_packets(&mut self) -> Vec<(u8, Vec<u8>)> {
        self.early_bytes = 0;
        std::mem::take(&mut self.early)
    }

    pub(super) fn push(
        &mut self,
        codepoint: u8,
        packet: &[u8],
        limits: &Limits,
        create: &mut Create<F>,
    ) -> Result<(), Error> {
        let Some(assembly) = &mut self.assembly else {
            // They are in memory twice while they are fed to the decoder.
            let bytes = self.early_bytes + packet.len() as u64 + PACKET_OVERHEAD;
            check_limit("buffered_bytes", 2 * bytes, limits.buffered_bytes)?;
            self.early.push((codepoint, packet.to_vec()));
            self.early_bytes = bytes;
            return Ok(());
        };
        let id = assembly.coding.encoding_id();
        check_range("codepoint", codepoint, id, id)?;
        assembly.push(packet, create)
    }
}

/// Decompresses a complete object if need be, and checks it against its entry.
pub(super) fn verify<F: Read + Write + Seek>(
    assembly: Assembly<F>,
    entry: &Entry,
    limits: &Limits,
    create: &mut Create<F>,
) -> Result<F, Error> {
    let mut length = assembly.coding.length();
    let (mut file, transferred_md5) = assembly.finish(create)?;
    let mut md5 = transferred_md5;
    if let Some(compression) = entry.compression.clone()? {
        let (mut plain, most) =
            (create()?, entry.content_length.unwrap_or(u64::MAX).min(limits.decompressed_bytes));
        (length, md5) = compression
            .expand(file, most)
            .and_then(|expanded| copy_hashed(expanded, &mut plain))
            .map_err(|error| match error.kind() {
                io::ErrorKind::InvalidInput
                | io::ErrorKind::InvalidData
                | io::ErrorKind::UnexpectedEof => Error::Mismatch { attribute: "Content-Encoding" },
                _ => error.into(),
            })?;
        check_limit("decompressed_bytes", length, limits.decompressed_bytes)?;
        plain.flush()?;
        plain.rewind()?;
        file = plain;
    }
    if entry.content_length.is_some_and(|declared| declared != length) {
        return Err(Error::Mismatch { attribute: "Content-Length" });
    }
    // Senders differ on whether it covers the bytes before or after compression.
    if entry.md5.is_some_and(|declared| declared != md5 && declared != transferred_md5) {
        return Err(Error::Mismatch { attribute: "Content-MD5" });
    }
    Ok(file)
}
