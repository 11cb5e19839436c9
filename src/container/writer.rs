//! Gathers records into writes, and counts them.

use std::io::Write;

use super::record::{self, MAX_RECORD_SIZE};
use super::{Error, Summary};
use crate::object::Packet;

/// The bytes of one write, few enough to be still in cache after their checksums.
const CHUNK: usize = 1 << 18;

pub(super) struct Writer<W> {
    output: W,
    buffer: Vec<u8>,
    filled: usize,
    pub(super) summary: Summary,
}

impl<W: Write> Writer<W> {
    pub(super) fn new(output: W) -> Self {
        let buffer = vec![0; CHUNK + MAX_RECORD_SIZE];
        Self { output, buffer, filled: 0, summary: Summary::default() }
    }

    pub(super) fn write(
        &mut self,
        description: &[u8],
        packet: Option<Packet<'_>>,
    ) -> Result<(), Error> {
        self.filled += record::write(description, packet, &mut self.buffer[self.filled..])?;
        match packet {
            Some(packet) if !packet.is_source() => self.summary.repair_packets += 1,
            _ => self.summary.source_packets += 1,
        }
        if self.filled >= CHUNK { self.flush() } else { Ok(()) }
    }

    pub(super) fn flush(&mut self) -> Result<(), Error> {
        let filled = std::mem::take(&mut self.filled);
        self.summary.file_bytes += filled as u64;
        self.output
            .write_all(&self.buffer[..filled])
            .and_then(|()| self.output.flush())
            .map_err(Error::Write)
    }
}
