//! Tells a file's own records from those of a packet file that is its data.
//!
//! Damage to a record lays bare any records that lie whole in its packet. They give themselves away
//! by their size: they come in a short run beside damage, and that run would fit into the packet of
//! another record. A record is always larger than its own packet, so a file's own never fit.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;

use foldhash::HashSet;

use super::reader::Reader;
use super::record::{MAX_PACKET_SIZE, Record};

/// How many bytes of records wait, at most, for one that would enclose them.
const MOST_HELD: usize = 32 << 20;

/// A cut from one packet into a later one joins what both had.
const PACKETS_IN_A_RUN: usize = 2;

struct Held {
    range: Range<usize>,
    follows_damage: bool,
}

pub(super) struct Sieve<R> {
    reader: Reader<R>,
    /// The largest packet among the file's own records of late, once some were found.
    width: Option<usize>,
    /// The segment of the last of them.
    segment: Vec<u8>,
    bytes: Vec<u8>,
    held: VecDeque<Held>,
    /// An error that came after the records that are held.
    fault: Option<io::Error>,
    /// Intact records that were passed over as data.
    pub(super) enclosed: u64,
}

impl<R: Read> Sieve<R> {
    pub(super) fn new(input: R) -> Self {
        let (width, segment, bytes, held, fault, enclosed) = Default::default();
        Self { reader: Reader::new(input), width, segment, bytes, held, fault, enclosed }
    }

    /// Bytes that were in no intact record.
    pub(super) fn skipped(&self) -> u64 {
        self.reader.skipped
    }

    #[inline]
    pub(super) fn next(&mut self) -> io::Result<Option<Record<'_>>> {
        loop {
            if let Some(Held { range, .. }) = self.held.pop_front() {
                return Ok(Some(Record(&self.bytes[range])));
            }
            self.fault.take().map_or(Ok(()), Err)?;
            let skipped = self.reader.skipped;
            if !self.reader.advance()? {
                return Ok(None);
            } else if self.is_too_large_for_data() {
                let record = self.reader.record();
                self.width = self.width.max(Some(record.packet_size()));
                record.segment_key().clone_into(&mut self.segment);
                return Ok(Some(record));
            }
            let ends_in_damage = self.gather(skipped);
            self.drop_enclosed(ends_in_damage);
        }
    }

    fn is_too_large_for_data(&self) -> bool {
        self.width.is_some_and(|width| self.reader.record().bytes().len() > width)
    }

    /// Holds records until one is surely the file's own. `skipped` is the count from before the
    /// first. Returns whether damage follows the last.
    #[cold]
    fn gather(&mut self, mut skipped: u64) -> bool {
        let longest_run = PACKETS_IN_A_RUN * self.width.unwrap_or(MAX_PACKET_SIZE);
        let mut run = 0;
        self.bytes = Vec::new();
        loop {
            let record = self.reader.record().bytes();
            let start = self.bytes.len();
            let follows_damage = self.reader.skipped > skipped;
            self.bytes.extend_from_slice(record);
            self.held.push_back(Held { range: start..self.bytes.len(), follows_damage });
            run = record.len() + if follows_damage { 0 } else { run };
            if run > longest_run || self.bytes.len() > MOST_HELD || self.is_too_large_for_data() {
                return false;
            }
            skipped = self.reader.skipped;
            match self.reader.advance() {
                Ok(true) => {}
                Ok(false) => return self.reader.skipped > skipped,
                Err(error) => {
                    self.fault = Some(error);
                    return true;
                }
            }
        }
    }

    /// Keeps the held records of every segment that shows itself in some way that data could not.
    #[cold]
    fn drop_enclosed(&mut self, ends_in_damage: bool) {
        let record = |held: &Held| Record(&self.bytes[held.range.clone()]);
        let held = &*self.held.make_contiguous();
        let known = self.width.or(self.reader.damaged_first_packet).unwrap_or(0);
        let width = held.iter().map(|held| record(held).packet_size()).fold(known, usize::max);
        let fits = |held: &Held| held.range.len() <= width;

        let mut own = HashSet::default();
        let mut end = 0;
        own.extend(self.width.map(|_| &self.segment[..]));
        for run in held.chunk_by(|one, next| fits(one) && fits(next) && !next.follows_damage) {
            end += run.len();
            let touches_damage = run[0].follows_damage
                || held.get(end).map_or(ends_in_damage, |next| next.follows_damage);
            let bytes = run[run.len() - 1].range.end - run[0].range.start;
            if !(fits(&run[0]) && touches_damage && bytes <= PACKETS_IN_A_RUN * width) {
                own.extend(run.iter().map(|held| record(held).segment_key()));
            }
        }
        let count = held.len();
        self.held.retain(|held| own.contains(record(held).segment_key()));
        self.enclosed += (count - self.held.len()) as u64;
        if let Some(last) = self.held.back() {
            self.segment = record(last).segment_key().to_vec();
            self.width = self.held.iter().map(|held| record(held).packet_size()).max();
        }
    }
}
