//! The files that `send` is given, and the names and types that they go out under.

use std::collections::BTreeSet;
use std::fs::{self, File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fecund::flute::{Error, Sender, Source};
use fecund::{Argument, OtiBuilder};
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
    let streaming =
        STREAMING_TYPES.iter().find(|(suffix, _)| extension.eq_ignore_ascii_case(suffix));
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

/// A copy of standard input.
struct Spooled {
    file: File,
    content_type: &'static str,
}

impl Source for Spooled {
    type Reader = File;

    fn open(&mut self) -> io::Result<File> {
        self.file.try_clone()
    }

    fn content_type(&self) -> Option<&str> {
        Some(self.content_type)
    }
}

/// A relative path with slashes.
pub(super) fn name_of(path: &Path) -> Result<String> {
    let names: Option<Vec<_>> = path.iter().map(|name| name.to_str()).collect();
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

/// A file or a directory within a tree that cannot be sent, and why.
pub(super) type LeftOut = (PathBuf, anyhow::Error);

/// Returns how many files were added, and what in the directories could not be.
pub(super) fn add_all(
    sender: &mut Sender<'_>,
    arguments: &Arguments,
    choices: &OtiBuilder,
) -> Result<(u64, Vec<LeftOut>)> {
    if arguments.name.is_some() && arguments.files.len() > 1 {
        return Err(failure::usage("--name takes only one file"));
    }
    let mut names = BTreeSet::new();
    let mut added = 0;
    let mut left_out = Vec::new();
    for path in &arguments.files {
        let name = arguments.name.clone().map_or_else(|| own_name(path), Ok)?;
        let shown = files::input_name(path);
        if !names.insert(name.clone()) {
            return Err(failure::usage(format!("two files are called {name:?}")));
        }
        let content_type = content_type(&name);
        let outcome = if files::is_standard(path) {
            // Each file is read twice, the first time for its MD5.
            let mut file = tempfile::tempfile().context("cannot make a temporary file")?;
            io::copy(&mut io::stdin(), &mut file)
                .context("cannot copy standard input to a temporary file")?;
            sender.add_source(&name, Spooled { file, content_type }, choices.clone())
        } else if fs::metadata(path).with_context(|| format!("cannot open {shown}"))?.is_dir() {
            added += add_tree(sender, path, &name, choices, &mut left_out)?;
            continue;
        } else {
            sender.add_source(&name, Named { path: path.clone(), content_type }, choices.clone())
        };
        outcome.map_err(|error| explain(error, &shown))?;
        added += 1;
    }
    Ok((added, left_out))
}

/// Returns how many files were added. The order is by name, so that senders of the same tree agree
/// on it.
fn add_tree(
    sender: &mut Sender<'_>,
    root: &Path,
    root_name: &str,
    choices: &OtiBuilder,
    left_out: &mut Vec<LeftOut>,
) -> Result<u64> {
    let mut added = 0;
    for entry in WalkDir::new(root).min_depth(1).sort_by_file_name() {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                left_out.push((error.path().unwrap_or(root).into(), error.into()));
                continue;
            }
        };
        let path = entry.path();
        if entry.file_type().is_dir() {
            continue;
        } else if !entry.file_type().is_file() {
            // A symbolic link could lead out of the tree.
            text::note(format_args!("skipping {}, which is not a regular file", files::name(path)));
            continue;
        }
        let outcome = name_of(path.strip_prefix(root)?).and_then(|name| {
            let name = format!("{root_name}/{name}");
            let source = Named { path: path.into(), content_type: content_type(&name) };
            sender.add_source(&name, source, choices.clone()).map_err(|error| match error {
                Error::Invalid(ref cause) if cause.argument() == Some(Argument::Location) => {
                    error.into()
                }
                Error::Io(_) => error.into(),
                error => explain(error, &files::name(path)),
            })
        });
        match outcome {
            Ok(()) => added += 1,
            // The flags would suit no other file either.
            Err(error) if failure::is_usage(&error) => return Err(error),
            Err(error) => left_out.push((path.into(), error)),
        }
    }
    Ok(added)
}
