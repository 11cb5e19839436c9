//! One file of a sender, and the version of it that the FDT describes.

use std::io::{self, Read, SeekFrom};

use flate2::write::GzEncoder;

use super::numbers::Issued;
use super::source::{Input, Reader, Spool};
use super::{Sent, choices};
use crate::engine::Engine;
use crate::error::{Result, check_length};
use crate::flute::coding::Coding;
use crate::flute::hashing::copy_hashed;
use crate::flute::{Error, Profile, entry};
use crate::object::OtiBuilder;
use crate::schemes::objects::Attribute;

/// What a file held when it was read through.
#[derive(Clone, Copy, Default)]
pub(super) struct Contents {
    length: u64,
    md5: [u8; 16],
    /// The bytes that are sent, and whether they are compressed.
    sent_length: u64,
    pub(super) is_gzip: bool,
    /// Where they begin in the sender's spool, if they are there.
    pub(super) spooled_at: Option<u64>,
}

impl Contents {
    pub(super) fn of(input: &mut dyn Reader) -> Result<Self, Error> {
        let length = input.seek(SeekFrom::End(0))?;
        input.rewind()?;
        let (read, md5) = copy_hashed(input.take(length), io::sink())?;
        check_length("file", read as usize, length as usize)?;
        Ok(Self { length, md5, sent_length: length, ..Self::default() })
    }

    /// Compresses `input` into `spool` from `start` on.
    pub(super) fn compressed(
        input: impl Read,
        spool: &mut dyn Spool,
        start: u64,
    ) -> io::Result<Self> {
        spool.seek(SeekFrom::Start(start))?;
        let mut compressor = GzEncoder::new(spool, flate2::Compression::default());
        let (length, md5) = copy_hashed(input, &mut compressor)?;
        let sent_length = compressor.finish()?.stream_position()? - start;
        Ok(Self { length, md5, sent_length, is_gzip: true, spooled_at: Some(start) })
    }

    /// Where the spool is free again.
    pub(super) fn spooled_end(&self) -> Option<u64> {
        self.spooled_at.map(|start| start + self.sent_length)
    }

    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        (self.length, self.md5) == (other.length, other.md5)
    }

    pub(super) fn coding(
        &self,
        engine: &Engine,
        choices: &OtiBuilder,
        has_fec: bool,
        profile: Profile,
    ) -> Result<Coding> {
        let coding = choices::coding(choices, self.sent_length, has_fec, profile)?;
        coding
            .oti()
            .iter()
            .flat_map(|oti| oti.kinds())
            .try_for_each(|(params, _)| engine.admit(params))?;
        Ok(coding)
    }
}

/// A file's entry in the FDT.
#[derive(Clone)]
pub(super) struct Description {
    pub(super) location: String,
    pub(super) content_type: Option<String>,
    pub(super) contents: Contents,
    pub(super) coding: Coding,
    /// By the run's own count.
    pub(super) toi: u32,
    /// The TOI of the file's first version, if this is a later one.
    pub(super) replaces: Option<u32>,
    /// The ID of the instance that has this entry alone, once that has been sent.
    pub(super) instance: Option<Issued>,
}

impl Description {
    /// `shift` is what its TOI is ahead by on the wire.
    pub(super) fn to_sent(&self, shift: u32) -> Sent {
        Sent {
            location: self.location.clone(),
            toi: self.toi + shift,
            length: self.contents.length,
        }
    }

    /// The attributes of which the default TSI is a hash, so their order must not change.
    pub(super) fn identity(&self) -> Result<Vec<Attribute>> {
        let mut attributes = vec![
            ("TOI", self.toi.to_string()),
            ("Content-Location", self.location.clone()),
            ("Content-Length", self.contents.length.to_string()),
            ("Content-MD5", entry::md5_to_text(self.contents.md5)),
        ];
        attributes.extend(self.coding.to_attributes()?);
        attributes.extend(self.contents.is_gzip.then(|| ("Content-Encoding", "gzip".into())));
        Ok(attributes)
    }
}

pub(super) struct File<'a> {
    pub(super) input: Box<dyn Input + 'a>,
    pub(super) choices: OtiBuilder,
    pub(super) description: Description,
    /// The input's revision when it was described.
    pub(super) revision: u64,
    /// How often this version has been sent whole.
    pub(super) rounds: u64,
    /// Whether the last try to send it failed.
    pub(super) is_failing: bool,
}

impl File<'_> {
    /// Whether it is no longer what was described. One that has been removed was read to its end
    /// all the same.
    pub(super) fn has_changed(&mut self) -> bool {
        self.input.current_revision().is_ok_and(|revision| revision != self.revision)
    }
}
