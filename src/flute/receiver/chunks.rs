//! Joins the [chunks](Chunk) of low-latency streams into their files.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use super::assembly::Create;
use super::file::Listing;
use super::session::{Key, Origin};
use super::verify::Verified;
use super::versions::Version;
use crate::error::check_limit;
use crate::flute::Error;
use crate::flute::hashing::copy_hashed;
use crate::flute::location::Chunk;

/// Files under way at one time. The one that has waited longest makes room, and stays missing.
const MOST_OPEN: usize = 1024;

/// Far more than a segment has frames.
const MOST_CHUNKS: u64 = 4096;

struct Held {
    end: u64,
    version: Version,
}

/// A file of which some chunks are there.
pub(super) struct Joint<F> {
    /// Those of its latest chunk, but with the whole file's location and no length or MD5.
    pub(super) key: Key,
    pub(super) listing: Listing,
    pub(super) file: F,
    /// By their offsets.
    chunks: BTreeMap<u64, Held>,
    /// Known from the last chunk.
    pub(super) length: Option<u64>,
    pub(super) written: u64,
    /// Whether every chunk had an MD5.
    pub(super) has_md5: bool,
}

impl<F> Joint<F> {
    /// Whether a chunk is of the same version of the file. Chunks are described in the order of
    /// their offsets and with no restart between them, and never overlap.
    fn fits(&self, bytes: &Range<u64>, is_last: bool, version: Version) -> bool {
        let before = self.chunks.range(..=bytes.start).next_back();
        let after = self.chunks.range(bytes.start..).next();
        let follows =
            |held: &Held| held.end <= bytes.start && held.version.birth() < version.birth();
        version.first_epoch() == self.listing.version.first_epoch()
            && before.is_none_or(|(_, held)| follows(held))
            && after.is_none_or(|(&start, held)| {
                !is_last && bytes.end <= start && version.birth() < held.version.birth()
            })
            && self.length.is_none_or(|length| bytes.end <= length)
    }

    /// Up to its length, or while that is not known, up to the end of the furthest chunk.
    pub(super) fn missing_ranges(&self) -> Vec<Range<u64>> {
        let mut missing = Vec::new();
        let mut end = 0;
        for (&start, held) in &self.chunks {
            missing.extend((end < start).then_some(end..start));
            end = held.end;
        }
        missing
    }
}

pub(super) struct Chunks<F> {
    /// By the session and the location of the whole file.
    open: BTreeMap<(Origin, String), Joint<F>>,
    pub(super) forgotten_files: u64,
}

impl<F> Chunks<F> {
    pub(super) fn new() -> Self {
        Self { open: BTreeMap::new(), forgotten_files: 0 }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Joint<F>> {
        self.open.values()
    }

    pub(super) fn get(&self, origin: Origin, location: &str) -> Option<&Joint<F>> {
        self.open.get(&(origin, location.into()))
    }

    pub(super) fn remove(&mut self, origin: Origin, location: &str) -> Option<Joint<F>> {
        self.open.remove(&(origin, location.into()))
    }
}

impl<F: Read + Write + Seek> Chunks<F> {
    /// Returns the whole file, at its start, if this chunk completes it.
    pub(super) fn add(
        &mut self,
        (key, listing): (Key, &Listing),
        chunk: Chunk,
        mut contents: Verified<F>,
        longest_file: u64,
        create: &mut Create<F>,
    ) -> Result<Option<Joint<F>>, Error> {
        let bytes = chunk.offset..chunk.offset.saturating_add(contents.length);
        check_limit("file_bytes", bytes.end, longest_file)?;
        if bytes.is_empty() && !chunk.is_last {
            return Ok(None);
        }
        let name = (key.0, chunk.whole);
        if let Some(joint) = self.open.get(&name) {
            check_limit("chunks of a file", joint.chunks.len() as u64 + 1, MOST_CHUNKS)?;
            if !joint.fits(&bytes, chunk.is_last, listing.version) {
                // The older of the two versions gives way.
                if listing.version.birth() < joint.listing.version.birth() {
                    return Ok(None);
                }
                self.open.remove(&name);
            }
        }
        let mut whole = listing.clone();
        whole.entry = listing.entry.of_whole_file(&name.1);
        if !self.open.contains_key(&name) {
            self.make_room();
            let joint = Joint {
                key,
                listing: whole.clone(),
                file: create()?,
                chunks: BTreeMap::new(),
                length: None,
                written: 0,
                has_md5: true,
            };
            self.open.insert(name.clone(), joint);
        }
        let Some(joint) = self.open.get_mut(&name) else { return Ok(None) };
        joint.file.seek(SeekFrom::Start(bytes.start))?;
        io::copy(&mut contents.file, &mut joint.file)?;
        joint.chunks.insert(bytes.start, Held { end: bytes.end, version: listing.version });
        joint.written += contents.length;
        joint.has_md5 &= listing.entry.md5.is_some();
        joint.length = joint.length.or(chunk.is_last.then_some(bytes.end));
        let fed_at = joint.listing.fed_at.max(listing.fed_at);
        if listing.version.birth() > joint.listing.version.birth() {
            joint.key = key;
            joint.listing = whole;
        }
        joint.listing.fed_at = fed_at;
        if joint.length != Some(joint.written) {
            return Ok(None);
        }
        joint.file.flush()?;
        joint.file.rewind()?;
        Ok(self.open.remove(&name))
    }

    /// Gives up a file's chunks for a copy of all of it, if that agrees with them.
    pub(super) fn replace(
        &mut self,
        origin: Origin,
        location: &str,
        mut copy: Verified<F>,
    ) -> Result<Verified<F>, Error> {
        let Some(joint) = self.open.get_mut(&(origin, location.into())) else { return Ok(copy) };
        // Without the last chunk, a copy that ends with those at hand may itself be unfinished.
        let known_end = joint.chunks.values().next_back().map_or(0, |held| held.end);
        if joint.length.map_or(copy.length <= known_end, |length| length != copy.length) {
            return Err(Error::Mismatch { attribute: "Content-Length" });
        }
        for (&start, held) in &joint.chunks {
            let hash = |file: &mut F| {
                file.seek(SeekFrom::Start(start))?;
                copy_hashed(file.take(held.end - start), io::sink())
            };
            if hash(&mut joint.file)? != hash(&mut copy.file)? {
                return Err(Error::Mismatch { attribute: "chunks" });
            }
        }
        copy.file.rewind()?;
        self.remove(origin, location);
        Ok(copy)
    }

    fn make_room(&mut self) {
        if self.open.len() < MOST_OPEN {
            return;
        }
        let stalest = self.open.iter().min_by_key(|(_, joint)| joint.listing.active_at);
        if let Some(name) = stalest.map(|(name, _)| name.clone()) {
            self.open.remove(&name);
            self.forgotten_files += 1;
        }
    }
}
