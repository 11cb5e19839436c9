//! Chooses the names under which a file is saved.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::path::{Path, PathBuf};

use super::{Folder, Placed};

/// The URLs of this many files at least are remembered, to tell when another has the same path.
const REMEMBERED: usize = 200_000;

/// A playlist's query may change with each version, so only this many of those are kept.
const PLAYLIST_VERSIONS: usize = 8;

/// What has been done in the directory.
pub(crate) enum Step {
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

/// A file that is to be saved.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub(super) location: &'a str,
    pub(super) path: &'a Path,
    pub(super) heard_at: u64,
    pub(super) is_playlist: bool,
}

struct Claim {
    /// The URL of the file that has the path, and when that was first heard of.
    location: String,
    heard_at: u64,
    is_playlist: bool,
    /// Once several URLs have had the path: the names of those that are playlists, the oldest
    /// first, each with its URL up to the query.
    several: Option<VecDeque<(String, PathBuf)>>,
}

pub(super) struct Names {
    force: bool,
    /// The recent paths, and those before them.
    claims: [HashMap<PathBuf, Claim>; 2],
}

fn without_query(location: &str) -> &str {
    location.split('?').next().unwrap_or_default()
}

fn place<D: Folder>(folder: &mut D, file: D::File, path: &Path) -> io::Result<Step> {
    Ok(match folder.place(file, path)? {
        Placed::Written => Step::Saved(path.into()),
        Placed::Identical => Step::Identical(path.into()),
    })
}

impl Names {
    pub(super) fn new(force: bool) -> Self {
        Self { force, claims: Default::default() }
    }

    pub(super) fn forget_all(&mut self) {
        self.claims = Default::default();
    }

    fn claim(&self, path: &Path) -> Option<&Claim> {
        self.claims.iter().find_map(|claims| claims.get(path))
    }

    pub(super) fn has_saved(&self, path: &Path) -> bool {
        self.claim(path).is_some()
    }

    /// Whether a later version of this playlist has been saved, whose URL has another query.
    pub(super) fn has_later_playlist(&self, location: &str, path: &Path, heard_at: u64) -> bool {
        self.claim(path).is_some_and(|claim| {
            claim.is_playlist
                && claim.heard_at > heard_at
                && claim.location != location
                && without_query(&claim.location) == without_query(location)
        })
    }

    /// Adds to `done` all that it does, even if it then fails.
    pub(super) fn save<D: Folder>(
        &mut self,
        folder: &mut D,
        file: D::File,
        arrival: Arrival<'_>,
        done: &mut Vec<Step>,
    ) -> io::Result<()> {
        folder.prepare(arrival.path)?;
        let mut claim = self.claims.iter_mut().find_map(|claims| claims.remove(arrival.path));
        let outcome = self.save_under(folder, &mut claim, file, arrival, done);
        if self.claims[0].len() >= REMEMBERED {
            self.claims[1] = std::mem::take(&mut self.claims[0]);
        }
        self.claims[0].extend(claim.map(|claim| (arrival.path.into(), claim)));
        outcome
    }

    fn save_under<D: Folder>(
        &self,
        folder: &mut D,
        claim: &mut Option<Claim>,
        file: D::File,
        Arrival { location, path, heard_at, is_playlist }: Arrival<'_>,
        done: &mut Vec<Step>,
    ) -> io::Result<()> {
        let is_taken = folder.has(path);
        if let Some(Claim { location: earlier, several: several @ None, .. }) = claim
            && earlier != location
            && is_taken
        {
            let name = own_name(path, earlier);
            let copy = folder.copy_of(path)?;
            folder.place(copy, &name)?;
            let version = is_playlist.then(|| (without_query(earlier).into(), name.clone()));
            *several = Some(version.into_iter().collect());
            done.push(Step::Earlier { path: name, location: earlier.clone() });
        }
        let Some(claim @ Claim { several: Some(_), .. }) = claim else {
            done.push(place(folder, file, path)?);
            *claim =
                Some(Claim { location: location.into(), heard_at, is_playlist, several: None });
            return Ok(());
        };

        let name = own_name(path, location);
        done.push(place(folder, file, &name)?);
        // A URL that was heard of earlier and has come late does not take the path back.
        let is_newest = heard_at >= claim.heard_at || claim.location == location;
        if !is_taken || (self.force && is_newest) {
            let copy = folder.copy_of(&name)?;
            done.push(place(folder, copy, path)?);
            claim.location = location.into();
            claim.heard_at = heard_at;
            claim.is_playlist = is_playlist;
        }
        if let Some(versions) = claim.several.as_mut().filter(|_| is_playlist) {
            let stem = without_query(location);
            versions.retain(|(_, other)| *other != name);
            if versions.iter().filter(|(other, _)| other == stem).count() >= PLAYLIST_VERSIONS
                && let Some(index) = versions.iter().position(|(other, _)| other == stem)
                && let Some((_, oldest)) = versions.remove(index)
                && folder.remove(&oldest).is_ok()
            {
                done.push(Step::Removed(oldest));
            }
            versions.push_back((stem.into(), name));
        }
        Ok(())
    }
}

/// `a/b.ts` becomes `a/b~HASH.ts`, where the hash is of the whole URL.
pub(super) fn own_name(path: &Path, location: &str) -> PathBuf {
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
