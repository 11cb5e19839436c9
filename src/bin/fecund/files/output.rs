//! Outputs that get their name only when they are whole.

use std::fs::{self, File, Metadata};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::NamedTempFile;

use super::privacy::{self, Origin};
use super::{HIDDEN_PREFIX, Inputs, PART_SUFFIX, file_of, is_standard, name, stores_data};
use crate::{failure, interrupt};

#[derive(clap::Args)]
pub(crate) struct OutputOptions {
    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the output if it exists
    #[arg(short, long)]
    force: bool,
    /// Wait until the output is on the disk, so that it outlasts a power cut
    #[arg(long, hide_short_help = true)]
    sync: bool,
}

impl OutputOptions {
    /// `usual` gives the path if none was given.
    pub(crate) fn create(
        &self,
        inputs: &Inputs,
        usual: impl FnOnce() -> Result<PathBuf>,
    ) -> Result<Output> {
        let path = self.output.clone().map_or_else(usual, Ok)?;
        let output = Output::made_of(&inputs.origins, &path, self.force)?;
        if output.replaced_inputs.iter().any(|input| inputs.begun.contains(input)) {
            output.keep_inputs("the part of it that was already read")?;
        }
        Ok(Output { sync: self.sync, ..output })
    }
}

/// Dropping it unfinished leaves nothing behind, unless it is a pipe or a device.
pub(crate) struct Output {
    target: Target,
    path: PathBuf,
    force: bool,
    sync: bool,
    /// The name as it was given, for messages.
    name: String,
    /// Which of the inputs are the file that it replaces.
    pub(crate) replaced_inputs: Vec<usize>,
}

enum Target {
    Stream(File),
    Temporary(NamedTempFile),
}

impl Output {
    pub(crate) fn create(path: &Path, force: bool) -> Result<Self> {
        Self::made_of(&[], path, force)
    }

    fn made_of(origins: &[Origin], path: &Path, force: bool) -> Result<Self> {
        let name = if is_standard(path) { "standard output".into() } else { name(path) };
        let context = || format!("cannot write {name}");
        let standard = is_standard(path).then(|| file_of(io::stdout())).transpose();
        let standard = standard.with_context(context)?;
        let existing = standard.as_ref().map_or_else(|| fs::metadata(path), File::metadata).ok();
        let is_replaced = |origin: &&Origin| {
            existing
                .as_ref()
                .is_some_and(|existing| privacy::is_same_file(&origin.metadata, existing))
        };
        let replaced_inputs =
            Vec::from_iter(origins.iter().filter(is_replaced).map(|origin| origin.input));
        let is_stream =
            standard.is_some() || existing.as_ref().is_some_and(|metadata| !metadata.is_file());
        if !replaced_inputs.is_empty() && is_stream {
            return Err(failure::usage(format!(
                "{name} is an input too, which writing would destroy"
            )));
        }
        let mut path = path.to_owned();
        let target = match (standard, &existing) {
            (Some(standard), _) => Target::Stream(standard),
            (_, Some(existing)) if existing.is_dir() => bail!("{name} is a directory"),
            (_, Some(existing)) if is_stream && (force || !stores_data(existing)) => {
                Target::Stream(File::options().write(true).open(&path).with_context(context)?)
            }
            _ if !force && fs::symlink_metadata(&path).is_ok() => {
                bail!("{name} exists; --force replaces it")
            }
            _ => {
                // Writing through a symbolic link replaces its target, as other tools do.
                path = fs::canonicalize(&path).unwrap_or(path);
                let file = temporary_in(directory_of(&path), origins, existing.as_ref());
                Target::Temporary(file.with_context(context)?)
            }
        };
        Ok(Self { target, path, force, sync: false, name, replaced_inputs })
    }

    pub(crate) fn name(&self) -> String {
        self.name.clone()
    }

    /// Refuses to take the place of an input. `loss` says what that would lose.
    pub(crate) fn keep_inputs(&self, loss: &str) -> Result<()> {
        if self.replaced_inputs.is_empty() {
            return Ok(());
        }
        let name = &self.name;
        Err(failure::usage(format!(
            "{name} is an input too, and replacing it would lose {loss}; give another output"
        )))
    }

    /// Refuses to pour packets into a terminal.
    pub(crate) fn for_binary(self) -> Result<Self> {
        if is_standard(&self.path) && !self.force && io::stdout().is_terminal() {
            return Err(failure::usage(
                "standard output is a terminal; redirect it, or give --force",
            ));
        }
        Ok(self)
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        let context = format!("cannot write {}", self.name);
        let flushed = self.flush();
        flushed
            .and_then(|()| match self.target {
                Target::Stream(_) => Ok(()),
                Target::Temporary(file) => {
                    if self.sync {
                        file.as_file().sync_all()?;
                    }
                    persist(file, &self.path, self.force)?;
                    if self.sync { sync_name(&self.path) } else { Ok(()) }
                }
            })
            .context(context)
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.target {
            Target::Stream(stream) => stream,
            Target::Temporary(file) => file.as_file_mut(),
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}

/// Waits until a file's name is on the disk. That is in its directory, which only Unix can open.
pub(crate) fn sync_name(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(directory_of(path))?.sync_all() } else { Ok(()) }
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A hidden file that goes away unless it is persisted.
fn temporary_in(
    directory: &Path,
    origins: &[Origin],
    replaced: Option<&Metadata>,
) -> io::Result<NamedTempFile> {
    let mut options = File::options();
    privacy::restrict(options.read(true).write(true).create_new(true), origins, replaced);
    let create = |path: &Path| options.open(path);
    let file = interrupt::removed_on_signal(|| {
        tempfile::Builder::new()
            .prefix(HIDDEN_PREFIX)
            .suffix(PART_SUFFIX)
            .make_in(directory, create)
    })?;
    privacy::settle(file.as_file(), origins, replaced)?;
    // The lock keeps a receiver that starts in this directory from clearing it.
    _ = file.as_file().try_lock();
    Ok(file)
}

fn persist(file: NamedTempFile, path: &Path, force: bool) -> io::Result<()> {
    if force { file.persist(path) } else { file.persist_noclobber(path) }
        .map(drop)
        .map_err(|error| error.error)
}
