//! Inputs with progress bars, and outputs that get their name only when they are whole.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tempfile::NamedTempFile;

use crate::{failure, interrupt, text};

/// How the names of our temporary files begin and end.
pub(crate) const HIDDEN_PREFIX: &str = ".fecund-";
pub(crate) const PART_SUFFIX: &str = ".part";

pub(crate) fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub(crate) fn name(path: &Path) -> String {
    text::printable(&path.to_string_lossy())
}

pub(crate) fn input_name(path: &Path) -> String {
    if is_standard(path) { "standard input".into() } else { name(path) }
}

/// A bar of `total` bytes or a counter, on standard error if that is a terminal.
pub(crate) fn progress_bar(total: Option<u64>, action: &'static str) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total),
            "{msg} [{wide_bar}] {bytes}/{total_bytes} {bytes_per_sec} {eta}",
        ),
        None => (ProgressBar::no_length(), "{msg} {bytes} {bytes_per_sec}"),
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style.progress_chars("=> "))
        .with_message(action)
        .with_finish(ProgressFinish::AndClear)
}

/// Opens the inputs, with one progress bar that goes when they are dropped.
pub(crate) fn open_all(
    paths: &[PathBuf],
    action: &'static str,
) -> Result<Vec<impl Read + Send + use<>>> {
    if paths.iter().filter(|path| is_standard(path)).count() > 1 {
        return Err(failure::usage("standard input can be given only once"));
    }
    let (mut readers, mut total) = (Vec::<Box<dyn Read + Send>>::new(), Some(0));
    for path in paths {
        if is_standard(path) {
            readers.push(Box::new(io::stdin()));
            total = None;
            continue;
        }
        let opened = File::open(path).and_then(|file| Ok((file.metadata()?, file)));
        let (metadata, file) = opened.with_context(|| format!("cannot open {}", name(path)))?;
        if metadata.is_dir() {
            bail!("{} is a directory", name(path));
        }
        total = total.filter(|_| metadata.is_file()).map(|total| total + metadata.len());
        readers.push(Box::new(file));
    }
    let bar = progress_bar(total, action);
    Ok(readers.into_iter().map(|reader| bar.wrap_read(reader)).collect())
}

pub(crate) fn open(path: &Path, action: &'static str) -> Result<impl Read + Send + use<>> {
    open_all(&[path.into()], action)?.pop().context("no input")
}

#[derive(clap::Args)]
pub(crate) struct OutputOptions {
    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: PathBuf,
    /// Replace the output if it exists
    #[arg(short, long)]
    force: bool,
    /// Wait until the output is on the disk, so that it outlasts a power cut
    #[arg(long)]
    sync: bool,
}

impl OutputOptions {
    pub(crate) fn create(&self) -> Result<Output> {
        Ok(Output { sync: self.sync, ..Output::create(&self.output, self.force)? })
    }

    pub(crate) fn name(&self) -> String {
        if is_standard(&self.output) { "standard output".into() } else { name(&self.output) }
    }
}

/// Dropping it unfinished leaves nothing behind, unless it is a pipe or a device.
pub(crate) struct Output {
    target: Target,
    path: PathBuf,
    force: bool,
    sync: bool,
}

enum Target {
    Stream(Box<dyn Write + Send>),
    Temporary(NamedTempFile),
}

impl Output {
    pub(crate) fn create(path: &Path, force: bool) -> Result<Self> {
        let context = || format!("cannot write {}", name(path));
        let output = |target, path| Ok(Self { target, path, force, sync: false });
        if is_standard(path) {
            return output(Target::Stream(Box::new(io::stdout())), path.into());
        }
        match fs::metadata(path) {
            Ok(metadata) if metadata.is_dir() => bail!("{} is a directory", name(path)),
            Ok(metadata) if !metadata.is_file() && (force || !stores_data(&metadata)) => {
                let stream = File::options().write(true).open(path).with_context(context)?;
                return output(Target::Stream(Box::new(stream)), path.into());
            }
            _ if !force && fs::symlink_metadata(path).is_ok() => {
                bail!("{} exists; --force replaces it", name(path))
            }
            _ => {}
        }
        // Writing through a symbolic link replaces its target, as other tools do.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let file = temporary_in(directory_of(&path)).with_context(context)?;
        if let Ok(replaced) = fs::metadata(&path) {
            file.as_file().set_permissions(replaced.permissions()).with_context(context)?;
        }
        output(Target::Temporary(file), path)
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
        let context = format!("cannot write {}", name(&self.path));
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

/// A hidden file with the permissions of any new one, which goes away unless it is persisted.
fn temporary_in(directory: &Path) -> io::Result<NamedTempFile> {
    let create = |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
    let file = tempfile::Builder::new()
        .prefix(HIDDEN_PREFIX)
        .suffix(PART_SUFFIX)
        .make_in(directory, create)?;
    // The lock keeps a receiver that starts in this directory from clearing it.
    _ = file.as_file().try_lock();
    interrupt::remove_on_signal(file.path());
    Ok(file)
}

fn persist(file: NamedTempFile, path: &Path, force: bool) -> io::Result<()> {
    if force { file.persist(path) } else { file.persist_noclobber(path) }
        .map(drop)
        .map_err(|error| error.error)
}

/// Whether a special file is a disk, which is no more to be overwritten unasked than a file.
fn stores_data(metadata: &fs::Metadata) -> bool {
    #[cfg(unix)]
    return std::os::unix::fs::FileTypeExt::is_block_device(&metadata.file_type());
    #[cfg(not(unix))]
    metadata.is_file()
}
