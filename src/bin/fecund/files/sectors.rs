//! Reads on past the sectors that a disk cannot read.

use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

const SECTOR: u64 = 4096;

/// Gives zeros in place of each sector that fails, and counts their bytes.
pub(super) struct Patched<R> {
    input: R,
    position: u64,
    length: u64,
    /// Up to here it reads one sector at a time, since a longer read has failed.
    careful_until: u64,
    unreadable: Arc<AtomicU64>,
}

impl<R: Read + Seek> Patched<R> {
    pub(super) fn new(mut input: R, unreadable: Arc<AtomicU64>) -> io::Result<Self> {
        let position = input.stream_position()?;
        // Unlike a file's metadata, this also tells the length of a disk.
        let length = input.seek(SeekFrom::End(0)).unwrap_or(0);
        input.seek(SeekFrom::Start(position))?;
        Ok(Self { input, position, length, careful_until: 0, unreadable })
    }

    fn read_or_patch(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_damage = |error: &io::Error| error.kind() != ErrorKind::Interrupted;
        if self.position >= self.careful_until.min(self.length) {
            match self.input.read(buffer) {
                Err(error) if is_damage(&error) && self.position < self.length => {
                    self.careful_until = self.position + buffer.len() as u64;
                    self.input.seek(SeekFrom::Start(self.position))?;
                }
                // The end of a file may lie within a bad sector.
                Err(error) if is_damage(&error) && self.length > 0 => return Ok(0),
                outcome => return outcome,
            }
        }
        let end = (self.position + 1).next_multiple_of(SECTOR).min(self.length);
        let len = buffer.len().min((end - self.position) as usize);
        match self.input.read(&mut buffer[..len]) {
            Err(error) if is_damage(&error) => {
                self.input.seek(SeekFrom::Start(self.position + len as u64))?;
                self.unreadable.fetch_add(len as u64, Ordering::Relaxed);
                buffer[..len].fill(0);
                Ok(len)
            }
            outcome => outcome,
        }
    }
}

impl<R: Read + Seek> Read for Patched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_or_patch(buffer).inspect(|&len| self.position += len as u64)
    }
}
