//! Checks a file's contents against its entry.

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::Limits;
use super::assembly::{Assembly, Create};
use crate::error::check_limit;
use crate::flute::Error;
use crate::flute::entry::Entry;
use crate::flute::hashing::copy_hashed;
use crate::flute::location::Chunk;

/// Decompressed contents, at their start.
pub(super) struct Verified<F> {
    pub(super) file: F,
    pub(super) length: u64,
    pub(super) md5: [u8; 16],
}

/// Decompresses a complete object if need be.
pub(super) fn assembled<F: Read + Write + Seek>(
    assembly: Assembly<F>,
    entry: &Entry,
    limits: &Limits,
    create: &mut Create<F>,
) -> Result<Verified<F>, Error> {
    let length = assembly.coding.length();
    let (file, transferred_md5) = assembly.finish(create)?;
    let Some(compression) = entry.compression.clone()? else {
        return check(Verified { file, length, md5: transferred_md5 }, entry, None);
    };
    let mut plain = create()?;
    let most = entry.content_length().unwrap_or(u64::MAX).min(limits.decompressed_bytes);
    let (length, md5) = compression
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
    // Senders differ on whether the MD5 covers the bytes before or after compression.
    check(Verified { file: plain, length, md5 }, entry, Some(transferred_md5))
}

/// For contents that came from elsewhere, and are not compressed.
pub(super) fn plain<F: Read + Seek>(mut file: F, entry: &Entry) -> Result<Verified<F>, Error> {
    file.rewind()?;
    let (length, md5) = copy_hashed(&mut file, io::sink())?;
    file.rewind()?;
    check(Verified { file, length, md5 }, entry, None)
}

/// Cuts a chunk out of a copy of its whole file.
pub(super) fn chunk_of<F: Read + Write + Seek>(
    mut whole: F,
    chunk: &Chunk,
    entry: &Entry,
    create: &mut Create<F>,
) -> Result<Verified<F>, Error> {
    let length = entry.content_length().ok_or(Error::Mismatch { attribute: "Content-Length" })?;
    let mut part = create()?;
    whole.seek(SeekFrom::Start(chunk.offset))?;
    io::copy(&mut whole.take(length), &mut part)?;
    plain(part, entry)
}

fn check<F>(
    contents: Verified<F>,
    entry: &Entry,
    other_md5: Option<[u8; 16]>,
) -> Result<Verified<F>, Error> {
    if entry.content_length().is_some_and(|stated| stated != contents.length) {
        return Err(Error::Mismatch { attribute: "Content-Length" });
    }
    if entry.md5.is_some_and(|stated| stated != contents.md5 && Some(stated) != other_md5) {
        return Err(Error::Mismatch { attribute: "Content-MD5" });
    }
    Ok(contents)
}
