//! The files that `send` is given, and the names and types that they go out under.

use std::collections::BTreeSet;
use std::fs::{self, File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fecund::OtiBuilder;
use fecund::flute::{Sender, Source};
use walkdir::WalkDir;

use super::{Arguments, explain};
use crate::{failure, files, text};

/// The types that the streaming standards ask for, where the usual tables have others or none.
const STREAMING_TYPES: [(&str, &str); 4] = [
    ("m3u8", "application/vnd.apple.mpegurl"),
    ("mpd", "application/dash+xml"),
    ("ts", "video/mp2t"),
    ("m4s", "video/iso.segment"),
];

pub(super) fn content_type(name: &str) -> &'static str {
    let extension = Path::new(name).extension().unwrap_or_default();
    let streaming = STREAMING_TYPES.iter().find(|(own, _)| extension.eq_ignore_ascii_case(own));
    let usual = || mime_guess::from_path(name).first_raw();
    streaming.map(|&(_, kind)| kind).or_else(usual).unwrap_or("application/octet-stream")
}

/// A number that changes when the file is written or replaced.
pub(in crate::commands) fn revision(metadata: &Metadata) -> u64 {
    let mut hasher = DefaultHasher::new();
    (metadata.len(), metadata.modified().ok()).hash(&mut hasher);
    // A writer can set the time of modification back, but not these.
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()).hash(&mut hasher);
    }
    hasher.finish()
}

struct Named {
    path: PathBuf,
    content_type: &'static str,
}

impl Source for Named {
    type Reader = File;

    fn open(&mut self) -> io::Result<File> {
        File::open(&self.path)
    }

    fn revision(&mut self) -> io::Result<u64> {
        let metadata = fs::metadata(&self.path)?;
        // Opening a pipe that has taken its place would wait for ever.
        if metadata.is_file() {
            Ok(revision(&metadata))
        } else {
            Err(io::Error::other("it is not a regular file"))
        }
    }

    fn content_type(&self) -> Option<&str> {
        Some(self.content_type)
    }
}

/// A file that stays the same one if another takes its name.
pub(super) struct Opened {
    pub(super) file: File,
    pub(super) content_type: &'static str,
}

impl Source for Opened {
    type Reader = File;

    fn open(&mut self) -> io::Result<File> {
        self.file.try_clone()
    }

    /// Losing its name is no change to it, although its time of change moves then.
    fn revision(&mut self) -> io::Result<u64> {
        let (metadata, mut hasher) = (self.file.metadata()?, DefaultHasher::new());
        (metadata.len(), metadata.modified().ok()).hash(&mut hasher);
        Ok(hasher.finish())
    }

    fn content_type(&self) -> Option<&str> {
        Some(self.content_type)
    }
}

/// The path from `root` to `path`, with slashes.
pub(super) fn name_below(root: &Path, path: &Path) -> Result<String> {
    let names: Option<Vec<_>> = path.strip_prefix(root)?.iter().map(|name| name.to_str()).collect();
    Ok(names.context("its name is not UTF-8")?.join("/"))
}

fn own_name(path: &Path) -> Result<String> {
    if files::is_standard(path) {
        return Err(failure::usage("standard input needs a --name"));
    }
    // Such a path as `.` has its name only once it is resolved.
    let resolved = if path.file_name().is_some() {
        path.into()
    } else {
        fs::canonicalize(path).unwrap_or_default()
    };
    let name = resolved.file_name().and_then(|name| name.to_str());
    Ok(name
        .with_context(|| format!("{} has no name in UTF-8; give it a --name", files::name(path)))?
        .into())
}

/// Returns how many files were added, and how many in the directories could not be.
pub(super) fn add_all(
    sender: &mut Sender<'_>,
    arguments: &Arguments,
    choices: &OtiBuilder,
) -> Result<(u64, u64)> {
    if arguments.name.is_some() && arguments.files.len() > 1 {
        return Err(failure::usage("--name takes only one file"));
    }
    let (mut names, mut added, mut left_out) = (BTreeSet::new(), 0, 0);
    for path in &arguments.files {
        let (name, shown) =
            (arguments.name.clone().map_or_else(|| own_name(path), Ok)?, files::input_name(path));
        if !names.insert(name.clone()) {
            return Err(failure::usage(format!("two files are called {name:?}")));
        }
        let content_type = content_type(&name);
        let outcome = if files::is_standard(path) {
            // Each file is read twice, the first time for its MD5.
            let mut file = tempfile::tempfile().context("cannot make a temporary file")?;
            io::copy(&mut io::stdin(), &mut file)
                .context("cannot copy standard input to a temporary file")?;
            sender.add_source(&name, Opened { file, content_type }, choices.clone())
        } else if fs::metadata(path).with_context(|| format!("cannot open {shown}"))?.is_dir() {
            let (own, failed) = add_tree(sender, path, &name, choices)?;
            (added, left_out) = (added + own, left_out + failed);
            continue;
        } else {
            sender.add_source(&name, Named { path: path.clone(), content_type }, choices.clone())
        };
        outcome.map_err(|error| explain(error, &shown))?;
        added += 1;
    }
    Ok((added, left_out))
}

/// The order is by name, so that senders of the same tree agree on it.
fn add_tree(
    sender: &mut Sender<'_>,
    root: &Path,
    root_name: &str,
    choices: &OtiBuilder,
) -> Result<(u64, u64)> {
    let (mut added, mut left_out) = (0, 0);
    for entry in WalkDir::new(root).min_depth(1).sort_by_file_name() {
        let outcome = entry.map_err(anyhow::Error::from).and_then(|entry| {
            let (path, kind) = (entry.path(), entry.file_type());
            if kind.is_dir() {
                return Ok(0);
            } else if !kind.is_file() {
                // A symbolic link could lead out of the tree.
                text::note(format_args!(
                    "skipping {}, which is not a regular file",
                    files::name(path)
                ));
                return Ok(0);
            }
            let name =
                format!("{root_name}/{}", name_below(root, path).context(files::name(path))?);
            let source = Named { path: path.into(), content_type: content_type(&name) };
            sender.add_source(&name, source, choices.clone()).map(|()| 1).map_err(|error| {
                match error {
                    fecund::flute::Error::Invalid(fecund::Error::Invalid {
                        field: "Content-Location",
                        ..
                    }) => anyhow::anyhow!("{}: {error}", files::name(path)),
                    error => explain(error, &files::name(path)),
                }
            })
        });
        match outcome {
            Ok(count) => added += count,
            // The flags would suit no other file either.
            Err(error) if failure::is_usage(&error) => return Err(error),
            Err(error) => {
                text::error(format_args!("cannot send {error:#}"));
                left_out += 1;
            }
        }
    }
    Ok((added, left_out))
}
