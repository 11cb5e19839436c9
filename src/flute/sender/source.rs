//! Where a sender gets a file's bytes.

use std::io::{self, Read, Seek, Write};

/// A file that is opened only while it is read, and that may change between one time and the next.
pub trait Source: Send {
    /// What [`open`](Self::open) gives.
    type Reader: Read + Seek;

    /// The contents as they are now.
    fn open(&mut self) -> io::Result<Self::Reader>;

    /// A number that is different whenever the contents are, such as a hash of the file's length
    /// and its time of modification. By default they never change.
    fn revision(&mut self) -> io::Result<u64> {
        Ok(0)
    }

    /// The media type, for the Content-Type attribute.
    fn content_type(&self) -> Option<&str> {
        None
    }
}

pub(super) trait Reader: Read + Seek {}

impl<T: Read + Seek> Reader for T {}

pub(super) trait Spool: Reader + Write + Send {}

impl<T: Read + Write + Seek + Send> Spool for T {}

/// A [`Source`] of any type, or a stream that stays open.
pub(super) trait Input: Send {
    fn reader(&mut self) -> io::Result<Box<dyn Reader + '_>>;

    fn current_revision(&mut self) -> io::Result<u64> {
        Ok(0)
    }

    fn media_type(&self) -> Option<&str> {
        None
    }
}

impl<S: Source> Input for S {
    fn reader(&mut self) -> io::Result<Box<dyn Reader + '_>> {
        Ok(Box::new(self.open()?))
    }

    fn current_revision(&mut self) -> io::Result<u64> {
        self.revision()
    }

    fn media_type(&self) -> Option<&str> {
        self.content_type()
    }
}

pub(super) struct OpenStream<R>(pub(super) R);

impl<R: Read + Seek + Send> Input for OpenStream<R> {
    fn reader(&mut self) -> io::Result<Box<dyn Reader + '_>> {
        Ok(Box::new(&mut self.0))
    }
}
