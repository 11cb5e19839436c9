//! Takes the MD5 of bytes on their way.

use std::io::{self, Read};

struct Hashing<W>(W, md5::Md5);

impl<W: io::Write> io::Write for Hashing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.0.write(bytes)?;
        md5::Digest::update(&mut self.1, &bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Copies `input` to `output`, and returns its length and its MD5.
pub(super) fn copy_hashed(input: impl Read, output: impl io::Write) -> io::Result<(u64, [u8; 16])> {
    let mut output = Hashing(output, md5::Md5::default());
    let length = io::copy(&mut io::BufReader::with_capacity(1 << 16, input), &mut output)?;
    Ok((length, md5::Digest::finalize(output.1).into()))
}
