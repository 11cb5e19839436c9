//! Gives received files their names in the directory.

use std::collections::{HashMap, VecDeque};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek};
use std::path::{Path, PathBuf};

use fecund::flute::Progress;
use md5::{Digest, Md5};

use super::Arguments;
use super::parts::{Part, Parts};
use crate::files::{self, HIDDEN_PREFIX};

/// The URLs of this many files at least are remembered, to tell when another has the same path.
const REMEMBERED: usize = 200_000;

/// A playlist's query may change with each version, so only this many of those are kept.
const PLAYLIST_VERSIONS: usize = 8;

/// What has become of a file.
pub(super) enum Shelved {
    Saved(PathBuf),
    /// It was there already.
    Identical(PathBuf),
    /// It was the only one with its path until now, and has a name of its own too.
    Earlier {
        path: PathBuf,
        location: String,
    },
    /// It was an old version of a playlist.
    Removed(PathBuf),
}

enum Claim {
    /// By the URL of this one file.
    Single(String),
    /// By several URLs. The names of those that are playlists are listed, the oldest first, each
    /// with its URL up to the query.
    Several(VecDeque<(String, PathBuf)>),
}

pub(super) struct Shelf<'a> {
    arguments: &'a Arguments,
    parts: Parts,
    /// The recent paths, and those before them.
    claims: [HashMap<PathBuf, Claim>; 2],
}

impl<'a> Shelf<'a> {
    pub(super) fn new(arguments: &'a Arguments, parts: Parts) -> Self {
        Self { arguments, parts, claims: Default::default() }
    }

    /// Adds to `done` all that it does, even if it then fails. Paths are relative to the directory.
    pub(super) fn save(
        &mut self,
        part: Part,
        location: &str,
        path: &Path,
        is_playlist: bool,
        done: &mut Vec<Shelved>,
    ) -> io::Result<()> {
        if path.to_str().is_some_and(|path| path.starts_with(HIDDEN_PREFIX)) {
            return Err(io::Error::other("such a name is kept for temporary files"));
        }
        self.make_parents(path)?;
        let mut claim = self.claims.iter_mut().find_map(|claims| claims.remove(path));
        let outcome = self.save_under(&mut claim, part, (location, path), is_playlist, done);
        if self.claims[0].len() >= REMEMBERED {
            self.claims[1] = std::mem::take(&mut self.claims[0]);
        }
        self.claims[0].extend(claim.map(|claim| (path.into(), claim)));
        outcome
    }

    fn save_under(
        &self,
        claim: &mut Option<Claim>,
        part: Part,
        (location, path): (&str, &Path),
        is_playlist: bool,
        done: &mut Vec<Shelved>,
    ) -> io::Result<()> {
        let (force, is_taken) = (self.arguments.force, self.arguments.dir.join(path).exists());
        let version = |location: &str| {
            (location.split('?').next().unwrap_or_default().into(), own_name(path, location))
        };
        if let Some(Claim::Single(earlier)) = claim
            && earlier != location
            && is_taken
        {
            let (location, name) = (earlier.clone(), own_name(path, earlier));
            self.place(self.copy_of(path)?, &name, force)?;
            *claim =
                Some(Claim::Several(is_playlist.then(|| version(&location)).into_iter().collect()));
            done.push(Shelved::Earlier { path: name, location });
        }
        let Some(Claim::Several(playlists)) = claim else {
            done.push(self.place(part, path, force)?);
            *claim = Some(Claim::Single(location.into()));
            return Ok(());
        };
        let (stem, name): (String, _) = version(location);
        done.push(self.place(part, &name, force)?);
        if force || !is_taken {
            done.push(self.place(self.copy_of(&name)?, path, force)?);
        }
        if is_playlist {
            playlists.retain(|(_, other)| *other != name);
            let mut same = playlists.iter().enumerate().filter(|(_, (other, _))| *other == stem);
            let oldest = same
                .next()
                .filter(|_| 1 + same.count() >= PLAYLIST_VERSIONS)
                .map(|(index, _)| index);
            if let Some((_, oldest)) = oldest.and_then(|index| playlists.remove(index))
                && fs::remove_file(self.arguments.dir.join(&oldest)).is_ok()
            {
                done.push(Shelved::Removed(oldest));
            }
            playlists.push_back((stem, name));
        }
        Ok(())
    }

    fn copy_of(&self, path: &Path) -> io::Result<Part> {
        let mut copy = self.parts.create()?;
        io::copy(
            &mut io::BufReader::with_capacity(1 << 17, File::open(self.arguments.dir.join(path))?),
            &mut copy,
        )?;
        Ok(copy)
    }

    fn place(&self, mut part: Part, path: &Path, force: bool) -> io::Result<Shelved> {
        let (target, sync) = (self.arguments.dir.join(path), self.arguments.sync);
        // With --force it is written all the same, so that whoever watches the directory sees it.
        if !force && let Some(mut present) = self.open_if_of_length(path, Some(part.len()?)) {
            part.rewind()?;
            if have_same_bytes(&mut part, &mut present)? {
                return if sync {
                    present.sync_all().and_then(|()| files::sync_name(&target))
                } else {
                    Ok(())
                }
                .map(|()| Shelved::Identical(path.into()));
            }
        }
        if sync {
            part.sync()?;
        }
        part.persist(&target, force)?;
        if sync {
            files::sync_name(&target)?;
        }
        Ok(Shelved::Saved(path.into()))
    }

    fn open_if_of_length(&self, path: &Path, length: Option<u64>) -> Option<File> {
        let path = self.arguments.dir.join(path);
        let metadata = fs::symlink_metadata(&path).ok().filter(fs::Metadata::is_file)?;
        length.is_none_or(|length| length == metadata.len()).then(|| File::open(path).ok())?
    }

    /// Where a file that is still awaited stands already, as its MD5 shows.
    pub(super) fn find(&self, file: &Progress) -> Option<PathBuf> {
        let (path, md5) = (file.path()?, file.md5?);
        [own_name(&path, file.location.as_ref()?), path].into_iter().find(|path| {
            let present = self.open_if_of_length(path, file.content_length);
            present.and_then(|present| md5_of(present).ok()) == Some(md5)
        })
    }

    /// Creates the directories of a relative path. A symbolic link among them could lead anywhere.
    fn make_parents(&self, path: &Path) -> io::Result<()> {
        let mut parent = self.arguments.dir.clone();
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
                Err(_) if self.arguments.sync => {
                    fs::create_dir(&parent).and_then(|()| files::sync_name(&parent))?
                }
                Err(_) => fs::create_dir(&parent)?,
            }
        }
        Ok(())
    }
}

/// `a/b.ts` becomes `a/b~HASH.ts`, where the hash is of the whole URL.
fn own_name(path: &Path, location: &str) -> PathBuf {
    /// With the hash and an extension, it then fits the 255 bytes of a name.
    const LONGEST_STEM: usize = 200;
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let dot = name.rfind('.').filter(|&dot| dot > 0 && name.len() - dot <= 32);
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    let stem: String =
        stem.char_indices().take_while(|&(at, _)| at < LONGEST_STEM).map(|(_, c)| c).collect();
    path.with_file_name(format!(
        "{stem}~{}{extension}",
        &blake3::hash(location.as_bytes()).to_hex()[..16]
    ))
}

/// By its name, its type, or the way that an HLS playlist begins.
pub(super) fn is_playlist(part: &mut Part, path: &Path, content_type: Option<&str>) -> bool {
    let (kind, mut start) = (content_type.unwrap_or_default().to_ascii_lowercase(), [0; 7]);
    let has_extension = |own: &std::ffi::OsStr| {
        ["m3u8", "m3u", "mpd"].iter().any(|other| own.eq_ignore_ascii_case(other))
    };
    path.extension().is_some_and(has_extension)
        || kind.contains("mpegurl")
        || kind.contains("dash+xml")
        || part.read_exact(&mut start).is_ok() && start == *b"#EXTM3U"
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

fn md5_of(mut file: File) -> io::Result<[u8; 16]> {
    let (mut md5, mut buffer) = (Md5::new(), vec![0; 1 << 16]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(md5.finalize().into()),
            len => md5.update(&buffer[..len]),
        }
    }
}
