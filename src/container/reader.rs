//! Finds the intact records in a stream that may be damaged anywhere.

use std::io::{self, Read};
use std::ops::Range;

use super::record::{self, FRAME_SIZE, MAGIC, MAX_RECORD_SIZE, Record};

/// Small enough that what is read is still in cache when it is checked and copied.
const READ_SIZE: usize = 1 << 17;

/// Damage costs a checksum for each false start. A stream built of false starts may cost this
/// many times its length, after which each false start's whole claimed length is skipped.
const CHECKSUM_ALLOWANCE: u64 = 32;

pub(super) struct Reader<R> {
    input: R,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    has_ended: bool,
    /// Bytes that were in no intact record.
    pub(super) skipped: u64,
    checked_in_vain: u64,
    /// Where in the buffer the last record lies.
    record: Range<usize>,
    /// The size of the first record's packet, if the record is damaged and still tells.
    pub(super) damaged_first_packet: Option<usize>,
}

impl<R: Read> Reader<R> {
    pub(super) fn new(input: R) -> Self {
        Self {
            input,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            has_ended: false,
            skipped: 0,
            checked_in_vain: 0,
            record: 0..0,
            damaged_first_packet: None,
        }
    }

    /// The record that [`advance`](Self::advance) last found.
    #[inline]
    pub(super) fn record(&self) -> Record<'_> {
        Record(&self.buffer[self.record.clone()])
    }

    /// Finds the next intact record. Returns false at the end.
    pub(super) fn advance(&mut self) -> io::Result<bool> {
        while self.fill(FRAME_SIZE)? {
            let unread = &self.buffer[self.start..self.end];
            if !unread.starts_with(&MAGIC) {
                let magic = memchr::memmem::find(unread, &MAGIC);
                self.skip_damage(magic.unwrap_or(unread.len() + 1 - MAGIC.len()))?;
                continue;
            }
            let mut false_start = MAGIC.len();
            if let Some(size) = record::record_size(unread)
                && self.fill(size)?
            {
                let range = self.start..self.start + size;
                if record::has_right_checksum(&self.buffer[range.clone()]) {
                    self.start = range.end;
                    self.record = range;
                    return Ok(true);
                }
                self.checked_in_vain += size as u64;
                if self.checked_in_vain
                    > CHECKSUM_ALLOWANCE * (self.skipped + MAX_RECORD_SIZE as u64)
                {
                    false_start = size;
                }
            }
            self.skip_damage(false_start)?;
        }
        self.skip(self.end - self.start);
        Ok(false)
    }

    fn skip_damage(&mut self, bytes: usize) -> io::Result<()> {
        if self.skipped == 0 && self.record.is_empty() {
            self.fill(MAX_RECORD_SIZE + MAGIC.len())?;
            self.damaged_first_packet =
                record::packet_size_despite_damage(&self.buffer[self.start..self.end]);
        }
        self.skip(bytes);
        Ok(())
    }

    fn skip(&mut self, bytes: usize) {
        self.start += bytes;
        self.skipped += bytes as u64;
    }

    /// Returns whether `wanted` unread bytes could be had.
    #[inline]
    fn fill(&mut self, wanted: usize) -> io::Result<bool> {
        while self.end - self.start < wanted && !self.has_ended {
            // Moving no more than was consumed keeps the moves linear in the stream's length.
            if self.start >= self.end - self.start {
                self.buffer.copy_within(self.start..self.end, 0);
                (self.start, self.end) = (0, self.end - self.start);
            }
            if self.buffer.len() < self.end + READ_SIZE {
                self.buffer.resize(self.end + READ_SIZE, 0);
            }
            match self.input.read(&mut self.buffer[self.end..self.end + READ_SIZE]) {
                Ok(0) => self.has_ended = true,
                Ok(read) => self.end += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(self.end - self.start >= wanted)
    }
}
