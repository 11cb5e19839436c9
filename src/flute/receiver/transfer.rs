//! The packets of one file, from the first until they make it whole.

use std::io::{Read, Seek, Write};
use std::ops::Range;

use super::Limits;
use super::assembly::{Assembly, Create};
use super::gauge::Gauge;
use super::session::Key;
use crate::engine::Engine;
use crate::error::{check_limit, check_range};
use crate::flute::Error;
use crate::flute::coding::Coding;
use crate::flute::entry::Entry;

/// What a packet that waits takes beyond its bytes.
const PACKET_OVERHEAD: u64 = 64;

/// What a transfer and its decoder take beyond their symbols.
const TRANSFER_OVERHEAD: u64 = 2048;

/// Packets wait for their FDT entry up to this many bytes, since only that can show them to belong
/// with another sender's.
const MOST_UNNAMED: u64 = 1 << 20;

/// Its times are the receiver's counts of datagrams.
pub(super) struct Transfer<F> {
    /// The files that feed it, which are one file in several sessions.
    pub(super) feeders: Vec<Key>,
    pub(super) assembly: Option<Assembly<F>>,
    /// The EXT_FTI that its packets have carried, and what it says.
    pub(super) fti: Option<(Vec<u8>, Coding)>,
    /// That of its latest packet.
    pub(super) codepoint: u8,
    /// Packets that came before it was started, each with its codepoint.
    early: Vec<(u8, Vec<u8>)>,
    early_bytes: u64,
    /// Whether a packet has shown that the file is not empty.
    pub(super) has_data: bool,
    pub(super) opened_at: u64,
    pub(super) active_at: u64,
    /// While it keeps its memory, because a carousel brings it again and again.
    pub(super) tenure: Range<u64>,
}

impl<F> Transfer<F> {
    pub(super) fn new(tenure: Range<u64>) -> Self {
        Self {
            feeders: Vec::new(),
            assembly: None,
            fti: None,
            codepoint: 0,
            early: Vec::new(),
            early_bytes: 0,
            has_data: false,
            opened_at: tenure.start,
            active_at: tenure.start,
            tenure,
        }
    }

    pub(super) fn memory(&self) -> u64 {
        TRANSFER_OVERHEAD + self.early_bytes + self.assembly.as_ref().map_or(0, Assembly::memory)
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
        if !is_due || self.assembly.is_some() {
            return None;
        }
        self.coding().cloned().or_else(|| entry?.coding(self.codepoint))
    }

    pub(super) fn take_early_packets(&mut self) -> Vec<(u8, Vec<u8>)> {
        self.early_bytes = 0;
        std::mem::take(&mut self.early)
    }
}

impl<F: Read + Write + Seek> Transfer<F> {
    pub(super) fn start(
        &mut self,
        engine: &Engine,
        limits: &Limits,
        coding: Coding,
        is_gauged: bool,
    ) -> Result<(), Error> {
        check_limit("file_bytes", coding.length(), limits.file_bytes)?;
        let gauge = is_gauged.then(|| Gauge::new(coding.clone(), self.fti.is_some()));
        let assembly = self.assembly.insert(Assembly::new(engine, coding, limits.buffered_bytes)?);
        assembly.gauge = gauge;
        Ok(())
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
