//! The `.fec` packet file.
//!
//! A file is a plain sequence of records, each with a checksum and all that is needed to decode
//! it, so no part of the file is vital. The data is cut into segments of about 32 MiB, each an
//! object of its own, so files and pipes of any length stream through in bounded memory.
//! `docs/file-format.md` specifies the format. If the engine has threads, up to two more hash
//! and write while those code.
//!
//! ```
//! use fecund::{Engine, Oti, Scheme, container};
//!
//! let (engine, data) = (Engine::new(), vec![7; 100_000]);
//! let mut file = Vec::new();
//! container::Encoder::new(&engine, Oti::builder(Scheme::RaptorQ, 0)).encode(&data[..], &mut file)?;
//!
//! file[..5000].fill(0);
//! let mut rebuilt = Vec::new();
//! container::decode(&engine, [&file[..]], &mut rebuilt)?;
//! assert_eq!(rebuilt, data);
//! # Ok::<(), container::Error>(())
//! ```

mod census;
mod decode;
mod encode;
mod layout;
mod open_segments;
mod piece;
mod protection;
mod reader;
mod record;
mod report;
mod salvage;
mod sieve;
mod sink;
mod summary;
mod writer;

use std::io::{self, Read, Write};

pub use decode::{decode, inspect};
pub use encode::Encoder;
pub use report::{InputReport, Report, SegmentReport};
pub use salvage::{Salvage, salvage};
pub use summary::Summary;

use crate::analysis::Channel;

const USUAL_SEGMENT_SIZE: u64 = 32 << 20;

/// Three segments are under way at one time, but only two that are larger than this.
const LARGE_SEGMENT_SIZE: u64 = 2 * USUAL_SEGMENT_SIZE;

/// Why a packet file could not be written or rebuilt.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An input could not be read.
    #[error("reading failed")]
    #[non_exhaustive]
    Read {
        /// Which input, counted from 0.
        input: usize,
        /// Why.
        source: io::Error,
    },
    /// The output could not be written.
    #[error("writing failed")]
    Write(#[source] io::Error),
    /// The parameters are wrong, or past a limit.
    #[error(transparent)]
    Invalid(#[from] crate::error::Error),
    /// No input has a single intact packet.
    #[error("not a packet file: it has no intact packet")]
    NotPacketFile,
    /// The only intact packets are of a format version or a scheme that this version lacks.
    #[error("the packets were written by a later version of fecund")]
    LaterVersion,
    /// Symbols are lacking. The report says where.
    #[error("not enough symbols")]
    NotEnough(Box<Report>),
    /// A segment decoded to other bytes than were encoded.
    #[error(
        "segment {segment} does not match its BLAKE3 digest: a packet was forged, or damaged past its checksum"
    )]
    #[non_exhaustive]
    DigestMismatch {
        /// Its number.
        segment: u32,
    },
    /// The first input holds only later parts of one file, and the others hold another.
    #[error("the inputs are of different files, and the start of the first one's is missing")]
    DifferentFiles,
}

/// What [`lose`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Losses {
    /// The intact packets that it read.
    pub read: u64,
    /// Those of them that it left out.
    pub lost: u64,
}

/// Copies the intact packets of a packet file that `channel` lets through.
pub fn lose(
    input: impl Read + Send,
    output: impl Write + Send,
    channel: &mut Channel,
) -> Result<Losses, Error> {
    let mut reader = sieve::Sieve::new(input);
    let mut output = io::BufWriter::with_capacity(1 << 18, output);
    let (mut read, mut lost) = (0, 0);
    while let Some(record) = reader.next().map_err(|source| Error::Read { input: 0, source })? {
        read += 1;
        if channel.loses_next() {
            lost += 1;
        } else {
            output.write_all(record.bytes()).map_err(Error::Write)?;
        }
    }
    output.flush().map_err(Error::Write)?;
    if read == 0 { Err(Error::NotPacketFile) } else { Ok(Losses { read, lost }) }
}
