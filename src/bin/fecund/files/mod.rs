//! The files that commands read and write, and their names in messages.

mod input;
mod output;
mod privacy;
pub(crate) mod processes;
mod sectors;

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub(crate) use self::input::Inputs;
pub(crate) use self::output::{Output, OutputOptions, sync_name};
use crate::text;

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
    if text::is_quiet() {
        return ProgressBar::hidden();
    }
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

/// A standard stream as a file, which has metadata and no buffer of its own.
#[cfg(unix)]
fn file_of(stream: impl std::os::fd::AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

#[cfg(windows)]
fn file_of(stream: impl std::os::windows::io::AsHandle) -> io::Result<File> {
    stream.as_handle().try_clone_to_owned().map(File::from)
}

/// Whether it is a file or a disk, and not a pipe or a device that keeps nothing.
fn stores_data(metadata: &Metadata) -> bool {
    #[cfg(unix)]
    if std::os::unix::fs::FileTypeExt::is_block_device(&metadata.file_type()) {
        return true;
    }
    metadata.is_file()
}
