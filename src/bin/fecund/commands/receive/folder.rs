//! The directory into which files are received.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek};
use std::path::{Path, PathBuf};

use super::Arguments;
use super::digests::Digests;
use super::keeper::{Digest, Folder, Placed};
use super::parts::{Part, Parts};
use crate::files::{self, HIDDEN_PREFIX};

pub(super) struct Directory {
    directory: PathBuf,
    force: bool,
    sync: bool,
    parts: Parts,
    pub(super) digests: Digests,
}

impl Directory {
    pub(super) fn new(arguments: &Arguments, parts: Parts) -> Self {
        let Arguments { force, sync, .. } = *arguments;
        Self { directory: arguments.dir.clone(), force, sync, parts, digests: Digests::new() }
    }

    /// The file at `target`, if it has the same bytes as `part`.
    fn identical_to(part: &mut Part, target: &Path) -> io::Result<Option<File>> {
        let length = part.len()?;
        let is_alike = |metadata: fs::Metadata| metadata.is_file() && metadata.len() == length;
        let present = fs::symlink_metadata(target).is_ok_and(is_alike).then(|| File::open(target));
        let Some(Ok(mut present)) = present else { return Ok(None) };
        part.rewind()?;
        Ok(have_same_bytes(part, &mut present)?.then_some(present))
    }
}

impl Folder for Directory {
    type File = Part;

    /// A symbolic link among the directories could lead anywhere.
    fn prepare(&mut self, path: &Path) -> io::Result<()> {
        if path.to_str().is_some_and(|path| path.starts_with(HIDDEN_PREFIX)) {
            return Err(io::Error::other("such a name is kept for temporary files"));
        }
        let mut parent = self.directory.clone();
        for name in path.parent().into_iter().flatten() {
            parent.push(name);
            match fs::symlink_metadata(&parent) {
                Ok(metadata) if metadata.is_dir() => {}
                Ok(_) => {
                    return Err(io::Error::other(format!(
                        "{} is not a plain directory",
                        files::name(&parent)
                    )));
                }
                Err(_) if self.sync => {
                    fs::create_dir(&parent).and_then(|()| files::sync_name(&parent))?
                }
                Err(_) => fs::create_dir(&parent)?,
            }
        }
        Ok(())
    }

    fn has(&self, path: &Path) -> bool {
        self.directory.join(path).exists()
    }

    fn place(&mut self, mut part: Part, path: &Path) -> io::Result<Placed> {
        let target = self.directory.join(path);
        // With --force it is written all the same, so that whoever watches the directory sees it.
        let present = if self.force { None } else { Self::identical_to(&mut part, &target)? };
        if self.sync {
            present.as_ref().map_or_else(|| part.sync(), File::sync_all)?;
        }
        if present.is_none() {
            self.digests.forget(&target);
            part.persist(&target, self.force)?;
        }
        if self.sync {
            files::sync_name(&target)?;
        }
        Ok(if present.is_some() { Placed::Identical } else { Placed::Written })
    }

    fn copy_of(&mut self, path: &Path) -> io::Result<Part> {
        let mut copy = self.parts.create()?;
        let original = File::open(self.directory.join(path))?;
        io::copy(&mut io::BufReader::with_capacity(1 << 17, original), &mut copy)?;
        Ok(copy)
    }

    fn remove(&mut self, path: &Path) -> io::Result<()> {
        fs::remove_file(self.directory.join(path))
    }

    fn digest(&mut self, path: &Path, length: Option<u64>) -> Digest {
        self.digests.get(self.directory.join(path), length)
    }
}

/// The two are equally long.
fn have_same_bytes(first: &mut impl Read, second: &mut impl Read) -> io::Result<bool> {
    let [mut own, mut other] = [(); 2].map(|()| vec![0; 1 << 16]);
    loop {
        let len = first.read(&mut own)?;
        match second.read_exact(&mut other[..len]) {
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
            outcome if outcome.is_err() || own[..len] != other[..len] => return Ok(false),
            _ if len == 0 => return Ok(true),
            _ => {}
        }
    }
}
